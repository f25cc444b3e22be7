"""A small simulated store with something in each review queue, and a server on loopback for it."""

import threading
from contextlib import contextmanager

import numpy as np
from builders import msp, spectrum

from mzlore.kb.formats.record import Record
from mzlore.kb.library.findings import CandidatePeak, Chromatogram, Finding, Status
from mzlore.kb.naming.claims import Claim, add_claims
from mzlore.kb.naming.settling import settle_names
from mzlore.kb.store.drafts import add_findings
from mzlore.kb.studies import Sample
from mzlore.web.app import Server

MARKUP = '\'"></script><b id="typed">x</b>'
CONFLICTS, DOUBTFUL, UNKNOWNS, PAIR = (2, 3), 4, (5, 6), (1, 7)


def _add(store, study, *places):
    features = [
        {"mz": mz, "rt_s": rt_s, "polarity": "positive"}
        | ({"spectrum": spectrum({60.0: 30, mz - 100: 100})} if mz > 200 else {})
        for mz, rt_s in places
    ]
    store.studies.add(study, "lc", [Sample("a", "mouse", "liver")], features, [[1000.0]] * len(places))


def _draft(name):
    peaks = [
        CandidatePeak(
            number,
            "run",
            rt_s,
            None,
            "[M+H]+",
            132.1,
            1e5,
            50,
            "",
            [0.07, 0.01],
            [0.07, 0.01],
            [
                Record(
                    name=name,
                    rt_s=rt_s,
                    accession=f"STD-{name}-1",
                    peak_mz=np.array([86.1]),
                    peak_intensity=np.ones(1),
                )
            ],
        )
        for number, rt_s in ((1, 30.0), (2, 42.0))
    ]
    trace = Chromatogram("run", "[M+H]+", np.array([20.0, 30, 36, 42, 50]), np.array([0, 1e5, 0, 1e5, 0]))
    return Finding(name, Status.REVIEW, "two peaks fit", name, name, [trace], peaks)


def fill(store, folder):
    records = (msp(name, "60 30; 200 100", PrecursorMZ=300.0) for name in ("alpha", MARKUP, "gamma"))
    (folder / "lib.msp").write_text("".join(records))
    store.libraries.import_files(folder / "lib.msp", "lib")
    others = [(mz, mz / 2) for mz in (300.0, 350.0, 400.0, 450.0, 500.0)]
    _add(store, "early", (200.0, 100), *others)
    _add(store, MARKUP, (200.0, 111), *others)
    claims = [
        Claim("library", name, 2, probability=probability, origin="lib@1", record=record, bin_id=bin_id)
        for bin_id, name, record, probability in (
            (2, "alpha", 1, 0.99),
            (2, MARKUP, 2, 0.95),
            (3, "gamma", 3, 0.99),
            (3, "delta", None, 0.95),
            (4, "epsilon", None, 0.7),
            (1, "left", None, 0.99),
            (7, "right", None, 0.99),
        )
    ]
    with store.storage.write() as db:
        add_claims(db, claims)
        settle_names(db, range(1, 8))
    _add(store, "between", (200.0, 105))  # it would heal bins 1 and 7, if their names did not differ
    add_findings(store.storage, "lib", [_draft("leucine"), _draft("isoleucine")], "Build", {})


@contextmanager
def served(store, **options):
    server = Server(store, port=0, **options)
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        yield server.url
    finally:
        server.stop()
        thread.join()

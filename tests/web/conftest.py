"""A small simulated store in which every name that a user can choose holds markup."""

import numpy as np
import pytest
from builders import msp, spectrum
from fastapi.testclient import TestClient

from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.web.app import create_app

MARKUP = '</script><b id="typed">x</b>'
GLUCOSIDE = "OCC1OC(Oc2cc3ccc(=O)oc3cc2O)C(O)C(O)C1O"


@pytest.fixture(scope="session")
def markup():
    return MARKUP


def _features():
    shape = {"trace_rt_s": [58.0, 60.0, 62.0], "trace": [1.0, 9.0, 2.0]}
    raw = {"raw_mz": [77.01, 133.0284, 179.0339], "raw_intensity": [60.0, 20.0, 100.0]}
    peaks = [
        (341.0867, {133.0284: 20, 179.0339: 100}),
        (465.1028, {133.0284: 30, 257.0444: 10, 303.0499: 100}),
        (205.0972, {146.06: 40, 188.0706: 100}),
    ]
    return [
        {
            "mz": mz,
            "rt_s": 60.0 + 40 * at,
            "polarity": "positive",
            "spectrum": spectrum(fragments),
            "snr": 100,
        }
        | (shape | raw if at == 0 else {})
        for at, (mz, fragments) in enumerate(peaks)
    ]


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    ion = {"Precursor_type": "[M+H]+", "Ion_mode": "positive"}
    (folder / "lib.msp").write_text(
        msp("esculin", "133.0284 20; 179.0339 100", PrecursorMZ=341.0867, SMILES=GLUCOSIDE, **ion)
        + msp("=1+1", "146.06 40; 188.0706 100", PrecursorMZ=205.0972, **ion)
    )
    (folder / "set.smi").write_text(
        "OCC1OC(Oc2c(-c3ccc(O)c(O)c3)oc3cc(O)cc(O)c3c2=O)C(O)C(O)C1O isoquercitrin\n"
    )
    heights = np.array([[100, 110, 90, 800, 820, 780], [900] * 6, [50, 60, 55, 58, 52, 61]], float)
    with Store(folder / "store") as store:
        store.libraries.import_files(folder / "lib.msp", "lib")
        store.libraries.edit("lib", {1: {"name": MARKUP}}, message=MARKUP)
        for study, species, organ, scale in (
            ("leaf", "tomato", "leaf", [1, 1, 1]),
            (MARKUP, MARKUP, "liver", [2, 0, 1]),
        ):
            samples = [
                Sample(f"{MARKUP}{at}", species, organ, ("control", MARKUP)[at > 2]) for at in range(6)
            ]
            store.studies.add(study, "lc", samples, _features(), heights * np.array(scale)[:, None])
            store.studies.annotate(study, ["lib"])
        store.structures.import_files(folder / "set.smi", "set")
        store.rules.validate("default", "lib")
        store.thresholds.decoy("lib", study="leaf", name="strict", fdr=[0.9])
        store.structures.elucidate(bin_id=store.studies.features("leaf")["bin"][1].as_py())
        yield store


@pytest.fixture(scope="session")
def bins(lab):
    """The bins of the named glucoside, and of the unknown that only the leaf has."""
    return dict(zip(("named", "unknown"), lab.studies.features("leaf")["bin"].to_pylist(), strict=False))


@pytest.fixture(scope="session")
def client(lab):
    return TestClient(create_app(lab), base_url="http://localhost")

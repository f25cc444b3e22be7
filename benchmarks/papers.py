"""Each paper's own form of a method beside mzlore's, on real data."""

import csv
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.harness import KNOWLEDGE, QUERIES, REFERENCE, RUNS, contributors, report, skeletons, workspace
from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.formats.columns import integers, spectra_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.library.collection import library_versions
from mzlore.kb.methods.method import TargetParameters, preset
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.cleaning import dense_nominal, to_nominal
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.store import Store
from mzlore.kb.studies.results import resolve_result
from mzlore.kb.studies.table import State
from mzlore.pipeline import process
from mzlore.pipeline.targeted.metdia import Targets, extract

DIA_RUNS = (
    RUNS / "dia-swath-plasma-spiked" / "swath_535-560s_high.mzML.gz",
    RUNS / "dia-mse-waters" / "mse_20180205_0125.mzML.gz",
)
# Runs, the peer's table and its columns with their units, the preset, the window of a match, and the settings to try.
LC_FORMS = (
    (
        "lc-faahko",
        "peer_xcms_features.csv",
        {"mzmed": 1, "rtmed": 1},
        "lc-lowres",
        (0.3, 20),
        [("alignment", "max_drift_s = 0"), ("alignment", "min_sporadic_snr = 0")],
    ),
    (
        "dda-mzmine-qc",
        "peer_mzmine_features.csv",
        {"mz": 1, "rt": 60},
        "lc",
        (0.005, 4),
        [("peaks", "slice = 0.1"), ("peaks", "smoothing_level = 3")],
    ),
)
METDIA_FORMS = {
    "default": {},
    "ssm = cosine": {"ssm": "cosine"},
    "min_correlations = 1": {"min_correlations": 1},
    "profile = whole-peak": {"profile": "whole-peak"},
}


def metdia(records):
    """A decoy keeps a record's fragments, and takes a precursor 14.0157 higher: a homologue that did not give them."""
    lc = preset("lc")
    real = Targets.of(records, lc)
    decoys = replace(real, spectra=replace(real.spectra, precursor_mz=real.spectra.precursor_mz + 14.0157))
    for run, (label, settings) in product(DIA_RUNS, METDIA_FORMS.items()):
        method = lc.model_copy(update={"target": TargetParameters(**settings)})
        groups = [extract(run, targets, method) for targets in (real, decoys)]
        counts = [int(((group["ppc"] + group["ssm"]) / 2 >= 0.8).sum()) for group in groups]
        report(
            f"MetDIA, {run.parent.name}, {label}: compounds at 0.8",
            "{} of the library, {} decoys".format(*counts),
        )


def maven2(store, records, queries):
    _, member, sizes = np.unique(contributors(records), return_inverse=True, return_counts=True)
    side = (np.argsort(np.argsort(-sizes)) % 2)[member]
    for number, name in enumerate("AB"):
        library_versions(store.storage).commit(name, "half", records.filter(side == number))
    for kind in ("compound", "maven2"):
        rows = store.thresholds.agreement("A", "B", spectra=queries, disagreement=kind).rows
        counts = rows.select(["agree", "disagree", "partly", "unreadable"]).to_pylist()[0]
        report(f"Disagreement by {kind}", f"{counts}; balance points {rows['threshold'].to_pylist()}")
    for score in ("dot", "pearson"):
        hits = store.libraries.search(queries, "all", score=score, top=1)
        right = skeletons(hits) == skeletons(queries)[integers(hits, "query") - 1]
        report(f"Right compound first by {score}, of {len(queries):,}", f"{right.sum():,}")


def first_share(table, queries):
    """The share of queries whose structure is first, with ties shared."""
    rows = {}
    for row in table.select(["query", "inchikey", "score"]).to_pylist():
        rows.setdefault(row["query"], []).append(row)
    total = 0.0
    for number, key in zip(queries["id"].to_pylist(), skeletons(queries), strict=True):
        tied = [row for row in rows.get(number, []) if row["score"] == rows[number][0]["score"]]
        total += any((row["inchikey"] or "")[:14] == key for row in tied) / max(len(tied), 1)
    return total / len(queries)


def msfinder(store, queries):
    """Candidates are the structures of the reference library, and queries those with three isomers there."""
    known = store.structures.show("all")
    isomers = Counter(
        formula for formula, _ in set(zip(known["formula"].to_pylist(), skeletons(known), strict=True))
    )
    formulas = [str(formula_or_none(text)) for text in queries["formula"].to_pylist()]
    hard = queries.filter(
        np.array([isomers[formula] >= 3 for formula in formulas])
        & np.isin(skeletons(queries), skeletons(known))
    )
    hard = hard.take(np.arange(0, len(hard), 4))
    forms = {"fitted": {}, "ms-finder": {"fragmenter": "ms-finder"}, "fitted, as stated": {"as_stated": True}}
    for label, settings in forms.items():
        table = store.structures.elucidate(hard, structures=["all"], priors=False, **settings)
        assuming = sum(row["rank"] == 1 and bool(row["assumed"]) for row in table.to_pylist())
        report(
            f"Structure first, {label}, of {len(hard)}",
            f"{first_share(table, hard):.1%}; {assuming} first rows assume something",
        )


def msdial_gc():
    """Queries are EI records whose compound another contributor has, searched among the other contributors'."""
    records = read_spectra(KNOWLEDGE / "massbank" / "ei_gc.msp.gz").records
    keys = skeletons(records)
    who = contributors(records)
    holders = Counter(key for key, _ in set(zip(keys, who, strict=True)))
    asked = np.flatnonzero([holders[key] > 1 for key in keys])[::4]
    for power in (1.0, 0.5):
        spectra = to_nominal(spectra_of(records))
        dense = dense_nominal(spectra, 1000) * np.sqrt(np.arange(1001, dtype=np.float32))
        dense /= np.maximum(np.linalg.norm(dense, axis=1, keepdims=True), 1e-9)
        cosine = np.where(who[asked, None] != who, dense[asked] @ dense.T, -1)
        left = np.repeat(asked, 40)
        right = np.argpartition(-cosine, 40, axis=1)[:, :40].ravel()
        spectra = replace(spectra, intensity=spectra.intensity**power)
        best = best_of_each(left, score_pairs(Score.MSDIAL_EI, spectra, spectra, left, right, Tolerance(0.4)))
        share = np.mean(keys[left[best]] == keys[right[best]])
        report(f"EI, intensities to the power {power}: right first, of {len(asked)}", f"{share:.1%}")


def msdial_lc(store, folder):
    """Each peer feature takes our nearest row. A row that drift has split lacks peaks in some runs."""
    for runs, peer_file, columns, base, window, forms in LC_FORMS:
        listed = list(csv.DictReader((RUNS / runs / peer_file).read_text().splitlines()))
        peer = np.array([[float(row[name]) * unit for name, unit in columns.items()] for row in listed])
        for number, (section, setting) in enumerate([("peaks", ""), *forms]):
            study = f"{runs}-{number}"
            (folder / f"{study}.toml").write_text(f'extends = "{base}"\n[{section}]\n{setting}\n')
            process(store, RUNS / runs, study, folder / f"{study}.toml", jobs=1)
            table = resolve_result(store.storage, study).table()
            ours = np.column_stack([table.column("mz"), table.column("rt_s")])
            gaps = (np.abs(peer[:, None] - ours) / window).max(axis=2)
            rows = gaps.argmin(axis=1)[gaps.min(axis=1) <= 1]
            detected = (table.state[rows] == State.DETECTED).mean()
            report(
                f"{runs}, {setting or 'preset'}",
                f"{len(rows)} of {len(peer)} peer features in {len(ours):,} rows; detected in {detected:.1%} of runs",
            )


with workspace() as folder, Store(folder / "store") as store:
    store.libraries.import_files(REFERENCE, "all")
    reference = store.libraries.records("all")
    unknowns = read_spectra(QUERIES).records
    metdia(reference)
    maven2(store, reference, unknowns)
    msfinder(store, unknowns)
    msdial_gc()
    msdial_lc(store, folder)
    charges = np.abs(integers(reference, "charge"))
    report(f"Multiply charged precursors, of {len(reference):,}", f"{(charges > 1).sum():,}")

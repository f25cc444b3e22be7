"""Compounds and background in public runs and tables. The figures are printed with -s."""

import csv
import gzip

import numpy as np

from mzlore.kb.studies import Sample
from mzlore.pipeline import import_study, process


def explained(rows):
    """The share of features that are grouped with another, or background."""
    sizes = dict(zip(*np.unique([row["compound"] or 0 for row in rows], return_counts=True), strict=True))
    grouped = [bool(row["ion"] or (row["compound"] and sizes[row["compound"]] > 1)) for row in rows]
    return np.mean(grouped), np.mean(
        [is_in or bool(row["background"]) for is_in, row in zip(grouped, rows, strict=True)]
    )


def test_the_tryptophan_peak_is_one_compound(store, data):
    runs = data / "runs/lc-tidyms-qc"
    process(store, runs, "qc", "lc", samples=runs / "samples.csv")
    rows = [row for row in store.studies.features("qc").to_pylist() if abs(row["rt_s"] - 124.2) <= 0.5]
    highest = sorted(rows, key=lambda row: -(row["NZ_20200227_039"] or 0))[:17]
    (compound,) = {row["compound"] for row in highest}
    leader = store.bins.get(compound)
    assert (round(leader["mz"], 3), leader["ion"]) == (205.097, "[M+H]+")
    assert abs(leader["neutral_mass"] - 204.0899) < 0.002


def test_metabolites_that_netid_is_sure_of_lead_their_compounds(store, data):
    with gzip.open(data / "truth/ions/netid-yeast-neg/manual_curate.csv.gz", "rt") as file:
        truth = list(csv.DictReader(file))
    features = [
        {"mz": float(row["medMz"]), "rt_s": 60 * float(row["medRt"]), "polarity": "negative"} for row in truth
    ]
    store.studies.add("yeast", "lc", [Sample("a")], features, [[10 ** float(row["sig"])] for row in truth])
    rows = store.studies.features("yeast").to_pylist()
    pairs = list(zip(truth, rows, strict=True))
    sure = [
        (known["class"], row)
        for known, row in pairs
        if known["Confidence"] == "TRUE" and not known["Background...13"]
    ]
    leading = [row["compound"] == row["bin"] for kind, row in sure if "Metabolite" in kind]
    following = [row["compound"] != row["bin"] for kind, row in sure if kind == "Artifact"]
    flagged = [known["class"] for known, row in pairs if row["background"]]
    print("\nNetID: {:.1%} of ions are grouped, {:.1%} with background".format(*explained(rows)))
    print(
        f"{sum(leading)} of {len(leading)} metabolites lead; {sum(following)} of {len(following)} artifacts follow"
    )
    print(f"{len(flagged)} are flagged, {flagged.count('Metabolite')} of them metabolites")
    assert len(sure) == 314 and np.mean(leading) >= 0.9 and np.mean(following) >= 0.6
    assert len(flagged) > 200 and flagged.count("Metabolite") <= 0.02 * len(flagged)


def test_ions_of_e_coli_are_explained(store, data):
    import_study(store, data / "truth/ions/khipu/ecoli_pos.tsv", "ecoli", method="lc", polarity="positive")
    grouped, with_background = explained(store.studies.features("ecoli").to_pylist())
    print(f"\nE. coli: {grouped:.1%} of ions are grouped, {with_background:.1%} with background")
    assert grouped >= 0.3

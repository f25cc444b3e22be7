"""Formula and structure ranking on MassBank, and the fragmenter beside plain RDKit."""

from collections import Counter
from itertools import combinations

import numpy as np
from rdkit import Chem
from rdkit.Chem.Descriptors import ExactMolWt

from benchmarks.harness import KNOWLEDGE, QUERIES, contributors, profile, report, skeletons, timed, workspace
from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import formula_or_none
from mzlore.kb.elucidation.bonds import Graph
from mzlore.kb.elucidation.fragmenter import explain_peaks
from mzlore.kb.formats.columns import floats
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.store import Store

PEAKS = np.sort(np.random.default_rng(0).uniform(50, 300, 30))


def ours(smiles):
    return explain_peaks(
        Graph.of(Chem.MolFromSmiles(smiles)), PEAKS, np.full(30, 0.005), Adduct.parse("[M+H]+"), False
    )


def baseline(smiles):
    """Break every bond and pair of bonds, which is less than ours does: for us a ring's two cuts are one cleavage."""
    mol = Chem.MolFromSmiles(smiles)
    cuts = [cut_set for size in (1, 2) for cut_set in combinations(range(mol.GetNumBonds()), size)]
    masses = {
        ExactMolWt(part)
        for cut in cuts
        for part in Chem.GetMolFrags(Chem.FragmentOnBonds(mol, cut), True, False)
    }
    return np.searchsorted(PEAKS, list(masses))


def outcome(table, queries):
    """For each query: is the formula first, and the right structure's chance of being first and in the top ten."""
    rows, outcomes = {}, []
    for row in table.select(["query", "formula", "inchikey", "score"]).to_pylist():
        rows.setdefault(row["query"], []).append(row)
    for number, formula, key in zip(
        queries["id"].to_pylist(), queries["formula"].to_pylist(), skeletons(queries), strict=True
    ):
        ranked = rows.get(number, [])
        right = next((row["score"] for row in ranked if (row["inchikey"] or "")[:14] == key), None)
        above, tied = (
            (sum(row["score"] > right for row in ranked), sum(row["score"] == right for row in ranked))
            if right is not None
            else (99, 1)
        )
        outcomes.append(
            [
                bool(ranked) and ranked[0]["formula"] == str(formula_or_none(formula)),
                *(np.clip((k - above) / tied, 0, 1) for k in (1, 10)),
            ]
        )
    return np.array(outcomes, float)


with workspace() as folder, Store(folder) as store:
    store.structures.import_files(sorted((KNOWLEDGE / "structures").glob("*.tsv.gz")), "all")
    structures, queries = store.structures.show("all"), read_spectra(QUERIES).records
    sample = structures.filter(floats(structures, "mass") < 500)["smiles"].to_pylist()[::400]
    ours_s, peer_s = (
        timed(lambda: list(map(ours, sample)))[0],
        timed(lambda: list(map(baseline, sample)), 1)[0],
    )
    report("Candidates a second, under 500 Da", f"{len(sample) / ours_s:,.0f}", "200")
    report("Speed over plain RDKit bond breaking", f"{peer_s / ours_s:.0f} times", "20")
    profile("Fragmenter", lambda: list(map(ours, sample)))

    counts = Counter(
        formula
        for formula, _ in set(zip(structures["formula"].to_pylist(), skeletons(structures), strict=True))
    )
    isomers, who = (
        np.array(
            [
                counts[str(formula_or_none(stated_formula))]
                for stated_formula in queries["formula"].to_pylist()
            ]
        ),
        contributors(queries),
    )
    outcomes = outcome(store.structures.elucidate(queries, priors=False, top=12), queries)
    groups = {
        "all": who != "",
        "Athens_Univ, used for tuning": who == "Athens_Univ",
        "AAFC": who == "AAFC",
        "BS": who == "BS",
    }
    for label, member in groups.items():
        hard = member & (isomers >= 3)
        report(f"{label}: formula first, of {member.sum():,}", f"{outcomes[member, 0].mean():.1%}", "90%")
        rates = "{:.1%} first, {:.1%} in the top ten".format(*outcomes[hard, 1:].mean(axis=0))
        report(
            f"{label}: structure without priors, of {hard.sum():,}",
            f"{rates}; median {np.median(isomers[hard]):.0f} isomers, chance {np.mean(1 / isomers[hard]):.1%}",
            "45%; the paper: 49.2%, 91.8%",
        )
    some = queries.take(np.arange(0, len(queries), 5))
    report(
        "Formula first with no structure set, every fifth query",
        f"{outcome(store.structures.elucidate(some, structures=[], top=1), some)[:, 0].mean():.1%}",
    )
    tms = read_spectra(KNOWLEDGE / "massbank" / "ei_accurate_tms.msp.gz").records
    report(
        f"ei_accurate_tms, of {len(tms)}",
        "formula first {:.1f}, structure first {:.1f}, in the top ten {:.1f}".format(
            *outcome(store.structures.elucidate(tms, priors=False, top=12), tms).sum(axis=0)
        ),
    )

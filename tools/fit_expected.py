"""Fit the weights of `elucidate`'s substructure score, and print them for kb/substructures/expected.py.

    python tools/fit_expected.py SPECTRA... --structures SETS... --without QUERIES...

Each spectrum's compound is left out of the references, and ranked among its isomers. No compound that is in a
file of `--without` is used.
"""

import argparse
import logging
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from fit_substructures import LICENCES, skeletons
from scipy.optimize import minimize
from scipy.special import logsumexp

from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.store import Store
from mzlore.kb.substructures.expected import Expectations, Terms
from mzlore.kb.substructures.kinds import Kind, spectra_by_kind

SPECTRA_OF_EACH = 2  # compound and polarity
MOST_ISOMERS = 30  # more are lipids, which differ only in where their double bonds are


def examples(records: pa.Table, without: pa.Table) -> pa.Table:
    records = records.take(np.random.default_rng(0).permutation(spectra_by_kind(records)[1][Kind.MSMS]))
    unseen, taken, keep = {"", *skeletons(without)}, Counter[tuple[str, str]](), []
    facts = records.select(["adduct", "licence"]).to_pylist()
    for key, fact in zip(skeletons(records), facts, strict=True):
        usable = key not in unseen and fact["licence"] in LICENCES and fact["adduct"] in ("[M+H]+", "[M-H]-")
        taken[key, fact["adduct"]] += usable
        keep.append(usable and taken[key, fact["adduct"]] <= SPECTRA_OF_EACH)
    return records.filter(keep)


def contests(store: Store, records: pa.Table) -> Iterator[tuple[Array, int]]:
    """For each spectrum, its isomers by the rest of the score and the terms; and which is right."""
    ranked, expectations = defaultdict(list), Expectations(store.storage)
    for row in store.structures.elucidate(
        records, priors=False, top=MOST_ISOMERS + 5, as_stated=True
    ).to_pylist():
        if row["inchikey"]:
            ranked[row["query"]].append(row)
    spectra = spectra_by_kind(records)[0]
    for at, (number, key) in enumerate(zip(records["id"].to_pylist(), skeletons(records), strict=True)):
        right = next((row for row in ranked[number] if row["inchikey"][:SKELETON_CHARS] == key), None)
        isomers = [row for row in ranked[number] if right and row["formula"] == right["formula"]]
        if right and 3 <= len(isomers) <= MOST_ISOMERS:
            unseen = [right["smiles"], records["smiles"][at].as_py() or right["smiles"]]
            smiles = [row["smiles"] for row in isomers]
            terms = expectations.terms(spectra[at], int(spectra.polarity[at]), smiles, unseen)
            rest = [row["score"] - row["substructure_score"] for row in isomers]
            yield np.column_stack([rest, *terms]), isomers.index(right)


def fitted(cases: list[tuple[Array, int]]) -> Array:
    """By conditional logistic regression, scaled so that the rest of the score weighs 1."""

    def loss(weights: Array) -> float:
        return float(np.mean([logsumexp(of @ weights) - of[right] @ weights for of, right in cases]))

    weights = minimize(loss, np.ones(1 + len(Terms._fields))).x
    return np.asarray(weights / weights[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spectra", nargs="+", type=Path)
    for option in ("--structures", "--without"):
        parser.add_argument(option, nargs="+", type=Path, required=True)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    records, without = (
        pa.concat_tables(read_spectra(path).records for path in paths)
        for paths in (arguments.spectra, arguments.without)
    )
    records = examples(records, without)
    records = records.set_column(records.column_names.index("id"), "id", pa.array(range(1, len(records) + 1)))
    with tempfile.TemporaryDirectory() as folder, Store(folder) as store:
        store.structures.import_files(arguments.structures, "all")
        cases = [*contests(store, records)]
    weights = fitted(cases)
    print(dict(zip(Terms._fields, weights[1:].round(2).tolist(), strict=True)))
    for name, used in (("without", np.eye(len(weights))[0]), ("with", weights)):
        first = np.mean([np.argmax(of @ used) == right for of, right in cases])
        print(f"first {name} them: {first:.1%} of {len(cases):,}")


if __name__ == "__main__":
    main()

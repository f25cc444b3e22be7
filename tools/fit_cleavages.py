"""Fit the fragmenter's weights, and write libraries/cleavages.tsv.

    python tools/fit_cleavages.py SPECTRA... --without QUERIES...

It maximises the sum of weight x log(share + faint) over the peaks of each compound's own spectra. No wrong
candidate is ever shown to it, so it cannot learn which structures are common. Only records under an
attribution licence are used, and none of a compound that is in a file of `--without`.
"""

import argparse
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rdkit.Chem import GetFormalCharge
from scipy.sparse import csr_matrix

from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.structures import SKELETON_CHARS, molecule, with_amides
from mzlore.kb.elucidation.bonds import HYDROGEN_DA, Graph, bond_features
from mzlore.kb.elucidation.cleavage import MAX_CUTS, TRAITS, Fragments, fragments_of
from mzlore.kb.elucidation.fragmenter import MODES, MOST_MOVED, PARTS, REARRANGEMENTS, SHIFTS, ion_shares
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.spectra.cleaning import merge_close
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array

LICENCES = ("CC BY", "CC0", "dl-de/by-2-0")
SIGNS = {"[M+H]+": 1, "[M-H]-": -1}
MOST_ATOMS = 45
LEAST_COMPOUNDS = 8
FAINT = 1e-4
STEPS = 1200
BATCH = 24
RATE = 0.04
SHRINKAGE = 0.15


@dataclass(frozen=True, slots=True)
class Example:
    """One compound in one mode. Ion `ions[i]`, counted over fragments by shifts, falls on peak `peaks[i]`."""

    graph: Graph
    fragments: Fragments
    ions: Array
    peaks: Array
    weight: Array


def example_of(records: list[dict], sign: int) -> Example | None:
    mol = molecule(records[0]["smiles"])
    if (
        mol is None
        or "." in records[0]["smiles"]
        or not 5 <= mol.GetNumAtoms() <= MOST_ATOMS
        or GetFormalCharge(mol)
    ):
        return None
    graph = Graph.of(with_amides(mol))
    carried = sign * HYDROGEN_DA - (sign or 1) * ELECTRON_DA
    whole = graph.mass.sum() + carried
    pooled = []
    for record in records:
        mz = np.array(record["peak_mz"])
        height = np.array(record["peak_intensity"])
        fits = (
            abs((record["precursor_mz"] or 0) - whole) < 0.01 if sign else len(mz) and mz.max() < whole + 12
        )
        keep = (mz < whole - 1.6) & (height > 0.005 * height.max(initial=0))
        if fits and keep.sum() >= 2:
            weight = np.sqrt(mz[keep] * height[keep])
            pooled.append((mz[keep], weight / weight.sum()))
    if not pooled:
        return None
    mz, weight = np.concatenate(pooled, axis=1)
    by_mass = np.argsort(mz)
    mz = mz[by_mass]
    weight = weight[by_mass] / len(pooled)
    count = merge_close(mz, weight, 0.004)
    mz = mz[:count]
    weight = weight[:count]
    fragments = fragments_of(graph)
    masses = (
        fragments.mass[:, None] + carried + HYDROGEN_DA * np.arange(-MOST_MOVED, MOST_MOVED + 1)
    ).ravel()
    nearest = np.searchsorted((mz[1:] + mz[:-1]) / 2, masses)
    ions = np.flatnonzero(np.abs(mz[nearest] - masses) <= np.maximum(0.004, 12e-6 * masses))
    return Example(graph, fragments, ions.astype(np.int32), nearest[ions].astype(np.int32), weight)


@kernel
def _gradient(
    slope: Array, traits: Array, cuts: Array, of_bond: Array, of_trait: Array, moves: Array
) -> None:
    """Add the slopes along each ion's exponent to the weights that make it up."""
    by_part = np.empty(3)
    for at in range(len(traits)):
        count = (cuts[at] >= 0).sum()
        by_part[:] = 0
        for shift in range(SHIFTS):
            moves[count - 1, shift] += slope[at, shift]
            by_part[0] += slope[at, shift]
            by_part[1] += slope[at, shift] * (shift - MOST_MOVED)
            by_part[2] += slope[at, shift] * ((shift + count) % 2)
        if np.abs(by_part).sum() > 1e-7:
            for part in range(3):
                for cut in range(count):
                    of_bond[cuts[at, cut], part] += by_part[part]
                for bit in range(len(of_trait)):
                    of_trait[bit, part] += by_part[part] * (traits[at] >> bit & 1)


def fit(examples: list[Example], sign: int) -> dict[str, Array]:
    """Adam with a falling rate, on the likelihood less a quadratic penalty."""
    seen = Counter(
        name
        for example in examples
        for name in {n for bond in set(example.graph.breaks) for n, _ in bond_features(bond)}
    )
    names = [*TRAITS, *REARRANGEMENTS, *sorted(name for name in seen if seen[name] >= LEAST_COMPOUNDS)]
    place = {name: at for at, name in enumerate(names)}
    moves = slice(len(TRAITS), len(TRAITS) + len(REARRANGEMENTS))

    def design(graph: Graph) -> csr_matrix:
        cells = [
            (value, row, place[name])
            for row, bond in enumerate(graph.breaks)
            for name, value in bond_features(bond)
            if name in place
        ]
        values, rows, columns = zip(*cells, strict=True)
        return csr_matrix((values, (rows, columns)), (len(graph.breaks), len(names)))

    designs = [design(example.graph) for example in examples]
    rng = np.random.default_rng(0)
    start, mean, square = np.zeros((3, len(names), len(PARTS)))
    start[place["energy"], 0] = -2
    start[moves, 0] = np.tile(-0.5 * np.abs(np.arange(SHIFTS) - MOST_MOVED), MAX_CUTS)
    weights = start.copy()
    shrinkage = np.full((len(names), 1), SHRINKAGE / len(examples))
    shrinkage[moves.stop :] *= 4
    for step in range(1, STEPS + 1):
        slope = shrinkage * (start - weights) * BATCH
        for at in rng.choice(len(examples), BATCH):
            example = examples[at]
            of_bond = designs[at] @ weights
            _, _, hydrogens, traits, cuts, _ = example.fragments
            table = weights[moves, 0].reshape(MAX_CUTS, SHIFTS).copy()
            shares = ion_shares(hydrogens, traits, cuts, sign, of_bond, weights[: len(TRAITS)], table)
            total = np.bincount(example.peaks, shares.flat[example.ions], len(example.weight))
            pull = example.weight / (total + FAINT)
            along = shares * -(pull @ total)
            along.flat[example.ions] += shares.flat[example.ions] * pull[example.peaks]
            of_bond[:] = 0
            table[:] = 0
            _gradient(along, traits, cuts, of_bond, slope[: len(TRAITS)], table)
            slope += designs[at].T @ of_bond
            slope[moves, 0] += table.ravel()
        mean = 0.9 * mean + 0.1 * slope
        square = 0.99 * square + 0.01 * slope**2
        weights += RATE * (1 - step / STEPS) * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-2)
    return dict(zip(names, weights, strict=True))


def examples_by_sign(files: list[Path], without: list[Path]) -> dict[int, list[Example]]:
    def skeleton(record: dict) -> str:
        return (record["inchikey"] or "")[:SKELETON_CHARS]

    barred = {skeleton(record) for path in without for record in read_spectra(path).records.to_pylist()}
    groups: dict[tuple[int, str], list[dict]] = defaultdict(list)
    for record in (record for path in files for record in read_spectra(path).records.to_pylist()):
        sign = 0 if record["ms_level"] == 1 else SIGNS.get(record["adduct"])
        accurate = {"key": "Mass_accuracy", "value": "accurate"} in record["fields"]
        usable = accurate and record["smiles"] and record["licence"] in LICENCES
        if usable and sign is not None and skeleton(record) not in barred:
            groups[sign, skeleton(record)].append(record)
    made = [(sign, example_of(records, sign)) for (sign, _), records in sorted(groups.items())]
    return {wanted: [example for sign, example in made if example and sign == wanted] for wanted in MODES}


def write_weights(fitted: dict[int, dict[str, Array]], path: Path) -> None:
    lines = [["feature", *(f"{MODES[sign]}_{part}" for sign in fitted for part in PARTS)]]
    for name in sorted({name for table in fitted.values() for name in table}):
        values = (
            np.concatenate([table.get(name, np.zeros(len(PARTS))) for table in fitted.values()]).round(2) + 0
        )
        lines.append([name, *(f"{value:g}" for value in values)])
    path.write_text("".join("\t".join(line) + "\n" for line in lines), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spectra", type=Path, nargs="+")
    parser.add_argument("--without", type=Path, nargs="+", default=[])
    arguments = parser.parse_args()
    by_sign = examples_by_sign(arguments.spectra, arguments.without)
    print({MODES[sign]: len(examples) for sign, examples in by_sign.items()}, "compounds")
    write_weights(
        {sign: fit(examples, sign) for sign, examples in by_sign.items()},
        Path(__file__).parents[1] / "libraries/cleavages.tsv",
    )

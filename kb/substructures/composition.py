"""The elements that an accurate MS/MS spectrum's precursor is likely to hold, in microseconds.

Every formula is a core of heteroatoms and double bond equivalents, plus some CH2. So the formulas of a mass are
the cores that leave the same remainder when divided by CH2, as in a Kendrick plot.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mzlore.kb.chem.elements import ELECTRON_DA, atom_mass
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, Spectra, offsets_of

# For each heteroatom: the most atoms, the valence, and how unusual the first atom and each atom are, in nats.
HETEROATOMS = {
    "N": (10, 3, 0.0, 0.25),
    "O": (24, 2, -0.6, 0.1),
    "S": (4, 2, 0.3, 1.3),
    "P": (3, 3, 1.3, 1.0),
    "F": (17, 1, 2.7, 0.3),
    "Cl": (6, 1, 1.3, 0.8),
    "Br": (4, 1, 3.0, 0.8),
    "I": (3, 1, 4.0, 0.6),
    "Na": (1, 1, 3.0, 0.5),
}
MOST_COST = 7.5
MOST_DOUBLE_BONDS = 24
CH2_DA = 14.01565006
HIGHEST_DA = 1500.0
PRECURSOR_SIGMA_DA, PRECURSOR_SIGMA_PPM = 0.0004, 1.5
PEAK_SIGMA_DA, PEAK_SIGMA_PPM = 0.0012, 4.0
PEAK_NATS = 3.0
RADICAL_WORTH = 0.7
MOST_CANDIDATES, MOST_FRAGMENTS = 16, 2048
HOPELESS_NATS = 9.0  # below the best precursor score
# Few cores can make a light formula, so each of these masses has a list of its own.
TIERS_DA = (90.0, 130.0, 170.0, 220.0, 290.0, 400.0, HIGHEST_DA)
COUNTS = ("C", "H", *HETEROATOMS)
_BITS = 6  # for each heteroatom in a packed count; the highest shows a borrow
_GUARDS = sum(1 << (_BITS * at + _BITS - 1) for at in range(len(HETEROATOMS)))
_FLUORINE = list(HETEROATOMS).index("F")
_BONDS = len(COUNTS) + len(HETEROATOMS)  # the column of the double bond equivalents
_SUMMARIES = 12


class Cores(NamedTuple):
    """Tier by tier, by ascending remainder. `hydrogens` is what is left without the CH2, and may be negative."""

    remainder: Array
    mass: Array
    packed: Array
    hydrogens: Array
    half_bonds: Array
    cost: Array
    tier_starts: Array


def _heteroatom_counts() -> tuple[Array, Array]:
    """Each usual set of heteroatoms, and how unusual it is."""
    counts, cost = np.zeros((1, 0), np.int64), np.zeros(1)
    for symbol, (most, _, first, each) in HETEROATOMS.items():
        row, atoms = np.array(list(product(range(len(cost)), range(most + 1)))).T
        # Fluorine comes in threes, and the rest of a perfluorinated chain costs little.
        paid = np.minimum(atoms, 7) - 2.0 * (atoms == 3) if symbol == "F" else atoms
        total = cost[row] + first * (atoms > 0) + each * paid
        usual = total <= MOST_COST - 0.5 * (counts[row, 2:] > 0).sum(axis=1) * (atoms > 0)
        counts, cost = np.column_stack([counts[row], atoms])[usual], total[usual]
    return counts, cost


@cache
def cores() -> Cores:
    counts, cost = _heteroatom_counts()
    valence = np.array([row[1] for row in HETEROATOMS.values()])
    half_bonds = np.arange(-1, 2 * MOST_DOUBLE_BONDS + 1)
    # Many heteroatoms and many double bonds are each unusual, and both together are left out.
    row, at = np.nonzero(cost[:, None] + 0.12 * np.maximum(half_bonds - 20, 0) <= MOST_COST)
    hydrogens = 2 + (counts @ (valence - 2))[row] - half_bonds[at]
    mass = (counts @ [atom_mass(symbol) for symbol in HETEROATOMS])[row] + hydrogens * atom_mass("H")
    packed = (counts << _BITS * np.arange(len(HETEROATOMS))).sum(axis=1)[row]
    remainder = mass % CH2_DA
    order = np.argsort(remainder)
    lightest = (mass + CH2_DA * np.maximum((1 - hydrogens) // 2, 0))[order]
    tiers = [order[lightest <= highest + 1] for highest in TIERS_DA]
    order = np.concatenate(tiers)
    return Cores(
        remainder[order],
        mass[order],
        packed[order],
        hydrogens[order].astype(np.int8),
        half_bonds[at][order].astype(np.int8),
        cost[row][order],
        offsets_of([len(tier) for tier in tiers]),
    )


@kernel
def _atoms(packed: int, element: int) -> int:
    return (packed >> _BITS * element) & ((1 << _BITS - 1) - 1)


@kernel
def _formulas_near(table: Cores, mass: float, half: float, core: Array, carbons: Array, start: int) -> int:
    """Write each formula within a window as its core and its carbons, from `start` on. Returns the end."""
    tier = 0
    while tier < len(TIERS_DA) - 1 and mass > TIERS_DA[tier]:
        tier += 1
    first, stop = table.tier_starts[tier], table.tier_starts[tier + 1]
    low = (mass - half) % CH2_DA
    place = first + np.searchsorted(table.remainder[first:stop], low)
    end = start
    for step in range(place, place + stop - first):
        at = step if step < stop else step - stop + first
        if table.remainder[at] + (0.0 if step < stop else CH2_DA) > low + 2 * half or end == len(core):
            break
        count = int((mass - table.mass[at]) / CH2_DA + 1000.5) - 1000
        if count >= 0 and 2 * count + table.hydrogens[at] >= 0:
            core[end] = at
            carbons[end] = count
            end += 1
    return end


@kernel
def _precursor_score(packed: int, carbons: int, half_bonds: int, error_da: float, mass: float) -> float:
    """log P(the formula's proportions) + log P(mass error). The error has a wide tail, as files round the precursor."""
    sigma = PRECURSOR_SIGMA_DA + PRECURSOR_SIGMA_PPM * 1e-6 * mass
    error = error_da / sigma
    size = max(carbons, 1)
    nitrogen, oxygen = _atoms(packed, 0), _atoms(packed, 1)
    unsaturation = half_bonds / 2 / size
    shape = 0.5 * (max(unsaturation - 0.6, 0) / 0.17) ** 2 + 2.5 * nitrogen / size + 1.5 * oxygen / size
    shape += 3.0 * (oxygen < 2 * _atoms(packed, 3)) + 4.0 * (half_bonds % 2 == 0)
    return float(-shape - 1.5 * np.log1p(error * error))


@kernel
def _summarise(out: Array, table: Cores, core: Array, carbons: Array, chosen: Array, height: Array) -> None:
    """Over the fragments of the best formula: their mean make-up, and the shares of some kinds."""
    total = height.sum()
    for peak in range(len(chosen)):
        if chosen[peak] >= 0:
            at, size = core[chosen[peak]], max(carbons[chosen[peak]], 1)
            nitrogen, oxygen = _atoms(table.packed[at], 0), _atoms(table.packed[at], 1)
            bonds = table.half_bonds[at] / 2
            traits = (
                1.0,
                nitrogen / size,
                oxygen / size,
                bonds / size,
                1.0 * (table.packed[at] == 0),
                1.0 * (table.half_bonds[at] % 2 == 0),
                1.0 * (nitrogen > 0 and bonds < 2),
                1.0 * (nitrogen > 0 and bonds >= 4),
                1.0 * (oxygen > 0 and nitrogen == 0 and bonds < 3),
                1.0 * (oxygen > 0 and nitrogen == 0 and bonds >= 4),
                1.0 * (nitrogen > 0 and oxygen > 0),
                1.0 * (table.packed[at] >> 2 * _BITS > 0),
            )
            for trait in range(_SUMMARIES):
                out[trait] += traits[trait] * height[peak] / total


@kernel
def _fragment_formulas(table: Cores, mass: Array, core: Array, carbons: Array, worth: Array) -> Array:
    """Write every peak's formulas, each worth exp(-z^2 / 2) of its mass error. Returns where each peak's start."""
    starts = np.zeros(len(mass) + 1, np.int64)
    for peak in range(len(mass)):
        sigma = PEAK_SIGMA_DA + PEAK_SIGMA_PPM * 1e-6 * mass[peak]
        starts[peak + 1] = _formulas_near(table, mass[peak], 2 * sigma, core, carbons, starts[peak])
        for n in range(starts[peak], starts[peak + 1]):
            error = (table.mass[core[n]] + carbons[n] * CH2_DA - mass[peak]) / sigma
            radical = table.half_bonds[core[n]] % 2 == 0
            worth[n] = np.exp(-0.5 * error * error - 0.06 * table.cost[core[n]]) * (
                RADICAL_WORTH if radical else 1.0
            )
    return starts


@kernel
def _candidates(table: Cores, mass: float, core: Array, carbons: Array) -> tuple[Array, Array, Array]:
    """The precursor's likeliest formulas as cores and carbons, with their log probabilities."""
    count = _formulas_near(table, mass, 0.002 + 8e-6 * mass, core, carbons, 0)
    score = np.zeros(count)
    best = -np.inf
    for n in range(count):
        at = core[n]
        error = table.mass[at] + carbons[n] * CH2_DA - mass
        score[n] = (
            _precursor_score(table.packed[at], carbons[n], table.half_bonds[at], error, mass) - table.cost[at]
        )
        best = max(best, score[n])
    hopeful = np.flatnonzero(score > best - HOPELESS_NATS)
    likely = hopeful[np.argsort(-score[hopeful], kind="mergesort")[:MOST_CANDIDATES]]
    return core[likely], carbons[likely], score[likely]


@kernel
def _assign(
    table: Cores,
    parent: Array,
    parent_carbons: Array,
    core: Array,
    carbons: Array,
    worth: Array,
    starts: Array,
) -> Array:
    """For each candidate and peak, the worthiest formula that is part of the candidate, or -1."""
    chosen = np.full((len(parent), len(starts) - 1), -1)
    guarded, most_bonds = table.packed[parent] | _GUARDS, table.half_bonds[parent] + np.int64(4)
    hydrogens = table.hydrogens[parent] + 2 * parent_carbons
    best = np.zeros(len(parent), np.int64)
    for peak in range(len(starts) - 1):
        best[:] = 0
        for n in range(starts[peak], starts[peak + 1]):
            packed, its_bonds, its_carbons = table.packed[core[n]], table.half_bonds[core[n]], carbons[n]
            its_hydrogens = table.hydrogens[core[n]] + 2 * its_carbons
            # The worth and the place as one number, and no branch, so that candidates are tried side by side.
            bid = (int(worth[n] * 1e6) + 1) * MOST_FRAGMENTS + n
            for k in range(len(parent)):
                spare = (
                    (parent_carbons[k] - its_carbons)
                    | (hydrogens[k] - its_hydrogens)
                    | (most_bonds[k] - its_bonds)
                )
                fits = ((guarded[k] - packed) & _GUARDS == _GUARDS) & (spare >= 0)
                best[k] = max(best[k], bid if fits else 0)
        for k in range(len(parent)):
            chosen[k, peak] = best[k] % MOST_FRAGMENTS if best[k] else -1
    return chosen


@kernel
def _expect(out: Array, table: Cores, parent: Array, carbons: Array, chance: Array) -> None:
    elements = len(COUNTS) - 2
    for k in range(len(parent)):
        out[0] += chance[k] * carbons[k]
        out[1] += chance[k] * (table.hydrogens[parent[k]] + 2 * carbons[k])
        for element in range(elements):
            atoms = _atoms(table.packed[parent[k]], element)
            out[2 + element] += chance[k] * atoms
            out[2 + elements + element] += chance[k] * (atoms >= (3 if element == _FLUORINE else 1))
        out[_BONDS] += chance[k] * table.half_bonds[parent[k]] / 2
    out[_BONDS + 1] = chance.max()


@kernel
def _compositions(
    table: Cores, mass: Array, height: Array, offsets: Array, precursor: Array, out: Array
) -> None:
    """P(formula | spectrum) is P(formula | precursor) x exp(PEAK_NATS x the worth of each peak that it explains)."""
    core, carbons = np.zeros(MOST_FRAGMENTS, np.int64), np.zeros(MOST_FRAGMENTS, np.int64)
    worth = np.zeros(MOST_FRAGMENTS)
    for row in range(len(precursor)):
        if not 0 < precursor[row] < HIGHEST_DA:
            continue
        parent, parent_carbons, score = _candidates(table, precursor[row], core, carbons)
        if len(parent) == 0:
            continue
        heights = height[offsets[row] : offsets[row + 1]]
        starts = _fragment_formulas(table, mass[offsets[row] : offsets[row + 1]], core, carbons, worth)
        chosen = _assign(table, parent, parent_carbons, core, carbons, worth, starts)
        for k in range(len(parent)):
            for peak in range(len(heights)):
                if chosen[k, peak] >= 0:
                    score[k] += PEAK_NATS * worth[chosen[k, peak]] * heights[peak]
        chance = np.exp(score - score.max())
        out[row] = 0
        _expect(out[row], table, parent, parent_carbons, chance / chance.sum())
        _summarise(out[row, _BONDS + 2 :], table, core, carbons, chosen[chance.argmax()], heights)


def compositions(peaks: Spectra) -> Array:
    """A row for each spectrum, or NaN where its precursor fits no formula.

    The columns are the ion's expected `COUNTS`; the chance of each heteroatom (of three, for fluorine); the double bond
    equivalents; the best formula's chance; a summary of its fragments; and H, N, O and double bonds per carbon.
    """
    electron = np.where(peaks.polarity < 0, -ELECTRON_DA, ELECTRON_DA)
    precursor = peaks.precursor_mz + electron
    out = np.full((len(peaks), _BONDS + 2 + _SUMMARIES), np.nan)
    _compositions(cores(), peaks.mz + electron[peaks.owners], peaks.intensity, peaks.offsets, precursor, out)
    return np.column_stack([out, out[:, [1, 2, 3, _BONDS]] / np.maximum(out[:, :1], 1)]).astype(np.float32)


def counts_near(mass: float, half: float) -> tuple[Array, Array]:
    """The usual formulas within a window, as rows of `COUNTS`, and their masses."""
    table, core, carbons = cores(), np.zeros(MOST_FRAGMENTS, np.int64), np.zeros(MOST_FRAGMENTS, np.int64)
    count = _formulas_near(table, mass, half, core, carbons, 0)
    core, carbons = core[:count], carbons[:count]
    heteroatoms = table.packed[core, None] >> _BITS * np.arange(len(HETEROATOMS)) & (2 ** (_BITS - 1) - 1)
    counts = np.column_stack([carbons, table.hydrogens[core] + 2 * carbons, heteroatoms])
    return counts, table.mass[core] + carbons * CH2_DA

"""The sub-formula of an ion that each of its fragments has."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, ELECTRON_DA, atom_mass
from mzlore.kb.chem.formula import Formula
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array, expand_ranges

_VALENCE = dict.fromkeys(("H", "D", "F", "Cl", "Br", "I", "Li", "Na", "K"), 1) | {"N": 3, "P": 3, "B": 3}
_VALENCE |= {"C": 4, "Si": 4}
RADICAL_COST = 0.3  # in tolerances: of two formulas that fit alike, the even-electron one is likelier
MOST_SKELETONS = 2_000_000
WIDEST_TOLERANCE_DA = 0.1  # beyond it nearly every mass has a sub-formula
HEAVY_ISOTOPE_SHIFT_DA = 1.9968  # between those of 34S, 37Cl and 81Br
TWIN_SLACK = 1.5  # times the precursor's own isotope ratio, which no fragment's exceeds
TWIN_DA = 0.0035  # a hydrogen atom is 0.0045 Da heavier than the step to 13C
HEAVY_ISOTOPE_SLACK_DA = 0.01  # 34S and 37Cl lie so far below two 13C


@lru_cache(maxsize=4096)
def isotope_ratios(ion: Formula) -> Array:
    """M+1 and M+2 over M."""
    return ion.isotope_pattern()[:2]


@dataclass(frozen=True, slots=True, eq=False)
class _Skeletons:
    """Every choice of an ion's atoms other than hydrogen, in order of what whole hydrogens leave of its mass.

    `bonds` is twice its double bond equivalents.
    """

    symbols: list[str]
    counts: Array
    mass: Array
    remainder: Array
    bonds: Array


@lru_cache(maxsize=8)
def _skeletons(ion: Formula) -> _Skeletons | None:
    atoms = [(symbol, count) for symbol, count in ion.atoms if symbol != "H"]
    sizes = [count + 1 for _, count in atoms]
    if not atoms or math.prod(sizes) > MOST_SKELETONS:
        return None
    symbols = [symbol for symbol, _ in atoms]
    counts = np.indices(sizes, np.int16).reshape(len(sizes), -1).T[1:]
    valence = np.array([_VALENCE.get(symbol.lstrip("0123456789"), 2) for symbol in symbols])
    mass = counts @ np.array([atom_mass(symbol) for symbol in symbols])
    remainder = mass % atom_mass("H")
    order = remainder.argsort()
    return _Skeletons(
        symbols, counts[order], mass[order], remainder[order], 2 + counts[order] @ (valence - 2)
    )


def _fits(mass: Array, half: Array, skeletons: _Skeletons, most_hydrogens: int) -> tuple[Array, Array, Array]:
    """The masses that have a formula, each with its best skeleton and hydrogens.

    A mass and its skeleton differ by whole hydrogens, so they leave the same remainder.
    """
    hydrogen = atom_mass("H")
    remainders = mass % hydrogen + np.array([[-hydrogen], [0], [hydrogen]])
    starts, stops = (skeletons.remainder.searchsorted((remainders + side * half).ravel()) for side in (-1, 1))
    peak, skeleton = expand_ranges(starts, stops)
    peak = peak % len(mass)
    rest = mass[peak] - skeletons.mass[skeleton]
    hydrogens = np.rint(rest / hydrogen).astype(np.int64)
    bonds = skeletons.bonds[skeleton] - hydrogens
    possible = np.flatnonzero((hydrogens >= 0) & (hydrogens <= most_hydrogens) & (bonds >= -1))
    cost = np.abs(rest - hydrogens * hydrogen) / half[peak] + RADICAL_COST * (bonds % 2 == 0)
    best = possible[best_of_each(peak[possible], -cost[possible])]
    return peak[best], skeleton[best], hydrogens[best]


@dataclass(frozen=True)
class Precursor:
    """An ion's formula and signed charge, and the tolerance of its fragments."""

    formula: Formula
    charge: int
    tolerance: Tolerance

    @cached_property
    def mz(self) -> float:
        return (self.formula.mass - self.charge * ELECTRON_DA) / abs(self.charge)

    def _matches(self, mz: Array) -> list[tuple[int, Array, Array, Array]] | None:
        """For each charge, the fits. None where masses cannot tell."""
        skeletons = _skeletons(self.formula)
        if skeletons is None or self.tolerance.half_width(self.mz) > WIDEST_TOLERANCE_DA or not len(mz):
            return None
        half, electron = half_widths(self.tolerance, mz), np.sign(self.charge) * ELECTRON_DA
        return [
            (charge, *_fits((mz + electron) * charge, half * charge, skeletons, self.formula["H"]))
            for charge in range(abs(self.charge), 0, -1)
        ]

    def explains(self, mz: Array) -> Array:
        """Which peaks have a sub-formula. At unit resolution, which are not too heavy for one."""
        if (matches := self._matches(mz)) is None:
            return np.asarray(mz <= self.formula.mass + self.tolerance.half_width(self.mz))
        explained = np.zeros(len(mz), bool)
        for _, peaks, _, _ in matches:
            explained[peaks] = True
        return explained

    def heavy_twins(self, mz: Array, intensity: Array, kept: Array) -> Array:
        """The peaks that have a sub-formula by chance, and are better explained as isotope peaks of kept ones."""
        twins, rows = np.zeros(len(mz), bool), np.flatnonzero(kept)
        if self.tolerance.half_width(self.mz) > WIDEST_TOLERANCE_DA:
            return twins
        above, times = mz[rows, None] - mz[rows], intensity[rows, None] / intensity[rows]
        shifts_da = CARBON_13_SHIFT_DA, HEAVY_ISOTOPE_SHIFT_DA
        for shift_da, ratio in zip(shifts_da, isotope_ratios(self.formula), strict=True):
            twins[rows] |= ((np.abs(above - shift_da) <= TWIN_DA) & (times <= TWIN_SLACK * ratio)).any(axis=1)
        return twins

    def annotations(self, mz: Array) -> list[str] | None:
        """Each peak's formula and charge, as `C7H3O4-`, or an empty text."""
        matches, skeletons = self._matches(mz), _skeletons(self.formula)
        if matches is None or skeletons is None:
            return None
        texts, sign = [""] * len(mz), "+" if self.charge > 0 else "-"
        for charge, peaks, rows, hydrogens in matches:
            for peak, counts, count in zip(
                peaks.tolist(), skeletons.counts[rows].tolist(), hydrogens.tolist(), strict=True
            ):
                formula = Formula.of(dict(zip(skeletons.symbols, counts, strict=True)) | {"H": count})
                texts[peak] = f"{formula}{sign * charge}"
        return texts


def isotope_peaks(mz: Array, intensity: Array, is_parent: Array, tolerance: Tolerance) -> Array:
    """Which peaks lie one or two neutrons above a stronger parent."""
    parents, marked = np.flatnonzero(is_parent), np.zeros(len(mz), bool)
    for step in (1, 2):
        half = half_widths(tolerance, mz) + (step - 1) * HEAVY_ISOTOPE_SLACK_DA
        peak, parent = pairs_within(mz - step * CARBON_13_SHIFT_DA, mz[parents], half)
        marked[peak[intensity[peak] < intensity[parents[parent]]]] = True
    return marked

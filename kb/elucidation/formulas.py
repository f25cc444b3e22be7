"""Formulas for a mass over MS-FINDER's eleven elements, checked and scored against a spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mzlore.kb.chem.adducts import Adduct, plain_ion
from mzlore.kb.chem.elements import ELECTRON_DA, atom_mass
from mzlore.kb.chem.formula import Formula
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.pairing import gaussian, half_widths
from mzlore.kb.spectra.spectrum import Array

ELEMENTS = ("C", "H", "O", "N", "S", "P", "F", "Cl", "Br", "I", "Si")
_HILL_ORDER = (0, 1, *sorted(range(2, len(ELEMENTS)), key=ELEMENTS.__getitem__))
VALENCE = np.array([4, 1, 2, 3, 2, 3, 1, 1, 1, 1, 4])
MOST = np.array([120, 240, 40, 15, 4, 4, 17, 8, 6, 4, 0])
PER_CARBON = np.array([1, 6, 6, 4, 3, 1.9, 3, 3, 2, 1.9, 1])  # MS-FINDER's extended range
RARE_KINDS = 3  # of S, P, the halogens and Si, in one formula
# How unusual it is to have an element at all, and each atom of it.
_PRESENCE_COST = np.array([0, 0, 0, 0, 0.5, 1.1, 1.0, 0.7, 1.5, 1.8, 0])
_ATOM_COST = np.array([0, 0, 0, 0.1, 0.45, 0.7, 0.12, 0.2, 0.3, 0.3, 0])
MAX_FORMULAS = 400_000
SHORTLIST = 150


@cache
def element_masses() -> Array:
    return np.array([atom_mass(symbol) for symbol in ELEMENTS])


def formula_of(counts: Array) -> Formula:
    """Of counts that include carbon."""
    atoms = counts.tolist()
    return Formula(tuple((ELEMENTS[at], atoms[at]) for at in _HILL_ORDER if atoms[at]))


@kernel
def decompose(mass: float, half: float, most: Array, masses: Array, rare_kinds: int, out: Array) -> int:
    """Fill `out` with the counts within a window that have at least -0.5 double bond equivalents.

    An odometer turns the heteroatoms; carbon and hydrogen then follow from what is left.
    """
    counts = np.zeros(len(most), np.int64)
    written = 0
    rest = mass
    bonds = 2
    kinds = 0
    while True:
        for carbons in range(min(most[0], int((rest + half) / 12)), -1, -1):
            hydrogens = int((rest - 12 * carbons) / masses[1] + 0.5)
            if hydrogens > min(most[1], 2 * carbons + bonds + 1):
                break
            if abs(rest - 12 * carbons - hydrogens * masses[1]) <= half and written < len(out):
                out[written] = counts
                out[written, 0] = carbons
                out[written, 1] = hydrogens
                written += 1
        at = 2
        while at < len(most) and (
            counts[at] >= most[at]
            or masses[at] > rest + half
            or (at > 3 and counts[at] == 0 and kinds >= rare_kinds)
        ):
            rest = rest + counts[at] * masses[at]
            bonds = bonds - counts[at] * (VALENCE[at] - 2)
            kinds = kinds - (at > 3 and counts[at] > 0)
            counts[at] = 0
            at += 1
        if at == len(most):
            return written
        counts[at] += 1
        rest = rest - masses[at]
        bonds = bonds + VALENCE[at] - 2
        kinds = kinds + (at > 3 and counts[at] == 1)


def double_bonds(counts: Array) -> Array:
    return np.asarray(1 + counts @ (VALENCE - 2) / 2)


def plausible_formulas(
    mass: float, half: float, *, silicon: bool = False, even_electron_ion: bool = False
) -> Array:
    """Counts of neutral molecules that pass the valence and element ratio checks."""
    most = np.append(MOST[:-1], 10 * silicon)
    out = np.empty((MAX_FORMULAS, len(ELEMENTS)), np.int16)
    counts = out[: decompose(mass, half, most, element_masses(), RARE_KINDS, out)].astype(np.int64)
    bonds = double_bonds(counts)
    whole = (bonds % 1 == 0) | even_electron_ion
    ratios = (counts <= PER_CARBON * counts[:, :1]).all(axis=1) & (
        counts[:, 2] + counts[:, 4] >= counts[:, 5]
    )
    return np.asarray(
        counts[whole & (bonds >= -0.5 * even_electron_ion) & ratios & (bonds <= counts[:, 0] + 2)]
    )


def oddness(counts: Array) -> Array:
    """How unlike known small molecules a formula is; 0 for the usual."""
    carbons = np.maximum(counts[:, 0], 1)
    full = counts[:, 1] + counts[:, 6:10].sum(axis=1)
    crowded = np.maximum(counts[:, 2:6].sum(axis=1) / carbons - 0.7, 0) + 3 * np.maximum(
        0.6 - full / carbons, 0
    )
    bare_phosphorus = np.maximum(3 * counts[:, 5] - counts[:, 2] - counts[:, 4], 0)
    return np.asarray(
        (counts > 0) @ _PRESENCE_COST + counts @ _ATOM_COST + 2 * crowded + 0.5 * bare_phosphorus
    )


@kernel
def _explain(ions: Array, peaks: Array, half: Array, masses: Array, losses: Array, radical: float) -> Array:
    """For each ion formula and peak: the best subformula's worth, and whether it follows a known loss."""
    out = np.zeros((2, len(ions), len(peaks)))
    subformulas = np.empty((64, len(masses)), np.int16)
    for ion in range(len(ions)):
        for peak in range(len(peaks)):
            for at in range(decompose(peaks[peak], half[peak], ions[ion], masses, len(masses), subformulas)):
                mass = 0.0
                bonds = 2
                loss_bonds = 2
                loss = 0.0
                for e in range(len(masses)):
                    mass = mass + subformulas[at, e] * masses[e]
                    bonds = bonds + subformulas[at, e] * (VALENCE[e] - 2)
                    loss = loss + (ions[ion, e] - subformulas[at, e]) * masses[e]
                    loss_bonds = loss_bonds + (ions[ion, e] - subformulas[at, e]) * (VALENCE[e] - 2)
                if loss_bonds >= -2 and bonds <= 2 * subformulas[at, 0] + 5:
                    worth = np.exp(-2 * ((mass - peaks[peak]) / half[peak]) ** 2) * (
                        1.0 if bonds % 2 else radical
                    )
                    if worth > out[0, ion, peak]:
                        near = min(int(np.searchsorted(losses, loss - 1e-4)), len(losses) - 1)
                        out[0, ion, peak] = worth
                        out[1, ion, peak] = abs(losses[near] - loss) < 1e-4
    return out


@dataclass(frozen=True, slots=True)
class Evidence:
    """One spectrum as the ranking sees it: no name, formula or structure. `weight` sums to 1.

    `doubt` comes off the scores of a reading that departs from what the query states. `in_spectrum` says
    that the precursor is one of the spectrum's own peaks, so that it shares their calibration. `assumed` puts
    each departure in words, and `stated_mz` is the precursor as the query has it.
    """

    precursor_mz: float
    adduct: Adduct
    mz: Array
    weight: Array
    isotopes: Array | None = None
    electron_ionisation: bool = False
    doubt: float = 0.0
    in_spectrum: bool = False
    stated_mz: float | None = None
    assumed: tuple[str, ...] = ()

    def window(self, tolerance: Tolerance) -> tuple[float, float]:
        """The neutral mass, and the half width that a precursor tolerance gives it."""
        half = tolerance.half_width(self.precursor_mz) * abs(self.adduct.charge) / self.adduct.molecules
        return self.adduct.neutral_mass(self.precursor_mz), half

    @property
    def spectrum(self) -> Spectrum:
        """The peaks that are used, with the heights that their weights came from."""
        return Spectrum(self.mz, self.weight**2 / self.mz, self.precursor_mz, self.adduct.polarity)

    def intact(self, tolerance: Tolerance) -> Array:
        """Which peaks are the whole molecule, freed of its adduct."""
        plain = plain_ion(self.adduct.polarity).mz(self.adduct.neutral_mass(self.precursor_mz))
        return np.asarray(
            (np.abs(self.mz - plain) <= tolerance.half_width(plain)) & (not self.electron_ionisation)
        )


def likely_formulas(evidence: Evidence, precursor: Tolerance) -> list[Formula]:
    """The shortlist, by mass and composition alone."""
    mass, half = evidence.window(precursor)
    gc = evidence.electron_ionisation
    counts = plausible_formulas(
        mass, half, silicon=gc, even_electron_ion=not evidence.adduct.change.atoms and not gc
    )
    cost = oddness(counts) / 3 - gaussian(counts @ element_masses() - mass, half / 2)
    return [formula_of(atoms) for atoms in counts[np.argsort(cost, kind="stable")[:SHORTLIST]]]


def score_formulas(
    evidence: Evidence, formulas: Sequence[Formula], losses: Array, precursor: Tolerance, fragment: Tolerance
) -> dict[Formula, float]:
    """Mass, isotopes, fragments and losses, less oddness."""
    adduct = evidence.adduct
    masses = element_masses()
    mass, half = evidence.window(precursor)
    formulas = list(dict.fromkeys(formulas))
    if not formulas:
        return {}
    atom_counts = np.array([formula.counts(ELEMENTS) for formula in formulas])
    ions = atom_counts * adduct.molecules + adduct.change.counts(ELEMENTS)
    peaks = evidence.mz + adduct.polarity * ELECTRON_DA
    explained, by_loss = _explain(
        np.maximum(ions, 0),
        peaks,
        half_widths(fragment, peaks),
        masses,
        losses,
        1.0 if evidence.electron_ionisation else 0.6,
    )
    scores = gaussian(np.array([f.mass for f in formulas]) - mass, half / 2) + 3 * explained @ evidence.weight
    scores += 0.5 * (explained * by_loss) @ evidence.weight - oddness(atom_counts) / 3
    if evidence.isotopes is not None:
        patterns = np.array([adduct.ion_formula(f).isotope_pattern() for f in formulas])
        scores += 2 * np.maximum(0, 1 - np.abs(patterns - evidence.isotopes).sum(axis=1))
    return dict(zip(formulas, scores.tolist(), strict=True))

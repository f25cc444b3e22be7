"""How much of each spectrum its formula can explain."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from math import prod

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, ELECTRON_DA, atom_mass
from mzlore.kb.chem.formula import Formula, formula_or_none
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import above_fraction, is_nominal, strongest
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array

FRAGMENT = Tolerance(da=0.008, ppm=25)
JUDGED_PEAKS = 15
LEAST_FRAGMENTS = 3
LEAST_HEIGHT = 0.05  # of the base peak; below it, weak spectra are mostly noise
PRECURSOR_MARGIN_DA = 1.6
MOST_SKELETONS = 300_000  # with more sub-formulas than this, any mass has one
UNEXPLAINED_BELOW = 0.25
# Where this share of an instrument's spectra fail, its masses are not accurate, or its formulas not of what it measured.
FAILING_INSTRUMENT = 0.3
LEAST_OF_AN_INSTRUMENT = 10
ISOTOPES_DA = 8.5  # how far the cluster of an EI molecular ion may reach
ABOVE_MOLECULE = 0.25  # of an EI spectrum's intensity
HEAVY_ISOTOPE_DA = 1.997  # of chlorine, and within 2 mDa of bromine, sulfur and silicon
MOST_HEAVY_ISOTOPES = 4
SILYL_MZ = (73.047, 75.026)
_UNIT_RESOLUTION = re.compile(r"-(?:Q|QQ|QQQ|IT|QIT|B|EB|EBEB)$|trap$|quadrupole$", re.IGNORECASE)
WATER_DA = 18.010565  # which some fragments pick up in a collision cell
_HYDROGENS_BORNE = {"C": 2, "13C": 2, "Si": 2, "N": 1, "15N": 1, "P": 1, "B": 1}
_SPARE_HYDROGENS = 4  # two for the ends of a chain, one for the charge, and one to spare


def _skeletons(ion: Formula) -> tuple[Array, Array]:
    """The mass of every choice of the atoms other than hydrogen, and the most hydrogens that each can bear."""
    mass = np.zeros(1)
    room = np.full(1, _SPARE_HYDROGENS)
    for symbol, count in ion.atoms:
        if symbol != "H":
            taken = np.arange(count + 1)
            mass = np.add.outer(mass, taken * atom_mass(symbol)).ravel()
            room = np.add.outer(room, taken * _HYDROGENS_BORNE.get(symbol, 0)).ravel()
    return mass, np.minimum(room, ion["H"] + 1)


def has_subformula(ion: Formula, mass: Array, width: Array) -> Array:
    """Which masses are those of a part of the ion.

    A skeleton fits if whole hydrogens make up the difference, so the two agree modulo the mass of hydrogen.
    """
    hydrogen = atom_mass("H")
    skeleton, room = _skeletons(ion)
    remainder = skeleton % hydrogen
    around = np.concatenate([remainder - hydrogen, remainder, remainder + hydrogen])
    peak, choice = pairs_within(mass % hydrogen, around, width)
    choice = choice % len(skeleton)
    hydrogens = np.round((mass[peak] - skeleton[choice]) / hydrogen)
    return np.bincount(peak, (hydrogens >= 0) & (hydrogens <= room[choice]), len(mass)) > 0


def _explained_peaks(ion: Formula, fragments: Spectra, charge: int) -> Array:
    """A peak may also be an isotope, hold water, or have the ion's whole charge."""
    mass = fragments.mz + np.sign(charge) * ELECTRON_DA
    extras = [0.0, CARBON_13_SHIFT_DA, WATER_DA]
    heavy_atoms = min(sum(ion.counts(("Cl", "Br", "S", "Si"))), MOST_HEAVY_ISOTOPES)
    extras += [HEAVY_ISOTOPE_DA * count for count in range(1, heavy_atoms + 1)]
    readings = [mass - extra for extra in extras] + [mass * z for z in range(2, min(abs(charge), 4) + 1)]
    widths = np.tile(half_widths(FRAGMENT, mass), len(readings))
    fits = has_subformula(ion, np.concatenate(readings), widths).reshape(len(readings), -1)
    apart = fragments.mz + fragments.owners * 2 * (
        fragments.mz.max() + WATER_DA
    )  # so that spectra do not meet
    for reading, extra in ((1, CARBON_13_SHIFT_DA), (2, WATER_DA)):  # these need the lighter peak beside them
        fits[reading] &= np.isin(np.arange(len(mass)), pairs_within(apart - extra, apart, FRAGMENT.da)[0])
    return np.asarray(fits.any(axis=0))


def _is_silylated(spectra: Spectra) -> Array:
    silyl = sum(
        spectra.intensity_at(np.full(len(spectra), mz), np.full(len(spectra), 0.3)) for mz in SILYL_MZ
    )
    return np.asarray(silyl > LEAST_HEIGHT * spectra.base_intensity)


def _is_ei(instrument_type: str | None) -> bool:
    """For a spectrum without a precursor. Libraries from AMDIS and NIST state no type."""
    return not instrument_type or "EI" in re.split(r"[\W_]", instrument_type.upper())


def _ions(records: pa.Table, spectra: Spectra, trusted: Array) -> dict[tuple[Formula, int], list[int]]:
    """The rows of each ion's formula and charge. A derivative that is filed under its parent's formula has none."""
    rows = defaultdict(list)
    silylated = _is_silylated(spectra)
    for at, row in enumerate(
        records.select(["formula", "adduct", "precursor_mz", "instrument_type"]).to_pylist()
    ):
        if not (trusted[at] and (formula := formula_or_none(row["formula"]))):
            continue
        if adduct := adduct_or_none(row["adduct"]):
            rows[adduct.ion_formula(formula), adduct.charge].append(at)
        elif (
            not row["precursor_mz"]
            and _is_ei(row["instrument_type"])
            and (formula["Si"] or not silylated[at])
        ):
            rows[formula, 1].append(at)
    return rows


def is_unit_resolution(records: pa.Table, spectra: Spectra) -> Array:
    types = records["instrument_type"].to_pylist()
    coarse = [bool(kind and _UNIT_RESOLUTION.search(kind) and "orbi" not in kind.lower()) for kind in types]
    return np.asarray(is_nominal(spectra) | np.array(coarse, bool))


def explained_shares(records: pa.Table, spectra: Spectra, trusted: Array) -> Array:
    """The share of each spectrum's fragment intensity that has a sub-formula; NaN where that cannot be judged.

    At unit resolution nearly every mass has one, so there only an EI spectrum's peaks above the molecule count.
    """
    shares = np.full(len(spectra), np.nan)
    coarse = is_unit_resolution(records, spectra)
    tall = above_fraction(spectra, LEAST_HEIGHT)
    is_precursor = np.abs(tall.mz - tall.precursor_mz[tall.owners]) <= PRECURSOR_MARGIN_DA
    fragments = strongest(tall.select_peaks(~is_precursor), JUDGED_PEAKS)
    enough = fragments.sizes >= LEAST_FRAGMENTS
    for (ion, charge), members in _ions(records, spectra, trusted & enough).items():
        rows = np.array(members)
        for row in rows[coarse[rows] & np.isnan(spectra.precursor_mz[rows])]:
            peaks = spectra[row]
            above = peaks.intensity[peaks.mz > ion.mass + ISOTOPES_DA].sum() / peaks.intensity.sum()
            shares[row] = 0.0 if above > ABOVE_MOLECULE else 1 - above
        rows = rows[~coarse[rows]]
        choices = prod(count + 1 for symbol, count in ion.atoms if symbol != "H")
        if len(rows) and ion.is_possible and choices <= MOST_SKELETONS:
            judged = fragments.take(rows)
            explained = judged.intensity * _explained_peaks(ion, judged, charge)
            shares[rows] = np.bincount(judged.owners, explained) / np.bincount(
                judged.owners, judged.intensity
            )
    return _where_instruments_allow(records, shares, coarse)


def numbered(keys: Sequence[Hashable]) -> Array:
    """A number for each key, equal for equal keys."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _where_instruments_allow(records: pa.Table, shares: Array, coarse: Array) -> Array:
    columns = (records[column].to_pylist() for column in ("instrument", "instrument_type", "authors"))
    instrument = numbered(list(zip(coarse.tolist(), *columns, strict=True)))
    judged = np.bincount(instrument, ~np.isnan(shares))
    failed = np.bincount(instrument, shares < UNEXPLAINED_BELOW)
    unfit = (judged >= LEAST_OF_AN_INSTRUMENT) & (failed > FAILING_INSTRUMENT * judged)
    return np.where(unfit[instrument], np.nan, shares)

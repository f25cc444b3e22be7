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
from mzlore.kb.spectra.cleaning import above_fraction, strongest
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array, expand_ranges

FRAGMENT = Tolerance(da=0.008, ppm=25)
PEAKS_FOR_ACCURACY = 200
ACCURACY_MARGIN = 2  # times the error that 95% of an instrument's fragments stay within
TIGHTEST = 0.125  # of `FRAGMENT`
JUDGED_PEAKS = 15
LEAST_FRAGMENTS = 3
LEAST_HEIGHT = 0.05  # of the base peak; below it, weak spectra are mostly noise
PRECURSOR_MARGIN_DA = 1.6
MOST_SKELETONS = 300_000  # with more sub-formulas than this, any mass has one
UNEXPLAINED_BELOW = 0.4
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


def subformula_errors(ion: Formula, mass: Array, width: Array) -> Array:
    """How far each mass is from that of a part of the ion, as a share of its `width`; infinite beyond that.

    A skeleton fits if whole hydrogens make up the difference, so the two agree modulo the mass of hydrogen.
    """
    hydrogen = atom_mass("H")
    skeleton, room = _skeletons(ion)
    remainder = skeleton % hydrogen
    around = np.concatenate([remainder - hydrogen, remainder, remainder + hydrogen])
    peak, choice = pairs_within(mass % hydrogen, around, width)
    choice = choice % len(skeleton)
    hydrogens = np.round((mass[peak] - skeleton[choice]) / hydrogen)
    error = np.abs(mass[peak] - skeleton[choice] - hydrogens * hydrogen) / width[peak]
    possible = (hydrogens >= 0) & (hydrogens <= room[choice])
    least = np.full(len(mass), np.inf)
    np.minimum.at(least, peak[possible], error[possible])
    return least


def _peak_errors(ion: Formula, fragments: Spectra, charge: int) -> Array:
    """A peak may also be an isotope, hold water, or have the ion's whole charge."""
    mass = fragments.mz + np.sign(charge) * ELECTRON_DA
    extras = [0.0, CARBON_13_SHIFT_DA, WATER_DA]
    heavy_atoms = min(sum(ion.counts(("Cl", "Br", "S", "Si"))), MOST_HEAVY_ISOTOPES)
    extras += [HEAVY_ISOTOPE_DA * count for count in range(1, heavy_atoms + 1)]
    readings = [mass - extra for extra in extras] + [mass * z for z in range(2, min(abs(charge), 4) + 1)]
    widths = np.tile(half_widths(FRAGMENT, mass), len(readings))
    errors = subformula_errors(ion, np.concatenate(readings), widths).reshape(len(readings), -1)
    apart = fragments.mz + fragments.owners * 2 * (
        fragments.mz.max() + WATER_DA
    )  # so that spectra do not meet
    for reading, extra in ((1, CARBON_13_SHIFT_DA), (2, WATER_DA)):  # these need the lighter peak beside them
        beside = np.isin(np.arange(len(mass)), pairs_within(apart - extra, apart, FRAGMENT.da)[0])
        errors[reading, ~beside] = np.inf
    return np.asarray(errors.min(axis=0))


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
    """By the instrument, or by masses of two decimals at most, as from the ion trap of a hybrid."""
    finer = np.abs(spectra.mz * 100 - np.round(spectra.mz * 100)) > 5e-3
    types = records["instrument_type"].to_pylist()
    coarse = [bool(kind and _UNIT_RESOLUTION.search(kind) and "orbi" not in kind.lower()) for kind in types]
    return np.asarray((spectra.select_peaks(finer).sizes == 0) | np.array(coarse, bool))


def explained_shares(records: pa.Table, spectra: Spectra, trusted: Array) -> Array:
    """The share of each spectrum's fragment intensity that has a sub-formula; NaN where that cannot be judged.

    At unit resolution nearly every mass has one, so there only an EI spectrum's peaks above the molecule count.
    """
    shares = np.full(len(spectra), np.nan)
    coarse = is_unit_resolution(records, spectra)
    tall = above_fraction(spectra, LEAST_HEIGHT)
    is_precursor = np.abs(tall.mz - tall.precursor_mz[tall.owners]) <= PRECURSOR_MARGIN_DA
    fragments = strongest(tall.select_peaks(~is_precursor), JUDGED_PEAKS)
    shows_precursor = fragments.sizes < np.minimum(tall.sizes, JUDGED_PEAKS)
    is_tandem = ~np.isnan(spectra.precursor_mz)
    enough = fragments.sizes >= np.where(is_tandem & ~shows_precursor, 1, LEAST_FRAGMENTS)
    errors = np.full(len(fragments.mz), np.nan)
    for (ion, charge), members in _ions(records, spectra, trusted & enough).items():
        rows = np.array(members)
        for row in rows[coarse[rows] & ~is_tandem[rows]]:
            peaks = spectra[row]
            above = peaks.intensity[peaks.mz > ion.mass + ISOTOPES_DA].sum() / peaks.intensity.sum()
            shares[row] = 0.0 if above > ABOVE_MOLECULE else 1 - above
        rows = rows[~coarse[rows]]
        choices = prod(count + 1 for symbol, count in ion.atoms if symbol != "H")
        if len(rows) and ion.is_possible and choices <= MOST_SKELETONS:
            _, places = expand_ranges(fragments.offsets[rows], fragments.offsets[rows + 1])
            errors[places] = _peak_errors(ion, fragments.take(rows), charge)
    columns = (records[column].to_pylist() for column in ("instrument", "instrument_type", "authors"))
    instrument = numbered(list(zip(coarse.tolist(), *columns, strict=True)))
    shares = np.fmin(shares, _shares_within_accuracy(fragments, errors, instrument))
    return _where_instruments_allow(shares, instrument)


def _shares_within_accuracy(fragments: Spectra, errors: Array, instrument: Array) -> Array:
    """An instrument with many explained fragments shows its own accuracy, which is often far better than `FRAGMENT`."""
    owners = fragments.owners
    explained = np.isfinite(errors)
    sources = instrument[owners[explained]]
    allowed = np.ones(len(instrument))
    for number in np.flatnonzero(np.bincount(sources) >= PEAKS_FOR_ACCURACY):
        usual = np.quantile(errors[explained][sources == number], 0.95)
        allowed[number] = np.clip(ACCURACY_MARGIN * usual, TIGHTEST, 1)
    weight = fragments.intensity * ~np.isnan(errors)
    total = np.bincount(owners, weight, len(fragments))
    within = np.bincount(owners, weight * (errors <= allowed[instrument[owners]]), len(fragments))
    return np.asarray(within / np.where(total > 0, total, np.nan))


def numbered(keys: Sequence[Hashable]) -> Array:
    """A number for each key, equal for equal keys."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _where_instruments_allow(shares: Array, instrument: Array) -> Array:
    judged = np.bincount(instrument, ~np.isnan(shares))
    failed = np.bincount(instrument, shares < UNEXPLAINED_BELOW)
    unfit = (judged >= LEAST_OF_AN_INSTRUMENT) & (failed > FAILING_INSTRUMENT * judged)
    return np.where(unfit[instrument], np.nan, shares)

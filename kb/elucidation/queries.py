"""What may be known of a query: its peaks, precursor and ion type. Never its name, formula or structure."""

import re
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.adducts import Adduct, adduct_or_none, plain_ion
from mzlore.kb.chem.derivatives import molecular_mass
from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, ELECTRON_DA, M1_PER_DA
from mzlore.kb.elucidation.formulas import Evidence
from mzlore.kb.errors import InputError
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array

MAX_MASS_DA = 1500
MAX_PEAKS = 40
NOISE_FRACTION = 0.005
METHYL_DA = 15.023475
ISOTOPE_WINDOW_DA = 0.0022  # halfway to a hydrogen atom's mass
TELLING_FRACTION = 0.03
NOMINAL_DA = 0.5
BELOW_PRECURSOR_DA = 1.6  # a peak nearer to the precursor is no fragment
ROUNDED_DECIMALS = (1, 2)
SURVIVING_DA = 0.06
SURVIVING_DOUBT = 0.3
# What comes off the score for reading [M+H]+ or [M-H]- as another ion, where the query states no adduct and
# where it states that one; and whether the plain ion must be among the fragments. None is never.
OTHER_IONS = {
    "[M+Na]+": (0.8, None, False),
    "[M+NH4]+": (1.2, None, True),
    "[2M+H]+": (0.3, 0.6, True),
    "[M+HCOO]-": (0.3, 0.6, True),
    "[M+CH3COO]-": (0.6, 1.2, True),
    "[M+Cl]-": (0.6, 1.2, True),
    "[2M-H]-": (0.3, 0.6, True),
}


@dataclass(frozen=True, slots=True)
class QueryFacts:
    """The columns of a record that elucidation may read."""

    id: int
    precursor_mz: float | None
    adduct: str | None
    polarity: str | None
    ms_level: int | None
    instrument_type: str | None

    @property
    def is_gc(self) -> bool:
        by_instrument = re.search(r"\bEI\b|^GC", self.instrument_type or "")
        return bool(by_instrument) or (self.precursor_mz is None and self.ms_level == 1)


class _Ion(NamedTuple):
    """One way to read the precursor. `doubt` comes off the score of what follows from it."""

    mz: float
    adduct: Adduct
    doubt: float
    assumed: tuple[str, ...] = ()

    @property
    def neutral_mass(self) -> float:
        return self.adduct.neutral_mass(self.mz)


def facts_of(records: pa.Table) -> list[QueryFacts]:
    columns = [column.name for column in fields(QueryFacts)]
    return [QueryFacts(**row) for row in records.select(columns).to_pylist()]


def _molecular_ions(spectrum: Spectrum) -> list[_Ion]:
    """From the chemical ionisation pattern. Failing that, the heaviest ions are M or M less a methyl."""
    mz = spectrum.mz
    height = spectrum.intensity
    leading = [
        at for at in range(len(mz)) if height[at] >= height[(mz > mz[at] - 2.2) & (mz <= mz[at])].max()
    ]
    heaviest = mz[leading[-8:]].tolist()
    radical = Adduct.parse("[M]+")
    if (by_pattern := molecular_mass(heaviest)) and by_pattern[1] >= 3:
        return [_Ion(by_pattern[0] - ELECTRON_DA, radical, 0.0)]
    return [
        _Ion(ion + lost_da, radical, 0.0, (f"the peak at {ion:.4f} is {role}",))
        for lost_da, role in ((0.0, "the molecular ion"), (METHYL_DA, "the molecular ion less CH3"))
        for ion in heaviest[-2:]
    ]


def _without_isotopes(spectrum: Spectrum) -> Array:
    """Which peaks are not the 13C twin of a lighter one, as a wide isolation window lets through."""
    mz = spectrum.mz
    height = spectrum.intensity
    twin, lighter = pairs_within(mz - CARBON_13_SHIFT_DA, mz, ISOTOPE_WINDOW_DA)
    keep = np.ones(len(mz), bool)
    keep[twin[height[twin] < height[lighter] * (0.05 + M1_PER_DA * mz[lighter])]] = False
    return keep


def _surviving_precursor(spectrum: Spectrum, stated: float, window_da: float) -> float | None:
    """The surviving precursor's peak. Files often state the isolated mass, or round it."""
    near = np.flatnonzero(np.abs(spectrum.mz - stated) <= window_da)
    best = near[np.argsort(-spectrum.intensity[near])[:1]]
    clear = best[spectrum.intensity[best] >= TELLING_FRACTION * spectrum.intensity.max(initial=0)]
    return float(spectrum.mz[clear[0]]) if len(clear) else None


def rounding_da(mz: float) -> float:
    """How far rounding may have moved a precursor of few decimals; 0 for any other."""
    return next((10.0**-decimals / 2 for decimals in ROUNDED_DECIMALS if round(mz, decimals) == mz), 0.0)


def _ion_types(facts: QueryFacts, spectrum: Spectrum, ion: float) -> list[tuple[Adduct, float]]:
    """The stated adduct, and others that the spectrum suggests, each with its doubt."""
    stated = adduct_or_none(facts.adduct)
    polarity = stated.polarity if stated else -1 if facts.polarity == "negative" else 1
    plain = plain_ion(polarity)
    telling = spectrum.mz[spectrum.intensity >= TELLING_FRACTION * spectrum.intensity.max(initial=0)]
    if stated and stated != plain:
        return [(stated, 0.0)]
    ion_types = [(plain, 0.0)]
    reach_da = 0.005 + 2e-5 * ion + rounding_da(ion)
    for name, (if_unstated, if_stated, falls_apart) in OTHER_IONS.items():
        adduct = Adduct.parse(name)
        doubt = if_stated if stated else if_unstated
        shown = (np.abs(telling - plain.mz(adduct.neutral_mass(ion))) <= reach_da).any()
        if adduct.polarity == polarity and doubt is not None and (shown or not falls_apart):
            ion_types.append((adduct, doubt))
    return ion_types


def _require_accurate_masses(spectrum: Spectrum, precursor_mz: float | None) -> None:
    masses = spectrum.mz if len(spectrum) else np.array([precursor_mz or 0.0])
    if (np.abs(masses * 10 - np.round(masses * 10)) < 1e-3).all():
        raise InputError("its masses are nominal, and accurate mass is needed to find formulas")


def _accurate_precursor(spectrum: Spectrum, stated: float, tolerance: Tolerance) -> float:
    """The stated precursor, or its peak where the file gives only a whole number."""
    if stated != round(stated) or tolerance.half_width(stated) >= NOMINAL_DA / 2:
        return stated
    if (surviving := _surviving_precursor(spectrum, stated, NOMINAL_DA)) is None:
        raise InputError("its precursor is nominal and not among its peaks, and accurate mass is needed")
    return surviving


def _assumptions(facts: QueryFacts, mz: float, adduct: Adduct) -> tuple[str, ...]:
    """In words, how a reading departs from the query. With no adduct stated, the plain ion is no departure."""
    assumed = []
    if facts.precursor_mz and mz != facts.precursor_mz:
        ppm = 1e6 * (mz - facts.precursor_mz) / facts.precursor_mz
        assumed.append(
            f"the precursor is the peak at {mz:.4f}, {ppm:+.0f} ppm from the stated {facts.precursor_mz:.4f}"
        )
    stated = adduct_or_none(facts.adduct)
    if adduct != (stated or plain_ion(adduct.polarity)):
        assumed.append(f"the ion is {adduct.name}" + (f", not the stated {stated.name}" if stated else ""))
    return tuple(assumed)


def _precursor_ions(
    facts: QueryFacts, spectrum: Spectrum, precursor: float, tolerance: Tolerance
) -> list[_Ion]:
    """Each ion type at the stated mass, and at the surviving precursor's if that differs."""
    masses = [(precursor, 0.0)]
    surviving = _surviving_precursor(spectrum, precursor, SURVIVING_DA)
    if surviving and abs(surviving - precursor) > tolerance.half_width(surviving) / 2:
        masses.append((surviving, SURVIVING_DOUBT))
    return [
        _Ion(mz, adduct, mass_doubt + adduct_doubt, _assumptions(facts, mz, adduct))
        for mz, mass_doubt in masses
        for adduct, adduct_doubt in _ion_types(facts, spectrum, mz)
    ]


def _within_mass_limit(ions: list[_Ion]) -> list[_Ion]:
    if allowed := [ion for ion in ions if 0 < ion.neutral_mass <= MAX_MASS_DA]:
        return allowed
    raise InputError(
        f"its mass of {ions[0].neutral_mass:.0f} Da is outside the limit of 0 to {MAX_MASS_DA} Da"
    )


def _weighted_peaks(mz: Array, intensity: Array) -> tuple[Array, Array]:
    """The peaks of the greatest sqrt(intensity x m/z), with those weights scaled to a sum of 1."""
    weight = np.sqrt(intensity * mz)
    best = np.sort(np.argsort(-weight, kind="stable")[:MAX_PEAKS])
    return mz[best], weight[best] / max(weight[best].sum(), 1e-300)


def readings(
    facts: QueryFacts, spectrum: Spectrum, isotopes: Array | None, gc: bool, tolerance: Tolerance
) -> list[Evidence]:
    """A reading for each precursor mass and ion type that an MS/MS spectrum may have, all on the same peaks,
    or one for each possible molecular ion of a GC spectrum.
    """
    gc = gc or facts.is_gc
    stated = facts.precursor_mz
    _require_accurate_masses(spectrum, stated)
    keep = spectrum.intensity > NOISE_FRACTION * spectrum.intensity.max(initial=0)
    if gc and (stated is not None or keep.any()):
        ions = [_Ion(stated, Adduct.parse("[M]+"), 0.0)] if stated else _molecular_ions(spectrum)
    elif stated is not None:
        precursor = _accurate_precursor(spectrum, stated, tolerance)
        ions = _precursor_ions(facts, spectrum, precursor, tolerance)
        keep &= spectrum.mz < precursor * abs(ions[0].adduct.charge) - BELOW_PRECURSOR_DA
    else:
        raise InputError("it has no precursor; for a GC spectrum, say --gc")
    keep &= _without_isotopes(spectrum)
    mz, weight = _weighted_peaks(spectrum.mz[keep], spectrum.intensity[keep])
    return [
        Evidence(
            ion.mz,
            ion.adduct,
            mz,
            weight,
            isotopes,
            gc,
            ion.doubt,
            in_spectrum=bool((np.abs(spectrum.mz - ion.mz) < 2e-3).any()),
            stated_mz=stated or None,
            assumed=ion.assumed,
        )
        for ion in _within_mass_limit(ions)
    ]

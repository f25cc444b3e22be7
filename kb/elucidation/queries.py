"""What may be known of a query: its peaks, precursor and ion type. Never its name, formula or structure."""

import re
from typing import Any

import numpy as np

from mzlore.kb.chem.adducts import Adduct, adduct_or_none, plain_ion
from mzlore.kb.chem.derivatives import molecular_mass
from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, ELECTRON_DA, M1_PER_DA
from mzlore.kb.elucidation.formulas import Evidence
from mzlore.kb.errors import InputError
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array

COLUMNS = ["id", "precursor_mz", "adduct", "polarity", "ms_level", "instrument_type"]
MAX_MASS_DA, MAX_PEAKS, NOISE_FRACTION = 1500, 40, 0.005
METHYL_DA = 15.023475
ISOTOPE_WINDOW_DA = 0.0022  # halfway to a hydrogen atom's mass
TELLING_FRACTION = 0.03
NOMINAL_DA = 0.5
OWN_PRECURSOR_DA, OWN_PRECURSOR_DOUBT = 0.06, 0.3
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


def _molecular_ions(spectrum: Spectrum) -> list[float]:
    """From the chemical ionisation pattern. Failing that, the heaviest ions are M or M less a methyl."""
    mz, height = spectrum.mz, spectrum.intensity
    leading = [
        at for at in range(len(mz)) if height[at] >= height[(mz > mz[at] - 2.2) & (mz <= mz[at])].max()
    ]
    heaviest = mz[leading[-8:]].tolist()
    if (found := molecular_mass(heaviest)) and found[1] >= 3:
        return [found[0] - ELECTRON_DA]
    return [*heaviest[-2:], *(own + METHYL_DA for own in heaviest[-2:])]


def _without_isotopes(spectrum: Spectrum) -> Array:
    """Which peaks are not the 13C twin of a lighter one, as a wide isolation window lets through."""
    mz, height = spectrum.mz, spectrum.intensity
    twin, lighter = pairs_within(mz - CARBON_13_SHIFT_DA, mz, ISOTOPE_WINDOW_DA)
    keep = np.ones(len(mz), bool)
    keep[twin[height[twin] < height[lighter] * (0.05 + M1_PER_DA * mz[lighter])]] = False
    return keep


def _own_precursor(spectrum: Spectrum, stated: float, window_da: float) -> float | None:
    """The surviving precursor's peak. Files often state the isolated mass, or round it."""
    near = np.flatnonzero(np.abs(spectrum.mz - stated) <= window_da)
    best = near[np.argsort(-spectrum.intensity[near])[:1]]
    clear = best[spectrum.intensity[best] >= TELLING_FRACTION * spectrum.intensity.max(initial=0)]
    return float(spectrum.mz[clear[0]]) if len(clear) else None


def _ion_types(facts: dict[str, Any], spectrum: Spectrum, ion: float) -> list[tuple[Adduct, float]]:
    """The stated adduct, and others that the spectrum suggests, each with its doubt."""
    stated = adduct_or_none(facts["adduct"])
    polarity = stated.polarity if stated else -1 if facts["polarity"] == "negative" else 1
    plain, telling = (
        plain_ion(polarity),
        spectrum.mz[spectrum.intensity >= TELLING_FRACTION * spectrum.intensity.max(initial=0)],
    )
    if stated and stated != plain:
        return [(stated, 0.0)]
    found = [(plain, 0.0)]
    for name, (if_unstated, if_stated, falls_apart) in OTHER_IONS.items():
        adduct, doubt = Adduct.parse(name), if_stated if stated else if_unstated
        shown = (np.abs(telling - plain.mz(adduct.neutral_mass(ion))) <= 0.005 + 2e-5 * ion).any()
        if adduct.polarity == polarity and doubt is not None and (shown or not falls_apart):
            found.append((adduct, doubt))
    return found


def readings(
    facts: dict[str, Any], spectrum: Spectrum, isotopes: Array | None, gc: bool, tolerance: Tolerance
) -> list[Evidence]:
    """A reading for each precursor mass and ion type that an MS/MS spectrum may have, all on the same peaks,
    or one for each possible molecular ion of a GC spectrum.
    """
    precursor, top = facts["precursor_mz"], spectrum.intensity.max(initial=0)
    keep = spectrum.intensity > NOISE_FRACTION * top
    gc = (
        gc
        or bool(re.search(r"\bEI\b|^GC", facts["instrument_type"] or ""))
        or (precursor is None and facts["ms_level"] == 1)
    )
    masses = spectrum.mz if len(spectrum) else np.array([precursor or 0.0])
    if (np.abs(masses * 10 - np.round(masses * 10)) < 1e-3).all():
        raise InputError("its masses are nominal, and accurate mass is needed to find formulas")
    if precursor is None and not (gc and keep.any()):
        raise InputError("it has no precursor; for a GC spectrum, say --gc")
    keep &= _without_isotopes(spectrum)
    if gc:
        ways = [
            (ion, Adduct.parse("[M]+"), 0.0)
            for ion in ([precursor] if precursor else _molecular_ions(spectrum))
        ]
    else:
        if precursor == round(precursor) and tolerance.half_width(precursor) < NOMINAL_DA / 2:
            precursor = _own_precursor(spectrum, precursor, NOMINAL_DA)
            if precursor is None:
                raise InputError(
                    "its precursor is nominal and not among its peaks, and accurate mass is needed"
                )
        own = _own_precursor(spectrum, precursor, OWN_PRECURSOR_DA)
        ions = [(precursor, 0.0)]
        ions += (
            [(own, OWN_PRECURSOR_DOUBT)]
            if own and abs(own - precursor) > tolerance.half_width(own) / 2
            else []
        )
        ways = [
            (ion, adduct, doubt + more)
            for ion, doubt in ions
            for adduct, more in _ion_types(facts, spectrum, ion)
        ]
        keep &= spectrum.mz < precursor * abs(ways[0][1].charge) - 1.6
    allowed = [way for way in ways if 0 < way[1].neutral_mass(way[0]) <= MAX_MASS_DA]
    if not allowed:
        mass = ways[0][1].neutral_mass(ways[0][0])
        raise InputError(f"its mass of {mass:.0f} Da is outside the limit of 0 to {MAX_MASS_DA} Da")
    mz, weight = spectrum.mz[keep], np.sqrt(spectrum.intensity[keep] * spectrum.mz[keep])
    best = np.sort(np.argsort(-weight, kind="stable")[:MAX_PEAKS])
    mz, weight = mz[best], weight[best] / max(weight[best].sum(), 1e-300)
    return [
        Evidence(
            ion,
            adduct,
            mz,
            weight,
            isotopes,
            gc,
            doubt,
            in_spectrum=bool((np.abs(spectrum.mz - ion) < 2e-3).any()),
        )
        for ion, adduct, doubt in allowed
    ]

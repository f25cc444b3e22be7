"""What may be known of a query: its peaks, precursor and ion type. Never its name, formula or structure."""

import re
from typing import Any

import numpy as np

from mzlore.kb.chem.adducts import Adduct, adduct_or_none
from mzlore.kb.chem.derivatives import molecular_mass
from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.elucidation.formulas import Evidence
from mzlore.kb.errors import InputError
from mzlore.kb.spectra import Spectrum
from mzlore.kb.spectra.spectrum import Array

COLUMNS = ["id", "precursor_mz", "adduct", "polarity", "ms_level", "instrument_type"]
MAX_MASS_DA, MAX_PEAKS, NOISE_FRACTION = 1500, 40, 0.005
METHYL_DA = 15.023475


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


def readings(facts: dict[str, Any], spectrum: Spectrum, isotopes: Array | None, gc: bool) -> list[Evidence]:
    """One reading of an MS/MS spectrum, or one for each possible molecular ion of a GC spectrum."""
    precursor, keep = (
        facts["precursor_mz"],
        spectrum.intensity > NOISE_FRACTION * spectrum.intensity.max(initial=0),
    )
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
    adduct = (
        Adduct.parse("[M]+")
        if gc
        else adduct_or_none(facts["adduct"])
        or Adduct.parse("[M-H]-" if facts["polarity"] == "negative" else "[M+H]+")
    )
    found = []
    for ion in [precursor] if precursor else _molecular_ions(spectrum):
        if not 0 < adduct.neutral_mass(ion) <= MAX_MASS_DA:
            raise InputError(
                f"its mass of {adduct.neutral_mass(ion):.0f} Da is outside the limit of 0 to {MAX_MASS_DA} Da"
            )
        rows = np.flatnonzero(keep & (gc or spectrum.mz < ion * abs(adduct.charge) - 1.6))
        weight = np.sqrt(spectrum.intensity[rows] * spectrum.mz[rows])
        best = np.sort(np.argsort(-weight, kind="stable")[:MAX_PEAKS])
        found.append(
            Evidence(
                ion,
                adduct,
                spectrum.mz[rows[best]],
                weight[best] / max(weight[best].sum(), 1e-300),
                isotopes,
                gc,
            )
        )
    return found

"""The kinds of spectrum. A model learned from one kind says nothing of another."""

import re
from dataclasses import replace
from enum import StrEnum

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.formats.columns import integers, spectra_of
from mzlore.kb.spectra.cleaning import is_nominal
from mzlore.kb.spectra.spectrum import Array, Spectra

COLUMNS = ("peak_mz", "peak_intensity", "precursor_mz", "polarity", "adduct", "ms_level", "instrument_type")
_EI = re.compile(r"\bEI\b", re.IGNORECASE)
_SOFT = re.compile(r"ESI|APCI|APPI|MALDI|FAB|\b(CI|FI|FD|LC)\b", re.IGNORECASE)


class Kind(StrEnum):
    MSMS = "accurate MS/MS"
    UNIT = "unit-resolution MS/MS"
    EI = "EI"


def _instrument_is(records: pa.Table, words: re.Pattern[str]) -> Array:
    instruments = records["instrument_type"].to_pylist()
    matching = {text for text in set(instruments) if text and words.search(text)}
    return np.array([text in matching for text in instruments], bool)


def _polarities(records: pa.Table, stated: Array) -> Array:
    """As stated, or else the adduct's; with neither, positive."""
    names = records["adduct"].to_pylist()
    signs = {name: adduct.polarity for name in set(names) if (adduct := adduct_or_none(name))}
    return np.where(stated != 0, stated, [signs.get(name, 1) for name in names]).astype(np.int8)


def spectra_by_kind(records: pa.Table) -> tuple[Spectra, dict[Kind, Array]]:
    """The spectra, and the rows of each kind that occurs. Empty spectra and soft-ionisation MS1 have no kind."""
    spectra, level = spectra_of(records), integers(records, "ms_level")
    has_precursor, has_peaks = spectra.precursor_mz > 0, spectra.base_intensity > 0
    soft = _instrument_is(records, _SOFT)
    ei = (level < 2) & (_instrument_is(records, _EI) | ~(has_precursor | soft))
    msms, nominal = ~ei & (has_precursor | (level > 1)), is_nominal(spectra)
    members = {Kind.MSMS: msms & ~nominal, Kind.UNIT: msms & nominal, Kind.EI: ei}
    rows = {kind: np.flatnonzero(member & has_peaks) for kind, member in members.items()}
    spectra = replace(
        spectra,
        precursor_mz=np.where(has_precursor, spectra.precursor_mz, np.nan),
        polarity=np.where(ei, 1, _polarities(records, spectra.polarity)).astype(np.int8),
    )
    return spectra, {kind: of_kind for kind, of_kind in rows.items() if len(of_kind)}

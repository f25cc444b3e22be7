"""To and from matchms spectra and pandas data frames. Neither package is needed until it is used."""

import importlib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, MzloreError
from mzlore.kb.formats.columns import BOOL, INT, POLARITY_NAMES
from mzlore.kb.formats.harmonise import harmonise
from mzlore.kb.formats.record import Entry, Record, records_of, records_table
from mzlore.kb.spectra import Spectrum

__all__ = ["from_frame", "from_matchms", "to_frame", "to_matchms"]

_MATCHMS_KEYS = {
    "name": "compound_name",
    "rt_s": "retention_time",
    "ri": "retention_index",
    "polarity": "ionmode",
    "accession": "spectrum_id",
    "licence": "license",
    **{key: key for key in ("precursor_mz", "adduct", "charge", "formula", "smiles", "inchi", "inchikey")},
    **{key: key for key in ("ms_level", "collision_energy", "instrument_type", "instrument", "authors")},
}
_NOT_FACTS = ("id", "splash", "source", "peak_mz", "peak_intensity", "peak_comments", "pepmass")


def _optional(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError:
        raise MzloreError(f"this conversion needs {package}: pip install {package}") from None


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _record(number: int, facts: Mapping[str, Any], mz: Any, intensity: Any) -> Record:
    """Read by the same rules as a file's record, except that times are seconds."""
    pairs: list[tuple[str, str]] = []
    for key, value in facts.items():
        if key in _NOT_FACTS or _is_missing(value):
            continue
        if key == "fields":
            pairs += [(pair["key"], pair["value"]) for pair in value]
        elif key == "synonyms" and not isinstance(value, str):
            pairs += [(key, str(synonym)) for synonym in value]
        else:
            whole = isinstance(value, float) and value.is_integer()
            pairs.append((str(key), str(int(value) if whole else value)))
    try:
        peaks = Spectrum(() if _is_missing(mz) else mz, () if _is_missing(intensity) else intensity)
        values = np.column_stack([peaks.mz, peaks.intensity]).ravel().tolist()
        record = harmonise(Entry(number, pairs, values), 1.0)[0]
    except (TypeError, ValueError) as error:
        raise InputError(f"spectrum {number}: {error}") from None
    record.id = number
    return record


def to_matchms(spectra: pa.Table | Iterable[Spectrum]) -> list[Any]:
    """matchms spectra from a table of records, or from bare spectra. `retention_time` is in seconds."""
    matchms = _optional("matchms")
    records = (
        records_of(spectra)
        if isinstance(spectra, pa.Table)
        else (
            Record(
                precursor_mz=spectrum.precursor_mz,
                polarity=POLARITY_NAMES.get(spectrum.polarity),
                peak_mz=spectrum.mz,
                peak_intensity=spectrum.intensity,
            )
            for spectrum in spectra
        )
    )
    converted = []
    for record in records:
        facts: dict[str, str | float | list[str] | None] = {
            key.lower(): value for key, value in record.fields
        }
        facts |= {key: getattr(record, column) for column, key in _MATCHMS_KEYS.items()}
        facts["synonyms"] = record.synonyms or None
        metadata = {key: value for key, value in facts.items() if value is not None}
        converted.append(
            matchms.Spectrum(record.peak_mz, record.peak_intensity, metadata, metadata_harmonization=False)
        )
    return converted


def from_matchms(spectra: Iterable[Any]) -> pa.Table:
    """Records whose `id` is their 1-based place, to search or scan. A None from a matchms filter is skipped."""
    records = []
    for number, spectrum in enumerate(spectra, 1):
        if spectrum is not None:
            facts = dict(spectrum.metadata)
            if _is_missing(facts.get("precursor_mz")) and facts.get("pepmass") is not None:
                facts["precursor_mz"] = np.ravel(facts["pepmass"])[0]
            records.append(_record(number, facts, spectrum.peaks.mz, spectrum.peaks.intensities))
    return records_table(records)


def to_frame(table: pa.Table) -> Any:
    """Any table of the API as a data frame, in which whole numbers stay whole beside missing ones."""
    pandas = _optional("pandas")
    return table.to_pandas(types_mapper={INT: pandas.Int64Dtype(), BOOL: pandas.BooleanDtype()}.get)


def frame_rows(frame: Any) -> list[dict[str, Any]]:
    """A data frame's rows as Python values, with None for every kind of missing value."""
    if frame.columns.has_duplicates:
        raise InputError(f'the frame has two columns "{frame.columns[frame.columns.duplicated()][0]}"')
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [{str(key): value for key, value in row.items()} for row in rows]


def from_frame(frame: Any) -> pa.Table:
    """Records from a frame with a row for each spectrum, and arrays in `peak_mz` and `peak_intensity`."""
    if not {"peak_mz", "peak_intensity"} <= set(frame.columns):
        raise InputError("a frame of spectra needs the columns peak_mz and peak_intensity")
    return records_table(
        [
            _record(at, row, row["peak_mz"], row["peak_intensity"])
            for at, row in enumerate(frame_rows(frame), 1)
        ]
    )

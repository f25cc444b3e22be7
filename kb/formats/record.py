"""A library record: as a file spells it, and as mzlore keeps it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import FLOAT, FLOATS, INT, TEXT, conform, peak_columns
from mzlore.kb.spectra.spectrum import Array, Spectra, offsets_of

_NO_PEAKS = np.empty(0)
CHROMATOGRAPHY = "chromatography"  # the field that says which column or method a record's time is from
NO_SPECTRUM = ("record type", "no spectrum")  # marks a record that is meant to have no peaks


@dataclass(slots=True)
class Entry:
    """One record as read: keys and values as text. With a `problem`, it cannot be used."""

    line: int
    fields: list[tuple[str, str]] = field(default_factory=list)
    values: list[float] = field(default_factory=list)  # m/z and intensity in turn
    comments: dict[int, str] = field(default_factory=dict)  # by position of the peak
    problem: tuple[int, str] | None = None


@dataclass(slots=True)
class Record:
    """A harmonised record. `fields` keeps whatever has no column of its own, in order."""

    id: int = 0
    name: str | None = None
    inchikey: str | None = None
    precursor_mz: float | None = None
    adduct: str | None = None
    rt_s: float | None = None
    ri: float | None = None
    formula: str | None = None
    smiles: str | None = None
    inchi: str | None = None
    polarity: str | None = None
    charge: int | None = None
    ms_level: int | None = None
    collision_energy: str | None = None
    instrument_type: str | None = None
    instrument: str | None = None
    accession: str | None = None
    authors: str | None = None
    licence: str | None = None
    splash: str | None = None
    source: str | None = None
    synonyms: list[str] = field(default_factory=list)
    fields: list[tuple[str, str]] = field(default_factory=list)
    peak_mz: Array = field(default_factory=lambda: _NO_PEAKS)
    peak_intensity: Array = field(default_factory=lambda: _NO_PEAKS)
    peak_comments: list[str] | None = None


_TYPES = {
    **dict.fromkeys(("id", "charge", "ms_level"), INT),
    **dict.fromkeys(("precursor_mz", "rt_s", "ri"), FLOAT),
    **dict.fromkeys(("synonyms", "peak_comments"), pa.list_(TEXT)),
    **dict.fromkeys(("peak_mz", "peak_intensity"), FLOATS),
    "fields": pa.list_(pa.struct([("key", TEXT), ("value", TEXT)])),
}
RECORD_SCHEMA = pa.schema([(column.name, _TYPES.get(column.name, TEXT)) for column in fields(Record)])
SCALAR_COLUMNS = [column.name for column in RECORD_SCHEMA if not pa.types.is_nested(column.type)]


def records_table(records: Sequence[Record]) -> pa.Table:
    """Records as a table, with each SPLASH computed. One that a file declared otherwise is kept."""
    from mzlore.kb.spectra.splash import splashes

    spectra = Spectra.of_peaks(
        np.concatenate([_NO_PEAKS, *(record.peak_mz for record in records)]),
        np.concatenate([_NO_PEAKS, *(record.peak_intensity for record in records)]),
        offsets_of([len(record.peak_mz) for record in records]),
    )
    for record, splash in zip(records, splashes(spectra), strict=True):
        if record.splash and record.splash != splash:
            record.fields.append(("original splash", record.splash))
        record.splash = splash
    scalars_and_lists = {name: [getattr(record, name) for record in records] for name in RECORD_SCHEMA.names}
    columns = {**scalars_and_lists, **peak_columns(spectra)}
    return conform(columns, RECORD_SCHEMA, len(records))


def records_of(table: pa.Table) -> Iterator[Record]:
    for batch in table.select(RECORD_SCHEMA.names).to_batches(2048):
        for row in batch.to_pylist():
            row["fields"] = [(pair["key"], pair["value"]) for pair in row["fields"] or ()]
            row["synonyms"] = row["synonyms"] or []
            for column in ("peak_mz", "peak_intensity"):
                row[column] = np.array(row[column] or (), np.float64)
            yield Record(**row)


def field_texts(records: pa.Table, key: str) -> list[str | None]:
    """Each record's value of a field that has no column, whatever the case of its key."""
    import pyarrow.compute as pc

    texts: list[str | None] = [None] * len(records)
    lists = records["fields"].combine_chunks()
    pairs = lists.flatten()
    wanted = pc.equal(pc.utf8_lower(pairs.field("key")), key.lower())
    rows = pc.list_parent_indices(lists).filter(wanted).to_pylist()
    for row, text in zip(rows, pairs.field("value").filter(wanted).to_pylist(), strict=True):
        texts[row] = texts[row] or text
    return texts

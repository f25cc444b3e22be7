"""Changing, adding and retiring single records."""

import difflib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.structures import describe
from mzlore.kb.errors import InputError, NotFoundError, log
from mzlore.kb.formats.columns import POLARITY_SIGNS, integers
from mzlore.kb.formats.comparison import differing_rows
from mzlore.kb.formats.field_keys import column_of
from mzlore.kb.formats.field_values import PARSERS, plain_value
from mzlore.kb.formats.harmonise import complete
from mzlore.kb.formats.peak_text import parse_peaks
from mzlore.kb.formats.record import SCALAR_COLUMNS, Record, records_of, records_table
from mzlore.kb.formats.table_writer import flat
from mzlore.kb.formats.text import number_or_none, plain_key
from mzlore.kb.storage.versions import Change, Version, Versions

Edits = Mapping[int, Mapping[str, Any]]  # record ID to field to value; None or "" clears
DERIVED = ("id", "npeaks", "splash", "source", "fields")  # `library show` prints these, so sheets have them
NUMBERS = ("precursor_mz", "pepmass", "rt_s", "rt", "rt_min", "ri")


def _parsed(column: str, text: str, record: Record) -> Any:
    if column == "adduct":
        return Adduct.parse(text, POLARITY_SIGNS.get(record.polarity or "", 0)).name
    if column == "formula":
        Formula.parse(text)
    if column == "smiles" and describe(text) is None:
        raise InputError(f'"{text}" is not a SMILES')
    if column in NUMBERS and (number := number_or_none(text)) is not None:
        text = repr(number)
    value, whole = PARSERS[column](text) if column in PARSERS else (text, True)
    if not whole or (value is None and number_or_none(text)):  # files write 0 or N/A for none
        raise InputError(f'"{text}" is not a valid {column}')
    return value


def field_value(record: Record, key: str) -> object:
    """What `set_field` would replace, in a form that can be compared and shown."""
    column = column_of(key)[0] or ""
    column = {"rt": "rt_s", "rt_min": "rt_s", "pepmass": "precursor_mz"}.get(column, column)
    if plain_key(key) == "peaks":
        return list(zip(record.peak_mz.tolist(), record.peak_intensity.tolist(), strict=True))
    if column in SCALAR_COLUMNS or column == "synonyms":
        return flat(getattr(record, column))
    return "; ".join(text for stated, text in record.fields if plain_key(stated) == plain_key(key)) or None


def set_field(record: Record, key: str, value: Any) -> None:
    """Set a column by any of its spellings, the peaks, or else a free field."""
    text = "" if value is None else plain_value(str(value)).replace("\r\n", "\n").replace("\r", "\n").strip()
    column, spelling = column_of(key)
    if plain_key(key) in DERIVED or column == "count":
        raise InputError(f"{key} follows from the rest, and cannot be set")
    if column in ("rt", "rt_min"):
        column = "rt_s"
        text = f"{text} min" if text[-1:].isdigit() else text
    column = "precursor_mz" if column == "pepmass" else column
    if plain_key(key) == "peaks":
        peaks = parse_peaks(text)
        record.peak_mz = peaks.mz
        record.peak_intensity = peaks.intensity
        record.peak_comments = None
    elif column == "synonyms":
        if text != flat(record.synonyms):
            record.synonyms = [name.strip() for name in text.split(";") if name.strip()]
    elif column and column in SCALAR_COLUMNS:
        if text != str(getattr(record, column)):  # a bad value that is merely repeated is no error
            old = getattr(record, column)
            new = _parsed(column, text, record) if text else None
            if not (
                isinstance(old, float) and isinstance(new, float) and math.isclose(old, new, rel_tol=1e-9)
            ):
                setattr(record, column, new)  # a spreadsheet saves 10 digits, and losing the rest is no edit
    else:
        same = [
            at for at, (stated_key, _) in enumerate(record.fields) if plain_key(stated_key) == plain_key(key)
        ]
        replacement = [(record.fields[same[0]][0] if same else spelling, text)] if text else []
        kept = [pair for at, pair in enumerate(record.fields) if at not in same]
        place = same[0] if same else len(kept)
        record.fields = kept[:place] + replacement + kept[place:]


def require_records(versions: Versions, version: Version, ids: Sequence[int]) -> pa.Table:
    table = versions.records(version, ids=np.array([at for at in ids if abs(at) < 2**62], np.int64))
    if missing := sorted(set(ids) - set(integers(table, "id").tolist())):
        raise NotFoundError(
            f"{version} has no record {', '.join(map(str, missing[:10]))}; `library show` lists the IDs"
        )
    return table


def finished(records: Sequence[Record]) -> pa.Table:
    """Changed records as a table, with everything that follows from the change."""
    for record in records:
        record.splash = None
        complete(record)
    return records_table(records)


def _warn_of_misspellings(records: Sequence[Record], keys: set[str]) -> None:
    keys_in_use = {plain_key(key) for record in records for key, _ in record.fields}
    for key in sorted(key for key in keys if not column_of(key)[0] and plain_key(key) not in keys_in_use):
        for column in difflib.get_close_matches(key.casefold(), SCALAR_COLUMNS, 1, 0.75):
            log.warning(f'"{key}" becomes a new field; did you mean {column}?')


def edit_records(versions: Versions, name: str, edits: Edits, message: str | None) -> Change:
    with versions.storage.write():
        before = require_records(versions, versions.head(name), list(edits))
        records = list(records_of(before))
        _warn_of_misspellings(records, {key for changes in edits.values() for key in changes})
        for record in records:
            for key, value in edits[record.id].items():
                try:
                    set_field(record, key, value)
                except InputError as error:
                    raise InputError(f"record {record.id}: {error}; nothing was changed") from None
        after = finished(records)
        after = after.filter(differing_rows(after, before))
        return versions.commit(name, message or f"Edit {len(after)} record{'s' * (len(after) != 1)}", after)

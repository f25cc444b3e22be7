"""The spectra that come beside a table, in an MGF or MSP file."""

import re
from collections.abc import Sequence
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables.records import Remarks
from mzlore.kb.formats.record import Record, records_of
from mzlore.kb.formats.text import plain_key
from mzlore.kb.spectra.spectrum import Array

PRECURSOR_DA = 0.5


def _ids(record: Record) -> list[str]:
    """The row IDs that a record may carry. Progenesis puts its own in the comment, or in the name's brackets."""
    fields = {plain_key(key): value for key, value in record.fields}
    stated = fields.get("featureid") or fields.get("scans")
    bracketed = re.findall(r"\(([^()]+)\)$", record.name or "")
    return [stated] if stated else [fields.get("comment", ""), record.name or "", *bracketed]


def _rows_by_id(ids: Sequence[str | None]) -> dict[str, int]:
    """xcms's FT0012 is SCANS=12 in the MGF, and rows without IDs go by their numbers."""
    if not any(ids):
        return {str(row + 1): row for row in range(len(ids))}
    rows = {text: row for row, text in enumerate(ids) if text}
    return {re.sub(r"^FT0*(?=\d)|\.0$", "", text): row for text, row in rows.items()} | rows


def linked_records(
    paths: Sequence[Path], ids: Sequence[str | None], mz: Array, remarks: Remarks
) -> list[Record | None]:
    """For each row, the fullest MS/MS spectrum that has its ID and its m/z."""
    linked: list[Record | None] = [None] * len(ids)
    if not paths:
        return linked
    from mzlore.kb.formats.spectrum_files import read_spectra

    rows = _rows_by_id(ids)
    for path in paths:
        records = [record for record in records_of(read_spectra(path).records) if record.ms_level != 1]
        fitting = 0
        for record in records:
            row = next((rows[text] for text in _ids(record) if text in rows), None)
            if row is None or abs((record.precursor_mz or mz[row]) - mz[row]) > PRECURSOR_DA:
                continue
            fitting += 1
            if (best := linked[row]) is None or len(record.peak_mz) > len(best.peak_mz):
                linked[row] = record
        if not fitting:
            raise InputError(
                f"{path.name}: no spectrum has the FEATURE_ID and the mass of a row of the table"
            )
        remarks.note(f"{fitting:,} of the {len(records):,} MS/MS spectra in {path.name} belong to a row")
    return linked

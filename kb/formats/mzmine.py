"""mzmine feature tables, full or for GNPS, with the spectra of their MGF."""

import re
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.record import records_of
from mzlore.kb.formats.study_table import SourceTable
from mzlore.kb.formats.tables import Grid, find_sheet, uses_decimal_comma
from mzlore.kb.formats.text import plain_key, stem

_COLUMNS = {
    "id": ("rowid",),
    "mz": ("rowmz",),
    "rt": ("rowretentiontime",),
    "charge": (),
    "name": (
        "preferredannotationcompoundname",
        "spectraldbmatchescompoundname",
        "compounddbidentitycompoundname",
        "rowidentitymainid",
    ),
}
SAMPLE_COLUMN = re.compile(r"datafile:(.+):(height|area)|(.+) peak (height|area)", re.IGNORECASE)


def read_mzmine(name: str, grids: list[Grid]) -> SourceTable:
    sheet = find_sheet(name, grids, _COLUMNS, [("id",), ("mz",), ("rt",)])
    found = [
        (column, match[1] or match[3], (match[2] or match[4]).lower())
        for column in sheet.columns
        if (match := SAMPLE_COLUMN.fullmatch(column))
    ]
    measure = "height" if any(kind == "height" for *_, kind in found) else "area"
    files = {column: file for column, file, kind in found if kind == measure}
    states = {plain_key(column): column for column in sheet.columns}
    table = SourceTable(
        "mzmine",
        "lc",
        [(stem(Path(file)), {}) for file in files.values()],
        decimal_comma=uses_decimal_comma(sheet.grid),
    )
    for row in sheet:
        feature = {
            "source_id": row.text("id"),
            "source_name": row.text("name"),
            "mz": row.number("mz"),
            "charge": int(row.number("charge") or 0) or None,
        }
        table.add(
            row.place,
            feature | {"rt_s": table.position(row.text("rt") or "", row.place, "rt", 60)},
            [row.cells.get(column, "") for column in files],
        )
        own = (
            row.text(states.get(plain_key(f"datafile{file}featurestate"), "")) or ""
            for file in files.values()
        )
        table.filled.append([state.upper() == "ESTIMATED" for state in own])
    return table


def attach_spectra(table: SourceTable, path: Path) -> None:
    """Give rows the MS/MS spectra that carry their ID as `FEATURE_ID` or `SCANS`."""
    from mzlore.kb.formats.spectrum_files import read_spectra

    rows, attached, polarities = {feature.get("source_id"): feature for feature in table.features}, 0, set()
    for record in records_of(read_spectra(path).records):
        fields = {plain_key(key): value for key, value in record.fields}
        row = rows.get(fields.get("featureid") or fields.get("scans"))
        if row is None or record.ms_level == 1 or abs((record.precursor_mz or row["mz"]) - row["mz"]) > 0.5:
            continue
        if len(record.peak_mz) > len(row.get("peak_mz", ())):
            row.update(peak_mz=record.peak_mz, peak_intensity=record.peak_intensity)
        row["polarity"], attached = row.get("polarity") or record.polarity, attached + 1
        polarities.add(record.polarity)
    if not attached:
        raise InputError(f"{path.name}: no spectrum has the FEATURE_ID and the mass of a row of the table")
    for feature in table.features if len(polarities) == 1 else ():
        feature.setdefault("polarity", *polarities)

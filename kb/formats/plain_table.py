"""A plain feature table: `id,mz,rt_min`, then a column for each sample."""

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import POLARITY_NAMES
from mzlore.kb.formats.study_table import SourceTable
from mzlore.kb.formats.table_options import SECONDS_PER_UNIT, TableOptions
from mzlore.kb.formats.tables import Grid, find_sheet, uses_decimal_comma
from mzlore.kb.formats.text import plain_key

COLUMNS = {"id": (), "mz": (), "rt": ("rtmin", "rts"), "name": (), "adduct": ()}


def read_plain(name: str, grids: list[Grid], options: TableOptions) -> SourceTable:
    aliases = COLUMNS | {role: (plain_key(header),) for role, header in options.columns.items()}
    sheet = find_sheet(name, grids, aliases, [("mz",), ("rt",)])
    title = sheet.grid[sheet.header_row][sheet.columns.index("rt")]
    unit = options.rt_unit or {"rtmin": "min", "rts": "s"}.get(plain_key(title))
    if unit is None:
        raise InputError(f'{name}: "{title}" does not say its unit; give --rt-unit min or --rt-unit s')
    samples = [column for column in sheet.columns if column and column not in aliases]
    table = SourceTable("plain table", "lc", [(sample, {}) for sample in samples])
    table.decimal_comma = uses_decimal_comma(sheet.grid)
    for row in sheet:
        adduct = adduct_or_none(row.text("adduct"))
        feature = {
            "source_id": row.text("id"),
            "source_name": row.text("name"),
            "mz": table.position(row.text("mz") or "", row.place, "the m/z"),
            "rt_s": table.position(row.text("rt") or "", row.place, "the time", SECONDS_PER_UNIT[unit]),
            "adduct": adduct.name if adduct else None,
            "charge": adduct.charge if adduct else None,
            "polarity": POLARITY_NAMES[adduct.polarity] if adduct else options.polarity,
        }
        table.add(row.place, feature, [row.cells.get(sample, "") for sample in samples])
    return table

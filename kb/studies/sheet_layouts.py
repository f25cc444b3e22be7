"""The tables that a sample sheet may be: one's own, GNPS metadata, or an instrument's sequence list."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mzlore.kb.formats.grids import read_worksheets
from mzlore.kb.formats.tables import MAX_TITLE_ROWS, name_columns
from mzlore.kb.formats.text import mended_key
from mzlore.kb.formats.workbooks import Worksheet
from mzlore.kb.studies.samples import FACT_ALIASES

NAME_ALIASES = {
    "file": (
        *("filename", "datafile", "datafilename", "outputfile", "rawfile", "rawfilename", "rawdatafile"),
        *("cdffile", "files", "filenames", "filepath", "path", "run"),
    ),
    "sample": ("samplename", "sampleid", "#sampleid", "name", "samples"),
}
_ALIASES = NAME_ALIASES | FACT_ALIASES
_NAME_KEYS = {key for column, keys in NAME_ALIASES.items() for key in (column, *keys)}
# GNPS's prefix, Analyst's mark of its header line, and ISA-Tab's brackets.
_WRAPPED = re.compile(
    r"attribute[_ ](.+)|%\s*header\s*=(.+)|(?:characteristics|factor value)\s*\[(.+)\]", re.IGNORECASE
)
# A sequence list names a method and a vial for each injection, in the order that they are made.
_METHOD_COLUMNS = {
    *("instrumentmethod", "method", "acqmethod", "acquisitionmethod"),  # Xcalibur, MassHunter, Analyst
    *("msfile", "inletfile", "msmethod", "lcmethod"),  # MassLynx, SCIEX OS
    *("methodset", "separationmethod", "methodfile"),  # HyStar, LabSolutions
}
_VIAL_COLUMNS = {"position", "sampleposition", "samplelocation", "vialpos", "vialposition", "vial", "vial#"}


@dataclass(frozen=True, slots=True)
class SheetRow:
    """`place` is `file:line`, for messages. `surplus` tells of cells beyond the header's last."""

    place: str
    cells: dict[str, str]
    surplus: bool


@dataclass(frozen=True, slots=True)
class Table:
    """A worksheet, read on the guess that one row is its header. `naming` are the columns that may name samples."""

    worksheet: Worksheet
    columns: list[str]
    naming: list[str]
    is_sequence: bool
    rows: list[SheetRow]
    headless: list[int]  # the numbers of columns that hold something under no header

    @property
    def known(self) -> int:
        return len(set(self.columns) & set(_ALIASES))


def _unwrapped(header: str) -> str:
    wrapped = _WRAPPED.fullmatch(header)
    return next(filter(None, wrapped.groups())).strip() if wrapped else header


def _columns(header: Sequence[str]) -> list[str]:
    plain = [_unwrapped(cell) for cell in header]
    columns = name_columns(plain, _ALIASES)
    if (
        columns
        and not columns[0]
        and not set(columns) & set(NAME_ALIASES)
        and set(columns) & set(FACT_ALIASES)
    ):
        columns[0] = "sample"  # R and pandas leave the column of row names without a header
    return columns


def _table(name: str, worksheet: Worksheet, at: int) -> Table | None:
    header = worksheet.grid[at]
    columns = _columns(header)
    keys = {column: mended_key(column) for column in columns if column}
    naming = [column for column in NAME_ALIASES if column in keys]
    if not naming:
        return None
    naming += [column for column, key in keys.items() if key in _NAME_KEYS and column not in naming]
    body = [
        (line, cells)
        for line, cells in enumerate(worksheet.grid[at + 1 :], at + 2)
        if any(cells) and cells != header
    ]
    rows = [
        SheetRow(
            f"{name}:{line}",
            {column: cell for column, cell in zip(columns, cells, strict=False) if column},
            not worksheet.title and any(cells[len(columns) :]),
        )
        for line, cells in body
    ]
    filled = {number for _, cells in body for number, cell in enumerate(cells, 1) if cell}
    headless = sorted(filled - {number for number, column in enumerate(columns, 1) if column})
    is_sequence = bool(_METHOD_COLUMNS & set(keys.values()) and _VIAL_COLUMNS & set(keys.values()))
    return Table(worksheet, columns, naming, is_sequence, rows, headless)


def possible_tables(path: Path) -> Iterator[Table]:
    """A table for each row, near the top of any worksheet, that could be the header."""
    for worksheet in read_worksheets(path, as_shown=True):
        tried = set()
        for at, cells in enumerate(worksheet.grid[:MAX_TITLE_ROWS]):
            # A type column that says "Sample" would make a header of every row.
            known = tuple(column if column in _ALIASES else "" for column in _columns(cells))
            if known not in tried and (table := _table(path.name, worksheet, at)):
                tried.add(known)
                yield table

"""From a grid of cells to a table: its header, its rows and its numbers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.grids import Grid as Grid
from mzlore.kb.formats.grids import is_workbook, read_cells
from mzlore.kb.formats.grids import unguarded as unguarded
from mzlore.kb.formats.text import mended_key, number_or_none, plain_key

MAX_TITLE_ROWS = 100
MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "-"})
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _ungrouped(grid: Grid, mark: str) -> Grid:
    """Where `1.234.567` shows that a mark groups digits, and no cell has it as its decimal mark, `1.234` is 1234."""
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:(?![{mark}])[.,]\d+)?")
    decimal = re.compile(rf"[+-]?\d*[{mark}]\d+")
    marked = {cell for row in grid for cell in row if mark in cell}
    plain = {cell: cell.replace(mark, "") for cell in marked if grouped.fullmatch(cell)}
    if any(cell.count(mark) > 1 for cell in plain) and not any(map(decimal.fullmatch, marked - set(plain))):
        return [[plain.get(cell, cell) for cell in row] for row in grid]
    return grid


def read_grids(path: Path) -> list[Grid]:
    """Every sheet's cells as trimmed text, without marks that group digits. `read_cells` keeps those."""
    grids = read_cells(path)
    if not is_workbook(path):
        text = "\n".join(map("\t".join, grids[0]))
        for mark in ".,":
            if re.search(rf"\d[{mark}]\d{{3}}[{mark}]\d{{3}}", text):
                grids = [_ungrouped(grids[0], mark)]
    return grids


@dataclass(frozen=True, slots=True)
class Row:
    """One row's cells by column. `place` is `file:line`, for messages."""

    place: str
    cells: dict[str, str]
    decimal_comma: bool
    decimal_point: bool = True

    def text(self, column: str) -> str | None:
        return self.cells.get(column) or None

    def number(self, column: str) -> float | None:
        text = self.cells.get(column, "")
        if text.casefold() in MISSING:
            return None
        if not self.decimal_comma and _THOUSANDS.fullmatch(text):
            raise InputError(
                f'{self.place}: {column} "{text}" could be a decimal or thousands; write it without the comma'
            )
        if not self.decimal_point and _THOUSANDS.fullmatch(text.replace(".", ",")) and "." in text:
            raise InputError(
                f'{self.place}: {column} "{text}" could be thousands, as the table has decimal commas; '
                "write it without the point"
            )
        if (value := number_or_none(text)) is None:
            raise InputError(f'{self.place}: {column} "{text}" is not a number')
        return value


@dataclass(frozen=True, slots=True)
class Sheet:
    """A grid whose header is found. Known columns have their own names; others keep their text."""

    name: str
    grid: Grid
    header_row: int
    columns: list[str]

    def __iter__(self) -> Iterator[Row]:
        body = self.grid[self.header_row + 1 :]
        decimal_comma = uses_decimal_comma(body)
        decimal_point = not decimal_comma or _uses_decimal_point(body)
        for line, cells in enumerate(body, self.header_row + 2):
            if not any(cells) or cells == self.grid[self.header_row]:
                continue
            if any(cells[len(self.columns) :]):
                raise InputError(
                    f"{self.name}:{line}: more cells than the header has; quote text with a comma"
                )
            named = {column: cell for column, cell in zip(self.columns, cells, strict=False) if column}
            yield Row(f"{self.name}:{line}", named, decimal_comma, decimal_point)


def uses_decimal_comma(body: Grid) -> bool:
    """Whether some cell, such as `0,5` or `12,34`, shows that the table's commas are decimal."""
    return any(
        "," in cell
        and re.fullmatch(r"[+-]?[\d.]*,\d+(?:[eE][+-]?\d+)?", cell)
        and not _THOUSANDS.fullmatch(cell)
        for cells in body[:2000]
        for cell in cells
    )


def _uses_decimal_point(body: Grid) -> bool:
    swapped = str.maketrans(".,", ",.")
    return uses_decimal_comma([[cell.translate(swapped) for cell in cells] for cells in body[:2000]])


def name_columns(header: Sequence[str], aliases: Mapping[str, Sequence[str]]) -> list[str]:
    """Give each known column to the header cell with its earliest alias; make the rest unique."""
    keys = [plain_key(cell) for cell in header]
    names = [""] * len(header)
    for column, others in aliases.items():
        for key in (plain_key(column), *others):
            if key in keys and not names[keys.index(key)]:
                names[keys.index(key)] = column
                break
    if not all(map(str.isascii, header)):  # a stray byte must not cost a column
        mended = ["" if name else mended_key(cell) for cell, name in zip(header, names, strict=True)]
        for column, others in aliases.items():
            for at, key in enumerate(mended):
                if key in (plain_key(column), *others) and column not in names and not names[at]:
                    names[at] = column
    taken = set(names)
    for at, cell in enumerate(header):
        if cell and not names[at]:
            names[at] = cell if cell not in taken else f"{cell} ({at + 1})"
            taken.add(names[at])
    return names


def find_sheet(
    name: str, grids: Sequence[Grid], aliases: Mapping[str, Sequence[str]], required: Sequence[Sequence[str]]
) -> Sheet:
    """The header with the most known columns, of those that have one out of each group in `required`."""
    closest: list[Sequence[str]] = list(required)
    best: tuple[int, Sheet] | None = None
    for grid in grids:
        for at, cells in enumerate(grid[:MAX_TITLE_ROWS]):
            columns = name_columns(cells, aliases)
            missing = [group for group in required if not set(group) & set(columns)]
            closest = min(closest, missing, key=len)
            known = len(set(columns) & set(aliases))
            if not missing and (best is None or known > best[0]):
                best = known, Sheet(name, grid, at, columns)
    if best:
        return best[1]
    wanted = "; ".join(" or ".join(group) for group in closest)
    raise InputError(f"{name}: no header row has these columns: {wanted}")


def read_table(
    path: Path, aliases: Mapping[str, Sequence[str]], required: Sequence[Sequence[str]]
) -> list[Row]:
    """The rows under a file's header. Aliases are given as `plain_key` writes them."""
    rows = list(find_sheet(path.name, read_grids(path), aliases, required))
    if not rows:
        raise InputError(f"{path.name}: has a header and no rows")
    return rows


def shipped_rows(name: str) -> list[dict[str, str]]:
    """The rows of one of the tab-separated tables that ship with mzlore, under its header's names."""
    header, *rows = files("mzlore.libraries").joinpath(name).read_text("utf-8").splitlines()
    return [dict(zip(header.split("\t"), row.split("\t"), strict=False)) for row in rows]

"""The cells of a spreadsheet, as the person who made it saw them."""

import datetime
import io
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mzlore.kb.errors import InputError
from mzlore.kb.formats.text import MAX_PACKING_RATIO, UNCHECKED_BYTES, composed
from mzlore.kb.formats.xlsx_layout import Layout, Place, lay_out

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

Grid = list[list[str]]


@dataclass(frozen=True, slots=True)
class Worksheet:
    """A row's place in `grid` is its number, less one. A text file has one worksheet, with no title."""

    title: str
    grid: Grid
    hidden: bool = False


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    if isinstance(value, bool):
        return str(value).upper()
    return value.isoformat() if isinstance(value, datetime.date) else composed(str(value)).strip()


def _spread_out(values: Sequence[Sequence[object]], layout: Layout) -> dict[int, list[object]]:
    """The rows that hold something, by their places, with each value back in its column."""
    rows = {}
    for at, row in zip(layout.rows, values, strict=False):
        filled = {column: value for column, value in zip(layout.columns, row, strict=False) if _text(value)}
        if filled:
            rows[at] = [filled.get(column, "") for column in range(max(filled) + 1)]
    return rows


def _fill_merged(grid: Grid, ranges: Sequence[tuple[Place, Place]]) -> None:
    """Give a merged cell's text to each cell that it covers. One across the table is a title or a note."""
    width = max(map(len, grid), default=0)
    for (top, left), (bottom, right) in ranges:
        right = min(right, width - 1)
        if top >= len(grid) or left >= len(grid[top]) or not (text := grid[top][left]):
            continue
        alone = sum(map(bool, grid[top])) == 1
        if alone and left == 0 and right > 0:
            continue
        for row in filter(any, grid[top : bottom + 1]):
            row.extend([""] * (right + 1 - len(row)))
            row[left : right + 1] = [cell or text for cell in row[left : right + 1]]


def _grid(sheet: "CalamineSheet", layout: Layout) -> Grid:
    values = sheet.to_python(skip_empty_area=False)
    if layout.rows:
        rows = _spread_out(values, layout)
    else:
        rows = {at: list(row) for at, row in enumerate(values) if row.count("") < len(row)}
    texts = {at: list(map(_text, row)) for at, row in rows.items()}
    for (row, column), number_format in layout.formats.items():
        value = rows[row][column] if column < len(rows.get(row, ())) else None
        if isinstance(value, int | float) and not isinstance(value, bool):
            texts[row][column] = (number_format.shown(value) or texts[row][column]).strip()
    height = max((at + 1 for at, row in texts.items() if any(row)), default=0)
    grid = [texts.get(at) or [] for at in range(height)]
    _fill_merged(grid, sheet.merged_cell_ranges or ())
    return grid


def _require_bounded(name: str, content: bytes) -> None:
    unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
    if unpacked > max(UNCHECKED_BYTES, MAX_PACKING_RATIO * len(content)):
        raise InputError(f"{name}: unpacks to over {MAX_PACKING_RATIO} times its size, the limit")


def read_workbook(name: str, content: bytes, as_shown: bool) -> list[Worksheet]:
    """The worksheets, hidden ones last. Formats that make IDs always apply; with `as_shown`, units do too."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    layouts: dict[str, Layout] = {}
    try:
        if content.startswith(b"PK"):
            _require_bounded(name, content)
            content, layouts = lay_out(name, content, labels_only=not as_shown)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [
            Worksheet(
                sheet.name,
                _grid(book.get_sheet_by_name(sheet.name), layouts.get(sheet.name, Layout())),
                sheet.visible != SheetVisibleEnum.Visible,
            )
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]
    except InputError:
        raise
    # zipfile reports damage in all these ways; lxml's error is a SyntaxError.
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
        SyntaxError,
        ValueError,
    ) as error:
        raise InputError(f"{name}: not a readable spreadsheet ({error})") from None
    if not sheets:
        raise InputError(f"{name}: holds no worksheet")
    return sorted(sheets, key=lambda sheet: sheet.hidden)

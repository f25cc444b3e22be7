"""A file's cells as text, however it was saved: CSV with any delimiter, or a spreadsheet."""

import csv
import io
import re
from collections import Counter
from pathlib import Path

from mzlore.kb.errors import InputError
from mzlore.kb.formats.text import CHUNK_BYTES, MAX_LINE_CHARS, composed, open_bytes, whole_lines
from mzlore.kb.formats.workbooks import Worksheet, read_workbook

_SPREADSHEET_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GUARDED = re.compile(r"'+[=+@-]")

Grid = list[list[str]]


def unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running text as a formula."""
    return cell[1:] if cell[:1] == "'" and _GUARDED.match(cell) else cell


def _delimiter(text: str) -> str:
    """The delimiter that gives the most rows of one width. A comma loses ties: it may be decimal."""
    lines = [line for line in text[:CHUNK_BYTES].split("\n")[:200] if line.strip()]

    def regularity(delimiter: str) -> float:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        rows = max((count for width, count in widths.items() if width > 1), default=0)
        return rows * {"\t": 3 if rows > 1 else 1, ";": 1.01}.get(delimiter, 1)  # a lone tab may be text

    return max("\t;,|", key=regularity)


def _unfenced(text: str) -> str:
    """Without the code fence of a table that was copied from a page. Lines keep their numbers."""
    if not text.startswith("```") or not text.rstrip().endswith("\n```"):
        return text
    return text[text.index("\n") : text.rindex("```")]


def _delimited(path: Path) -> Grid:
    text = _unfenced(composed("".join(whole_lines(path))))
    csv.field_size_limit(MAX_LINE_CHARS)
    grid: Grid = []
    try:
        declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
        delimiter = declared[1] if declared else _delimiter(text)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            cells = [cell.strip() for cell in row]
            grid.append([unguarded(cell) for cell in cells])
            if reader.line_num > len(grid) and row[-1].endswith("\n") and text.count('"') % 2:
                raise InputError(f"{path.name}:{len(grid)}: a quote is opened and never closed")
            grid.extend([] for _ in range(reader.line_num - len(grid)))  # so that a row's place is its line
    except csv.Error as error:
        raise InputError(f"{path.name}:{len(grid) + 1}: not a readable table ({error})") from None
    return grid


def is_workbook(path: Path) -> bool:
    with open_bytes(path) as stream:
        return stream.read(4) in _SPREADSHEET_MARKS


def read_worksheets(path: Path, as_shown: bool = False) -> list[Worksheet]:
    """A file's cells as trimmed text. `as_shown` is for labels: it keeps a format's unit, as in `5%` or `24 h`."""
    if not is_workbook(path):
        return [Worksheet("", _delimited(path))]
    with open_bytes(path) as stream:
        return read_workbook(path.name, b"".join(iter(lambda: stream.read(CHUNK_BYTES), b"")), as_shown)


def read_cells(path: Path) -> list[Grid]:
    """Every worksheet's cells, hidden ones last. A text file is one worksheet."""
    return [sheet.grid for sheet in read_worksheets(path)]

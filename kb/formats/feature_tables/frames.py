"""Find a table in a grid: its layout, its header, and the columns that have a role."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables import programs
from mzlore.kb.formats.feature_tables.options import TableOptions
from mzlore.kb.formats.feature_tables.records import Layout, listed
from mzlore.kb.formats.grids import Grid
from mzlore.kb.formats.tables import MAX_TITLE_ROWS
from mzlore.kb.formats.text import plain_key

MAX_HEADER_CHARS = 300
Line = tuple[int, list[str]]


def header_key(header: str) -> str:
    """A header without case or punctuation, and without a lone foreign letter, which may be a bad byte."""
    key = plain_key(header[:MAX_HEADER_CHARS]).replace("#", "")
    if key.isascii():
        return key
    key = unicodedata.normalize("NFKC", key)
    plain = key.encode("ascii", "ignore").decode()
    return plain if len(plain) == len(key) - 1 else key


@dataclass(frozen=True, slots=True)
class Frame:
    """A grid whose header is found. `roles` gives each role's column."""

    file: str
    layout: Layout
    grid: Grid
    header_row: int
    header: list[str]
    roles: dict[str, int]

    @property
    def above(self) -> Grid:
        return self.grid[: self.header_row]


def position_of(wanted: str, header: Sequence[str]) -> int | None:
    """The column with this header; failing that, with it in another case or punctuation."""
    if wanted in header:
        return header.index(wanted)
    keys = [header_key(cell) for cell in header]
    return keys.index(header_key(wanted)) if header_key(wanted) and header_key(wanted) in keys else None


def find_roles(layout: Layout, header: list[str], keys: list[str], options: TableOptions) -> dict[str, int]:
    """The user's choices, then for each other role the first column with its most preferred header."""
    chosen = {role: position_of(wanted, header) for role, wanted in options.roles.items() if wanted}
    roles = {role: at for role, at in chosen.items() if at is not None}
    taken = {*roles.values(), *(position_of(text, header) for text in (*options.samples, *options.skipped))}
    first = {key: at for at, key in reversed(list(enumerate(keys))) if at not in taken}
    if "rtmax" in first:  # then `rtmin` is where a peak starts, and not its time in minutes
        first.pop("rtmin", None)
    for role, aliases in layout.roles.items():
        present = [key for key in aliases if key in first]
        if layout is programs.PLAIN and role in ("mz", "rt"):  # a later one may be a sample called RT
            present.sort(key=first.__getitem__)
        if present and role not in options.roles:
            roles[role] = first.pop(present[0])
    return roles


def _is_marked(layout: Layout, header: list[str], keys: set[str]) -> bool:
    if layout.marks and not any(keys.issuperset(mark.split()) for mark in layout.marks):
        return False
    return layout.samples != "measures" or any(
        re.fullmatch(pattern, cell, re.IGNORECASE)
        for pattern in layout.measures
        for cell in header
        if len(cell) <= MAX_HEADER_CHARS
    )


def _lacking(layout: Layout, roles: dict[str, int], options: TableOptions) -> list[str]:
    """The needs that no column meets. `--column rt=` says that the table has no times."""
    met = {*roles, *(role for role, wanted in options.roles.items() if not wanted)}
    return [need.split()[0] for need in layout.needs if not met & set(need.split())]


def _top_rows(grid: Grid) -> Iterator[tuple[int, list[str], list[str]]]:
    """The rows that could be a header, with their keys: those that are not mostly numbers."""
    for at, row in enumerate(grid[:MAX_TITLE_ROWS]):
        if (
            sum(map(str.isidentifier, (header_key(cell) for cell in row[:40]))) > 0
            and sum(map(bool, row)) > 1
        ):
            yield at, row, ["" if cell[:1].isdigit() else header_key(cell) for cell in row]


def _with_row_names(frame: Frame) -> Frame:
    """R writes no header over its row names, so that every row is one cell longer than the header."""
    body = [row for row in frame.grid[frame.header_row + 1 : frame.header_row + 200] if any(row)]
    longer = all(len(row) == len(frame.header) + 1 for row in body) and any(row[-1] for row in body)
    if not longer or frame.layout.samples != "columns" or any(map(any, frame.above)):
        return frame
    return replace(frame, header=["", *frame.header], roles={r: at + 1 for r, at in frame.roles.items()})


def find_frame(file: str, grid: Grid, options: TableOptions) -> Frame | None:
    """The table of the first layout that fits. A header that nearly fits one is refused, with the cause."""
    rows = list(_top_rows(grid))
    nearly: tuple[Layout, list[str]] | None = None
    for layout in programs.LAYOUTS:
        for at, header, keys in rows:
            if not _is_marked(layout, header, set(keys)):
                continue
            roles = find_roles(layout, header, keys, options)
            if not (lacking := _lacking(layout, roles, options)):
                return _with_row_names(Frame(file, layout, grid, at, header, roles))
            if nearly is None and (layout.marks or roles.keys() & {"mz", "rt"}):
                nearly = layout, lacking
        if nearly and nearly[0] is not programs.BINBASE:  # its marks are common words, so it may be plain
            break
    if nearly:
        layout, lacking = nearly
        raise InputError(
            f"{file}: read as {layout.name}, but no header row has these columns: {', '.join(lacking)}; "
            f"name one with --column {lacking[0]}=HEADER"
        )
    return None


def require_named_columns(frame: Frame, options: TableOptions) -> None:
    for wanted in (*options.roles.values(), *options.samples, *options.skipped):
        if wanted and position_of(wanted, frame.header) is None:
            raise InputError(f'{frame.file}: no column "{wanted}"; its headers are {listed(frame.header)}')

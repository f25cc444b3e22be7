"""Which rows under a header are features, and which are sub-tables, totals or remarks."""

import re
from collections.abc import Sequence

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables import programs
from mzlore.kb.formats.feature_tables.frames import Frame, Line, header_key, position_of
from mzlore.kb.formats.feature_tables.records import Remarks, counted, listed
from mzlore.kb.formats.text import number_or_none

_OPENMS_KINDS = ("consensus", "map", "run", "protein", "peptide", "unassignedpeptide")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|tic):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[]?(-+|units?|min(ute)?s?|s|sec(ond)?s?|m/z|da|th|ppm|%|counts?|cps|a\.?u\.?|area|height)[)\]]?",
    re.IGNORECASE,
)


def _is_compound_row(frame: Frame, row: list[str]) -> bool:
    """Compound Discoverer indents its sub-tables, so that their cells are under the wrong headers."""
    cells = row + [""] * (len(frame.header) - len(row))
    checked = position_of("Checked", frame.header[:5])
    if checked is not None and cells[checked].casefold() not in ("true", "false", "0", "1", "wahr", "falsch"):
        return False
    placed = (frame.roles[role] for role in ("mz", "mass", "rt") if role in frame.roles)
    return all(number_or_none(cells[at]) is not None for at in placed)


def _without_sub_tables(frame: Frame, lines: list[Line], remarks: Remarks) -> list[Line]:
    kept = []
    inner: tuple[int, int] | None = None  # the first and last columns of the open sub-tables
    for line, row in lines:
        filled = [at for at, cell in enumerate(row) if cell]
        if not row[0] and len(filled) > 1 and all(number_or_none(row[at]) is None for at in filled):
            inner = (
                (min(inner[0], filled[0]), max(inner[1], filled[-1])) if inner else (filled[0], filled[-1])
            )
        elif inner is None or filled[0] < inner[0] or filled[-1] > inner[1] or _is_compound_row(frame, row):
            kept.append((line, row))
            inner = None
    if len(kept) < len(lines):
        remarks.note(f"{counted(len(lines) - len(kept), 'row')} of indented sub-tables are not used")
    return kept


def _is_remark(frame: Frame, row: list[str]) -> bool:
    """A lone cell is a footnote or a heading, unless it is all that is known of a feature."""
    if len(row) - row.count("") > 1:
        return False
    at, text = next((at, cell) for at, cell in enumerate(row) if cell)
    if frame.layout.compounds:
        return at != frame.roles.get("name")
    if at == frame.roles.get("id"):
        return " " in text or len(row) < len(frame.header) or not any(map(str.isdigit, text))
    return at != frame.roles.get("mz") or number_or_none(text) is None


def _consensus_rows(frame: Frame, lines: list[Line], remarks: Remarks) -> list[Line]:
    """OpenMS starts each row with its kind. Only CONSENSUS rows are features."""
    strange = [line for line, row in lines if header_key(row[0]) not in _OPENMS_KINDS and row[0][:1] != "#"]
    if strange:
        remarks.warn(f"{frame.file}:{strange[0]}: left out {counted(len(strange), 'row')} of no known kind")
    return [(line, row) for line, row in lines if header_key(row[0]) == "consensus" and row[0][0] != "#"]


def _without_summaries(frame: Frame, lines: list[Line], remarks: Remarks) -> list[Line]:
    """People add totals and means under a table."""
    while len(lines) > 1 and _SUMMARY.fullmatch(label := next(filter(None, lines[-1][1]))):
        remarks.warn(f'{frame.file}:{lines[-1][0]}: left out the row "{label}", which sums up the others')
        lines = lines[:-1]
    return lines


def is_units_row(row: list[str]) -> bool:
    """Whether a row holds nothing but units, and dashes for columns that have none."""
    return all(not cell or _UNIT.fullmatch(cell) for cell in row)


def feature_rows(frame: Frame, remarks: Remarks) -> list[Line]:
    """The rows under the header that hold data, with their line numbers."""
    body = enumerate(frame.grid[frame.header_row + 1 :], frame.header_row + 2)
    header = frame.grid[frame.header_row]
    lines = [(line, row) for line, row in body if any(row) and row != header]
    if frame.layout is programs.OPENMS and header_key(frame.header[0]) == "consensus":
        lines = _consensus_rows(frame, lines, remarks)
    if frame.layout is programs.COMPOUND_DISCOVERER:
        lines = _without_sub_tables(frame, lines, remarks)
    if notes := {line: "".join(row) for line, row in lines if _is_remark(frame, row)}:
        remarks.warn(
            f"{frame.file}:{min(notes)}: left out {counted(len(notes), 'row')} with one cell only: "
            + listed(list(notes.values()))
        )
        lines = [(line, row) for line, row in lines if line not in notes]
    if not lines:
        raise InputError(f"{frame.file}: has a header and no rows")
    return _without_summaries(frame, lines, remarks)


def cells_by_column(frame: Frame, lines: list[Line], remarks: Remarks) -> list[Sequence[str]]:
    width = max(map(len, (frame.header, *frame.above)))
    for line, row in lines:
        if len(row) > width and any(row[width:]):
            raise InputError(f"{frame.file}:{line}: more cells than the header has; quote text with a comma")
    *others, (line, last) = lines
    if others and len(last) < len(frame.header) <= min(len(row) for _, row in others):
        remarks.warn(f"{frame.file}:{line}: the last row is short of cells; the file may be cut off")
    cells: list[str] = []
    for _, row in lines:
        cells += row if len(row) == width else (row + [""] * width)[:width]
    return [cells[at::width] for at in range(width)]

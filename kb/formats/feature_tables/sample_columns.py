"""Which columns are samples. The layout's structure decides, and never a word within a header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath

import numpy as np

from mzlore.kb.formats.feature_tables import programs
from mzlore.kb.formats.feature_tables.frames import MAX_HEADER_CHARS, Frame, header_key
from mzlore.kb.formats.feature_tables.numbers import holds_numbers, read_numbers
from mzlore.kb.formats.feature_tables.records import Column, Remarks, SampleColumn
from mzlore.kb.formats.grids import Grid

_FILE_LABELS = ("fileid", "chromatogram", "filename", "file")
_NAME_LABELS = ("samplename", "sample", "sampleid", "label")
_FACT_LABELS = {*_FILE_LABELS, *_NAME_LABELS, "class", "group", "filetype", "species", "organ", "treatment"}
_RUN_ENDING = re.compile(
    r"(\.(mzml|mzxml|mzdata|raw|d|cdf|nc|wiff2?|lcd|abf|tdf|baf|featurexml)(\.gz)?( .*)?| \(F\d+\))$",
    re.IGNORECASE,
)
# The header of the column that tells of gap filling, and what it says of a filled gap.
_GAP_STATES = {"datafile{}featurestate": "estimated", "{}peakstatus": "estimated", "gapstatus{}": "full gap"}


@dataclass(frozen=True, slots=True)
class Body:
    """A frame with its cells by column. `header` is as wide as they are."""

    frame: Frame
    header: list[str]
    cells: list[Sequence[str]]

    def column(self, at: int) -> Column:
        return Column(self.header[at], self.cells[at])

    def matching(self, pattern: str) -> set[int]:
        """The first column under each header that fits. A second one is a sample that is named alike."""
        first = {header_key(text): at for at, text in reversed(list(enumerate(self.header)))}
        return {at for key, at in first.items() if key and re.fullmatch(pattern, key)}


def run_name(text: str) -> str:
    """A run's file as a sample's name: no folder, extension or number that the program added."""
    return _RUN_ENDING.sub("", PureWindowsPath(text).name if _RUN_ENDING.search(text) else text) or text


def _label_column(body: Body, rows: Grid) -> tuple[int, bool]:
    """The column in which the rows of facts start, and whether it holds their labels or the first sample."""
    starts = Counter(next(at for at, cell in enumerate(row) if cell) for row in rows)
    start = min(starts, key=lambda at: (-starts[at], at))
    layout = body.frame.layout
    known = {*body.frame.roles.values(), *body.matching(f"{layout.leading}|{layout.described}")}
    labelled = (
        start in known
        or any(header_key(row[start]) in _FACT_LABELS for row in rows)
        or not (any(body.cells[start]) and holds_numbers(body.cells[start]))
    )
    return start, labelled


def _facts_above(body: Body) -> tuple[int, dict[int, dict[str, str]]]:
    """The column of the first sample, and the facts that stand above each column from there on."""
    placed = [at for role, at in body.frame.roles.items() if role in ("mz", "rt", "ri")]
    padded = (row + [""] * (len(body.header) - len(row)) for row in body.frame.above)
    rows = [
        row
        for row in padded
        if (filled := [at for at, cell in enumerate(row) if cell])
        and len(filled) > 1
        and not set(filled[1:]) & set(placed)  # such a row is a title
    ]
    if not rows:
        return 0, {}
    start, labelled = _label_column(body, rows)
    labels = [(row[start] if labelled else "") or f"row {number}" for number, row in enumerate(rows, 1)]
    first = start + labelled
    facts = {
        at: {label: row[at] for label, row in zip(labels, rows, strict=True) if row[at]}
        for at in range(first, len(body.header))
    }
    return first, {at: own for at, own in facts.items() if own}


def _named(body: Body, at: int, facts: dict[str, str], number: int) -> SampleColumn:
    """BinBase names a sample in a row of facts, and other programs in the header."""
    header = body.header[at]
    labels = {header_key(label): label for label in facts}
    wanted = _FILE_LABELS if body.frame.layout is programs.BINBASE else ()
    label = next((labels[key] for key in wanted if key in labels), None)
    if label is None and not header:
        label = next((labels[key] for key in (*_FILE_LABELS, *_NAME_LABELS) if key in labels), None)
    name = facts.pop(label) if label else header or f"sample {number}"
    return SampleColumn(
        name, body.column(at), facts | ({"column": header} if header not in ("", name) else {})
    )


def _class_counts(body: Body) -> set[int]:
    """After `npeaks`, xcms counts each class's samples that have a peak. Together they cannot exceed it."""
    counts = set()
    for start in body.matching("npeaks"):
        left = read_numbers(body.cells[start]).values
        for at in range(start + 1, len(body.cells)):
            values = read_numbers(body.cells[at]).values
            left = left - values
            if not ((values == np.round(values)) & (left >= 0)).all():
                break
            counts.add(at)
    return counts


def _is_row_counter(cells: Sequence[str]) -> bool:
    return (
        len(cells) > 2
        and cells[0] in ("0", "1")
        and all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))
    )


def by_position(body: Body) -> tuple[dict[int, SampleColumn], list[int]]:
    """The columns under facts, and the other columns of numbers that follow the program's own.

    Also returns the columns that stand where samples do, and are not taken for any.
    """
    frame, layout = body.frame, body.frame.layout
    first, facts = _facts_above(body)
    # MS-DIAL ends with each class's mean and deviation, and says so in the lowest row of facts.
    summaries = {at for at, own in facts.items() if [*own.values()][-1].casefold() in ("average", "stdev")}
    leading = body.matching(layout.leading) - facts.keys()
    own = {*frame.roles.values(), *leading, *body.matching(layout.described), *_class_counts(body)}
    if not facts:
        first = max(leading, default=-1) + 1
    samples: dict[int, SampleColumn] = {}
    doubtful = []
    for at in range(first, len(body.header)):
        if at in summaries or (at in own and at not in facts):
            continue
        numeric = holds_numbers(body.cells[at])
        if at in facts and (numeric or at not in own):
            samples[at] = _named(body, at, facts[at], len(samples) + 1)
        elif body.header[at] and numeric and not (at < min(own) and _is_row_counter(body.cells[at])):
            samples[at] = _named(body, at, {}, len(samples) + 1)
        elif at not in own and any(body.cells[at]):
            doubtful.append(at)
    return samples, doubtful


def _map_files(frame: Frame) -> dict[str, str]:
    """OpenMS numbers its runs, and names them in MAP rows."""
    return {row[1]: row[2] for row in frame.grid if len(row) > 2 and row[0].upper() == "MAP" and row[2]}


def by_measure(body: Body, remarks: Remarks) -> dict[int, SampleColumn]:
    """The columns whose headers join a sample to a measure, as `s1.mzML Peak area` does."""
    measures: list[dict[int, str]] = []
    for pattern in body.frame.layout.measures:
        matches = (re.fullmatch(pattern, text[:MAX_HEADER_CHARS], re.IGNORECASE) for text in body.header)
        measures.append({at: match[1] for at, match in enumerate(matches) if match})
    runs = max(measures, key=len)  # the first of those that cover the most samples
    files = _map_files(body.frame) if body.frame.layout is programs.OPENMS else {}
    positions = {header_key(text): at for at, text in enumerate(body.header)}
    samples = {}
    for at, run in runs.items():
        samples[at] = SampleColumn(run_name(files.get(run, run)), body.column(at))
        for key, filled in _GAP_STATES.items():
            if (state := positions.get(key.format(header_key(run)))) is not None:
                samples[at].gap_filled = [cell.casefold() == filled for cell in body.cells[state]]
    remarks.note(f'heights come from columns like "{body.header[min(runs)]}"')
    return samples


def _filled_right(row: list[str], width: int) -> list[str]:
    """A heading holds until the next."""
    cells = (row + [""] * width)[:width]
    for at in range(1, width):
        cells[at] = cells[at] or cells[at - 1]
    return cells


def by_band(body: Body, remarks: Remarks) -> dict[int, SampleColumn]:
    """Progenesis writes a band of columns for each measure, headed by the measure and then by the groups."""
    frame, width = body.frame, len(body.header)
    rows = [_filled_right(row, width) for row in frame.above if any(row)]
    own = {*frame.roles.values(), *body.matching(frame.layout.described)}
    for pattern in frame.layout.measures:
        for number, row in enumerate(rows):
            band = [at for at, cell in enumerate(row) if re.fullmatch(pattern, cell, re.IGNORECASE)]
            groups = rows[number + 1] if number + 1 < len(rows) else [""] * width
            samples = {}
            for at in band:
                if at in own or groups[at].casefold() == "tags" or not body.header[at]:
                    break
                samples[at] = SampleColumn(body.header[at], body.column(at), {"group": groups[at]})
            if samples:
                remarks.note(f'heights come from the columns under "{row[band[0]]}"')
                return samples
    return by_position(body)[0]

"""Which columns are samples. The layout's structure decides, and never a word within a header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import PureWindowsPath

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables import programs
from mzlore.kb.formats.feature_tables.frames import MAX_HEADER_CHARS, Frame, header_key
from mzlore.kb.formats.feature_tables.numbers import holds_numbers, read_numbers
from mzlore.kb.formats.feature_tables.records import Column, Remarks, SampleColumn, listed
from mzlore.kb.formats.grids import Grid
from mzlore.kb.formats.text import number_or_none, plain_key

_FILE_LABELS = ("fileid", "chromatogram", "filename", "file")
_NAME_LABELS = ("samplename", "sample", "sampleid", "label")
_FACT_LABELS = {*_FILE_LABELS, "label", "class", "group", "filetype", "species", "organ", "injectionorder"}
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


def _label_column(body: Body, rows: Grid) -> tuple[int | None, range]:
    """The column that labels the rows of facts, if one does, and the columns that the facts may stand over."""
    filled = [[at for at, cell in enumerate(row) if cell] for row in rows]
    [(start, _)] = Counter(sorted(columns[0] for columns in filled)).most_common(1)
    [(end, _)] = Counter(columns[-1] for columns in filled).most_common(1)
    if not any(header_key(row[start]) in _FACT_LABELS for row in rows):
        if any(header_key(row[end]) in _FACT_LABELS for row in rows):
            return end, range(end)
        layout = body.frame.layout
        known = {*body.frame.roles.values(), *body.matching(f"{layout.leading}|{layout.described}")}
        if start not in known and any(body.cells[start]) and holds_numbers(body.cells[start]):
            return None, range(start, len(body.header))
    return start, range(start + 1, len(body.header))


def _facts_above(body: Body) -> tuple[range, dict[int, dict[str, str]]]:
    """The columns that may be samples, and the facts that stand above each."""
    placed = {at for role, at in body.frame.roles.items() if role in ("mz", "rt", "ri")}
    padded = (row + [""] * (len(body.header) - len(row)) for row in body.frame.above)
    rows = [
        row
        for row in padded
        if len(filled := [at for at, cell in enumerate(row) if cell]) > 1
        and not placed.intersection(filled[1:])  # such a row is a title
    ]
    if not rows:
        return range(0), {}
    label_at, columns = _label_column(body, rows)
    labels = [("" if label_at is None else row[label_at]) or f"row {n}" for n, row in enumerate(rows, 1)]
    facts = {
        at: {label: row[at] for label, row in zip(labels, rows, strict=True) if row[at]} for at in columns
    }
    return columns, {at: own for at, own in facts.items() if own}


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


def _has_number(cells: Sequence[str]) -> bool:
    return any(number_or_none(cell) is not None for cell in cells)


def _under_facts(body: Body, columns: range, facts: dict[int, dict[str, str]], own: set[int]) -> list[int]:
    """A column under facts is a sample whatever its header, and so is an unknown one among them."""
    return [
        at
        for at in columns
        if (at in facts or (at < max(facts) and at not in own and body.header[at]))
        and (holds_numbers(body.cells[at]) or (at not in own and _has_number(body.cells[at])))
    ]


def _after_descriptions(body: Body, columns: range, own: set[int]) -> list[int]:
    """Columns of numbers that are not the program's own. One between two such is a sample under any header."""
    numeric = [at for at in columns if body.header[at] and holds_numbers(body.cells[at])]
    samples = {at for at in numeric if at not in own and not (at == 0 and _is_row_counter(body.cells[at]))}
    placed = {at for role, at in body.frame.roles.items() if role in ("id", "mz", "mass", "rt")}
    between = {
        at for at in numeric if {at - 1, at + 1} <= samples and at not in placed and any(body.cells[at])
    }
    return sorted(samples | between)


def by_position(body: Body) -> tuple[dict[int, SampleColumn], list[int]]:
    """The columns under facts, or else the columns of numbers that follow the program's own.

    Also returns the columns that stand where samples do, and are not taken for any.
    """
    layout = body.frame.layout
    columns, facts = _facts_above(body)
    leading = body.matching(layout.leading)
    own = {*body.frame.roles.values(), *leading, *body.matching(layout.described), *_class_counts(body)}
    if facts:
        # MS-DIAL ends with each class's mean and deviation, and says so in the lowest row of facts.
        summaries = {at for at in facts if [*facts[at].values()][-1].casefold() in ("average", "stdev")}
        found = [at for at in _under_facts(body, columns, facts, own) if at not in summaries]
        own |= summaries
    else:
        columns = range(max(leading, default=-1) + 1, len(body.header))
        found = _after_descriptions(body, columns, own)
        if not found and layout is not programs.XCMS:  # the samples may all come first
            found = _after_descriptions(body, range(min(own, default=0)), own)
    samples = {at: _named(body, at, facts.get(at, {}), number) for number, at in enumerate(found, 1)}
    return samples, [at for at in columns if at not in own and at not in samples and any(body.cells[at])]


def _map_files(frame: Frame) -> dict[float | None, str]:
    """OpenMS numbers its runs, and names them in MAP rows."""
    return {
        number_or_none(row[1]): row[2]
        for row in frame.grid
        if len(row) > 2 and row[0].upper() == "MAP" and row[2]
    }


def by_measure(body: Body, remarks: Remarks) -> dict[int, SampleColumn]:
    """The columns whose headers join a sample to a measure, as `s1.mzML Peak area` does."""
    measures: list[dict[int, str]] = []
    for pattern in body.frame.layout.measures:
        matches = (re.fullmatch(pattern, text[:MAX_HEADER_CHARS], re.IGNORECASE) for text in body.header)
        measures.append({at: match[1] for at, match in enumerate(matches) if match})
    runs = max(measures, key=len)  # the first of those that cover the most samples
    if body.frame.layout is programs.OPENMS:
        files = _map_files(body.frame)
        if unnamed := [run for run in runs.values() if float(run) not in files]:
            remarks.warn(f"{body.frame.file}: no MAP row names the runs {listed(unnamed)}")
        runs = {at: files.get(float(run), f"map {run}") for at, run in runs.items()}
    positions = {plain_key(text): at for at, text in enumerate(body.header)}
    samples = {}
    for at, run in runs.items():
        samples[at] = SampleColumn(run_name(run), body.column(at))
        for key, filled in _GAP_STATES.items():
            if (state := positions.get(key.format(plain_key(run)))) is not None:
                samples[at].gap_filled = [cell.casefold() == filled for cell in body.cells[state]]
    remarks.note(f'heights come from columns like "{body.header[min(runs)]}"')
    return samples


def _filled_right(row: list[str], width: int) -> list[str]:
    """A heading holds until the next."""
    cells = (row + [""] * width)[:width]
    for at in range(1, width):
        cells[at] = cells[at] or cells[at - 1]
    return cells


def _bands(body: Body) -> dict[str, dict[int, SampleColumn]]:
    """The samples under each measure's heading, the preferred measure first."""
    frame, width = body.frame, len(body.header)
    rows = [_filled_right(row, width) for row in frame.above if any(row)]
    own = {*frame.roles.values(), *body.matching(frame.layout.described)}
    bands: dict[str, dict[int, SampleColumn]] = {}
    for pattern in frame.layout.measures:
        for row, groups in pairwise([*rows, [""] * width]):
            for at in (at for at, cell in enumerate(row) if re.fullmatch(pattern, cell, re.IGNORECASE)):
                if at in own or groups[at].casefold() == "tags" or not body.header[at]:
                    break
                sample = SampleColumn(body.header[at], body.column(at), {"group": groups[at]})
                bands.setdefault(row[at], {})[at] = sample
    return bands


def by_band(body: Body, remarks: Remarks) -> dict[int, SampleColumn]:
    """Progenesis writes a band of columns for each measure, headed by the measure and then by the groups."""
    if not (bands := _bands(body)):
        return by_position(body)[0]
    heading, samples = next(iter(bands.items()))
    # The next band ends the first exactly, while the last may run on into tags.
    names = [sample.name for sample in min(bands.values(), key=min).values()]
    samples = dict(list(samples.items())[: len(names)])
    if any([sample.name for sample in band.values()][: len(names)] != names for band in bands.values()):
        raise InputError(
            f"{body.frame.file}: the columns under {listed(list(bands))} are not of the same samples"
        )
    remarks.note(f'heights come from the columns under "{heading}"')
    return samples

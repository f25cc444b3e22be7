"""From a frame to its columns: which has which role, which are samples, and which are not used."""

from dataclasses import replace

from mzlore.kb.formats.feature_tables import programs
from mzlore.kb.formats.feature_tables.frames import (
    Frame,
    Line,
    header_key,
    position_of,
    require_named_columns,
)
from mzlore.kb.formats.feature_tables.numbers import holds_numbers, is_blank
from mzlore.kb.formats.feature_tables.options import TableOptions
from mzlore.kb.formats.feature_tables.records import Columns, Layout, Remarks, SampleColumn, counted, listed
from mzlore.kb.formats.feature_tables.rows import cells_by_column, feature_rows, is_units_row
from mzlore.kb.formats.feature_tables.sample_columns import Body, by_band, by_measure, by_position
from mzlore.kb.formats.feature_tables.times import stated_unit

_GROUP_LABELS = ("label", "class", "group", "factors", "condition")
_BINBASE_SIGNS = {"binbasename", "bbid", "binbaseid", "binid", "dbid", "quantmz", "retindex", "massspec"}


def _group_row(frame: Frame, lines: list[Line]) -> list[str]:
    """The row of groups that MetaboAnalyst's tables have right under the header, if there is one."""
    row = lines[0][1]
    placed = (row[at] for role, at in frame.roles.items() if role in ("mz", "rt") and 0 < at < len(row))
    return (
        row if len(lines) > 1 and header_key(row[0]) in _GROUP_LABELS and all(map(is_blank, placed)) else []
    )


def _with_time_unit(frame: Frame, units: list[str]) -> Frame:
    """The frame with the unit that stands under the times' header joined to it."""
    at = frame.roles.get("rt", len(units))
    if at >= len(units) or stated_unit(frame.header[at]) or not stated_unit(f" {units[at]}"):
        return frame
    return replace(
        frame, header=[*frame.header[:at], f"{frame.header[at]} {units[at]}", *frame.header[at + 1 :]]
    )


def _samples(
    body: Body, options: TableOptions, remarks: Remarks
) -> tuple[dict[int, SampleColumn], list[int]]:
    """The samples by column, and the columns that might be expected among them."""
    doubtful: list[int] = []
    if body.frame.layout.samples == "measures":
        samples = by_measure(body, remarks)
    elif body.frame.layout.samples == "bands":
        samples = by_band(body, remarks)
    else:
        samples, doubtful = by_position(body)
    for at in (position_of(header, body.header) for header in options.samples):
        if at is not None:
            samples.setdefault(at, SampleColumn(body.header[at], body.column(at)))
    others = {position_of(header, body.header) for header in (*options.skipped, *options.roles.values())}
    samples = {at: samples[at] for at in sorted(samples) if at not in others}
    return samples, [at for at in doubtful if at not in others and at not in samples]


def _refined(body: Body, roles: dict[str, int]) -> Layout:
    """What only the columns found can tell: whose IDs these are, and whether a plain table is GC."""
    layout = body.frame.layout
    if layout is programs.BINBASE and not _BINBASE_SIGNS & set(map(header_key, body.header)):
        return replace(layout, binbase_ids=False)
    if layout is programs.PLAIN and "ri" in roles and any(body.cells[roles["ri"]]):
        return replace(layout, method="gc")
    return layout


def _names_rows(body: Body) -> bool:
    """Whether the first column holds IDs, under no header or under one of the user's own."""
    cells = body.cells[0]
    if body.frame.layout not in (programs.PLAIN, programs.XCMS) or len(set(cells) - {""}) < len(cells):
        return False
    return not body.header[0] or not holds_numbers(cells)


def find_columns(frame: Frame, options: TableOptions, remarks: Remarks) -> Columns:
    require_named_columns(frame, options)
    lines = feature_rows(frame, remarks)
    if len(lines) > 1 and is_units_row(lines[0][1]):
        remarks.note(f"line {lines[0][0]} holds units")
        frame, lines = _with_time_unit(frame, lines[0][1]), lines[1:]
    if groups := _group_row(frame, lines):
        lines = lines[1:]
    cells = cells_by_column(frame, lines, remarks)
    body = Body(frame, frame.header + [""] * (len(cells) - len(frame.header)), cells)
    samples, doubtful = _samples(body, options, remarks)
    for at, sample in samples.items():
        if at < len(groups):
            sample.facts["group"] = groups[at]
    roles = {role: at for role, at in frame.roles.items() if at not in samples}
    if "id" not in (*roles, *options.roles) and 0 not in (*roles.values(), *samples) and _names_rows(body):
        roles["id"] = 0
    used = {*roles.values(), *samples}
    names = [text or f"column {at + 1}" for at, text in enumerate(body.header)]
    if unexpected := [names[at] for at in doubtful if at not in used]:
        remarks.warn(
            f"{frame.file}: left out {counted(len(unexpected), 'column')} not known to be a sample's heights: "
            f"{listed(unexpected)}; --column ROLE=HEADER says what one holds"
        )
    return Columns(
        frame.file,
        _refined(body, roles),
        [line for line, _ in lines],
        {role: body.column(at) for role, at in sorted(roles.items(), key=lambda item: item[1])},
        list(samples.values()),
        [names[at] for at in range(len(cells)) if at not in used and (body.header[at] or any(cells[at]))],
    )

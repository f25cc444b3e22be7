"""Which row of a sample sheet describes which sample. The samples at hand decide how the sheet is read."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.arguments import FilePath
from mzlore.kb.formats.tables import name_columns
from mzlore.kb.formats.text import number_or_none
from mzlore.kb.studies.sample_types import type_of_group
from mzlore.kb.studies.samples import (
    FACT_ALIASES,
    ORIGINAL_TYPE,
    Cells,
    Sample,
    is_blank_cell,
    sample_key,
    samples_from,
    some_of,
)
from mzlore.kb.studies.sheet_layouts import SheetRow, Table, possible_tables

_HYSTAR_NAME = re.compile(r"(.+)_[^_]+_\d+_(\d+)")  # sample ID, vial, injection and run number
_TABLE_ALIASES = FACT_ALIASES | {
    "group": (*FACT_ALIASES["group"], "phenotype", "timepoint", "mxclassid", "mxclass", "classid")
}


@dataclass(frozen=True, slots=True)
class Wanted:
    """A sample to look for. A sheet may know it by its name or by its file."""

    name: str
    file: str = ""


@dataclass(frozen=True, slots=True)
class _Reading:
    """A table with its rows named by one column. `rows` has the row numbers that fit each sample best."""

    table: Table
    column: str
    rows: dict[int, list[int]]
    unpadded: bool

    def merit(self) -> tuple[bool, int, bool, int, int]:
        table = self.table
        visible = bool(self.rows) and not table.worksheet.hidden
        distinct = len({rows[0] for rows in self.rows.values()})
        return visible, distinct, not self.unpadded, table.known, sum(map(bool, table.columns))

    def name_of(self, row: SheetRow) -> str:
        return _name_of(row, self.column)


def _name_of(row: SheetRow, column: str) -> str:
    return row.cells.get(column) or (row.cells.get("sample", "") if column == "file" else "")


def _unpadded_key(text: str) -> str:
    key = sample_key(text)
    return key.lstrip("0") or "0" if key.isdecimal() else key


def _closeness(written: str, known: str) -> tuple[int, bool, bool]:
    """For two texts with one key: the folders that they share, and whether their names agree to the letter."""
    ours, theirs = PureWindowsPath(written), PureWindowsPath(known)
    folders = 0
    for one, other in zip(ours.parts[-2::-1], theirs.parts[-2::-1], strict=False):
        if one.casefold() != other.casefold():
            break
        folders += 1
    return folders, ours.name == theirs.name, ours.name.partition(".")[0] == theirs.name.partition(".")[0]


def _spellings(row: SheetRow, column: str, is_sequence: bool) -> Iterator[str]:
    name = _name_of(row, column)
    folder = row.cells.get("Path") or row.cells.get("path")
    if name:
        yield f"{folder}/{name}" if folder else name
    if name and is_sequence and column == "file" and (sample := row.cells.get("sample")):
        yield f"{sample_key(name)}-{sample}"  # msconvert's name for one sample of a wiff file


def _best_rows(
    table: Table, column: str, wanted: Sequence[Wanted], key: Callable[[str], str]
) -> dict[int, list[int]]:
    """A row goes to the samples that it fits best, and a sample takes the best of its rows."""
    by_key = defaultdict(list)
    for at, sample in enumerate(wanted):
        for text, preferred in ((sample.name, column != "file"), (sample.file, column == "file")):
            if text:
                by_key[key(text)].append((at, text, preferred))
    offers = defaultdict(list)
    for number, row in enumerate(table.rows):
        fits = [
            ((preferred, *_closeness(written, text)), at)
            for written in _spellings(row, column, table.is_sequence)
            for at, text, preferred in by_key.get(key(written), ())
        ]
        best = max((fit for fit, _ in fits), default=None)
        for fit, at in set(fits):
            if fit == best:
                offers[at].append((fit[:2], number))
    return {at: [number for fit, number in own if fit == max(own)[0]] for at, own in offers.items()}


def _hystar_rows(table: Table, column: str, wanted: Sequence[Wanted]) -> dict[int, list[int]]:
    """HyStar lists sample IDs, and numbers their files as it goes. Repeats of one ID pair up in that order."""
    injections, listed = defaultdict(list), defaultdict(list)
    for at, sample in enumerate(wanted):
        if named := _HYSTAR_NAME.fullmatch(sample_key(sample.file or sample.name)):
            injections[named[1]].append((int(named[2]), at))
    for number, row in enumerate(table.rows):
        listed[_name_of(row, column).casefold()].append(number)
    return {
        at: [listed[name][turn]] if len(listed[name]) == len(runs) else listed[name]
        for name, runs in injections.items()
        for turn, (_, at) in enumerate(sorted(runs))
        if listed[name]
    }


def _readings(path: Path, wanted: Sequence[Wanted]) -> list[_Reading]:
    """Every way to read the file, the best first."""
    readings = []
    for table in possible_tables(path):
        for column in table.naming:
            rows = _best_rows(table, column, wanted, sample_key)
            if table.is_sequence:
                rows = _hystar_rows(table, column, wanted) | rows
            readings.append(_Reading(table, column, rows, unpadded=False))
            if len(rows) < len(wanted):
                readings.append(
                    _Reading(table, column, _best_rows(table, column, wanted, _unpadded_key), True)
                )
    if not readings:
        raise InputError(f"{path.name}: no header row has these columns: file or sample")
    return sorted(readings, key=_Reading.merit, reverse=True)


def _facts(reading: _Reading, number: int) -> dict[str, str]:
    row = reading.table.rows[number]
    naming = reading.column if row.cells.get(reading.column) else "sample"
    cells = {column: text for column, text in row.cells.items() if column not in (naming, reading.column)}
    if not is_blank_cell(order := cells.get("order", "")) and number_or_none(order) is None:
        raise InputError(f'{row.place}: order "{order}" is not a number')
    return cells


def _facts_of_sample(reading: _Reading, numbers: list[int]) -> dict[str, str]:
    """A sample may be listed again only with the same facts. In a sequence its vial and method may differ."""
    table, first = reading.table, _facts(reading, numbers[0])
    for number in numbers[1:]:
        row, again = table.rows[number], _facts(reading, number)
        compared = FACT_ALIASES if table.is_sequence else first.keys() | again.keys()
        if any(first.get(column, "") != again.get(column, "") for column in compared):
            raise InputError(f'{row.place}: "{reading.name_of(row)}" is listed twice, with different facts')
    if table.is_sequence and "order" not in table.columns:
        if len(numbers) == 1:
            return first | {"order": str(numbers[0] + 1)}
        row = table.rows[numbers[1]]
        log.warning(f'{row.place}: "{reading.name_of(row)}" is listed twice, so its order is not known')
    return first


def _check_rows(name: str, reading: _Reading) -> None:
    """Refuse rows that may have slipped, and tell of whatever is not used."""
    table = reading.table
    for row in table.rows:
        if row.surplus:
            raise InputError(f"{row.place}: more cells than the header has; quote text with a comma")
        if not reading.name_of(row):
            log.warning(f"{row.place}: this row names no file or sample, so it is left out")
    if table.headless:
        log.warning(f"{name}: column {some_of(map(str, table.headless))} has no header, so it is left out")
    if reading.unpadded:
        log.warning(f"{name}: its numbers name the samples only if leading zeros are ignored, so they are")
    used = {number for numbers in reading.rows.values() for number in numbers}
    spare = [reading.name_of(row) for number, row in enumerate(table.rows) if number not in used]
    if any(spare):
        log.warning(f"{name}: these rows name none of the samples at hand: {some_of(filter(None, spare))}")


def read_sample_sheet(path: Path, wanted: Sequence[Wanted], what: str = "samples") -> list[Cells | None]:
    """Each sample's cells, or None if no row names it. Worksheets may share the samples out between them."""
    readings = _readings(path, wanted)
    if not readings[0].rows:
        listed = [name for reading in readings for name in map(reading.name_of, reading.table.rows) if name]
        if not listed:
            raise InputError(f"{path.name}: has a header and no rows")
        raise InputError(
            f'{path.name}: names none of the {what}; it has "{listed[0]}" where they are like "{wanted[0].name}"'
        )
    described: dict[int, Cells] = {}
    seen = set()
    for reading in readings:
        sheet = reading.table.worksheet
        if sheet.title in seen or not reading.rows:
            continue
        seen.add(sheet.title)
        if described and (sheet.hidden or reading.rows.keys() & described.keys()):
            log.warning(
                f'{path.name}: the worksheet "{sheet.title}" names {what} too, but is not read; '
                f'"{readings[0].table.worksheet.title}" is'
            )
            continue
        _check_rows(path.name, reading)
        described |= {at: _facts_of_sample(reading, numbers) for at, numbers in reading.rows.items()}
    return [described.get(at) for at in range(len(wanted))]


def report_unlisted(wanted: Sequence[Wanted], rows: Sequence[Cells | None]) -> None:
    if unlisted := [sample.name for sample, row in zip(wanted, rows, strict=True) if row is None]:
        log.warning(f"not in the sample sheet: {some_of(unlisted)}")


def _under_known_names(cells: Cells) -> dict[str, str]:
    return dict(zip(name_columns(list(cells), _TABLE_ALIASES), cells.values(), strict=True))


def describe_samples(found: Sequence[tuple[str, Cells]], sheet: FilePath | None) -> list[Sample]:
    """An imported table's samples, with the table's own facts overruled by a sheet's."""
    facts = [_under_known_names(cells) for _, cells in found]
    if all(cells.get("type") == "Sample" for cells in facts):  # MS-DIAL's default, which nobody changed
        for cells in facts:
            if type_of_group(cells.get("group")):
                cells[ORIGINAL_TYPE] = cells.pop("type")
    if sheet:
        wanted = [Wanted(name) for name, _ in found]
        rows = read_sample_sheet(Path(sheet), wanted)
        report_unlisted(wanted, rows)
        for cells, row in zip(facts, rows, strict=True):
            cells |= {column: text for column, text in _under_known_names(row or {}).items() if text}
    return samples_from([(name, cells) for (name, _), cells in zip(found, facts, strict=True)])

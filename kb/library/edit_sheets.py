"""Applying a sheet of edits, so that an old sheet never undoes newer edits.

A row that names the version it shows is merged three ways: only cells that differ from that version
are edits. In a row that names none, a cell that would bring back a replaced value is a conflict.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mzlore.kb.errors import InputError, NotFoundError, log
from mzlore.kb.formats.field_keys import column_of
from mzlore.kb.formats.record import Record, records_of
from mzlore.kb.formats.tables import MISSING, Row, read_table
from mzlore.kb.formats.text import number_or_none, plain_key
from mzlore.kb.library.collection import VERSION_COLUMN
from mzlore.kb.library.editing import DERIVED, NUMBERS, edit_records, field_value, require_records, set_field
from mzlore.kb.storage.versions import Change, Version, Versions

CLEAR = "(clear)"
CONFLICTS_SHOWN = 50


@dataclass(frozen=True, slots=True)
class SheetRow:
    """`shows` is the version that the row was written from. A cell that is None clears its field."""

    place: str
    id: int
    shows: str | None
    cells: Mapping[str, str | None]


@dataclass(frozen=True, slots=True)
class _Edit:
    """One cell to set. `conflict` says what stands against it."""

    row: SheetRow
    key: str
    conflict: str | None = None


def _cells(row: Row) -> dict[str, str | None]:
    cells: dict[str, str | None] = {}
    for key, text in row.cells.items():
        numeric = column_of(key)[0] in NUMBERS
        if (
            not text
            or key == VERSION_COLUMN
            or plain_key(key) in DERIVED
            or (numeric and text.casefold() in MISSING)
        ):
            continue
        if numeric and number_or_none(text) is not None:
            cells[key] = repr(row.number(key))  # the table as a whole decides what a comma means
        else:
            cells[key] = None if text.casefold() == CLEAR else text
    return cells


def read_edit_sheet(path: Path) -> list[SheetRow]:
    """A column `id`, and one for each field. An empty cell changes nothing, and `(clear)` clears."""
    rows: dict[int, SheetRow] = {}
    for row in read_table(path, {"id": ("record", "recordid"), VERSION_COLUMN: ()}, [("id",)]):
        number = row.number("id")
        if number is None or not number.is_integer() or abs(number) > 2**53:
            raise InputError(
                f'{row.place}: every row needs a record ID, and this has "{row.text("id") or ""}"'
            )
        if int(number) in rows:
            raise InputError(f"{row.place}: record {int(number)} is listed twice")
        rows[int(number)] = SheetRow(row.place, int(number), row.text(VERSION_COLUMN), _cells(row))
    return list(rows.values())


def _changes(row: SheetRow, key: str, record: Record) -> bool:
    """Whether the cell says something other than the record does, however it is spelled."""
    value = field_value(record, key)
    if value is not None and row.cells[key] == str(value):
        return False
    edited = replace(record)
    try:
        set_field(edited, key, row.cells[key])
    except InputError as error:
        raise InputError(f"{row.place}: record {row.id}: {error}; nothing was changed") from None
    return field_value(edited, key) != value


def _quoted(value: object) -> str:
    return "nothing" if value is None else f'"{str(value)[:80]}"'


def _shown_version(versions: Versions, head: Version, row: SheetRow) -> Version:
    name, _, number = (row.shows or "").partition("@")
    advice = f"write a new sheet, or delete its column {VERSION_COLUMN} to apply it as it is"
    if name != head.name or not number:
        raise InputError(
            f"{row.place}: the row shows {row.shows}, which is no version of {head.name}; {advice}"
        )
    try:
        return versions.resolve(f"{name}@{number}")
    except NotFoundError as error:
        raise InputError(f"{row.place}: {error}; {advice}") from None


def _edits_since(versions: Versions, head: Version, rows: Sequence[SheetRow]) -> list[_Edit]:
    """The cells that were changed in rows that all show one version."""
    base = _shown_version(versions, head, rows[0])
    shown = {r.id: r for r in records_of(require_records(versions, base, [row.id for row in rows]))}
    changed = [(row, key) for row in rows for key in row.cells if _changes(row, key, shown[row.id])]
    ids = np.array([row.id for row, _ in changed], np.int64)
    current = {record.id: record for record in records_of(versions.records(head, ids=ids))}
    edits = []
    for row, key in changed:
        if row.id not in current:
            log.warning(
                f"{row.place}: conflict: record {row.id} was retired after {base}; its {key} is not set"
            )
        elif _changes(row, key, current[row.id]):
            was = field_value(shown[row.id], key)
            now = field_value(current[row.id], key)
            conflict = f"it was {_quoted(was)} in {base}, and has since become {_quoted(now)}"
            edits.append(_Edit(row, key, None if was == now else conflict))
    return edits


def _undated_edits(versions: Versions, head: Version, rows: Sequence[SheetRow]) -> list[_Edit]:
    """The cells that differ from the library, in rows that do not say how old they are."""
    current = {r.id: r for r in records_of(require_records(versions, head, [row.id for row in rows]))}
    changed = [(row, key) for row in rows for key in row.cells if _changes(row, key, current[row.id])]
    earlier = defaultdict(list)
    for record in records_of(versions.history(head, np.array([row.id for row, _ in changed], np.int64))):
        earlier[record.id].append(record)
    edits = []
    for row, key in changed:
        undoes = row.cells[key] is not None and not all(_changes(row, key, old) for old in earlier[row.id])
        conflict = (
            f"that is an earlier value, which {_quoted(field_value(current[row.id], key))} has replaced"
        )
        edits.append(_Edit(row, key, conflict if undoes else None))
    return edits


def _report(conflicts: Sequence[_Edit], overruled: bool) -> None:
    for edit in conflicts[:CONFLICTS_SHOWN]:
        log.warning(
            f"{edit.row.place}: conflict in the {edit.key} of record {edit.row.id}: "
            f"the sheet has {_quoted(edit.row.cells[edit.key])}, but {edit.conflict}"
        )
    if conflicts:
        outcome = (
            "the sheet's values were taken"
            if overruled
            else "the library's values stay; --prefer theirs takes the sheet's"
        )
        log.warning(f"{len(conflicts):,} conflict{'s' * (len(conflicts) != 1)}: {outcome}")


def apply_sheet(versions: Versions, name: str, path: Path, prefer: str, message: str | None) -> Change:
    if prefer not in ("ours", "theirs"):
        raise InputError(f'prefer must be ours or theirs, not "{prefer}"')
    by_version = defaultdict(list)
    for row in read_edit_sheet(path):
        by_version[row.shows].append(row)
    with versions.storage.write():
        head = versions.head(name)
        edits = []
        for shows, rows in by_version.items():
            edits += _edits_since(versions, head, rows) if shows else _undated_edits(versions, head, rows)
        accepted: dict[int, dict[str, str | None]] = defaultdict(dict)
        for edit in edits:
            if prefer == "theirs" or not edit.conflict:
                accepted[edit.row.id][edit.key] = edit.row.cells[edit.key]
        change = edit_records(versions, name, accepted, message)
    _report([edit for edit in edits if edit.conflict], overruled=prefer == "theirs")
    return change

"""The cells of the catalogue that a decision changed, found by comparing its bins before and after.

Only what was measured or decided is compared. Names, ion votes and background follow from that, and are worked out anew.
"""

import base64
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, TypeAlias

from sqlalchemy import ColumnElement, Connection, Table, select, update

from mzlore.kb.bins.derivatives import BY_NAME
from mzlore.kb.naming.claims import claim_rows
from mzlore.kb.storage.models import assignments, bins, claims, methods, separations

Cells: TypeAlias = Mapping[str, int | float | str | None]


class Part(StrEnum):
    STANDING = "standing"  # what a bin is merged into, and its marks
    PLACE = "place"
    LINK = "link"  # a measured link between GC derivatives, which a name or a merge can end
    FEATURE = "feature"
    CLAIM = "claim"
    SEPARATION = "separation"


_PLACE = ("position", "mz", "rt_s", "ri", "polarity", "spectrum", "support", "purity", "snr", "level")
_COLUMNS: dict[Part, tuple[Table, tuple[str, ...]]] = {
    Part.STANDING: (bins, ("merged_into", "merged_with", "merged_by", "artefact", "cleared")),
    Part.PLACE: (bins, _PLACE),
    Part.LINK: (bins, ("compound", "ion")),
    Part.FEATURE: (assignments, ("bin_id", "home", "probability", "rival", "pinned")),
    Part.CLAIM: (claims, ("bin_id", "withdrawn", "withdrawn_why")),
    Part.SEPARATION: (separations, ("bin_id", "other")),
}
Snapshot: TypeAlias = dict[tuple[Part, tuple[int, ...]], Cells]


@dataclass(frozen=True, slots=True)
class RowChange:
    """`key` is the row's primary key. `before` is None for a new row, and `after` for one that went."""

    part: Part
    key: tuple[int, ...]
    before: Cells | None
    after: Cells | None

    @property
    def where(self) -> list[ColumnElement[bool]]:
        table = _COLUMNS[self.part][0]
        return [column == value for column, value in zip(table.primary_key, self.key, strict=True)]

    def now(self, db: Connection) -> Cells | None:
        """What the changed cells hold today, unless the row is gone."""
        row = db.execute(select(_COLUMNS[self.part][0]).where(*self.where)).first()
        return None if row is None else _cells(row, self.after or self.before or ())

    def restore(self, db: Connection) -> None:
        """Give the changed cells their values from before."""
        values = {
            name: base64.b64decode(str(value)) if name == "spectrum" else value
            for name, value in (self.before or {}).items()
        }
        db.execute(update(_COLUMNS[self.part][0]).where(*self.where).values(**values))


def _cells(row: Any, names: Collection[str]) -> Cells:
    values = {name: getattr(row, name) for name in names}
    return {name: base64.b64encode(v).decode() if isinstance(v, bytes) else v for name, v in values.items()}


def _rows(db: Connection, live: Collection[int]) -> Iterator[tuple[Part, Any]]:
    family = db.execute(select(bins).where(bins.c.id.in_(live) | bins.c.merged_into.in_(live))).all()
    ids = [row.id for row in family]
    yield from ((part, row) for row in family for part in (Part.STANDING, Part.PLACE))
    yield from ((Part.CLAIM, row) for row in claim_rows(db, ids))
    gc_methods = select(methods.c.id).where(
        methods.c.id.in_({row.method_id for row in family}), methods.c.parameters["kind"].as_string() == "gc"
    )
    queries = {
        Part.FEATURE: select(assignments).where(assignments.c.bin_id.in_(ids)),
        Part.SEPARATION: select(separations).where(
            separations.c.bin_id.in_(ids) | separations.c.other.in_(ids)
        ),
        Part.LINK: select(bins.c.id, bins.c.compound, bins.c.ion).where(
            bins.c.method_id.in_(gc_methods), bins.c.compound > 0, ~bins.c.ion.endswith(BY_NAME)
        ),
    }
    for part, query in queries.items():
        yield from ((part, row) for row in db.execute(query).all())


def snapshot(db: Connection, bin_ids: Collection[int]) -> Snapshot:
    """Of these bins, and of those that were merged into them."""
    taken: Snapshot = {}
    for part, row in _rows(db, bin_ids):
        table, names = _COLUMNS[part]
        taken[part, tuple(getattr(row, column.name) for column in table.primary_key)] = _cells(row, names)
    return taken


def differences(before: Snapshot, after: Snapshot) -> list[RowChange]:
    changes = []
    for part, key in sorted(before.keys() | after.keys()):
        old, new = before.get((part, key)), after.get((part, key))
        if old == new:
            continue
        if old and new and part not in (Part.PLACE, Part.LINK):  # the cells of these two go together
            names = [name for name in old if old[name] != new[name]]
            old, new = {name: old[name] for name in names}, {name: new[name] for name in names}
        changes.append(RowChange(part, key, old, new))
    return changes

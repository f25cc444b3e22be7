"""`bin rebuild`: bin a method's studies again from nothing, and give the new bins the old IDs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, bindparam, delete, select, update

from mzlore.kb.bins.aliases import save_aliases
from mzlore.kb.bins.assignment import assign_bins
from mzlore.kb.bins.consensus import update_bins
from mzlore.kb.bins.curves import Curve
from mzlore.kb.bins.founding import insert_bins
from mzlore.kb.bins.merging import Merge, anchors, redirect, separated
from mzlore.kb.bins.registry import CURATOR, PROGRAM, note
from mzlore.kb.bins.signatures import MEASURES, Cells
from mzlore.kb.storage import schema
from mzlore.kb.storage.catalog import Catalog, insert_rows, sqlite_engine
from mzlore.kb.storage.models import (
    assignments,
    bin_aliases,
    bins,
    calibrations,
    methods,
    results,
    studies,
    unassigned,
)
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result, select_results

Key = tuple[int, int]  # a result's ID and a feature's number
_PLACE = ("frame", "position", "polarity", "spectrum", "support", "level", *MEASURES)
SHIFT_WINDOW, SHIFT_KNOTS = 12, 100


@dataclass(frozen=True, slots=True)
class Rebuilt:
    """`moved` counts the features whose bin changed."""

    studies: int
    founded: int
    merged: list[Merge]
    moved: int


def current_results(storage: Storage, db: Connection, method_id: int) -> list[Result]:
    """Largest first, so that the order in which they came does not matter."""
    rows = db.execute(select_results().where(studies.c.method_id == method_id, results.c.current)).all()
    return [Result(storage, row) for row in sorted(rows, key=lambda row: (-row.n_features, row.study))]


def _rows(db: Connection, table: Any, *where: Any) -> list[Cells]:
    return [row._asdict() for row in db.execute(select(table).where(*where))]


@contextmanager
def _binned_afresh(db: Connection, method_id: int, ordered: Sequence[Result]) -> Iterator[Connection]:
    """A catalogue in memory, in which these results are all that was ever binned."""
    catalog = Catalog(sqlite_engine(None), "the rebuilt bins")
    with catalog.transaction(writing=True) as fresh:
        schema.create(fresh)
        insert_rows(fresh, methods, _rows(db, methods, methods.c.id == method_id))
        insert_rows(fresh, studies, _rows(db, studies, studies.c.method_id == method_id))
        for result in ordered:
            insert_rows(fresh, results, _rows(db, results, results.c.id == result.id))
            assign_bins(fresh, result, None, result.table(), [b""] * result.row.n_features)
        yield fresh
    catalog.engine.dispose()


def _assignments(db: Connection, method_id: int) -> dict[Key, Row[Any]]:
    query = select(*(column for column in assignments.c if column.name != "tally"))
    query = query.select_from(assignments.join(results).join(studies))
    rows = db.execute(query.where(studies.c.method_id == method_id, results.c.current))
    return {(row.result_id, row.feature): row for row in rows}


class _Reconciliation:
    """A group is a bin of the fresh catalogue. It takes the ID of the old bin with which it shares most."""

    def __init__(self, db: Connection, fresh: Connection, method_id: int) -> None:
        self.db, self.fresh, self.method_id = db, fresh, method_id
        self.old, self.new = _assignments(db, method_id), _assignments(fresh, method_id)
        self.bins = {row.id: row for row in db.execute(select(bins).where(bins.c.method_id == method_id))}
        self.groups = {row.id: row for row in fresh.execute(select(bins).where(bins.c.merged_into.is_(None)))}
        anchor = anchors(db)
        self.old_home = {
            key: anchor.get(row.home, row.home) for key, row in sorted(self.old.items()) if row.home
        }
        self.fixed = self._fixed()
        self.id_of: dict[int, int] = {}

    def _fixed(self) -> set[Key]:
        """What a curator placed stays, and so does the first feature of a bin that a curator named."""
        first = {home: key for key, home in reversed(self.old_home.items())}
        named = {key for home, key in first.items() if self.bins[home].named_by == CURATOR}
        return named | {key for key in self.old_home if self.old[key].pinned}

    def reuse_ids(self) -> None:
        shared = Counter[tuple[int, int]]()
        for key, home in self.old_home.items():
            if group := self.new[key].bin_id:
                shared[home, group] += len(self.old) if key in self.fixed else 1
        taken = set()
        for home, group in sorted(shared, key=lambda pair: (-shared[pair], pair)):
            if home not in taken and group not in self.id_of:
                self.id_of[group] = home
                taken.add(home)

    def move_bins(self) -> None:
        """Bins take their groups' places. Those without a group follow the time axis."""
        places = [{name: getattr(self.groups[group], name) for name in _PLACE} for group in self.id_of]
        update_bins(self.db, list(self.id_of.values()), places)
        kept = set(self.id_of.values())
        for frame in {row.frame for row in self.bins.values()}:
            pairs = [(self.bins[old], self.groups[new]) for new, old in self.id_of.items()]
            pairs = [
                (old, new) for old, new in pairs if old.frame == frame and old.ri is None and new.ri is None
            ]
            left = [
                row
                for row in self.bins.values()
                if row.frame == frame and row.id not in kept and row.ri is None
            ]
            if pairs and left:
                update_bins(self.db, [row.id for row in left], _followed(left, pairs))

    def found_bins(self) -> int:
        needed = sorted(
            {row.bin_id for key, row in self.new.items() if row.bin_id and key not in self.fixed}
            - set(self.id_of)
        )
        rows = [
            {name: value for name, value in self.groups[group]._asdict().items() if name != "id"}
            for group in needed
        ]
        ids = insert_bins(self.db, rows)
        self.id_of.update(zip(needed, ids, strict=True))
        note(self.db, "founded", ((bin_id, "by a rebuild") for bin_id in ids))
        return len(ids)

    def _live(self, bin_id: int) -> int:
        return int((bin_id in self.bins and self.bins[bin_id].merged_into) or bin_id)

    def retire_bins(self) -> list[Merge]:
        """An old bin without a group leads to where most of its features went."""
        stays = set(self.id_of.values()) | {self.old_home[key] for key in self.fixed}
        stays |= {bin_id for pair in separated(self.db) for bin_id in pair}
        stays |= {
            bin_id
            for row in self.bins.values()
            if row.merged_by == CURATOR
            for bin_id in (row.id, row.merged_into)
        }
        went = Counter(
            (home, self._live(self.id_of[self.new[key].bin_id]))
            for key, home in self.old_home.items()
            if home not in stays and self.new[key].bin_id
        )
        kept = dict(
            sorted(went, key=lambda pair: (went[pair], -pair[1]))
        )  # the commonest comes last, and wins
        merges = [Merge(gone, kept[gone], "by a rebuild") for gone in sorted(kept)]
        redirect(self.db, merges, PROGRAM)
        return merges

    def homes(self, merges: Sequence[Merge]) -> dict[Key, int | None]:
        reused = set(self.id_of.values()) | {merge.gone for merge in merges}
        occupied = {(key[0], self.old_home[key]) for key in self.fixed}
        homes: dict[Key, int | None] = {}
        for key, row in self.new.items():
            was = self.old_home.get(key)
            if key in self.fixed or (not row.bin_id and was not in reused):
                homes[key] = was
            else:
                home = self.id_of.get(row.bin_id)
                homes[key] = None if (key[0], home) in occupied else home
        return homes

    def assign(self, homes: dict[Key, int | None], merges: Sequence[Merge]) -> int:
        """Returns how many features changed their bin other than through a merge."""
        anchor, changes, moved = anchors(self.db), [], 0
        retired = {merge.gone: merge.kept for merge in merges}
        for key, home in homes.items():
            old, new = self.old[key], self.new[key]
            bin_id = home and self._live(home)
            moved += retired.get(old.bin_id, old.bin_id) != bin_id
            judged = old if key in self.fixed else new
            rival = self.id_of.get(new.rival)
            changes.append(
                {"of_result": key[0], "of_feature": key[1], "bin_id": bin_id}
                | {"home": old.home if anchor.get(old.home) == home and home else home}
                | {"similarity": judged.similarity, "probability": judged.probability}
                | {"rival": rival if rival != home and key not in self.fixed else None}
            )
        named = (
            assignments.c.result_id == bindparam("of_result"),
            assignments.c.feature == bindparam("of_feature"),
        )
        if changes:
            self.db.execute(update(assignments).where(*named), changes)
        return moved

    def copy_the_rest(self, homes: dict[Key, int | None]) -> None:
        """Waiting features, calibrations, coverage and BinBase IDs."""
        self.db.execute(delete(unassigned).where(unassigned.c.method_id == self.method_id))
        waiting = self.fresh.execute(select(unassigned))
        insert_rows(
            self.db, unassigned, [row._asdict() for row in waiting if not homes[row.result_id, row.feature]]
        )
        for result_id, coverage in self.fresh.execute(select(results.c.id, results.c.coverage)).all():
            self.db.execute(update(results).where(results.c.id == result_id).values(coverage=coverage))
            self.db.execute(delete(calibrations).where(calibrations.c.result_id == result_id))
        insert_rows(self.db, calibrations, _rows(self.fresh, calibrations))
        aliases = self.fresh.execute(select(bin_aliases))
        save_aliases(
            self.db, {(row.alias, self.id_of[row.bin_id]) for row in aliases if row.bin_id in self.id_of}
        )


def _followed(left: Sequence[Row[Any]], pairs: Sequence[tuple[Row[Any], Row[Any]]]) -> list[Cells]:
    """New frames and times for bins that were left over, from how the others of their frame moved."""
    frame = Counter(new.frame for _, new in pairs).most_common(1)[0][0]
    was_s, now_s = np.array([(old.rt_s, new.rt_s) for old, new in pairs if new.frame == frame]).T
    shift = Curve.running_median(was_s, now_s - was_s, np.ones(len(was_s)), SHIFT_WINDOW, SHIFT_KNOTS)
    times_s = [row.rt_s + float(shift(np.array(row.rt_s))) for row in left]
    return [
        {"frame": frame, "rt_s": rt_s, "position": row.position if row.position > 0 else -1000 * rt_s}
        for row, rt_s in zip(left, times_s, strict=True)
    ]


def rebuild(storage: Storage, db: Connection, method_id: int) -> Rebuilt:
    ordered = current_results(storage, db, method_id)
    with _binned_afresh(db, method_id, ordered) as fresh:
        work = _Reconciliation(db, fresh, method_id)
        work.reuse_ids()
        work.move_bins()
        founded = work.found_bins()
        merges = work.retire_bins()
        homes = work.homes(merges)
        moved = work.assign(homes, merges)
        work.copy_the_rest(homes)
    return Rebuilt(len(ordered), founded, merges, moved)

"""The features that a bin holds, one study at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, Row, select

from mzlore.kb.bins.consensus import SETTLED_SUPPORT, averaged, update_bins
from mzlore.kb.bins.registry import Registry, placements_of
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.formats.columns import BOOL, FLOAT, INT, TEXT, table_of
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.models import assignments, bins, results
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result, select_results


@dataclass(frozen=True, slots=True, eq=False)
class Member:
    """`row` is the assignment. `measured` is the feature as its study saw it, and `calibrated` on the bins' scales."""

    result: Result
    row: Row[Any]
    measured: Signatures
    calibrated: Signatures


def members_of(storage: Storage, db: Connection, bin_id: int, limit: int | None = None) -> list[Member]:
    """In current results, oldest first."""
    query = select(assignments).join(results).where(assignments.c.bin_id == bin_id, results.c.current)
    rows = db.execute(query.order_by(assignments.c.result_id, assignments.c.feature).limit(limit)).all()
    members = []
    for result_id, its_rows in groupby(rows, lambda row: row.result_id):
        result = Result(storage, db.execute(select_results().where(results.c.id == result_id)).one())
        features, placements = result.features(), placements_of(db, result_id)
        for row in its_rows:
            measured = Signatures.of_features(features.slice(row.feature - 1, 1))
            placement = placements.get(int(measured.polarity_parts(result.method.kind)[0]))
            members.append(
                Member(result, row, measured, placement.errors.apply(measured) if placement else measured)
            )
    return members


def members_table(members: Sequence[Member]) -> pa.Table:
    rows = [
        member.row._asdict()
        | {"study": member.result.row.study, "other_bin": member.row.rival, "curated": member.row.pinned}
        | {name: float(getattr(member.measured, name)[0]) for name in ("mz", "rt_s", "ri")}
        | {"calibrated_rt_s": float(member.calibrated.rt_s[0])}
        for member in members
    ]
    numbers = dict.fromkeys(("mz", "rt_s", "ri", "calibrated_rt_s", "similarity", "probability"), FLOAT)
    known = [{name: None if value != value else value for name, value in row.items()} for row in rows]  # NaN
    return table_of(known, study=TEXT, feature=INT, **numbers, other_bin=INT, curated=BOOL)


def recentre(storage: Storage, db: Connection, bin_id: int, method: Method) -> None:
    """Work a bin's place and spectrum out anew from the features that it has now."""
    members = members_of(storage, db, bin_id, SETTLED_SUPPORT)
    if not members:
        return
    (cells,) = members[0].calibrated.rows(method.kind)
    del cells["level"]  # heights are not read for this
    update_bins(db, [bin_id], [cells | {"support": 1}])
    for member in members[1:]:
        so_far = Registry.load(db, bins.c.id == bin_id).signatures
        update_bins(db, [bin_id], averaged(so_far, member.calibrated, method))


def retention(signatures: Signatures, method: Method) -> float:
    """The first one's place in the run: seconds in LC, and Fiehn units in GC."""
    return float(np.abs(signatures.rt_s if method.kind == "lc" else signatures.position("gc"))[0])

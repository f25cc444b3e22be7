"""A method's bins and its studies' calibrations, read from the catalogue for matching."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from mzlore.kb.bins.calibration import Calibration
from mzlore.kb.bins.matching import Placement
from mzlore.kb.bins.signatures import MEASURES, Signatures
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import in_batches, insert_rows
from mzlore.kb.storage.models import assignments, bin_events, bins, calibrations, results
from mzlore.kb.storage.provenance import stamp

CURATOR, PROGRAM = "curator", "program"  # who merged a bin
_MATCHED = ("id", "merged_into", "frame", "support", "position", "polarity", "spectrum", "level", *MEASURES)


@dataclass(frozen=True, slots=True, eq=False)
class Registry:
    """Bins in order of ID. `target` is the bin that each leads to, which is itself unless it was merged."""

    rows: Sequence[Row[Any]]
    signatures: Signatures
    id: Array
    target: Array
    frame: Array

    @classmethod
    def load(cls, db: Connection, *where: Any) -> "Registry":
        query = select(*(bins.c[name] for name in _MATCHED)).where(*where).order_by(bins.c.id)
        rows = db.execute(query).all()
        numbers = np.array([(row.id, row.merged_into or row.id, row.frame) for row in rows], np.int64)
        return cls(rows, Signatures.of_rows(rows), *numbers.reshape(-1, 3).T)

    @classmethod
    def attracting(cls, db: Connection, method_id: int) -> "Registry":
        """The bins that can take a feature. One that a curator merged still does, for the bin that it leads to."""
        return cls.load(
            db, bins.c.method_id == method_id, bins.c.merged_into.is_(None) | (bins.c.merged_by == CURATOR)
        )


def placements_of(db: Connection, result_id: int) -> dict[int, Placement]:
    """By polarity. A result from before calibrations were kept has none."""
    rows = db.execute(select(calibrations).where(calibrations.c.result_id == result_id))
    return {row.polarity: Placement(row.frame, Calibration.from_detail(row.detail)) for row in rows}


def studies_by_bin(db: Connection, bin_ids: Iterable[int]) -> dict[int, set[int]]:
    """The current results that have each bin."""
    seen_in: dict[int, set[int]] = {bin_id: set() for bin_id in bin_ids}
    query = select(assignments.c.bin_id, assignments.c.result_id).join(results).where(results.c.current)
    for batch in in_batches(list(seen_in)):
        for bin_id, result_id in db.execute(query.where(assignments.c.bin_id.in_(batch))):
            seen_in[bin_id].add(result_id)
    return seen_in


def note(db: Connection, action: str, details: Iterable[tuple[int, str]]) -> None:
    """Add a line to the history of each of some bins."""
    said = stamp() | {"action": action}
    insert_rows(db, bin_events, [said | {"bin_id": bin_id, "detail": detail} for bin_id, detail in details])

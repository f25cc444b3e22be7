"""The stored peak shapes of a compound: one ion across studies, and all its ions in one study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, func, or_, select

from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.models import assignments, bins, results, studies
from mzlore.kb.storage.storage import Storage

STUDIES, IONS = 8, 8
_COLUMNS = ["mz", "trace_rt_s", "trace"]


@dataclass(frozen=True, slots=True, eq=False)
class PeakShape:
    """A feature in the sample in which it is best, at the times of that run."""

    study: str
    bin: int
    ion: str | None
    mz: float
    rt_s: Array
    intensity: Array


@dataclass(frozen=True, slots=True, eq=False)
class PeakShapes:
    across_studies: list[PeakShape]
    of_ions: list[PeakShape]  # in the newest of those studies, the highest first


def _features(db: Connection, limit: int | None, *where: Any) -> list[Row[Any]]:
    query = select(assignments.c.feature, assignments.c.result_id, bins.c.id, bins.c.ion)
    query = query.add_columns(studies.c.name.label("study"), results.c.features_file)
    query = query.select_from(assignments.join(bins).join(results).join(studies)).where(*where)
    return list(db.execute(query.order_by(assignments.c.result_id.desc()).limit(limit)))


def _shapes(storage: Storage, rows: list[Row[Any]]) -> list[PeakShape]:
    tables = {file: storage.files.get(file, _COLUMNS) for file in {row.features_file for row in rows}}
    shapes = []
    for row in rows:
        mz, rt_s, trace = (tables[row.features_file][name][row.feature - 1].as_py() for name in _COLUMNS)
        if trace and max(trace) > 0:
            shapes.append(PeakShape(row.study, row.id, row.ion, mz, np.array(rt_s), np.array(trace)))
    return shapes


def peak_shapes(storage: Storage, db: Connection, row: Row[Any]) -> PeakShapes:
    """From the newest studies that can have any. A table from a file has none."""
    source = results.c.detail["source"].as_string()
    measured = results.c.current, or_(source.is_(None), source == "Python")
    across = _shapes(storage, _features(db, STUDIES, bins.c.id == row.id, *measured))
    if not across:
        return PeakShapes([], [])
    in_compound = func.coalesce(bins.c.compound, bins.c.id) == (row.compound or row.id)
    ions = _shapes(
        storage, _features(db, None, in_compound, results.c.current, studies.c.name == across[0].study)
    )
    return PeakShapes(across, sorted(ions, key=lambda shape: -shape.intensity.max())[:IONS])

"""How a result joined its method's bins, and what was learned of its errors."""

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, func, select

from mzlore.kb.bins.registry import placements_of
from mzlore.kb.formats.columns import BOOL, FLOAT, INT, POLARITY_NAMES, TEXT, table_of
from mzlore.kb.storage.models import assignments
from mzlore.kb.studies.results import Result

_ERRORS = (
    "fit",
    "mass_shift_ppm",
    "mass_spread_ppm",
    "least_shift_s",
    "most_shift_s",
    "index_shift",
    "retention_spread",
)


def joining_report(db: Connection, result: Result) -> pa.Table:
    """A row for each polarity; the counts of features are the whole study's."""
    counted = (func.count(assignments.c[name]) for name in ("feature", "bin_id", "probability", "rival"))
    numbers = db.execute(select(*counted).where(assignments.c.result_id == result.id)).one()
    counts = dict(zip(("features", "binned", "joined", "doubtful"), numbers, strict=True))
    rows = []
    for polarity, placement in placements_of(db, result.id).items():
        errors, mz = placement.errors, np.array(placement.errors.mass_shift_da.knots)
        row = counts | {
            "polarity": POLARITY_NAMES.get(polarity),
            "fits": placement.frame == 0,
            "fit": errors.fit,
        }
        if errors.landmarks:
            row |= {
                "landmarks": errors.landmarks,
                "least_shift_s": min(errors.time_shift_s.values),
                "most_shift_s": max(errors.time_shift_s.values),
                "index_shift": errors.index_shift.typical if result.method.kind == "gc" else None,
                "retention_spread": errors.retention_spread.typical,
            }
        if errors.landmarks and mz.all():
            row["mass_shift_ppm"] = 1e6 * np.median(errors.mass_shift_da(mz) / mz)
            row["mass_spread_ppm"] = 1e6 * np.median(errors.mass_spread_da(mz) / mz)
        rows.append(row)
    return table_of(
        rows or [counts],
        polarity=TEXT,
        **dict.fromkeys(counts, INT),
        fits=BOOL,
        landmarks=INT,
        **dict.fromkeys(_ERRORS, FLOAT),
    )

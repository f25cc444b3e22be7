"""`Store.bins`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Row, func, select

from mzlore.kb.bins.tally import DETECTED, LOOKED_FOR, SUM, unpack_tallies
from mzlore.kb.errors import NotFoundError
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.store.models import assignments, bins, methods, results, studies

if TYPE_CHECKING:
    from mzlore.kb.store import Store


class Bins:
    def __init__(self, store: "Store") -> None:
        self._store = store

    def _row(self, bin_id: int) -> Row[Any]:
        with self._store._read() as db:
            row = db.execute(select(bins).where(bins.c.id == bin_id)).first() if 0 < bin_id < 2**31 else None
        if row is None:
            raise NotFoundError(f"no bin {bin_id}; `bin list` shows the bins")
        return row

    def list(self) -> pa.Table:
        """Every bin, with the number of studies that have it."""
        seen = (
            select(func.count())
            .select_from(assignments.join(results))
            .where(assignments.c.bin_id == bins.c.id, results.c.current)
        )
        query = select(
            bins,
            bins.c.id.label("bin"),
            methods.c.name.label("method"),
            seen.scalar_subquery().label("studies"),
        )
        with self._store._read() as db:
            rows = [row._asdict() for row in db.execute(query.join(methods).order_by(bins.c.id))]
        return table_of(
            rows, bin=INT, name=TEXT, method=TEXT, mz=FLOAT, rt_s=FLOAT, ri=FLOAT, isotope=INT, studies=INT
        )

    def occurrence(self, bin_id: int) -> pa.Table:
        """Where a bin has been detected, by species and organ."""
        totals: dict[tuple[str, str], Any] = {}
        with self._store._read() as db:
            own = self._row(bin_id)
            held = dict(
                db.execute(
                    select(assignments.c.result_id, assignments.c.tally).where(assignments.c.bin_id == own.id)
                ).all()
            )
            for result in db.execute(
                select(results).join(studies).where(results.c.current, studies.c.method_id == own.method_id)
            ):
                absent = np.array([[stratum[-1], 0, 0, 0] for stratum in result.strata])
                for stratum, tally in zip(
                    result.strata,
                    unpack_tallies([held[result.id]]) if result.id in held else absent,
                    strict=True,
                ):
                    totals[stratum[0], stratum[1]] = totals.get((stratum[0], stratum[1]), 0) + tally
        rows = [
            {
                "species": species,
                "organ": organ,
                "samples": int(t[LOOKED_FOR]),
                "detected": int(t[DETECTED]),
                "mean_intensity": t[SUM] / t[DETECTED] if t[DETECTED] else None,
            }
            for (species, organ), t in totals.items()
        ]
        return table_of(rows, species=TEXT, organ=TEXT, samples=INT, detected=INT, mean_intensity=FLOAT)

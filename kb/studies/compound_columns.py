"""Each feature's compound, ion and background, from its bin and from what its own study says."""

from typing import Any

import pyarrow as pa
from sqlalchemy import Row, and_, select

from mzlore.kb.formats.columns import FLOAT, INT, TEXT, columns_of, table_of
from mzlore.kb.storage.models import assignments, bins, feature_ions
from mzlore.kb.studies.blanks import IN_BLANKS
from mzlore.kb.studies.results import Result

MARKED = "marked as an artefact"


def _background(row: Row[Any]) -> str | None:
    """A study's own blanks say more of its feature than other studies' do, and a curator more than either."""
    if row.cleared and not row.artefact:
        return None
    of_bin = None if row.above_blanks and row.background == IN_BLANKS else row.background
    return row.own_background or of_bin or (MARKED if row.artefact else None)


def compound_columns(result: Result) -> dict[str, pa.ChunkedArray]:
    """`compound`, `ion`, `neutral_mass` and `background`. A feature without a bin has what its study says of it."""
    own = [
        feature_ions.c[name].label(f"own_{name}") for name in ("lead", "ion", "neutral_mass", "background")
    ]
    of_bin = [
        bins.c[name]
        for name in ("id", "compound", "ion", "neutral_mass", "background", "artefact", "cleared")
    ]
    same = and_(*(feature_ions.c[name] == assignments.c[name] for name in ("result_id", "feature")))
    query = select(*of_bin, *own, feature_ions.c.above_blanks).where(assignments.c.result_id == result.id)
    query = query.select_from(assignments.outerjoin(bins).outerjoin(feature_ions, same))
    with result.storage.read() as db:
        rows: list[Any] = list(db.execute(query.order_by(assignments.c.feature)))
    cells = []
    for row in rows:
        binned = row if row.id or not row.own_lead else rows[row.own_lead - 1]
        cells.append(
            {
                "compound": binned.compound or binned.id,
                "ion": row.ion if row.id else row.own_ion,
                "neutral_mass": binned.neutral_mass if binned.id else row.own_neutral_mass,
                "background": _background(row),
            }
        )
    return columns_of(table_of(cells, compound=INT, ion=TEXT, neutral_mass=FLOAT, background=TEXT))

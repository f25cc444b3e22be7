"""Names reach bins from annotations. A curator's name is never replaced by one."""

import pyarrow as pa
from sqlalchemy import Connection, bindparam, select, update

from mzlore.kb.store.catalog import insert_rows
from mzlore.kb.store.models import assignments, bin_events, bins
from mzlore.kb.store.provenance import stamp
from mzlore.kb.studies.results import Result

# Confidence is a level of the Metabolomics Standards Initiative. Only a curator can give level 1.
CONFIDENCE = {"spectrum+retention": 2, "spectrum": 2, "mass+retention": 3, "source": 3}


def adopt_names(db: Connection, result: Result, named: pa.Table) -> None:
    """Name unnamed bins, and revise the names that this study gave before. A mass alone names none."""
    source = f"study {result.row.study}"
    offers = {
        row["feature"]: row for row in named.to_pylist() if row["evidence"] in CONFIDENCE and row["name"]
    }
    query = select(
        assignments.c.feature, bins.c.id, bins.c.name, bins.c.inchikey, bins.c.confidence, bins.c.named_by
    )
    changes, history, said = [], [], stamp()
    for row in db.execute(query.join(bins).where(assignments.c.result_id == result.id).order_by(bins.c.id)):
        offer = offers.get(row.feature, {})
        level = CONFIDENCE.get(offer.get("evidence", ""))
        stronger = level and row.named_by != "curator" and level < (row.confidence or 5)
        if (stronger or row.named_by == source) and (row.name, row.inchikey, row.confidence) != (
            offer.get("name"),
            offer.get("inchikey"),
            level,
        ):
            facts = {column: offer.get(column) for column in ("name", "inchikey", "smiles")}
            changes.append(
                facts | {"bin": row.id, "confidence": level, "named_by": source if offer else None}
            )
            detail = (
                f"{offer['name']}, by {offer['evidence']} in {offer['library'] or result}"
                if offer
                else f"no longer named in {result}"
            )
            history.append(said | {"bin_id": row.id, "action": "named", "detail": detail})
    if changes:
        db.execute(update(bins).where(bins.c.id == bindparam("bin")), changes)
        insert_rows(db, bin_events, history)

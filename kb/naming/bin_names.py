"""Names reach bins from annotations. A curator's name is never replaced by one."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
from sqlalchemy import Connection, bindparam, select, update

from mzlore.kb.bins.catalogue import bin_record, bin_row, change_bin
from mzlore.kb.bins.registry import note
from mzlore.kb.chem.structures import describe
from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.formats.field_values import PARSERS
from mzlore.kb.formats.record import records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.storage.catalog import insert_rows
from mzlore.kb.storage.models import assignments, bin_events, bins
from mzlore.kb.storage.provenance import stamp
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result

LEAST_SCORE = 0.7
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


def follow_merges(db: Connection, bin_ids: Sequence[int]) -> None:
    """A bin without a name of its own borrows that of a bin that was merged into it, for as long as that lasts."""
    facts = ("name", "inchikey", "smiles", "confidence")
    for bin_id in bin_ids:
        row = db.execute(select(bins).where(bins.c.id == bin_id)).one()
        named = select(bins).where(bins.c.merged_into == bin_id, bins.c.name.is_not(None)).order_by(bins.c.id)
        lender = db.execute(named).first()
        if (row.name is None or row.named_by == "merge") and row.name != (lender and lender.name):
            values = {name: lender and getattr(lender, name) for name in facts}
            db.execute(update(bins).where(bins.c.id == bin_id).values(**values, named_by=lender and "merge"))
            note(
                db, "named", [(bin_id, f"{lender.name}, from bin {lender.id}" if lender else "name removed")]
            )


def curated_name(
    storage: Storage,
    own: Any,
    name: str | None,
    smiles: str | None,
    inchikey: str | None,
    library: str | None,
    record: int | None,
) -> tuple[dict[str, str | None], str]:
    """The name, structure and key that a curator's request comes to, and where they came from."""
    from mzlore.kb.library.editing import require_records
    from mzlore.kb.search.library_search import Settings, search

    if smiles and not (structure := describe(smiles)):
        raise InputError(f'"{smiles}" is not a SMILES')
    if inchikey and not (inchikey := PARSERS["inchikey"](inchikey)[0]):
        raise InputError("that is not an InChIKey")
    given = {
        "name": name and name.strip(),
        "smiles": smiles,
        "inchikey": structure.inchikey if smiles and structure else inchikey,
    }
    if not library:
        if name is None:
            raise InputError("give a name, or a library to take it from")
        return given | {"name": given["name"] or None}, "by hand"
    versions = library_versions(storage)
    version, source = versions.resolve(library), "from"
    if record is None:
        query = bin_record(own)
        query.ri = None
        settings = Settings("ei" if own.kind == "gc" else "identity", top=1)
        hits = search(versions, version, records_table([query]), settings)
        if not len(hits) or (score := hits["score"][0].as_py()) < LEAST_SCORE:
            raise NotFoundError(
                f"{version} has no hit for bin {own.id} that scores {LEAST_SCORE}; choose a record yourself"
            )
        record, source = hits["id"][0].as_py(), f"at a score of {score:.2f} from"
    found = require_records(versions, version, [record]).to_pylist()[0]
    return {
        key: value or found[key] for key, value in given.items()
    }, f"{source} record {record} of {version}"


def propose_name(storage: Storage, bin_id: int, name: str, smiles: str | None) -> None:
    """A name from elucidation, which stronger evidence may replace."""
    facts, _ = curated_name(storage, bin_row(storage, bin_id), name, smiles, None, None, None)
    level = 3 if smiles else 4
    detail = f"{name}, level {level}, proposed by elucidation"
    change_bin(storage, bin_id, "named", detail, **facts, confidence=level, named_by="elucidation")

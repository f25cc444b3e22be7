"""Stored conclusions, each with a table of evidence. A newer one of a name supersedes, and never replaces."""

from typing import Any

import pyarrow as pa
from sqlalchemy import Row, select

from mzlore.kb.errors import log
from mzlore.kb.formats.details import Detail
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import analyses
from mzlore.kb.storage.provenance import digest, record_event, stamp
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Version

_ASKED_FOR_THEIR_ANSWER = ("elucidation", "validation")


def analyses_of(storage: Storage, kind: str, name: str | None = None) -> list[Row[Any]]:
    """Oldest first."""
    query = select(analyses).where(
        analyses.c.kind == kind, *([] if name is None else [analyses.c.name == name])
    )
    with storage.read() as db:
        return list(db.execute(query.order_by(analyses.c.id)))


def save_analysis(
    storage: Storage,
    kind: str,
    name: str,
    evidence: pa.Table,
    detail: Detail,
    version: Version | None = None,
) -> None:
    if kind in _ASKED_FOR_THEIR_ANSWER and storage.read_only:
        log.warning(f"the store is read-only, so this {kind} is not kept")
        return
    with storage.write() as db:
        file = storage.files.put(evidence)
        if [(row.file, digest(row.detail)) for row in analyses_of(storage, kind, name)[-1:]] != [
            (file, digest(detail))
        ]:
            insert_row(
                db,
                analyses,
                kind=kind,
                name=name,
                version_id=version and version.id,
                **stamp(),
                detail=detail,
                file=file,
            )
            record_event(db, kind, name)

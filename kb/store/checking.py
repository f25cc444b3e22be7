"""`store check`: hashes, references and roll-ups."""

from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection, func, select

from mzlore.kb.errors import StoreError
from mzlore.kb.storage import custody
from mzlore.kb.storage.models import assignments, bins, metadata, results
from mzlore.kb.storage.storage import Storage


def _references(db: Connection) -> Iterator[str]:
    if db.dialect.name == "sqlite":
        report = db.exec_driver_sql("PRAGMA integrity_check").scalars().all()
        yield from (f"the catalogue is damaged: {line}" for line in report if line != "ok")
    for key in (key for table in metadata.sorted_tables for key in table.foreign_keys):
        other = key.column.table.alias()
        dangling = key.parent.is_not(None), ~select(other.c.id).where(other.c.id == key.parent).exists()
        if count := db.execute(select(func.count()).select_from(key.parent.table).where(*dangling)).scalar():
            yield f"{count:,} rows of {key.parent} point to nothing"
    current = func.count().filter(results.c.current)
    for study in db.execute(
        select(results.c.study_id).group_by(results.c.study_id).having(current != 1)
    ).scalars():
        yield f"the study with ID {study} does not have exactly one current result"
    merged = select(bins.c.id).join(assignments).where(bins.c.merged_into.is_not(None)).distinct()
    yield from (f"bin {bin_id} was merged, but still has features" for bin_id in db.execute(merged).scalars())


def _roll_ups(storage: Storage, db: Connection) -> Iterator[str]:
    from mzlore.kb.studies.results import Result, select_results
    from mzlore.kb.studies.tally import strata_of, tallies, unpack_tallies

    for row in db.execute(select_results()).all():
        result = Result(storage, row)
        if len(result.sample_rows()) != row.n_samples:
            yield f"study {result} lacks some of its samples"
            continue
        try:
            table = result.table()
        except StoreError:
            continue  # the file is reported by its hash
        query = select(assignments.c.tally).where(assignments.c.result_id == row.id)
        stored = unpack_tallies(db.execute(query.order_by(assignments.c.feature)).scalars().all())
        fresh = unpack_tallies(tallies(table, result.scales()))
        same = stored.shape == fresh.shape and np.allclose(stored, fresh, rtol=1e-4, equal_nan=True)
        if not same or row.strata != strata_of(table.samples)[0]:
            yield f"the roll-ups of study {result} differ from its observations"


def problems(storage: Storage) -> list[str]:
    mark = custody.stored_mark(storage.files)
    with storage.read() as db:
        unclaimed = custody.unclaimed_files(db, storage.files, mark)
        lost = [custody.advice(storage.files, len(unclaimed))] if unclaimed else []
        damaged = filter(None, map(storage.files.problem, sorted(custody.named_files(db))))
        return [*lost, *damaged, *_references(db), *_roll_ups(storage, db)]

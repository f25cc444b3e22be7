"""The catalogue's record of processed runs, which lets processing resume."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from sqlalchemy import delete, select, update

from mzlore.kb.formats.details import Detail
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import runs, studies, study_runs
from mzlore.kb.storage.provenance import record_event, stamp
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import open_study
from mzlore.kb.studies.samples import Sample


@dataclass(frozen=True, slots=True)
class RunRecord:
    """What became of one file under one set of parameters."""

    key: str
    file_name: str
    file_hash: str | None
    parameters: Detail
    state: Literal["done", "empty", "failed"]
    detail: dict[str, Any] = field(default_factory=dict)
    peaks_file: str | None = None
    maxima_file: str | None = None


def _record(row: Any) -> RunRecord:
    return RunRecord(*(getattr(row, name) for name in RunRecord.__slots__))


def finished_run(storage: Storage, key: str) -> RunRecord | None:
    with storage.read() as db:
        row = db.execute(select(runs).where(runs.c.key == key, runs.c.state != "failed")).first()
    return _record(row) if row else None


def runs_of(storage: Storage, study: str) -> list[tuple[Sample, RunRecord]]:
    """A study's runs in order of name, so that results do not depend on which finished first."""
    query = (
        select(runs, study_runs.c.facts)
        .select_from(study_runs.join(runs).join(studies))
        .where(studies.c.name == study)
    )
    with storage.read() as db:
        members = [(Sample(**row.facts), _record(row)) for row in db.execute(query)]
    return sorted(members, key=lambda pair: pair[0].name)


def commit_run(storage: Storage, study: str, method: Method, sample: Sample, run: RunRecord) -> None:
    """Record a run and put it in a study. A failure never displaces a sample's good run."""
    with storage.write() as db:
        study_id = open_study(storage, study, method)
        stored = db.execute(select(runs.c.id, runs.c.state).where(runs.c.key == run.key)).first()
        run_id = stored.id if stored else insert_row(db, runs, **asdict(run), **stamp())
        if stored and stored.state == "failed":
            db.execute(update(runs).where(runs.c.id == run_id).values(**asdict(run), **stamp()))
        place = study_runs.c.study_id == study_id, study_runs.c.name == sample.name
        before = db.execute(select(study_runs, runs.c.state).join(runs).where(*place)).first()
        if before and run.state == "failed" and before.state != "failed":
            return
        if not before or (before.run_id, before.facts) != (run_id, asdict(sample)):
            db.execute(delete(study_runs).where(*place))
            insert_row(
                db, study_runs, study_id=study_id, name=sample.name, run_id=run_id, facts=asdict(sample)
            )
            record_event(db, "run", f"{study}/{sample.name}", state=run.state, key=run.key)

"""The catalogue's record of processed runs, which lets processing resume."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, TypedDict

from sqlalchemy import delete, select, update

from mzlore.kb.errors import InputError
from mzlore.kb.formats.details import Detail
from mzlore.kb.formats.paths import recorded_path
from mzlore.kb.formats.text import stem
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import events, runs, studies, study_runs
from mzlore.kb.storage.provenance import record_event, stamp
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import open_study, study_id_of
from mzlore.kb.studies.samples import RUN_SUFFIXES, Sample, spelling_key

_DROPPED = "run dropped"


class TotalIons(TypedDict):
    """A thinned total ion chromatogram. A run's detail has a list of them, unless an earlier version made it."""

    polarity: int
    rt_s: list[float]
    intensity: list[float]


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


@dataclass(frozen=True, slots=True)
class History:
    """Where a sample's file was last seen, and the values that edits took from each of its facts."""

    path: str | None = None
    former_name: str | None = None  # the sample's first name, once it has been corrected
    superseded: dict[str, list[str]] = field(default_factory=dict)

    def after_edit(self, before: Sample, after: Sample) -> "History":
        old, new = before.cells(), after.cells()
        changed = {
            column: [*self.superseded.get(column, ()), old.get(column, "")]
            for column in old | new
            if old.get(column) != new.get(column)
        }
        return replace(self, superseded=self.superseded | changed)

    def corrected(self, offered: Sample, current: Sample) -> Sample:
        """What a sheet offers, except where it lacks an edited fact or still has its old value."""
        cells, edited = offered.cells(), current.cells()
        for column, values in self.superseded.items():
            if spelling_key(cells.get(column, "")) in ("", *map(spelling_key, values)):
                cells[column] = edited.get(column, "")
        return Sample.of_cells(current.name, {column: text for column, text in cells.items() if text})


@dataclass(frozen=True, slots=True)
class Member:
    """A run in a study. Runs from before paths were recorded are known by their sample's name."""

    sample: Sample
    run: RunRecord
    history: History

    @property
    def file(self) -> str:
        return self.history.path or self.history.former_name or self.sample.name

    @property
    def stem(self) -> str:
        """The file's name, without folder and extension."""
        file = Path(recorded_path(self.file).name)
        has_extension = self.history.path or file.name.lower().removesuffix(".gz").endswith(RUN_SUFFIXES)
        return stem(file) if has_extension else file.name


@dataclass(frozen=True, slots=True)
class Dropped:
    """A run that was taken out of a study."""

    stem: str
    path: str | None
    file_hash: str | None


def _stored_facts(sample: Sample, history: History) -> Detail:
    return asdict(sample) | {"history": asdict(history)}


def _member(row: Any) -> Member:
    facts = dict(row.facts)
    history = History(**facts.pop("history", {}))
    return Member(Sample(**facts), _record(row), history)


def members_of(storage: Storage, study: str) -> list[Member]:
    """A study's runs in order of name, so that results do not depend on which finished first."""
    query = (
        select(runs, study_runs.c.facts)
        .select_from(study_runs.join(runs).join(studies))
        .where(studies.c.name == study)
    )
    with storage.read() as db:
        return sorted(map(_member, db.execute(query)), key=lambda member: member.sample.name)


def runs_of(storage: Storage, study: str) -> list[tuple[Sample, RunRecord]]:
    return [(member.sample, member.run) for member in members_of(storage, study)]


def dropped_from(storage: Storage, study: str) -> list[Dropped]:
    with storage.read() as db:
        study_id = db.execute(select(studies.c.id).where(studies.c.name == study)).scalar()
        drops = db.execute(select(events.c.detail).where(events.c.action == _DROPPED)).scalars()
        return [Dropped(**drop["run"]) for drop in drops if drop["study_id"] == study_id]


def correct_members(storage: Storage, study: str, successors: Mapping[str, Sample]) -> None:
    """Give each run the sample that `successors` has under its present name, and drop the others."""
    with storage.write() as db:
        study_id = study_id_of(db, study)
        for member in members_of(storage, study):
            name = member.sample.name
            place = study_runs.c.study_id == study_id, study_runs.c.name == name
            if (sample := successors.get(name)) is None:
                db.execute(delete(study_runs).where(*place))
                run = Dropped(member.stem, member.history.path, member.run.file_hash)
                record_event(db, _DROPPED, f"{study}/{name}", study_id=study_id, run=asdict(run))
            elif sample != member.sample:
                history = member.history.after_edit(member.sample, sample)
                history = replace(history, former_name=history.former_name or name)
                facts = _stored_facts(sample, history)
                db.execute(update(study_runs).where(*place).values(name=sample.name, facts=facts))


def commit_run(storage: Storage, study: str, method: Method, member: Member, replaces: bool = False) -> None:
    """Record a run and put it in a study. A failure never displaces a sample's good run; another file, only if told."""
    sample, run = member.sample, member.run
    facts = _stored_facts(sample, member.history)
    with storage.write() as db:
        study_id = open_study(storage, study, method)
        stored = db.execute(select(runs.c.id, runs.c.state).where(runs.c.key == run.key)).first()
        run_id = stored.id if stored else insert_row(db, runs, **asdict(run), **stamp())
        if stored and stored.state == "failed":
            db.execute(update(runs).where(runs.c.id == run_id).values(**asdict(run), **stamp()))
        place = study_runs.c.study_id == study_id, study_runs.c.name == sample.name
        before = db.execute(
            select(study_runs, runs.c.state, runs.c.file_hash).join(runs).where(*place)
        ).first()
        if before and before.state != "failed":
            if run.state == "failed":
                return
            if before.file_hash != run.file_hash and not replaces:
                raise InputError(
                    f'another writer has just given the study a run "{sample.name}"; run this again'
                )
        if not before or (before.run_id, before.facts) != (run_id, facts):
            db.execute(delete(study_runs).where(*place))
            insert_row(db, study_runs, study_id=study_id, name=sample.name, run_id=run_id, facts=facts)
            record_event(db, "run", f"{study}/{sample.name}", state=run.state, key=run.key)

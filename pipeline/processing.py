"""`process`: runs to a study, committed one by one so that the work resumes where it stopped."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from mzlore.kb.errors import InputError, StoreError, log
from mzlore.kb.formats.arguments import FilePath, as_paths
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.provenance import digest, file_hash, require_name
from mzlore.kb.store import Store
from mzlore.kb.studies.results import RANGES, Coverage, Result, current_result
from mzlore.kb.studies.runs import (
    Member,
    RunRecord,
    commit_run,
    dropped_from,
    finished_run,
    members_of,
    runs_of,
)
from mzlore.kb.studies.samples import Sample
from mzlore.pipeline.cluster import run_on_cluster
from mzlore.pipeline.execution import run_all
from mzlore.pipeline.inputs import Arrival, describe_runs, find_runs, is_run_name, without_dropped
from mzlore.pipeline.worker import failure, process_run, require_reader, run_key

_Result = TypeVar("_Result")
Progress = Callable[[int, int, str], None]  # finished, total, and what is going on


@dataclass(frozen=True, slots=True)
class Processed:
    """`result` is `NAME@n`, or None if no run could be read. `failures` has a message for each failed run.

    `named` counts the features that a library identified, and is None if no library was searched.
    """

    result: str | None
    samples: int
    features: int
    reused: int
    failures: list[str]
    named: int | None = None


def coverage_of(records: Sequence[RunRecord]) -> Coverage:
    coverage: Coverage = {
        "polarity": sorted({sign for record in records for sign in record.detail["polarity"]})
    }
    for name in RANGES:
        if spans := [record.detail[name] for record in records if record.detail.get(name)]:
            coverage[name] = [min(span[0] for span in spans), max(span[1] for span in spans)]
    return coverage


def usable_runs(store: Store, study: str) -> list[tuple[Sample, RunRecord]]:
    return [(sample, record) for sample, record in runs_of(store.storage, study) if record.state != "failed"]


def alignment_key(
    usable: Sequence[tuple[Sample, RunRecord]], method: Method, markers: Sequence[tuple[float, float]]
) -> str:
    settings = method.model_dump(exclude={"identification", "target", "description"})
    return digest([(asdict(sample), record.key) for sample, record in usable], settings, markers)


def align_study(
    store: Store,
    study: str,
    method: Method,
    markers: Sequence[tuple[float, float]] = (),
    jobs: int = 1,
    correction: str | None = None,
) -> Result | None:
    """Align all of a study's runs from their stored peaks, unless that is already done."""
    while True:
        if not (usable := usable_runs(store, study)):
            return None
        current = current_result(store.storage, study)
        markers = markers or (current.row.detail.get("marker_table", []) if current else [])
        key = alignment_key(usable, method, markers)
        if current and current.row.key == key:
            return current
        from mzlore.kb.store.adding import add_result
        from mzlore.pipeline.alignment.gc import align_gc
        from mzlore.pipeline.alignment.joint import align_lc
        from mzlore.pipeline.quant.heights import StoredRun

        if older := [
            sample.name for sample, record in usable if record.parameters != method.run_parameters()
        ]:
            log.warning(
                f"{len(older)} runs, such as {older[0]}, keep peaks found with earlier parameters; name them to redo them"
            )
        stored = StoredRun.of_study(usable, store.storage.files, jobs)
        table, detail = (
            align_gc(stored, method, markers) if method.kind == "gc" else (align_lc(stored, method), {})
        )
        detail |= {"runs": [record.key for _, record in usable], "marker_table": markers}
        detail |= {"correction": correction} if correction else {}
        with store.storage.write():
            if usable == usable_runs(store, study):  # else another writer added runs
                coverage = coverage_of([record for _, record in usable])
                return add_result(store.storage, study, method, table, key, detail, coverage)


def _hashes(paths: Sequence[Path], jobs: int) -> tuple[dict[Path, str | None], dict[Path, str]]:
    """Each file's hash, and why some have none."""
    hashes: dict[Path, str | None] = dict.fromkeys(paths)
    unreadable = {}
    pool = ThreadPoolExecutor(jobs)
    try:
        for path, hashing in [(path, pool.submit(file_hash, path)) for path in paths]:
            try:
                hashes[path] = hashing.result()
            except InputError as error:
                unreadable[path] = str(error)
    finally:
        pool.shutdown(cancel_futures=True)
    return hashes, unreadable


def _markers(source: FilePath | None) -> tuple[list[Path], list[tuple[float, float]]]:
    """The runs of markers, or else the table of them, that a path holds."""
    if source is None:
        return [], []
    if Path(source).is_dir() or is_run_name(Path(source)):
        return [Path(source)], []
    from mzlore.pipeline.alignment.markers import read_marker_table

    return [], read_marker_table(Path(source))


@dataclass(frozen=True, slots=True)
class Job:
    """A checked request to bring some runs into a study. Preparing one writes nothing."""

    store: Store
    study: str
    method: Method
    arrivals: dict[Path, Arrival]
    hashes: dict[Path, str | None]
    unreadable: dict[Path, str]
    jobs: int
    progress: Progress
    scheduler: str | None
    reader: str = "auto"

    @classmethod
    def prepare(
        cls,
        store: Store,
        runs: list[Path],
        study: str,
        method: str | PathLike[str] | Method,
        sheet: FilePath | None,
        jobs: int,
        progress: Progress | None,
        scheduler: str | None,
        replacing: bool = False,
        include_dropped: bool = False,
    ) -> "Job":
        require_name("study", study)
        if jobs < 1:
            raise InputError("jobs must be at least 1")
        method = method if isinstance(method, Method) else store.methods.get(method)
        if (before := current_result(store.storage, study)) and before.row.detail.get("source"):
            raise InputError(
                f'study "{study}" was imported from a table, so runs cannot join it; choose another name'
            )
        files = find_runs(runs)
        progress = progress or (lambda *_: None)
        progress(0, len(files), "reading")
        hashes, unreadable = _hashes(files, jobs)
        members = members_of(store.storage, study)
        if not include_dropped:
            hashes = without_dropped(hashes, members, dropped_from(store.storage, study))
        arrivals = describe_runs(hashes, Path(sheet) if sheet else None, members, replacing)
        return cls(store, study, method, arrivals, hashes, unreadable, jobs, progress, scheduler)

    def reading_with(self, reader: str) -> "Job":
        return replace(self, reader=require_reader(reader))

    def retype(self, runs: list[Path], sample_type: str) -> None:
        for path in find_runs(runs) if runs else ():
            if arrival := self.arrivals.get(path):
                self.arrivals[path] = replace(arrival, sample=replace(arrival.sample, type=sample_type))

    def run_all(
        self, work: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]]
    ) -> Iterator[tuple[int, _Result | None]]:
        """Each task starts with a run's path, which is made absolute for workers elsewhere."""
        if self.scheduler:
            return run_on_cluster(work, [(path.absolute(), *rest) for path, *rest in tasks], self.scheduler)
        return run_all(work, tasks, self.jobs)

    def _process_runs(self) -> tuple[int, list[str]]:
        """Returns how many runs were already done, and the failures."""
        store, method = self.store, self.method
        failures, tasks, finished = [], [], 0

        def commit(path: Path, record: RunRecord) -> None:
            nonlocal finished
            arrival = self.arrivals[path]
            member = Member(arrival.sample, record, arrival.history)
            commit_run(store.storage, self.study, method, member, arrival.replaces)
            finished += 1
            self.progress(finished, len(self.arrivals), path.name)
            if record.state == "failed":
                failures.append(record.detail["error"])
            for note in record.detail.get("notes", []) + ["no peaks were found"] * (record.state == "empty"):
                log.warning(f"{path.name}: {note}")

        for path in self.arrivals:
            if (content := self.hashes[path]) is None:
                commit(path, failure(path, method, self.unreadable[path]))
            elif done := finished_run(store.storage, run_key(content, method, self.reader)):
                commit(path, done)
            else:
                tasks.append((path, content, method, store.storage.files, self.reader))
        reused = finished - len(failures)
        for at, record in self.run_all(process_run, tasks):
            path, content, *_ = tasks[at]
            if record and record.peaks_file and not store.storage.files.path(record.peaks_file).exists():
                raise StoreError(f"the workers wrote to a disk of their own; they must share {store.path}")
            commit(
                path,
                record
                or failure(
                    path, method, f"{path.name}: its worker died, perhaps for lack of memory", content
                ),
            )
        return reused, sorted(failures)

    def run(
        self,
        libraries: Sequence[str] = (),
        markers: Sequence[tuple[float, float]] = (),
        threshold: str | None = None,
        max_error: float | None = None,
    ) -> Processed:
        from mzlore.kb.naming.annotating import annotate
        from mzlore.kb.studies.annotation import identifies, last_annotation, names_of

        earlier = last_annotation(self.store.storage, self.study)
        versions = [
            self.store.libraries.version(name)
            for name in libraries or (earlier.detail["libraries"] if earlier else ())
        ]
        threshold = threshold or (earlier.detail.get("threshold") if earlier and not libraries else None)
        max_error = max_error or (earlier.detail.get("max_error") if earlier and not libraries else None)
        if threshold and not [self.store.thresholds.get(threshold, str(version)) for version in versions]:
            raise InputError("a threshold needs the library that it was measured on; give --library")
        reused, failures = self._process_runs()
        self.progress(len(self.arrivals), len(self.arrivals), "aligning")
        if (result := align_study(self.store, self.study, self.method, markers, self.jobs)) is None:
            return Processed(None, 0, 0, reused, failures)
        if versions:
            self.progress(len(self.arrivals), len(self.arrivals), "identifying")
            annotate(result, versions, self.method, threshold, max_error)
        named = sum(map(identifies, names_of(result).to_pylist())) if versions else None
        return Processed(str(result), result.row.n_samples, result.row.n_features, reused, failures, named)


def process(
    store: Store,
    runs: FilePath | Sequence[FilePath],
    study: str,
    method: str | PathLike[str] | Method,
    *,
    samples: FilePath | None = None,
    libraries: Sequence[str] = (),
    threshold: str | None = None,
    markers: FilePath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    replace: bool = False,
    include_dropped: bool = False,
    reader: str = "auto",
    max_error: float | None = None,
) -> Processed:
    """Add runs or folders of runs to a study, align it, give its features bins, and name them.

    A run that fails is recorded and the others go on. With no `libraries`, a study that was
    annotated before is annotated with the same versions again. `markers` is a table of retention
    index markers, or a run of them; by default they are looked for in the runs. With `replace`, a
    file takes the place of the study's run of that name. `include_dropped` takes dropped runs in again.
    `reader` reads mzML: `mzlore`, `pymzml`, or with `auto` the second where the first refuses a file.
    `max_error` keeps only as many names as have that expected share of errors.
    """
    ladder, table = _markers(markers)
    job = Job.prepare(
        store,
        as_paths(runs) + ladder,
        study,
        method,
        samples,
        jobs,
        progress,
        scheduler,
        replace,
        include_dropped,
    ).reading_with(reader)
    if markers and job.method.kind != "gc":
        raise InputError(f'retention index markers are for GC methods, and "{job.method.name}" is for LC')
    job.retype(ladder, "markers")
    return job.run(libraries, table, threshold, max_error)

"""`process`: runs to a study, committed one by one so that the work resumes where it stopped."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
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
from mzlore.kb.studies.runs import RunRecord, commit_run, finished_run, runs_of
from mzlore.kb.studies.samples import Sample
from mzlore.pipeline.cluster import run_on_cluster
from mzlore.pipeline.execution import run_all
from mzlore.pipeline.inputs import describe_runs, find_runs, is_run_name
from mzlore.pipeline.worker import failure, process_run, run_key

_Result = TypeVar("_Result")
Progress = Callable[[int, int, str], None]  # finished, total, and what is going on


@dataclass(frozen=True, slots=True)
class Processed:
    """`result` is `NAME@n`, or None if no run could be read. `failures` has a message for each failed run."""

    result: str | None
    samples: int
    features: int
    reused: int
    failures: list[str]


def _coverage(records: Sequence[RunRecord]) -> Coverage:
    coverage: Coverage = {
        "polarity": sorted({sign for record in records for sign in record.detail["polarity"]})
    }
    for name in RANGES:
        if spans := [record.detail[name] for record in records if record.detail.get(name)]:
            coverage[name] = [min(span[0] for span in spans), max(span[1] for span in spans)]
    return coverage


def align_study(
    store: Store, study: str, method: Method, markers: Sequence[tuple[float, float]] = (), jobs: int = 1
) -> Result | None:
    """Align all of a study's runs from their stored peaks, unless that is already done."""
    while True:
        usable = [
            (sample, record) for sample, record in runs_of(store.storage, study) if record.state != "failed"
        ]
        if not usable:
            return None
        current = current_result(store.storage, study)
        markers = markers or (current.row.detail.get("marker_table", []) if current else [])
        settings = method.model_dump(exclude={"identification", "target", "description"})
        key = digest([(asdict(sample), record.key) for sample, record in usable], settings, markers)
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
        with store.storage.write():
            if usable == [
                pair for pair in runs_of(store.storage, study) if pair[1].state != "failed"
            ]:  # else another writer added runs
                return add_result(
                    store.storage,
                    study,
                    method,
                    table,
                    key,
                    detail,
                    _coverage([record for _, record in usable]),
                )


def _hashes(paths: Sequence[Path], jobs: int) -> Iterator[Future[str]]:
    pool = ThreadPoolExecutor(jobs)
    try:
        yield from [pool.submit(file_hash, path) for path in paths]
    finally:
        pool.shutdown(cancel_futures=True)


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
    samples: dict[Path, Sample]
    jobs: int
    progress: Progress
    scheduler: str | None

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
    ) -> "Job":
        require_name("study", study)
        if jobs < 1:
            raise InputError("jobs must be at least 1")
        method = method if isinstance(method, Method) else store.methods.get(method)
        if (before := current_result(store.storage, study)) and before.row.detail.get("source"):
            raise InputError(
                f'study "{study}" was imported from a table, so runs cannot join it; choose another name'
            )
        known = {sample.name: sample for sample, _ in runs_of(store.storage, study)}
        return cls(
            store,
            study,
            method,
            describe_runs(runs, Path(sheet) if sheet else None, known),
            jobs,
            progress or (lambda *_: None),
            scheduler,
        )

    def retype(self, runs: list[Path], sample_type: str) -> None:
        for path in find_runs(runs) if runs else ():
            self.samples[path] = replace(self.samples[path], type=sample_type)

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
            commit_run(store.storage, self.study, method, self.samples[path], record)
            finished += 1
            self.progress(finished, len(self.samples), path.name)
            if record.state == "failed":
                failures.append(record.detail["error"])
            for note in record.detail.get("notes", []) + ["no peaks were found"] * (record.state == "empty"):
                log.warning(f"{path.name}: {note}")

        self.progress(0, len(self.samples), "reading")
        for path, hashing in zip(self.samples, _hashes(list(self.samples), self.jobs), strict=True):
            try:
                content = hashing.result()
            except InputError as error:
                commit(path, failure(path, method, str(error)))
                continue
            if done := finished_run(store.storage, run_key(content, method)):
                commit(path, done)
            else:
                tasks.append((path, content, method, store.storage.files))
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
    ) -> Processed:
        from mzlore.kb.naming.annotating import annotate
        from mzlore.kb.studies.annotation import last_annotation

        earlier = last_annotation(self.store.storage, self.study)
        versions = [
            self.store.libraries.version(name)
            for name in libraries or (earlier.detail["libraries"] if earlier else ())
        ]
        threshold = threshold or (earlier.detail.get("threshold") if earlier and not libraries else None)
        if threshold and not [self.store.thresholds.get(threshold, str(version)) for version in versions]:
            raise InputError("a threshold needs the library that it was measured on; give --library")
        reused, failures = self._process_runs()
        self.progress(len(self.samples), len(self.samples), "aligning")
        if (result := align_study(self.store, self.study, self.method, markers, self.jobs)) is None:
            return Processed(None, 0, 0, reused, failures)
        if versions:
            self.progress(len(self.samples), len(self.samples), "identifying")
            annotate(result, versions, self.method, threshold)
        return Processed(str(result), result.row.n_samples, result.row.n_features, reused, failures)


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
) -> Processed:
    """Add runs or folders of runs to a study, align it, give its features bins, and name them.

    A run that fails is recorded and the others go on. With no `libraries`, a study that was
    annotated before is annotated with the same versions again. `markers` is a table of retention
    index markers, or a run of them; by default they are looked for in the runs.
    """
    ladder, table = _markers(markers)
    job = Job.prepare(store, as_paths(runs) + ladder, study, method, samples, jobs, progress, scheduler)
    if markers and job.method.kind != "gc":
        raise InputError(f'retention index markers are for GC methods, and "{job.method.name}" is for LC')
    job.retype(ladder, "markers")
    return job.run(libraries, table, threshold)

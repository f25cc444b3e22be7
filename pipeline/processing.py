"""`process`: runs to a study, committed one by one so that the work resumes where it stopped."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from mzlore.kb.errors import InputError, log
from mzlore.kb.library.libraries import FilePath, as_paths
from mzlore.kb.store import Store
from mzlore.kb.store.provenance import digest, file_hash, require_name
from mzlore.kb.studies.method import Method
from mzlore.kb.studies.results import Result, commit_result, current_result
from mzlore.kb.studies.runs import RunRecord, commit_run, finished_run, runs_of
from mzlore.kb.studies.samples import Sample
from mzlore.pipeline.execution import run_all
from mzlore.pipeline.inputs import describe_runs, find_runs, is_run_name
from mzlore.pipeline.worker import failure, process_run, run_key

Progress = Callable[[int, int, str], None]  # finished, total, and what is going on


@dataclass(frozen=True, slots=True)
class Processed:
    """`result` is `NAME@n`, or None if no run could be read. `failures` has a message for each failed run."""

    result: str | None
    samples: int
    features: int
    reused: int
    failures: list[str]


def process_runs(
    store: Store, study: str, method: Method, samples: dict[Path, Sample], jobs: int, progress: Progress
) -> tuple[int, list[str]]:
    """Bring every run into the study. Returns how many were already done, and the failures."""
    failures, tasks, finished = [], [], 0

    def commit(path: Path, record: RunRecord) -> None:
        nonlocal finished
        commit_run(store, study, method, samples[path], record)
        finished += 1
        progress(finished, len(samples), path.name)
        if record.state == "failed":
            failures.append(record.detail["error"])
        for note in record.detail.get("notes", []) + ["no peaks were found"] * (record.state == "empty"):
            log.warning(f"{path.name}: {note}")

    progress(0, len(samples), "reading")
    for path in samples:
        try:
            content = file_hash(path)
        except InputError as error:
            commit(path, failure(path, method, str(error)))
            continue
        if done := finished_run(store, run_key(content, method)):
            commit(path, done)
        else:
            tasks.append((path, content, method, store._files))
    reused = finished - len(failures)
    for at, record in run_all(process_run, tasks, jobs):
        path, content, *_ = tasks[at]
        commit(
            path,
            record
            or failure(path, method, f"{path.name}: its worker died, perhaps for lack of memory", content),
        )
    return reused, sorted(failures)


def _coverage(records: Sequence[RunRecord]) -> dict[str, Any]:
    coverage = {"polarity": sorted({sign for record in records for sign in record.detail["polarity"]})}
    for name in ("rt_s", "mz"):
        if spans := [record.detail[name] for record in records if record.detail[name]]:
            coverage[name] = [min(span[0] for span in spans), max(span[1] for span in spans)]
    return coverage


def align_study(store: Store, study: str, method: Method, markers: Sequence[tuple[float, float]] = ()) -> Result | None:
    """Align all of a study's runs from their stored peaks, unless that is already done."""
    while True:
        usable = [(sample, record) for sample, record in runs_of(store, study) if record.state != "failed"]
        if not usable:
            return None
        current = current_result(store, study)
        markers = markers or (current.row.detail.get("marker_table", []) if current else [])
        settings = method.model_dump(exclude={"identification", "target", "description"})
        key = digest([(asdict(sample), record.key) for sample, record in usable], settings, markers)
        if current and current.row.key == key:
            return current
        from mzlore.pipeline.quant.heights import StoredRun
        from mzlore.pipeline.alignment.gc import align_gc
        from mzlore.pipeline.alignment.joint import align_lc

        if older := [
            sample.name for sample, record in usable if record.parameters != method.run_parameters()
        ]:
            log.warning(
                f"{len(older)} runs, such as {older[0]}, keep peaks found with earlier parameters; name them to redo them"
            )
        stored = [StoredRun(sample, record, store._files) for sample, record in usable]
        table, detail = align_gc(stored, method, markers) if method.kind == "gc" else (align_lc(stored, method), {})
        detail |= {"runs": [record.key for _, record in usable], "marker_table": markers}
        with store._write():
            if usable == [
                pair for pair in runs_of(store, study) if pair[1].state != "failed"
            ]:  # else another writer added runs
                return commit_result(
                    store, study, method, table, key, detail, _coverage([record for _, record in usable])
                )


def _markers(source: FilePath | None, method: Method) -> tuple[list[Path], list[tuple[float, float]]]:
    """The runs of markers, or else the table of them, that a path holds."""
    if source is None:
        return [], []
    if method.kind != "gc":
        raise InputError(f'retention index markers are for GC methods, and "{method.name}" is for LC')
    if Path(source).is_dir() or is_run_name(Path(source)):
        return [Path(source)], []
    from mzlore.pipeline.alignment.markers import read_marker_table

    return [], read_marker_table(Path(source))


def process(
    store: Store,
    runs: FilePath | Sequence[FilePath],
    study: str,
    method: str | PathLike[str] | Method,
    *,
    samples: FilePath | None = None,
    libraries: Sequence[str] = (),
    markers: FilePath | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Processed:
    """Add runs or folders of runs to a study, align it, give its features bins, and name them.

    A run that fails is recorded and the others go on. With no `libraries`, a study that was
    annotated before is annotated with the same versions again. `markers` is a table of retention
    index markers, or a run of them; by default they are looked for in the runs.
    """
    from mzlore.kb.studies.annotation import annotate, last_libraries

    require_name("study", study)
    if jobs < 1:
        raise InputError("jobs must be at least 1")
    progress = progress or (lambda *_: None)
    method = method if isinstance(method, Method) else store.methods.get(method)
    if (before := current_result(store, study)) and before.row.detail.get("source"):
        raise InputError(
            f'study "{study}" was imported from a table, so runs cannot join it; choose another name'
        )
    versions = [store.libraries.version(name) for name in libraries or last_libraries(store, study)]
    known = {sample.name: sample for sample, _ in runs_of(store, study)}
    ladder, table = _markers(markers, method)
    described = describe_runs(as_paths(runs) + ladder, Path(samples) if samples else None, known)
    described |= {path: replace(described[path], type="markers") for path in (find_runs(ladder) if ladder else ())}
    reused, failures = process_runs(store, study, method, described, jobs, progress)
    progress(len(described), len(described), "aligning")
    if (result := align_study(store, study, method, table)) is None:
        return Processed(None, 0, 0, reused, failures)
    if versions:
        progress(len(described), len(described), "identifying")
        annotate(result, versions, method)
    return Processed(str(result), result.row.n_samples, result.row.n_features, reused, failures)

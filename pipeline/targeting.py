"""`target`: MetDIA on runs, stored in the same study as their untargeted features."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.arguments import FilePath, as_paths
from mzlore.kb.formats.columns import columns_of, conform, floats
from mzlore.kb.methods.method import Method
from mzlore.kb.store import Store
from mzlore.kb.studies.results import resolve_result
from mzlore.pipeline.processing import Job, Processed, Progress

DEFAULT_THRESHOLD = 0.8


@dataclass(frozen=True, slots=True)
class Targeted:
    """`rows` has each compound's best peak group in each sample."""

    rows: pa.Table
    threshold: float
    processed: Processed


@dataclass(frozen=True, slots=True)
class _Extracted:
    """Each sample's rows, and how many compounds were looked for in each."""

    rows: dict[str, pa.Table]
    compounds: int


def _require_usable(method: Method, has_nulls: bool, threshold: float | None, rate: float | None) -> None:
    if method.kind != "lc":
        raise InputError(
            f'target is for LC-MS with SWATH or all-ion scans, and "{method.name}" is a GC method'
        )
    if rate is not None and (threshold is not None or not has_nulls or not 0 <= rate < 1):
        raise InputError(
            "a false-positive rate lies between 0 and 1, needs null runs or blanks, and replaces the threshold"
        )


def _extract_all(job: Job, records: pa.Table, library: str) -> tuple[_Extracted, list[str]]:
    """A run that fails leaves the job, and gives a message."""
    from mzlore.kb.studies.targets import TARGET_SCHEMA
    from mzlore.pipeline.targeted.metdia import Targets, extract

    targets = Targets.of(records, job.method)
    if not targets.compounds:
        raise InputError(f"{library} has no record with a precursor and fragments")
    paths, tables, failures = list(job.arrivals), {}, []
    tasks = [(path, targets, job.method, job.reader) for path in paths]
    for done, (at, groups) in enumerate(job.run_all(extract, tasks), 1):
        job.progress(done, len(paths), f"targets in {paths[at].name}")
        if not isinstance(groups, dict):
            failures.append(groups or f"{paths[at].name}: its worker died, perhaps for lack of memory")
            del job.arrivals[paths[at]]
            continue
        hits = records.select(["id", "name", "inchikey"]).take(groups["row"].astype(np.int64))
        name = job.arrivals[paths[at]].sample.name
        more = {
            "sample": [name] * len(hits),
            "record": hits["id"],
            "mci": (groups["ppc"] + groups["ssm"]) / 2,
        }
        tables[name] = conform(columns_of(hits) | groups | more, TARGET_SCHEMA, len(hits))
    if not tables:
        raise InputError("; ".join(sorted(failures)) or "all of these runs were dropped from the study")
    return _Extracted(tables, targets.compounds), failures


def _threshold_of_nulls(extracted: _Extracted, nulls: set[str], rate: float, failures: list[str]) -> float:
    from mzlore.pipeline.targeted.metdia import threshold_for

    scored = [floats(table, "mci") for name, table in extracted.rows.items() if name in nulls]
    if not scored:
        raise InputError(f"no null run could be read: {'; '.join(sorted(failures))}")
    threshold = threshold_for(np.concatenate(scored), extracted.compounds * len(scored), rate)
    if threshold < DEFAULT_THRESHOLD:
        log.warning(
            f"the null runs allow a threshold of only {threshold}; sparse ones, like solvent blanks, understate it"
        )
    return threshold


def target(
    store: Store,
    runs: FilePath | Sequence[FilePath],
    study: str,
    method: str | PathLike[str] | Method,
    library: str,
    *,
    samples: FilePath | None = None,
    null_runs: Sequence[FilePath] = (),
    threshold: float | None = None,
    false_positive_rate: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    reader: str = "auto",
) -> Targeted:
    """Extract a library's compounds from SWATH or all-ion runs, which also join the study.

    A compound is identified from an MCI of `threshold` (0.8). With `false_positive_rate`, the
    threshold comes from the null runs: `null_runs`, and samples of type null or blank.
    """
    from mzlore.kb.studies.targets import TargetDetail, commit_targets, target_rows

    paths = [*as_paths(runs), *as_paths(null_runs)]
    job = Job.prepare(store, paths, study, method, samples, jobs, progress, scheduler)
    job = job.reading_with(reader)
    job.retype(as_paths(null_runs), "null")
    nulls = {run.sample.name for run in job.arrivals.values() if run.sample.type in ("null", "blank")}
    _require_usable(job.method, bool(nulls), threshold, false_positive_rate)
    version = str(store.libraries.version(library))
    tables, failures = _extract_all(job, store.libraries.records(version), version)
    if false_positive_rate is not None:
        threshold = _threshold_of_nulls(tables, nulls, false_positive_rate, failures)
    threshold = DEFAULT_THRESHOLD if threshold is None else threshold
    processed = job.run()
    result = resolve_result(store.storage, study)
    detail = TargetDetail(
        library=version,
        threshold=threshold,
        false_positive_rate=false_positive_rate,
        parameters=job.method.target.model_dump(mode="json"),
    )
    commit_targets(result, {name: tables.rows[name] for name in sorted(tables.rows)}, detail)
    return Targeted(
        target_rows(result), threshold, replace(processed, failures=sorted(failures + processed.failures))
    )

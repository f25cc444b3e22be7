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
) -> Targeted:
    """Extract a library's compounds from SWATH or all-ion runs, which also join the study.

    A compound is identified from an MCI of `threshold` (0.8). With `false_positive_rate`, the
    threshold comes from the null runs: `null_runs`, and samples of type null or blank.
    """
    from mzlore.kb.studies.targets import TARGET_SCHEMA, commit_targets, target_rows
    from mzlore.pipeline.targeted.metdia import Targets, extract, threshold_for

    job = Job.prepare(
        store, [*as_paths(runs), *as_paths(null_runs)], study, method, samples, jobs, progress, scheduler
    )
    job.retype(as_paths(null_runs), "null")
    nulls = {sample.name for sample in job.samples.values() if sample.type in ("null", "blank")}
    if job.method.kind != "lc":
        raise InputError(
            f'target is for LC-MS with SWATH or all-ion scans, and "{job.method.name}" is a GC method'
        )
    if false_positive_rate is not None and (
        threshold is not None or not nulls or not 0 <= false_positive_rate < 1
    ):
        raise InputError(
            "a false-positive rate lies between 0 and 1, needs null runs or blanks, and replaces the threshold"
        )
    version = store.libraries.version(library)
    records = store.libraries.records(str(version))
    targets = Targets.of(records, job.method)
    if not targets.compounds:
        raise InputError(f"{version} has no record with a precursor and fragments")

    paths, tables, failures = list(job.samples), {}, []
    for done, (at, found) in enumerate(
        job.run_all(extract, [(path, targets, job.method) for path in paths]), 1
    ):
        job.progress(done, len(paths), f"targets in {paths[at].name}")
        if not isinstance(found, dict):
            failures.append(found or f"{paths[at].name}: its worker died, perhaps for lack of memory")
            del job.samples[paths[at]]
            continue
        hits, name = (
            records.select(["id", "name", "inchikey"]).take(found["row"].astype(np.int64)),
            job.samples[paths[at]].name,
        )
        own = {"sample": [name] * len(hits), "record": hits["id"], "mci": (found["ppc"] + found["ssm"]) / 2}
        tables[name] = conform(columns_of(hits) | found | own, TARGET_SCHEMA, len(hits))
    if not tables:
        raise InputError("; ".join(sorted(failures)))
    if false_positive_rate is not None:
        if not (scored := [floats(table, "mci") for name, table in tables.items() if name in nulls]):
            raise InputError(f"no null run could be read: {'; '.join(sorted(failures))}")
        threshold = threshold_for(
            np.concatenate(scored), targets.compounds * len(scored), false_positive_rate
        )
        if threshold < DEFAULT_THRESHOLD:
            log.warning(
                f"the null runs allow a threshold of only {threshold}; sparse ones, like solvent blanks, understate it"
            )
    threshold = DEFAULT_THRESHOLD if threshold is None else threshold
    processed = job.run()
    result = resolve_result(store, study)
    detail = {
        "library": str(version),
        "threshold": threshold,
        "false_positive_rate": false_positive_rate,
        "parameters": job.method.target.model_dump(mode="json"),
    }
    commit_targets(result, {name: tables[name] for name in sorted(tables)}, detail)
    return Targeted(
        target_rows(result), threshold, replace(processed, failures=sorted(failures + processed.failures))
    )

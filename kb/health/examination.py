"""Every check, for one result."""

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pyarrow as pa
from sqlalchemy import select

from mzlore.kb.bins.joining_report import joining_report
from mzlore.kb.formats.columns import INT, TEXT, nullable
from mzlore.kb.health import contents, drift, variation
from mzlore.kb.health.chromatograms import Runs, check_chromatograms, check_reading, chromatograms_of
from mzlore.kb.health.outliers import check_outliers
from mzlore.kb.health.profiles import Profiles, profiles_of
from mzlore.kb.health.records import Check, Health, Verdict
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage import models
from mzlore.kb.studies.compound_columns import compound_columns
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.runs import RunRecord, runs_of
from mzlore.kb.studies.table import StudyTable

TOO_FEW = "It takes two samples or QCs that share some peaks."


def _runs_behind(result: Result, table: StudyTable) -> Runs:
    """The runs that the result was aligned from, in its order. None for an imported table."""
    keys = result.row.detail.get("runs", [])
    columns = [models.runs.c[name] for name in RunRecord.__slots__]
    with result.storage.read() as db:
        records = {
            row.key: RunRecord(*row) for row in db.execute(select(*columns).where(columns[0].in_(keys)))
        }
    if len(keys) != len(table.samples) or not records.keys() >= set(keys):
        return []
    return [(sample, records[key]) for sample, key in zip(table.samples, keys, strict=True)]


def _failed_runs(result: Result) -> Runs:
    members = runs_of(result.storage, result.row.study) if result.row.current else []
    return [(sample, run) for sample, run in members if run.state == "failed"]


def _mass_shifts(result: Result, table: StudyTable, runs: Runs) -> tuple[Array, str]:
    """In ppm, and why there may be none."""
    unknown = np.full(len(table.samples), np.nan)
    if not runs:
        return unknown, "An imported table has one mass for each feature, and none for each run."
    if not result.method.accurate_mass:
        return unknown, "The method is for unit resolution."
    return drift.mass_shifts_ppm(table, [run.peaks_file for _, run in runs], result.storage.files), TOO_FEW


def _run_table(profiles: Profiles, checks: Sequence[Check], **measures: Array) -> pa.Table:
    samples = profiles.samples
    faults = [
        "; ".join(check.text.partition(":")[0].lower() for check in checks if sample.name in check.samples)
        for sample in samples
    ]
    return pa.table(
        {
            "sample": pa.array([sample.name for sample in samples], TEXT),
            **{
                name: pa.array([getattr(s, name) for s in samples], TEXT)
                for name in ("type", "group", "batch")
            },
            "order": pa.array([sample.order for sample in samples], INT),
            "detected": profiles.detected,
            "signal": nullable(np.exp(profiles.level)),
            **{name: nullable(values) for name, values in measures.items()},
            "stands_out": pa.array([text or None for text in faults], TEXT),
        }
    )


def examine(result: Result) -> Health:
    table, reasons = result.table(), compound_columns(result)["background"].to_pylist()
    background = np.array([reason is not None for reason in reasons], bool)
    profiles, runs = profiles_of(table, background), _runs_behind(result, table)
    traces = chromatograms_of(runs)
    mass_ppm, no_masses = _mass_shifts(result, table, runs)
    retention_s = drift.retention_shifts_s(table)
    no_times = (
        TOO_FEW if runs else "This table has one retention time for each feature, and none for each run."
    )
    in_qcs, shares = variation.qc_variation(table, background), contents.background_shares(table, reasons)
    scores, explained = variation.principal_components(profiles)
    with result.storage.read() as db:
        joining = joining_report(db, result)
    checks = [
        *check_reading([*runs, *_failed_runs(result)]),
        *check_outliers(table, profiles),
        *check_chromatograms(runs, traces),
        *drift.check_shifts(drift.mass_axis(), profiles, mass_ppm, no_masses),
        *drift.check_shifts(drift.retention_axis(table), profiles, retention_s, no_times),
        *drift.check_signal(profiles),
        *variation.check_qcs(in_qcs),
        *variation.check_batches(profiles),
        *contents.check_background(table, shares),
        *contents.check_joining(joining, result.method.accurate_mass),
    ]
    checks.sort(key=lambda check: get_args(Verdict).index(check.verdict))
    by_run = _run_table(
        profiles,
        checks,
        mass_shift_ppm=mass_ppm,
        retention_shift_s=retention_s,
        pc1=scores[:, 0],
        pc2=scores[:, 1],
    )
    return Health(str(result), tuple(checks), by_run, tuple(traces), in_qcs, explained, shares, joining)

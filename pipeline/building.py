"""`build_library`: runs of standards and their sheet to a library version, and drafts of what is in doubt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.arguments import FilePath, as_paths
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.formats.text import stem
from mzlore.kb.library.findings import Finding, Status
from mzlore.kb.methods.catalogue import save_method
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.provenance import file_hash, require_name
from mzlore.kb.storage.versions import Change
from mzlore.kb.store import Store
from mzlore.kb.studies.sample_types import stated_type
from mzlore.kb.studies.samples import sample_key, some_of
from mzlore.pipeline.execution import run_all
from mzlore.pipeline.inputs import find_runs, is_run_name
from mzlore.pipeline.processing import Progress

if TYPE_CHECKING:
    from mzlore.pipeline.standards.sheet import CompoundSheet, Standard
    from mzlore.pipeline.standards.sightings import Survey


@dataclass(frozen=True, slots=True, eq=False)
class Built:
    """`findings` has one for each compound, and `failures` a message for each run that could not be read."""

    change: Change
    findings: list[Finding]
    failures: list[str]

    def table(self) -> pa.Table:
        """A row for each compound. One under review shows its peak, if it has only one."""
        rows = []
        for finding in self.findings:
            row = {"name": finding.name, "status": finding.status.value, "reason": finding.reason}
            only = [1] * (finding.status == Status.REVIEW and len(finding.peaks) == 1)
            peak = next((finding.peaks[number - 1] for number in finding.chosen or only), None)
            facts = {key: getattr(peak, key) for key in ("rt_s", "ri", "adduct", "run") if peak}
            rows.append(row | facts | {"records": len(finding.records()), "draft": finding.draft})
        return table_of(
            rows, name=TEXT, status=TEXT, rt_s=FLOAT, adduct=TEXT, ri=FLOAT, records=INT, draft=INT,
            run=TEXT, reason=TEXT,
        )  # fmt: skip


def _blanks(
    files: Sequence[Path], given: Sequence[Path], sheet: "CompoundSheet", sheet_name: str
) -> set[Path]:
    """The runs that hold no standard. Runs and rows that do not find each other are reported."""
    key_of = {file: sample_key(file.name) for file in files}
    named = {key for standard in sheet.standards for key in standard.files}
    if twice := [key for key, count in Counter(key_of.values()).items() if count > 1 and key in named]:
        log.warning(f"several runs have one name, and all are taken for it: {some_of(twice)}")
    if all(standard.files for standard in sheet.standards) and not named & set(key_of.values()):
        raise InputError(
            f"{sheet_name}: its files ({some_of(sorted(named))}) are not among the runs "
            f"({some_of(file.name for file in files)}); correct the column, or remove it to search every run"
        )
    blanks = set(given) | {
        file
        for file, key in key_of.items()
        if key in sheet.blanks or (key not in named and stated_type(stem(file)) == "blank")
    }
    if blanks >= set(files):
        raise InputError(
            f"all runs are blanks ({some_of(file.name for file in files)}); "
            "name those that hold standards in the sheet's file column"
        )
    unlisted = [
        f.name for f in files if f not in blanks and not any(s.may_be_in(key_of[f]) for s in sheet.standards)
    ]
    if unlisted:
        log.warning(
            f"{sheet_name} has no compound for {some_of(unlisted)}; they serve only to rule peaks out"
        )
    return blanks


def _survey(
    files: Sequence[Path],
    blanks: set[Path],
    standards: Sequence["Standard"],
    method: Method,
    jobs: int,
    progress: Progress,
) -> tuple[list["Survey"], list[str]]:
    """The runs that could be read, in the order of `files`, and why the others could not."""
    from mzlore.pipeline.surveying import survey_run

    tasks = []
    for file in files:
        key = sample_key(file.name)
        listed = [
            at for at, standard in enumerate(standards) if standard.may_be_in(key) and file not in blanks
        ]
        tasks.append((file, standards, listed, method))
    surveys, failures = {}, []
    for done, (at, survey) in enumerate(run_all(survey_run, tasks, jobs), 1):
        file = files[at]
        progress(done, len(files), file.name)
        if survey is None or isinstance(survey, str):
            failures.append(survey or f"{file.name}: its worker died, perhaps for lack of memory")
            continue
        surveys[at] = replace(
            survey, key=sample_key(file.name), file_hash=file_hash(file), is_blank=file in blanks
        )
        for note in survey.notes:
            log.warning(f"{file.name}: {note}")
    if all(survey.is_blank for survey in surveys.values()):
        raise InputError("; ".join(["no run of standards could be read", *sorted(failures)[:3]]))
    return [surveys[at] for at in sorted(surveys)], sorted(failures)


def _in_seconds(sheet: "CompoundSheet", surveys: Sequence["Survey"]) -> list["Standard"]:
    """Times without a unit are minutes, unless most would then lie after the end of the runs."""
    times_s = [one.rt_s or one.window_s[0] for one in sheet.standards if one.window_s]
    times_s += [one.rt_s for one in sheet.standards if one.rt_s and not one.window_s]
    if sheet.minutes_assumed and times_s and np.median(times_s) > max(survey.end_s for survey in surveys):
        log.warning(
            "the sheet's times name no unit and are too large for minutes, so they are read as seconds"
        )
        return [standard.with_times_scaled(1 / 60) for standard in sheet.standards]
    return sheet.standards


def _findings(surveys: Sequence["Survey"], standards: Sequence["Standard"], method: Method) -> list[Finding]:
    from mzlore.pipeline.standards.exclusion import (
        check_against_heavier,
        check_against_mix,
        check_against_runs,
    )
    from mzlore.pipeline.standards.records import finding_of
    from mzlore.pipeline.standards.verdicts import judge, veto_untimely

    for at, survey in enumerate(surveys):
        for sighting in survey.sightings:
            sighting.run = at
    sightings = [sighting for survey in surveys for sighting in survey.sightings]
    veto_untimely(sightings, standards, method)
    check_against_runs(surveys, standards, method)
    for survey in surveys:
        if method.kind == "gc":
            check_against_heavier(survey, standards)
        else:
            check_against_mix(survey, standards, method)
    verdicts = judge(sightings, standards, method)
    return [finding_of(at, standards[at], verdict, surveys, method) for at, verdict in enumerate(verdicts)]


def build_library(
    store: Store,
    runs: FilePath | Sequence[FilePath],
    compounds: FilePath,
    name: str,
    method: str | PathLike[str] | Method,
    *,
    blanks: FilePath | Sequence[FilePath] = (),
    markers: FilePath | None = None,
    rt_unit: str | None = None,
    message: str | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Built:
    """Find the sheet's compounds in runs of standards, and add them to a library as a new version.

    Compounds in doubt become `Store.drafts`. A run that fails is reported and the others go on. `markers` is a
    table of retention index markers or a run of them, and `rt_unit` is for time columns that name no unit.
    """
    from mzlore.kb.store.drafts import add_findings
    from mzlore.pipeline.alignment.markers import read_marker_table
    from mzlore.pipeline.standards.sheet import read_compounds

    require_name("library", name)
    method = method if isinstance(method, Method) else store.methods.get(method)
    if jobs < 1:
        raise InputError("jobs must be at least 1")
    if markers and method.kind != "gc":
        raise InputError(f'retention index markers are for GC methods, and "{method.name}" is for LC')
    sheet = read_compounds(Path(compounds), rt_unit)
    ladder = (
        find_runs([Path(markers)])
        if markers and (Path(markers).is_dir() or is_run_name(Path(markers)))
        else []
    )
    table = read_marker_table(Path(markers)) if markers and not ladder else method.retention_index.markers
    empty = ladder + (find_runs(as_paths(blanks)) if blanks else [])
    files = sorted(find_runs(as_paths(runs) + empty), key=lambda file: (file.name, file))
    without = _blanks(files, empty, sheet, Path(compounds).name)
    surveys, failures = _survey(files, without, sheet.standards, method, jobs, progress or (lambda *_: None))
    standards = _in_seconds(sheet, surveys)
    if method.kind == "gc":
        from mzlore.pipeline.standards.gc_sightings import sight_derivatives

        standards = sight_derivatives(store, surveys, standards, method, table, {f.name for f in ladder})
    findings = _findings(surveys, standards, method)
    detail = {"method": method.name, "files": [[survey.name, survey.file_hash] for survey in surveys]}
    detail["compounds"] = [Path(compounds).name, file_hash(Path(compounds))]
    message = message or f"Build from {some_of(survey.name for survey in surveys if not survey.is_blank)}"
    with store.storage.write():
        save_method(store.storage, method)
        change, findings = add_findings(store.storage, name, findings, message, detail)
    return Built(change, findings, failures)

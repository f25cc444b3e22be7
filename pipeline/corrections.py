"""`study edit`, `drop` and `rename`: a study's next result, made without its raw files, all or nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import pyarrow.compute as pc

from mzlore.kb.errors import InputError, not_found
from mzlore.kb.formats.arguments import FilePath
from mzlore.kb.storage.provenance import record_event
from mzlore.kb.store import Store
from mzlore.kb.store.correcting import Successors, carry_over, change_study_name, rows_of_successors
from mzlore.kb.studies.annotation import annotation_rows
from mzlore.kb.studies.results import Result, current_result, study_id_of
from mzlore.kb.studies.runs import correct_members, members_of
from mzlore.kb.studies.sample_edits import edited_samples
from mzlore.kb.studies.samples import Sample, sample_key, some_of
from mzlore.pipeline.processing import align_study, alignment_key, coverage_of, usable_runs


@dataclass(frozen=True, slots=True)
class Corrected:
    """`result` is `NAME@n`, or None for a study whose runs all failed. `changes` has a line for each change."""

    result: str | None
    changes: list[str]


def _samples_of(store: Store, study: str) -> dict[str, Sample]:
    """By name. Runs that failed are among them."""
    if "@" in study:
        raise InputError(
            f'earlier results never change; name the study alone, as "{study.partition("@")[0]}"'
        )
    with store.storage.read() as db:
        study_id_of(db, study)
    result = current_result(store.storage, study)
    samples = [member.sample for member in members_of(store.storage, study)]
    return {sample.name: sample for sample in samples or (result.samples() if result else [])}


def _sample_named(name: str, samples: Successors) -> str:
    """A sample may also be given as its file, or in another letter case, where that is clear."""
    alike = [own for own in samples if sample_key(own) == sample_key(name)]
    if name in samples:
        return name
    if len(alike) > 1:
        raise InputError(f'"{name}" could be any of {some_of(alike)}; give the whole name')
    if not alike or "/" in alike[0]:
        raise not_found("sample", name, samples)
    return alike[0]


def _name_again(store: Store, before: Result, after: Result, successors: Successors) -> None:
    """Name newly aligned features as the earlier ones were: with the same library versions and parameters."""
    from mzlore.kb.naming.annotating import annotate
    from mzlore.kb.studies.targets import TargetDetail, commit_targets

    for row in annotation_rows(before)[-1:]:
        parameters = before.method.identification.model_validate(row.detail["parameters"])
        method = before.method.model_copy(update={"identification": parameters})
        versions = [store.libraries.version(name) for name in row.detail["libraries"]]
        annotate(after, versions, method, row.detail.get("threshold"), row.detail.get("max_error"))
    for row in annotation_rows(before, "target")[-1:]:
        rows = rows_of_successors(store.storage.files.get(row.file), successors)
        by_sample = {own.name: rows.filter(pc.equal(rows["sample"], own.name)) for own in after.samples()}
        commit_targets(after, by_sample, cast(TargetDetail, row.detail))


def _correct_runs(store: Store, before: Result, successors: Successors, correction: str) -> Result:
    """Classes steer the alignment and its filters, so a change to them aligns the stored peaks again."""
    study, markers = before.row.study, before.row.detail.get("marker_table", [])
    was_current = before.row.key == alignment_key(usable_runs(store, study), before.method, markers)
    correct_members(store.storage, study, successors)
    usable = usable_runs(store, study)
    if any(
        sample.name not in successors or successors[sample.name].class_key != sample.class_key
        for sample in before.samples()
    ):
        after = align_study(store, study, before.method, correction=correction) or before
        if after.id != before.id:
            _name_again(store, before, after, successors)
        return after
    key = alignment_key(usable, before.method, markers) if was_current else None
    return carry_over(before, successors, correction, key, coverage_of([run for _, run in usable]))


def _correct(store: Store, study: str, successors: Successors, changes: list[str]) -> Corrected:
    """Inside the caller's transaction."""
    result = current_result(store.storage, study)
    if changes:
        correction = some_of(changes)
        if result is None:
            correct_members(store.storage, study, successors)
        elif result.row.detail.get("source"):
            result = carry_over(result, successors, correction, None, None)
        else:
            result = _correct_runs(store, result, successors, correction)
        with store.storage.write() as db:
            record_event(db, "study corrected", result or study, changes=changes)
    return Corrected(str(result) if result else None, changes)


def _changes(before: Sample, after: Sample) -> list[str]:
    old, new = before.cells(), after.cells()
    return [
        f"{before.name}: {column} {old.get(column, '(none)')} -> {new.get(column, '(none)')}"
        for column in old | new
        if old.get(column) != new.get(column)
    ]


def edit_study(store: Store, study: str, samples: FilePath) -> Corrected:
    """Change samples' facts to a sheet's. An empty cell changes nothing, and `(clear)` clears."""
    _samples_of(store, study)  # a wrong name must not make a store
    with store.storage.write():
        before = list(_samples_of(store, study).values())
        files = [member.file for member in members_of(store.storage, study)] or [""] * len(before)
        pairs = list(zip(before, edited_samples(before, files, Path(samples)), strict=True))
        changes = [change for pair in pairs for change in _changes(*pair)]
        return _correct(store, study, {old.name: new for old, new in pairs}, changes)


def drop_samples(store: Store, study: str, samples: str | Sequence[str]) -> Corrected:
    """Take samples out of a study. A later `process` leaves their files out too."""
    _samples_of(store, study)
    with store.storage.write():
        known = _samples_of(store, study)
        dropped = {
            _sample_named(name, known) for name in ([samples] if isinstance(samples, str) else samples)
        }
        result = current_result(store.storage, study)
        if result and all(sample.name in dropped for sample in result.samples()):
            raise InputError(f"that would leave no sample; `study remove {study}` removes the whole study")
        staying = {name: sample for name, sample in known.items() if name not in dropped}
        return _correct(store, study, staying, [f"{name}: dropped" for name in sorted(dropped)])


def rename_sample(store: Store, study: str, sample: str, new_name: str) -> Corrected:
    """Give a sample another name. A later `process` still knows its file."""
    _samples_of(store, study)
    if not new_name or new_name != new_name.strip() or not new_name.isprintable():
        raise InputError(
            f"{new_name!r} cannot name a sample: use printable characters, with no space at either end"
        )
    with store.storage.write():
        known = _samples_of(store, study)
        name = _sample_named(sample, known)
        if new_name in known:
            raise InputError(f'study "{study}" has a sample "{new_name}" already; choose another name')
        renamed = known | {name: replace(known[name], name=new_name)}
        return _correct(store, study, renamed, [f"{name}: renamed {new_name}"])


def rename_study(store: Store, study: str, new_name: str) -> Corrected:
    """Give a study another name. Its earlier results go with it, and keep their numbers."""
    _samples_of(store, study)
    with store.storage.write():
        change_study_name(store.storage, study, new_name)
        return _correct(store, new_name, _samples_of(store, new_name), [f"study {study}: renamed {new_name}"])

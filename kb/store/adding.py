"""The steps that span subjects when a study comes in: store it, bin it, name it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from sqlalchemy import Connection

from mzlore.kb.bins.assignment import Assigned, assign_bins
from mzlore.kb.bins.rebuilding import Rebuilt, rebuild
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.formats.details import Detail
from mzlore.kb.methods.method import Method
from mzlore.kb.naming.bin_names import adopt_names, follow_merges
from mzlore.kb.storage.provenance import digest
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.annotation import annotation_rows, commit_annotation
from mzlore.kb.studies.imported import Imported, source_annotation, with_named_standards
from mzlore.kb.studies.results import Coverage, Result, commit_result, current_result, with_standards
from mzlore.kb.studies.runs import runs_of
from mzlore.kb.studies.table import StudyTable
from mzlore.kb.studies.tally import tallies


def add_result(
    storage: Storage,
    study: str,
    method: Method,
    table: StudyTable,
    key: str,
    detail: Detail,
    coverage: Coverage | None = None,
) -> Result:
    """Make a table the study's current result and give its features bins, all or nothing."""
    table = with_standards(table, method)
    with storage.write() as db:
        before = current_result(storage, study)
        result = commit_result(storage, study, method, table, key, detail, coverage)
        if before is None or before.id != result.id:
            assigned = assign_bins(db, result, before, table, tallies(table, result.scales()))
            after_regrouping(storage, db, [merge.kept for merge in assigned.healed])
            _report(result, assigned)
    return result


def _report(result: Result, assigned: Assigned) -> None:
    if assigned.doubtful:
        log.warning(
            f"{assigned.doubtful:,} of the features of {result.row.study} could be in a second bin; "
            "`study features --details` gives it as other_bin"
        )
    if any(placement.frame for placement in assigned.placements):
        log.warning(
            f'{result.row.study} does not fit the first bins of the method "{result.row.method}": ions of the same '
            "mass do not elute in the same order. It was binned apart from them. If it comes from another column or "
            'gradient, give it a method of its own: a file such as my-column.toml with `extends = "lc"`, as --method'
        )


def after_regrouping(storage: Storage, db: Connection, bin_ids: Sequence[int]) -> None:
    """Bring up to date what follows from these live bins' features."""
    follow_merges(db, bin_ids)


def rebuild_bins(storage: Storage, db: Connection, method_id: int) -> Rebuilt:
    done = rebuild(storage, db, method_id)
    after_regrouping(storage, db, [merge.kept for merge in done.merged])
    return done


def _unbinned(result: Result, table: StudyTable) -> dict[str, int]:
    """How many rows have no bin, by reason."""
    kind = result.method.kind
    causes = np.full(len(table.features), "no bin matches, and it is too rare or noisy to found one", object)
    causes[~Signatures.of_features(table.features).placed(kind)] = "no mass or retention"
    causes[(spectra_of(table.features).sizes == 0) & (kind == "gc")] = "no spectrum"
    return dict(Counter(causes[np.array([bin_id is None for bin_id in result.bins()])].tolist()))


def add_imported(storage: Storage, study: str, method: Method, table: StudyTable, detail: Detail) -> Imported:
    """Store another program's table, and keep the names that its rows came with as its first annotation."""
    table = with_named_standards(table)
    named = source_annotation(table)
    content = storage.files.put(table.features), storage.files.put(table.observations())
    samples = [asdict(sample) for sample in table.samples]
    key = digest(content, samples, detail.get("trust_ids"), method.bins.model_dump())
    with storage.write() as db:
        if runs_of(storage, study):
            raise InputError(f'study "{study}" was processed from runs; choose another name')
        result = add_result(storage, study, method, table, key, detail)
        if len(named) and not annotation_rows(result):
            commit_annotation(result, "library", named, {"libraries": [], "score": detail["source"]})
            adopt_names(db, result, named)
        return Imported(str(result), len(table.samples), len(table.features), _unbinned(result, table))

"""The steps that span subjects when a study comes in: store it, bin it, name it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from sqlalchemy import Connection, select

from mzlore.kb.bins.assignment import Assigned, assign_bins
from mzlore.kb.bins.compounds import settle_compounds
from mzlore.kb.bins.derivatives import link_derivatives, relink_derivatives, settle_derivatives
from mzlore.kb.bins.ion_votes import count_result, recount
from mzlore.kb.bins.rebuilding import Rebuilt, current_results, rebuild
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.bins.verdicts import save_verdicts
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.formats.details import Detail
from mzlore.kb.methods.method import Method
from mzlore.kb.naming.settling import settle_names
from mzlore.kb.naming.study_claims import claim_annotation, claim_sheet_names, withdraw_study
from mzlore.kb.storage.models import bins
from mzlore.kb.storage.provenance import digest
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.annotation import annotation_rows, commit_annotation
from mzlore.kb.studies.imported import Imported, source_annotation, with_named_standards
from mzlore.kb.studies.results import (
    Coverage,
    Result,
    commit_result,
    current_result,
    remove_study,
    study_id_of,
    with_standards,
)
from mzlore.kb.studies.runs import runs_of
from mzlore.kb.studies.table import StudyTable
from mzlore.kb.studies.tally import tallies

_MISFIT = {
    "lc": "ions of the same mass do not elute in the same order",
    "gc": "peaks with the same spectrum do not elute in the same place",
}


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
            withdrawn = count_result(db, before.id, -1) if before else set()
            assigned = assign_bins(db, result, before, table, tallies(table, result.scales()))
            save_verdicts(db, result, table)
            touched = withdrawn | count_result(db, result.id)
            healed = [merge.kept for merge in assigned.healed]
            settle_compounds(db, touched | recount(db, [*healed, *assigned.reached_back]))
            after_regrouping(storage, db, healed)
            settle_names(db, assigned.reached_back)
            link_derivatives(db, result, table)
            _report(result, assigned)
    return result


def _report(result: Result, assigned: Assigned) -> None:
    if assigned.doubtful:
        log.warning(
            f"{assigned.doubtful:,} of the features of {result.row.study} could be in a second bin; "
            "`study features --details` gives it as other_bin"
        )
    if any(placement.frame for placement in assigned.placements):
        kind = result.method.kind
        log.warning(
            f'{result.row.study} does not fit the first bins of the method "{result.row.method}": {_MISFIT[kind]}. '
            "It was binned apart from them. If it comes from another column or "
            f'gradient, give it a method of its own: a file such as my-column.toml with `extends = "{kind}"`, as --method'
        )


def after_regrouping(storage: Storage, db: Connection, bin_ids: Sequence[int]) -> None:
    """Bring up to date what follows from these live bins' features."""
    settle_compounds(db, recount(db, bin_ids))
    settle_names(db, bin_ids)
    if bin_ids:
        settle_derivatives(db)


def rebuild_bins(storage: Storage, db: Connection, method_id: int) -> Rebuilt:
    done = rebuild(storage, db, method_id)
    for result in current_results(storage, db, method_id):
        claim_sheet_names(db, result)
        save_verdicts(db, result, result.table())
    after_regrouping(
        storage, db, db.execute(select(bins.c.id).where(bins.c.method_id == method_id)).scalars().all()
    )
    relink_derivatives(db, method_id, current_results(storage, db, method_id))
    return done


def take_out_study(storage: Storage, name: str) -> None:
    """Remove a study, and with it what it said of its bins."""
    with storage.write() as db:
        if result := current_result(storage, name):
            settle_compounds(db, count_result(db, result.id, -1))
        withdraw_study(db, study_id_of(db, name), name)
        remove_study(storage, name)
        settle_derivatives(db)


def _unbinned(result: Result, table: StudyTable) -> dict[str, int]:
    """How many rows have no bin, by reason."""
    kind = result.method.kind
    causes = np.full(
        len(table.features), "like no bin, and in too few samples or too noisy for a new one", object
    )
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
        if not annotation_rows(result):
            if len(named):
                commit_annotation(result, "library", named, {"libraries": [], "score": detail["source"]})
            claim_annotation(db, result, named, ())
            settle_derivatives(db)
        return Imported(str(result), len(table.samples), len(table.features), _unbinned(result, table))

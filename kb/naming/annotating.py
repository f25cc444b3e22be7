"""Name a stored result's features after the records of given library versions."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from mzlore.kb.bins.verdicts import Verdicts, judge
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import floats, integers, take, with_columns
from mzlore.kb.formats.details import Detail
from mzlore.kb.library.collection import library_versions
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.methods.method import Method
from mzlore.kb.naming.doubts import with_doubts
from mzlore.kb.naming.hits import COLUMNS, Hits, kind_of, library_hits
from mzlore.kb.naming.study_claims import claim_annotation
from mzlore.kb.search.calibrations import model_for
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.scores import DEFINITION
from mzlore.kb.storage.versions import Version
from mzlore.kb.studies.annotation import commit_annotation
from mzlore.kb.studies.results import Result
from mzlore.kb.thresholds.stored import stored_threshold


def _best_with_rival(hits: Sequence[Hits]) -> pa.Table:
    """Each feature's best hit, with the next compound and the margin over it."""
    table, rank = pa.concat_tables([one.table for one in hits]), np.concatenate([one.rank for one in hits])
    feature, compound, score = integers(table, "feature"), compound_keys(table), floats(table, "score")
    best = best_of_each(feature, rank)
    others = np.flatnonzero(compound != compound[best][np.searchsorted(feature[best], feature)])
    runners_up = others[best_of_each(feature[others], rank[others])]
    rival = np.full(len(best), -1)
    rival[np.searchsorted(feature[best], feature[runners_up])] = runners_up
    # Each library has weighed only its own compounds. Where two claim one feature, they share it.
    probability = floats(table, "probability")
    together = probability[best] + np.nan_to_num(np.append(probability, 0)[rival])
    return with_columns(
        table.take(best),
        rival=take(table, rival)["name"],
        margin=score[best] - np.append(score, np.nan)[rival],
        probability=probability[best] / np.fmax(together, 1),
    )


def named_features(
    result: Result,
    libraries: Sequence[Version],
    method: Method,
    threshold: str | None = None,
    max_error: float | None = None,
) -> tuple[pa.Table, Detail]:
    """An annotation and what it was made with. Nothing is stored."""
    if max_error is not None and not 0 < max_error < 1:
        raise InputError(f"an expected error lies between 0 and 1, such as 0.05, unlike {max_error}")
    storage, table, references = result.storage, result.table(), [str(version) for version in libraries]
    cutoffs = [stored_threshold(storage, threshold, reference) for reference in references if threshold]
    hits = [
        library_hits(
            table.features,
            str(version),
            library_versions(storage).records(version, COLUMNS),
            method,
            cutoff,
            model_for(storage, version, kind_of(method)),
        )
        for version, cutoff in zip_longest(libraries, cutoffs)
    ]
    is_imported = bool(result.row.detail.get("source"))
    ions = (
        judge(table, result.method, is_imported)
        if method.kind == "lc"
        else Verdicts.none(len(table.features))
    )
    named = with_doubts(_best_with_rival(hits), table, ions, method, max_error)
    detail: Detail = {
        "libraries": references,
        "score": f"msdial-{method.kind}-total/{DEFINITION}",
        "parameters": method.identification.model_dump(mode="json"),
        "retention_used": [
            reference for reference, one in zip(references, hits, strict=True) if one.is_timed
        ],
        "threshold": threshold,
        "cutoffs": [f"{cutoff.score} >= {cutoff.value}" for cutoff in cutoffs],
        "max_error": max_error,
    }
    return named, detail


def annotate(
    result: Result,
    libraries: Sequence[Version],
    method: Method,
    threshold: str | None = None,
    max_error: float | None = None,
) -> None:
    """Name a result's features, and add a claim for each name."""
    named, detail = named_features(result, libraries, method, threshold, max_error)
    with result.storage.write() as db:
        if commit_annotation(result, "library", named, detail) and result.row.current:
            claim_annotation(db, result, named, [str(version) for version in libraries])

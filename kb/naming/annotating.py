"""Name a stored result's features after the records of given library versions."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import columns_of, conform, floats, integers, spectra_of, take
from mzlore.kb.formats.details import Detail
from mzlore.kb.library.collection import library_versions
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.methods.method import Method
from mzlore.kb.naming.study_claims import claim_annotation
from mzlore.kb.search.msdial_gc import identify_gc
from mzlore.kb.search.msdial_lc import identify_lc, queries_of
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.scores import DEFINITION
from mzlore.kb.storage.versions import Version
from mzlore.kb.studies.annotation import ANNOTATION_SCHEMA, commit_annotation
from mzlore.kb.studies.results import Result
from mzlore.kb.thresholds.stored import Threshold, stored_threshold

_RECORD_COLUMNS = ["name", "inchikey", "formula", "smiles", "adduct"]
_SCORED_COLUMNS = ["precursor_mz", "polarity", "rt_s", "ri", "peak_mz", "peak_intensity"]


def best_names(
    result: Result, libraries: Sequence[Version], method: Method, cutoffs: Sequence[Threshold]
) -> tuple[pa.Table, list[str]]:
    """Each feature's best candidate with its nearest rival, and the libraries whose retention was used."""
    features, tables, ranks, timed = result.features(), [], [], []
    parameters = method.identification
    if cutoffs:  # a measured threshold takes the place of the habitual ones
        parameters = parameters.model_copy(update={"min_score": 0.0, "min_spectral_score": 0.0})
    for version, cutoff in zip_longest(libraries, cutoffs):
        records = library_versions(result.storage).records(version, _RECORD_COLUMNS + _SCORED_COLUMNS)
        candidates = (identify_gc if method.kind == "gc" else identify_lc)(features, records, parameters)
        if cutoff:
            queries = queries_of(features)[0] if method.kind == "lc" else spectra_of(features)
            candidates = candidates.select(
                cutoff.passes(
                    queries,
                    spectra_of(records),
                    candidates.feature if candidates.query is None else candidates.query,
                    candidates.record,
                )
            )
        hits = records.select(["id", *_RECORD_COLUMNS]).take(candidates.record)
        columns = {
            "feature": candidates.feature + 1,
            "evidence": candidates.evidence,
            "record": hits["id"],
            "library": [str(version)] * len(hits),
        }
        tables.append(conform(columns_of(hits) | candidates.parts | columns, ANNOTATION_SCHEMA, len(hits)))
        ranks.append(candidates.rank)
        timed += [str(version)] * candidates.retention_used
    table, rank = pa.concat_tables(tables), np.concatenate(ranks)
    feature, compound, score = integers(table, "feature"), compound_keys(table), floats(table, "score")
    best = best_of_each(feature, rank)
    others = np.flatnonzero(compound != compound[best][np.searchsorted(feature[best], feature)])
    runners_up = others[best_of_each(feature[others], rank[others])]
    rival = np.full(len(best), -1)
    rival[np.searchsorted(feature[best], feature[runners_up])] = runners_up
    rivals = {"rival": take(table, rival)["name"], "margin": score[best] - np.append(score, np.nan)[rival]}
    return conform(columns_of(table.take(best)) | rivals, ANNOTATION_SCHEMA, len(best)), timed


def annotate(
    result: Result, libraries: Sequence[Version], method: Method, threshold: str | None = None
) -> None:
    """Name a result's features, and let well-supported names reach their bins."""
    cutoffs = [
        stored_threshold(result.storage, threshold, str(version)) for version in libraries if threshold
    ]
    table, timed = best_names(result, libraries, method, cutoffs)
    detail: Detail = {
        "libraries": [str(version) for version in libraries],
        "score": f"msdial-{method.kind}-total/{DEFINITION}",
        "parameters": method.identification.model_dump(mode="json"),
        "retention_used": timed,
        "threshold": threshold,
        "cutoffs": [f"{cutoff.score} >= {cutoff.value}" for cutoff in cutoffs],
    }
    with result.storage.write() as db:
        if commit_annotation(result, "library", table, detail) and result.row.current:
            claim_annotation(db, result, table, [str(version) for version in libraries])

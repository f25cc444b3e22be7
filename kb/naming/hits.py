"""One library's hits on a study's features, each with its probability."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import columns_of, conform, floats, spectra_of, with_columns
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.lipids.proof import may_name_chains, unproven_sum
from mzlore.kb.methods.method import Method
from mzlore.kb.naming.standard_hits import STANDARD, STANDARD_COLUMNS, pairs_with_standards
from mzlore.kb.search.msdial_gc import identify_gc
from mzlore.kb.search.msdial_lc import Candidates, identify_lc, precursors, queries_of
from mzlore.kb.search.odds import Model
from mzlore.kb.search.probability import RECORD_COLUMNS, Kind, pair_probabilities
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.annotation import ANNOTATION_SCHEMA
from mzlore.kb.thresholds.stored import Threshold

_SHOWN = ["name", "inchikey", "formula", "smiles", "adduct"]
COLUMNS = list(
    dict.fromkeys(
        [
            *_SHOWN,
            "precursor_mz",
            "polarity",
            "rt_s",
            "ri",
            "peak_mz",
            "peak_intensity",
            *RECORD_COLUMNS,
            *STANDARD_COLUMNS,
        ]
    )
)
UNLISTED_ISOMERS = 0.15  # of matches by mass and time: an isomer that co-elutes, and that the library lacks
STANDARD_LEAD = 1.0  # in rank: a standard goes before any hit that is not likelier by a half
FAR_OFF = "elutes far from the record"


@dataclass(frozen=True, slots=True, eq=False)
class Hits:
    """Rows of an annotation, several for a feature. `rank` orders those of one feature."""

    table: pa.Table
    rank: Array
    is_timed: bool


def kind_of(method: Method) -> Kind:
    return Kind.EI if method.kind == "gc" else Kind.of_msms(method.identification.fragment_tolerance)


def _spectra(features: pa.Table, pairs: Candidates) -> Spectra:
    """One for each feature: of several energies, the one of its best pair."""
    if pairs.query is None:
        return spectra_of(features)
    chosen, best = np.arange(len(features)), best_of_each(pairs.feature, np.nan_to_num(pairs.rank))
    chosen[pairs.feature[best]] = pairs.query[best]
    return queries_of(features)[0].take(chosen)


def _by_mass_and_time(pairs: Candidates, records: pa.Table) -> Array:
    """For pairs with no spectra to compare. Matches that are far off show how many are on time by chance."""
    probability = np.full(len(pairs.feature), np.nan)
    rows = np.flatnonzero(pairs.passes & (pairs.evidence == "mass+retention"))
    if not len(rows) or pairs.retention is None:
        return probability
    window = min(2 * pairs.retention.limit / pairs.retention.span, 0.5)
    by_chance = np.count_nonzero(pairs.far_off) * window / (1 - window)
    on_time = np.count_nonzero(np.abs(pairs.gap) <= pairs.retention.limit)
    real = (1 - UNLISTED_ISOMERS) * max(1 - (by_chance + 0.5) / (on_time + 1), 0.1)
    # The compounds that fit one feature share this, by how near each is in time and mass.
    compound = compound_keys(records.select(["name", "inchikey"]).take(pairs.record[rows]))
    key = pairs.feature[rows] * (compound.max() + 1) + compound
    weight = np.exp(pairs.retention_log_odds[rows]) * pairs.parts["mass_score"][rows]
    best = best_of_each(key, weight)
    total = np.bincount(pairs.feature[rows][best], weight[best])[pairs.feature[rows]]
    probability[rows] = real * weight[best][np.searchsorted(key[best], key)] / total
    return probability


def _as_far_as_proven(
    table: pa.Table, pairs: Candidates, queries: Spectra, records: pa.Table, method: Method
) -> pa.Table:
    """Name a feature's best lipid by its sum, if its chains are not shown. All chains of that sum then count as right."""
    best = best_of_each(pairs.feature, pairs.rank)
    columns = {name: table[name].to_pylist() for name in (*_SHOWN, "probability", "doubt")}
    best = best[np.array(table["evidence"].to_pylist(), str)[best] != STANDARD]  # its chains are known
    names, record_mz = list(columns["name"]), None
    for at in (at for at in best.tolist() if may_name_chains(names[at])):
        record_mz = precursors(records) if record_mz is None else record_mz
        record = replace(
            spectra_of(records.slice(pairs.record[at], 1)), precursor_mz=record_mz[[pairs.record[at]]]
        )[0]
        species = unproven_sum(
            names[at], queries[pairs.feature[at]], record, method.identification.fragment_tolerance
        )
        if species is None:
            continue
        alike = [
            row
            for row in np.flatnonzero(pairs.feature == pairs.feature[at]).tolist()
            if (names[row] or "")[:2] == names[at][:2] and columns["formula"][row] == columns["formula"][at]
        ]
        shares = {(columns["inchikey"][row] or names[row])[:14]: columns["probability"][row] for row in alike}
        together = None if None in shares.values() else min(sum(shares.values()), 0.99)
        for row in alike:
            columns["name"][row], columns["probability"][row] = species, together
            columns["inchikey"][row] = columns["smiles"][row] = None
            columns["doubt"][row] = columns["doubt"][row] or "no fragment shows the chains"
    return with_columns(table, **columns)


def library_hits(
    features: pa.Table,
    library: str,
    records: pa.Table,
    method: Method,
    cutoff: Threshold | None,
    model: Model | None,
) -> Hits:
    """`records` has `COLUMNS`. A measured threshold takes the place of the habitual ones."""
    parameters = method.identification
    if cutoff:
        parameters = parameters.model_copy(update={"min_score": 0.0, "min_spectral_score": 0.0})
    identify = identify_gc if method.kind == "gc" else identify_lc
    pairs, is_standard = pairs_with_standards(identify, features, records, parameters, method)
    queries, log_odds = _spectra(features, pairs), pairs.retention_log_odds
    spectral = pair_probabilities(
        queries, records, pairs.feature, pairs.record, kind_of(method), log_odds=log_odds, model=model
    )
    has_fragments = np.char.startswith(pairs.evidence, "spectrum")
    probability = np.where(has_fragments, spectral.probability, _by_mass_and_time(pairs, records))
    keep = pairs.passes
    if cutoff:
        scored = (queries, pairs.feature) if pairs.query is None else (queries_of(features)[0], pairs.query)
        keep = keep & cutoff.passes(scored[0], spectra_of(records), scored[1], pairs.record)
    # Evidence first, then the likelier compound, and of its records the one that scores best.
    rank = (
        4 * has_fragments
        + STANDARD_LEAD * is_standard
        - 8 * pairs.far_off
        + 2 * np.nan_to_num(probability)
        + np.nan_to_num(pairs.rank) / 100
    )
    pairs, shown = (
        replace(pairs, rank=rank).select(keep),
        records.select(["id", *_SHOWN]).take(pairs.record[keep]),
    )
    columns = {
        "feature": pairs.feature + 1,
        "evidence": np.where(is_standard[keep], STANDARD, pairs.evidence),
        "record": shown["id"],
        "library": [library] * len(shown),
        "probability": probability[keep],
        "retention_error": pairs.gap,
        "retention_limit": np.full(len(shown), pairs.retention.limit if pairs.retention else np.nan),
        "retention_unit": [pairs.gap_unit if pairs.retention else None] * len(shown),
        "doubt": [FAR_OFF if is_far else None for is_far in pairs.far_off.tolist()],
    }
    table = conform(columns_of(shown) | pairs.parts | columns, ANNOTATION_SCHEMA, len(shown))
    if method.kind == "lc":
        table = _as_far_as_proven(table, pairs, queries, records, method)
    return Hits(table, pairs.rank + 1e-9 * np.nan_to_num(floats(table, "score")), pairs.retention is not None)

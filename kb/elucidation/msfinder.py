"""From unknown spectra to ranked formulas and structures, after MS-FINDER.

queries         the ways to read a spectrum: precursor mass, ion type and peaks
formulas        formula prediction from mass, isotopes, fragments and losses
candidates      the structures of a mass, known or predicted by reactions
cleavage        in silico fragmentation, over the bonds of `bonds`
fragmenter      hydrogen rearrangement: the ions that those fragments give
hydrogen_rules  the same by MS-FINDER's own rules and terms
ranking         the score that joins them
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypedDict

import pyarrow as pa

from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.elucidation.formulas import Evidence
from mzlore.kb.elucidation.queries import facts_of, readings
from mzlore.kb.elucidation.ranking import Ranked, Ranker
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import BOOL, FLOAT, INT, TEXT, spectra_of, table_of
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.spectrum import Array

PRECURSOR_TOLERANCE = Tolerance(0.004, 10)
TOLERANCE = Tolerance(0.005, 15)
COLUMNS = {"query": INT, "rank": INT, "formula": TEXT, "inchikey": TEXT, "score": FLOAT, "name": TEXT}
COLUMNS |= {"adduct": TEXT, "error_ppm": FLOAT, "stated_error_ppm": FLOAT, "assumed": TEXT}
COLUMNS |= {"precursor_mz": FLOAT, "candidates": INT}
COLUMNS |= dict.fromkeys(("formula_score", "fragment_score", "rule_score", "prior", "doubt"), FLOAT)
COLUMNS |= {"predicted": BOOL, "parent": TEXT, "reaction": TEXT, "tms": INT, "methoximes": INT}
COLUMNS |= {
    "sources": pa.list_(TEXT),
    "smiles": TEXT,
    "explained": pa.list_(TEXT),
    "substructure_score": FLOAT,
}


class _Row(TypedDict, total=False):
    """A formula without a structure lacks the keys from `name` on."""

    query: int
    rank: int
    candidates: int
    formula: str
    tms: int
    adduct: str
    error_ppm: float
    stated_error_ppm: float | None
    assumed: str | None
    precursor_mz: float
    score: float
    formula_score: float
    fragment_score: float | None
    rule_score: float | None
    substructure_score: float | None
    prior: float | None
    doubt: float
    name: str | None
    inchikey: str
    smiles: str
    sources: list[str]
    predicted: bool
    parent: str | None
    reaction: str | None
    methoximes: int
    explained: list[str]


def best_library_scores(searches: Iterable[pa.Table]) -> dict[int, dict[str, float]]:
    """For each query, the best score of each first InChIKey block among the hits of library searches."""
    scores: dict[int, dict[str, float]] = {}
    for hits in searches:
        for hit in hits.to_pylist():
            by_skeleton = scores.setdefault(hit["query"], {})
            skeleton = (hit["inchikey"] or "")[:SKELETON_CHARS]
            by_skeleton[skeleton] = max(by_skeleton.get(skeleton, 0), hit["score"])
    return scores


def _row(ranker: Ranker, entry: Ranked) -> _Row:
    observed = entry.reading.observed
    row = _Row(
        formula=entry.formula,
        tms=entry.tms,
        adduct=observed.adduct.name,
        error_ppm=entry.error_ppm(observed.precursor_mz),
        stated_error_ppm=entry.error_ppm(observed.stated_mz) if observed.stated_mz else None,
        assumed="; ".join(entry.reading.evidence.assumed) or None,
        precursor_mz=observed.precursor_mz,
        score=entry.score,
        formula_score=entry.formula_score,
        fragment_score=entry.fragment_score,
        rule_score=entry.rule_score,
        substructure_score=entry.substructure_score,
        prior=entry.prior,
        doubt=entry.reading.evidence.doubt,
    )
    if (candidate := entry.candidate) is None:
        return row
    return row | _Row(
        name=candidate.name,
        inchikey=candidate.inchikey,
        smiles=candidate.smiles,
        sources=list(candidate.sources),
        predicted=bool(candidate.steps),
        parent=candidate.parent,
        reaction=candidate.reaction,
        methoximes=candidate.methoximes,
        explained=ranker.explanation(entry.reading.evidence, candidate),
    )


def _top_rows(ranker: Ranker, query: int, ranked: Sequence[Ranked], top: int) -> list[_Row]:
    structures = len({entry.inchikey for entry in ranked if entry.candidate})
    return [
        _row(ranker, entry) | _Row(query=query, rank=rank, candidates=structures)
        for rank, entry in enumerate(ranked[:top], 1)
    ]


def _as_stated(observations: Sequence[Evidence]) -> list[Evidence]:
    if stated := [observed for observed in observations if not observed.assumed]:
        return stated
    raise InputError(f"it cannot be read as stated; without --as-stated, {observations[0].assumed[0]}")


def _warn_of_assumptions(rows: Sequence[_Row]) -> None:
    if resting := [row for row in rows if row["rank"] == 1 and row["assumed"]]:
        more = f" (and {len(resting) - 1:,} more; see the column assumed)" if len(resting) > 1 else ""
        log.warning(f"query {resting[0]['query']}: its first row assumes that {resting[0]['assumed']}{more}")


def elucidate_records(
    ranker: Ranker,
    records: pa.Table,
    *,
    isotopes: Mapping[int, Array],
    library_scores: Mapping[int, Mapping[str, float]],
    gc: bool,
    top: int,
    as_stated: bool = False,
    progress: Callable[[int, int, str], None] | None = None,
) -> pa.Table:
    """The `top` rows of each record. One that cannot be read gives a warning, and all of them an error."""
    rows: list[_Row] = []
    problems = []
    for done, (facts, spectrum) in enumerate(zip(facts_of(records), spectra_of(records), strict=True)):
        if progress and done % 100 == 0:
            progress(done, len(records), "ranking")
        try:
            observations = readings(facts, spectrum, isotopes.get(facts.id), gc, ranker.precursor_tolerance)
            observations = _as_stated(observations) if as_stated else observations
        except InputError as error:
            problems.append(f"query {facts.id}: {error}")
            continue
        ranked = ranker.rank(observations, library_scores.get(facts.id, {}))
        rows += _top_rows(ranker, facts.id, ranked, top)
    if len(problems) == len(records):
        raise InputError(problems[0] if problems else "there is no spectrum to work on")
    for problem in problems:
        log.warning(problem)
    _warn_of_assumptions(rows)
    return table_of(rows, **COLUMNS)

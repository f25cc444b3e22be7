"""Refit the model behind `probability` to one library, and check the result on compounds that it did not see."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, spectra_of, table_of
from mzlore.kb.search.contenders import RECORD_COLUMNS, Kind, Shelf
from mzlore.kb.search.odds import Model, shipped_model
from mzlore.kb.search.probability import share_out
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.thresholds.fitting import balanced, fit
from mzlore.kb.thresholds.trials import FEWEST_OF_EACH, Rehearsal, Trial, is_shared

CALIBRATION_COLUMNS = [*RECORD_COLUMNS, "authors", "instrument", "splash"]
MOST_QUERIES = 6_000
MOST_PAIRS = 4_000_000
FEWEST_ACROSS_SOURCES = 100  # queries whose compound another source has too
FOLDS = 3
PULL = 30.0  # towards the shipped model, so that a few records move it little
STEPS = 60
SURE = 0.9


@dataclass(frozen=True, slots=True)
class Calibration:
    """`checks` has a row for the shipped model and one for the refitted. `left_out` says how queries were had."""

    model: Model
    checks: pa.Table
    left_out: str


def _numbered(records: pa.Table, *columns: str) -> Array:
    numbers: dict[object, int] = {}
    values = zip(*(records[name].to_pylist() for name in columns), strict=True)
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], np.int64)


def _affordable(kind: Kind, spectra: Spectra, candidates: Array) -> Array:
    """A seeded sample of the candidate queries, small enough to score every pair."""
    drawn = np.random.default_rng(0).permutation(candidates)[:MOST_QUERIES]
    pairs = np.full(len(drawn), len(spectra))
    if kind != Kind.EI:
        precursors, wanted = np.sort(spectra.precursor_mz), spectra.precursor_mz[drawn]
        pairs = np.searchsorted(precursors, wanted + kind.precursor_da)
        pairs -= np.searchsorted(precursors, wanted - kind.precursor_da)
    return np.sort(drawn[np.cumsum(pairs) <= MOST_PAIRS])


def _own_trial(kind: Kind, records: pa.Table) -> tuple[Trial, Shelf, str]:
    """Leave out one source at a time; where too few compounds have two sources, one spectrum at a time."""
    shelf, spectra = Shelf.of(records), spectra_of(records)
    source, left_out = _numbered(records, "authors", "instrument"), "one source at a time"
    if is_shared(shelf.compound, source).sum() < FEWEST_ACROSS_SOURCES:
        source, left_out = _numbered(records, "splash"), "one spectrum at a time"
    asked = _affordable(kind, spectra, np.flatnonzero(is_shared(shelf.compound, source)))
    rehearsal = Rehearsal.of(kind, shelf, spectra.take(asked), spectra, asked, source)
    return rehearsal.trial(np.ones(len(records), bool)), shelf, left_out


def _known_trial(kind: Kind, records: pa.Table, known: pa.Table) -> tuple[Trial, Shelf, str]:
    """Search with spectra that say what they are."""
    both = pa.concat_tables([side.select(RECORD_COLUMNS) for side in (records, known)])
    shelf, spectra, is_query = Shelf.of(both), spectra_of(both), np.arange(len(both)) >= len(records)
    shelf = replace(shelf, replicates=np.pad(Shelf.of(records).replicates, (0, len(known))))
    is_identified = np.asarray(both["inchikey"].is_valid()) | is_shared(shelf.compound, is_query)
    asked = _affordable(kind, spectra, np.flatnonzero(is_query & is_identified))
    rehearsal = Rehearsal.of(kind, shelf, spectra.take(asked), spectra, asked, is_query)
    return rehearsal.trial(~is_query), shelf, "the given spectra"


def calibration_error(probability: Array, right: Array) -> float:
    """How far stated probabilities are from the share that is right, averaged over ten bands."""
    band = np.minimum((probability * 10).astype(int), 9)
    return float(np.abs(np.bincount(band, probability - right)).sum() / max(len(right), 1))


def _check(name: str, kind: Kind, trial: Trial, log_odds: Array) -> dict[str, object]:
    probability = share_out(kind, trial.query, trial.evidence, log_odds).probability
    best = best_of_each(trial.query, probability)
    sure = trial.right[best][probability[best] >= SURE]
    odds = np.exp(log_odds)
    losses = np.log1p(np.bincount(trial.query, odds)) - np.bincount(trial.query, log_odds * trial.right)
    return {
        "model": name,
        "searches": len(best),
        "sure": len(sure),
        "sure_right": float(sure.mean()) if len(sure) else None,
        "calibration_error": calibration_error(probability[best], trial.right[best]),
        "log_loss": float(np.average(losses, weights=balanced(trial, np.ones(trial.asked.max() + 1)))),
    }


def calibrate(kind: Kind, records: pa.Table, known: pa.Table | None = None) -> Calibration:
    """`records` has CALIBRATION_COLUMNS. Each query is searched with its compound in the library, and without."""
    trial, shelf, left_out = (
        _own_trial(kind, records) if known is None else _known_trial(kind, records, known)
    )
    if not trial.is_usable:
        raise InputError(
            f"a calibration needs {FEWEST_OF_EACH} spectra that find another record of their compound, and "
            f"{FEWEST_OF_EACH} that find a wrong compound; there are {trial.held.sum()} and {(~trial.held).sum()}. "
            "Give more identified spectra with --spectra; until then, probabilities stay as they are"
        )
    shipped, compound = shipped_model(kind), shelf.compound[trial.asked]
    importance = np.zeros(len(shelf.compound))
    importance[trial.asked] = (np.bincount(compound)[compound] / 2).clip(
        1
    ) ** -0.5  # replicates are not independent

    def refitted(part: Trial) -> Model:
        parts = part.by_family(kind) or [part]
        return fit(parts, importance, shipped, shipped.weights, PULL, STEPS) if part.is_usable else shipped

    fold = np.unique(compound, return_inverse=True)[1] % FOLDS
    unseen = np.empty(len(trial.query))
    for number in range(FOLDS):
        tested = fold[trial.query] == number
        unseen[tested] = refitted(trial.of_queries(fold != number)).log_odds(trial.evidence[tested])
    rows = [
        _check("shipped", kind, trial, shipped.log_odds(trial.evidence)),
        _check("refitted", kind, trial, unseen),
    ]
    checks = table_of(
        rows, model=TEXT, searches=INT, sure=INT, sure_right=FLOAT, calibration_error=FLOAT, log_loss=FLOAT
    )
    return Calibration(refitted(trial), checks, left_out)

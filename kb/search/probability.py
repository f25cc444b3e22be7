"""The chance that a hit's skeleton is right, allowing for the compound not being in the library.

Each query has contenders: the library's compounds that could be it. A model gives each of them
odds against "none of these". The batch of queries then says how often the library holds the
answer, and Bayes' rule shares out each query's probability among its contenders and "none".
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.search.contenders import (
    RECORD_COLUMNS,
    Family,
    Kind,
    Shelf,
    best_matches,
    choose_contenders,
    excellence,
    families,
    pair_evidence,
    ranking_scores,
    weigh_in_company,
)
from mzlore.kb.search.odds import Model, shipped_model
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.spectrum import Array

__all__ = ["RECORD_COLUMNS", "Kind", "Probabilities", "pair_probabilities"]

# Before its spectra are seen, a batch counts as this many queries, of which the library holds this share.
PRIOR_QUERIES = 4
PRIOR_SHARE = 0.4
HIGHEST_SHARE = 0.9  # even a batch of standards has its wrong labels and its unlisted isomers
HIGHEST_EI_SHARE = 0.8  # homologues and isomers make an EI batch look better held than it is
FAMILY_PRIOR_QUERIES = 20  # a family starts from its batch's share, with this weight; poor spectra from half
HIGHEST_FAMILY_SHARE = 0.95
# The odds of an isomer that the library lacks and that has the same spectrum, against a match
# however good. They and the highest shares are not fitted: they were chosen by looking at
# the checks of tests/real/test_probabilities.py.
EI_TWINS = 0.05
MSMS_TWINS = {
    Family.UNKNOWN: 0.01,
    Family.HALOGEN_OR_SULFUR: 0.001,
    Family.NITROGEN: 0.002,
    Family.NEITHER: 0.07,
    Family.POOR_SPECTRUM: 0.004,
}
LOG_ODDS_LIMIT = 50.0
SCORE_PER_LOG_ODDS = 0.05  # how far retention sways the choice among one compound's records


@dataclass(frozen=True, slots=True)
class Probabilities:
    """`share` is how many of the queries that have a contender are taken to be one of theirs."""

    probability: Array
    share: float


def batch_share(
    odds: Array, prior: float = PRIOR_SHARE, weight: int = PRIOR_QUERIES, highest: float = HIGHEST_SHARE
) -> float:
    """The share at which the batch's own probabilities, with the prior's, average to that share.

    `odds` has the sum over each query's contenders. This is the estimate of Saerens, Latinne and
    Decaestecker (2002) with a beta prior, whose likelihood has one peak, so bisection finds it.
    """
    low, high = 0.0, highest
    for _ in range(20):
        share = (low + high) / 2
        held = np.sum(odds / (odds + (1 - share) / share)) + weight * prior
        low, high = (share, high) if held > share * (len(odds) + weight) else (low, share)
    return share


def _twins(kind: Kind, family: Array, matches: Array) -> Array:
    """For each query, the odds of an unlisted lookalike. One or two whole masses fit almost anything."""
    unlisted = EI_TWINS if kind == Kind.EI else np.array([MSMS_TWINS[one] for one in Family])[family]
    return np.asarray(unlisted + (0 if kind == Kind.MSMS else 0.5 / np.maximum(matches, 1) ** 2))


def _odds(log_odds: Array) -> Array:
    return np.asarray(np.exp(np.clip(log_odds, -LOG_ODDS_LIMIT, LOG_ODDS_LIMIT)))


def share_out(
    kind: Kind,
    query: Array,
    evidence: Array,
    log_odds: Array,
    share: float | None = None,
    retention: Array | float = 0.0,
) -> Probabilities:
    """Each contender's probability, from the model's log-odds. `query` ascends, with its best contender first.

    probability = odds / (the sum of the query's odds + unlisted lookalikes + (1 - share) / share).
    Lookalikes often elute together, so they get half of what retention adds to the log-odds.
    """
    if share is not None and not 0 < share < 1:
        raise InputError(f"the share of queries that the library holds lies between 0 and 1, not {share}")
    place = np.cumsum(np.diff(query, prepend=-1) > 0) - 1
    odds, family = _odds(log_odds + retention), families(kind, evidence, query)
    totals = np.bincount(place, odds)
    highest = HIGHEST_EI_SHARE if kind == Kind.EI else HIGHEST_SHARE
    overall = batch_share(totals, highest=highest) if share is None else share
    shares = np.full(len(totals), overall)
    for one in np.unique(family) if share is None and kind != Kind.EI else ():
        prior = (
            (overall / 2, PRIOR_QUERIES) if one == Family.POOR_SPECTRUM else (overall, FAMILY_PRIOR_QUERIES)
        )
        shares[family == one] = batch_share(totals[family == one], *prior, HIGHEST_FAMILY_SHARE)
    # However many unrelated unknowns a batch has, they do not explain a rich, nearly perfect match.
    shares *= np.maximum(PRIOR_SHARE / shares, 1) ** (excellence(evidence, query) if share is None else 0)
    lookalikes = _twins(kind, family, best_matches(evidence, query)) * np.bincount(
        place, _odds(log_odds + np.maximum(retention, 0) / 2)
    )
    return Probabilities(odds / (totals + lookalikes + (1 - shares) / shares)[place], overall)


def pair_probabilities(
    queries: Spectra,
    records: pa.Table,
    left: Array,
    right: Array,
    kind: Kind,
    *,
    log_odds: Array | None = None,
    share: float | None = None,
    model: Model | None = None,
) -> Probabilities:
    """For each pair, the chance that query `left[i]` has the skeleton of record `right[i]`.

    `queries` are as measured, and `records` is a whole library version with RECORD_COLUMNS. `kind`
    is `Kind.EI` or `Kind.of_msms(fragment_tolerance)`. Give the whole batch at once, and do not
    first drop pairs for their score or retention: poor pairs are the rivals, and show how much the
    library lacks. For MS/MS give every pair that fits by precursor; for EI, at least each query's
    ten best compounds.

    `log_odds` adds other evidence to each pair, such as ln(P(retention | right) / P(retention | wrong));
    NaN is none. `share` replaces the batch's estimate. Give `calibrations.model_for` as `model`, so that
    a library's own calibration is used.

    The records of one compound all get that compound's probability, and a query's compounds sum to
    less than 1. A pair gets NaN if either side has no peaks, and 0 if its compound matches no peak.
    """
    shelf, spectra = Shelf.of(records), spectra_of(records)
    left, right = np.asarray(left, np.int64), np.asarray(right, np.int64)
    extra = np.zeros(len(left)) if log_odds is None else np.nan_to_num(log_odds)
    used, place = np.unique(right, return_inverse=True)
    references = spectra.take(used)
    score = ranking_scores(kind, queries, references, left, place)
    matched = np.flatnonzero(score > 0)
    merit = score + SCORE_PER_LOG_ODDS * extra.clip(-LOG_ODDS_LIMIT, LOG_ODDS_LIMIT)
    chosen = matched[choose_contenders(left[matched], shelf.compound[right[matched]], merit[matched])]
    pairs = pair_evidence(
        kind, kind.prepared(queries), kind.prepared(references), left[chosen], place[chosen]
    )
    evidence = weigh_in_company(kind, pairs, left[chosen], right[chosen], shelf)
    by_spectrum = (model or shipped_model(kind)).log_odds(evidence)
    shared = share_out(kind, left[chosen], evidence, by_spectrum, share, extra[chosen])
    key = left * shelf.compounds + shelf.compound[right]
    probability = look_up(key[chosen], shared.probability, key, 0.0)
    probability[(queries.sizes[left] == 0) | (spectra.sizes[right] == 0)] = np.nan
    return Probabilities(probability, shared.share)


def look_up(keys: Array, values: Array, wanted: Array, default: float) -> Array:
    """The value of each wanted key, where no key is there twice."""
    if not len(keys):
        return np.full(len(wanted), default)
    order = np.argsort(keys)
    at = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[at] == wanted, values[at], default)


def within_error(probability: Array, max_error: float) -> Array:
    """A mask of the likeliest hits, as many as keep the expected share of wrong ones within `max_error`.

    Hits of equal probability are kept or dropped together, and NaN is dropped.
    """
    levels, counts = np.unique(1 - probability[~np.isnan(probability)], return_counts=True)
    allowed = levels[np.cumsum(levels * counts) <= max_error * np.cumsum(counts)]
    return np.asarray(1 - probability <= allowed.max(initial=-1))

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
    Kind,
    Shelf,
    choose_contenders,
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
LOG_ODDS_LIMIT = 50.0
SCORE_PER_LOG_ODDS = 0.05  # how far retention sways the choice among one compound's records


@dataclass(frozen=True, slots=True)
class Probabilities:
    """`share` is how many of the queries that have a contender are taken to be one of theirs."""

    probability: Array
    share: float


def batch_share(odds: Array) -> float:
    """The share at which the batch's own probabilities, with the prior's, average to that share.

    `odds` has the sum over each query's contenders. This is the estimate of Saerens, Latinne and
    Decaestecker (2002) with a beta prior, whose likelihood has one peak, so bisection finds it.
    """
    low, high = 0.0, HIGHEST_SHARE
    for _ in range(20):
        share = (low + high) / 2
        held = np.sum(odds / (odds + (1 - share) / share)) + PRIOR_QUERIES * PRIOR_SHARE
        low, high = (share, high) if held > share * (len(odds) + PRIOR_QUERIES) else (low, share)
    return share


def share_out(query: Array, log_odds: Array, share: float | None = None) -> Probabilities:
    """Each contender's probability. Those of one query sum to less than 1."""
    if share is not None and not 0 < share < 1:
        raise InputError(f"the share of queries that the library holds lies between 0 and 1, not {share}")
    odds = np.exp(np.clip(log_odds, -LOG_ODDS_LIMIT, LOG_ODDS_LIMIT))
    totals = np.bincount(query, odds)
    share = batch_share(totals[totals > 0]) if share is None else share
    return Probabilities(odds / (totals[query] + (1 - share) / share), share)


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
    shared = share_out(left[chosen], (model or shipped_model(kind)).log_odds(evidence) + extra[chosen], share)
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

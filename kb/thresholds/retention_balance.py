"""MAVEN2's retention balance point: the score that best keeps agreements and drops disagreements."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.chem.lipid_names import LipidName, looks_like_a_lipid, parse_lipid
from mzlore.kb.chem.structures import SKELETON_CHARS
from mzlore.kb.spectra.spectrum import Array

NOT_AN_FDR = "A balance point is not a false discovery rate: two libraries can agree and both be wrong."
DEFINITIONS = ("compound", "maven2")  # of agreement and disagreement
LEAST_OF_EACH = 5
GRID = 400
BOOTSTRAPS = 200
SIGNIFICANCE = 0.05


class _Likeness(NamedTuple):
    """What two names share. For a compound that is no lipid, all three say whether it is the same."""

    compound: bool
    lipid_class: bool
    chains: bool


def _class_and_sum(lipid: LipidName) -> tuple[str, str]:
    """Ether lipids are classes of their own, as in MAVEN2's library."""
    head, _, total = lipid.species.partition(" ")
    return (f"{head} O", total[2:]) if total.startswith(("O-", "P-")) else (head, total)


def _likeness(one: Mapping[str, Any], other: Mapping[str, Any]) -> _Likeness | None:
    """None where the names cannot be compared. A name that gives no chains is compared by their sum."""
    first = parse_lipid(one["name"])
    second = parse_lipid(other["name"])
    if first and second:
        classes, sums = zip(_class_and_sum(first), _class_and_sum(second), strict=True)
        chains = first.chains == second.chains if first.chains and second.chains else sums[0] == sums[1]
        return _Likeness(first.species == second.species, classes[0] == classes[1], chains)
    if one.get("inchikey") and other.get("inchikey"):
        same = one["inchikey"][:SKELETON_CHARS] == other["inchikey"][:SKELETON_CHARS]
    elif not (one["name"] and other["name"]) or any(
        looks_like_a_lipid(hit["name"]) and not lipid for hit, lipid in ((one, first), (other, second))
    ):
        return None
    else:
        same = one["name"].casefold() == other["name"].casefold()
    return _Likeness(same, same, same)


def verdict(one: Mapping[str, Any], other: Mapping[str, Any], definition: str = "compound") -> str:
    """agree, partly, disagree; or unreadable, where the two names cannot be compared.

    By `compound`, any two different compounds disagree. By `maven2`, hits agree if class, adduct and chains
    are all the same, and disagree only if all three differ; so both need an adduct.
    """
    if (alike := _likeness(one, other)) is None:
        return "unreadable"
    adducts = [adduct.name for hit in (one, other) if (adduct := adduct_or_none(hit.get("adduct")))]
    same_adduct = len(set(adducts)) < 2
    if definition == "compound":
        return "disagree" if not alike.compound else "agree" if alike.chains and same_adduct else "partly"
    if len(adducts) < 2:
        return "unreadable"
    shared = (alike.lipid_class, same_adduct, alike.chains)
    return "agree" if all(shared) else "partly" if any(shared) else "disagree"


def retention_difference(agreeing: Array, disagreeing: Array, thresholds: Array) -> Array:
    """The share of agreements at or above each threshold, less that of disagreements."""
    below = [np.searchsorted(np.sort(scores), thresholds) / len(scores) for scores in (agreeing, disagreeing)]
    return np.asarray(below[1] - below[0])


def _smoothed(agreeing: Array, disagreeing: Array, grid: Array) -> Array:
    """By a Gaussian of Silverman's width, for the narrower of the two distributions."""
    spreads = [
        min(scores.std(), np.subtract(*np.percentile(scores, (75, 25))) / 1.34)
        for scores in (agreeing, disagreeing)
    ]
    sigma = max(0.9 * min(spreads) * min(len(agreeing), len(disagreeing)) ** -0.2 / (grid[1] - grid[0]), 1.0)
    kernel = np.exp(-0.5 * (np.arange(-GRID + 1, GRID) / sigma) ** 2)
    return np.convolve(kernel / kernel.sum(), retention_difference(agreeing, disagreeing, grid), "valid")


def _peak(grid: Array, curve: Array) -> float:
    """The middle of a flat top."""
    return float(np.median(grid[curve >= curve.max() - 1e-9]))


@dataclass(frozen=True, slots=True)
class Balance:
    """`threshold` is None, and `note` says why, when the data do not support one."""

    threshold: float | None = None
    retention_difference: float | None = None
    low: float | None = None
    high: float | None = None
    unsmoothed_threshold: float | None = None
    note: str | None = None
    curve: tuple[Array, Array, Array] = (np.empty(0), np.empty(0), np.empty(0))  # score, measured, smoothed


def balance_point(agreeing: Array, disagreeing: Array) -> Balance:
    for name, scores in (("disagreements", disagreeing), ("agreements", agreeing)):
        if len(scores) < LEAST_OF_EACH:
            return Balance(note=f"too few {name}: {len(scores)}, where {LEAST_OF_EACH} are needed")
    if len(distinct := np.unique(np.concatenate([agreeing, disagreeing]))) < 2:
        return Balance(note="no clear maximum: all scores are equal")
    grid = np.linspace(distinct[0], distinct[-1], GRID)
    raw = retention_difference(agreeing, disagreeing, distinct)
    smooth = _smoothed(agreeing, disagreeing, grid)
    curve = grid, retention_difference(agreeing, disagreeing, grid), smooth
    # The curve's maximum is the one-sided Kolmogorov-Smirnov statistic, so its chance level is known.
    if np.exp(-2 * raw.max() ** 2 / (1 / len(agreeing) + 1 / len(disagreeing))) > SIGNIFICANCE:
        return Balance(
            note="no clear maximum: agreements do not score above disagreements by more than chance",
            curve=curve,
        )
    rng = np.random.default_rng(0)
    best = _peak(grid, smooth)
    again = [
        _peak(
            grid,
            _smoothed(rng.choice(agreeing, len(agreeing)), rng.choice(disagreeing, len(disagreeing)), grid),
        )
        for _ in range(BOOTSTRAPS)
    ]
    low, high = np.percentile(again, (2.5, 97.5)).tolist()
    return Balance(
        best,
        float(retention_difference(agreeing, disagreeing, np.array(best))),
        low,
        high,
        float(distinct[raw.argmax()]),
        None,
        curve,
    )

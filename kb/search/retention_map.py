"""Map a library's retention onto a study's, from the hits that their spectra alone make clear."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mzlore.kb.bins.curves import Curve, on_ridge, weighted_median
from mzlore.kb.spectra.spectrum import Array

LEAST_COMPOUNDS = 6  # fewer cannot show a curve; then the library counts only as it stands
RIDGE_LANDMARKS, LINE_POINTS = 40, 40
AGREEING_SHARE = 0.5  # of the compounds, for a library to be from a like chromatography
BAND_SHARE = 0.05  # of the run: how far from the curve a landmark may lie
WINDOW, MAX_KNOTS = 8, 30
SIGMA_PER_MEDIAN, LIMIT_SIGMAS = 1.4826, 4.5
TOLERANCES_AS_IT_STANDS = 2
RING_LIMITS = 6  # wrong hits within this many limits show how often a look-alike is on time
PRIOR_HITS, PRIOR_CROWDING = (
    10,
    0.25,
)  # before any is seen, look-alikes are taken to lie in this share of the run


@dataclass(frozen=True, slots=True)
class RetentionMap:
    """study = slope x library + shift(library). Beyond `limit` from that, a record cannot give a name.

    `compounds` were on the curve. `span` is the stretch of the run over which a wrong hit could elute.
    """

    slope: float
    shift: Curve
    limit: float
    span: float
    compounds: int = 0
    is_learned: bool = False

    def __call__(self, library: Array) -> Array:
        return np.asarray(self.slope * library + self.shift(library))

    def log_odds(self, gap: Array, wrong_gaps: Array) -> Array:
        """How much likelier a gap is for the right compound than for a look-alike; 0 where there is no gap.

        Isomers and homologues elute near each other, so `wrong_gaps`, of good hits that are far off, set the chance.
        """
        sigma = self.limit / LIMIT_SIGMAS
        right = (1 + (gap / sigma) ** 2 / 3) ** -2 * 2 / (np.pi * np.sqrt(3) * sigma)  # Student's, 3 degrees
        in_ring = np.count_nonzero(np.abs(wrong_gaps) <= RING_LIMITS * self.limit) / (
            2 * (RING_LIMITS - 1) * self.limit
        )
        wrong = (in_ring + PRIOR_HITS / (PRIOR_CROWDING * self.span)) / (len(wrong_gaps) + PRIOR_HITS)
        ratio = right / max(wrong, 1 / self.span)
        return np.asarray(np.nan_to_num(np.log(np.where(np.abs(gap) <= sigma, np.maximum(ratio, 1), ratio))))


def _best_line(library: Array, study: Array, band: float) -> Array:
    """The landmarks near the rising line, through two of them, that has most."""
    order = np.argsort(library, kind="stable")
    picks = order[np.unique(np.linspace(0, len(order) - 1, LINE_POINTS).astype(int))]
    one, other = np.array(list(combinations(picks, 2))).T
    rises = (library[other] > library[one]) & (study[other] > study[one])
    one, other = one[rises, None], other[rises, None]
    lines = study[one] + (library - library[one]) * (study[other] - study[one]) / (
        library[other] - library[one]
    )
    error = np.abs(lines - study) / band
    return (
        np.asarray(error[np.argmin(np.minimum(error, 1).sum(axis=1))] <= 1)
        if len(lines)
        else np.zeros(len(study), bool)
    )


def _through(library: Array, study: Array, least_limit: float, span: float) -> RetentionMap:
    low, high = np.quantile(library, [0.1, 0.9])
    slope = float(np.diff(np.quantile(study, [0.1, 0.9]))[0] / (high - low)) if high > low else 1.0
    weight, rest = np.ones(len(study)), study - slope * library
    shift = Curve.running_median(library, rest, weight, WINDOW, MAX_KNOTS)
    # The curve has followed the landmarks a little, so they scatter less about it than a new compound will.
    sigma = SIGMA_PER_MEDIAN * weighted_median(np.abs(rest - shift(library)), weight) * (1 + 3 / WINDOW)
    return RetentionMap(slope, shift, max(LIMIT_SIGMAS * sigma, least_limit), span, is_learned=True)


def _learned(
    library: Array, study: Array, compound: Array, least_limit: float, span: float
) -> RetentionMap | None:
    band, weight = max(BAND_SHARE * span, least_limit), 1 / np.bincount(compound)[compound]
    starts = [_best_line(library, study, band)]
    if weight.sum() >= RIDGE_LANDMARKS:
        starts.append(on_ridge(library, study, weight))
    maps: list[tuple[int, float, int, RetentionMap]] = []
    for near in starts:
        for _ in range(3):
            if len(np.unique(compound[near])) < LEAST_COMPOUNDS:
                break
            fitted = _through(library[near], study[near], least_limit, span)
            near = np.abs(study - fitted(library)) <= min(fitted.limit, 1.5 * band)
        else:
            on_curve = np.abs(study - fitted(library)) <= min(fitted.limit, band)
            maps.append((len(np.unique(compound[on_curve])), -fitted.limit, len(maps), fitted))
    if not maps:
        return None
    count, *_, best = max(maps)
    return RetentionMap(best.slope, best.shift, best.limit, span, count, is_learned=True)


def map_retention(
    library: Array,
    study: Array,
    compound: Array,
    span: float,
    tolerance: float,
    least_limit: float,
    one_scale: bool,
) -> RetentionMap | None:
    """None if the landmarks show that the library is from another chromatography, or cannot show that it is not.

    A landmark is a hit, with its record's and its feature's retention; a compound counts once however many it has.
    With `one_scale`, the library may be right as it stands, and `tolerance` says how nearly.
    """
    known = ~np.isnan(library + study)
    library, study, compound = (
        library[known],
        study[known],
        np.unique(compound[known], return_inverse=True)[1],
    )
    count = compound.max(initial=-1) + 1
    needed, span = max(AGREEING_SHARE * count, 1), max(span, 10 * tolerance)
    on_time = len(np.unique(compound[np.abs(study - library) <= tolerance])) * one_scale
    learned = _learned(library, study, compound, least_limit, span) if count >= LEAST_COMPOUNDS else None
    # Any two landmarks lie on a line, so those are no evidence for it.
    if learned and learned.compounds >= max(needed + 2 * (not on_time >= needed), LEAST_COMPOUNDS):
        return learned
    return as_it_stands(tolerance, span, on_time) if on_time >= needed else None


def as_it_stands(tolerance: float, span: float, compounds: int = 0) -> RetentionMap:
    return RetentionMap(
        1.0, Curve(), TOLERANCES_AS_IT_STANDS * tolerance, max(span, 10 * tolerance), compounds
    )


def span_of(retention: Array) -> float:
    known = retention[~np.isnan(retention)]
    return float(np.diff(np.quantile(known, [0.02, 0.98]))[0]) if len(known) else 0.0

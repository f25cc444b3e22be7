"""Whether a subject differs between a group and the rest of its study, by more than the scatter explains."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mzlore.kb.bins.rollup import Strata
from mzlore.kb.ranking.samples import SampleHeights
from mzlore.kb.ranking.sightings import Sightings, largest_by
from mzlore.kb.ranking.tallies import Division, Totals
from mzlore.kb.spectra.spectrum import Array

GROUP_FOLD = 2
LEAST_SAMPLES = 2  # on each side
FALSE_DISCOVERY_RATE = 0.1
PRIOR_DEGREES = 4  # a variance from few samples is drawn towards the study's median, as if by this many more
ABSENT_SHARE = 0.2  # an absent peak counts as this share of the subject's least height
MOST_STUDIES_READ = 30  # the smallest, in which chance differences are likeliest
LEAST_DETECTIONS_UNREAD = 4


def groups_of(strata: Strata) -> Division:
    """Groups of one name, in any letter case, have one label in all studies."""
    first: dict[str, int] = {}
    names = strata.labels["group"]
    label = np.array(
        [first.setdefault(name.casefold(), at) if name else -1 for at, name in enumerate(names)], np.int64
    )
    label = label[strata.codes["group"]]
    return Division.by(strata, label, (label >= 0) & strata.of_type("sample"))


@dataclass(frozen=True, slots=True, eq=False)
class Differences:
    """Groups that are twofold above (`direction` 1) or below (-1) the rest of their study."""

    row: Array  # in the totals
    sighting: Array
    group: Array
    direction: Array
    detections: Array  # on the higher side


def comparing_studies(strata: Strata, groups: Division) -> Array:
    """For each study: has it a group that can be compared with the rest?"""
    grouped = groups.set_of >= 0
    size = np.bincount(groups.set_of[grouped], strata.samples[grouped], len(groups.study))
    rest = np.bincount(groups.study, size)[groups.study] - size
    return np.isin(np.arange(len(strata.result_id)), groups.study[np.minimum(size, rest) >= LEAST_SAMPLES])


def uneven_owners(totals: Totals, count: int) -> Array:
    """Which owners have one group's mean over twice another's. A sum of ions differs only if one of them does."""
    mean = totals.height_sum / np.maximum(totals.looked, 1)
    return np.asarray(totals.owner[GROUP_FOLD * mean < largest_by(totals.owner, mean, count)[totals.owner]])


def twofold_differences(totals: Totals) -> tuple[Array, Differences]:
    """Which rows can be compared, and those that differ with a peak in at least half of the higher side."""

    def rest(column: Array) -> Array:
        return np.asarray(np.bincount(totals.owner, column)[totals.owner] - column)

    rest_looked = rest(totals.looked)
    compared = (totals.looked >= LEAST_SAMPLES) & (rest_looked >= LEAST_SAMPLES)
    ours = totals.height_sum * rest_looked  # the two means, each times both counts
    theirs = rest(totals.height_sum) * totals.looked
    rows = np.flatnonzero(compared & ((ours > GROUP_FOLD * theirs) | (theirs > GROUP_FOLD * ours)))
    higher = ours[rows] > theirs[rows]
    rest_detected = np.bincount(totals.owner, totals.detected)[totals.owner[rows]] - totals.detected[rows]
    detections = np.where(higher, totals.detected[rows], rest_detected)
    samples = np.where(higher, totals.looked[rows], rest_looked[rows])
    usual = detections >= np.maximum(samples / 2, LEAST_SAMPLES)
    rows = rows[usual]
    return compared, Differences(
        rows, totals.owner[rows], totals.set[rows], np.where(higher[usual], 1, -1), detections[usual]
    )


def moderated_t_test(logs: Array, ours: Array, theirs: Array) -> tuple[Array, Array]:
    """Each row's difference of means and its two-sided p-value. The masks give each row's two sides."""
    counts = [side.sum(axis=1) for side in (ours, theirs)]
    means = [(logs * side).sum(axis=1) / count for side, count in zip((ours, theirs), counts, strict=True)]
    squares = ((logs - means[0][:, None]) ** 2 * ours + (logs - means[1][:, None]) ** 2 * theirs).sum(axis=1)
    degrees = counts[0] + counts[1] - 2
    variance = (squares + PRIOR_DEGREES * np.median(squares / degrees)) / (degrees + PRIOR_DEGREES)
    degrees = degrees + PRIOR_DEGREES
    difference = means[0] - means[1]
    t_squared = difference**2 / np.maximum(variance * (1 / counts[0] + 1 / counts[1]), 1e-12)
    # Wallace's normal approximation to Student's t spares every ranking the import of scipy.
    z = (8 * degrees + 1) / (8 * degrees + 3) * np.sqrt(degrees * np.log1p(t_squared / degrees))
    return difference, np.array([math.erfc(value) for value in (z / math.sqrt(2)).tolist()])


def discoveries(p_values: Array) -> Array:
    """Benjamini and Hochberg's rule."""
    ordered = np.sort(p_values)
    passing = ordered[ordered <= FALSE_DISCOVERY_RATE * np.arange(1, len(ordered) + 1) / len(ordered)]
    return np.asarray(p_values <= passing.max(initial=-1))


def beyond_scatter(samples: SampleHeights, subject_of: Array, groups: Division) -> dict[int, Array]:
    """For each group of a study, every subject's direction: 1 or -1 if it passes the test, and else 0."""
    group = groups.set_of[samples.stratum]
    counted = (subject_of[samples.ion] >= 0) & samples.detected[:, group >= 0].any(axis=1)
    subjects, row = np.unique(subject_of[samples.ion[counted]], return_inverse=True)
    height = np.zeros((len(subjects), len(group)))
    looked = np.zeros(height.shape, bool)
    np.add.at(height, row, samples.height[counted])
    np.logical_or.at(looked, row, samples.looked[counted])
    least = np.where(height > 0, height, np.inf).min(axis=1, keepdims=True)
    logs = np.log(np.where(height > 0, height, ABSENT_SHARE * np.nan_to_num(least, posinf=1)))
    directions = {}
    for number in np.unique(group[group >= 0]).tolist():
        ours, theirs = looked & (group == number), looked & (group != number) & (group >= 0)
        rows = np.minimum(ours.sum(axis=1), theirs.sum(axis=1)) >= LEAST_SAMPLES
        directions[number] = np.zeros(len(subject_of), np.int8)
        if rows.any():
            difference, p_values = moderated_t_test(logs[rows], ours[rows], theirs[rows])
            clear = discoveries(p_values) & (np.abs(difference) > np.log(GROUP_FOLD))
            directions[number][subjects[rows]] = np.sign(difference) * clear
    return directions


def scatter_tests(
    studies: Array, strata: Strata, groups: Division, subject_of: Array, read: Callable[[int], SampleHeights]
) -> dict[int, Array]:
    """`beyond_scatter` for the smallest of these studies."""
    studies = np.unique(studies)
    sizes = np.bincount(strata.result_of, strata.samples)[studies]
    directions: dict[int, Array] = {}
    for study in studies[np.argsort(sizes, kind="stable")[:MOST_STUDIES_READ]].tolist():
        directions |= beyond_scatter(read(study), subject_of, groups)
    return directions


def confirmed(differences: Differences, sightings: Sightings, tests: dict[int, Array]) -> Array:
    """Each difference's direction, or 0 if the test of its samples, or else its count of detections, fails."""
    holds = differences.detections >= LEAST_DETECTIONS_UNREAD
    for group, direction in tests.items():
        rows = np.flatnonzero(differences.group == group)
        holds[rows] = direction[sightings.subject[differences.sighting[rows]]] == differences.direction[rows]
    return np.asarray(differences.direction * holds)


@dataclass(frozen=True, slots=True, eq=False)
class GroupEffects:
    """Each subject's most consistent group `label`, or -1; and for each sighting, what its study says of that."""

    label: Array
    compared: Array
    direction: Array


def most_consistent(
    totals: Totals, compared: Array, direction: Array, sightings: Sightings, groups: Division, count: int
) -> GroupEffects:
    """`compared` and `direction` are for the rows of `totals`. Of two opposite groups, the higher is taken."""
    best = np.full(count, -1)
    differs = np.zeros(count, bool)
    differs[sightings.subject[totals.owner[direction != 0]]] = True
    was_compared = np.zeros(len(sightings.subject), bool)
    was_compared[totals.owner[compared]] = True
    of_differing = differs[sightings.subject]
    rows = np.flatnonzero(compared & of_differing[totals.owner])
    subject, label = sightings.subject[totals.owner[rows]], groups.label[totals.set[rows]]
    width = groups.label.max(initial=0) + 1
    pairs, pair = np.unique(subject * width + label, return_inverse=True)
    net = np.bincount(pair, direction[rows], len(pairs))
    consistency = net**2 / np.bincount(pair, minlength=len(pairs)) + 1e-3 * (net > 0)
    best_first = pairs[np.argsort(-consistency, kind="stable")]
    subjects, first = np.unique(best_first // width, return_index=True)
    best[subjects] = best_first[first] % width
    rows = rows[label == best[subject]]
    was_compared[of_differing] = False
    was_compared[totals.owner[rows]] = True
    said = np.zeros(len(was_compared), np.int8)
    said[totals.owner[rows]] = direction[rows]
    return GroupEffects(best, was_compared, said)

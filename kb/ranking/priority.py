"""The five parts of a priority, and the counts behind them."""

from dataclasses import dataclass, fields

import numpy as np

from mzlore.kb.ranking.evidence import Block, Evidence, Setting, block_of, in_blocks
from mzlore.kb.ranking.places import Contrasts, Places, contrasts, studies_with, sums_by_profile
from mzlore.kb.spectra.spectrum import Array

DEFINITION = 7
WEIGHTS = {"occurrence": 0.15, "strength": 0.1, "specificity": 0.5, "repeat": 0.15, "quality": 0.1}
GROUP_WEIGHT = 0.4  # a difference between groups in every study that compared them, as specificity


@dataclass(frozen=True, slots=True, eq=False)
class Measures:
    """What the parts are made of, for each subject."""

    studies: Array
    frequency_sum: Array
    strength: Array
    quality: Array
    place_contrast: Array  # NaN if no two places could be compared
    group_net: Array  # studies in which the group is higher, less those in which it is lower
    group_tests: Array


@dataclass(frozen=True, slots=True, eq=False)
class Parts:
    """Each is from 0 to 1, or NaN where the studies cannot show it."""

    occurrence: Array
    strength: Array
    specificity: Array
    repeat: Array
    quality: Array

    def priority(self) -> Array:
        """A part that is not known adds nothing. Rounding keeps equal rows equal, whatever the order of sums."""
        weighted = [weight * np.nan_to_num(getattr(self, name)) for name, weight in WEIGHTS.items()]
        return np.asarray(np.sum(weighted, axis=0).round(9))


def group_contrast(measures: Measures) -> Array:
    tests = np.where(measures.group_tests > 0, measures.group_tests, np.nan)
    return np.asarray(GROUP_WEIGHT * np.abs(measures.group_net) / tests)


def repeat(measures: Measures) -> Array:
    """A difference between groups that recurs. It takes two studies to tell."""
    net = np.abs(measures.group_net)
    return np.asarray(
        np.maximum(net - 1, 0) / np.where(measures.group_tests > 1, measures.group_tests, np.nan)
    )


def parts_of(measures: Measures, largest_frequency_sum: float) -> Parts:
    return Parts(
        occurrence=np.log1p(measures.frequency_sum) / np.log1p(max(largest_frequency_sum, 1)),
        strength=measures.strength,
        specificity=np.fmax(measures.place_contrast, group_contrast(measures)),
        repeat=repeat(measures),
        quality=measures.quality,
    )


def measure(block: Block, places: Places, weight: Array) -> tuple[Measures, Contrasts]:
    """`weight` is how often each study counts."""
    findings, found, count = block.findings, block.detections, len(block.quality)
    vote = weight[findings.study]
    studies = np.bincount(findings.subject, vote, count)
    by_category = contrasts(found, block.looked, places, weight)
    measures = Measures(
        studies=studies,
        frequency_sum=np.bincount(found.subject, weight[found.study] * found.share * found.frequency, count),
        strength=np.bincount(findings.subject, vote * findings.percentile, count) / np.maximum(studies, 1),
        quality=block.quality,
        place_contrast=np.fmax.reduce(by_category.score, axis=1, initial=np.nan),
        group_net=np.bincount(findings.subject, vote * findings.direction, count),
        group_tests=np.bincount(findings.subject, vote * findings.compared, count),
    )
    return measures, by_category


@dataclass(frozen=True, slots=True, eq=False)
class Counts:
    """For reasons and filters. The counts of studies are inside and outside the subject's best `category`."""

    samples: Array
    detected: Array
    category: Array
    fold: Array
    seen_inside: Array
    looked_inside: Array
    seen_outside: Array
    looked_outside: Array
    within: Array  # subjects by categories: detected in it
    beyond: Array  # detected anywhere else


def _counts(block: Block, places: Places, by_category: Contrasts) -> Counts:
    findings, found, count = block.findings, block.detections, len(block.quality)

    def padded(matrix: Array) -> Array:
        """With a last column that stands for no category."""
        return np.pad(matrix, ((0, 0), (0, 1)))

    category = padded(np.nan_to_num(by_category.score, nan=-1).round(9)).argmax(axis=1)
    best = np.arange(count), category
    [seen] = sums_by_profile(found, places, [found.frequency], count)
    return Counts(
        samples=np.bincount(findings.subject, findings.samples, count),
        detected=np.bincount(findings.subject, findings.detected, count),
        category=category,
        fold=padded(by_category.fold)[best],
        seen_inside=studies_with(found, padded(places.inside), category),
        looked_inside=padded(by_category.inside.looked)[best].round(),
        seen_outside=studies_with(found, padded(places.outside), category),
        looked_outside=padded(by_category.outside.looked)[best].round(),
        within=seen @ places.inside > 0,
        beyond=seen @ (places.inside == 0) > 0,
    )


def measure_all(setting: Setting, evidence: Evidence) -> tuple[Measures, Counts]:
    measures, counts = [], []
    once = np.ones(len(setting.strata.result_id))
    for subjects in in_blocks(setting):
        block = block_of(setting, evidence, subjects)
        measured, by_category = measure(block, setting.places, once)
        measures.append(measured)
        counts.append(_counts(block, setting.places, by_category))
    return (
        Measures(*(np.concatenate([getattr(piece, f.name) for piece in measures]) for f in fields(Measures))),
        Counts(*(np.concatenate([getattr(piece, f.name) for piece in counts]) for f in fields(Counts))),
    )

"""How far a rank moves when a method's studies, or with few studies their samples, are drawn again."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mzlore.kb.bins.rollup import BIOLOGICAL
from mzlore.kb.ranking.evidence import Evidence, Setting, block_of, gather
from mzlore.kb.ranking.priority import Measures, measure, parts_of
from mzlore.kb.ranking.samples import SampleHeights
from mzlore.kb.ranking.tallies import Tallies
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.tally import DETECTED, LOOKED_FOR, SUM, TALLY_WIDTH

DRAWS = 30
LEFT_OUT = 1  # draws at each end, so the bounds hold about nine in ten
LEAST_STUDIES = 5  # with fewer, samples are drawn
CONTENDERS = 3  # for each row that gets bounds, this many rows are resampled
SEED = 0


@dataclass(frozen=True, slots=True, eq=False)
class Bounds:
    """The best and the worst rank of the first rows; NaN where there is nothing to resample."""

    low: Array
    high: Array
    by_studies: Array


def _times_drawn(count: int, rng: np.random.Generator) -> Array:
    return np.bincount(rng.integers(count, size=count), minlength=count)


def _drawing_studies(
    setting: Setting, evidence: Evidence, subjects: Array, studies: Array
) -> Iterator[Measures]:
    rng = np.random.default_rng(SEED)
    block = block_of(setting, evidence, subjects)
    weight = np.zeros(len(setting.strata.result_id))
    for _ in range(DRAWS):
        weight[studies] = _times_drawn(len(studies), rng)
        yield measure(block, setting.places, weight)[0]


def _drawn_totals(samples: SampleHeights, rng: np.random.Generator) -> Iterator[Array]:
    """A study's tallies for each draw. Samples are drawn within their stratum, so the design stays."""
    members = [np.flatnonzero(samples.stratum == stratum) for stratum in np.unique(samples.stratum)]
    summed = {
        LOOKED_FOR: samples.looked.astype(np.float32),
        DETECTED: samples.detected.astype(np.float32),
        SUM: samples.height * samples.detected,
    }
    for _ in range(DRAWS):
        weight = np.zeros((len(samples.stratum), len(members)), np.float32)
        for stratum, member in enumerate(members):
            weight[member, stratum] = _times_drawn(len(member), rng)
        values = np.zeros((len(samples.ion), len(members), TALLY_WIDTH), np.float32)
        for column, matrix in summed.items():
            values[:, :, column] = matrix @ weight
        yield values.reshape(-1, TALLY_WIDTH)


def _drawing_samples(
    setting: Setting, evidence: Evidence, subjects: Array, studies: Array
) -> Iterator[Measures]:
    rng = np.random.default_rng(SEED)
    tables = [setting.read(study) for study in studies.tolist()]
    ion = np.concatenate([table.ion for table in tables])
    study = np.repeat(studies, [len(table.ion) for table in tables])
    once = np.ones(len(setting.strata.result_id))
    for values in zip(*(_drawn_totals(table, rng) for table in tables), strict=True):
        drawn = gather(
            setting, Tallies.of(setting.strata, ion, study, np.concatenate(values)), evidence.tests
        )
        yield measure(block_of(setting, drawn, subjects), setting.places, once)[0]


def by_studies(setting: Setting, subjects: Array) -> Array:
    """For each subject: has its method enough studies to draw from?"""
    method_of = setting.ions.positions.method_id[subjects]
    return np.asarray(np.bincount(setting.strata.method_id)[method_of] >= LEAST_STUDIES)


def drawn_priorities(setting: Setting, evidence: Evidence, subjects: Array, largest_sum: float) -> Array:
    """Draws by subjects; NaN for those of a method with few studies and no replicates."""
    strata, method_of = setting.strata, setting.ions.positions.method_id[subjects]
    replicated = strata.result_of[strata.of_type(*BIOLOGICAL) & (strata.samples > 1)]
    priorities = np.full((DRAWS, len(subjects)), np.nan)
    for method_id in np.unique(method_of).tolist():
        studies = np.flatnonzero(strata.method_id == method_id)
        if len(studies) < LEAST_STUDIES and not np.isin(studies, replicated).any():
            continue
        drawing = _drawing_studies if len(studies) >= LEAST_STUDIES else _drawing_samples
        columns = method_of == method_id
        for draw, measures in enumerate(drawing(setting, evidence, subjects[columns], studies)):
            priorities[draw, columns] = parts_of(measures, largest_sum).priority() * (measures.studies > 0)
    return priorities


def rank_bounds(priority: Array, drawn: Array, rows: int) -> tuple[Array, Array]:
    """`priority` is the whole list, best first, and `drawn` is for its first rows. The others keep theirs.

    Rows that tie could stand in any order, so each gets the whole span of the tie.
    """
    resampled = ~np.isnan(drawn[0])
    low, high = np.zeros((2, DRAWS, rows))
    for draw, values in enumerate(drawn):
        redone = np.concatenate(
            [np.where(resampled, values, priority[: len(values)]), priority[len(values) :]]
        )
        ordered = np.sort(-redone)
        low[draw] = np.searchsorted(ordered, -redone[:rows], "left") + 1
        high[draw] = np.searchsorted(ordered, -redone[:rows], "right")
    rank = np.where(resampled[:rows], np.arange(1, rows + 1), np.nan)
    best = np.sort(low, axis=0)[LEFT_OUT]
    worst = np.sort(high, axis=0)[-1 - LEFT_OUT]
    return np.minimum(best, rank), np.maximum(worst, rank)

"""A sighting is one subject in one study. A subject is a compound, numbered by its leading ion's row, or one ion."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.bins.rollup import BIOLOGICAL, Strata
from mzlore.kb.ranking.tallies import Division, Tallies, Totals, totals_by
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.quantification import BLANK_FOLD


def largest_by(owner: Array, values: Array, count: int) -> Array:
    """The largest of each owner's values, and 0 if it has none."""
    largest = np.zeros(count, values.dtype)
    np.maximum.at(largest, owner, values)
    return largest


def in_blanks(tallies: Tallies, strata: Strata, count: int) -> Array:
    """For each ion: is it under `BLANK_FOLD` times the blanks in most of its studies that have blanks?"""
    if not strata.of_type("blank").any():
        return np.zeros(count, bool)
    blanks = totals_by(tallies, Division.by(strata, 0, strata.of_type("blank")))
    samples = totals_by(tallies, Division.by(strata, 0, strata.of_type(*BIOLOGICAL)))
    height = largest_by(samples.owner, samples.mean_height(), len(tallies.ion))[blanks.owner]
    clear = (height > 0) & (height * blanks.looked >= BLANK_FOLD * blanks.height_sum)
    votes = np.where(clear, -1, 1) * (blanks.looked > 0)
    return np.bincount(tallies.ion[blanks.owner], votes, count) > 0


@dataclass(frozen=True, slots=True, eq=False)
class Sightings:
    """In order of study and subject. Several features make one sighting, so a study counts once."""

    subject: Array
    study: Array
    feature: Array  # those that count
    sighting: Array  # of each of those

    @classmethod
    def of(cls, tallies: Tallies, places: Totals, subject_of: Array) -> "Sightings":
        """`subject_of` is -1 for an ion that is no evidence."""
        subject = subject_of[tallies.ion]
        detected = np.bincount(places.owner, places.detected, len(subject)) > 0
        feature = np.flatnonzero(detected & (subject >= 0))
        width = max(len(subject_of), 1)
        keys, sighting = np.unique((tallies.study * width + subject)[feature], return_inverse=True)
        study, subject = np.divmod(keys, width)
        return cls(subject, study, feature, sighting)

    def select(self, chosen: Array) -> "Sightings":
        kept = chosen[self.sighting]
        number = np.cumsum(chosen) - 1
        return Sightings(
            self.subject[chosen], self.study[chosen], self.feature[kept], number[self.sighting[kept]]
        )

    def _rows(self, tallies: Tallies, totals: Totals, division: Division) -> tuple[Array, int]:
        """Where features' totals go among those of sightings. Those that do not count go one past the last."""
        count = int(np.diff(division.offsets)[self.study].sum())
        shift = np.full(len(tallies.ion), count)
        shift[self.feature] = division.shift(self.study)[self.sighting]
        return np.minimum(shift[totals.owner] + totals.set, count), count

    def combined(self, tallies: Tallies, totals: Totals, division: Division) -> Totals:
        """Heights add up. Samples do not, as the ions of a compound are found in the same ones."""
        row, count = self._rows(tallies, totals, division)
        return Totals(
            *division.rows_for(self.study),
            looked=largest_by(row, totals.looked, count + 1)[:count],
            detected=largest_by(row, totals.detected, count + 1)[:count],
            height_sum=np.bincount(row, totals.height_sum, count + 1)[:count],
        )

    def cells(self, tallies: Tallies, totals: Totals, division: Division) -> Totals:
        """The same at the height of the strongest ion, as studies differ in how many ions they list."""
        row, count = self._rows(tallies, totals, division)
        looked, detected, height = (
            largest_by(row, column, count + 1)[:count]
            for column in (totals.looked, totals.detected, totals.mean_height())
        )
        return Totals(*division.rows_for(self.study), looked, detected, height * detected)


def percentile_within(study: Array, height: Array) -> Array:
    """The share of a study's heights that are no higher than each. `study` is sorted."""
    # Floats that are not negative sort as their bits do, so one sort orders both columns.
    keys = study << 32 | np.maximum(height, 0).astype(np.float32).view(np.int32)
    _, member, ties = np.unique(keys, return_inverse=True, return_counts=True)
    sizes = np.bincount(study)
    earlier = np.cumsum(sizes) - sizes
    return np.asarray((np.cumsum(ties)[member] - earlier[study]) / sizes[study])

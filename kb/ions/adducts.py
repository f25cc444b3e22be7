"""Adducts, multimers and common losses: the neutral masses that best explain the co-eluting peaks.

A reading takes one peak, its anchor, for a main ion. The best reading takes its peaks first, and no peak is used twice.
"""

import heapq
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.ions.forms import Form, with_stated
from mzlore.kb.ions.peaks import Neighbours
from mzlore.kb.ions.scales import SODIUM_FOR_PROTON_DA, Scales
from mzlore.kb.spectra.spectrum import Array

LEAST_ODDS = 3.0
LEAST_MASS_DA, OTHER_MASS_DA = 40.0, 0.7
AS_STATED, AGAINST_STATED = 10.0, 0.02
CLEAR_MARGIN = log(3)  # a neutral mass follows if its reading is this much likelier than any other
MOST_LOG_ODDS = 12.0
C2_FOR_H2_DA = 21.984350
USUAL_SHARE = 0.02  # only these ions are tried at unit resolution, where rarer ones fit too many peaks


class Partner(NamedTuple):
    peak: int
    form: Form
    score: float


@dataclass(frozen=True, slots=True)
class Reading:
    """The anchor is the first of `ions`."""

    mass_da: float
    ions: tuple[Partner, ...]

    @property
    def score(self) -> float:
        return sum(ion.score for ion in self.ions)

    def among(self, allowed: Container[int]) -> "Reading | None":
        ions = tuple(ion for ion in self.ions if ion.peak in allowed)
        if len(ions) < 2 or ions[0] != self.ions[0]:
            return None
        # Any two peaks fit some pair of the many rarer ions.
        is_usual = (
            any(ion.form.is_plain for ion in ions) or sum(ion.form.share >= USUAL_SHARE for ion in ions) > 1
        )
        return Reading(self.mass_da, ions) if is_usual else None


class Free:
    """The peaks that no reading has taken."""

    def __init__(self) -> None:
        self.taken: set[int] = set()

    def __contains__(self, peak: object) -> bool:
        return peak not in self.taken


@dataclass(frozen=True, slots=True)
class Family:
    """`is_clear` if no other neutral mass explains its ions nearly as well."""

    ions: tuple[Partner, ...]
    is_clear: bool


class _Search:
    def __init__(self, scales: Scales, usable: Array, charge: Array, stated: Sequence[Adduct | None]) -> None:
        self.scales, self.peaks, self.usable, self.charge = scales, scales.peaks, usable, charge
        self.near = Neighbours(self.peaks, scales.reach_s, usable)
        forms = with_stated(self.peaks.polarity, {adduct for adduct in stated if adduct})
        number = {form.adduct: at for at, form in enumerate(forms)}
        self.stated = np.array([number.get(adduct, -1) if adduct else -1 for adduct in stated], np.int64)
        self.forms = {
            at: form
            for at, form in enumerate(forms)
            if self.peaks.is_accurate or (form.share >= USUAL_SHARE and abs(form.adduct.charge) == 1)
        }

    def _fit(self, peak: Array, number: int) -> Array:
        """What its charge and the table's own label say for this form. Many programs label all they cannot tell as plain."""
        charge, stated = abs(self.forms[number].adduct.charge), self.stated[peak]
        by_charge = np.where(self.charge[peak] == charge, 1 if charge == 1 else 10, 0.0)
        by_charge = np.where(self.charge[peak] == 0, 1, by_charge)
        if charge > 1:  # the peak that showed one charge may be its second isotope
            by_charge = np.where(self.charge[peak] == 1, 0.1, by_charge)
        by_label = np.where(stated <= 0, 1, np.where(stated == number, AS_STATED, AGAINST_STATED))
        return np.asarray(by_charge * by_label)

    def _is_homologue(self, a: Array, b: Array) -> Array:
        """Two carbons and three double bonds more weigh nearly as sodium does for a proton, and lipids have both."""
        apart_da = np.abs(self.peaks.mz[b] - self.peaks.mz[a])
        error_da = apart_da - SODIUM_FOR_PROTON_DA
        is_off = error_da > 2.5 * self.scales.mass * self.peaks.window_da(self.peaks.mz[b])
        return np.asarray(is_off & (np.abs(apart_da - C2_FOR_H2_DA) < error_da) & (error_da < 0.01))

    def _partners(self, anchors: Array, mass_da: Array, anchor: Form, number: int) -> tuple[Array, ...]:
        """The position of the anchor, the partner, its form and its log odds."""
        form, scales = self.forms[number], self.scales
        expected = (form.adduct.molecules * mass_da + form.adduct.shift_da) / abs(form.adduct.charge)
        at, b = self.near.find(anchors, expected, scales.reach_da(expected))
        if not len(at):
            return at, b, at, np.empty(0)
        a = anchors[at]
        like = self.peaks.likeness(a, b)
        # Minor ions are seen beside strong peaks, and are seldom the higher of the two.
        higher = np.maximum(self.peaks.height[b] / self.peaks.height[a], 1)
        share = np.minimum(
            form.share * 0.25 / (1.02 - np.maximum(self.peaks.strength[a], self.peaks.strength[b])), 1
        )
        share /= higher ** (0.25 if form.is_main else 0.75 if form.is_loss else 2)
        odds = share * self._fit(b, number) * scales.behaviour_odds(a, b, like)
        by_mass = scales.mass_odds(self.peaks.mz[b], expected[at])
        if anchor.is_organic and form.is_organic and self.peaks.is_accurate:
            by_mass = 1 / (1 / by_mass + scales.exact_by_chance(anchors, like.gap_s) / scales.span_da)
        odds *= by_mass
        kept = (odds >= LEAST_ODDS) & ~self._is_homologue(a, b)
        score = np.minimum(np.log(odds[kept] / share[kept]), MOST_LOG_ODDS) + np.log(share[kept])
        return at[kept], b[kept], np.full(kept.sum(), number), score

    def _readings_as(self, number: int) -> Iterator[Reading]:
        form = self.forms[number]
        fit = self._fit(np.arange(len(self.peaks)), number) * self.usable
        mass_da = (self.peaks.mz * abs(form.adduct.charge) - form.adduct.shift_da) / form.adduct.molecules
        shown = form.is_main | (self.charge == abs(form.adduct.charge))
        anchors = np.flatnonzero((fit > 0) & (mass_da >= LEAST_MASS_DA) & shown)
        if not len(anchors):
            return iter(())
        others = [at for at, other in self.forms.items() if at != number and other.may_go_with(form)]
        found = [self._partners(anchors, mass_da[anchors], form, other) for other in others]
        at, peak, forms, score = (np.concatenate(column) for column in zip(*found, strict=True))
        order = np.lexsort((-score, at))
        partners: dict[int, list[Partner]] = {}
        for anchor, other, its_form, its_score in zip(
            *(column[order].tolist() for column in (anchors[at], peak, forms, score)), strict=True
        ):
            ions = partners.setdefault(anchor, [Partner(anchor, form, log(form.share * fit[anchor]))])
            if not any(ion.peak == other or ion.form is self.forms[its_form] for ion in ions):
                ions.append(Partner(other, self.forms[its_form], its_score))
        return (Reading(float(mass_da[anchor]), tuple(ions)) for anchor, ions in partners.items())

    def readings(self) -> list[Reading]:
        return [
            one for number, form in self.forms.items() if form.may_anchor for one in self._readings_as(number)
        ]


def _without_molecules(reading: Reading, by_anchor: dict[int, list[Reading]], free: Free) -> Reading | None:
    """A peak is left out if adducts of its own say more for it being a compound than its link says against."""
    members = {ion.peak for ion in reading.ions}

    def is_molecule(ion: Partner) -> bool:
        return (ion.form.is_organic or ion.form.is_main) and any(
            sum(other.score for other in own.ions[1:] if other.form.shows_molecule and is_spare(other.peak))
            + own.ions[0].score
            > ion.score
            for own in by_anchor.get(ion.peak, ())
            if abs(own.mass_da - reading.mass_da) > OTHER_MASS_DA
        )

    def is_spare(peak: int) -> bool:
        return peak in free and peak not in members

    return reading.among(members - {ion.peak for ion in reading.ions[1:] if is_molecule(ion)})


def _best_first(readings: Sequence[Reading], by_anchor: dict[int, list[Reading]]) -> Iterator[Reading]:
    """A reading that has lost peaks to a better one queues again with what it has left."""
    queue = [(-reading.score, at, reading) for at, reading in enumerate(readings)]
    heapq.heapify(queue)
    free = Free()
    while queue:
        _, at, reading = heapq.heappop(queue)
        if not (left := reading.among(free)) or left.score < 0:
            continue
        if not (left := _without_molecules(left, by_anchor, free)):
            continue
        if len(left.ions) < len(reading.ions):
            heapq.heappush(queue, (-left.score, at, left))
        else:
            free.taken.update(ion.peak for ion in left.ions)
            yield left


def find_families(
    scales: Scales, usable: Array, charge: Array, stated: Sequence[Adduct | None]
) -> list[Family]:
    if usable.sum() < 2:
        return []
    readings = _Search(scales, usable, charge, stated).readings()
    by_anchor: dict[int, list[Reading]] = {}
    for reading in readings:
        by_anchor.setdefault(reading.ions[0].peak, []).append(reading)

    def is_clear(chosen: Reading) -> bool:
        members = {ion.peak for ion in chosen.ions}
        others = (other for peak in members for other in by_anchor.get(peak, ()))
        rivals = (
            other.among(members) for other in others if abs(other.mass_da - chosen.mass_da) > OTHER_MASS_DA
        )
        return all(chosen.score - rival.score >= CLEAR_MARGIN for rival in rivals if rival)

    return [Family(reading.ions, is_clear(reading)) for reading in _best_first(readings, by_anchor)]

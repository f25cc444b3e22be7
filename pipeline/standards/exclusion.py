"""Peaks of the right mass that are something else: background, carry-over, or an ion of another standard."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mzlore.kb.chem.formula import Formula
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.standards.fragments import aligned
from mzlore.pipeline.standards.sheet import Standard
from mzlore.pipeline.standards.sightings import IonPeak, Sighting, Survey

ALIKE = 1 / 3  # of a peak's height: so much in a run that should lack it makes it background
CARRIED_OVER, MAYBE_CARRIED_OVER = 20, 5  # times higher in another run
BY_CHANCE = 0.1  # of the other runs: in so few, another compound may happen to give the same peak
SAME_SPECTRUM = 0.9  # cosine, in GC
METHYL_DA = 15.5  # one derivative's M-15 may be another's M, which says nothing of which is there
FEWEST_RUNS = 3  # to say that a peak is in all of them
# What sources commonly strip off: small molecules, sugars, phosphate, sulfate, and glycine or taurine.
_SOURCE_LOSSES = frozenset(
    map(
        Formula.parse,
        (
            *("H2O", "H4O2", "NH3", "H5NO", "CO", "CO2", "CH2O2", "CH4O", "C2H2O", "C2H4O2", "C3H9N"),
            *("C5H8O4", "C6H10O4", "C6H10O5", "C6H12O6", "C6H8O6", "C12H20O9", "C12H20O10"),
            *("HPO3", "H3PO4", "SO3", "H2SO4", "C2H3NO", "C2H5NO2S"),
        ),
    )
)


class OtherRuns:
    """The heights that a sighting's peak has in each run."""

    def __init__(self, surveys: Sequence[Survey], method: Method) -> None:
        self.method, self.count = method, len(surveys)
        self.run = np.repeat(np.arange(len(surveys)), [len(survey.peaks) for survey in surveys])
        self.mz, self.rt_s, self.height, self.polarity = (
            np.concatenate([floats(survey.peaks, name) for survey in surveys])
            for name in ("mz", "rt_s", "height", "polarity")
        )
        self.spectra = Spectra.joined([spectra_of(s.peaks) for s in surveys]) if method.kind == "gc" else None
        if self.spectra:
            self.height = self.spectra.base_intensity
        keys = self.rt_s if method.kind == "gc" else self.mz
        self.order = np.argsort(keys, kind="stable")
        self.keys = keys[self.order]

    def _same_peaks(self, peak: IonPeak) -> Array:
        reach_s = min(self.method.alignment.rt_tolerance_s, max(peak.fwhm_s, 2.0))
        if self.spectra is None:
            rows = self.order[slice(*np.searchsorted(self.keys, self.method.ms1_tolerance.bounds(peak.mz)))]
            return np.asarray(
                rows[
                    (np.abs(self.rt_s[rows] - peak.rt_s) <= reach_s)
                    & (self.polarity[rows] * peak.polarity >= 0)
                ]
            )
        rows = self.order[slice(*np.searchsorted(self.keys, (peak.rt_s - reach_s, peak.rt_s + reach_s)))]
        both = Spectra.joined([Spectra.pack([peak.spectra[0].clean]), self.spectra.take(rows)])
        heights = aligned(both, self.method.ms1_tolerance)[1]
        unit = heights / np.maximum(np.linalg.norm(heights, axis=0), 1e-12)
        return np.asarray(rows[unit[:, 0] @ unit[:, 1:] >= SAME_SPECTRUM])

    def ratios(self, peak: IonPeak) -> Array:
        """Over the peak's own height; 0 where a run lacks it."""
        rows, heights = self._same_peaks(peak), np.zeros(self.count)
        np.maximum.at(heights, self.run[rows], self.height[rows])
        return heights / peak.height


def _against_runs(
    sighting: Sighting, ratio: Array, lacking: Array, owned: Array, surveys: Sequence[Survey]
) -> None:
    """`lacking` are the runs that should not have the standard; in `owned`, another standard gives this peak."""
    blanks = [at for at in np.flatnonzero(ratio >= ALIKE).tolist() if surveys[at].is_blank]
    highest = int((ratio * lacking).argmax())
    times, name = ratio[highest] * lacking[highest], surveys[highest].name
    strangers = lacking & ~owned
    alike = np.flatnonzero(strangers & (ratio >= ALIKE)).tolist()
    if times >= CARRIED_OVER and not surveys[highest].is_blank:
        sighting.veto = f"carry-over: it is {times:.0f} times higher in {name}"
    elif blanks:
        sighting.veto = f"background: it is also in the blank {surveys[blanks[0]].name}"
    elif len(alike) >= max(strangers.sum() / 2, 2):
        sighting.veto = f"background: it is also in {len(alike)} runs that should lack it"
    elif times >= MAYBE_CARRIED_OVER:
        sighting.doubt = (
            sighting.doubt or f"it may be carry-over, as it is {times:.0f} times higher in {name}"
        )
    elif len(alike) >= max(strangers.sum() * BY_CHANCE, 1):
        sighting.doubt = sighting.doubt or f"it is also in {surveys[alike[0]].name}, which should lack it"


def _doubt_the_ubiquitous(ratios: dict[Sighting, Array], mixes: Array) -> None:
    """Where the sheet names no files: a peak in every run is odd, unless most standards are so, as in replicates."""
    everywhere = {sighting: bool((ratio[mixes] >= ALIKE).all()) for sighting, ratio in ratios.items()}
    tallest = {one.standard: one for one in sorted(ratios, key=lambda one: one.lead.height) if not one.veto}
    if mixes.sum() >= FEWEST_RUNS and 2 * sum(everywhere[one] for one in tallest.values()) < len(tallest):
        for sighting in (sighting for sighting in ratios if everywhere[sighting]):
            sighting.doubt = sighting.doubt or "it is in every run, as background is"


def check_against_runs(surveys: Sequence[Survey], standards: Sequence[Standard], method: Method) -> None:
    others = OtherRuns(surveys, method)
    mixes = np.array([not survey.is_blank for survey in surveys])
    listed = np.array([[one.may_be_in(survey.key) for survey in surveys] for one in standards]) & mixes
    isomers = defaultdict(list)
    for number, standard in enumerate(standards):
        isomers[standard.formula].append(number)
    unplaced = {}
    for sighting in (sighting for survey in surveys for sighting in survey.sightings if not sighting.veto):
        standard, ratio = standards[sighting.standard], others.ratios(sighting.lead)
        can_see = np.array([bool({0, sighting.lead.polarity} & set(survey.polarities)) for survey in surveys])
        owned = listed[isomers[standard.formula]].any(axis=0)
        _against_runs(sighting, ratio, ~listed[sighting.standard] & can_see, owned, surveys)
        if not standard.files:
            unplaced[sighting] = np.where(can_see, ratio, 1.0)
    _doubt_the_ubiquitous(unplaced, mixes)


def _could_give(parent: Sighting, ion: IonPeak, method: Method) -> str:
    """What an ion would be if the co-eluting `parent` gave it, or an empty text."""
    half_width = method.ms1_tolerance.half_width(ion.mz)
    for own in (own for own in parent.ions if own.polarity == ion.polarity):
        if abs(own.mz - ion.mz) <= half_width:
            return f"the {own.label}"
        is_usual_loss = own.formula and ion.formula and own.formula - ion.formula in _SOURCE_LOSSES
        reach = method.ms2_tolerance.half_width(ion.mz)
        if is_usual_loss or any(np.any(np.abs(one.clean.mz - ion.mz) <= reach) for one in own.spectra):
            return "an in-source fragment"
    return ""


def check_against_mix(survey: Survey, standards: Sequence[Standard], method: Method) -> None:
    """Doubt a peak that a co-eluting standard could give, unless that standard has a better peak elsewhere."""
    live = [sighting for sighting in survey.sightings if not sighting.veto]
    parents: dict[Sighting, list[tuple[Sighting, str]]] = {sighting: [] for sighting in live}
    for sighting in live:
        for other in live:
            is_isomer = standards[other.standard].formula == standards[sighting.standard].formula
            if not is_isomer and not other.doubt and other.lead.coelutes(sighting.lead):
                parents[sighting] += [
                    (other, role) for role in [_could_give(other, sighting.lead, method)] if role
                ]
    best_elsewhere: dict[int, float] = defaultdict(float)
    for sighting in (sighting for sighting in live if not parents[sighting] and not sighting.doubt):
        best_elsewhere[sighting.standard] = max(best_elsewhere[sighting.standard], sighting.lead.height)
    for sighting in live:
        for parent, role in parents[sighting]:
            is_elsewhere = (
                parents[parent] and best_elsewhere[parent.standard] >= parent.lead.height / CARRIED_OVER
            )
            if not is_elsewhere:
                sighting.doubt = sighting.doubt or f"it may be {role} of {standards[parent.standard].name}"


def check_against_heavier(survey: Survey, standards: Sequence[Standard]) -> None:
    """In GC, where one spectrum ends at the masses of two derivatives, those of the lighter are fragments."""
    heaviest: dict[float, tuple[float, Sighting]] = {}
    weighed = [(one.lead.formula.mass, one) for one in survey.sightings if one.lead.formula and not one.veto]
    for mass, sighting in sorted(weighed, key=lambda pair: pair[0]):
        if not sighting.doubt:
            heaviest[sighting.rt_s] = mass, sighting
    for mass, sighting in weighed:
        top, parent = heaviest.get(sighting.rt_s, (0.0, sighting))
        if top - mass > METHYL_DA and parent.standard != sighting.standard:
            sighting.doubt = f"its ions may be fragments of {standards[parent.standard].name}"

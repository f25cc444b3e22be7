"""From a standard's sightings to its status: added, review or not found, and why."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from mzlore.kb.library.findings import Status
from mzlore.kb.methods.method import Method
from mzlore.pipeline.standards.sheet import Standard
from mzlore.pipeline.standards.sightings import Sighting

MINOR = 0.1  # of the tallest peak: an impurity beside the standard, or a replicate that is only carry-over
NEARER = 3  # times nearer to the sheet's time than any other peak
MOST_CANDIDATES = 8


@dataclass(slots=True, eq=False)
class Peak:
    """The sightings of one standard at one time, over replicates and polarities. The best is first."""

    sightings: list[Sighting]

    @property
    def best(self) -> Sighting:
        return self.sightings[0]

    @property
    def rt_s(self) -> float:
        return self.best.rt_s

    @property
    def height(self) -> float:
        return self.best.lead.height

    @property
    def note(self) -> str:
        return self.best.veto or self.best.doubt or self.best.flaw


@dataclass(slots=True, eq=False)
class Verdict:
    """`peaks` are all candidates in order of time. `contenders` are those that may still be the compound."""

    peaks: list[Peak]
    contenders: list[Peak] = field(default_factory=list)
    status: Status = Status.NOT_FOUND
    reason: str = "no peak has its mass"


def window_of(standard: Standard, method: Method) -> tuple[float, float] | None:
    reach_s = method.identification.rt_tolerance_s
    return standard.window_s or (
        (standard.rt_s - reach_s, standard.rt_s + reach_s) if standard.rt_s else None
    )


def veto_untimely(sightings: Sequence[Sighting], standards: Sequence[Standard], method: Method) -> None:
    for sighting in sightings:
        window = window_of(standards[sighting.standard], method)
        if window and not window[0] <= sighting.rt_s <= window[1]:
            sighting.veto = f"it is outside the expected {max(window[0], 0):.0f} to {window[1]:.0f} s"


def _grade(sighting: Sighting) -> tuple[bool, bool, bool]:
    return bool(sighting.veto), bool(sighting.doubt), bool(sighting.flaw)


def _peaks(sightings: Sequence[Sighting], method: Method) -> list[Peak]:
    """Each sighting joins the nearest taller peak that has none from its run and polarity."""
    peaks: list[Peak] = []
    for sighting in sorted(sightings, key=lambda one: (bool(one.veto), -one.lead.height)):
        place = sighting.run, sighting.lead.polarity
        near = [
            peak
            for peak in peaks
            if abs(peak.rt_s - sighting.rt_s) <= max(method.alignment.rt_tolerance_s, peak.best.lead.fwhm_s)
            and all((other.run, other.lead.polarity) != place for other in peak.sightings)
        ]
        if near:
            min(near, key=lambda peak: abs(peak.rt_s - sighting.rt_s)).sightings.append(sighting)
        else:
            peaks.append(Peak([sighting]))
    return [Peak(_replicates(peak.sightings)) for peak in peaks]


def _replicates(sightings: Sequence[Sighting]) -> list[Sighting]:
    """Of sightings in order of height, the best grade of those that are more than traces in their polarity."""
    tallest = {one.lead.polarity: one.lead.height for one in sightings[::-1]}
    strong = [one for one in sightings if one.lead.height >= MINOR * tallest[one.lead.polarity]]
    return [one for one in strong if _grade(one) == min(map(_grade, strong))]


def _nearest(peaks: list[Peak], rt_s: float | None) -> list[Peak]:
    """The peak that the sheet's time singles out, or else all."""
    if rt_s is None or len(peaks) < 2:
        return peaks
    first, second, *_ = sorted(peaks, key=lambda peak: abs(peak.rt_s - rt_s))
    gap_s = max(abs(first.rt_s - rt_s), first.best.lead.fwhm_s / 4)
    return [first] if abs(second.rt_s - rt_s) >= NEARER * gap_s else peaks


def _major(peaks: Sequence[Peak], share: float) -> list[Peak]:
    tallest = max((peak.height for peak in peaks), default=0)
    return [peak for peak in peaks if peak.height >= share * tallest]


def _contenders(peaks: Sequence[Peak], standard: Standard, has_isomer: bool) -> list[Peak]:
    """The peak at the sheet's time stands, doubted or not. Otherwise a doubted peak gives way to a clear one.

    A minor peak gives way to the tallest, unless that may be an isomer which the sheet expects at another time.
    """
    share = MINOR**2 if has_isomer and standard.rt_s else MINOR
    live = [peak for peak in peaks if not peak.best.veto]
    for least in (share, MINOR) if standard.rt_s else ():
        if len(at_its_time := _nearest(_major(live, least), standard.rt_s)) == 1:
            return at_its_time
    live = _major([peak for peak in _major(live, MINOR**2) if not peak.best.doubt] or live, share)
    return sorted(_nearest(live, standard.rt_s), key=lambda peak: -peak.height)


def _shares_a_peak(one: Sequence[Peak], other: Sequence[Peak], are_isomers: bool) -> bool:
    """Whether one signal of one run leads a peak of each. Isomers share a peak whichever ions they were asked as."""
    return any(
        ours.run == theirs.run
        and (ours.lead.coelutes(theirs.lead) if are_isomers else ours.rt_s == theirs.rt_s)
        for ours in (sighting for peak in one for sighting in peak.sightings)
        for theirs in (sighting for peak in other for sighting in peak.sightings)
    )


def _rivals(
    number: int, verdicts: Sequence[Verdict], standards: Sequence[Standard], near: set[int]
) -> list[str]:
    """The other standards with as good a claim to one of its peaks. A time in the sheet is a better claim,
    where the other has further peaks that it could be.
    """
    own, standard, names = verdicts[number].contenders, standards[number], []
    for at in sorted(near - {number}):
        theirs = verdicts[at].contenders
        is_weaker = (standard.is_timed and not standards[at].is_timed and len(theirs) > len(own)) or (
            all(peak.best.doubt for peak in theirs) and standards[at].formula != standard.formula
        )
        if not is_weaker and _shares_a_peak(own, theirs, standards[at].formula == standard.formula):
            names.append(standards[at].name)
    return list(dict.fromkeys(names))


def _times(peaks: Sequence[Peak]) -> str:
    return ", ".join(f"{rt_s:.1f}" for rt_s in sorted(peak.rt_s for peak in peaks[:MOST_CANDIDATES])) + " s"


def _evidence(peak: Peak) -> str:
    ions = [ion for sighting in peak.sightings for ion in sighting.ions]
    labels, runs = dict.fromkeys(ion.label for ion in ions), len({one.run for one in peak.sightings})
    without = "" if any(ion.spectra for ion in ions) else "; no MS/MS, so mass and time only"
    return f"seen as {', '.join(labels)}{f' in {runs} runs' * (runs > 1)}{without}"


def _conclude(verdict: Verdict, rivals: Sequence[str], are_isomers: bool, method: Method) -> None:
    peaks = verdict.contenders
    kinds = {peak.best.lead.label for peak in peaks}
    are_derivatives = (
        method.kind == "gc" and len(kinds) == len(peaks) and not any(peak.note for peak in peaks)
    )
    verdict.status = Status.REVIEW
    if not peaks:
        verdict.status = Status.NOT_FOUND
        if verdict.peaks:
            tallest = max(verdict.peaks, key=lambda peak: peak.height)
            verdict.reason = f"the peak at {tallest.rt_s:.1f} s is ruled out: {tallest.note}"
    elif rivals and are_isomers:
        verdict.reason = f"isomers in one mix: it cannot be told from {', '.join(rivals[:3])}"
    elif all(peak.best.doubt for peak in peaks):
        verdict.reason = min(peaks, key=lambda peak: peak.best.lead.formula is None).note
    elif rivals:
        verdict.reason = f"its peak also fits {', '.join(rivals[:3])}"
    elif len(peaks) > 1 and not are_derivatives:
        verdict.reason = f"several peaks: {_times(peaks)}"
    elif peaks[0].note:
        verdict.reason = peaks[0].note
    else:
        verdict.status, verdict.reason = Status.ADDED, "; ".join(map(_evidence, peaks))


def _candidates(verdict: Verdict) -> list[Peak]:
    """The peaks worth showing, in order of time."""
    ranked = sorted(verdict.peaks, key=lambda p: (p not in verdict.contenders, _grade(p.best), -p.height))
    count = max(MOST_CANDIDATES, len(verdict.contenders) * (verdict.status == Status.ADDED))
    return sorted(ranked[:count], key=lambda peak: peak.rt_s)


def judge(sightings: Sequence[Sighting], standards: Sequence[Standard], method: Method) -> list[Verdict]:
    """A verdict for each standard."""
    own, at_signal = defaultdict(list), defaultdict(set)
    for sighting in sightings:
        own[sighting.standard].append(sighting)
        at_signal[sighting.run, sighting.rt_s].add(sighting.standard)
    near = [{at for one in own[n] for at in at_signal[one.run, one.rt_s]} for n in range(len(standards))]
    in_run = defaultdict(set)
    for sighting in sightings:
        in_run[sighting.run, standards[sighting.standard].formula].add(sighting.standard)
    isomers = [
        {at for one in own[number] for at in in_run[one.run, standard.formula]} - {number}
        for number, standard in enumerate(standards)
    ]
    verdicts = [Verdict(_peaks(own[number], method)) for number in range(len(standards))]
    for verdict, standard, alike in zip(verdicts, standards, isomers, strict=True):
        verdict.contenders = _contenders(verdict.peaks, standard, bool(alike))
    for number, verdict in enumerate(verdicts):
        twins = _rivals(number, verdicts, standards, isomers[number])
        _conclude(verdict, twins or _rivals(number, verdicts, standards, near[number]), bool(twins), method)
        verdict.peaks = _candidates(verdict)
    return verdicts

"""A run as several interleaved streams: series of MS1 scans that were acquired alike.

Scans are parted by what the file says was set, and then by anything else that is seen to cycle.
Series that follow each other in time, and so do not interleave, are put together again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mzlore.kb.formats.columns import POLARITY_NAMES
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.cycles import is_cycled, levels, upper_class
from mzlore.pipeline.readers.filter_string import ION_TRAP, ORBITRAP
from mzlore.pipeline.readers.mzml_terms import SCAN_EVENT
from mzlore.pipeline.readers.run import MIN_SCANS, Run

FAIMS_STEP_V = 1.5
SAME_RANGE_OVERLAP = 0.8  # of two ranges' union; a smaller difference must cycle to count
OBSERVED_DA = 0.002  # converters often state a scan's outermost points as its range
LEAST_RANGE_STEP_DA, LEAST_VOLTAGE_STEP, LEAST_RELATIVE_STEP = 2.0, 2.0, 0.02
LEAST_POINTS_RATIO = 3
MOST_SEGMENT_SWITCHES = 6
LONGEST_PAUSE = 10  # scan intervals between two time segments of one stream


@dataclass(frozen=True, slots=True, eq=False)
class Stream:
    """`scans` are in order of time. `low` and `high` bound its masses, as stated or else as observed."""

    polarity: int
    scans: Array
    low: float
    high: float
    sim: bool
    faims_v: float
    settings: str

    def __str__(self) -> str:
        words = (
            POLARITY_NAMES.get(self.polarity),
            "SIM" if self.sim else "MS1",
            f"m/z {self.low:.0f}-{self.high:.0f}" if self.high > 0 else None,
            self.settings,
        )
        return f"{' '.join(filter(None, words))} ({len(self.scans)} scans)"

    def sees(self, run: Run, ms2: Array) -> Array:
        """Which MS2 scans are of ions that reach this stream: a FAIMS voltage lets only some through."""
        return np.asarray(~(np.abs(run.faims_v[ms2] - self.faims_v) >= FAIMS_STEP_V))


@dataclass(frozen=True, slots=True)
class Streams:
    """The streams to use. `rejected` and `unusable` say of all other scans what they are, and why they are not."""

    used: list[Stream]
    rejected: list[str]
    unusable: list[str]

    @property
    def left_out(self) -> list[str]:
        return self.rejected + self.unusable

    def warnings(self, run: Run) -> list[str]:
        """The reader has already warned of what is unusable."""
        return [f"left out {text}" for text in self.rejected] + [
            f"in {stream}, most scans share their time with another but state no ion mobility, so they are not summed"
            for stream in self.used
            if 2 * len(np.unique(run.rt_s[stream.scans])) <= len(stream.scans)
        ]

    def of_polarity(self) -> dict[int, list[Stream]]:
        signs = dict.fromkeys(stream.polarity for stream in self.used)
        return {sign: [stream for stream in self.used if stream.polarity == sign] for sign in signs}


def _parted(scans: Array, key: Array) -> list[Array]:
    _, member, counts = np.unique(key, return_inverse=True, return_counts=True)
    return np.split(scans[np.argsort(member, kind="stable")], np.cumsum(counts)[:-1])


def _ranges(run: Run, scans: Array) -> tuple[Array, Array]:
    """Each scan's stated range, or else its observed one."""
    low, high = run.observed_range(scans)
    stated = ~np.isnan(run.scan_low[scans])
    return np.where(stated, run.scan_low[scans], low), np.where(stated, run.scan_high[scans], high)


def _by_stated_range(run: Run, scans: Array) -> list[Array]:
    """Ranges count as set if they recur, or are of SIM scans, and are not just the outermost points."""
    stated = np.stack([run.scan_low[scans], run.scan_high[scans]], 1)
    observed = np.stack(run.observed_range(scans), 1)
    ranges, member, counts = np.unique(np.nan_to_num(stated), axis=0, return_inverse=True, return_counts=True)
    hugging = (np.abs(stated - observed) <= OBSERVED_DA).all(axis=1).sum() > np.isfinite(observed).sum() / 4
    if hugging or np.isnan(stated).any() or not (run.sim[scans[0]] or len(ranges) * MIN_SCANS <= len(scans)):
        return [scans]
    low, high = ranges.T
    leader = np.full(len(ranges), -1)
    for at in np.argsort(-counts, kind="stable").tolist():
        if leader[at] < 0:
            shared = np.minimum(high, high[at]) - np.maximum(low, low[at])
            union = np.maximum(high, high[at]) - np.minimum(low, low[at])
            leader[(leader < 0) & (shared >= SAME_RANGE_OVERLAP * union)] = at
    return _parted(scans, leader[member.ravel()])


def _by_stated_settings(run: Run, scans: Array) -> list[Array]:
    groups = _parted(scans, run.sim[scans])
    groups = [part for group in groups for part in _parted(group, run.label[group])]
    groups = [part for group in groups for part in _parted(group, levels(run.faims_v[group], FAIMS_STEP_V))]
    return [part for group in groups for part in _by_stated_range(run, group)]


def _clues(run: Run, scans: Array) -> Iterator[tuple[Array, float]]:
    """What may cycle, each with the least difference that is more than jitter."""
    low, high = _ranges(run, scans)
    widest = np.fmax.reduce(high - low, initial=0)
    for limit in (low, high):
        yield limit, max(LEAST_RANGE_STEP_DA, LEAST_RELATIVE_STEP * widest)
    for name, dial in run.dials.items():
        values = np.nan_to_num(dial[scans])
        step = max(LEAST_VOLTAGE_STEP, LEAST_RELATIVE_STEP * np.abs(values).max())
        yield values, 1 if name == SCAN_EVENT else step
    yield np.log1p(run.offsets[scans + 1] - run.offsets[scans]), np.log(LEAST_POINTS_RATIO)


def _by_what_cycles(run: Run, scans: Array) -> list[Array]:
    """This also finds the streams of files that state no settings, such as GC SIM and scan in netCDF."""
    for values, least_step in _clues(run, scans) if len(scans) > MIN_SCANS else ():
        upper = upper_class(values)
        sides = [values[side & ~np.isnan(values)] for side in (~upper, upper)]
        if (
            all(map(len, sides))
            and np.median(sides[1]) - np.median(sides[0]) >= least_step
            and is_cycled(upper)
        ):
            return _by_what_cycles(run, scans[~upper]) + _by_what_cycles(run, scans[upper])
    return [scans]


def _span(run: Run, scans: Array) -> tuple[float, float]:
    low, high = _ranges(run, scans)
    return float(np.fmin.reduce(low, initial=np.inf)), float(np.fmax.reduce(high, initial=0))


def _continues(run: Run, earlier: Array, later: Array) -> bool:
    """Whether two series are time segments of one: they share masses, and take over from each other."""
    times_s = np.concatenate([run.rt_s[earlier], run.rt_s[later]])
    order = np.argsort(times_s, kind="stable")
    switches = np.flatnonzero(np.diff(order < len(earlier)))
    if len(switches) > min(MOST_SEGMENT_SWITCHES, 2 * min(len(earlier), len(later)) // MIN_SCANS):
        return False
    interval_s = max(np.median(np.diff(run.rt_s[scans])) for scans in (earlier, later))
    (low, high), (later_low, later_high) = _span(run, earlier), _span(run, later)
    abuts = np.diff(times_s[order])[switches].min() <= LONGEST_PAUSE * interval_s
    return bool(abuts and max(low, later_low) < min(high, later_high))


def _segments_joined(run: Run, groups: Sequence[Array]) -> list[Array]:
    joined: list[Array] = []
    for group in sorted(groups, key=lambda scans: run.rt_s[scans[0]]):
        before = [at for at, earlier in enumerate(joined) if _continues(run, earlier, group)]
        if before:
            at = min(before, key=lambda at: _unlikeness(run, joined[at][-1:], group[:1]))
            joined[at] = run.by_time(np.concatenate([joined[at], group]))
        else:
            joined.append(group)
    return joined


def _unlikeness(run: Run, one: Array, other: Array) -> tuple[bool, float, float]:
    return (
        bool(run.sim[one[0]] != run.sim[other[0]]),
        float(np.nan_to_num(abs(run.faims_v[one[0]] - run.faims_v[other[0]]))),
        float(np.abs(np.subtract(_span(run, one), _span(run, other))).sum()),
    )


def _stream(run: Run, scans: Array, siblings: Array) -> Stream:
    """Its settings are named where they differ from those of the other scans of its polarity."""
    words = [run.label[scans[0]]] if len(set(run.label[siblings])) > 1 else []
    faims_v = (
        np.nan if levels(run.faims_v[scans], FAIMS_STEP_V).any() else float(np.median(run.faims_v[scans]))
    )
    words += [] if np.isnan(faims_v) else [f"FAIMS {faims_v:g} V"]
    for name, dial in run.dials.items() if len(scans) < len(siblings) else ():
        if (
            not np.isnan(dial[scans]).any()
            and np.ptp(dial[scans]) < np.ptp(np.nan_to_num(dial[siblings])) / 2
        ):
            words.append(f"{name} {np.median(dial[scans]):g}")
    polarity, sim = int(run.polarity[scans[0]]), bool(run.sim[scans].all())
    return Stream(polarity, scans, *_span(run, scans), sim, faims_v, ", ".join(filter(None, words)))


def _unusable(run: Run) -> list[str]:
    counts = {
        "lock-mass scans: they measure the calibrant": np.count_nonzero(run.lock_mass),
        "scans: they have no time": np.count_nonzero(np.isnan(run.rt_s) & ~run.lock_mass),
        **{f"{kind} spectra: only MS1 and MS2 are used": count for kind, count in run.skipped.items()},
    }
    return [f"{count} {what}" for what, count in counts.items() if count]


def streams_of(run: Run, accurate_mass: bool) -> Streams:
    """A run's streams: by polarity, with full scans before SIM, and then from low masses to high."""
    used, rejected = [], []
    for polarity in (1, -1, 0):
        if not len(scans := run.scans(1, polarity)):
            continue
        groups = [part for group in _by_stated_settings(run, scans) for part in _by_what_cycles(run, group)]
        if short := [group for group in groups if len(group) < MIN_SCANS]:
            named = ", ".join(str(_stream(run, group, scans)) for group in short[:3])
            more = f" and {len(short) - 3} more" if len(short) > 3 else ""
            rejected.append(f"{named}{more}: too few scans to hold a peak")
        has_orbitrap = any(ORBITRAP in label for label in set(run.label[scans]))
        streams = []
        for group in _segments_joined(run, [group for group in groups if len(group) >= MIN_SCANS]):
            stream = _stream(run, group, scans)
            if accurate_mass and has_orbitrap and all(ION_TRAP in label for label in run.label[group]):
                rejected.append(f"{stream}: ion-trap masses are too coarse for this method")
            else:
                streams.append(stream)
        used += sorted(streams, key=lambda stream: (stream.sim, stream.low))
    return Streams(used, rejected, _unusable(run))

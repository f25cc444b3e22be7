"""The packed run that every reader gives."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mzlore.kb.spectra.spectrum import Array, Spectra, expand_ranges, offsets_of

MAX_MZ = 1e6
MAX_SCAN_POINTS = 50_000_000
ISOTOPE_REACH_DA = 2.1  # a selected ion may be the monoisotopic one of what was isolated
UNSELECTIVE_DA = 100  # a scan that always isolates one window so wide is an all-ion scan
MIN_SCANS = 5  # fewer cannot hold a chromatographic peak


class Isolation(NamedTuple):
    """One window that was let through to be fragmented, and the ion that the file says was meant."""

    selected_mz: float
    target_mz: float
    low: float = math.nan
    high: float = math.nan


@dataclass(slots=True)
class Scan:
    """What a file says about one spectrum. Unknown numbers are NaN, and an unknown polarity is 0.

    `energy` is that of the collision cell, or in an MS1 scan that of in-source fragmentation too; it is
    infinite where ions were fragmented at an energy that is not stated. `label` holds settings that are
    words, such as the analyser, and `dials` any other number that an instrument may cycle through.
    """

    native_id: str
    rt_s: float = math.nan
    ms_level: int = 1
    polarity: int = 0
    centroided: bool | None = None
    lock_mass: bool = False
    isolations: tuple[Isolation, ...] = ()
    scan_low: float = math.nan
    scan_high: float = math.nan
    sim: bool = False
    energy: float = math.nan
    faims_v: float = math.nan
    label: str = ""
    dials: dict[str, float] = field(default_factory=dict)
    mobility: float = math.nan
    whole_frame: bool = False  # its points are those of all the mobility scans of a frame


@dataclass(frozen=True, slots=True, eq=False)
class Isolations:
    """The isolations of a run's MS2 scans, in order of scan. Each scan has at least one, if only of NaN."""

    scan: Array
    selected_mz: Array
    target_mz: Array
    low: Array
    high: Array

    def take(self, rows: Array) -> "Isolations":
        return Isolations(*(getattr(self, name)[rows] for name in self.__slots__))

    @property
    def distinct(self) -> Array:
        """Which are not a further selected ion of the window before."""
        repeated = np.zeros(len(self.scan), bool)
        repeated[1:] = (np.diff(self.scan) == 0) & (np.diff(self.target_mz) == 0)
        return ~repeated


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """Centroided MS1 and MS2 scans. Scan `i` holds points `offsets[i]:offsets[i + 1]`, by m/z.

    The other arrays have a value for each scan, as `Scan` describes.
    """

    name: str
    mz: Array
    intensity: Array
    offsets: Array
    native_id: list[str]
    rt_s: Array
    ms_level: Array
    polarity: Array
    lock_mass: Array
    scan_low: Array
    scan_high: Array
    sim: Array
    energy: Array
    faims_v: Array
    label: Array
    dials: dict[str, Array]
    isolations: Isolations
    electron_ionisation: bool | None
    skipped: dict[str, int]
    notes: list[str]

    def scans(self, ms_level: int, polarity: int | None = None) -> Array:
        """The usable scans of one level, in order of time. Lock-mass scans are left out."""
        chosen = (self.ms_level == ms_level) & ~self.lock_mass & ~np.isnan(self.rt_s)
        rows = np.flatnonzero(chosen if polarity is None else chosen & (self.polarity == polarity))
        return self.by_time(rows)

    def by_time(self, scans: Array) -> Array:
        return np.asarray(scans[np.argsort(self.rt_s[scans], kind="stable")])

    def keeping(self, scans: Array) -> "Run":
        """The run with only these scans usable. All keep their numbers."""
        ms_level = np.zeros_like(self.ms_level)
        ms_level[scans] = self.ms_level[scans]
        return replace(self, ms_level=ms_level)

    def isolations_of(self, scans: Array) -> Isolations:
        """The isolations of the given MS2 scans, in that order."""
        starts, stops = (np.searchsorted(self.isolations.scan, scans, side) for side in ("left", "right"))
        return self.isolations.take(expand_ranges(starts, stops)[1])

    def spectra(self, scans: Array) -> Spectra:
        """The given scans; a negative number gives an empty spectrum."""
        starts = self.offsets[scans]
        stops = np.where(scans < 0, starts, self.offsets[scans + 1])
        _, points = expand_ranges(starts, stops)
        return Spectra.of_peaks(self.mz[points], self.intensity[points], offsets_of(stops - starts))

    def observed_range(self, scans: Array) -> tuple[Array, Array]:
        """Each scan's lowest and highest m/z; NaN for an empty one."""
        low, high = np.full((2, len(scans)), np.nan)
        filled = self.offsets[scans + 1] > self.offsets[scans]
        low[filled] = self.mz[self.offsets[scans[filled]]]
        high[filled] = self.mz[self.offsets[scans[filled] + 1] - 1]
        return low, high

    @property
    def points(self) -> tuple[Array, Array, Array]:
        return self.mz, self.intensity, self.offsets

"""The packed run that every reader gives."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, Spectra, expand_ranges, offsets_of
from mzlore.pipeline.readers.centroiding import centroid

MAX_MZ = 1e6
MAX_SCAN_POINTS = 50_000_000
LOCK_MASS_SHARE = 0.4  # a Waters function with fewer scans than this, beside the first, is lock mass
_FUNCTION = re.compile(r"function=(\d+)")


@dataclass(slots=True)
class Scan:
    """What a file says about one spectrum. Unknown numbers are NaN, and an unknown polarity is 0."""

    native_id: str
    rt_s: float = math.nan
    ms_level: int = 1
    polarity: int = 0
    centroided: bool | None = None
    lock_mass: bool = False
    precursor_mz: float = math.nan
    window_low: float = math.nan
    window_high: float = math.nan


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """Centroided MS1 and MS2 scans. Scan `i` holds points `offsets[i]:offsets[i + 1]`, by m/z."""

    name: str
    mz: Array
    intensity: Array
    offsets: Array
    native_id: list[str]
    rt_s: Array
    ms_level: Array
    polarity: Array
    lock_mass: Array
    precursor_mz: Array
    window_low: Array
    window_high: Array
    electron_ionisation: bool | None
    skipped: dict[str, int]
    notes: list[str]

    def scans(self, ms_level: int, polarity: int | None = None) -> Array:
        """The usable scans of one level, in order of time. Lock-mass scans are left out."""
        chosen = (self.ms_level == ms_level) & ~self.lock_mass & ~np.isnan(self.rt_s)
        rows = np.flatnonzero(chosen if polarity is None else chosen & (self.polarity == polarity))
        return rows[np.argsort(self.rt_s[rows], kind="stable")]

    def spectra(self, scans: Array) -> Spectra:
        """The given scans; a negative number gives an empty spectrum."""
        starts = self.offsets[scans]
        stops = np.where(scans < 0, starts, self.offsets[scans + 1])
        _, points = expand_ranges(starts, stops)
        return Spectra.of_peaks(self.mz[points], self.intensity[points], offsets_of(stops - starts))

    @property
    def points(self) -> tuple[Array, Array, Array]:
        return self.mz, self.intensity, self.offsets


@kernel
def _is_tidy(mz: Array, intensity: Array) -> bool:
    tidy = len(mz) == 0 or (mz[0] > 0 and mz[-1] < MAX_MZ)
    for i in range(len(mz)):
        tidy &= (intensity[i] > 0) & (intensity[i] < np.inf) & (mz[i] >= mz[max(i - 1, 0)])
    return tidy


@dataclass(slots=True)
class RunBuilder:
    """Collects scans as they are read, so that a profile scan never outlives its centroids."""

    name: str
    electron_ionisation: bool | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)
    _scans: list[Scan] = field(default_factory=list)
    _sizes: list[int] = field(default_factory=list)
    _mz: bytearray = field(default_factory=bytearray)
    _intensity: bytearray = field(default_factory=bytearray)

    def note(self, text: str) -> None:
        self.notes[text] = None

    def add(self, scan: Scan, mz: Array, intensity: Array) -> None:
        if len(mz) != len(intensity):
            raise ValueError(f"{len(mz)} m/z values and {len(intensity)} intensities")
        mz, intensity = mz.astype(np.float64), intensity.astype(np.float32)
        if not _is_tidy(mz, intensity):
            valid = np.flatnonzero((mz > 0) & (mz < MAX_MZ) & np.isfinite(intensity))
            valid = valid[np.argsort(mz[valid], kind="stable")]
            mz, intensity = mz[valid], intensity[valid]
            if scan.centroided:
                mz, intensity = mz[intensity > 0], intensity[intensity > 0]
        if not scan.centroided:
            mz, intensity = centroid(mz, intensity)
        self._scans.append(scan)
        self._sizes.append(len(mz))
        self._mz += mz.data
        self._intensity += intensity.data

    def _sort_out_functions(self) -> None:
        """Waters files hold lock-mass scans, and at times high-energy ones, as further MS1 functions."""
        functions: dict[int, dict[int, list[Scan]]] = {}
        for scan in self._scans:
            if scan.ms_level == 1 and not scan.lock_mass and (function := _FUNCTION.match(scan.native_id)):
                functions.setdefault(scan.polarity, {}).setdefault(int(function[1]), []).append(scan)
        has_ms2 = any(scan.ms_level == 2 for scan in self._scans)
        for group in functions.values():
            first, *others = sorted(group)
            for number in others:
                if group[number][0].rt_s > group[first][-1].rt_s:
                    continue  # a later time segment of the same experiment
                high_energy = (
                    not has_ms2 and number == 2 and len(group[number]) >= LOCK_MASS_SHARE * len(group[first])
                )
                self.note(
                    f"function {number} is taken as {'high-energy scans' if high_energy else 'lock mass'}"
                )
                for scan in group[number]:
                    scan.ms_level, scan.lock_mass = 1 + high_energy, not high_energy

    def finish(self, why_empty: str = "") -> Run:
        if not self._scans:
            others = ", ".join(f"{count} {kind}" for kind, count in self.skipped.items())
            raise InputError(
                f"{self.name}: holds no MS1 or MS2 mass spectra{why_empty or (others and f', only {others}')}"
            )
        self._sort_out_functions()
        for kind, count in self.skipped.items():
            self.note(f"{count} {kind} spectra were skipped")
        types = {"ms_level": np.int8, "polarity": np.int8, "lock_mass": np.bool_}
        columns: dict[str, Array] = {
            name: np.array([getattr(scan, name) for scan in self._scans], types.get(name, np.float64))
            for name in (*types, "rt_s", "precursor_mz", "window_low", "window_high")
        }
        if len(stated := set(columns["polarity"].tolist()) - {0}) == 1:
            columns["polarity"][:] = stated.pop()
        return Run(
            self.name,
            np.frombuffer(self._mz, np.float64),
            np.frombuffer(self._intensity, np.float32),
            offsets_of(self._sizes),
            [scan.native_id for scan in self._scans],
            electron_ionisation=self.electron_ionisation,
            skipped=dict(self.skipped),
            notes=list(self.notes),
            **columns,
        )

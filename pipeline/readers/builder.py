"""From scans as a reader finds them to a packed run."""

import math
from collections import Counter
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, offsets_of
from mzlore.pipeline.readers.centroiding import centroid
from mzlore.pipeline.readers.frames import Frame, is_mobility_scan
from mzlore.pipeline.readers.roles import assign_roles
from mzlore.pipeline.readers.run import MAX_MZ, Isolation, Isolations, Run, Scan

_COLUMNS = {
    **dict.fromkeys(("ms_level", "polarity"), "i1"),
    **dict.fromkeys(("lock_mass", "sim"), "?"),
    **dict.fromkeys(("rt_s", "scan_low", "scan_high", "energy", "faims_v"), "f8"),
    "label": "O",
}


class NoSpectraError(InputError):
    """The file is sound, and holds nothing that can be used."""


@kernel
def _keep_valid(mz: Array, intensity: Array, centroided: bool) -> tuple[int, bool]:
    """Move the usable points to the front. Returns their count, and whether they are in order of m/z."""
    floor = 0.0 if centroided else -np.inf  # a profile needs its zeros
    count, in_order, last = 0, True, 0.0
    for i in range(len(mz)):
        if 0 < mz[i] < MAX_MZ and floor < intensity[i] < np.inf:
            in_order &= mz[i] >= last
            last = mz[i]
            mz[count], intensity[count] = last, intensity[i]
            count += 1
    return count, in_order


def _centroids(scan: Scan, mz: Array, intensity: Array) -> tuple[Array, Array]:
    mz, intensity = mz.astype(np.float64), intensity.astype(np.float32)
    count, in_order = _keep_valid(mz, intensity, bool(scan.centroided))
    if count < len(mz):
        mz, intensity = mz[:count], intensity[:count]
    if not in_order:
        order = mz.argsort(kind="stable")
        mz, intensity = mz[order], intensity[order]
    if scan.centroided:
        return mz, intensity
    if scan.whole_frame:  # the profiles of its mobility scans lie on one grid
        mz, place = np.unique(mz, return_inverse=True)
        intensity = np.bincount(place, intensity, len(mz)).astype(np.float32)
    return centroid(mz, intensity)


def _isolations(scans: list[Scan]) -> Isolations:
    rows = [
        (number, *isolation)
        for number, scan in enumerate(scans)
        if scan.ms_level == 2
        for isolation in scan.isolations or [Isolation(math.nan, math.nan)]
    ]
    numbers, *columns = np.array(rows, np.float64).reshape(-1, 5).T
    return Isolations(numbers.astype(np.int64), *columns)


@dataclass(slots=True)
class RunBuilder:
    """Collects scans as they are read, so that a profile or mobility scan never outlives its centroids."""

    name: str
    electron_ionisation: bool | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    notes: dict[str, None] = field(default_factory=dict)
    _scans: list[Scan] = field(default_factory=list)
    _sizes: list[int] = field(default_factory=list)
    _mz: bytearray = field(default_factory=bytearray)
    _intensity: bytearray = field(default_factory=bytearray)
    _frame: Frame = field(default_factory=Frame)

    def note(self, text: str) -> None:
        self.notes[text] = None

    def add(self, scan: Scan, mz: Array, intensity: Array) -> None:
        if len(mz) != len(intensity):
            raise ValueError(f"{len(mz)} m/z values and {len(intensity)} intensities")
        if self._frame.scans and not self._frame.goes_on_with(scan):
            self._close_frame()
        (self._frame.add if is_mobility_scan(scan) else self._keep)(scan, *_centroids(scan, mz, intensity))

    def _keep(self, scan: Scan, mz: Array, intensity: Array) -> None:
        self._scans.append(scan)
        self._sizes.append(len(mz))
        self._mz += mz.data
        self._intensity += intensity.data

    def _close_frame(self) -> None:
        frame, self._frame = self._frame, Frame()
        if frame.needs_summing:
            self.note("ion-mobility scans were summed into frames; mobility is not used")
            self._keep(frame.scans[0], *frame.summed())
        else:
            self._keep(frame.scans[0], frame.mz[0], frame.intensity[0])

    def finish(self, why_empty: str = "") -> Run:
        if self._frame.scans:
            self._close_frame()
        if not (scans := self._scans):
            others = ", ".join(f"{count} {kind}" for kind, count in self.skipped.items())
            raise NoSpectraError(
                f"{self.name}: holds no MS1 or MS2 mass spectra{why_empty or (others and f', only {others}')}"
            )
        if len(stated := {scan.polarity for scan in scans} - {0}) == 1:
            for scan in scans:
                (scan.polarity,) = stated
        self.notes |= dict.fromkeys(assign_roles(scans))
        for kind, count in self.skipped.items():
            self.note(f"{count} {kind} spectra were skipped")
        columns = {name: np.array([*map(attrgetter(name), scans)], kind) for name, kind in _COLUMNS.items()}
        columns["energy"][np.isinf(columns["energy"])] = np.nan
        dials = sorted({name for scan in scans for name in scan.dials})
        return Run(
            self.name,
            np.frombuffer(self._mz, np.float64),
            np.frombuffer(self._intensity, np.float32),
            offsets_of(self._sizes),
            [scan.native_id for scan in scans],
            dials={name: np.array([scan.dials.get(name, np.nan) for scan in scans]) for name in dials},
            isolations=_isolations(scans),
            electron_ionisation=self.electron_ionisation,
            skipped=dict(self.skipped),
            notes=list(self.notes),
            **columns,
        )

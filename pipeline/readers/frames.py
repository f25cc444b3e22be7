"""Ion-mobility scans summed into frames: one spectrum for each point in time."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.run import Scan

SAME_ION_PPM = 25  # how far one ion's centroids scatter between the mobility scans of a time-of-flight frame
LONGEST_STEP_S = 0.06  # between two scans of a frame, in files that give each its own time
_FRAME = re.compile(r"\bframe=(\d+)")


@kernel
def merge_points(mz: Array, intensity: Array) -> tuple[Array, Array]:
    """Sum sorted points into ions. The highest point goes first, and takes all that are free and near."""
    owner = np.full(len(mz), -1)
    total, moment = np.zeros(len(mz)), np.zeros(len(mz))
    for top in np.argsort(-intensity):
        if owner[top] >= 0:
            continue
        reach, at = mz[top] * SAME_ION_PPM * 1e-6, top
        while at > 0 and mz[top] - mz[at - 1] <= reach:
            at -= 1
        while at < len(mz) and mz[at] - mz[top] <= reach:
            if owner[at] < 0:
                owner[at] = top
                total[top] += intensity[at]
                moment[top] += intensity[at] * (mz[at] - mz[top])
            at += 1
    tops = total > 0
    return mz[tops] + moment[tops] / total[tops], total[tops].astype(np.float32)


def _frame_number(scan: Scan) -> str | None:
    return named[1] if (named := _FRAME.search(scan.native_id)) else None


def is_mobility_scan(scan: Scan) -> bool:
    return scan.whole_frame or not math.isnan(scan.mobility) or "frame=" in scan.native_id


def _experiment(scan: Scan) -> str:
    """As text, so that NaN equals NaN. The energy is no part of it, as it may be ramped with mobility."""
    return repr((scan.ms_level, scan.polarity, scan.lock_mass, scan.isolations, scan.faims_v))


@dataclass(slots=True)
class Frame:
    """The scans of one sweep through mobility. The first of them speaks for all."""

    scans: list[Scan] = field(default_factory=list)
    mz: list[Array] = field(default_factory=list)
    intensity: list[Array] = field(default_factory=list)

    def goes_on_with(self, scan: Scan) -> bool:
        first, last = self.scans[0], self.scans[-1]
        if _experiment(scan) != _experiment(first):
            return False
        if (number := _frame_number(scan)) is not None:
            return number == _frame_number(first)
        step = scan.mobility - last.mobility
        onwards = abs(step) > 0 and step * (last.mobility - first.mobility) >= 0
        return onwards and abs(scan.rt_s - last.rt_s) <= LONGEST_STEP_S

    def add(self, scan: Scan, mz: Array, intensity: Array) -> None:
        self.scans.append(scan)
        self.mz.append(mz)
        self.intensity.append(intensity)

    @property
    def needs_summing(self) -> bool:
        return len(self.scans) > 1 or self.scans[0].whole_frame

    def summed(self) -> tuple[Array, Array]:
        mz, intensity = np.concatenate(self.mz), np.concatenate(self.intensity)
        order = np.argsort(mz, kind="stable")
        return merge_points(mz[order], intensity[order])

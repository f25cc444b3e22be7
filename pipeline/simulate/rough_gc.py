"""Simulated unit-mass GC runs as they come from a worn column and a detector with no threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.run import Scan
from mzlore.pipeline.simulate.instrument import FWHM_SIGMAS
from mzlore.pipeline.simulate.mzml_writer import write_mzml

MASSES = np.arange(40, 260)
SHARED_MASSES = (43, 73, 147)
SLOT_S = 22  # the mean time between compounds, which is shorter than a long tail


@dataclass(frozen=True, slots=True)
class Detector:
    """Every point gets `baseline` and Gaussian `noise`, and `spike_share` of them a log-normal spike.

    Points under `threshold` are empty. Empty points are stored as `floor` unless that is 0, and no
    point exceeds `ceiling`. `flicker` is a relative error.
    """

    cycle_s: float = 0.3
    baseline: float = 0
    noise: float = 0
    spike_share: float = 0
    spike_height: float = 500
    spike_spread: float = 0.7
    threshold: float = 50
    floor: float = 0
    ceiling: float = np.inf
    flicker: float = 0.03


@dataclass(frozen=True, slots=True, eq=False)
class Eluate:
    """A compound with `heights` at `MASSES`.

    Overloading makes its front `fronting` times wider. From half height on, each ion decays no faster
    than with its own time constant in `tails_s`.
    """

    rt_s: float
    fwhm_s: float
    fronting: float
    tails_s: Array
    heights: Array

    def signal(self, times_s: Array) -> Array:
        """Intensity by scan and mass."""
        offset_s = (times_s - self.rt_s)[:, None]
        sigma_s = self.fwhm_s / FWHM_SIGMAS * np.where(offset_s < 0, self.fronting, 1)
        late_s = np.maximum(offset_s, 0)
        tail = np.exp(-(late_s**2) / (self.tails_s * (late_s + self.fwhm_s))) * (offset_s > 0)
        return np.asarray(self.heights * np.maximum(np.exp(-((offset_s / sigma_s) ** 2) / 2), tail))


def mixed_eluates(count: int, seed: int, narrow_share: float = 0.5) -> list[Eluate]:
    """Those that are not narrow are larger, and tail, or are overloaded, or both."""
    rng = np.random.default_rng(seed)
    eluates = []
    for number in range(count):
        tailing, overloaded = rng.permutation([(1, 0), (0, 1), (1, 1)])[0] * (rng.random() >= narrow_share)
        heights = np.zeros(len(MASSES))
        ions = np.union1d(rng.choice(MASSES, rng.integers(10, 35)), SHARED_MASSES) - MASSES[0]
        heights[ions] = rng.lognormal(0, 1.2, len(ions))
        height = 10 ** (rng.uniform(5.5, 7.3) if tailing or overloaded else rng.uniform(4.8, 6))
        tail_s = rng.uniform(2, 10) if tailing else 0.05
        eluates.append(
            Eluate(
                rt_s=SLOT_S * (number + 1.5 + rng.uniform(-0.3, 0.3)),
                fwhm_s=rng.uniform(1.8, 3.5),
                fronting=rng.uniform(3, 7) if overloaded else 1,
                tails_s=tail_s * rng.lognormal(0, 0.12, len(MASSES)),
                heights=heights * height / heights.max(),
            )
        )
    return eluates


def simulate_rough_run(
    path: str | PathLike[str], eluates: Sequence[Eluate], detector: Detector, seed: int = 0
) -> None:
    """Write one simulated run as mzML."""
    rng = np.random.default_rng(seed)
    times_s = np.arange(detector.cycle_s, SLOT_S * (len(eluates) + 3), detector.cycle_s)
    shape = len(times_s), len(MASSES)
    points = sum((eluate.signal(times_s) for eluate in eluates), np.zeros(shape))
    points *= rng.normal(1, detector.flicker, shape)
    points += rng.normal(detector.baseline, detector.noise, shape)
    spikes = detector.spike_height * rng.lognormal(0, detector.spike_spread, shape)
    points += spikes * (rng.random(shape) < detector.spike_share)
    points = np.minimum(np.where(points < detector.threshold, 0, points) + detector.floor, detector.ceiling)
    scans = (
        (Scan("", time_s, 1, 1), MASSES[row > 0].astype(float), row[row > 0])
        for time_s, row in zip(times_s.tolist(), points, strict=True)
    )
    write_mzml(Path(path), scans, True)

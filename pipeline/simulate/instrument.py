"""A simulated chromatograph and mass spectrometer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.run import Isolation, Scan
from mzlore.pipeline.simulate.compounds import Compound, Ion
from mzlore.pipeline.simulate.mzml_writer import write_mzml

FWHM_SIGMAS = 2.3548
FRAGMENT_YIELD = 0.5  # a fragment base peak's height over its precursor's
DDA_HALF_WIDTH = 0.5
DDA_TRIGGER_NOISES = 20


@dataclass(frozen=True, slots=True)
class Instrument:
    """`noise` is the standard deviation added to each point, and the level below which points are lost.

    `flicker` is a further relative error. Each scan also has `spikes` stray points, and MS1 scans
    have `background_ions` that never go away. Times are late by up to `drift_s`, most at mid-run.
    """

    acquisition: Literal["ms1", "dda", "swath", "all-ion", "gc"] = "ms1"
    duration_s: float = 300
    cycle_s: float = 0.5
    mz_range: tuple[float, float] = (50, 1000)
    windows: tuple[tuple[float, float], ...] = ()
    top_n: int = 3
    noise: float = 100
    flicker: float = 0.03
    spikes: int = 60
    background_ions: int = 15
    mass_error_ppm: float = 2
    drift_s: float = 0


def elution(offset_s: Array, fwhm_s: Array, tail: Array) -> Array:
    """The exponential-Gaussian hybrid, exp(-t^2 / (2 sigma^2 + tau t)), whose apex is at 0."""
    spread = 2 * (fwhm_s / FWHM_SIGMAS) ** 2 + tail * fwhm_s * offset_s
    return np.where(spread > 0, np.exp(-(offset_s**2) / np.maximum(spread, 1e-9)), 0.0)


class _Signals:
    """Ions as rows of (m/z, time, height, width, tail, precursor), in order of time."""

    def __init__(self, rows: list[tuple[float, ...]]) -> None:
        self.rows = np.array(sorted(rows, key=lambda row: row[1])).reshape(-1, 6)
        self.times, self.reach_s = self.rows[:, 1].copy(), 8 * self.rows[:, 3].max(initial=0)

    def at(self, time_s: float, low: float = 0, high: float = np.inf) -> tuple[Array, Array]:
        rows = self.rows[slice(*np.searchsorted(self.times, (time_s - self.reach_s, time_s + self.reach_s)))]
        rows = rows[(rows[:, 5] >= low) & (rows[:, 5] <= high)]
        return rows[:, 0], rows[:, 2] * elution(time_s - rows[:, 1], rows[:, 3], rows[:, 4])


def _measured(
    mz: Array, intensity: Array, instrument: Instrument, rng: np.random.Generator
) -> tuple[Array, Array]:
    noise, nominal = instrument.noise, instrument.acquisition == "gc" and not instrument.mass_error_ppm
    mz, intensity = mz[intensity > noise / 10], intensity[intensity > noise / 10]
    mz = np.concatenate([mz, rng.uniform(*instrument.mz_range, instrument.spikes)])
    intensity = intensity * rng.normal(1, instrument.flicker, len(intensity)) + rng.normal(
        0, noise, len(intensity)
    )
    intensity = np.concatenate([intensity, noise * (1 + rng.exponential(1, instrument.spikes))])
    order = np.argsort(mz, kind="stable")
    order = order[intensity[order] > noise]
    mz, intensity = np.round(mz[order]) if nominal else mz[order], intensity[order]
    merged = np.cumsum(np.diff(mz, prepend=0) > mz * 1e-5) - 1  # what the instrument cannot resolve
    summed = np.bincount(merged, intensity)
    mz = np.bincount(merged, mz * intensity) / summed
    return mz * (1 + rng.normal(0, instrument.mass_error_ppm * 1e-6, len(mz))), summed


def _scans(
    ms1: _Signals, fragments: _Signals, instrument: Instrument, seed: int
) -> Iterator[tuple[Scan, Array, Array]]:
    rng, mode = np.random.default_rng(seed), instrument.acquisition
    steady = np.random.default_rng(0)  # the background is the instrument's, and the same in every run
    background = steady.uniform(*instrument.mz_range, instrument.background_ions)
    levels = instrument.noise * steady.uniform(5, 50, instrument.background_ions)
    windows = {"swath": instrument.windows, "all-ion": (instrument.mz_range,)}.get(mode, ())
    resting: dict[float, float] = {}
    for time_s in np.arange(instrument.cycle_s, instrument.duration_s, instrument.cycle_s).tolist():
        mz, intensity = ms1.at(time_s)
        seen = _measured(
            np.concatenate([mz, background]), np.concatenate([intensity, levels]), instrument, rng
        )
        yield Scan("", time_s, 1, 1), *seen
        if mode == "dda":
            strong = mz[
                np.argsort(-intensity, kind="stable")[
                    : np.count_nonzero(intensity > DDA_TRIGGER_NOISES * instrument.noise)
                ]
            ]
            chosen = [target for target in strong.tolist() if resting.get(target, 0) <= time_s][
                : instrument.top_n
            ]
            resting |= dict.fromkeys(chosen, time_s + 4 * instrument.cycle_s)
            windows = tuple((target - DDA_HALF_WIDTH, target + DDA_HALF_WIDTH) for target in chosen)
        for place, (low, high) in enumerate(windows, 1):
            later_s = time_s + instrument.cycle_s * place / (len(windows) + 1)
            centre = (low + high) / 2
            scan = Scan("", later_s, 2, 1, isolations=(Isolation(centre, centre, low, high),))
            yield scan, *_measured(*fragments.at(later_s, low, high), instrument, rng)


def simulate_run(
    path: str | PathLike[str], compounds: Sequence[Compound], instrument: Instrument, seed: int = 0
) -> list[Ion]:
    """Write one simulated run as mzML, and return its true MS1 ions with their drifted times."""
    ions, ms1, fragments = [], list[tuple[float, ...]](), list[tuple[float, ...]]()
    for compound in compounds:
        late_s = instrument.drift_s * (0.5 + 0.5 * np.sin(np.pi * compound.rt_s / instrument.duration_s))
        compound = replace(compound, rt_s=compound.rt_s + float(late_s))
        shape, spectrum, is_gc = (
            (compound.fwhm_s, compound.tail),
            compound.spectrum,
            instrument.acquisition == "gc",
        )
        compound_ions = [] if is_gc else compound.ions()
        if spectrum is not None:
            heights = (
                spectrum.intensity
                / spectrum.intensity.max()
                * compound.height
                * (1 if is_gc else FRAGMENT_YIELD)
            )
            peaks = list(zip(spectrum.mz.tolist(), heights.tolist(), strict=True))
            compound_ions += [
                Ion(compound.name, mz, compound.rt_s, height, None, 0) for mz, height in peaks if is_gc
            ]
            fragments += [(mz, compound.rt_s, height, *shape, compound.mz) for mz, height in peaks]
        ms1 += [(ion.mz, ion.rt_s, ion.height, *shape, 0) for ion in compound_ions]
        ions += compound_ions
    write_mzml(
        Path(path),
        _scans(_Signals(ms1), _Signals(fragments), instrument, seed),
        instrument.acquisition == "gc",
    )
    return ions

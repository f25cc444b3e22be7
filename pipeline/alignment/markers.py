"""Find retention index markers among a GC run's compounds: n-alkanes, or saturated FAMEs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.retention_index import FIEHN_INDEX, LEAST_FIEHN, interpolate, retention_index
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.formats.tables import read_table
from mzlore.kb.spectra.cleaning import dense_nominal
from mzlore.kb.spectra.spectrum import Array

MIN_MARKERS = 5
PACE_CHANGE = 1.5  # from one interval of a ladder to the next
PROMINENCE = 5  # of markers over a run's typical compound
LEAST_HEIGHT_SHARE = 0.02  # of the ladder's typical marker
SPACING_SLACK, SPACING_SLACK_WITH_ION = 0.25, 0.75  # of the step to the next marker
LEAST_MOLECULAR_ION = 0.0005
HIGHEST_MASS = 720


@dataclass(frozen=True, slots=True)
class Ladder:
    """Markers in order of time. `rows` are their peaks, if they were found in a run."""

    rt_s: Array
    ri: Array
    rows: Array
    linear: bool = False

    @property
    def scale(self) -> str:
        return "fiehn" if self.ri[0] >= LEAST_FIEHN else "kovats"

    def __call__(self, rt_s: Array) -> Array:
        return (interpolate if self.linear else retention_index)(rt_s, self.rt_s, self.ri)


def _is_alkane(s: Array) -> Array:
    series = s[:, [43, 57, 71, 85, 99, 113]].sum(axis=1)
    falling = (s[:, 85] > s[:, 99]) & (s[:, 85] > s[:, 83]) & (s[:, 71] >= s[:, 69]) & (s[:, 57] >= s[:, 55])
    return np.asarray(
        falling
        & (s[:, [43, 57, 71, 85]].max(axis=1) == 1)
        & (series > 0.2 * s.sum(axis=1))
        & (s[:, 85] > 0.05)
    )


def _is_saturated_fame(s: Array) -> Array:
    """The McLafferty ion 74 and the ion 87 lead; double bonds would lift 55, 69 and 97 above them."""
    rivals = s[:, [55, 67, 69, 73, 81, 83, 97]].max(axis=1)
    return np.asarray(
        (np.maximum(s[:, 74], s[:, 87]) == 1)
        & (s[:, 87] > 0.25)
        & (s[:, 87] > rivals)
        & (s[:, 143] + s[:, 127] > 0.01)
    )


@dataclass(frozen=True, slots=True)
class _Series:
    looks_like: Callable[[Array], Array]
    index_of: dict[int, int]
    mass_offset: int  # the molecular ion is 14 n plus this


SERIES = {
    "fiehn": _Series(_is_saturated_fame, FIEHN_INDEX, 46),
    "kovats": _Series(_is_alkane, {carbons: 100 * carbons for carbons in range(6, 45)}, 2),
}


def _molecular_ions(s: Array, masses: Array) -> Array:
    """The intensities at possible molecular masses, where they are more than an isotope peak."""
    molecular = s[:, masses]
    return np.asarray(
        molecular * ((molecular > s[:, masses - 1] + s[:, masses - 2]) & (molecular >= LEAST_MOLECULAR_ION))
    )


def _rising_chain(ri: Array, weight: Array) -> list[int]:
    """The heaviest choice of candidates, in order of time, whose indices rise."""
    chains: list[tuple[float, list[int]]] = []
    for at in range(len(ri)):
        total, chain = max((chains[j] for j in range(at) if ri[j] < ri[at]), default=(0.0, []))
        chains.append((total + weight[at], [*chain, at]))
    return max(chains, default=(0.0, []))[1]


def _by_spacing(known: dict[int, float], others: dict[int, Array], rt_s: Array, allowed: Array) -> None:
    """Add candidates that elute where a missing marker should. `others` has their possible molecular ions.

    One with that marker's molecular ion may be a little off. One without must be next to a known marker.
    """
    while True:
        rows = sorted(known, key=known.__getitem__)
        times, indices = rt_s[rows], np.array([known[row] for row in rows])
        beside = np.convolve(np.isin(allowed, indices), np.ones(5))[2:-2] > 0
        fits = []
        for row in set(others) - set(known):
            miss = np.abs(allowed - interpolate(rt_s[[row]], times, indices)) / np.gradient(allowed)
            slack = np.where(others[row] > 0, SPACING_SLACK_WITH_ION, SPACING_SLACK * beside)
            for at in np.flatnonzero((miss < slack) & ~np.isin(allowed, indices)):
                fits.append((others[row][at] == 0, np.abs(times - rt_s[row]).min(), row, allowed[at]))
        if not fits:
            return
        *_, row, index = min(fits)
        known[row] = index


def find_markers(peaks: pa.Table, scale: str) -> Ladder | None:
    """The ladder of one scale, or None where too few markers are there. Peaks are in order of time."""
    series, spectra, rt_s = SERIES[scale], spectra_of(peaks), floats(peaks, "rt_s")
    dense, size = dense_nominal(spectra, HIGHEST_MASS), spectra.base_intensity
    rows = np.flatnonzero(series.looks_like(dense))
    if len(rows) < MIN_MARKERS:
        return None
    rows = rows[size[rows] >= LEAST_HEIGHT_SHARE * np.median(np.sort(size[rows])[-2 * MIN_MARKERS :])]
    masses, allowed = (
        14 * np.array(list(series.index_of)) + series.mass_offset,
        np.array(list(series.index_of.values()), float),
    )
    ions = _molecular_ions(dense[rows], masses)
    heavier = np.cumsum(dense[rows, ::-1], axis=1)[:, ::-1][:, masses + 4]
    last = ions * (heavier < 8 * ions)  # a molecular ion ends its spectrum
    named, ri = rows[last.any(axis=1)], allowed[last.argmax(axis=1)][last.any(axis=1)]
    known = {int(named[at]): ri[at] for at in _rising_chain(ri, np.sqrt(size[named]))}
    if len(known) < MIN_MARKERS - 2:
        return None
    # A faint molecular ion may not have survived deconvolution.
    ions += _molecular_ions(dense_nominal(spectra_of(peaks, "raw").take(rows), HIGHEST_MASS), masses)
    comparable = size[rows] >= 5 * LEAST_HEIGHT_SHARE * np.median(size[list(known)])
    _by_spacing(known, dict(zip(rows[comparable].tolist(), ions[comparable], strict=True)), rt_s, allowed)
    chosen = np.array(sorted(known))
    ri = np.array([known[row] for row in chosen.tolist()])
    if len(chosen) < MIN_MARKERS or (np.diff(ri) <= 0).any():
        return None
    # Markers are added in like amounts and elute at an even pace. A sample's own compounds do neither.
    pace, typical = np.diff(rt_s[chosen]) / np.diff(ri), np.median(size[chosen])
    steady = np.abs(np.diff(np.log(pace))) <= np.log(PACE_CHANGE)
    prominent = (
        typical >= PROMINENCE * np.median(np.delete(size, chosen)) if len(size) > 3 * len(chosen) else True
    )
    return Ladder(rt_s[chosen], ri, chosen) if steady.sum() >= 0.8 * len(steady) and prominent else None


def read_marker_table(path: Path) -> list[tuple[float, float]]:
    """(time in seconds, index) from a table with `rt_s` or `rt_min`, and `ri` or the alkanes' `carbons`."""
    aliases = {
        "rt_s": ("seconds",),
        "rt_min": ("minutes",),
        "ri": ("index", "retentionindex"),
        "carbons": ("carbonnumber",),
    }
    markers = []
    for row in read_table(path, aliases, [("rt_s", "rt_min"), ("ri", "carbons")]):
        rt_s, ri = (
            row.number("rt_s") or 60 * (row.number("rt_min") or 0),
            row.number("ri") or 100 * (row.number("carbons") or 0),
        )
        if rt_s and ri:
            markers.append((rt_s, ri))
        else:
            log.warning(f"{row.place}: this marker lacks its time or its index, so it is left out")
    markers.sort()
    if len(markers) < 2 or (np.diff(markers, axis=0) <= 0).any():
        raise InputError(f"{path.name}: needs at least two markers, whose times and indices rise together")
    return markers

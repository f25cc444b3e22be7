"""Find retention index markers among a GC run's compounds: n-alkanes, or saturated FAMEs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.retention_index import FIEHN_INDEX, LEAST_FIEHN, interpolate, retention_index
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.formats.tables import read_table
from mzlore.kb.spectra.cleaning import dense_nominal
from mzlore.kb.spectra.spectrum import Array

MIN_MARKERS = 4
LEAST_HEIGHT_SHARE = 0.02  # of the ladder's typical marker
SPACING_SLACK = 0.25  # of the step to the next marker
LEAST_MOLECULAR_ION = 0.0005
HIGHEST_MASS = 720


@dataclass(frozen=True, slots=True)
class Ladder:
    """Markers in order of time. `rows` are their peaks, if they were found in a run."""

    rt_s: Array
    ri: Array
    rows: Array

    @property
    def scale(self) -> str:
        return "fiehn" if self.ri[0] >= LEAST_FIEHN else "kovats"

    def __call__(self, rt_s: Array) -> Array:
        return retention_index(rt_s, self.rt_s, self.ri)


def _is_alkane(s: Array) -> Array:
    series = s[:, [43, 57, 71, 85, 99, 113]].sum(axis=1)
    falling = (s[:, 85] > s[:, 99]) & (s[:, 85] > s[:, 83]) & (s[:, 71] >= s[:, 69]) & (s[:, 57] >= s[:, 55])
    return np.asarray(falling & (series > 0.4 * s.sum(axis=1)) & (s[:, 85] > 0.05))


def _is_saturated_fame(s: Array) -> Array:
    """The McLafferty ion 74 and the ion 87 lead; double bonds would lift 55, 69 and 97 above them."""
    rivals = s[:, [55, 67, 69, 73, 81, 83, 97]].max(axis=1)
    return np.asarray((np.maximum(s[:, 74], s[:, 87]) == 1) & (s[:, 87] > 0.25) & (s[:, 87] > rivals) & (s[:, 143] + s[:, 127] > 0.01))


@dataclass(frozen=True, slots=True)
class _Series:
    looks_like: Callable[[Array], Array]
    index_of: dict[int, int]
    mass_offset: int  # the molecular ion is 14 n plus this


SERIES = {
    "fiehn": _Series(_is_saturated_fame, FIEHN_INDEX, 46),
    "kovats": _Series(_is_alkane, {carbons: 100 * carbons for carbons in range(6, 45)}, 2),
}


def _carbons(s: Array, offset: int) -> Array:
    """From the strongest ion of mass 14 n + offset that is no isotope peak and ends the spectrum; else 0."""
    carbons = np.arange(6, 45)
    mass = 14 * carbons + offset
    heavier = np.cumsum(s[:, ::-1], axis=1)[:, ::-1][:, mass + 4]
    plausible = (s[:, mass] > s[:, mass - 1] + s[:, mass - 2]) & (s[:, mass] >= LEAST_MOLECULAR_ION) & (heavier < 8 * s[:, mass])
    return np.where(plausible.any(axis=1), carbons[(s[:, mass] * plausible).argmax(axis=1)], 0)


def _rising_chain(ri: Array, weight: Array) -> list[int]:
    """The heaviest choice of candidates, in order of time, whose indices rise."""
    chains: list[tuple[float, list[int]]] = []
    for at in range(len(ri)):
        total, chain = max((chains[j] for j in range(at) if ri[j] < ri[at]), default=(0.0, []))
        chains.append((total + weight[at], [*chain, at]))
    return max(chains, default=(0.0, []))[1]


def _by_spacing(known: dict[int, float], others: list[int], rt_s: Array, allowed: Array) -> None:
    """Add candidates with no molecular ion where they fall on the place of a marker next to a known one."""
    while True:
        rows = sorted(known, key=known.__getitem__)
        times, indices = rt_s[rows], np.array([known[row] for row in rows])
        fits = []
        for row in set(others) - set(known):
            guess = float(interpolate(rt_s[[row]], times, indices)[0])
            at = int(np.abs(allowed - guess).argmin())
            miss = abs(allowed[at] - guess) / np.gradient(allowed)[at]
            if miss < SPACING_SLACK and allowed[at] not in indices and np.isin(allowed[max(at - 2, 0) : at + 3], indices).any():
                fits.append((np.abs(times - rt_s[row]).min(), row, allowed[at]))
        if not fits:
            return
        _, row, index = min(fits)
        known[row] = index


def find_markers(peaks: pa.Table, scale: str) -> Ladder | None:
    """The ladder of one scale, or None where too few markers are there. Peaks are in order of time."""
    series, spectra, rt_s = SERIES[scale], spectra_of(peaks), floats(peaks, "rt_s")
    dense, size = dense_nominal(spectra, HIGHEST_MASS), spectra.base_intensity
    rows = np.flatnonzero(series.looks_like(dense))
    if len(rows) < MIN_MARKERS:
        return None
    rows = rows[size[rows] >= LEAST_HEIGHT_SHARE * np.median(np.sort(size[rows])[-2 * MIN_MARKERS :])]
    carbons = _carbons(dense[rows], series.mass_offset)
    named = rows[np.isin(carbons, list(series.index_of))]
    ri = np.array([series.index_of[n] for n in carbons.tolist() if n in series.index_of], np.float64)
    known = {int(named[at]): ri[at] for at in _rising_chain(ri, np.sqrt(size[named]))}
    if len(known) < MIN_MARKERS - 1:
        return None
    comparable = size[rows] >= 5 * LEAST_HEIGHT_SHARE * np.median(size[list(known)])
    unnamed = rows[comparable & ((carbons == 0) | np.isin(rows, named))]
    _by_spacing(known, unnamed.tolist(), rt_s, np.array(list(series.index_of.values()), np.float64))
    chosen = np.array(sorted(known))
    ri = np.array([known[row] for row in chosen.tolist()])
    return Ladder(rt_s[chosen], ri, chosen) if len(chosen) >= MIN_MARKERS and (np.diff(ri) > 0).all() else None


def read_marker_table(path: Path) -> list[tuple[float, float]]:
    """(time in seconds, index) from a table with `rt_s` or `rt_min`, and `ri` or the alkanes' `carbons`."""
    aliases = {"rt_s": ("seconds",), "rt_min": ("minutes",), "ri": ("index", "retentionindex"), "carbons": ("carbonnumber",)}
    markers = []
    for row in read_table(path, aliases, [("rt_s", "rt_min"), ("ri", "carbons")]):
        rt_s, ri = row.number("rt_s") or 60 * (row.number("rt_min") or 0), row.number("ri") or 100 * (row.number("carbons") or 0)
        if rt_s and ri:
            markers.append((rt_s, ri))
    markers.sort()
    if len(markers) < 2 or (np.diff(markers, axis=0) <= 0).any():
        raise InputError(f"{path.name}: needs at least two markers, whose times and indices rise together")
    return markers

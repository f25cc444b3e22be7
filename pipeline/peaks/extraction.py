"""Extracted ion chromatograms."""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import first_at_least
from mzlore.kb.spectra.spectrum import Array, offsets_of
from mzlore.pipeline.readers.run import Run

Points = tuple[Array, Array, Array]


@kernel
def intensity_at(points: Points, scan: int, mz: float, half_width: float) -> float:
    """The sum of one scan's points within a mass window."""
    masses, intensity, offsets = points
    stop, total = offsets[scan + 1], 0.0
    at = first_at_least(masses, offsets[scan], stop, mz - half_width)
    while at < stop and masses[at] <= mz + half_width:
        total += intensity[at]
        at += 1
    return total


@kernel
def _extract(
    points: Points, scans: Array, mz: Array, half_width: Array, first: Array, offsets: Array
) -> Array:
    out = np.empty(offsets[-1])
    for ion in range(len(mz)):
        for step in range(offsets[ion + 1] - offsets[ion]):
            out[offsets[ion] + step] = intensity_at(
                points, scans[first[ion] + step], mz[ion], half_width[ion]
            )
    return out


def chromatograms(
    run: Run, scans: Array, mz: Array, half_width: Array, first: Array, last: Array
) -> tuple[Array, Array]:
    """Packed traces and their offsets: ion `i` over `scans[first[i]]` to `scans[last[i]]`."""
    offsets = offsets_of(np.maximum(last - first + 1, 0))
    return _extract(
        run.points, scans, np.ascontiguousarray(mz), half_width, first.astype(np.int64), offsets
    ), offsets

"""The isotope peaks above each peak, as measured at its apex."""

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA
from mzlore.kb.chem.formula import ISOTOPE_PEAKS
from mzlore.kb.formats.columns import list_column
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import first_at_least
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array, offsets_of
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.extraction import Points
from mzlore.pipeline.readers.run import Run

# Isotopologues of N, O, S and Cl lie up to 6 mDa a step below those of carbon.
ISOTOPE_SPREAD_DA = 0.006
MEASURED_PEAKS = 3  # M, M+1 and M+2


def isotope_windows(mz: Array, steps: Array, tolerance: Tolerance) -> tuple[Array, Array]:
    """The centres and half widths of the mass windows that lie `steps` above each m/z: ions by steps."""
    centre = mz[:, None] + steps * (CARBON_13_SHIFT_DA - ISOTOPE_SPREAD_DA / 2)
    return centre, half_widths(tolerance, centre) + steps * ISOTOPE_SPREAD_DA / 2


@kernel
def _around_tops(
    points: Points, scans: Array, top: Array, centre: Array, half_width: Array
) -> tuple[Array, Array]:
    """The sums of intensity, and of intensity times m/z, in each window over the three scans at a top."""
    mz, intensity, offsets = points
    sums, moments = np.zeros(centre.shape), np.zeros(centre.shape)
    for ion in range(len(top)):
        for scan in scans[max(top[ion] - 1, 0) : top[ion] + 2]:
            first, stop = offsets[scan], offsets[scan + 1]
            for step in range(centre.shape[1]):
                at = first_at_least(mz, first, stop, centre[ion, step] - half_width[ion, step])
                while at < stop and mz[at] <= centre[ion, step] + half_width[ion, step]:
                    sums[ion, step] += intensity[at]
                    moments[ion, step] += intensity[at] * mz[at]
                    at += 1
    return sums, moments


def isotope_columns(run: Run, scans: Array, spots: Array, tolerance: Tolerance) -> dict[str, pa.Array]:
    """`isotopes` is M+1 to M+5 over M. `isotope_mz` and `isotope_height` are of M to M+2, where M has the
    peak's height. Each series ends at its first gap.
    """
    windows = isotope_windows(spots[:, spot.MZ], np.arange(ISOTOPE_PEAKS + 1), tolerance)
    sums, moments = _around_tops(run.points, scans, spots[:, spot.TOP].astype(np.int64), *windows)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = sums[:, 1:] / sums[:, :1] * np.cumprod(sums[:, 1:] > 0, axis=1)
        mz, height = moments / sums, sums / sums[:, :1] * spots[:, [spot.HEIGHT]]
    seen = np.cumprod(sums > 0, axis=1).astype(bool)
    seen[:, MEASURED_PEAKS:] = False
    offsets = offsets_of(seen.sum(axis=1))
    return {
        "isotopes": list_column(ratios.ravel(), np.arange(len(ratios) + 1) * ISOTOPE_PEAKS),
        "isotope_mz": list_column(mz[seen], offsets),
        "isotope_height": list_column(height[seen], offsets),
    }

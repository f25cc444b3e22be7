"""Retention index scales: Kovats (alkanes), Fiehn (FAMEs), and FAMEs at 100 a carbon.

Constants are those of MS-DIAL. The conversion between Fiehn and Kovats holds for the Fiehn
laboratory's column, and elsewhere only to some tens of Kovats units.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
FIEHN_INDEX = {
    8: 262320, 9: 323120, 10: 381020, 12: 487220, 14: 582620, 16: 668720, 18: 747420,
    20: 819620, 22: 886620, 24: 948820, 26: 1006900, 28: 1061700, 30: 1113100,
}  # fmt: skip
LEAST_FIEHN = 20_000  # no Kovats index is this large, so a value's size tells its scale
POLYNOMIAL_DEGREE = 5
_ALKANE_MINUTES = np.array([
    5.016, 6.484, 8.004, 9.483, 10.893, 12.228, 13.490, 14.684, 15.816, 16.892, 17.917,
    18.895, 19.827, 20.721, 21.578, 22.398, 23.187, 23.946, 24.677, 25.383, 26.065, 26.723,
    27.359, 27.975, 28.572, 29.194, 29.885, 30.662, 31.553, 32.583, 33.787, 35.200,
])  # fmt: skip
_ALKANE_KOVATS = 100.0 * np.arange(9, 41)
_ALKANE_FIEHN = (_ALKANE_MINUTES - 2.0261) / 1.4448 * 60000


def interpolate(x: Array, known_x: Array, known_y: Array, *, chord: bool = False) -> Array:
    """Piecewise linear. Beyond the ends it follows the last segment, or with `chord` the whole span."""
    slopes = np.diff(known_y) / np.diff(known_x)
    before, after = (np.ptp(known_y) / np.ptp(known_x),) * 2 if chord else (slopes[0], slopes[-1])
    beyond = before * np.minimum(x - known_x[0], 0) + after * np.maximum(x - known_x[-1], 0)
    return np.asarray(np.interp(x, known_x, known_y) + beyond)


def as_kovats(ri: Array) -> Array:
    return np.where(ri >= LEAST_FIEHN, interpolate(ri, _ALKANE_FIEHN, _ALKANE_KOVATS, chord=True), ri)


def as_fiehn(ri: Array) -> Array:
    return np.where(ri < LEAST_FIEHN, interpolate(ri, _ALKANE_KOVATS, _ALKANE_FIEHN, chord=True), ri)


def fiehn_of_carbons(ri: Array) -> Array:
    """From the scale on which each FAME is 100 times its acid's carbons, as in the Agilent and PNNL libraries."""
    return interpolate(
        ri, 100.0 * np.array(list(FIEHN_INDEX)), np.array(list(FIEHN_INDEX.values()), np.float64)
    )


def retention_index(rt_s: Array, marker_s: Array, marker_ri: Array) -> Array:
    """Kovats: linear between markers. Fiehn: a fifth-degree fit, with lines for the outer two intervals.

    With too few markers for the fit, or where it would not rise throughout, Fiehn is linear too.
    """
    linear = interpolate(rt_s, marker_s, marker_ri)
    if marker_ri[0] < LEAST_FIEHN or len(marker_s) < POLYNOMIAL_DEGREE + 4:
        return linear
    curve = np.polynomial.Polynomial.fit(marker_s[1:-1], marker_ri[1:-1], POLYNOMIAL_DEGREE)
    if (np.diff(curve(np.linspace(marker_s[1], marker_s[-2], 200))) <= 0).any():
        return linear
    return np.where((rt_s > marker_s[1]) & (rt_s < marker_s[-2]), curve(rt_s), linear)

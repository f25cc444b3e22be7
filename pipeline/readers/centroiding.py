"""Profile spectra to centroids."""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array

WIDEST_STEP_DA = 0.26  # even unit-resolution profiles are sampled more finely than this
BREAK_STEPS = 2.5
EVEN_SHARE = 0.35


@kernel
def is_profile(mz: Array, intensity: Array) -> bool:
    """Whether points are closely and evenly spaced. Files are often flagged profile when they are not."""
    even = signals = 0
    for height in intensity:
        signals += height > 0
    for i in range(1, len(mz) - 1):
        before, after = mz[i] - mz[i - 1], mz[i + 1] - mz[i]
        even += intensity[i] > 0 and 0 < after < WIDEST_STEP_DA and abs(after - before) < 0.1 * after
    return bool(even >= max(3.0, EVEN_SHARE * signals))


@kernel
def _joined(mz: Array, intensity: Array, i: int) -> bool:
    """Whether points i and i + 1 lie on one profile, in a file that may leave zeros out."""
    step = mz[i + 1] - mz[i]
    before = mz[i] - mz[i - 1] if i > 0 else np.inf
    after = mz[i + 2] - mz[i + 1] if i + 2 < len(mz) else np.inf
    return bool(
        intensity[i] > 0
        and intensity[i + 1] > 0
        and step < min(WIDEST_STEP_DA, BREAK_STEPS * min(before, after))
    )


@kernel
def centroid(mz: Array, intensity: Array) -> tuple[Array, Array]:
    """Sum each profile peak between its valleys; its m/z is the centre of what lies above quarter height.

    Valleys are found after a 1-2-1 smoothing. Points that are not a profile are only rid of zeros.
    """
    if not is_profile(mz, intensity):
        return mz[intensity > 0], intensity[intensity > 0]
    count = len(mz)
    joined, smooth = np.zeros(count, np.bool_), 2 * intensity.astype(np.float64)
    for i in range(count - 1):
        joined[i] = _joined(mz, intensity, i)
        if joined[i]:
            smooth[i] += intensity[i + 1]
            smooth[i + 1] += intensity[i]
    out_mz, out, centroids, start, falling = np.empty(count), np.empty(count, np.float32), 0, 0, False
    for i in range(count):
        if joined[i] and not (falling and smooth[i + 1] > smooth[i]):
            falling |= smooth[i + 1] < smooth[i]
            continue
        total = moment = weight = top = 0.0
        for j in range(start, i + 1):
            total, top = total + intensity[j], max(top, intensity[j])
        for j in range(start, i + 1):
            above = max(intensity[j] - top / 4, 0.0)
            moment, weight = moment + above * mz[j], weight + above
        if weight > 0:
            out_mz[centroids], out[centroids] = moment / weight, total
            centroids += 1
        start, falling = i + 1, False
    return out_mz[:centroids].copy(), out[:centroids].copy()

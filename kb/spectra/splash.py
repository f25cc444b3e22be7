"""SPLASH, the spectral hash: `splash10-<prefilter>-<histogram>-<digest>`."""

from hashlib import sha256

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, Spectra

EPSILON = 1e-7  # the specification's guard against rounding down
BINS = 10


@kernel
def _histogram(mz: Array, relative: Array, bin_da: int, base: int) -> int:
    """Ten wrapped bins scaled to `base - 1`, read as the digits of one number."""
    sums = np.zeros(BINS)
    for i in range(len(mz)):
        sums[int(mz[i] / bin_da) % BINS] += relative[i]
    number = 0
    highest = sums.max()
    for total in sums:
        number = number * base + int(EPSILON + (base - 1) * total / highest)
    return number


@kernel
def _put_number(text: Array, at: int, number: int, after: int) -> int:
    digits = 1
    rest = number
    while rest >= 10:
        digits += 1
        rest = rest // 10
    for place in range(digits - 1, -1, -1):
        text[at + place] = 48 + number % 10
        number //= 10
    text[at + digits] = after
    return at + digits + 1


@kernel
def _blocks(mz: Array, intensity: Array, offsets: Array) -> tuple[Array, Array, Array, Array]:
    count = len(offsets) - 1
    prefilter = np.zeros(count, np.int64)
    histogram = np.zeros(count, np.int64)
    text = np.empty(24 * len(mz), np.uint8)
    ends = np.zeros(count + 1, np.int64)
    at = 0
    for row in range(count):
        masses = mz[offsets[row] : offsets[row + 1]]
        heights = intensity[offsets[row] : offsets[row + 1]]
        if len(masses) and heights.max() > 0:
            relative = heights / heights.max() * 100
            order = np.argsort(-relative, kind="mergesort")
            top = order[:10][relative[order[:10]] + EPSILON >= 10]
            prefilter[row] = _histogram(masses[top], relative[top], 5, 3)
            histogram[row] = _histogram(masses, relative, 100, 10)
            micro = ((masses + EPSILON) * 1e6).astype(np.int64)
            for i in order[np.argsort(micro[order].astype(np.float64), kind="mergesort")]:
                at = _put_number(text, at, micro[i], 58)
                at = _put_number(text, at, int(relative[i] + EPSILON), 32)
        ends[row + 1] = at
    return prefilter, histogram, text, ends


def splashes(spectra: Spectra) -> list[str | None]:
    """Each spectrum's SPLASH; None for one with no signal."""
    prefilter, histogram, text, ends = _blocks(spectra.mz, spectra.intensity, spectra.offsets)
    view = text.data
    bounds = ends.tolist()
    base36 = {number: np.base_repr(number, 36).lower().zfill(4) for number in set(prefilter.tolist())}
    return [
        f"splash10-{base36[first]}-{second:010d}-{sha256(view[start : end - 1]).hexdigest()[:20]}"
        if end > start
        else None
        for first, second, start, end in zip(
            prefilter.tolist(), histogram.tolist(), bounds[:-1], bounds[1:], strict=True
        )
    ]

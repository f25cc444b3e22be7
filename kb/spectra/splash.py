"""SPLASH, the spectral hash: `splash10-<prefilter>-<histogram>-<digest>`."""

from hashlib import sha256

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import highest_of, stable_order
from mzlore.kb.spectra.spectrum import Array, Spectra

EPSILON = 1e-7  # the specification's guard against rounding down
BINS = 10


@kernel
def _histogram(mz: Array, relative: Array, peaks: Array, bin_da: int, base: int) -> int:
    """Ten wrapped bins scaled to `base - 1`, read as the digits of one number."""
    sums = np.zeros(BINS)
    for i in peaks:
        sums[int(mz[i] / bin_da) % BINS] += relative[i]
    number = 0
    highest = highest_of(sums, 0, BINS)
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
def _blocks(mz: Array, intensity: Array, offsets: Array, text: Array, numbers: Array) -> None:
    """Write the peaks into `text`, and for each spectrum its prefilter, histogram and end of text into `numbers`."""
    at = 0
    for row in range(len(offsets) - 1):
        first, count = offsets[row], offsets[row + 1] - offsets[row]
        highest = highest_of(intensity, first, first + count)
        if highest > 0:
            masses, relative, micro = mz[first : first + count], np.zeros(count), np.zeros(count)
            every = np.empty(count, np.int64)
            for i in range(count):
                every[i], relative[i] = i, intensity[first + i] / highest * 100
            order, strong = stable_order(relative, -1.0), 0
            for place in range(count):
                strong += place < 10 and relative[order[place]] + EPSILON >= 10
                micro[place] = int((masses[order[place]] + EPSILON) * 1e6)
            numbers[0, row] = _histogram(masses, relative, order[:strong], 5, 3)
            numbers[1, row] = _histogram(masses, relative, every, 100, 10)
            for place in stable_order(micro, 1.0):
                at = _put_number(text, at, int(micro[place]), 58)
                at = _put_number(text, at, int(relative[order[place]] + EPSILON), 32)
        numbers[2, row] = at


def splashes(spectra: Spectra) -> list[str | None]:
    """Each spectrum's SPLASH; None for one with no signal."""
    text, numbers = np.empty(24 * len(spectra.mz), np.uint8), np.zeros((3, len(spectra)), np.int64)
    _blocks(spectra.mz, spectra.intensity, spectra.offsets, text, numbers)
    prefilter, histogram, ends = numbers
    view = text.data
    bounds = [0, *ends.tolist()]
    base36 = {number: np.base_repr(number, 36).lower().zfill(4) for number in set(prefilter.tolist())}
    return [
        f"splash10-{base36[first]}-{second:010d}-{sha256(view[start : end - 1]).hexdigest()[:20]}"
        if end > start
        else None
        for first, second, start, end in zip(
            prefilter.tolist(), histogram.tolist(), bounds[:-1], bounds[1:], strict=True
        )
    ]

"""Entropy, cosine, MS-DIAL and NIST similarities of one query (q) and one reference (r).

Peaks are ascending and positive. `shift` is added to reference masses for a second chance to
match, as in a hybrid search; NaN means none.
"""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import highest_of, stable_order
from mzlore.kb.spectra.spectrum import Array

ROUNDING_DA = 1e-9  # so that a gap written as exactly the tolerance is inside it
COUNTED_FRACTION = 0.01  # MS-DIAL counts reference peaks from 1% of the base peak
# The NIST 11 weights.
NIST_INTENSITY_POWER = 0.53
NIST_MZ_POWER = 1.3


@kernel
def half_width(mz: float, da: float, ppm: float) -> float:
    return max(da, mz * ppm * 1e-6) + ROUNDING_DA


@kernel
def _shared_entropy(a: float, b: float) -> float:
    return float((a * np.log2(1 + b / a) + b * np.log2(1 + a / b)) / 2)


@kernel
def entropy(q_mz: Array, q: Array, r_mz: Array, r: Array, da: float, ppm: float, shift: float) -> float:
    """Sum over matches of ((a+b) log2(a+b) - a log2 a - b log2 b) / 2, for intensities that sum to 1."""
    hybrid = not np.isnan(shift)
    total = 0.0
    j = 0
    q_used, r_used = (np.zeros(len(q)), np.zeros(len(r))) if hybrid else (q, r)
    for i in range(len(q)):
        half = half_width(q_mz[i], da, ppm)
        while j < len(r) and r_mz[j] < q_mz[i] - half:
            j += 1
        if j < len(r) and r_mz[j] <= q_mz[i] + half:
            total += _shared_entropy(q[i], r[j])
            if hybrid:
                q_used[i] = r_used[j] = 1
            j += 1
    j = 0
    for i in range(len(q) if hybrid else 0):
        half = half_width(q_mz[i], da, ppm)
        while j < len(r) and (r_used[j] or r_mz[j] + shift < q_mz[i] - half):
            j += 1
        if not q_used[i] and j < len(r) and r_mz[j] + shift <= q_mz[i] + half:
            total += _shared_entropy(q[i], r[j])
            j += 1
    return min(total, 1.0)


@kernel
def match_peaks(
    q_mz: Array, q: Array, r_mz: Array, r: Array, da: float, ppm: float, shift: float, by_gap: bool
) -> Array:
    """Each query peak's reference peak or -1, one to one: the largest product or least gap goes first."""
    partner = np.full(len(q), -1)
    used = np.zeros(len(r), np.bool_)
    pairs = [(0.0, 0, 0) for _ in range(0)]
    contested = False
    for offset in (0.0, shift):
        first = 0
        for i in range(0 if np.isnan(offset) else len(q)):
            half = half_width(q_mz[i], da, ppm)
            while first < len(r) and r_mz[first] + offset < q_mz[i] - half:
                first += 1
            j = first
            while j < len(r) and r_mz[j] + offset <= q_mz[i] + half:
                pairs.append((abs(q_mz[i] - r_mz[j] - offset) if by_gap else -q[i] * r[j], i, j))
                contested |= partner[i] >= 0 or used[j]
                partner[i] = j
                used[j] = True
                j += 1
    if contested:
        partner[:] = -1
        used[:] = False
        keys = np.zeros(len(pairs))
        for at in range(len(pairs)):
            keys[at] = pairs[at][0]
        for at in stable_order(keys, 1.0):
            _, i, j = pairs[at]
            if partner[i] < 0 and not used[j]:
                partner[i] = j
                used[j] = True
    return partner


@kernel
def paired_cosine(q: Array, r: Array, partner: Array) -> float:
    """Sum of matched products over the product of the norms."""
    total = q_norm = r_norm = 0.0
    for i in range(len(q)):
        q_norm += q[i] * q[i]
        if partner[i] >= 0:
            total += q[i] * r[partner[i]]
    for j in range(len(r)):
        r_norm += r[j] * r[j]
    return min(total / np.sqrt(q_norm * r_norm), 1.0) if total > 0 else 0.0


@kernel
def _damped(amplitude: Array) -> Array:
    """w A, with A scaled to base peak 1 and w = 1 / (1 + A / (sum A - 0.5))."""
    damped, highest, total = np.zeros(len(amplitude)), highest_of(amplitude, 0, len(amplitude)), 0.0
    for i in range(len(amplitude)):
        damped[i] = amplitude[i] / highest
        total += damped[i]
    for i in range(len(amplitude)):
        damped[i] /= 1 + damped[i] / (total - 0.5)
    return damped


@kernel
def msdial(q_mz: Array, q: Array, r_mz: Array, r: Array, da: float, ppm: float) -> tuple[float, float, float]:
    """Dot product, reverse dot product and matched ratio (Tsugawa et al. 2015, eq. 6).

    Query peaks are summed onto the nearest reference peak in reach. The dot product halves query
    peaks with no partner; the reverse one ignores them, and halves reference peaks with none.
    """
    measured = np.zeros(len(r) + len(q))  # beside the reference's peaks, then the unpaired
    j = 0
    for i in range(len(q)):
        while j + 1 < len(r) and abs(r_mz[j + 1] - q_mz[i]) <= abs(r_mz[j] - q_mz[i]):
            j += 1
        measured[j if abs(r_mz[j] - q_mz[i]) <= half_width(q_mz[i], da, ppm) else len(r) + i] += q[i]
    if measured[: len(r)].max() == 0:
        return 0.0, 0.0, 0.0
    whole = _damped(measured)
    paired = _damped(measured[: len(r)])
    reference = _damped(r)
    forward = backward = whole_norm = paired_norm = reference_norm = halved_norm = 0.0
    counted = matched = 0
    floor = COUNTED_FRACTION * r.max()
    for j in range(len(measured)):
        if j >= len(r):
            whole_norm += (whole[j] / 2) ** 2
            continue
        forward += whole[j] * reference[j]
        backward += paired[j] * reference[j]
        whole_norm += whole[j] ** 2
        paired_norm += paired[j] ** 2
        reference_norm += reference[j] ** 2
        halved_norm += (reference[j] if measured[j] > 0 else reference[j] / 2) ** 2
        counted += r[j] >= floor
        matched += r[j] >= floor and measured[j] > 0
    return (
        forward**2 / (whole_norm * reference_norm),
        backward**2 / (paired_norm * halved_norm),
        matched / counted,
    )


@kernel
def nist_composite(q_mz: Array, q: Array, r_mz: Array, r: Array, partner: Array) -> float:
    """(Nq D + Nc R) / (Nq + Nc): a weighted cosine D, and the agreement R of neighbouring ratios."""
    shared = 0
    ratios = 0.0
    last = -1
    for i in range(len(q)):
        if partner[i] >= 0:
            if last >= 0:
                ratio = r[partner[i]] / r[partner[last]] * q[last] / q[i]
                ratios += min(ratio, 1 / ratio)
            shared += 1
            last = i
    q_weights = q**NIST_INTENSITY_POWER * q_mz**NIST_MZ_POWER
    r_weights = r**NIST_INTENSITY_POWER * r_mz**NIST_MZ_POWER
    return (len(q) * paired_cosine(q_weights, r_weights, partner) + ratios) / (len(q) + shared)

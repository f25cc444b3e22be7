"""How alike two EI spectra are, allowing for mass range, foreign ions, and saturated or missing ions."""

from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.cleaning import HIGHEST_SCAN_START, common_range, to_nominal
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array, Spectra

# Heavy ions tell TMS derivatives apart; the light ones are common to all.
INTENSITY_POWER, MZ_POWER = 0.7, 1.0
SHOWS_SCAN_END = 30  # fewer spectra may all lack heavy ions by chance
MAIN_ION, FLAT_TOP, SHORTFALL, ABSENT = 0.3, 0.8, 0.7, 0.1  # shares of a height
MOST_ABSENT, LEAST_MINOR_IONS = 2, 6
REPAIR_COST = 0.03  # of similarity, for leaving ions out
SURE_REPAIR = 0.95  # the other ions must agree this well to excuse a short quant ion
PARDON, PARDON_WITH_SAME_ION = 0.5, 0.75  # the share of the loss to foreign ions that is given back
ROW_DA = 1e5  # sets the spectra of a collection end to end on one mass axis
TINY = 1e-30


def weighted(
    spectra: Spectra, intensity_power: float = INTENSITY_POWER, mz_power: float = MZ_POWER
) -> Spectra:
    return replace(spectra, intensity=spectra.intensity**intensity_power * spectra.mz**mz_power)


def leading_ions(spectra: Spectra) -> Array:
    """The m/z of each spectrum's weightiest ion; NaN if it is empty."""
    spectra, leading = weighted(spectra), np.full(len(spectra), np.nan)
    top = spectra.intensity == spectra.base_intensity[spectra.owners]
    leading[spectra.owners[top]] = spectra.mz[top]
    return leading


def on_common_scan(ours: Spectra, theirs: Spectra, method: Method) -> tuple[Spectra, Spectra]:
    """Two collections within the masses that both have scanned."""
    ours, theirs = common_range(*(s if method.accurate_mass else to_nominal(s) for s in (ours, theirs)))
    end = min((s.mz.max(initial=0) for s in (ours, theirs) if len(s) >= SHOWS_SCAN_END), default=np.inf)
    return ours.select_peaks(ours.mz <= end + 0.5), theirs.select_peaks(theirs.mz <= end + 0.5)


def cosines(ours: Spectra, theirs: Spectra, left: Array, right: Array, method: Method) -> Array:
    return score_pairs(Score.COSINE, weighted(ours), weighted(theirs), left, right, method.ms1_tolerance)


@dataclass(frozen=True, slots=True, eq=False)
class _Side:
    """The ions of one spectrum of each pair, beside the other spectrum's heights. Base peaks are 1."""

    pair: Array
    mz: Array
    height: Array
    other_height: Array
    weight: Array
    other_weight: Array
    pairs: int

    @classmethod
    def of(cls, own: Spectra, other: Spectra, method: Method) -> "_Side":
        pair, other_pair = own.owners, other.owners
        axis, wanted = np.append(other_pair * ROW_DA + other.mz, np.inf), pair * ROW_DA + own.mz
        width = half_widths(method.ms1_tolerance, own.mz)
        at = np.searchsorted(axis, wanted - width)
        height = own.intensity / own.base_intensity[pair]
        heights = np.append(other.intensity / other.base_intensity[other_pair], 0)
        other_height = np.where(axis[at] <= wanted + width, heights[at], 0)
        weights = (values**INTENSITY_POWER * own.mz**MZ_POWER for values in (height, other_height))
        return cls(pair, own.mz, height, other_height, next(weights), next(weights), len(own))

    def total(self, values: Array) -> Array:
        return np.bincount(self.pair, values, self.pairs).astype(np.float64)

    def contained(self, scale: Array) -> Array:
        """The cosine once the other spectrum, brought to this one's size, is cut down to it ion by ion."""
        cut = np.minimum(self.other_weight * scale[self.pair], self.weight)
        return np.asarray(
            self.total(self.weight * cut) / np.sqrt(self.total(self.weight**2) * self.total(cut**2) + TINY)
        )

    def spoiled(self) -> Array:
        """The main ions that are short in the other spectrum as overload leaves them: at its top, or gone."""
        minor = (self.height < MAIN_ION) & (self.other_height > 0)
        gain = self.total(self.other_height * minor) / (self.total(self.height * minor) + TINY)
        expected = self.height * gain[self.pair]
        main = (self.height >= MAIN_ION) & (self.total(minor) >= LEAST_MINOR_IONS)[self.pair]
        clipped = (self.other_height >= FLAT_TOP) & (self.other_height < SHORTFALL * expected)
        absent = main & (self.other_height < ABSENT * expected)
        return np.asarray(main & clipped | absent & (self.total(absent) <= MOST_ABSENT)[self.pair])

    def cosine_without(self, ions: Array, other_square: Array) -> Array:
        """`other_square` is the other spectrum's sum of squared weights."""
        own, other = self.weight * ~ions, self.other_weight
        rest = np.maximum(other_square - self.total(other**2 * ions), self.total(other**2 * ~ions))
        return np.asarray(self.total(own * other) / np.sqrt(self.total(own**2) * rest + TINY))

    def ion_share(self, ions: Array, scale: Array) -> Array:
        """What the other spectrum has of these ions, by base peak or by overall size; 1 if there are none."""
        own, other = self.total(self.height * ions), self.total(self.other_height * ions)
        return np.asarray(
            np.minimum((other * np.maximum(scale, 1) ** (1 / INTENSITY_POWER) + TINY) / (own + TINY), 1)
        )


@dataclass(frozen=True, slots=True, eq=False)
class Likeness:
    """Of each pair. `quant_ion` is the lesser share that either spectrum has of the other's quant ion."""

    similarity: Array
    quant_ion: Array
    same_ion: Array


def _from_common_start(ours: Spectra, theirs: Spectra) -> tuple[Spectra, Spectra]:
    """Pair by pair, because a method's bins may come from several instruments."""
    first = np.maximum(*(np.append(side.mz, 0)[side.offsets[:-1]] for side in (ours, theirs)))
    start = np.minimum(first, HIGHEST_SCAN_START) - 0.5
    return ours.select_peaks(ours.mz >= start[ours.owners]), theirs.select_peaks(
        theirs.mz >= start[theirs.owners]
    )


def _seen_from(
    side: _Side, other: _Side, quant_mz: Array, same_ion: Array, other_is_mixed: Array, method: Method
) -> tuple[Array, Array]:
    """The similarity, with allowance for faults of the other spectrum, and its share of this one's quant ion."""
    other_square = other.total(other.weight**2)
    scale = np.sqrt(side.total(side.weight**2) / (other_square + TINY))
    cosine = side.cosine_without(np.zeros(len(side.mz), bool), other_square)
    pardon = np.where(same_ion, PARDON_WITH_SAME_ION, PARDON) * other_is_mixed
    similarity = cosine + pardon * (side.contained(scale) - cosine)
    spoiled = side.spoiled()
    repaired = side.cosine_without(spoiled, other_square)
    is_quant = np.abs(side.mz - quant_mz[side.pair]) <= half_widths(method.ms1_tolerance, side.mz)
    # A quant ion that only one side has and names belongs to a second compound under the first.
    overloaded = spoiled & (same_ion[side.pair] | (side.other_height >= FLAT_TOP))
    excused = overloaded & (repaired >= SURE_REPAIR)[side.pair]
    return np.maximum(similarity, repaired - REPAIR_COST), side.ion_share(is_quant & ~excused, scale)


def likeness(ours: Signatures, theirs: Signatures, mixed: tuple[Array, Array], method: Method) -> Likeness:
    """Row by row. `mixed` says, for each list, which spectra may hold ions of another compound."""
    one, other = _from_common_start(ours.spectra, theirs.spectra)
    sides = _Side.of(one, other, method), _Side.of(other, one, method)
    same_ion = np.abs(ours.mz - theirs.mz) <= half_widths(method.ms1_tolerance, ours.mz)
    forth = _seen_from(sides[0], sides[1], ours.mz, same_ion, mixed[1], method)
    back = _seen_from(sides[1], sides[0], theirs.mz, same_ion, mixed[0], method)
    return Likeness(np.minimum(np.maximum(forth[0], back[0]), 1), np.minimum(forth[1], back[1]), same_ion)

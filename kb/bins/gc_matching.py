"""The odds that a GC component and a bin are one. docs/matching.md explains each factor.

BinBase's filters (index, unique ion, similarity by purity) say which pairs may be one. Those get odds.
"""

from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.calibration import Calibration
from mzlore.kb.bins.candidates import Candidates
from mzlore.kb.bins.ei_likeness import INTENSITY_POWER, cosines, likeness, on_common_scan
from mzlore.kb.bins.lc_matching import MIN_LANDMARKS, student
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import BinParameters, Method
from mzlore.kb.spectra.cleaning import to_nominal
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array

WINDOW_SPREADS, WIDEST_WINDOW = 4, 1.25  # a study that scatters much may stretch `ri_window` this far
LEAST_COSINE, LEAST_COSINE_WITH_SAME_ION = 0.5, 0.2  # no allowance makes a match of less
PAIRS_AT_ONCE = 5000
CROWD_WINDOWS = 10  # other bins are counted this many windows to each side
ISOMERS_PER_UNIT, ISOMER_LOSS = (
    3e-5,
    0.03,
)  # look-alikes beside a peak, and their commonest loss of similarity
NEAR_WINDOWS, LOOK_ALIKE_WINDOWS, ABOUT_AS_ALIKE = 2, 10, 0.05
LOOK_ALIKE_WEIGHT = 3  # isomers lie closer together than the stretch in which they are counted
CLOSE_ODDS = 0.05, 200  # only between these can look-alikes change a choice
STEADY_SPREAD, STEADY_HEIGHT_FACTORS = 0.3, (0.1, 2)  # it says more where heights repeat within twofold
PRIOR_BINS = 4  # there are other compounds, however few bins are known
LOSS_TAIL, LEVEL_TAIL = 3, 4
HEIGHT_FACTORS = 0.6, 1.5  # a compound may be far commoner in one study, so height never settles a match
BASE_ODDS = 2.0  # that a component has a bin
SAME_QUANT_ION, OTHER_QUANT_ION = 3.0, 1.5


def is_poor(features: Signatures, rules: BinParameters) -> Array:
    return np.asarray((features.purity >= rules.max_purity) | (features.snr < rules.min_snr))


def needed_similarity(features: Signatures, rules: BinParameters) -> Array:
    """A pure, strong peak must match closely; an impure or weak one is given more room.

    A row of another program's table, whose purity is unknown, lies between middling and poor.
    """
    clean, middling, poor = rules.similarity
    by_signal = np.where(features.snr >= rules.clean_snr, clean, middling)
    by_purity = np.where(np.isnan(features.purity), (middling + poor) / 2, by_signal)
    return np.where(is_poor(features, rules), poor, by_purity)


def places(signatures: Signatures) -> Array:
    """Positions, and NaN for what cannot be matched."""
    return np.where(signatures.placed("gc"), signatures.position("gc"), np.nan)


def one_compound(loss: Array, usual: Array) -> Array:
    """The density of a loss of similarity between two spectra of one compound: a Lomax curve."""
    return np.asarray((1 + loss / (LOSS_TAIL * usual)) ** -(LOSS_TAIL + 1) / usual)


def two_compounds(loss: Array, strangers: Array) -> Array:
    """How many other bins have this loss, for each index unit: by chance, and as isomers.

    The curve for chance follows the rows of BinBase sheets that lie 6 to 15 s apart.
    """
    by_chance = 0.01 + 0.55 * np.sqrt(loss) + 3 * loss**2
    as_isomer = loss / ISOMER_LOSS**2 * np.exp(-loss / ISOMER_LOSS)
    return np.asarray(strangers * by_chance + ISOMERS_PER_UNIT * as_isomer)


@dataclass(frozen=True, slots=True, eq=False)
class GcMatcher:
    """Weighs calibrated components against bins. `crowd` is every bin that one could meet by chance."""

    method: Method
    errors: Calibration
    crowd: Signatures

    def pairs(self, features: Signatures, bins: Signatures) -> Candidates:
        ours, theirs = places(features), places(bins)
        window = self.method.bins.ri_window
        reach = np.clip(WINDOW_SPREADS * self._spread(ours), window, WIDEST_WINDOW * window)
        left, right = pairs_within(ours, theirs, reach)
        spectra = on_common_scan(features.spectra, bins.spectra, self.method)
        same_ion = np.abs(features.mz[left] - bins.mz[right]) < 0.5
        least = np.where(same_ion, LEAST_COSINE_WITH_SAME_ION, LEAST_COSINE)
        near = cosines(*spectra, left, right, self.method) >= np.minimum(
            least, min(self.method.bins.similarity)
        )
        features, bins = replace(features, spectra=spectra[0]), replace(bins, spectra=spectra[1])
        left, right = left[near], right[near]
        batches = (slice(start, start + PAIRS_AT_ONCE) for start in range(0, len(left), PAIRS_AT_ONCE))
        pairs = Candidates.joined(
            Candidates.none(), *(self._by_spectra(features, bins, left[at], right[at]) for at in batches)
        )
        place, bin_place = ours[pairs.feature], theirs[pairs.bin]
        by_index = student(place - bin_place, self._spread(bin_place), self.errors.index_tail)
        by_others = two_compounds(1 - pairs.similarity, self._strangers(place))
        by_height = self._height_factor(features.level[pairs.feature], bins.level[pairs.bin])
        for_one = BASE_ODDS * pairs.odds * by_index * by_height
        close = np.flatnonzero((for_one > CLOSE_ODDS[0] * by_others) & (for_one < CLOSE_ODDS[1] * by_others))
        by_others[close] += self._look_alikes(features, bins, pairs.take(close))
        return replace(pairs, odds=for_one / by_others)

    def candidates(self, features: Signatures, bins: Signatures) -> Candidates:
        return self.pairs(features, bins)

    def _spread(self, place: Array) -> Array:
        return self.errors.retention_spread(np.abs(np.nan_to_num(place)))

    def _strangers(self, place: Array) -> Array:
        """Other bins for each index unit around a place."""
        ordered, reach = np.sort(self.crowd.position("gc")), CROWD_WINDOWS * self.method.bins.ri_window
        count = np.searchsorted(ordered, place + reach) - np.searchsorted(ordered, place - reach)
        return np.asarray((count + PRIOR_BINS) / (2 * reach))

    def _look_alikes(self, features: Signatures, bins: Signatures, pairs: Candidates) -> Array:
        """Bins beyond the window that suit a component about as well, for each unit of index and of similarity.

        Among sugars these are many, and a like spectrum says little.
        """
        window, ours = self.method.bins.ri_window, features.take(pairs.feature)
        place, crowd_place = places(ours), places(self.crowd)
        pair, other = pairs_within(place, crowd_place, LOOK_ALIKE_WINDOWS * window)
        beyond = np.abs(place[pair] - crowd_place[other]) > NEAR_WINDOWS * window
        pair, (rows, other) = pair[beyond], np.unique(other[beyond], return_inverse=True)
        crowd = self.crowd.spectra.take(rows)
        crowd = crowd if self.method.accurate_mass else to_nominal(crowd)
        each = np.arange(len(pairs))
        own = cosines(ours.spectra, bins.spectra.take(pairs.bin), each, each, self.method)
        least = own - ABOUT_AS_ALIKE
        alike = cosines(ours.spectra, crowd, pair, other, self.method) >= least[pair]
        span = 2 * (LOOK_ALIKE_WINDOWS - NEAR_WINDOWS) * window
        return np.asarray(LOOK_ALIKE_WEIGHT * np.bincount(pair, alike, len(pairs)) / span / (1 - least))

    def _height_factor(self, level: Array, bin_level: Array) -> Array:
        known, spread = self.crowd.level[~np.isnan(self.crowd.level)], self.errors.level_spread
        if min(self.errors.landmarks, len(known)) < MIN_LANDMARKS:
            return np.ones(len(level))
        any_bin = student(bin_level - np.median(known), max(float(np.std(known)), spread), LEVEL_TAIL)
        factor = student(level - bin_level, spread, LEVEL_TAIL) / any_bin
        limits = STEADY_HEIGHT_FACTORS if spread <= STEADY_SPREAD else HEIGHT_FACTORS
        return np.asarray(np.clip(np.nan_to_num(factor, nan=1.0), *limits))

    def _by_spectra(self, features: Signatures, bins: Signatures, left: Array, right: Array) -> Candidates:
        """The pairs that pass the method's filters, with how well their spectra suit one compound."""
        rules, ours, theirs = self.method.bins, features.take(left), bins.take(right)
        doubtful = is_poor(ours, rules) | np.isnan(ours.purity)
        # A weak peak also lacks ions, which is as if the bin had foreign ones.
        alike = likeness(ours, theirs, (doubtful, doubtful | np.isnan(theirs.purity)), self.method)
        needed = needed_similarity(ours, rules)
        usual_loss = np.maximum(1 - needed, 0.01) * self.errors.spectrum_loss
        by_ion = np.where(alike.same_ion, SAME_QUANT_ION, OTHER_QUANT_ION) * alike.quant_ion**INTENSITY_POWER
        pairs = Candidates(
            left, right, one_compound(1 - alike.similarity, usual_loss) * by_ion, alike.similarity
        )
        return pairs.take((alike.similarity >= needed - 1e-9) & (alike.quant_ion >= rules.min_unique_ion))

"""The odds that bins of two methods, or of two polarities, are one compound. docs/matching.md explains them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.candidates import Candidates
from mzlore.kb.bins.curves import weighted_median
from mzlore.kb.bins.gc_calibration import calibrate_gc, look_alikes
from mzlore.kb.bins.gc_matching import GcMatcher
from mzlore.kb.bins.lc_calibration import calibrate_lc
from mzlore.kb.bins.lc_matching import MIN_FRAGMENTS, MIN_LANDMARKS, SPECTRUM_WEIGHT, percentile, student
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.chem.adducts import Adduct, plain_ion
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.spectra.tolerance import Tolerance

_OTHER_IONS = {1: ("[M+Na]+", "[M+NH4]+", "[M+H-H2O]+"), -1: ("[M+HCOO]-", "[M+CH3COO]-", "[M+Cl]-")}
# CH2, O and their like lead to formulas that are as common as a compound's own, so they count chance and isomers.
DECOY_SHIFTS_DA = np.array([12.0, 14.01565, 15.99491, 26.01565, 30.01056])
KNOWN_ODDS, PLAIN_ODDS, OTHER_ODDS = 3.0, 1.0, 0.1  # of a mass match, until there are enough to count
PRIOR_PAIRS = 3
HEIGHT_CLASSES = (0.5, 0.8, 0.95)  # percentiles of the weaker bin; strong ions are more often seen twice
ISOMER_SHARE = 0.5  # of the matches beyond chance, where retention cannot tell
DOMINANCE_POWER = 0.75
SURE_FIT = 0.5  # a retention map that fits less holds for only some of the compounds
ROUNDS = 3
LEAST_RISE = 0.3  # in Fisher's z, of likely pairs over random ones, for samples to count as the same
FACTORS = 0.02, 50  # no one kind of evidence says more


@dataclass(frozen=True, slots=True, eq=False)
class Side:
    """Live bins of one method, frame and polarity. `neutral_da` is NaN where it is not known."""

    method: Method
    id: Array
    bins: Signatures
    neutral_da: Array
    polarity: int


@dataclass(frozen=True, slots=True, eq=False)
class Evidence:
    """Pairs of positions in two sides, and for each kind of evidence its words, which may be empty."""

    pairs: Candidates
    words: tuple[Array, ...] = ()

    def weighed(self, factor: Array, words: Sequence[str]) -> "Evidence":
        """With more evidence. A factor of NaN says nothing."""
        odds = self.pairs.odds * np.nan_to_num(factor, nan=1.0)
        said = np.where(np.isnan(factor), "", np.array(words, object))
        return Evidence(replace(self.pairs, odds=odds), (*self.words, said))

    def reason(self, at: int) -> str:
        return "; ".join(words[at] for words in self.words if words[at])


@dataclass(frozen=True, slots=True, eq=False)
class _Reading:
    """One way to read the bins of both sides as masses. `words` takes the mass."""

    ours: Array
    theirs: Array
    prior_odds: float
    words: str


def _as_ions(side: Side) -> Iterator[tuple[str, Array, float]]:
    """Each name of an ion, the neutral masses that it gives, and its odds."""
    yield "known", side.neutral_da, KNOWN_ODDS
    if side.method.kind == "lc" and side.polarity:
        unknown_mz = np.where(np.isnan(side.neutral_da), side.bins.mz, np.nan)
        for ion in (plain_ion(side.polarity), *map(Adduct.parse, _OTHER_IONS[side.polarity])):
            odds = PLAIN_ODDS if ion == plain_ion(side.polarity) else OTHER_ODDS
            yield ion.name, (unknown_mz - ion.shift_da), odds


def _readings(one: Side, other: Side) -> Iterator[_Reading]:
    if one.method.kind == other.method.kind and one.polarity * other.polarity >= 0:
        yield _Reading(one.bins.mz, other.bins.mz, KNOWN_ODDS, "same m/z {:.4f}")
    for our_ion, ours, our_odds in _as_ions(one):
        for their_ion, theirs, their_odds in _as_ions(other):
            if max(our_odds, their_odds) > OTHER_ODDS and (our_ion != their_ion or our_ion == "known"):
                assumed = " and ".join(ion for ion in (our_ion, their_ion) if ion != "known")
                words = "neutral mass {:.4f}" + f" if {assumed}" * bool(assumed)
                yield _Reading(ours, theirs, min(our_odds, their_odds), words)


def _height_class(one: Side, other: Side, left: Array, right: Array) -> Array:
    ours, theirs = (percentile(side.bins.level, side.bins.level) for side in (one, other))
    return np.searchsorted(HEIGHT_CLASSES, np.minimum(ours[left], theirs[right]))


def _mass_matches(
    reading: _Reading, one: Side, other: Side, tolerance: Tolerance
) -> tuple[Candidates, Array]:
    """Pairs of one mass, at the odds by which such pairs outnumber those of shifted masses; and that mass."""
    width, classes = half_widths(tolerance, reading.ours), len(HEIGHT_CLASSES) + 1

    def counted(left: Array, right: Array) -> Array:
        # A mass that many bins have counts once; its pairs compete later.
        weight = 1 / np.maximum(np.bincount(left)[left], np.bincount(right)[right])
        return np.bincount(_height_class(one, other, left, right), weight, classes)

    left, right = pairs_within(reading.ours, reading.theirs, width)
    shifts = np.append(DECOY_SHIFTS_DA, -DECOY_SHIFTS_DA)
    chance = np.mean(
        [counted(*pairs_within(reading.ours + da, reading.theirs, width)) for da in shifts], axis=0
    )
    beyond = np.maximum(counted(left, right) - chance, 0)
    odds = (beyond + PRIOR_PAIRS * reading.prior_odds) / (chance + PRIOR_PAIRS)
    odds = odds[_height_class(one, other, left, right)]
    odds = odds * _closeness((reading.ours[left] - reading.theirs[right]) / width[left], odds)
    odds = odds * _dominance(right, one.bins.level[left]) * _dominance(left, other.bins.level[right])
    return Candidates(left, right, odds, np.full(len(left), np.nan)), reading.ours[left]


def _dominance(partner: Array, level: Array) -> Array:
    """A bin's height over the mean of its rivals' and its own. The main isomer here is likely the main one there."""
    height = 10 ** (DOMINANCE_POWER * np.nan_to_num(level))
    return np.asarray(height * np.bincount(partner)[partner] / np.bincount(partner, height)[partner])


def _closeness(error: Array, odds: Array) -> Array:
    """Of mass errors, as shares of the window. Isomers are as near as the compound, so nearness gains nothing."""
    if len(error) < MIN_LANDMARKS:
        return np.ones(len(error))
    miss = np.abs(error - weighted_median(error, odds))
    return np.asarray(1 / (1 + (miss / max(3 * weighted_median(miss, odds), 0.05)) ** 4))


def by_mass(one: Side, other: Side) -> Evidence:
    tolerances = [side.method.ms1_tolerance for side in (one, other) if side.method.kind == "lc"]
    tolerance = max(tolerances, key=lambda own: own.half_width(300))
    parts, words = [], list[str]()
    for reading in _readings(one, other):
        pairs, mass = _mass_matches(reading, one, other, tolerance)
        parts.append(pairs)
        words += map(reading.words.format, mass.tolist())
    every = Candidates(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in Candidates.__slots__)
    )
    best = best_of_each(every.feature * len(other.id) + every.bin, every.odds)
    return Evidence(every.take(best), (np.array(words, object)[best],))


def _on_one_mass_scale(side: Side, other: Side) -> Signatures:
    """Across polarities, the bins as if each were its compound's bare molecule."""
    mz = side.bins.mz
    if side.polarity * other.polarity < 0:
        mz = np.where(np.isnan(side.neutral_da), mz - plain_ion(side.polarity).shift_da, side.neutral_da)
    return replace(side.bins, mz=mz, spectra=replace(side.bins.spectra, polarity=np.zeros(len(mz), np.int8)))


def with_retention(evidence: Evidence, one: Side, other: Side) -> Evidence:
    """Times count only where the two sides were seen to share an order of elution, or are of one method."""
    pairs = evidence.pairs
    errors = calibrate_lc(_on_one_mass_scale(one, other), _on_one_mass_scale(other, one), other.method)
    if not (errors.fits and (errors.fit is not None or one.method.name == other.method.name)):
        return Evidence(replace(pairs, odds=ISOMER_SHARE * pairs.odds), evidence.words)
    rt_s, spread_s = other.bins.rt_s[pairs.bin], errors.retention_spread(other.bins.rt_s[pairs.bin])
    gap_s = errors.time(one.bins.rt_s[pairs.feature]) - rt_s
    # By chance a pair is as near as other bins lie, and no less often than in a run of ten windows.
    times_s, reach_s = np.sort(other.bins.rt_s), 5 * other.method.bins.rt_tolerance_s
    near = np.searchsorted(times_s, rt_s + reach_s) - np.searchsorted(times_s, rt_s - reach_s)
    by_chance = (near + 1) / (len(times_s) + 10) / (2 * reach_s)
    factor = np.minimum(student(gap_s, spread_s, 2) / by_chance, FACTORS[1])
    trust = 1 if errors.fit is None else min(errors.fit / SURE_FIT, 1)
    factor = trust * factor + (1 - trust) * ISOMER_SHARE
    return evidence.weighed(factor, [f"{abs(gap):.0f} s from the expected time" for gap in gap_s.tolist()])


def with_fragments(evidence: Evidence, one: Side, other: Side) -> Evidence:
    """Only spectra of the same ion can be compared."""
    left, right = evidence.pairs.feature, evidence.pairs.bin
    tolerance = max(
        (side.method.identification.fragment_tolerance for side in (one, other)),
        key=lambda t: t.half_width(300),
    )
    ours, theirs = (replace(side.bins.spectra, precursor_mz=side.bins.mz) for side in (one, other))
    usable = np.minimum(ours.sizes[left], theirs.sizes[right]) >= MIN_FRAGMENTS
    usable &= (np.abs(one.bins.mz[left] - other.bins.mz[right]) < 0.5) & (one.polarity * other.polarity >= 0)
    if not usable.any():
        return evidence
    similarity = np.where(usable, score_pairs(Score.ENTROPY, ours, theirs, left, right, tolerance), np.nan)
    factor = np.exp(1.5 * SPECTRUM_WEIGHT * (similarity - 0.5))
    return evidence.weighed(factor, [f"MS/MS spectra {value:.2f} alike" for value in similarity.tolist()])


def _correlations(ours: Array, theirs: Array) -> Array:
    """Row by row, over the samples in which both were seen; NaN if those are few."""
    both = ~np.isnan(ours + theirs)
    count = both.sum(axis=1)
    x, y = (np.where(both, side, 0) for side in (ours, theirs))
    x, y = ((z - (z.sum(axis=1) / np.maximum(count, 1))[:, None]) * both for z in (x, y))
    size = np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1))
    return np.where((count >= 6) & (size > 0), (x * y).sum(axis=1) / np.maximum(size, 1e-30), np.nan)


def with_samples(evidence: Evidence, ours: Array, theirs: Array) -> Evidence:
    """`ours` and `theirs` are log heights, bins by samples of one name.

    Unrelated studies may use the same names. Likely pairs then agree no better than random ones, and nothing changes.
    """
    pairs = evidence.pairs
    shuffled = np.random.default_rng(0).permutation(pairs.bin)
    correlation, by_chance = (
        _correlations(ours[pairs.feature], theirs[rows]) for rows in (pairs.bin, shuffled)
    )
    z, chance = (
        np.arctanh(np.clip(r, -0.999, 0.999)) for r in (correlation, by_chance[~np.isnan(by_chance)])
    )
    known = ~np.isnan(z)
    if min(known.sum(), len(chance)) < MIN_LANDMARKS:
        return evidence
    weighed, null = evidence, student(z - np.median(chance), max(float(np.std(chance)), 0.1), 4)
    for _ in range(ROUNDS):
        weight = weighed.pairs.probabilities()[known] + 1e-9
        usual = weighted_median(z[known], weight)
        if usual < np.median(chance) + LEAST_RISE:
            return evidence
        spread = max(1.35 * weighted_median(np.abs(z[known] - usual), weight), 0.2)
        factor = np.clip(student(np.minimum(z - usual, 0), spread, 4) / null, *FACTORS)
        weighed = evidence.weighed(factor, [f"r = {r:.2f} over shared samples" for r in correlation.tolist()])
    return weighed


def by_ei_spectra(one: Side, other: Side) -> Evidence:
    """With retention where the two columns agree. Else only a spectrum that one bin alone has says much."""
    errors = calibrate_gc(one.bins, other.bins, other.method)
    if errors.fits and errors.landmarks:
        moved = errors.apply(one.bins)
        pairs = GcMatcher(other.method, errors, other.bins).pairs(moved, other.bins)
        gaps = np.abs(moved.position("gc")[pairs.feature] - other.bins.position("gc")[pairs.bin])
        places = [f"{gap:,.0f} index units from the expected place" for gap in gaps.tolist()]
    else:
        left, right, cosine = look_alikes(one.bins, other.bins, other.method)
        # Isomers share a spectrum, so without retention even a perfect match has odds of only 3.
        pairs, places = Candidates(left, right, 0.1 / (1.033 - cosine), cosine), [""] * len(left)
    spectra = [f"EI spectra {value:.2f} alike" for value in pairs.similarity.tolist()]
    return Evidence(pairs, (np.array(spectra, object), np.array(places, object)))

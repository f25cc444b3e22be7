"""Naming LC features by MS-DIAL's total score (Tsugawa et al. 2015).

total = (MS/MS + mass + retention + 0.5 isotope) / 3.5, where a part that cannot be had leaves
both the sum and the divisor. Scores run from 0 to 1.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.adducts import adduct_or_none
from mzlore.kb.chem.formula import ISOTOPE_PEAKS, formula_or_none
from mzlore.kb.formats.columns import floats, integers, polarities, spectra_of, unpack_lists
from mzlore.kb.methods.method import IdentificationParameters
from mzlore.kb.search.retention_map import RetentionMap, as_it_stands, map_retention, span_of
from mzlore.kb.spectra.pairing import best_of_each, gaussian, half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array, Spectra, expand_ranges
from mzlore.kb.spectra.tolerance import Tolerance
from mzlore.kb.studies.energies import every_spectrum

ISOTOPE_WEIGHT = 0.5
CLEAR_HIT, CLEAR_FRAGMENTS = 0.7, 0.5  # the spectral score and the entropy similarity of a landmark
LEAST_LIMIT_SHARE = 0.5  # of the tolerance: a learned limit is never tighter


@dataclass(frozen=True, slots=True)
class Candidates:
    """Pairs of feature and record rows, and which of them `passes` every cut-off. A part that was not used is NaN.

    `rank` orders a feature's candidates: by strength of evidence first, and then by total score.
    `query` is the spectrum that was scored, as a row of `queries_of`; without it, the feature's main one.
    `gap` is how far the feature elutes from where the `retention` map puts the record. One that is
    `far_off` passes only if its spectrum is clear, and cannot give a name.
    """

    feature: Array
    record: Array
    rank: Array
    evidence: Array
    parts: dict[str, Array]
    retention: RetentionMap | None
    gap: Array
    passes: Array
    query: Array | None = None
    gap_unit: str = "s"

    @property
    def far_off(self) -> Array:
        return np.asarray(np.abs(self.gap) > (self.retention.limit if self.retention else np.inf))

    @property
    def retention_log_odds(self) -> Array:
        if self.retention is None:
            return np.zeros(len(self.gap))
        return self.retention.log_odds(self.gap, self.gap[self.passes & self.far_off])

    def select(self, keep: Array) -> "Candidates":
        parts = {name: values[keep] for name, values in self.parts.items()}
        return Candidates(
            self.feature[keep],
            self.record[keep],
            self.rank[keep],
            self.evidence[keep],
            parts,
            self.retention,
            self.gap[keep],
            self.passes[keep],
            None if self.query is None else self.query[keep],
            self.gap_unit,
        )


@dataclass(frozen=True, slots=True)
class _Match:
    """How each pair's spectra agree, at the collision energy where they agree best. NaN if one has none."""

    query: Array
    score: Array
    parts: dict[str, Array]
    entropy: Array


def total_score(spectrum: Array, mass: Array, retention: Array, isotope: Array) -> Array:
    parts = np.stack([spectrum, mass, retention, isotope])
    weights = np.array([1, 1, 1, ISOTOPE_WEIGHT])[:, None] * ~np.isnan(parts)
    return np.asarray(np.nansum(parts * weights, axis=0) / weights.sum(axis=0))


def precursors(records: pa.Table) -> Array:
    """Each record's precursor m/z; from its formula and adduct where it states none."""
    mz = floats(records, "precursor_mz")
    rows = np.flatnonzero(np.isnan(mz))
    for row, known in zip(rows, records.select(["formula", "adduct"]).take(rows).to_pylist(), strict=True):
        if (adduct := adduct_or_none(known["adduct"])) and (formula := formula_or_none(known["formula"])):
            mz[row] = adduct.mz(formula.mass)
    return mz


def _isotope_similarity(features: pa.Table, records: pa.Table, left: Array, right: Array) -> Array:
    """1 - sum |measured - theoretical| over the ratios of M+1 to M+5 to M, floored at 0."""
    values, offsets = unpack_lists(features["isotopes"])
    measured = np.full((len(features), ISOTOPE_PEAKS), np.nan)
    owner, at = expand_ranges(offsets[:-1], offsets[1:])
    measured[owner, at - offsets[owner]] = values
    ions = list(
        zip(
            records["formula"].take(right).to_pylist(), records["adduct"].take(right).to_pylist(), strict=True
        )
    )
    patterns = {}
    for text, adduct_name in set(ions):
        formula, adduct = formula_or_none(text), adduct_or_none(adduct_name)
        if formula and not (adduct and abs(adduct.charge) > 1):
            patterns[text, adduct_name] = (
                adduct.ion_formula(formula) if adduct else formula
            ).isotope_pattern()
    unknown = np.full(ISOTOPE_PEAKS, np.nan)
    expected = np.array([patterns.get(ion, unknown) for ion in ions]).reshape(-1, ISOTOPE_PEAKS)
    return np.asarray(np.maximum(0, 1 - np.abs(measured[left] - expected).sum(axis=1)))


def _retention_map(
    rt_s: Array,
    record_rt_s: Array,
    names: pa.ChunkedArray,
    is_clear: Array,
    span_s: float,
    p: IdentificationParameters,
) -> RetentionMap | None:
    """From the clear hits; or, where no spectrum makes one clear, from every match by mass."""
    if p.retention != "auto":
        return as_it_stands(p.rt_tolerance_s, span_s) if p.retention == "on" else None
    compound = np.unique(np.array(names.fill_null("").to_pylist(), str), return_inverse=True)[1]
    landmark_s = np.where(is_clear | ~(is_clear & ~np.isnan(record_rt_s)).any(), record_rt_s, np.nan)
    least_s = LEAST_LIMIT_SHARE * p.rt_tolerance_s
    return map_retention(landmark_s, rt_s, compound, span_s, p.rt_tolerance_s, least_s, one_scale=True)


def queries_of(features: pa.Table) -> tuple[Spectra, Array]:
    """The features' spectra at all energies, the main ones first, and the feature of each."""
    listed = every_spectrum(features)
    return replace(listed.spectra, precursor_mz=floats(features, "mz")[listed.owner]), listed.owner


def _best_match(
    features: pa.Table, references: Spectra, left: Array, right: Array, tolerance: Tolerance
) -> _Match:
    queries, owner = queries_of(features)
    pair, query = pairs_within(left, owner, 0)
    scored = queries, references, query, right[pair], tolerance
    compared = (queries.sizes[query] > 0) & (references.sizes[right[pair]] > 0)
    kinds = {
        "dot": Score.MSDIAL_DOT,
        "reverse_dot": Score.MSDIAL_REVERSE,
        "matched_ratio": Score.MSDIAL_MATCHED,
    }
    parts = {name: np.where(compared, score_pairs(kind, *scored), np.nan) for name, kind in kinds.items()}
    score = sum(parts.values(), np.zeros(len(pair))) / 3
    entropy = score_pairs(Score.ENTROPY, *scored)  # leaves out the precursor peak, which shows nothing
    best = best_of_each(pair, np.nan_to_num(score, nan=-1) + (entropy > 0))
    return _Match(query[best], score[best], {name: part[best] for name, part in parts.items()}, entropy[best])


def _same_mass(features: pa.Table, records: pa.Table, tolerance: Tolerance) -> tuple[Array, Array, Array]:
    """Pairs of one polarity within the tolerance, and the records' precursors."""
    mz, record_mz = floats(features, "mz"), precursors(records)
    left, right = pairs_within(mz, record_mz, half_widths(tolerance, mz))
    same_polarity = polarities(features)[left] * polarities(records)[right] >= 0
    return left[same_polarity], right[same_polarity], record_mz


def identify_lc(features: pa.Table, records: pa.Table, parameters: IdentificationParameters) -> Candidates:
    left, right, record_mz = _same_mass(features, records, parameters.precursor_tolerance)
    needed, within = np.unique(right, return_inverse=True)
    references = replace(spectra_of(records.take(needed)), precursor_mz=record_mz[needed])
    match = _best_match(features, references, left, within, parameters.fragment_tolerance)
    agrees, shares_fragment = ~(match.score < parameters.min_spectral_score), match.entropy > 0
    is_clear = (match.score >= CLEAR_HIT) & (match.entropy >= CLEAR_FRAGMENTS)

    rt_s, record_rt_s = floats(features, "rt_s"), np.where(agrees, floats(records, "rt_s")[right], np.nan)
    names = records["name"].take(right)
    retention = _retention_map(rt_s[left], record_rt_s, names, is_clear, span_of(rt_s), parameters)
    gap_s = rt_s[left] - (retention(record_rt_s) if retention else np.nan)
    on_time = np.abs(gap_s) <= (retention.limit if retention else 0)
    far_off = ~on_time & ~np.isnan(gap_s)

    mz = floats(features, "mz")[left]
    parts = {
        "spectrum_score": match.score,
        "mass_score": gaussian(mz - record_mz[right], half_widths(parameters.precursor_tolerance, mz)),
        "retention_score": gaussian(
            gap_s, max(parameters.rt_tolerance_s, retention.limit / 2 if retention else 0)
        ),
        "isotope_score": _isotope_similarity(features, records, left, right),
    }
    total = total_score(*parts.values())
    monoisotopic = integers(features, "isotope")[left] == 0
    supported = shares_fragment | (monoisotopic & (on_time | parameters.mass_only))
    keep = agrees & np.where(far_off, is_clear, supported & (total >= parameters.min_score))
    nearness = np.nan_to_num(gaussian(rt_s[left] - record_rt_s, parameters.rt_tolerance_s))
    rank = 2 * shares_fragment + total + 0.1 * on_time + 1e-6 * nearness
    evidence = np.array(["mass", "mass+retention", "spectrum", "spectrum+retention"])[
        on_time + 2 * shares_fragment
    ]
    parts = {"score": total} | parts | match.parts
    return Candidates(left, right, rank, evidence, parts, retention, gap_s, keep, match.query)

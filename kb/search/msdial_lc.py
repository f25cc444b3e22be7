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
from mzlore.kb.spectra.pairing import best_of_each, gaussian, half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array, Spectra, expand_ranges
from mzlore.kb.spectra.tolerance import Tolerance
from mzlore.kb.studies.energies import every_spectrum

ISOTOPE_WEIGHT = 0.5
RETENTION_AGREEMENT = 0.5  # the share of a library's matched compounds that must elute on time
RETENTION_SIGMAS = 2


@dataclass(frozen=True, slots=True)
class Candidates:
    """Pairs of feature and record rows that pass every cut-off. A part that was not used is NaN.

    `rank` orders a feature's candidates: by strength of evidence first, and then by total score.
    `query` is the spectrum that was scored, as a row of `queries_of`; without it, the feature's main one.
    """

    feature: Array
    record: Array
    rank: Array
    evidence: Array
    parts: dict[str, Array]
    retention_used: bool
    query: Array | None = None

    def select(self, keep: Array) -> "Candidates":
        parts = {name: values[keep] for name, values in self.parts.items()}
        return Candidates(
            self.feature[keep],
            self.record[keep],
            self.rank[keep],
            self.evidence[keep],
            parts,
            self.retention_used,
            None if self.query is None else self.query[keep],
        )


@dataclass(frozen=True, slots=True)
class _Match:
    """How each pair's spectra agree, at the collision energy where they agree best. NaN if one has none."""

    query: Array
    score: Array
    parts: dict[str, Array]
    shares_fragment: Array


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


def retention_applies(setting: str, names: pa.ChunkedArray, gap: Array, tolerance: float) -> bool:
    """Whether a library's retention is from this chromatography. `auto` judges by its candidates."""
    if setting != "auto":
        return setting == "on"
    compound = np.unique(np.array(names.fill_null("").to_pylist(), str), return_inverse=True)[1]
    timed, on_time = np.unique(compound[~np.isnan(gap)]), np.unique(compound[np.abs(gap) <= tolerance])
    return len(timed) > 0 and len(on_time) >= RETENTION_AGREEMENT * len(timed)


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
    shares_fragment = score_pairs(Score.ENTROPY, *scored) > 0  # a shared precursor peak shows nothing
    best = best_of_each(pair, np.nan_to_num(score, nan=-1) + shares_fragment)
    return _Match(
        query[best], score[best], {name: part[best] for name, part in parts.items()}, shares_fragment[best]
    )


def identify_lc(features: pa.Table, records: pa.Table, parameters: IdentificationParameters) -> Candidates:
    mz, record_mz = floats(features, "mz"), precursors(records)
    width = half_widths(parameters.precursor_tolerance, mz)
    left, right = pairs_within(mz, record_mz, width)
    same_polarity = polarities(features)[left] * polarities(records)[right] >= 0
    left, right = left[same_polarity], right[same_polarity]

    needed, within = np.unique(right, return_inverse=True)
    references = replace(spectra_of(records.take(needed)), precursor_mz=record_mz[needed])
    match = _best_match(features, references, left, within, parameters.fragment_tolerance)
    spectrum, shares_fragment = match.score, match.shares_fragment
    agrees = ~(spectrum < parameters.min_spectral_score)

    gap_s = floats(features, "rt_s")[left] - floats(records, "rt_s")[right]
    names = records["name"].take(right[agrees])
    timed = retention_applies(parameters.retention, names, gap_s[agrees], parameters.rt_tolerance_s)
    closeness = gaussian(gap_s, parameters.rt_tolerance_s)
    retention = closeness if timed else np.full(len(left), np.nan)
    mass = gaussian(mz[left] - record_mz[right], width[left])
    isotope = _isotope_similarity(features, records, left, right)
    total = total_score(spectrum, mass, retention, isotope)

    on_time = timed & (np.abs(gap_s) <= RETENTION_SIGMAS * parameters.rt_tolerance_s)
    monoisotopic = integers(features, "isotope")[left] == 0
    supported = shares_fragment | (monoisotopic & (on_time | parameters.mass_only))
    keep = agrees & supported & (total >= parameters.min_score) & (on_time | np.isnan(retention))
    strength = on_time + 2 * shares_fragment
    parts = {
        "score": total,
        "spectrum_score": spectrum,
        "mass_score": mass,
        "retention_score": retention,
        "isotope_score": isotope,
    }
    parts |= match.parts
    return Candidates(
        left[keep],
        right[keep],
        (2 * shares_fragment + total + 0.1 * on_time + 1e-6 * np.nan_to_num(closeness))[keep],
        np.array(["mass", "mass+retention", "spectrum", "spectrum+retention"])[strength[keep]],
        {name: values[keep] for name, values in parts.items()},
        timed,
        match.query[keep],
    )

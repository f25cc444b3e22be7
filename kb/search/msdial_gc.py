"""Naming GC features by retention index and the 2:2:1 spectral score (Lai et al. 2018)."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.formula import Formula, formula_or_none
from mzlore.kb.chem.retention_index import FIEHN_INDEX, LEAST_FIEHN, as_fiehn, as_kovats, fiehn_of_carbons
from mzlore.kb.errors import log
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.methods.method import IdentificationParameters
from mzlore.kb.search.msdial_lc import RETENTION_SIGMAS, Candidates
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import common_range, dense_nominal, is_nominal, to_nominal
from mzlore.kb.spectra.pairing import Drift, best_of_each, gaussian
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array

SHORTLIST = 40
BLOCK_RECORDS = 20_000
HIGHEST_MASS = 1000
SPECTRUM_WEIGHT = 0.6
CLEAR_HIT = 0.8
LEAST_LANDMARKS = 20
AGREEING_SHARE = 0.7  # of clear hits, for a library's retention to count as from this chromatography


def _shortlist(queries: Spectra, references: Spectra) -> tuple[Array, Array]:
    """Each query's nearest references by a cosine that favours heavy ions, as matrix products."""

    def unit(spectra: Spectra) -> Array:
        dense = dense_nominal(spectra, HIGHEST_MASS) * np.sqrt(np.arange(HIGHEST_MASS + 1, dtype=np.float32))
        return np.asarray(dense / np.maximum(np.linalg.norm(dense, axis=1, keepdims=True), 1e-9))

    ours, rows, scores = unit(queries), [np.empty((len(queries), 0), np.int64)], [np.empty((len(queries), 0))]
    for start in range(0, len(references), BLOCK_RECORDS):
        cosine = ours @ unit(references.take(np.arange(start, min(start + BLOCK_RECORDS, len(references))))).T
        best = np.argsort(-cosine, axis=1, kind="stable")[:, :SHORTLIST]
        rows.append(start + best)
        scores.append(np.take_along_axis(cosine, best, 1))
    chosen = np.take_along_axis(
        np.hstack(rows), np.argsort(-np.hstack(scores), axis=1, kind="stable")[:, :SHORTLIST], 1
    )
    return np.repeat(np.arange(len(queries)), chosen.shape[1]), chosen.ravel()


def _comparable(queries: Spectra, references: Spectra, power: float) -> tuple[Spectra, Spectra]:
    """Both sides at one mass accuracy and over the masses that both have scanned."""
    if any(is_nominal(side).sum() * 2 > len(side) for side in (queries, references)):
        queries, references = to_nominal(queries), to_nominal(references)
    return common_range(*(replace(side, intensity=side.intensity**power) for side in (queries, references)))


def _retention_gaps(
    features: pa.Table, records: pa.Table, left: Array, right: Array, p: IdentificationParameters
) -> list[Array]:
    """Gaps in tolerances under each reading of the library: its index as it is, as 100 a FAME carbon, or its time."""
    ours, theirs = as_kovats(floats(features, "ri"))[left], floats(records, "ri")[right]
    by_carbons = np.where(theirs < LEAST_FIEHN, fiehn_of_carbons(theirs), theirs)
    gaps = [(ours - as_kovats(ri)) / p.ri_tolerance for ri in (theirs, by_carbons)]
    return [*gaps, (floats(features, "rt_s")[left] - floats(records, "rt_s")[right]) / p.rt_tolerance_s]


def _marker_formula(role: str, ri: float) -> Formula:
    if role == "alkane":
        return Formula.of({"C": round(ri / 100), "H": 2 * round(ri / 100) + 2})
    acid = min(FIEHN_INDEX, key=lambda carbons: abs(FIEHN_INDEX[carbons] - ri))
    return Formula.of({"C": acid + 1, "H": 2 * acid + 2, "O": 2})


def _suits_markers(features: pa.Table, records: pa.Table, left: Array, right: Array, gap: Array) -> Array:
    """The ladder says what a marker is. A record must have its formula, or with none its retention."""
    suits, roles, ri = np.ones(len(left), bool), features["role"].to_pylist(), floats(features, "ri")
    markers = np.array([role in ("alkane", "fame") for role in roles], bool) & ~np.isnan(ri)
    for at in np.flatnonzero(markers[left]).tolist():
        formula = formula_or_none(records["formula"][right[at]].as_py())
        wanted = _marker_formula(roles[left[at]], ri[left[at]])
        suits[at] = formula == wanted if formula else not np.isnan(gap[at])
    return suits


def identify_gc(features: pa.Table, records: pa.Table, parameters: IdentificationParameters) -> Candidates:
    """total = 0.6 spectrum + 0.4 retention, or the spectrum alone where retention does not apply."""
    queries, references = _comparable(spectra_of(features), spectra_of(records), parameters.intensity_power)
    left, right = _shortlist(queries, references)
    tolerance = parameters.fragment_tolerance if parameters.fragment_tolerance.da < 0.5 else Tolerance(0.4)
    names = {
        "dot": Score.MSDIAL_DOT,
        "reverse_dot": Score.MSDIAL_REVERSE,
        "matched_ratio": Score.MSDIAL_MATCHED,
    }
    parts = {
        name: score_pairs(score, queries, references, left, right, tolerance) for name, score in names.items()
    }
    spectrum = (2 * parts["dot"] + 2 * parts["reverse_dot"] + parts["matched_ratio"]) / 5

    best = best_of_each(left, spectrum)
    clear = spectrum >= np.maximum(CLEAR_HIT, spectrum[best][np.searchsorted(left[best], left)] - 0.05)
    readings = _retention_gaps(features, records, left, right, parameters)
    agreement = [
        len(np.unique(left[clear & (np.abs(gap) <= 1)]))
        / max(len(np.unique(left[clear & ~np.isnan(gap)])), 1)
        for gap in readings
    ]
    chosen = max(range(len(readings)), key=lambda at: (agreement[at], not np.isnan(readings[at]).all()))
    timed = parameters.retention == "on" or (
        parameters.retention == "auto" and agreement[chosen] >= AGREEING_SHARE
    )
    if parameters.retention == "auto" and not timed and (clear & ~np.isnan(readings[chosen])).any():
        log.warning(
            f"only {agreement[chosen]:.0%} of clear hits have the library's retention, so names rest on "
            "spectra alone, which confuse isomers and homologues"
        )
    gap = readings[chosen] if timed else np.full(len(left), np.nan)
    landmarks = best[clear[best] & (np.abs(gap[best]) <= 2 * RETENTION_SIGMAS)]
    if parameters.retention == "auto" and len(landmarks) >= LEAST_LANDMARKS:  # another column bends the scale
        # A result sheet has no times, but a Fiehn index counts milliseconds.
        rt_s, ri = floats(features, "rt_s")[left], floats(features, "ri")[left]
        rt_s = as_fiehn(ri) / 1000 if np.isnan(rt_s).any() else rt_s
        bend = Drift.through(rt_s[landmarks], rt_s[landmarks] + gap[landmarks])
        gap = gap - (bend(rt_s) - rt_s)
    retention = gaussian(gap, 1.0)
    total = np.where(np.isnan(gap), spectrum, SPECTRUM_WEIGHT * spectrum + (1 - SPECTRUM_WEIGHT) * retention)
    keep = (
        (spectrum >= parameters.min_spectral_score)
        & (total >= parameters.min_score)
        & ~(np.abs(gap) > RETENTION_SIGMAS)
        & _suits_markers(features, records, left, right, gap)
    )
    parts |= {"score": total, "spectrum_score": spectrum, "retention_score": retention}
    evidence = np.where(np.isnan(gap), "spectrum", "spectrum+retention")
    return Candidates(
        left[keep],
        right[keep],
        total[keep],
        evidence[keep],
        {name: v[keep] for name, v in parts.items()},
        timed,
    )

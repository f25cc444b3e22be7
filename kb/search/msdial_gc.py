"""Naming GC features by retention index and the 2:2:1 spectral score (Lai et al. 2018)."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.formula import Formula, formula_or_none
from mzlore.kb.chem.retention_index import FIEHN_INDEX, LEAST_FIEHN, as_kovats, fiehn_of_carbons
from mzlore.kb.errors import log
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.methods.method import IdentificationParameters
from mzlore.kb.search.msdial_lc import Candidates
from mzlore.kb.search.retention_map import RetentionMap, as_it_stands, map_retention, span_of
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import common_range, dense_nominal, is_nominal, to_nominal
from mzlore.kb.spectra.pairing import gaussian
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array

SHORTLIST = 40
BLOCK_RECORDS = 20_000
HIGHEST_MASS = 1000
SPECTRUM_WEIGHT = 0.6
CLEAR_HIT, CLEAR_MARGIN = 0.8, 0.03
LEAST_LIMIT_SHARE = 0.25  # of the tolerance: a learned limit is never tighter


@dataclass(frozen=True, slots=True, eq=False)
class _Scales:
    """One way to set a library's retention beside a study's. With `one_scale`, they have the same unit."""

    features: Array
    records: Array
    tolerance: float
    one_scale: bool
    unit: str = "s"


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


def _readings(features: pa.Table, records: pa.Table, p: IdentificationParameters) -> list[_Scales]:
    """The library's index as it is, or as 100 a FAME carbon; its time; or its index against a run with no ladder."""
    index, rt_s = as_kovats(floats(features, "ri")), floats(features, "rt_s")
    stated = floats(records, "ri")
    by_carbons = np.where(stated < LEAST_FIEHN, fiehn_of_carbons(stated), stated)
    return [
        _Scales(index, as_kovats(stated), p.ri_tolerance, True, "Kovats units"),
        _Scales(index, as_kovats(by_carbons), p.ri_tolerance, True, "Kovats units"),
        _Scales(rt_s, floats(records, "rt_s"), p.rt_tolerance_s, True),
        _Scales(
            rt_s if np.isnan(index).all() else index * np.nan, as_kovats(stated), p.rt_tolerance_s, False
        ),
    ]


def _retention_map(
    readings: list[_Scales], left: Array, right: Array, clear: Array, p: IdentificationParameters
) -> tuple[_Scales, RetentionMap | None]:
    """The reading under which most clear hits are on time."""
    maps = []
    for scales in readings:
        span, least = span_of(scales.features), LEAST_LIMIT_SHARE * scales.tolerance
        ours, theirs = scales.features[left[clear]], scales.records[right[clear]]
        if p.retention == "auto":
            maps.append(
                map_retention(theirs, ours, left[clear], span, scales.tolerance, least, scales.one_scale)
            )
        else:
            usable = (
                p.retention == "on"
                and scales.one_scale
                and not np.isnan(scales.features[left] + scales.records[right]).all()
            )
            on_time = len(np.unique(left[clear][np.abs(ours - theirs) <= scales.tolerance]))
            maps.append(as_it_stands(scales.tolerance, span, on_time) if usable else None)
    best = max(range(len(maps)), key=lambda at: one.compounds if (one := maps[at]) else -1)
    if (
        p.retention == "auto"
        and not maps[best]
        and any((~np.isnan(s.features[left[clear]] + s.records[right[clear]])).any() for s in readings[:3])
    ):
        log.warning(
            "too few clear hits have the library's retention, so names rest on spectra alone, "
            "which confuse isomers and homologues"
        )
    return readings[best], maps[best]


def _clear_hits(left: Array, right: Array, spectrum: Array) -> Array:
    """Pairs that score well, and nearly as well as the best of their feature and the best of their record."""
    best_of_feature, best_of_record = np.zeros(left.max(initial=0) + 1), np.zeros(right.max(initial=0) + 1)
    np.maximum.at(best_of_feature, left, spectrum)
    np.maximum.at(best_of_record, right, spectrum)
    return np.asarray(
        spectrum
        >= np.maximum(CLEAR_HIT, np.maximum(best_of_feature[left], best_of_record[right]) - CLEAR_MARGIN)
    )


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

    clear = _clear_hits(left, right, spectrum)
    scales, retention = _retention_map(
        _readings(features, records, parameters), left, right, clear, parameters
    )
    gap = scales.features[left] - (retention(scales.records[right]) if retention else np.nan)
    limit = retention.limit if retention else np.inf
    closeness = gaussian(gap, max(scales.tolerance, limit / 2 if retention else 0))
    total = np.where(np.isnan(gap), spectrum, SPECTRUM_WEIGHT * spectrum + (1 - SPECTRUM_WEIGHT) * closeness)
    good = (spectrum >= parameters.min_spectral_score) & (total >= parameters.min_score)
    keep = np.where(np.abs(gap) > limit, spectrum >= CLEAR_HIT, good) & _suits_markers(
        features, records, left, right, gap
    )
    parts |= {"score": total, "spectrum_score": spectrum, "retention_score": closeness}
    evidence = np.where(np.abs(gap) <= limit, "spectrum+retention", "spectrum")
    return Candidates(left, right, total, evidence, parts, retention, gap, keep, gap_unit=scales.unit)

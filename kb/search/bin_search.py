"""Find bins by spectrum: a user's unknown, or an unknown's named relatives."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from sqlalchemy import Row

from mzlore.kb.bins.ei_likeness import weighted
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.chem.retention_index import LEAST_FIEHN, as_kovats
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, floats, spectra_of, table_of
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import common_range, dense_nominal, to_nominal
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array

SAME_SCALE_KOVATS, CONVERTED_KOVATS = 15, 40  # default windows; a conversion between scales is rough
LARGEST_SHIFT, HIGHEST_MASS = 220, 800
FFT_SIZE = 1024  # over the sum of those two, so that no shift wraps around
SHIFTED_SHARE = 0.25  # of what matches in place
UNLIKE_WINDOWS = 3


class BinHit(NamedTuple):
    query: int
    score: float
    row: Row[Any]


def _facts(row: Row[Any]) -> dict[str, object]:
    return {"bin": row.id} | {
        name: getattr(row, name) for name in ("name", "inchikey", "method", "mz", "rt_s", "ri")
    }


def search_bins(
    queries: pa.Table, rows: Sequence[Any], method: Method, ri_window: float | None
) -> list[BinHit]:
    """One method's hits. GC: the NIST composite within an index window. LC: entropy at the same precursor."""
    known, spectra = Signatures.of_rows(rows), spectra_of(queries)
    if method.kind == "lc":
        width = method.identification.precursor_tolerance.half_width(500)
        left, right = pairs_within(spectra.precursor_mz, known.mz, width)
        same = spectra.polarity[left] * known.spectra.polarity[right] >= 0
        left, right, references = left[same], right[same], replace(known.spectra, precursor_mz=known.mz)
        scores = score_pairs(
            Score.ENTROPY, spectra, references, left, right, method.identification.fragment_tolerance
        )
        keep = (scores > 0) | (spectra.sizes[left] == 0) | (references.sizes[right] == 0)
    else:
        ri = floats(queries, "ri")
        asked = np.flatnonzero(~np.isnan(ri) | np.isnan(spectra.precursor_mz))
        left, right = np.repeat(asked, len(rows)), np.tile(np.arange(len(rows)), len(asked))
        ours, theirs = ri[left], known.ri[right]
        converted = (ours >= LEAST_FIEHN) != (theirs >= LEAST_FIEHN)
        window = (
            np.where(converted, CONVERTED_KOVATS, SAME_SCALE_KOVATS)
            if ri_window is None
            else np.where(ours >= LEAST_FIEHN, as_kovats(ours + ri_window) - as_kovats(ours), ri_window)
        )
        near = ~(np.abs(as_kovats(ours) - as_kovats(theirs)) > window)
        left, right = left[near], right[near]
        scores = score_pairs(
            Score.NIST,
            *common_range(to_nominal(spectra), to_nominal(known.spectra)),
            left,
            right,
            Tolerance(0.4),
        )
        keep = scores > 0
    numbers = queries["id"].to_pylist()
    return [
        BinHit(numbers[i], score, rows[j])
        for i, j, score in zip(*(a[keep].tolist() for a in (left, right, scores)), strict=True)
    ]


def best_per_query(hits: list[BinHit], top: int) -> pa.Table:
    ordered = sorted(hits, key=lambda hit: (hit.query, -hit.score, hit.row.id))
    return table_of(
        [
            {"query": query, "rank": rank, "score": hit.score} | _facts(hit.row)
            for query, its_hits in groupby(ordered, lambda hit: hit.query)
            for rank, hit in enumerate(islice(its_hits, max(top, 0)), 1)
        ],
        query=INT,
        rank=INT,
        score=FLOAT,
        bin=INT,
        name=TEXT,
        inchikey=TEXT,
        method=TEXT,
        mz=FLOAT,
        rt_s=FLOAT,
        ri=FLOAT,
    )


def likeliest_shifts(unknown: Spectra, others: Spectra) -> Array:
    """EI spectra name no precursor, so take the shift that best explains what does not match in place.

    `unknown` is one spectrum, or one for each of `others`. The shift is 0 if none explains much.
    """
    ours, theirs = dense_nominal(unknown, HIGHEST_MASS), dense_nominal(others, HIGHEST_MASS)
    rest, their_rest = np.maximum(ours - theirs, 0), np.maximum(theirs - ours, 0)
    overlap = np.fft.irfft(np.fft.rfft(rest, FFT_SIZE) * np.conj(np.fft.rfft(their_rest, FFT_SIZE)), FFT_SIZE)
    shifts = np.arange(-LARGEST_SHIFT, LARGEST_SHIFT + 1)
    overlap = overlap[:, shifts]
    explains_much = overlap.max(axis=1) > SHIFTED_SHARE * (theirs * ours).sum(axis=1)
    return np.where(explains_much, shifts[overlap.argmax(axis=1)], 0).astype(np.float64)


def similar_bins(unknown: Any, named: Sequence[Any], method: Method, top: int) -> pa.Table:
    """By modified cosine. `mass_shift` is this bin less the named one."""
    one, others = Signatures.of_rows([unknown]), Signatures.of_rows(named)
    if method.kind == "gc":
        ours, theirs = (
            weighted(to_nominal(one.spectra), 0.5, 0.5),
            weighted(to_nominal(others.spectra), 0.5, 0.5),
        )
        shift, tolerance = likeliest_shifts(ours, theirs), Tolerance(0.4)
    else:
        ours, theirs = (
            weighted(s.spectra.select_peaks(s.spectra.mz < s.mz[s.spectra.owners] - 1.6), 0.5, 0)
            for s in (one, others)
        )
        shift, tolerance = one.mz[0] - others.mz, method.identification.fragment_tolerance
    pair = replace(ours, precursor_mz=np.zeros(1)), replace(theirs, precursor_mz=-shift)
    scores = score_pairs(
        Score.MODIFIED_COSINE, *pair, np.zeros(len(named), np.int64), np.arange(len(named)), tolerance
    )
    scores *= others.spectra.polarity * unknown.polarity >= 0
    rows = [
        _facts(named[at]) | {"score": scores[at], "mass_shift": shift[at]}
        for at in np.argsort(-scores, kind="stable")[:top]
        if scores[at] > 0
    ]
    return table_of(
        rows, bin=INT, name=TEXT, score=FLOAT, mass_shift=FLOAT, inchikey=TEXT, mz=FLOAT, rt_s=FLOAT, ri=FLOAT
    )


def unlikeness(one: Any, other: Any, method: Method) -> str | None:
    """What tells two bins of a method apart by far more than matching allows, in words."""
    both, rules = Signatures.of_rows([one, other]), method.bins
    if method.kind == "gc":
        limits = {"retention": (both.position("gc"), rules.ri_window)}
    else:
        limits = {
            "m/z": (both.mz, method.ms1_tolerance.half_width(one.mz)),
            "retention": (both.rt_s, rules.rt_tolerance_s),
        }
    apart = [name for name, (values, window) in limits.items() if np.ptp(values) > UNLIKE_WINDOWS * window]
    return f"bins {one.id} and {other.id} are far apart in {' and '.join(apart)}" if apart else None

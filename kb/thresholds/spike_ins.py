"""MAVEN2's gold-standard procedure: standards spiked into known samples say which matches are right."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, floats, spectra_of, table_of
from mzlore.kb.formats.tables import read_table
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.samples import sample_key
from mzlore.kb.studies.table import State

SIX_SCORES = (
    Score.DOT,
    Score.FRACTION_MATCHED,
    Score.HYPERGEOMETRIC,
    Score.MVH,
    Score.MATCHES,
    Score.TIC_MATCHED,
)
SHARES = (0, 25, 50, 75, 100)
SPIKE_FOLD = 2
Match = tuple[int, str]  # a feature's row and a compound's name


class Judged(NamedTuple):
    """A match's `SIX_SCORES`, and whether the spiking bears it out."""

    scores: Array
    right: bool


class Standard(NamedTuple):
    """A spiked compound, at the time of a feature that follows its spiking."""

    compound: str
    rt_s: float


class _Response(TypedDict):
    study: str
    score: str
    percent_of_max: int
    threshold: float
    tp: int
    fp: int
    total: int
    precision: float | None
    recall: float


def read_spikes(path: Path) -> dict[str, set[str]]:
    """The samples of each compound, from a row for each pair."""
    spikes: dict[str, set[str]] = {}
    for row in read_table(
        path, {"compound": ("name", "standard"), "sample": ("file", "samples")}, [("compound",), ("sample",)]
    ):
        if not (compound := row.text("compound")) or not (samples := row.text("sample")):
            raise InputError(f"{row.place}: a row needs a compound and a sample")
        spikes.setdefault(compound.casefold(), set()).update(map(sample_key, samples.split(";")))
    return spikes


def matches(
    result: Result, records: pa.Table, compounds: set[str], tolerance: Tolerance
) -> dict[Match, Array]:
    """Each feature with MS/MS beside each of the compounds of its precursor, with the best of each score."""
    features = result.features()
    names = [(name or "").casefold() for name in records["name"].to_pylist()]
    queries = replace(spectra_of(features), precursor_mz=np.array(features["mz"]))
    library = spectra_of(records)
    left, right = pairs_within(
        queries.precursor_mz,
        library.precursor_mz,
        half_widths(result.method.identification.precursor_tolerance, queries.precursor_mz),
    )
    keep = (
        (queries.sizes[left] > 0)
        & (queries.polarity[left] * library.polarity[right] >= 0)
        & np.array([names[at] in compounds for at in right], bool)
    )
    left = left[keep]
    right = right[keep]
    best: dict[Match, Array] = {}
    for feature, record, scores in zip(
        left.tolist(),
        right.tolist(),
        np.stack([score_pairs(s, queries, library, left, right, tolerance) for s in SIX_SCORES], 1),
        strict=True,
    ):
        best[feature, names[record]] = np.maximum(scores, best.get((feature, names[record]), scores))
    return best


def follows_spike(
    result: Result, scored: dict[Match, Array], spikes: dict[str, set[str]], detection_limit: float | None
) -> dict[Match, bool]:
    """Right means seen in every spiked sample, at a median of twice that of the others."""
    table = result.table()
    names = [sample_key(sample.name) for sample in table.samples]
    least = np.fmin.reduce(table.height, axis=0, initial=np.nan)
    limit = least / 2 if detection_limit is None else detection_limit
    heights = np.where(table.state == State.ABSENT, limit, table.height)
    if missing := set().union(*spikes.values()) - set(names):
        raise InputError(f"{result} has no sample {', '.join(sorted(missing)[:5])}")
    right = {}
    for feature, compound in scored:
        spiked = np.isin(names, list(spikes[compound]))
        level = np.median(np.nan_to_num(heights[feature, ~spiked])) if not spiked.all() else 0
        right[feature, compound] = bool(
            np.median(table.height[feature, spiked]) >= SPIKE_FOLD * level
        )  # NaN if one is missing
    return right


def _warn_of_missing(spiked: set[str], confirmed: set[str], records: pa.Table, library: str) -> None:
    listed = {(name or "").casefold() for name in records["name"].to_pylist()}
    for left_out, why in ((spiked - listed, f"not in {library}"), (spiked & listed - confirmed, "not found")):
        if left_out:
            log.warning(f"standards {why} are left out of the recall: {', '.join(sorted(left_out)[:10])}")


def judge_by_spiking(
    result: Result,
    records: pa.Table,
    library: str,
    spikes: dict[str, set[str]],
    tolerance: Tolerance,
    detection_limit: float | None = None,
) -> tuple[list[Judged], list[Standard]]:
    """The matches of each standard that some feature confirms, and where those standards elute."""
    scored = matches(result, records, set(spikes), tolerance)
    right = follows_spike(result, scored, spikes, detection_limit)
    rt_s = floats(result.features(["rt_s"]), "rt_s")
    standards = [Standard(compound, rt_s[feature]) for (feature, compound), ok in right.items() if ok]
    if not (confirmed := {standard.compound for standard in standards}):
        raise InputError(
            "no standard was found in the samples that it was spiked into; are its names those of the library?"
        )
    _warn_of_missing(set(spikes), confirmed, records, library)
    return [
        Judged(scores, right[match]) for match, scores in scored.items() if match[1] in confirmed
    ], standards


def judge_by_retention(
    background: Result, records: pa.Table, standards: Sequence[Standard], tolerance: Tolerance
) -> list[Judged]:
    """In a background study, a match is right when it elutes where its standard did."""
    rt_s = floats(background.features(["rt_s"]), "rt_s")
    window_s = background.method.bins.rt_tolerance_s

    def coelutes(feature: int, compound: str) -> bool:
        times = (standard.rt_s for standard in standards if standard.compound == compound)
        return any(abs(time - rt_s[feature]) <= window_s for time in times)

    scored = matches(background, records, {standard.compound for standard in standards}, tolerance)
    return [Judged(scores, coelutes(*match)) for match, scores in scored.items()]


def _columns(judged: Sequence[Judged], score: Score) -> tuple[Array, Array]:
    """One score of each match, and whether it is right."""
    at = SIX_SCORES.index(score)
    return np.array([match.scores[at] for match in judged]), np.array([match.right for match in judged])


def _response(study: str, judged: Sequence[Judged], score: Score, percent: int) -> _Response:
    values, right = _columns(judged, score)
    threshold = percent / 100 * values.max()
    kept = (values >= threshold) & (values > 0)
    tp = int((kept & right).sum())
    total = int(kept.sum())
    return _Response(
        study=study,
        score=score.label,
        percent_of_max=percent,
        threshold=threshold,
        tp=tp,
        fp=total - tp,
        total=total,
        precision=tp / total if total else None,
        recall=tp / max(right.sum(), 1),
    )


def responses(by_study: Mapping[str, Sequence[Judged]]) -> pa.Table:
    """Counts at shares of each score's highest value, as in the supplement's Tables S2 and S3."""
    rows = [
        _response(study, judged, score, percent)
        for study, judged in by_study.items()
        if judged
        for score in SIX_SCORES
        for percent in SHARES
    ]
    counts = dict.fromkeys(("tp", "fp", "total"), INT)
    return table_of(
        rows,
        study=TEXT,
        score=TEXT,
        percent_of_max=INT,
        threshold=FLOAT,
        **counts,
        precision=FLOAT,
        recall=FLOAT,
    )


def lowest_threshold(judged: Sequence[Judged], score: Score, precision: float) -> float | None:
    """The lowest value of `score` at which the matches reach `precision`, if any does."""
    values, right = _columns(judged, score)
    tried = np.unique(values[values > 0]).tolist()
    return next((value for value in tried if right[values >= value].mean() >= precision), None)

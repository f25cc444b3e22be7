"""MAVEN2's gold-standard procedure: standards spiked into known samples say which matches are right."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.formats.tables import read_table
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.quantification import filled_heights
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.samples import sample_key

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
    features, names = result.features(), [(name or "").casefold() for name in records["name"].to_pylist()]
    queries, library = (
        replace(spectra_of(features), precursor_mz=np.array(features["mz"])),
        spectra_of(records),
    )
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
    left, right, best = left[keep], right[keep], dict[Match, Array]()
    for feature, record, own in zip(
        left.tolist(),
        right.tolist(),
        np.stack([score_pairs(s, queries, library, left, right, tolerance) for s in SIX_SCORES], 1),
        strict=True,
    ):
        best[feature, names[record]] = np.maximum(own, best.get((feature, names[record]), own))
    return best


def follows_spike(
    result: Result, found: dict[Match, Array], spikes: dict[str, set[str]]
) -> dict[Match, bool]:
    """Right means seen in every spiked sample, at a median of twice that of the others."""
    table = result.table()
    names, heights = [sample_key(sample.name) for sample in table.samples], filled_heights(table)
    if missing := set().union(*spikes.values()) - set(names):
        raise InputError(f"{result} has no sample {', '.join(sorted(missing)[:5])}")
    right = {}
    for feature, compound in found:
        spiked = np.isin(names, list(spikes[compound]))
        level = np.median(np.nan_to_num(heights[feature, ~spiked])) if not spiked.all() else 0
        right[feature, compound] = bool(
            np.median(table.height[feature, spiked]) >= SPIKE_FOLD * level
        )  # NaN if one is missing
    return right


def response(study: str, scores: Array, right: Array) -> list[dict[str, Any]]:
    """Counts at shares of each score's highest value, as in the supplement's Tables S2 and S3."""
    rows = []
    for score, own in zip(SIX_SCORES, scores.T, strict=True):
        for share in SHARES:
            kept = (own >= share / 100 * own.max()) & (own > 0)
            tp, total = int((kept & right).sum()), int(kept.sum())
            counts = {
                "tp": tp,
                "fp": total - tp,
                "total": total,
                "precision": tp / total if total else None,
                "recall": tp / max(right.sum(), 1),
            }
            rows.append(
                {
                    "study": study,
                    "score": score.label,
                    "percent_of_max": share,
                    "threshold": share / 100 * own.max(),
                }
                | counts
            )
    return rows

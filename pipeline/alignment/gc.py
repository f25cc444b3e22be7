"""The GC aligner (Lai et al. 2018): compounds join by retention and spectrum, and share a quant mass."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mzlore.kb.chem.retention_index import interpolate
from mzlore.kb.formats.columns import conform, floats, polarity_column, spectra_of
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import strongest
from mzlore.kb.spectra.pairing import Drift, best_of_each, gaussian, half_widths, one_to_one, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.table import FEATURE_SCHEMA, StudyTable
from mzlore.pipeline.alignment.calibration import calibrate, marker_report
from mzlore.pipeline.alignment.markers import Ladder
from mzlore.pipeline.quant.heights import (
    Clock,
    StoredRun,
    fill_gaps,
    filtered,
    record_peaks,
    reference_first,
    representatives,
)

COMPARED_PEAKS = 40
LANDMARK_SIMILARITY = 0.9
HELD_SHARE = 0.9
MEAN_MEMBERS = 12
_COLUMNS = ["rt_s", "mz", "height", "peak_mz", "peak_intensity"]


def _compounds(run: StoredRun) -> tuple[Array, Spectra]:
    peaks = run.peaks(_COLUMNS)
    spectra = strongest(spectra_of(peaks), COMPARED_PEAKS)
    return floats(peaks, "rt_s"), replace(spectra, intensity=np.sqrt(spectra.intensity))


def _similar(
    ours: tuple[Array, Spectra], theirs: tuple[Array, Spectra], window_s: float, least: float, method: Method
) -> tuple[Array, Array, Array]:
    left, right = pairs_within(ours[0], theirs[0], window_s)
    similarity = score_pairs(Score.MSDIAL_EI, ours[1], theirs[1], left, right, method.ms1_tolerance)
    return left[similarity >= least], right[similarity >= least], similarity[similarity >= least]


def _clock(
    run: StoredRun,
    ladder: Ladder | None,
    reference: tuple[Array, Spectra],
    anchor: Ladder | None,
    method: Method,
) -> Clock:
    """To the reference run's times: through the markers, and then through compounds with one clear partner."""

    def by_markers(rt_s: Array) -> Array:
        if not ladder or not anchor or len(shared := np.intersect1d(ladder.ri, anchor.ri)) < 2:
            return rt_s
        return interpolate(rt_s, *(own.rt_s[np.isin(own.ri, shared)] for own in (ladder, anchor)))

    rt_s, spectra = _compounds(run)
    left, right, _ = _similar(
        (by_markers(rt_s), spectra), reference, method.alignment.max_drift_s, LANDMARK_SIMILARITY, method
    )
    alone = (np.bincount(left)[left] == 1) & (np.bincount(right)[right] == 1)
    drift = Drift.through(by_markers(rt_s)[left[alone]], reference[0][right[alone]])
    return lambda times: drift(by_markers(times))


def _mean_spectra(runs: Sequence[StoredRun], fits: list[Array], count: int, method: Method) -> Spectra:
    """Each row's spectrum over its first members."""
    parts, owners, members = [], [], np.zeros(count)
    for run, rows in zip(runs, fits, strict=True):
        wanted = np.flatnonzero(members[rows] < MEAN_MEMBERS)
        members[rows] += 1
        parts.append(_compounds(run)[1].take(wanted))
        owners.append(rows[wanted])
    pooled = Spectra.joined(parts)
    row, share = (
        np.concatenate(owners)[pooled.owners],
        pooled.intensity / pooled.base_intensity[pooled.owners],
    )
    order, ion = _same_ions(row, pooled.mz, method)
    row, mz, share = row[order], pooled.mz[order], share[order]
    total, first = np.bincount(ion, share), np.unique(ion, return_index=True)[1]
    offsets = np.searchsorted(row[first], np.arange(count + 1))
    return strongest(Spectra.of_peaks(np.bincount(ion, share * mz) / total, total, offsets), COMPARED_PEAKS)


def _rejoined(runs: Sequence[StoredRun], fits: list[Array], times_s: Array, method: Method) -> list[Array]:
    """A row is founded on one run's spectrum, and a noisy one parts a compound into rows that share no run.

    Such rows are joined if their mean spectra agree. The smaller is left empty.
    """
    spectra, rules = _mean_spectra(runs, fits, len(times_s), method), method.alignment
    held = [0] * len(times_s)  # each row's runs, as bits
    for at, rows in enumerate(fits):
        for row in rows.tolist():
            held[row] |= 1 << at
    shared = np.flatnonzero([own.bit_count() > 1 for own in held])
    left, right, similarity = _similar(
        (times_s, spectra),
        (times_s[shared], spectra.take(shared)),
        rules.rt_tolerance_s / 2,
        rules.min_similarity,
        method,
    )
    target = np.arange(len(times_s))
    for at in np.argsort(-similarity, kind="stable").tolist():
        small, large = sorted(target[[left[at], shared[right[at]]]], key=lambda row: held[row].bit_count())
        if not held[small] & held[large]:
            held[large] |= held[small]
            target[target == small] = large
    return [target[rows] for rows in fits]


def _same_ions(row: Array, mz: Array, method: Method) -> tuple[Array, Array]:
    """The order that sorts peaks by row and mass, and in that order a number for each ion of a row."""
    order = np.lexsort((mz, row))
    row, mz = row[order], mz[order]
    apart = np.diff(mz, prepend=0) > half_widths(method.ms1_tolerance, mz)
    return order, np.cumsum((np.diff(row, prepend=-1) != 0) | apart) - 1


def _quant_masses(runs: Sequence[StoredRun], fits: list[Array], method: Method) -> Array:
    """The mass that most runs chose for each row, weighing each vote by the root of its height.

    A mass that some members lack would read as the compound's absence, so only the most widely held may win.
    """
    row, mz, weight = (
        np.concatenate(parts)
        for parts in zip(
            *(
                (rows[rows >= 0], *(floats(run.peaks([c]), c)[rows >= 0] for c in ("mz", "height")))
                for run, rows in zip(runs, fits, strict=True)
            ),
            strict=True,
        )
    )
    order, ballot = _same_ions(row, mz, method)
    row, mz, weight = row[order], mz[order], np.sqrt(weight[order])
    votes = np.bincount(ballot, weight)
    row, mz = row[np.unique(ballot, return_index=True)[1]], np.bincount(ballot, weight * mz) / votes
    holders = np.zeros(len(row))
    for run, rows in zip(runs, fits, strict=True):
        peak = np.full(row.max(initial=0) + 1, -1)
        peak[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        asked = np.flatnonzero(peak[row] >= 0)
        spectra = spectra_of(run.peaks(_COLUMNS)).take(peak[row[asked]])
        holders[asked] += spectra.intensity_at(mz[asked], half_widths(method.ms1_tolerance, mz[asked])) > 0
    eligible = holders >= HELD_SHARE * holders[best_of_each(row, holders)][row]
    return np.asarray(mz[best_of_each(row, votes * eligible)].round(5))


def align_gc(
    runs: Sequence[StoredRun],
    method: Method,
    markers: Sequence[tuple[float, float]],
    given: list[Ladder | None] | None = None,
) -> tuple[StudyTable, dict[str, Any]]:
    """`given` has each run's ladder where the files came with indices."""
    ladders, sources = (
        (given, [-1] * len(runs))
        if given
        else calibrate(runs, method, markers or method.retention_index.markers)
    )
    order, rules = reference_first(runs, method), method.alignment
    reference, anchor = _compounds(runs[order[0]]), ladders[order[0]]
    clocks = [
        _clock(run, ladder, reference, anchor, method) for run, ladder in zip(runs, ladders, strict=True)
    ]

    times_s, spectra, members, fits = (
        np.empty(0),
        Spectra.pack([]),
        np.empty(0),
        [np.empty(0, np.int64)] * len(runs),
    )
    for at in order:
        rt_s, own = _compounds(runs[at])
        rt_s, rows = clocks[at](rt_s), np.full(len(own), -1)
        left, right, similarity = _similar(
            (rt_s, own), (times_s, spectra), rules.rt_tolerance_s, rules.min_similarity, method
        )
        closeness = gaussian(rt_s[left] - times_s[right], rules.rt_tolerance_s)
        chosen = one_to_one(left, right, rules.rt_weight * closeness + (1 - rules.rt_weight) * similarity)
        rows[left[chosen]] = joined = right[chosen]
        members[joined] += 1
        times_s[joined] += (rt_s[left[chosen]] - times_s[joined]) / members[joined]
        new = np.flatnonzero(rows < 0)
        rows[new], fits[at] = len(times_s) + np.arange(len(new)), rows
        times_s, members = np.concatenate([times_s, rt_s[new]]), np.concatenate([members, np.ones(len(new))])
        spectra = Spectra.joined([spectra, own.take(new)])

    fits = _rejoined(runs, fits, times_s, method)
    kept, fits = filtered(runs, fits, np.argsort(times_s, kind="stable"), method)
    rt_s, mz = times_s[kept], _quant_masses(runs, fits, method)
    polarity = np.full(len(kept), (runs[order[0]].record.detail["polarity"] or [1])[0], np.int8)
    columns = {
        "feature": np.arange(1, len(kept) + 1),
        "mz": mz,
        "rt_s": rt_s,
        "polarity": polarity_column(polarity),
    }
    table = StudyTable.blank([run.sample for run in runs], conform(columns, FEATURE_SCHEMA, len(kept)))
    indices, role = np.full(table.state.shape, np.nan), np.full(len(kept) + 1, None, object)
    for at, (run, rows, ladder) in enumerate(zip(runs, fits, ladders, strict=True)):
        record_peaks(table, at, run, rows)
        peaks, rows_kept = run.peaks(_COLUMNS).filter(rows >= 0), rows[rows >= 0]
        height = spectra_of(peaks).intensity_at(
            mz[rows_kept], half_widths(method.ms1_tolerance, mz[rows_kept])
        )
        if ladder:
            indices[rows_kept, at] = ladder(floats(peaks, "rt_s"))
            role[rows[ladder.rows] if sources[at] == at else []] = (
                "fame" if ladder.scale == "fiehn" else "alkane"
            )
        table.area[rows_kept, at] *= height / table.height[rows_kept, at]
        table.height[rows_kept, at] = height
        table.forget(rows_kept[height == 0], at)  # the compound is there, but not that ion
        fill_gaps(table, at, run, (mz, rt_s, polarity), clocks[at], method, rules.rt_tolerance_s / 2)
    columns |= {
        "ri": np.nanmedian(indices, axis=1) if anchor and len(kept) else None,
        "role": role[:-1].tolist(),
    }
    features = conform(representatives(table, runs, fits) | columns, FEATURE_SCHEMA, len(kept))
    return replace(table, features=features), {"markers": marker_report(runs, ladders, sources)}

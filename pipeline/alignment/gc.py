"""The GC aligner (Lai et al. 2018): compounds join by retention and spectrum, and share a quant mass."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mzlore.kb.chem.retention_index import FIEHN_INDEX, interpolate
from mzlore.kb.errors import log
from mzlore.kb.formats.columns import conform, floats, polarity_column, spectra_of
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import strongest
from mzlore.kb.spectra.pairing import Drift, best_of_each, gaussian, half_widths, one_to_one, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.method import Method
from mzlore.kb.studies.table import FEATURE_SCHEMA, StudyTable
from mzlore.pipeline.alignment.markers import Ladder, find_markers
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
_COLUMNS = ["rt_s", "mz", "height", "peak_mz", "peak_intensity"]


def calibrate(
    runs: Sequence[StoredRun], method: Method, table: Sequence[tuple[float, float]]
) -> tuple[list[Ladder | None], list[int]]:
    """Each run's ladder, and the run that it was found in. A run with none borrows from the nearest in order."""
    wanted, everyone = method.retention_index.scale, list(range(len(runs)))
    if table:
        times, indices = np.array(sorted(table), np.float64).T
        return [Ladder(times, indices, np.empty(0, np.int64))] * len(runs), [-1] * len(runs)
    scales = {"auto": ("fiehn", "kovats"), "none": ()}.get(wanted, (wanted,))
    by_run = [
        {scale: find_markers(peaks, scale) for scale in scales}
        for peaks in (run.peaks([*_COLUMNS, "raw_mz", "raw_intensity"]) for run in runs)
    ]
    declared = [at for at in everyone if runs[at].sample.type == "markers"]
    sizes = {
        scale: max(len(own.ri) if (own := by_run[at][scale]) else 0 for at in declared or everyone)
        for scale in scales
    }
    if not any(sizes.values()):
        if scales:
            log.warning(
                "no ladder of alkanes or FAMEs was found, so features have times but no retention index"
            )
        return [None] * len(runs), everyone
    scale = max(sizes, key=sizes.__getitem__)
    ladders = [own[scale] for own in by_run]
    # A sample's own few alkanes or esters must not pass for the ladder.
    donors = [
        at for at, own in enumerate(ladders) if own and (at in declared or len(own.ri) > sizes[scale] / 2)
    ]
    place = [at if run.sample.order is None else run.sample.order for at, run in enumerate(runs)]
    sources = [
        at
        if at in donors
        else min(
            donors, key=lambda d: (runs[d].sample.batch != runs[at].sample.batch, abs(place[d] - place[at]))
        )
        for at in everyone
    ]
    return [ladders[at] for at in sources], sources


def marker_report(
    runs: Sequence[StoredRun], ladders: list[Ladder | None], sources: list[int]
) -> dict[str, Any]:
    """What `study markers` shows. Missing markers are also reported now."""
    report: dict[str, Any] = {}
    expected = {ri for ladder in ladders if ladder for ri in ladder.ri.tolist()}
    for at, (run, ladder, source) in enumerate(zip(runs, ladders, sources, strict=True)):
        if ladder:
            own = dict(zip(ladder.ri.tolist(), ladder.rt_s.round(3).tolist(), strict=True))
            names = {ri: f"FAME C{n}" for n, ri in FIEHN_INDEX.items()} if ladder.scale == "fiehn" else {}
            listed = [
                [names.get(ri, f"C{ri / 100:g}" if not names else f"{ri:g}"), ri, own.get(ri)]
                for ri in sorted(expected | set(names if source >= 0 else ()))
            ]
            report[run.sample.name] = {
                "scale": ladder.scale,
                "from": runs[source].sample.name if source >= 0 else "table",
                "markers": listed,
            }
            if source == at and (missing := [str(name) for name, _, rt_s in listed if rt_s is None]):
                log.warning(f"{run.record.file_name}: markers {', '.join(missing)} were not found")
    return report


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


def _quant_masses(runs: Sequence[StoredRun], fits: list[Array], method: Method) -> Array:
    """The mass that most runs chose for each row, weighing each vote by the root of its height."""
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
    order = np.lexsort((mz, row))
    row, mz, weight = row[order], mz[order], np.sqrt(weight[order])
    ballot = (
        np.cumsum(
            (np.diff(row, prepend=-1) != 0) | (np.diff(mz, prepend=0) > half_widths(method.ms1_tolerance, mz))
        )
        - 1
    )
    votes = np.bincount(ballot, weight)
    winners = best_of_each(row[np.unique(ballot, return_index=True)[1]], votes)
    return np.asarray((np.bincount(ballot, weight * mz) / votes)[winners].round(5))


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

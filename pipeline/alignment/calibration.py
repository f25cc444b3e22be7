"""Which ladder of retention markers serves each run of a study."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from mzlore.kb.chem.retention_index import FIEHN_INDEX
from mzlore.kb.errors import log
from mzlore.kb.methods.method import Method
from mzlore.pipeline.alignment.markers import Ladder, find_markers
from mzlore.pipeline.quant.heights import (
    StoredRun,
)

_COLUMNS = ["rt_s", "mz", "height", "peak_mz", "peak_intensity", "raw_mz", "raw_intensity"]

# A marker is its name, its index, and its time in seconds or None if it is missing.
RunMarkers = TypedDict(
    "RunMarkers", {"scale": str | None, "from": str, "markers": list[tuple[str, float, float | None]]}
)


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
        for peaks in (run.peaks(_COLUMNS) for run in runs)
    ]
    declared = [at for at in everyone if runs[at].sample.type == "markers"]
    sizes = {
        scale: max(len(ladder.ri) if (ladder := by_run[at][scale]) else 0 for at in declared or everyone)
        for scale in scales
    }
    if not any(sizes.values()):
        if scales:
            log.warning(
                "no ladder of alkanes or FAMEs was found, so features have times but no retention index"
            )
        return [None] * len(runs), everyone
    scale = max(sizes, key=sizes.__getitem__)
    ladders = [by_scale[scale] for by_scale in by_run]
    # A sample's own few alkanes or esters must not pass for the ladder.
    donors = [
        at
        for at, ladder in enumerate(ladders)
        if ladder and (at in declared or len(ladder.ri) > sizes[scale] / 2)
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
) -> dict[str, RunMarkers]:
    """What `study markers` shows. Missing markers are also reported now."""
    report: dict[str, RunMarkers] = {}
    expected = {ri for ladder in ladders if ladder for ri in ladder.ri.tolist()}
    for at, (run, ladder, source) in enumerate(zip(runs, ladders, sources, strict=True)):
        if ladder:
            time_of = dict(zip(ladder.ri.tolist(), ladder.rt_s.round(3).tolist(), strict=True))
            names = {ri: f"FAME C{n}" for n, ri in FIEHN_INDEX.items()} if ladder.scale == "fiehn" else {}
            listed = [
                (names.get(ri, f"C{ri / 100:g}" if not names else f"{ri:g}"), ri, time_of.get(ri))
                for ri in sorted(expected | set(names if source >= 0 else ()))
            ]
            report[run.sample.name] = {
                "scale": ladder.scale,
                "from": runs[source].sample.name if source >= 0 else "table",
                "markers": listed,
            }
            if source == at and (missing := [name for name, _, rt_s in listed if rt_s is None]):
                log.warning(f"{run.record.file_name}: markers {', '.join(missing)} were not found")
    return report

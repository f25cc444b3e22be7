"""Total ion chromatograms, runs that gave nothing, and runs whose signal stops."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import minimum_filter1d

from mzlore.kb.health.profiles import LEAST_PEERS, median_of
from mzlore.kb.health.records import Check, Chromatogram, fault
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.runs import RunRecord
from mzlore.kb.studies.samples import Sample

TOPIC = "Chromatograms"
SHORT_SHARE = 0.9  # of the usual length
GRID_POINTS, FLOOR_POINTS = 200, 21
GAP_DEPTH, GAP_POINTS = 0.1, 5  # under this share of the others' baseline, for this much of the grid
Runs = Sequence[tuple[Sample, RunRecord]]


def chromatograms_of(runs: Runs) -> list[Chromatogram]:
    return [
        Chromatogram(sample.name, trace["polarity"], np.array(trace["rt_s"]), np.array(trace["intensity"]))
        for sample, run in runs
        for trace in run.detail.get("total_ions", ())
    ]


def check_reading(runs: Runs) -> list[Check]:
    failed = {sample.name: "" for sample, run in runs if run.state == "failed"}
    empty = {sample.name: "" for sample, run in runs if run.state == "empty" and sample.type != "blank"}
    return [
        *fault("Files", "Could not be processed", failed, "`study runs` gives the reason."),
        *fault(
            "Files", "No peak was found", empty, "Check the injection, and that the method suits the file."
        ),
    ]


def _longest_stretch(holds: Array) -> tuple[int, int]:
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2)
    start, stop = max(edges.tolist(), key=lambda edge: edge[1] - edge[0], default=(0, 0))
    return start, stop


def _gaps(traces: Sequence[Chromatogram]) -> dict[str, str]:
    """Where a run falls far below the baseline of the others, allowing for its own level."""
    start_s, end_s = np.median([trace.rt_s[[0, -1]] for trace in traces], axis=0)
    grid_s = np.linspace(start_s, end_s, GRID_POINTS)
    signal = np.array([np.interp(grid_s, t.rt_s, t.intensity, left=np.nan, right=np.nan) for t in traces])
    usual = np.nan_to_num(median_of(signal, 0))
    baseline = minimum_filter1d(usual, FLOOR_POINTS)
    levels = np.minimum(median_of(signal / np.where(usual > 0, usual, np.nan), 1), 1)
    gaps = {}
    for trace, own, level in zip(traces, signal, levels, strict=True):
        start, stop = _longest_stretch(own < GAP_DEPTH * level * baseline)
        if stop - start >= GAP_POINTS:
            gaps[trace.sample] = f"{grid_s[start]:.0f} to {grid_s[stop - 1]:.0f} s"
    return gaps


def _short(traces: Sequence[Chromatogram]) -> dict[str, str]:
    usual_s = np.median([np.ptp(trace.rt_s) for trace in traces])
    return {
        trace.sample: f"{np.ptp(trace.rt_s):.0f} s of {usual_s:.0f}"
        for trace in traces
        if np.ptp(trace.rt_s) < SHORT_SHARE * usual_s
    }


def check_chromatograms(runs: Runs, traces: Sequence[Chromatogram]) -> list[Check]:
    if not runs:
        return [Check(TOPIC, "not checked", "An imported table has no total ion chromatograms.")]
    checks = []
    if old := sum(run.state != "failed" and "total_ions" not in run.detail for _, run in runs):
        text = (
            f"An earlier version kept no total ion chromatogram for {old} of the runs. `process` them again."
        )
        checks.append(Check(TOPIC, "not checked", text))
    real = {sample.name for sample, _ in runs if sample.type in ("sample", "qc")}
    gaps, short, compared = dict[str, str](), dict[str, str](), False
    for polarity in {trace.polarity for trace in traces}:
        alike = [trace for trace in traces if trace.polarity == polarity and trace.sample in real]
        if len(alike) >= LEAST_PEERS:
            gaps, short, compared = gaps | _gaps(alike), short | _short(alike), True
    faults = fault(TOPIC, "The signal drops out", gaps, "The spray or the flow may have stopped.")
    faults += fault(TOPIC, "Shorter than the other runs", short, "The run or its file may be cut off.")
    if compared:
        return checks + (faults or [Check(TOPIC, "fine", "No run is cut short, or loses its signal.")])
    return checks or [Check(TOPIC, "not checked", f"It takes {LEAST_PEERS} samples or QCs to compare runs.")]

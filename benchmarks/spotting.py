"""Reading and peak spotting beside pyOpenMS, and how `process` scales with the size of a run."""

from pathlib import Path

import numpy as np
import pyopenms as oms

from benchmarks.harness import RUNS, command, profile, report, timed, workspace
from mzlore.kb.methods.method import preset
from mzlore.pipeline.peaks.slices import channels_of
from mzlore.pipeline.peaks.spotting import spot_peaks
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.simulate import Instrument, random_compounds, simulate_run

METHOD = preset("lc")


def ours(path: Path) -> tuple[int, float]:
    run = read_run(path)
    scans = run.scans(1)
    spots = spot_peaks(
        channels_of(run, scans, METHOD.peaks.slice), run.rt_s[scans], METHOD.peaks, METHOD.ms1_tolerance
    )
    return len(spots.peaks), float(np.median(spots.noise))


def peer(path: Path, noise: float) -> int:
    experiment = oms.MSExperiment()
    oms.MzMLFile().load(str(path), experiment)
    tracer, splitter = oms.MassTraceDetection(), oms.ElutionPeakDetection()
    shared = {"chrom_peak_snr": float(METHOD.peaks.min_snr)}
    for step, values in (
        (tracer, shared | {"noise_threshold_int": noise, "mass_error_ppm": 15.0, "min_trace_length": 4.0}),
        (splitter, shared | {"width_filtering": "off"}),
    ):
        parameters = step.getDefaults()
        for key, value in values.items():
            parameters.setValue(key, value)
        step.setParameters(parameters)
        step.setLogType(oms.LogType.NONE)
    return len(splitter.detectPeaks(tracer.run(experiment)))


with workspace() as folder:
    files = sorted((RUNS / "lc-tidyms-qc").glob("*.gz"))
    mzlore_s, spotted = timed(lambda: [ours(file) for file in files])
    peer_s, counts = timed(
        lambda: [peer(file, noise) for file, (_, noise) in zip(files, spotted, strict=True)]
    )
    report("lc-tidyms-qc, read and spot: mzlore", f"{mzlore_s:.2f} s, {sum(n for n, _ in spotted):,} peaks")
    report("pyOpenMS at the same noise level and S/N", f"{peer_s:.2f} s, {sum(counts):,} peaks")
    report("Speed over pyOpenMS", f"{peer_s / mzlore_s:.1f} times", "2")
    profile("Read and spot", lambda: [ours(file) for file in files])

    costs = []
    for duration_s in (30, 180, 1800):  # the first only warms the kernels
        path, instrument = (
            folder / f"{duration_s}.mzML",
            Instrument(duration_s=duration_s, cycle_s=0.25, spikes=5400),
        )
        simulate_run(path, random_compounds(5 * duration_s, 1, duration_s=max(duration_s, 70)), instrument)
        seconds, memory = command(
            "--store", folder / "store", "process", path, "--study", duration_s, "--method", "lc"
        )
        costs.append((seconds, timed(lambda path=path: ours(path), 2)[0]))
    report(
        f"Simulated run of {path.stat().st_size / 1e6:.0f} MB: `process`",
        f"{seconds:.1f} s, {memory:.2f} GB",
        "2 GB",
    )
    report(
        "Ten times the scans: `process`; read and spot alone",
        "{:.1f}; {:.1f} times".format(*np.divide(costs[2], costs[1])),
        "12",
    )

"""Reading and peak spotting beside pyOpenMS, and how `process` scales with the size of a run."""

import csv
from pathlib import Path
from time import process_time

import numpy as np
import pyopenms as oms

from benchmarks.harness import RUNS, command, profile, recovered, report, timed, workspace
from mzlore.kb.methods.method import preset
from mzlore.pipeline.peaks.slices import channels_of
from mzlore.pipeline.peaks.spotting import MZ, TOP, spot_peaks
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.simulate import Instrument, random_compounds, simulate_run

METHOD = preset("lc")
# A folder's runs, its reference features, their unit of time in seconds, and how near a peak must be in Da and s.
STUDIES = {
    "lc-tidyms-qc": ("NZ_20200227_0[2-5]*.gz", "peer_features.csv", 1, (0.01, 6)),
    "dda-mzmine-qc": ("*.gz", "peer_mzmine_features.csv", 60, (0.005, 4)),
}


def ours(path: Path) -> tuple[np.ndarray, float]:
    """Each peak's m/z and time, and the noise."""
    run = read_run(path)
    scans = run.scans(1)
    rt_s = run.rt_s[scans]
    spots = spot_peaks(channels_of(run, scans, METHOD.peaks.slice), rt_s, METHOD.peaks, METHOD.ms1_tolerance)
    return np.c_[spots.peaks[:, MZ], rt_s[spots.peaks[:, TOP].astype(int)]], float(np.median(spots.noise))


def loaded(path: Path) -> oms.MSExperiment:
    experiment = oms.MSExperiment()
    oms.MzMLFile().load(str(path), experiment)
    return experiment


def peer(experiment: oms.MSExperiment, noise: float) -> list[oms.Kernel_MassTrace]:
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
    return splitter.detectPeaks(tracer.run(experiment))


def noise_for(path: Path, count: int, noise: float) -> float:
    """The noise threshold at which pyOpenMS returns about `count` peaks, by bisection."""
    experiment, low, high = loaded(path), noise / 2, noise * 128
    for _ in range(7):
        middle = (low * high) ** 0.5
        low, high = (middle, high) if len(peer(experiment, middle)) > count else (low, middle)
    return (low * high) ** 0.5


def compare(study: str, pattern: str, table: str, unit_s: int, box: tuple[float, float]) -> None:
    files = sorted((RUNS / study).glob(pattern))
    rows = csv.DictReader((RUNS / study / table).read_text().splitlines())
    reference = np.array([(float(row["mz"]), unit_s * float(row["rt"])) for row in rows])

    def line(who: str, seconds: float, peaks: list[np.ndarray], more: str = "", goal: str = "") -> None:
        found = f"{sum(recovered(reference, each, *box) for each in peaks)} of {len(reference) * len(files)}"
        report(f"{study}: {who}", f"{seconds:.2f} CPU s, {sum(map(len, peaks)):,} peaks, {found}{more}", goal)

    ours_s, spotted = timed(lambda: [ours(file) for file in files], 4, process_time)
    line("mzlore", ours_s, [peaks for peaks, _ in spotted])
    settings = {
        "at our noise level": [noise for _, noise in spotted],
        "at a like count": [
            noise_for(file, len(peaks), noise) for file, (peaks, noise) in zip(files, spotted, strict=True)
        ],
    }
    for name, levels in settings.items():
        pairs = [*zip(files, levels, strict=True)]
        seconds, traces = timed(
            lambda pairs=pairs: [peer(loaded(file), noise) for file, noise in pairs], 3, process_time
        )
        peaks = [
            np.array([(t.getCentroidMZ(), t.getCentroidRT()) for t in each]).reshape(-1, 2) for each in traces
        ]
        line(f"pyOpenMS {name}", seconds, peaks, f"; {seconds / ours_s:.1f} times as long", "3")
    profile(f"{study}: read and spot", lambda: [ours(file) for file in files])


def scaling(folder: Path) -> None:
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
        costs.append((seconds, timed(lambda path=path: ours(path), 2, process_time)[0]))
    report(
        f"Simulated run of {path.stat().st_size / 1e6:.0f} MB: `process`",
        f"{seconds:.1f} s, {memory:.2f} GB",
        "2 GB",
    )
    report(
        "Ten times the scans: `process`; read and spot alone, in CPU time",
        "{:.1f}; {:.1f} times".format(*np.divide(costs[2], costs[1])),
        "11",
    )


if __name__ == "__main__":
    with workspace() as scratch:
        for name, facts in STUDIES.items():
            compare(name, *facts)
        scaling(scratch)

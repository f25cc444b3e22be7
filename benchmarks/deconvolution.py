"""MS1Dec beside PyMassSpec, and a large SWATH run end to end beside pymzml's decoding."""

import contextlib
import io

import pymzml
from pyms.BillerBiemann import BillerBiemann
from pyms.GCMS.IO.ANDI import ANDI_reader
from pyms.IntensityMatrix import build_intensity_matrix_i
from pyms.Noise.SavitzkyGolay import savitzky_golay
from pyms.TopHat import tophat

from benchmarks.harness import RUNS, command, profile, report, timed, workspace
from mzlore.kb.methods.method import preset
from mzlore.kb.store import Store
from mzlore.pipeline import process
from mzlore.pipeline.deconvolution.ms1dec import ms1dec
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.simulate import Instrument, random_compounds, simulate_run


def peer(matrix):
    for at in range(matrix.size[1]):
        matrix.set_ic_at_index(at, tophat(savitzky_golay(matrix.get_ic_at_index(at)), struct="1.5m"))
    return BillerBiemann(matrix, points=9, scans=2)


def decode(path):
    with pymzml.run.Reader(str(path)) as reader:
        return sum(len(scan.mz) + len(scan.i) for scan in reader)


with workspace() as folder:
    path = RUNS / "gc-pyms-tms-mix" / "gc01_0812_066.cdf"
    with contextlib.redirect_stdout(io.StringIO()):
        matrix = build_intensity_matrix_i(ANDI_reader(path))
    run, method = read_run(path), preset("gc")
    (mzlore_s, compounds), (peer_s, peaks) = (
        timed(lambda: ms1dec(run, method)),
        timed(lambda: peer(matrix), 1),
    )
    report(
        "gc-pyms-tms-mix: MS1Dec; PyMassSpec",
        f"{mzlore_s:.2f} s, {len(compounds.peaks)} compounds; {peer_s:.1f} s, {len(peaks):,} peaks",
    )
    report("Speed over PyMassSpec", f"{peer_s / mzlore_s:.0f} times", "10")
    profile("MS1Dec", lambda: ms1dec(run, method))

    windows = tuple((low, low + 25) for low in range(50, 500, 25))  # the paper's windows and cycle
    for duration_s in (70, 1200):  # the first only warms the kernels
        path, instrument = (
            folder / f"{duration_s}.mzML",
            Instrument("swath", duration_s, 0.64, (50, 500), windows, spikes=970),
        )
        simulate_run(
            path,
            random_compounds(5 * duration_s // 2, 1, duration_s=duration_s, mz_range=(100, 470)),
            instrument,
        )
        mzlore_s, memory = command(
            "--store", folder / "store", "process", path, "--study", duration_s, "--method", "lc"
        )
    peer_s, _ = timed(lambda: decode(path), 1)
    report(
        f"Simulated SWATH run of {path.stat().st_size / 1e6:.0f} MB: `process`",
        f"{mzlore_s:.1f} s, {memory:.2f} GB",
        "2 GB",
    )
    report(
        "pymzml decoding it; our cost over that",
        f"{peer_s:.1f} s; {mzlore_s / peer_s:.1f} times",
        "at most 3",
    )
    profile("SWATH", lambda: process(Store(folder / "profiled"), path, "s", "lc"))

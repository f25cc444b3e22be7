"""A study of 1,000 small simulated runs beside one of 100, and two jobs beside one. Medians of three rounds.

Two separate commands of 500 runs share nothing, so they show what the machine's second core is worth.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.harness import command, report, workspace
from mzlore.pipeline.simulate.compounds import random_compounds
from mzlore.pipeline.simulate.instrument import Instrument, simulate_run

with workspace(cores=2) as folder:
    compounds, runs = random_compounds(30, 0, duration_s=90), [folder / f"{n}.mzML" for n in range(1000)]
    for seed, path in enumerate(runs):
        simulate_run(path, compounds, Instrument("dda", 90, spikes=10, drift_s=seed % 5 / 2), seed)

    def process(count, jobs):
        options = "--study", "s", "--method", "lc", "--jobs", jobs
        store = tempfile.mkdtemp(dir=folder)
        return command("--store", store, "process", *runs[:count], *options)

    def two_commands():
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(process, (500, 500), (1, 1)))

    process(20, 1)  # compiles the kernels
    rounds = [[process(100, 1), process(1000, 1), process(1000, 2), two_commands()] for _ in range(3)]
    (few_s, _), (many_s, memory), (two_s, _), (apart_s, _) = np.median(rounds, axis=0)
    report("100 runs; 1,000 runs", f"{few_s:.1f} s; {many_s:.1f} s; {many_s / few_s:.1f} times", "at most 12")
    report("Peak memory for 1,000 runs", f"{memory:.2f} GB", "4 GB")
    report("1,000 runs with two jobs; speed over one", f"{two_s:.1f} s; {many_s / two_s:.2f} times", "1.6")
    report("Two commands of 500 runs; speed over one job", f"{apart_s:.1f} s; {many_s / apart_s:.2f} times")

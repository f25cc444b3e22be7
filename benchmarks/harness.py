"""Timing, memory and reporting for the benchmarks."""

import cProfile
import logging
import os
import pstats
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

DATA = Path(os.environ.get("MZLORE_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
RUNS, KNOWLEDGE = DATA / "runs", DATA / "knowledge"
REFERENCE, QUERIES = (KNOWLEDGE / "massbank" / f"ms2_{name}.msp.gz" for name in ("reference", "queries"))
_CORES = os.sched_getaffinity(0)


@contextmanager
def workspace(cores: int = 1) -> Iterator[Path]:
    """A scratch folder, with this process and its children held to some cores."""
    os.sched_setaffinity(0, sorted(_CORES)[-cores:])
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def report(figure: str, measured: str, goal: str = "") -> None:
    print(f"| {figure} | {measured} | {goal} |", flush=True)


def timed(
    work: Callable[[], Any], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The least of several times, in seconds, and the last result."""
    best, result = float("inf"), None
    for _ in range(repeats):
        start = clock()
        result = work()
        best = min(best, clock() - start)
    return best, result


def profile(figure: str, work: Callable[[], Any]) -> None:
    """Report where the time goes. A kernel's time shows under the function that calls it."""
    with cProfile.Profile() as profiler:
        work()
    stats = pstats.Stats(profiler).get_stats_profile()
    top = sorted(stats.func_profiles.items(), key=lambda item: -item[1].tottime)[:4]
    report(
        f"{figure}: profile", ", ".join(f"`{name}` {own.tottime / stats.total_tt:.0%}" for name, own in top)
    )


def command(*words: object) -> tuple[float, float]:
    """Run `mzlore` in a new process. Returns seconds, and peak memory in GB."""
    peak = "print(*[line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line])"
    code = f"import atexit; atexit.register(lambda: {peak}); from mzlore.cli.main import main; main()"
    arguments = [sys.executable, "-c", code, *map(str, words)]
    seconds, done = timed(lambda: subprocess.run(arguments, capture_output=True, text=True), 1)
    if done.returncode:
        sys.exit(done.stderr)
    return seconds, int(done.stdout.split()[-1]) * 1024 / 1e9


def recovered(reference: np.ndarray, found: np.ndarray, da: float, seconds: float) -> int:
    """How many reference features have a found one within a box. Both are rows of m/z and seconds."""
    return sum(bool((np.abs(found - feature) <= (da, seconds)).all(axis=1).any()) for feature in reference)


def skeletons(records: Any) -> np.ndarray:
    """Each record's first InChIKey block; one without a key equals no other."""
    return np.array(
        [key[:14] if key else f"{id(records)}/{at}" for at, key in enumerate(records["inchikey"].to_pylist())]
    )


def contributors(records: Any) -> np.ndarray:
    return np.array(
        [
            next(f["value"] for f in fields if f["key"] == "Contributor")
            for fields in records["fields"].to_pylist()
        ]
    )

"""Refuse a run that a method would turn into nonsense."""

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.methods.method import Method
from mzlore.pipeline.readers.run import Run

LEAST_DISTINCT_MASSES = 200


def _unit_resolution(run: Run) -> bool:
    """Quadrupoles report masses in steps of 0.05 or 0.1."""
    mz = np.unique(run.mz[:: len(run.mz) // 20_000 + 1])
    return len(mz) >= LEAST_DISTINCT_MASSES and bool(
        np.mean(np.abs(mz * 20 - np.round(mz * 20)) < 0.01) > 0.95
    )


def require_suitable(run: Run, method: Method) -> None:
    if not method.acquisition.check:
        return
    if method.kind == "lc" and run.electron_ionisation:
        problem = "is GC-MS data (electron ionisation); use the method gc or gc-highres"
    elif method.kind == "gc" and (
        run.electron_ionisation is False or (not run.electron_ionisation and len(run.scans(2)))
    ):
        problem = "is LC-MS data (a spray source, or MS2 scans); use the method lc or lc-lowres"
    elif method.accurate_mass and _unit_resolution(run):
        problem = "has unit-resolution masses; use the method gc for GC-MS, or lc-lowres for LC-MS"
    else:
        return
    raise InputError(f"{run.name}: {problem}. If the file is mislabelled, set acquisition.check = false")

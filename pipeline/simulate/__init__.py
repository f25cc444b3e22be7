"""Seeded, simulated runs with known truth, written as real mzML."""

from mzlore.pipeline.simulate.compounds import (
    Compound,
    Ion,
    fame_markers,
    random_compounds,
    random_gc_compounds,
)
from mzlore.pipeline.simulate.instrument import Instrument, simulate_run

__all__ = [
    "Compound",
    "Instrument",
    "Ion",
    "fame_markers",
    "random_compounds",
    "random_gc_compounds",
    "simulate_run",
]

"""A run's total ion chromatograms, thinned so that its record in the catalogue can hold them."""

import numpy as np

from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.runs import TotalIons
from mzlore.pipeline.readers.run import Run

POINTS = 300


def _scan_totals(run: Run) -> Array:
    filled = np.diff(run.offsets) > 0
    totals = np.zeros(len(filled))
    if filled.any():
        totals[filled] = np.add.reduceat(run.intensity, run.offsets[:-1][filled])
    return np.nan_to_num(totals, posinf=0)


def total_ions(run: Run) -> list[TotalIons]:
    """One for each polarity of the MS1 scans. Each stretch of scans keeps its highest, so no peak is lost."""
    totals = _scan_totals(run)
    traces: list[TotalIons] = []
    for polarity in np.unique(run.polarity[run.scans(1)]).tolist():
        scans = run.scans(1, polarity)
        kept = [part[totals[part].argmax()] for part in np.array_split(scans, min(POINTS, len(scans)))]
        traces.append(
            {
                "polarity": polarity,
                "rt_s": [round(float(time), 2) for time in run.rt_s[kept]],
                "intensity": [float(f"{total:.3g}") for total in totals[kept]],
            }
        )
    return traces

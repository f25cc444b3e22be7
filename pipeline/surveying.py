"""The work on one run of standards. It needs no store."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.library.findings import Chromatogram
from mzlore.kb.methods.method import Method
from mzlore.pipeline.gc_streams import gc_peaks
from mzlore.pipeline.lc import lc_peaks
from mzlore.pipeline.readers import Run, read_run
from mzlore.pipeline.readers.streams import Streams, streams_of
from mzlore.pipeline.readers.suitability import require_suitable
from mzlore.pipeline.standards.ions import Ion, ions_of
from mzlore.pipeline.standards.lc import LcRun
from mzlore.pipeline.standards.ms2_only import Ms2Run
from mzlore.pipeline.standards.sheet import Standard
from mzlore.pipeline.standards.sightings import ALL_STANDARDS, Sighting, Survey

COMPARED = ["mz", "rt_s", "height", "polarity"]


def _ions(standards: Mapping[int, Standard], polarities: Sequence[int]) -> list[Ion]:
    return [ion for number, standard in standards.items() for ion in ions_of(number, standard, polarities)]


def _traced(
    ions: Sequence[Ion], sightings: Sequence[Sighting], standards: Mapping[int, Standard]
) -> list[Ion]:
    """The ions that lead a sighting; and the first of a standard that the sheet puts in this run in vain."""
    leading = {(sighting.standard, sighting.lead.adduct) for sighting in sightings}
    seen = {sighting.standard for sighting in sightings}
    missed = {
        ion.standard: ion for ion in ions[::-1] if ion.standard not in seen and standards[ion.standard].files
    }
    return [ion for ion in ions if (ion.standard, ion.adduct) in leading] + list(missed.values())


def _with_ms1(run: Run, streams: Streams, listed: Mapping[int, Standard], method: Method) -> Survey:
    spotted = lc_peaks(run, method)
    lc_run = LcRun(run, streams, spotted.peaks, method)
    polarities = list(lc_run.polarities)
    ions = _ions(listed, polarities)
    sightings = lc_run.sightings(ions)
    traces: dict[int, list[Chromatogram]] = {}
    for ion in _traced(ions, sightings, listed):
        traces.setdefault(ion.standard, []).append(lc_run.chromatogram(ion))
    notes = run.notes + spotted.detail["notes"]
    return Survey(
        run.name, spotted.peaks.select(COMPARED), sightings, traces, polarities, np.nanmax(run.rt_s), notes
    )


def _without_ms1(run: Run, standards: Sequence[Standard], listed: Sequence[int], method: Method) -> Survey:
    """All standards are looked for, as their peaks are all that other runs can be checked against."""
    ms2_run, polarities = Ms2Run(run, method), np.unique(run.polarity[run.scans(2)]).tolist()
    sightings = ms2_run.sightings(_ions(dict(enumerate(standards)), polarities))
    ions = [ion for sighting in sightings for ion in sighting.ions]
    peaks = pa.table({name: np.array([getattr(ion, name) for ion in ions], float) for name in COMPARED})
    traces: dict[int, list[Chromatogram]] = {}
    for ion, trace in ms2_run.chromatograms.items():
        if ion.standard in listed:
            traces.setdefault(ion.standard, []).append(trace)
    sightings = [sighting for sighting in sightings if sighting.standard in listed]
    return Survey(run.name, peaks, sightings, traces, polarities, np.nanmax(run.rt_s), run.notes)


def _gc(run: Run, streams: Streams, method: Method) -> Survey:
    """Its standards are looked for later, when the runs' ladders are known."""
    spotted, scans = gc_peaks(run, method), max(streams.used, key=lambda one: len(one.scans)).scans
    so_far = np.concatenate([[0], np.cumsum(run.intensity, dtype=np.float64)])
    total = so_far[run.offsets[scans + 1]] - so_far[run.offsets[scans]]
    traces = {ALL_STANDARDS: [Chromatogram(run.name, "all ions", run.rt_s[scans], total)]}
    notes, ids = run.notes + spotted.detail["notes"], [run.native_id[scan] for scan in scans]
    return Survey(
        run.name, spotted.peaks, [], traces, spotted.detail["polarity"], np.nanmax(run.rt_s), notes, ids
    )


def survey_run(
    path: Path, standards: Sequence[Standard], listed: Sequence[int], method: Method
) -> Survey | str:
    """`listed` are the standards that may be in the run. A bad file gives the message that says why."""
    try:
        run = read_run(path)
        require_suitable(run, method)
        streams = streams_of(run, method.accurate_mass)
        if streams.used and method.kind == "gc":
            return _gc(run, streams, method)
        if streams.used:
            return _with_ms1(run, streams, {number: standards[number] for number in listed}, method)
        if method.kind == "lc" and len(run.scans(2)):
            return _without_ms1(run, standards, listed, method)
        return f"{path.name}: has too few timed scans to hold a chromatographic peak"
    except InputError as error:
        return str(error)
    except Exception as error:  # whatever one file provokes, the others go on
        return f"{path.name}: could not be processed ({type(error).__name__}: {error})"

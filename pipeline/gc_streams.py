"""One GC run to its compounds, stream by stream."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import floats
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import offsets_of
from mzlore.pipeline.deconvolution.ms1dec import ms1dec
from mzlore.pipeline.peaks.joining import coelute
from mzlore.pipeline.peaks.table import RunPeaks
from mzlore.pipeline.readers.run import Run
from mzlore.pipeline.readers.streams import Stream, streams_of

LEAST_EXTENSION_DA = 10
CUT_DA = 0.7  # two ranges meet this far above a whole mass, where no ion lies


def _extends(stream: Stream, lead: Stream) -> bool:
    """Whether a stream is the same experiment as another, on further masses."""
    alike = not (stream.sim or lead.sim) and (stream.polarity, stream.settings) == (
        lead.polarity,
        lead.settings,
    )
    return alike and max(lead.low - stream.low, stream.high - lead.high) >= LEAST_EXTENSION_DA


def _stitched(run: Run, lead: Stream, other: Stream) -> tuple[Run, Stream]:
    """Each scan of `lead` gets the masses that it lacks from the nearest scan of `other`.

    A compound's spectrum spans both ranges, so its halves must be deconvoluted as one.
    """
    times_s, other_s = run.rt_s[lead.scans], run.rt_s[other.scans]
    nearest = np.ceil(np.interp(times_s, other_s, np.arange(len(other_s))) - 0.51).astype(np.int64)
    beside = np.abs(other_s[nearest] - times_s) <= 2 * np.median(np.diff(other_s))
    extra = run.spectra(np.where(beside, other.scans[nearest], -1))
    low, high = np.round(lead.low) - 1 + CUT_DA, np.round(lead.high) - 1 + CUT_DA
    low, high = low if other.low < lead.low else 0, high if other.high > lead.high else np.inf
    extra = extra.select_peaks((extra.mz < low) | (extra.mz >= high))
    scan = np.repeat(np.arange(len(run.rt_s)), np.diff(run.offsets))
    kept = ~np.isin(scan, lead.scans[beside]) | ((run.mz >= low) & (run.mz < high))
    scan = np.concatenate([scan[kept], lead.scans[extra.owners]])
    mz = np.concatenate([run.mz[kept], extra.mz])
    order = np.lexsort((mz, scan))
    intensity = np.concatenate([run.intensity[kept], extra.intensity], dtype=np.float32)
    offsets = offsets_of(np.bincount(scan, minlength=len(run.rt_s)))
    return (
        replace(run, mz=mz[order], intensity=intensity[order], offsets=offsets),
        replace(lead, low=min(lead.low, other.low), high=max(lead.high, other.high)),
    )


def _whole_streams(run: Run, streams: Sequence[Stream]) -> tuple[Run, list[Stream]]:
    """The streams with their mass ranges put together, and those with the fullest spectra first."""
    points = np.diff(run.offsets)
    whole: list[Stream] = []
    for stream in sorted(streams, key=lambda stream: (stream.sim, -points[stream.scans].mean())):
        at = next((at for at, lead in enumerate(whole) if _extends(stream, lead)), None)
        if at is None:
            whole.append(stream)
        else:
            run, whole[at] = _stitched(run, whole[at], stream)
    return run, whole


def _with_new_compounds(compounds: pa.Table, more: pa.Table) -> pa.Table:
    """A compound of a later stream is new if none of its polarity elutes with it."""
    both = pa.concat_tables([compounds, more])
    rt_s, polarity = floats(both, "rt_s"), floats(both, "polarity")
    reach_s = floats(both, "fwhm_s").max(initial=0)
    late, early = pairs_within(rt_s[len(compounds) :], rt_s[: len(compounds)], reach_s)
    late = late + len(compounds)
    rows = np.delete(
        np.arange(len(both)), late[coelute(both, late, early) & (polarity[late] == polarity[early])]
    )
    return both.take(rows[np.argsort(rt_s[rows], kind="stable")])


def gc_peaks(run: Run, method: Method) -> RunPeaks:
    """A compound that several streams saw is taken from the one with the fullest spectra, so not from SIM."""
    streams = streams_of(run, method.accurate_mass)
    ms2 = len(run.scans(2))
    left_out = streams.left_out + [f"{ms2} MS2 scans: GC methods use only MS1"] * (ms2 > 0)
    if not streams.used:
        return RunPeaks.too_few_scans(len(run.scans(1)), left_out)
    run, whole = _whole_streams(run, streams.used)
    parts = [ms1dec(run.keeping(stream.scans), method) for stream in whole]
    compounds = parts[0].peaks
    for part in parts[1:]:
        compounds = _with_new_compounds(compounds, part.peaks)
    detail = parts[0].detail.copy()
    detail["polarity"] = sorted({sign for part in parts for sign in part.detail["polarity"]})
    detail["notes"] = [
        *dict.fromkeys(note for part in parts for note in part.detail["notes"]),
        *streams.warnings(run),
    ]
    detail["streams"], detail["left_out"] = [str(stream) for stream in streams.used], left_out
    return RunPeaks(compounds, pa.concat_tables([part.maxima for part in parts]), detail)

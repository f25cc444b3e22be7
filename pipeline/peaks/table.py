"""One run's peaks as they are stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import FLOAT, FLOATS, list_column
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array, expand_ranges
from mzlore.kb.studies.energies import OTHER_SPECTRA
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.extraction import chromatograms
from mzlore.pipeline.readers.run import MIN_SCANS, Run

LIST_COLUMNS = (
    "isotopes",
    "peak_mz",
    "peak_intensity",
    "raw_mz",
    "raw_intensity",
    "trace_rt_s",
    "trace",
    "isotope_mz",
    "isotope_height",
)
PEAK_SCHEMA = pa.schema(
    {
        **dict.fromkeys(
            ("mz", "rt_s", "start_s", "end_s", "fwhm_s", "height", "area", "snr", "purity"), FLOAT
        ),
        "polarity": pa.int8(),
        "source_name": pa.string(),
        **dict.fromkeys(LIST_COLUMNS, FLOATS),
        **dict.fromkeys(("collision_energy", "precursor_purity"), FLOAT),
        "other_spectra": OTHER_SPECTRA,
    }
)
MAXIMA_SCHEMA = pa.schema(
    {**dict.fromkeys(("mz", "rt_s", "height", "area", "snr"), pa.float32()), "polarity": pa.int8()}
)


class PeakDetail(TypedDict):
    """What is stored about how a run's peaks came about. A run that is too short has no acquisition or noise."""

    acquisition: NotRequired[str]
    noise: NotRequired[float]
    polarity: list[int]
    notes: list[str]
    streams: NotRequired[list[str]]
    left_out: NotRequired[list[str]]


@dataclass(frozen=True, slots=True)
class RunPeaks:
    """`maxima` holds the local maxima that fell short of being peaks, so gaps can be filled without the raw file."""

    peaks: pa.Table
    maxima: pa.Table
    detail: PeakDetail

    @classmethod
    def too_few_scans(cls, count: int, left_out: Sequence[str] = ()) -> "RunPeaks":
        why = f"{count} timed MS1 scans are too few to hold a chromatographic peak, which needs {MIN_SCANS} of one kind"
        detail = PeakDetail(polarity=[], notes=[why], left_out=list(left_out))
        return cls(PEAK_SCHEMA.empty_table(), MAXIMA_SCHEMA.empty_table(), detail)


def spot_columns(spots: Array, rt_s: Array, polarity: int) -> dict[str, Array]:
    """Spots with their positions in seconds."""
    start, apex, end, before, after = (
        np.interp(at, np.arange(len(rt_s)), rt_s)
        for at in (
            spots[:, spot.LEFT],
            spots[:, spot.APEX],
            spots[:, spot.RIGHT],
            spots[:, spot.APEX] - spots[:, spot.WIDTH] / 2,
            spots[:, spot.APEX] + spots[:, spot.WIDTH] / 2,
        )
    )
    measured = {"mz": spot.MZ, "height": spot.HEIGHT, "area": spot.AREA, "snr": spot.SNR}
    times = {"rt_s": apex, "start_s": start, "end_s": end, "fwhm_s": after - before}
    return (
        {name: spots[:, at] for name, at in measured.items()}
        | times
        | {"polarity": np.full(len(spots), polarity, np.int8)}
    )


def trace_columns(run: Run, scans: Array, spots: Array, tolerance: Tolerance) -> dict[str, pa.Array]:
    """Each spot's chromatogram from edge to edge."""
    first, last, mz = (
        spots[:, spot.LEFT].astype(np.int64),
        spots[:, spot.RIGHT].astype(np.int64),
        spots[:, spot.MZ],
    )
    traces, offsets = chromatograms(run, scans, mz, half_widths(tolerance, mz), first, last)
    times = run.rt_s[scans][expand_ranges(first, last + 1)[1]]
    return {"trace": list_column(traces, offsets), "trace_rt_s": list_column(times.round(3), offsets)}

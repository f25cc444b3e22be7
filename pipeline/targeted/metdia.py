"""MetDIA (Li et al. 2016): look for each library compound's own fragments under its precursor's peak."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.methods.method import Method
from mzlore.kb.search.msdial_lc import precursors
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import PRECURSOR_CLEARANCE_DA, strongest
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.deconvolution.ms2dec import fragment_series
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.extraction import Points, intensity_at
from mzlore.pipeline.peaks.slices import channels_of
from mzlore.pipeline.readers import Run, read_run
from mzlore.pipeline.readers.acquisition import Acquisition, acquisition_of
from mzlore.pipeline.readers.streams import Stream, streams_of
from mzlore.pipeline.readers.suitability import require_suitable

MIN_POINTS = 4
PROFILE_WIDTHS = 1.5  # profiles are compared this many peak widths to each side of the apex
_COLUMNS = ("row", "mz", "rt_s", "height", "ppc", "ssm", "fragments")


@dataclass(frozen=True, slots=True)
class Targets:
    """A library's records with only their strongest fragments, and the compound of each."""

    spectra: Spectra
    compound: Array

    @classmethod
    def of(cls, records: pa.Table, method: Method) -> "Targets":
        """The surviving precursor is no fragment: it would agree with any compound of that mass."""
        spectra = replace(spectra_of(records), precursor_mz=precursors(records))
        usable = (spectra.intensity > 0) & (
            spectra.mz < spectra.precursor_mz[spectra.owners] - PRECURSOR_CLEARANCE_DA
        )
        return cls(strongest(spectra.select_peaks(usable), method.target.fragments), compound_keys(records))

    @property
    def compounds(self) -> int:
        return len(np.unique(self.compound[self.spectra.sizes > 0]))


@kernel
def pearson(a: Array, b: Array) -> float:
    da, db = a - a.mean(), b - b.mean()
    norm = np.sqrt((da * da).sum() * (db * db).sum())
    return float((da * db).sum() / norm) if norm > 0 else 0.0


@kernel
def score_group(
    precursor: Array, fragments: Array, apex: int, library: Array, least: int
) -> tuple[float, float]:
    """PPC (eq. 1): the mean of the better half of the correlations. SSM (eq. 2): the squared cosine at the apex.

    At least `least` correlations are averaged, and one that is lacking counts as 0.
    """
    correlations = np.zeros(max(len(library), least))
    product = squares = 0.0
    for k in range(len(library)):
        correlations[k] = pearson(precursor, fragments[k])
        product, squares = product + fragments[k, apex] * library[k], squares + fragments[k, apex] ** 2
    better = max((len(library) + 1) // 2, least)
    ssm = product**2 / (squares * (library * library).sum()) if squares > 0 else 0.0
    return float(np.sort(correlations)[-better:].mean()), ssm


@kernel
def _score_groups(
    ms1: tuple[Points, Array, Array],
    ms2: tuple[Points, Array, Array],
    peaks: Array,
    records: Array,
    library: Points,
    half_width: Array,
    least: int,
) -> Array:
    """Rows of (PPC, SSM, fragments seen), for `peaks` given as (m/z, half width, start, apex, end in seconds)."""
    (points, scans, times_s), (window_points, window_scans, window_s), (mz, intensity, offsets) = (
        ms1,
        ms2,
        library,
    )
    out = np.zeros((len(records), 3))
    for pair in range(len(records)):
        precursor_mz, width, start_s, apex_s, end_s = peaks[pair]
        first, stop = np.searchsorted(window_s, start_s), np.searchsorted(window_s, end_s, side="right")
        if stop - first < MIN_POINTS:
            continue
        first_peak, precursor, apex = offsets[records[pair]], np.empty(stop - first), 0
        fragments = np.empty((offsets[records[pair] + 1] - first_peak, stop - first))
        for n in range(stop - first):
            time_s = window_s[first + n]
            after = min(max(np.searchsorted(times_s, time_s), 1), len(times_s) - 1)
            share = min(max((time_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1]), 0.0), 1.0)
            precursor[n] = (1 - share) * intensity_at(points, scans[after - 1], precursor_mz, width)
            precursor[n] += share * intensity_at(points, scans[after], precursor_mz, width)
            if abs(time_s - apex_s) < abs(window_s[first + apex] - apex_s):
                apex = n
            for k in range(len(fragments)):
                fragments[k, n] = intensity_at(
                    window_points, window_scans[first + n], mz[first_peak + k], half_width[first_peak + k]
                )
        out[pair, 0], out[pair, 1] = score_group(
            precursor, fragments, apex, intensity[first_peak : first_peak + len(fragments)], least
        )
        out[pair, 2] = (fragments[:, apex] > 0).sum()
    return out


def _stream_groups(
    run: Run, stream: Stream, acquisition: Acquisition, library: Spectra, method: Method
) -> Iterator[Array]:
    """Rows of `_COLUMNS` for each record under each of a stream's peaks, at each energy."""
    scans, times_s, rules = stream.scans, run.rt_s[stream.scans], method.target
    channels = channels_of(run, scans, method.peaks.slice)
    spots = spot.spot_peaks(channels, times_s, method.peaks, method.ms1_tolerance, maxima=False).peaks
    mz, apex, reach = spots[:, spot.MZ], spots[:, spot.APEX], PROFILE_WIDTHS * spots[:, spot.WIDTH]
    if rules.profile == "whole-peak":
        reach = np.full(len(spots), np.inf)
    span = np.maximum(spots[:, spot.LEFT], apex - reach), apex, np.minimum(spots[:, spot.RIGHT], apex + reach)
    width = half_widths(rules.precursor_tolerance, mz)
    peaks = np.stack([mz, width, *(np.interp(at, np.arange(len(scans)), times_s) for at in span)], 1)
    peak, record = pairs_within(mz, library.precursor_mz, width)
    wanted = (library.sizes[record] > 0) & (library.polarity[record] * stream.polarity >= 0)
    peak, record = peak[wanted], record[wanted]
    for layer in acquisition.by_energy(run):
        series, layer = fragment_series(run, layer)
        window_of = layer.window_of(mz)[peak]
        for number, window in enumerate(layer.windows):
            rows, records = peak[window_of == number], record[window_of == number]
            scores = _score_groups(
                (run.points, scans, times_s),
                (series.points, window.scans, series.rt_s[window.scans]),
                peaks[rows],
                records,
                (library.mz, library.intensity, library.offsets),
                half_widths(rules.fragment_tolerance, library.mz),
                rules.min_correlations,
            )
            if rules.ssm == "cosine":
                scores[:, 1] = np.sqrt(scores[:, 1])
            yield np.column_stack([records, mz[rows], peaks[rows, 3], spots[rows, spot.HEIGHT], scores])


def _extract(path: Path, targets: Targets, method: Method, reader: str) -> dict[str, Array]:
    run = read_run(path, reader)
    require_suitable(run, method)
    scored, modes = [np.empty((0, len(_COLUMNS)))], set()
    by_polarity = streams_of(run, method.accurate_mass).of_polarity()
    for polarity in np.unique(run.polarity).tolist():
        streams = by_polarity.get(polarity, [])
        acquisition = acquisition_of(run, polarity, method.acquisition, streams)
        modes.add(acquisition.mode)
        for stream in streams if acquisition.windows else ():
            scored += _stream_groups(run, stream, acquisition.seen_by(run, stream), targets.spectra, method)
    if modes.isdisjoint(("swath", "all-ion")):
        kind = "DDA data" if "dda" in modes else "MS1 scans only"
        raise InputError(
            f"{run.name}: holds {kind}, and target needs SWATH or all-ion data; use process with --library"
        )
    groups = np.concatenate(scored)
    groups = groups[groups[:, -1] > 0]
    best = best_of_each(targets.compound[groups[:, 0].astype(np.int64)], groups[:, 4] + groups[:, 5])
    return dict(zip(_COLUMNS, groups[best].T, strict=True))


def extract(path: Path, targets: Targets, method: Method, reader: str = "auto") -> dict[str, Array] | str:
    """Each compound's best peak group in one run, as columns; or why the run cannot be used."""
    try:
        return _extract(path, targets, method, reader)
    except InputError as error:
        return str(error)


def threshold_for(null_mci: Array, tests: int, rate: float) -> float:
    """The least MCI, to three decimals, that at most `rate` of the null tests reach."""
    allowed = int(rate * tests + 1e-9)
    ranked = np.sort(null_mci)[::-1]
    return float(np.floor(ranked[allowed] * 1000 + 1) / 1000) if allowed < len(ranked) else 0.0

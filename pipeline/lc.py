"""One LC run to its peaks, with isotope ratios and MS/MS spectra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import POLARITY_NAMES, conform, peak_columns, with_columns
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.spectrum import Array, offsets_of
from mzlore.kb.studies.energies import EnergySpectra, energy_groups
from mzlore.pipeline.deconvolution.ms2dec import ms2dec
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.isolation import link_scans
from mzlore.pipeline.peaks.isotopes import isotope_columns
from mzlore.pipeline.peaks.joining import originals
from mzlore.pipeline.peaks.slices import channels_of
from mzlore.pipeline.peaks.table import (
    MAXIMA_SCHEMA,
    PEAK_SCHEMA,
    PeakDetail,
    RunPeaks,
    spot_columns,
    trace_columns,
)
from mzlore.pipeline.readers import Run
from mzlore.pipeline.readers.acquisition import Acquisition, acquisition_of, multiplexed
from mzlore.pipeline.readers.streams import Stream, Streams, streams_of

EMPTY, DECONVOLUTED, ISOLATED = range(3)  # a peak keeps the spectra of its highest grade


@dataclass(frozen=True, slots=True, eq=False)
class _Fragments:
    """Spectra of peaks, each as it was before deconvolution, and with the `purity` that this gave it."""

    clean: EnergySpectra
    raw: Spectra
    purity: Array
    grade: Array

    @classmethod
    def joined(cls, parts: Sequence["_Fragments"]) -> "_Fragments":
        return cls(
            EnergySpectra.joined([part.clean for part in parts]),
            Spectra.joined([Spectra.pack([]), *(part.raw for part in parts)]),
            np.concatenate([np.empty(0), *(part.purity for part in parts)]),
            np.concatenate([np.empty(0, np.int64), *(part.grade for part in parts)]),
        )


@dataclass(frozen=True, slots=True, eq=False)
class _Spotted:
    peaks: pa.Table
    maxima: pa.Table
    fragments: _Fragments
    noise: float


def _isolated(run: Run, ms1: Array, ms2: Array, peaks: pa.Table, method: Method) -> _Fragments:
    links = link_scans(run, ms1, ms2, peaks, method.ms1_tolerance)
    spectra, count = run.spectra(links.scan), len(links.scan)
    clean = EnergySpectra(links.peak, run.energy[links.scan], links.purity, spectra)
    return _Fragments(clean, spectra, np.full(count, np.nan), np.full(count, ISOLATED))


def _deconvoluted(
    run: Run, ms1: Array, spots: spot.Spots, acquisition: Acquisition, method: Method
) -> _Fragments:
    spectra, raw, purity = ms2dec(run, ms1, spots, acquisition, method)
    by_window = np.array([*(np.median(run.energy[window.scans]) for window in acquisition.windows), np.nan])
    energy = by_window[acquisition.window_of(spots.peaks[:, spot.MZ])]
    clean = EnergySpectra(np.arange(len(spectra)), energy, np.full(len(spectra), np.nan), spectra)
    return _Fragments(clean, raw, purity, np.where(spectra.sizes > 0, DECONVOLUTED, EMPTY))


def _spot_stream(run: Run, stream: Stream, acquisition: Acquisition, method: Method) -> _Spotted:
    scans, rt_s, tolerance = stream.scans, run.rt_s[stream.scans], method.ms1_tolerance
    spots = spot.spot_peaks(channels_of(run, scans, method.peaks.slice), rt_s, method.peaks, tolerance)
    columns = (
        spot_columns(spots.peaks, rt_s, stream.polarity)
        | isotope_columns(run, scans, spots.peaks, tolerance)
        | trace_columns(run, scans, spots.peaks, tolerance)
    )
    peaks = conform(columns, PEAK_SCHEMA, len(spots.peaks))
    maxima = conform(spot_columns(spots.maxima, rt_s, stream.polarity), MAXIMA_SCHEMA, len(spots.maxima))
    fragments = [_deconvoluted(run, scans, spots, layer, method) for layer in acquisition.by_energy(run)]
    if len(acquisition.dependent):
        fragments.append(_isolated(run, scans, acquisition.dependent, peaks, method))
    return _Spotted(peaks, maxima, _Fragments.joined(fragments), float(np.median(spots.noise)))


def _with_spectra(peaks: pa.Table, fragments: _Fragments, inherited: Array) -> pa.Table:
    """Each peak keeps a spectrum for each energy, and that of its middle energy is the main one."""
    clean, count = fragments.clean, len(peaks)
    best_grade = np.zeros(count, np.int64)
    np.maximum.at(best_grade, clean.owner, fragments.grade)
    rows = np.flatnonzero(fragments.grade == best_grade[clean.owner])
    rows = rows[best_of_each(energy_groups(clean.owner[rows], clean.energy[rows]), 1.0 - inherited[rows])]
    energies = np.bincount(clean.owner[rows], minlength=count)
    main = np.append(rows, -1)[np.where(energies > 0, offsets_of(energies)[:-1] + energies // 2, -1)]
    others = clean.take(rows[~np.isin(rows, main) & (fragments.grade[rows] > EMPTY)])
    energy = np.where(fragments.grade > EMPTY, clean.energy, np.nan)
    return with_columns(
        peaks,
        **peak_columns(clean.spectra.take_or_empty(main)),
        **peak_columns(fragments.raw.take_or_empty(main), "raw"),
        purity=np.append(fragments.purity, np.nan)[main],
        collision_energy=np.append(energy, np.nan)[main],
        precursor_purity=np.append(clean.precursor_purity, np.nan)[main],
        other_spectra=others.as_column(count),
    )


def _joined(spotted: Sequence[_Spotted], streams: Sequence[Stream], method: Method) -> pa.Table:
    """The peaks of one polarity. A peak that stands for its copies in other streams gets their spectra too."""
    peaks, sizes = pa.concat_tables([part.peaks for part in spotted]), [len(part.peaks) for part in spotted]
    original = originals(peaks, np.repeat(np.arange(len(sizes)), sizes), streams, method.ms1_tolerance)
    kept = np.unique(original)
    fragments = _Fragments.joined([part.fragments for part in spotted])
    owner = np.concatenate(
        [
            part.fragments.clean.owner + first
            for part, first in zip(spotted, offsets_of(sizes)[:-1], strict=True)
        ]
    )
    fragments = replace(
        fragments, clean=replace(fragments.clean, owner=np.searchsorted(kept, original[owner]))
    )
    return _with_spectra(peaks.take(kept), fragments, original[owner] != owner)


def _unused_ms2(run: Run, acquisitions: dict[int, Acquisition]) -> list[str]:
    unused = dict(zip(*np.unique(run.polarity[run.scans(2)], return_counts=True), strict=True))
    return [
        f"{count} MS2 scans: "
        + ("acquisition.mode is ms1" if sign in acquisitions else "their polarity has no MS1 stream")
        for sign, count in unused.items()
        if sign not in acquisitions or acquisitions[sign].mode == "ms1"
    ]


def _detail(run: Run, streams: Streams, acquisitions: dict[int, Acquisition], noise: float) -> PeakDetail:
    series, notes = [str(stream) for stream in streams.used], []
    for sign, acquisition in acquisitions.items():
        series += [f"{POLARITY_NAMES.get(sign, '')} {text}".strip() for text in acquisition.descriptions(run)]
        notes += [acquisition.note] if acquisition.note else []
    if count := sum(multiplexed(run, acquisition.dependent) for acquisition in acquisitions.values()):
        notes.append(
            f"it is multiplexed: in {count} of its MS2 scans, several precursors share one mixed spectrum"
        )
    return {
        "acquisition": "+".join(dict.fromkeys(mode for each in acquisitions.values() for mode in each.modes)),
        "noise": noise,
        "polarity": list(acquisitions),
        "notes": [*notes, *streams.warnings(run)],
        "streams": series,
        "left_out": streams.left_out + _unused_ms2(run, acquisitions),
    }


def lc_peaks(run: Run, method: Method) -> RunPeaks:
    """Peaks are spotted in each stream, and those of one polarity are then joined."""
    streams = streams_of(run, method.accurate_mass)
    if not streams.used:
        return RunPeaks.too_few_scans(len(run.scans(1)), streams.left_out + _unused_ms2(run, {}))
    peaks, maxima, noise, acquisitions = [], [], [], {}
    for polarity, alike in streams.of_polarity().items():
        acquisition = acquisitions[polarity] = acquisition_of(run, polarity, method.acquisition, alike)
        spotted = [_spot_stream(run, stream, acquisition.seen_by(run, stream), method) for stream in alike]
        peaks.append(_joined(spotted, alike, method))
        maxima += [part.maxima for part in spotted]
        noise += [part.noise for part in spotted]
    detail = _detail(run, streams, acquisitions, max(noise))
    return RunPeaks(pa.concat_tables(peaks), pa.concat_tables(maxima), detail)

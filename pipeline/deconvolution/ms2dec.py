"""MS2Dec (Tsugawa et al. 2015): each precursor's own fragments out of SWATH or all-ion scans."""

from dataclasses import replace

import numpy as np

from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import strongest
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array, expand_ranges, offsets_of
from mzlore.pipeline.deconvolution.model_peaks import Models, blur_of, model_peaks, models_from
from mzlore.pipeline.deconvolution.unmixing import unmix
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.slices import channels_of
from mzlore.pipeline.readers import Run
from mzlore.pipeline.readers.acquisition import Acquisition

MIN_SCANS = 5
REACH_WIDTHS = 0.15  # a model is a precursor's when it tops within this share of the peak width, or a scan
RAW_PEAKS = 100
ABOVE_PRECURSOR_DA = 3.5


def fragment_series(run: Run, acquisition: Acquisition) -> tuple[Run, Acquisition]:
    """The scans to deconvolute. All-ion data with several scans to a cycle are summed cycle by cycle."""
    if acquisition.mode == "swath" or len(acquisition.windows) == 1:
        return run, acquisition
    cycles = min(len(window.scans) for window in acquisition.windows)
    scans = np.stack([window.scans[:cycles] for window in acquisition.windows], 1)
    spectra = run.spectra(scans.ravel())
    order = np.lexsort((spectra.mz, spectra.owners // scans.shape[1]))
    summed = replace(
        run,
        mz=spectra.mz[order],
        intensity=spectra.intensity[order].astype(np.float32),
        offsets=spectra.offsets[:: scans.shape[1]].copy(),
        rt_s=run.rt_s[scans].mean(axis=1),
    )
    return summed, replace(acquisition, windows=(replace(acquisition.windows[0], scans=np.arange(cycles)),))


def _nearest(sorted_values: Array, values: Array) -> Array:
    return np.asarray(np.searchsorted((sorted_values[1:] + sorted_values[:-1]) / 2, values))


def _resampled(models: Models, from_s: Array, to_s: Array) -> Models:
    """Models of MS1 scans, at the times of a window's scans."""
    last = models.first + np.diff(models.offsets) - 1
    first = np.minimum(np.searchsorted(to_s, from_s[models.first]), len(to_s) - 1)
    stop = np.maximum(np.searchsorted(to_s, from_s[last], "right"), first + 1)
    owner, scan = expand_ranges(first, stop)
    place = np.clip(np.interp(to_s[scan], from_s, np.arange(len(from_s))), models.first[owner], last[owner])
    profile = np.interp(
        place - models.first[owner] + models.offsets[owner], np.arange(len(models.profile)), models.profile
    )
    apex = np.interp(np.interp(models.apex, np.arange(len(from_s)), from_s), to_s, np.arange(len(to_s)))
    return Models(first, offsets_of(stop - first), profile, np.clip(apex, first, stop - 1), models.spot)


def _without_model(apex: Array, reach: Array, blur: Array, taken: Array) -> Array:
    """Precursors that need an ad hoc model. Those that top together share the purest one's."""
    lacking = (
        np.flatnonzero(np.abs(taken[_nearest(taken, apex)] - apex) > reach)
        if len(taken)
        else np.arange(len(apex))
    )
    lacking = lacking[np.argsort(apex[lacking], kind="stable")]
    lows, highs = (
        np.searchsorted(apex[lacking], apex[lacking] + side * reach[lacking]).tolist() for side in (-1, 1)
    )
    chosen = np.zeros(len(lacking), bool)
    for at in np.argsort(blur[lacking], kind="stable").tolist():
        chosen[at] = not chosen[lows[at] : highs[at]].any()
    return lacking[chosen]


def ms2dec(
    run: Run, ms1: Array, precursors: spot.Spots, acquisition: Acquisition, method: Method
) -> tuple[Spectra, Spectra, Array]:
    """For each precursor peak: its deconvoluted spectrum, the raw one at its apex, and its purity.

    Where no fragment gives a model at a precursor's apex, the precursor's own profile is the ad hoc model.
    """
    (series, acquisition), peaks, weights = (
        fragment_series(run, acquisition),
        precursors.peaks,
        precursors.weights,
    )
    mz, ms1_s, tolerance = peaks[:, spot.MZ], run.rt_s[ms1], method.ms2_tolerance
    window_of, apex_s = acquisition.window_of(mz), np.interp(peaks[:, spot.APEX], np.arange(len(ms1)), ms1_s)
    parameters = method.peaks.model_copy(
        update={"smoothing_level": len(weights) // 2, "exclude_mz": (), "min_height": 0}
    )
    clean, raw, count = [Spectra.pack([])], [Spectra.pack([])], 0
    clean_row, raw_row, purity = np.full(len(mz), -1), np.full(len(mz), -1), np.full(len(mz), np.nan)
    for number, window in enumerate(acquisition.windows):
        scans, times_s = window.scans, series.rt_s[window.scans]
        rows = np.flatnonzero((window_of == number) & (apex_s >= times_s[0]) & (apex_s <= times_s[-1]))
        if len(scans) < MIN_SCANS or not len(rows):
            continue
        width = replace(tolerance, da=2 * tolerance.da, ppm=2 * tolerance.ppm)
        spots = spot.spot_peaks(
            channels_of(series, scans, width),
            times_s,
            parameters.model_copy(update={"slice": width}),
            tolerance,
            maxima=False,
        ).peaks
        found = model_peaks(
            series.points,
            scans,
            spots,
            half_widths(tolerance, spots[:, spot.MZ]),
            weights,
            method.deconvolution.sigma,
            1.0,
        )
        apex = np.interp(apex_s[rows], times_s, np.arange(len(scans)))
        reach = np.maximum(
            1.0, peaks[rows, spot.WIDTH] * (REACH_WIDTHS + 1 / peaks[rows, spot.SNR]) * len(scans) / len(ms1)
        )
        own = rows[_without_model(apex, reach, blur_of(peaks[rows]), found.apex)]
        models = found
        if len(own):
            extra, _ = models_from(
                run.points,
                ms1,
                peaks,
                half_widths(method.ms1_tolerance, mz),
                own,
                np.arange(len(own)),
                weights,
            )
            models = found.joined(_resampled(extra, ms1_s, times_s))
        targets, which = np.unique(_nearest(models.apex, apex), return_inverse=True)
        unmixed = unmix(series.points, scans, models, targets, weights, tolerance)
        tops, which_top = np.unique(np.rint(apex).astype(np.int64), return_inverse=True)
        clean_row[rows], raw_row[rows], purity[rows] = (
            count + which,
            sum(map(len, raw)) + which_top,
            unmixed.purity[which],
        )
        clean.append(unmixed.spectra)
        raw.append(strongest(series.spectra(scans[tops]), RAW_PEAKS))
        count += len(targets)
    spectra = Spectra.joined(clean).take_or_empty(clean_row)
    # In all-ion data, what co-elutes and is heavier than a singly charged precursor is not its fragment.
    limit = mz + ABOVE_PRECURSOR_DA if acquisition.mode == "all-ion" else np.full(len(mz), np.inf)
    return (
        spectra.select_peaks(spectra.mz <= limit[spectra.owners]),
        Spectra.joined(raw).take_or_empty(raw_row),
        purity,
    )

"""MS2Dec (Tsugawa et al. 2015): each precursor's own fragments out of SWATH or all-ion scans."""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True, slots=True, eq=False)
class _Scans:
    """Scans of one run in order of time: its MS1 scans, or those of one isolation window."""

    run: Run
    rows: Array

    @property
    def times_s(self) -> Array:
        return np.asarray(self.run.rt_s[self.rows])


@dataclass(slots=True)
class _Gathered:
    """Spectra gathered window by window. `row` is each precursor's place among them, or -1."""

    row: Array
    parts: list[Spectra]

    @classmethod
    def empty(cls, precursors: int) -> "_Gathered":
        return cls(np.full(precursors, -1), [Spectra.pack([])])

    def add(self, precursors: Array, spectra: Spectra, which: Array) -> None:
        self.row[precursors] = sum(map(len, self.parts)) + which
        self.parts.append(spectra)

    def by_precursor(self) -> Spectra:
        return Spectra.joined(self.parts).take_or_empty(self.row)


def _fragment_models(window: _Scans, weights: Array, method: Method) -> Models:
    """The model peaks of a window's fragments, smoothed as the precursors were."""
    tolerance = method.ms2_tolerance
    width = replace(tolerance, da=2 * tolerance.da, ppm=2 * tolerance.ppm)
    parameters = method.peaks.model_copy(
        update={"smoothing_level": len(weights) // 2, "exclude_mz": (), "min_height": 0, "slice": width}
    )
    channels = channels_of(window.run, window.rows, width)
    spots = spot.spot_peaks(channels, window.times_s, parameters, tolerance, maxima=False).peaks
    half_width = half_widths(tolerance, spots[:, spot.MZ])
    return model_peaks(
        window.run.points, window.rows, spots, half_width, weights, method.deconvolution.sigma, 1.0
    )


def _reach(peaks: Array, window: _Scans, survey: _Scans) -> Array:
    """How far from each precursor's apex its model may top, in scans of the window."""
    in_ms1_scans = peaks[:, spot.WIDTH] * (REACH_WIDTHS + 1 / peaks[:, spot.SNR])
    return np.asarray(np.maximum(1.0, in_ms1_scans * len(window.rows) / len(survey.rows)))


def _ad_hoc_models(
    precursors: spot.Spots, chosen: Array, survey: _Scans, window: _Scans, method: Method
) -> Models:
    """The MS1 profiles of the chosen precursors, at the times of a window's scans."""
    peaks = precursors.peaks
    half_width = half_widths(method.ms1_tolerance, peaks[:, spot.MZ])
    models, _ = models_from(
        survey.run.points, survey.rows, peaks, half_width, chosen, np.arange(len(chosen)), precursors.weights
    )
    return _resampled(models, survey.times_s, window.times_s)


def _not_above_precursor(spectra: Spectra, precursor_mz: Array) -> Spectra:
    """In all-ion data, what co-elutes and is heavier than a singly charged precursor is not its fragment."""
    return spectra.select_peaks(spectra.mz <= (precursor_mz + ABOVE_PRECURSOR_DA)[spectra.owners])


def ms2dec(
    run: Run, ms1: Array, precursors: spot.Spots, acquisition: Acquisition, method: Method
) -> tuple[Spectra, Spectra, Array]:
    """For each precursor peak: its deconvoluted spectrum, the raw one at its apex, and its purity.

    Where no fragment gives a model at a precursor's apex, the precursor's own profile is the ad hoc model.
    """
    series, acquisition = fragment_series(run, acquisition)
    survey = _Scans(run, ms1)
    peaks = precursors.peaks
    window_of = acquisition.window_of(peaks[:, spot.MZ])
    apex_s = np.interp(peaks[:, spot.APEX], np.arange(len(ms1)), survey.times_s)
    clean = _Gathered.empty(len(peaks))
    raw = _Gathered.empty(len(peaks))
    purity = np.full(len(peaks), np.nan)

    for number, isolation in enumerate(acquisition.windows):
        window = _Scans(series, isolation.scans)
        times_s = window.times_s
        rows = np.flatnonzero((window_of == number) & (apex_s >= times_s[0]) & (apex_s <= times_s[-1]))
        if len(times_s) < MIN_SCANS or not len(rows):
            continue
        apex = np.interp(apex_s[rows], times_s, np.arange(len(times_s)))

        models = _fragment_models(window, precursors.weights, method)
        reach = _reach(peaks[rows], window, survey)
        lacking = rows[_without_model(apex, reach, blur_of(peaks[rows]), models.apex)]
        if len(lacking):
            models = models.joined(_ad_hoc_models(precursors, lacking, survey, window, method))

        targets, which = np.unique(_nearest(models.apex, apex), return_inverse=True)
        unmixed = unmix(series.points, window.rows, models, targets, precursors.weights, method.ms2_tolerance)
        clean.add(rows, unmixed.spectra, which)
        purity[rows] = unmixed.purity[which]

        tops, which_top = np.unique(np.rint(apex).astype(np.int64), return_inverse=True)
        raw.add(rows, strongest(series.spectra(window.rows[tops]), RAW_PEAKS), which_top)

    spectra = clean.by_precursor()
    if acquisition.mode == "all-ion":
        spectra = _not_above_precursor(spectra, peaks[:, spot.MZ])
    return spectra, raw.by_precursor(), purity

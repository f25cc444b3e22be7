"""MS1Dec (Lai et al. 2018): one GC-MS run to its compounds, each with a clean spectrum."""

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import conform, list_column, peak_columns
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import above_fraction, to_nominal
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array, expand_ranges
from mzlore.pipeline.deconvolution.broad_peaks import ModelIons, join_broad_peaks
from mzlore.pipeline.deconvolution.gc_spots import gc_spots, ion_windows
from mzlore.pipeline.deconvolution.model_peaks import Models, model_peaks
from mzlore.pipeline.deconvolution.unmixing import Unmixed, unmix
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.table import MAXIMA_SCHEMA, PEAK_SCHEMA, PeakDetail, RunPeaks, spot_columns
from mzlore.pipeline.peaks.whole_mass_noise import without_floor
from mzlore.pipeline.readers.run import MAX_MZ, Run

MIN_SCANS = 5
MIN_SCANS_APART = 1.5  # a scanning quadrupole skews one compound's apexes by up to a scan
QUANT_FRACTION, UNIQUE_SHARE = 0.03, 0.8
TMS_IONS = (45, 73, 74, 75, 147, 148, 149)
IMPURITY_WIDTHS = 2.0  # further off, a neighbour is a tail or a front under the peak
KEPT_FRACTION = 0.0005
SAME_COMPOUND_WIDTHS = 0.7
SAME_COMPOUND_COSINE, SAME_BASE_COSINE = 0.9, 0.8


def _split_peaks(spectra: Spectra, models: Models, width: Array, tolerance: Tolerance) -> Array:
    """Models that are the lesser part of a neighbour: an overloaded peak's ions top at different times."""
    owner = np.repeat(np.arange(len(spectra)), np.diff(models.offsets))
    whole_width = np.bincount(owner, models.profile > 0.5, len(spectra)) - 1
    reach = SAME_COMPOUND_WIDTHS * np.maximum(np.maximum(width, whole_width), 4)
    left, right = pairs_within(models.apex, models.apex, reach)
    left, right = left[left != right], right[left != right]
    rooted = Spectra.of_peaks(spectra.mz, np.sqrt(spectra.intensity), spectra.offsets)
    cosine = score_pairs(Score.COSINE, rooted, rooted, left, right, tolerance)
    base = np.zeros(len(spectra))
    base[spectra.sizes > 0] = np.rint(spectra.mz[best_of_each(spectra.owners, spectra.intensity)])
    one_base = (base[left] == base[right]) & ~np.isin(base[left], TMS_IONS)
    same = (cosine >= SAME_COMPOUND_COSINE) | (one_base & (cosine >= SAME_BASE_COSINE))
    rank = np.argsort(np.argsort(spectra.base_intensity, kind="stable"))
    return np.asarray(np.unique(np.where(rank[left] < rank[right], left, right)[same]))


def quant_peaks(spectra: Spectra, raw: Spectra, tolerance: Tolerance) -> Array:
    """Each compound's highest ion that is nearly all its own, and is not common to all TMS derivatives."""
    owners = spectra.owners
    left, right = pairs_within(
        spectra.mz + owners * MAX_MZ, raw.mz + raw.owners * MAX_MZ, half_widths(tolerance, spectra.mz)
    )
    share = spectra.intensity / np.maximum(
        np.bincount(left, raw.intensity[right], len(owners)), spectra.intensity
    )
    strong = spectra.intensity >= QUANT_FRACTION * spectra.base_intensity[owners]
    unique = strong & (share >= UNIQUE_SHARE * share[best_of_each(owners, share * strong)][owners])
    specific = unique & ~np.isin(np.rint(spectra.mz), TMS_IONS)
    return best_of_each(
        owners, 1.0 * unique + specific + spectra.intensity / spectra.base_intensity[owners] / 2
    )


def _models(run: Run, scans: Array, spots: spot.Spots, narrow_width: float, method: Method) -> Models:
    """A model peak for each group of ions that top together."""
    centred = spots.peaks.copy()
    centred[:, spot.MZ], half_width = ion_windows(spots.peaks, method)
    models = model_peaks(
        run.points, scans, centred, half_width, spots.weights, method.deconvolution.sigma, MIN_SCANS_APART
    )
    highest = centred[models.spot]
    period = highest[:, spot.TOP].astype(np.int64) * spots.noise.shape[1] // len(scans)
    noise = np.median(spots.noise, axis=0)[period]
    ions = ModelIons(
        run.points, scans, spots.weights, highest[:, spot.MZ].copy(), half_width[models.spot], noise
    )
    return join_broad_peaks(models, ions, centred, narrow_width)


def _largest_under(models: Models, height: Array) -> Array:
    """For each model, the highest that spans its apex, which may be itself."""
    under = np.arange(len(height))
    starts, stops = np.searchsorted(models.apex, [models.first, models.first + np.diff(models.offsets)])
    for model in np.argsort(height, kind="stable").tolist():
        under[starts[model] : stops[model]] = model
    return under


def _unmix_whole_peaks(
    run: Run, scans: Array, spots: spot.Spots, models: Models, method: Method
) -> tuple[Models, Unmixed]:
    """Unmix, and do so again without the models that only split a neighbour's peak, until there is none."""
    tolerance = method.ms1_tolerance
    while True:
        every = np.arange(len(models.apex))
        under = _largest_under(models, spots.peaks[models.spot, spot.HEIGHT])
        window = tolerance if method.accurate_mass else None
        unmixed = unmix(run.points, scans, models, every, spots.weights, window, IMPURITY_WIDTHS, under)
        split = _split_peaks(unmixed.spectra, models, spots.peaks[models.spot, spot.WIDTH], tolerance)
        if not len(split):
            return models, unmixed
        models = models.take(np.delete(every, split))


def _cleaned(spectra: Spectra, method: Method) -> Spectra:
    """Without the faintest ions, and without those that the method excludes."""
    spectra = above_fraction(spectra, KEPT_FRACTION)
    excluded = np.array(method.peaks.exclude_mz)
    is_excluded = np.abs(spectra.mz[:, None] - excluded) <= half_widths(method.ms1_tolerance, excluded)
    return spectra.select_peaks(~is_excluded.any(axis=1))


def _raw_spectra(run: Run, scans: Array, models: Models, method: Method) -> Spectra:
    """The scan at each model's apex."""
    raw = run.spectra(scans[np.rint(models.apex).astype(np.int64)])
    return raw if method.accurate_mass else to_nominal(raw)


def _quant_spots(spots: spot.Spots, models: Models, mz: Array, height: Array) -> Array:
    """Each model's spot, moved to the compound's quant mass and apex."""
    moved = spots.peaks[models.spot]
    gain = np.maximum(height / moved[:, spot.HEIGHT], 1)
    moved[:, spot.SNR] *= gain**0.5  # noise grows with the root of a signal
    moved[:, spot.MZ] = mz
    moved[:, spot.APEX] = models.apex
    moved[:, spot.HEIGHT] = height
    return np.asarray(moved)


def _profile_columns(models: Models, height: Array, rt_s: Array) -> dict[str, pa.Array]:
    """Each model's profile at the quant ion's height, and the area under it."""
    model, scan = expand_ranges(models.first, models.first + np.diff(models.offsets))
    trace = models.profile * height[model]
    return {
        "area": np.bincount(model, trace * np.gradient(rt_s)[scan], len(height)),
        "trace": list_column(trace, models.offsets),
        "trace_rt_s": list_column(rt_s[scan].round(3), models.offsets),
    }


def _maxima(spots: spot.Spots, rt_s: Array, polarity: int) -> pa.Table:
    """Any ion's peak or weaker maximum may fill a gap, since the quant mass is chosen later."""
    ions = np.concatenate([spots.peaks, spots.maxima])
    return conform(spot_columns(ions, rt_s, polarity), MAXIMA_SCHEMA, len(ions))


def ms1dec(run: Run, method: Method) -> RunPeaks:
    """`mz` is each compound's quant mass, and `height` that ion's deconvoluted height."""
    scans = run.scans(1)
    if len(scans) < MIN_SCANS:
        return RunPeaks.too_few_scans(len(scans))
    rt_s = run.rt_s[scans]
    polarity = -1 if run.polarity[scans[0]] < 0 else 1
    run = without_floor(run, scans)
    spots, narrow_width = gc_spots(run, scans, method)

    models = _models(run, scans, spots, narrow_width, method)
    models, unmixed = _unmix_whole_peaks(run, scans, spots, models, method)
    spectra = _cleaned(unmixed.spectra, method)
    kept = np.flatnonzero(spectra.sizes >= method.deconvolution.min_ions)
    models = models.take(kept)
    spectra = spectra.take(kept)

    raw = _raw_spectra(run, scans, models, method)
    quant = quant_peaks(spectra, raw, method.ms1_tolerance)
    height = spectra.intensity[quant]
    columns = (
        spot_columns(_quant_spots(spots, models, spectra.mz[quant], height), rt_s, polarity)
        | _profile_columns(models, height, rt_s)
        | peak_columns(spectra)
        | peak_columns(raw, "raw")
        | {"purity": unmixed.purity[kept]}
    )
    detail = PeakDetail(acquisition="gc", noise=float(np.median(spots.noise)), polarity=[polarity], notes=[])
    return RunPeaks(conform(columns, PEAK_SCHEMA, len(kept)), _maxima(spots, rt_s, polarity), detail)

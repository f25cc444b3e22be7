"""Mass, retention and signal, from run to run and along the order of injection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from mzlore.kb.formats.columns import floats
from mzlore.kb.health.profiles import LEAST_FEATURES, Profiles, median_of, members_by
from mzlore.kb.health.records import Check, fault
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.files import DataFiles
from mzlore.kb.studies.table import State, StudyTable

MASS_LIMIT_PPM = 5.0
LEAST_RETENTION_LIMIT_S, UNKNOWN_WIDTH_S = 2.0, 6.0
SIGNAL_FOLD = 1.4
SIGNIFICANCE = 0.01
LEAST_TREND_RUNS = 4
CONFOUNDED_SHARE = 0.7  # of the variance of the order, which the groups explain


@dataclass(frozen=True, slots=True)
class Axis:
    """Something that should stay the same in every run."""

    topic: str
    noun: str
    unit: str
    limit: float
    advice: str


def mass_axis() -> Axis:
    return Axis("Mass drift", "Masses", "ppm", MASS_LIMIT_PPM, "Check the calibration and the lock mass.")


def retention_axis(table: StudyTable) -> Axis:
    width_s = float(np.nan_to_num(median_of(table.column("fwhm_s"), 0), nan=UNKNOWN_WIDTH_S))
    advice = (
        "Alignment allows for a smooth shift, but close isomers may be mixed up. Check the column and flow."
    )
    return Axis("Retention drift", "Retention times", "s", max(width_s, LEAST_RETENTION_LIMIT_S), advice)


def run_shifts(values: Array) -> Array:
    """Each run's median difference from the median of the runs, over features that several runs have."""
    shared = values[(~np.isnan(values)).sum(axis=1) >= max(2, values.shape[1] / 3)]
    differences = shared - median_of(shared, 1)[:, None]
    enough = (~np.isnan(differences)).sum(axis=0) >= LEAST_FEATURES / 2
    return np.where(enough, median_of(differences, 0), np.nan).astype(np.float64)


def retention_shifts_s(table: StudyTable) -> Array:
    return run_shifts(np.where(table.state == State.DETECTED, table.rt_s, np.nan))


def mass_shifts_ppm(table: StudyTable, peak_files: Sequence[str | None], files: DataFiles) -> Array:
    """The table keeps no mass for each run, so each peak is found again in its run, by its height and time."""
    errors, feature_mz = np.full(table.state.shape, np.nan, np.float32), table.column("mz")
    for at, file in enumerate(peak_files):
        if file is None:
            continue
        peaks = files.get(file, ["mz", "rt_s", "height"])
        rows = np.flatnonzero(table.state[:, at] == State.DETECTED)
        left, right = pairs_within(table.height[rows, at], floats(peaks, "height").astype(np.float32), 0)
        error = 1e6 * (floats(peaks, "mz")[right] / feature_mz[rows[left]] - 1)
        same = table.rt_s[rows[left], at] == floats(peaks, "rt_s")[right].astype(np.float32)
        same &= np.abs(error) < 100 * MASS_LIMIT_PPM  # in GC, the run may have had another quant ion
        errors[rows[left[same]], at] = error[same]
    return run_shifts(errors)


def trend(order: Array, values: Array) -> float | None:
    """The change from the first injection to the last, if a line shows one beyond chance; else 0."""
    known = np.isfinite(order) & np.isfinite(values)
    order, values = order[known], values[known]
    if len(np.unique(order)) < LEAST_TREND_RUNS:
        return None
    if not np.ptp(values) or stats.linregress(order, values).pvalue >= SIGNIFICANCE:
        return 0.0
    return float(stats.theilslopes(values, order).slope * np.ptp(order))


def check_shifts(axis: Axis, profiles: Profiles, shifts: Array, lacking: str) -> list[Check]:
    shifts = np.where(profiles.real, shifts, np.nan)
    if np.isfinite(shifts).sum() < 2:
        return [Check(axis.topic, "not checked", lacking)]
    change = trend(profiles.order, shifts) or 0
    if abs(change) > axis.limit:
        text = f"{axis.noun} move by {change:+.1f} {axis.unit} from the first injection to the last. {axis.advice}"
        return [Check(axis.topic, "look", text)]
    centred, span = shifts - np.nanmedian(shifts), float(np.nanmax(shifts) - np.nanmin(shifts))
    batches = members_by([sample.batch for sample in profiles.samples], np.isfinite(shifts))
    step = float(np.ptp([np.median(shifts[members]) for members in batches]))
    if step > axis.limit:
        text = f"{axis.noun} differ by {step:.1f} {axis.unit} between batches. {axis.advice}"
        return [Check(axis.topic, "look", text)]
    off = {
        profiles.samples[at].name: f"{centred[at]:+.1f} {axis.unit}"
        for at in np.flatnonzero(np.abs(centred) > axis.limit)
    }
    fine = Check(axis.topic, "fine", f"{axis.noun} agree within {span:.1f} {axis.unit} over the runs.")
    return fault(axis.topic, f"{axis.noun} are off", off, axis.advice) or [fine]


def _groups_follow_order(profiles: Profiles) -> bool:
    order, known = profiles.order, profiles.of_type("sample") & np.isfinite(profiles.order)
    groups = members_by([sample.group for sample in profiles.samples], known)
    if len(groups) < 2 or max(map(len, groups)) < 2:
        return False
    within = sum(len(members) * order[members].var() for members in groups)
    return bool(within < (1 - CONFOUNDED_SHARE) * known.sum() * order[known].var())


def check_signal(profiles: Profiles) -> list[Check]:
    """By the QCs where there are enough; else by the samples, each against its own class."""
    topic, in_qcs = (
        "Signal drift",
        trend(profiles.order, np.where(profiles.of_type("qc"), profiles.level, np.nan)),
    )
    change = in_qcs if in_qcs is not None else trend(profiles.order, profiles.against_class(profiles.level))
    if change is None or not profiles.usable:
        text = (
            f"It takes {LEAST_TREND_RUNS} comparable runs with an `order` of injection in the sample sheet."
        )
        return [Check(topic, "not checked", text)]
    runs = "samples" if in_qcs is None else "QCs"
    if abs(change) <= np.log(SIGNAL_FOLD):
        return [Check(topic, "fine", f"The signal of the {runs} shows no large trend along the injections.")]
    text = f"The signal of the {runs} {'rises' if change > 0 else 'falls'} by {abs(np.expm1(change)):.0%}"
    text += (
        f" from the first injection to the last. Try `--normalise {'standards' if in_qcs is None else 'qc'}`."
    )
    if _groups_follow_order(profiles):
        text += (
            " The groups were injected one after another, so this drift will look like a group difference."
        )
    return [Check(topic, "look", text)]

"""How the runs vary: among the QCs, between batches, and along principal components."""

from collections.abc import Hashable, Sequence

import numpy as np
import pyarrow as pa
from scipy import stats

from mzlore.kb.formats.columns import floats, integers
from mzlore.kb.health.profiles import Profiles, median_of, members_by
from mzlore.kb.health.records import Check
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.quantification import MIN_QCS
from mzlore.kb.studies.table import StudyTable

RSD_LIMIT, STEADY_SHARE = 0.3, 0.7
BATCH_SHARE = 0.25  # of the features, which differ between batches
BATCH_FOLD, BATCH_SIGNIFICANCE = 1.2, 0.01
COMPONENTS = 2


def qc_variation(table: StudyTable, background: Array) -> pa.Table:
    """The relative standard deviation of each feature that half of the QCs have, and that is no background."""
    heights = table.height[:, table.of_type("qc")].astype(np.float64)
    rows = ~background & ((heights > 0).sum(axis=1) >= max(MIN_QCS, heights.shape[1] / 2))
    mean, deviation = np.empty(0), np.empty(0)
    if rows.any():
        mean, deviation = np.nanmean(heights[rows], axis=1), np.nanstd(heights[rows], axis=1, ddof=1)
    return pa.table(
        {"feature": integers(table.features, "feature")[rows], "height": mean, "rsd": deviation / mean}
    )


def check_qcs(variation: pa.Table) -> list[Check]:
    topic, rsd = "QC variation", floats(variation, "rsd")
    if not len(rsd):
        return [Check(topic, "not checked", f"It takes {MIN_QCS} samples of type `qc` that share features.")]
    steady = float(np.mean(rsd <= RSD_LIMIT))
    text = f"{steady:.0%} of {len(rsd):,} features vary by {RSD_LIMIT:.0%} or less over the QCs"
    text += f", and the median is {np.median(rsd):.0%}."
    if steady >= STEADY_SHARE:
        return [Check(topic, "fine", text)]
    return [Check(topic, "look", f"Only {text} Small differences between groups cannot be trusted.")]


def _filled(profiles: Profiles, logs: Array) -> Array:
    """Features by real runs. A missing height counts as the feature's median."""
    logs = logs[:, profiles.real]
    return np.asarray(np.nan_to_num(logs - median_of(logs, 1)[:, None]))


def principal_components(profiles: Profiles) -> tuple[Array, tuple[float, ...]]:
    """Runs by components, and each one's share of the variance: of centred log heights, less each run's level."""
    scores = np.full((len(profiles.samples), COMPONENTS), np.nan)
    if not profiles.usable:
        return scores, ()
    logs = _filled(profiles, profiles.logs - profiles.level)
    _, sizes, runs = np.linalg.svd(logs - logs.mean(axis=1, keepdims=True), full_matrices=False)
    if sizes[0] < 1e-6:
        return scores, ()
    runs = runs[:COMPONENTS]
    signs = np.sign(runs[np.arange(COMPONENTS), np.abs(runs).argmax(axis=1)])
    scores[profiles.real] = runs.T * signs * sizes[:COMPONENTS]
    return scores, tuple((sizes[:COMPONENTS] ** 2 / np.sum(sizes**2)).tolist())


def _indicators(keys: Sequence[Hashable], among: Array) -> Array:
    columns = [np.isin(np.flatnonzero(among), members) for members in members_by(keys, among)]
    return np.array(columns, np.float64).T


def _residuals(design: Array, logs: Array) -> tuple[Array, int]:
    """Each feature's sum of squares that a design leaves, and its degrees of freedom."""
    weights, _, rank, _ = np.linalg.lstsq(design, logs.T)
    return ((logs.T - design @ weights) ** 2).sum(axis=0), len(design) - int(rank)


def _batch_share(profiles: Profiles) -> float | None:
    """The share of features for which batches explain more than the classes do alone, by an F test."""
    classes = _indicators([sample.class_key for sample in profiles.samples], profiles.real)
    batches = _indicators([sample.batch for sample in profiles.samples], profiles.real)
    logs = _filled(profiles, profiles.logs)
    without, freedom_without = _residuals(classes, logs)
    within, freedom = _residuals(np.hstack([classes, batches]), logs)
    if freedom == freedom_without or freedom < 2:
        return None
    gain, added = without - within, freedom_without - freedom
    p = stats.f.sf(gain / added / np.maximum(within / freedom, 1e-12), added, freedom)
    large = gain / logs.shape[1] > (np.log(BATCH_FOLD) / 2) ** 2
    return float(np.mean(large & (p < BATCH_SIGNIFICANCE)))


def _groups_are_batches(profiles: Profiles) -> bool:
    keys = [sample.batch for sample in profiles.samples]
    batches = [members for members in members_by(keys, profiles.of_type("sample")) if len(members) > 1]
    groups = [{profiles.samples[at].group for at in members} for members in batches]
    return all(len(own) == 1 for own in groups) and len(set().union(*groups)) > 1


def check_batches(profiles: Profiles) -> list[Check]:
    topic = "Batches"
    if len(members_by([sample.batch for sample in profiles.samples], profiles.real)) < 2:
        return [Check(topic, "not checked", "The sample sheet gives one `batch`, or none.")]
    checks = []
    if _groups_are_batches(profiles):
        text = "No batch holds two groups, so a difference between groups may be one between batches."
        checks.append(Check(topic, "look", text))
    share = _batch_share(profiles) if profiles.usable else None
    if share is None:
        return checks or [Check(topic, "not checked", "Too few runs of one kind are in different batches.")]
    text = f"{share:.0%} of the {len(profiles.logs):,} features tested differ between batches."
    if share > BATCH_SHARE:
        return [*checks, Check(topic, "look", f"{text} With QCs in each batch, try `--normalise qc`.")]
    return checks or [Check(topic, "fine", text)]

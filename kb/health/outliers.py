"""Runs that are unlike their peers: the other runs of their species, organ, group and type."""

from collections.abc import Iterator

import numpy as np

from mzlore.kb.health.profiles import LEAST_FEATURES, LEAST_PEERS, Profiles, median_of, members_by, spread_of
from mzlore.kb.health.records import Check, fault
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.table import StudyTable

TOPIC = "Runs that stand out"
SPREADS = 4.5  # beyond the scatter of the study's own runs
SAMPLE_FOLD, QC_FOLD = 3.0, 1.7
FEWER_PEAKS = 0.5
UNLIKE_FOLD, LEAST_UNLIKE = 2.5, 0.2  # times the peers' distance, and in natural logs
NEARER_FOLD = 1.6
BLANK_SHARE = 0.5


def _shapes(profiles: Profiles) -> Array:
    return np.asarray(profiles.logs - profiles.level)


def _distance(shapes: Array, centre: Array) -> Array:
    """Each run's mean absolute log ratio to a profile, once the difference in level is taken out."""
    differences = shapes - centre[:, None]
    sizes = np.abs(differences - median_of(differences, 0))
    counts = (~np.isnan(sizes)).sum(axis=0)
    return np.asarray(np.nansum(sizes, axis=0) / np.where(counts >= LEAST_FEATURES / 2, counts, np.nan))


def class_distances(profiles: Profiles) -> Array:
    """Classes by runs: the distance of each run from the median profile of each class."""
    shapes = _shapes(profiles)
    rows = [_distance(shapes, median_of(shapes[:, members], 1)) for members in profiles.classes]
    return np.array(rows).reshape(len(rows), len(profiles.samples))


def _weak_or_strong(profiles: Profiles) -> dict[str, str]:
    deviation, notes = profiles.against_class(profiles.level), {}
    for kind, fold in (("sample", SAMPLE_FOLD), ("qc", QC_FOLD)):
        alike = profiles.of_type(kind)
        for at in np.flatnonzero(alike & (np.abs(deviation) > np.log(fold))):
            others = deviation[alike & (np.arange(len(alike)) != at)]
            if abs(deviation[at]) > SPREADS * spread_of(others):
                way = "higher" if deviation[at] > 0 else "lower"
                notes[profiles.samples[at].name] = f"{np.exp(abs(deviation[at])):.1f} times {way}"
    return notes


def _few_peaks(profiles: Profiles) -> Iterator[tuple[str, str]]:
    for members in profiles.classes:
        usual = np.median(profiles.detected[members])
        for at in members[profiles.detected[members] < FEWER_PEAKS * usual]:
            yield profiles.samples[at].name, f"{profiles.detected[at]:,} against {usual:,.0f}"


def _class_name(profiles: Profiles, members: Array) -> str:
    samples = [profiles.samples[at] for at in members]
    facts = ({getattr(sample, name) for sample in samples} for name in ("species", "organ", "group"))
    words = [word for alike in facts if len(alike) == 1 for word in alike if word]
    return "the QCs" if samples[0].type == "qc" else ", ".join(words) or "the other samples"


def _unlike(profiles: Profiles, distances: Array) -> tuple[dict[str, str], dict[str, str]]:
    """The runs that resemble another class, and those that resemble none."""
    misplaced, strange = {}, {}
    usual = np.array(
        [median_of(row[members], 0) for row, members in zip(distances, profiles.classes, strict=True)]
    )
    for row, members, own_usual in zip(distances, profiles.classes, usual, strict=True):
        scatter = spread_of(row[members] - own_usual)
        for at in members[row[members] > max(NEARER_FOLD * own_usual, LEAST_UNLIKE)]:
            fitting = (NEARER_FOLD * distances[:, at] < row[at]) & (distances[:, at] < UNLIKE_FOLD * usual)
            name = profiles.samples[at].name
            if fitting.any():
                nearest = np.where(fitting, distances[:, at], np.inf).argmin()
                misplaced[name] = f"like {_class_name(profiles, profiles.classes[nearest])}"
            elif row[at] > max(UNLIKE_FOLD * own_usual, own_usual + SPREADS * scatter):
                strange[name] = f"heights typically {np.exp(row[at]):.1f}-fold off"
    return misplaced, strange


def _copies(table: StudyTable) -> dict[str, str]:
    filled = (table.height > 0).sum(axis=0) >= LEAST_FEATURES
    same = members_by([np.nan_to_num(column).tobytes() for column in table.height.T], filled)
    names = [sample.name for sample in table.samples]
    return {names[at]: f"as {names[members[0]]}" for members in same for at in members[1:]}


def _full_blanks(table: StudyTable) -> dict[str, str]:
    """By the median over features, so that a few huge solvent peaks do not count."""
    usual = median_of(np.nan_to_num(table.height[:, table.of_type("sample", "qc")]), 1)
    if (usual > 0).sum() < LEAST_FEATURES:
        return {}
    blanks = np.flatnonzero(table.of_type("blank"))
    shares = np.median(np.nan_to_num(table.height[usual > 0][:, blanks]) / usual[usual > 0, None], axis=0)
    return {
        table.samples[at].name: f"{share:.0%} of their height"
        for at, share in zip(blanks, shares, strict=True)
        if share > BLANK_SHARE
    }


def check_outliers(table: StudyTable, profiles: Profiles) -> list[Check]:
    advice = "It may be a sample, or hold carry-over. It makes their features count as background."
    faults = fault(TOPIC, "A blank has most of the samples' features", _full_blanks(table), advice)
    faults += fault(TOPIC, "The very same heights", _copies(table), "A file or a column may be there twice.")
    if not (profiles.usable and profiles.classes):
        text = f"It takes {LEAST_PEERS} runs of one kind, with {LEAST_FEATURES} features in common."
        return faults or [Check(TOPIC, "not checked", text)]
    levels = _weak_or_strong(profiles)
    few = {name: note for name, note in _few_peaks(profiles) if name not in levels}
    misplaced, strange = _unlike(profiles, class_distances(profiles))
    strange = {name: note for name, note in strange.items() if name not in levels | few}
    faults += fault(
        TOPIC, "The signal is unlike that of comparable runs", levels, "Check the injection and the amount."
    )
    faults += fault(
        TOPIC, "Far fewer peaks than comparable runs", few, "Check the injection and the chromatogram."
    )
    faults += fault(TOPIC, "Nearer to another class than to its own", misplaced, "Check for swapped labels.")
    faults += fault(
        TOPIC, "The profile is unlike that of comparable runs", strange, "Check the sample's preparation."
    )
    compared = sum(map(len, profiles.classes))
    text = f"None of the {compared:,} runs that have peers is unlike them."
    if (alone := int(table.of_type("sample", "qc").sum()) - compared) > 0:
        text += f" {alone:,} more could not be compared, for lack of peers."
    return faults or [Check(TOPIC, "fine", text)]

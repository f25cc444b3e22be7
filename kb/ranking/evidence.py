"""From the store to what each study says about each subject."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TypeVar

import numpy as np
from sqlalchemy import Connection

from mzlore.kb.bins.rollup import Strata, current_strata
from mzlore.kb.ranking import groups
from mzlore.kb.ranking.ions import Ions, load_ions
from mzlore.kb.ranking.places import Detections, Places, places_of
from mzlore.kb.ranking.samples import SampleHeights, read_samples
from mzlore.kb.ranking.shadows import overshadowed_by
from mzlore.kb.ranking.sightings import Sightings, in_blanks, largest_by, percentile_within
from mzlore.kb.ranking.tallies import Division, Tallies, Totals, load_tallies, totals_by
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.storage import Storage

_BLOCK_CELLS = 4_000_000
ScatterTests = dict[int, Array]


@dataclass(frozen=True, slots=True, eq=False)
class Setting:
    """What stays the same when studies or samples are resampled."""

    strata: Strata
    ions: Ions
    places: Places
    groups: Division
    subject_of: Array  # for each ion; -1 if it is no evidence
    rankable: Array
    shadow: Array  # the row of a far larger compound at the same apex, or -1
    quality: Array
    read: Callable[[int], SampleHeights]


@dataclass(frozen=True, slots=True, eq=False)
class Findings:
    """A row for each sighting. `compared` and `direction` are about the subject's most consistent group."""

    subject: Array
    study: Array
    percentile: Array
    samples: Array
    detected: Array
    compared: Array
    direction: Array


@dataclass(frozen=True, slots=True, eq=False)
class Evidence:
    findings: Findings
    detections: Detections
    group: Array
    tests: ScatterTests


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """The evidence for some subjects, numbered from 0. `looked` is subjects by studies."""

    findings: Findings
    detections: Detections
    looked: Array
    quality: Array


def _setting(storage: Storage, strata: Strata, ions: Ions, tallies: Tallies, by_ion: bool) -> Setting:
    background = ions.flagged | in_blanks(tallies, strata, len(ions))
    rows = np.arange(len(ions))
    subject_of = rows if by_ion else np.where(background, -1, ions.leader)
    counted = subject_of >= 0
    return Setting(
        strata=strata,
        ions=ions,
        places=places_of(strata),
        groups=groups.groups_of(strata),
        subject_of=subject_of,
        rankable=(subject_of == rows) & ~(background | background[ions.leader] | ions.isotope),
        shadow=overshadowed_by(ions),
        quality=largest_by(subject_of[counted], ions.spectrum_quality()[counted], len(ions)),
        read=partial(read_samples, storage, strata, ions),
    )


def _tested_effects(
    setting: Setting, tallies: Tallies, by_feature: Totals, sightings: Sightings, tests: ScatterTests | None
) -> tuple[groups.GroupEffects, ScatterTests]:
    totals = sightings.combined(tallies, by_feature, setting.groups)
    compared, differences = groups.twofold_differences(totals)
    if tests is None:
        studies = sightings.study[differences.sighting]
        tests = groups.scatter_tests(
            studies, setting.strata, setting.groups, setting.subject_of, setting.read
        )
    direction = np.zeros(len(compared), np.int8)
    direction[differences.row] = groups.confirmed(differences, sightings, tests)
    return groups.most_consistent(
        totals, compared, direction, sightings, setting.groups, len(setting.ions)
    ), tests


def _group_effects(
    setting: Setting, tallies: Tallies, sightings: Sightings, tests: ScatterTests | None
) -> tuple[groups.GroupEffects, ScatterTests]:
    """Only subjects with an ion that is uneven over some study's groups need the tests."""
    by_feature = totals_by(tallies, setting.groups)
    uneven = np.zeros(len(setting.ions) + 1, bool)  # the last is for ions that are no evidence
    uneven[setting.subject_of[tallies.ion[groups.uneven_owners(by_feature, len(tallies.ion))]]] = True
    chosen = uneven[sightings.subject]
    by_feature = by_feature.of_owners(uneven[setting.subject_of[tallies.ion]])
    tested, tests = _tested_effects(setting, tallies, by_feature, sightings.select(chosen), tests)
    compared = groups.comparing_studies(setting.strata, setting.groups)[sightings.study]
    compared[chosen] = tested.compared
    direction = np.zeros(len(chosen), np.int8)
    direction[chosen] = tested.direction
    return groups.GroupEffects(tested.label, compared, direction), tests


def _detections(cells: Totals, sightings: Sightings, places: Places) -> Detections:
    rows = np.flatnonzero(cells.detected > 0)
    sighting, cell = cells.owner[rows], cells.set[rows]
    return Detections(
        subject=sightings.subject[sighting],
        study=sightings.study[sighting],
        profile=places.profile[cell],
        share=places.share[cell],
        frequency=cells.detected[rows].astype(np.float64) / cells.looked[rows],
        log_height=np.log(np.maximum(cells.mean_height()[rows], 1e-30)),
    )


def gather(setting: Setting, tallies: Tallies, tests: ScatterTests | None = None) -> Evidence:
    """Resampled tallies are given the `tests` of the real ones, as repeated samples would understate the scatter."""
    by_feature = totals_by(tallies, setting.places.cells)
    sightings = Sightings.of(tallies, by_feature, setting.subject_of)
    cells = sightings.cells(tallies, by_feature, setting.places.cells)
    samples, detected, height_sum = (
        np.bincount(cells.owner, column, len(sightings.study))
        for column in (cells.looked, cells.detected, cells.height_sum)
    )
    effects, tests = _group_effects(setting, tallies, sightings, tests)
    findings = Findings(
        subject=sightings.subject,
        study=sightings.study,
        percentile=percentile_within(sightings.study, height_sum / detected)
        * (setting.shadow[sightings.subject] < 0),
        samples=samples,
        detected=detected,
        compared=effects.compared,
        direction=effects.direction,
    )
    return Evidence(findings, _detections(cells, sightings, setting.places), effects.label, tests)


def load_evidence(storage: Storage, db: Connection, by_ion: bool) -> tuple[Setting, Evidence]:
    strata = current_strata(storage, db)
    ions = load_ions(db)
    tallies = load_tallies(db, strata, ions)
    setting = _setting(storage, strata, ions, tallies, by_ion)
    return setting, gather(setting, tallies)


_Rows = TypeVar("_Rows", Findings, Detections)


def _select(record: _Rows, subjects: Array, count: int) -> _Rows:
    if np.array_equal(subjects, np.arange(count)):
        return record
    number = np.full(count, -1)
    number[subjects] = np.arange(len(subjects))
    rows = np.flatnonzero((number >= 0)[record.subject])
    chosen = type(record)(*(getattr(record, field.name)[rows] for field in fields(record)))
    return replace(chosen, subject=number[chosen.subject])


def block_of(setting: Setting, evidence: Evidence, subjects: Array) -> Block:
    findings = _select(evidence.findings, subjects, len(setting.ions))
    looked = setting.strata.looked(setting.ions.positions.take(subjects))
    looked[findings.subject, findings.study] = True
    detections = _select(evidence.detections, subjects, len(setting.ions))
    return Block(findings, detections, looked, setting.quality[subjects])


def in_blocks(setting: Setting) -> list[Array]:
    """All subjects, in pieces whose tables by profile or category fit in memory."""
    width = max(*setting.places.inside.shape, len(setting.strata.result_id) // 4)
    return np.array_split(np.arange(len(setting.ions)), 1 + len(setting.ions) * width // _BLOCK_CELLS)

"""How well a subject marks a category: a species, an organ, or a class of them such as plants.

A study counts once, however many samples it has. Its cells, each one species and organ, share that vote.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mzlore.kb.bins.rollup import BIOLOGICAL, Strata
from mzlore.kb.ranking.tallies import Division
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.vocabulary import KINDS

NOISE_FOLD, CLEAR_FOLD = 2, 20  # between studies; Lai et al. call twofold noise, and tenfold or more real
_PIECE_CELLS = 250_000


@dataclass(frozen=True, slots=True, eq=False)
class Places:
    """Cells that vote alike have one `profile`. `inside` and `outside` are votes, as profiles by categories."""

    cells: Division
    categories: list[str]
    profile: Array
    share: Array  # each cell's share of its study
    inside: Array
    outside: Array
    study_profiles: Array  # studies by profiles: how many such cells


def _categories(strata: Strata, stratum: Array) -> tuple[list[str], Array, Array]:
    """The categories, narrow ones first; and for these strata, which are in each and which are known not to be."""
    names, inside, outside = [], [], []
    for kind in KINDS:
        lineages = [strata.terms.lineage(kind, label) for label in strata.labels[kind]]
        by_depth = sorted(
            (pair for lineage in lineages for pair in enumerate(lineage)), key=lambda pair: pair[0]
        )
        code = strata.codes[kind][stratum]
        for name in dict.fromkeys(name for _, name in by_depth):
            # A sample called "blood" is not known to be outside "plasma".
            broader = strata.terms.lineage(kind, name)[1:]
            member = np.array([name in lineage for lineage in lineages])
            known = np.array([bool(lineage) and lineage[0] not in broader for lineage in lineages])
            names.append(name)
            inside.append(member[code])
            outside.append((known & ~member)[code])
    shape = len(names), len(stratum)
    return names, np.array(inside, bool).reshape(shape).T, np.array(outside, bool).reshape(shape).T


def _votes(member: Array, study: Array) -> Array:
    """Cells by categories, scaled so that each study's members of a category add up to 1."""
    members = np.zeros((study.max(initial=0) + 1, member.shape[1]))
    np.add.at(members, study, member)
    return np.asarray(member / np.maximum(members[study], 1))


def places_of(strata: Strata) -> Places:
    place = strata.codes["species"] * len(strata.labels["organ"]) + strata.codes["organ"]
    cells = Division.by(strata, place, strata.of_type(*BIOLOGICAL))
    sets, first = np.unique(cells.set_of, return_index=True)
    names, inside, outside = _categories(strata, first[sets >= 0])
    inside, outside = _votes(inside, cells.study), _votes(outside, cells.study)
    numbers: dict[bytes, int] = {}
    profile = np.array(
        [numbers.setdefault(row.tobytes(), len(numbers)) for row in np.hstack([inside, outside])], np.int64
    )
    example = np.unique(profile, return_index=True)[1]
    study_profiles = np.zeros((len(strata.result_id), len(example)), np.float32)
    np.add.at(study_profiles, (cells.study, profile), 1)
    share = 1 / np.diff(cells.offsets)[cells.study]
    return Places(cells, names, profile, share, inside[example], outside[example], study_profiles)


@dataclass(frozen=True, slots=True, eq=False)
class Detections:
    """The cells in which subjects were detected, in order of study and subject."""

    subject: Array
    study: Array
    profile: Array
    share: Array
    frequency: Array
    log_height: Array


@dataclass(frozen=True, slots=True, eq=False)
class Side:
    """Subjects by categories, over the studies inside a category or over those outside it."""

    looked: Array
    seen: Array
    frequency: Array
    log_height: Array


@dataclass(frozen=True, slots=True, eq=False)
class Contrasts:
    """Subjects by categories. `score` is NaN without studies on both sides, and `fold` is 0 unless it decides."""

    score: Array
    fold: Array
    inside: Side
    outside: Side


def sums_by_profile(found: Detections, places: Places, columns: Sequence[Array], count: int) -> list[Array]:
    """Each column as a table of subjects by profiles."""
    width = len(places.inside)
    key = found.subject * width + found.profile
    return [np.bincount(key, column, count * width).reshape(count, width) for column in columns]


def _searches(looked: Array, places: Places, weight: Array) -> Array:
    """Subjects by profiles: in how many cells each was looked for. Small pieces stay in the processor's cache."""
    cells = places.study_profiles * weight[:, None].astype(np.float32)
    pieces = np.array_split(looked, 1 + looked.size // _PIECE_CELLS)
    return np.concatenate([piece.astype(np.float32) @ cells for piece in pieces])


def _sides(found: Detections, looked: Array, places: Places, weight: Array) -> list[Side]:
    vote = weight[found.study]
    sums = [
        _searches(looked, places, weight),
        *sums_by_profile(found, places, (vote, vote * found.frequency, vote * found.log_height), len(looked)),
    ]
    sides = []
    for votes in (places.inside, places.outside):
        searched, seen, frequency, log_height = (total @ votes for total in sums)
        sides.append(
            Side(searched, seen, frequency / np.maximum(searched, 1e-9), log_height / np.maximum(seen, 1e-9))
        )
    return sides


def contrasts(found: Detections, looked: Array, places: Places, weight: Array) -> Contrasts:
    """`looked` is subjects by studies, and `weight` how often each study counts."""
    inside, outside = _sides(found, looked, places, weight)
    log_fold = np.where((inside.seen > 0) & (outside.seen > 0), inside.log_height - outside.log_height, 0)
    enrichment = np.clip((log_fold - np.log(NOISE_FOLD)) / np.log(CLEAR_FOLD / NOISE_FOLD), 0, 1)
    by_height = inside.frequency * enrichment
    by_frequency = inside.frequency - outside.frequency
    support = inside.seen / (inside.seen + 1) * outside.looked / (outside.looked + 1)
    score = np.maximum(by_frequency, by_height) * support
    comparable = (inside.looked > 0) & (outside.looked > 0)
    fold = np.where((by_height > by_frequency) & (by_height > 0), np.exp(log_fold), 0)
    return Contrasts(np.where(comparable, score, np.nan), fold, inside, outside)


def studies_with(found: Detections, votes: Array, category: Array) -> Array:
    """How many studies detected each subject on one side of its own category."""
    on_side = np.flatnonzero(votes[found.profile, category[found.subject]] > 0)
    subject, study = found.subject[on_side], found.study[on_side]
    first = (np.diff(subject, prepend=-1) != 0) | (np.diff(study, prepend=-1) != 0)
    return np.bincount(subject[first], minlength=len(category))

"""The compounds that compete for each query, and the evidence for each."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum, StrEnum

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import to_nominal
from mzlore.kb.spectra.identity import PRECURSOR_WEIGHT
from mzlore.kb.spectra.likeness import likeness
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.scores import FRAGMENT_TOLERANCE, Score, prepare, score_pairs, score_prepared
from mzlore.kb.spectra.spectrum import Array

RECORD_COLUMNS = ["name", "inchikey", "formula", "precursor_mz", "polarity", "peak_mz", "peak_intensity"]
MOST_CONTENDERS = 32
UNIT_FROM_DA = 0.1  # a fragment tolerance from here on means unit resolution
TYPICAL_MZ = 400.0  # where a tolerance in ppm is compared with one in Da
MOST_REPLICATES = 30
LIBRARY_SIZES = (10, 10_000)  # compounds; the model is not carried further than this
# Beyond this many compounds an EI library grows mostly by other chemistry, and the rival shows the rest.
EI_LIBRARY_SIZES = (10, 250)
MOST_POOR_FRAGMENTS = 2
# Where a match begins to be excellent, and where it is fully so.
EXCELLENT_SIMILARITY = (0.85, 0.96)
EXCELLENT_MATCHES = (4, 8)
# Each piece of evidence, and whether more of it may only raise (1) or lower (-1) the odds.
EVIDENCE = {
    "overlap": 1,
    "fragment_overlap": 1,
    "close_overlap": 1,
    "strong_cosine": 1,
    "heavy_cosine": 1,
    "heaviest_cosine": 1,
    "query_matched": 1,
    "record_matched": 1,
    "matches": 1,
    "query_fragments": 0,
    "record_fragments": 0,
    "precursor_error": -1,
    "margin": 1,
    "rival": -1,
    "isomers": -1,
    "replicates": 0,
    "library_size": 0,
    "rare_elements": 0,
    "no_nitrogen": 0,
}
# Every EI record is a contender, and the other counts and the formula tell only which laboratory a spectrum is from.
_NOT_FOR_EI = ("isomers", "replicates", "query_fragments", "record_fragments", "rare_elements", "no_nitrogen")
_RARE_ELEMENT = re.compile(r"F(?![a-z])|Cl|Br|I(?![a-z])|S(?![a-z])")
_NITROGEN = re.compile(r"N(?![a-z])")


class Kind(StrEnum):
    """Spectra that need a model of their own."""

    MSMS = "msms"
    UNIT_MSMS = "msms-unit"
    EI = "ei"

    @classmethod
    def of_msms(cls, fragment_tolerance: Tolerance) -> "Kind":
        return cls.UNIT_MSMS if fragment_tolerance.half_width(TYPICAL_MZ) >= UNIT_FROM_DA else cls.MSMS

    @property
    def tolerance(self) -> Tolerance:
        """For fragments. It is fixed, so that evidence means what it meant in the fit."""
        return Tolerance(da=0.4) if self == Kind.UNIT_MSMS else FRAGMENT_TOLERANCE

    @property
    def precursor_da(self) -> float:
        return 0.5 if self == Kind.UNIT_MSMS else 0.01

    @property
    def contenders(self) -> int:
        """How many compounds are weighed for a query; further ones have next to no odds."""
        return 8 if self == Kind.EI else MOST_CONTENDERS

    def measured(self, spectra: Spectra) -> Spectra:
        """EI spectra are compared at whole masses, and their molecular ion is a peak like any other."""
        if self != Kind.EI:
            return spectra
        return to_nominal(replace(spectra, precursor_mz=np.full(len(spectra), np.nan)))

    def prepared(self, spectra: Spectra) -> Spectra:
        return prepare(self.measured(spectra), Score.COMBINED, self.tolerance)


class Family(IntEnum):
    """Queries of one batch that a library holds to different degrees, told by the best contender's formula."""

    UNKNOWN = 0
    HALOGEN_OR_SULFUR = 1
    NITROGEN = 2
    NEITHER = 3
    POOR_SPECTRUM = 4


@dataclass(frozen=True, slots=True)
class Shelf:
    """What the model knows of each record of a library, beside its spectrum."""

    compound: Array
    replicates: Array  # records of the same compound and ion, of which a search takes the best
    elements: Array  # the columns of `_formula_traits`, or zeros where there is no formula
    compounds: int

    @classmethod
    def of(cls, records: pa.Table) -> "Shelf":
        """From a table with RECORD_COLUMNS."""
        compound = compound_keys(records)
        formulas = records["formula"].to_pylist()
        traits = {formula: _formula_traits(formula) for formula in set(formulas) if formula}
        elements = np.array([traits.get(formula, (0, 0)) for formula in formulas], np.int8).reshape(-1, 2)
        replicates = count_replicates(compound, spectra_of(records))
        return cls(compound, replicates, elements, int(compound.max(initial=-1)) + 1)


def _formula_traits(formula: str) -> tuple[int, int]:
    """Whether there is a halogen or sulfur, and whether nitrogen is lacking: 1 or -1.

    Formulas of only C, H and O have the most isomers that a library does not list.
    """
    return 1 if _RARE_ELEMENT.search(formula) else -1, -1 if _NITROGEN.search(formula) else 1


def count_replicates(compound: Array, spectra: Spectra) -> Array:
    whole_mz = np.nan_to_num(spectra.precursor_mz).clip(0, 9_999).round().astype(np.int64)
    ion = (compound * 10_000 + whole_mz) * 3 + spectra.polarity
    _, place, counts = np.unique(ion, return_inverse=True, return_counts=True)
    return counts[place]


def _precursor_error(kind: Kind, queries: Spectra, records: Spectra, left: Array, right: Array) -> Array:
    """In tolerances, up to 1. An unknown error counts as a middling one."""
    error = np.abs(queries.precursor_mz[left] - records.precursor_mz[right]) / kind.precursor_da
    return np.asarray(np.minimum(np.where(np.isnan(error), 0.5, error), 1))


def ranking_scores(kind: Kind, queries: Spectra, records: Spectra, left: Array, right: Array) -> Array:
    """The score by which a default search would choose among the records of measured pairs."""
    if kind == Kind.EI:
        sides = kind.measured(queries), kind.measured(records)
        return score_pairs(Score.MSDIAL_EI, *sides, left, right, kind.tolerance)
    sides = kind.prepared(queries), kind.prepared(records)
    wide, narrow = (
        score_prepared(Score.ENTROPY, *sides, left, right, Tolerance(da=kind.tolerance.da / divisor))
        for divisor in (1, 4)
    )
    closeness = np.exp(-2 * _precursor_error(kind, *sides, left, right) ** 2)
    return np.where(wide > 0, (1 - PRECURSOR_WEIGHT) * (wide + narrow) / 2 + PRECURSOR_WEIGHT * closeness, 0)


def choose_contenders(query: Array, compound: Array, score: Array) -> Array:
    """The positions of the pairs that are the best of their query and compound: by query, and best first."""
    best = best_of_each(query * (compound.max(initial=0) + 1) + compound, score)
    return best[np.lexsort((-score[best], query[best]))]


def first_of_each(query: Array) -> Array:
    """Where each query's run starts, in an ascending list."""
    return np.flatnonzero(np.diff(query, prepend=-1))


def _best_other(query: Array, value: Array) -> Array:
    """For each contender, the highest value among the others of its query, or 0."""
    starts = first_of_each(query)
    run = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(query)))
    highest = np.maximum.reduceat(value, starts)[run]
    leads = value == highest
    second = np.maximum.reduceat(np.where(leads, 0, value), starts)[run]
    return np.where(leads & (np.bincount(run, leads)[run] == 1), second, highest)


def _stretched(similarity: Array) -> Array:
    """From 0 to 1 as before, with more room near 1, where 0.99 says much more than 0.9."""
    return np.asarray(np.log1p(-np.minimum(similarity, 1) * 0.95) / np.log(0.05))


def pair_evidence(
    kind: Kind, queries: Spectra, records: Spectra, left: Array, right: Array
) -> dict[str, Array]:
    """The evidence that prepared pairs give by themselves, each piece on a scale of about 1."""
    measures = likeness(queries, records, left, right, kind.tolerance.da)
    counts = ("matches", "query_fragments", "record_fragments")
    evidence = {
        name: np.log1p(np.minimum(value, 100)) / 3 if name in counts else _stretched(value)
        for name, value in measures.items()
    }
    return evidence | {"precursor_error": _precursor_error(kind, queries, records, left, right)}


def weigh_in_company(kind: Kind, pairs: dict[str, Array], query: Array, record: Array, shelf: Shelf) -> Array:
    """A row of EVIDENCE for each contender, given its `pair_evidence`. `query` must be ascending."""
    if not len(query):
        return np.empty((0, len(EVIDENCE)), np.float32)
    likeness = (pairs["fragment_overlap"] + pairs["heavy_cosine"]) / 2
    rival = _best_other(query, likeness)
    others = np.minimum(np.bincount(query)[query], MOST_CONTENDERS)
    sizes = EI_LIBRARY_SIZES if kind == Kind.EI else LIBRARY_SIZES
    columns = pairs | {
        "margin": np.clip(likeness - rival, -0.3, 0.3) * 3,
        "rival": rival,
        "isomers": np.log(others) / 2,
        "replicates": np.log(np.minimum(shelf.replicates[record], MOST_REPLICATES)) / 3,
        "library_size": np.log10(np.clip(shelf.compounds, *sizes)) / 2 - 1,
        "rare_elements": shelf.elements[record, 0] / 2,
        "no_nitrogen": shelf.elements[record, 1] / 2,
    }
    evidence = np.empty((len(EVIDENCE), len(query)), np.float32)
    for row, name in zip(evidence, EVIDENCE, strict=True):
        row[:] = 0 if kind == Kind.EI and name in _NOT_FOR_EI else columns[name]
    return evidence.T


def _of_best(evidence: Array, query: Array, name: str) -> Array:
    return np.asarray(evidence[first_of_each(query), list(EVIDENCE).index(name)])


def _count(scaled: Array) -> Array:
    return np.asarray(np.expm1(3 * scaled).round())


def best_matches(evidence: Array, query: Array) -> Array:
    """For each query that has contenders, how many fragments match its best one."""
    return _count(_of_best(evidence, query, "matches"))


def excellence(evidence: Array, query: Array) -> Array:
    """For each query that has contenders, from 0 to 1: how rich and how nearly perfect its best match is."""
    similarity = np.minimum(
        *(_of_best(evidence, query, name) for name in ("fragment_overlap", "heavy_cosine"))
    )
    near = np.interp(similarity, _stretched(np.array(EXCELLENT_SIMILARITY)), (0, 1))
    return np.asarray(near * np.interp(best_matches(evidence, query), EXCELLENT_MATCHES, (0, 1)))


def families(kind: Kind, evidence: Array, query: Array) -> Array:
    """The Family of each query that has contenders. EI spectra are all of one."""
    no_nitrogen = _of_best(evidence, query, "no_nitrogen")
    is_poor = _count(_of_best(evidence, query, "query_fragments")) <= MOST_POOR_FRAGMENTS
    tests = {
        Family.POOR_SPECTRUM: is_poor & (kind != Kind.EI),
        Family.HALOGEN_OR_SULFUR: _of_best(evidence, query, "rare_elements") > 0,
        Family.NITROGEN: no_nitrogen < 0,
        Family.NEITHER: no_nitrogen > 0,
    }
    return np.select(list(tests.values()), list(tests), Family.UNKNOWN)

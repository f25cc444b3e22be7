"""`bin links`: propose the same compound across methods and polarities. Nothing is stored."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, select

from mzlore.kb.bins.link_evidence import (
    Evidence,
    Side,
    by_ei_spectra,
    by_mass,
    with_fragments,
    with_retention,
    with_samples,
)
from mzlore.kb.bins.rebuilding import current_results
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.chem.formula import Formula
from mzlore.kb.chem.identity import plain_name, skeletons, without_derivative_groups
from mzlore.kb.chem.structures import describe
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.models import bins, results, samples, studies
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result

NAME_IS_RIGHT = {1: 0.98, 2: 0.9}  # by confidence; weaker names come from the mass, which is counted already
OTHER_STRUCTURE, OTHER_NAME = 0.05, 0.3  # factors against a pair; two names may be synonyms
LEAST_SHARED_SAMPLES, STUDY_PAIRS = 6, 3
_MODE_IN_NAME = re.compile(r"(?<![a-z])(?:pos(?:itive)?|neg(?:ative)?|hilic|rp(?:lc)?|c18)(?![a-z])|[\W_]")


@dataclass(frozen=True, slots=True)
class Link:
    bin: int
    other: int
    probability: float
    reason: str
    name: str | None
    other_name: str | None


@dataclass(frozen=True, slots=True)
class _Identity:
    """What a bin's name says. `trust` is 0 without a name that can be relied on."""

    name: str = ""
    skeletons: frozenset[str] = frozenset()
    trust: float = 0.0

    @classmethod
    def of(cls, row: Row[Any]) -> "_Identity":
        if not (row.name and (trust := NAME_IS_RIGHT.get(row.confidence or 2))):
            return cls()
        return cls(plain_name(row.name), frozenset(skeletons(row.inchikey, row.smiles)), trust)

    def against(self, other: "_Identity") -> float:
        """NaN unless the two are named as different compounds."""
        if not (self.trust and other.trust) or self.name == other.name or self.skeletons & other.skeletons:
            return np.nan
        return OTHER_STRUCTURE if self.skeletons and other.skeletons else OTHER_NAME


def _neutral_da(row: Row[Any], kind: str) -> float:
    """From the compound's ions in LC, and from the structure in GC."""
    if kind == "lc":
        return float(row.neutral_mass or np.nan)
    structure = describe(without_derivative_groups(row.smiles) or "") if row.smiles else None
    return Formula.parse(structure.formula).mass if structure and not structure.charge else np.nan


def _sides(rows: Sequence[Row[Any]], method: Method) -> list[Side]:
    """In LC a compound stands for its ions. In GC each derivative has a spectrum of its own."""
    groups, polarity = defaultdict(list), {row.id: row.polarity for row in rows}
    for row in rows:
        follows = row.compound not in (None, row.id) and polarity.get(row.compound) == row.polarity
        if method.kind == "gc" or not (follows or row.isotope):
            groups[row.frame, row.polarity * (method.kind == "lc")].append(row)
    return [
        Side(
            method,
            np.array([row.id for row in own]),
            Signatures.of_rows(own),
            np.array([_neutral_da(row, method.kind) for row in own]),
            sign,
        )
        for (_, sign), own in sorted(groups.items())
    ]


def _sample_key(name: str) -> str:
    return _MODE_IN_NAME.sub("", name.casefold())


def _sample_keys(db: Connection, method_id: int) -> dict[int, set[str]]:
    query = select(samples.c.result_id, samples.c.name).select_from(samples.join(results).join(studies))
    keys = defaultdict(set)
    for result_id, name in db.execute(query.where(studies.c.method_id == method_id, results.c.current)):
        keys[result_id].add(_sample_key(name))
    return keys


class _SharedSamples:
    """The studies of two methods that measured samples of the same names."""

    def __init__(self, storage: Storage, db: Connection, method_ids: tuple[int, int]) -> None:
        self.keys = [_sample_keys(db, method_id) for method_id in method_ids]
        self.results = [current_results(storage, db, method_id) for method_id in method_ids]

    def heights(self, one: Side, other: Side) -> Iterator[tuple[Array, Array]]:
        """For the pairs of studies that share most. No sample counts twice."""
        ours, theirs = (
            [
                r
                for r in own
                if side.method.kind == "gc" or side.polarity in r.row.coverage.get("polarity", ())
            ]
            for own, side in zip(self.results, (one, other), strict=True)
        )
        shared = [(self.keys[0][a.id] & self.keys[1][b.id], a, b) for a, b in product(ours, theirs)]
        used, taken = set[str](), 0
        for keys, a, b in sorted(shared, key=lambda pair: (-len(pair[0]), pair[1].id != pair[2].id)):
            if len(fresh := sorted(keys - used)) >= LEAST_SHARED_SAMPLES and taken < STUDY_PAIRS:
                used, taken = used | keys, taken + 1
                yield _log_heights(a, one, fresh), _log_heights(b, other, fresh)


def _log_heights(result: Result, side: Side, keys: Sequence[str]) -> Array:
    """The side's bins by these samples, blanks aside. A sample that was run in each polarity has two columns."""
    table, place = result.table(), {bin_id: at for at, bin_id in enumerate(side.id.tolist())}
    rows = np.array([place.get(bin_id, -1) for bin_id in result.bins()], np.int64)
    logs = np.log(np.where(table.height > 0, table.height, np.nan))[rows >= 0]
    heights, column = np.full((len(side.id), len(keys)), np.nan), {key: at for at, key in enumerate(keys)}
    for own, sample in enumerate(table.samples):
        if sample.type != "blank" and (at := column.get(_sample_key(sample.name))) is not None:
            heights[rows[rows >= 0], at] = np.fmax(heights[rows[rows >= 0], at], logs[:, own])
    return heights


def _measured(one: Side, other: Side, shared: _SharedSamples) -> Evidence:
    kinds = {one.method.kind, other.method.kind}
    evidence = by_ei_spectra(one, other) if kinds == {"gc"} else by_mass(one, other)
    if not len(evidence.pairs):
        return evidence
    if kinds == {"lc"}:
        evidence = with_fragments(with_retention(evidence, one, other), one, other)
    for ours, theirs in shared.heights(one, other):
        evidence = with_samples(evidence, ours, theirs)
    return evidence


def _named_alike(one: Side, other: Side, identity: Mapping[int, _Identity]) -> dict[tuple[int, int], str]:
    """Stereoisomers share a skeleton, so a name that agrees says more."""
    holders = defaultdict(list)
    for bin_id in other.id.tolist():
        for mark in (identity[bin_id].name, *identity[bin_id].skeletons):
            holders[mark].append(bin_id)
    return {
        (bin_id, partner): "same name" if identity[bin_id].name == identity[partner].name else "same skeleton"
        for bin_id in one.id.tolist()
        if identity[bin_id].trust
        for mark in (identity[bin_id].name, *identity[bin_id].skeletons)
        for partner in holders[mark]
    }


def _between(
    one: Side, other: Side, shared: _SharedSamples, identity: Mapping[int, _Identity], least: float
) -> dict[tuple[int, int], tuple[float, str]]:
    evidence = _measured(one, other, shared)
    ids = list(
        zip(one.id[evidence.pairs.feature].tolist(), other.id[evidence.pairs.bin].tolist(), strict=True)
    )
    against = np.array([identity[a].against(identity[b]) for a, b in ids])
    evidence = evidence.weighed(against, ["but named differently"] * len(ids))
    probability, named = evidence.pairs.probabilities(), _named_alike(one, other, identity)
    links = {
        pair: (float(probability[at]), evidence.reason(at))
        for at, pair in enumerate(ids)
        if probability[at] >= least or pair in named
    }
    for (a, b), words in named.items():
        measured, reason = links.get((a, b), (0.0, ""))
        by_name = identity[a].trust * identity[b].trust / (1 if words == "same name" else 2)
        links[a, b] = 1 - (1 - measured) * (1 - by_name), words + f"; {reason}" * bool(reason)
    return {pair: link for pair, link in links.items() if link[0] >= least}


def propose_links(
    storage: Storage,
    db: Connection,
    method_ids: tuple[int, int],
    methods: tuple[Method, Method],
    least: float,
) -> list[Link]:
    """Likeliest first. Within one method, `bin` is of positive and `other` of negative polarity."""
    query = select(bins).where(bins.c.merged_into.is_(None), ~bins.c.artefact, bins.c.background.is_(None))
    rows = [db.execute(query.where(bins.c.method_id == own).order_by(bins.c.id)).all() for own in method_ids]
    identity = {row.id: _Identity.of(row) for own in rows for row in own}
    name = {row.id: row.name for own in rows for row in own}
    shared = _SharedSamples(storage, db, method_ids)
    links = [
        Link(a, b, probability, reason, name[a], name[b])
        for one, other in product(*map(_sides, rows, methods))
        if method_ids[0] != method_ids[1] or one.polarity > 0 > other.polarity
        for (a, b), (probability, reason) in _between(one, other, shared, identity, least).items()
    ]
    return sorted(links, key=lambda link: (-link.probability, link.bin, link.other))

"""The strata of all current results as arrays, which every cross-study answer starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from sqlalchemy import Connection, select

from mzlore.kb.bins.signatures import gc_position
from mzlore.kb.spectra.spectrum import Array, expand_ranges, offsets_of
from mzlore.kb.storage.models import results, studies
from mzlore.kb.storage.provenance import revision
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Coverage
from mzlore.kb.studies.tally import DETECTED, LOOKED_FOR, STRATUM_FACTS, TALLY_WIDTH, unpack_tallies
from mzlore.kb.studies.vocabulary import KINDS, Terms, store_terms

BIOLOGICAL = ("sample", "qc")


def _frames(coverage: Coverage) -> tuple[int, int]:
    """A result has a frame for each polarity, and nearly always the same one."""
    frames = coverage.get("frames") or [0]
    return frames[0], frames[-1]


def _within(values: Array, spans: Array) -> Array:
    low, high = np.ascontiguousarray(spans.T)
    return np.asarray((values[:, None] >= low) & (values[:, None] <= high))


@dataclass(frozen=True, slots=True, eq=False)
class Positions:
    """Where a study would have to look for some bins."""

    method_id: Array
    frame: Array
    polarity: Array
    is_gc: Array
    mz: Array
    rt_s: Array
    ri: Array

    @classmethod
    def of(cls, columns: Mapping[str, Sequence[Any]]) -> "Positions":
        """From columns of the catalogue's bins, with their method's `kind`."""
        return cls(
            method_id=np.array(columns["method_id"], np.int64),
            frame=np.array(columns["frame"], np.int64),
            polarity=np.array(columns["polarity"], np.int64),
            is_gc=np.array([kind == "gc" for kind in columns["kind"]], bool),
            mz=np.array(columns["mz"], np.float64),
            rt_s=np.array(columns["rt_s"], np.float64),
            ri=np.array(columns["ri"], np.float64),
        )

    def take(self, rows: Array) -> "Positions":
        return Positions(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True, slots=True, eq=False)
class Strata:
    """Result `r` has strata `offsets[r]:offsets[r + 1]`. A stratum's fact is `labels[fact][codes[fact]]`."""

    terms: Terms
    result_id: Array
    method_id: Array
    offsets: Array
    spans: dict[str, Array]
    polarity: Array
    frames: Array
    samples: Array
    codes: dict[str, Array]
    labels: dict[str, list[Any]]

    @classmethod
    def load(cls, storage: Storage, db: Connection) -> "Strata":
        query = select(
            results.c.id, results.c.strata, results.c.coverage, studies.c.name, studies.c.method_id
        )
        rows = db.execute(
            query.select_from(results.join(studies)).where(results.c.current).order_by(results.c.id)
        ).all()
        terms, strata = (
            store_terms(storage),
            [(*stratum, row.name) for row in rows for stratum in row.strata],
        )
        codes, labels = {}, {}
        for at, fact in [*enumerate(STRATUM_FACTS), (-1, "study")]:
            texts = [stratum[at] for stratum in strata]
            named = {text: terms.term(fact, text) if fact in KINDS else text for text in set(texts)}
            labels[fact] = sorted(set(named.values()), key=lambda label: (label is None, label))
            number = {label: code for code, label in enumerate(labels[fact])}
            codes[fact] = np.array([number[named[text]] for text in texts], np.int64)
        spans = {
            name: np.array([row.coverage.get(name, (np.nan, np.nan)) for row in rows]).reshape(-1, 2)
            for name in ("mz", "rt_s", "ri")
        }
        return cls(
            terms,
            np.array([row.id for row in rows], np.int64),
            np.array([row.method_id for row in rows], np.int64),
            offsets_of([len(row.strata) for row in rows]),
            spans,
            np.array(
                [
                    [0 in own or sign == 0 or sign in own for sign in (0, 1, -1)]
                    for own in (row.coverage["polarity"] for row in rows)
                ],
                bool,
            ).reshape(-1, 3),
            np.array([_frames(row.coverage) for row in rows], np.int64).reshape(-1, 2),
            np.array([stratum[-2] for stratum in strata], np.float64),
            codes,
            labels,
        )

    @property
    def result_of(self) -> Array:
        return np.repeat(np.arange(len(self.result_id)), np.diff(self.offsets))

    def of_type(self, *types: str) -> Array:
        return np.array([label in types for label in self.labels["type"]], bool)[self.codes["type"]]

    def looked(self, bins: Positions) -> Array:
        """Bins by results: whether a result's method, polarity and ranges could have shown the bin."""
        looked = np.zeros((len(bins.mz), len(self.result_id)), bool)
        indexed = bins.is_gc & ~np.isnan(bins.ri)
        kinds = np.stack([bins.method_id, bins.frame, bins.polarity, bins.is_gc, indexed], 1)
        for kind in set(map(tuple, kinds.tolist())):
            method_id, frame, polarity, is_gc, has_index = kind
            rows = np.flatnonzero((kinds == kind).all(axis=1))
            alike = (self.method_id == method_id) & (self.frames == frame).any(axis=1)
            if has_index:
                index, span = bins.ri[rows], self.spans["ri"]
                covered = _within(gc_position(index, index), gc_position(span, span))
            elif is_gc:
                covered = _within(bins.rt_s[rows], self.spans["rt_s"]) & np.isnan(self.spans["ri"][:, 0])
            else:
                covered = _within(bins.rt_s[rows], self.spans["rt_s"]) & self.polarity[:, polarity]
                covered &= _within(bins.mz[rows], self.spans["mz"])
            looked[rows] = covered & alike
        return looked

    def spread(self, result_ids: Array, tallies: Sequence[bytes]) -> tuple[Array, Array, Array]:
        """Tallies of current results as rows: which tally each came from, its stratum, and its totals."""
        result = np.searchsorted(self.result_id, result_ids)
        owner, stratum = expand_ranges(self.offsets[result], self.offsets[result + 1])
        return owner, stratum, unpack_tallies(tallies)

    def totals(self, looked: Array, result_ids: Array, tallies: Sequence[bytes]) -> Array:
        """One bin's totals in every stratum. After a merge a study may hold the bin twice."""
        out = np.zeros((len(self.samples), TALLY_WIDTH))
        _, stratum, values = self.spread(result_ids, tallies)
        np.add.at(out, stratum, values)
        held = np.isin(self.result_id, result_ids)[self.result_of]
        out[:, LOOKED_FOR] = np.where(
            held, np.minimum(out[:, LOOKED_FOR], self.samples), self.samples * looked[self.result_of]
        )
        out[:, DETECTED] = np.minimum(out[:, DETECTED], self.samples)
        return out


def current_strata(storage: Storage, db: Connection) -> Strata:
    return storage.remembered("strata", revision(db), lambda: Strata.load(storage, db))

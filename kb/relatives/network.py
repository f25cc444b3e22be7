"""A molecular network: compounds, linked where their spectra are alike."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from sqlalchemy import select

from mzlore.kb.bins.catalogue import bin_row, method_ids
from mzlore.kb.bins.signatures import unpack_spectra
from mzlore.kb.errors import InputError
from mzlore.kb.formats.arguments import FilePath
from mzlore.kb.formats.columns import TEXT, integers, nullable, polarity_column
from mzlore.kb.formats.graphml import write_graphml
from mzlore.kb.methods.catalogue import get_method
from mzlore.kb.ranking.listing import compound_scores
from mzlore.kb.ranking.scores import Scores
from mzlore.kb.relatives.resemblance import Pairs, cleaned, index_arrays, kind_of, nearest
from mzlore.kb.relatives.shifts import changes_of, is_known
from mzlore.kb.search.contenders import Kind
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.index import Index
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import fetch_columns
from mzlore.kb.storage.models import bins
from mzlore.kb.storage.provenance import revision
from mzlore.kb.storage.storage import Storage

MIN_SCORE, NEIGHBOURS = 0.7, 10
KNOWN_SHIFT_CREDIT = 0.1  # of score, where accurate masses differ by a known change
INDEX_SLACK = 0.1  # the index has a score of its own, which may be this much lower
LEAST_MATCHES = {Kind.MSMS: 3, Kind.UNIT_MSMS: 5, Kind.EI: 8}
LARGEST_FAMILY = 100
PAIRS_AT_ONCE = 5000
_EDGES = pa.schema(
    {"bin": pa.int64(), "other": pa.int64(), "score": pa.float64(), "matches": pa.int64()}
    | {"mass_shift": pa.float64(), "change": TEXT}
)


@dataclass(frozen=True, slots=True, eq=False)
class Network:
    """`nodes` has a row for each compound. An edge leads from `bin` to `other`, which is heavier by `mass_shift`."""

    nodes: pa.Table
    edges: pa.Table

    def labels(self) -> list[str]:
        """Each node's name, or else its bin and m/z."""
        rows = self.nodes.select(["bin", "name", "mz"]).to_pylist()
        return [
            row["name"] or f"bin {row['bin']}" + (f", m/z {row['mz']:.4f}" if row["mz"] else "")
            for row in rows
        ]

    def write_graphml(self, path: FilePath) -> None:
        write_graphml(
            self.nodes.append_column("label", pa.array(self.labels(), TEXT)), self.edges, Path(path)
        )


@dataclass(frozen=True, slots=True)
class Linking:
    min_score: float = MIN_SCORE
    neighbours: int = NEIGHBOURS

    def __post_init__(self) -> None:
        if not 0.3 <= self.min_score <= 1 or not 1 <= self.neighbours <= 100:
            raise InputError("the least score is from 0.3 to 1, and the number of neighbours from 1 to 100")


@dataclass(frozen=True, slots=True, eq=False)
class _Pool:
    """The compounds whose spectra are of one kind, and have enough peaks to be linked."""

    kind: Kind
    bin: Array
    spectra: Spectra
    index: Index

    def choices(self, rows: Array, linking: Linking) -> tuple[Array, Array]:
        """Pairs of one of `rows` and one of its nearest others."""
        least = linking.min_score - self.credit - INDEX_SLACK
        asked, other = nearest(self.index, self.spectra.take(rows), self.kind, linking.neighbours + 1, least)
        return rows[asked][rows[asked] != other], other[rows[asked] != other]

    @property
    def credit(self) -> float:
        """At unit resolution, too many shifts are known ones by chance."""
        return KNOWN_SHIFT_CREDIT if self.kind == Kind.MSMS else 0.0

    def edges(self, rows: Array, linking: Linking) -> pa.Table:
        """Between those of `rows` that choose each other."""
        one, other = self.choices(rows, linking)
        mutual = (one < other) & np.isin(one * len(self.bin) + other, other * len(self.bin) + one)
        one, other = one[mutual], other[mutual]
        batches = (slice(at, at + PAIRS_AT_ONCE) for at in range(0, len(one), PAIRS_AT_ONCE))
        return pa.concat_tables(
            [_EDGES.empty_table(), *(self._judged(one[b], other[b], linking) for b in batches)]
        )

    def _judged(self, one: Array, other: Array, linking: Linking) -> pa.Table:
        pairs = Pairs.of(self.spectra.take(other), self.spectra.take(one), self.kind)
        score, matches, shift = pairs.score(), pairs.matches(), pairs.shift
        passing = score + self.credit * is_known(shift, self.kind) >= linking.min_score
        lighter, heavier = np.where(shift < 0, (other, one), (one, other))
        columns = [self.bin[lighter], self.bin[heavier], score, matches, nullable(np.abs(shift))]
        edges = pa.table([*columns, pa.array(changes_of(np.abs(shift), self.kind), TEXT)], schema=_EDGES)
        return edges.filter(passing & (matches >= LEAST_MATCHES[self.kind]))


@dataclass(frozen=True, slots=True, eq=False)
class _Compounds:
    nodes: pa.Table
    pools: list[_Pool]


def _nodes(scores: Scores, rows: Array, spectra: Spectra) -> pa.Table:
    def text(values: Array) -> pa.Array:
        return pa.array([value or None for value in values[rows].tolist()], TEXT)

    facts = scores.facts
    patterns, pattern_of = np.unique(scores.counts.within[rows] > 0, axis=0, return_inverse=True)
    places = np.array(["; ".join(facts.categories[pattern]) or None for pattern in patterns], object)
    return pa.table(
        {
            "bin": facts.bin[rows],
            "name": text(facts.compound_name),
            "priority": scores.parts().priority()[rows],
            "studies": scores.measures.studies[rows].astype(np.int64),
            "seen_in": pa.array(places[pattern_of], TEXT),
            **{name: nullable(getattr(facts, name)[rows]) for name in ("mz", "rt_s", "ri", "neutral_mass")},
            "ion": text(facts.ion),
            "ions": facts.ions[rows],
            "polarity": polarity_column(spectra.polarity),
            "method": text(facts.method),
            "peaks": spectra.sizes,
        }
    )


def _pool(kind: Kind, bin_ids: Array, spectra: Spectra) -> _Pool:
    ready = cleaned(spectra, kind)
    rich = np.flatnonzero(ready.sizes >= LEAST_MATCHES[kind])
    ready = ready.take(rich)
    return _Pool(kind, bin_ids[rich], ready, Index(index_arrays(ready, np.arange(len(rich)), kind)))


def _load(storage: Storage, method: str | None) -> _Compounds:
    """The compounds that the ranking would list, named or not, each with its leading bin's spectrum."""
    kinds = {name: kind_of(get_method(storage, name)) for name in method_ids(storage, method)}
    scores = compound_scores(storage)
    facts = scores.facts
    rows = np.flatnonzero(facts.rankable & np.isin(facts.method, [*kinds]))
    query = select(bins.c.spectrum, bins.c.polarity).where(bins.c.merged_into.is_(None)).order_by(bins.c.id)
    with storage.read() as db:
        blobs, polarity = fetch_columns(db, query)
    spectra = unpack_spectra([blobs[row] for row in rows.tolist()])
    spectra.polarity[:] = np.array(polarity)[rows]
    spectra.precursor_mz[:] = facts.mz[rows]
    pools = []
    for kind in sorted(set(kinds.values())):
        members = np.flatnonzero(np.isin(facts.method[rows], [name for name in kinds if kinds[name] == kind]))
        pools.append(_pool(kind, facts.bin[rows][members], spectra.take(members)))
    return _Compounds(_nodes(scores, rows, spectra), pools)


def _compounds(storage: Storage, method: str | None) -> _Compounds:
    with storage.read() as db:
        return storage.remembered("network", f"{revision(db)} {method}", lambda: _load(storage, method))


def _families(count: int, one: Array, other: Array, score: Array) -> Array:
    """Join the strongest edges first, up to LARGEST_FAMILY. Families count from 1, largest first; 0 is alone."""
    members = [[node] for node in range(count)]
    order = np.argsort(-score, kind="stable")
    for ends in zip(one[order].tolist(), other[order].tolist(), strict=True):
        smaller, larger = sorted((members[end] for end in ends), key=len)
        if smaller is not larger and len(smaller) + len(larger) <= LARGEST_FAMILY:
            larger.extend(smaller)
            for node in smaller:
                members[node] = larger
    family = np.zeros(count, np.int64)
    distinct = {group[0]: group for group in members if len(group) > 1}
    for number, group in enumerate(sorted(distinct.values(), key=len, reverse=True), 1):
        family[group] = number
    return family


def _with_families(nodes: pa.Table, edges: pa.Table) -> Network:
    one, other = (np.searchsorted(integers(nodes, "bin"), integers(edges, end)) for end in ("bin", "other"))
    family = _families(len(nodes), one, other, np.array(edges["score"]))
    return Network(nodes.add_column(2, "family", pa.array(family, mask=family == 0)), edges)


def whole_network(storage: Storage, method: str | None, linking: Linking) -> Network:
    compounds = _compounds(storage, method)
    edges = [pool.edges(np.arange(len(pool.bin)), linking) for pool in compounds.pools]
    return _with_families(compounds.nodes, pa.concat_tables([_EDGES.empty_table(), *edges]))


def neighbourhood(storage: Storage, bin_id: int, steps: int, linking: Linking) -> Network:
    """The part of the whole network within some edges of a bin's compound. Background has no nodes."""
    if not 1 <= steps <= 3:
        raise InputError(f"a neighbourhood reaches 1 to 3 steps, not {steps}")
    row, compounds = bin_row(storage, bin_id), _compounds(storage, None)
    reached, edges = np.array([row.compound or row.id]), _EDGES.empty_table()
    for pool in compounds.pools:
        if len(asked := np.flatnonzero(pool.bin == reached[0])):
            for _ in range(steps):
                asked = np.union1d(asked, pool.choices(asked, linking)[1])
            edges = pool.edges(asked, linking)
    ends = np.stack([integers(edges, "bin"), integers(edges, "other")])
    for _ in range(steps):
        reached = np.union1d(reached, ends[:, np.isin(ends, reached).any(axis=0)])
    nodes = compounds.nodes.filter(np.isin(integers(compounds.nodes, "bin"), reached))
    return _with_families(nodes, edges.filter(np.isin(ends, reached).all(axis=0)))

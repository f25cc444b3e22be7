"""Searching a library version with spectra."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzlore.kb.chem.retention_index import LEAST_FIEHN
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import (
    TEXT,
    floats,
    mostly_lacks_precursors,
    nullable,
    spectra_of,
    take,
    with_columns,
)
from mzlore.kb.lipids.proof import TWO_CHAINS, unproven_sum
from mzlore.kb.search.calibrations import model_for
from mzlore.kb.search.contenders import Kind, pair_evidence, weigh_in_company
from mzlore.kb.search.elution import retention_log_odds
from mzlore.kb.search.indexes import as_ei, load_index, shelf_of
from mzlore.kb.search.odds import Model
from mzlore.kb.search.probability import look_up, share_out, within_error
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import is_nominal
from mzlore.kb.spectra.index import Index, Mode
from mzlore.kb.spectra.scores import FRAGMENT_TOLERANCE, Score, prepare
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.versions import Version, Versions

MODES = ("identity", "open", "loss", "hybrid", "ei")
DEFAULT_SCORES = {"identity": "combined", "ei": "msdial-ei"}
PRECURSOR_TOLERANCE = Tolerance(da=0.01)
MAX_HIT_CELLS = 200_000_000
_SHOWN = ["name", "inchikey", "id", "precursor_mz", "adduct", "ri"]


@dataclass(frozen=True, slots=True)
class Settings:
    mode: str = "identity"
    score: str | None = None
    top: int = 5
    tolerance: Tolerance | None = None
    precursor_tolerance: Tolerance = PRECURSOR_TOLERANCE
    ri_window: float | None = None
    min_score: float = 0.0
    jobs: int = 1
    max_error: float | None = None
    share: float | None = None

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise InputError(f'no mode "{self.mode}"; choose from {", ".join(MODES)}')
        if self.top < 1 or self.jobs < 1:
            raise InputError("top and jobs must be at least 1")
        for what, value in (("the largest error", self.max_error), ("the library's share", self.share)):
            if value is not None and not 0 < value < 1:
                raise InputError(f"{what} lies between 0 and 1, like 0.05 for 5%; it cannot be {value}")

    @property
    def ranking(self) -> Score:
        return Score.parse(self.score or DEFAULT_SCORES.get(self.mode, "entropy"))

    @property
    def kind(self) -> Kind:
        return Kind.EI if self.mode == "ei" else Kind.of_msms(self.tolerance or FRAGMENT_TOLERANCE)


@dataclass(frozen=True, slots=True)
class Batch:
    """What a search uses of its queries."""

    spectra: Spectra
    ri: Array
    rt_s: Array

    @classmethod
    def of(cls, queries: pa.Table) -> "Batch":
        return cls(spectra_of(queries), floats(queries, "ri"), floats(queries, "rt_s"))


@dataclass(frozen=True, slots=True)
class Hits:
    """A row for each query, with its best compounds first. -1, 0 and NaN fill the rest."""

    rows: Array
    scores: Array
    probability: Array


def _scan(
    index: Index, prepared: Spectra, ri: Array, tolerance: Tolerance, settings: Settings
) -> tuple[Array, Array]:
    return index.search(
        prepared,
        mode=Mode.OPEN if settings.mode == "ei" else Mode[settings.mode.upper()],
        score=settings.ranking,
        top=settings.top + 1,
        tolerance=tolerance,
        precursor_tolerance=settings.precursor_tolerance,
        ri=ri,
        ri_window=np.inf if settings.ri_window is None else settings.ri_window,
        jobs=settings.jobs,
    )


def best_hits(
    versions: Versions, version: Version, queries: Spectra, ri: Array, settings: Settings
) -> tuple[Array, Array]:
    """Rows and scores of each query's best compounds, with one more than asked for: the rival."""
    ei, nominal, score = settings.mode == "ei", False, settings.ranking
    tolerance = settings.tolerance or FRAGMENT_TOLERANCE
    if score == Score.COMBINED and settings.mode != "identity":
        raise InputError("the combined score needs identity mode; use entropy")
    if ei:
        sides = is_nominal(queries), load_index(versions, version, score, tolerance, ei).arrays["nominal"]
        nominal = (
            tolerance.da >= 0.3 if settings.tolerance else any(side.sum() * 2 > len(side) for side in sides)
        )
        queries, tolerance = as_ei(queries, nominal), FRAGMENT_TOLERANCE if nominal else tolerance
    index = load_index(versions, version, score, tolerance, ei, nominal)
    return _scan(index, prepare(queries, score, tolerance), ri, tolerance, settings)


def _cells(rows: Array) -> tuple[Array, Array]:
    """The query and the place of each hit."""
    return np.divmod(np.flatnonzero(rows >= 0), rows.shape[1])


def _chances(
    index: Index,
    batch: Batch,
    prepared: Spectra,
    query: Array,
    record: Array,
    model: Model,
    settings: Settings,
) -> Array:
    """The probability of each contender: by its spectrum, and then by retention where that can be mapped."""
    pairs = pair_evidence(settings.kind, prepared, index.spectra, query, record)
    evidence = weigh_in_company(settings.kind, pairs, query, record, shelf_of(index))
    weighed = settings.kind, query, evidence, model.log_odds(evidence), settings.share
    shared = share_out(*weighed)
    for name, measured in (("ri", batch.ri), ("rt_s", batch.rt_s)):
        listed, compound = index.arrays[name][record], index.arrays["compound"][record]
        if (extra := retention_log_odds(measured[query], listed, compound, shared.probability)) is not None:
            log.info("the confident hits agree in retention, so it counts towards each probability")
            return share_out(*weighed, extra).probability
    return shared.probability


def weighed_hits(versions: Versions, version: Version, batch: Batch, settings: Settings) -> Hits:
    """As `best_hits`, with probabilities.

    A probability belongs to a query and a compound, whatever ranks the list. For MS/MS the
    contenders are always those of a default identity search, so an analogue has none.
    """
    if min(settings.top, version.records) * len(batch.spectra) > MAX_HIT_CELLS:
        raise InputError(f"over the limit of {MAX_HIT_CELLS:,} hits; ask for fewer with --top")
    kind, ei = settings.kind, settings.mode == "ei"
    deep = replace(settings, top=max(settings.top, kind.contenders - 1))
    is_default = settings.ranking == Score.COMBINED and settings.mode == "identity"
    is_default &= (settings.tolerance or FRAGMENT_TOLERANCE) == kind.tolerance
    ranked = (
        None
        if is_default
        else best_hits(versions, version, batch.spectra, batch.ri, deep if ei else settings)
    )
    index = load_index(versions, version, Score.COMBINED, kind.tolerance, ei, ei)
    prepared, place = kind.prepared(batch.spectra), index.arrays["place"]
    identity = replace(deep, mode="identity", score=None)
    contenders = ranked if ranked and ei else _scan(index, prepared, batch.ri, kind.tolerance, identity)
    query, column = _cells(contenders[0])
    record = place[contenders[0][query, column]]
    chance = _chances(
        index, batch, prepared, query, record, model_for(versions.storage, version, kind), settings
    )
    rows, scores = (side[:, : settings.top + 1] for side in ranked or contenders)
    listed, compound = _cells(rows), index.arrays["compound"]
    probability = np.full(rows.shape, np.nan)
    probability[listed] = look_up(
        query * len(compound) + compound[record],
        chance,
        listed[0] * len(compound) + compound[place[rows[listed]]],
        0.0 if settings.mode == "identity" else np.nan,
    )
    return Hits(rows, scores, probability)


def _warn_of_mismatch(queries: pa.Table, records: pa.Table, settings: Settings) -> None:
    """Say why most queries can get no hit."""
    if settings.mode in ("identity", "loss") and mostly_lacks_precursors(records):
        log.warning(f"most records have no precursor m/z, which {settings.mode} mode needs; try --mode ei")
    if settings.ri_window is not None:
        indices = [
            floats(side.filter(side["ri"].is_valid()), "ri") for side in (queries.select(["ri"]), records)
        ]
        if len({bool(np.median(ri) >= LEAST_FIEHN) for ri in indices if len(ri)}) > 1:
            log.warning("one side has Kovats indices and the other Fiehn, so the index window fits none")


def _fitted_to(spectra: Spectra, settings: Settings) -> Settings:
    """Queries without precursors cannot have an identity search."""
    lacking = int(np.isnan(spectra.precursor_mz).sum())
    if settings.mode == "identity" and lacking == len(spectra):
        log.warning("no query has a precursor m/z, so they are searched as EI spectra")
        return replace(settings, mode="ei")
    if lacking and settings.mode in ("identity", "loss"):
        log.warning(
            f"{lacking:,} queries have no precursor m/z and get no hit in {settings.mode} mode; try open or ei"
        )
    return settings


def _with_proven_chains(
    versions: Versions, version: Version, hits: pa.Table, queries: Spectra, query: Array, tolerance: Tolerance
) -> pa.Table:
    """A lipid whose chains the query does not show is named by its sum, and has no structure."""
    rows = np.flatnonzero(pc.match_substring_regex(hits["name"], TWO_CHAINS).fill_null(False))
    if not len(rows):
        return hits
    ids, place = np.unique(hits["id"].take(rows), return_inverse=True)
    records = spectra_of(versions.records(version, ["precursor_mz", "peak_mz", "peak_intensity"], ids=ids))
    names, keys = hits["name"].to_pylist(), hits["inchikey"].to_pylist()
    for row, record in zip(rows.tolist(), place.tolist(), strict=True):
        if species := unproven_sum(names[row], queries[query[row]], records[record], tolerance):
            names[row], keys[row] = species, None
    return with_columns(hits, name=pa.array(names, TEXT), inchikey=pa.array(keys, TEXT))


def search(versions: Versions, version: Version, queries: pa.Table, settings: Settings) -> pa.Table:
    """A row for each hit. Only the queries' peaks, precursor, polarity and retention are used."""
    batch = Batch.of(queries)
    settings = _fitted_to(batch.spectra, settings)
    best = weighed_hits(versions, version, batch, settings)
    rows = np.pad(best.rows, ((0, 0), (0, 1)), constant_values=-1)
    scores = np.pad(best.scores, ((0, 0), (0, 1)))
    query, place = np.nonzero(((rows >= 0) & (scores >= settings.min_score))[:, : settings.top])
    if settings.max_error is not None:
        kept = within_error(best.probability[query, place], settings.max_error)
        query, place = query[kept], place[kept]
    records = versions.storage.remembered(
        "shown records",
        versions.content_key(version),
        lambda: versions.records(version, _SHOWN).combine_chunks(),
    )
    _warn_of_mismatch(queries, records, settings)
    hits, rival = records.take(rows[query, place]), np.where(place == 0, rows[query, 1], -1)
    columns = {"query": queries["id"].take(query), "rank": place + 1, "score": scores[query, place]}
    columns |= {name: hits[name] for name in _SHOWN}
    columns["rival"] = take(records.select(["name"]), rival)["name"]
    columns["margin"] = nullable(np.where(rival >= 0, scores[query, 0] - scores[query, 1], np.nan))
    columns["query_name"] = queries["name"].take(query)
    table = pa.table(
        columns | {"probability": nullable(best.probability[query, place]), "record_name": hits["name"]}
    )
    if settings.mode != "identity":
        return table
    return _with_proven_chains(
        versions, version, table, batch.spectra, query, settings.tolerance or FRAGMENT_TOLERANCE
    )

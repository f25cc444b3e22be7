"""Searching a library version with spectra."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.retention_index import LEAST_FIEHN
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import floats, nullable, spectra_of, take
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import MIN_SPACING_DA, is_nominal, to_nominal
from mzlore.kb.spectra.index import Index, Mode, build_index
from mzlore.kb.spectra.scores import DEFINITION, FRAGMENT_TOLERANCE, Score, prepare
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.provenance import digest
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

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise InputError(f'no mode "{self.mode}"; choose from {", ".join(MODES)}')
        if self.top < 1 or self.jobs < 1:
            raise InputError("top and jobs must be at least 1")


def _as_ei(spectra: Spectra, nominal: bool) -> Spectra:
    """The molecular ion of an EI spectrum is a peak like any other."""
    spectra = replace(spectra, precursor_mz=np.full(len(spectra), np.nan))
    return to_nominal(spectra) if nominal else spectra


def load_index(
    versions: Versions,
    version: Version,
    score: Score,
    tolerance: Tolerance,
    ei: bool = False,
    nominal: bool = False,
) -> Index:
    """A version's index, from the cache when it is there."""

    def build() -> dict[str, Array]:
        records = versions.records(
            version, ["name", "inchikey", "precursor_mz", "polarity", "ri", "peak_mz", "peak_intensity"]
        )
        spectra = _as_ei(spectra_of(records), nominal) if ei else spectra_of(records)
        arrays = build_index(
            prepare(spectra, score, tolerance), score, floats(records, "ri"), compound_keys(records)
        )
        return arrays | {"nominal": is_nominal(spectra)[arrays["row"]]}

    is_weighted = score in (Score.ENTROPY, Score.COMBINED)
    view = ((score.label, max(tolerance.da, MIN_SPACING_DA / 2)) if is_weighted else None), ei, nominal
    return Index(
        versions.storage.cache.arrays("index", digest(versions.content_key(version), view, DEFINITION), build)
    )


def best_hits(
    versions: Versions, version: Version, queries: Spectra, ri: Array, settings: Settings
) -> tuple[Array, Array]:
    """Rows and scores of each query's best compounds, with one more than asked for: the rival."""
    ei, nominal = settings.mode == "ei", False
    score = Score.parse(settings.score or DEFAULT_SCORES.get(settings.mode, "entropy"))
    tolerance = settings.tolerance or FRAGMENT_TOLERANCE
    if ei:
        sides = is_nominal(queries), load_index(versions, version, score, tolerance, ei).arrays["nominal"]
        nominal = (
            tolerance.da >= 0.3 if settings.tolerance else any(side.sum() * 2 > len(side) for side in sides)
        )
        queries, tolerance = _as_ei(queries, nominal), FRAGMENT_TOLERANCE if nominal else tolerance
    if min(settings.top, version.records) * len(queries) > MAX_HIT_CELLS:
        raise InputError(f"over the limit of {MAX_HIT_CELLS:,} hits; ask for fewer with --top")
    return load_index(versions, version, score, tolerance, ei, nominal).search(
        prepare(queries, score, tolerance),
        mode=Mode.OPEN if ei else Mode[settings.mode.upper()],
        score=score,
        top=settings.top + 1,
        tolerance=tolerance,
        precursor_tolerance=settings.precursor_tolerance,
        ri=ri,
        ri_window=np.inf if settings.ri_window is None else settings.ri_window,
        jobs=settings.jobs,
    )


def _warn_of_mismatch(queries: pa.Table, records: pa.Table, settings: Settings) -> None:
    """Say why most queries can get no hit."""
    if settings.mode in ("identity", "loss") and records["precursor_mz"].null_count * 2 > len(records):
        log.warning(f"most records have no precursor m/z, which {settings.mode} mode needs; try --mode ei")
    if settings.ri_window is not None:
        indices = [
            floats(side.filter(side["ri"].is_valid()), "ri") for side in (queries.select(["ri"]), records)
        ]
        if len({bool(np.median(ri) >= LEAST_FIEHN) for ri in indices if len(ri)}) > 1:
            log.warning("one side has Kovats indices and the other Fiehn, so the index window fits none")


def search(versions: Versions, version: Version, queries: pa.Table, settings: Settings) -> pa.Table:
    """A row for each hit. Only the queries' peaks, precursor, polarity and retention index are scored."""
    spectra = spectra_of(queries)
    lacking = int(np.isnan(spectra.precursor_mz).sum())
    if settings.mode == "identity" and lacking == len(spectra):
        log.warning("no query has a precursor m/z, so they are searched as EI spectra")
        settings = replace(settings, mode="ei")
    elif lacking and settings.mode in ("identity", "loss"):
        log.warning(
            f"{lacking:,} queries have no precursor m/z and get no hit in {settings.mode} mode; try open or ei"
        )
    rows, scores = best_hits(versions, version, spectra, floats(queries, "ri"), settings)
    rows, scores = np.pad(rows, ((0, 0), (0, 1)), constant_values=-1), np.pad(scores, ((0, 0), (0, 1)))
    query, place = np.nonzero(((rows >= 0) & (scores >= settings.min_score))[:, : settings.top])
    records = versions.records(version, _SHOWN)
    _warn_of_mismatch(queries, records, settings)
    hits, rival = records.take(rows[query, place]), np.where(place == 0, rows[query, 1], -1)
    columns = {"query": queries["id"].take(query), "rank": place + 1, "score": scores[query, place]}
    columns |= {name: hits[name] for name in _SHOWN}
    columns["rival"] = take(records, rival)["name"]
    columns["margin"] = nullable(np.where(rival >= 0, scores[query, 0] - scores[query, 1], np.nan))
    return pa.table(columns | {"query_name": queries["name"].take(query)})

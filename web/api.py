"""The JSON API. Each route is one call into the Python API, and each list is paged."""

import io
import json
from collections.abc import AsyncIterator
from dataclasses import asdict
from typing import Annotated, Literal

import pyarrow as pa
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel, Field

from mzlore.kb.formats.table_writer import rows_of, write_text
from mzlore.kb.store import Store
from mzlore.web.pages.studies import matching_features
from mzlore.web.parts.layout import Row, ordered
from mzlore.web.parts.questions import Paging, Ranking, Scan, Search, every_bin, library_record, matching
from mzlore.web.parts.turns import turn

router = APIRouter(prefix="/api")


async def _store(request: Request) -> AsyncIterator[Store]:
    async with turn():
        yield request.app.state.store


Opened = Annotated[Store, Depends(_store)]
Paged = Annotated[Paging, Query()]


class Rows(BaseModel):
    total: int
    offset: int
    limit: int
    rows: list[Row]


class RankedRows(Rows):
    refreshing: bool = Field(description="The rows are from before the store's last change.")


class Hits(BaseModel):
    library: list[Row]
    bins: list[Row]


class Filtered(Paging):
    q: str | None = Field(None, description="A number, part of a name, an InChIKey or an m/z.")


class Sought(Paging):
    q: str = Field("", description="A number, BinBase ID, part of a name, InChIKey, formula, SMILES or m/z.")


class Named(Paging):
    name: str = Field(description="NAME, or NAME@3 for an earlier version.")


class NamedAndFiltered(Named, Filtered):
    pass


class Grouped(Paging):
    by: list[str] = Field(["species", "organ"], max_length=8, description="study, or any sample column.")


class Values(NamedAndFiltered):
    value: Literal["height", "area", "rt_s", "snr", "state"] = Field(
        "height", description="For sample columns."
    )


class Compared(Named):
    by: str = Field("group", description="The sample column that makes the groups.")


class Since(Named):
    since: str | None = Field(None, description="The older version. Default: the one before.")


class Evidence(Named):
    threshold: str = Field(description="The threshold's name; `name` is its library.")


class PagedRanking(Paging, Ranking):
    pass


class PagedScan(Paging, Scan):
    pass


def _objects(table: pa.Table) -> list[Row]:
    names = table.column_names
    return [dict(zip(names, row, strict=True)) for row in rows_of(table)]


def _paged(table: pa.Table, paging: Paging, name: str, **more: bool) -> Response:
    table = ordered(table, paging.sort)
    if paging.format == "csv":
        write_text(table, text := io.StringIO(), "csv")
        saved = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
        return Response(text.getvalue(), headers=saved, media_type="text/csv")
    rows = _objects(table.slice(min(paging.offset, len(table)), paging.limit))
    content = {"total": len(table), "offset": paging.offset, "limit": paging.limit, "rows": rows}
    return Response(json.dumps(content | more), media_type="application/json")


@router.get("/bins", response_model=Rows)
def bins(store: Opened, asked: Annotated[Filtered, Query()]) -> Response:
    """The bins."""
    return _paged(matching(every_bin(store), asked.q, "bin", "mz"), asked, "bins")


@router.get("/find", response_model=Rows)
def find(store: Opened, asked: Annotated[Sought, Query()]) -> Response:
    """The bins that the search box finds, and how each matched."""
    return _paged(store.bins.find(asked.q).bins, asked, "found")


@router.get("/bins/{bin_id}/history", response_model=Rows)
def bin_history(store: Opened, bin_id: int, asked: Paged) -> Response:
    """What has happened to a bin, with who, when and why."""
    return _paged(store.bins.history(bin_id), asked, f"bin-{bin_id}-history")


@router.get("/decisions", response_model=Rows)
def decisions(store: Opened, asked: Paged) -> Response:
    """What curators have decided, newest first."""
    return _paged(store.bins.decisions(), asked, "decisions")


@router.get("/ranking", response_model=RankedRows)
def ranking(store: Opened, asked: Annotated[PagedRanking, Query()]) -> Response:
    """Unknowns in the order in which to chase them, with reasons. A CSV waits for the current ranking."""
    if asked.format == "csv":
        return _paged(asked.answer(store), asked, "ranking")
    latest = asked.latest(store)
    return _paged(latest.table, asked, "ranking", refreshing=latest.refreshing)


@router.get("/bins/{bin_id}")
def one_bin(store: Opened, bin_id: int) -> Row:
    """One bin. A merged bin's ID gives the bin that remains."""
    return store.bins.get(bin_id)


@router.get("/bins/{bin_id}/occurrence", response_model=Rows)
def occurrence(store: Opened, bin_id: int, asked: Annotated[Grouped, Query()]) -> Response:
    """Where a bin has been detected, how often and how strongly."""
    return _paged(store.bins.occurrence(bin_id, asked.by), asked, f"bin-{bin_id}")


@router.get("/bins/{bin_id}/spectrum", response_model=Rows)
def spectrum(store: Opened, bin_id: int, asked: Paged) -> Response:
    """A bin's consensus peaks."""
    peaks = store.bins.spectrum(bin_id)
    return _paged(pa.table({"mz": peaks.mz, "intensity": peaks.intensity}), asked, f"bin-{bin_id}-spectrum")


@router.get("/bins/{bin_id}/rules", response_model=Rows)
def rules(store: Opened, bin_id: int, asked: Paged) -> Response:
    """The default rules that a bin's spectrum meets, with their measured precision."""
    return _paged(store.rules.hits(store.bins.spectrum(bin_id)), asked, f"bin-{bin_id}-rules")


@router.get("/bins/{bin_id}/similar", response_model=Rows)
def similar(store: Opened, bin_id: int, asked: Paged) -> Response:
    """The five named bins with the most similar spectra."""
    return _paged(store.bins.similar(bin_id), asked, f"bin-{bin_id}-similar")


@router.get("/bins/{bin_id}/candidates", response_model=Rows)
def candidates(store: Opened, bin_id: int, asked: Paged) -> Response:
    """The candidates that `mzlore elucidate` stored for a bin."""
    stored = store.structures.elucidation(f"bin {store.bins.get(bin_id)['bin']}")
    return _paged(stored, asked, f"bin-{bin_id}-candidates")


@router.post("/search")
def search(store: Opened, asked: Search) -> Hits:
    """The best library records and bins for one spectrum. Nothing is stored."""
    return Hits(library=_objects(asked.library_hits(store)), bins=_objects(asked.bin_hits(store)))


@router.get("/scan", response_model=Rows)
def scan(store: Opened, asked: Annotated[PagedScan, Query()]) -> Response:
    """The spectra that meet a rule query."""
    return _paged(asked.answer(store), asked, "scan")


@router.get("/studies", response_model=Rows)
def studies(store: Opened, asked: Paged) -> Response:
    """The studies."""
    return _paged(store.studies.list(), asked, "studies")


@router.get("/study/features", response_model=Rows)
def features(store: Opened, asked: Annotated[Values, Query()]) -> Response:
    """A study's features, with a column for each sample."""
    return _paged(
        matching_features(store.studies.features(asked.name, value=asked.value), asked.q), asked, "features"
    )


@router.get("/study/samples", response_model=Rows)
def samples(store: Opened, asked: Annotated[Named, Query()]) -> Response:
    """A study's samples."""
    return _paged(store.studies.samples(asked.name), asked, "samples")


@router.get("/study/runs", response_model=Rows)
def runs(store: Opened, asked: Annotated[Named, Query()]) -> Response:
    """The state of each of a study's runs."""
    return _paged(store.studies.runs(asked.name), asked, "runs")


@router.get("/study/health", response_model=Rows)
def health(store: Opened, asked: Annotated[Named, Query()]) -> Response:
    """Whether a study went well, in words. What looks wrong comes first."""
    return _paged(store.studies.health(asked.name).table(), asked, "health")


@router.get("/study/health/runs", response_model=Rows)
def run_health(store: Opened, asked: Annotated[Named, Query()]) -> Response:
    """Each run's signal, shifts in mass and retention, and principal components."""
    return _paged(store.studies.health(asked.name).runs, asked, "health-runs")


@router.get("/study/stats", response_model=Rows)
def stats(store: Opened, asked: Annotated[Compared, Query()]) -> Response:
    """Fold changes and p-values between a study's groups."""
    return _paged(store.studies.stats(asked.name, by=asked.by), asked, "stats")


@router.get("/libraries", response_model=Rows)
def libraries(store: Opened, asked: Paged) -> Response:
    """Each library's newest version."""
    return _paged(store.libraries.list(), asked, "libraries")


@router.get("/library/records", response_model=Rows)
def records(store: Opened, asked: Annotated[NamedAndFiltered, Query()]) -> Response:
    """A library's records, without their peaks."""
    return _paged(matching(store.libraries.show(asked.name), asked.q, "id", "precursor_mz"), asked, "records")


@router.get("/library/record")
def record(store: Opened, name: str, id: Annotated[int, Query(ge=1, lt=2**31)]) -> Row:
    """One whole record of a library."""
    whole = library_record(store, name, id)
    return asdict(whole) | {
        "peak_mz": whole.peak_mz.tolist(),
        "peak_intensity": whole.peak_intensity.tolist(),
    }


@router.get("/library/staged", response_model=Rows)
def staged(store: Opened, asked: Annotated[Named, Query()]) -> Response:
    """The edits that wait to become a library's next version."""
    return _paged(store.staging.list(asked.name), asked, "staged")


@router.get("/library/history", response_model=Rows)
def history(store: Opened, asked: Annotated[Named, Query()]) -> Response:
    """A library's versions, newest first."""
    return _paged(store.libraries.log(asked.name), asked, "history")


@router.get("/library/diff", response_model=Rows)
def difference(store: Opened, asked: Annotated[Since, Query()]) -> Response:
    """What changed between two versions, field by field."""
    rows = store.libraries.diff(asked.since, asked.name) if asked.since else store.libraries.diff(asked.name)
    return _paged(rows, asked, "difference")


@router.get("/thresholds", response_model=Rows)
def thresholds(store: Opened, asked: Paged) -> Response:
    """The stored thresholds."""
    return _paged(store.thresholds.list(), asked, "thresholds")


@router.get("/thresholds/evidence", response_model=Rows)
def evidence(store: Opened, asked: Annotated[Evidence, Query()]) -> Response:
    """The curve or the scores that a stored threshold rests on."""
    return _paged(store.thresholds.evidence(asked.threshold, asked.name), asked, "evidence")

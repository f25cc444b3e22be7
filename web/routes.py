"""The address of each page."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import HTMLResponse

from mzlore.kb.errors import InputError, MzloreError, NotFoundError
from mzlore.web.api import Opened
from mzlore.web.pages import bins, finding, home, libraries, network, reference, search, studies
from mzlore.web.parts.layout import Page, Place, asset, render
from mzlore.web.parts.notices import collected_notices
from mzlore.web.parts.questions import Browsing, Ranking, Scan, Search

router = APIRouter(include_in_schema=False)
_ASSETS = {"style.css": "text/css"} | dict.fromkeys(("find.js", "plots.js", "plotly.js"), "text/javascript")
Number = Annotated[int, Query(ge=1, lt=2**31)]


def status_of(error: Exception) -> int:
    return 404 if isinstance(error, NotFoundError) else 400 if isinstance(error, InputError) else 503


async def _place(request: Request, page: Number = 1, sort: str | None = None) -> Place:
    query = request.query_params
    kept = {key: query.getlist(key) for key in query if key not in ("page", "sort", "format")}
    return Place(request.scope["path"], kept, page, sort)


Here = Annotated[Place, Depends(_place)]


def _show(build: Callable[..., Page | tuple[Page, MzloreError | None]], *arguments: Any) -> Response:
    with collected_notices() as notices:
        built = build(*arguments)
    page, problem = built if isinstance(built, tuple) else (built, None)
    if problem:
        return HTMLResponse(render(page, [str(problem)]), status_of(problem))
    return HTMLResponse(render(page, notices))


@router.get("/static/{name}")
def static(name: str) -> Response:
    if name not in _ASSETS:
        raise NotFoundError(f'no asset "{name}"')
    return Response(asset(name), headers={"Cache-Control": "private, max-age=3600"}, media_type=_ASSETS[name])


@router.get("/")
def home_page(store: Opened, here: Here, asked: Annotated[Ranking, Query()]) -> Response:
    return _show(home.home, store, asked, here)


@router.get("/find")
def find(store: Opened, here: Here, q: str | None = None) -> Response:
    return _show(finding.matches, store, q, here)


@router.get("/bin/{bin_id}")
def bin_page(
    store: Opened,
    here: Here,
    bin_id: int,
    size: Literal["intensity", "frequency"] = "intensity",
    every: bool = False,
) -> Response:
    return _show(bins.bin_page, store, bin_id, size, here, every)


@router.get("/network")
def network_page(store: Opened, here: Here, asked: Annotated[Browsing, Query()]) -> Response:
    return _show(network.browsing_page, store, asked, here)


@router.get("/search")
def search_page(store: Opened, asked: Annotated[Search, Query()]) -> Response:
    return _show(search.search_page, store, asked)


@router.get("/scan")
def scan_page(store: Opened, here: Here, asked: Annotated[Scan, Query()]) -> Response:
    return _show(search.scan_page, store, asked, here)


@router.get("/studies")
def study_list(store: Opened, here: Here) -> Response:
    return _show(studies.listing, store, here)


@router.get("/study")
def study_features(store: Opened, here: Here, name: str, q: str | None = None) -> Response:
    return _show(studies.features, store, name, q, here)


@router.get("/study/feature")
def study_feature(store: Opened, name: str, feature: Number) -> Response:
    return _show(studies.feature, store, name, feature)


@router.get("/study/map")
def study_map(store: Opened, name: str) -> Response:
    return _show(studies.feature_map, store, name)


@router.get("/study/stats")
def study_statistics(store: Opened, here: Here, name: str, by: str = "group") -> Response:
    return _show(studies.statistics, store, name, by, here)


@router.get("/study/health")
def study_health(store: Opened, here: Here, name: str) -> Response:
    return _show(studies.health, store, name, here)


@router.get("/study/runs")
def study_runs(store: Opened, name: str) -> Response:
    return _show(studies.runs, store, name)


@router.get("/libraries")
def library_list(store: Opened, here: Here) -> Response:
    return _show(libraries.listing, store, here)


@router.get("/library")
def library_records(store: Opened, here: Here, name: str, q: str | None = None) -> Response:
    return _show(libraries.records, store, name, q, here)


@router.get("/library/record")
def library_record(store: Opened, name: str, id: Number) -> Response:
    return _show(libraries.record, store, name, id)


@router.get("/library/history")
def library_history(store: Opened, here: Here, name: str) -> Response:
    return _show(libraries.history, store, name, here)


@router.get("/library/diff")
def library_difference(store: Opened, here: Here, name: str, since: str | None = None) -> Response:
    return _show(libraries.difference, store, name, since, here)


@router.get("/library/thresholds")
def library_thresholds(store: Opened, name: str) -> Response:
    return _show(libraries.thresholds, store, name)


@router.get("/docs")
def api_reference(request: Request) -> Response:
    return _show(reference.reference, request.app.openapi())

"""The addresses of the workbench."""

from collections.abc import Callable

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from mzlore.web import bin_writing, library_writing
from mzlore.web.api import Opened
from mzlore.web.parts.layout import Page, asset, render
from mzlore.web.parts.notices import collected_notices
from mzlore.web.workbench import pages

router = APIRouter()
router.include_router(bin_writing.router)
router.include_router(library_writing.router)
_CACHED = {"Cache-Control": "private, max-age=3600"}


def _show(build: Callable[[], Page]) -> Response:
    with collected_notices() as notices:
        page = build()
    return HTMLResponse(render(page, notices), headers={"Cache-Control": "no-store"})


@router.get("/api/bookmark")
def bookmark(store: Opened, library: str | None = None) -> dict[str, str]:
    """Ask before you look at a bin or a library, and send it as `seen` with your decision."""
    return {"seen": store.staging.bookmark(library) if library else store.bins.bookmark()}


@router.get("/static/workbench.js", include_in_schema=False)
def script() -> Response:
    return Response(asset("workbench.js"), headers=_CACHED, media_type="text/javascript")


@router.get("/static/workbench.css", include_in_schema=False)
def style() -> Response:
    return Response(asset("workbench.css"), headers=_CACHED, media_type="text/css")


@router.get("/review", include_in_schema=False)
def overview(store: Opened) -> Response:
    return _show(lambda: pages.overview(store))


@router.get("/review/library", include_in_schema=False)
def commit_page(store: Opened, name: str) -> Response:
    return _show(lambda: pages.commit_page(store, name))


@router.get("/review/{queue}", include_in_schema=False)
def queue_page(store: Opened, queue: str, at: str | None = None) -> Response:
    return _show(lambda: pages.queue_page(store, queue, at))


@router.get("/review/{queue}/item", include_in_schema=False)
def item_page(store: Opened, queue: str, key: str) -> Response:
    return _show(lambda: pages.item_page(store, queue, key))

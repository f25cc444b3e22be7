"""What the store holds, and the ranked unknowns."""

import pyarrow as pa

from mzlore.kb.errors import log
from mzlore.kb.ranking.keeper import Latest
from mzlore.kb.store import Store
from mzlore.kb.studies.overview import Overview, overview
from mzlore.web.parts.layout import (
    Block,
    Empty,
    Facts,
    Field,
    Form,
    Link,
    Links,
    Page,
    Place,
    Section,
    bin_link,
    table,
    url,
)
from mzlore.web.parts.questions import Ranking

PATIENCE_S, RELOAD_S = 2, 3
REFRESHING = (
    "The store has changed, and the ranking is being refreshed. This is the last one; reload in a moment."
)
_RANKED = ["bin", "reason", "name", "priority", "rank_low", "rank_high", "resampled"]
_RANKED += ["mz", "rt_s", "ri", "ions", "studies", "method"]
_NOTE = (
    "Priority weighs specificity, occurrence, repeated group effects, strength and spectrum quality, where "
    "the studies can show them. Rank low and high show how far a row moves when the data are resampled."
)


def _contents(store: Store, studies: Overview, libraries: pa.Table) -> Section:
    bins, named = store.bins.count(), store.bins.count(named_only=True)
    contents = [
        ("Studies", len(studies.studies), "/studies"),
        ("Samples", studies.samples, None),
        ("Bins", bins, "/find"),
        ("Unknown bins", bins - named, None),
        ("Libraries", len(libraries), "/libraries"),
        ("Library records", sum(libraries["records"].to_pylist()), None),
    ]
    return Section("", [Facts([(name, Link(f"{count:,}", href)) for name, count, href in contents])])


def _filters(asked: Ranking, methods: list[str]) -> Form:
    places = [
        Field(name, label, value, hint)
        for name, label, hint in (
            ("found_in", "Found in", "species or organ"),
            ("never_in", "Never in", "such as animals"),
            ("only_in", "Only in", "such as plants"),
        )
        for value in getattr(asked, name) or [None]
    ]
    others = [
        Field("method", "Method", asked.method, choices={"": "any"} | {name: name for name in methods}),
        Field("min_studies", "Least studies", asked.min_studies),
        Field("include_named", "Bins", asked.include_named, choices={"False": "unknown", "True": "all"}),
        Field("ions", "A row for each", asked.ions, choices={"False": "compound", "True": "ion"}),
    ]
    return Form("/", "Rank", places + others)


def _ranking(latest: Latest, place: Place) -> list[Block]:
    if latest.table is None:
        return [Empty("The first ranking is being made. This page loads again by itself until it is ready.")]
    if latest.refreshing:
        log.warning(REFRESHING)
    advice = "No bin passes. Loosen the filters, or add more studies."
    return [
        table(latest.table.select(_RANKED), advice, {"bin": bin_link, "name": bin_link}, place),
        Links([Link("Download CSV", url("/api/ranking", **place.parameters, format="csv"))]),
    ]


def home(store: Store, asked: Ranking, place: Place) -> Page:
    studies, libraries = overview(store.storage), store.libraries.list()
    if not studies.studies and not len(libraries):
        advice = "Add runs with `mzlore process` or `mzlore study import`, or try `mzlore demo`."
        return Page("This store is empty", [Section("", [Empty(advice)])])
    latest = asked.latest(store, PATIENCE_S)
    note = _NOTE + " A name here is tentative: likelier wrong than right." * (not asked.include_named)
    ranking = [_filters(asked, studies.methods), *_ranking(latest, place)]
    return Page(
        "What this store holds",
        [_contents(store, studies, libraries), Section("Unknowns worth chasing", ranking, note)],
        "A bin is one signal, named or not, that is recognised from study to study.",
        reload_s=RELOAD_S if latest.table is None else None,
    )

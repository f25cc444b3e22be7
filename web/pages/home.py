"""What the store holds, the ranked unknowns, and the answers of the search box."""

from mzlore.kb.store import Store
from mzlore.web.pages.libraries import record_links
from mzlore.web.parts.layout import (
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
from mzlore.web.parts.questions import FIND_TOLERANCE_DA, Ranking, matching

FOUND_RECORDS = 10


def home(store: Store, asked: Ranking, place: Place) -> Page:
    studies, libraries = store.studies.list(), store.libraries.list()
    if not len(studies) and not len(libraries):
        advice = "Add runs with `mzlore process` or `mzlore study import`, or try `mzlore demo`."
        return Page("This store is empty", [Section("", [Empty(advice)])])
    bins, named = store.bins.count(), store.bins.count(named_only=True)
    contents = [
        ("Studies", len(studies), "/studies"),
        ("Samples", sum(count or 0 for count in studies["samples"].to_pylist()), None),
        ("Bins", bins, "/find"),
        ("Unknown bins", bins - named, None),
        ("Libraries", len(libraries), "/libraries"),
        ("Library records", sum(libraries["records"].to_pylist()), None),
    ]
    places = [
        Field(name, label, value, hint)
        for name, label, hint in (
            ("found_in", "Found in", "species or organ"),
            ("never_in", "Never in", "such as animals"),
            ("only_in", "Only in", "such as plants"),
        )
        for value in getattr(asked, name) or [None]
    ]
    methods = {"": "any"} | {name: name for name in sorted(set(studies["method"].to_pylist()))}
    filters = [
        *places,
        Field("method", "Method", asked.method, choices=methods),
        Field("min_studies", "Least studies", asked.min_studies),
        Field("include_named", "Bins", asked.include_named, choices={"False": "unknown", "True": "all"}),
        Field("ions", "A row for each", asked.ions, choices={"False": "compound", "True": "ion"}),
    ]
    ranked = asked.answer(store).select(
        [
            "bin",
            "name",
            "priority",
            "rank_low",
            "rank_high",
            "resampled",
            "mz",
            "rt_s",
            "ri",
            "ions",
            "studies",
            "method",
            "reason",
        ]
    )
    blocks = (
        Form("/", "Rank", filters),
        table(ranked, "No bin passes. Loosen the filters, or add more studies.", {"bin": bin_link}, place),
        Links([Link("Download CSV", url("/api/ranking", **place.parameters, format="csv"))]),
    )
    note = (
        "Priority weighs specificity, occurrence, repeated group effects, strength and spectrum quality, where "
        "the studies can show them. Rank low and high show how far a row moves when the data are resampled."
    )
    return Page(
        "What this store holds",
        [
            Section("", [Facts([(name, Link(f"{count:,}", href)) for name, count, href in contents])]),
            Section("Unknowns worth chasing", blocks, note),
        ],
    )


def matches(store: Store, text: str | None, place: Place) -> Page:
    bins = matching(store.bins.list(), text, "bin", "mz").drop_columns(["isotope", "artefact"])
    advice = (
        f"No bin matches. Try its number, part of a name, an InChIKey, or an m/z within {FIND_TOLERANCE_DA}."
    )
    sections = [Section("Bins", [table(bins, advice, {"bin": bin_link, "name": bin_link}, place)])]
    for name in store.libraries.list()["name"].to_pylist() if text else ():
        if len(records := matching(store.libraries.show(name), text, "id", "precursor_mz")):
            more = Links([Link("Open in the library", url("/library", name=name, q=text))])
            sections.append(
                Section(
                    f"Library {name}", [table(records, "", record_links(name), limit=FOUND_RECORDS), more]
                )
            )
    return Page(f"Matches for “{text}”" if text else "All bins", sections)

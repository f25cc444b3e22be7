"""Searching by a pasted spectrum, and scanning by rules or substructures."""

from dataclasses import asdict

import pyarrow as pa

from mzlore.kb.errors import MzloreError
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.search.library_search import MODES
from mzlore.kb.store import Store
from mzlore.kb.studies.overview import overview
from mzlore.web.parts.figures import mirror
from mzlore.web.parts.layout import (
    Block,
    Empty,
    Facts,
    Field,
    Form,
    Link,
    Linker,
    Links,
    Page,
    Place,
    Row,
    Section,
    bin_link,
    drawn,
    table,
    url,
)
from mzlore.web.parts.questions import Scan, Search

MIRRORS, PLOTTED_HITS, LISTED_RULES = 3, 40, 300


def _choices(names: list[str], blank: str, chosen: str | None) -> dict[str, str]:
    return {"": blank} | {name: name for name in [*names, chosen] if name}


def _libraries(store: Store) -> list[str]:
    return list(store.libraries.list()["name"].to_pylist())


def _record_link(row: Row) -> str:
    return url("/library/record", name=row["library"], id=row["id"])


def _hits(store: Store, asked: Search) -> list[Section]:
    query, records, bins = asked.spectrum(), asked.library_hits(store), asked.bin_hits(store)
    in_libraries: list[Block] = [
        table(
            records.select(["name", "probability", "score", "precursor_mz", "library", "id"]),
            "No record matches. Check the precursor, or try the open mode.",
            {"name": _record_link, "id": _record_link},
        )
    ]
    for hit in records[:MIRRORS].to_pylist():
        name = hit["name"] or f"record {hit['id']}"
        peaks = spectra_of(store.libraries.records(hit["library"], ids=[hit["id"]]))[0]
        in_libraries.append(mirror(query, peaks, ("query", name), f"{name}, score {hit['score']:.3f}"))
    in_bins: list[Block] = [
        table(
            bins.select(["bin", "name", "score", "mz", "rt_s", "ri", "method"]),
            "No bin matches. LC bins are found by their precursor m/z, and GC bins without one.",
            {"bin": bin_link, "name": bin_link},
        )
    ]
    for hit in bins[:MIRRORS].to_pylist():
        name, peaks = f"bin {hit['bin']}", store.bins.spectrum(hit["bin"])
        in_bins.append(mirror(query, peaks, ("query", name), f"{name}, score {hit['score']:.3f}"))
    facts = Facts.of(
        asdict(asked.record) | {"n_peaks": len(query)}, "name", "n_peaks", "precursor_mz", "ri", "polarity"
    )
    return [
        Section("Library hits", in_libraries, half=True),
        Section("Bin hits", in_bins, half=True),
        Section("The spectrum, as it was read", [facts]),
    ]


def search_page(store: Store, asked: Search) -> tuple[Page, MzloreError | None]:
    """A mistake is returned beside the page, which keeps what was typed."""
    signs = {"": "either", "positive": "positive", "negative": "negative"}
    fields = [
        Field(
            "peaks",
            "Peaks: m/z and intensity, or a whole MSP or MGF record",
            asked.peaks,
            "146.060 45\n188.071 100",
            "lines",
        ),
        Field("precursor_mz", "Precursor m/z", asked.precursor_mz, "for MS/MS"),
        Field("ri", "Retention index", asked.ri, "Kovats or Fiehn"),
        Field("polarity", "Polarity", asked.polarity, choices=signs),
        Field(
            "library",
            "Library",
            asked.library,
            choices=_choices(_libraries(store), "all that suit", asked.library),
        ),
        Field("mode", "Mode", asked.mode, choices={mode: mode for mode in MODES}),
    ]
    sections, problem = [Section("Your spectrum", [Form("/search", "Search", fields)])], None
    try:
        sections = [*(_hits(store, asked) if asked.peaks else ()), *sections]
    except MzloreError as error:
        problem = error
    advice = "Paste a spectrum to compare it with the libraries and the bins."
    if len(sections) > 1:
        return Page("Search", sections, tabs=[Link("Change the search", "#at-your-spectrum")]), None
    return Page("Search", sections, advice), problem


def search_plot(store: Store, queries: pa.Table, library: str, hits: pa.Table) -> Page:
    """Mirror plots for a table from `Libraries.search`: every best hit first, then the second best."""
    rows = hits.sort_by([("rank", "ascending"), ("query", "ascending")])[:PLOTTED_HITS].to_pylist()
    records = store.libraries.records(library, ids=[row["id"] for row in rows])
    ours, theirs = (
        (spectra_of(source), {number: at for at, number in enumerate(source["id"].to_pylist())})
        for source in (queries, records)
    )
    sections = []
    for row in sorted(rows, key=lambda row: (row["query"], row["rank"])):
        names = row["query_name"] or f"query {row['query']}", row["name"] or f"record {row['id']}"
        pair = ours[0][ours[1][row["query"]]], theirs[0][theirs[1][row["id"]]]
        figure = drawn(mirror(*pair, names, f"Score {row['score']:.3f}"), "Neither has peaks.")
        sections.append(Section(f"Query {row['query']}, hit {row['rank']}: {names[1]}", [figure], half=True))
    subtitle = f"{len(rows):,} of {len(hits):,} hits in {store.libraries.version(library)}"
    return Page("Library search", sections or [Section("", [Empty("No query has a hit.")])], subtitle)


def _scan_form(store: Store, asked: Scan) -> Form:
    studies = overview(store.storage).studies
    fields = [
        Field("where", "Query", asked.where, "unknown AND has glycoside AND only in plants", "lines"),
        Field("substructure", "Substructure", asked.substructure, "a group, or SMARTS"),
        Field("min_probability", "Its least probability", asked.min_probability),
        *(Field("loss", "Neutral loss (Da)", mass, "162.0528") for mass in asked.loss or (None,)),
        *(Field("product", "Product ion (m/z)", mass, "184.0733") for mass in asked.product or (None,)),
        Field("tolerance", "Tolerance", asked.tolerance, "0.005, or 10ppm"),
        Field("min_intensity", "Least intensity (0 to 1)", asked.min_intensity),
        Field("rules", "Rule set", asked.rules, "default"),
        Field(
            "library", "In a library", asked.library, choices=_choices(_libraries(store), "no", asked.library)
        ),
        Field("study", "Or in a study", asked.study, choices=_choices(studies, "no", asked.study)),
    ]
    return Form("/scan", "Scan", fields)


def _scan_hits(store: Store, asked: Scan, place: Place) -> Section:
    def source(row: Row) -> str | None:
        if asked.library:
            return url("/library/record", name=asked.library, id=row["query"])
        return url("/study/feature", name=asked.study, feature=row["query"]) if asked.study else bin_link(row)

    links: dict[str, Linker] = {"query": source, "name": source, "bin": bin_link}
    advice = "a lower probability" if asked.substructure else "a wider tolerance"
    rows = table(asked.answer(store), f"No spectrum matches. Try {advice}.", links, place)
    download = Links([Link("Download CSV", url("/api/scan", **place.parameters, format="csv"))])
    return Section("Matching spectra", [rows, download])


def _starting_points(store: Store) -> list[Section]:
    groups, rules = store.rules.groups(), store.rules.show().select(["name", "kind", "mass", "polarity"])
    by_group: dict[str, Linker] = {"name": lambda row: url("/scan", substructure=row["name"])}
    by_rule: dict[str, Linker] = {"name": lambda row: url("/scan", where=f'"{row["name"]}"')}
    note = (
        "The shipped model knows these in accurate MS/MS. For EI or another SMARTS, first learn a model "
        "with `mzlore scan --substructure SMARTS --learn-from LIBRARY`."
    )
    return [
        Section(
            "Groups to start from", [table(groups.select(["name", "meaning"]), "", by_group)], note, half=True
        ),
        Section(
            "Rules to start from",
            [table(rules, "The default set is empty.", by_rule, limit=LISTED_RULES)],
            half=True,
        ),
    ]


def scan_page(store: Store, asked: Scan, place: Place) -> tuple[Page, MzloreError | None]:
    """A mistake is returned beside the page, which keeps what was typed."""
    sections, problem = [Section("", [_scan_form(store, asked)])], None
    try:
        sections += [_scan_hits(store, asked, place)] if place.parameters else _starting_points(store)
    except MzloreError as error:
        problem = error
    subtitle = "Find spectra by substructure, loss, product ion or rule. The bins are scanned unless you choose otherwise."
    return Page("Scan", sections, subtitle), problem

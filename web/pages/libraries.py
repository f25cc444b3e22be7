"""Libraries: records, history, differences and thresholds."""

from collections.abc import Sequence
from dataclasses import asdict

import pyarrow as pa

from mzlore.kb.formats.columns import TEXT, table_of
from mzlore.kb.formats.record import SCALAR_COLUMNS
from mzlore.kb.spectra import Spectrum
from mzlore.kb.store import Store
from mzlore.web.parts import figures
from mzlore.web.parts.layout import (
    Block,
    Drawing,
    Drawings,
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
    drawn,
    table,
    url,
)
from mzlore.web.parts.questions import library_record, matching
from mzlore.web.parts.staging import editing_sections

_TABS = {"Records": "", "History": "/history", "Difference": "/diff", "Thresholds": "/thresholds"}
_NO_CURVE = "There are too few scores for a curve."


def record_links(library: str) -> dict[str, Linker]:
    return dict.fromkeys(("id", "name"), lambda row: url("/library/record", name=library, id=row["id"]))


def _page(store: Store, name: str, tab: str, sections: Sequence[Section]) -> Page:
    version = store.libraries.version(name)
    tabs = [Link(text, url(f"/library{path}", name=name), text == tab) for text, path in _TABS.items()]
    return Page(
        f"Library {version.name}", sections, f"Version {version.number}, {version.records:,} records", tabs
    )


def listing(store: Store, place: Place) -> Page:
    links: dict[str, Linker] = {"name": lambda row: url("/library", name=row["name"])}
    rows = table(
        store.libraries.list(), "There is none yet. Add one with `mzlore library import`.", links, place
    )
    return Page("Libraries", [Section("", [rows])])


def records(store: Store, name: str, text: str | None, place: Place) -> Page:
    rows = matching(store.libraries.show(name), text, "id", "precursor_mz")
    fields = [Field("name", "", name, kind="hidden"), Field("q", "Filter", text, "ID, name, InChIKey or m/z")]
    blocks = (
        Form("/library", "Filter", fields),
        table(rows, "No record matches.", record_links(name), place),
        Links([Link("Download CSV", url("/api/library/records", name=name, q=text, format="csv"))]),
    )
    return _page(store, name, "Records", [Section("", blocks)])


def record(store: Store, name: str, number: int) -> Page:
    record = library_record(store, name, number)
    title, peaks = record.name or f"Record {number}", Spectrum(record.peak_mz, record.peak_intensity)
    facts = Facts.of(asdict(record), *(c for c in SCALAR_COLUMNS if c != "name"), "synonyms")
    further = table_of(
        [{"field": key, "value": value} for key, value in record.fields], field=TEXT, value=TEXT
    )
    sections = [
        Section(
            title, [facts, Links([Link("Bins of this compound", url("/find", q=record.inchikey or title))])]
        ),
        Section(
            "Spectrum",
            [drawn(figures.spectrum(peaks, f"{len(peaks):,} peaks."), "It has no peaks.")],
            half=True,
        ),
        Section(
            "Structure",
            [Drawings([Drawing(record.smiles or record.inchi, title, record.formula or "")])],
            half=True,
        ),
        *editing_sections(store, name, number),
        Section("Further fields", [table(further, "It has none.")]),
    ]
    return _page(store, name, "Records", sections)


def history(store: Store, name: str, place: Place) -> Page:
    base = store.libraries.version(name).name
    links: dict[str, Linker] = {
        "version": lambda row: url("/library", name=f"{base}@{row['version']}"),
        "message": lambda row: url("/library/diff", name=f"{base}@{row['version']}"),
    }
    rows = table(store.libraries.log(base).drop_columns("rt_unit"), "", links, place)
    return _page(store, name, "History", [Section("Versions", [rows], "A message leads to what it changed.")])


def difference(store: Store, name: str, since: str | None, place: Place) -> Page:
    """What changed from `since`, by default the version before, to `name`."""
    newer = store.libraries.version(name)
    older = str(store.libraries.version(since)) if since else None
    older = older or (f"{newer.name}@{newer.number - 1}" if newer.number > 1 else None)
    rows = store.libraries.diff(older, str(newer)) if older else store.libraries.diff(str(newer))
    known = [f"{newer.name}@{number}" for number in store.libraries.log(newer.name)["version"].to_pylist()]
    fields = [
        Field(
            "since", "From", older, choices={"": "the version before"} | {v: v for v in [*known, older] if v}
        ),
        Field("name", "To", newer, choices={version: version for version in known}),
    ]

    def link(row: Row) -> str:
        return url("/library/record", name=older if row["change"] == "retired" else newer, id=row["id"])

    blocks = (
        Form("/library/diff", "Compare", fields),
        table(rows, "These versions hold the same records.", {"id": link, "name": link}, place),
        Links([Link("Download CSV", url("/api/library/diff", name=newer, since=older, format="csv"))]),
    )
    return _page(store, name, "Difference", [Section(f"From {older or 'nothing'} to {newer}", blocks)])


def thresholds(store: Store, name: str) -> Page:
    base, sections = store.libraries.version(name).name, []
    newest = {(row["name"], row["library"]): row for row in store.thresholds.list().to_pylist()}
    for (title, library), row in newest.items():
        if library.partition("@")[0] == base:
            evidence = store.thresholds.evidence(title, library)
            blocks: list[Block] = [
                Facts.of(row, "threshold", "score", "method", "library", "data", "time"),
                drawn(figures.threshold_curve(row["method"], evidence, [row["threshold"]]), _NO_CURVE),
            ]
            sections.append(Section(title, blocks))
    advice = Empty(
        "None is stored. Derive one with `mzlore threshold agreement`, `decoy` or `standards` and --name."
    )
    return _page(store, name, "Thresholds", sections or [Section("", [advice])])


def threshold_plot(method: str, rows: pa.Table, evidence: pa.Table) -> Page:
    """The curve and the rows of an estimate by `agreement`, `decoy` or `standards`."""
    curve = figures.threshold_curve(method, evidence, rows["threshold"].to_pylist())
    sections = [Section("", [drawn(curve, _NO_CURVE)]), Section("", [table(rows, "There is no estimate.")])]
    return Page(f"Threshold by {method}", sections)

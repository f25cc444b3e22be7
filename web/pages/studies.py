"""Studies: features, their map, statistics and runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.formats.columns import floats, integers, spectra_of
from mzlore.kb.health.records import Health
from mzlore.kb.statistics.chemotaxonomy import Tree
from mzlore.kb.store import Store
from mzlore.kb.studies import Quantification
from mzlore.kb.studies.results import resolve_result
from mzlore.web.pages.health import health_sections
from mzlore.web.parts import figures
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
    called,
    drawn,
    table,
    url,
)
from mzlore.web.parts.questions import matching

SAMPLE_COLUMNS, TRACES, HEAT_MAP_FEATURES, REPORT_ROWS = 24, 60, 40, 500
_TABS = {"Features": "", "Health": "/health", "Map": "/map", "Statistics": "/stats", "Runs": "/runs"}
_NO_TRACE = "No peak shapes are stored; an imported table has none."
_FEATURE_FACTS = ["mz", "rt_s", "ri", "ion", "neutral_mass", "inchikey", "probability", "score", "evidence"]
_FEATURE_FACTS += ["candidate", "source_name", "source_id", "background"]
_TRACE_COLUMNS = ["feature", "trace_rt_s", "trace"]


def _page(name: str, tab: str, sections: Sequence[Section]) -> Page:
    tabs = [Link(text, url(f"/study{path}", name=name), text == tab) for text, path in _TABS.items()]
    return Page(f"Study {name}", sections, tabs=tabs)


def _feature_link(name: str) -> str:
    return url("/study/feature", name=name, feature="")


def _links(name: str) -> dict[str, Linker]:
    links: dict[str, Linker] = dict.fromkeys(
        ("feature", "name"), lambda row: f"{_feature_link(name)}{row['feature']}"
    )
    return links | {"bin": bin_link}


def _download(what: str, **parameters: object) -> Links:
    return Links([Link("Download CSV", url(f"/api/study/{what}", **parameters, format="csv"))])


def _heights(features: pa.Table, samples: int) -> np.ndarray:
    columns = [
        np.array(column.cast(pa.float64())) for column in features.columns[features.num_columns - samples :]
    ]
    return np.array(columns).reshape(samples, len(features)).T


def matching_features(features: pa.Table, text: str | None) -> pa.Table:
    words = [column for column in ("name", "source_name") if column in features.column_names]
    rows = matching(
        features, text, "feature", "mz", [c for c in words if pa.types.is_string(features[c].type)]
    )
    if not text or "source_name" not in words:
        return rows
    by_id = np.array(features["source_id"].to_pylist(), object) == text.strip()
    return features.filter(by_id | np.isin(integers(features, "feature"), integers(rows, "feature")))


def listing(store: Store, place: Place) -> Page:
    links: dict[str, Linker] = {
        "name": lambda row: url("/study" if row.get("result") else "/study/runs", name=row["name"])
    }
    advice = "There is none yet. Add one with `mzlore process` or `mzlore study import`."
    links["health"] = lambda row: url("/study/health", name=row["name"])
    rows = store.studies.list()
    rows = rows.append_column(
        "health", pa.array([n and "open" for n in rows["result"].to_pylist()], pa.string())
    )
    return Page("Studies", [Section("", [table(rows, advice, links, place)])])


def _feature_table(store: Store, name: str, text: str | None, place: Place | None) -> Section:
    result = resolve_result(store.storage, name)
    rows, samples = matching_features(store.studies.features(str(result)), text), result.row.n_samples
    front = rows.num_columns - samples
    hidden = ("inchikey", "polarity", "isotope", "ion_group")
    kept = [
        at
        for at, column in enumerate(rows.column_names[: front + SAMPLE_COLUMNS])
        if at >= front or column not in hidden
    ]
    note = f"{result.row.n_features:,} features in {samples:,} samples, by the method {result.row.method}. "
    note += (
        "Sample columns hold heights"
        + f"; the first {SAMPLE_COLUMNS} are shown" * (samples > SAMPLE_COLUMNS)
        + "."
    )
    if "candidate" in rows.column_names and rows["candidate"].null_count < len(rows):
        note += " A candidate is no identification: its mass may be all that fits."
    named = len(rows) - rows["name"].null_count
    by_name = [Links([Link(f"The {named:,} with a name first", place.at(sort="name"))])] if place else []
    fields = [
        Field("name", "", name, kind="hidden"),
        Field("q", "Filter", text, "Feature, imported ID, name, InChIKey or m/z"),
    ]
    blocks = (
        Form("/study", "Filter", fields),
        *by_name * (0 < named < len(rows)),
        table(rows.select(kept), "No feature matches.", _links(name), place, REPORT_ROWS),
        _download("features", name=name, q=text),
    )
    return Section("Features", blocks, note)


def features(store: Store, name: str, text: str | None, place: Place) -> Page:
    return _page(name, "Features", [_feature_table(store, name, text, place)])


def _feature_facts(feature: Row) -> Facts:
    in_bins = [
        (column, Link(str(feature[column]), f"/bin/{feature[column]}"))
        for column in ("bin", "compound")
        if feature[column] and (column == "bin" or feature[column] != feature["bin"])
    ]
    return Facts([*in_bins, *Facts.of(feature, *(c for c in _FEATURE_FACTS if c in feature)).facts])


def feature(store: Store, name: str, number: int) -> Page:
    result = resolve_result(store.storage, name)
    if not 1 <= number <= result.row.n_features:
        raise NotFoundError(f"{result} has no feature {number}; it has {result.row.n_features:,}")
    row, stored = (
        store.studies.features(str(result))[number - 1 : number],
        result.features()[number - 1 : number],
    )
    feature, samples = row.to_pylist()[0], result.samples()
    clean, raw = spectra_of(stored)[0], spectra_of(stored, "raw")[0]
    spectra = (
        figures.mirror(clean, raw, ("deconvoluted", "raw"), "After deconvolution above, and before it below.")
        if len(raw)
        else figures.spectrum(clean, "No raw spectrum is stored to compare it with.")
    )
    trace = figures.chromatograms(stored, "From the sample in which it is best.")
    heights = figures.sample_heights(
        _heights(row, len(samples))[0], [s.name for s in samples], [s.group for s in samples]
    )
    sections = [
        Section(
            f"Feature {number}: {called(feature) if feature['name'] else feature.get('source_name') or 'unknown'}",
            [_feature_facts(feature)],
        ),
        Section("Chromatogram", [drawn(trace, _NO_TRACE)], half=True),
        Section("Spectrum", [drawn(spectra, "No spectrum was recorded for it.")], half=True),
        Section("Heights", [heights]),
    ]
    return _page(name, "Features", sections)


def _map_sections(store: Store, name: str) -> list[Section]:
    result = resolve_result(store.storage, name)
    rows = store.studies.features(str(result))
    strength = np.nan_to_num(_heights(rows, result.row.n_samples)).max(axis=1, initial=0)
    strongest = result.features(_TRACE_COLUMNS).take(np.argsort(-strength, kind="stable")[:TRACES])
    traces = figures.chromatograms(
        strongest, f"The {len(strongest)} strongest features, each in its best sample."
    )
    points = figures.feature_map(rows, strength, _feature_link(name))
    return [
        Section("Retention by m/z", [drawn(points, "This study has no features.")]),
        Section("Chromatograms", [drawn(traces, _NO_TRACE)]),
    ]


def feature_map(store: Store, name: str) -> Page:
    return _page(name, "Map", _map_sections(store, name))


def _comparison(
    store: Store, name: str, stats: pa.Table, by: str, quantify: Quantification | None = None
) -> list[Section]:
    samples, p = resolve_result(store.storage, name).samples(), floats(stats, "p_value")
    best = stats.take(np.argsort(p, kind="stable")[: min(HEAT_MAP_FEATURES, np.isfinite(p).sum())])
    rows = store.studies.features(name, quantify=quantify and replace(quantify, impute=None))
    heights = _heights(
        rows.take(np.searchsorted(integers(rows, "feature"), integers(best, "feature"))), len(samples)
    )
    compared = [at for at, sample in enumerate(samples) if f"mean_{sample.fact(by)}" in stats.column_names]
    compared.sort(key=lambda at: samples[at].fact(by) or "")
    heat = figures.heat_map(
        heights[:, compared],
        [f"{row['feature']} {(row['name'] or 'unknown')[:40]}" for row in best.to_pylist()],
        [f"{samples[at].name} ({samples[at].fact(by)})" for at in compared],
        f"The {len(best)} features of the lowest p-values. A blank cell has no peak.",
    )
    untested = "No feature could be tested; each group needs two samples."
    return [
        Section("Volcano plot", [drawn(figures.volcano(stats, _feature_link(name)), untested)]),
        Section("Heat map", [drawn(heat, untested)]),
    ]


def _statistics(store: Store, name: str, by: str, place: Place | None) -> list[Section]:
    try:
        stats = store.studies.stats(name, by=by)
    except InputError as error:
        return [Section("Statistics", [Empty(f"There is nothing to compare: {error}.")])]
    blocks: list[Block] = [
        table(stats.sort_by("p_value"), "This study has no features.", _links(name), place, REPORT_ROWS),
        _download("stats", name=name, by=by),
    ]
    return [*_comparison(store, name, stats, by), Section("Tests", blocks)]


def statistics(store: Store, name: str, by: str, place: Place) -> Page:
    columns = {
        column: column
        for column in [*store.studies.samples(name).column_names, by]
        if column not in ("sample", "order")
    }
    fields = [Field("name", "", name, kind="hidden"), Field("by", "Compare by", by, choices=columns)]
    choice = Section("", [Form("/study/stats", "Compare", fields)])
    return _page(name, "Statistics", [choice, *_statistics(store, name, by, place)])


def _run_sections(store: Store, name: str) -> list[Section]:
    runs = table(
        store.studies.runs(name).drop_columns("sha256"), "It was imported as a table, so it has no runs."
    )
    try:
        samples = table(store.studies.samples(name), "It has no samples.")
    except NotFoundError:
        samples = Empty("No run has given a result yet.")
    return [Section("Runs", [runs]), Section("Samples", [samples])]


def runs(store: Store, name: str) -> Page:
    return _page(name, "Runs", _run_sections(store, name))


def health(store: Store, name: str, place: Place) -> Page:
    return _page(name, "Health", health_sections(store.studies.health(name), place))


def study_report(store: Store, name: str, by: str = "group", examined: Health | None = None) -> Page:
    examined = examined or store.studies.health(name)
    version = examined.study
    sections = [
        *health_sections(examined),
        *_map_sections(store, version),
        *_statistics(store, version, by, None),
    ]
    sections += [_feature_table(store, version, None, None), *_run_sections(store, version)]
    return Page(f"Study {version}", sections)


def stats_plot(
    store: Store, name: str, stats: pa.Table, by: str, quantify: Quantification | None = None
) -> Page:
    """The volcano plot and heat map of a table from `Studies.stats`."""
    return Page(f"Study {name}", _comparison(store, name, stats, by, quantify), f"Compared by {by}")


def cluster_plot(names: Sequence[str], tree: Tree) -> Page:
    return Page("Clustering", [Section("", [figures.dendrogram(tree)])], ", ".join(names))

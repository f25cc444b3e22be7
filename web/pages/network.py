"""A molecular network as a figure and a page."""

from dataclasses import replace
from math import isqrt

import numpy as np
import pyarrow as pa
from scipy.sparse.csgraph import shortest_path

from mzlore.kb.formats.columns import floats, integers
from mzlore.kb.relatives.network import Network
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.store import Store
from mzlore.kb.studies.overview import overview
from mzlore.web.parts.figures import BLUE, GREY, ORANGE, Attributes, Figure, plain
from mzlore.web.parts.layout import (
    Field,
    Form,
    Link,
    Linker,
    Links,
    Page,
    Place,
    Section,
    bin_link,
    called,
    drawn,
    table,
    url,
)
from mzlore.web.parts.questions import Browsing

MOST_DRAWN, MOST_LABELLED, MOST_LISTED = 2000, 40, 200  # nodes
LAYOUT_STEPS = 60
GAP = 1.2  # between families, in edge lengths
NO_EDGES = "No two compounds have spectra alike enough to be linked."


def _spread_out(linked: Array) -> Array:
    """Stress majorisation: places whose distances follow the number of edges between two nodes."""
    distance = shortest_path(linked, directed=False, unweighted=True)
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    solver = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    places = np.random.default_rng(0).normal(size=(len(linked), 2))
    for _ in range(LAYOUT_STEPS):
        pull = weight * distance / np.maximum(np.linalg.norm(places[:, None] - places, axis=2), 1e-9)
        places = solver @ (np.diag(pull.sum(axis=1)) - pull) @ places
    return np.asarray(places - places.min(axis=0))


def _chosen_families(nodes: pa.Table) -> list[Array]:
    """The rows of the families with the most promising unknowns, the largest family first."""
    family = integers(nodes, "family")
    promise = floats(nodes, "priority") * np.array(nodes["name"].is_null())
    numbers = np.array([*dict.fromkeys(family[np.argsort(-promise, kind="stable")].tolist())], np.int64)
    numbers = numbers[numbers > 0]
    fitting = numbers[np.cumsum(np.bincount(family)[numbers]) <= MOST_DRAWN]
    return [np.flatnonzero(family == number) for number in np.sort(fitting)]


def _places(nodes: pa.Table, ends: Array) -> Array:
    """Families in rows, as words on a page. A node that is not drawn has NaN."""
    families, places = _chosen_families(nodes), np.full((len(nodes), 2), np.nan)
    width = 2 * isqrt(sum(map(len, families)))
    left = top = row_height = 0.0
    for rows in families:
        linked = np.zeros((len(rows), len(rows)))
        linked[tuple(np.searchsorted(rows, ends[:, np.isin(ends, rows).all(axis=0)]))] = 1
        within = _spread_out(linked)
        if left > width:
            left, top, row_height = 0.0, top + row_height + GAP, 0.0
        places[rows] = (within + np.array([left, top])) * [1, -1]
        left, row_height = left + within[:, 0].max() + GAP, max(row_height, within[:, 1].max())
    return places.round(3)


def _edge_traces(edges: pa.Table, starts: Array, stops: Array) -> list[Attributes]:
    """The lines, and an unseen point in the middle of each that tells of it."""
    x, y = (
        [
            place
            for pair in zip(starts[:, axis].tolist(), stops[:, axis].tolist(), strict=True)
            for place in (*pair, None)
        ]
        for axis in (0, 1)
    )
    words = [
        f"{row['bin']} to {row['other']}: score {row['score']:.2f}"
        + (f", {row['mass_shift']:+.4f} {row['change'] or ''}" if row["mass_shift"] is not None else "")
        for row in edges.to_pylist()
    ]
    middle_x, middle_y = ((starts + stops) / 2).T.tolist()
    lines = {"x": x, "y": y, "mode": "lines", "line": {"color": GREY, "width": 1}, "hoverinfo": "skip"}
    middles = {"x": middle_x, "y": middle_y, "mode": "markers", "marker": {"opacity": 0}, "hovertext": words}
    middles |= {"hoverinfo": "text", "customdata": edges["other"].to_pylist()}
    return [lines | {"showlegend": False}, middles | {"showlegend": False}]


def _node_trace(network: Network, places: Array, rows: Array, named: bool, labelled: bool) -> Attributes:
    part = Network(network.nodes.take(rows), network.edges)
    labels = [plain(label) for label in part.labels()]
    words = [
        f"{label}<br>priority {row['priority']:.2f}; studies: {row['studies']}<br>{plain(row['seen_in'] or '')}"
        for label, row in zip(labels, part.nodes.to_pylist(), strict=True)
    ]
    return {
        "name": "named" if named else "unknown",
        "x": places[rows, 0].tolist(),
        "y": places[rows, 1].tolist(),
        "mode": "markers+text" if labelled else "markers",
        "text": [label.partition(",")[0] if not named else label for label in labels],
        "cliponaxis": False,
        "textfont": {"size": 11},
        "textposition": "top center",
        "hovertext": words,
        "hoverinfo": "text",
        "customdata": part.nodes["bin"].to_pylist(),
        "marker": {
            "color": BLUE if named else ORANGE,
            "symbol": "square" if named else "circle",
            "size": ((6 + 16 * floats(part.nodes, "priority")) * (1 if labelled else 0.6)).round(1).tolist(),
        },
    }


def _ring(places: Array) -> Attributes:
    ring = {"size": 30, "symbol": "circle-open", "color": "#22303c", "line": {"width": 2}}
    x, y = places.T.tolist()
    return {"x": x, "y": y, "mode": "markers", "marker": ring, "name": "this compound", "hoverinfo": "skip"}


def network_figure(network: Network, centre: int | None = None) -> Figure:
    """It has no data if there are no edges. The `centre` bin gets a ring."""
    nodes, edges = network.nodes, network.edges
    ends = np.searchsorted(integers(nodes, "bin"), [integers(edges, "bin"), integers(edges, "other")])
    places, family = _places(nodes, ends), integers(nodes, "family")
    placed, named = ~np.isnan(places[:, 0]), np.array(nodes["name"].is_valid(), bool)
    shown, few = placed[ends[0]] & (family[ends[0]] == family[ends[1]]), placed.sum() <= MOST_LABELLED
    data = _edge_traces(edges.filter(shown), places[ends[0, shown]], places[ends[1, shown]])
    data += [
        _node_trace(network, places, np.flatnonzero(placed & (named == is_named)), is_named, few)
        for is_named in (False, True)
    ]
    data += [_ring(places[placed & (integers(nodes, "bin") == centre)])] if centre else []
    caption = (
        f"{placed.sum():,} of {np.count_nonzero(family):,} linked compounds. Larger marks have a higher priority. "
        "Point at a line for its mass shift."
    )
    axes = {
        "xaxis": {"visible": False},
        "yaxis": {
            "visible": False,
        }
        | ({} if few else {"scaleanchor": "x"}),
    }
    size = {"height": 520} if few else {"height": 680, "margin": {"l": 0, "r": 0, "t": 28, "b": 0}}
    return Figure(caption, data if shown.any() else [], axes | size, "/bin/")


def _unknowns_beside_names(network: Network) -> pa.Table:
    """For each unknown that is linked to a named compound, its best such edge; by priority."""
    nodes = {row["bin"]: row for row in network.nodes.select(["bin", "name", "priority", "mz"]).to_pylist()}
    best = {}
    for edge in network.edges.sort_by("score").to_pylist():
        lighter, heavier = nodes[edge["bin"]], nodes[edge["other"]]
        if bool(lighter["name"]) != bool(heavier["name"]):
            unknown, known = (heavier, lighter) if lighter["name"] else (lighter, heavier)
            said = {
                "relative": known["name"],
                "the unknown is": "heavier" if unknown is heavier else "lighter",
            }
            said["the unknown is"] = said["the unknown is"] if edge["mass_shift"] else None
            change = {
                "mass_shift": edge["mass_shift"],
                "the heavier has": edge["change"],
                "score": edge["score"],
            }
            best[unknown["bin"]] = unknown | said | change
    return pa.Table.from_pylist(sorted(best.values(), key=lambda row: -row["priority"]))


def _size(network: Network) -> str:
    return f"Compounds: {len(network.nodes):,}. Links: {len(network.edges):,}."


def network_page(network: Network) -> Page:
    leads = table(_unknowns_beside_names(network), "There is none.", {"bin": bin_link}, limit=MOST_LISTED)
    sections = [
        Section("", [drawn(network_figure(network), NO_EDGES)]),
        Section("Unknowns that are linked to a named compound", [leads]),
    ]
    return Page("Molecular network", sections, _size(network))


def _around(asked: Browsing, number: object) -> str:
    return url("/network", steps=asked.steps, min_score=asked.min_score, bin=number)


def _links_of(network: Network, centre: int) -> pa.Table:
    """The compounds that are linked to one, the closest first. The shift is theirs less its own."""
    nodes = {row["bin"]: row for row in network.nodes.to_pylist()}
    rows = []
    for edge in network.edges.sort_by([("score", "descending")]).to_pylist():
        if centre in (edge["bin"], edge["other"]):
            sign, node = (1, nodes[edge["other"]]) if edge["bin"] == centre else (-1, nodes[edge["bin"]])
            rows.append(
                {
                    "bin": node["bin"],
                    "name": node["name"] or "unknown",
                    "score": edge["score"],
                    "mz": node["mz"],
                }
                | {
                    "mass_shift": edge["mass_shift"] and sign * edge["mass_shift"],
                    "the heavier has": edge["change"],
                }
                | {"studies": node["studies"], "browse": "its neighbours"}
            )
    return pa.Table.from_pylist(rows)


def _form(store: Store, asked: Browsing) -> Form:
    methods = {"": "any"} | {name: name for name in overview(store.storage).methods}
    reach = (
        Field("steps", "Links to follow", asked.steps, choices={step: step for step in "123"})
        if asked.bin
        else Field("method", "Method", asked.method, choices=methods)
    )
    fields = [
        Field("bin", "Around bin", asked.bin, "all"),
        reach,
        Field("min_score", "Least score", asked.min_score),
    ]
    return Form("/network", "Draw", fields)


def browsing_page(store: Store, asked: Browsing, place: Place) -> Page:
    """The whole network, or the part around one compound. A click on a node goes on from there."""
    network, summary = asked.answer(store), store.bins.get(asked.bin) if asked.bin else None
    figure = network_figure(network, summary["compound"] if summary else None)
    figure = replace(
        figure, link=_around(asked, ""), caption=f"{figure.caption} Click a mark to go on from it."
    )
    links: dict[str, Linker] = {
        "bin": bin_link,
        "name": bin_link,
        "browse": lambda row: _around(asked, row["bin"]),
    }
    if summary is None:
        leads = table(_unknowns_beside_names(network), "There is none.", links, place)
        sections = [
            Section("", [_form(store, asked), drawn(figure, NO_EDGES)]),
            Section("Unknowns that are linked to a named compound", [leads]),
        ]
        return Page("Molecular network", sections, _size(network))
    alone = "No compound is linked to it. Try a lower score."
    if not len(network.nodes):
        alone = "It is not in the network, which leaves out background and artefacts."
    elif not len(store.bins.spectrum(summary["compound"])):
        alone = "Its compound's leading ion has no spectrum, so it cannot be linked."
    back = Links(
        [Link(f"Evidence for bin {summary['bin']}", bin_link(summary)), Link("Whole network", "/network")]
    )
    sections = [Section("", [_form(store, asked), drawn(figure, alone), back])]
    if len(direct := _links_of(network, summary["compound"])):
        sections.append(Section("Linked to it", [table(direct, "", links, place)]))
    return Page(f"Network around bin {summary['bin']}: {called(summary)}", sections, _size(network))

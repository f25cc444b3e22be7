"""Figures as plotly.js data, shared by the pages, the reports and `--plot`."""

import html
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import floats
from mzlore.kb.spectra.spectrum import Array, Spectrum

if TYPE_CHECKING:
    from mzlore.kb.statistics.chemotaxonomy import Tree

# Okabe and Ito's colours, which stay distinct under the common forms of colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#7A7A7A")
BLUE, ORANGE, GREY = PALETTE[0], PALETTE[5], "#9AA3AB"
MAX_POINTS, MAX_STICKS, LABELLED_PEAKS = 5000, 1000, 6
VISIBLE_PERCENT, LABELLED_PERCENT = 1, 3  # of the base peak
SIGNIFICANCE = 0.05
_SIZE_COLUMNS: dict[str, Literal["mean_intensity", "frequency"]] = {
    "intensity": "mean_intensity",
    "frequency": "frequency",
}
RT_AXIS, RI_AXIS = "Retention time (s)", "Retention index"
Attributes = dict[str, Any]  # of a trace, an axis or a layout, as plotly.js names them


@dataclass(frozen=True, slots=True)
class Figure:
    """A click on a point opens `link` followed by that point's `customdata`."""

    caption: str
    data: list[Attributes]
    layout: Attributes = field(default_factory=dict)
    link: str | None = None


class _Seen(TypedDict):
    """How a bin occurs in one group of samples."""

    detected: int
    samples: int
    frequency: float
    mean_intensity: float | None


def plain(text: object) -> str:
    """plotly.js reads tags in any label, and decodes entities, so escaped text is shown as written."""
    return html.escape(str(text), quote=False)


def _numbers(values: Any) -> list[Any]:
    array = np.asarray(values, np.float64)
    return list(np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist())


def axes(
    x: str, y: str, x_more: Attributes | None = None, y_more: Attributes | None = None, **more: Any
) -> Attributes:
    look = {"gridcolor": "#EDF0F2", "zerolinecolor": "#C5CCD3", "automargin": True}
    return {
        "xaxis": look | {"title": {"text": x, "standoff": 10}} | (x_more or {}),
        "yaxis": look | {"title": {"text": y, "standoff": 10}} | (y_more or {}),
    } | more


def scatter(x: Any, y: Any, mode: str, name: str = "", **more: Any) -> Attributes:
    return {"type": "scatter", "mode": mode, "x": _numbers(x), "y": _numbers(y), "name": plain(name)} | more


def dashed_line(x: float) -> Attributes:
    line = {"dash": "dash", "width": 1}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": line}


def sunburst(
    occurrence: pa.Table, by: Sequence[str] = ("organ", "species"), size: str = "intensity"
) -> Figure:
    """BinVestigate's view: a ring for each of `by` from the inside out, sized by intensity or frequency."""
    column = _SIZE_COLUMNS[size]
    members: dict[tuple[Any, ...], list[_Seen]] = {}
    for row in occurrence.to_pylist():
        for depth in range(1, len(by) + 1) if row["detected"] else ():
            members.setdefault(tuple(row[name] for name in by[:depth]), []).append(row)
    ids, hover = {path: f"n{at}" for at, path in enumerate(members)}, []
    for path, rows in members.items():
        place = ", ".join(plain(label or "not given") for label in path)
        detected = sum(row["detected"] for row in rows)
        samples = sum(row["samples"] for row in rows)
        mean = sum((row["mean_intensity"] or 0) * row["detected"] for row in rows) / detected
        counts = f"{detected:,} of {samples:,} samples" if len(path) == len(by) else f"{detected:,} samples"
        hover.append(f"{place}<br>detected in {counts}<br>mean intensity {mean:,.0f}")
    trace = {
        "type": "sunburst",
        "ids": list(ids.values()),
        "parents": [ids.get(path[:-1], "") for path in members],
        "labels": [plain(path[-1] or "not given") for path in members],
        "values": [rows[0][column] if len(path) == len(by) else 0 for path, rows in members.items()],
        "hovertext": hover,
        "hoverinfo": "text",
        "marker": {"line": {"color": "white", "width": 2}},
    }
    caption = f"From the inside out: {', '.join(by)}. Sectors are sized by {column.replace('_', ' ')}."
    layout = {"sunburstcolorway": PALETTE, "margin": dict.fromkeys("ltrb", 8)}
    return Figure(caption, [trace] if members else [], layout)


def _mz_range(*spectra: Spectrum) -> Attributes:
    """The first view spans the visible peaks and the precursor; specks of noise do not stretch it."""
    masses = [peaks.precursor_mz for peaks in spectra if peaks.precursor_mz]
    for peaks in spectra:
        masses += peaks.mz[100 * peaks.intensity >= VISIBLE_PERCENT * peaks.intensity.max(initial=0)].tolist()
    low, high = min(masses, default=0), max(masses, default=0)
    margin = max(0.08 * (high - low), 5)
    return {"range": [low - margin, high + margin]}


def _sticks(peaks: Spectrum, name: str, colour: str, sign: int) -> list[Attributes]:
    if not peaks.intensity.any():
        return []
    order = np.argsort(-peaks.intensity, kind="stable")[:MAX_STICKS]
    mz, height = peaks.mz[order], 100 * peaks.intensity[order] / peaks.intensity.max()
    labels, taken = [""] * len(mz), list[float]()
    gap = 0.12 * np.ptp(_mz_range(peaks)["range"])
    for at, mass in enumerate(mz[height >= LABELLED_PERCENT].tolist()):
        if len(taken) < LABELLED_PEAKS and all(abs(mass - other) > gap for other in taken):
            labels[at] = f"{mass:.4f}".rstrip("0").rstrip(".")
            taken.append(mass)
    ends = np.stack([0 * height, sign * height, np.nan * height], 1).ravel()
    return [
        scatter(
            np.repeat(mz, 3), ends, "lines", name, line={"color": colour, "width": 1.6}, hoverinfo="skip"
        ),
        scatter(
            mz,
            sign * height,
            "markers+text",
            text=labels,
            textposition="top center" if sign > 0 else "bottom center",
            textfont={"size": 11},
            cliponaxis=False,
            marker={"color": colour, "opacity": 0},  # as dots, specks of noise would look like peaks
            hovertext=[f"m/z {mass:.4f}, {share:.1f}%" for mass, share in zip(mz, height, strict=True)],
            hoverinfo="text",
            showlegend=False,
        ),
    ]


def spectrum(peaks: Spectrum, caption: str) -> Figure:
    layout = axes("m/z", "Relative intensity (%)", _mz_range(peaks), {"range": [0, 110]}, showlegend=False)
    return Figure(caption, _sticks(peaks, "", BLUE, 1), layout)


def mirror(upper: Spectrum, lower: Spectrum, names: tuple[str, str], caption: str) -> Figure:
    ticks = {"range": [-118, 118], "tickvals": [-100, -50, 0, 50, 100], "ticktext": [100, 50, 0, 50, 100]}
    data = _sticks(upper, names[0], BLUE, 1) + _sticks(lower, names[1], ORANGE, -1)
    return Figure(caption, data, axes("m/z", "Relative intensity (%)", _mz_range(upper, lower), ticks))


def _feature_points(table: pa.Table, rows: Array, x: Array, y: Array, name: str, colour: str) -> Attributes:
    numbers, names = (table[column].take(rows).to_pylist() for column in ("feature", "name"))
    return scatter(
        x[rows],
        y[rows],
        "markers",
        name,
        marker={
            "color": colour,
            "size": 7,
            "opacity": 0.8,
            "symbol": "circle" if colour == GREY else "diamond",
        },
        customdata=numbers,
        hovertext=[
            f"feature {n}: {plain(label or 'unknown')}" for n, label in zip(numbers, names, strict=True)
        ],
        hoverinfo="text+x+y",
    )


def feature_map(features: pa.Table, strength: Array, link: str | None = None) -> Figure:
    """Retention by m/z. Of very many features, those of the highest `strength` are drawn."""
    by_index = features["ri"].null_count < features["rt_s"].null_count
    x, y = floats(features, "ri" if by_index else "rt_s"), floats(features, "mz")
    rows, named = np.argsort(-strength, kind="stable")[:MAX_POINTS], np.array(features["name"].is_valid())
    data = [
        _feature_points(features, rows[named[rows] == wanted], x, y, name, colour)
        for wanted, name, colour in ((False, "unknown", GREY), (True, "named", BLUE))
    ]
    caption = (
        "Every feature." if len(rows) == len(x) else f"The {len(rows):,} strongest of {len(x):,} features."
    )
    return Figure(caption, data if len(rows) else [], axes(RI_AXIS if by_index else RT_AXIS, "m/z"), link)


def volcano(stats: pa.Table, link: str | None = None) -> Figure:
    p, fold = floats(stats, "p_value"), floats(stats, "log2_fold_change")
    tested = np.flatnonzero(np.isfinite(p) & np.isfinite(fold))
    rows, y = tested[np.argsort(p[tested], kind="stable")[:MAX_POINTS]], -np.log10(np.maximum(p, 1e-300))
    clear = floats(stats, "p_adjusted")[rows] < SIGNIFICANCE
    data = [
        _feature_points(stats, rows[~clear], fold, y, "other features", GREY),
        _feature_points(stats, rows[clear], fold, y, f"adjusted p below {SIGNIFICANCE}", ORANGE),
    ]
    groups = [name.removeprefix("mean_") for name in stats.column_names if name.startswith("mean_")]
    ratio = f"{groups[1]} over {groups[0]}" if len(groups) == 2 else "highest over lowest group"
    caption = f"{len(tested):,} tested features."
    caption += f" The {MAX_POINTS:,} of the lowest p-values are drawn." * (len(rows) < len(tested))
    layout = axes(f"log2 fold change ({plain(ratio)})", "-log10 p-value")
    return Figure(caption, data if len(rows) else [], layout, link)


def heat_map(heights: Array, features: Sequence[str], samples: Sequence[str], caption: str) -> Figure:
    """Each feature's log heights as z-scores. A sample without a height is left blank."""
    logs = np.ma.log(np.ma.masked_invalid(heights))
    scores = (logs - logs.mean(axis=1, keepdims=True)) / np.ma.maximum(logs.std(axis=1, keepdims=True), 1e-9)
    trace = {
        "type": "heatmap",
        "z": _numbers(scores.filled(np.nan).round(2)),
        "x": [plain(name) for name in samples],
        "y": [plain(name) for name in features],
        "colorscale": [[0, BLUE], [0.5, "#F4F1EC"], [1, ORANGE]],
        "zmid": 0,
        "colorbar": {"title": {"text": "z-score of log height", "side": "right"}, "thickness": 12},
    }
    names = {"type": "category", "showgrid": False}
    layout = axes(
        "Sample",
        "Feature",
        names,
        names | {"autorange": "reversed", "dtick": 1},
        height=240 + 17 * len(features),
    )
    return Figure(caption, [trace] if heights.size else [], layout)


def chromatograms(features: pa.Table, caption: str) -> Figure:
    """The stored peak shapes of some features, each from the sample in which it is best."""
    data = [
        scatter(row["trace_rt_s"], row["trace"], "lines", f"feature {row['feature']}", line={"width": 1.5})
        for row in features.select(["feature", "trace_rt_s", "trace"]).to_pylist()
        if row["trace"]
    ]
    return Figure(caption, data, axes(RT_AXIS, "Intensity (counts)", showlegend=False))


def sample_heights(heights: Array, samples: Sequence[str], groups: Sequence[str | None]) -> Figure:
    data = [
        {
            "type": "bar",
            "name": plain(group or "no group"),
            "x": [plain(name) for name, its_group in zip(samples, groups, strict=True) if its_group == group],
            "y": _numbers(heights[[its_group == group for its_group in groups]]),
        }
        for group in dict.fromkeys(groups)
    ]
    return Figure("Its height in each sample.", data, axes("Sample", "Height (counts)", {"type": "category"}))


def dendrogram(tree: "Tree") -> Figure:
    count, merges = len(tree.labels), tree.linkage.tolist()
    leaves = [[at] for at in range(count)]
    for left, right, *_ in merges:
        leaves.append(leaves[int(left)] + leaves[int(right)])
    place, height = np.argsort(leaves[-1]).astype(float).tolist(), [0.0] * count
    x, y = list[float](), list[float]()
    for left, right, distance, _ in merges:
        a, b = int(left), int(right)
        x += [height[a], distance, distance, height[b], np.nan]
        y += [place[a], place[a], place[b], place[b], np.nan]
        place.append((place[a] + place[b]) / 2)
        height.append(distance)
    ticks = {"tickvals": list(range(count)), "ticktext": [plain(tree.labels[at]) for at in leaves[-1]]}
    layout = axes(
        "Correlation distance",
        "",
        y_more=ticks | {"zeroline": False, "showgrid": False},
        height=160 + 22 * count,
    )
    return Figure("Average linkage of presence and absence.", [scatter(x, y, "lines", hoverinfo="x")], layout)


def _split(table: pa.Table, *columns: str) -> dict[str, pa.Table]:
    keys = np.array([", ".join(row.values()) for row in table.select(columns).to_pylist()], str)
    return {key: table.filter(keys == key) for key in dict.fromkeys(keys.tolist())}


def threshold_curve(method: str, evidence: pa.Table, thresholds: Sequence[float | None] = ()) -> Figure:
    """The evidence of an `agreement`, `decoy` or `standards` estimate. Dashed lines mark `thresholds`."""
    data = []
    if method == "standards":
        for name, rows in _split(evidence, "study", "score").items():
            hover = [f"{plain(name)}: threshold {value:.3g}" for value in floats(rows, "threshold")]
            rates = floats(rows, "recall"), floats(rows, "precision")
            data.append(scatter(*rates, "lines+markers", name, hovertext=hover, hoverinfo="text+x+y"))
        return Figure(
            "Each score as its threshold rises.", data, axes("Recall (fraction)", "Precision (fraction)")
        )
    if method == "decoy":
        ordered, y = evidence.sort_by("score"), "Estimated false discovery rate (q-value)"
        curve = scatter(floats(ordered, "score"), floats(ordered, "q_value"), "lines", line={"shape": "vh"})
        data = [curve] if len(ordered) else []
    else:
        y = "Retention difference (fraction)"
        for at, (name, rows) in enumerate(_split(evidence, "library").items()):
            for column, label, dash in (
                ("retention_difference", "measured", "dot"),
                ("smoothed", "smoothed", "solid"),
            ):
                line = {"color": PALETTE[at % len(PALETTE)], "dash": dash}
                data.append(
                    scatter(
                        floats(rows, "score"), floats(rows, column), "lines", f"{name}, {label}", line=line
                    )
                )
    marks = [dashed_line(x) for x in thresholds if x is not None]
    caption = "A dashed line marks a threshold." if marks else "These data support no threshold."
    return Figure(caption, data, axes("Score threshold", y, shapes=marks))

"""The figures of a study's health."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import floats
from mzlore.kb.health.records import Chromatogram, Health
from mzlore.kb.health.variation import RSD_LIMIT
from mzlore.kb.spectra.spectrum import Array
from mzlore.web.parts.figures import (
    BLUE,
    GREY,
    PALETTE,
    RT_AXIS,
    Attributes,
    Figure,
    axes,
    dashed_line,
    plain,
    scatter,
)

MAX_TRACES, MAX_LEGEND, LABEL_CHARS = 60, 8, 24
RED = "#B3261E"
RSD_EDGES = np.arange(0, 105, 5)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x", "star")


def _labels(runs: pa.Table, by: str) -> Array:
    """A run's group or batch. QCs and blanks go by their type, except in a view of the batches."""
    return np.array(
        [
            f"batch {row['batch']}"
            if by == "batch"
            else (row["group"] or "samples")
            if row["type"] == "sample"
            else row["type"].replace("qc", "QC")
            for row in runs.select(["type", "group", "batch"]).to_pylist()
        ],
        object,
    )


def _short(label: str) -> str:
    return label if len(label) <= LABEL_CHARS else f"{label[: LABEL_CHARS // 2]}…{label[-LABEL_CHARS // 2 :]}"


def _run_points(runs: pa.Table, x: Array, y: Array, by: str = "group") -> list[Attributes]:
    """A colour and a symbol for each label, and a ring round each run that stands out."""
    labels, known = _labels(runs, by), np.isfinite(x) & np.isfinite(y)
    names = np.array([plain(name) for name in runs["sample"].to_pylist()], object)
    kinds = list(dict.fromkeys(labels.tolist()))
    data = [
        scatter(
            x[rows],
            y[rows],
            "markers",
            _short(label),
            marker={"size": 8, "color": PALETTE[at % len(PALETTE)], "symbol": _SYMBOLS[at % len(_SYMBOLS)]},
            hovertext=[f"{name}<br>{plain(label)}" for name in names[rows]],
            hoverinfo="text+y",
            showlegend=len(kinds) <= MAX_LEGEND,
        )
        for at, label in enumerate(kinds)
        if (rows := known & (labels == label)).any()
    ]
    if (odd := known & np.array(runs["stands_out"].is_valid())).any():
        ring = {"size": 17, "symbol": "circle-open", "color": RED, "line": {"width": 2}}
        data.append(scatter(x[odd], y[odd], "markers", "needs a look", marker=ring, hoverinfo="skip"))
    return data


def along_injections(runs: pa.Table, column: str, title: str, caption: str, scale: Attributes) -> Figure:
    in_order = not runs["order"].null_count
    x = floats(runs, "order") if in_order else np.arange(1.0, len(runs) + 1)
    across = "Order of injection" if in_order else "Sample, in the table's order"
    steps = {"dtick": 1} if np.ptp(x) < 8 else {}
    return Figure(
        caption, _run_points(runs, x, floats(runs, column)), axes(across, title, steps, scale, height=320)
    )


def principal_components(health: Health, by: str) -> Figure:
    titles = [f"PC{at} ({share:.0%})" for at, share in enumerate(health.explained, 1)] or ["", ""]
    data = _run_points(health.runs, floats(health.runs, "pc1"), floats(health.runs, "pc2"), by)
    caption = (
        f"Samples and QCs by {by}. Runs that lie close have like profiles; each run's level is taken out."
    )
    return Figure(caption, data, axes(titles[0], titles[1]))


def total_ions(traces: Sequence[Chromatogram], runs: pa.Table) -> Figure:
    """Of very many runs, those that stand out and an even choice of the rest."""
    names = runs["sample"].to_pylist()
    label_of = dict(zip(names, _labels(runs, "group"), strict=True))
    kinds = list(dict.fromkeys(label_of.values()))
    odd = set(runs.filter(runs["stands_out"].is_valid())["sample"].to_pylist()[:MAX_TRACES])
    step = max(1, -(-len(traces) // MAX_TRACES))
    drawn = [trace for at, trace in enumerate(traces) if at % step == 0 or trace.sample in odd]
    data, in_legend = [], set[str]()
    for trace in sorted(drawn, key=lambda trace: trace.sample in odd):
        label = "needs a look" if trace.sample in odd else label_of[trace.sample]
        colour = RED if trace.sample in odd else PALETTE[kinds.index(label) % len(PALETTE)]
        data.append(
            scatter(
                trace.rt_s,
                trace.intensity,
                "lines",
                _short(label),
                line={"width": 1.1, "color": colour},
                legendgroup=plain(label),
                showlegend=label not in in_legend and len(kinds) <= MAX_LEGEND,
                hovertext=plain(trace.sample),
                hoverinfo="text+x",
            )
        )
        in_legend.add(label)
    caption = "Every run." if len(drawn) == len(traces) else f"{len(drawn)} of {len(traces):,} runs."
    return Figure(
        f"{caption} Times are as measured, before alignment.",
        data,
        axes(RT_AXIS, "Total ion current", y_more={"rangemode": "tozero"}),
    )


def qc_histogram(variation: pa.Table) -> Figure:
    counts = np.histogram(np.minimum(100 * floats(variation, "rsd"), RSD_EDGES[-1]), RSD_EDGES)[0]
    middles = (RSD_EDGES[:-1] + RSD_EDGES[1:]) / 2
    colours = [BLUE if middle < 100 * RSD_LIMIT else GREY for middle in middles]
    bars = {"type": "bar", "x": middles.tolist(), "y": counts.tolist(), "marker": {"color": colours}}
    layout = axes(
        "Relative standard deviation (%)", "Features", shapes=[dashed_line(100 * RSD_LIMIT)], height=320
    )
    caption = "Heights as measured, without background. The last bar holds all over 95%."
    return Figure(caption, [bars] if len(variation) else [], layout)

"""Plotly traces as plain dictionaries. Its graph objects take longer to import than a report may."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stochec.results.report.parts import Chart, Trace
from stochec.results.report.summaries import quantiles
from stochec.results.report.wording import amount, words

# Okabe and Ito's palette, whose colours stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, SKY, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7"
INK, GREY = "#1c2733", "#8793a0"
PALETTE = (BLUE, ORANGE, GREEN, RED, SKY, PINK, INK, GREY)

NAMES_ON_X = {"xaxis": {"type": "category"}}
CLOSEST = {"hovermode": "closest"}


def line(name: str, y: Any, colour: str, x: Any = None, **style: Any) -> Trace:
    """`style` is Plotly's for a line: dash, shape or width. A lone point gets a marker, to be seen."""
    mode = "lines" if len(y) > 1 else "markers"
    return {"name": name, "x": x, "y": y, "mode": mode, "line": {"color": colour, "width": 2} | style}


def dotted(name: str, y: Any, colour: str, x: Any = None, **style: Any) -> Trace:
    """A line with a marker at each point."""
    return line(name, y, colour, x, **style) | {"mode": "lines+markers", "marker": {"size": 6}}


def points(name: str, y: Any, colour: str, x: Any = None, **style: Any) -> Trace:
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": {"color": colour, "size": 9} | style}


def bars(name: str, y: Any, colour: str | list[str], x: Any = None) -> Trace:
    return {"type": "bar", "name": name, "x": x, "y": y, "marker": {"color": colour}}


def whiskers(below: Any, above: Any, colour: str, width: int) -> dict[str, Any]:
    """A trace's `error_y`."""
    return {"array": above, "arrayminus": below, "color": colour, "width": width, "thickness": 1.5}


def stack(columns: Mapping[str, Any], colours: Sequence[str] = PALETTE) -> list[Trace]:
    """Bars for the columns that are not all zero. Each keeps its colour whichever are left out."""
    return [
        bars(name, values, colours[index % len(colours)])
        for index, (name, values) in enumerate(columns.items())
        if np.any(values)
    ]


def band(name: str, low: Any, high: Any, colour: str, opacity: float) -> list[Trace]:
    fill = {"fill": "tonexty", "fillcolor": f"{colour}{round(255 * opacity):02x}"}
    group = {"legendgroup": name}
    return [
        line(name, low, colour, width=0) | group | {"showlegend": False},
        line(name, high, colour, width=0) | group | fill,
    ]


def fan(values: np.ndarray, probability: np.ndarray, colour: str) -> list[Trace]:
    """The percentiles of values[scenario, period]."""
    least, p10, p25, median, p75, p90, most = quantiles(
        values, probability, [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]
    )
    extremes = {"legendgroup": "Range"}
    return [
        line("Range", least, GREY, dash="dot", width=1) | extremes,
        line("Range", most, GREY, dash="dot", width=1) | extremes | {"showlegend": False},
        *band("10-90%", p10, p90, colour, 0.2),
        *band("25-75%", p25, p75, colour, 0.4),
        line("Median", median, INK),
    ]


def boxes(samples: Mapping[str, np.ndarray], probability: np.ndarray) -> Trace:
    """Quartiles, mean and range of each sample, computed here so that the page needn't hold the samples."""
    values = np.column_stack(list(samples.values()))
    marks = quantiles(values, probability, [0, 0.25, 0.5, 0.75, 1])
    return {
        "type": "box",
        "name": "",
        "x": list(samples),
        **dict(zip(["lowerfence", "q1", "median", "q3", "upperfence"], marks, strict=True)),
        "mean": np.average(values, axis=0, weights=probability),
        "line": {"color": BLUE, "width": 1.5},
    }


def histogram(
    name: str, values: np.ndarray, probability: np.ndarray, edges: np.ndarray, colour: str
) -> Trace:
    inside = values.clip(edges[0], edges[-1])  # The edges are rounded.
    percent = 100 * np.histogram(inside, edges, weights=probability)[0] / probability.sum()
    return bars(name, percent, colour, (edges[:-1] + edges[1:]) / 2) | {"width": 0.94 * np.diff(edges)}


def bin_edges(values: np.ndarray) -> np.ndarray:
    # Values that differ by rounding alone can't be cut into bins.
    return np.histogram_bin_edges(values.round(6), int(np.clip(2 * np.sqrt(len(values)), 5, 40)))


def distribution(
    title: str, x_title: str, values: Any, probability: Any, marks: Mapping[str, float]
) -> Chart:
    """A histogram over the scenarios, with a vertical line at each mark."""
    columns = histogram("Scenarios", values, probability, bin_edges(values), SKY)
    height = [0, 1.08 * columns["y"].max()]
    lines = [
        line(f"{name} {amount(value)}", height, colour, [value, value], dash=dash)
        for (name, value), colour, dash in zip(
            marks.items(), (INK, ORANGE, RED), ("solid", "dash", "dot"), strict=False
        )
    ]
    return Chart(title, x_title, "Probability (%)", [columns | {"showlegend": False}, *lines], layout=CLOSEST)


def waterfall(title: str, terms: Mapping[str, float], sense: str) -> Chart:
    """An objective's terms, adding up to it. Green is good for the objective, whichever its sense."""
    up, down = (GREEN, RED) if sense == "max" else (RED, GREEN)
    values = [*terms.values(), sum(terms.values())]
    trace = {
        "type": "waterfall",
        "name": "",
        "x": [*map(words, terms), "Total"],
        "y": values,
        "measure": ["relative"] * len(terms) + ["total"],
        "text": [amount(value) for value in values],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "x+text",
        "increasing": {"marker": {"color": up}},
        "decreasing": {"marker": {"color": down}},
        "totals": {"marker": {"color": BLUE}},
        "connector": {"line": {"color": GREY, "width": 1}},
    }
    return Chart(title, "", "EUR", [trace], layout=NAMES_ON_X | CLOSEST)

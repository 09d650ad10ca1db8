"""The figures of a bidding run."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochec.problems.bidding.products import CALLED
from stochec.results.report import traces as draw
from stochec.results.report.frontier import frontier_traces
from stochec.results.report.parts import Chart, Document, Fact, Section, Tables, Trace
from stochec.results.report.summaries import Grid, across, evenly, quantiles, selection
from stochec.results.report.traces import BLUE, CLOSEST, GREEN, GREY, INK, ORANGE, PINK, RED, SKY
from stochec.results.report.wording import amount, count, words

# The columns of welfare.csv that are no term of the welfare.
_NO_TERMS = ("scenario", "probability", "baseline_eur", "excess_mwh", "excess_cost_eur")
_COLOURS = {
    "wind": SKY,
    "pv": ORANGE,
    "demand": GREY,
    "battery": GREEN,
    "own_load": "#5f4b8b",
    "hydrogen": RED,
}
_OTHER_COLOURS = (GREEN, ORANGE, SKY, "#8c6d31", RED, "#637939", "#843c39", "#7b4173")  # For named assets.
_CURVE_COLOURS = {"buying": BLUE, "selling": RED, "combined": GREEN, "none": GREY}
_MAX_CURVE_POINTS = 120
_MAX_LEAVES = 120


def facts(document: Document, tables: Tables) -> list[Fact]:
    bids, welfare = tables["bids"], tables["welfare"]
    low, high = quantiles(total_eur(welfare), welfare["probability"].to_numpy(), [0.1, 0.9])
    expected_mwh = bids["probability"].to_numpy() * bids["quantity_mwh"].to_numpy()
    kinds = dict(zip(bids["period"].tolist(), bids["curve"].tolist(), strict=True))
    tally = {kind: list(kinds.values()).count(kind) for kind in ("buying", "selling", "combined")}
    figures = [
        Fact(words(key), amount(document[key], "EUR"))
        for key in ("expected_welfare", "cvar")
        if key in document
    ]
    if abs(cost_eur := document.get("orders", {}).get("rounding_cost_eur", 0.0)) >= 0.005:
        worth = amount(document["objective"] - cost_eur, "EUR")
        figures.append(Fact("The orders are worth", worth, "in the steps that the markets take"))
    return [
        *figures,
        Fact(
            "Welfare, 10th to 90th percentile",
            f"{low:,.0f} to {high:,.0f} EUR",
            count(len(welfare), "scenario"),
        ),
        Fact(
            "Expected day-ahead sales",
            amount(expected_mwh.clip(min=0).sum(), "MWh"),
            f"and purchases of {amount(-expected_mwh.clip(max=0).sum(), 'MWh')}",
        ),
        Fact("Bid curves", str(sum(tally.values())), ", ".join(f"{n} {kind}" for kind, n in tally.items())),
    ]


def sections(folder: Path, document: Document, tables: Tables) -> list[Section]:
    schedule, welfare = Grid(tables["schedule"], "scenario"), tables["welfare"]
    marks = {"Mean": document["expected_welfare" if "expected_welfare" in document else "objective"]}
    marks |= {
        name: document[key] for name, key in (("VaR", "value_at_risk"), ("CVaR", "cvar")) if key in document
    }
    welfare_charts = [
        draw.waterfall("Expected welfare by market", document["terms"], "max"),
        draw.distribution(
            "Welfare over the scenarios", "Welfare (EUR)", total_eur(welfare), welfare["probability"], marks
        ),
    ]
    return [
        Section("Day-ahead bids", [_curve(tables["bids"]), _all_curves(tables["bids"])]),
        Section("The day", [one_day(schedule, tables)]),
        Section("Welfare", welfare_charts),
        Section("Across the scenarios", _fans(schedule, tables["schedule"])),
        Section("Scenario tree", _tree(tables["tree"])),
    ]


def time_axis(table: pd.DataFrame) -> tuple[str, np.ndarray]:
    """An axis' title, and each period's place on it: its clock time if the day is known, or its number."""
    periods = table.drop_duplicates("period").sort_values("period")
    if "time" not in periods:
        return "Period", periods["period"].to_numpy()
    clock = periods["time"].astype(str).str[11:16]
    return "Time", clock.mask(clock.duplicated(), clock + " again").to_numpy(object)


def along(axis: tuple[str, np.ndarray]) -> dict[str, Any]:
    """A chart's layout."""
    return {"xaxis": {"type": "category", "nticks": 9}} if axis[0] == "Time" else {}


def terms_of(welfare: pd.DataFrame) -> list[str]:
    return [column for column in welfare if column not in _NO_TERMS]


def total_eur(welfare: pd.DataFrame) -> np.ndarray:
    return np.sum([welfare[market].to_numpy(float) for market in terms_of(welfare)], axis=0)


def _curve(bids: pd.DataFrame) -> Chart:
    period, price, quantity = (bids[name].to_numpy() for name in ("period", "price_eur_mwh", "quantity_mwh"))
    kinds, order = bids["curve"].to_numpy(), np.lexsort((price, period))
    curves = np.split(order, np.flatnonzero(np.diff(period[order])) + 1)
    views, (menu, places) = {}, time_axis(bids)
    for place, rows in zip(places, curves, strict=True):
        kind, shown = kinds[rows[0]], rows[evenly(len(rows), _MAX_CURVE_POINTS)]
        name = f"{place}: {'no bid' if kind == 'none' else kind}"
        views[name] = _steps(price[shown], quantity[shown], _CURVE_COLOURS[kind])
    thinned = selection(_MAX_CURVE_POINTS, max(map(len, curves)), "points of a curve", "bids")
    return Chart(
        "One period's curve",
        "Quantity (MWh): buying below 0, selling above",
        "Price (EUR/MWh)",
        views,
        f"A point for each day-ahead price in the tree, and what is matched between them. {thinned}",
        menu=menu,
        first_view=int(np.argmax([np.ptp(quantity[rows]) for rows in curves])),
        layout=CLOSEST | {"showlegend": False},
    )


def _steps(price: np.ndarray, quantity: np.ndarray, colour: str) -> list[Trace]:
    """Between two points, the sale of the lower one is matched, and the purchase of the higher."""
    between = quantity[:-1].clip(min=0) + quantity[1:].clip(max=0)
    x = np.append(np.column_stack([quantity[:-1], between, between]), quantity[-1])
    y = np.append(np.column_stack([price[:-1], price[:-1], price[1:]]), price[-1])
    return [
        draw.line("Matched", y, colour, x) | {"hoverinfo": "skip"},
        draw.points("Bid", price, colour, quantity, size=8),
    ]


def _all_curves(bids: pd.DataFrame) -> Chart:
    grid, axis = Grid(bids, "node"), time_axis(bids)
    quantity = grid["quantity_mwh"]
    least, most = quantity.min(axis=0), quantity.max(axis=0)
    kinds = bids.drop_duplicates("period").sort_values("period")["curve"].to_numpy()
    expected = (grid["probability"] * quantity).sum(axis=0)
    traces = [
        draw.bars(kind.capitalize(), np.where(own, expected, np.nan), colour, axis[1])
        | {"width": 0.8, "error_y": draw.whiskers(expected - least, most - expected, INK, 2)}
        for kind, colour in _CURVE_COLOURS.items()
        if kind != "none" and (own := kinds == kind).any()
    ]
    return Chart(
        "All periods",
        axis[0],
        "Quantity sold (MWh)",
        traces or [draw.line("No bid", expected, GREY, axis[1])],
        "The expected quantity, with whiskers to the ends of the curve.",
        layout={"showlegend": True} | along(axis),
    )


def one_day(schedule: Grid, tables: Tables) -> Chart:
    """Where each period's energy comes from and goes to. The bars above and below zero are equal."""
    welfare_eur, names = total_eur(tables["welfare"]), tables["welfare"]["scenario"].tolist()
    auctions = [column for column in tables["schedule"] if re.fullmatch(r"intraday_\d+_mwh", column)]
    axis = time_axis(tables["schedule"])
    markets = {
        "Day-ahead": -schedule["day_ahead_mwh"],
        "Intraday": -sum((schedule[column] for column in auctions), np.zeros_like(schedule["day_ahead_mwh"])),
        "Imbalance": schedule["shortfall_mwh"] - schedule["surplus_mwh"],
    }
    if CALLED in tables["schedule"]:
        markets["Reserve called"] = -schedule[CALLED]
    outputs = _net_outputs(schedule, list(tables["schedule"]))
    flows = {
        f"{words(asset)} (asset)" if words(asset) in markets else words(asset): mwh
        for asset, mwh in outputs.items()
    } | markets
    others = itertools.cycle(_OTHER_COLOURS)
    colours = [*(_COLOURS.get(asset) or next(others) for asset in outputs), BLUE, PINK, INK, GREY]
    rows = {name: row for row, name in enumerate(schedule.names)}
    views = {
        f"{names[index]} ({amount(welfare_eur[index], 'EUR')})": draw.stack(
            {name: values[rows[names[index]]] for name, values in flows.items()},
            colours,
        )
        for index in across(welfare_eur)
    }
    shown = selection(len(views), len(names), "scenarios, from the worst to the best", "schedule")
    return Chart(
        "One scenario's energy balance",
        axis[0],
        "Energy (MWh)",
        views,
        f"Above zero: generated, bought, discharged or short. Below: used, sold, charged or spare. {shown}",
        x=axis[1],
        layout=along(axis),
        menu="Scenario",
        first_view=len(views) // 2,
        is_wide=True,
    )


def _net_outputs(schedule: Grid, columns: list[str]) -> dict[str, np.ndarray]:
    """What each asset gives to the community's balance."""
    if "net_export_mwh" in columns:
        return {
            name.removesuffix("_net_mwh"): schedule[name] for name in columns if name.endswith("_net_mwh")
        }
    # A run without these columns has only the paper's assets, so the balance gives the battery's energy.
    outputs = {"wind": schedule["wind_mwh"], "pv": schedule["pv_mwh"], "demand": -schedule["demand_mwh"]}
    sales = [name for name in columns if name.startswith("intraday_")] + ["day_ahead_mwh", "surplus_mwh"]
    export_mwh = np.sum([schedule[name] for name in sales], axis=0) - schedule["shortfall_mwh"]
    return outputs | {"battery": (export_mwh - np.sum(list(outputs.values()), axis=0)).round(5)}


def _fans(schedule: Grid, table: pd.DataFrame) -> list[Chart]:
    probability, columns, axis = schedule["probability"][:, 0], list(table), time_axis(table)
    subjects = [
        ("PV generation", "pv_mwh", "Energy (MWh)", ORANGE),
        ("Wind generation", "wind_mwh", "Energy (MWh)", SKY),
        ("Demand", "demand_mwh", "Energy (MWh)", PINK),
        ("Battery charge", "stored_mwh", "Stored at the period's end (MWh)", GREEN),
    ]
    shown = {f"{asset}_net_mwh" for asset in ("pv", "wind", "demand", "battery")}
    for column in columns:
        if (
            column.endswith(("_net_mwh", "_stored_mwh", "_curtailed_mwh", "_export_mwh"))
            and column not in shown
        ):
            title = words(column.removesuffix("_mwh")) + " output" * column.endswith("_net_mwh")
            subjects.append((title, column, "Energy (MWh)", _COLOURS.get(column.split("_")[0], INK)))
    subjects.append(("Day-ahead price", "day_ahead_price_eur_mwh", "Price (EUR/MWh)", BLUE))
    charts = [
        Chart(title, axis[0], y_title, draw.fan(values, probability, colour), x=axis[1], layout=along(axis))
        for title, column, y_title, colour in subjects
        if (values := schedule[column]).any()
    ]
    offers = {
        "Upward": probability @ schedule["reserve_up_mw"],
        "Downward": -probability @ schedule["reserve_down_mw"],
    }
    if "fcr_mw" in columns:
        offers["FCR, both ways"] = probability @ schedule["fcr_mw"]
    if reserve := draw.stack(offers):
        charts.append(
            Chart("Expected reserve offered", axis[0], "Power (MW)", reserve, x=axis[1], layout=along(axis))
        )
    return charts


def _tree(tree: pd.DataFrame) -> list[Chart]:
    nodes = tree.filter(like="stage_").to_numpy()
    stages = np.arange(nodes.shape[1])
    leaves = nodes[np.lexsort(nodes.T[::-1])][evenly(len(nodes), _MAX_LEAVES)]
    height = np.empty(leaves.shape)
    for stage in stages:
        _, node = np.unique(leaves[:, stage], return_inverse=True)
        height[:, stage] = (np.bincount(node, np.arange(len(leaves))) / np.bincount(node))[node]
    # A path starts at the last node that it shares with the one before, so that no edge is drawn twice.
    starts = np.append(0, (leaves[1:] == leaves[:-1]).sum(axis=1) - 1)
    x = np.concatenate([np.append(stages[start:], np.nan) for start in starts])
    y = np.concatenate([np.append(path[start:], np.nan) for path, start in zip(height, starts, strict=True)])
    return [
        Chart(
            "Branches",
            "Stage",
            "",
            [draw.line("Tree", y, BLUE, x, width=1) | {"hoverinfo": "skip"}],
            "Stage 1 reveals the day-ahead prices. "
            + selection(len(leaves), len(nodes), "scenarios", "tree"),
            layout={"yaxis": {"visible": False}, "xaxis": {"zeroline": False}},
        ),
        Chart("Nodes by stage", "Stage", "Nodes", [draw.bars("Nodes", nodes.max(axis=0), BLUE, stages)]),
    ]


def sweep_columns(table: pd.DataFrame) -> dict[str, pd.Series]:
    return dict(table.filter(["expected_welfare", "cvar"]))


def sweep_charts(folder: Path, done: pd.DataFrame, keys: list[str], notes: list[str]) -> list[Chart]:
    if "risk.beta" not in keys or "cvar" not in done:
        return []
    traces, caption = frontier_traces(done, keys, "expected_welfare")
    return [
        Chart("Mean-CVaR frontier", "CVaR (EUR)", "Expected welfare (EUR)", traces, caption, layout=CLOSEST)
    ]

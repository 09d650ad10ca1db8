"""The figures of a run of a user's model."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.problems.model.tables import COMPACT
from stochec.results.report.parts import Chart, Document, Fact, Listing, Section, Tables
from stochec.results.report.summaries import largest, selection
from stochec.results.report.traces import BLUE, NAMES_ON_X, bars, distribution, waterfall
from stochec.results.report.wording import amount

_MOST_BARS = 40
_MOST_VARIABLES = 30


def facts(document: Document, tables: Tables) -> list[Fact]:
    outcomes, unit = tables["outcomes"], document.get("unit", "")
    lowest, highest = (outcomes.loc[row] for row in (outcomes["value"].idxmin(), outcomes["value"].idxmax()))
    best, worst = (lowest, highest) if document["sense"] == "min" else (highest, lowest)
    return [
        Fact("Best scenario", amount(best["value"], unit), str(best["scenario"])),
        Fact("Worst scenario", amount(worst["value"], unit), str(worst["scenario"])),
    ]


def sections(folder: Path, document: Document, tables: Tables) -> list[Section]:
    first_stage, outcomes = tables["first_stage"], tables["outcomes"]
    axis = f"Objective ({document['unit']})" if document.get("unit") else "Objective"
    spread = distribution(
        "The objective by scenario",
        axis,
        outcomes["value"].to_numpy(),
        outcomes["probability"].to_numpy(),
        {"Expected": document["objective"]},
    )
    parts = replace(waterfall("The objective's parts", document["terms"], document["sense"]), y_title=axis)
    listing = Listing.of("First-stage variables", first_stage, "first_stage")
    recourse = _recourse(tables["schedule"], outcomes, COMPACT in document.get("notes", ()))
    marginals = tuple(
        Listing.of("Marginal values", tables[name], name) for name in tables.keys() & {"marginal_values"}
    )
    return [
        Section("What to decide now", [_first_stage(first_stage)] if len(first_stage) else [], (listing,)),
        Section("What may follow", [spread, parts, *recourse], marginals),
    ]


def _first_stage(table: pd.DataFrame) -> Chart:
    shown = table.iloc[np.sort(largest(table["value"].abs(), _MOST_BARS))]
    caption = selection(len(shown), len(table), "variables, the largest", "first_stage")
    traces = [bars("Value", shown["value"], BLUE, shown["variable"])]
    return Chart("The first stage", "", "Value", traces, caption, layout=NAMES_ON_X)


def _recourse(schedule: pd.DataFrame, outcomes: pd.DataFrame, is_compact: bool) -> list[Chart]:
    """The later variables that differ most between the scenarios. Of a compact schedule, the last stage's."""
    schedule = schedule[schedule["node"].fillna("") == ""] if is_compact else schedule
    ends = schedule.groupby("variable", sort=False)["value"].agg(["min", "max", "size"])
    if is_compact:
        has_zeros = ends["size"] < len(outcomes)
        ends["min"], ends["max"] = (
            ends["min"].mask(has_zeros & (ends["min"] > 0), 0),
            ends["max"].mask(has_zeros & (ends["max"] < 0), 0),
        )
    ranges = ends["max"] - ends["min"]
    varying = ranges[ranges > 1e-6 * ends[["min", "max"]].abs().max(axis=1)]
    shown = varying.nlargest(_MOST_VARIABLES).index
    rows, views = schedule[schedule["variable"].isin(shown)], {}
    grid = rows.pivot(index="scenario", columns="variable", values="value").reindex(outcomes["scenario"])
    probability = outcomes["probability"].to_numpy()
    for name, values in zip(
        shown, (grid.fillna(0.0) if is_compact else grid)[shown].to_numpy().T, strict=True
    ):
        own, weights = values[~np.isnan(values)], probability[~np.isnan(values)]
        if weights.any():
            marks = {"Mean": float(np.average(own, weights=weights))}
            views[str(name)] = distribution("", "", own, weights, marks).views[""]
    caption = selection(len(views), len(varying), "variables that differ, those that differ most", "schedule")
    return [Chart("A later decision", "Value", "Probability (%)", views, caption, menu="Variable")] * bool(
        views
    )

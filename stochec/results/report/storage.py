"""The figures of a storage run."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from stochec.results.report.parts import Chart, Document, Fact, Listing, Section, Tables
from stochec.results.report.summaries import MAX_TIMES, Clock, Grid, largest, selection
from stochec.results.report.traces import BLUE, GREEN, GREY, NAMES_ON_X, ORANGE, RED, bars, line, waterfall
from stochec.results.report.wording import amount

_MAX_OWNERS = 20


def facts(document: Document, tables: Tables) -> list[Fact]:
    bare_eur = document["cost_without_storage"]
    return [
        Fact(
            "Saved by storage",
            amount(bare_eur - document["objective"], "EUR"),
            f"from {amount(bare_eur, 'EUR')} without it",
        ),
        Fact(
            "Self-consumption",
            amount(document["self_consumption_kwh"], "kWh"),
            f"{amount(document['self_consumption_without_storage_kwh'], 'kWh')} without storage",
        ),
        Fact(
            "Battery capacity used",
            amount(document["total_capacity_kwh"], "kWh"),
            f"and {amount(document['total_power_kw'], 'kW')} of power",
        ),
    ]


def sections(folder: Path, document: Document, tables: Tables) -> list[Section]:
    clock = Clock(tables["community"]["time"])
    costs = [waterfall("The community's cost", document["terms"], "min"), _savings(tables["days"])]
    found = [Section("Costs", costs), Section("The community", _community(tables["community"], clock))]
    if len(sizing := tables["sizing"]):
        listing = Listing.of("Sizes", sizing, "sizing", "The capacity and power that the plan uses.")
        found.append(Section("The batteries", _owners(tables, clock), (listing,)))
    return found


def _savings(days: pd.DataFrame) -> Chart:
    shown = days.iloc[:MAX_TIMES]
    traces = [
        bars("Owners' own use", shown["cost_without_storage"] - shown["cost_self_balanced"], BLUE),
        bars("Storing for the community", shown["cost_self_balanced"] - shown["cost"], GREEN),
    ]
    caption = selection(len(shown), len(days), "days", "days")
    layout = NAMES_ON_X if len(shown) < 5 else {}
    return Chart("Savings by day", "", "Saving (EUR)", traces, caption, x=shown["day"], layout=layout)


def _community(community: pd.DataFrame, clock: Clock) -> list[Chart]:
    def chart(title: str, *series: tuple[str, str, str]) -> Chart:
        traces = [line(name, clock(community[column]), colour) for name, column, colour in series]
        return Chart(title, "", "Energy (kWh per period)", traces, clock.caption, x=clock.x, is_wide=True)

    return [
        chart(
            "Demand and generation", ("Demand", "demand_kwh", BLUE), ("Generation", "generation_kwh", ORANGE)
        ),
        chart(
            "Self-consumption",
            ("With storage", "self_consumption_kwh", GREEN),
            ("Owners' own use only", "self_consumption_self_balanced_kwh", BLUE),
            ("Without storage", "self_consumption_without_storage_kwh", GREY),
        ),
        chart(
            "Storage for the community",
            ("Level (kWh)", "stored_kwh", BLUE),
            ("Charge", "charge_kwh", RED),
            ("Discharge", "discharge_kwh", ORANGE),
        ),
    ]


def _owners(tables: Tables, clock: Clock) -> list[Chart]:
    sizing, schedule = tables["sizing"], tables["schedule"]
    names = sizing["member"].iloc[largest(sizing["capacity_kwh"], _MAX_OWNERS)]
    grid = Grid(schedule[schedule["member"].isin(names)], "member")
    series = [
        ("Surplus before storage", clock(grid["surplus_kwh"]), ORANGE),
        ("Surplus after", -clock(grid["meter_kwh"]), RED),
        ("Level (kWh)", clock(grid["stored_kwh"]), BLUE),
    ]
    views = {
        member: [line(name, values[row], colour) for name, values, colour in series]
        for row, member in enumerate(grid.names)
    }
    shown = selection(len(views), len(sizing), "batteries, the largest", "schedule")
    caption = f"{clock.caption} {shown}"
    return [Chart("One owner", "", "Energy (kWh per period)", views, caption, x=clock.x, menu="Member")]

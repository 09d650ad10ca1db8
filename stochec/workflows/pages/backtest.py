"""The page of a backtest: what each policy earned, against the plan on the point forecast."""

from __future__ import annotations

import math
from pathlib import Path

import pandas as pd

from stochec.results.estimate import CONFIDENCE
from stochec.results.gains import Gain, decimals_for, headline, money_columns
from stochec.results.report import traces as draw
from stochec.results.report.parts import Chart, Document, Fact, Listing, Page, Section, Tables
from stochec.results.report.traces import BLUE, CLOSEST, GREEN, GREY, INK, NAMES_ON_X, ORANGE, PINK
from stochec.results.report.wording import amount, count, words

_COLOURS = {
    "baseline": GREY,
    "forecast": ORANGE,
    "stochastic": BLUE,
    "known_prices": GREEN,
    "hindsight": PINK,
}
_WORST_DAYS = 10
_INTERVAL = f"{CONFIDENCE:.0%} confidence interval"


def page(folder: Path, document: Document, tables: Tables) -> Page:
    summary, days, skipped = tables["summary"], tables["days"], tables["skipped"]
    welfare = days.pivot(index="day", columns="policy", values="welfare_eur")[summary["policy"]]
    reference, lead = document["reference"], headline(summary)
    policy = lead[0] if lead else reference
    own = summary.set_index("policy").loc[policy]
    span = f"{count(len(welfare), 'day')} from {welfare.index[0]} to {welfare.index[-1]}"
    facts = [
        Fact(f"{words(policy)} earned", _a_day(own["welfare_eur"]), f"over {count(len(welfare), 'day')}"),
        Fact("It promised", _a_day(own["promised_eur"]), "when it placed its orders"),
    ]
    if "eur_per_mw_year" in own:
        facts.append(
            Fact("Per MW and year", amount(own["eur_per_mw_year"], "EUR", 0), "were all days like these")
        )
    if "cycles_per_day" in own:
        facts.append(
            Fact("Cycles a day", amount(own["cycles_per_day"], "", 2), "MWh discharged per MWh of capacity")
        )
    if "share_of_hindsight" in own:
        facts.append(
            Fact("Share of hindsight", f"{own['share_of_hindsight']:.1%}", "which knows all that happened")
        )
    if "imbalance_mwh" in own:
        imbalance = amount(own["imbalance_mwh"], "MWh a day", decimals_for(own["imbalance_mwh"]))
        facts.append(Fact("Its imbalance", imbalance, "surplus and shortfall together"))
    if lead:
        facts.insert(0, Fact(f"Gain of {policy} over {reference}", _a_day(lead[2].gain_eur), _range(lead[2])))
    gains = [_gains(summary, reference), _cumulative(welfare, reference)] if lead else [_cumulative(welfare)]
    caption = f"Means of the days. Low and high are the ends of the gain's {_INTERVAL}."
    sections = [
        Section("Earnings", gains, (Listing.of("The policies", summary, "summary", caption),)),
        Section("Markets and promises", [_by_market(days, reference), _promises(tables["promises"], policy)]),
        Section("The worst days", [], _worst(days, policy, reference)),
    ]
    if len(skipped):
        sections.append(Section("Missing days", [], (Listing.of("Skipped days", skipped, "skipped"),)))
    return Page(
        title="Backtest",
        status=f"{_verdict(*lead)}, on {span}" if lead else span,
        is_sound=not lead or lead[2].low_eur > 0,
        facts=facts,
        notes=document["notes"],
        sections=sections,
        details={
            "Study": document["study"],
            "Replanning": document["replan"],
            "Method": document["method"],
            "Bids": document.get("bids", "quick"),
        },
    )


def _a_day(eur: float) -> str:
    return amount(eur, "EUR a day", decimals_for(eur))


def _range(gain: Gain) -> str:
    if math.isnan(gain.low_eur):
        return "one day gives no confidence interval"
    low, high = (amount(eur, decimals=decimals_for(*gain)) for eur in (gain.low_eur, gain.high_eur))
    return f"{_INTERVAL} {low} to {high}"


def _verdict(policy: str, reference: str, gain: Gain) -> str:
    if gain.low_eur > 0 or gain.high_eur < 0:
        return f"{words(policy)} earns {'more' if gain.gain_eur > 0 else 'less'} than {reference}"
    return f"The difference between {policy} and {reference} could be chance"


def _gains(summary: pd.DataFrame, reference: str) -> Chart:
    others = summary[summary["policy"] != reference]
    margin_eur = (others["high_eur"] - others["gain_eur"]).fillna(0).to_numpy()
    bars = draw.bars("Gain", others["gain_eur"].to_numpy(), [_COLOURS[name] for name in others["policy"]])
    return Chart(
        f"Gain over {reference}",
        "",
        "EUR a day",
        [bars | {"error_y": draw.whiskers(margin_eur, margin_eur, INK, 6)}],
        f"With its {_INTERVAL}. Known prices and hindsight are told the future: they show what is at stake.",
        x=[words(name) for name in others["policy"]],
        layout=NAMES_ON_X | CLOSEST,
    )


def _cumulative(welfare: pd.DataFrame, reference: str | None = None) -> Chart:
    def lines(table: pd.DataFrame) -> list[draw.Trace]:
        return [draw.line(words(name), table[name].cumsum().to_numpy(), _COLOURS[name]) for name in table]

    views = {"Welfare": lines(welfare)}
    if reference:
        gains = welfare.drop(columns=reference).sub(welfare[reference], axis=0)
        views = {f"Gain over {reference}": lines(gains)} | views
    layout = NAMES_ON_X if len(welfare) < 5 else {}
    return Chart("Cumulative earnings", "", "EUR", views, x=list(welfare.index), menu="Show", layout=layout)


def _by_market(days: pd.DataFrame, reference: str) -> Chart:
    means = days.groupby("policy", sort=False)[money_columns(days)[1:]].mean()
    means = means.loc[:, means.any() | (means.columns == "day_ahead_eur")]

    def bars(table: pd.DataFrame) -> list[draw.Trace]:
        return [draw.bars(words(name), row.to_numpy(), _COLOURS[name]) for name, row in table.iterrows()]

    views = {"Welfare": bars(means)}
    if len(means) > 1:
        views = {f"Gain over {reference}": bars((means - means.loc[reference]).drop(reference))} | views
    markets = [words(column.removesuffix("_eur")) for column in means]
    layout = NAMES_ON_X | {"barmode": "group"}
    return Chart("Earnings by market", "", "EUR a day", views, x=markets, menu="Show", layout=layout)


def _promises(promises: pd.DataFrame, first: str) -> Chart:
    views = {}
    for policy, own in promises.groupby("policy", sort=False):
        promised, earned = own["promised_eur"].to_numpy(), own["earned_eur"].to_numpy()
        ends = [min(promised.min(), earned.min()), max(promised.max(), earned.max())]
        days = draw.points("Days", earned, _COLOURS[policy], promised, size=6) | {"text": own["day"].tolist()}
        views[words(policy)] = [draw.line("As promised", ends, GREY, ends, dash="dash", width=1), days]
    return Chart(
        "Promised against earned",
        "Expected when bidding (EUR)",
        "Earned (EUR)",
        views,
        "A point is a day. Below the line, it earned less than its plan expected.",
        menu="Policy",
        first_view=list(views).index(words(first)),
        layout=CLOSEST,
    )


def _worst(days: pd.DataFrame, policy: str, reference: str) -> tuple[Listing, ...]:
    own, other = (
        days[days["policy"] == name].set_index("day")[money_columns(days)] for name in (policy, reference)
    )
    tables = {f"The lowest welfare of {policy}": own}
    if policy != reference:
        tables = {f"Where {policy} lost most against {reference}": own - other} | tables
    return tuple(
        Listing.of(
            title,
            table.loc[:, table.any() | (table.columns == "welfare_eur")]
            .nsmallest(_WORST_DAYS, "welfare_eur")
            .reset_index(),
            "days",
        )
        for title, table in tables.items()
    )

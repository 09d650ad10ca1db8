"""What a German battery earns in each market, against hindsight and against its own promises."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import stochec
from benchmarks.harness import SHARED, Figure
from stochec.inputs.history import read_history
from stochec.results.gains import Gain

CASE = SHARED / "cases" / "battery"
FIRST, LAST, HELD_OUT = "2025-01-20", "2026-02-27", slice("2025-05-01", None)
SPANS = {
    "on the held-out days": HELD_OUT,
    "May to September 2025": slice("2025-05-01", "2025-09-30"),
    "since October 2025": slice("2025-10-01", None),
}
RESERVE_EVERY = 9  # No multiple of 7, so it meets every weekday.
POWER_MW, CAPACITY_MWH, EFFICIENCY, PERIOD_H = 10.0, 20.0, 0.88, 0.25
FCR_MARGIN, FCR_H, AFRR_H = 1.25, 0.25, 1.0

TITLE = "A battery in Germany"
METHOD = (
    "A battery of 10 MW and 20 MWh is backtested on real prices, with the second edition's keys and every "
    f"option at its default but `--replan auctions`, from {FIRST} to {LAST}. With reserve, it trades one day "
    f"in {RESERVE_EVERY}, each from half full. Days after April 2025 are held out: no default was chosen on "
    "what they earn. Day-ahead prices were hourly until October 2025, which made the auctions' quarter-hours "
    "easier to foresee, so the days since then are given apart. Orders are taken to move no price. Amounts "
    "are in EUR a day, and ± is one standard error."
)


class Traded:
    """A backtest on those columns of the history that match `markets`."""

    def __init__(self, markets: str, policies: str, span: tuple[str, str], every: int, ranks: int) -> None:
        history = read_history(CASE / "history.csv").filter(regex=f"day_ahead|_forecast|{markets}")
        backtest = stochec.backtest(
            CASE / "study.toml",
            *span,
            policies=policies.split(","),
            replan="auctions",
            every=every,
            history=history,
            ranks=ranks,
        )
        self.summary = backtest.summary.set_index("policy").loc["stochastic"]
        self.periods = backtest.periods.query("policy == 'stochastic'")
        self.by_policy = backtest.days.pivot(index="day", columns="policy", values="welfare_eur")
        self.days = backtest.tables["promises"].query("policy == 'stochastic'").set_index("day")
        self.earned_eur = self.days["earned_eur"]

    def figures(self, markets: str, is_headline: bool = True) -> Iterator[Figure]:
        days, own = self.days, self.summary
        yield Figure(
            f"{markets}, a German battery of 10 MW and 20 MWh earns, over {len(days)} days",
            f"{own['eur_per_mw_year']:,.0f} EUR per MW and year, in {own['cycles_per_day']:.2f} cycles a day",
            is_headline=is_headline,
        )
        yield Figure("on its worst day", f"{self.earned_eur.min():,.0f}")
        yield Figure("the widest gap that its day-ahead bids left open", f"{days['gap'].max():.2%}")
        for span, chosen in {"on all days": slice(None), **SPANS}.items():
            if len(part := days[chosen]) > 1:
                excess = Gain.of((part["promised_eur"] - part["earned_eur"]) / part["earned_eur"].mean())
                text = f"{mean(part['earned_eur'])}; {excess.gain_eur:+.1%} ± {excess.standard_error_eur:.1%}"
                what = f"earned {span}, and promised above that"
                yield Figure(what, text, "within 15%", abs(excess.gain_eur) <= 0.15)


def mean(values: pd.Series) -> str:
    gain = Gain.of(values.to_numpy())
    return f"{gain.gain_eur:,.0f} ± {gain.standard_error_eur:,.0f}"


def share_of_hindsight(welfare_eur: pd.DataFrame) -> Iterator[Figure]:
    for span, chosen in {"on all days": slice(None), **SPANS}.items():
        if len(part := welfare_eur[chosen]):
            share = float(part["stochastic"].sum() / part["hindsight"].sum())
            aim = ("at least 90%", share >= 0.9) if chosen == slice(None) else ("", None)
            yield Figure(f"share of hindsight {span}", f"{share:.1%}", *aim)


def gains(gain_eur: pd.Series) -> Iterator[Figure]:
    for span, chosen in SPANS.items():
        if len(part := gain_eur.dropna()[chosen]) > 1:
            is_clear = bool(part.mean() > 2 * part.sem())
            yield Figure(f"gain on day-ahead alone, {span}", mean(part), "two standard errors", is_clear)


def day_ahead_volume(periods: pd.DataFrame, days: int) -> Figure:
    traded_mwh = periods["day_ahead_mwh"].abs()
    moved_mwh = (periods["charge_mwh"] + periods["discharge_mwh"]).sum()
    largest_mw = float(traded_mwh.max() / PERIOD_H)
    return Figure(
        "traded day-ahead, and moved by the battery",
        f"{traded_mwh.sum() / days:.0f} and {moved_mwh / days:.0f} MWh a day; up to {largest_mw:.1f} MW",
        "at most what the battery can move",
        largest_mw <= POWER_MW + 1e-6,
    )


def undeliverable_reserve(periods: pd.DataFrame) -> Figure:
    """From the settled periods alone, so that no code of the model is trusted."""
    up_mw, down_mw, fcr_mw = (periods[f"{name}_mw"] for name in ("reserve_up", "reserve_down", "fcr"))
    net_mw, stored_mwh = (periods["discharge_mwh"] - periods["charge_mwh"]) / PERIOD_H, periods["stored_mwh"]
    lacking = [
        np.maximum(up_mw, down_mw) + fcr_mw - POWER_MW,
        np.maximum(up_mw + net_mw, down_mw - net_mw) + FCR_MARGIN * fcr_mw - POWER_MW,
        (AFRR_H * up_mw + FCR_H * fcr_mw) / EFFICIENCY - stored_mwh,
        AFRR_H * down_mw + FCR_H * fcr_mw - (CAPACITY_MWH - stored_mwh),
    ]
    short, held = int((np.max(lacking, axis=0) > 1e-3).sum()), int((up_mw + down_mw + fcr_mw > 0).sum())
    what = "periods whose reserve lacked the power or the energy"
    return Figure(what, f"{short} of {held:,}", "none", held > 0 and not short)


def measure(span: tuple[str, str] = (FIRST, LAST), ranks: int = 2) -> Iterator[Figure]:
    alone = Traded("day_ahead", "stochastic,hindsight", span, 1, ranks)
    yield from alone.figures("Day-ahead alone")
    yield from share_of_hindsight(alone.by_policy)

    auctions = Traded("intraday", "stochastic", span, 1, ranks)
    yield from auctions.figures("With the three auctions")
    yield from gains(auctions.earned_eur - alone.earned_eur)
    yield day_ahead_volume(auctions.periods, len(auctions.days))

    reserve = Traded("intraday|reserve|fcr", "stochastic", span, RESERVE_EVERY, ranks)
    yield from reserve.figures("With reserve too", is_headline=False)
    yield undeliverable_reserve(reserve.periods)

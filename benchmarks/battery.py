"""What a German battery earns in each market, against hindsight and against its own promises."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import stochec
from benchmarks.harness import SHARED, Figure
from stochec.inputs.history import read_history
from stochec.results.gains import Gain
from stochec.trading.backtest.run import Backtest

TITLE = "A battery in Germany"
METHOD = (
    "A battery of 10 MW and 20 MWh is backtested with the default keys of the second edition, on real "
    "prices. Days after April 2025 are held out: no default was chosen on them. Day-ahead prices were hourly "
    "until October 2025, which made the auctions' quarter-hours easier to foresee, so the days since then "
    "are given apart. Bids are solved by `ef`, and orders are taken to move no price. "
    "± is one standard error."
)
CASE = SHARED / "cases" / "battery"
FIRST, LAST = "2025-02-03", "2026-02-27"
SPANS = {"May to September 2025": ("2025-05-01", "2025-09-30"), "since October 2025": ("2025-10-01", LAST)}
POWER_MW, CAPACITY_MWH, PERIOD_H = 10.0, 20.0, 0.25
MARKETS = {
    "Day-ahead alone": "day_ahead|_forecast",
    "With the three auctions": "day_ahead|_forecast|intraday",
    "With reserve too": "",
}


def trade(markets: str, first: str, last: str, every: int, ranks: int) -> Backtest:
    history = read_history(CASE / "history.csv").filter(regex=MARKETS[markets] or ".")
    policies = ["stochastic", "hindsight"] if markets == "Day-ahead alone" else ["stochastic"]
    return stochec.backtest(
        CASE / "study.toml",
        first,
        last,
        policies=policies,
        replan="auctions",
        method="ef",
        every=every,
        history=history,
        ranks=ranks,
    )


def earnings(backtest: Backtest, policy: str = "stochastic") -> pd.DataFrame:
    """By day, what was promised and earned."""
    return backtest.tables["promises"].query("policy == @policy").set_index("day")


def mean(values: pd.Series) -> str:
    gain = Gain.of(values.to_numpy())
    return f"{gain.gain_eur:,.0f} ± {gain.standard_error_eur:,.0f} EUR a day"


def limits(markets: str, backtest: Backtest) -> Iterator[Figure]:
    """From the settled periods alone, so that no code of the model is trusted."""
    periods = backtest.periods.query("policy == 'stochastic'")
    largest_mw = periods["day_ahead_mwh"].abs().max() / PERIOD_H
    yield Figure(
        "largest day-ahead position",
        f"{largest_mw:.1f} MW",
        "at most 10 MW",
        bool(largest_mw <= POWER_MW + 1e-6),
    )
    if markets != "With reserve too":
        return
    up_mw, down_mw, fcr_mw = (periods[f"{name}_mw"] for name in ("reserve_up", "reserve_down", "fcr"))
    net_mw = (periods["discharge_mwh"] - periods["charge_mwh"]) / PERIOD_H
    power_mw = np.maximum(up_mw + net_mw, down_mw - net_mw) + 1.25 * fcr_mw
    stored_mwh = periods["stored_mwh"]
    lacking_mwh = np.maximum(up_mw - stored_mwh, down_mw - (CAPACITY_MWH - stored_mwh)) + 0.25 * fcr_mw
    short = int(((power_mw > POWER_MW + 1e-3) | (lacking_mwh > 1e-3)).sum())
    yield Figure(
        "periods with reserve that couldn't be delivered", f"{short} of {len(periods):,}", "none", not short
    )


def measure(first: str = FIRST, last: str = LAST, every: int = 1, ranks: int = 2) -> Iterator[Figure]:
    alone = pd.Series(dtype=float)
    for markets in MARKETS:
        backtest = trade(markets, first, last, every, ranks)
        days, own = earnings(backtest), backtest.summary.iloc[0]
        earned = days["earned_eur"]
        yield Figure(
            f"{markets}, a German battery of 10 MW and 20 MWh earns, over {len(days)} days",
            f"{own['eur_per_mw_year']:,.0f} EUR per MW and year, in {own['cycles_per_day']:.2f} cycles a day",
            is_headline=markets != "With reserve too",
        )
        if markets == "Day-ahead alone":
            alone, share = earned, own["share_of_hindsight"]
            yield Figure("share of hindsight", f"{share:.1%}", "at least 90%", bool(share >= 0.9))
        for span, (start, end) in SPANS.items():
            gains = (earned - alone).dropna()[start:end]
            if len(gains) > 1 and markets == "Day-ahead alone":
                yield Figure(f"earned {span}", mean(earned[start:end]))
            elif len(gains) > 1:
                is_clear = bool(gains.mean() > 2 * gains.sem())
                yield Figure(f"gain on day-ahead alone, {span}", mean(gains), "two standard errors", is_clear)
        excess = days["promised_eur"].sum() / earned.sum() - 1
        yield Figure("promised above earned", f"{excess:+.1%}", "within 15%", bool(abs(excess) <= 0.15))
        yield from limits(markets, backtest)

"""What the bids earn on real days, against a plan on the point forecast."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pandas as pd

from benchmarks.harness import SHARED, Figure, stochec
from stochec.results.gains import Gain
from stochec.trading import POLICIES

CASE = SHARED / "cases" / "backtest-denmark"
SPAIN = SHARED / "data" / "history" / "spain_2016_2018.csv"
DAYS, SPANISH_DAYS = ("2025-01-02", "2025-09-11"), ("2018-01-01", "2018-12-30")
RANKS, END_DAYS, FEE_EUR_MWH = 2, 16, 2
CHOSEN_UNTIL, HELD_OUT_FROM = "2025-04-30", "2025-05-01"
# The side studies trade one day in so many. None is a multiple of 7, so each meets every weekday.
HOURLY_EVERY, ALL_MARKETS_EVERY, SINGLE_PRICE_EVERY, SPAIN_EVERY = 4, 8, 3, 6
NOISE = ", within the noise"
PAIR = "forecast,stochastic"
LATE_H, LATE_COLUMNS = 48, ("wind_cf", "pv_cf", "surplus_price", "shortfall_price")

TITLE = "What the bids earn"
METHOD = (
    "A community of 30 MW of wind, 30 MW of PV, a 10 MWh battery and flexible demand trades each day in "
    "West Denmark, on a municipality's metered output and under a two-price imbalance contract (the case "
    "backtest-denmark), with the orders that `solve` writes. "
    "[Trading](trading.md#backtests) defines the policies. Gains are means of paired "
    "daily differences, in EUR a day, with one standard error and the 95% confidence interval. Unless a row "
    "says otherwise, the day is planned once, and only day-ahead and imbalance prices count. The days are "
    "the 240 that the case lists. The methods were chosen on January to April; the later "
    "days are the fair test. The published forecasts may have been issued up to six hours after the gate, "
    "which flatters all policies alike. The Spanish history has no forecasts, and its output is the whole "
    "country's."
)


class Traded(NamedTuple):
    welfare_eur: pd.DataFrame  # By day and policy.
    seconds: float


def backtest(study: str, days: tuple[str, str], folder: Path, *options: str) -> Traded:
    span = f"--from={days[0]}", f"--to={days[1]}"
    _, seconds = stochec(
        "backtest", CASE / study, *span, *options, f"--out={folder}", "--no-report", ranks=RANKS
    )
    welfare = pd.read_csv(folder / "days.csv").pivot(index="day", columns="policy", values="welfare_eur")
    return Traded(welfare, seconds)


def gain(better: pd.Series, other: pd.Series) -> tuple[Gain, str]:
    """On the days that both have."""
    differences = (better - other).dropna()
    own = Gain.of(differences.to_numpy())
    interval = f"{own.low_eur:+z,.0f} to {own.high_eur:+z,.0f}"
    return own, f"{own.gain_eur:+z,.0f} ± {own.standard_error_eur:,.0f} ({interval}), {len(differences)} days"


def against_forecast(what: str, welfare: pd.DataFrame, policy: str = "stochastic") -> Figure:
    lead, text = gain(welfare[policy], welfare["forecast"])
    return Figure(what, text + NOISE * (lead.low_eur <= 0 <= lead.high_eur))


def main_figures(welfare: pd.DataFrame) -> Iterator[Figure]:
    yield Figure("Welfare of `forecast`, EUR a day", f"{welfare['forecast'].mean():,.0f}")
    lead, text = gain(welfare["stochastic"], welfare["forecast"])
    yield Figure("`stochastic` against `forecast`", text, "at least +94", lead.gain_eur >= 94)
    yield against_forecast("in January to April", welfare[:CHOSEN_UNTIL])
    what = (
        "A Danish community's gain from our bids over a plan on the forecast, in EUR a day, on held-out days"
    )
    yield replace(against_forecast(what, welfare[HELD_OUT_FROM:]), is_headline=True)
    for policy in ("baseline", "known_prices", "hindsight"):
        yield against_forecast(f"`{policy}` against `forecast`", welfare, policy)
    share = lead.gain_eur / (welfare["known_prices"] - welfare["forecast"]).mean()
    yield Figure("`stochastic` on the way to `known_prices`", f"{share:.0%}", "aim at 60%", share >= 0.6)


def memory_figures(folder: Path) -> Iterator[Figure]:
    peaks_mb = [json.loads(path.read_bytes())["peak_mb"] for path in sorted(folder.glob("by-day/*.json"))]
    first_mb, last_mb = median(peaks_mb[:END_DAYS]), median(peaks_mb[-END_DAYS:])
    what = f"A rank's peak memory in a day: the median of the first {END_DAYS} days and of the last"
    yield Figure(what, f"{first_mb:.0f} and {last_mb:.0f} MB", "within 20%", last_mb <= 1.2 * first_mb)
    yield Figure("on the hardest day", f"{max(peaks_mb):.0f} MB")


def measure(span: tuple[str, str] = DAYS, spain: tuple[str, str] = SPANISH_DAYS) -> Iterator[Figure]:
    days = pd.read_csv(CASE / "prototype.csv", index_col="day").index
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        pair = backtest("energy.toml", span, home / "main", f"--policies={PAIR}")
        memory = list(memory_figures(home / "main"))
        # This extends the last run, and so trades only the other policies.
        whole = backtest("energy.toml", span, home / "main", f"--policies={','.join(POLICIES)}").welfare_eur
        yield from main_figures(whole[whole.index.isin(days)])
        minutes, what = pair.seconds / 60, f"The two policies on {len(whole)} days and {RANKS} ranks"
        yield Figure(what, f"{minutes:.1f} min", "under 15 min", minutes < 15)
        yield from memory

        options = "--policies=stochastic", "--replan=hourly", f"--every={HOURLY_EVERY}"
        hourly = backtest("energy.toml", span, home / "hourly", *options).welfare_eur["stochastic"]
        lead, text = gain(hourly, whole["stochastic"])
        what = f"`--replan hourly` against `none`, for `stochastic`, one day in {HOURLY_EVERY}"
        yield Figure(what, text, "over two standard errors", lead.gain_eur > 2 * lead.standard_error_eur)
        yield Figure("in January to April", gain(hourly[:CHOSEN_UNTIL], whole["stochastic"])[1])
        yield Figure("in the later days", gain(hourly[HELD_OUT_FROM:], whole["stochastic"])[1])
        late = (f"--set=scenarios.delay_hours.{column}={LATE_H}" for column in LATE_COLUMNS)
        held_out = HELD_OUT_FROM, span[1]
        delayed = backtest("energy.toml", held_out, home / "late", f"--policies={PAIR}", *late).welfare_eur
        delayed = delayed[delayed.index.isin(days)]
        what = (
            f"The Danish community's gain on held-out days, with meters and imbalance prices {LATE_H} h late"
        )
        yield replace(against_forecast(what, delayed), is_headline=True)
        yield Figure(
            "what that delay does to `stochastic`", gain(delayed["stochastic"], whole["stochastic"])[1]
        )
        others = list(side_studies(span, spain, home, whole))
    yield from others
    noisy = [figure.what.split(",")[0] for figure in others if figure.measured.endswith(NOISE)]
    yield Figure(
        "Other markets, where that gain is within the noise", "; ".join(noisy) or "none", is_headline=True
    )


def side_studies(
    span: tuple[str, str], spanish_days: tuple[str, str], home: Path, energy: pd.DataFrame
) -> Iterator[Figure]:
    def pair(name: str, study: str, days: tuple[str, str], every: int, *options: str) -> pd.DataFrame:
        return backtest(
            study, days, home / name, f"--policies={PAIR}", f"--every={every}", *options
        ).welfare_eur

    markets = pair("markets", "all-markets.toml", span, ALL_MARKETS_EVERY, "--replan=auctions")
    what = f"With reserve and three auctions, replanned at each gate, one day in {ALL_MARKETS_EVERY}"
    yield against_forecast(f"{what}: `stochastic` against `forecast`", markets)
    yield Figure(
        "what those markets add to `stochastic`", gain(markets["stochastic"], energy["stochastic"])[1]
    )

    contract = "--set=market.imbalance_pricing=given", f"--set=market.imbalance_fee_eur_mwh={FEE_EUR_MWH}"
    single = pair("single", "energy.toml", span, SINGLE_PRICE_EVERY, *contract)
    what = (
        f"At the single imbalance price with a fee of {FEE_EUR_MWH} EUR/MWh, one day in {SINGLE_PRICE_EVERY}"
    )
    yield against_forecast(f"{what}: `stochastic` against `forecast`", single)

    place = f"--history={SPAIN}", "--set=market.calendar=iberia-2023"
    spain = pair("spain", "all-markets.toml", spanish_days, SPAIN_EVERY, *place)
    what = f"Spain in 2018, with reserve and one auction, one day in {SPAIN_EVERY}"
    yield against_forecast(f"{what}: `stochastic` against `forecast`", spain)

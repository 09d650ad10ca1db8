"""All that can be said of one day at one instant: what has happened, and the distribution of the rest."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

from stochec.inputs.history import FORECAST, STANDARD_SERIES, NamedSeries
from stochec.scenarios.calendar import Calendar
from stochec.scenarios.forecast.evidence import known_for, usable_days
from stochec.scenarios.forecast.output import OutputModel
from stochec.scenarios.forecast.prices import PriceModel
from stochec.scenarios.forecast.spreads import Lean, SpreadModel, bygone_shape
from stochec.scenarios.known import bidding_instant, known_until, on_day
from stochec.scenarios.markets import Fan, describe_coverage, spread_sign
from stochec.scenarios.no_bets import without_bets
from stochec.scenarios.table import Floats, Integers
from stochec.scenarios.timeline import (
    CAPACITY_FACTOR_COLUMNS,
    CAPACITY_PRICE_COLUMNS,
    IMBALANCE_COLUMNS,
    RESERVE_COLUMNS,
    is_market,
    market_of,
)

DRIVERS = (*CAPACITY_FACTOR_COLUMNS, "demand_mw")


class Outlook:
    """`day` as known `at` an instant, by default its first gate. Arrays are [scenario, period].

    With `known_prices` it is told the day's day-ahead prices, whenever they were published. With
    `two_price`, imbalance prices are those of a contract that never pays better than the day-ahead price.
    Of output and load, it covers those of `series` that the history has.
    """

    def __init__(
        self,
        history: pd.DataFrame,
        day: dt.date,
        calendar: Calendar,
        notes: list[str],
        *,
        at: pd.Timestamp | None = None,
        known_prices: bool = False,
        two_price: bool = False,
        series: NamedSeries = STANDARD_SERIES,
    ) -> None:
        self.day, self.calendar, self.notes, self.series = day, calendar, notes, series
        self.at = at = bidding_instant(history, day, calendar) if at is None else at
        self.timeline = calendar.timeline(calendar.periods_on(day))
        self.slots = calendar.slots(self.timeline.periods)
        edges = calendar.period_edges(day)
        self.delivered = int((edges[1:] <= at).sum())
        self.open_markets = [market for market, gate in calendar.gates(day).items() if gate >= at]

        known = known_for(history, day, calendar, at, known_prices)
        self.days = days = usable_days(known, day, calendar, two_price, series, notes)
        self.happened = self._happened(known)
        markets = [column for column in self.timeline.columns if is_market(column)]
        self.columns = [column for column in (*markets, *series) if self._has(column)]
        describe_coverage(days, [column for column in self.columns if column in days.values], notes)

        step = pd.Timedelta(minutes=calendar.period_minutes)
        seen = (
            int((at - edges[0]) // step)
            if at < edges[0]
            else int(np.append(self.slots, 10**6)[self.delivered])
        )
        self.has_prices = not np.isnan(self.happened["day_ahead"]).any()
        drivers = [archive for archive in map(days.archive, DRIVERS) if archive is not None]
        # Once deliveries are seen, they say more of the weather than yesterday's auction does.
        is_telling = not self.delivered and any(column in days.values for column in series)
        self.prices = PriceModel(days, drivers) if is_telling or not self.has_prices else None
        self.outputs = {
            column: OutputModel(days, column, seen, notes)
            for column in self.columns
            if column in series and column in days.values
        }
        if self.prices:
            for model in self.outputs.values():
                model.couple(self.prices.surprises(model.dates))
        self.spreads = {
            column: self._spread_model(column, drivers, seen)
            for column in self.columns
            if spread_sign(column) or column in CAPACITY_PRICE_COLUMNS
        }
        sides = [self.spreads[column] for column in IMBALANCE_COLUMNS if column in self.spreads]
        self.lean = Lean(*sides) if sides else None
        self._note_what_is_missing()

    def draw_prices(self, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Day-ahead prices, and by slot how far each lies from its forecast. One row, if they are known."""
        if self.has_prices or self.prices is None:
            by_slot = self._by_slot(self.happened["day_ahead"][None])
            surprise = self.prices.surprise(by_slot[0])[None] if self.prices else np.zeros_like(by_slot)
            return self.happened["day_ahead"][None], surprise
        prices, surprise = self.prices.draw(size, random)
        prices = prices[:, self.slots].clip(*self.calendar.price_limits(self.day))
        return self._or_happened("day_ahead", prices), surprise

    def draw_errors(self, size: int, random: np.random.Generator) -> Fan:
        """Errors of output and load that the day-ahead price doesn't explain, from the same past days.

        Each blends two days, with weights whose squares sum to one, and comes with its mirror image.
        """
        if not self.outputs:
            return {}
        pools = {column: model.dates[model.whole] for column, model in self.outputs.items()}
        common = max(pools.values(), key=lambda dates: dates[-1])
        half = (size + 1) // 2
        drawn = np.array([np.resize(random.permutation(common), half) for _ in range(2)])
        drawn[1] = random.permutation(drawn[1])
        angle = random.uniform(-np.pi / 4, np.pi / 4, (half, 1))
        errors = {}
        for column, model in self.outputs.items():
            first, second = model.error_pool()[_rows_of(drawn, model.dates, model.whole, random)]
            blend = np.cos(angle) * first + np.sin(angle) * second
            errors[column] = np.vstack([blend, -blend])[:size]
        return errors

    def output(self, errors: Fan, surprise: Floats) -> Fan:
        """Output and load under `errors`, given the day-ahead price's `surprise`."""
        values = {}
        for column in self.columns:
            if column in self.outputs:
                drawn = self.outputs[column].values(errors[column], surprise)[:, self.slots]
                drawn[:, : self.delivered] = drawn[:, : self.delivered].mean(axis=0)
                values[column] = self._or_happened(column, drawn)
            elif column in self.series:
                size = len(next(iter(errors.values()), np.atleast_2d(surprise)))
                forecast = self.days.values[column + FORECAST][-1, self.slots]
                values[column] = np.tile(forecast.clip(0, self.series[column].ceiling), (size, 1))
        return values

    @property
    def next_auction(self) -> str | None:
        """The first intraday auction that is still open, once the day-ahead market has cleared."""
        auctions = (
            market
            for market in self.open_markets
            if market.startswith("intraday_") and market in self.spreads
        )
        return next(auctions, None) if self.has_prices and "day_ahead" not in self.open_markets else None

    def draw_auction_errors(self, size: int, random: np.random.Generator) -> Floats:
        """How far the next auction's prices lie from their forecast, and 0 where it doesn't trade."""
        assert self.next_auction
        errors = self.spreads[self.next_auction].draw_errors(size, random)[:, self.slots]
        return np.asarray(errors * (self.timeline.stage_of(self.next_auction) > 0))

    def draw_reserve_factors(self, size: int, random: np.random.Generator) -> Fan:
        """Multiples of the expected prices that decide which offers win, where reserve is sold first."""
        gate = self.calendar.gate_closure(self.day)
        markets = [market for market in self.open_markets if self.calendar.gate(market, self.day) < gate]
        return {
            column: self._by_block(column, model.draw_factors(size, random)[:, self.slots])
            for column, model in self.spreads.items()
            if market_of(column) in markets and column not in RESERVE_COLUMNS
        }

    def expected_markets(self, prices: Floats, auction_errors: Floats | None = None) -> Fan:
        """Reserve prices, and the other markets' spreads, as expected under each row of day-ahead prices."""
        by_slot = self._by_slot(prices)
        corrections = self.lean.corrections(by_slot) if self.lean else {}
        markets = {
            column: self._by_block(
                column, model.expected(by_slot, corrections.get(column, 0.0))[:, self.slots]
            )
            for column, model in self.spreads.items()
        }
        if self.next_auction and auction_errors is not None:
            markets[self.next_auction] = markets[self.next_auction] + auction_errors
        return (
            markets if self.calendar.edition == 1 else without_bets(markets, self.timeline, self.open_markets)
        )

    def fan(self, size: int, random: np.random.Generator, noise: bool = False) -> Fan:
        """Equally likely days, with spreads for prices. `noise` adds what nobody can foresee of those."""
        prices, surprise = self.draw_prices(size, random)
        prices = np.broadcast_to(prices, (size, prices.shape[1]))
        fan = {"day_ahead": prices} | self.expected_markets(prices)
        fan |= self.output(
            self.draw_errors(size, random), np.broadcast_to(surprise, (size, surprise.shape[1]))
        )
        for column, model in self.spreads.items() if noise else ():
            past = model.errors[model.whole] if model.whole.any() else np.zeros_like(model.errors)
            noisy = fan[column] + past[random.integers(len(past), size=size)][:, self.slots] - model.spikes
            fan[column] = noisy.clip(0) if model.positive else noisy
        return {column: fan[column].round(6) for column in self.columns}

    def with_what_happened(self, values: Fan) -> Fan:
        """A table's columns, with what is known as it was, and within the market's limits otherwise."""
        table = {}
        for column in self.columns:
            cells = values[column]
            if column.startswith("intraday_"):
                floor, cap = self.calendar.price_limits(self.day, column)
                cells = cells.clip(
                    np.minimum(floor, values["day_ahead"]), np.maximum(cap, values["day_ahead"])
                )
            table[column] = np.where(
                self.timeline.stage_of(column) > 0, self._or_happened(column, cells), np.nan
            )
        return table

    def _has(self, column: str) -> bool:
        forecast = self.days.values.get(column + FORECAST) if column in self.series else None
        return column in self.days.values or (forecast is not None and not np.isnan(forecast[-1]).any())

    def _happened(self, known: pd.DataFrame) -> dict[str, Floats]:
        """By period, NaN where unknown."""
        happened = {
            str(column): cells.to_numpy() for column, cells in on_day(known, self.day, self.calendar).items()
        }
        for column, cells in happened.items():
            if column in IMBALANCE_COLUMNS or column in self.series:
                happened[column] = np.where(np.arange(len(cells)) < self.delivered, cells, np.nan)
            if column in self.series:
                happened[column] = happened[column].clip(0, self.series[column].ceiling)
        for column in RESERVE_COLUMNS[1:] if "reserve" in happened else ():
            own = happened.get(column, happened["reserve"])
            happened[column] = np.where(np.isnan(own), happened["reserve"], own)
        return happened

    def _or_happened(self, column: str, values: Floats) -> Floats:
        happened = self.happened.get(column)
        return values if happened is None else np.where(np.isnan(happened), values, happened)

    def _spread_model(self, column: str, drivers: list[Floats], seen: int) -> SpreadModel:
        """Markets tend to repeat the day's closed auctions. In the second edition, the next starts there."""
        days, usual = self.days, self.calendar.timeline(self.calendar.usual_periods)
        others = [each.column for each in usual.auctions if each.column in days.values.keys() - {column}]
        closed = [days.values[each] for each in others if days.complete(each)[-1]]
        anchor = np.zeros_like(days.values[column])
        if self.calendar.edition > 1 and column.startswith("intraday_"):
            anchor = closed[-1] * (usual.stage_of(column) > 0) if closed else bygone_shape(days, column)
        return SpreadModel(days, column, [*drivers, *closed], seen, anchor)

    def _by_slot(self, prices: Floats) -> Floats:
        slots = np.arange(self.days.values["day_ahead"].shape[1])
        return prices[:, np.abs(self.slots - slots[:, None]).argmin(axis=1)]

    def _by_block(self, column: str, values: Floats) -> Floats:
        if column not in CAPACITY_PRICE_COLUMNS:
            return values
        blocks = self.timeline.blocks_of(column)
        together = blocks == blocks[:, None]
        return np.asarray(values @ together / together.sum(axis=0))

    def _note_what_is_missing(self) -> None:
        ends = self.calendar.period_edges(self.day)[1:]
        for column in self.columns:
            due = ends <= known_until(column, self.at, self.calendar)
            missing = due & (self.timeline.stage_of(column) > 0) & np.isnan(self.happened.get(column, np.nan))
            if missing.any():
                self.notes.append(
                    f"The history lacks {column} for {missing.sum()} periods of {self.day} that are past, "
                    "so they are forecast"
                )
            if column in self.series and column not in self.days.values:
                self.notes.append(
                    f"Warning: the history has {column}{FORECAST} but no {column} to measure its error by, "
                    "so the tree takes the forecast as certain, and shows no imbalance from it"
                )


def _rows_of(drawn: Integers, dates: Integers, whole: np.ndarray, random: np.random.Generator) -> Integers:
    """The rows of the `drawn` dates, with another whole day for each that a series lacks."""
    row = np.searchsorted(dates, drawn).clip(max=len(dates) - 1)
    return np.where(
        (dates[row] == drawn) & whole[row], row, random.choice(np.flatnonzero(whole), drawn.shape)
    )

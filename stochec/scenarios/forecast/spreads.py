"""Reserve prices, and the spreads of intraday and imbalance prices: their expectations, given the day-ahead.

An order at any price can use no more than that. An order with a limit needs their errors too.
"""

from __future__ import annotations

import numpy as np

from stochec.scenarios.days import Days, by_hour
from stochec.scenarios.forecast.regression import persistence, pooled_ridge, smoothed, stacked, trailing_mean
from stochec.scenarios.table import Floats, Integers
from stochec.scenarios.timeline import CAPACITY_PRICE_COLUMNS, IMBALANCE_COLUMNS

TRAINING_DAYS = 180
MEMORY_DAYS = 60.0
SPIKE_QUANTILE = 0.99
LEAST_SHARE_OF_USUAL = 0.1
ERROR_MEMORY_DAYS = 30.0


class SpreadModel:
    """One column on the last of `days`. `drivers` are series that are known for that day too.

    So is the `anchor`, which the forecast repeats unless the past shows how the column departs from it.
    """

    def __init__(self, days: Days, column: str, drivers: list[Floats], seen: int, anchor: Floats) -> None:
        values, prices = days.values[column] - anchor, days.values["day_ahead"]
        told = np.flatnonzero(~np.isnan(values[:-1] + prices[:-1]).all(axis=1))
        self.dates = dates = np.append(told[-TRAINING_DAYS:], len(values) - 1)
        values, prices = values[dates], prices[dates]
        self.positive = not column.startswith("intraday_")
        self.per_hour = max(values.shape[1] // 24, 1)
        weight = np.exp((dates - dates[-2]).clip(max=0) / MEMORY_DAYS)

        # A few spikes would decide the regression. They are cut, and their mean is added back.
        low, high = np.nanquantile(values, [1 - SPIKE_QUANTILE, SPIKE_QUANTILE])
        calm = values.clip(low, high)
        lag = 1 if days.complete(column)[-2] else days.lag(column)
        usual = trailing_mean(calm, dates, lag, MEMORY_DAYS / 2)
        if column in CAPACITY_PRICE_COLUMNS:
            base = trailing_mean(calm, dates, lag, 7)
        else:
            base = np.nan_to_num(usual).mean(axis=1, keepdims=True) * self.positive + 0 * usual
        latest = [trailing_mean(calm, dates, lag, memory) - base for memory in (0.3, 5)]
        inputs = [usual - base, smoothed(usual, self.per_hour) - base, *latest]
        inputs += [np.nan_to_num(each).mean(axis=1, keepdims=True) for each in latest]
        inputs += [each[dates] - np.nanmean(each[dates]) for each in drivers]
        self.usual_price = trailing_mean(prices, dates, 1, 14)
        self.price_range = np.nanquantile(prices, [0.005, 0.995])
        design = stacked([*inputs, *self._price_inputs(prices, self.usual_price)])
        target = np.where(np.isnan(prices), np.nan, calm - base)
        target[-1] = np.nan
        coefficients, left_out = pooled_ridge(design, target, weight)
        self.price_coefficients = coefficients[len(inputs) :]
        left_out[-1] = design[-1] @ coefficients
        self.calm, self.fitted = calm, base + left_out
        self.errors = calm - self.fitted
        self.centre = np.nan_to_num(base[-1]) + design[-1, :, : len(inputs)] @ coefficients[: len(inputs)]
        self.centre += anchor[-1]
        self.latest = np.zeros_like(self.centre)
        if column in IMBALANCE_COLUMNS and seen > 0:
            told_by_latest = persistence(self.errors, dates, seen)
            self.latest = told_by_latest[-1]
            self.errors -= told_by_latest
        self.errors += values - calm
        self.floor = LEAST_SHARE_OF_USUAL * np.nan_to_num(base[-1])
        self.spikes = float(np.nanmean(values - calm)) * self.positive
        self.whole = ~np.isnan(self.errors).any(axis=1)
        self._swing = prices.std(axis=1)

    def expected(self, prices: Floats, correction: Floats | float = 0.0) -> Floats:
        """The expectation under each row of day-ahead `prices`."""
        expected = self.regressed(prices) + self.latest + correction
        return (expected.clip(self.floor) + self.spikes).clip(0) if self.positive else expected

    def draw_errors(self, size: int, random: np.random.Generator) -> Floats:
        """Past days' errors of a spread, each with its mirror image, so that the expectation stays.

        They are larger on days whose day-ahead prices swing more. Each blends two days.
        """
        scale = self._swing + np.nanmean(self._swing) + 1e-9
        first, second = (
            (self.errors * (scale[-1] / scale)[:, None])[self._days(size, random)] for _ in range(2)
        )
        angle = random.uniform(-np.pi / 6, np.pi / 6, (size, 1))
        blend = np.nan_to_num(np.cos(angle) * first + np.sin(angle) * second)[: (size + 1) // 2]
        return np.vstack([blend, -blend])[:size]

    def draw_factors(self, size: int, random: np.random.Generator) -> Floats:
        """Past days' prices of reserve as multiples of their forecasts, since they can't fall below 0."""
        days = self._days(size, random)
        forecast = self.fitted[days].clip(LEAST_SHARE_OF_USUAL * np.nanmean(self.calm) + 1e-9)
        return np.nan_to_num((self.fitted + self.errors)[days] / forecast, nan=1.0).clip(0)

    def _days(self, size: int, random: np.random.Generator) -> Integers:
        """Whole past days, the recent ones most often."""
        chance = np.exp((self.dates - self.dates[-2]).clip(max=0) / ERROR_MEMORY_DAYS) * (self.whole + 1e-12)
        return random.choice(len(chance) - 1, size, p=chance[:-1] / chance[:-1].sum())

    def regressed(self, prices: Floats) -> Floats:
        """The same without spikes, and without what the day's latest hours tell."""
        inputs = stacked(self._price_inputs(prices, self.usual_price[-1]))
        return np.asarray(self.centre + inputs @ self.price_coefficients)

    def _price_inputs(self, prices: Floats, usual: Floats) -> list[Floats]:
        prices = prices.clip(*self.price_range)
        level = usual.mean(axis=-1, keepdims=True)
        return [
            prices - usual,
            prices - level,
            prices - prices.mean(axis=-1, keepdims=True),
            prices - smoothed(prices, self.per_hour),
            np.minimum(prices - level / 3, 0),
        ]


def bygone_shape(days: Days, column: str) -> Floats:
    """The part of past spreads that won't come back, if the day-ahead market has given up whole hours.

    While it traded those, an auction's spread held the whole shape within the hour.
    """
    prices, spreads = days.values["day_ahead"], days.values[column]
    is_hourly = np.ptp(by_hour(prices), axis=1).reshape(len(prices), -1).max(axis=1) == 0
    shape = (by_hour(spreads) - by_hour(spreads).mean(axis=1, keepdims=True)).reshape(spreads.shape)
    return np.where((is_hourly & ~is_hourly[-1])[:, None], np.nan_to_num(shape), 0.0)


class Lean:
    """How much dearer a shortfall is than a surplus, trusted only as far as past forecasts of it came true.

    A bid leans to the cheaper side. The difference of two noisy forecasts would make it lean on noise.
    """

    def __init__(self, surplus: SpreadModel, shortfall: SpreadModel) -> None:
        self.surplus, self.shortfall = surplus, shortfall
        dates, low, high = np.intersect1d(surplus.dates[:-1], shortfall.dates[:-1], return_indices=True)
        foreseen = shortfall.fitted[high] - surplus.fitted[low]
        real = np.where(np.isnan(foreseen), np.nan, shortfall.calm[high] - surplus.calm[low])
        trust, _ = pooled_ridge(_level_and_shape(np.nan_to_num(foreseen)), real, np.ones(len(dates)))
        self.trust = trust.clip(0, 1)

    def corrections(self, prices: Floats) -> dict[str, Floats]:
        """What to add to each spread under each row of day-ahead `prices`. Their sum stays."""
        foreseen = self.shortfall.regressed(prices) - self.surplus.regressed(prices)
        doubted = _level_and_shape(foreseen) @ (1 - self.trust)
        return {"surplus_price": doubted / 2, "shortfall_price": -doubted / 2}


def _level_and_shape(values: Floats) -> Floats:
    level = values.mean(axis=1, keepdims=True)
    return stacked([level, values - level])

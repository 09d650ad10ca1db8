"""What an outlook may learn from: the history as it was known, in usable days."""

from __future__ import annotations

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.inputs.history import FORECAST, STANDARD_SERIES, TEMPERATURE_COLUMN, NamedSeries
from stochec.scenarios.calendar import Calendar
from stochec.scenarios.days import Days, arrange_days
from stochec.scenarios.known import known_at
from stochec.scenarios.markets import require, usable_series
from stochec.scenarios.table import Floats
from stochec.scenarios.timeline import IMBALANCE_COLUMNS


def known_for(
    history: pd.DataFrame, day: dt.date, calendar: Calendar, at: pd.Timestamp, known_prices: bool
) -> pd.DataFrame:
    """The only place where an outlook touches the history."""
    known = known_at(history, at, calendar)
    if known_prices:
        published = known_at(history.filter(["day_ahead"]), calendar.instant(day, 1), calendar)
        known = published.join(known.drop(columns="day_ahead", errors="ignore"), how="outer")
    known = known[known.index < calendar.period_edges(day)[-1]]
    if known.empty:
        local = at.tz_convert(calendar.timezone)
        raise InputError(f"The history has nothing before {local:%Y-%m-%d %H:%M}, when bids for {day} close")
    return known


def usable_days(
    known: pd.DataFrame,
    day: dt.date,
    calendar: Calendar,
    two_price: bool,
    series: NamedSeries,
    notes: list[str],
) -> Days:
    """The usable series, with prices as spreads, and the forecasts beside them."""
    days = arrange_days(known, calendar, notes, day, {**STANDARD_SERIES, **series})
    values = dict(days.values)
    forecasts = {
        column: cells
        for column, cells in values.items()
        if column.endswith(FORECAST) or column == TEMPERATURE_COLUMN
    }
    if all(column in values for column in ("day_ahead", *IMBALANCE_COLUMNS)):
        values |= _contract_prices(values, two_price)
    usable = usable_series(replace(days, values=values), notes)
    require(usable, ["day_ahead"], "A tree")
    return replace(days, values=usable.values | forecasts)


def _contract_prices(values: dict[str, Floats], two_price: bool) -> dict[str, Floats]:
    """Imbalance prices on either side of the day-ahead price, so that no tree bets on them.

    Under two prices each is cut off at the day-ahead price. Otherwise only the gap between them is a cost,
    and a single price counts as the day-ahead price.
    """
    price, surplus, shortfall = (values[column] for column in ("day_ahead", *IMBALANCE_COLUMNS))
    if two_price:
        return {"surplus_price": np.minimum(surplus, price), "shortfall_price": np.maximum(shortfall, price)}
    gap = (shortfall - surplus).clip(0)
    surplus = price - (price - surplus).clip(0, gap)
    return {"surplus_price": surplus, "shortfall_price": surplus + gap}

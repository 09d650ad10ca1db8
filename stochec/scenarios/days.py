"""A history cut into local days of equal length, which is the form that every generator learns from."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stochec.errors import InputError
from stochec.inputs.history import FORECAST, STANDARD_SERIES, NamedSeries
from stochec.scenarios.calendar import DAY_MINUTES, Calendar
from stochec.scenarios.health.check import Finding, check_health
from stochec.scenarios.known import known_at, period_starts
from stochec.scenarios.table import Floats
from stochec.scenarios.timeline import CAPACITY_FACTOR_COLUMNS, FCR_COLUMN, market_of

MIN_DAYS = 14
MAX_YEARS = 25
MAX_LAG_DAYS = 5
MAX_BRIDGED_MINUTES = 180
MAX_CAPACITY_FACTOR = 1.5


@dataclass(frozen=True, eq=False)
class Days:
    """`values[column][day, slot]`, NaN where unknown. Dates are consecutive, and a slot is a clock time."""

    dates: pd.DatetimeIndex
    values: dict[str, Floats]
    calendar: Calendar
    series: NamedSeries = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def like(self, column: str) -> str:
        """The standard column of a named series' kind, such as pv_cf. Any other column is like itself."""
        standard = {series.kind: name for name, series in STANDARD_SERIES.items()}
        return standard[self.series[column].kind] if column in self.series else column

    def complete(self, column: str) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.values[column]).any(axis=1))

    def lag(self, column: str) -> int:
        """The days back to the last whole one that a bid knows of a series which is measured as it goes."""
        return min(2 + int(self.calendar.delay_h(column) // 24), MAX_LAG_DAYS)

    def archive(self, column: str) -> Floats | None:
        """The forecasts of `column`, if the last day has one. Where too few were kept, outcomes stand in."""
        forecast = self.values.get(column + FORECAST)
        if forecast is None or np.isnan(forecast[-1]).any():
            return None
        priced = self.complete("day_ahead")
        if (self.complete(column + FORECAST) & priced)[:-1].sum() < 2 * MIN_DAYS and column in self.values:
            forecast = np.where(np.isnan(forecast), self.values[column], forecast)
        return forecast if (~np.isnan(forecast).any(axis=1) & priced)[:-1].sum() >= MIN_DAYS else None

    def only(self, columns: list[str]) -> Days:
        kept = {column: self.values[column] for column in columns if column in self.values}
        return replace(self, values=kept)


def days_before_gate(
    history: pd.DataFrame,
    day: dt.date,
    calendar: Calendar,
    notes: list[str],
    published_prices: bool = False,
    series: NamedSeries = STANDARD_SERIES,
) -> Days:
    """What is known when bids for `day` close; `day` itself is the last date, with nothing known.

    This is the cut of the generators that take no forecasts: by row, where `known_at` cuts by column.
    `published_prices` keeps the day-ahead prices of the rest of the day before, which an earlier auction set.
    """
    gate = calendar.gate_closure(day)
    history = history[[column for column in history.columns if not column.endswith(FORECAST)]]
    known = history[period_starts(history) < gate]
    if published_prices:
        auctioned = (history.index >= gate) & (history.index < calendar.instant(day, 0))
        known = pd.concat([known, history[auctioned].filter(["day_ahead"])])
    for column in filter(calendar.delay_h, known.columns):
        known = known.assign(**{column: known_at(known[[column]], gate, calendar)[column]})
    known = known.dropna(how="all")
    if known.empty:
        raise InputError(f"The history has nothing before {gate:%Y-%m-%d %H:%M}, when bids for {day} close")
    return arrange_days(known, calendar, notes, day, series)


def arrange_days(
    history: pd.DataFrame,
    calendar: Calendar,
    notes: list[str],
    last_day: dt.date | None = None,
    series: NamedSeries = STANDARD_SERIES,
) -> Days:
    """Average finer periods and repeated hours, hold hourly values, remove faults, and bridge short gaps."""
    clock = period_starts(history).tz_convert(calendar.timezone).tz_localize(None)
    last = pd.Timestamp(last_day) if last_day else clock.max().normalize()
    first = max(clock.min().normalize(), last - pd.DateOffset(years=MAX_YEARS))
    dates = pd.date_range(first, last)
    slots = DAY_MINUTES // calendar.period_minutes
    cell = np.asarray((clock - first) // pd.Timedelta(minutes=calendar.period_minutes))
    binned = history.astype(float).groupby(cell).mean().reindex(range(len(dates) * slots))
    days = Days(dates, {}, calendar, series)
    grids = {}
    for column in map(str, binned.columns):
        grid = binned[column].to_numpy().reshape(len(dates), slots)
        if days.like(column) in CAPACITY_FACTOR_COLUMNS and (grid > MAX_CAPACITY_FACTOR).any():
            raise InputError(
                f"The history's {column} reaches {np.nanmax(grid):g}, but it must be a share of capacity "
                "from 0 to 1, not percent or MW"
            )
        grids[column] = _daily_quotes(grid) if column == "gas_price" else _hold_hours(grid)
    healthy, findings = check_health(grids, series)
    notes += [finding.note(dates) for finding in findings]
    values, hourly = {}, []
    for column, grid in healthy.items():
        if column == "gas_price":
            values[column] = grid
        elif np.isnan(grid).all():
            continue
        elif _is_hourly(grids[column]):
            product = calendar.reserve_products.get(market_of(column))
            if column != FCR_COLUMN and not (product and (product.block_minutes or 0) >= 60):
                hourly.append(column)
            hours = _bridge(grid[:, :: slots // 24], MAX_BRIDGED_MINUTES // 60)
            values[column] = np.repeat(hours, slots // 24, axis=1)
        else:
            values[column] = _bridge(grid, MAX_BRIDGED_MINUTES // calendar.period_minutes)
    if hourly:
        notes.append(
            f"The history of {', '.join(hourly)} is hourly, so each value is held through its hour's "
            f"{slots // 24} periods"
        )
    return replace(days, values=values, findings=findings)


def _daily_quotes(grid: Floats) -> Floats:
    """Each day's mean, carried over up to a week without a quote."""
    daily = pd.DataFrame(grid).mean(axis=1).ffill(limit=7).to_numpy()
    return np.repeat(daily[:, None], grid.shape[1], axis=1)


def by_hour(grid: Floats) -> Floats:
    """One row per hour; a single column where periods don't divide an hour."""
    return grid.reshape(-1, grid.shape[1] // 24 if grid.shape[1] % 24 == 0 else 1)


def _hold_hours(grid: Floats) -> Floats:
    hours = by_hour(grid)
    only_first = np.isnan(hours[:, 1:]).all(axis=1, keepdims=True)
    return np.where(only_first, hours[:, :1], hours).reshape(grid.shape)


def _is_hourly(grid: Floats) -> bool:
    hours = by_hour(grid)
    return hours.shape[1] > 1 and not (np.abs(np.diff(hours, axis=1)) > 0).any()


def _bridge(grid: Floats, most_periods: int) -> Floats:
    """Interpolate gaps of at most `most_periods`, which include the hour that clocks skip."""
    series = grid.flatten()
    known = np.flatnonzero(~np.isnan(series))
    gaps = np.flatnonzero(np.isnan(series))
    if not len(known):
        return grid
    gaps = gaps[(known[0] < gaps) & (gaps < known[-1])]
    after = np.searchsorted(known, gaps)
    short = gaps[known[after] - known[after - 1] <= most_periods + 1]
    series[short] = np.interp(short, known, series[known])
    return series.reshape(grid.shape)

"""What OMIE's files share: periods that count from 1 through the day in Madrid."""

from __future__ import annotations

import datetime as dt
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from stochec.errors import InputError, Problems
from stochec.inputs.conventions.placing import IBERIAN_MARKET_ZONE
from stochec.inputs.conventions.stated import Stated
from stochec.inputs.conventions.units import EUR_MWH
from stochec.inputs.downloads.download import Download, FileSeries
from stochec.inputs.numbers import parse_number
from stochec.inputs.periods import HOUR_S, Periods

QUARTER_S = 900
FIRST_QUARTER_HOUR_DAY_AHEAD = dt.date(2025, 10, 1)
FIRST_QUARTER_HOUR_INTRADAY = dt.date(2025, 3, 19)

# Until June 2024, one of a day's sessions also traded the last hours of the day before. For that
# earlier day it was the last auction, which the calendar iberia-2023 counts as the seventh.
EVE_COLUMN = "intraday_7"
MAX_EVE_PERIODS = 5

_TIMES = "periods that count from midnight in Madrid (OMIE)"


@dataclass
class Price:
    line: int
    day: dt.date
    period: int
    cell: str


@dataclass
class OmieMarket:
    """The day-ahead market or an intraday session, whose number some files don't show."""

    is_intraday: bool
    session: int | None = None

    @property
    def column(self) -> str | None:
        return "day_ahead" if not self.is_intraday else f"intraday_{self.session}" if self.session else None

    @property
    def label(self) -> str:
        session = f", session {self.session}" if self.session else ""
        return f"OMIE {'intraday' if self.is_intraday else 'day-ahead'} price{session}"


def day_span_s(day: dt.date) -> tuple[int, int]:
    """The start of a market day, and its length of 23, 24 or 25 hours."""
    start, end = (
        int(dt.datetime.combine(date, dt.time(), IBERIAN_MARKET_ZONE).timestamp())
        for date in (day, day + dt.timedelta(days=1))
    )
    return start, end - start


def price_series(
    download: Download,
    market: OmieMarket,
    area: str,
    prices: list[Price],
    marks: frozenset[str],
    scale: int = 1,
) -> list[FileSeries]:
    """One area's prices, apart from those that an intraday session sets for the eve of its day."""
    restart = next((row for row in range(1, len(prices)) if prices[row].period < prices[row - 1].period), 0)
    eve = prices[:restart] if market.is_intraday and restart <= MAX_EVE_PERIODS else []
    for price in eve:
        price.day = prices[restart].day - dt.timedelta(days=1)
    version = re.search(r"_(\d{8}|\d{10})(?: ?\(\d+\))?\.(\d{1,2})\b", download.name)
    parts = [
        (prices[len(eve) :], market.label, market.column),
        (eve, f"{market.label}, on the eve", EVE_COLUMN),
    ]
    return [
        FileSeries(
            label,
            download.fixed_loader(partial(_periods, download, market, part, marks, scale), _TIMES),
            column,
            area,
            Stated(EUR_MWH, "OMIE" if scale == 1 else "OMIE, from cent/kWh"),
            revision=((label, area, version[1]), int(version[2])) if version else None,
        )
        for part, label, column in parts
        if any(price.cell.strip() for price in part)
    ]


def _periods(
    download: Download, market: OmieMarket, prices: list[Price], marks: frozenset[str], scale: int
) -> Periods:
    name = download.name
    problems = Problems(name)
    days = defaultdict(list)
    for price in prices:
        if price.cell.strip():
            days[price.day].append(price)
    rows = []
    for day, members in days.items():
        start_s, span_s = day_span_s(day)
        step_s = _step_s(market, day, max(price.period for price in members), span_s)
        if not market.is_intraday and len(members) < span_s // step_s:
            download.notes.append(f"{name}: {day} has only {len(members)} of its {span_s // step_s} periods")
        for price in members:
            try:
                value = parse_number(price.cell, marks)
            except ValueError as error:
                problems.add(f"{name}, line {price.line}: the price is {price.cell.strip()[:60]!r}, {error}")
                continue
            if not 1 <= price.period <= span_s // step_s:
                problems.add(
                    f"{name}, line {price.line}: {day} has {span_s // step_s} periods, "
                    f"so no period {price.period}"
                )
                continue
            rows.append((start_s + (price.period - 1) * step_s, step_s, round(value * scale, 10)))
    problems.raise_if_any()
    starts, lengths, values = zip(*rows, strict=True)
    return Periods(np.array(starts), np.array(lengths), np.array(values))


def _step_s(market: OmieMarket, day: dt.date, last_period: int, span_s: int) -> int:
    """Hours or quarters, as the count shows. For the first part of a day, the date decides."""
    if last_period == span_s // HOUR_S:
        return HOUR_S
    since = FIRST_QUARTER_HOUR_INTRADAY if market.is_intraday else FIRST_QUARTER_HOUR_DAY_AHEAD
    return QUARTER_S if last_period > 30 or day >= since else HOUR_S


def period_number(name: str, line: int, label: str) -> int:
    """A period written as 7, H7 or H2Q3."""
    match = re.fullmatch(r"h?(\d{1,3})(?:q([1-4]))?", label.strip().lower())
    if not match:
        raise InputError(f"{name}, line {line}: {label[:60]!r} is not a period such as 7 or H2Q3")
    return (int(match[1]) - 1) * 4 + int(match[2]) if match[2] else int(match[1])

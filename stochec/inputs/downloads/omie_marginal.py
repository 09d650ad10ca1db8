"""OMIE's marginalpdbc and marginalpibc files: `year;month;day;period;Portugal;Spain;`."""

from __future__ import annotations

import datetime as dt
import re

from stochec.errors import InputError
from stochec.inputs.dialect import split_lines
from stochec.inputs.downloads.download import Download, FileSeries
from stochec.inputs.downloads.omie import OmieMarket, Price, day_span_s, period_number, price_series
from stochec.inputs.numbers import POINT, decimal_marks
from stochec.inputs.periods import HOUR_S
from stochec.inputs.times import FIRST_YEAR, LAST_YEAR


def recognises(download: Download) -> bool:
    return bool(re.search(r"^\W*marginalp[di]bc(pt)?\W*$", download.head, re.MULTILINE))


def read(download: Download) -> list[FileSeries]:
    is_intraday = "marginalpibc" in download.head
    session = re.search(r"_\d{8}(\d\d)\b", download.name)  # Only the file's name tells.
    market = OmieMarket(is_intraday, int(session[1]) if is_intraday and session else None)
    prices: dict[str, list[Price]] = {"Portugal": [], "Spain": []}
    started = ended = False
    for line, cells in split_lines(download.name, download.text):
        if cells[0].lower().startswith("marginalp"):
            started, ended = True, False
        elif cells[0] == "*":
            ended = True
        elif started:
            day = _day(download.name, line, cells)
            period = period_number(download.name, line, cells[3])
            for area, cell in zip(prices, [*cells[4:], ""], strict=False):
                prices[area].append(Price(line, day, period, cell))
    if not prices["Spain"]:
        download.notes.append(f"{download.name} has no prices, as when a session is cancelled")
        return []
    last = prices["Spain"][-1]
    hours = day_span_s(last.day)[1] // HOUR_S
    if not ended and last.period not in (hours, 4 * hours):
        raise InputError(
            f"{download.name} stops at period {last.period} without its closing *; download it again"
        )
    marks = decimal_marks(price.cell for price in prices["Spain"]) or POINT
    return [series for area in prices for series in price_series(download, market, area, prices[area], marks)]


def _day(name: str, line: int, cells: list[str]) -> dt.date:
    try:
        if len(cells) not in (5, 6) or not FIRST_YEAR <= int(cells[0]) <= LAST_YEAR:
            raise ValueError
        return dt.date(*map(int, cells[:3]))
    except (ValueError, OverflowError) as error:
        row = ";".join(cells)[:60]
        raise InputError(
            f"{name}, line {line}: {row!r} is not year;month;day;period;Portugal;Spain"
        ) from error

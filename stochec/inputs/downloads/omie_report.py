"""OMIE's price reports: a title with the day, then a row for each series or for each period."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator

from stochec.errors import InputError
from stochec.inputs.dialect import split_lines
from stochec.inputs.downloads.download import Download, FileSeries, NoSeriesError
from stochec.inputs.downloads.omie import OmieMarket, Price, day_span_s, period_number, price_series
from stochec.inputs.numbers import COMMA, decimal_marks
from stochec.inputs.periods import HOUR_S
from stochec.inputs.times import parse_stamps

Rows = list[tuple[int, list[str]]]

_TITLE = re.compile(r"^\W*om(ie|el) - ", re.IGNORECASE | re.MULTILINE)
_PRICE = re.compile(r"precio marginal|marginal price|preço marginal", re.IGNORECASE)


def recognises(download: Download) -> bool:
    return bool(_TITLE.search(download.head))


def read(download: Download) -> list[FileSeries]:
    rows = split_lines(download.name, download.text)
    titles = [index for index, (_, cells) in enumerate(rows) if any(map(_TITLE.match, cells))]
    series = [
        series
        for first, end in zip(titles, [*titles[1:], len(rows)], strict=False)
        for series in _read_report(download, rows[first:end])
    ]
    if not series:
        raise NoSeriesError(f"{download.name} is an OMIE report without marginal prices")
    return series


def _read_report(download: Download, rows: Rows) -> Iterator[FileSeries]:
    if len(rows) < 3 or not any(_PRICE.match(cell) for _, cells in rows[1:] for cell in cells):
        return
    title = " ".join(rows[0][1]).lower()
    session = re.search(r"ses+i\S+n\D{1,12}(\d)\b", title)
    market = OmieMarket(bool(re.search("intradi|intraday", title)), int(session[1]) if session else None)
    is_long = any(map(_PRICE.match, rows[1][1]))
    for label, prices in _by_column(download.name, rows) if is_long else _by_row(download.name, rows, market):
        area = "Portugal" if "portug" in label.lower() else "Spain"
        scale = 10 if "cent/kwh" in label.lower() else 1
        marks = decimal_marks(price.cell for price in prices) or COMMA
        yield from price_series(download, market, area, prices, marks, scale)


def _by_row(name: str, rows: Rows, market: OmieMarket) -> Iterator[tuple[str, list[Price]]]:
    day = _day(name, *rows[0])
    header_line, (_, *labels) = rows[1]
    if not market.is_intraday and len(labels) == 4 * day_span_s(day)[1] // HOUR_S:
        periods = list(range(1, len(labels) + 1))  # However the repeated hour's quarters are labelled.
    else:
        periods = [period_number(name, header_line, label) for label in labels]
    for line, (label, *cells) in rows[2:]:
        if _PRICE.match(label):
            if len(cells) > len(periods):
                raise InputError(f"{name}, line {line}: {len(cells)} prices for {len(periods)} periods")
            yield (
                label,
                [Price(line, day, period, cell) for period, cell in zip(periods, cells, strict=False)],
            )


def _by_column(name: str, rows: Rows) -> Iterator[tuple[str, list[Price]]]:
    """The layout `Fecha;Periodo;Precio marginal...`."""
    keys = [
        (line, _day(name, line, cells[:1]), period_number(name, line, "".join(cells[1:2])))
        for line, cells in rows[2:]
    ]
    for position, label in enumerate(rows[1][1]):
        if _PRICE.match(label):
            column = ["".join(cells[position : position + 1]) for _, cells in rows[2:]]
            yield label, [Price(*key, cell) for key, cell in zip(keys, column, strict=True)]


def _day(name: str, line: int, cells: list[str]) -> dt.date:
    dates = parse_stamps(cells, day_first=True).clock.dropna()
    if dates.empty:
        raise InputError(
            f"{name}, line {line}: the delivery day is missing, or not a date such as 31/01/2024"
        )
    return dates[0].date()

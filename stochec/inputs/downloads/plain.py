"""Any other table with times and values, such as an earlier history."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.downloads.download import Download, NoSeriesError, Series
from stochec.inputs.downloads.timing import TimedTable, midnights_s, missing_zone
from stochec.inputs.history import VALUE_COLUMNS, is_value_column
from stochec.inputs.numbers import POINT, parse_number
from stochec.inputs.periods import HOUR_S, Periods
from stochec.inputs.tables import Table
from stochec.inputs.times import parse_stamps

_TIME_NAMES = ("time", "datetime", "timestamp", "date", "fecha", "day", "data")
_HOUR_NAMES = ("time", "hour", "hora", "period", "periodo")
_SAMPLE_ROWS = 20


def read(download: Download) -> list[Series]:
    try:
        table = download.table([*_TIME_NAMES, *_HOUR_NAMES, *VALUE_COLUMNS])
    except InputError as error:
        if re.search(r"\d[-/.]\d\d?[-/.]\d", download.head):
            raise
        raise NoSeriesError(str(error)) from error
    if not len(table):
        raise NoSeriesError(f"{download.name} has no rows under its header")
    dated = [column for column in table.columns if _holds_dates(table, column)]
    if not dated:
        raise NoSeriesError(
            f"{download.name} is neither a known download nor a table "
            "with a column of times such as 2024-01-31 13:00"
        )
    time_column = next((name for name in _TIME_NAMES if name in dated), dated[0])
    hour_column = next((name for name in _HOUR_NAMES if name in table.spelling and name not in dated), None)
    load = _loader(download, table, time_column, hour_column)
    columns = [column for column in table.columns if column not in (*dated, hour_column)]
    series = [
        Series(table.spelling[column], partial(load, column), column, is_share=column.endswith("_cf"))
        if is_value_column(column)
        else Series(table.spelling[column], partial(load, column))
        for column in columns
        if is_value_column(column) or len(columns) == 1 or _holds_numbers(table, column)
    ]
    if not series:
        raise NoSeriesError(f"{download.name} has no column of numbers; it has {table.list_columns()}")
    return series


def _holds_dates(table: Table, column: str) -> bool:
    """A bare number is a spreadsheet's date only under a name that says so."""
    cells = table.text(column)[:_SAMPLE_ROWS].tolist()
    if not re.search("time|date|fecha", column):
        cells = [cell for cell in cells if not re.fullmatch(r"\d*[.,]?\d*", cell)]
    return any(parse_stamps(cells, day_first).clock.notna().any() for day_first in (True, False))


def _holds_numbers(table: Table, column: str) -> bool:
    def is_number(cell: str) -> bool:
        try:
            return not math.isnan(parse_number(cell, POINT))
        except ValueError:
            return False

    return column != "column_1" and any(map(is_number, filter(None, table.text(column))))


def _loader(
    download: Download, table: Table, time_column: str, hour_column: str | None
) -> Callable[[str], Periods]:
    """Times stand in one column, or as a date beside the time of day or the period's number."""
    zone = dt.UTC if re.search(r"(?<![a-z])(utc|gmt)(?![-+a-z])", time_column) else None
    timed = TimedTable.read(download, table, time_column, zone)
    clock = timed.stamps.clock.dropna()
    if hour_column is None or (clock != clock.normalize()).any():
        return timed.periods
    hours = table.text(hour_column).tolist()
    if all(re.fullmatch(r"[1-9]\d{0,2}", hour) for hour in hours):
        return partial(_counted_periods, timed, hour_column)
    dates = [re.sub(r"[ T]0?0:00(:00)?$", "", date) for date in table.text(time_column)]
    timed.stamps = parse_stamps([f"{date} {hour}" for date, hour in zip(dates, hours, strict=True)])
    timed.stamps.faults = {
        row: f"with {hours[row][:60]!r}, {fault}" for row, fault in timed.stamps.faults.items()
    }
    return timed.periods


def _counted_periods(timed: TimedTable, hour_column: str, column: str) -> Periods:
    """Hours or quarter-hours that count from 1 through the local day, as in OMIE's files."""
    download, table, dates = timed.download, timed.table, timed.stamps.clock
    if not (zone := timed.zone or download.zone):
        raise missing_zone(download)
    problems = Problems(download.name)
    values = table.numbers(column, problems, allow_empty=True)
    table.report(timed.time_column, timed.stamps.faults, problems)
    problems.raise_if_any()
    numbers = table.text(hour_column).astype(int)
    last = pd.Series(numbers).groupby(dates).transform("max").to_numpy()
    length_s = np.select([last > 50, last > 25], [HOUR_S // 4, HOUR_S // 2], HOUR_S)
    start_s = midnights_s(dates, zone) + (numbers - 1) * length_s
    late = np.flatnonzero((start_s >= midnights_s(dates + pd.Timedelta(days=1), zone)) & ~np.isnan(values))
    table.report(hour_column, dict.fromkeys(late.tolist(), f"past the end of that day in {zone}"), problems)
    problems.raise_if_any()
    download.notes.append(f"{download.name}: {table.spelling[hour_column]} 1 is taken to start at midnight")
    return Periods(start_s, length_s, values)

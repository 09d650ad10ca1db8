"""Any other table with times and values, such as a meter's export or an earlier history."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.inputs.conventions.stated import ABOVE_HEADER, Stated, words
from stochec.inputs.conventions.time_columns import HOUR_NAMES, TIME_NAMES, TimeColumns, find_time_columns
from stochec.inputs.conventions.units import MW, SHARE, Unit, unit_above_header, unit_in
from stochec.inputs.downloads.areas import is_known_area
from stochec.inputs.downloads.download import Download, FileSeries, NoSeriesError, groups
from stochec.inputs.history import VALUE_COLUMNS, is_market_column, is_share, is_value_column
from stochec.inputs.numbers import POINT, parse_number
from stochec.inputs.tables import Table, normalise

MAX_SERIES = 20_000
_SAMPLE_ROWS = 20

_AREA = re.compile(r"(price|bidding|market|delivery)?(area|zone)|country|region|mapcode|gebiet|zona|pais")
_IDENTIFIER = re.compile(
    r"id|no|nr|number|code|meter|cups|mpan|ean|pod|site|plant|member|type|sequence|zahler"
)
_WORD_FIRST = re.compile(r"[^\W\d]{2}")
_UNIT = re.compile(r"units?|uom|einheit|unidad|unite|currency|wahrung|moneda")


def read(download: Download) -> list[FileSeries]:
    return [series for _, series in list_series(download, read_times(download))]


def read_times(download: Download, table: Table | None = None) -> TimeColumns:
    try:
        if table is None:
            table = download.table([*TIME_NAMES, *HOUR_NAMES, *VALUE_COLUMNS])
    except InputError as error:
        if re.search(r"\d[-/.]\d\d?[-/.]\d", download.head):
            raise
        raise NoSeriesError(str(error)) from error
    if not len(table):
        raise NoSeriesError(f"{download.name} has no rows under its header")
    table.extend_header()
    times = find_time_columns(table, [column for column in table.columns if not is_market_column(column)])
    if times is None:
        raise NoSeriesError(
            f"{download.name} is neither a known download nor a table "
            "with a column of times such as 2024-01-31 13:00"
        )
    is_history = times.column == "time" and any(map(is_market_column, table.columns))
    if is_history and times.edge is None and times.stamps.offset.notna().all():
        times.edge = Stated("start", "as in any history")
    return times


def list_series(download: Download, times: TimeColumns) -> Iterator[tuple[str, FileSeries]]:
    """A series for each column of numbers and each area, type or meter, with the column's name."""
    table = times.table
    others = [column for column in table.columns if column not in times.columns]
    area = next((column for column in others if _holds_areas(table, column)), None)
    units = [column for column in others if _holds_units(table, column)]
    others = [column for column in others if column not in (area, *units)]
    keys = _row_keys(times, [column for column in (area, *units) if column], others)
    others = [column for column in others if column not in keys]
    columns = [
        name for name in others if is_value_column(name) or len(others) == 1 or _holds_numbers(table, name)
    ]
    columns = [column for column in columns if not _is_identifier(table, column)] or columns
    if not columns:
        raise NoSeriesError(f"{download.name} has no column of numbers; it has {table.list_columns()}")
    parts = list(groups(table, [area, *keys, *units]))
    remarks = {column: table.text(column) for column in [*keys, *others] if _names_units(table, column)}
    if len(parts) * len(columns) > MAX_SERIES:
        raise InputError(f"{download.name} holds more than {MAX_SERIES:,} series; keep some with --where")
    for column in columns:
        name, own = table.spelling[column], _own_column(table.spelling[column])
        has_percent_signs = "%" in name and any("%" in cell for cell in table.text(column))
        for (place, *cells), rows in parts:
            key = ", ".join(f"{table.spelling[k]}={cell}" for k, cell in zip(keys, cells, strict=False))
            unit = _stated_unit(table, column, own, cells[len(keys) :])
            if unit is None or unit.source == ABOVE_HEADER:
                unit = _unit_in_remarks([texts[rows] for texts in remarks.values()]) or unit
            series = FileSeries(f"{name}, {key}" if key else name, download.loader(times, column, rows), own)
            series.area, series.key = place or None, key
            series.unit = Stated(SHARE, "its cells") if has_percent_signs else unit
            if _averages_the_hour_before(table, column):
                ending = replace(times, edge=Stated("end", "as Open-Meteo averages radiation"))
                series.load = download.loader(ending, column, rows)
            yield column, series


def _own_column(name: str) -> str | None:
    """The history column that a name stands for, with or without a unit: Demand (kW) is demand_mw."""
    column = normalise(name)
    bare = normalise(re.sub(r"[\[(][^\])]*[\])]", "", name))
    if is_market_column(bare):
        return bare
    if bare in ("demand", "load") and bare != column and unit_in(name):
        return f"{bare}_mw"
    return column if is_value_column(column) else None


def _stated_unit(table: Table, column: str, own: str | None, cells: list[str]) -> Stated[Unit] | None:
    """The header's unit, or that of the row, or else that of the title. A foreign currency always counts."""
    name = table.spelling[column]
    in_row = [
        Stated(unit, "its rows") for cell in cells if (unit := unit_in(f"{name} [{cell}]" if cell else ""))
    ]
    if doubtful := [unit for unit in in_row if unit.value.doubt and len(cells) == 1]:
        return doubtful[0]
    if in_row:
        joined = unit_in(f"{name} [{'/'.join(sorted(cells, key=lambda cell: 'w' in cell.lower()))}]")
        return Stated(joined or in_row[0].value, "its rows")
    if unit := unit_in(name):
        return Stated(unit, "the header")
    if own and is_share(own):
        return Stated(SHARE, "the header")
    return None if own and is_market_column(own) else unit_above_header(table.preamble)


def _holds_units(table: Table, column: str) -> bool:
    """Whatever its name, a column of short texts that are all units is one of units."""
    cells = set(table.text(column, _SAMPLE_ROWS)) - {""}
    is_evident = bool(cells) and all(
        re.fullmatch(r"[^\d\s]{1,9}", cell) and unit_in(f"[{cell}]") for cell in cells
    )
    return is_evident or bool(_UNIT.fullmatch("".join(words(column))))


def _names_units(table: Table, column: str) -> bool:
    """Such as a column of types, with "Active import (kW)"."""
    return any(_WORD_FIRST.match(cell) and unit_in(cell) for cell in set(table.text(column, _SAMPLE_ROWS)))


def _unit_in_remarks(remarks: list[np.ndarray]) -> Stated[Unit] | None:
    """The one unit that a series' rows name. A size, as in "Roof 10 kW", is none."""
    texts = {re.sub(r"\d ?[kKMG]?W\w*", "", cell) for cells in remarks for cell in set(cells)}
    units = {unit for text in texts if (unit := unit_in(text))}
    if len(units) > 1:
        units = {replace(MW, doubt=f"has rows in {' and '.join(sorted(unit.name for unit in units))}")}
    return Stated(units.pop(), "its rows") if units else None


def _averages_the_hour_before(table: Table, column: str) -> bool:
    is_mean = re.search("radiation|irradiance", column) and "instant" not in column
    return bool(is_mean and "utc_offset_seconds" in table.preamble.lower())


def _holds_areas(table: Table, column: str) -> bool:
    name = "".join(words(column))
    if not _AREA.search(name) or _holds_numbers(table, column):
        return False
    values = set(table.text(column))
    return any(map(is_known_area, values)) or (
        len(values) > 1 and bool(_AREA.fullmatch(name)) and "zon" not in name
    )


def _is_identifier(table: Table, column: str) -> bool:
    name = table.spelling[column]
    if all(re.fullmatch(r"\d{10,}|0\d{4,}", cell) for cell in table.text(column, _SAMPLE_ROWS)):
        return not unit_in(name)
    if is_value_column(column) or not _IDENTIFIER.fullmatch((words(name) or [""])[-1]):
        return False
    return not any(re.search(r"\d[.,]\d", cell) for cell in table.text(column)) and not unit_in(name)


def _row_keys(times: TimeColumns, known: list[str], others: list[str]) -> list[str]:
    """The fewest further columns that tell apart the rows of one time, such as a meter's number."""
    table, clock = times.table, times.stamps.clock
    parts = [*known, times.counter] if times.counter else known
    frame = pd.DataFrame({0: clock, 1: times.stamps.offset} | {name: table.text(name) for name in parts})
    # Clocks go back in the small hours of a Sunday, when a time may rightly come twice.
    may_repeat = (clock.day_of_week == 6) & (clock.hour <= 4) & clock.month.isin([3, 4, 10, 11])
    rows = clock.notna() & (bool(times.counter) | ~may_repeat | times.stamps.offset.notna())
    frame = frame[rows]
    if not (repeats := frame.duplicated().sum()):
        return []
    candidates = {
        column: table.text(column)[rows]
        for column in others
        if _is_identifier(table, column) or not _holds_numbers(table, column)
    }
    keys = []
    while candidates and repeats:
        left = {
            name: frame.join(pd.Series(cells, frame.index, name=2)).duplicated().sum()
            for name, cells in candidates.items()
        }
        best = min(left, key=lambda name: (left[name], len(set(candidates[name]))))
        if left[best] == repeats:
            break
        frame[best], repeats = candidates.pop(best), left[best]
        keys.append(best)
    return keys


def _holds_numbers(table: Table, column: str) -> bool:
    def is_number(cell: str) -> bool:
        try:
            return not math.isnan(parse_number(cell, POINT))
        except ValueError:
            return False

    return column != "column_1" and any(map(is_number, filter(None, dict.fromkeys(table.text(column)))))

"""Tables from the ENTSO-E Transparency Platform: the old and new exports, and the file library's extracts."""

from __future__ import annotations

import datetime as dt
import re
from functools import partial

import numpy as np

from stochec.errors import InputError
from stochec.inputs.downloads.download import Download, NoSeriesError, Series
from stochec.inputs.downloads.timing import TimedTable, groups
from stochec.inputs.periods import DAY_S, HOUR_S, Periods, to_seconds
from stochec.inputs.tables import Table
from stochec.inputs.times import find_zone, parse_stamps

_ZONES = {"utc": "UTC", "cet": "Europe/Brussels", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}
_INTERVAL = re.compile(r"\d:\d\d(?: ?\(\w+\))? [-\u2013] \d[\d./-]{7,9} \d")
_AREA = re.compile(r"(?:bzn|cta|cty|mba|sca|ipa)\|\S+", re.IGNORECASE)
_QUANTITY = re.compile(r"price|load|generation|aggregated|consumption|mw")
_KEYS = {
    "area": ("area", "mapcode", "areamapcode", "areaname"),
    "area_type": ("areatypecode",),
    "sequence": ("sequence",),
    "technology": ("production_type", "productiontype"),
}

# Tried in order on a series' name. Forecasts and second auctions belong in no column unless asked for.
_COLUMNS = {
    r"forecast|intraday|consumption|sequence [2-9]": None,
    r"^(\+|positive) imbalance price|imbalance price \[?\+": "surplus_price",
    r"^(-|negative) imbalance price|imbalance price \[?-": "shortfall_price",
    r"^(day-ahead )?price": "day_ahead",
    r"total ?load": "demand_mw",
    r"wind onshore": "wind_cf",
    r"solar": "pv_cf",
}


def recognises(download: Download) -> bool:
    return "resolutioncode" in download.head or bool(_INTERVAL.search(download.head))


def read(download: Download) -> list[Series]:
    table = download.table(["area", "currency", "resolutioncode", "mtu", "mtu_(cet/cest)", "mtu_(utc)"])
    timed = _read_times(download, table)
    keys = [next((name for name in names if name in table.spelling), None) for names in _KEYS.values()]
    others = [column for column in table.columns if column not in (timed.time_column, "currency", *keys)]
    others = [column for column in others if not _AREA.fullmatch(column)]
    quantities = [column for column in others if _QUANTITY.search(column) and "time" not in column] or others
    filled = {column: table.text(column) != "" for column in quantities}
    named_area = next((name for name in table.spelling.values() if _AREA.fullmatch(name)), None)

    series = []
    for (area, area_type, sequence, technology), rows in groups(table, keys):
        if area_type and "BZN" not in area_type:
            continue  # The extracts repeat each bidding zone's data for its country and control area.
        for column in quantities:
            if filled[column][rows].any():
                name = table.spelling[column]
                own_area = _AREA.search(name)
                number = re.search(r"\d+", sequence)
                parts = [name.partition(f" - {own_area[0]}")[0] if own_area else name, technology]
                label = ", ".join(filter(None, [*parts, number and f"sequence {number[0]}"]))
                load = partial(_periods, timed, column, rows)
                place = own_area[0] if own_area else area or named_area
                series.append(Series(f"ENTSO-E {label}", load, column_for(label), place))
    return series


def column_for(label: str) -> str | None:
    return next((column for pattern, column in _COLUMNS.items() if re.search(pattern, label.lower())), None)


def check_currency(name: str, currencies: set[str]) -> None:
    if foreign := sorted({currency.upper() for currency in currencies} - {"EUR", ""}):
        raise InputError(f"{name} has prices in {', '.join(foreign)}; convert them to EUR/MWh")


def _periods(timed: TimedTable, column: str, rows: np.ndarray) -> Periods:
    currencies = set(re.findall(r"[\[(]([a-z]{3})_?/_?mwh?[\])]", column))
    if "currency" in timed.table.spelling:
        currencies |= set(timed.table.text("currency")[rows])
    check_currency(timed.download.name, currencies)
    return timed.periods(column, rows)


def _read_times(download: Download, table: Table) -> TimedTable:
    intervals = [column for column in table.columns if any(map(_INTERVAL.search, table.text(column)[:20]))]
    if intervals:
        return _read_intervals(download, table, intervals[0])
    column = next((column for column in table.columns if column.startswith("datetime")), None)
    if column is None or "resolutioncode" not in table.spelling:
        raise NoSeriesError(f"{download.name} has no column of ENTSO-E market time units")
    timed = TimedTable.read(download, table, column, _stated_zone(column))
    timed.length_s = np.array([resolution_s(download.name, code) for code in table.text("resolutioncode")])
    return timed


def resolution_s(name: str, code: str) -> int:
    match = re.fullmatch(r"PT([1-9]\d?)([MH])", code.strip())
    if not match:
        raise InputError(
            f"{name}: the resolution {code[:60]!r} is not one of minutes or hours, such as PT15M"
        )
    return int(match[1]) * (60 if match[2] == "M" else HOUR_S)


def _read_intervals(download: Download, table: Table, column: str) -> TimedTable:
    """`start - end`. The zone is in the header or after the end, and at clock changes after the start."""
    cells = [cell.replace("\u2013", "-").partition(" - ") for cell in table.text(column)]
    starts = parse_stamps([start for start, _, _ in cells], day_first=True)
    ends = parse_stamps([end.partition("(")[0] for _, _, end in cells], day_first=True)
    starts.faults = dict.fromkeys(
        starts.faults | ends.faults, "not a period such as 31.01.2024 13:00 - 31.01.2024 14:00"
    )
    length_s = to_seconds(ends.clock) - to_seconds(starts.clock)
    # Across a clock change, the two readings differ by an hour more or less than the period lasts.
    length_s = np.where(length_s < DAY_S - HOUR_S, (length_s - 1) % HOUR_S + 1, length_s)
    return TimedTable(
        download, table, column, starts, _stated_zone(column) or _stated_zone(cells[0][2]), length_s
    )


def _stated_zone(text: str) -> dt.tzinfo | None:
    """The platform writes CET for Central European time with its summer time, too."""
    match = re.search(r"\((utc|[cew]e)s?t?[/)]", text.lower())
    return find_zone(_ZONES[match[1].ljust(3, "t")]) if match else None

"""Tables from the ENTSO-E Transparency Platform: the old and new exports, and the file library's extracts."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.inputs.conventions.stated import Stated
from stochec.inputs.conventions.time_columns import TimeColumns
from stochec.inputs.conventions.units import Unit, foreign_money, unit_in
from stochec.inputs.conventions.zones import zones_above_header, zones_in
from stochec.inputs.downloads.download import Download, FileSeries, Load, NoSeriesError, groups
from stochec.inputs.history import FORECAST, is_price
from stochec.inputs.periods import HOUR_S
from stochec.inputs.tables import Table
from stochec.inputs.times import parse_stamps

_INTERVAL = re.compile(r"\d:\d\d(?: ?\(\w+\))? [-\u2013] \d[\d./-]{7,9} \d")
_AREA = re.compile(r"(?:bzn|cta|cty|mba|sca|ipa)\|\S+", re.IGNORECASE)
_QUANTITY = re.compile(r"price|load|generation|aggregated|consumption|mw")
_KEYS = {
    "area": ("area", "mapcode", "areamapcode", "areaname"),
    "area_type": ("areatypecode",),
    "contract": ("contracttype", "contract_type"),
    "sequence": ("sequence",),
    "technology": ("production_type", "productiontype"),
}

# Tried in order on a series' name. Later forecasts and second auctions belong in no column unless asked for.
_COLUMNS = {
    r"intraday|current|(week|month|year).?ahead|consumption|sequence [2-9]": None,
    r"^(\+|positive) ?imbalance ?price|imbalance price \[?\+": "surplus_price",
    r"^(-|negative) ?imbalance ?price|imbalance price \[?-": "shortfall_price",
    r"^(day-ahead )?price": "day_ahead",
    r"total ?load": "demand_mw",
    r"wind o(n|ff)shore": "wind_cf",
    r"solar": "pv_cf",
}


def recognises(download: Download) -> bool:
    """A lone interval is a title's, unless it stands in the last line."""
    head = download.head.rstrip()
    intervals = len(_INTERVAL.findall(head))
    return "resolutioncode" in head or intervals > 1 or bool(_INTERVAL.search(head.rpartition("\n")[2]))


def read(download: Download) -> list[FileSeries]:
    table = download.table(["area", "currency", "resolutioncode", "mtu", "mtu_(cet/cest)", "mtu_(utc)"])
    times = _read_times(download, table)
    keys = [next((name for name in names if name in table.spelling), None) for names in _KEYS.values()]
    others = [column for column in table.columns if column not in (times.column, "currency", *keys)]
    others = [column for column in others if not _AREA.fullmatch(column)]
    quantities = [column for column in others if _QUANTITY.search(column) and "time" not in column] or others
    filled = {column: table.text(column) != "" for column in quantities}
    named_area = next((name for name in table.spelling.values() if _AREA.fullmatch(name)), None)
    currencies = table.text("currency") if "currency" in table.spelling else np.full(len(table), "")
    # The file library's extracts of load and of its forecast differ only in their names.
    forecast = (
        "forecast" if "resolutioncode" in table.spelling and "forecast" in download.name.lower() else ""
    )

    series = []
    parts_of_table = list(groups(table, keys))
    has_zones = any("BZN" in area_type for (_, area_type, *_), _ in parts_of_table)
    for (area, area_type, contract, sequence, technology), all_rows in parts_of_table:
        if has_zones and area_type and "BZN" not in area_type:
            continue  # The extracts repeat each bidding zone's data for its country and control area.
        rows = _latest_publications(times, all_rows)
        contract = contract if contract.lower() == "intraday" else ""
        for column in quantities:
            if filled[column][rows].any():
                name = table.spelling[column]
                own_area = _AREA.search(name)
                number = re.search(r"\d+", sequence)
                parts = [
                    name.partition(f" - {own_area[0]}")[0] if own_area else name,
                    contract,
                    technology,
                    forecast,
                ]
                label = ", ".join(filter(None, [*parts, number and f"sequence {number[0]}"]))
                place = own_area[0] if own_area else area or named_area
                unit = stated_unit(parts[0], set(currencies[rows]))
                series.append(make_series(label, download.loader(times, column, rows), place, unit))
    return series


def _latest_publications(times: TimeColumns, rows: np.ndarray) -> np.ndarray:
    """The file library keeps a value that was corrected, beside its correction."""
    column = next((name for name in times.table.columns if name.startswith("updatetime")), None)
    if column is None or times.length_s is None:
        return rows
    published = pd.Series(parse_stamps(times.table.text(column)[rows].tolist()).clock)
    latest = published.groupby([times.stamps.clock[rows], times.length_s[rows]]).transform("max")
    return rows[~(published < latest).to_numpy()]


def make_series(label: str, load: Load, area: str | None, unit: Stated[Unit] | None) -> FileSeries:
    name = label.lower()
    column = next((column for pattern, column in _COLUMNS.items() if re.search(pattern, name)), None)
    if re.match(r"intraday price|price.*intraday", name):
        auction = re.search(r"sequence (\d+)", name)
        column = f"intraday_{auction[1] if auction else 1}"
    elif column and re.search("forecast" if is_price(column) else "forecast|day.?ahead", name):
        column += FORECAST
    return FileSeries(f"ENTSO-E {label}", load, column, area, unit, is_first_choice="offshore" not in name)


def stated_unit(name: str, currencies: set[str]) -> Stated[Unit] | None:
    """The unit in a column's name, where a column of currencies may have to complete it."""
    unit = unit_in(re.sub("(?i)currency", "EUR", name))
    if (foreign := sorted({code.upper() for code in currencies} - {"EUR", ""})) and (
        not unit or unit.kind == "price"
    ):
        unit = foreign_money(", ".join(foreign))
    return Stated(unit, "the header") if unit else None


def resolution_s(name: str, code: str) -> int:
    match = re.fullmatch(r"PT([1-9]\d?)([MH])", code.strip())
    if not match:
        raise InputError(
            f"{name}: the resolution {code[:60]!r} is not one of minutes or hours, such as PT15M"
        )
    return int(match[1]) * (60 if match[2] == "M" else HOUR_S)


def _read_times(download: Download, table: Table) -> TimeColumns:
    intervals = [column for column in table.columns if any(map(_INTERVAL.search, table.text(column, 20)))]
    if intervals:
        return _read_intervals(table, intervals[0])
    column = next((column for column in table.columns if column.startswith("datetime")), None)
    if column is None or "resolutioncode" not in table.spelling:
        raise NoSeriesError(f"{download.name} has no column of ENTSO-E market time units")
    times = TimeColumns.of_starts(table, column, "ENTSO-E")
    times.zones = zones_in(column, "the header")
    times.length_s = np.array([resolution_s(download.name, code) for code in table.text("resolutioncode")])
    return times


def _read_intervals(table: Table, column: str) -> TimeColumns:
    """`start - end`. The zone is in the header or after the end, and at clock changes after the start."""
    cells = [cell.replace("\u2013", "-").partition(" - ") for cell in table.text(column)]
    starts = parse_stamps([start for start, _, _ in cells], day_first=True)
    ends = parse_stamps([end.partition("(")[0] for _, _, end in cells], day_first=True)
    starts.faults = dict.fromkeys(
        starts.faults | ends.faults, "not a period such as 31.01.2024 13:00 - 31.01.2024 14:00"
    )
    zones = (
        zones_in(table.spelling[column], "the header")
        or zones_in(cells[0][2], "its rows")
        or zones_above_header(table.preamble)
    )
    zones = [replace(zone, is_loose=False) for zone in zones]  # Here CET always includes summer time.
    return TimeColumns(table, column, starts, zones, Stated("start", "its rows"), ends, columns=[column])

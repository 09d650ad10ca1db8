"""Indicators from Red Eléctrica's ESIOS: `id;name;geoid;geoname;value;datetime`, or the same in JSON."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.conventions.stated import Stated, words
from stochec.inputs.conventions.time_columns import TimeColumns
from stochec.inputs.conventions.units import EUR_MW_H, EUR_MWH, MW, find_unit
from stochec.inputs.downloads.download import Download, FileSeries, groups
from stochec.inputs.history import is_price
from stochec.inputs.tables import Table

_HEADER = ("id", "name", "geoname", "value", "datetime")

# Indicators have been renamed, and some old names suggest another quantity, so the id decides.
_COLUMNS = {
    "600": "day_ahead",
    **{str(611 + session): f"intraday_{session}" for session in range(1, 8)},
    "634": "reserve_down",
    "2130": "reserve_up",
    **dict.fromkeys(("686", "763"), "surplus_price"),
    **dict.fromkeys(("687", "764"), "shortfall_price"),
    "1293": "demand_mw",
    "551": "wind_cf",
    "1295": "pv_cf",
    **dict.fromkeys(("1775", "460"), "demand_mw_forecast"),
    **dict.fromkeys(("1777", "541"), "wind_cf_forecast"),
    **dict.fromkeys(("1779", "542"), "pv_cf_forecast"),
}
_REVISED_FORECASTS = {"460": "1775", "541": "1777", "542": "1779"}
_LOOKALIKES = {
    **dict.fromkeys(("682", "683"), ("reserve.*", "prices activated energy, not reserve (2130 and 634 do)")),
    "685": (".*", "is a ratio, not a price"),
}

# For other ids, the whole name must fit, in Spanish or English and without accents.
_NAMES = {
    r"(?:precio mercado spot intradiario sesion|intraday spot market price session) (\d)": r"intraday_\1",
    r"precio mercado spot diario|day ahead spot market price": "day_ahead",
    r"precio (banda|reserva) de regulacion secundaria a subir": "reserve_up",
    r"precio (banda|reserva) de regulacion secundaria a bajar": "reserve_down",
    r"precio banda de regulacion secundaria": "reserve",
    r"precio de (cobro )?desvios a subir|upward (imbalance|deviation) price": "surplus_price",
    r"precio de (pago )?desvios a bajar|downward (imbalance|deviation) price": "shortfall_price",
    r"demanda real|(real|actual) demand": "demand_mw",
}

# Secondary reserve had one price for both directions, per hour. Since then it has two, per quarter-hour.
RESERVE_REFORM = pd.Timestamp("2024-11-20")
_PER_QUARTER = replace(find_unit("EUR/MW/15min"), length_s=900)


def recognises(download: Download) -> bool:
    head = download.head
    if head.startswith("{"):
        return '"indicator"' in head[:100]
    return "value" in head and "datetime" in head and bool(re.search(r"geo[_ ]?(id|name)", head))


def read(download: Download) -> list[FileSeries]:
    table = _from_json(download) if download.head[0] in "[{" else download.table(_HEADER)
    problems = Problems(download.name)
    table.require(["value", "datetime"], problems)
    problems.raise_if_any()
    times = TimeColumns.of_starts(table, "datetime", "ESIOS")
    area_column = next((column for column in table.columns if re.fullmatch("geo_?name", column)), None)
    series: list[FileSeries] = []
    for (number, name, area), rows in groups(table, ["id", "name", area_column]):
        label = " ".join(f"ESIOS {number} {name}".split())
        one = FileSeries(label, download.loader(times, "value", rows), area=area or None)
        if number in _LOOKALIKES:
            one.unfit_for, one.caution = _LOOKALIKES[number]
        elif column := _COLUMNS.get(number) or _column_by_name(name.removesuffix(area)):
            one.column, one.unit = column, Stated(EUR_MWH if is_price(column) else MW, "ESIOS")
        if number in _REVISED_FORECASTS:
            one.caution = (
                "is revised until delivery, so its past values know more than a bidder did; "
                f"{_REVISED_FORECASTS[number]} is the forecast of the day before"
            )
        if (one.column or "").startswith("reserve"):
            series += _reserve_prices(download, times, one, rows, number)
        else:
            series.append(one)
    return series


def _column_by_name(name: str) -> str | None:
    plain = " ".join(words(name.lower()))
    matches = ((re.fullmatch(pattern, plain), column) for pattern, column in _NAMES.items())
    return next((match.expand(column) for match, column in matches if match), None)


def _reserve_prices(
    download: Download, times: TimeColumns, series: FileSeries, rows: np.ndarray, number: str
) -> Iterator[FileSeries]:
    is_old = times.stamps.clock[rows] < RESERVE_REFORM
    if not is_old.all():
        load = download.loader(times, "value", rows[~is_old])
        yield replace(series, load=load, unit=Stated(_PER_QUARTER, "ESIOS, since November 2024"))
    if not is_old.any():
        return
    old = replace(series, load=download.loader(times, "value", rows[is_old]), unit=Stated(EUR_MW_H, "ESIOS"))
    if number != "634":
        yield replace(old, unit=Stated(_PER_QUARTER, "ESIOS")) if number == "2130" else old
        return
    old.caution = f"is the price of both directions before {RESERVE_REFORM:%d %B %Y}"
    for column in ("reserve", "reserve_up", "reserve_down"):
        yield replace(old, column=column, is_first_choice=(column == "reserve") == is_old.all())


def _from_json(download: Download) -> Table:
    document = download.json()
    try:
        indicator = document["indicator"] if isinstance(document, dict) else {"values": document}
        shared = {key: indicator.get(key) for key in ("id", "name")}
        records = [shared | {"geoname": record.get("geo_name")} | record for record in indicator["values"]]
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{download.name} is not laid out like an ESIOS indicator with its values"
        ) from error
    return download.records(_HEADER, records)

"""Datasets of Energinet's Energi Data Service, in CSV, xlsx or JSON. Rows start at HourUTC or TimeUTC."""

from __future__ import annotations

import re
from dataclasses import replace

from stochec.errors import InputError
from stochec.inputs.conventions.stated import Stated
from stochec.inputs.conventions.time_columns import TimeColumns
from stochec.inputs.conventions.units import EUR_MW_H, MW
from stochec.inputs.downloads import plain
from stochec.inputs.downloads.download import Download, FileSeries
from stochec.inputs.history import FORECAST
from stochec.inputs.tables import Table
from stochec.inputs.times import find_zone

_CLOCKS = [f"{step}{zone}" for zone in ("utc", "dk") for step in ("hour", "time", "minutes5", "minutes1")]

# By a column's name, in lower case and in one word.
# A single imbalance price settles both a surplus and a shortfall.
_COLUMNS = {
    "(spot|dayahead)price(eur|dkk)": ["day_ahead"],
    "imbalanceprice(eur|dkk)": ["surplus_price", "shortfall_price"],
    "(afrr)?up(cap)?price(eur|dkk)": ["reserve_up"],
    "(afrr)?down(cap)?price(eur|dkk)": ["reserve_down"],
    r"o(n|ff)shorewind\w*": ["wind_cf"],
    r"solar(mwh|power\w*)": ["pv_cf"],
    "grossconsumptionmwh|totalload": ["demand_mw"],
}
_SECOND_CHOICE = re.compile(r"dkk$|offshore|[lg][te]\d|selfcon")
_IN_MW = re.compile(r"forecast\w+|\w+power|totalload")


def recognises(download: Download) -> bool:
    head = re.sub("[ _]", "", download.head)
    clocks = set(re.findall(rf"\b({'|'.join(_CLOCKS)})\b", head))
    is_danish = any(clock.endswith("dk") for clock in clocks) or re.search("pricearea|municipalityno", head)
    return bool(clocks and (is_danish or '"records"' in head))


def read(download: Download) -> list[FileSeries]:
    table = _from_json(download) if download.head[0] in "[{" else download.table(_CLOCKS)
    columns_by_name = {column.replace("_", ""): column for column in table.columns}
    times = plain.read_times(download, table)
    if clock := next((name for name in _CLOCKS if name in columns_by_name), None):
        zone = Stated(find_zone("UTC" if clock.endswith("utc") else "Europe/Copenhagen"), "the header")
        starts = TimeColumns.of_starts(table, columns_by_name[clock], "Energinet", zone)
        times = replace(starts, columns=times.columns)
    type_column = columns_by_name.get("forecasttype")
    first_type = table.text(type_column, 1)[0] if type_column else ""
    # Other reserves have the same columns as aFRR. Only the dataset's name, or the file's, tells them apart.
    dataset = re.search(r'"dataset"\s*:\s*"(\w+)"', download.text)
    product = re.search("mfrr|fcr|ffr", dataset[1] if dataset else download.name, re.IGNORECASE)
    if "forecastdayahead" in columns_by_name:
        download.notes.append(
            f"{download.name}: ForecastDayAhead is published at 18:00, after the day-ahead gate. For a "
            "backtest, give its column a delay of 18 in scenarios.delay_hours"
        )
    series = []
    for column, one in plain.list_series(download, times):
        name = column.replace("_", "")
        columns: list[str | None] = [one.column]
        if name == "forecastdayahead" and first_type:
            kind = (one.key or first_type).lower()
            columns = [("pv_cf" if "solar" in kind else "wind_cf") + FORECAST]
            one.label += "" if one.key else f", {first_type}"
            one.key, one.is_first_choice = "", "offshore" not in kind
        for pattern, known in _COLUMNS.items():
            if re.fullmatch(pattern, name):
                columns, one.is_first_choice = list(known), not _SECOND_CHOICE.search(name)
        if one.unit is None and _IN_MW.fullmatch(name):
            one.unit = Stated(MW, "Energinet")
        elif name.endswith("eur") and columns[0] in ("reserve_up", "reserve_down"):
            one.unit = Stated(EUR_MW_H, "Energinet")
        if product and columns[0] in ("reserve_up", "reserve_down") and not name.startswith("afrr"):
            one.label, one.unfit_for = f"{product[0]} {one.label}", "reserve.*"
            one.caution = f"is the price of {product[0].upper()}, not of aFRR".replace("MFRR", "mFRR")
            columns = [columns[0].replace("reserve", product[0].lower())]
        series += [replace(one, column=own) for own in columns]
    return series


def _from_json(download: Download) -> Table:
    document = download.json()
    try:
        records = document["records"] if isinstance(document, dict) else document
        return download.records(list(records[0]), records)
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{download.name} is not laid out like Energinet's records") from error

"""Renewables.ninja's wind and PV output, for a point (in kW of a stated capacity) or for a country."""

from __future__ import annotations

import datetime as dt
import re

from stochec.errors import InputError
from stochec.inputs.conventions.stated import Stated
from stochec.inputs.conventions.time_columns import TimeColumns
from stochec.inputs.conventions.units import SHARE
from stochec.inputs.downloads.download import Download, FileSeries, NoSeriesError
from stochec.inputs.tables import Table

_PUBLISHER = "Renewables.ninja"


def recognises(download: Download) -> bool:
    if download.head.startswith("{"):
        return '"electricity"' in download.head
    return "renewables.ninja" in download.head


def read(download: Download) -> list[FileSeries]:
    if download.head.startswith("{"):
        table, header = _from_json(download)
    else:
        table = download.table(["time", "utc", "electricity", "national"])
        header = table.preamble.lower()
    time_column = next((column for column in ("time", "utc") if column in table.spelling), None)
    is_point = "electricity" in table.spelling
    if time_column is None or not (is_point or "capacity factor" in header or "national" in table.spelling):
        raise NoSeriesError(f"{download.name} is from Renewables.ninja, but has no wind or PV output by time")
    technology = re.search(r"\b(?:(wind|turbine)|solar|pv|tilt)\b", header)
    label, column = (
        ("output", None) if not technology else ("wind", "wind_cf") if technology[1] else ("PV", "pv_cf")
    )
    times = TimeColumns.of_starts(table, time_column, _PUBLISHER, Stated(dt.UTC, _PUBLISHER))
    if is_point:
        load = download.loader(times, "electricity", divisor=_capacity_kw(download.name, header))
        return [
            FileSeries(
                f"Renewables.ninja {label}",
                load,
                column,
                unit=Stated(SHARE, "divided by the capacity in the header"),
            )
        ]
    regions = [name for name in table.columns if name not in (time_column, "local_time")]
    return [
        FileSeries(
            f"Renewables.ninja {label}, {table.spelling[region]}",
            download.loader(times, region),
            column if region == "national" or len(regions) == 1 else None,
            unit=Stated(SHARE, _PUBLISHER),
        )
        for region in regions
    ]


def _capacity_kw(name: str, header: str) -> float:
    stated = re.search(r"capacity\W+(\d+(?:\.\d+)?(?:e\+?\d+)?)", header)
    if not stated or not float(stated[1]):
        raise InputError(f"{name}: the header has lost the capacity, which a capacity factor needs")
    return float(stated[1])


def _from_json(download: Download) -> tuple[Table, str]:
    document = download.json()
    try:
        records = [record | {"time": time} for time, record in document["data"].items()]
        header = str(document["metadata"]).lower()
    except (KeyError, TypeError, AttributeError) as error:
        raise NoSeriesError(f"{download.name} lacks the data and metadata of Renewables.ninja") from error
    return download.records(["time", "electricity"], records), header

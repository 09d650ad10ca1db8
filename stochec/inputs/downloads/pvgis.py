"""Hourly PV output from PVGIS, in CSV or JSON: watts of a stated peak power, stamped in UTC."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from stochec.errors import InputError
from stochec.inputs.conventions.stated import Stated
from stochec.inputs.conventions.time_columns import TimeColumns
from stochec.inputs.conventions.units import SHARE
from stochec.inputs.downloads.download import Download, FileSeries, NoSeriesError
from stochec.inputs.periods import HOUR_S
from stochec.inputs.tables import Table


def recognises(download: Download) -> bool:
    return "latitude (decimal degrees)" in download.head or '"meteo_data"' in download.head


def read(download: Download) -> list[FileSeries]:
    table, peak_kw = _from_json(download) if download.head.startswith("{") else _from_csv(download)
    if not peak_kw > 0:
        raise InputError(
            f"{download.name}: the header has lost the nominal power, which a capacity factor needs"
        )
    times = TimeColumns.of_starts(table, "time", "PVGIS", Stated(dt.UTC, "PVGIS"))
    # A stamp is the minute at which the satellite passed, and stands for the whole hour.
    times.stamps.clock = times.stamps.clock.floor("h")
    times.length_s = np.full(len(table), HOUR_S)
    load = download.loader(times, "p", divisor=1000 * peak_kw)
    return [FileSeries("PVGIS PV", load, "pv_cf", unit=Stated(SHARE, "divided by the nominal power"))]


def _from_csv(download: Download) -> tuple[Table, float]:
    header = re.search(
        r"^(?=.*\btime\b)(?=.*\bP\b).*[,;\t].*$", download.text[:8_000], re.MULTILINE | re.IGNORECASE
    )
    if not header:
        raise _no_output(download)
    above = download.text[: header.start()]
    lines = download.text[header.start() :].split("\n")
    while len(lines) > 1 and not re.search(r"\d:\d", lines[-1]):  # A legend follows the last time.
        lines.pop()
    rows = "\n".join(lines)
    table = replace(download, text="\n" * above.count("\n") + rows).table(["time", "p"])
    if not {"time", "p"} <= set(table.columns):
        raise _no_output(download)
    peak = re.search(r"\(kWp\)\W+(\d+(?:[.,]\d+)?)", above, re.IGNORECASE)
    return table, float(peak[1].replace(",", ".")) if peak else 0.0


def _from_json(download: Download) -> tuple[Table, float]:
    document = download.json()
    try:
        records = [{"time": record["time"], "p": record["P"]} for record in document["outputs"]["hourly"]]
        peak_kw = float(document["inputs"]["pv_module"]["peak_power"])
    except (KeyError, TypeError, ValueError) as error:
        raise _no_output(download) from error
    return download.records(["time", "p"], records), peak_kw


def _no_output(download: Download) -> NoSeriesError:
    return NoSeriesError(
        f"{download.name} is from PVGIS, but has no hourly output P; "
        'download "Hourly data" with "PV power" ticked'
    )

"""ENTSO-E's XML documents of prices, load and generation, from the platform or its API."""

from __future__ import annotations

import datetime as dt
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from stochec.errors import InputError
from stochec.inputs.downloads.download import Download, FileSeries, NoSeriesError
from stochec.inputs.downloads.entsoe import make_series, resolution_s, stated_unit
from stochec.inputs.periods import MAX_PERIODS, Periods

_PROCESSES = {"": "", "A16": "", "A01": " forecast", "A40": " forecast, intraday"}
_TECHNOLOGIES = {"B16": "solar", "B18": "wind offshore", "B19": "wind onshore"}


def recognises(download: Download) -> bool:
    return download.head.startswith("<") and "_marketdocument" in download.head


def read(download: Download) -> list[FileSeries]:
    if "<!DOCTYPE" in download.text:
        raise InputError(f"{download.name} declares a document type, which ENTSO-E's files never do")
    try:
        root = ElementTree.fromstring(download.text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{download.name} is not valid XML: {error}") from error
    series = []
    for element in root.iterfind("{*}TimeSeries"):
        if label := _label(root, element):
            area = next((child.text for child in element if child.tag.endswith("Domain.mRID")), None)
            load = download.fixed_loader(
                partial(_periods, download.name, element), "periods in UTC (ENTSO-E)"
            )
            unit = stated_unit(
                "EUR/MWh" if "price" in label else "MW", {_text(element, "currency_Unit.name")}
            )
            series.append(make_series(label, load, area, unit))
    if not series:
        raise NoSeriesError(f"{download.name} is an ENTSO-E document without prices, load or generation")
    return series


def _text(element: Element, *path: str) -> str:
    return element.findtext("/".join("{*}" + step for step in path), "").strip()


def _label(root: Element, series: Element) -> str | None:
    forecast = _PROCESSES.get(_text(root, "process.processType"), " forecast, current or long-term")
    if _text(root, "type") == "A44":
        market = "intraday" if _text(series, "contract_MarketAgreement.type") == "A07" else "day-ahead"
        sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
        return f"{market} price" + (f", sequence {sequence}" if sequence else "")
    if _text(root, "type") == "A65":
        return f"total load{forecast}"
    if technology := _text(series, "MktPSRType", "psrType"):
        flow = "consumption" if _text(series, "outBiddingZone_Domain.mRID") else "generation"
        return f"{flow}{forecast}, {_TECHNOLOGIES.get(technology, technology)}"
    return None


def _periods(name: str, series: Element) -> Periods:
    parts = [
        _read_period(name, period, _text(series, "curveType")) for period in series.iterfind("{*}Period")
    ]
    return Periods.join(parts)


def _read_period(name: str, period: Element, curve_type: str) -> Periods:
    step_s = resolution_s(name, _text(period, "resolution"))
    try:
        start, end = (
            dt.datetime.fromisoformat(_text(period, "timeInterval", edge)) for edge in ("start", "end")
        )
        count = int((end - start).total_seconds()) // step_s
        points = {
            int(_text(point, "position")): float(_text(point, "price.amount") or _text(point, "quantity"))
            for point in period.iterfind("{*}Point")
        }
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} has a Period with a bad time or value: {error}") from error
    if (
        start.tzinfo is None
        or not 0 < count <= MAX_PERIODS
        or not all(1 <= place <= count for place in points)
    ):
        raise InputError(
            f"{name}: the Period from {start} needs a UTC offset, and its points must lie within it"
        )
    values = np.full(count + 1, np.nan)
    values[list(points)] = list(points.values())
    if curve_type == "A03":  # A point is left out where it repeats the one before.
        values = values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(count + 1)))]
    return Periods(int(start.timestamp()) + step_s * np.arange(count), np.full(count, step_s), values[1:])

"""Indicators from Red Eléctrica's ESIOS: `id;name;geoid;geoname;value;datetime`, or the same in JSON."""

from __future__ import annotations

import re
from functools import partial

from stochec.errors import InputError, Problems
from stochec.inputs.downloads.download import Download, Series
from stochec.inputs.downloads.timing import TimedTable, groups
from stochec.inputs.tables import Table

_HEADER = ("id", "name", "geoname", "value", "datetime")

# Tried in order on the indicator's name, in Spanish or English.
_PRICES = {
    r"(intradiari|intraday).*ses+i.n (\d)": r"intraday_\2",
    r"spot|mercado diario|day.ahead market": "day_ahead",
    r"(secundaria|secondary).*(subir|upward)": "reserve_up",
    r"(secundaria|secondary).*(bajar|downward)": "reserve_down",
    r"secundaria|secondary": "reserve",
    r"desv.os a subir|upward (imbalance|deviation)": "surplus_price",
    r"desv.os a bajar|downward (imbalance|deviation)": "shortfall_price",
}
_NOT_THAT_PRICE = re.compile("componente|component|energ.a|energy")


def recognises(download: Download) -> bool:
    head = download.head
    if head.startswith("{"):
        return '"indicator"' in head[:100]
    return "value" in head and "datetime" in head and bool(re.search(r"geo[_ ]?(id|name)", head))


def read(download: Download) -> list[Series]:
    table = _from_json(download) if download.head[0] in "[{" else download.table(_HEADER)
    problems = Problems(download.name)
    table.require(["value", "datetime"], problems)
    problems.raise_if_any()
    timed = TimedTable.read(download, table, "datetime")
    area_column = next((column for column in table.columns if re.fullmatch("geo_?name", column)), None)
    return [
        Series(
            " ".join(f"ESIOS {number} {name}".split()),
            partial(timed.periods, "value", rows),
            _column(name),
            area or None,
        )
        for (number, name, area), rows in groups(table, ["id", "name", area_column])
    ]


def _column(name: str) -> str | None:
    name = name.lower()
    if re.match("demanda real|(real|actual) demand", name):
        return "demand_mw"
    if re.search("precio|price", name) and not _NOT_THAT_PRICE.search(name):
        for pattern, column in _PRICES.items():
            if match := re.search(pattern, name):
                return match.expand(column)
    return None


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
    return Table.from_records(download.name, _HEADER, records)

"""The results of regelleistung.net's capacity tenders: a row for each day, direction and block of hours."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.errors import Problems
from stochec.inputs.conventions.stated import Stated
from stochec.inputs.conventions.time_columns import TimeColumns
from stochec.inputs.conventions.units import EUR_MW_H, Unit, unit_in
from stochec.inputs.conventions.zones import Zone
from stochec.inputs.downloads.areas import area_code
from stochec.inputs.downloads.download import Download, FileSeries, NoSeriesError
from stochec.inputs.tables import Table
from stochec.inputs.times import Stamps, find_zone

_PRODUCT = re.compile(r"(NEGPOS|POS|NEG)_(\d\d)_(\d\d)", re.IGNORECASE)
_PRICE = re.compile(r"(?P<area>\w+?)_(?P<kind>min|average|marginal|settlement)_?capacity_price")
_RESERVES = {"afrr": "aFRR", "mfrr": "mFRR", "fcr": "FCR"}
_DIRECTIONS = {"POS": "up", "NEG": "down"}
_PER_BLOCK = Unit("EUR/MW per period", "price", is_per_period=True)


def recognises(download: Download) -> bool:
    return bool(re.search("date[ _]from", download.head) and re.search("capacity[ _]price", download.head))


def read(download: Download) -> list[FileSeries]:
    table = download.table(["date_from", "date_to", "product", "productname"])
    product = next((name for name in ("product", "productname") if name in table.spelling), None)
    if product is None or "date_from" not in table.spelling:
        raise NoSeriesError(f"{download.name} lacks regelleistung.net's columns DATE_FROM and PRODUCT")
    if "tender_number" in table.spelling:  # A second tender only fills what the first left open.
        table.keep(np.flatnonzero(table.numbers("tender_number", Problems(download.name)) == 1))
    times, directions = _read_blocks(table, product)
    kind = next((name for name in ("type_of_reserves", "product_type") if name in table.spelling), None)
    reserves = np.array([cell.lower() for cell in table.text(kind)] if kind else ["afrr"] * len(table))
    problems = Problems(download.name)
    unknown = np.flatnonzero(~np.isin(reserves, list(_RESERVES))).tolist()
    table.report(kind or product, dict.fromkeys(unknown, "not aFRR, mFRR or FCR"), problems)
    problems.raise_if_any()
    series = []
    for reserve, direction in dict.fromkeys(zip(reserves, directions, strict=True)):
        rows = np.flatnonzero((reserves == reserve) & (directions == direction))
        for column in table.columns:
            if not (price := _PRICE.match(column)):
                continue
            label = f"{_RESERVES[reserve]} {direction} {price['kind']} capacity price"
            one = FileSeries(label, download.loader(times, column, rows), area=price["area"].upper())
            one.column = _column(reserve, direction, price["kind"])
            one.is_home_area = area_code(price["area"]) == "de"
            stated = unit_in(table.spelling[column]) or EUR_MW_H
            # Plain EUR/MW is for the whole block.
            one.unit = Stated(_PER_BLOCK if stated.length_s else stated, "the header")
            series.append(one)
    return series


def _column(reserve: str, direction: str, kind: str) -> str | None:
    if direction == "NEGPOS":
        return "fcr" if kind == "settlement" else None
    name = f"{'mfrr' if reserve == 'mfrr' else 'reserve'}_{_DIRECTIONS[direction]}"
    return {"average": name, "marginal": f"{name}_marginal"}.get(kind)


def _read_blocks(table: Table, product: str) -> tuple[TimeColumns, np.ndarray]:
    """Each row's block, from a product such as POS_04_08 on the German clock, and its direction."""
    matches = [_PRODUCT.fullmatch(cell) for cell in table.text(product)]
    problems = Problems(table.path.name)
    faults = {row: "not a block such as POS_00_04" for row, match in enumerate(matches) if not match}
    table.report(product, faults, problems)
    days = table.stamps("date_from", problems).clock
    problems.raise_if_any()
    blocks = pd.DataFrame([match.groups() for match in matches if match], columns=["direction", "from", "to"])
    starts, ends = (
        Stamps.from_times(days + pd.to_timedelta(blocks[edge].to_numpy(int), unit="h"))
        for edge in ("from", "to")
    )
    zone: Zone = Stated(find_zone("Europe/Berlin"), "regelleistung.net")
    times = replace(TimeColumns.of_starts(table, "date_from", "its products", zone), stamps=starts, ends=ends)
    return times, blocks["direction"].str.upper().to_numpy()

"""Downloads from SMARD, the German regulator's platform, in German or English. Their clock is Berlin's."""

from __future__ import annotations

import re

from stochec.inputs.conventions.stated import Stated
from stochec.inputs.downloads import plain
from stochec.inputs.downloads.areas import area_code, is_known_area
from stochec.inputs.downloads.download import Download, FileSeries
from stochec.inputs.history import FORECAST
from stochec.inputs.times import find_zone

_RESOLUTION = re.compile(r"\][ _]?(?:original|berechnete|calculated)[ _]?(?:aufl|resolution)")
_LOAD = r"(gesamt \()?netzlast\)?|(total \()?grid load\)?"
_QUANTITIES = {
    "wind onshore": "wind_cf",
    "wind offshore": "wind_cf",
    "photovoltai(k|cs)": "pv_cf",
    _LOAD: "demand_mw",
}


def recognises(download: Download) -> bool:
    return bool(_RESOLUTION.search(download.head))


def read(download: Download) -> list[FileSeries]:
    times = plain.read_times(download)
    times.zones = times.zones or [Stated(find_zone("Europe/Berlin"), "SMARD")]
    is_forecast = _is_forecast(download.name.lower(), " ".join(times.table.columns))
    series = []
    for _, one in plain.list_series(download, times):
        name, _, rest = one.label.partition("[")
        one.label = f"SMARD {name}[{rest.partition(']')[0]}]" if rest else f"SMARD {name}"
        name = name.replace("_", " ").strip()
        column = next((c for pattern, c in _QUANTITIES.items() if re.fullmatch(pattern, name.lower())), None)
        one.column, one.is_first_choice = None, "offshore" not in name.lower()
        if one.unit and one.unit.value.kind == "price" and is_known_area(name):
            one.column, one.area, one.is_home_area = "day_ahead", name, area_code(name) == "de"
        elif column and is_forecast is None:
            one.column, one.is_first_choice = column, False
        elif column and "intraday" not in download.name.lower():
            one.column = column + FORECAST * bool(is_forecast)
        series.append(one)
    return series


def _is_forecast(file_name: str, header: str) -> bool | None:
    """None for load that only the file's name could tell from its forecast, and doesn't."""
    if re.search("photovoltaik_und_wind|photovoltaics_and_wind", header):
        return True
    if re.search("biomass|pumpspeicher|pumped_storage", header):
        return False
    if re.search("prognos|forecast", file_name):
        return True
    return False if re.search("realisiert|actual", file_name) or "wind" in header else None

"""Recognising a download by its content."""

from __future__ import annotations

import re

from stochec.errors import InputError
from stochec.inputs.ampl_tree import starts_like_ampl_tree
from stochec.inputs.decoding import decode
from stochec.inputs.downloads import (
    energinet,
    entsoe,
    entsoe_xml,
    esios,
    ninja,
    omie_marginal,
    omie_report,
    plain,
    pvgis,
    regelleistung,
    smard,
)
from stochec.inputs.downloads.download import Download, FileSeries, NoSeriesError, RowFilter

_FORMATS = (
    omie_marginal,
    omie_report,
    entsoe_xml,
    ninja,
    pvgis,
    esios,
    energinet,
    smard,
    regelleistung,
    entsoe,
)


def list_series(name: str, content: bytes, notes: list[str], row_filter: RowFilter) -> list[FileSeries]:
    """Every series in one file."""
    if starts_like_ampl_tree(content):
        raise NoSeriesError(f"{name} is a scenario tree, not a history; name it as scenarios.file in a study")
    try:
        download = Download(name, decode(name, content), notes, row_filter)
    except InputError as error:
        raise NoSeriesError(str(error)) from error
    if download.head.startswith(("<!doctype html", "<html")):
        raise NoSeriesError(f"{name} is a web page, as a failed download leaves; download it again")
    if download.head.startswith("<") and not entsoe_xml.recognises(download) and "</" in download.head:
        raise NoSeriesError(
            f"{name} is XML, but not ENTSO-E's, the only XML that stochec reads; get it as CSV"
        )
    read = next((kind.read for kind in _FORMATS if kind.recognises(download)), None)
    if read is None and re.match(r'(\[\s*)?\{\s*"', download.head):
        raise NoSeriesError(
            f"{name} is JSON, but not from ESIOS, Energinet, Renewables.ninja or PVGIS; get it as CSV"
        )
    series = (read or plain.read)(download)
    for one in series:
        one.file = name
    return series

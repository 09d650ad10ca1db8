"""Recognising a download by its content."""

from __future__ import annotations

import datetime as dt

from stochec.errors import InputError
from stochec.inputs.ampl_tree import starts_like_ampl_tree
from stochec.inputs.decoding import decode
from stochec.inputs.downloads import (
    entsoe,
    entsoe_xml,
    esios,
    ninja,
    omie_marginal,
    omie_report,
    plain,
    pvgis,
)
from stochec.inputs.downloads.download import Download, NoSeriesError, Series

_FORMATS = (omie_marginal, omie_report, entsoe_xml, ninja, pvgis, esios, entsoe)


def list_series(name: str, content: bytes, zone: dt.tzinfo | None, notes: list[str]) -> list[Series]:
    """Every series in one file."""
    if starts_like_ampl_tree(content):
        raise NoSeriesError(f"{name} is a scenario tree, not a history; name it as scenarios.file in a study")
    try:
        download = Download(name, decode(name, content), zone, notes)
    except InputError as error:
        raise NoSeriesError(str(error)) from error
    if download.head.startswith(("<!doctype html", "<html")):
        raise NoSeriesError(f"{name} is a web page, as a failed download leaves; download it again")
    read = next((kind.read for kind in _FORMATS if kind.recognises(download)), plain.read)
    series = read(download)
    for one in series:
        one.file = name
    return series

"""stochec history"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from stochec.errors import InputError


def command(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="COLUMN=FILE...",
            help="A column such as day_ahead, and its file, folder, pattern or zip. FILE#NAME picks one of "
            "several series. COLUMN= can be left out where the content shows it.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The history table to write.")],
    timezone: Annotated[
        str | None, typer.Option(help="For files that state none, such as Europe/Madrid, UTC or UTC+1.")
    ] = None,
    area: Annotated[str | None, typer.Option(help="For files that hold several; Spain by default.")] = None,
    capacity: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=MW", help="Installed capacity, to turn output in MW into wind_cf or pv_cf."
        ),
    ] = None,
) -> None:
    """Merge downloads from OMIE, ESIOS, ENTSO-E, Renewables.ninja and PVGIS into one history table."""
    from stochec.workflows.history import build_history

    capacity_mw = dict(map(_parse_capacity, capacity or []))
    verb = "Replaced" if out.exists() else "Wrote"
    history = build_history(sources, timezone=timezone, area=area, capacity_mw=capacity_mw, out=out)
    for note in history.attrs["notes"]:
        typer.echo(note)
    first, last = history.index[[0, -1]].strftime("%Y-%m-%d %H:%M")
    typer.echo(f"{verb} {out}: {len(history):,} periods, starting {first} to {last} UTC")


def _parse_capacity(option: str) -> tuple[str, float]:
    column, _, megawatts = option.partition("=")
    try:
        return column, float(megawatts)
    except ValueError as error:
        raise InputError(f"--capacity {option} must be written like wind_cf=30000") from error

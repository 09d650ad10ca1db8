"""stochec replan"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from stochec.cli.options import Flags, parse_settings, with_flags
from stochec.cli.orders import MovedStudy, RunDay, RunPath
from stochec.errors import RunInterrupted

HistoryPath = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="The history with the day's values; by default the study's."),
]


@with_flags(without=("method", "decompose", "ranks", "resume"))
def command(
    run: RunPath,
    at: Annotated[
        str, typer.Option(metavar="TIME", help='Such as "2025-06-15 09:30", on the market\'s clock.')
    ],
    flags: Flags,
    history: HistoryPath = None,
    state: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A measurement at TIME, such as stored_mwh=4.2."),
    ] = None,
    day: RunDay = None,
    study: MovedStudy = None,
) -> None:
    """Plan the rest of the day from what is known at TIME: the next gate's orders, and set-points."""
    with flags.job() as job:
        from stochec.cli.display import show_json, show_result, show_table
        from stochec.results.result import to_document
        from stochec.trading.replan import replan_run

        result = replan_run(run, history, at, job, parse_settings(state), day, study, flags.overrides)
    if flags.as_json:
        show_json(to_document(result) | {"folder": result.folder})
    else:
        if "setpoints" in result.tables:
            ahead = result.tables["setpoints"].query("not delivered").head(4)
            show_table(ahead.drop(columns=["period", "end", "delivered"]))
        show_result(result)
    if result.interrupted:
        raise typer.Exit(RunInterrupted.exit_code)

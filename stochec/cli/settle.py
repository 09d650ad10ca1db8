"""stochec settle"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from stochec.cli.options import Json
from stochec.cli.orders import MovedStudy, RunDay, RunPath
from stochec.cli.replan import HistoryPath


def command(
    run: RunPath,
    history: HistoryPath = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each period's energy and money as CSV.")
    ] = None,
    day: RunDay = None,
    study: MovedStudy = None,
    as_json: Json = False,
) -> None:
    """Say what the day really earned, by market. Give the day's last replan, if there is one."""
    from stochec.cli.display import show_ending, show_json, show_pairs
    from stochec.trading.settle import settle_run, to_document

    settlement = settle_run(run, history, out, day, study)
    if as_json:
        show_json(to_document(settlement))
        return
    amounts = {f"Welfare on {settlement.day}": settlement.welfare_eur}
    amounts |= {f"  {name.replace('_', ' ')}": value for name, value in settlement.terms.items() if value}
    amounts["The run expected"] = settlement.promised_eur
    pairs = {name: f"{value:>z14,.2f} EUR" for name, value in amounts.items()}
    if "imbalance_mwh" in settlement.periods:
        pairs["Imbalance"] = f"{settlement.periods['imbalance_mwh'].abs().sum():>14,.2f} MWh"
    show_pairs(pairs)
    show_ending(settlement.notes)
    if out:
        print(f"Wrote {out}")

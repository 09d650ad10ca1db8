"""Settling a run: what its orders and set-points earned on the real day."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from stochec.files import replacing_own, require_own
from stochec.inputs.tables import write_table
from stochec.problems.desk import HistorySource
from stochec.results.gains import money_columns
from stochec.scenarios.checkup import warnings_on_readings
from stochec.solvers.options import SolveOptions
from stochec.solvers.parallel.world import World
from stochec.trading.stored_energy import stored_energy_eur, with_stored_energy
from stochec.trading.traded_run import RunSource, TradedRun

_PLAN_GAP = 1e-6


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """`terms` are the parts of `welfare_eur`, and `periods` has the energy, prices and money behind them."""

    day: dt.date
    welfare_eur: float
    terms: dict[str, float]
    promised_eur: float  # What the run expected of the day.
    periods: pd.DataFrame = field(repr=False)
    notes: list[str]


def settle_run(
    run: RunSource,
    history: HistorySource | None,
    out: Path | None = None,
    day: dt.date | str | None = None,
    study_path: Path | None = None,
) -> Settlement:
    if out:
        require_own(out, kind="a settlement")
    traded = TradedRun.open(run, day, study_path)
    result = traded.result
    desk = traded.desk(history, SolveOptions("ef", _PLAN_GAP, solver=result.options["solver"]), World())
    notes = [desk.assumptions, *desk.history.attrs.get("notes", [])]
    notes += warnings_on_readings(desk.history, desk.calendar.timezone, traded.day)
    settled = desk.settle(desk.stored_plan(traded.plan(), True, notes))
    # A run of version 0.2, which names no edition, settles to the money that it did then.
    is_priced = "edition" in result.extras or result.problem != "bidding"
    periods = with_stored_energy(settled.periods, stored_energy_eur([settled.stores]) if is_priced else 0.0)
    if out:
        with replacing_own(out, kind="a settlement") as partial:
            write_table(periods, partial)
    return Settlement(
        day=traded.day,
        welfare_eur=float(periods["welfare_eur"].sum()),
        terms={name.removesuffix("_eur"): float(periods[name].sum()) for name in money_columns(periods)[1:]},
        promised_eur=result.extras.get("expected_welfare", result.objective),
        periods=periods,
        notes=notes + settled.notes,
    )


def to_document(settlement: Settlement) -> dict[str, Any]:
    shown = {name: value for name, value in vars(settlement).items() if name != "periods"}
    return {"format": 1, "kind": "settlement", **shown}

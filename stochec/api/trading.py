"""Trading a day from Python. A run is a Result or its folder, and a history is a DataFrame or a file."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from stochec.api.arguments import naming_arguments
from stochec.api.jobs import make_job, on_ranks, wants_ranks
from stochec.errors import RunInterrupted
from stochec.results.result import Result
from stochec.solvers.options import DEFAULT_GAP, SolveOptions
from stochec.trading import POLICIES
from stochec.trading.backtest.run import backtest_study
from stochec.trading.export import Account, export_orders
from stochec.trading.replan import replan_run
from stochec.trading.settle import settle_run
from stochec.workflows.series import Shard

if TYPE_CHECKING:
    from stochec.inputs.study_file import StudySource
    from stochec.trading.backtest.run import Backtest
    from stochec.trading.settle import Settlement


@naming_arguments
def orders(
    run: Result | str | Path,
    *,
    format: str = "csv",
    out: str | Path | None = None,
    day: dt.date | str | None = None,
    market: str | None = None,
    portfolio: str | None = None,
    area: str | None = None,
    product: str | None = None,
) -> pd.DataFrame | dict[str, Any]:
    """A run's orders: the table of orders.csv or, with format="nordpool", a curve order as a dict.

    They are also written if `out` names a file. `day` is for a run that has none.
    """
    path = None if out is None else Path(out)
    return export_orders(run, format, path, day, market, Account(portfolio, area, product))[0]


@naming_arguments
def replan(
    run: Result | str | Path,
    history: pd.DataFrame | str | Path | None,
    at: dt.datetime | str,
    *,
    state: Mapping[str, float] | None = None,
    day: dt.date | str | None = None,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    solver: str = "highs",
    out: str | Path | None = None,
    overwrite: bool = False,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """Plan the rest of the run's day from what the history held at the time `at`. None is the study's own.

    A time without a zone is on the market's clock. `state` holds measurements, such as {"stored_mwh": 4.2}.
    `overrides` change the study from then on, such as {"battery.power_mw": 0} after a failure.
    The result's `tables` hold the next gate's `orders` and the `setpoints`. It can be replanned in turn.
    """
    job = make_job(SolveOptions(gap=gap, time_limit=time_limit, solver=solver), out, False, overwrite)
    result = replan_run(run, history, at, job, state or {}, day, overrides=overrides)
    if result.interrupted:
        raise RunInterrupted(result.notes[-1])
    return result


@naming_arguments
def settle(
    run: Result | str | Path,
    history: pd.DataFrame | str | Path | None = None,
    *,
    day: dt.date | str | None = None,
    out: str | Path | None = None,
) -> Settlement:
    """What the run's day really earned. The answer has `welfare_eur`, its `terms`, `periods` and `notes`."""
    return settle_run(run, history, None if out is None else Path(out), day)


@naming_arguments
def backtest(
    study: StudySource,
    first: dt.date | str,
    last: dt.date | str,
    *,
    policies: Sequence[str] = POLICIES,
    replan: str = "none",
    every: int = 1,
    history: pd.DataFrame | str | Path | None = None,
    bids: str | None = None,
    method: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    solver: str = "highs",
    ranks: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    overrides: Mapping[str, Any] | None = None,
) -> Backtest:
    """Trade each day from `first` to `last`. The answer has `summary`, `days`, `periods` and `notes`.

    Files are written only if `out` names a folder, whose finished days are then kept. `history` stands in
    for the study's own. `bids` is "solve", for the orders that `solve` and `replan` write, or "quick", for
    those of a smaller model. `method` and `gap` are by default those of `solve`, or "ef" and 0.0001 if quick.
    `time_limit` is for each plan, and by default 60 seconds for `solve`'s bids.
    """
    arguments = dict(locals())
    if wants_ranks(ranks):
        return on_ranks(ranks, backtest, **arguments)
    job = make_job(SolveOptions(method or "", time_limit=time_limit, solver=solver), out, False, overwrite)
    return backtest_study(
        study, first, last, every, policies, replan, history, overrides or {}, job, Shard(), bids, gap
    )

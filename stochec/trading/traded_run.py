"""A run, opened for what comes after the solve: its day, its problem's desk, and the plan that it holds."""

from __future__ import annotations

import datetime as dt
import importlib
import importlib.util
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.problems.desk import DayPlan, DeskModule, HistorySource, RunDesk
from stochec.results.result import Result
from stochec.results.store import read_result
from stochec.scenarios.calendar import Calendar
from stochec.solvers.options import SolveOptions
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Run
from stochec.workflows.reopen import reopen
from stochec.workflows.study import Study, with_day

RunSource = Result | str | Path

_SETPOINT_KEYS = ["period", "start", "end", "delivered"]


def desk_module(problem: str) -> DeskModule | None:
    name = f"stochec.problems.{problem}.desk"
    return importlib.import_module(name) if importlib.util.find_spec(name) else None


@dataclass(frozen=True, eq=False)
class TradedRun:
    result: Result
    study: Study
    day: dt.date
    module: DeskModule

    @classmethod
    def open(cls, run: RunSource, day: dt.date | str | None, study_path: Path | None) -> TradedRun:
        result, module = traded_result(run)
        result, study = reopen(result, study_path)
        own = result.extras.get("day") or study.data.day
        if not (own or day):
            raise InputError(f"{name_of(result)} has no delivery day. Give it with --day.")
        date = dt.date.fromisoformat(with_day(None, day or own)["scenarios.day"])
        if own and str(own) != str(date):
            raise InputError(f"{name_of(result)} is for {own}, not for --day {date}")
        if (periods := study.data.calendar.periods_on(date)) != study.data.periods:
            raise InputError(f"{name_of(result)} has {study.data.periods} periods, but {date} has {periods}")
        return cls(result, study, date, module)

    @property
    def calendar(self) -> Calendar:
        return self.study.data.calendar

    def desk(self, history: HistorySource | None, options: SolveOptions, world: World) -> RunDesk[Any]:
        run = Run(replace(options, method="ef"), bystanders=world)
        return self.module.open_run(self.study.source, self.study.data, self.result, self.day, history, run)

    def plan(self) -> DayPlan:
        """As `record` stored it. A solve has stored none."""
        plan, tables = DayPlan(self.day), self.result.tables
        if replanned := self.result.extras.get("replan"):
            plan = DayPlan(
                self.day, replanned.get("start", {}), replanned["periods_begun"], replanned["state"]
            )
        if "setpoints" not in tables:
            return plan
        values = tables["setpoints"].drop(columns=_SETPOINT_KEYS, errors="ignore")
        is_numeric = all(map(pd.api.types.is_numeric_dtype, values.dtypes))
        if not (len(values) == self.study.data.periods and is_numeric and values.notna().all(axis=None)):
            raise InputError(f"{(self.result.folder or Path()) / 'setpoints.csv'} is not as stochec wrote it")
        return replace(
            plan, setpoints={column: values[column].to_numpy(float, copy=True) for column in values}
        )

    def record(self, plan: DayPlan, at: pd.Timestamp) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """What a replan adds to result.json and to its tables."""
        replanned = {"at": at.isoformat(), "periods_begun": plan.begun, "state": dict(plan.state)}
        extras = {
            "day": str(self.day),
            "replan": replanned | ({"start": dict(plan.start)} if plan.start else {}),
        }
        if plan.setpoints is None:
            return extras, {}
        times = [edge.isoformat() for edge in self.calendar.period_edges(self.day)]
        period = np.arange(1, len(times))
        keys = dict(zip(_SETPOINT_KEYS, (period, times[:-1], times[1:], period <= plan.begun), strict=True))
        return extras, {"setpoints": pd.DataFrame(keys | plan.setpoints)}


def traded_result(run: RunSource) -> tuple[Result, DeskModule]:
    if not isinstance(run, Result | str | Path):
        raise InputError(f"A run is a Result or its folder, not a {type(run).__name__}")
    result = run if isinstance(run, Result) else read_result(run, tables=False)
    if (module := desk_module(result.problem)) is None:
        raise InputError(
            f"{name_of(result)} is a run of the {result.problem} problem, which places no orders"
        )
    return module.with_tables(result), module


def name_of(result: Result) -> str:
    return str(result.folder or "The run")

"""Planning the rest of a day from what is known at an instant. The result is a run like any other."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochec.community.keys import in_other_unit
from stochec.errors import InputError
from stochec.inputs.times import Stamps, parse_stamps
from stochec.problems.contract import Solution
from stochec.problems.desk import HistorySource, PlanT, RunDesk, periods_begun
from stochec.results.folder import is_used
from stochec.results.result import Result
from stochec.scenarios.markets import WITHOUT_FORECAST
from stochec.solvers.run import Run
from stochec.trading.traded_run import RunSource, TradedRun
from stochec.workflows.solve import Job, solve_study

_EARLIEST = pd.Timedelta(days=2)
_SETTLED_KEYS = ("problem", "edition", "timezone", "scenarios", "market.calendar")


def replan_run(
    run: RunSource,
    history: HistorySource | None,
    at: dt.datetime | str,
    job: Job,
    state: Mapping[str, object],
    day: dt.date | str | None = None,
    study_path: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    job.require_apart(run)
    if (out := job.destination) and out.folder and not out.overwrite and is_used(out.folder):
        raise InputError(
            f"{out.folder} holds another run. Replace it with --overwrite, or choose another --out."
        )
    opened = TradedRun.open(run, day, study_path)
    traded = _changed(opened, overrides) if overrides else opened
    job.require_room(traded.study, (*traded.module.PLAN_TABLES, "setpoints"))
    instant, notes = _instant(at, traded), traded.study.source.notes
    desk = traded.desk(history, job.options, job.world)
    notes[:] = desk.history.attrs.get("notes", [])
    is_under_way = periods_begun(desk.calendar, traded.day, instant) > 0
    earlier = _measured(desk.stored_plan(traded.plan(), is_under_way, notes), state, desk, instant)
    posed = desk.pose(earlier, instant, "stochastic", notes)
    notes[:] = [_if_forecast_has_gone(note, traded.result) for note in notes]

    def solve(_: Any, solving: Run) -> Solution:
        solution, plan = desk.plan(earlier, posed, solving)
        extras, tables = traded.record(plan, instant)
        solution.extras |= extras | {"edition": traded.result.extras.get("edition", 1)}
        solution.tables |= tables
        return solution

    job = replace(job, options=replace(job.options, method=posed.method))
    return solve_study(traded.study.with_data(posed.study), job, solve=solve)


def _changed(traded: TradedRun, overrides: Mapping[str, Any]) -> TradedRun:
    """The run with other keys from now on, such as a battery that has failed."""
    for key in overrides:
        if key.split(".")[0] in _SETTLED_KEYS or key in _SETTLED_KEYS:
            raise InputError(
                f"--set {key} can't change once the bids are made. Solve the study again instead."
            )
    study = traded.study.varied(overrides)
    study.source.stored = traded.study.source.stored
    return replace(traded, study=study)


def _if_forecast_has_gone(note: str, before: Result) -> str:
    """Doing without a forecast is ordinary, unless the plan before had it."""
    is_news = note.endswith(WITHOUT_FORECAST) and note not in before.notes
    was_forecast = "edition" in before.extras and "scenarios" in before.provenance.get("derived", [])
    return f"Warning: {note[0].lower()}{note[1:]}. The bids had it" if is_news and was_forecast else note


def _instant(at: dt.datetime | str, traded: TradedRun) -> pd.Timestamp:
    """On the market's clock, unless it has an offset."""
    calendar, day = traded.calendar, traded.day
    stamps = (
        Stamps.from_times(pd.DatetimeIndex([at]))
        if isinstance(at, dt.datetime)
        else parse_stamps([str(at).strip()])
    )
    clock, offset = stamps.clock[0], stamps.offset[0]
    if pd.isna(clock):
        raise InputError(f'--at {at} must be a date and time such as "{day} 09:30"')
    if pd.isna(offset):
        instant = clock.tz_localize(calendar.timezone, ambiguous="NaT", nonexistent="NaT")
        if pd.isna(instant):
            raise InputError(f"--at {at} falls in the hour that the clocks change; add its offset from UTC")
    else:
        instant = (clock - offset).tz_localize("UTC").tz_convert(calendar.timezone)
    edges = calendar.period_edges(day)
    if instant > edges[-1]:
        raise InputError(f"--at {at} is after {day}, the run's day. `stochec settle` says what it earned.")
    if instant < edges[0] - _EARLIEST:
        raise InputError(f"--at {at} is more than {_EARLIEST.days} days before {day}, the run's day")
    if (before := traded.result.extras.get("replan", {}).get("at")) and instant < pd.Timestamp(before):
        raise InputError(f"--at {at} is before {before}, when the run was planned")
    return instant


def _measured(plan: PlanT, state: Mapping[str, object], desk: RunDesk[PlanT], at: pd.Timestamp) -> PlanT:
    """The plan with levels as measured. A period in progress still adds the rest of its planned change."""
    begun, edges = periods_begun(desk.calendar, plan.day, at), desk.calendar.period_edges(plan.day)
    measured = {}
    for given, value in state.items():
        other, factor = in_other_unit(given) or ("", 1.0)
        name, factor = (other, factor) if given not in desk.states and other in desk.states else (given, 1.0)
        if name not in desk.states:
            known = ", ".join(desk.states) or "none"
            raise InputError(f"--state {given} is not a level of this community, which has {known}")
        most = desk.states[name].capacity
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most * factor:
            raise InputError(f"--state {given}={value} must be a number from 0 to {most * factor:g}")
        measured[name] = float(value) / factor
        if begun and plan.setpoints and name in plan.setpoints and at < edges[begun]:
            path = np.append(plan.start.get(name, desk.states[name].start), plan.setpoints[name])
            if plan.begun == begun - 1:
                path[begun - 1] = plan.state.get(name, path[begun - 1])
            left = (edges[begun] - at) / (edges[begun] - edges[begun - 1])
            measured[name] = float(np.clip(measured[name] + left * (path[begun] - path[begun - 1]), 0, most))
    return replace(plan, measured=measured)

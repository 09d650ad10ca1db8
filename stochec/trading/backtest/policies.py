"""One day under one policy: plan, replan and settle."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stochec.errors import InfeasibleError, NoSolutionError
from stochec.problems.desk import BacktestDesk, promised_eur, require_sound
from stochec.solvers.options import SolveOptions, relative_gap
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Run

REPLANS = ("none", "auctions", "hourly")
OUT_OF_TIME = (
    "Warning: --time-limit came before any plan, so the plan before it stood in, or else the baseline."
)
UNPROVEN = "Warning: --time-limit came before a plan was proven to --gap, so the best one found was used."


def trade(
    desk: BacktestDesk[Any],
    day: dt.date,
    policy: str,
    replan: str,
    start: Mapping[str, float],
    options: SolveOptions,
    world: World,
) -> dict[str, Any]:
    """The policy's entry in the day's record. This rank solves alone, until `world` gets a signal."""
    plan, promise, warnings = desk.begin(day, start), None, dict[str, str]()
    study_notes: list[str] = []
    if policy == "baseline":  # It stands in for the others, so it must finish.
        options = replace(options, time_limit=None)
    times, later_eur = desk.times(day, policy, replan), 0.0
    for at, until in zip(times, [*times[1:], desk.calendar.period_edges(day)[-1]], strict=True):
        is_bid = promise is None or at <= desk.calendar.gate_closure(day)
        earlier, posed = plan, desk.pose(plan, at, policy, study_notes if is_bid else [])
        run = Run(replace(options, method=posed.method), bystanders=world)
        try:
            solution, plan = desk.plan(plan, posed, run)
        except NoSolutionError as error:
            if options.time_limit is None or run.interrupted or isinstance(error, InfeasibleError):
                raise
            warnings[OUT_OF_TIME] = OUT_OF_TIME
            if promise and plan.setpoints is not None:
                continue
            stand_in = trade(desk, day, "baseline", "none", start, options, world)
            return stand_in | {"notes": [OUT_OF_TIME, *stand_in["notes"]]}
        require_sound(solution, run, day)
        if not (run.remaining_s or options.is_proven(solution.objective, solution.bound)):
            warnings[UNPROVEN] = UNPROVEN
        if is_bid:
            promise = solution
        else:
            unhurried = Run(replace(options, method=posed.method, time_limit=None), bystanders=world)
            later_eur += desk.later_gain_eur(earlier, posed, solution, until, unhurried)
        # Of the warnings about one limit, the first names the most periods.
        for note in (note for note in solution.notes if note.startswith("Warning")):
            warnings.setdefault(note.split(" in period")[0], note)
    assert promise
    settled = desk.settle(plan)
    return {
        "promised_eur": round(promised_eur(promise) + later_eur, 6),
        "gap": None if promise.bound is None else round(relative_gap(promise.objective, promise.bound), 9),
        "notes": [*warnings.values(), *settled.notes],
        "study_notes": list(dict.fromkeys(study_notes)),
        "periods": settled.periods.to_dict("list"),
        "start": dict(start),
        "state": settled.state,
        "stores": {name: list(store) for name, store in settled.stores.items()},
    }

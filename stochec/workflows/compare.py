"""Solving one study by every method, side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from stochec.errors import InfeasibleError, InputError, NoSolutionError, RunInterrupted
from stochec.problems.contract import Foresight, Interval
from stochec.results.result import Result, numbers_of
from stochec.solvers.run import Run
from stochec.workflows import resources
from stochec.workflows.solve import Job, solve_study
from stochec.workflows.study import Study

COLUMNS = ["method", "status", "objective", "bound", "gap", "wall_seconds", "peak_mb"]


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """`table` has a row per method, and `results` the result of each that found a plan.

    If asked for, `information_value` holds intervals in EUR under "vss" and "evpi", and those behind them.
    """

    table: pd.DataFrame
    results: dict[str, Result]
    information_value: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    folder: Path | None = None


def compare_methods(study: Study, job: Job, information_value: bool = False) -> Comparison:
    """Call it on every rank. Only the root's comparison has the tables, and the contrasts drawn from them."""
    problem = study.problem
    if information_value and problem.value_of_information is None:
        raise InputError(f"--vss needs uncertainty, and a {problem.name} study has none")
    results: dict[str, Result] = {}
    failures: dict[str, NoSolutionError] = {}
    with job.claim(study, "compare") as folder:
        _ = study.data
        for method in problem.methods:
            job.on_message(f"Solving by {method}")
            resources.reset_peak_memory()
            own = replace(job.into(folder and folder / method), options=replace(job.options, method=method))
            try:
                results[method] = solve_study(study, own)
            except NoSolutionError as error:
                if isinstance(error, InfeasibleError) and method != "baseline":
                    raise
                failures[method] = error
            if method in results and results[method].interrupted:
                raise RunInterrupted(f"Interrupted during {method}. Continue with --resume")
        if not results:
            raise next(iter(failures.values()))

        comparison = Comparison(
            table=_tabulate(study, results, job.world.is_root),
            results=results,
            notes=[f"{method}: {error}" for method, error in failures.items()],
            folder=folder,
        )
        if information_value:
            job.on_message("Solving with perfect information, and for the forecast's plan")
            comparison = _with_information_value(comparison, study, job)
        if job.world.is_root:
            job.save(folder, to_document(study, comparison), {"comparison": comparison.table})
    return comparison


def _with_information_value(comparison: Comparison, study: Study, job: Job) -> Comparison:
    assert study.problem.value_of_information
    try:
        with job.world.together():
            run = Run(study.complete(job.options), job.world)
            foresight = study.problem.value_of_information(study.data, run)
    except NoSolutionError as error:
        return replace(comparison, notes=[*comparison.notes, f"No value of information: {error}"])
    values = _information_value(study.problem.sense, list(comparison.results.values()), foresight)
    return replace(comparison, information_value=values, notes=[*comparison.notes, *foresight.notes])


def to_document(study: Study, comparison: Comparison) -> dict[str, Any]:
    return {
        "format": 1,
        "kind": "comparison",
        "problem": study.problem.name,
        "sense": study.problem.sense,
        "objective_label": study.problem.objective_label,
        "study": str(study.source.path.resolve()),
        "methods": comparison.table.to_dict("records"),
        "information_value": comparison.information_value,
        "notes": comparison.notes,
    }


def _tabulate(study: Study, results: dict[str, Result], has_tables: bool) -> pd.DataFrame:
    """Contrasts are with the last method that found a plan, which is the one that `solve` would use."""
    problem, reference = study.problem, list(results.values())[-1]
    rows = []
    for method in problem.methods:
        row: dict[str, Any] = dict.fromkeys(COLUMNS, math.nan) | {"method": method, "status": "no_solution"}
        if result := results.get(method):
            row |= {
                column: getattr(result, column)
                for column in COLUMNS[:-1]
                if getattr(result, column) is not None
            }
            row |= {"peak_mb": result.resources["peak_mb"], **numbers_of(result.extras)}
            if problem.contrast and has_tables:
                row |= problem.contrast(result.tables, reference.tables)
        rows.append(row)
    return pd.DataFrame(rows)


def _information_value(
    sense: str, results: list[Result], foresight: Foresight
) -> dict[str, tuple[float, float]]:
    """Intervals from plans and proven bounds. Neither value can be negative, whatever the gaps."""
    sign = 1 if sense == "max" else -1

    def as_gain(interval: Interval) -> list[float]:
        return sorted(sign * end for end in interval)

    optimised = [result for result in results if result.method != "baseline"]
    low = max((sign * result.objective for result in optimised), default=-math.inf)
    high = max(low, min((sign * r.bound for r in optimised if r.bound is not None), default=math.inf))
    informed_low, informed_high = as_gain(foresight.wait_and_see)
    values = {
        "wait_and_see": (foresight.wait_and_see.low, foresight.wait_and_see.high),
        "stochastic": (min(sign * low, sign * high), max(sign * low, sign * high)),
        "evpi": (max(informed_low - high, 0.0), max(informed_high - low, 0.0)),
        "vss": (math.inf, math.inf),
    }
    if foresight.forecast_plan is not None:
        naive_low, naive_high = as_gain(foresight.forecast_plan)
        values["forecast_plan"] = (foresight.forecast_plan.low, foresight.forecast_plan.high)
        values["vss"] = (max(low - naive_high, 0.0), max(high - naive_low, 0.0))
    return values

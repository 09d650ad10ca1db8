"""How good a run's first stage is for the true distribution, by the method of Mak, Morton and Wood (1999).

Each replication draws a fresh sample, and on that same sample both holds the first stage and solves afresh.
A sample's optimum is too good on average, so the mean difference overstates the plan's true gap.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochec.errors import InputError, NoSolutionError, RunInterrupted
from stochec.results.estimate import Estimate
from stochec.results.report.wording import count
from stochec.results.result import Result
from stochec.solvers.run import Run
from stochec.workflows.evaluate import (
    RunSource,
    Scenarios,
    about_plan,
    digest_of,
    infeasibility_warnings,
    open_plan,
    with_scenarios,
)
from stochec.workflows.records import Records
from stochec.workflows.series import MAX_CASES, Ending, Gathered, Series, Shard, run_series
from stochec.workflows.solve import Job
from stochec.workflows.study import Study

_SUBFOLDER = "by-replication"
_FIGURES = ("value", "value_bound", "optimum", "bound", "gap", "seconds")
Record = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Validation:
    """Estimates for the true distribution, in the objective's unit. What is unknown is NaN.

    - `value`, `value_low`, `value_high`: The plan's true value, and its 95% interval.
    - `gap`, `gap_high`: Its distance from the true optimum, which `gap` overstates on average, and the
      one-sided 95% limit on that distance.
    - `optimum_low`, `optimum_high`: An interval that holds the true optimum with at least 95% confidence.
    - `table`: A row per replication.
    """

    value: float
    value_low: float
    value_high: float
    gap: float
    gap_high: float
    optimum_low: float
    optimum_high: float
    table: pd.DataFrame = field(repr=False)
    notes: list[str]
    document: dict[str, Any] = field(repr=False)  # As result.json has it.
    folder: Path | None = None


def validate_run(
    run: RunSource,
    replications: int,
    size: int,
    scenarios: Scenarios,
    overrides: Mapping[str, Any],
    job: Job,
    shard: Shard,
    study_path: Path | None = None,
) -> Validation:
    """Call it on every rank. Samples come from the study with these `scenarios` and `overrides`."""
    if not (isinstance(replications, Integral) and 2 <= replications <= MAX_CASES):
        raise InputError(f"--replications must be a whole number from 2 to {MAX_CASES:,}, not {replications}")
    if not (isinstance(size, Integral) and size >= 1):
        raise InputError(f"--size must be a whole number of at least 1, not {size}")
    result, study = open_plan(run, job, study_path)
    require_distribution(study)
    pool = study if scenarios is None and not overrides else with_scenarios(study, scenarios, overrides)
    if study.problem.resample and pool.hashes == study.hashes:
        raise InputError(
            f"This {study.problem.name} study only lists its own scenarios, which the plan has seen. Give "
            "many others to draw from, with --scenarios or --set."
        )
    method = job.options.method or ("auto" if "auto" in study.problem.methods else "")
    job = replace(job, options=study.complete(replace(job.options, method=method)))
    if job.options.method == "baseline":
        raise InputError("--method baseline proves no bound, which each replication needs")
    return run_series(Replications(result, study, pool, int(replications), int(size), job), job, shard)


def require_distribution(study: Study) -> None:
    if not (study.problem.fresh_sample or study.problem.resample):
        raise InputError(
            f"A {study.problem.name} study has no distribution to draw fresh samples from. "
            "`stochec evaluate` tries a plan on scenarios that you give."
        )


class Replications(Series[Record | None, Validation]):
    kind, tables = "validation", ("replications",)

    def __init__(
        self, result: Result, study: Study, pool: Study, replications: int, size: int, job: Job
    ) -> None:
        self.result, self.study, self.pool, self.size = result, study, pool, size
        self.units = [f"replication-{number}" for number in range(1, replications + 1)]
        self.settings = self._stamp = {
            "the run": digest_of(result.objective, result.inputs, result.overrides),
            "--size": str(size),
            "--gap": str(float(job.options.gap)),
            "--abs-gap": str(float(job.options.abs_gap)),
        }
        if pool is not study:
            self._stamp["the scenarios to draw from"] = digest_of(pool.hashes, pool.source.overrides)

    @property
    def records(self) -> Records | None:
        return Records(self.folder / _SUBFOLDER, "replication-*", self._stamp) if self.folder else None

    def finished(self, units: Sequence[str], afresh: bool) -> dict[str, Ending[Record | None]]:
        if self.records is None:
            return {}
        self.records.require_room(units)
        if afresh:
            return {}
        self.records.require_same_settings()
        return {unit: Ending(record) for unit in units if (record := self.records.read(unit))}

    def do(self, unit: str, job: Job) -> Ending[Record | None]:
        try:
            record = self._replicate(int(unit.rpartition("-")[2]) - 1, job)
        except NoSolutionError as error:
            return Ending(None, error=error)
        if self.records:
            self.records.write(unit, record)
        return Ending(record, f"value {record['value']:z,.6g}, gap {record['gap']:z,.4g}")

    def _replicate(self, number: int, job: Job) -> Record:
        study, problem, run = self.study, self.study.problem, Run(job.options, job.world)
        sample = self._sample(number)
        best = problem.solve(sample, run)
        trial = problem.try_plan(study.data, self.result.tables, sample, Run(job.options, job.world))
        if run.interrupted:
            raise RunInterrupted("Interrupted")
        assert best and trial
        sign = 1 if self.result.sense == "min" else -1
        bound, value_bound = (-sign * math.inf if end is None else end for end in (best.bound, trial.bound))
        return {
            "value": trial.objective,
            "value_bound": value_bound,
            "optimum": best.objective,
            "bound": bound,
            "gap": max(sign * (trial.objective - bound), 0.0),
            "seconds": run.elapsed_s,
            "infeasible": list(trial.infeasible),
            "notes": [*self.pool.source.notes, *trial.notes],
        }

    def _sample(self, number: int) -> Any:
        pool, problem = self.pool, self.pool.problem
        if problem.fresh_sample:
            return problem.fresh_sample(pool.data, pool.source, self.size, number)

        def weigh(probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Independent draws. A scenario that is drawn twice is solved once, with twice the weight."""
            draws = np.random.default_rng(number).multinomial(self.size, probability / probability.sum())
            note = (
                f"The samples are drawn from {count(len(draws), 'given scenario')}, which stand for the true "
                "distribution. The intervals leave out how far they are from it."
            )
            pool.source.notes += [note] * (note not in pool.source.notes)
            return np.flatnonzero(draws), draws[draws > 0] / self.size

        assert problem.resample
        return problem.resample(pool.data, weigh)

    def commit(self, endings: Mapping[str, Ending[Record | None]], job: Job) -> None:
        assert self.records
        if all(map(self.records.read, self.units)):
            self.records.keep_only(list(filter(self.records.read, self.records.names())))

    def gather(self, endings: Mapping[str, Ending[Record | None]], job: Job) -> Gathered[Validation]:
        def record_of(unit: str) -> Record | None:
            if unit in endings:
                return endings[unit].value
            return self.records.read(unit) if self.records else None

        done = {number: record for number, unit in enumerate(self.units, 1) if (record := record_of(unit))}
        table = pd.DataFrame(done.values(), columns=_FIGURES, dtype=float).replace([np.inf, -np.inf], np.nan)
        table.insert(0, "replication", list(done))
        table["infeasible"] = [len(record["infeasible"]) for record in done.values()]
        figures = _estimates(table, self.result.sense)
        errors = {unit: ending.error for unit, ending in endings.items() if ending.error}
        notes = [*dict.fromkeys(note for record in done.values() for note in record["notes"])]
        notes += self._cautions(table, done, [f"{unit} failed: {error}" for unit, error in errors.items()])
        document = {"format": 1, "kind": self.kind, **figures, "replications": len(done), "size": self.size}
        document |= about_plan(self.result) | {"asked": len(self.units), "method": job.options.method}
        document["notes"] = notes
        validation = Validation(**figures, table=table, notes=notes, document=document, folder=self.folder)
        return Gathered(validation, document if done else None, {"replications": table})

    def _cautions(self, table: pd.DataFrame, done: Mapping[int, Record], failures: list[str]) -> list[str]:
        cautions = []
        if missing := len(self.units) - len(done):
            cautions.append(
                f"Warning: {missing:,} of {len(self.units):,} replications have no result, and are "
                "left out. If they are the hard ones, that biases the estimates."
            )
        names = [
            f"{name} of replication {number}" for number, one in done.items() for name in one["infeasible"]
        ]
        cautions += infeasibility_warnings(names, table["value"].notna().all())
        open_gap = (table["optimum"] - table["bound"]).abs().mean(skipna=False)
        if table["bound"].isna().any():
            cautions.append("Warning: a replication proved no bound, so the gap is unknown. Allow more time.")
        elif open_gap > max(table["gap"].mean() / 2, 1e-6 * table["optimum"].abs().mean()):
            cautions.append(
                f"Of the estimated gap, {open_gap:,.4g} is what the replications left unproven. "
                "A smaller --gap would narrow the limit."
            )
        if "cvar" in self.result.extras:
            cautions.append("A sample's CVaR is too good on average, so the interval flatters the plan.")
        return cautions + failures[:3]


def _estimates(table: pd.DataFrame, sense: str) -> dict[str, Any]:
    """Where a solve stopped at a gap, each limit rests on the end that makes it wider."""

    def limits(column: str) -> tuple[float, float]:
        estimate = Estimate.of(table[column])
        return estimate.mean - estimate.margin(), estimate.mean + estimate.margin()

    gap, is_cost = Estimate.of(table["gap"]), sense == "min"
    worst, best = (1, 0) if is_cost else (0, 1)
    order = 1 if is_cost else -1
    value_low, value_high = (limits("value_bound")[best], limits("value")[worst])[::order]
    optimum_low, optimum_high = (limits("bound")[best], limits("value")[worst])[::order]
    return {
        "value": Estimate.of(table["value"]).mean,
        "value_low": value_low,
        "value_high": value_high,
        "gap": gap.mean,
        "gap_high": gap.mean + gap.margin(sides=1),
        "optimum_low": optimum_low,
        "optimum_high": optimum_high,
    }

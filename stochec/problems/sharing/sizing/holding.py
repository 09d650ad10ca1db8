"""Sizes on other years than they were chosen for: `evaluate`, `validate` and `compare --vss`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.inputs.wording import list_briefly
from stochec.problems.contract import Tables, Trial, Weigh
from stochec.problems.foresight import Foresight, Interval
from stochec.problems.sharing.history import History
from stochec.problems.sharing.sizing.operation import operate
from stochec.problems.sharing.sizing.search import Found, find_sizes
from stochec.problems.sharing.sizing.study import SizingStudy
from stochec.solvers.run import Run


def try_plan(solved: SizingStudy, tables: Tables, other: SizingStudy, run: Run) -> Trial:
    chosen = {
        (size.asset.label, size.key): value * size.per_written
        for size, value in zip(solved.sizes, tables["sizes"]["size"], strict=True)
    }
    wanted = [(size.asset.label, size.key) for size in other.sizes]
    if set(wanted) != set(chosen):
        raise InputError(
            f"The run chose {list_briefly([size.name for size in solved.sizes])}, and no other sizes"
        )
    operation = operate(other, np.array([chosen[name] for name in wanted]), run)
    names = [year.name or "the meters" for year in other.years]
    outcomes = pd.DataFrame(
        {"scenario": names, "probability": other.probability, "objective": operation.costs_eur}
    )
    note = "The sizes are held, and each month is planned with hindsight."
    return Trial(operation.objective, operation.bound, outcomes, notes=[note])


def resample(study: SizingStudy, weigh: Weigh) -> SizingStudy:
    kept, probability = weigh(study.probability)
    return replace(study, years=[study.years[year] for year in kept], probability=probability)


def foresight(study: SizingStudy, run: Run) -> Foresight:
    def best_for(year: History) -> Found:
        alone = Run(replace(run.options, method="auto"), run.world, started=run.started)
        return find_sizes(study.in_year(year), alone, with_worth=False)

    known = [best_for(year) for year in study.years]
    ends_eur = [
        (-np.inf if one.outcome.bound is None else one.outcome.bound, one.operation.objective)
        for one in known
    ]

    def follow(sizes: np.ndarray) -> Interval:
        followed = operate(study, sizes, run)
        return Interval(followed.bound, followed.objective)

    mean = sum(weight * year.frame for weight, year in zip(study.probability, study.years, strict=True))
    forecast = (
        known[0] if len(known) == 1 else best_for(History("the mean year", mean, study.site.meters.period_h))
    )
    wait_and_see = Interval.blending(ends_eur, study.probability, study.keys.risk)
    definition = "has the sizes that are best for the mean of the years, period by period"
    return Foresight.of(wait_and_see, definition, forecast.operation.sizes, follow)

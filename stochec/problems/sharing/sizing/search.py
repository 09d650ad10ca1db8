"""The best sizes by the run's method, and what one more unit of each would save."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from stochec.errors import InfeasibleError, NoSolutionError
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.optimise import screen
from stochec.problems.sharing.sizing.model import SizingModel
from stochec.problems.sharing.sizing.operation import Month, Operation
from stochec.problems.sharing.sizing.study import SizingStudy
from stochec.solvers.auto import choose
from stochec.solvers.benders.recourse import Recourse
from stochec.solvers.benders.search import solve_benders
from stochec.solvers.dealing import Stopped
from stochec.solvers.decomposition import Decomposition, Outcome, Plan
from stochec.solvers.extensive import solve_extensive
from stochec.solvers.memory import release_memory
from stochec.solvers.run import Run

_ROUGH_START, _ROUGH_GAP, _ROUGH_TIME_SHARE = "rough start", 2e-4, 1 / 3
_MANY_YEARS = 4
_STEP = 1e-3  # One kW or kWh.


class Found(NamedTuple):
    operation: Operation
    outcome: Outcome
    worth_eur: np.ndarray  # By size: what a further unit saves over the span. NaN if the run was stopped.


def find_sizes(study: SizingStudy, run: Run, with_worth: bool = True) -> Found:
    """Call it on every rank."""
    screen(SharingModel(study.situation(0, 0)))
    model, world = SizingModel(study, _rough_start(study, run)), run.world
    problem = model.decomposition()
    recourse = cache(lambda: Recourse(problem, run))
    outcome = _optimise(problem, run, recourse)
    sizes = world.on_root(lambda: model.sizes_in(outcome.plans[0]))
    worth_eur = np.full(len(sizes), np.nan)
    with world.together(), suppress(Stopped):
        if with_worth:
            worth_eur = _worth_eur(model, problem, recourse(), sizes, run)
    recourse.cache_clear()

    def account_for(place: int, plan: Plan) -> Month:
        schedule = SharingModel(study.situation(*study.cells[place])).schedule(plan)
        return Month.of(Costs(study.situation(*study.cells[place], sizes), schedule))

    plans = list(enumerate(outcome.plans))
    parcels = {rank: plans[rank :: world.size] for rank in range(world.size)} if world.is_root else {}
    own = {place: account_for(place, plan) for parcel in world.deliver(parcels) for place, plan in parcel}
    return Found(Operation.of(study, sizes, own, world), outcome, worth_eur)


def _rough_start(study: SizingStudy, run: Run) -> Operation | None:
    """Benders' long first steps cost most of its time, so it takes them on hourly means, and in one year."""
    options = run.options
    if options.method not in ("benders", "auto") or options.solver != "highs" or options.pure:
        return None
    if run.world.on_root(lambda: bool(run.checkpoints.load())):
        return None
    simpler = study.by_the_hour()
    if simpler is None and len(study.years) >= _MANY_YEARS:
        simpler = study.in_year(study.likeliest_year)
    if simpler is None:
        return None
    run.work.did(_ROUGH_START)
    gap, time_limit = (
        max(options.gap, _ROUGH_GAP),
        options.time_limit and _ROUGH_TIME_SHARE * options.time_limit,
    )
    rough = Run(
        replace(options, method="benders", gap=gap, time_limit=time_limit, finish=False, max_iterations=None),
        run.world,
        started=run.started,
        on_progress=lambda _: run.report(_ROUGH_START, np.nan, np.nan),  # Its costs are another study's.
    )
    try:
        return find_sizes(simpler, rough, with_worth=False).operation
    except (InfeasibleError, NoSolutionError):  # An asset's rules may need the shorter periods.
        return None
    finally:
        release_memory()


def _optimise(problem: Decomposition, run: Run, recourse: Callable[[], Recourse]) -> Outcome:
    method, *notes = choose(problem, run) if run.options.method == "auto" else [run.options.method]
    if method == "benders":
        outcome = solve_benders(problem, run, recourse)
    elif method == "ph":
        from stochec.solvers.hedging.search import hedge

        outcome = hedge(problem, run)
    else:
        outcome = solve_extensive(problem, run)
    return replace(outcome, notes=(*notes, *outcome.notes))


def _worth_eur(
    model: SizingModel, problem: Decomposition, recourse: Recourse, sizes: np.ndarray, run: Run
) -> np.ndarray:
    """The months are solved again with one kW or kWh more, or with one less where that would pass `max`.

    Duals would be quicker, but at a kink, as where nothing is built, they say what no unit is worth.
    """
    most = np.array([size.terms.max for size in model.study.sizes])
    steps = np.where(sizes + _STEP <= most, _STEP, -np.minimum(_STEP, sizes))
    points = np.zeros((1 + len(sizes), problem.coupling.groups.max() + 1))
    for point, values in zip(points, [sizes, *(sizes + np.diag(steps))], strict=True):
        point[problem.coupling.groups], multiple = model.neutral_point(values)
    if (costs_eur := run.world.broadcast(recourse.costs_at(list(points)))) is None:
        raise Stopped
    return (costs_eur[0] - costs_eur[1:]) / multiple / np.where(steps == 0, np.nan, steps)

"""Holding futures on scenarios whose tariffs are set anew: a run's, or those for the mean scenario."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.errors import InfeasibleError, InputError
from stochec.inputs.wording import list_briefly
from stochec.problems.arbitrage.feasibility import check_limits
from stochec.problems.arbitrage.findings import ScenarioSolver, TariffFindings
from stochec.problems.arbitrage.futures import best_futures, futures_for
from stochec.problems.arbitrage.planner import Planner, choose_futures, solve_whole
from stochec.problems.arbitrage.study import ArbitrageStudy
from stochec.problems.arbitrage.tariffs import CLOSED_EUR
from stochec.problems.contract import Tables, Trial
from stochec.problems.foresight import Foresight, Interval
from stochec.solvers.independent import solve_in_rounds
from stochec.solvers.run import Run


def try_plan(solved: ArbitrageStudy, tables: Tables, other: ArbitrageStudy, run: Run) -> Trial | None:
    if other.periods != solved.periods:
        raise InputError(
            f"The other scenarios have {other.periods} periods, but the run has {solved.periods}"
        )
    futures_kwh = float(tables["market"]["futures_kwh"].iloc[0]) * solved.periods
    held = replace(other, futures_range_kwh=(futures_kwh, futures_kwh))
    run.options = replace(run.options, method="ph")  # It shares the scenarios between the ranks.
    outcomes = pd.DataFrame({"scenario": other.scenarios, "probability": other.probability})
    notes = [f"The run's {futures_kwh:.6g} kWh of futures are held."]
    try:
        with run.world.together():
            solution = Planner().solve(held, run)
    except InfeasibleError:
        costs_eur = run.world.map(lambda one: _cost_eur(held.alone(one), run), range(len(outcomes)))
        infeasible = [name for name, cost in zip(other.scenarios, costs_eur, strict=True) if math.isnan(cost)]
        return Trial(math.inf, None, outcomes.assign(objective=costs_eur), infeasible, notes)
    if solution is None:
        return None
    outcomes["objective"] = solution.tables["costs"]["arbitrageur_eur"]
    return Trial(solution.objective, solution.bound, outcomes, notes=notes)


def _cost_eur(single: ArbitrageStudy, run: Run) -> float:
    try:
        solution = Planner().solve(single, Run(run.options, started=run.started))
    except InfeasibleError:
        return math.nan
    assert solution is not None
    return solution.objective


def value_of_information(study: ArbitrageStudy, run: Run) -> Foresight:
    check_limits(study)
    findings = TariffFindings.resume(study, run)
    solver = ScenarioSolver(study, findings, run)
    solver.find_plans()
    solver.prove()
    if not findings.is_complete:
        raise run.no_plan_error()
    wait_and_see = _solve_apart(study, findings, run)
    if isinstance(wait_and_see, str):
        raise InfeasibleError(f"Whatever the futures, {wait_and_see}")
    futures_kwh = run.world.on_root(lambda: _forecast_futures_kwh(study, run))
    bought = "the" if futures_kwh is None else f"{futures_kwh:.6g} kWh, the"
    return Foresight.of(
        wait_and_see,
        f"buys {bought} futures that are best for the mean scenario",
        futures_kwh,
        lambda kwh: _solve_apart(replace(study, futures_range_kwh=(kwh, kwh)), findings, run),
    )


def _forecast_futures_kwh(study: ArbitrageStudy, run: Run) -> float | None:
    mean = study.alone(None)
    try:
        return choose_futures(mean, solve_whole(mean, _aside(run)), run)[0]
    except InfeasibleError:
        return None


def _solve_apart(study: ArbitrageStudy, findings: TariffFindings, run: Run) -> Interval | str:
    """The objective when each scenario picks its own futures, or else the scenarios that can't."""
    costs_eur = np.empty((len(study.scenarios), 2))
    pending = []
    for scenario in range(len(costs_eur)):
        single, own = study.alone(scenario), slice(scenario, scenario + 1)
        low_eur, unlimited_eur = (
            best_futures(single, operating_eur[own], study.futures_range_kwh).objective_eur
            for operating_eur in (findings.bound_eur, findings.cost_eur)
        )
        costs_eur[scenario] = low_eur, futures_for(single, findings.dispatch[own]).objective_eur
        if costs_eur[scenario, 1] > unlimited_eur + CLOSED_EUR:
            pending.append(scenario)
    for results in solve_in_rounds(pending, lambda s: _within_spot_limit(study.alone(s), run), run):
        for scenario, (low_eur, high_eur) in results.items():
            costs_eur[scenario] = max(costs_eur[scenario, 0], low_eur), min(costs_eur[scenario, 1], high_eur)
    if impossible := [study.scenarios[s] for s in np.flatnonzero(np.isinf(costs_eur[:, 0]))]:
        return f"scenario {list_briefly(impossible)} can't keep within market.spot_max_kwh"
    if np.isinf(costs_eur).any():
        raise run.no_plan_error()
    return Interval.blending(costs_eur, study.probability, study.risk)


def _within_spot_limit(single: ArbitrageStudy, run: Run) -> Interval:
    try:
        proposal = solve_whole(single, _aside(run))
    except InfeasibleError:
        return Interval(math.inf, math.inf)
    return Interval(proposal.bound_eur, futures_for(single, proposal.dispatch).objective_eur)


def _aside(run: Run) -> Run:
    """For a solve on one rank, within the same time limit, whose progress is not the run's."""
    return replace(run, history=[], on_progress=None)

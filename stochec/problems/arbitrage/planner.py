"""The exact methods, from a study to its audited solution.

`ph` separates the scenarios where it can, and hedges only where the spot limit ties them to the futures, or
where --decompose scenario or --pure asks for it. The result names the algorithm that ran.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochec.errors import InfeasibleError, InputError, NoSolutionError, RunInterrupted
from stochec.problems.arbitrage.audit import best_response_costs_eur
from stochec.problems.arbitrage.dispatch import Dispatch, operating_costs_eur
from stochec.problems.arbitrage.feasibility import check_limits, explain_spot_conflict
from stochec.problems.arbitrage.findings import ScenarioSolver, TariffFindings
from stochec.problems.arbitrage.futures import (
    allowed_futures_kwh,
    best_futures,
    futures_are_arbitrary,
    futures_for,
)
from stochec.problems.arbitrage.model import read_dispatch
from stochec.problems.arbitrage.stored import SolverCheckpoints
from stochec.problems.arbitrage.study import ArbitrageStudy
from stochec.problems.arbitrage.subproblems import decompose
from stochec.problems.arbitrage.tables import build_solution
from stochec.problems.arbitrage.tariffs import CLOSED_EUR
from stochec.problems.contract import AUDIT_TOLERANCE, Solution
from stochec.solvers.decomposition import Outcome
from stochec.solvers.extensive import solve_extensive
from stochec.solvers.hedging.search import hedge
from stochec.solvers.run import Progress, Run

_CLOCK_SKEW_S = 2.0  # How much sooner another rank may reach the time limit.
SEPARATION, HEDGING, EXTENSIVE_FORM = "separation", "progressive hedging", "extensive form"
_SEPARATION_NOTE = (
    "No PH iteration was run: each scenario was solved by itself, and then the futures exactly. "
    "--decompose scenario runs PH over the scenarios' MILPs."
)
_OUTDONE_NOTE = "PH found no better plan than the scenarios had found by themselves, so theirs stands."


class Proposal(NamedTuple):
    """A dispatch that some futures keep within the spot limit, and a proven bound on the objective."""

    dispatch: Dispatch
    bound_eur: float
    algorithm: str  # The one that found the dispatch.
    notes: tuple[str, ...] = ()
    futures_kwh: float | None = None  # If None, the best for the dispatch are taken.


class Planner:
    """Solves studies. Those that differ only in risk, futures or spot limit share their MILP solves."""

    def __init__(self) -> None:
        self._findings: dict[bytes, TariffFindings] = {}
        self._best_costs_eur: dict[bytes, np.ndarray] = {}

    def solve(self, study: ArbitrageStudy, run: Run) -> Solution | None:
        if (run.options.bundle_size or 1) > 1:
            raise InputError(
                "--bundle-size doesn't apply to arbitrage, whose subproblems are single scenarios"
            )
        check_limits(study)
        try:
            proposal = self._propose(study, run)
        except InfeasibleError as error:
            raise explain_spot_conflict(study, run) from error
        key = _second_stage_key(study, proposal.dispatch.tariff)
        if key not in self._best_costs_eur:
            self._best_costs_eur[key] = best_response_costs_eur(study, proposal.dispatch.tariff, run.world)
        if not run.world.is_root:
            return None
        futures_kwh, notes = choose_futures(study, proposal, run)
        solution = build_solution(study, proposal.dispatch, futures_kwh, None, self._best_costs_eur[key])
        # Stricter than `checked_bound`: the published bound is held to the audit's tolerance.
        if proposal.bound_eur > solution.objective + AUDIT_TOLERANCE * max(1.0, abs(solution.objective)):
            raise RuntimeError(
                f"the bound {proposal.bound_eur} passes a plan that costs {solution.objective}"
            )
        bound_eur = min(proposal.bound_eur, solution.objective)
        solution.bound = bound_eur if math.isfinite(bound_eur) else None
        solution.extras["algorithm"] = proposal.algorithm
        solution.notes += [*proposal.notes, *notes]
        run.report("result", solution.objective, bound_eur)
        return solution

    def _propose(self, study: ArbitrageStudy, run: Run) -> Proposal:
        if run.options.method == "ef":
            return solve_whole(study, run)
        if run.options.decompose == "scenario" or run.options.pure:
            return _hedge_scenarios(study, run)
        run.work.did(SEPARATION)
        run.work.subproblems = len(study.scenarios)
        key = _second_stage_key(study)
        if key not in self._findings:
            self._findings[key] = TariffFindings.resume(study, run)
        findings = self._findings[key]
        # PH's saved state belongs to the subproblems that the saved findings gave, so those must not move.
        if run.world.on_root(lambda: bool(SolverCheckpoints(run.checkpoints).load())):
            return _hedge_unsolved(study, findings, run)
        solver = ScenarioSolver(study, findings, run)
        solver.find_plans()
        if findings.is_complete and not _spot_limit_matters(study, findings, run):
            solver.prove()
        if run.agree_to_stop():
            if math.isinf(findings.objective_eur(study)):
                raise run.no_plan_error()
        elif _spot_limit_matters(study, findings, run):
            return _hedge_unsolved(study, findings, run)
        return Proposal(findings.dispatch, findings.proven_eur(study), SEPARATION, (_SEPARATION_NOTE,))


def solve_whole(study: ArbitrageStudy, run: Run) -> Proposal:
    """The extensive form, in this process alone."""
    run.checkpoints = SolverCheckpoints(run.checkpoints)
    outcome = solve_extensive(decompose(study, {}), run)
    return Proposal(_with_plans(study, Dispatch.idle(study), outcome, {}), _bound(outcome), EXTENSIVE_FORM)


def choose_futures(study: ArbitrageStudy, proposal: Proposal, run: Run) -> tuple[float, list[str]]:
    """The proposal's own futures or the least of the best for its dispatch, and what to tell the user."""
    allowed_kwh = allowed_futures_kwh(study, proposal.dispatch)
    if allowed_kwh is None:
        raise RuntimeError("no futures keep the solver's plan within the spot limit")
    operating_eur = operating_costs_eur(study, proposal.dispatch)
    best = best_futures(study, operating_eur, allowed_kwh)
    if not futures_are_arbitrary(study):
        return best.futures_kwh if proposal.futures_kwh is None else proposal.futures_kwh, []
    least = best_futures(study, operating_eur, (allowed_kwh[0], allowed_kwh[0]))
    note = "With beta = 0 and the futures price at the mean spot price, the futures quantity is arbitrary"
    loses_proof = [run.options.is_proven(h.objective_eur, proposal.bound_eur) for h in (best, least)] == [
        True,
        False,
    ]
    if loses_proof:
        return best.futures_kwh, [
            f"{note}. Only the price's rounding decides it, which this gap is too small to ignore."
        ]
    return least.futures_kwh, [f"{note}, and the least is reported."]


def _spot_limit_matters(study: ArbitrageStudy, findings: TariffFindings, run: Run) -> bool:
    """Whether the limit forbids the plans found without it, or makes them too dear for the gap."""
    objective_eur = findings.objective_eur(study)
    unlimited_eur = best_futures(study, findings.cost_eur, study.futures_range_kwh).objective_eur
    is_dearer = objective_eur > unlimited_eur + CLOSED_EUR
    return is_dearer and not run.options.is_proven(objective_eur, findings.proven_eur(study))


def _hedge_scenarios(study: ArbitrageStudy, run: Run) -> Proposal:
    """PH with each scenario's whole MILP as a subproblem. Its tariffs, futures and bound are the result."""
    run.checkpoints = SolverCheckpoints(run.checkpoints)
    outcome = hedge(replace(decompose(study, {}), tight_relaxation=False), run)

    def propose() -> Proposal:
        dispatch = _with_plans(study, Dispatch.idle(study), outcome, {})
        futures_kwh = float(np.clip(outcome.plans[0]["futures_kwh"][0], *study.futures_range_kwh))
        return Proposal(dispatch, _bound(outcome), HEDGING, outcome.notes, futures_kwh)

    return run.world.on_root(propose)


def _hedge_unsolved(study: ArbitrageStudy, findings: TariffFindings, run: Run) -> Proposal:
    """PH over the whole MILPs, but for those of solved scenarios in which the spot limit can't bind."""
    is_solved = ~study.spot_limit_can_bind() & (findings.gap_eur <= CLOSED_EUR)
    solved_eur = {s: float(findings.cost_eur[s]) for s in np.flatnonzero(is_solved).tolist()}
    unproven_eur = float(findings.gap_eur[is_solved].max(initial=0.0))
    known_eur, proven_eur = findings.objective_eur(study), findings.proven_eur(study)

    def relay(step: Progress) -> None:
        run.report(step.phase, step.incumbent, step.bound - unproven_eur, step.residual)

    checkpoints = SolverCheckpoints(run.checkpoints, findings.state())
    inner = replace(run, checkpoints=checkpoints, history=[], on_progress=relay, solver_seconds=0.0)
    try:
        outcome = hedge(decompose(study, solved_eur), inner)
    except (NoSolutionError, RunInterrupted) as error:
        is_limited = run.options.max_iterations is not None or not run.options.finish
        was_stopped = isinstance(error, RunInterrupted) or run.remaining_s < _CLOCK_SKEW_S or is_limited
        if math.isinf(known_eur) or not was_stopped:
            raise
        return Proposal(findings.dispatch, proven_eur, SEPARATION, (_OUTDONE_NOTE,))
    finally:
        run.solver_seconds += inner.solver_seconds
    dispatch = run.world.on_root(lambda: _with_plans(study, findings.dispatch.copy(), outcome, solved_eur))
    bound_eur = max(proven_eur, _bound(outcome) - unproven_eur)
    if known_eur < futures_for(study, dispatch).objective_eur:
        return Proposal(findings.dispatch, bound_eur, SEPARATION, (*outcome.notes, _OUTDONE_NOTE))
    return Proposal(dispatch, bound_eur, HEDGING, outcome.notes)


def _bound(outcome: Outcome) -> float:
    return -math.inf if outcome.bound is None else outcome.bound


def _with_plans(
    study: ArbitrageStudy, dispatch: Dispatch, outcome: Outcome, solved_eur: Mapping[int, float]
) -> Dispatch:
    unsolved = [scenario for scenario in range(len(study.scenarios)) if scenario not in solved_eur]
    for scenario, plan in zip(unsolved, outcome.plans, strict=False):
        dispatch[scenario] = read_dispatch(plan, study, scenario)
    return dispatch


def _second_stage_key(study: ArbitrageStudy, *arrays: np.ndarray) -> bytes:
    """A digest of all that a scenario's operating cost depends on, and of `arrays`."""
    digest = hashlib.sha256(repr((study.stores, study.prices, study.load_kwh.shape)).encode())
    for array in (study.spot, study.load_kwh, study.pv_kwh, study.trade_max_kwh, *arrays):
        digest.update(array.tobytes())
    return digest.digest()

"""Ways to choose the member of the coupling at which a plan is sought."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from stochec.errors import InfeasibleError
from stochec.solvers.hedging.parts import Search
from stochec.solvers.hedging.plans import SETTLING_ROUNDS
from stochec.solvers.hedging.subsolver import Subsolver

_ROUNDS_FOR_A_FIRST_PLAN = 3
_NEARLY_PROVEN = 3.0  # The gap, over the one allowed.


def plan_at_targets(search: Search, rounds: int = SETTLING_ROUNDS) -> None:
    _plan_below(search, search.targets, rounds)
    if not search.standing.has_plan and search.consensus.cannot_agree(search.iterate):
        raise InfeasibleError("No plan satisfies every subproblem and their coupling")


def try_a_first_plan(search: Search) -> None:
    plan_at_targets(search, _ROUNDS_FOR_A_FIRST_PLAN)


def plan_just_inside(search: Search, targets: np.ndarray, step_share: float, insists: bool) -> bool:
    """Look for a plan at these targets, moved by a share of the way to a safe point, and say if there is one.

    A first-order optimum lies just outside the limits that it rests on, where no subproblem has a plan.
    """
    hedgers, standing, is_first = search.hedgers, search.standing, not search.standing.has_plan
    moves = hedgers.coupling.is_shared & ~hedgers.coupling.rising & ~hedgers.integer
    for safe in islice(hedgers.problem.safe_points() if moves.any() else (), 1):
        targets = targets + step_share * (safe - targets) * moves
    rounds = _ROUNDS_FOR_A_FIRST_PLAN if is_first else SETTLING_ROUNDS
    is_found = _plan_below(search, targets, rounds if insists else 1)
    if is_found and is_first and hedgers.has_integers and standing.gap < _NEARLY_PROVEN * standing.allowance:
        _plan_below(search, targets, SETTLING_ROUNDS)  # A first plan rounds all its integers at once.
    return is_found


def plan_at_a_point(search: Search) -> None:
    """At the untried first stage, among those of the subproblems' last MILPs, that is nearest to the targets.

    Rounding an average can break the first stage's own rows, which each such point keeps.
    """
    hedgers, targets = search.hedgers, search.targets
    if not hedgers.coupling.stages:
        return
    first = hedgers.coupling.stages[0]
    if hedgers.coupling.levels[:, first].any():
        return
    latest = hedgers.each(lambda one: targets[one.index] if one.latest is None else one.point(one.latest))
    points = np.array(latest)[:, first]
    for point in points[np.argsort(np.abs(points - targets[0, first]) @ hedgers.price[first], kind="stable")]:
        targets[:, first] = point
        if not search.plans.has_tried(search.coarse(targets)):
            _plan_below(search, targets, SETTLING_ROUNDS)
            return


def _plan_below(search: Search, targets: np.ndarray, rounds: int) -> bool:
    if not search.is_refined:
        targets = _stage_by_stage(search, targets)
    return search.plans.try_targets(search.coarse(targets), rounds)


def _stage_by_stage(search: Search, targets: np.ndarray) -> np.ndarray:
    """Hold a stage at its targets and solve again, so that the next stage's targets follow from it.

    Targets that were each averaged over other subproblems would break the rows that join the stages.
    """
    hedgers, weights, rho = search.hedgers, search.weights, search.iterate.rho
    stages, is_integer = hedgers.coupling.stages, hedgers.integer.max(axis=0)
    is_held = np.zeros(targets.shape[1], dtype=bool)

    def solve(one: Subsolver) -> np.ndarray | None:
        own = targets[one.index]
        one.set_terms(weights[one.index], own, rho[one.index])
        box = np.where(is_held, own, -np.inf), np.where(is_held, own, np.inf)
        with suppress(InfeasibleError), one.confined(*box):
            reply = one.solve_relaxed() if search.is_tight else one.solve_integer(search.standing.tolerance)
            return reply and reply.point
        return own  # Settling moves the targets that can't be held.

    for held, stage in pairwise(stages):
        is_held[held] = True
        targets = np.where(is_held & is_integer, targets.round(), targets)
        points = np.array(hedgers.each(solve))
        targets = np.where(is_held, targets, search.consensus.project(points))
        if is_integer[stage].any():
            distances = np.abs(points - targets)[:, stage] @ hedgers.price[stage]
            targets[:, stage] = points[_nearest_in(hedgers.coupling.levels[:, stage[0]], distances)][:, stage]
    return targets


def _nearest_in(nodes: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """For each subproblem, the one at its node with the least distance."""
    order = np.lexsort((distances, nodes))
    return order[np.searchsorted(nodes[order], nodes)]

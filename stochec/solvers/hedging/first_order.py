"""A warm start: a first-order solve of the whole relaxation, of which each rank holds its own subproblems.

The simplex method needs many passes over the subproblems to find good weights. This finds them, a bound and a
point near the optimum in about the time of one such pass.
"""

from __future__ import annotations

import math

import numpy as np

from stochec.solvers.dealing import Stopped
from stochec.solvers.hedging.parts import Search
from stochec.solvers.hedging.pdhg import Quality
from stochec.solvers.hedging.start import plan_at_safe_points
from stochec.solvers.hedging.targets import plan_just_inside
from stochec.solvers.hedging.whole_relaxation import WholeRelaxation
from stochec.solvers.iterate import Iterate

# Below this many entries in a subproblem's matrix, the simplex method is as quick.
_LEAST_ENTRIES = 8000
_MIDDLING_ENTRIES = 50_000, 200_000  # In all subproblems together.
# Until there is a plan: the error to reach, as a share of the gap allowed, and the step towards a safe point.
_ATTEMPTS = (0.4, 0.001), (0.15, 0.001), (0.15, 0.005)
_LEAST_ERROR = 2e-5  # As a share of the objective. Single precision gives little more.
_USEFUL_ERROR = 0.02
# It gives up once halving the error takes more steps than all before, and this many on top.
_PATIENCE_STEPS, _MOST_STEPS = 600, 6000


def pays(search: Search) -> bool:
    """With few coupled variables, cutting planes find the weights sooner."""
    hedgers = search.hedgers
    if search.is_refined or search.run.options.extensions or hedgers.planes.models_cost:
        return False
    entries = hedgers.each(lambda one: one.milp.model.rows.nnz)
    is_worth = np.mean(entries) >= _LEAST_ENTRIES or is_middling(search)
    return len(entries) > 1 and hedgers.cost.size > 0 and bool(is_worth)


def is_middling(search: Search) -> bool:
    """A nearly linear program of many small subproblems, as a lone battery's day is.

    Hedging takes hundreds of iterations to agree on it, and the extensive form soon closes what is left.
    """
    hedgers = search.hedgers
    entries = sum(hedgers.each(lambda one: one.milp.model.rows.nnz))
    is_nearly_linear = search.is_tight and hedgers.has_integers and not hedgers.has_switches
    return is_nearly_linear and _MIDDLING_ENTRIES[0] <= entries < _MIDDLING_ENTRIES[1]


def start_from_first_order(search: Search) -> None:
    """Leave an iterate, as a checkpoint would. If the solve goes nowhere, hedging starts as usual."""
    record = search.record
    # A bound of minus infinity goes with another run's weights, and this is sooner than mending those.
    is_ahead = record.iterate and math.isfinite(record.bound)
    if is_ahead or not pays(search):
        return
    if search.hedgers.has_switches:
        plan_at_safe_points(search)  # The relaxation leans on them, so its point is far from any plan.
    solver = _FirstOrder(search)
    for number, (goal_share, step_share) in enumerate(_ATTEMPTS, 1):
        root = solver.solve(goal_share)
        if not root.error < _USEFUL_ERROR * max(abs(root.value), search.standing.allowance):
            return
        (weights, points), record.warm_start = solver.hand_over(), solver.pdhg.state
        search.hedgers.scale_to(points)
        search.iterate = record.iterate = Iterate(
            points, weights, points, search.consensus.first_rho, root.value
        )
        search.bounds.best_relaxed = max(search.bounds.best_relaxed, root.bound)
        if root.bound >= record.bound:
            record.bound, record.bound_weights = root.bound, weights
        search.standing.report("first order")
        is_last = number == len(_ATTEMPTS)
        if search.hedgers.has_switches or plan_just_inside(search, points, step_share, insists=is_last):
            return


class _FirstOrder:
    def __init__(self, search: Search) -> None:
        self._search, self._whole, self._is_late = search, WholeRelaxation(search.hedgers), False
        self.pdhg = self._whole.solver()

    def solve(self, goal_share: float) -> Quality:
        """With the best bound on the way."""
        pdhg, run, local = self.pdhg, self._search.run, self._search.hedgers.local
        options, began_s = run.options, run.elapsed_s
        bound, halved_error, halved_at = -math.inf, math.inf, pdhg.steps
        while True:
            quality = pdhg.advance()
            self._heed_the_clock()
            bound = max(bound, quality.bound)
            if quality.error < halved_error / 2:
                halved_error, halved_at = quality.error, pdhg.steps
            goal = max(goal_share * options.allowance(quality.value), _LEAST_ERROR * abs(quality.value))
            is_stuck = pdhg.steps >= min(2 * halved_at + _PATIENCE_STEPS, _MOST_STEPS)
            if is_stuck or not quality.error > goal:
                for one in local.values():
                    run.spent_on(one.subproblem.name, (run.elapsed_s - began_s) / len(local))
                return quality._replace(bound=bound)

    def hand_over(self) -> tuple[np.ndarray, np.ndarray]:
        """The weights and the points of the solution, near which each subproblem's next solve starts."""
        values, project = self.pdhg.values, self._search.consensus.project
        weights = self._whole.hand_over(values, self.pdhg.duals)
        return weights - project(weights), project(values[self._search.hedgers.coupling.groups])

    def _heed_the_clock(self) -> None:
        run = self._search.run
        must_stop, is_late = np.any(run.world.allgather((run.must_stop, run.remaining_s < run.elapsed_s)), 0)
        if must_stop:
            raise Stopped
        if is_late and not self._is_late:
            plan_at_safe_points(self._search)  # The time limit may come before the end of this.
        self._is_late = is_late

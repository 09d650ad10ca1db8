"""The best plan of a search: where the first comes from, and how a better one replaces it."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from stochec.solvers.decomposition import Plan
from stochec.solvers.hedging.settling import settle
from stochec.solvers.hedging.subproblem_set import SubproblemSet
from stochec.solvers.hedging.subsolver import Subsolver
from stochec.solvers.standing import Standing

SETTLING_ROUNDS = 40
_FIRST_PLAN_ROUGHNESS = 30.0  # Any plan will do for a first, so its MILPs may leave so much more open.


class Plans:
    def __init__(self, subproblems: SubproblemSet, standing: Standing) -> None:
        self.subproblems, self._standing, self._record = subproblems, standing, standing.record
        self._points: np.ndarray | None = None
        self._tried: dict[bytes, float] = {}  # The tolerance with which each point was settled.

    def restore(self, stored: Sequence[Plan]) -> None:
        """Take over the root's stored plan, which another model may have made. One that doesn't fit goes."""
        subproblems, record = self.subproblems, self._record
        own = {
            index: subproblems.local[index].restore(plan)
            for index, plan in subproblems.hand_out_plans(stored).items()
        }
        plans = {index: plan for index, plan in own.items() if plan is not None}
        fits = subproblems.each(
            lambda one: one.index in plans or (None if one.program.run.must_stop else False)
        )
        record.objective, record.plans = math.inf, []
        if all(fits):
            self._offer(plans)

    def has_tried(self, targets: np.ndarray) -> bool:
        """Whether a MILP's plan was sought there already, about as closely as it would be now."""
        is_exact = not self.subproblems.problem.tight_relaxation
        return is_exact and self._tried.get(self._key(targets), math.inf) <= 2 * self._standing.tolerance

    def try_targets(self, targets: np.ndarray, rounds: int = SETTLING_ROUNDS, phase: str = "plan") -> bool:
        """Look for a plan near a member of the coupling, and say whether there is one."""
        standing = self._standing
        if self.has_tried(targets):
            return False
        tolerance = standing.tolerance
        if not (standing.has_plan or self.subproblems.problem.tight_relaxation):
            tolerance *= _FIRST_PLAN_ROUGHNESS
        plans = settle(self.subproblems, targets, tolerance, rounds, may_branch=not standing.has_plan)
        if plans is not None or rounds == SETTLING_ROUNDS:
            self._tried[self._key(targets)] = tolerance
        is_better = plans is not None and self._offer(plans)
        if plans is not None or rounds > 1:
            self._standing.report(phase, must_save=is_better)
        return plans is not None

    def polish(self, nodes: int | None) -> None:
        """Solve each subproblem's MILP from the best plan, in the room that its neighbours leave it."""
        if self._points is None:
            return
        subproblems = self.subproblems
        lower, upper = subproblems.coupling.boxes(self._points)
        tolerances = self._standing.tolerance / (subproblems.probabilities * len(lower))

        def improve(one: Subsolver) -> np.ndarray:
            assert one.incumbent is not None
            point = one.point(one.incumbent)
            one.set_terms(0.0)
            with one.confined(np.minimum(lower[one.index], point), np.maximum(upper[one.index], point)):
                values = one.improve_plan(tolerances[one.index], nodes).values
            return one.incumbent if values is None else one.milp.own(values)

        is_better = self._offer({index: improve(one) for index, one in subproblems.local.items()})
        self._standing.report("plan", must_save=is_better)

    def _key(self, targets: np.ndarray) -> bytes:
        whole = np.where(self.subproblems.integer.any(axis=0), targets.round(), targets) + 0.0  # No -0.0.
        return hashlib.sha1(whole.tobytes()).digest()

    def _offer(self, plans: dict[int, np.ndarray]) -> bool:
        subproblems, record = self.subproblems, self._record
        replies = subproblems.each(lambda one: (one.objective(plans[one.index]), one.point(plans[one.index])))
        objectives, points = map(np.array, zip(*replies, strict=True))
        objective = float(subproblems.probabilities @ objectives)
        if objective >= record.objective:
            return False
        for index, one in subproblems.local.items():
            one.incumbent = plans[index]
        named = {index: subproblems.local[index].submodel.plan(plan) for index, plan in plans.items()}
        record.objective, record.plans = objective, subproblems.collect_plans(named)
        self._points = points
        return True

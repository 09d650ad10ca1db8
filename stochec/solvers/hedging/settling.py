"""From targets that the subproblems nearly agree on, to a plan that satisfies the coupling exactly.

Neighbours on a curve divide the room between their targets into boxes, so that all can be solved at once. A
subproblem with no plan in its box finds the nearest point at which it has one. If others must share that
point, feasibility cuts move the targets. Otherwise its point is fixed, and the boxes are drawn around it.
"""

from __future__ import annotations

import numpy as np

from stochec.solvers.hedging.subproblem_set import SubproblemSet
from stochec.solvers.hedging.subsolver import BOUND_TOLERANCE, Subsolver

_SLACK = 1e-8
# Leaving a box must cost more than it can gain.
_PENALTY_PER_PRICE = 200.0


def settle(
    subproblems: SubproblemSet, targets: np.ndarray, tolerance: float, rounds: int, may_branch: bool
) -> dict[int, np.ndarray] | None:
    """This rank's part of a plan near `targets`, or None if that many rounds find none."""
    coupling, lower, upper = subproblems.coupling, subproblems.lower.copy(), subproblems.upper.copy()
    points, penalty = np.full_like(targets, np.nan), _PENALTY_PER_PRICE * subproblems.price
    plans: dict[int, np.ndarray] = {}
    unplaced: list[int] = []
    unit = subproblems.unit

    def place(one: Subsolver) -> tuple[bool, np.ndarray] | None:
        """Whether there is a plan in the room that the fixed points leave, and its point."""
        index = one.index
        if unplaced:  # One is enough to end this attempt.
            return False, targets[index]
        if index in plans and _within(points[index], box_lower[index], box_upper[index], unit).all():
            return True, points[index]
        one.set_terms(0.0)
        with one.confined(box_lower[index], box_upper[index]):
            answer = one.find_plan(tolerance, targets[index], may_branch)
        for suggestion in (targets[index], None) if rounds > 1 else ():
            if answer.status == "infeasible":
                one.proximal.set_distance(targets[index], penalty)
                with one.confined(floor[index], ceiling[index]):
                    answer = one.find_plan(tolerance, suggestion, may_branch)
        if answer.values is None:
            unplaced.append(index)
            return (False, targets[index]) if answer.status == "infeasible" else None
        plans[index] = one.milp.own(answer.values)
        rounded, broken = one.milp.binaries.round(plans[index])
        plans[index] = plans[index] if len(broken) else rounded
        return True, one.point(plans[index])

    for _ in range(rounds):
        floor, ceiling = coupling.room(lower, upper)
        if (floor > ceiling + _SLACK * unit).any():
            return None
        floor = np.minimum(floor, ceiling)
        targets = np.clip(np.where(subproblems.integer.any(axis=0), targets.round(), targets), floor, ceiling)
        box_lower, box_upper = (np.clip(edge, floor, ceiling) for edge in coupling.boxes(targets))
        are_placed, points = map(np.array, zip(*subproblems.each(place), strict=True))
        if not are_placed.all():
            return None
        is_outside = ~_within(points, box_lower, box_upper, unit)
        strays = np.flatnonzero(is_outside.any(axis=1)).tolist()
        if not strays:
            return plans
        if (is_outside & coupling.is_shared).any() and _cut_off(subproblems, targets, strays):
            if (moved := subproblems.planes.nearest(targets, subproblems.scale)) is None:
                return None
            if (np.abs(moved - targets) > _SLACK * unit).any():
                targets = moved
                continue
        for index in sorted(strays, key=lambda index: -np.abs(points[index] - targets[index]) @ penalty):
            if _within(points[index], floor[index], ceiling[index], unit).all():
                lower[index] = upper[index] = np.clip(points[index], floor[index], ceiling[index])
                floor, ceiling = coupling.room(lower, upper)
    return None


def _cut_off(subproblems: SubproblemSet, targets: np.ndarray, strays: list[int]) -> bool:
    """Add a cut for each stray whose relaxation can't meet its target, and say whether there was any."""
    if not subproblems.planes.is_available:
        return False
    found = subproblems.each(
        lambda one: one.linearise(targets[one.index], subproblems.scale) if one.index in strays else []
    )
    cuts = [(index, cut) for index, own in enumerate(found) for cut in own]
    subproblems.planes.add(cuts)
    return any(cut.is_feasibility for _, cut in cuts)


def _within(points: np.ndarray, lower: np.ndarray, upper: np.ndarray, unit: np.ndarray) -> np.ndarray:
    return (points >= lower - BOUND_TOLERANCE * unit) & (points <= upper + BOUND_TOLERANCE * unit)

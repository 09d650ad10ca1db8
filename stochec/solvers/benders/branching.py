"""Branch and cut on the master's relaxation, always at the node with the least bound.

The cheap work comes first. A node is split at a fractional integer, and a whole point gets cuts from the
subproblems' LPs. Their MILPs are solved there only once that point alone holds the bound down.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.benders.oracle import STUCK, Oracle, Stalled
from stochec.solvers.benders.trust_region import TrustRegion, sizes_at

PHASE = "benders branching"

_WHOLE = 1e-7
# As shares of the gap allowed: what the cuts at a point may leave open, and what the MILPs there may.
_CUT_SHARE, _MILP_SHARE = 0.25, 0.25
_MOST_VISITS = 3
# Fractional points get cuts too, for about this share of the work that the nodes take.
_CUTTING_SHARE = 0.1
# Best-first search finds plans late, so it dives for one whenever its effort has doubled.
_FIRST_DIVE_AT, _DIVE_SOLVES_PER_INTEGER = 40.0, 3
_FIRST_PLAN_GAP = 0.05
_QUICK_MILP_ENTRIES = 5_000
_MARGINS = (0.1, 0.3, 1.0, 3.0)


@dataclass(frozen=True, order=True)
class Branch:
    """Bounds on the master's integers, and on the cost of any plan within them."""

    bound: float
    lower: np.ndarray = field(compare=False)
    upper: np.ndarray = field(compare=False)
    milp_tolerance: float = field(default=math.inf, compare=False)  # That its recourse was solved to.

    def narrowed(self, integer: int, least: float, most: float) -> Branch:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[integer], upper[integer] = least, most
        return Branch(self.bound, lower, upper)


class _Completion(NamedTuple):
    """The best point with some values of the integers, and the least that such points cost when relaxed."""

    point: np.ndarray | None
    bound: float
    visits: int = 1


class BranchAndCut:
    """`nodes` is a heap that covers every plan at all times, so it can be saved between any two solves."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._master, self._first = oracle, oracle.master, oracle.first_stage
        self._integers = np.flatnonzero(self._first.integer)
        is_linking = oracle.outline.is_linking & (self._first.lower < self._first.upper)
        self._is_linking = is_linking[self._integers]
        self._has_continuous_links = bool((is_linking & ~self._first.integer).any())
        self.nodes = [Branch(-math.inf, self._first.lower[self._integers], self._first.upper[self._integers])]
        self._completions: dict[bytes, _Completion] = {}
        self._cutting_credit = 0.0

    def search(self, relaxation: TrustRegion) -> None:
        """Go on from the root's relaxation. It returns only if there is no plan."""
        oracle, next_dive = self._oracle, _FIRST_DIVE_AT
        if not len(self._integers):
            self._completions[b""] = _Completion(relaxation.centre, relaxation.bound)
        while self.nodes:
            oracle.prove(self.nodes[0].bound, PHASE)
            if oracle.effort >= next_dive:
                self._dive(self.nodes[0])
                next_dive = 2 * oracle.effort
            children = self._refine(self.nodes[0])
            heapq.heappop(self.nodes)
            for child in children:
                if child.bound < math.inf:
                    heapq.heappush(self.nodes, child)
        if oracle.standing.has_plan:
            raise Stalled("the master's tolerances exclude its own plan")

    def _dive(self, node: Branch) -> None:
        """Look for a plan, by following the nearer branch down from this node."""
        oracle, choices = self._oracle, [node]
        if oracle.outline.has_integer_recourse and oracle.standing.has_plan:
            return
        for _ in range(_DIVE_SOLVES_PER_INTEGER * len(self._integers)):
            if not choices:
                return
            answer = oracle.minimise(*self._bounds((below := choices.pop()).lower, below.upper))
            if answer.values is None or answer.bound >= oracle.cutoff:
                continue
            if _is_fractional(values := answer.values[self._integers]):
                choices += _branches(below, values)
                continue
            point = self._complete(values.round() + 0.0).point
            if point is not None:
                if oracle.outline.has_integer_recourse:
                    oracle.solve_integer(point, _FIRST_PLAN_GAP * abs(node.bound))
                return
            choices.append(below)  # It has a feasibility cut now.

    def _refine(self, node: Branch) -> list[Branch]:
        """What replaces a node after one step of work on it."""
        oracle, answer = self._oracle, self._oracle.minimise(*self._bounds(node.lower, node.upper))
        self._cutting_credit += _CUTTING_SHARE * self._master.entries
        if answer.status == "infeasible":
            return []
        if answer.values is None:
            raise Stalled("the program seems to be unbounded")
        node = replace(node, bound=max(node.bound, answer.bound))
        if node.bound >= oracle.cutoff and node.bound > self.nodes[0].bound:
            return [node]
        values = answer.values[self._integers]
        if _is_fractional(values):
            if self._cutting_credit > oracle.outline.entries:
                self._cutting_credit = 0.0
                oracle.evaluate(answer.values, PHASE)
            return _branches(node, values)
        if node.bound > min((other.bound for other in self.nodes[1:3]), default=math.inf):
            return [node]  # Solving the subproblems can wait until no other node has a lower bound.
        return self._refine_whole(node, answer, values)

    def _refine_whole(self, node: Branch, answer: Answer, values: np.ndarray) -> list[Branch]:
        oracle, integers = self._oracle, values.round() + 0.0
        known = self._completions.get(integers.tobytes())
        if known is None or answer.objective < known.bound - _CUT_SHARE * oracle.allowance(known.bound):
            if known and (values != integers).any():
                return _branches(node, values)  # A big-M makes something of what was rounded away.
            if known and known.visits == _MOST_VISITS:
                raise Stalled(STUCK)
            self._complete(integers)
            return [node]
        if not oracle.outline.has_integer_recourse or known.point is None:
            raise Stalled(STUCK)
        if (self._is_linking & (node.lower < node.upper)).any():
            return self._around(node, integers)

        if self._has_continuous_links:
            self._look_for_plan(known.point, node.bound)
            raise Stalled("its cuts can't see integer recourse that depends on continuous variables")
        tolerance = _MILP_SHARE * oracle.allowance(node.bound)
        if node.milp_tolerance <= tolerance / 4:
            raise Stalled("its subproblems' MILPs can't be solved closely enough")
        tolerance = min(tolerance, node.milp_tolerance / 2)
        is_slow = oracle.outline.entries > _QUICK_MILP_ENTRIES * oracle.run.work.subproblems
        if is_slow and not oracle.standing.has_plan:
            tolerance = max(tolerance, _FIRST_PLAN_GAP * abs(node.bound))
        recourse = oracle.solve_integer(known.point, tolerance)
        # The linking variables are fixed, so the recourse is the same all over the node.
        assert answer.values is not None
        first_cost = self._master.first_cost(answer.values) - (answer.objective - answer.bound)
        return [replace(node, bound=max(node.bound, first_cost + recourse), milp_tolerance=tolerance)]

    def _complete(self, integers: np.ndarray) -> _Completion:
        """Add cuts until the master is as good as exact where its integers have these values."""
        oracle, bounds = self._oracle, self._bounds(integers, integers)
        point, cost, bound = oracle.minimise(*bounds).values, math.inf, math.inf
        if point is not None and self._has_continuous_links:
            region = TrustRegion(oracle, *bounds, point)
            region.descend(lambda cost: _CUT_SHARE * oracle.allowance(cost), PHASE)
            point, cost, bound = region.centre, region.cost, region.bound
        elif point is not None:
            cost = bound = oracle.evaluate(point, PHASE)
        before = self._completions.get(key := integers.tobytes())
        visits = before.visits + 1 if before else 1
        self._completions[key] = _Completion(point if cost < math.inf else None, bound, visits)
        return self._completions[key]

    def _look_for_plan(self, point: np.ndarray, bound: float) -> None:
        """Near the relaxation's best point. It buys only what fractions need, so a plan may take more."""
        oracle, outline, first = self._oracle, self._oracle.outline, self._first
        sizes = sizes_at(point, outline.units, first.upper - first.lower, outline.is_linking)
        close = _MILP_SHARE * oracle.allowance(bound)
        rough = max(close, _FIRST_PLAN_GAP * abs(bound))
        least = self._master.first_cost(point) + oracle.solve_integer(point, rough)
        if rough > close and least < bound + oracle.allowance(bound):  # The bound may yet prove a plan here.
            oracle.solve_integer(point, close)
        for margin in _MARGINS:
            if oracle.standing.has_plan:
                return
            target = point + margin * sizes * np.sign(first.cost) * outline.is_linking
            if (roomier := self._master.nearest(target, sizes, Request(gap=0.01)).values) is not None:
                oracle.solve_integer(np.where(first.integer, roomier.round(), roomier), rough)

    def _around(self, node: Branch, integers: np.ndarray) -> list[Branch]:
        """Split the node into one whose linking integers have these values, and others that exclude them."""
        others = []
        for j in np.flatnonzero(self._is_linking).tolist():
            for least, most in ((node.lower[j], integers[j] - 1), (integers[j] + 1, node.upper[j])):
                if least <= most:
                    others.append(node.narrowed(j, least, most))
            node = node.narrowed(j, integers[j], integers[j])
        return [*others, node]

    def _bounds(self, least: np.ndarray, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self._first.lower.copy(), self._first.upper.copy()
        lower[self._integers], upper[self._integers] = least, most
        return lower, upper


def _is_fractional(values: np.ndarray) -> bool:
    return bool((np.abs(values - values.round()) > _WHOLE).any())


def _branches(node: Branch, values: np.ndarray) -> list[Branch]:
    """The two sides of the most fractional integer, the nearer one last."""
    j = int(np.abs(values - values.round()).argmax())
    below = math.floor(values[j])
    down, up = node.narrowed(j, node.lower[j], below), node.narrowed(j, below + 1, node.upper[j])
    return [down, up] if values[j] - below > 0.5 else [up, down]

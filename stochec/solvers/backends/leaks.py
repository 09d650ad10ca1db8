"""A MILP's answer that doesn't rest on the solver's tolerances.

No certificate backs a MILP's bound. So the solver is given only programs on which its tolerances can't
matter, and its plan is checked with the integers whole. Where either fails, we branch ourselves.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.big_m import leverage, tightened
from stochec.solvers.backends.checks import FEASIBILITY, is_feasible
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.units import Units

# One cold solve, in these units. If the last argument is true, it goes on briefly after the run has stopped.
Solve = Callable[[Matrix, Units, Request, bool], Answer]

# The largest big-M, over its row's size, that the usual tolerance and the strict one keep to a small leak.
_SAFE_LEVERAGE = 2.0**13
_SAFE_LEVERAGE_WHEN_STRICT = 2.0**23
_MOST_NODES = 300
# As the solver sees them: a cost that it surely heeds, one that it may ignore, and the most that it can bear.
_HEEDED_COST, _IGNORED_COST, _LARGEST_COST = 2.0**-13, 2e-7, 2.0**30
_RANGE_WITHOUT_BOUNDS = 2.0**10
_GAP_SHARE = 0.01
_RESOLUTION = 1e-7
_RESOLUTION_AS_SEEN = 1e-5
_REFUTED = (
    "A plan beat the solver's bound, because the model's numbers differ by too many orders of magnitude. The "
    "bound is the relaxation's instead."
)
_LEAKS = (
    "The gap could not be closed, because a big-M is so large that the solver can't tell its binary from 0 "
    "or 1. Make it smaller, or bound the variables that it switches."
)
_NOISY = (
    "The gap could not be closed, because some coefficients are so small beside the others that the solver "
    "would drop them, and they may count. Write zeros as zeros, or give the variables units of like size."
)
_LOST_COSTS = (
    "Some costs are too small beside the largest for the solver to heed, so the bound allows for all that "
    "they could amount to."
)


class CheckedMilp:
    """One solve. Nearly always the solver's first answer passes, and is all that is asked of it."""

    def __init__(self, matrix: Matrix, units: Units, request: Request, solve: Solve) -> None:
        self._matrix, self._request, self._solve = matrix, request, solve
        units = units.for_costs(matrix.cost)
        self._relaxed_bound: float | None = None  # Known only where the units are in doubt.
        self._is_misleading = False
        if not units.are_even(matrix):  # The relaxation is checked, so it is surer than any estimate.
            relaxed = solve(matrix, units, Request(relax=True, may_be_unbounded=True), False)
            self._relaxed_bound = relaxed.bound
            units = units if relaxed.values is None else units.shown_by(matrix, relaxed.values)
            self._is_misleading = units.may_mislead(matrix)
        self._units, self._unheeded = _heeding_costs(matrix, units, request.abs_gap)
        self._values: np.ndarray | None = None
        self._objective = math.inf

    def solve(self) -> Answer:
        matrix, request = self._shrunk(self._matrix), self._request
        largest = leverage(matrix, self._units).max()
        is_trusted = largest <= _SAFE_LEVERAGE_WHEN_STRICT and not self._is_misleading
        request = replace(request, is_strict=largest > _SAFE_LEVERAGE)
        if not is_trusted or self._unheeded > _GAP_SHARE * request.abs_gap:
            request = replace(request, watch=None)  # It would hear of bounds that don't hold.
        answer = self._solve(matrix, self._units, request, False)
        if answer.status in ("failed", "unbounded") and is_trusted:
            return answer
        is_sealed = self._offer(answer)
        is_suspect = answer.status == "infeasible" and (self._units.columns != 1).any()
        if self._relaxed_bound is not None and (self._is_misleading or is_suspect):
            checked = self._branch(self._relaxed_bound, trusted_leverage=-1.0, doubt=_NOISY)
            return answer if checked.status == "failed" and not self._is_misleading else checked
        if is_trusted and is_sealed:
            return answer if answer.status == "infeasible" else self._answer(answer.status, answer.bound)
        return self._branch(answer.bound if is_trusted else -math.inf)

    def _answer(self, status: str, bound: float, doubt: str = "") -> Answer:
        if not doubt and self._unheeded > self._allowance:
            doubt = _LOST_COSTS
        bound -= self._unheeded
        if (
            self._relaxed_bound is not None
            and bound > self._objective + self._allowance + _RESOLUTION_AS_SEEN * self._units.objective
        ):
            bound, doubt = self._relaxed_bound, _REFUTED
        bound = min(bound, self._objective)
        is_finished = status == "optimal" and self._values is not None
        return Answer(
            "optimal" if is_finished else "stopped", self._values, self._objective, bound, doubt=doubt
        )

    @property
    def _allowance(self) -> float:
        size = 0.0 if self._values is None else abs(self._objective)
        return max(self._request.abs_gap, max(self._request.gap, _RESOLUTION) * size)

    def _shrunk(self, matrix: Matrix) -> Matrix:
        if leverage(matrix, self._units).max() <= _SAFE_LEVERAGE:
            return matrix
        return tightened(matrix, self._units, self._objective)

    def _offer(self, answer: Answer) -> bool:
        """Keep the plan with its integers whole, if it is the best. Say whether it stayed as good."""
        if answer.values is None:
            return True
        matrix, units = self._matrix, self._units
        values = np.where(matrix.integer, answer.values.round() + 0.0, answer.values)
        if self._relaxed_bound is not None or not is_feasible(matrix, units, values):
            lower, upper = (np.where(matrix.integer, values, bound) for bound in (matrix.lower, matrix.upper))
            mended = self._solve(replace(matrix, lower=lower, upper=upper), units, Request(relax=True), True)
            values = values if mended.values is None else mended.values
            if not is_feasible(matrix, units, values, 5 * FEASIBILITY):
                return False
        objective = float(matrix.cost @ values + matrix.offset)
        if objective < self._objective:
            self._values, self._objective = values, objective
        loss = self._objective - answer.objective
        return loss <= _GAP_SHARE * self._allowance or self._objective - answer.bound <= self._allowance

    def _branch(
        self, bound: float, trusted_leverage: float = _SAFE_LEVERAGE_WHEN_STRICT, doubt: str = _LEAKS
    ) -> Answer:
        """Best first, on the integers that leak. A node too hard for the solver gets its LP's bound."""
        numbers, settled = itertools.count(), math.inf
        nodes = [(bound, next(numbers), self._matrix)]
        for _ in range(_MOST_NODES):
            if not nodes or nodes[0][0] >= self._objective - self._allowance:
                break
            bound, _, node = nodes[0]
            shrunk = self._shrunk(node)
            levers = leverage(shrunk, self._units)
            relax = levers.max() > trusted_leverage
            request = replace(self._request, relax=relax, is_strict=True, start=None, watch=None)
            answer = self._solve(shrunk, self._units, request, False)
            if answer.status == "unbounded":
                return answer
            is_sealed = self._offer(answer)
            if answer.status in ("stopped", "failed"):
                return self._answer("stopped", min(settled, bound), doubt)
            heapq.heappop(nodes)
            if answer.values is None:
                continue
            bound = max(bound, answer.bound)
            halves = [] if is_sealed and not relax else _halves(node, answer.values, levers)
            if not halves:
                settled = min(settled, bound)
            for half in halves:
                heapq.heappush(nodes, (bound, -next(numbers), half))
        bound = min(settled, nodes[0][0] if nodes else math.inf)
        if self._values is None:
            return Answer("infeasible") if bound == math.inf else Answer("failed", detail=doubt.rstrip("."))
        return self._answer("optimal", bound, doubt if bound < self._objective - 2 * self._allowance else "")


def _halves(node: Matrix, values: np.ndarray, levers: np.ndarray) -> list[Matrix]:
    """The node split on the integer whose fraction moves a row most, or failing that on the largest big-M."""
    leaks = levers * np.abs(values - values.round())
    column = int((leaks if leaks.any() else levers).argmax())
    if not levers[column]:
        return []
    below = min(math.floor(values[column]), node.upper[column] - 1)
    upper, lower = node.upper.copy(), node.lower.copy()
    upper[column], lower[column] = below, below + 1
    return [replace(node, upper=upper), replace(node, lower=lower)]


def _heeding_costs(matrix: Matrix, units: Units, abs_gap: float) -> tuple[Units, float]:
    """Units in which the solver heeds every cost that matters, and the most that the others can amount to."""
    if units.objective > 1:  # A penalty must not coarsen the objective, which a solver resolves to 1e-6.
        units = units.magnified(
            min(units.objective, _LARGEST_COST / (units.largest_cost(matrix.cost) or 1.0))
        )
    costs = np.abs(matrix.cost) * units.columns / units.objective
    small = np.flatnonzero((costs > 0) & (costs < _HEEDED_COST))
    if not len(small):
        return units, 0.0
    small = small[np.argsort(costs[small])]
    prices, ranges, most = (
        np.abs(matrix.cost[small]),
        (matrix.upper - matrix.lower)[small],
        _LARGEST_COST / costs.max(),
    )
    matters = ((prices * ranges).cumsum() > _GAP_SHARE * abs_gap) & (costs[small] * most >= _IGNORED_COST)
    factor = min(_HEEDED_COST / costs[small][matters][0], most) if matters.any() else 1.0
    sizes = np.fmax(np.exp2(units.column_sizes[small]), units.columns[small])
    stakes = prices * np.minimum(ranges, _RANGE_WITHOUT_BOUNDS * sizes)
    return units.magnified(factor), float(stakes[costs[small] * factor < _IGNORED_COST].sum())

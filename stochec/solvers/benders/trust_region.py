"""Minimising over continuous variables, with each step kept in a box around the best point so far.

Left alone, the master jumps between far corners, where its cuts know least. The box grows after a good step
to its edge, and shrinks after a bad one. Bounds come from the master without it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from stochec.solvers.backends.answer import Answer
from stochec.solvers.benders.oracle import STUCK, Oracle, Stalled

_FIRST_RADIUS = 0.2
# A step is good if it gains this share of what the master promised, and bad if it loses this much.
_GOOD_SHARE, _BAD_SHARE = 0.5, 0.2
# Until the box promises little, no bound can close the gap. So only a small master gives one at each step.
_STEPS_PER_BOUND, _CHEAP_SHARE = 5, 0.05
# Without a bound the box may be chasing a ray, and far out on one HiGHS cycles for ever.
_MOST_GROWTH, _MOST_GROWTH_UNBOUNDED = 2.0**50, 2.0**22
_MOST_REPEATS = 5


class TrustRegion:
    """Within `lower` and `upper`, with all integers relaxed. `centre` is the best point, at `cost`."""

    def __init__(
        self,
        oracle: Oracle,
        lower: np.ndarray,
        upper: np.ndarray,
        start: np.ndarray,
        reach: float | None = None,
    ) -> None:
        self._oracle, self._lower, self._upper = oracle, lower, upper
        self.centre, self.cost, self.bound = start, math.inf, -math.inf
        self._is_boxed = oracle.outline.is_linking & (lower < upper)
        sizes = sizes_at(start, oracle.outline.units, upper - lower, self._is_boxed)
        self.radius = self._first_radius = (reach or _FIRST_RADIUS) * sizes
        self._pushes = np.zeros(len(start))  # The edges that the last gain lay on, as -1, 0 or 1.

    def descend(self, goal: Callable[[float], float], phase: str, is_global: bool = False) -> None:
        """Go on until the bound is within `goal(cost)` of the cost, or reaches the cutoff.

        `is_global` says that the bound holds for the whole program.
        """
        oracle, seen = self._oracle, set()
        self.cost = oracle.evaluate(self.centre, phase)
        for step in itertools.count():
            answer = oracle.minimise(*self._box())
            is_slight = answer.values is None or self.cost - answer.objective <= goal(self.cost)
            is_cheap = oracle.master.entries < _CHEAP_SHARE * oracle.outline.entries
            if is_slight or (step and (is_cheap or step % _STEPS_PER_BOUND == 0)):
                whole = oracle.minimise(self._lower, self._upper)
                self.bound = math.inf if whole.status == "infeasible" else max(self.bound, whole.bound)
                if self.bound == math.inf and self.cost < math.inf:
                    raise Stalled("the master's tolerances exclude its own best point")
                if is_global and self.bound < math.inf:
                    oracle.prove(self.bound, phase)
                if self.bound >= min(self.cost - goal(self.cost), oracle.cutoff):
                    return
                answer = self._widen(answer, whole, goal(self.cost))
            assert answer.values is not None
            seen.add(hash(answer.values.tobytes()))
            if step - len(seen) >= _MOST_REPEATS:
                raise Stalled(STUCK)
            self._judge(answer.values, oracle.evaluate(answer.values, phase), self.cost - answer.objective)

    def _widen(self, answer: Answer, whole: Answer, goal: float) -> Answer:
        """A box in which the master promises too little to matter can't teach it what the bound lacks."""
        while answer.values is None or self.cost - answer.objective < goal / 2:
            if whole.values is not None and answer.objective <= whole.objective + goal / 4:
                break
            self._grow(self._is_boxed)
            answer = self._oracle.minimise(*self._box())
        return answer

    def _judge(self, point: np.ndarray, cost: float, promised: float) -> None:
        gain, step = self.cost - cost, point - self.centre
        if gain > 0:
            pushes = np.sign(step) * (self._is_boxed & (np.abs(step) > 0.99 * self.radius))
            # A variable that keeps pushing one way has a box too small for it, whatever the others gain.
            is_cramped = pushes * self._pushes > 0
            if pushes.any():
                self._grow(self._is_boxed if gain > _GOOD_SHARE * promised else is_cramped)
            self.centre, self.cost, self._pushes = point, cost, pushes
        elif math.isfinite(cost) and -gain > _BAD_SHARE * promised:
            self.radius = self.radius / 2

    def _grow(self, coordinates: np.ndarray) -> None:
        self.radius = np.where(coordinates, 2 * self.radius, self.radius)
        has_bound = self.bound > -math.inf
        most = _MOST_GROWTH if has_bound else _MOST_GROWTH_UNBOUNDED
        if not self._is_boxed.any() or (self.radius > most * self._first_radius).any():
            raise Stalled(STUCK if has_bound else "the program seems to be unbounded")

    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        reach = np.where(self._is_boxed, self.radius, np.inf)
        return np.maximum(self._lower, self.centre - reach), np.minimum(self._upper, self.centre + reach)


def sizes_at(point: np.ndarray, units: np.ndarray, ranges: np.ndarray, is_compared: np.ndarray) -> np.ndarray:
    """Each variable's own size, and at least that of the others, as far as its bounds allow."""
    is_seen, ranges = is_compared & (np.abs(point) > 1e-6 * units), np.where(ranges > 0, ranges, units)
    if not is_seen.any():
        return np.where(np.isfinite(ranges), ranges, 10 * units)
    typical = np.median(np.abs(point[is_seen]) / units[is_seen])
    return np.minimum(np.maximum(np.abs(point), typical * units), ranges)

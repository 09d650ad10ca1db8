"""Frank-Wolfe PH, steered as a proximal bundle method is, for the best bound that weights can give."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stochec.solvers.hedging.conductor import Steps
from stochec.solvers.hedging.exact import Hedge
from stochec.solvers.hedging.parts import Search
from stochec.solvers.hedging.subsolver import Subsolver

_ITERATIONS_PER_BOUND = 8
# MILPs that share few variables, and not only integers, often agree at once. So their first bound is close.
_FEW_COORDINATES, _FIRST_NODES = 10, 1000
# rho doubles after a bound that gains this share of what the mixes promised.
_GOOD_SHARE = 0.5
# What is left of rho after a bound that gains nothing, and after one that loses much.
_SHRINKING, _MOST_SHRINKING = 0.7, 0.1


class FrankWolfe:
    """Hedge on mixes of the plans found so far, and then solve the MILPs at the new weights.

    That gives a bound, and a new plan for each subproblem's mixes. The mixes promise too much far from the
    weights tried, so after a bound that is no better it goes back to the best weights, with a lower rho.
    """

    def __init__(self) -> None:
        self._best_bound = -math.inf
        self._best_weights: np.ndarray | None = None

    def __call__(self, search: Search) -> Steps:
        hedgers = search.hedgers
        if self._best_weights is not None:
            yield from _hedge_on_mixes(search)
        weights = search.weights
        promised = float(
            hedgers.probabilities @ hedgers.each(lambda one: one.mixes.least(weights[one.index]))
        )
        is_loosely_tied = hedgers.integer.shape[1] <= _FEW_COORDINATES and not hedgers.integer.all()
        if self._best_weights is None and is_loosely_tied:
            bound = search.bounds.from_milps(weights, _FIRST_NODES, search.standing.least_tolerance)
        else:
            bound = search.bounds.from_milps(weights, search.node_limit)
        if self._best_weights is None or math.isinf(self._best_bound):
            self._best_bound, self._best_weights = bound, weights
            return
        gain, hope = bound - self._best_bound, max(promised - self._best_bound, search.standing.tolerance)
        if gain > 0:
            self._best_bound, self._best_weights = bound, weights
            search.scale_rho(2.0 if gain > _GOOD_SHARE * hope else 1.0)
        else:
            search.iterate = replace(search.iterate, weights=self._best_weights, points=search.targets)
            search.scale_rho(max(_SHRINKING * hope / (hope - gain), _MOST_SHRINKING))
        search.record.iterate = search.iterate


def _hedge_on_mixes(search: Search) -> Steps:
    if not all(search.hedgers.each(lambda one: len(one.mixes.points) > 0)):
        yield from Hedge(1)(search)  # A MILP that was unbounded has a plan under the proximal term.
    for _ in range(_ITERATIONS_PER_BOUND):
        yield from search.step(Subsolver.solve_mixed, "frank-wolfe")

"""An LP's answer that is checked, and solved again with more care until it passes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.checks import Certificate, certify, is_feasible
from stochec.solvers.backends.highs.engine import HighsEngine
from stochec.solvers.backends.units import Units

# As shares of the objective: how near the bound is asked to come, and beyond what the user is told.
_CLOSE = 2e-8
_DOUBTFUL = 1e-6
_LARGEST_COST_WHEN_STRICT = 2.0**16
_WEAK_DUALS = (
    "The solver's duals prove less than it claims, because the model's numbers differ by too many orders of "
    "magnitude. The bound is what they do prove."
)
_NO_RAY = "it finds no plan, but gives no proof that there is none"
_BROKEN_ROWS = "its plan breaks a constraint, in whatever units it is given the model"


def solve_lp(
    engine: HighsEngine, request: Request, must_stop: Callable[[], bool]
) -> tuple[Answer, Certificate | None]:
    """A plan that holds with the bound that its duals prove, or the ray that proves there is none."""
    matrix = engine.matrix
    best: tuple[Answer, Certificate | None] | None = None
    seen: list[np.ndarray] = []
    for attempt in _attempts(engine, request, seen):
        answer, units = engine.solve(attempt, must_stop), engine.units
        if answer.status == "stopped":
            return answer, None
        if answer.status == "unbounded" and (request.may_be_unbounded or attempt.is_strict):
            return answer, None
        if answer.status == "infeasible":
            if (matrix.lower > matrix.upper).any() or (matrix.row_lower > matrix.row_upper).any():
                return answer, None
            ray = certify(matrix, engine.by_column, units, engine.ray(attempt, must_stop), None)
            if ray.value > 0:
                return answer, ray
            answer = Answer("failed", detail=_NO_RAY)
        if answer.values is None:
            continue
        seen.append(answer.values)
        if not is_feasible(matrix, units, answer.values):
            answer = Answer("failed", detail=_BROKEN_ROWS)
            continue
        proof = certify(matrix, engine.by_column, units, engine.duals(), answer.values)
        share = _open_share(answer, proof, matrix.cost, units)
        proof = proof._replace(value=min(proof.value, answer.objective))
        doubt = _WEAK_DUALS if abs(share) > _DOUBTFUL else ""
        best = Answer("optimal", answer.values, answer.objective, proof.value, doubt=doubt), proof
        # A bound above the plan's cost shows that the plan gains from the rows' tolerance.
        if -_DOUBTFUL <= share <= _CLOSE:
            break
    return best or (answer, None)


def _attempts(engine: HighsEngine, request: Request, seen: list[np.ndarray]) -> Iterator[Request]:
    """Each is made only if the one before has failed its check. `seen` gains their values."""
    yield request
    strict, cost = replace(request, is_strict=True), engine.matrix.cost
    engine.rescale(_with_large_costs(engine.units, cost))
    yield strict
    fresh = Units.of(engine.matrix)
    shown = fresh.shown_by(engine.matrix, seen[-1]) if seen else fresh
    for units in (shown, fresh.at_most_one().for_costs(cost)):
        engine.rescale(_with_large_costs(units, cost), is_cold=True)
        yield strict


def _with_large_costs(units: Units, cost: np.ndarray) -> Units:
    largest = units.largest_cost(cost)
    return units.magnified(max(_LARGEST_COST_WHEN_STRICT / largest, 1.0)) if largest else units


def _open_share(answer: Answer, proof: Certificate, cost: np.ndarray, units: Units) -> float:
    """How far the bound lies below the objective, as a share of that or, if it cancels, of its terms."""
    assert answer.values is not None
    open_gap = answer.objective - proof.value
    size = abs(answer.objective)
    if abs(open_gap) > _CLOSE * size:
        terms = np.abs(cost) @ np.abs(answer.values) + np.abs(proof.rows * units.rows).max(initial=0.0)
        size = max(size, 1e-3 * float(terms))
    return open_gap / size if size else math.inf if open_gap else 0.0

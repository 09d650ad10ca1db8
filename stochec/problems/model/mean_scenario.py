"""The scenario whose every coefficient is the mean of the scenarios', if they are alike enough."""

from __future__ import annotations

from dataclasses import replace

from stochec.problems.model.scenario import Scenario
from stochec.problems.model.study import ModelStudy, Scenarios
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Run

_NUMBERS = ("cost", "offset", "lower", "upper", "rows", "row_lower", "row_upper")


def mean_scenario(study: ModelStudy, scenarios: Scenarios, world: World) -> Scenario | None:
    """On the root. Each rank sums its own scenarios."""
    first, probability = study.first, scenarios.tree.probability
    order = (
        first.variable_names,
        first.matrix.rows.indices.tobytes(),
        first.matrix.row_lower.tobytes(),
        first.matrix.row_upper.tobytes(),
    )
    if not all(world.allgather(order == world.broadcast(order))):
        # A loop over a set has made the ranks number their rows differently, so their sums don't add up.
        return mean_scenario(study, study.build(Run()), World()) if world.is_root else None
    total: Matrix | None = None
    is_alike = True
    for index in scenarios.share(world):
        one = scenarios[index]
        is_alike &= one.variable_names == first.variable_names and len(one.row_names) == len(first.row_names)
        if is_alike and probability[index]:
            total = _sum(total, one.matrix, probability[index])
    parts = world.deliver({0: (is_alike, total)})
    if not parts or not all(is_alike for is_alike, _ in parts):
        return None
    total = None
    for _, part in parts:
        total = _sum(total, part, 1.0) if part else total
    return replace(first, matrix=total) if total else None


def _sum(total: Matrix | None, part: Matrix, weight: float) -> Matrix:
    terms = {name: float(weight) * getattr(part, name) for name in _NUMBERS}
    return replace(
        part, **{name: term + getattr(total, name) if total else term for name, term in terms.items()}
    )

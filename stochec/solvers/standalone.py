"""Solving models that nothing couples, each to the run's gap, spread over the ranks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.branching import IntegerSearch
from stochec.solvers.backends.milp import Milp
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.decomposition import Plan, Submodel
from stochec.solvers.run import Run

T = TypeVar("T")

_GAP_SHARE = 0.25
_PRIORITY_SLACK = 1e-7


class Solved(NamedTuple):
    """In the model's own sense."""

    objective: float
    bound: float
    plan: Plan


def solve_alone(name: str, part: Submodel, run: Run, first: np.ndarray | None = None) -> Solved | None:
    """The best plan, or None if there is none. The costs `first` are minimised before the objective."""
    milp = Milp.of(part, run, name)
    answer = run.journal.recall(milp.model, lambda: _search(milp, first, run))
    if answer.status == "infeasible":
        return None
    if answer.values is None:
        raise run.no_plan_error()
    return Solved(part.sign * answer.objective, part.sign * answer.bound, part.plan(answer.values))


def _search(milp: Milp, priority: np.ndarray | None, run: Run) -> Answer:
    program, start = milp.program, None
    if priority is not None:
        columns = np.arange(len(priority))
        program.set_costs(columns, priority)
        start = IntegerSearch(milp, Request(abs_gap=1e-6)).solve(from_relaxation=True).values
        if start is not None:
            least = np.array([priority @ start + _PRIORITY_SLACK])
            program.add_rows(csr_array(priority[None]), np.array([-np.inf]), least)
        program.set_costs(columns, milp.model.cost)
    program.warm_up(Request(relax=True))
    relaxed = milp.relax()
    scale = relaxed.answer.objective
    tolerance = _GAP_SHARE * run.options.allowance(scale if math.isfinite(scale) else 0.0)
    milp.tighten(relaxed, tolerance, cuts=False)
    request = Request(abs_gap=tolerance, start=None if start is None else milp.with_copies(start))
    return IntegerSearch(milp, request).solve(from_relaxation=True)


def solve_each(solve: Callable[[int], T], work: Sequence[float], run: Run) -> list[T]:
    """`solve` of each index, dealt out by work, on every rank."""
    return list(run.world.merge({index: solve(index) for index in run.world.share(work)}).values())

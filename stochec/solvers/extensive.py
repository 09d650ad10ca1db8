"""The extensive form: every subproblem and the coupling's rows in one MILP."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stochec.errors import InfeasibleError, InputError
from stochec.files import replacing
from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.matrix import Matrix, fill_from
from stochec.solvers.backends.milp import Milp
from stochec.solvers.backends.sparse import block_diag, csr_array, vstack
from stochec.solvers.decomposition import Decomposition, Outcome, Plan
from stochec.solvers.record import Record
from stochec.solvers.run import Run, Size

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData
    from pyomo.core.expr.relational_expr import RelationalExpression

_EXPORT_FORMATS = (".mps", ".lp")
_REPORT_INTERVAL_S = 0.5
_GAIN_SHARE = 0.1


def extensive_model(problem: Decomposition) -> BlockData:
    """As one Pyomo model, for export."""
    from pyomo.core import ConcreteModel, Constraint, Objective, quicksum

    whole = ConcreteModel("the extensive form")
    coupled, weighted = [], []
    for index, subproblem in enumerate(problem.subproblems):
        part = subproblem.build().written()
        (objective,) = part.model.component_data_objects(Objective, active=True)
        objective.deactivate()
        whole.add_component(f"part{index}", part.model)
        coupled.append(part.coupled)
        weighted.append(subproblem.probability * objective.expr)
    links = list(problem.coupling.links())

    def link(_: BlockData, row: int) -> RelationalExpression:
        j, a, b, is_equality = links[row]
        return coupled[a][j] == coupled[b][j] if is_equality else coupled[a][j] <= coupled[b][j]

    whole.coupling = Constraint(range(len(links)), rule=link)
    whole.expected_value = Objective(expr=quicksum(weighted), sense=problem.sign)
    return whole


class ExtensiveForm:
    """The subproblems' matrices side by side, in this process and in the minimising sense."""

    def __init__(self, problem: Decomposition, run: Run) -> None:
        self.problem, self.run = problem, run
        self._best = Answer("stopped")
        self._reported, self._reported_s = (math.inf, -math.inf), -math.inf
        self._spans: list[dict[str, slice]] = []
        matrices, coupled, lazy, choices, first = [], [], [], [], 0
        guess: dict[int, float] = {}
        for subproblem in problem.subproblems:
            part = subproblem.build()
            matrices.append(part.matrix)
            coupled.append(part.coupled + first)
            lazy.append(part.lazy + first)
            choices += [choice.shifted(first) for choice in part.choices()]
            guess |= {column + first: value for column, value in part.guess().items()}
            self._spans.append(
                {name: slice(s.start + first, s.stop + first) for name, s in part.spans.items()}
            )
            first += len(part.matrix.cost)
        self._coupled = np.array(coupled)
        whole = _joined(problem, matrices, self._coupled)
        run.work.extensive_size = Size(len(whole.row_lower), first, int(whole.integer.sum()))
        # It has its valid rows from the start: holding them back pays only over many solves.
        self.milp = Milp(whole, run, "the extensive form", np.concatenate(lazy), lambda: choices, guess=guess)

    def plans(self, values: np.ndarray) -> list[Plan]:
        return [{name: values[span].copy() for name, span in spans.items()} for spans in self._spans]

    def restore(self, plans: list[Plan]) -> np.ndarray | None:
        """Stored plans, which an earlier model may have made, as the values of this one's columns."""
        if len(plans) != len(self._spans):
            return None
        stored = np.full(len(self.milp.model.cost), np.nan)
        for spans, plan in zip(self._spans, plans, strict=True):
            fill_from(plan, spans, stored)
        return self.milp.restore(stored, self._coupled.ravel())

    def solve(self, start: np.ndarray | None, bound: float) -> Answer:
        """Solve to the run's gap, from a plan and a bound that count towards it."""
        milp, options = self.milp, self.run.options
        self._best = Answer("stopped", bound=bound)
        self._offer(start)
        is_diving = self.problem.tight_relaxation and milp.program.is_warm and milp.model.integer.any()
        if is_diving and not self._is_proven():
            relaxed = milp.relax()
            if relaxed.answer.values is None:
                return relaxed.answer if relaxed.answer.status == "infeasible" else self._best
            least_gain = _GAIN_SHARE * options.allowance(relaxed.answer.objective)
            self._offer(None, relaxed.answer.bound)
            relaxed = milp.tighten(relaxed, least_gain, cuts=False)
            self._offer(None, relaxed.answer.bound)
            if not self._is_proven():
                self._offer(milp.dive(relaxed).values)
        if self._is_proven():
            return self._best
        milp.binaries.enforce(milp.program, milp.binaries.columns)
        answer = milp.program.solve(
            Request(
                gap=options.gap,
                abs_gap=max(options.abs_gap, options.allowance(0.0) / 2),
                start=None if self._best.values is None else milp.with_copies(self._best.values),
                highs_options=self.problem.highs_options,
                watch=self._is_proven,
            )
        )
        self._offer(answer.values, answer.bound)
        return answer if answer.status == "infeasible" and self._best.values is None else self._best

    def _offer(self, values: np.ndarray | None, bound: float = -math.inf) -> None:
        self._best = replace(self._best, bound=max(self._best.bound, bound))
        if values is not None:
            rounded, broken = self.milp.binaries.round(values)
            values = self.milp.own(values) if len(broken) else rounded
            objective = float(self.milp.model.cost @ values + self.milp.model.offset)
            if objective < self._best.objective:
                self._best = replace(self._best, values=values, objective=objective)

    def _is_proven(self, incumbent: float = math.inf, bound: float = -math.inf) -> bool:
        """With what HiGHS has found so far. It also reports progress."""
        run, sign = self.run, self.problem.sign
        best = min(incumbent, self._best.objective), max(bound, self._best.bound)
        if best != self._reported and run.elapsed_s > self._reported_s + _REPORT_INTERVAL_S:
            self._reported, self._reported_s = best, run.elapsed_s
            run.report("extensive form", sign * best[0], sign * min(best))
        return run.options.is_proven(*best)


def _joined(problem: Decomposition, matrices: list[Matrix], coupled: np.ndarray) -> Matrix:
    j, a, b, is_equality = np.array(list(problem.coupling.links()), dtype=int).reshape(-1, 4).T
    blocks, probabilities = block_diag([one.rows for one in matrices], format="csr"), problem.probabilities
    entries = np.tile([1.0, -1.0], len(j)), np.column_stack([coupled[a, j], coupled[b, j]]).ravel()
    links = csr_array((*entries, 2 * np.arange(len(j) + 1)), shape=(len(j), blocks.shape[1]))
    return Matrix(
        cost=np.concatenate([weight * one.cost for weight, one in zip(probabilities, matrices, strict=True)]),
        offset=float(probabilities @ [one.offset for one in matrices]),
        lower=np.concatenate([one.lower for one in matrices]),
        upper=np.concatenate([one.upper for one in matrices]),
        integer=np.concatenate([one.integer for one in matrices]),
        rows=csr_array(vstack([blocks, links], format="csr")),
        row_lower=np.concatenate([*(one.row_lower for one in matrices), np.where(is_equality, 0.0, -np.inf)]),
        row_upper=np.concatenate([*(one.row_upper for one in matrices), np.zeros(len(j))]),
    )


def solve_extensive(problem: Decomposition, run: Run) -> Outcome:
    """Solve on the root rank alone, from the run's checkpoint if there is one."""
    record, run.work.subproblems = Record.restore(run), 1
    problem.fetch(range(len(problem.subproblems)) if run.world.is_root else ())
    record.objective, record.bound = run.world.on_root(lambda: improve_whole(problem, run, record))
    return record.conclude(problem.sign, run)


def improve_whole(problem: Decomposition, run: Run, record: Record) -> tuple[float, float]:
    """Go on from the record's plans, which a better one replaces, and return the new objective and bound."""
    whole = ExtensiveForm(problem, run)
    start = whole.restore(record.plans)
    answer = whole.solve(start, record.bound)
    if answer.status == "infeasible" and start is None:
        raise InfeasibleError("No plan satisfies every constraint")
    objective, bound = record.objective, max(record.bound, answer.bound)
    if answer.values is not None:
        objective, record.plans = answer.objective, whole.plans(answer.values)
    elif start is None:
        objective, record.plans = math.inf, []
    run.report("extensive form", problem.sign * objective, problem.sign * min(bound, objective))
    return objective, bound


def export_model(model: BlockData, path: Path) -> None:
    """Write a model with readable names, as MPS or LP according to the suffix."""
    import pyomo.environ  # noqa: F401  (registers the writers)
    from pyomo.opt import WriterFactory

    if path.suffix.lower() not in _EXPORT_FORMATS:
        raise InputError(f"Can't export to {path}: the name must end in {' or '.join(_EXPORT_FORMATS)}")
    with replacing(path) as partial:
        writer = WriterFactory(path.suffix.lower()[1:])
        writer(model, str(partial), lambda _: True, {"symbolic_solver_labels": True})

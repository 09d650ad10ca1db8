"""The extensive form: every subproblem and the coupling's rows in one MILP."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Objective, Var, quicksum

from stochec.errors import InfeasibleError, InputError, NoSolutionError, RunInterrupted
from stochec.files import replacing
from stochec.solvers.answer import Answer, Request
from stochec.solvers.decomposition import Decomposition, Outcome
from stochec.solvers.matrix import Plan
from stochec.solvers.program import Program
from stochec.solvers.run import Run

_EXPORT_FORMATS = (".mps", ".lp")
_REPORT_INTERVAL_S = 0.5


def extensive_model(problem: Decomposition) -> Any:
    whole = ConcreteModel("the extensive form")
    coupled, weighted = [], []
    for index, subproblem in enumerate(problem.subproblems):
        part = subproblem.build()
        (objective,) = part.model.component_data_objects(Objective, active=True)
        objective.deactivate()
        whole.add_component(f"part{index}", part.model)
        coupled.append(part.coupled)
        weighted.append(subproblem.probability * objective.expr)
    links = list(problem.coupling.links())

    def link(_: Any, row: int) -> Any:
        j, a, b, is_equality = links[row]
        return coupled[a][j] == coupled[b][j] if is_equality else coupled[a][j] <= coupled[b][j]

    whole.coupling = Constraint(range(len(links)), rule=link)
    whole.expected_value = Objective(expr=quicksum(weighted), sense=problem.sign)
    return whole


class ExtensiveForm:
    """The whole problem in this process. Objectives and bounds are in the minimising sense."""

    def __init__(self, problem: Decomposition, run: Run) -> None:
        self.problem, self.run = problem, run
        model = extensive_model(problem)
        self.program, layout = Program.of(model, run)
        self._spans = [
            {
                variable.getname(fully_qualified=True, relative_to=part): layout.spans[variable.name]
                for variable in part.component_objects(Var)
            }
            for part in (model.component(f"part{index}") for index in range(len(problem.subproblems)))
        ]

    def plans(self, values: np.ndarray) -> list[Plan]:
        return [{name: values[span].copy() for name, span in spans.items()} for spans in self._spans]

    def solve(
        self, start: list[Plan] | None = None, known: tuple[float, float] = (math.inf, -math.inf)
    ) -> Answer:
        """Solve to the run's gap. `known` is an incumbent and a bound that count towards it."""
        run, sign = self.run, self.problem.sign
        reported = (math.inf, -math.inf)

        def watch(incumbent: float, bound: float) -> bool:
            nonlocal reported
            best = min(incumbent, known[0]), max(bound, known[1])
            is_due = not run.history or run.elapsed_s > run.history[-1].seconds + _REPORT_INTERVAL_S
            if best != reported and is_due:
                reported = best
                run.report("extensive form", sign * best[0], sign * best[1])
            return run.options.is_proven(*best)

        values = None
        if start:
            values = np.zeros(len(self.program.matrix.cost))
            for spans, plan in zip(self._spans, start, strict=True):
                for name, span in spans.items():
                    values[span] = plan[name]
        return self.program.solve(
            Request(
                gap=run.options.gap,
                abs_gap=max(run.options.abs_gap, run.options.allowance(0.0) / 2),
                start=values,
                highs_options=self.problem.highs_options,
                watch=watch,
            )
        )


def solve_extensive(problem: Decomposition, run: Run) -> Outcome:
    """Solve in this process alone, whatever the run's ranks."""
    whole = ExtensiveForm(problem, run)
    answer = whole.solve()
    if answer.status == "infeasible":
        raise InfeasibleError("No plan satisfies every constraint")
    if answer.values is None:
        raise no_plan_error(run)
    objective, bound = problem.sign * answer.objective, problem.sign * answer.bound
    run.report("extensive form", objective, bound)
    return Outcome(objective, bound if math.isfinite(bound) else None, whole.plans(answer.values))


def no_plan_error(run: Run) -> Exception:
    """Why a run that was cut short has nothing to show."""
    if run.interrupted:
        return RunInterrupted("Interrupted before the first plan was found")
    return NoSolutionError(
        f"No feasible plan was found within the time limit of {run.options.time_limit:g} s. "
        "Allow more time, or use fewer scenarios."
    )


def export_model(model: Any, path: Path) -> None:
    """Write a model with readable names, as MPS or LP according to the suffix."""
    import pyomo.environ  # noqa: F401  (registers the writers)

    if path.suffix.lower() not in _EXPORT_FORMATS:
        raise InputError(f"Can't export to {path}: the name must end in {' or '.join(_EXPORT_FORMATS)}")
    with replacing(path) as partial:
        model.write(str(partial), format=path.suffix.lower()[1:], io_options={"symbolic_solver_labels": True})

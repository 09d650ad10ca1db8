"""The flexibility problem as the commands see it. Pyomo loads only when a model is needed."""

from __future__ import annotations

from stochec.problems.algebra import Block
from stochec.problems.contract import Problem, Solution
from stochec.problems.sharing.flexibility.schema import FlexibilityKeys
from stochec.problems.sharing.flexibility.screen import screen
from stochec.problems.sharing.flexibility.study import FlexibilityStudy, describe, load_study
from stochec.solvers.run import Run


def _solve(study: FlexibilityStudy, run: Run) -> Solution:
    from stochec.problems.sharing.flexibility.solve import solve_study

    return solve_study(study, run)


def _whole_model(study: FlexibilityStudy) -> Block:
    from stochec.problems.sharing.flexibility.model import baseline_program
    from stochec.problems.sharing.optimise import minimising

    street, program = baseline_program(study)
    return minimising(list(program.parts), program.subtree, street.income_eur, []).written().model


PROBLEM = Problem(
    name="flexibility",
    sense="min",
    objective_label="Baseline cost",
    methods=("ef",),
    default_method="ef",
    schema=FlexibilityKeys,
    load=load_study,
    describe=describe,
    solve=_solve,
    tables=("curve", "jumps", "falls", "members", "shares", "meter", "schedule", "extremes", "batteries"),
    screen=screen,
    whole_model=_whole_model,
)

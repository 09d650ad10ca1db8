"""The flexibility problem as the commands see it."""

from __future__ import annotations

from stochec.problems.algebra import Block
from stochec.problems.contract import Problem
from stochec.problems.sharing.flexibility.model import baseline_program
from stochec.problems.sharing.flexibility.schema import FlexibilityKeys
from stochec.problems.sharing.flexibility.screen import screen
from stochec.problems.sharing.flexibility.solve import solve_study, try_plan
from stochec.problems.sharing.flexibility.study import FlexibilityStudy, describe, load_study


def _whole_model(study: FlexibilityStudy) -> Block:
    program = baseline_program(study)[1]
    return program.submodel(program.columns(), sign=1).written().model


PROBLEM = Problem(
    name="flexibility",
    sense="min",
    objective_label="Baseline cost",
    methods=("ef",),
    default_method="ef",
    schema=FlexibilityKeys,
    load=load_study,
    describe=describe,
    solve=solve_study,
    tables=("curve", "jumps", "falls", "members", "shares", "meter", "schedule", "extremes", "batteries"),
    screen=screen,
    whole_model=_whole_model,
    try_plan=try_plan,
)

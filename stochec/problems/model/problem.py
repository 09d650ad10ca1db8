"""What a user's own model offers to the commands."""

from __future__ import annotations

from stochec.errors import InputError
from stochec.inputs.study_file import StudyFile
from stochec.problems.contract import Objective, Problem
from stochec.problems.model.holding import foresight, try_plan
from stochec.problems.model.schema import ModelConfig
from stochec.problems.model.smps.study import SmpsStudy
from stochec.problems.model.smps.writer import write_smps
from stochec.problems.model.solving import solve
from stochec.problems.model.study import ModelStudy, describe
from stochec.solvers.run import Run

_LABEL = "Expected objective"


def _load(source: StudyFile) -> ModelStudy:
    config = source.parse(ModelConfig)
    source.problems.raise_if_any()
    assert config is not None
    study: ModelStudy
    if config.model.smps:
        study = SmpsStudy(source, config.model)
    else:
        from stochec.problems.model.module.study import open_study  # It imports Pyomo, which is slow.

        study = open_study(source, config.model)
    try:
        study.check_names()
    except InputError as error:
        raise InputError(f"{source.title}: {error}") from None
    return study


def _screen(study: ModelStudy) -> None:
    study.build(Run())


PROBLEM = Problem(
    name="model",
    sense="min",
    objective_label=_LABEL,
    objective=lambda study: Objective(_LABEL, "min" if study.sign == 1 else "max", study.keys.unit),
    methods=("ef", "ph", "benders", "auto"),
    default_method=lambda source: "auto" if source.peek("model", "smps") else "ph",
    schema=ModelConfig,
    load=_load,
    describe=describe,
    solve=solve,
    tables=("first_stage", "outcomes", "schedule", "marginal_values"),
    decompositions=("bundle", "scenario"),
    parallel_methods=("ph", "benders", "auto"),
    most_subproblems=lambda study: len(study.names),
    screen=_screen,
    whole_model=lambda study: study.whole_model(),
    export_smps=write_smps,
    value_of_information=foresight,
    try_plan=try_plan,
    fresh_sample=lambda study, source, size, number: study.fresh_sample(size, number, source.notes),
)

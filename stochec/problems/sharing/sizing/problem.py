"""The sizing problem as the commands see it."""

from __future__ import annotations

from functools import partial

from stochec.community.roster import with_assets
from stochec.problems.algebra import Block
from stochec.problems.contract import Problem
from stochec.problems.sharing.sizing.answer import SHARING_STUDY, TABLES, solve
from stochec.problems.sharing.sizing.holding import foresight, resample, try_plan
from stochec.problems.sharing.sizing.model import SizingModel
from stochec.problems.sharing.sizing.schema import SizingKeys
from stochec.problems.sharing.sizing.study import SizingStudy, describe, load_study
from stochec.solvers.extensive import extensive_model


def _whole_model(study: SizingStudy) -> Block:
    return extensive_model(SizingModel(study).decomposition())


PROBLEM = Problem(
    name="sizing",
    sense="min",
    objective_label="Cost, with the sizes'",
    methods=("baseline", "ef", "ph", "benders", "auto"),
    default_method="auto",
    schema=with_assets(SizingKeys),
    schema_of=partial(with_assets, SizingKeys),
    load=load_study,
    describe=describe,
    solve=solve,
    tables=TABLES,
    texts=(SHARING_STUDY,),
    parallel_methods=("baseline", "ph", "benders", "auto"),
    most_subproblems=lambda study: len(study.cells),
    whole_model=_whole_model,
    value_of_information=foresight,
    try_plan=try_plan,
    resample=resample,
)

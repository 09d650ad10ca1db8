"""The sharing problem as the commands see it."""

from __future__ import annotations

from functools import partial

from stochec.community.roster import with_assets
from stochec.problems.contract import Problem
from stochec.problems.sharing.holding import foresight, try_plan
from stochec.problems.sharing.plan import TABLES, solve, whole_model
from stochec.problems.sharing.schema import SharingKeys
from stochec.problems.sharing.study import describe, load_study

PROBLEM = Problem(
    name="sharing",
    sense="min",
    objective_label="Expected cost",
    methods=("baseline", "ef", "ph"),
    default_method="ef",
    schema=with_assets(SharingKeys),
    schema_of=partial(with_assets, SharingKeys),
    load=load_study,
    describe=describe,
    solve=solve,
    tables=TABLES,
    decompositions=("bundle", "scenario"),
    parallel_methods=("ph",),
    whole_model=whole_model,
    value_of_information=foresight,
    try_plan=try_plan,
)

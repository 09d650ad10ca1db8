"""Answers against the textbook's, and against mpi-sppy's own extensive form."""

import json
from functools import partial

import pyomo.environ as pyo
import pytest

import stochec
from stochec.problems.model.bundling import Bundling
from stochec.solvers.hedging import cutting_planes
from stochec.solvers.parallel.world import World
from tests.problems.model.programs import (
    built,
    facilities,
    fleet,
    names,
    newsvendor,
    reservoir,
    stock_optimum,
)

PATIENCE_S = 20
EXAMPLES = "mpisppy.tests.examples"
PROGRAMS = {
    "newsvendor": (newsvendor, 4),
    "given probabilities": (partial(newsvendor, probabilities=[0.0, 0.2, 0.3, 0.5]), 4),
    "one scenario": (newsvendor, 1),
    "facilities": (facilities, 4),
    "fleet": (fleet, 5),
    "continuous fleet": (partial(fleet, domain=pyo.NonNegativeReals), 5),
    "reservoir": (reservoir, 7),
    "integer reservoir": (partial(reservoir, sense=pyo.maximize, integer=True), 7),
}
WAYS = {
    "ef": {"method": "ef"},
    "ph": {},
    "textbook": {"decompose": "scenario"},
    "pairs": {"bundle_size": 2},
    "benders": {"method": "benders"},
}


def study(module, **options):
    return {"problem": "model", "model": {"module": f"{EXAMPLES}.{module}", "options": options}}


def assert_encloses(result, optimum, gap):
    sign, slack = 1 if result.sense == "min" else -1, 1e-6 * abs(optimum)
    assert result.status == "optimal"
    assert sign * result.bound - slack <= sign * optimum <= sign * result.objective + slack
    assert result.objective == pytest.approx(optimum, rel=1.01 * gap)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("program", PROGRAMS)
def test_every_method_agrees_with_mpi_sppy(program, way):
    create, count = PROGRAMS[program]
    optimum = stock_optimum(create, names(count)) if count > 1 else 40
    assert_encloses(
        stochec.solve_model(create, names(count), gap=1e-3, time_limit=PATIENCE_S, **WAYS[way]), optimum, 1e-3
    )


@pytest.mark.parametrize("decompose", ["bundle", "scenario"])
@pytest.mark.parametrize(
    ("keys", "optimum"),
    [
        (study("farmer", num_scens=3), -108_390),
        (study("farmer", num_scens=3, farmer_maximize=True), 108_390),
        (study("aircond", branching_factors=[4, 3, 2]), 702.5784),
    ],
)
def test_hedging_alone_reaches_the_known_answers(keys, optimum, decompose):
    assert_encloses(stochec.solve(keys, gap=1e-4, finish=False, decompose=decompose), optimum, 1e-4)


def test_hedging_proves_nothing_if_its_weights_stand_still(monkeypatch):
    from mpisppy.phbase import PHBase

    # Cutting planes are a second way to a bound, which needs no weights.
    monkeypatch.setattr(cutting_planes, "_MOST_VARIABLES", 0)
    solve = partial(stochec.solve, study("farmer", num_scens=3), gap=1e-4, finish=False, max_iterations=200)
    assert_encloses(solve(), -108_390, 1e-4)
    monkeypatch.setattr(PHBase, "Update_W", lambda *_, **__: None)
    result = solve()
    assert result.status == "feasible"
    assert -115_405.57 <= result.bound < -112_000  # Perfect information gives the first figure.


@pytest.mark.parametrize(
    "keys",
    [
        study("farmer", num_scens=6, use_integer=True),
        study("farmer", num_scens=6, cvar=True, cvar_weight=1.0, cvar_alpha=0.7),
        study("apl1p", num_scens=9),
        study("aircond", branching_factors=[3, 2, 2], start_ups=True),
        study("aircondB", branching_factors=[2, 2]),
        study("aircondMulti", branching_factors=[3, 2]),
    ],
    ids=lambda keys: keys["model"]["module"].rpartition(".")[2],
)
def test_the_examples_of_mpi_sppy(keys):
    from stochec.workflows.study import Study

    data = Study.open(keys).data
    assert_encloses(
        stochec.solve(keys, time_limit=PATIENCE_S), stock_optimum(data.module.create, data.names), 0.0025
    )


@pytest.mark.slow
@pytest.mark.real_data
@pytest.mark.parametrize(("case", "optimum"), [("farmer-1000", -1_334_131.77), ("aircond-1000", 1_601.83)])
def test_the_large_cases(shared, case, optimum):
    result = stochec.solve(shared / "cases" / "models" / f"{case}.toml", gap=1e-3, finish=False)
    assert result.status == "optimal"
    assert result.bound <= optimum + 0.01
    assert result.objective == pytest.approx(optimum, rel=1e-3)


def test_the_tables_hold_the_plan_under_the_models_own_names():
    result = stochec.solve_model(newsvendor, names(4), "ef")
    assert (result.sense, result.unit, result.objective) == ("max", "", pytest.approx(62.5))
    assert result.terms == pytest.approx({"first_stage": -150, "recourse": 212.5})
    assert result.tables["first_stage"].to_dict("list") == {"variable": ["order"], "value": [50]}
    assert result.tables["outcomes"]["value"].tolist() == pytest.approx([-50, 100, 100, 100])
    assert result.schedule.query("scenario == 'scen0'").to_numpy().tolist() == [
        ["scen0", "ROOT", "order", 50],
        ["scen0", "", "sold", 20],
    ]


def test_the_values_of_information_are_those_of_birge_and_louveaux(tmp_path):
    values = stochec.compare(study("farmer", num_scens=3), vss=True, gap=1e-6, out=tmp_path).information_value
    assert values["vss"] == pytest.approx((1150, 1150), abs=0.2)
    assert values["evpi"] == pytest.approx((7015.56, 7015.56), abs=0.2)
    assert json.loads((tmp_path / "ph" / "result.json").read_text())["problem"] == "model"


def test_bundles_are_whole_subtrees_unless_a_size_is_given():
    scenarios = built(reservoir, 7)
    tree = scenarios.tree
    assert tree.subtrees(1) == [[0], [1, 2, 3, 4], [5, 6]]
    assert tree.subtrees(5) == [[0, 1, 2, 3, 4], [5, 6]]
    assert tree.split([1, 2, 3, 4], 3) == [[1], [2, 3, 4]]
    assert tree.split([1, 2, 3, 4], 2) == [[1], [2, 3], [4]]
    assert Bundling(scenarios, tree.subtrees(4), World()).refinement(4) is None


def test_a_bundle_keeps_one_copy_of_what_its_scenarios_repeat():
    scenarios = built(partial(newsvendor, demands=(20, 50, 20, 50)), 4)
    (whole,) = Bundling(scenarios, [scenarios.tree.everything], World()).decomposition().subproblems
    assert len(whole.build().matrix.cost) == 3

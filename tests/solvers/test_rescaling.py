"""Whole solves of random programs whose rows, columns and objective are rescaled by 1e-9 to 1e9."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import stochec
from stochec.solvers.backends.highs.engine import HighsEngine
from tests.solvers.scaled_trees import RandomTree

GAP = 1e-4
MODELS = Path(__file__).with_name("scaled_models")
# The branches at each stage, and each stage's number of integers.
KINDS = {
    "two stages": ((3,), (0, 0)),
    "three stages": ((2, 2), (0, 0, 0)),
    "integers first": ((3,), (2, 0)),
    "integer recourse": ((3,), (2, 2)),
    "integers in three stages": ((2, 2), (1, 1, 1)),
}
SEEDS = [range(2), pytest.param(range(2, 20), marks=pytest.mark.slow)]


@pytest.mark.parametrize("seeds", SEEDS, ids=["quick", "thorough"])
@pytest.mark.parametrize("method", ["ef", "ph", "benders", "auto"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_method_proves_the_same_optimum_in_any_units(kind, method, seeds):
    for seed in (list(KINDS).index(kind) + len(KINDS) * number for number in seeds):
        tree = RandomTree(seed, *KINDS[kind])
        result = stochec.solve_model(tree.create, tree.names, method, gap=GAP)
        size = max(abs(tree.optimum), 1)
        assert result.status == "optimal", seed
        assert -1e-6 <= (tree.plain(result.objective) - tree.optimum) / size <= 2 * GAP, seed
        assert -1e-6 <= (tree.optimum - tree.plain(result.bound)) / size <= 2 * GAP, seed


@pytest.mark.parametrize("method", ["ef", "ph"])
@pytest.mark.parametrize(
    ("name", "best"), [("small_costs", 43.5), ("small_coefficient", -155_000), ("big_m_worse_plan", 260)]
)
def test_models_whose_numbers_lie_under_a_tolerance(name, best, method):
    result = stochec.solve(MODELS / f"{name}.toml", method, gap=GAP)
    assert result.status == "optimal"
    assert (result.objective, result.bound) == pytest.approx((best, best), rel=GAP)


@pytest.mark.system
@pytest.mark.skipif(not shutil.which("glpsol"), reason="no GLPK")
def test_a_scenario_that_is_unbounded_alone_is_not_taken_for_infeasible():
    result = stochec.solve(MODELS / "unbounded_order.toml", "ph", solver="glpk")
    assert result.objective == pytest.approx(-48.5, rel=0.0025)


@pytest.mark.parametrize("method", ["ef", "ph", "benders"])
def test_a_result_that_cannot_be_proven_says_why(method, monkeypatch):
    monkeypatch.setattr(HighsEngine, "duals", lambda engine: np.zeros(len(engine.matrix.row_lower)))
    result = stochec.solve(MODELS / "small_costs.toml", method)
    assert result.status == "feasible"
    assert result.bound is None or result.bound <= 43.5
    assert any("duals prove less" in note for note in result.notes)

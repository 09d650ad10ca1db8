import pytest

from stochec.inputs.study_file import StudyFile
from stochec.problems.contract import AUDIT_TOLERANCE
from stochec.problems.incentives.audit import audit
from stochec.problems.incentives.policy import choose_share
from stochec.problems.incentives.study import load_study
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from tests.problems.incentives.communities import random_study


@pytest.fixture(scope="module")
def solved(incentives_example):
    study = load_study(StudyFile.read(incentives_example, {"policy.share_step": 0.5}))
    return study, choose_share(study, Run(SolveOptions(method="rethink")))


@pytest.mark.parametrize("method", ["incremental", "rethink"])
def test_random_communities_pass(method):
    for seed in range(12):
        solution = choose_share(random_study(seed), Run(SolveOptions(method=method)))
        assert max(solution.audit.values()) < AUDIT_TOLERANCE


@pytest.mark.parametrize(
    ("table", "row", "column", "change", "family"),
    [
        ("agents", 0, "digester_m3_h", 0.01, "budget_eur"),
        ("agents", 0, "turbine_kw", 100, "capacity_limits"),
        ("agents", 0, "pv_kw", 1, "capacity_limits"),
        ("agents", 9, "profit_eur", 0.01, "profit_eur"),
        ("agents", 9, "profit_eur", float("nan"), "profit_eur"),
        ("shares", 1, "households_profit_eur", 0.01, "profit_eur"),
        ("shares", 1, "self_consumption_kwh", 0.01, "self_consumption_kwh"),
        ("shares", 0, "self_consumption_kwh", 1e6, "best_share_kwh"),
        ("shares", 0, "pv_kw", 0.01, "capacity_totals"),
        ("schedule", 50, "gas_sold_m3_h", 0.01, "schedule"),
    ],
)
def test_a_changed_cell_is_caught(solved, table, row, column, change, family):
    study, solution = solved
    tables = {name: frame.copy() for name, frame in solution.tables.items()}
    tables[table].loc[row, column] += change
    assert audit(study, tables, 1.0, solution.objective, pooled=False)[family] > AUDIT_TOLERANCE


@pytest.mark.parametrize(
    ("key", "value", "family"),
    [
        ("households.block.budget_eur", 49_999, "budget_eur"),
        ("households.block.pv_max_kw", 31, "capacity_limits"),
        ("households.block.count", 6, "agent_count"),
        ("policy.incentive_eur_mwh", 111, "objective_eur"),
    ],
)
def test_the_plans_fail_against_another_study(incentives_example, solved, key, value, family):
    other, solution = load_study(StudyFile.read(incentives_example, {key: value})), solved[1]
    assert audit(other, solution.tables, 1.0, solution.objective, pooled=False)[family] > AUDIT_TOLERANCE

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochec import write_example
from stochec.community.law import BatteryFlows
from stochec.errors import InputError, NoSolutionError
from stochec.inputs.study_file import StudyFile
from stochec.problems.sharing.storage.audit import audit
from stochec.problems.sharing.storage.community import incentive_threshold, plan_day
from stochec.problems.sharing.storage.problem import PROBLEM
from stochec.problems.sharing.violations import worst
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run


@st.composite
def communities(draw):
    """Surpluses of consumers, prosumers and producers, and the members with a battery."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = random.integers(1, 8), random.integers(2, 25)
    surplus = random.normal(random.normal(0, 2, (shape[0], 1)), 2, shape) * (random.random(shape) < 0.8)
    return surplus.round(random.integers(0, 4)), np.flatnonzero(random.random(shape[0]) < 0.7)


efficiencies = st.sampled_from([0.6, 0.9, 1.0])


@pytest.mark.parametrize("multiple", [0.0, 0.9, 1.0, 1.1, 6.0])
@settings(max_examples=30)
@given(communities(), efficiencies, st.sampled_from([0.0, 0.18]), st.integers(1, 2))
def test_the_law_equals_the_lp_around_the_threshold(
    community, solved, multiple, members, efficiency, sell, days
):
    incentive = multiple * (incentive_threshold(sell, efficiency) or 0.02)
    study = community(*members, efficiency, incentive, sell, days)
    law, lp = solved(study), solved(study, "ef")
    assert law.objective == law.bound == pytest.approx(lp.objective, abs=1e-7)
    assert lp.bound == pytest.approx(lp.objective, abs=1e-7)


@settings(max_examples=30)
@given(communities(), efficiencies)
def test_batteries_planned_one_by_one_do_no_better_than_the_law(community, solved, members, efficiency):
    study = community(*members, efficiency, incentive=0.34, capacity_kwh=1e4)
    assert solved(study, "ef").objective == pytest.approx(solved(study).bound, abs=1e-7)


@given(communities(), efficiencies, st.integers(0, 99))
def test_the_clipped_law_lies_between_the_lp_and_self_balancing(community, solved, members, efficiency, seed):
    capacity, power = np.random.default_rng(seed).choice([0, 0.5, 2, 5, np.inf], (2, len(members[1])))
    study = community(*members, efficiency, capacity_kwh=capacity, power_kw=power, period_h=0.5)
    law, lp = solved(study), solved(study, "ef")
    assert lp.objective - 1e-7 <= law.objective <= law.extras["cost_self_balanced"] + 1e-7
    assert lp.extras.get("cost_clipped_law", lp.objective) == pytest.approx(law.objective, abs=1e-7)
    if law.bound is None:
        assert "feasible but not proven optimal" in law.notes[0]
    else:
        assert law.bound == pytest.approx(lp.objective, abs=1e-7)


def test_the_lp_beats_the_clipped_law_where_the_split_matters(community, solved):
    # Only the first producer has a surplus in period 2, so the second should store all of period 1's.
    study = community([[1, 1, 0], [1, 0, 0], [-1, 0, -2]], [0, 1], efficiency=1.0, capacity_kwh=1)
    assert solved(study).objective - solved(study, "ef").objective == pytest.approx(0.5 * 0.12)


def test_a_small_community_by_hand(community, solved):
    solution = solved(community([[6, 0], [2, 0], [0, -1]], [0, 1], 0.5, incentive=0.6, period_h=0.25))
    assert solution.extras["incentive_threshold_eur_kwh"] == pytest.approx(0.54)
    assert solution.terms == pytest.approx({"purchases": 0.35, "sales": -5 * 0.18, "incentive": -0.6})
    assert solution.extras["cost_without_storage"] == pytest.approx(0.35 - 8 * 0.18)
    sizing = solution.tables["sizing"]
    assert sizing["capacity_kwh"].tolist() == pytest.approx([1.5, 0.5])
    assert sizing["power_kw"].tolist() == pytest.approx([12, 4])


def test_below_the_threshold_nothing_is_stored_for_the_community(community, solved):
    solution = solved(community([[6, 0], [0, -1]], [0], 0.5, incentive=0.53))
    assert not solution.tables["schedule"]["charge_kwh"].any()
    assert "doesn't pay" in solution.notes[0]


def test_each_day_is_planned_alone(community, solved):
    surplus = [[0, 4, 0, 0], [0, 0, -1, -1]]
    assert solved(community(surplus, [0], days=1)).extras["self_consumption_kwh"] == pytest.approx(2)
    assert solved(community(surplus, [0], days=2)).extras["self_consumption_kwh"] == 0


def test_many_members_in_blocks_give_the_same_plan_as_a_few():
    surplus = np.random.default_rng(0).normal([[1], [0], [-1]], 1, (3, 48))
    few = plan_day(surplus, np.array([0, 1]), 0.9, pays=True)[1]
    many = plan_day(np.tile(surplus, (500, 1)), np.flatnonzero(np.arange(1500) % 3 < 2), 0.9, pays=True)[1]
    np.testing.assert_allclose(many, np.tile(few, (1, 500, 1)), atol=1e-9)


@settings(max_examples=40)
@given(communities(), st.floats(0.01, 0.3))
def test_no_profile_in_the_band_makes_the_plan_cost_more(community, solved, members, uncertainty):
    surplus, owners = members
    solution = solved(community(surplus, owners, uncertainty=uncertainty))
    schedule = solution.tables["schedule"]
    released = (schedule["discharge_kwh"] - schedule["charge_kwh"]).to_numpy()
    noise = np.random.default_rng(0).uniform(-1, 1, (50, *surplus.shape))
    meters = surplus + uncertainty * abs(surplus).max(axis=1, keepdims=True) * noise
    producers = (surplus >= 0).all(axis=1)
    meters[:, producers] = meters[:, producers].clip(min=0)
    meters[:, owners] += released.reshape(-1, surplus.shape[1])
    imports, exports = -meters.clip(max=0).sum(axis=1), meters.clip(min=0).sum(axis=1)
    costs = (0.35 * imports - 0.18 * exports - 0.12 * np.minimum(imports, exports)).sum(axis=1)
    assert costs.max() <= solution.objective + 1e-9


@pytest.mark.parametrize(
    ("rule", "charge", "discharge", "stored"),
    [
        ("battery balance", [1, 0], [0, 1], [0.5, 0]),
        ("battery limits", [2, 0], [0, 2], [2, 0]),
        ("battery limits", [0.5, 0], [0, 2], [0.5, 0]),
        ("battery final charge", [1, 0], [0, 0], [1, 1]),
        ("own surplus", [0, 1], [0, 1], [0, 0]),
        ("battery direction", [1, 0], [1, 0], [0, 0]),
    ],
)
def test_the_audit_catches_each_broken_rule(community, rule, charge, discharge, stored):
    study = community([[3, 0]], [0], efficiency=1.0, capacity_kwh=1, power_kw=1)
    assert worst(audit(study, BatteryFlows(*np.array([[charge], [discharge], [stored]]))))[rule] >= 0.5


def test_a_held_schedule_is_priced_anew_or_found_infeasible(community, solved):
    study = community([[6, 0], [0, -1]], [0], 0.5, incentive=0.6)

    def held(surplus, owners=(0,)):
        return PROBLEM.try_plan(study, solved(study).tables, community(surplus, owners, 0.5, 0.7), Run())

    # It stores 4 kWh to give 1, of which the neighbour now wants half.
    assert held([[5, 0], [0, -0.5]]).objective == pytest.approx(0.5 * (0.35 - 0.7) - 2 * 0.18)
    assert held([[3, 0], [0, -1]]).infeasible
    with pytest.raises(InputError, match="the same batteries"):
        held([[6, 0], [0, -1]], [1])


def test_the_time_limit_ends_the_lp_with_advice(community):
    run = replace(Run(SolveOptions(method="ef", time_limit=1)), started=-1e9)
    with pytest.raises(NoSolutionError, match="--method baseline"):
        PROBLEM.solve(community([[1, -1]], [0]), run)


def test_the_example_saves_money_and_its_sizes_suffice(tmp_path, solved):
    write_example("storage", tmp_path)
    study = PROBLEM.load(StudyFile.read(tmp_path))
    free = solved(study)
    assert free.objective < free.extras["cost_self_balanced"] < free.extras["cost_without_storage"]
    assert free.tables["days"]["cost"].sum() == pytest.approx(free.objective)
    sizes = {key: free.tables["sizing"][key].to_numpy() for key in ("capacity_kwh", "power_kw")}
    assert solved(replace(study, **sizes)).bound == free.objective
    assert solved(replace(study, capacity_kwh=0.99 * sizes["capacity_kwh"])).bound is None


@pytest.mark.real_data
@pytest.mark.parametrize("method", PROBLEM.methods)
def test_the_known_answer(shared, solved, method):
    solution = solved(PROBLEM.load(StudyFile.read(shared / "cases/storage-20")), method)
    assert solution.objective == pytest.approx(393.7839, abs=5e-5)
    assert solution.extras["cost_without_storage"] == pytest.approx(513.4333, abs=5e-5)

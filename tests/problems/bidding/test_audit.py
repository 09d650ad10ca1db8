"""Each rule of the audit catches a plan that breaks it."""

import pytest

import stochec
from stochec.problems.bidding.audit import audit
from stochec.workflows.study import Study
from tests.problems.bidding.toys import random_table, write_toy


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = write_toy(tmp_path_factory.mktemp("audit"), random_table(3, 12, 4))
    result = stochec.solve(path, "ef")
    plan = {
        name: column.to_numpy().reshape(12, 4)
        for name, column in result.schedule.items()
        if name != "scenario"
    }
    return Study.open(path).data, plan, result.objective


def test_a_solved_plan_passes(solved):
    assert max(audit(*solved).values()) < 1e-6


@pytest.mark.parametrize(
    ("rule", "settings"),
    [
        ("demand limits", {"demand_mwh": 20}),
        ("demand total", {"demand_mwh": 1}),
        ("demand windows", {"demand_mwh": 0}),
        ("reserve limits", {"demand_reserve_up_mw": 1.1}),
        ("reserve limits", {"battery_reserve_down_mw": 4.1}),
        ("battery balance", {"stored_mwh": 0.123}),
        ("battery final charge", {"charge_mw": 0.77, "discharge_mw": 0}),
        ("battery limits", {"charge_mw": 2.1}),
        ("battery direction", {"charge_mw": 0.5, "discharge_mw": 0.5}),
        ("bid limits", {"day_ahead_mwh": 9.5}),
        ("minimum bid", {"day_ahead_mwh": 0.05}),
        ("rising bids", {"day_ahead_mwh": 50}),
        ("intraday limits", {"intraday_1_mwh": 5}),
        ("intraday limits", {"intraday_2_mwh": 0.01}),
        ("energy balance", {"surplus_mwh": 0.321}),
        ("energy balance", {"surplus_mwh": float("nan")}),
        ("imbalance direction", {"surplus_mwh": 1, "shortfall_mwh": 1}),
        ("imbalance limit", {"shortfall_mwh": 12}),
        ("non-anticipativity", {"battery_reserve_up_mw": 0.123}),
        ("objective", {"day_ahead_mwh": 50}),
    ],
)
def test_a_tampered_plan_fails(solved, rule, settings):
    study, plan, objective = solved
    tampered = {name: values.copy() for name, values in plan.items()}
    for name, value in settings.items():
        tampered[name][0, 1] = value
    assert audit(study, tampered, objective)[rule] > 1e-3


def test_dispatch_that_knows_its_own_period_s_wind_fails(solved):
    study, plan, _ = solved
    assert audit(study, plan | {"charge_mw": plan["wind_mwh"] / 8}, None)["non-anticipativity"] > 1e-3

import pytest

from stochec.problems.arbitrage.problem import PROBLEM
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from tests.problems.arbitrage.studies import BATTERY, TANK, random_study


def baseline(**changes):
    study = random_study(0, scenarios=1, stores=[(BATTERY, TANK)], **changes)
    return PROBLEM.solve(study, Run(SolveOptions(method="baseline")))


def test_a_battery_stores_only_what_the_evening_uses():
    solution = baseline(load_kwh=[1, 0, 3.24], pv_kwh=[0, 5, 0], spot=[0.05, 0.02, 0.1])
    assert list(solution.tables["schedule"]["purchase_kwh"]) == pytest.approx([1, -1, 0])
    assert solution.extras["community_cost"] == pytest.approx(0.05 - 0.02)
    assert (solution.objective, solution.extras["futures_kwh"]) == pytest.approx((0, 0))
    assert max(solution.audit.values()) < 1e-9
    assert not solution.breaks_limits


def test_the_discharge_is_limited_inside_the_battery():
    solution = baseline(load_kwh=[0, 0, 20], pv_kwh=[9, 9, 0])
    assert solution.tables["schedule"]["battery_discharge_kwh"].max() == pytest.approx(BATTERY.rate_kwh)
    assert max(solution.audit.values()) < 1e-9


def test_a_broken_limit_is_declared():
    solution = baseline(load_kwh=4, pv_kwh=0, spot=[-0.01, 0.05, 0.05], spot_max_kwh=3)
    assert solution.breaks_limits
    notes = " ".join(solution.notes)
    assert "spot_max_kwh by up to 1 kWh" in notes and "by up to 10 EUR/MWh" in notes

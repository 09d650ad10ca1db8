from dataclasses import replace

import numpy as np
import pytest

from stochec.problems.arbitrage.futures import mean_cvar_eur
from stochec.problems.arbitrage.problem import PROBLEM
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from tests.problems.arbitrage.studies import random_study, solved


def foresight_of(study):
    return PROBLEM.value_of_information(study, Run(SolveOptions(gap=1e-5)))


@pytest.mark.parametrize("spot_max_kwh", [1000, 12])
def test_the_three_objectives_rank_as_theory_says(spot_max_kwh):
    study = random_study(1, spot_max_kwh=spot_max_kwh, futures_range_kwh=(0, 24), futures_price=0.06)
    foresight, optimum = foresight_of(study), solved(study, "ef").objective
    assert foresight.wait_and_see.high < optimum - 1e-3
    assert optimum <= foresight.forecast_plan.high + 1e-6

    apart = np.array([solved(study.alone(scenario), "ef").objective for scenario in range(3)])
    assert foresight.wait_and_see == pytest.approx([mean_cvar_eur(study, apart)] * 2, abs=1e-4)
    futures_kwh = solved(study.alone(None), "ef").extras["futures_kwh"]
    held = solved(replace(study, futures_range_kwh=(futures_kwh, futures_kwh)), "ef").objective
    assert foresight.forecast_plan == pytest.approx((held, held), abs=1e-4)


def test_with_one_scenario_information_is_worthless():
    study = random_study(1, scenarios=1)
    foresight = foresight_of(study)
    assert [*foresight.wait_and_see, *foresight.forecast_plan] == pytest.approx([solved(study).objective] * 4)


def test_futures_for_the_mean_day_can_leave_a_scenario_short():
    """The mean load of 5 needs no futures, which are dear. A load of 8 does."""
    keys = {"load_kwh": [[[2]], [[8]]], "pv_kwh": 0, "spot_max_kwh": 6, "futures_price": 0.15}
    foresight = foresight_of(random_study(0, 2, stores=[()], probability=np.array([0.5, 0.5]), **keys))
    assert foresight.forecast_plan is None
    assert "buys 0 kWh" in foresight.notes[0]
    assert "scenario s2 can't" in foresight.notes[1]

import shutil

import numpy as np
import pandas as pd
import pytest

from stochec.errors import InputError
from stochec.inputs.study_file import StudyFile
from stochec.problems.contract import AUDIT_TOLERANCE
from stochec.problems.incentives.problem import PROBLEM
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run


@pytest.fixture
def folder(incentives_example, tmp_path):
    return shutil.copytree(incentives_example, tmp_path / "copy")


def load(path, overrides=None):
    file = StudyFile.read(path, overrides)
    return PROBLEM.load(file), file.notes


def refusal(path, overrides=None):
    with pytest.raises(InputError) as error:
        load(path, overrides)
    return str(error.value)


def solve(study):
    return PROBLEM.solve(study, Run(SolveOptions(method=PROBLEM.default_method)))


def rewrite(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


def test_the_example_loads_without_a_warning_and_is_described(incentives_example):
    study, notes = load(incentives_example)
    assert notes == []
    facts = PROBLEM.describe(study)
    assert facts["Conditions"] == "4 scenarios of 24 periods"
    assert facts["Households"] == "5, with 250,000 EUR and a mean load of 30.0 kW in all"


def test_results_depend_neither_on_the_period_length_nor_on_the_unit_of_a_profile(folder):
    hourly = solve(load(folder)[0]).tables["shares"]

    def halve(days):
        halves = pd.concat([days.assign(period=2 * days["period"] - half) for half in (0, 1)])
        return halves.assign(load_homes=1000 * halves["load_homes"])

    rewrite(folder / "days.csv", halve)
    pd.testing.assert_frame_equal(solve(load(folder)[0]).tables["shares"], hourly, atol=1e-6)


def test_a_probability_is_a_share_of_the_year(folder):
    rewrite(
        folder / "days.csv", lambda d: d.assign(probability=np.where(d["scenario"] == "winter", 0.7, 0.1))
    )
    schedule = solve(load(folder)[0]).tables["schedule"]
    assert schedule.groupby("scenario")["hours_per_year"].sum()["winter"] == pytest.approx(0.7 * 8760)
    assert schedule["hours_per_year"] @ schedule["load_kw"] == pytest.approx(80 * 8760)


def test_the_faults_of_keys_and_table_come_together(folder):
    def spoil(days):
        days.loc[3, "day_ahead"], days.loc[12, "pv_cf"], days.loc[30, "load_homes"] = np.nan, 38, -1
        return days.rename(columns={"gas_price": "gas_prise"})

    rewrite(folder / "days.csv", spoil)
    message = refusal(folder, {"pv.cost_eur_kwp": 1, "turbine.efficiency": 40})
    for part in (
        "6 problems",
        "did you mean cost_eur_kw?",
        "turbine.efficiency = 40",
        "no column gas_price, which is needed for [digester]; is it gas_prise?",
        "line 5: day_ahead is empty",
        "line 14: pv_cf = 38 is not a share",
        "line 32: load_homes = -1 is negative",
    ):
        assert part in message


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"history": {"file": "history.csv"}}, "exactly one of the tables"),
        ({"digester": None}, "[turbine] needs a [digester]"),
        ({"households.block.name": "farm"}, "2 members are named 'farm'"),
        ({"households.block.count": 1999}, "count 2,004, above the limit"),
        ({"households.block.load_profile": "load_home"}, "households[1].load_profile; is it load_homes?"),
        ({"scenarios.file": "absent.csv"}, "absent.csv"),
    ],
)
def test_keys_that_do_not_fit_together_are_refused(incentives_example, overrides, expected):
    assert expected in refusal(incentives_example, overrides)


def test_a_profile_without_a_shape_is_refused(folder):
    rewrite(folder / "days.csv", lambda days: days.assign(load_homes=0))
    assert "load_homes is always 0" in refusal(folder)


def test_gaps_in_a_history_are_told_of(folder):
    def punch(history):
        history.loc[24:71, "gas_price"] = history.loc[100:104, "pv_cf"] = np.nan
        history.loc[0, "pv_cf"] = -0.001
        return history[:240]

    rewrite(folder / "history.csv", punch)
    study, notes = load(folder / "simulated.toml", {"history.simulated_years": 0})
    assert len(study.conditions.hours) == 235
    assert study.conditions.pv_cf.min() == 0
    for part in ("held over 48 periods", "5 of 240 periods are left out", "of the 12 months", "clipped"):
        assert part in " ".join(notes)
    assert "14 whole days" in refusal(folder / "simulated.toml")


def test_a_load_that_the_chain_does_not_simulate_is_refused(folder):
    rewrite(folder / "history.csv", lambda history: history[:48].assign(load_homes=1))
    message = refusal(folder / "simulated.toml", {"households.block.load_profile": "load_homes"})
    assert "load_homes can't be simulated" in message


def test_plants_sized_against_simulated_years_are_near_those_of_the_history(incentives_example):
    def shares(**history):
        overrides = {"policy.share_step": 1} | {f"history.{key}": value for key, value in history.items()}
        solution = solve(load(incentives_example / "simulated.toml", overrides)[0])
        assert max(solution.audit.values()) < AUDIT_TOLERANCE
        return solution.tables["shares"][["turbine_kw", "pv_kw", "self_consumption_kwh"]].to_numpy()

    simulated = shares()
    assert simulated[0, 0] == simulated[1, 1] == 0
    assert simulated == pytest.approx(shares(simulated_years=0), rel=0.1)
    assert (simulated == shares()).all()
    assert (simulated != shares(seed=2)).any()


@pytest.mark.real_data
def test_years_simulated_from_spanish_prices_and_sunshine_give_an_audited_equilibrium(
    shared, incentives_example
):
    overrides = {
        "history.file": str(shared / "data/history/spain_2016_2018.csv"),
        "history.simulated_years": 2,
        "policy.share_step": 0.5,
        "digester": None,
        "turbine": None,
    }
    solution = solve(load(incentives_example / "simulated.toml", overrides)[0])
    pv_kw = solution.tables["shares"]["pv_kw"]
    assert pv_kw[0] > pv_kw[1] > pv_kw[2] == 0
    assert solution.tables["shares"]["deviation_gain_eur"].max() <= 0.01
    assert max(solution.audit.values()) < AUDIT_TOLERANCE

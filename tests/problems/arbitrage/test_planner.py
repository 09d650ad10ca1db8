"""Whole studies: the methods against each other, limiting cases, and the known answers."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stochec import write_example
from stochec.inputs.study_file import StudyFile
from stochec.problems.arbitrage.followers import ProsumerStore
from stochec.problems.arbitrage.problem import PROBLEM
from stochec.solvers.backends.program import Program
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from tests.problems.arbitrage.studies import BATTERY, TANK, random_study, solved
from tests.problems.arbitrage.test_model import published_optimum

UNLIKE = ((BATTERY,), (ProsumerStore("battery", 3.0, 4.0, 0.8, 0.95), TANK))
KINDS_OF_STUDY = {
    "plain": {},
    "spot limit": {"spot_max_kwh": 7.0},
    "trade limits": {"trade_max_kwh": 6.0},
    "unlike stores": {"stores": UNLIKE, "hydrogen": 0.11},
    "negative prices": {"spot": np.random.default_rng(0).uniform(-0.1, 0.1, (3, 3)), "futures_price": 0.0},
    "only the tail counts": {"beta": 1.0},
}


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS_OF_STUDY)
def test_ph_and_ef_agree(kind, seed):
    study = random_study(seed, **KINDS_OF_STUDY[kind])
    by_ph, by_ef = solved(study, "ph"), solved(study, "ef")
    assert by_ph.objective == pytest.approx(by_ef.objective, abs=1e-4)
    assert sum(by_ph.terms.values()) == pytest.approx(by_ph.objective)
    if "limit" in kind:
        assert by_ph.objective != pytest.approx(solved(random_study(seed)).objective, abs=1e-3)


def test_the_published_form_agrees_on_risk_and_a_binding_spot_limit():
    study = random_study(5, scenarios=2, periods=2, stores=[(BATTERY, TANK)], spot_max_kwh=3.0)
    solution = solved(study)
    assert solution.tables["market"]["spot_kwh"].abs().max() == pytest.approx(3.0)
    assert solution.objective == pytest.approx(published_optimum(study), abs=1e-4)


def test_scenarios_that_the_spot_limit_cannot_reach_are_solved_once():
    study = random_study(
        4, scenarios=4, stores=[(BATTERY,), (TANK,)], futures_range_kwh=(0, 6), spot_max_kwh=22
    )
    study = replace(study, futures_price=0.1)
    study.load_kwh[0] += 8.0
    assert study.spot_limit_can_bind().tolist() == [True, False, False, False]
    solution = solved(study)
    assert solution.objective == pytest.approx(solved(study, "ef").objective, abs=1e-4)
    assert solution.objective > solved(replace(study, spot_max_kwh=np.full(3, np.inf))).objective + 1e-3


def test_a_sweep_of_beta_solves_each_scenario_once_and_traces_a_frontier():
    study = random_study(1, scenarios=8)
    studies, runs = [replace(study, beta=beta) for beta in (0.0, 0.3, 0.6, 1.0)], []

    def start_run():
        runs.append(Run(SolveOptions(gap=1e-5)))
        return runs[-1]

    solutions = list(PROBLEM.solve_many(studies, start_run))
    assert [run.solver_seconds > 0 for run in runs] == [True, False, False, False]
    assert solutions[2].objective == pytest.approx(solved(studies[2], "ef").objective, abs=1e-4)
    means, cvars = ([solution.extras[key] for solution in solutions] for key in ("expected_cost", "cvar"))
    assert np.diff(means).min() > -1e-9 and np.diff(cvars).max() < 1e-9
    assert solutions[0].objective == pytest.approx(means[0])
    assert solutions[-1].objective == pytest.approx(cvars[-1])


def test_a_sweep_of_the_hydrogen_price_shares_nothing():
    studies = [random_study(1, hydrogen=price) for price in (0.18, 0.2)]
    swept = PROBLEM.solve_many(studies, lambda: Run(SolveOptions(gap=1e-5)))
    assert [s.objective for s in swept] == pytest.approx([solved(study).objective for study in studies])


@pytest.mark.parametrize("method", ["ph", "ef"])
def test_at_a_fair_futures_price_the_risk_neutral_quantity_is_arbitrary_and_least(method):
    study = random_study(1, beta=0.0)
    study = replace(study, futures_price=study.probability @ study.spot.mean(axis=1) - 4e-6)
    solution = solved(study, method, gap=1e-3)
    assert solution.extras["futures_kwh"] == 0
    assert any("arbitrary" in note for note in solution.notes)
    assert solved(study, method, gap=1e-6).extras["futures_kwh"] == 40


def test_the_whole_model_has_the_same_optimum():
    study = random_study(1)
    answer = Program.of(PROBLEM.whole_model(study), Run())[0].solve()
    assert answer.objective == pytest.approx(solved(study).objective, abs=1e-4)


def test_the_example_is_solved_and_buys_futures(tmp_path):
    write_example("arbitrage", tmp_path)
    file = StudyFile.read(tmp_path)
    study = PROBLEM.load(file)
    assert not file.notes
    assert PROBLEM.describe(study)["Spot limit"] == "can't bind"
    assert 0 < solved(study, gap=0.0025).extras["futures_kwh"] < 300


@pytest.mark.real_data
@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize(("beta", "known"), [(0.0, -11.6244), (0.4, -10.6996), (0.99, -9.3354)])
def test_the_known_answers_of_four_scenarios(shared, method, beta, known):
    study = PROBLEM.load(StudyFile.read(shared / "cases" / "arbitrage-4", {"risk.beta": beta}))
    assert solved(study, method, gap=1e-6).objective == pytest.approx(known, abs=6e-5)


@pytest.mark.real_data
def test_the_known_answer_of_300_winter_scenarios(shared):
    solution = solved(PROBLEM.load(StudyFile.read(shared / "cases" / "arbitrage-winter-300")), gap=1e-3)
    assert solution.objective == pytest.approx(-19.483, abs=6e-4)
    assert solution.extras["futures_kwh"] == pytest.approx(161.1, abs=0.06)


@pytest.mark.slow
@pytest.mark.real_data
@pytest.mark.parametrize("day", ["Winter", "Midseason", "Summer"])
def test_the_costs_that_the_manual_sets_beside_the_paper_s(shared, day):
    page = (Path(__file__).parents[3] / "docs" / "arbitrage.md").read_text()
    (quoted,) = re.findall(rf"^\| {day} \| (\S+) \|", page, re.MULTILINE)
    keys = StudyFile.read(shared / "cases" / f"arbitrage-{day.lower()}-300", {"risk.beta": 0.0})
    assert solved(PROBLEM.load(keys), gap=1e-4).objective == pytest.approx(float(quoted), abs=0.01)

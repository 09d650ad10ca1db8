"""Holding a first stage on other scenarios, and Mak, Morton and Wood's replications."""

import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochec
from stochec.cli.application import run
from stochec.solvers.parallel.launcher import LOCAL_TRANSPORT
from stochec.workflows.journal import FolderJournal
from stochec.workflows.validate import Replications
from tests.results.report_cases import Report
from tests.workflows import newsvendor
from tests.workflows.newsvendor import BEST_ORDER, demand, true_cost

ARBITRAGE = Path(__file__).parents[1] / "compatibility" / "format-1" / "arbitrage"
OWN = 4


def solve(out=None, **options):
    model = {"module": newsvendor.__file__, "options": {"num_scens": OWN, **options}}
    result = stochec.solve({"problem": "model", "model": model}, "ef", gap=0, out=out)
    return result, result.tables["first_stage"]["value"][0]


def cost(order, first, count):
    return np.mean([2 * order - 5 * min(order, demand(f"scen{first + n}")) for n in range(count)])


def test_evaluate_holds_the_first_stage_on_other_scenarios(tmp_path):
    _, order = solve(tmp_path / "run")
    line = ["evaluate", str(tmp_path / "run"), "--set=model.options.num_scens=30", f"--out={tmp_path / 'e'}"]
    assert (run(line), run([*line, "--resume"])) == (0, 0)
    assert json.loads((tmp_path / "e" / "result.json").read_text())["objective"] == pytest.approx(
        cost(order, 0, 30)
    )
    assert run([*line, "--resume", "--set=model.options.num_scens=9"]) == 2


@pytest.mark.parametrize("problem", ["model", "bidding-history"])
def test_an_interrupted_evaluation_goes_on_from_its_finished_solves(problem, tmp_path, monkeypatch):
    result = solve()[0] if problem == "model" else stochec.solve(ARBITRAGE.with_name(problem), "ef")
    recall, solves = FolderJournal.recall, []

    def counted(journal, matrix, solve):
        def solve_or_stop():
            solves.append(matrix)
            if len(solves) == stop_at:
                raise stochec.RunInterrupted
            return solve()

        return recall(journal, matrix, solve_or_stop)

    monkeypatch.setattr(FolderJournal, "recall", counted)
    stop_at = 0
    whole = stochec.evaluate(result, out=tmp_path / "whole")
    stop_at, parts = 2 * len(solves), len(solves)
    with pytest.raises(stochec.RunInterrupted, match="Continue with `resume`"):
        stochec.evaluate(result, out=tmp_path)
    (answers,) = tmp_path.glob(".*/*.answers")
    answers.write_bytes(answers.read_bytes() + answers.read_bytes()[:50])  # As a kill would leave it.
    assert stochec.evaluate(result, out=tmp_path, resume=True).objective == pytest.approx(whole.objective)
    assert (parts > 1, len(solves), answers.exists()) == (True, 2 * parts + 1, False)


def test_arbitrage_is_validated_on_draws_from_a_table():
    table = pd.read_csv(ARBITRAGE / "scenarios.csv")
    first, second = table["scenario"].unique()[:2]
    pool = table[table["scenario"].isin([first, second])]
    pool = pool.assign(probability=np.where(pool["scenario"] == first, 0.75, 0.25))
    result = stochec.solve(ARBITRAGE, gap=1e-4, overrides={"risk.beta": 0})
    costs = stochec.evaluate(result, pool, gap=1e-4).tables["outcomes"]["objective"]
    validation = stochec.validate(result, 2, 10_000, scenarios=pool, gap=1e-4)
    assert validation.value == pytest.approx(costs @ [0.75, 0.25], abs=0.01 * abs(costs[0] - costs[1]))
    assert validation.table["value"].nunique() == 2
    assert any("drawn from 2 given scenarios" in note for note in validation.notes)


def test_the_scenarios_that_the_plan_cannot_serve_are_named(tmp_path):
    result, order = solve(must_serve=True)
    evaluation = stochec.evaluate(result, overrides={"model.options.num_scens": 40}, out=tmp_path / "e")
    assert evaluation.infeasible == [f"scen{n}" for n in range(40) if demand(f"scen{n}") > order] != []
    assert evaluation.objective == math.inf
    assert evaluation.infeasible[0] in Report(tmp_path / "e").text
    validation = stochec.validate(result, 2, 18, method="ef", out=tmp_path / "v")
    assert validation.table["infeasible"].sum() == len(evaluation.infeasible)
    assert math.isnan(validation.gap_high)
    assert "no finite value" in Report(tmp_path / "v").text


def test_arbitrage_holds_its_futures():
    cheap = {"market.futures_price_eur_mwh": 30, "market.spot_max_kwh": 1000}
    result = stochec.solve(ARBITRAGE, gap=1e-4, overrides=cheap)
    dearer = stochec.evaluate(result, gap=1e-4, overrides={"market.futures_price_eur_mwh": 130})
    assert result.extras["futures_kwh"] > 0
    assert dearer.objective == pytest.approx(result.objective + 0.1 * result.extras["futures_kwh"], abs=0.01)

    table = pd.read_csv(ARBITRAGE / "scenarios.csv")
    last = table["scenario"].iloc[-1]
    table.loc[table["scenario"] == last, table.filter(like="load_").columns[0]] = 5000.0
    broken = stochec.evaluate(result, table, gap=0.01)
    assert broken.infeasible == [str(last)]
    assert broken.tables["outcomes"]["objective"].isna().sum() == 1


def test_incentives_holds_the_plants():
    study = ARBITRAGE.with_name("incentives")
    result = stochec.solve(study)
    assert stochec.evaluate(result).objective == pytest.approx(result.objective)
    own, halved = result.schedule, {"biogas_producers.*.mean_load_kw": 5, "households.*.mean_load_kw": 3}
    used_kwh = own["hours_per_year"] @ np.minimum(own["load_kw"] / 2, own["turbine_kw"] + own["pv_kw"])
    assert stochec.evaluate(result, overrides=halved).objective == pytest.approx(0.110 * used_kwh)
    assert 0.110 * used_kwh < result.objective


def test_bids_are_tried_on_fresh_trees_from_the_generator():
    result = stochec.solve(ARBITRAGE.with_name("bidding-history"), "ef", gap=1e-4)
    own, other = (stochec.evaluate(result, gap=1e-4, overrides={"scenarios.seed": seed}) for seed in (3, 4))
    assert own.objective == pytest.approx(result.objective, rel=2e-4)
    outcomes = other.tables["outcomes"]
    assert outcomes["probability"] @ outcomes["objective"] == pytest.approx(other.objective)
    assert other.objective != pytest.approx(own.objective, rel=2e-4)
    table = stochec.validate(result, 3, 4, method="ef").table
    assert table["value"].nunique() == 3
    assert (table["value"] <= table["bound"])[table["infeasible"] == 0].all()


@pytest.mark.parametrize("sense", [1, -1])
def test_the_limits_are_those_worked_out_by_hand(sense):
    result, order = solve(sense=sense)
    validation = stochec.validate(result, 4, 6, method="ef", gap=0)
    firsts = range(OWN, OWN + 24, 6)
    values = np.array([cost(order, first, 6) for first in firsts])
    gaps = values - [min(cost(other, first, 6) for other in range(101)) for first in firsts]
    interval = stats.ttest_1samp(sense * values, 0).confidence_interval()
    assert (validation.value_low, validation.value_high) == pytest.approx(interval, abs=1e-4)
    limit = stats.ttest_1samp(gaps, 0, alternative="less").confidence_interval().high
    assert validation.gap_high == pytest.approx(limit, abs=1e-4)
    best = stats.ttest_1samp(values - gaps, 0).confidence_interval().low
    assert (validation.optimum_low if sense == 1 else -validation.optimum_high) == pytest.approx(
        best, abs=1e-4
    )


def test_a_replication_that_stops_early_counts_with_its_bound():
    result, _ = solve()
    exact = stochec.validate(result, 2, 6, method="ef", gap=0)
    early = stochec.validate(result, 2, 6, method="ph", gap=10, abs_gap=1000)
    assert (early.table["bound"] <= exact.table["optimum"] + 1e-6).all()
    assert early.gap == pytest.approx((early.table["value"] - early.table["bound"]).mean())


def test_replications_resume_and_add_up_over_shards(tmp_path, monkeypatch, capsys):
    core, out = newsvendor.write_smps(tmp_path), tmp_path / "v"
    result = stochec.solve(core, "ef", overrides={"model.sample": 5}, out=tmp_path / "run")
    line = ["validate", str(tmp_path / "run"), "--replications=5", "--size=8", "--method=ef", f"--out={out}"]
    do = Replications.do
    with monkeypatch.context() as patch:
        patch.setattr(
            Replications, "do", lambda *given: (do(*given), os.kill(os.getpid(), signal.SIGUSR1))[0]
        )
        assert run(line) == 4
    assert (run([*line, "--shard=2/2"]), run([*line, "--shard=1/2"])) == (0, 0)
    assert "Skipping 1 finished of 3" in capsys.readouterr().err
    stored, whole = json.loads((out / "result.json").read_text()), stochec.validate(result, 5, 8, method="ef")
    for key in ("value_low", "value_high", "gap_high"):
        assert stored[key] == pytest.approx(getattr(whole, key))
    assert run([*line, "--size=9"]) == 2
    assert "--size changed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("validate incentives", "no distribution to draw"),
        ("validate arbitrage", "only lists its own scenarios"),
        ("validate arbitrage --replications 1", "from 2 to"),
        ("evaluate model --scenarios x.csv", "no scenario table"),
    ],
)
def test_what_cannot_be_tried_is_explained(line, message, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(ARBITRAGE.parent)
    command, problem, *flags = line.split()
    assert run([command, f"written-by-0.2/{problem}", *flags, f"--out={tmp_path}"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_ranks_give_the_same_limits():
    result, _ = solve()
    one, two = (stochec.validate(result, 3, 5, method="ef", ranks=ranks) for ranks in (None, 2))
    assert (two.value_low, two.gap_high) == pytest.approx((one.value_low, one.gap_high))


@pytest.mark.slow
def test_the_intervals_cover_the_truth_at_their_stated_rate(tmp_path):
    core, seeds, hits = newsvendor.write_smps(tmp_path), 200, np.zeros(3, int)
    for seed in range(seeds):
        result = stochec.solve(core, "ef", overrides={"model.sample": 3, "model.seed": seed})
        truth, best = true_cost(result.tables["first_stage"]["value"][0]), true_cost(BEST_ORDER)
        found = stochec.validate(result, 4, 15, method="ef")
        hits += [
            found.value_low <= truth <= found.value_high,
            truth - best <= found.gap_high,
            found.optimum_low <= best <= found.optimum_high,
        ]
    least, most = stats.binom.interval(0.99, seeds, 0.95)
    assert least <= hits[0] <= most
    assert hits[1:].min() >= least  # These two are cautious by design.


STOCK_MMW = """
import json, sys
import numpy as np
from mpisppy.confidence_intervals.mmw_ci import MMWConfidenceIntervals
from mpisppy.utils.config import Config
cfg = Config()
cfg.quick_assign("EF_2stage", bool, True)
cfg.quick_assign("EF_solver_name", str, "appsi_highs")
plan, start = {"ROOT": np.array([float(sys.argv[1])])}, int(sys.argv[2])
found = MMWConfidenceIntervals("tests.workflows.newsvendor", cfg, plan, 5, 10, start, verbose=False).run()
print(json.dumps([list(found["Glist"]), found["gap_inner_bound"]]))
"""


@pytest.mark.slow
def test_the_gaps_are_those_of_mpi_sppys_own_interval(tmp_path):
    result, order = solve()
    ours = stochec.validate(result, 5, 10, method="ef", gap=0)
    environment = os.environ | LOCAL_TRANSPORT | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-c", STOCK_MMW, str(order), str(OWN)]
    printed = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment)
    assert printed.returncode == 0, printed.stderr
    gaps, limit = json.loads(printed.stdout.splitlines()[-1])
    assert list(ours.table["gap"]) == pytest.approx(gaps, abs=1e-4)
    # Its variance divides by the replications, and ours by one fewer.
    assert ours.gap_high - ours.gap == pytest.approx((limit - ours.gap) * math.sqrt(5 / 4), abs=1e-4)

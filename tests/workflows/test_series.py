import os
import signal
from dataclasses import replace

import pandas as pd
import pytest

import stochec
from stochec.errors import InputError, RunInterrupted
from stochec.results.folder import Destination, holding
from stochec.solvers.options import SolveOptions
from stochec.workflows.series import Shard
from stochec.workflows.solve import Job
from stochec.workflows.sweep import sweep_study
from tests.cluster.processes import STOCHEC, Process

BETAS = {"risk.beta": [0.0, 0.5, 0.9]}


@pytest.fixture
def study(tmp_path):
    """The arbitrage example, cut to three scenarios."""
    study = stochec.write_example("arbitrage", tmp_path)
    table = pd.read_csv(tmp_path / "scenarios.csv")
    table[table["scenario"] <= 3].assign(probability=1 / 3).to_csv(tmp_path / "scenarios.csv", index=False)
    return study


def sweep(study, variations=BETAS, shard="1/1", resume=False, method="ph", gap=0.01, **listeners):
    destination = Destination(study.parent / "out", resume=resume, report=False)
    job = replace(Job(SolveOptions(method, gap), destination), **listeners)
    return sweep_study(study, variations, job, {}, Shard.parse(shard))


def stop(*_):
    os.kill(os.getpid(), signal.SIGUSR1)


def test_shards_add_up_to_the_whole(study):
    assert list(sweep(study, shard="2/2")["status"]) == ["pending", "optimal", "pending"]
    assert list(sweep(study, shard="4/4")["status"]) == ["pending", "optimal", "pending"]
    sweep(study, shard="1/2")
    alone = [stochec.solve(study, gap=0.01, overrides={"risk.beta": beta}) for beta in BETAS["risk.beta"]]
    saved = pd.read_csv(study.parent / "out" / "sweep.csv")
    assert list(saved["objective"]) == pytest.approx([result.objective for result in alone], rel=0.01)


def test_a_case_that_another_run_holds_is_pending(study):
    with holding(study.parent / "out" / "risk.beta=0.5"):
        assert list(sweep(study)["status"]) == ["optimal", "pending", "optimal"]


def test_an_interrupted_sweep_keeps_its_finished_cases(study):
    with pytest.raises(RunInterrupted, match="--resume"):
        sweep(study, on_message=stop)
    assert list(pd.read_csv(study.parent / "out" / "sweep.csv")["status"]) == [
        "optimal",
        "pending",
        "pending",
    ]
    with pytest.raises(InputError, match="holds another run"):
        sweep(study)
    messages = []
    assert list(sweep(study, resume=True, on_message=messages.append)["status"]) == ["optimal"] * 3
    assert messages[0] == "Skipping 1 finished of 3"
    assert len(messages) == 3


def test_cases_share_work_and_an_interrupted_one_goes_on_from_its_checkpoint(study):
    with pytest.raises(RunInterrupted):
        sweep(study, gap=1e-4, on_progress=stop)
    steps = []
    assert list(sweep(study, gap=1e-4, resume=True, on_progress=steps.append)["status"]) == ["optimal"] * 3
    assert "first plan" not in {step.phase for step in steps}


def test_a_sweep_carries_on_past_a_failure(study):
    table = sweep(study, {"prosumers.farm.trade_max_kwh": [0.01, 40.0, 0.02, 50.0]})
    assert list(table["status"]) == ["failed", "optimal"] * 2
    assert "trade_max_kwh" in table["error"][0]


def test_a_sweep_whose_cases_all_fail_fails(study):
    with pytest.raises(stochec.NoSolutionError):
        sweep(study, {"prosumers.farm.trade_max_kwh": [0.01, 0.02]})


def test_finished_cases_of_other_inputs_are_not_mixed_in(study):
    sweep(study, method="baseline")
    study.write_text(study.read_text().replace("62.0", "50.0"))
    with pytest.raises(InputError, match=r"study\.toml changed"):
        sweep(study, method="baseline", resume=True)


@pytest.mark.parametrize("method", ["ph", "baseline"])
def test_ranks_give_the_same_table(study, method):
    """Ranks share each case of a parallel method, and deal out the cases of any other."""
    variations = {"prosumers.farm.trade_max_kwh": [0.01, 40.0, 50.0]}
    flags = "--method", method, "--gap", 0.01, "--ranks", 2, "--out", study.parent / "ranks ñ", "--no-report"
    with Process([STOCHEC, "sweep", study, "prosumers.farm.trade_max_kwh=0.01,40.0,50.0", *flags]) as process:
        expected = sweep(study, variations, method=method)
        assert process.finish() == 0, process.stderr
        assert process.stdout.endswith("ranks ñ\n")
    table = pd.read_csv(study.parent / "ranks ñ" / "sweep.csv")
    assert list(table["status"]) == list(expected["status"])
    assert list(table["objective"]) == pytest.approx(list(expected["objective"]), rel=0.01, nan_ok=True)


@pytest.mark.parametrize("text", ["0/3", "4/3", "3", "a/b", "-1/2"])
def test_bad_shards(text):
    with pytest.raises(InputError, match="must be I/N"):
        Shard.parse(text)


def test_the_parts_of_a_sweep_add_up(study):
    job = Job(SolveOptions(gap=0.05), Destination(study.parent / "out", resume=True, report=False))
    for part, pending in (("serial", [False, True]), ("parallel", [False, False])):
        table = sweep_study(study, {"method": ["baseline", "ph"]}, job, {}, Shard(part=part))
        assert list(table["status"] == "pending") == pending

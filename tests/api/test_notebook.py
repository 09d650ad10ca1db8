"""A notebook's habits: dicts, DataFrames, paths and results in place of files, forks, and interrupts."""

import multiprocessing
import os
import signal
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stochec
from stochec.inputs.study_file import StudyFile
from stochec.inputs.tables import EXACT_FLOATS, write_table
from stochec.solvers.run import Run
from stochec.workflows.reopen import reopen
from tests.problems.bidding.toys import write_toy


@pytest.fixture
def study(tmp_path):
    return write_toy(tmp_path)


@pytest.fixture
def keys(study):
    """The study with nothing of it left on disk but its calendar."""
    keys = tomllib.loads(study.read_text())
    keys["market"]["calendar"] = study.with_name("calendar.toml")
    for table in ("scenarios", "demand"):
        keys[table]["file"] = pd.read_csv(study.with_name(f"{table}.csv"), **EXACT_FLOATS)
    return keys


def baseline(study, **options):
    return stochec.solve(study, "baseline", **options)


def optimum(study):
    return stochec.solve(study, "ef", gap=0.01).objective


def test_a_dict_of_dataframes_is_a_study_whose_run_stands_alone(study, keys, tmp_path):
    expected = baseline(study).objective
    result = baseline(keys, out=tmp_path / "run")
    assert result.objective == expected
    assert isinstance(keys["demand"]["file"], pd.DataFrame), "the caller's dict is left alone"
    for name in ("study.toml", "scenarios.csv", "demand.csv"):
        (tmp_path / name).unlink()
    for run in (result, tmp_path / "run", baseline(keys)):
        assert len(reopen(run)[1].data.probability) == keys["scenarios"]["file"]["scenario"].nunique()

    baseline(keys, out=tmp_path / "run", resume=True)
    keys["scenarios"]["file"]["day_ahead"] += 1
    with pytest.raises(stochec.InputError, match=r"given_scenarios_file\.csv changed"):
        baseline(keys, out=tmp_path / "run", resume=True)


def test_a_dict_of_columns_or_a_series_is_a_table(study, keys):
    scenarios, demand = keys["scenarios"]["file"], keys["demand"]["file"].set_index("period")
    keys["scenarios"]["file"] = scenarios.to_dict("list")
    result = baseline(keys)
    assert result.objective == baseline(study).objective
    assert baseline(study, overrides={"demand.file": demand["central_mwh"]}).objective == result.objective
    tried = [stochec.evaluate(result, table).table for table in (scenarios, scenarios.to_dict("list"))]
    pd.testing.assert_frame_equal(*tried)
    with pytest.raises(stochec.InputError, match=r"demand\.file must be .* of one length"):
        baseline(study, overrides={"demand.file": {"period": [1, 2], "central_mwh": [4]}})


def test_an_extension_may_be_given_as_a_class(study, monkeypatch):
    from mpisppy.extensions.extension import Extension

    calls = []
    counter = type(
        "Counter", (Extension,), {"__module__": "__main__", "post_iter0": lambda _: calls.append(1)}
    )
    monkeypatch.setattr("__main__.Counter", counter, raising=False)
    stochec.solve(study, extensions=[counter], max_iterations=1, finish=False)
    assert calls


def test_a_path_starts_from_the_working_directory(study, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    expected = baseline(study).objective
    study.with_name("scenarios.csv").rename("moved.csv")
    assert baseline(study, overrides={"scenarios.file": Path("moved.csv")}).objective == expected


def test_stored_tables_read_back_to_the_last_digit(tmp_path):
    numbers = np.random.default_rng(0).normal(size=200) / 3
    table = pd.DataFrame({"scenario": ["2", "1"] * 100, "period": range(200), "price": numbers})
    table.loc[3, "price"] = np.nan
    write_table(table, tmp_path / "table.csv")
    pd.testing.assert_frame_equal(
        StudyFile(tmp_path, {}, stored=tmp_path).stored_table("table"),
        table,
        check_exact=True,
        check_dtype=False,
    )


def test_evaluate_takes_a_result_and_a_dataframe(study, keys):
    result = stochec.solve(study, "ef", gap=0)
    table = stochec.evaluate(result, keys["scenarios"]["file"], gap=0).table
    assert table["welfare_eur"][1] == pytest.approx(result.objective, rel=1e-5)


def test_a_sweep_over_numpy_values_resumes(study, tmp_path):
    first, again = (
        stochec.sweep(
            study, {"wind.capacity_mw": np.arange(7, 9)}, "baseline", out=tmp_path / "o", resume=True
        )
        for _ in range(2)
    )
    assert list(again["wall_seconds"]) == list(first["wall_seconds"])
    assert list(again["folder"]) == ["wind.capacity_mw=7", "wind.capacity_mw=8"]


def test_a_sweep_makes_a_table_that_the_study_lacks(study, tmp_path):
    table = stochec.sweep(study, {"risk.beta": [0, 0.5]}, "ef", gap=0.01, out=tmp_path / "out")
    assert table["objective"][0] > table["objective"][1]
    assert "Mean-CVaR frontier" in (tmp_path / "out" / "report.html").read_text()


def test_a_sweep_takes_tables_as_values(study, keys):
    table = keys["scenarios"]["file"]
    swept = stochec.sweep(study, {"scenarios.file": [table, table.assign(pv_cf=0.0)]}, "baseline")
    assert list(swept["scenarios.file"]) == ["table 1", "table 2"]
    assert swept["objective"][0] == baseline(study).objective != swept["objective"][1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: baseline(3), "not int"),
        (lambda study: baseline({"problem": "bidding"}), "The study has"),
        (lambda study: baseline(study, overrides={"scenarios.file": "~nobody-here/x.csv"}), "x.csv"),
        (lambda study: baseline(study, day="tomorrow"), "must be a date"),
        (lambda study: stochec.sweep(study, {"wind.capacity_mw": 4}), "must be a list"),
    ],
)
def test_mistakes_are_input_errors(study, call, message):
    with pytest.raises(stochec.InputError, match=message):
        call(study)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_solves_after_its_parent_has(study):
    expected = optimum(study)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        answer = pool.apply_async(optimum, [study])
        answer.wait(timeout=120)
        if not answer.ready():  # A child that hangs in a solve doesn't heed the pool's SIGTERM.
            for child in multiprocessing.active_children():
                child.kill()
        assert answer.get(timeout=0) == pytest.approx(expected, rel=0.01)


def test_compare_and_sweep_take_ranks(study, keys):
    comparison = stochec.compare(keys, gap=0.01, ranks=2)
    assert comparison.results["ph"].ranks == 2
    assert comparison.results["ph"].objective == pytest.approx(optimum(study), rel=0.02)
    assert len(comparison.results["ph"].bids) > 0
    with pytest.raises(stochec.InputError, match="did you mean capacity_mw"):
        stochec.sweep(study, {"wind.capacity": [4, 8]}, ranks=2)


def test_an_interrupt_carries_the_best_plan(study, monkeypatch):
    report = Run.report

    def interrupt_at_a_plan(run, phase, incumbent, *others):
        report(run, phase, incumbent, *others)
        if np.isfinite(incumbent):
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Run, "report", interrupt_at_a_plan)
    with pytest.raises(stochec.RunInterrupted) as caught:
        stochec.solve(study, gap=0)
    result = caught.value.result
    assert (result.interrupted, result.status) == (True, "feasible")
    assert len(result.bids) > 0


def test_an_interrupted_comparison_names_its_own_folder(study, tmp_path, monkeypatch):
    monkeypatch.setattr(Run, "interrupted", property(lambda run: run.options.method == "ef"))
    with pytest.raises(stochec.RunInterrupted, match="before the first plan") as caught:
        stochec.compare(study, out=tmp_path / "all")
    assert str(caught.value).endswith(f"--resume --out {tmp_path / 'all'}")
    monkeypatch.undo()
    assert len(stochec.compare(study, gap=0.5, out=tmp_path / "all", resume=True).results) == 3

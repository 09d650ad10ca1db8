"""Bills, a plan and a replan of a synthetic sharing study, as first written. Never regenerate them."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import stochec
from stochec.cli.application import run


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-1") / "sharing", tmp_path / "home"))


@pytest.mark.parametrize("folder", ["bill", "plan", "replan"])
def test_each_folder_is_reported(folder):
    assert run(["report", folder]) == 0


def test_the_bills_are_the_same():
    pd.testing.assert_frame_equal(stochec.bill("study.toml").bills, pd.read_csv("bill/bills.csv"))


def test_the_replan_settles_to_the_same_money_and_goes_on():
    settled = stochec.settle("replan", "history.csv")
    assert settled.welfare_eur - settled.terms["stored_energy"] == pytest.approx(-40.153933)
    assert stochec.replan("replan", "history.csv", "2025-02-17 22:00").status == "optimal"

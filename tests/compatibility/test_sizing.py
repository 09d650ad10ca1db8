"""A run of a synthetic sizing study, as first written. Never regenerate it."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import stochec
from stochec.cli.application import run


def test_it_is_reported_billed_and_resumed(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-1") / "sizing", tmp_path / "home"))
    assert run(["report", "run"]) == run(["bill", "run/sharing.toml", "--out=bills"]) == 0
    passes = len(pd.read_csv("run/iterations.csv"))
    resumed = stochec.solve("study.toml", method="benders", gap=1e-6, out="run", resume=True)
    assert resumed.objective == pytest.approx(35.5130, abs=1e-4)
    assert pd.read_csv("run/iterations.csv")["incumbent"][:passes].min() == pytest.approx(35.9490, abs=1e-4)

"""What users stored or wrote against a release keeps working. Never regenerate the samples: add new ones."""

import inspect
import shutil
from pathlib import Path

import pytest

import stochec
from stochec.cli.application import run

SAMPLES = Path(__file__).with_name("format-1")
OPTIMA = {"bidding": 299.593741, "arbitrage": -15.595259}
SOLVING = "gap abs_gap time_limit solver out overwrite overrides"
PARAMETERS = {
    "solve": ("study method", f"{SOLVING} decompose ranks resume"),
    "compare": ("study", f"{SOLVING} decompose vss"),
    "sweep": ("study values method", f"{SOLVING} resume"),
    "evaluate": ("run scenarios", "gap solver out overwrite"),
    "build_tree": ("history day scenarios", "seed calendar generator day_ahead_nodes published_prices out"),
    "build_history": ("sources", "timezone area capacity_mw out"),
    "read_result": ("folder", "tables"),
    "write_example": ("name folder", ""),
}


@pytest.mark.parametrize("problem", OPTIMA)
def test_a_stored_run_opens_reports_and_resumes(problem, tmp_path):
    study = shutil.copytree(SAMPLES / problem, tmp_path / problem)
    stored = stochec.read_result(study / "run")
    assert stored.problem == problem
    assert len(stored.schedule) > 0
    assert run(["report", str(study / "run")]) == 0

    (study / "run" / "result.json").unlink()  # As a kill leaves it: only the checkpoint counts.
    with pytest.raises(stochec.InputError, match="--method changed"):
        stochec.solve(study, "ef", out=study / "run", resume=True)
    resumed = stochec.solve(study, gap=1e-6, out=study / "run", resume=True)
    assert resumed.objective == pytest.approx(OPTIMA[problem], rel=2e-6)


@pytest.mark.parametrize("name", PARAMETERS)
def test_released_parameters_stay(name):
    positional, keywords = (names.split() for names in PARAMETERS[name])
    parameters = list(inspect.signature(getattr(stochec, name)).parameters)
    assert parameters[: len(positional)] == positional
    assert set(keywords) <= set(parameters)

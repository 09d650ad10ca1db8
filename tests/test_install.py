"""The built package works outside the checkout, and leaves nothing behind but its results."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from stochec.files import LEDGER
from stochec.problems import PROBLEM_NAMES, find_problem
from stochec.results.store import read_result

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run(
        [*PIP, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", folder, ROOT], check=True
    )
    subprocess.run(
        [*PIP, "install", "--no-deps", "--target", folder / "site", *folder.glob("*.whl")], check=True
    )
    return folder / "site"


def run(installed, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(installed)}
    return subprocess.check_output([sys.executable, *arguments], cwd=folder, env=environment, text=True)


def test_the_wheel_holds_the_whole_package(installed, tmp_path):
    def files(root):
        return {path.relative_to(root) for path in (root / "stochec").rglob("*.*") if path.suffix != ".pyc"}

    examples = {"stochec" / path.relative_to(ROOT) for path in ROOT.glob("runs/*/[!.]*.*")}
    assert files(installed) == files(ROOT) | examples | {Path("stochec/runs/README.md")}
    assert run(installed, tmp_path, "-c", "import stochec; print(stochec.__file__)").startswith(
        str(installed)
    )


@pytest.mark.parametrize("name", PROBLEM_NAMES)
def test_each_example_solves_on_two_ranks_and_leaves_no_stray_file(installed, tmp_path, name):
    run(installed, tmp_path, "-m", "stochec", "example", name, "study")
    before = set(tmp_path.rglob("*"))
    run(installed, tmp_path, "-m", "stochec", "solve", "study", "--ranks=2", "--gap=0.02", "--out=run")
    result = read_result(tmp_path / "run")
    assert result.status == "optimal"
    written = {str(path.relative_to(tmp_path)) for path in set(tmp_path.rglob("*")) - before}
    expected = {"run", "run/result.json", "run/report.html", *(f"run/{table}.csv" for table in result.tables)}
    expected |= {f"run/{text}" for text in find_problem(name).texts}
    assert written - {"run/checkpoint.npz", f"run/{LEDGER}"} == expected

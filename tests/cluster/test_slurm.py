"""The scripts of `stochec slurm`, on a real cluster of one node."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from stochec.results.store import read_result
from tests.cluster.processes import shows_plan, wait_until
from tests.cluster.slurm_node import one_node_slurm, why_unavailable
from tests.cluster.studies import LOOSE_GAP
from tests.workflows.newsvendor import write_smps

pytestmark = pytest.mark.system
FOLDER = "my $(touch run) 'study'; *"
QUICKLY = "--no-report", f"--gap={LOOSE_GAP}"


@pytest.fixture(scope="module")
def slurm():
    if reason := why_unavailable():
        pytest.skip(reason)
    with one_node_slurm() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def home(slurm, studies, tmp_path_factory):
    """The folder that jobs are submitted from."""
    home = tmp_path_factory.mktemp("home")
    shutil.copytree(studies["bidding"].parent, home / FOLDER)
    days = "--from=2023-05-01", "--to=2023-05-02", f"--history={FOLDER}/history.csv"
    slurm.run("stochec", "slurm", FOLDER, "--ranks=2", *days, cwd=home)
    yield home
    assert not (home / "run").exists()


def logs(home):
    return "".join(path.read_text() for path in home.glob("*.log"))


def wait_for_plan(home, job):
    log = home / f"stochec-solve-{job}.log"
    wait_until(lambda: log.exists() and shows_plan(log.read_text()), "a first plan")


def test_a_warned_job_requeues_resumes_and_finishes(slurm, home):
    # The gap is 0 until the job restarts, so that the first attempt can't finish before it is signalled.
    script = (home / "slurm" / "solve.sbatch").read_text()
    loosened = (
        f'set -u\nset -- --no-report --gap="$([[ -v SLURM_RESTART_COUNT ]] && echo {LOOSE_GAP} || echo 0)"'
    )
    (home / "warned.sbatch").write_text(script.replace("set -u", loosened))
    job = slurm.submit("warned.sbatch", cwd=home)
    wait_for_plan(home, job)
    slurm.run("scancel", "--batch", "--signal=USR1", job)
    assert slurm.wait(job) == [("COMPLETED", 1)], logs(home)
    result = read_result(home / FOLDER / "out" / "slurm-solve")
    assert (result.status, result.ranks, result.interrupted) == ("optimal", 2, False)
    assert result.resources["earlier_seconds"] > 0
    assert "Interrupted. Continue with --resume" in logs(home)


def test_a_cancelled_job_saves_its_plan_and_stays_cancelled(slurm, home):
    job = slurm.submit("slurm/solve.sbatch", "--no-report", "--gap=0", "--out=cancelled", cwd=home)
    wait_for_plan(home, job)
    slurm.run("scancel", job)
    assert slurm.wait(job) == [("CANCELLED", 0)], logs(home)
    assert read_result(home / "cancelled").interrupted


@pytest.mark.slow
def test_slurm_decides_what_becomes_of_a_job_pre_empted_with_a_grace_time(slurm, home):
    options = "--no-report", "--gap=0", "--out=pre-empted"
    job = slurm.submit("--partition=spare", "slurm/solve.sbatch", *options, cwd=home)
    wait_for_plan(home, job)
    slurm.submit("--ntasks=2", "--wrap=true", cwd=home)
    assert slurm.wait(job) == [("PREEMPTED", 0)], logs(home)
    assert "Slurm decides" in logs(home)
    assert read_result(home / "pre-empted").interrupted


@pytest.mark.slow
def test_the_arrays_of_a_sweep_and_of_replications(slurm, tmp_path):
    write_smps(tmp_path)
    (tmp_path / "site.toml").write_text('most_array_tasks = 2\nsetup = ["echo prepared"]\n')
    keys = "method=ef,ph", "seed=1..2"
    slurm.run(
        "stochec",
        "slurm",
        "news.cor",
        *keys,
        "--ranks=2",
        "--site=site.toml",
        "--replications=3",
        cwd=tmp_path,
    )
    first = slurm.submit("slurm/solve.sbatch", "--set=model.sample=5", cwd=tmp_path)
    slurm.submit(f"--dependency=afterok:{first}", "slurm/validate.sbatch", "--size=4", cwd=tmp_path)
    slurm.submit("slurm/sweep.sbatch", "--set=model.sample=9", cwd=tmp_path)
    assert sorted(slurm.wait_for_all(first)) == [(1, 1, "COMPLETED")] * 2 + [(2, 2, "COMPLETED")] * 3, logs(
        tmp_path
    )
    assert logs(tmp_path).count("prepared") == 5
    assert list(pd.read_csv(tmp_path / "out" / "news-slurm-sweep" / "summary.csv")["optimal"]) == [2, 2]
    assert len(pd.read_csv(tmp_path / "out" / "news-slurm-validate" / "replications.csv")) == 3


@pytest.mark.slow
def test_a_sweeps_serial_cases_run_in_an_array_of_their_own(slurm, tmp_path):
    """The scripts are for two nodes, and the test cluster has one."""
    write_smps(tmp_path)
    (tmp_path / "site.toml").write_text("cores_per_node = 2\n")
    sizes = "--ranks=2", "--nodes=2", "--site=site.toml"
    slurm.run("stochec", "slurm", "news.cor", "method=ef,ph", *sizes, cwd=tmp_path)
    first = slurm.submit("--nodes=1", "slurm/sweep.sbatch", "--set=model.sample=9", cwd=tmp_path)
    slurm.submit("slurm/sweep-serial.sbatch", "--set=model.sample=9", cwd=tmp_path)
    assert slurm.wait_for_all(first) == [(2, 2, "COMPLETED"), (1, 2, "COMPLETED")], logs(tmp_path)
    assert list(pd.read_csv(tmp_path / "out" / "news-slurm-sweep" / "sweep.csv")["status"]) == ["optimal"] * 2


@pytest.mark.slow
def test_the_manuals_experiment_runs_on_the_cluster(slurm, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text()
    prepare = re.findall(r"(?m)^stochec (?:example \w+|slurm) site\b.*", page)
    (submit,) = re.findall(r"(?ms)^```sbatch\n(.*?)^```", page)
    (tmp_path / "cluster.toml").write_text("most_array_tasks = 2\n")
    slurm.run(
        "bash",
        "-ec",
        "\n".join(["export STOCHEC_SITE=cluster.toml", *prepare, submit]),
        cwd=tmp_path,
        patience_s=600,
    )
    out = tmp_path / "site" / "out" / "slurm-sweep"
    table = pd.read_csv(out / "sweep.csv")
    assert table["objective"].notna().sum() == 9
    assert table["cores"].nunique() == 1
    assert (out / "figures" / "performance-profile.svg").exists()


def test_the_comparison(slurm, home):
    job = slurm.submit("slurm/compare.sbatch", *QUICKLY, "--methods=baseline,ef,ph", cwd=home)
    assert slurm.wait_for_all(job) == [(2, 2, "COMPLETED"), (1, 2, "COMPLETED")], logs(home)
    table = pd.read_csv(home / FOLDER / "out" / "slurm-compare" / "comparison.csv", index_col="method")
    assert list(table.index) == ["baseline", "ef", "ph"]
    assert read_result(home / FOLDER / "out" / "slurm-compare" / "ef").options["threads"] == 2
    assert table.loc["ph", "objective"] <= table.loc["ef", "bound"]
    assert table.loc["ef", "objective"] <= table.loc["ph", "bound"]


def test_the_scaling_study(slurm, home):
    job = slurm.submit("slurm/scaling.sbatch", *QUICKLY, cwd=home)
    assert slurm.wait_for_all(job) == [(2, 2, "COMPLETED"), (1, 1, "COMPLETED")], logs(home)
    out = home / FOLDER / "out" / "slurm-scaling"
    table = pd.read_csv(out / "scaling.csv")
    one_s, two_s = (read_result(out / f"ranks-{ranks}").wall_seconds for ranks in (1, 2))
    assert list(table["ranks"]) == [1, 2]
    assert list(table["speed_up"]) == pytest.approx([1, one_s / two_s], abs=0.006)


def test_the_array_of_days(slurm, home):
    job = slurm.submit("slurm/days.sbatch", *QUICKLY, "--set=scenarios.size=3", cwd=home)
    assert slurm.wait(job) == [("COMPLETED", 0)] * 2, logs(home)
    table = pd.read_csv(home / FOLDER / "out" / "slurm-days" / "batch.csv")
    assert table[["day", "status"]].values.tolist() == [["2023-05-01", "optimal"], ["2023-05-02", "optimal"]]


def test_the_array_of_a_backtest(slurm, home):
    options = "--no-report", "--policies=baseline,forecast"
    job = slurm.submit("slurm/backtest.sbatch", *options, cwd=home)
    assert set(slurm.wait(job)) == {("COMPLETED", 0)}, logs(home)
    table = pd.read_csv(home / FOLDER / "out" / "slurm-backtest" / "days.csv")
    assert table["day"].tolist() == ["2023-05-01"] * 2 + ["2023-05-02"] * 2


def test_srun_without_pmi_is_detected(slurm, home):
    done = slurm.run("srun", "--mpi=none", "-n2", "stochec", "solve", FOLDER, cwd=home, check=False)
    assert done.returncode == 2
    assert done.stderr.count("each is alone in its MPI world") == 1

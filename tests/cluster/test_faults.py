"""Whatever goes wrong, all ranks end, one of them says why, and no file is damaged."""

import os
import resource
import shutil
import signal
import sys
from pathlib import Path

import highspy
import pytest

import stochec
from stochec.results.store import read_result
from tests.cluster.processes import STOCHEC, mpiexec
from tests.cluster.studies import LOOSE_GAP

FAULTY = [*mpiexec(2), sys.executable, Path(__file__).with_name("faulty.py")]


@pytest.mark.parametrize(
    ("problem", "fault", "code", "message"),
    [("bidding", "bug", 1, "ZeroDivisionError: planted"), ("arbitrage", "no_memory", 3, "Out of memory")],
)
def test_an_error_on_one_rank_ends_all(start, studies, tmp_path, problem, fault, code, message):
    with start(*FAULTY, fault, "solve", studies[problem], "--out", tmp_path) as process:
        assert process.finish() == code, process.stderr
        assert process.stderr.count(message) == 1
    assert not (tmp_path / "result.json").exists()


@pytest.mark.parametrize("problem", ["bidding", "arbitrage"])
def test_a_failed_subproblem_is_named_and_saved(start, studies, tmp_path, problem):
    with start(*FAULTY, "solver_failure", "solve", studies[problem], "--out", tmp_path) as process:
        assert process.finish() == 3, process.stderr
        (path,) = tmp_path.glob("failed-*.mps")
        assert process.stderr.count("highs failed on ") == process.stderr.count(str(path)) == 1
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    assert highs.getNumRow() > 0


def test_a_death_ends_all_ranks_and_frees_the_folder(start, studies, tmp_path):
    def as_background_job():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGQUIT, signal.SIG_IGN)

    command = STOCHEC, "solve", studies["bidding"], "--out", tmp_path, "--gap", 0, "--ranks", 2
    with start(*command, preexec_fn=as_background_job) as process:
        process.wait_for_plan()
        with pytest.raises(stochec.InputError, match="Another run is writing"):
            stochec.solve(studies["bidding"], out=tmp_path, overwrite=True)
        os.kill(process.ranks()[1], signal.SIGKILL)
        assert process.finish() == 4
        (message,) = (line for line in process.stderr.splitlines() if " plan " not in line)
        assert message.startswith("A rank died")
    assert stochec.solve(studies["bidding"], out=tmp_path, resume=True, gap=LOOSE_GAP).status == "optimal"


def test_a_rank_that_fails_before_mpi_starts_ends_the_others(start, studies, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif os.environ.get('PMI_RANK') == '1':\n    sys.modules['mpi4py'] = None\n"
    )
    command = STOCHEC, "solve", studies["bidding"], "--out", tmp_path, "--ranks", 2
    with start(*command, environment={"PYTHONPATH": str(tmp_path)}) as process:
        assert process.finish() == 2
        assert process.stderr.count("could not start 2 ranks") == 1


def test_a_rank_that_is_slow_to_leave_is_not_killed(start, tmp_path):
    script = (
        "import os, sys, time\nimport stochec.cli as cli\nrank = cli.launched_rank()\n"
        "def slow_after_mpi():\n"
        "    if rank and sys.modules['mpi4py.MPI'].Is_finalized():\n"
        "        time.sleep(0.5)\n"
        "        os.write(1, b'alive')\n"
        "    return rank\n"
        "from mpi4py import MPI\ncli.launched_rank = slow_after_mpi\ncli.main()"
    )
    with start(*mpiexec(2), sys.executable, "-c", script, "solve", tmp_path / "absent.toml") as process:
        assert (process.finish(), process.stdout) == (2, "alive")


def test_bad_input_is_reported_once(start, tmp_path):
    with start(*mpiexec(3), STOCHEC, "solve", tmp_path / "absent.toml") as process:
        assert process.finish() == 2
        assert process.stderr.count("\n") == process.stderr.count("absent.toml") == 1


def test_separate_worlds_of_one_rank_are_refused(start, studies, tmp_path):
    """The launcher's variables say 2, but no launcher answers MPI."""
    command = STOCHEC, "solve", studies["bidding"], "--out", tmp_path / "out"
    with start(*command, environment={"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}) as process:
        assert process.finish() == 2
        assert "each is alone in its MPI world" in process.stderr
    assert not (tmp_path / "out").exists()


def test_a_disk_that_fills_leaves_the_earlier_run_and_the_checkpoint_whole(start, studies, tmp_path):
    study = studies["bidding"]
    stochec.solve(study, method="baseline", out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with start(*mpiexec(2), STOCHEC, "solve", study, "--out", tmp_path, "--overwrite", "--gap", 0) as process:
        process.wait_for((tmp_path / "checkpoint.npz").exists, "a checkpoint")
        root = process.ranks()[0]
        resource.prlimit(root, resource.RLIMIT_FSIZE, (100, 100))
        os.kill(root, signal.SIGUSR1)
        assert process.finish() == 2, process.stderr
        assert process.stderr.count(f"Can't write {tmp_path / 'checkpoint.npz'}: File too large") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.suffix != ".npz"} == before
    resumed = stochec.solve(study, out=tmp_path, resume=True, gap=LOOSE_GAP)
    assert resumed.status == "optimal"
    assert resumed.resources["earlier_seconds"] > 0


def test_a_finished_run_is_kept_and_changed_inputs_are_refused(studies, tmp_path):
    study = shutil.copytree(studies["bidding"].parent, tmp_path / "study")
    first = stochec.solve(study, gap=LOOSE_GAP, out=tmp_path / "out")
    again = stochec.solve(study, gap=LOOSE_GAP, out=tmp_path / "out", resume=True)
    assert again.wall_seconds == read_result(tmp_path / "out").wall_seconds == first.wall_seconds
    assert len(again.bids) == len(first.bids)

    demand = study / "demand.csv"
    demand.write_text(demand.read_text() + "\n")
    for left_by_a_kill in (False, True):
        if left_by_a_kill:
            (tmp_path / "out" / "result.json").unlink()
        with pytest.raises(stochec.InputError, match=r"demand\.csv changed"):
            stochec.solve(study, out=tmp_path / "out", resume=True)

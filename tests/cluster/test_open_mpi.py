import ctypes.util
import json
import shutil
import signal

import pytest

from stochec.errors import InputError
from stochec.results.store import read_result
from stochec.solvers.parallel.launch import launch
from stochec.solvers.parallel.launcher import LOCAL_TRANSPORT
from tests.cluster.processes import STOCHEC, mpiexec
from tests.cluster.studies import LOOSE_GAP
from tests.workflows.newsvendor import write_smps

pytestmark = pytest.mark.system
MPIEXEC = "mpiexec.openmpi"


@pytest.fixture(scope="module")
def open_mpi():
    if not (shutil.which(MPIEXEC) and ctypes.util.find_library("open-pal")):
        pytest.skip("Debian's Open MPI is absent")
    as_root = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return {"MPI4PY_LIBMPI": "libmpi.so.40", **as_root, **LOCAL_TRANSPORT}


def test_a_solve_is_stopped_and_resumed_under_open_mpi(start, open_mpi, studies, tmp_path):
    command = STOCHEC, "solve", studies["bidding"], "--out", tmp_path, "--json", "--no-report"
    with start(*command, "--gap", 0, "--ranks", 3, environment=open_mpi) as process:
        process.wait_for_plan()
        process.popen.send_signal(signal.SIGTERM)
        assert process.finish() == 4, process.stderr
        gap = min(LOOSE_GAP, 0.95 * (json.loads(process.stdout)["gap"] or 1))
    launcher = MPIEXEC, "--oversubscribe", "-n", 2
    with start(*launcher, *command, "--gap", gap, "--resume", environment=open_mpi) as process:
        assert process.finish() == 0, process.stderr
    result = read_result(tmp_path)
    assert (result.status, result.ranks) == ("optimal", 2)


def test_the_launcher_of_another_mpi_is_detected(start, open_mpi, studies, tmp_path):
    with start(
        *mpiexec(2), STOCHEC, "solve", studies["bidding"], "--out", tmp_path, environment=open_mpi
    ) as process:
        assert process.finish() == 2, process.stderr
        assert process.stderr.count("each is alone in its MPI world") == 1


def test_the_wheel_under_a_pmix_launcher_is_refused(start, open_mpi, studies, tmp_path):
    wheel = {name: value for name, value in open_mpi.items() if name != "MPI4PY_LIBMPI"}
    command = MPIEXEC, "--oversubscribe", "-n", 2, STOCHEC, "solve", studies["bidding"], "--out", tmp_path
    with start(*command, environment=wheel) as process:
        assert process.finish() == 2, process.stderr
        assert process.stderr.count("each is alone in its MPI world") == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_shell_that_a_pmix_launcher_started_can_solve(start, ranks, tmp_path):
    study = write_smps(tmp_path), "--set=model.sample=4", "--method=ph", "--no-report"
    shell = LOCAL_TRANSPORT | {"PMIX_RANK": "0", "PMIX_NAMESPACE": "slurm.pmix.7.0"}
    with start(STOCHEC, "solve", *study, "--ranks", ranks, "--json", environment=shell) as process:
        assert process.finish() == 0, process.stderr
        assert json.loads(process.stdout)["ranks"] == ranks


def test_open_mpi_5_is_allowed_more_ranks_than_cores(tmp_path, monkeypatch):
    """Debian has version 4, so a script stands in for version 5's launcher, and shows what it is told."""
    (tmp_path / "mpiexec").write_text('#!/bin/sh\necho "policy $PRTE_MCA_rmaps_default_mapping_policy"\n')
    (tmp_path / "mpiexec").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("MPI4PY_LIBMPI", "libmpi.so.40")
    with (tmp_path / "told").open("w") as told, pytest.raises(InputError, match="could not start 2 ranks"):
        launch(2, [], told)
    assert (tmp_path / "told").read_text() == "policy :oversubscribe\n"

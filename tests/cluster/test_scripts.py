"""What `stochec slurm` writes. These need no Slurm."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from stochec.cli.application import run
from stochec.errors import InputError
from stochec.workflows.site import read_site
from stochec.workflows.slurm import Allocation
from tests.cluster.processes import BIN

ROOT = Path(__file__).parents[2]


def test_the_scripts_in_the_checkout_are_current(studies, tmp_path, monkeypatch):
    lines = (ROOT / "slurm" / "README.md").read_text().splitlines()
    (command,) = (shlex.split(line) for line in lines if line.startswith("stochec slurm"))
    shutil.copytree(studies["bidding"].parent, tmp_path / "runs" / "bidding")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(BIN))
    assert run(command[1:]) == 0
    written = {path.name: path.read_text() for path in Path("slurm").glob("*.sbatch")}
    assert written == {path.name: path.read_text() for path in (ROOT / "slurm").glob("*.sbatch")}
    assert len(written) == 5
    assert not any(str(folder) in text for text in written.values() for folder in (BIN, tmp_path))


@pytest.fixture
def submit(studies, tmp_path, monkeypatch):
    """Runs solve.sbatch for a study with an awkward name, with an srun and an scontrol that take notes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.defpath)
    study = Path("-a b; $(touch x) `touch x` \"'\n#SBATCH %j {{ 1 }}.toml")
    shutil.copytree(studies["bidding"].parent, tmp_path, dirs_exist_ok=True)
    Path("study.toml").rename(study)
    assert run(["slurm", "--", str(study)]) == 0
    for name in ("srun", "scontrol"):
        Path(name).write_text(
            f"#!{sys.executable} -S\nimport json, os, sys\n"
            f"json.dump(sys.argv[1:], open('{name}.json', 'w'))\n"
            "sys.exit(int(os.environ['CODE']))\n"
        )
        Path(name).chmod(0o755)

    def submit(code, restarts=0):
        variables = {"CODE": str(code), "SLURM_JOB_ID": "7", "SLURM_RESTART_COUNT": str(restarts)}
        environment = {"PATH": f"{tmp_path}:{os.defpath}", **variables}
        done = subprocess.run(["bash", "slurm/solve.sbatch", "--set=a=b c"], env=environment, timeout=60)
        return done.returncode, {path.stem: json.loads(path.read_text()) for path in tmp_path.glob("*.json")}

    submit.study = study
    return submit


def test_names_stay_text_and_this_installation_is_called(submit):
    _, calls = submit(0)
    out = f"--out=out/{submit.study.stem}-slurm-solve"
    program = [sys.executable, "-P", "-m", "stochec"]
    assert calls["srun"][2:] == [*program, "solve", "--resume", out, "--set=a=b c", "--", str(submit.study)]
    assert not Path("x").exists()


@pytest.mark.parametrize(
    ("code", "restarts", "requeues"),
    [(0, 0, False), (2, 0, False), (137, 0, False), (4, 19, True), (4, 20, False)],
)
def test_only_an_interrupted_job_requeues(submit, code, restarts, requeues):
    returned, calls = submit(code, restarts)
    assert returned == code
    assert calls.get("scontrol") == (["requeue", "7"] if requeues else None)


def test_an_edited_script_is_not_lost(studies, tmp_path, capsys):
    command = ["slurm", str(studies["arbitrage"]), "--out", str(tmp_path)]
    assert run(command) == run(command) == 0
    assert (run([*command, "--ranks=3"]), run([*command, "--ranks=3", "--overwrite"])) == (2, 0)
    edited = (tmp_path / "solve.sbatch").read_text() + "echo done\n"
    (tmp_path / "solve.sbatch").write_text(edited)
    assert run(command) == run([*command, "--overwrite"]) == 2
    assert (tmp_path / "solve.sbatch").read_text() == edited
    assert run([*command, "--from", "2023-05-01", "--to", "2023-05-02"]) == 2
    assert "needs a bidding study" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("time", "seconds", "warning_s"),
    [("2", 120, 30), ("5:30", 330, 82), ("1:02:03", 3723, 120), ("1-2", 93_600, 120), ("1-0:1", 86_460, 120)],
)
def test_time_limits_are_read_as_sbatch_reads_them(time, seconds, warning_s):
    allocation = Allocation(4, 2, time)
    assert (allocation.seconds, allocation.warning_s) == (seconds, warning_s)


def test_all_faults_of_an_allocation_are_named():
    with pytest.raises(InputError, match="2 problems"):
        Allocation(2, 3, "soon")
    with pytest.raises(InputError, match="2 problems"):
        read_site(None, mpi="pmi2; id", partition="a\nb")


SITE = """
partition = "short"
qos = "debug"
constraint = "icelake|milan"
memory_per_rank = "2G"
sbatch = ["--mail-type=END"]
modules = ["gcc/13", "openmpi/5.0"]
mpi = "pmix"
mpi_library = "/opt/my mpi/libmpi.so.40"
most_array_tasks = 4
most_running_tasks = 2
"""


def test_a_site_file_reaches_every_script(studies, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)
    monkeypatch.setenv("STOCHEC_SITE", "site.toml")
    assert (
        run(["slurm", str(studies["arbitrage"]), "risk.beta=0,0.5,1", "method=ef,ph", "--partition=long"])
        == 0
    )
    asked = [
        "--partition=long",
        "--qos=debug",
        "--constraint=icelake|milan",
        "--mem-per-cpu=2G",
        "--mail-type=END",
    ]
    for script in Path("slurm").glob("*.sbatch"):
        assert {f"#SBATCH {option}" for option in asked} <= set(script.read_text().splitlines())
    assert "#SBATCH --array=1-4%2\n" in Path("slurm/sweep.sbatch").read_text()

    stand_ins = 'module() { echo "$@"; }; srun() { echo "$1 $MPI4PY_LIBMPI"; }; source slurm/solve.sbatch'
    printed = subprocess.run(["bash", "-c", stand_ins], capture_output=True, text=True, timeout=60).stdout
    assert printed.splitlines() == ["load gcc/13 openmpi/5.0", "--mpi=pmix /opt/my mpi/libmpi.so.40"]


def test_all_faults_of_a_site_file_are_named(tmp_path):
    (tmp_path / "site.toml").write_text('module = ["a"]\nmemory_per_rank = "2 GB"\nsbatch = ["--a\\n b"]')
    with pytest.raises(InputError, match=r"(?s)3 problems.*such as 2G.*did you mean modules"):
        read_site(tmp_path / "site.toml")


@pytest.mark.parametrize("problem", ["arbitrage", "bidding"])
def test_more_ranks_than_subproblems_get_a_warning(studies, problem, tmp_path, capsys):
    for ranks, is_warned in ((2, False), (256, True)):
        assert (
            run(["slurm", str(studies[problem]), f"--ranks={ranks}", f"--out={tmp_path}", "--overwrite"]) == 0
        )
        assert ("would idle" in capsys.readouterr().out) == is_warned


def test_on_several_nodes_a_sweeps_serial_cases_hold_one(studies, tmp_path):
    line = ["slurm", str(studies["bidding"]), "method=baseline,ef,ph", "--nodes=4", "--ranks=32"]
    assert run([*line, f"--out={tmp_path}"]) == 0
    parallel, serial = ((tmp_path / f"{name}.sbatch").read_text() for name in ("sweep", "sweep-serial"))
    for wanted in ("--array=1-1\n", "--nodes=4\n", "--ntasks=32\n", "--part=parallel", "/slurm-sweep\n"):
        assert wanted in parallel
    for wanted in ("--array=1-2\n", "--nodes=1\n", "--cpus-per-task=8\n", "--threads=8", "/slurm-sweep\n"):
        assert wanted in serial

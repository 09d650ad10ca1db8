"""Starting a command of our own on several MPI ranks, for --ranks."""

from __future__ import annotations

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from stochec.errors import InputError
from stochec.solvers.signals import STOP_SIGNALS

MAX_RANKS = 4096


def find_mpiexec() -> str:
    """The launcher of the MPI that mpi4py will load: the wheel's, or with MPI4PY_LIBMPI the one on PATH."""
    own = [sysconfig.get_path("scripts"), sysconfig.get_path("scripts", f"{os.name}_user")]
    others = [folder for folder in os.get_exec_path() if Path(folder) not in map(Path, own)]
    folders = others if os.environ.get("MPI4PY_LIBMPI") else own + others
    launcher = shutil.which("mpiexec", path=os.pathsep.join(folders))
    if launcher is None:
        raise InputError("--ranks needs mpiexec, which is not on PATH. `pip install mpich` provides it.")
    return launcher


def launch(ranks: int, arguments: Sequence[str], stdout: IO | None = None, stderr: IO | None = None) -> int:
    """Run `stochec ARGUMENTS` on that many ranks, pass on any request to stop, and return the exit code."""
    if not 1 <= ranks <= MAX_RANKS:
        raise InputError(f"--ranks must be from 1 to {MAX_RANKS:,}, not {ranks}")
    command = [find_mpiexec(), "-n", str(ranks), sys.executable, "-P", "-m", "stochec", *arguments]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr) as process:
        if threading.current_thread() is not threading.main_thread():
            return process.wait()
        # SIGUSR1 is the one signal that every launcher forwards without then killing the ranks.
        previous = [signal.signal(n, lambda *_: process.send_signal(signal.SIGUSR1)) for n in STOP_SIGNALS]
        try:
            return process.wait()
        finally:
            for number, handler in zip(STOP_SIGNALS, previous, strict=True):
                signal.signal(number, handler)

"""The `stochec` command. Each subcommand imports what it needs, so that --help starts nothing heavy."""

from __future__ import annotations

import gc
import os
import sys
import time
from typing import NoReturn

STARTED = time.monotonic()
_PARALLEL_COMMANDS = ("solve", "compare", "sweep", "batch", "evaluate")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> NoReturn:
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")  # One thread per rank.
    # Imports and model building make millions of objects that stay, which the collector would rescan.
    gc.set_threshold(200_000, 20, 100)

    from stochec.cli.application import run
    from stochec.solvers.launcher import launched_rank

    if launched_rank() != 0:
        # One rank speaks, and is the only one to run a command that has no parallel part.
        if sys.argv[1:2] and sys.argv[1] not in _PARALLEL_COMMANDS:
            sys.exit(0)
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
    _exit(run(sys.argv[1:]))


def _exit(code: int) -> NoReturn:
    """Leave without freeing every object of every model, and without waiting for an abandoned solve."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            code = code or 1
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
        mpi.Finalize()
    os._exit(code)

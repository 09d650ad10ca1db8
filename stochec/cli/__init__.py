"""The `stochec` command. Each subcommand imports what it needs, so that --help starts nothing heavy."""

from __future__ import annotations

import gc
import itertools
import os
import re
import signal
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import NoReturn

from stochec.cli.streams import lost_output, make_output_harmless
from stochec.errors import InputError, StochecError
from stochec.solvers.parallel.launcher import is_alone, launched_rank
from stochec.solvers.parallel.signals import accept_deferred_signals, catching_signals

STARTED = time.monotonic()
_PARALLEL_COMMANDS = ("solve", "compare", "sweep", "batch", "evaluate", "validate", "replan", "backtest")
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_HEAD_START_S = 2.0


def main() -> NoReturn:
    run_as_rank(_run_command, is_parallel=not set(sys.argv[1:2]).isdisjoint(_PARALLEL_COMMANDS))


def _run_command() -> int:
    if ranks := _ranks_to_start(sys.argv[1:]):
        from stochec.solvers.parallel.launch import launch

        try:
            return launch(ranks, sys.argv[1:])
        except StochecError as error:
            print(error, file=sys.stderr)
            return error.exit_code
    from stochec.cli.application import run

    return run(sys.argv[1:])


def _ranks_to_start(arguments: list[str]) -> int | None:
    """A plain --ranks N, found without loading the commands. The ranks check the other arguments."""
    options = list(itertools.takewhile(lambda argument: argument != "--", arguments))
    if not is_alone() or set(options[:1]).isdisjoint(_PARALLEL_COMMANDS) or {"-h", "--help"} & set(options):
        return None
    counts = re.findall(r"\0--ranks[=\0]([^\0]*)", "\0".join(options))
    return int(counts[0]) if len(counts) == 1 and re.fullmatch(r"[2-9]|[1-9][0-9]", counts[0]) else None


def run_as_rank(program: Callable[[], int], is_parallel: bool) -> NoReturn:
    """Set this process up as one of a launch, or the only one, and exit with the program's code."""
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")  # One thread per rank.
    # Imports and model building make millions of objects that stay, which the collector would rescan.
    gc.set_threshold(1_000_000, 5, 10)

    if launched_rank() != 0:
        # One rank speaks, and is the only one to run a command that has no parallel part.
        if not is_parallel:
            sys.exit(0)
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
    # A signal during the imports, or a second one while results are printed, must not kill a rank.
    with catching_signals() if is_parallel else nullcontext():
        from stochec.solvers.parallel.tether import follow_tether

        accept_deferred_signals()
        follow_tether()
        if launched_rank() == 0:
            make_output_harmless()
        _exit(program())


def _exit(code: int) -> NoReturn:
    """Leave without freeing every object of every model, and without waiting for an abandoned solve."""
    from stochec.solvers.parallel.tether import is_tethered, leave_exit_code

    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    if cause := lost_output():
        print(
            f"Can't write to standard output: {cause}. Files were written as usual.",
            file=sys.stderr,
            flush=True,
        )
        code = code or InputError.exit_code
    if launched_rank() == 0:
        leave_exit_code(code)
    has_company = False
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
        has_company = mpi.COMM_WORLD.Get_size() > 1
        mpi.COMM_WORLD.Barrier()
        mpi.Finalize()
    if code and launched_rank() != 0 and not has_company:
        time.sleep(_HEAD_START_S)  # At the first failure, a launcher may kill the rank that explains it.
    if code and is_tethered() and not has_company:
        signal.raise_signal(signal.SIGKILL)  # Only a death ends the ranks that wait for MPI to start.
    highs = sys.modules.get("stochec.solvers.backends.highs.watching")
    if has_company and not is_tethered() and not (highs and highs.has_abandoned_solve()):
        import ctypes

        # MPICH signs off in a C exit handler. Without it, mpiexec kills the ranks that are still leaving.
        ctypes.PyDLL(None).exit(code)
    os._exit(0 if is_tethered() else code)

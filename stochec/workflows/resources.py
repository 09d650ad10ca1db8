"""What a run used, and how many ranks it could have used."""

from __future__ import annotations

import os
import platform
import re
import resource
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stochec.results.report.wording import count
from stochec.solvers.memory import release_memory
from stochec.solvers.parallel.world import balance
from stochec.solvers.run import Run

_WORTHWHILE_EFFICIENCY = 0.7


def reset_peak_memory() -> None:
    """On Linux, let the next reading cover only what follows. Elsewhere it covers the whole process."""
    release_memory()
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_mb() -> float:
    with suppress(OSError):
        if match := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(match[1]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1024**2 if sys.platform == "darwin" else 1024
    )


def usable_cores() -> set[int]:
    """Those that this process may run on, which a launcher or Slurm may have narrowed."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def count_cores(run: Run) -> int:
    """How many of the run's threads could work at once. Call it on every rank of the run."""
    places = run.world.allgather((platform.node(), usable_cores()))
    cores = {(host, core) for host, usable in places for core in usable}
    return min(len(cores), run.world.size * max(run.options.threads, 1))


def measure(run: Run) -> dict[str, Any]:
    """Call it on every rank of the run."""
    own = peak_mb(), run.solver_seconds, time.process_time(), run.subproblem_seconds
    peaks, solver_s, processor_s, by_subproblem = zip(*run.world.allgather(own), strict=True)
    used: dict[str, Any] = {"peak_mb": max(peaks), "solver_seconds": list(solver_s)}
    used["processor_seconds"] = list(processor_s)  # Of each rank's whole process so far.
    used["earlier_seconds"] = run.earlier_s
    seconds: Counter[str] = Counter()
    for part in by_subproblem:
        seconds.update(part)
    if run.options.method == "ph" and seconds:
        shared_s = max(sum(part.values()) for part in by_subproblem)
        ranks, speed_up = worthwhile_ranks(list(seconds.values()), max(run.elapsed_s - shared_s, 0.0))
        used |= {"worthwhile_ranks": ranks, "projected_speed_up": speed_up}
    return used


def idle_ranks_notes(run: Run, ranks: int) -> list[str]:
    """`ranks` were started, and the run had all of them or one."""
    if run.world.size < ranks and run.options.method != "baseline" and run.options.threads <= 1:
        return [f"{run.options.method} runs on one rank, so the others idled. --threads gives it more cores."]
    if 0 < run.work.subproblems < run.world.size:
        return [f"The {ranks:,} ranks had only {count(run.work.subproblems, 'subproblem')} to share."]
    return []


def worthwhile_ranks(seconds: list[float], serial_s: float) -> tuple[int, float]:
    """The most ranks that would each still be 70% used, and the speed-up over one that they project."""
    best = 1, 1.0
    for ranks in np.unique(np.geomspace(1, len(seconds), 64).round().astype(int)).tolist():
        busiest_s = np.bincount(balance(seconds, ranks), seconds).max()
        speed_up = float((serial_s + sum(seconds)) / (serial_s + busiest_s))
        if speed_up >= _WORTHWHILE_EFFICIENCY * ranks:
            best = ranks, speed_up
    return best

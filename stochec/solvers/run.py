"""One solve in progress: its options, its ranks, its clock, and whether it has been told to stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from stochec.errors import NoSolutionError, RunInterrupted, StochecError
from stochec.solvers.checkpoint import Checkpoints
from stochec.solvers.journal import Journal
from stochec.solvers.options import SolveOptions
from stochec.solvers.parallel.world import World


class Progress(NamedTuple):
    """A row of iterations.csv, in the problem's own sense. What isn't known yet is NaN."""

    iteration: int
    seconds: float
    incumbent: float
    bound: float
    residual: float
    phase: str
    ph_iteration: int = 0  # How many iterations PH had made by then.


class Size(NamedTuple):
    rows: int
    columns: int
    integers: int


@dataclass
class Work:
    """What a solve really did, which its result states."""

    steps: list[str] = field(default_factory=list)  # In the order in which they first ran.
    ph_iterations: int = 0
    subproblems: int = 0
    extensive_size: Size | None = None

    def did(self, step: str) -> None:
        if step not in self.steps:
            self.steps.append(step)


@dataclass
class Run:
    """`Run(options)` is a quiet solve in this process, with no checkpoint."""

    options: SolveOptions = field(default_factory=SolveOptions)
    world: World = field(default_factory=World)
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    journal: Journal = field(default_factory=Journal)  # Keeps the answers of independent solves.
    start: Path | None = None  # Another run's checkpoint, whose weights and plan hedging starts from.
    folder: Path | None = None  # Where a failed subproblem is saved.
    on_progress: Callable[[Progress], None] | None = None
    started: float = field(default_factory=time.monotonic)
    history: list[Progress] = field(default_factory=list)
    work: Work = field(default_factory=Work)
    doubts: set[str] = field(default_factory=set)  # Why solves proved less than the solver claimed.
    solver_seconds: float = 0.0
    # The seconds that this rank spent on each subproblem, by name, from which ranks are advised.
    subproblem_seconds: dict[str, float] = field(default_factory=dict)
    bystanders: World | None = None  # Ranks that wait for this solve, and whose signals it heeds.
    earlier_s: float = 0.0  # The seconds of the runs that this one continues.

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining_s(self) -> float:
        limit = self.options.time_limit
        return math.inf if limit is None else max(limit - self.elapsed_s, 0.0)

    @property
    def interrupted(self) -> bool:
        return (self.bystanders or self.world).alarmed()

    @property
    def must_stop(self) -> bool:
        """This rank's own view. Before branching around an exchange, use `agree_to_stop`."""
        return self.remaining_s == 0 or self.interrupted

    def spent_on(self, subproblem: str, seconds: float) -> None:
        self.subproblem_seconds[subproblem] = self.subproblem_seconds.get(subproblem, 0.0) + seconds

    def agree_to_stop(self) -> bool:
        return any(self.world.allgather(self.must_stop))

    def no_plan_error(self) -> StochecError:
        """Why a run that was cut short has nothing to show."""
        if self.interrupted:
            return RunInterrupted("Interrupted before the first plan was found")
        if self.options.solver_options and self.remaining_s > 0:
            return NoSolutionError("No feasible plan was found within the limits that --solver-option sets")
        return NoSolutionError(
            f"No feasible plan was found within the time limit of {self.options.time_limit} s. "
            "Allow more time, or use fewer scenarios."
        )

    def resume(self, history: list[Progress]) -> None:
        """Continue an earlier run's progress, whose seconds then count in that of this one."""
        self.history[:0] = history
        for row in history:
            self.work.did(row.phase)
            self.work.ph_iterations = max(self.work.ph_iterations, row.ph_iteration)
        self.earlier_s = max(self.earlier_s, history[-1].seconds if history else 0.0)

    def report(self, phase: str, incumbent: float, bound: float, residual: float = math.nan) -> None:
        incumbent, bound = (value if math.isfinite(value) else math.nan for value in (incumbent, bound))
        seconds = self.earlier_s + self.elapsed_s
        self.work.did(phase)
        self.history.append(
            Progress(len(self.history), seconds, incumbent, bound, residual, phase, self.work.ph_iterations)
        )
        if self.on_progress and self.world.is_root:
            self.on_progress(self.history[-1])

"""One solve in progress: its options, its ranks, its clock, and whether it has been told to stop."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from stochec.solvers.checkpoint import Checkpoints
from stochec.solvers.options import SolveOptions
from stochec.solvers.world import World

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_signalled = threading.Event()


@contextmanager
def catching_signals() -> Iterator[None]:
    """Turn SIGTERM, SIGUSR1 and Ctrl-C into a request to stop, which `Run.interrupted` reports."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGUSR1) is _note:
        yield
        return
    previous = [signal.signal(number, _note) for number in _STOP_SIGNALS]
    try:
        yield
    finally:
        for number, handler in zip(_STOP_SIGNALS, previous, strict=True):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _signalled.clear()


def _note(*_: object) -> None:
    _signalled.set()


class Progress(NamedTuple):
    """A row of iterations.csv, in the problem's own sense. What isn't known yet is NaN."""

    iteration: int
    seconds: float
    incumbent: float
    bound: float
    residual: float
    phase: str


@dataclass
class Run:
    """`Run(options)` is a quiet solve in this process, with no checkpoint."""

    options: SolveOptions = field(default_factory=SolveOptions)
    world: World = field(default_factory=World)
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    folder: Path | None = None  # Where a failed subproblem is saved.
    on_progress: Callable[[Progress], None] | None = None
    started: float = field(default_factory=time.monotonic)
    history: list[Progress] = field(default_factory=list)
    solver_seconds: float = 0.0
    # The seconds that this rank spent on each subproblem, by name, from which ranks are advised.
    subproblem_seconds: dict[str, float] = field(default_factory=dict)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining_s(self) -> float:
        limit = self.options.time_limit
        return math.inf if limit is None else max(limit - self.elapsed_s, 0.0)

    @property
    def interrupted(self) -> bool:
        """Whether this rank has heard of a signal, or of another rank's failure."""
        if _signalled.is_set():
            self.world.raise_alarm()
            return True
        return self.world.alarmed()

    @property
    def must_stop(self) -> bool:
        """This rank's own view. Before branching around an exchange, use `agree_to_stop`."""
        return self.remaining_s == 0 or self.interrupted

    def agree_to_stop(self) -> bool:
        return any(self.world.allgather(self.must_stop))

    def report(self, phase: str, incumbent: float, bound: float, residual: float = math.nan) -> None:
        incumbent, bound = (value if math.isfinite(value) else math.nan for value in (incumbent, bound))
        self.history.append(Progress(len(self.history), self.elapsed_s, incumbent, bound, residual, phase))
        if self.on_progress and self.world.is_root:
            self.on_progress(self.history[-1])

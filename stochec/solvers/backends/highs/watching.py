"""Running HiGHS on the worker thread, while this one watches its progress and can stop it."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import highspy
import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.units import Units
from stochec.solvers.backends.worker import Worker

_Callback = highspy.cb.HighsCallbackType
_POLL_S = 0.05
_GRACE_S = 1.0


def has_abandoned_solve() -> bool:
    """Whether a solve that would not stop may still be running."""
    return Worker.was_abandoned


class _Watch:
    """What HiGHS has told its callback during one solve."""

    def __init__(self, units: Units) -> None:
        self._units, self.stop = units, False
        self.objective, self.bound = math.inf, -math.inf
        self.values: np.ndarray | None = None
        self.logged: list[str] = []

    def __call__(
        self,
        kind: int,
        message: str,
        report: highspy.cb.HighsCallbackOutput,
        reply: highspy.cb.HighsCallbackInput,
        _user: object,
    ) -> None:
        if kind == int(_Callback.kCallbackLogging):
            self.logged.append(message)
            return
        if kind == int(_Callback.kCallbackMipImprovingSolution):
            self.values = np.array(report.mip_solution) * self._units.columns
            self.objective = report.objective_function_value * self._units.objective
            return
        if kind == int(_Callback.kCallbackMipInterrupt):
            self.bound = max(self.bound, report.mip_dual_bound * self._units.objective)
        reply.user_interrupt = self.stop


def run_watched(
    highs: highspy.Highs, units: Units, request: Request, must_stop: Callable[[], bool], is_milp: bool
) -> Answer | None:
    """None once HiGHS has ended. If it would not stop, what it has reported, and the instance is lost."""
    watch = _Watch(units)
    highs.setCallback(watch, None)
    if is_milp:
        highs.startCallback(_Callback.kCallbackMipInterrupt)
        highs.startCallback(_Callback.kCallbackMipImprovingSolution)
    if request.log:
        highs.startCallback(_Callback.kCallbackLogging)
        watch.logged += [f"The objective is in units of {units.objective:g}.\n"] * (units.objective != 1)
    worker, threads = Worker.get(), highs.getOptionValue("threads")[1]
    if threads != worker.solver_threads:  # HiGHS fixes their number at a thread's first solve.
        worker.solver_threads = threads
        worker.start(lambda: highspy.Highs.resetGlobalScheduler(True))
    # The time limit is kept here too, since HiGHS can overrun its own.
    done = worker.start(highs.run)
    try:
        while not done.wait(_POLL_S):
            _pass_on_log(watch, request)
            if must_stop() or (is_milp and request.watch and request.watch(watch.objective, watch.bound)):
                return _interrupt(highs, watch, done, must_stop)
        return None
    finally:
        _pass_on_log(watch, request)


def _interrupt(
    highs: highspy.Highs, watch: _Watch, done: threading.Event, must_stop: Callable[[], bool]
) -> Answer | None:
    # These fire at every iteration, so they are switched on only now.
    callbacks = (_Callback.kCallbackSimplexInterrupt, _Callback.kCallbackIpmInterrupt)
    watch.stop = True
    for callback in callbacks:
        highs.startCallback(callback)
    give_up = time.monotonic() + _GRACE_S
    while not done.wait(_POLL_S):
        if must_stop() and time.monotonic() > give_up:
            # Inside a MILP, a long LP hears no interrupt. Leave it, with what it has reported.
            Worker.abandon(done)
            return Answer("stopped", watch.values, watch.objective, watch.bound)
    for callback in callbacks:
        highs.stopCallback(callback)
    return None


def _pass_on_log(watch: _Watch, request: Request) -> None:
    if request.log and (count := len(watch.logged)):
        request.log("".join(watch.logged[:count]))
        del watch.logged[:count]

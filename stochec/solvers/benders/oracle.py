"""The root's view of a search: it picks a point, all ranks solve there, and cuts and plans come back."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from stochec.errors import NoSolutionError
from stochec.solvers.backends.answer import Answer
from stochec.solvers.benders.master import Master
from stochec.solvers.benders.recourse import Pass, Recourse
from stochec.solvers.checkpoint import State
from stochec.solvers.dealing import Stopped
from stochec.solvers.standing import LimitReached, Standing

T = TypeVar("T")

# The MILPs at a point are solved in parts, after each of which the point may be given up.
_MOST_PARTS, _LEAST_PART = 10, 4
_MASTER_SOLVES_PER_PASS = 25
# From this effort on, each doubling of it must halve the gap, or the extensive form does better.
_PATIENCE = 100
_LONGEST_REHEARSAL = 40

# In coefficients: a program that the extensive form may never finish.
HUGE = 1_000_000
STUCK = "its cuts no longer move the master"


class Stalled(Exception):
    """No cut or branch can close the gap. The message says why."""


def serve(recourse: Recourse, standing: Standing) -> None:
    """What the other ranks do meanwhile, until the root broadcasts None."""
    job: Callable[[Recourse], object] | None = None
    while job := standing.run.world.broadcast(job):
        job(recourse)


class Oracle:
    """Its methods raise `Proven` once the gap is closed, and `Stopped` at a time limit or a signal."""

    def __init__(self, recourse: Recourse, standing: Standing) -> None:
        self._recourse, self.standing = recourse, standing
        self._record, self.run = standing.record, standing.run
        self.outline = self._ask(Recourse.outline)
        self.first_stage = self.outline.first_stage
        self.mean = None if recourse.has_levels else self._ask(Recourse.mean)
        floor = self.mean.matrix if self.mean and self.mean.is_floor else None
        self.master = Master(self.first_stage, recourse.terms, self.run, floor)
        self._passes = 0
        self.effort = 0.0  # In passes, with the master's solves counted in.
        self._next_review, self._reviewed_gap = _PATIENCE, math.nan
        self.state: Callable[[], State] = lambda: self._record.state  # What a checkpoint must hold.
        self._last: tuple[np.ndarray, Pass] | None = None

    @property
    def cutoff(self) -> float:
        """Whatever can't cost less than this need not be searched."""
        objective = self._record.objective
        return objective - self.run.options.allowance(objective) if self.standing.has_plan else math.inf

    def allowance(self, cost: float) -> float:
        """The gap that may be left at about this cost."""
        return self.run.options.allowance(cost if math.isfinite(cost) else 0.0)

    def minimise(self, lower: np.ndarray, upper: np.ndarray) -> Answer:
        """The master's relaxation within these bounds."""
        self.effort += 1 / _MASTER_SOLVES_PER_PASS
        if self.effort >= self._next_review:
            self._review()
        try:
            answer = self.master.minimise(lower, upper)
        except NoSolutionError:  # Cuts can be far steeper than anything in the model itself.
            raise Stalled("the solver failed on its master program") from None
        if answer.status == "stopped":
            raise Stopped
        return answer

    def evaluate(self, point: np.ndarray, phase: str) -> float:
        """The cost of a point with its recourse relaxed. The master gets the cuts, and a plan is kept."""
        if self._passes == self.run.options.max_iterations:
            self.prove(self.minimise(self.first_stage.lower, self.first_stage.upper).bound, phase)
            raise LimitReached
        self._passes, self.effort = self._passes + 1, self.effort + 1
        found = self._relax(point)
        self.master.forget()
        self.master.add(found.cuts)
        cost = self.master.first_cost(point) + found.cost
        integers = point[self.first_stage.integer]
        if found.is_whole and (integers == integers.round()).all():
            self._offer(cost)
        self.report(phase)
        return cost

    def solve_integer(self, point: np.ndarray, tolerance: float) -> float:
        """Look for a plan at a whole point. It gives a bound on the cost of its recourse, with integers."""
        first_cost = self.master.first_cost(point)
        cost = bound = self._relax(point).cost
        parts = int(np.clip(self.run.work.subproblems // (_LEAST_PART * self.run.world.size), 1, _MOST_PARTS))
        for part in range(parts):
            if first_cost + bound >= self.cutoff:
                break
            lift = self._ask(partial(Recourse.solve_integer, tolerance=tolerance, part=part, parts=parts))
            cost, bound = cost + lift.cost, bound + lift.bound
        else:
            self._offer(first_cost + cost)
        self._last = None
        self.report("integer recourse")
        return bound

    def prove(self, bound: float, phase: str) -> None:
        self._record.bound = max(self._record.bound, bound)
        if self.standing.has_plan and self._record.bound >= self.cutoff:
            self.report(phase)

    def report(self, phase: str) -> None:
        if self.run.checkpoints.due:
            self._record.state = self.state()
        self.standing.report(phase)

    def _review(self) -> None:
        options, gap = self.run.options, self.standing.gap
        may_finish = options.finish and not options.pure and self.outline.entries < HUGE
        if may_finish and gap >= self._reviewed_gap / 2:
            raise Stalled("it was closing the gap too slowly")
        self._next_review, self._reviewed_gap = 2 * self._next_review, gap

    def _relax(self, point: np.ndarray) -> Pass:
        if self._last is None or not np.array_equal(self._last[0], point):
            self._last = point, self._ask(partial(Recourse.relax, point=point))
        return self._last[1]

    def _offer(self, cost: float) -> None:
        if cost < self._record.objective:
            self._record.plans = self._ask(Recourse.plans)
            self._record.objective = cost

    def _ask(self, job: Callable[[Recourse], T | None]) -> T:
        self.run.world.broadcast(job)
        if (answer := job(self._recourse)) is None:
            raise Stopped
        return answer


class Rehearsal(Oracle):
    """The same on a sample of the subproblems. Its master is its own, and it gives no plan and no bound."""

    def __init__(self, recourse: Recourse, standing: Standing) -> None:
        super().__init__(recourse, standing)
        # Without the floor, which need not hold for a sample.
        self.master = Master(self.first_stage, recourse.terms, self.run)

    def evaluate(self, point: np.ndarray, phase: str) -> float:
        found = self._ask(partial(Recourse.relax_sample, point=point))
        self.master.add(found.cuts)
        self.effort += 1
        if self.effort > _LONGEST_REHEARSAL:
            raise LimitReached
        self.run.work.did(phase)
        return self.master.first_cost(point) + found.cost

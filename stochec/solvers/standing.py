"""How far a search is from its goal, in the minimising sense and the same on every rank."""

from __future__ import annotations

import math
from dataclasses import dataclass

from stochec.solvers.record import Record
from stochec.solvers.run import Run

# What a MILP may leave open, as a share of the gap to work to.
_MILP_SHARE = 0.15
# The gap to work to while it is wide: a share of what it is, but at most a share of the bound.
_WIDE_GAP_SHARE = 0.3
_WIDEST_GAP = 0.1


class Proven(Exception):
    """The gap is closed. All ranks raise it together."""


class LimitReached(Exception):
    """The iterations allowed are used up."""


@dataclass
class Standing:
    record: Record
    run: Run
    sign: int

    @property
    def has_plan(self) -> bool:
        return math.isfinite(self.record.objective)

    @property
    def gap(self) -> float:
        return self.record.objective - self.record.bound

    @property
    def allowance(self) -> float:
        """The gap that may be left. A poor plan's value must not inflate it."""
        known = [abs(value) for value in (self.record.objective, self.record.bound) if math.isfinite(value)]
        return self.run.options.allowance(min(known, default=0.0))

    @property
    def excess(self) -> float:
        return self.gap - self.allowance

    @property
    def tolerance(self) -> float:
        """What a MILP may leave open. While the gap is wide, a rough answer that comes soon is worth more."""
        if math.isinf(self.record.bound):
            return 1e15
        wide = min(_WIDE_GAP_SHARE * self.gap, _WIDEST_GAP * abs(self.record.bound))
        return max(self.least_tolerance, _MILP_SHARE * wide)

    @property
    def least_tolerance(self) -> float:
        """What a MILP may leave open if its bound is to prove the gap."""
        return _MILP_SHARE * self.allowance

    def report(self, phase: str, residual: float = math.nan, must_save: bool = False) -> None:
        record, run = self.record, self.run
        run.report(
            phase, self.sign * record.objective, self.sign * min(record.bound, record.objective), residual
        )
        if self.has_plan and self.gap <= run.options.allowance(record.objective):
            raise Proven
        if run.world.is_root and (must_save or run.checkpoints.due):
            record.save(run)

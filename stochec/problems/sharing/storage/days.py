"""Planning one day of a study, by the law or by the LP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stochec.community.law import BatteryFlows
from stochec.errors import InputError, NoSolutionError, RunInterrupted
from stochec.problems.sharing.storage.community import (
    Balanced,
    balance_members,
    needs,
    plan_day,
    split,
    superpose,
)
from stochec.problems.sharing.storage.limits import balance_within, clipped_law
from stochec.problems.sharing.storage.study import StorageStudy
from stochec.solvers.run import Run

MAX_LP_BATTERY_PERIODS = 500_000
_ROUNDING_KWH = 1e-9


class Day(NamedTuple):
    balanced: Balanced
    schedule: BatteryFlows  # [battery, period], for the owners and the community together.
    is_optimal: bool


def by_law(study: StorageStudy, surplus: np.ndarray) -> Day:
    balanced, schedule = plan_day(surplus, study.owners, study.efficiency, study.sharing_pays)
    if np.less_equal(needs(schedule), np.array([study.capacity_kwh, study.rate_kwh]) + _ROUNDING_KWH).all():
        return Day(balanced, schedule, is_optimal=True)
    balanced, room = _balance_within_limits(study, surplus)
    shared = (
        clipped_law(balanced, room, study.efficiency) if study.sharing_pays else np.zeros(room.stored.shape)
    )
    return Day(balanced, superpose(balanced, shared, study.efficiency), is_optimal=False)


def by_lp(study: StorageStudy, surplus: np.ndarray, run: Run, name: str) -> tuple[Day, float]:
    """The optimal day and the LP's value. With no limits, the batteries act as one, as in the paper."""
    from stochec.problems.sharing.storage.model import community_program
    from stochec.solvers.backends.program import Program

    if not study.has_limits:
        balanced = balance_members(surplus, study.owners, study.efficiency)
        room = one_battery(balanced)
    elif (size := len(study.owners) * surplus.shape[1]) <= MAX_LP_BATTERY_PERIODS:
        balanced, room = _balance_within_limits(study, surplus)
    else:
        raise InputError(
            f"With limits, --method ef takes up to {MAX_LP_BATTERY_PERIODS:,} batteries times periods "
            f"a day, and {name} has {size:,}. Use --method baseline."
        )
    model, levels = community_program(balanced, room, study.efficiency, study.prices)
    program = Program(model.matrix, run, name)
    answer = program.solve()
    if answer.status == "stopped":
        if run.interrupted:
            raise RunInterrupted("Interrupted. A storage study keeps no checkpoint, so it will start again")
        raise NoSolutionError(f"The time limit came before {name} was solved. Try --method baseline.")
    if answer.values is None:
        raise program.failure("it found no plan, though idle batteries are one")
    # The levels alone define the schedule, which nets any charge against a discharge at the same time.
    stored = answer.values[model.columns(*levels)].reshape(room.stored.shape).clip(min=0)
    shared = stored if study.has_limits else split(stored[0], balanced)
    return Day(balanced, superpose(balanced, shared, study.efficiency), is_optimal=True), answer.bound


def one_battery(balanced: Balanced) -> BatteryFlows:
    """The room of the community's virtual battery: all spare surplus (22), and no other limit."""
    unlimited = np.full((1, len(balanced.chargeable)), np.inf)
    return BatteryFlows(balanced.chargeable[None], unlimited, unlimited)


def _balance_within_limits(study: StorageStudy, surplus: np.ndarray) -> tuple[Balanced, BatteryFlows]:
    return balance_within(surplus, study.owners, study.efficiency, study.capacity_kwh, study.rate_kwh)

"""The storage law of Zanvettor, Casini and Vicino: store a surplus, but only what later deficits will use.

Arrays hold energy per period, with the periods on the last axis. A negative surplus is a deficit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class BatteryFlows(NamedTuple):
    """Charge and discharge at the meter, and the energy above the floor at the end of each period."""

    charge: np.ndarray
    discharge: np.ndarray
    stored: np.ndarray


def self_balance(surplus: ArrayLike, efficiency: float) -> BatteryFlows:
    """The law for a battery with no limits that starts and ends empty. `efficiency` is one way.

    The paper's recursion (7)-(10) has a solution with no loop. Storing every surplus and serving every
    deficit is a walk reflected at zero. The law follows that walk until it holds enough for all later
    deficits, and from then on holds exactly that: stored = min(reflected walk, later deficits).
    """
    surplus = np.asarray(surplus, dtype=float)
    drawn = np.minimum(surplus, 0.0)
    drawn *= -1 / efficiency
    stored = np.maximum(surplus, 0.0)
    stored *= efficiency
    stored -= drawn
    np.cumsum(stored, axis=-1, out=stored)
    lowest = np.minimum(stored, 0.0)
    stored -= np.fmin.accumulate(lowest, axis=-1, out=lowest)
    np.minimum(stored, _sum_of_later(drawn), out=stored)
    return schedule_of(stored, efficiency, efficiency)


def follow_law(
    surplus: ArrayLike,
    charge_efficiency: float,
    discharge_efficiency: float,
    capacity: ArrayLike = math.inf,
    rate: ArrayLike = math.inf,
    initial: ArrayLike = 0.0,
    final: ArrayLike = 0.0,
) -> BatteryFlows:
    """The law clipped to a real battery, which is feasible but no longer optimal.

    `rate` limits a period's charge and discharge at the meter. `capacity`, `initial` and `final` count
    from the floor. Each is one number, or one per row of `surplus`.

    The battery keeps back what later surpluses can't restore of `final`. If that isn't enough, it trades
    with the grid in the last periods, so it ends at `final` whenever the rate allows, and else nearest to it.
    """
    surplus = np.asarray(surplus, dtype=float)
    capacity, rate, final = (np.asarray(value, dtype=float)[..., None] for value in (capacity, rate, final))
    largest_rise, largest_fall = rate * charge_efficiency, rate / discharge_efficiency
    rise = np.clip(surplus * charge_efficiency, 0.0, largest_rise)
    fall = np.clip(-surplus / discharge_efficiency, 0.0, largest_fall)
    worth_storing, kept_back = final + _sum_of_later(fall), final - _sum_of_later(rise)
    # Outside this corridor, even the full rate no longer reaches `final`.
    highest = final + _sum_of_later(np.broadcast_to(largest_fall, surplus.shape))
    lowest = final - _sum_of_later(np.broadcast_to(largest_rise, surplus.shape))

    stored = np.empty(surplus.shape)
    level = start = np.asarray(initial, dtype=float)[..., None]
    for period in range(surplus.shape[-1]):
        now = np.s_[..., period : period + 1]
        wanted = level + np.clip(worth_storing[now] - level, 0.0, rise[now])
        wanted -= np.clip(level - kept_back[now], 0.0, fall[now])
        wanted = np.clip(wanted, lowest[now], highest[now])
        level = stored[now] = np.clip(wanted, level - largest_fall, level + largest_rise).clip(0.0, capacity)
    return schedule_of(stored, charge_efficiency, discharge_efficiency, start[..., 0])


def schedule_of(
    stored: np.ndarray, charge_efficiency: float, discharge_efficiency: float, initial: ArrayLike = 0.0
) -> BatteryFlows:
    """The one schedule that passes through these levels and never charges and discharges at once."""
    # One subtraction over all rows is several times faster than one per row. It spoils only first periods.
    levels, change = stored.ravel(), np.empty(stored.shape)
    np.subtract(levels[1:], levels[:-1], out=change.ravel()[1:])
    change[..., 0] = stored[..., 0] - initial
    charge = np.maximum(change, 0.0)
    discharge = np.subtract(charge, change, out=change)
    charge *= 1 / charge_efficiency
    discharge *= discharge_efficiency
    return BatteryFlows(charge, discharge, stored)


def _sum_of_later(values: np.ndarray) -> np.ndarray:
    later = np.empty(values.shape)
    later[..., -1] = 0.0
    np.cumsum(values[..., :0:-1], axis=-1, out=later[..., -2::-1])
    return later

"""One day of the paper's method: self-balancing, the community's law, and its split among the members.

Arrays hold kWh per period. Their rows are members or batteries, and the community's have no rows.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stochec.community.law import BatteryFlows, schedule_of, self_balance

# Members are taken in blocks of about this many values, which stay in the processor's cache.
_BLOCK = 16_384


class Balanced(NamedTuple):
    """The community once each battery has served its owner."""

    stored: np.ndarray  # [battery, period]: what is held for the owner's later deficits.
    spare: np.ndarray  # [battery, period]: the owner's surplus that is left (16).
    demand: np.ndarray  # L (17)
    generation: np.ndarray  # R (18)
    chargeable: np.ndarray  # The sum of `spare` (20).


def incentive_threshold(sell_eur_kwh: float, efficiency: float) -> float:
    """What the energy lost per kWh discharged would have sold for (31). A lower incentive doesn't pay."""
    return sell_eur_kwh * (1 - efficiency**2) / efficiency**2


def worst_case(load_kwh: np.ndarray, pv_kwh: np.ndarray, uncertainty: float) -> np.ndarray:
    """Each surplus at the lower edge of a band of uncertainty * max |surplus|. A producer never consumes."""
    surplus = pv_kwh - load_kwh
    if uncertainty:
        surplus -= uncertainty * abs(surplus).max(axis=1, keepdims=True)
        np.maximum(surplus, 0.0, out=surplus, where=~load_kwh.any(axis=1, keepdims=True))
    return surplus


def plan_day(
    surplus: np.ndarray, owners: np.ndarray, efficiency: float, pays: bool
) -> tuple[Balanced, BatteryFlows]:
    """The whole law. `owners` are the rows of `surplus` with a battery, and the schedule has one for each."""
    balanced = balance_members(surplus, owners, efficiency)
    community = community_law(balanced, efficiency).stored if pays else np.zeros(surplus.shape[1])
    return balanced, superpose(balanced, split(community, balanced), efficiency)


def balance_members(
    surplus: np.ndarray, owners: np.ndarray, efficiency: float, clipped: BatteryFlows | None = None
) -> Balanced:
    """Let each battery serve its owner, by the law or by a `clipped` schedule, and sum what is left."""
    stored, spare = np.empty((2, len(owners), surplus.shape[1]))
    net, chargeable, unstorable = np.zeros((3, surplus.shape[1]))
    for rows in _blocks(stored):
        left = surplus[owners[rows]]
        own = self_balance(left, efficiency) if clipped is None else [part[rows] for part in clipped]
        charge, discharge, stored[rows] = own
        left -= charge
        left += discharge
        net += left.sum(axis=0)
        chargeable += np.maximum(left, 0.0, out=spare[rows]).sum(axis=0)
    others = np.delete(np.arange(len(surplus)), owners)
    for rows in _blocks(surplus[: len(others)]):
        left = surplus[others[rows]]
        net += left.sum(axis=0)
        unstorable += np.maximum(left, 0.0, out=left).sum(axis=0)
    generation = chargeable + unstorable
    return Balanced(stored, spare, np.maximum(generation - net, 0.0), generation, chargeable)


def community_law(balanced: Balanced, efficiency: float) -> BatteryFlows:
    """(45) and (48): the community balances itself like one member, with only the owners' surplus."""
    return self_balance(np.minimum(balanced.generation - balanced.demand, balanced.chargeable), efficiency)


def split(community: np.ndarray, balanced: Balanced) -> np.ndarray:
    """Each battery's part of the community's stored energy (49)-(53).

    All store the same share of their spare surplus, and later give the same share of what they hold.
    """
    change = np.diff(community, prepend=0.0)
    rising = (change > 0) & (balanced.chargeable > 0)
    stored = np.empty_like(balanced.spare)
    held, total = np.zeros((len(stored), 1)), 0.0
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(rising)) + 1), len(community)]):
        span, part = slice(first, end), stored[:, first:end]
        if rising[first]:
            np.multiply(balanced.spare[:, span], change[span] / balanced.chargeable[span], out=part)
            part[:, :1] += held
            np.cumsum(part, axis=1, out=part)
        else:
            np.multiply(held, community[span] / total if total > 0 else 0.0, out=part)
        held, total = part[:, -1:].copy(), community[end - 1]
    return stored


def superpose(balanced: Balanced, shared: np.ndarray, efficiency: float) -> BatteryFlows:
    """Each battery's schedule for its owner and the community together (Theorem 1). Overwrites `shared`."""
    charge, discharge = np.empty((2, *shared.shape))
    for rows in _blocks(shared):
        shared[rows] += balanced.stored[rows]
        charge[rows], discharge[rows], _ = schedule_of(shared[rows], efficiency, efficiency)
    return BatteryFlows(charge, discharge, shared)


def needs(schedule: BatteryFlows) -> tuple[np.ndarray, np.ndarray]:
    """The capacity that each battery needs, and the most that it moves in a period."""
    return schedule.stored.max(axis=1), np.maximum(
        schedule.charge.max(axis=1), schedule.discharge.max(axis=1)
    )


def _blocks(values: np.ndarray) -> list[slice]:
    rows = max(_BLOCK // values.shape[1], 1)
    return [slice(first, first + rows) for first in range(0, len(values), rows)]

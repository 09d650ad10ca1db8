"""The method for batteries of a given size: the room that self-balancing leaves, and the clipped law."""

from __future__ import annotations

import numpy as np

from stochec.community.law import BatteryFlows, follow_law, self_balance
from stochec.problems.sharing.storage.community import Balanced, balance_members


def balance_within(
    surplus: np.ndarray, owners: np.ndarray, efficiency: float, capacity: np.ndarray, rate: np.ndarray
) -> tuple[Balanced, BatteryFlows]:
    """Self-balancing within each battery's limits, and the most that the community may add to it."""
    own = follow_law(surplus[owners], efficiency, efficiency, capacity, rate)
    balanced = balance_members(surplus, owners, efficiency, own)
    room = BatteryFlows(
        charge=np.minimum(balanced.spare, rate[:, None] - own.charge).clip(min=0),
        discharge=(rate[:, None] - own.discharge).clip(min=0),
        stored=(capacity[:, None] - own.stored).clip(min=0),
    )
    return balanced, room


def clipped_law(balanced: Balanced, room: BatteryFlows, efficiency: float) -> np.ndarray:
    """The energy that each battery holds for the community, split in proportion to what it can move.

    Once a battery has room to spare, its owner's part only falls, so checking the capacity at each
    charge is enough. Charges that the limits never let out again are cancelled at the end.
    """
    excess = balanced.generation - balanced.demand
    wanted = np.cumsum(np.maximum(-excess, 0.0)[::-1])[::-1] / efficiency
    flows, held = np.zeros_like(room.charge), np.zeros(len(room.charge))
    for period, energy in enumerate(excess):
        if energy > 0:
            able = np.clip((room.stored[:, period] - held) / efficiency, 0.0, room.charge[:, period])
            flows[:, period] = _share(min(energy, (wanted[period] - held.sum()) / efficiency), able)
            held += efficiency * flows[:, period]
        else:
            flows[:, period] = -_share(-energy, np.clip(efficiency * held, 0.0, room.discharge[:, period]))
            held += flows[:, period] / efficiency
    return self_balance(flows, efficiency).stored


def _share(total: float, able: np.ndarray) -> np.ndarray:
    return able * (total / able.sum()) if 0 < total < able.sum() else able * (total > 0)

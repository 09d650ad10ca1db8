"""What the community buys, sells and shares in each period, and what that costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stochec.problems.sharing.storage.days import Day
from stochec.problems.sharing.storage.schema import FlatPrices


class Exchange(NamedTuple):
    demand_kwh: np.ndarray
    injected_kwh: np.ndarray

    @property
    def shared_kwh(self) -> np.ndarray:
        return np.minimum(self.demand_kwh, self.injected_kwh)

    def terms_eur(self, prices: FlatPrices) -> dict[str, np.ndarray]:
        return {
            "purchases": prices.buy_eur_kwh * self.demand_kwh,
            "sales": -prices.sell_eur_kwh * self.injected_kwh,
            "incentive": -prices.incentive_eur_kwh * self.shared_kwh,
        }

    def cost_eur(self, prices: FlatPrices) -> np.ndarray:
        return np.sum(list(self.terms_eur(prices).values()), axis=0)


def without_storage(surplus: np.ndarray) -> Exchange:
    return Exchange(-surplus.clip(max=0).sum(axis=0), surplus.clip(min=0).sum(axis=0))


def self_balanced(days: list[Day]) -> Exchange:
    return Exchange(*np.hstack([(day.balanced.demand, day.balanced.generation) for day in days]))


def community_level(days: list[Day]) -> np.ndarray:
    """The energy held for the community, S, at the end of each period."""
    return np.hstack([(day.schedule.stored - day.balanced.stored).sum(axis=0) for day in days])


def with_storage(days: list[Day], efficiency: float) -> Exchange:
    """(25), with each battery's own losses: under limits, one may charge while another discharges."""
    changes = [np.diff(day.schedule.stored - day.balanced.stored, prepend=0.0) for day in days]
    taken = [np.where(change > 0, change / efficiency, change * efficiency).sum(axis=0) for change in changes]
    demand, generation = self_balanced(days)
    return Exchange(demand, generation - np.hstack(taken))

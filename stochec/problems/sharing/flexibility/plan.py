"""One day's decisions, and what they cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stochec.problems.sharing.flexibility.study import FlexibilityStudy


@dataclass(frozen=True)
class Flows:
    """Trades and curtailment are [member, period], and the rest [battery, period]."""

    supply_kwh: np.ndarray  # From the retailer.
    surplus_kwh: np.ndarray  # To the retailer.
    purchase_kwh: np.ndarray  # From other members.
    sale_kwh: np.ndarray  # To other members.
    curtailed_kwh: np.ndarray
    charge_kwh: np.ndarray
    discharge_kwh: np.ndarray
    stored_kwh: np.ndarray  # At the end of the period.

    @property
    def meter_kwh(self) -> np.ndarray:
        return self.supply_kwh - self.surplus_kwh + self.purchase_kwh - self.sale_kwh

    def costs_eur(self, study: FlexibilityStudy) -> dict[str, np.ndarray]:
        """The parts of the community's cost, by member."""
        wear_eur = (study.of_batteries("wear_eur_kwh") * self.discharge_kwh).sum(axis=1)
        return {
            "supply": (study.buy_eur_kwh * self.supply_kwh).sum(axis=1),
            "surplus": -(study.sell_eur_kwh * self.surplus_kwh).sum(axis=1),
            "grid_tariff": self.purchase_kwh @ study.grid_tariff_eur_kwh,
            "wear": study.by_owner(wear_eur),
        }

    def local_trade_eur(self, study: FlexibilityStudy) -> np.ndarray:
        """What each member pays to the others, which sums to zero."""
        return (self.purchase_kwh - self.sale_kwh) @ study.local_eur_kwh

    def bills_eur(self, study: FlexibilityStudy) -> np.ndarray:
        """Each member's bill (12), before any income from flexibility."""
        return sum(self.costs_eur(study).values(), self.local_trade_eur(study))

"""What a schedule does to the meters, and what that costs. It uses the assets' ledgers, never the model."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from stochec.community.asset_model import STORED_ENERGY
from stochec.community.fleet import audit_assets, ledgers
from stochec.community.ledger import Ledger
from stochec.community.part import Schedule
from stochec.problems.sharing.allocation import allocate
from stochec.problems.sharing.situation import Situation
from stochec.problems.sharing.tariffs import KWH_PER_MWH, hour_of
from stochec.problems.sharing.violations import worst


@dataclass(frozen=True, eq=False)
class Costs:
    """Arrays are by [scenario, period], after any axis of members or assets. Income is negative."""

    situation: Situation
    schedule: Schedule

    @cached_property
    def ledgers(self) -> list[Ledger]:
        pairs = zip(self.situation.assets, self.situation.horizons, strict=True)
        return [ledgers([asset], horizon, self.schedule)[0] for asset, horizon in pairs]

    @cached_property
    def drawn_kwh(self) -> list[np.ndarray]:
        """By asset."""
        return [np.zeros(self.situation.horizon.shape) - KWH_PER_MWH * book.net_mwh for book in self.ledgers]

    @cached_property
    def meters_kwh(self) -> tuple[np.ndarray, np.ndarray]:
        """Each member's import and export. An owner's are netted."""
        situation, owners = self.situation, sorted(set(self.situation.owners))
        net_kwh = situation.import_kwh - situation.export_kwh
        for owner, drawn_kwh in zip(situation.owners, self.drawn_kwh, strict=True):
            net_kwh[owner] += drawn_kwh
        import_kwh, export_kwh = situation.import_kwh.copy(), situation.export_kwh.copy()
        import_kwh[owners], export_kwh[owners] = net_kwh[owners].clip(min=0), (-net_kwh[owners]).clip(min=0)
        return import_kwh, export_kwh

    @cached_property
    def peak_kw(self) -> np.ndarray:
        """Each member's peak of the month so far."""
        horizon = self.situation.horizon
        import_kw = self.meters_kwh[0] * horizon.is_open / horizon.period_h
        return np.maximum(
            np.maximum.accumulate(import_kw, axis=-1), self.situation.paid_peak_kw[:, None, None]
        )

    @cached_property
    def terms_eur(self) -> dict[str, np.ndarray]:
        """The cost of the open periods under the best sharing. A peak is charged as it rises."""
        situation, rates = self.situation, self.situation.rates
        import_kwh, export_kwh = (kwh * situation.horizon.is_open for kwh in self.meters_kwh)
        terms: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(situation.horizon.shape))
        terms["supply"] = np.einsum("msp,mp->sp", import_kwh, rates.buy_eur_kwh[rates.tariff_of])
        terms["sales"] = -np.einsum("msp,mp->sp", export_kwh, rates.sell_eur_kwh[rates.tariff_of])
        if situation.keys.premium:
            terms["premium"] = -rates.premium_eur_kwh * self._counted_kwh(import_kwh, export_kwh)
        elif len(import_kwh) > 1:
            terms["sharing"] = -self._best_saving_eur(import_kwh, export_kwh)
        rise_kw = self.peak_kw - situation.paid_peak_kw[:, None, None]
        terms["peak"] = np.diff(np.tensordot(situation.peak_eur_kw, rise_kw, 1), prepend=0.0)
        for book in self.ledgers:
            for term, earned_eur in book.earned_eur.items():
                terms[term] = terms[term] - earned_eur * situation.horizon.is_open
        return dict(terms)

    @cached_property
    def keyed_terms_eur(self) -> dict[str, np.ndarray]:
        """The same under the study's own key."""
        situation, rates = self.situation, self.situation.rates
        if situation.keys.premium:
            return self.terms_eur
        saving_eur_kwh = (rates.buy_eur_kwh - rates.shared_eur_kwh)[rates.tariff_of]
        sharing_eur = []
        for import_kwh, export_kwh in zip(*(kwh.swapaxes(0, 1) for kwh in self.meters_kwh), strict=True):
            received_kwh, given_kwh = allocate(situation.keys, rates, import_kwh, export_kwh)
            lost_eur = given_kwh * rates.sell_eur_kwh[rates.tariff_of]
            sharing_eur.append((lost_eur - received_kwh * saving_eur_kwh).sum(axis=0))
        return self.terms_eur | {"sharing": np.array(sharing_eur) * situation.horizon.is_open}

    @property
    def paid_eur(self) -> dict[str, np.ndarray]:
        """The terms that are money: under the study's own key, with the whole charge on a peak."""
        terms = self.keyed_terms_eur | {"peak": self.terms_eur["peak"] / self.situation.peak_weight}
        return {name: eur for name, eur in terms.items() if name != STORED_ENERGY}

    @property
    def total_eur(self) -> float:
        return sum(map(self.expected, self.terms_eur.values()))

    @property
    def keyed_total_eur(self) -> float:
        return sum(map(self.expected, self.keyed_terms_eur.values()))

    def expected(self, values: np.ndarray) -> float:
        return float(self.situation.horizon.probability @ values.sum(axis=1))

    def audit(self) -> dict[str, float]:
        """The largest violation of each of the assets' rules, in MW or MWh."""
        return worst(
            (rule, excess * (horizon.is_open if np.ndim(excess) > 1 else True))
            for asset, horizon in zip(self.situation.assets, self.situation.horizons, strict=True)
            for rule, excess in audit_assets([asset], horizon, self.schedule)
        )

    def _counted_kwh(self, import_kwh: np.ndarray, export_kwh: np.ndarray) -> np.ndarray:
        """Each hour's lesser of all imports and all exports, in its last period."""
        firsts = np.unique(hour_of(self.situation.times), return_index=True)[1]
        counted_kwh = np.zeros(self.situation.horizon.shape)
        hourly_kwh = (np.add.reduceat(kwh.sum(axis=0), firsts, axis=1) for kwh in (import_kwh, export_kwh))
        counted_kwh[:, np.roll(firsts, -1) - 1] = np.minimum(*hourly_kwh)
        return counted_kwh

    def _best_saving_eur(self, import_kwh: np.ndarray, export_kwh: np.ndarray) -> np.ndarray:
        """The area between the merit orders of what importers would save and what exporters would lose."""
        rates = self.situation.rates
        saving, loss = rates.buy_eur_kwh - rates.shared_eur_kwh, rates.sell_eur_kwh
        wanted_kwh, offered_kwh = rates.by_tariff(import_kwh), rates.by_tariff(export_kwh)
        prices, total_eur = np.sort(np.vstack([saving, loss]), axis=0), np.zeros(import_kwh.shape[1:])
        for low, high in pairwise(prices):
            demand_kwh = (wanted_kwh * (saving >= high)[:, None]).sum(axis=0)
            supply_kwh = (offered_kwh * (loss <= low)[:, None]).sum(axis=0)
            total_eur += (high - low) * np.minimum(demand_kwh, supply_kwh)
        return total_eur

"""What a day's money depends on, read from the study's keys and not from the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochec.community.asset import Asset
from stochec.community.asset_model import CURTAILED
from stochec.community.fleet import ledgers
from stochec.community.grid import Grid
from stochec.community.horizon import Horizon
from stochec.community.ledger import Ledger
from stochec.community.linear import Values
from stochec.problems.bidding.schema import Market


@dataclass(frozen=True)
class DayTerms:
    assets: Sequence[Asset]
    horizon: Horizon  # Its series are the real day's, or expected ones.
    market: Market
    grid: Grid

    def grid_key(self, key: str) -> Values:
        return self.grid.at(key, self.horizon)

    def grid_fees(self, export_mwh: np.ndarray) -> np.ndarray:
        fed, taken = export_mwh.clip(0), (-export_mwh).clip(0)
        return self.grid_key("export_fee_eur_mwh") * fed + self.grid_key("import_fee_eur_mwh") * taken

    @property
    def imbalance_prices(self) -> tuple[np.ndarray, np.ndarray]:
        """What a MWh of surplus earns and a MWh of shortfall costs, fee included."""
        prices, fee = self.horizon.series, self.market.imbalance_fee_eur_mwh
        day_ahead = prices["day_ahead"]
        paid, charged = (prices.get(column, day_ahead) for column in ("surplus_price", "shortfall_price"))
        if self.market.imbalance_pricing == "two-price":
            paid, charged = np.minimum(paid, day_ahead), np.maximum(charged, day_ahead)
        return paid - fee, charged + fee

    def uncurtailed(self, setpoints: Mapping[str, np.ndarray]) -> list[Ledger]:
        planned = {asset.column(CURTAILED) for asset in self.assets}
        kept = {column: 0 * values if column in planned else values for column, values in setpoints.items()}
        return ledgers(self.assets, self.horizon, kept)

    def curtailed(self, setpoints: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """What the set-point `output_limit_mw` and the connection take from each plant in turn, by column."""
        books, period_h = self.uncurtailed(setpoints), self.horizon.period_h
        excess_mwh = np.maximum(
            sum(book.weather_mwh for book in books) - period_h * setpoints["output_limit_mw"],
            sum(book.net_mwh for book in books) - period_h * self.grid_key("export_mw"),
        )
        curtailed = {}
        for asset, book in zip(self.assets, books, strict=True):
            if np.ndim(book.curtailable_mwh):
                curtailed[asset.column(CURTAILED)] = taken_mwh = np.clip(excess_mwh, 0, book.curtailable_mwh)
                excess_mwh = excess_mwh - taken_mwh
        return curtailed

"""A loaded bidding study: the community's assets and its markets, on one day's tree. It names no asset."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stochec.community.grid import Connection
from stochec.community.linear import Decision, Linear
from stochec.community.part import Part
from stochec.problems.bidding.market_day import MarketDay
from stochec.problems.bidding.markets.day_ahead import DayAhead
from stochec.problems.bidding.markets.imbalance import Imbalance
from stochec.problems.bidding.markets.intraday import Intraday
from stochec.problems.bidding.markets.reserve import ReserveMarket


class BiddingStudy(MarketDay):
    @cached_property
    def day_ahead(self) -> DayAhead:
        return DayAhead(self)

    @cached_property
    def intraday(self) -> Intraday:
        return Intraday(self, self.day_ahead.range_mwh, self.day_ahead.variables.get("volume_mwh"))

    @cached_property
    def imbalance(self) -> Imbalance:
        (lowest_mwh, highest_mwh), traded_mwh = self.day_ahead.range_mwh, self.intraday.total_limit_mwh
        traded_mwh = traded_mwh + self.most_called_mwh
        return Imbalance(self, (lowest_mwh - traded_mwh, highest_mwh + traded_mwh))

    @cached_property
    def reserve(self) -> ReserveMarket:
        return ReserveMarket(self)

    @cached_property
    def reserve_cap(self) -> Part:
        from stochec.problems.bidding.markets.reserve_cap import reserve_cap  # It needs a solver.

        return reserve_cap(self, self.reserve)

    @cached_property
    def parts(self) -> list[Part]:
        """The last holds the balance: net output = bid + intraday trades + surplus - shortfall."""
        markets, balance = [self.day_ahead, self.intraday, self.imbalance], Part("energy", self.horizon)
        balance.require(
            "balance",
            sum((m.output for m in (*markets, self.reserve)), self.fleet.output) == 0,
            when="delivery",
        )
        return [*markets, *self.fleet.models, self.reserve, Connection(self.grid, self.fleet), balance]

    @cached_property
    def decisions(self) -> list[Decision]:
        return [decision for part in self.parts for decision in part.decisions]

    @cached_property
    def earnings(self) -> dict[str, Linear]:
        """In EUR, by term of the welfare."""
        earnings: dict[str, Linear] = {}
        for term, income_eur in (item for part in self.parts for item in part.earnings.items()):
            earnings[term] = earnings.get(term, Linear()) + income_eur
        return earnings

    @property
    def settled_prices(self) -> dict[str, np.ndarray]:
        """What each traded market pays, and the prices of our orders. Imbalances are net of the fee."""
        columns = ["day_ahead", *(auction.column for auction in self.auctions)]
        (paid, charged), fee = self.imbalance.prices_eur_mwh, self.market.imbalance_fee_eur_mwh
        further = {product: offer.earned_eur_mw for product, offer in self.offers.items()}
        further |= {
            f"{name}_ask": np.zeros(self.shape) + offer.ask_eur_mw for name, offer in self.offers.items()
        }
        if self.curve_auction:
            further[f"{self.curve_auction.column}_curve"] = self.price(self.curve_auction.column)
        imbalances = {"surplus_price": paid - fee, "shortfall_price": charged + fee}
        return {column: self.price(column) for column in columns} | imbalances | further

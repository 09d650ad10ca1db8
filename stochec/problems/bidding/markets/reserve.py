"""The reserve markets. Each asset declares its own share and its income; this ties their sum."""

from __future__ import annotations

import numpy as np

from stochec.community.linear import Decision
from stochec.community.part import Give, Part
from stochec.problems.bidding.market_day import MarketDay
from stochec.problems.bidding.products import sales

_PENALTY = 2.0
_SOLD = {"reserve_up": "upward reserve", "reserve_down": "downward reserve", "fcr": "FCR"}


class ReserveMarket(Part):
    """The shares sum to what has been sold or, before the gate, to one offer for each block.

    An offer that may yet lose is held in full, since the other orders go out before that is known. The
    energy that is called is a sale like any other, at the day-ahead price.
    """

    def __init__(self, day: MarketDay) -> None:
        super().__init__("reserve", day.horizon)
        self.root_offers: dict[str, Decision] = {}  # By product, those made before the day-ahead prices.
        for product, offer in day.offers.items():
            shares, sale = day.fleet.offered(product), sales(day.calendar)[product]
            if sale.called_share:
                called_mwh = day.period_h * sale.called_share * offer.chance * shares
                self.give(-called_mwh)
                self.earn("reserve_energy", day.price("day_ahead") * called_mwh)
            when = f"{sale.market}_offer"
            is_first = (stage := day.stages.known[when][0]) == 0
            # An offer that waits for news is only foreseen here. A replan sends it.
            is_sent = is_first or (day.is_bid_sent and day.tree.nodes_per_stage[stage] == 1)
            is_whole = is_sent and day.offer_sizes == "joint"
            if (sold_mw := day.commitments.held(f"{product}_mw")) is not None:
                key, price_eur = f"the {_SOLD[product]} that was sold", day.period_h * offer.earned_eur_mw
                self.require(f"at_most_{product}", shares <= sold_mw, when="reserve")
                gives = Give("reserve sold", key, _PENALTY, price_eur, "MW")
                self.require(f"sold_{product}", shares >= sold_mw, when="reserve", gives=gives)
            # After the day-ahead prices, an offer for a single period is just the sum of the shares.
            elif shares.terms and (is_first or is_whole or not np.diff(day.stages.blocks[when]).all()):
                most_mw, name = shares.range(day.shape)[1], f"offer_{product.removeprefix('reserve_')}"
                if is_whole:
                    most = np.floor(most_mw / sale.terms.tick_mw + 1e-9)
                    size = self.decide(f"{name}_ticks", when, upper=most, role="count")
                    self.require(f"shared_{product}", shares == sale.terms.tick_mw * size, when="reserve")
                else:
                    size = self.decide(f"{name}_mw", when, upper=most_mw, role="helper")
                    self.require(f"shared_{product}", shares == size, when="reserve")
                self.root_offers |= {product: size.decision} if is_first else {}

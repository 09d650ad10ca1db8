"""What the markets of one day are given: the study's keys, its tree, its commitments and its assets."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from stochec.community.asset import Asset
from stochec.community.assets.load import Load
from stochec.community.fleet import Fleet
from stochec.community.grid import Grid
from stochec.community.horizon import Horizon, Reserve
from stochec.community.linear import Values
from stochec.community.nodes import Stages
from stochec.problems.bidding.commitments import Commitments
from stochec.problems.bidding.products import best_ask, marginal_of, price_of, sales
from stochec.problems.bidding.schema import BiddingKeys, Market, OfferSizes
from stochec.problems.risk import Risk
from stochec.scenarios.calendar import Calendar
from stochec.scenarios.table import ScenarioTable
from stochec.scenarios.timeline import FCR_COLUMN, IMBALANCE_COLUMNS, LOAD_COLUMN, NEXT_DAY_COLUMN, Auction
from stochec.scenarios.tree import ScenarioTree

_ANY_DAY = dt.date(2025, 1, 1)
NIGHT_H = 6.0  # The hours after midnight that give stored energy its value.


def night_price_eur_mwh(prices: Mapping[str, np.ndarray], clock_h: np.ndarray) -> np.ndarray:
    """Each scenario's mean price after midnight. Without a forecast of it, the day's own night stands in."""
    return prices.get(NEXT_DAY_COLUMN, prices["day_ahead"])[..., clock_h < NIGHT_H].mean(
        axis=-1, keepdims=True
    )


def day_horizon(
    calendar: Calendar, day: dt.date | None, table: ScenarioTable, tables: Mapping[str, Any]
) -> Horizon:
    period_h = calendar.period_minutes / 60
    starts = calendar.period_edges(day)[:-1] if day else None
    clock_h = calendar.slots(table.periods) * calendar.period_minutes / 60
    noon = calendar.instant(day or _ANY_DAY, 12 * 60)
    shift = noon.tz_convert(calendar.site_timezone or calendar.timezone).utcoffset() - noon.utcoffset()
    return Horizon(
        period_h,
        clock_h,
        table.values,
        table.probability,
        starts,
        shift.total_seconds() / 3600,
        tables=tables,
    )


def assets_in(keys: BiddingKeys, columns: Mapping[str, np.ndarray]) -> list[Asset]:
    """The study's assets and, where there is its column, the load."""
    return [*keys.assets, *([Load()] if LOAD_COLUMN in columns else [])]


class Offer(NamedTuple):
    """What a MW of a reserve product earns in an hour and, where it is paid as bid, what we ask."""

    earned_eur_mw: np.ndarray
    ask_eur_mw: Values = 0.0
    chance: Values = 1.0  # Of winning.


@dataclass(frozen=True, eq=False)
class MarketDay:
    """Arrays are indexed by [scenario, period]."""

    keys: BiddingKeys
    calendar: Calendar
    tree: ScenarioTree
    day: dt.date | None = None
    asset_tables: Mapping[str, Any] = field(default_factory=dict)
    # The scenarios that the bids were made on, where this tree is a part of them or stands in for them.
    # "deviation" counts from their mean output, and the bid's range from their largest load.
    bid_table: ScenarioTable | None = None
    commitments: Commitments = field(default_factory=Commitments)
    # Whether limits may give, as little as they can. An elastic study always has a plan.
    elastic: bool = False
    is_certain: bool = False  # Whether its one scenario is what will happen, and no forecast.
    reserve_offers: OfferSizes | None = None  # In place of the key of that name.

    def on(self, table: ScenarioTable) -> Self:
        """The same community on other scenarios."""
        return replace(self, tree=ScenarioTree.implied(table, self.calendar.timeline(table.periods)))

    def holding(self, commitments: Commitments) -> Self:
        """The study of what is left to decide. A commitment that can't be met gives, and is reported."""
        return replace(self, commitments=commitments, elastic=True)

    @cached_property
    def market(self) -> Market:
        return self.keys.market_rules(self.limits_table, self.calendar)

    @property
    def grid(self) -> Grid:
        return self.keys.connection

    @property
    def risk(self) -> Risk | None:
        """The risk aversion, if it has any weight."""
        return self.keys.risk if self.keys.risk and self.keys.risk.beta else None

    @property
    def probability(self) -> np.ndarray:
        return self.tree.table.probability

    @property
    def periods(self) -> int:
        return self.tree.timeline.periods

    @property
    def first_period(self) -> int:
        """The first period that is still open, counted from 0."""
        return self.commitments.delivered

    @property
    def period_h(self) -> float:
        return self.tree.timeline.period_h

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.probability), self.periods

    @property
    def limits_table(self) -> ScenarioTable:
        return self.bid_table or self.tree.table

    @cached_property
    def auctions(self) -> list[Auction]:
        """The calendar's auctions that the tree has prices for."""
        return [
            auction for auction in self.tree.timeline.auctions if auction.column in self.tree.table.values
        ]

    @cached_property
    def offers(self) -> dict[str, Offer]:
        """Each reserve product that the tree has a price for."""
        offers, prices = {}, self.tree.table.values
        for product, sale in sales(self.calendar).items():
            if (price := price_of(prices, product)) is None:
                continue
            if not sale.is_paid_as_bid:
                offers[product] = Offer(price)
            elif (paid := self.commitments.held(f"{product}_eur_mw")) is not None:
                offers[product] = Offer(np.broadcast_to(paid, self.shape))
            else:
                table = (
                    self.tree.table
                    if price_of(self.limits_table.values, product) is None
                    else self.limits_table
                )
                ask = best_ask(table, product, self.tree.timeline.reserve_block, self.is_certain)
                chance = table.probability @ (ask <= marginal_of(table.values, product))
                offers[product] = Offer(ask * (ask <= marginal_of(prices, product)), ask, chance)
        return offers

    @property
    def is_bid_sent(self) -> bool:
        """Whether this is a replan after the day-ahead gate."""
        return self.commitments.known_at is not None and "day_ahead_mwh" in self.commitments.fixed

    @property
    def offer_sizes(self) -> OfferSizes:
        """How the reserve offers that this plan sends come to be in the steps that the market takes.

        Over many day-ahead nodes, one model with whole offers takes far too long to prove.
        """
        if not self.calendar.exchange:
            return "rounded"
        asked = self.market.reserve_offers or "held"
        return self.reserve_offers or ("joint" if asked == "held" and len(self.bundles) == 1 else asked)

    def price(self, column: str) -> np.ndarray:
        """A market's price. Without imbalance prices, imbalances are settled at the day-ahead price."""
        values = self.tree.table.values
        return values.get(column, values["day_ahead"]) if column in IMBALANCE_COLUMNS else values[column]

    def horizon_on(self, table: ScenarioTable) -> Horizon:
        horizon, held = day_horizon(self.calendar, self.day, table, self.asset_tables), self.commitments
        return replace(
            horizon,
            known_at=held.known_at or (self.calendar.gate_closure(self.day) if self.day else None),
            first=held.delivered,
            state=held.state,
            after_eur_mwh=night_price_eur_mwh(table.values, horizon.clock_h)
            if self.keys.edition > 1
            else None,
            elastic=self.elastic,
        )

    @cached_property
    def horizon(self) -> Horizon:
        reserve = {}
        for product, offer in self.offers.items():
            sale = sales(self.calendar)[product]
            ways = ("up", "down") if sale.side == "both" else (sale.side,)
            duration_h = self.market.reserve_duration_h if sale.market == "reserve" else sale.terms.duration_h
            margin, is_rated = (sale.terms.power_margin, True) if self.keys.edition > 1 else (1.0, False)
            reserve[product] = Reserve(ways, duration_h, offer.earned_eur_mw, margin, is_rated)
        past = {column: np.nan_to_num(values) for column, values in self.commitments.fixed.items()}
        return replace(self.horizon_on(self.tree.table), reserve=reserve, past=past)

    @cached_property
    def assets(self) -> list[Asset]:
        return assets_in(self.keys, self.tree.table.values)

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(self.assets, self.horizon, self.grid.limits_mwh(self.horizon))

    @cached_property
    def bidding_fleet(self) -> Fleet:
        """The assets on the scenarios that the bids were made on."""
        table = self.bid_table
        return Fleet(assets_in(self.keys, table.values), self.horizon_on(table)) if table else self.fleet

    @cached_property
    def capacity_mwh(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest bid that the market takes, by period: what the assets and the grid allow."""
        least, most = self.bidding_fleet.rating_mwh
        taken, fed = (
            np.broadcast_to(end, self.shape).min(axis=0) for end in self.grid.limits_mwh(self.horizon)
        )
        return least.clip(-taken, 0.0), most.clip(0.0, fed)

    @cached_property
    def most_called_mwh(self) -> np.ndarray:
        """The most energy that the reserve can be called for, either way."""
        called = (
            abs(sales(self.calendar)[name].called_share) * self.fleet.offered(name).range(self.shape)[1]
            for name in self.offers
        )
        return self.period_h * sum(called, np.zeros(self.shape))

    @cached_property
    def curve_auction(self) -> Auction | None:
        """The next auction, if its prices are the tree's first news. It is then bid with limit orders."""
        is_held, counts = self.commitments.fixed.__contains__, self.tree.nodes_per_stage
        if self.keys.edition == 1 or not is_held("day_ahead_mwh"):
            return None
        auction = next((auction for auction in self.auctions if not is_held(f"{auction.column}_mwh")), None)
        return auction if auction and counts[auction.stage - 1] == 1 < counts[auction.stage] else None

    def bid_stage(self, auction: Auction) -> int:
        """The last stage that an auction's quantities depend on."""
        return auction.stage if auction == self.curve_auction else auction.stage - 1

    @property
    def offer_stage(self) -> int:
        """The last stage that is known when reserve is offered."""
        return self.tree.timeline.reserve_stage - 1

    @cached_property
    def stages(self) -> Stages:
        """Reserve that is sold first is shared out among the assets once the day-ahead prices are known."""
        timeline, period = self.tree.timeline, np.arange(self.periods)
        known = {
            "day_ahead": np.full(self.periods, timeline.day_ahead_stage),
            "reserve_offer": np.full(self.periods, self.offer_stage),
            "fcr_offer": np.zeros(self.periods, dtype=int),
            "reserve": np.full(self.periods, max(self.offer_stage, timeline.day_ahead_stage)),
            "dispatch": timeline.delivery_stage - 1,
            "delivery": timeline.delivery_stage,
            "scenario": np.full(self.periods, timeline.stages + 1),
            "end": np.where(self.horizon.is_last, timeline.stages + 1, -1),  # Each scenario has its own node.
        }
        for auction in self.auctions:
            known[auction.column] = np.where(
                (auction.first <= period) & (period < auction.stop), self.bid_stage(auction), -1
            )
        nodes = np.vstack([self.tree.node, np.arange(len(self.probability))])
        return Stages(
            nodes,
            known,
            {"reserve_offer": timeline.reserve_block, "fcr_offer": timeline.blocks_of(FCR_COLUMN)},
        )

    @property
    def bundle_of(self) -> np.ndarray:
        """Each scenario's day-ahead node."""
        return self.tree.node[self.tree.timeline.day_ahead_stage]

    @cached_property
    def bundles(self) -> list[np.ndarray]:
        """The scenarios under each day-ahead node."""
        return [np.flatnonzero(self.bundle_of == label) for label in np.unique(self.bundle_of)]

    @cached_property
    def bundle_prices(self) -> np.ndarray:
        """The day-ahead price by [bundle, period]."""
        return self.price("day_ahead")[[bundle[0] for bundle in self.bundles]]

"""The equations of the day-ahead, reserve and intraday markets and of imbalances, each on its own block."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Binary, Block, Constraint, Expression, Var, quicksum

from stochec.problems.bidding.community import BiddingStudy
from stochec.problems.bidding.nodes import Subtree

Relation = Any


def _income(prices: Sequence[float], quantities: Var) -> Any:
    return quicksum(price * quantity for price, quantity in zip(prices, quantities.values(), strict=True))


def add_day_ahead(
    block: Block, study: BiddingStudy, subtree: Subtree, lower_mwh: np.ndarray, upper_mwh: np.ndarray
) -> None:
    """bid = sale - purchase and volume = sale + purchase. One at most is made, of a legal size."""
    periods, lower, upper = subtree.day_ahead.nodes, lower_mwh.tolist(), upper_mwh.tolist()
    block.bid_mwh = Var(periods, bounds=lambda _, t: (lower[t], upper[t]))
    block.volume_mwh = Var(periods, bounds=lambda _, t: (0, max(-lower[t], upper[t], 0)))
    block.sale_mwh = Var(periods, bounds=lambda _, t: (0, max(upper[t], 0)))
    block.purchase_mwh = Var(periods, bounds=lambda _, t: (0, max(-lower[t], 0)))
    block.selling = Var(periods, domain=Binary, bounds=lambda _, t: (int(lower[t] > 0), int(upper[t] > 0)))
    block.buying = Var(periods, domain=Binary, bounds=lambda _, t: (int(upper[t] < 0), int(lower[t] < 0)))
    sides = {"sale": (block.sale_mwh, block.selling), "purchase": (block.purchase_mwh, block.buying)}

    @block.Constraint(periods)
    def net(b: Block, t: int) -> Relation:
        return b.bid_mwh[t] == b.sale_mwh[t] - b.purchase_mwh[t]

    @block.Constraint(periods)
    def gross(b: Block, t: int) -> Relation:
        return b.volume_mwh[t] == b.sale_mwh[t] + b.purchase_mwh[t]

    @block.Constraint(list(sides), periods)
    def minimum_size(_: Block, side: str, t: int) -> Relation:
        quantity_mwh, is_made = sides[side]
        return quantity_mwh[t] >= study.market.min_bid_mwh * is_made[t]

    @block.Constraint(list(sides), periods)
    def maximum_size(_: Block, side: str, t: int) -> Relation:
        quantity_mwh, is_made = sides[side]
        return quantity_mwh[t] <= quantity_mwh[t].ub * is_made[t]

    @block.Constraint(periods)
    def one_side(b: Block, t: int) -> Relation:
        return b.selling[t] + b.buying[t] <= 1

    prices = subtree.day_ahead.weighted(study.price("day_ahead"))
    block.welfare_eur = Expression(expr=_income(prices, block.bid_mwh))


def add_reserve(block: Block, study: BiddingStudy, subtree: Subtree, providers: Sequence[Block]) -> None:
    """Each provider's upward and downward offers earn price * period."""
    up, down = (
        subtree.reserve.weighted(study.price(column) * study.period_h)
        for column in ("reserve_up", "reserve_down")
    )
    block.welfare_eur = Expression(
        expr=sum(
            _income(up, asset.reserve_up_mw) + _income(down, asset.reserve_down_mw) for asset in providers
        )
    )


def add_auction(block: Block, study: BiddingStudy, subtree: Subtree, column: str, day_ahead: Block) -> None:
    """One intraday auction: |trade| <= ratio * day-ahead volume. A sale is positive."""
    layer, ratio, volume_mwh = subtree.auctions[column], study.market.intraday_ratio, day_ahead.volume_mwh
    limit_mwh = [ratio * volume.ub for volume in volume_mwh.values()]
    block.trade_mwh = Var(
        layer.nodes, bounds=lambda _, n: (-limit_mwh[layer.period[n]], limit_mwh[layer.period[n]])
    )

    @block.Constraint(layer.nodes)
    def sale_limit(b: Block, node: int) -> Relation:
        return b.trade_mwh[node] - ratio * volume_mwh[layer.period[node]] <= 0

    @block.Constraint(layer.nodes)
    def purchase_limit(b: Block, node: int) -> Relation:
        return b.trade_mwh[node] + ratio * volume_mwh[layer.period[node]] >= 0

    block.welfare_eur = Expression(expr=_income(layer.weighted(study.price(column)), block.trade_mwh))


def add_intraday(block: Block, study: BiddingStudy, subtree: Subtree, day_ahead: Block) -> list[list[Any]]:
    """All auctions: |sum of a period's trades| <= ratio * volume. Returns each delivery node's trades."""
    block.auction = Block(list(subtree.auctions))
    trades: list[list[Any]] = [[] for _ in subtree.delivery.nodes]
    for column, layer in subtree.auctions.items():
        add_auction(block.auction[column], study, subtree, column, day_ahead)
        for own, node in zip(trades, subtree.delivery.ancestors(layer), strict=True):
            if node >= 0:
                own.append(block.auction[column].trade_mwh[node])

    # A node of a period's last auction fixes all of its trades.
    sums = {id(own[-1]): (t, own) for t, own in zip(subtree.delivery.period, trades, strict=True) if own[1:]}
    totals = [
        (quicksum(own), study.market.intraday_ratio * day_ahead.volume_mwh[t]) for t, own in sums.values()
    ]
    block.total_sale_limit = Constraint(
        range(len(totals)), rule=lambda _, k: totals[k][0] - totals[k][1] <= 0
    )
    block.total_purchase_limit = Constraint(
        range(len(totals)), rule=lambda _, k: totals[k][0] + totals[k][1] >= 0
    )
    block.welfare_eur = Expression(expr=sum(auction.welfare_eur for auction in block.auction.values()))
    return trades


def add_imbalance(block: Block, study: BiddingStudy, subtree: Subtree, elastic: bool) -> None:
    """A surplus is paid and a shortfall is charged, each within its limit."""
    delivery = subtree.delivery
    surplus_limit_mwh, shortfall_limit_mwh = map(delivery.at, study.imbalance_limits_mwh)
    block.surplus_mwh = Var(delivery.nodes, bounds=lambda _, node: (0, surplus_limit_mwh[node]))
    block.shortfall_mwh = Var(delivery.nodes, bounds=lambda _, node: (0, shortfall_limit_mwh[node]))
    paid, charged = (
        delivery.weighted(study.price(column)) for column in ("surplus_price", "shortfall_price")
    )
    block.welfare_eur = Expression(
        expr=_income(paid, block.surplus_mwh) - _income(charged, block.shortfall_mwh)
    )

    if elastic:
        block.excess_surplus_mwh = Var(delivery.nodes, bounds=(0, None))
        block.excess_shortfall_mwh = Var(delivery.nodes, bounds=(0, None))
        chance = [max(weight, 1e-6) for weight in delivery.weighted(1.0)]  # Solvers drop smaller ones.
        block.excess_mwh = Expression(
            expr=_income(chance, block.excess_surplus_mwh) + _income(chance, block.excess_shortfall_mwh)
        )
        block.welfare_eur += _income(paid, block.excess_surplus_mwh) - _income(
            charged, block.excess_shortfall_mwh
        )

    # Only where a surplus pays more than a shortfall costs is it tempting to have both.
    tempting = [
        node
        for node in delivery.nodes
        if paid[node] > charged[node] and surplus_limit_mwh[node] > 0 and shortfall_limit_mwh[node] > 0
    ]
    block.long = Var(tempting, domain=Binary)

    @block.Constraint(tempting)
    def surplus_switch(b: Block, node: int) -> Relation:
        return b.surplus_mwh[node] <= surplus_limit_mwh[node] * b.long[node]

    @block.Constraint(tempting)
    def shortfall_switch(b: Block, node: int) -> Relation:
        return b.shortfall_mwh[node] <= shortfall_limit_mwh[node] * (1 - b.long[node])

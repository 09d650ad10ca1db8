"""Checking a schedule against the study's rules, scenario by scenario.

It shares no code with the model. It starts from the study's raw keys and table, and works out for itself
the limits, and what is known when.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from stochec.community.asset import Excesses
from stochec.community.fleet import audit_assets, ledgers
from stochec.problems.bidding.market_day import MarketDay, assets_in
from stochec.problems.bidding.products import PRODUCTS
from stochec.scenarios.timeline import market_of

Columns = Mapping[str, np.ndarray]


class Totals:
    """What the assets' ledgers add up to, by [scenario, period]."""

    def __init__(self, study: MarketDay, plan: Columns) -> None:
        blank, horizon, grid = np.zeros(study.shape), study.horizon, study.grid
        self.books = ledgers(study.assets, horizon, plan)
        self.export_mwh = blank + sum(book.net_mwh for book in self.books)
        self.income_eur = blank + sum(eur for book in self.books for eur in book.earned_eur.values())
        self.shares_mw = {
            name: [blank + plan.get(asset.column(f"{name}_mw"), 0.0) for asset in study.assets]
            for name in PRODUCTS
        }
        self.offered_mw = {name: sum(shares, blank) for name, shares in self.shares_mw.items()}
        self.reserve_mw = {
            way: self.offered_mw[f"reserve_{way}"] + self.offered_mw["fcr"] for way in ("up", "down")
        }
        share = study.calendar.afrr.called_share * (study.keys.edition > 1)
        won_mw = {name: offer.chance * self.offered_mw[name] for name, offer in study.offers.items()}
        self.called_mwh = (
            horizon.period_h * share * (blank + won_mw.get("reserve_up", 0) - won_mw.get("reserve_down", 0))
        )
        taken, fed = (
            np.inf if mw is None else horizon.period_h * horizon.at(mw)
            for mw in (grid.import_mw, grid.export_mw)
        )
        self.connection_mwh = taken, fed

        # The limits count from the scenarios that the bids were made on.
        table, one_plan = study.limits_table, {column: values[0] for column, values in plan.items()}
        bid_books = ledgers(assets_in(study.keys, table.values), study.horizon_on(table), one_plan)
        bid_blank = np.zeros((len(table.names), study.periods))
        self.most_bought_mwh = -sum((bid_blank + book.rating_mwh[0]).min(axis=0) for book in bid_books)
        self.most_sold_mwh = sum((bid_blank + book.rating_mwh[1]).max(axis=0) for book in bid_books)
        forecast_mwh = table.probability @ (bid_blank + sum(book.weather_mwh for book in bid_books))
        self.above_forecast_mwh = blank + sum(book.weather_mwh for book in self.books) - forecast_mwh


def audit(study: MarketDay, plan: Columns, claimed_eur: float | None) -> dict[str, float]:
    """Each rule's largest violation in the open periods, in its own unit. The objective's is relative."""
    totals, worst = Totals(study, plan), dict[str, float]()
    for rules in (_assets, _day_ahead, _intraday, _reserve, _grid, _imbalance, _information):
        for rule, values in rules(study, plan, totals):
            excess = np.asarray(values)
            still_open = excess[..., study.commitments.delivered :] if excess.ndim > 1 else excess
            largest = float(np.nan_to_num(still_open, nan=np.inf).max(initial=0.0))
            worst[rule] = max(worst.get(rule, 0.0), largest)
    if claimed_eur is not None:
        miss_eur = abs(_objective_eur(study, plan, totals) - claimed_eur)
        worst["objective"] = miss_eur / max(abs(claimed_eur), 1.0)
    return worst


def held(study: MarketDay, column: str) -> np.ndarray | None:
    fixed = study.commitments.fixed
    return np.nan_to_num(np.asarray(fixed[column], dtype=float)) if column in fixed else None


def _assets(study: MarketDay, plan: Columns, totals: Totals) -> Excesses:
    return audit_assets(study.assets, study.horizon, plan, totals.connection_mwh)


def _day_ahead(study: MarketDay, plan: Columns, totals: Totals) -> Excesses:
    bid, price = plan["day_ahead_mwh"], study.tree.table.values["day_ahead"]
    if (cleared := held(study, "day_ahead_mwh")) is not None:
        yield "commitments", np.abs(bid - cleared)
        return
    taken, fed = totals.connection_mwh
    yield "bid limits", bid - np.clip(totals.most_sold_mwh, 0, fed)
    yield "bid limits", -bid - np.clip(totals.most_bought_mwh, 0, taken)
    yield "minimum bid", np.minimum(np.abs(bid), study.market.min_bid_mwh - np.abs(bid))
    yield "rising bids", _falls(bid, price)


def _falls(bid: np.ndarray, price: np.ndarray) -> np.ndarray:
    order = np.argsort(price, axis=0)
    rise, dearer = (np.diff(np.take_along_axis(values, order, axis=0), axis=0) for values in (bid, price))
    return np.where(dearer > 0, -rise, np.abs(rise))


def _trades(study: MarketDay, plan: Columns) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each auction's column, its prices, which are NaN where it doesn't trade, and its quantities."""
    for column, prices in study.tree.table.values.items():
        if column.startswith("intraday_"):
            yield f"{column}_mwh", prices, plan[f"{column}_mwh"]


def _intraday(study: MarketDay, plan: Columns, _: Totals) -> Excesses:
    market, total, done = study.market, *np.zeros((2, *plan["day_ahead_mwh"].shape))
    allowed = market.intraday_ratio * np.abs(plan["day_ahead_mwh"])
    if market.intraday_limit_mw is not None:
        allowed = np.full_like(allowed, study.tree.timeline.period_h * market.intraday_limit_mw)
    waits = np.full(total.shape, held(study, "day_ahead_mwh") is None)  # For an earlier market.
    for column, prices, traded in sorted(_trades(study, plan), key=lambda trade: (len(trade[0]), trade[0])):
        total += traded
        if (cleared := held(study, column)) is not None:
            done += cleared
            yield "commitments", np.abs(traded - cleared)
        else:
            yield "intraday limits", np.abs(traded) - np.where(np.isnan(prices), 0.0, allowed)
            if study.curve_auction and column == f"{study.curve_auction.column}_mwh":
                yield "rising bids", _falls(traded, prices)
            if market.speculation_mw is not None:
                yield "bets", waits * np.abs(traded) - study.tree.timeline.period_h * market.speculation_mw
            waits = waits | ~np.isnan(prices)
    yield "intraday limits", np.abs(total) - np.maximum(allowed, np.abs(done))


def _reserve(study: MarketDay, _: Columns, totals: Totals) -> Excesses:
    timeline, calendar = study.tree.timeline, study.calendar
    for name, offered in totals.offered_mw.items():
        yield "reserve limits", -np.array([offered, *totals.shares_mw[name]])
        if name not in study.offers:
            yield "reserve limits", offered
        elif (sold := held(study, f"{name}_mw")) is not None:
            yield "reserve sold", np.abs(offered - sold)
        else:
            block = timeline.blocks_of(name)
            opening = np.maximum(np.searchsorted(block, block), study.commitments.delivered)
            yield "reserve blocks", np.abs(offered - offered.take(opening, axis=1, mode="clip"))
            if study.offer_sizes == "joint" and (name == "fcr" or calendar.sells_reserve_first):
                tick_mw = calendar.reserve_products[market_of(name)].tick_mw
                yield "reserve ticks", np.abs(offered - tick_mw * np.rint(offered / tick_mw))


def _grid(study: MarketDay, _: Columns, totals: Totals) -> Excesses:
    if study.keys.grid:
        (taken, fed), hours = totals.connection_mwh, study.tree.timeline.period_h
        yield "grid limits", (totals.export_mwh + hours * totals.reserve_mw["up"] - fed).clip(0)
        yield "grid limits", (hours * totals.reserve_mw["down"] - totals.export_mwh - taken).clip(0)


def _imbalance(study: MarketDay, plan: Columns, totals: Totals) -> Excesses:
    surplus, shortfall, limit = plan["surplus_mwh"], plan["shortfall_mwh"], study.market.imbalance_limit
    sold = plan["day_ahead_mwh"] + sum(traded for _, _, traded in _trades(study, plan))
    yield "energy balance", np.abs(totals.export_mwh - sold - totals.called_mwh - surplus + shortfall)
    yield "imbalance direction", np.array([np.minimum(surplus, shortfall), -surplus, -shortfall])
    if limit == "deviation":
        above = totals.above_forecast_mwh
        yield "imbalance limit", np.maximum(surplus - above.clip(0), shortfall - (-above).clip(0))
    elif limit != "none":
        yield "imbalance limit", np.maximum(surplus, shortfall) - limit


def _information(study: MarketDay, plan: Columns, totals: Totals) -> Excesses:
    """Scenarios that nothing has yet told apart must decide alike."""
    timeline, table = study.tree.timeline, study.tree.table
    plan = {**plan, **{f"{name}_mw": offered for name, offered in totals.offered_mw.items()}}
    # Reserve may be shared out among the assets once the day-ahead prices are known.
    shared_at = max(timeline.reserve_stage - 1, timeline.day_ahead_stage)
    offered_at = timeline.reserve_stage - 1 if held(study, "reserve_up_mw") is None else shared_at
    known_at: dict[str, int | np.ndarray] = dict.fromkeys(("reserve_up_mw", "reserve_down_mw"), offered_at)
    known_at["fcr_mw"] = 0 if held(study, "fcr_mw") is None else shared_at
    for asset, model, book in zip(study.assets, study.fleet.models, totals.books, strict=True):
        known_at |= dict.fromkeys(model.setpoints, timeline.delivery_stage - 1)
        own = {f"{name}_mw": shared_at for name in PRODUCTS}
        for name, stage in (own | dict.fromkeys(book.reactive, timeline.delivery_stage)).items():
            known_at |= {asset.column(name): stage} if asset.column(name) in model.setpoints else {}
    known_at |= {"day_ahead_mwh": timeline.day_ahead_stage}
    known_at |= {
        f"{a.column}_mwh": a.stage - (a != study.curve_auction)
        for a in timeline.auctions
        if a.column in table.values
    }
    known_at |= dict.fromkeys(("surplus_mwh", "shortfall_mwh"), timeline.delivery_stage)
    decided = np.hstack([plan[name] for name in known_at])
    decided_at = np.hstack([np.broadcast_to(stages, timeline.periods) for stages in known_at.values()])
    revealed = np.nan_to_num(np.hstack(list(table.values.values())))
    revealed_at = np.hstack([timeline.stage_of(column) for column in table.values])

    group = np.zeros(len(table.probability), dtype=int)  # The first scenario that each can't be told from.
    for stage in range(timeline.stages + 1):
        news = revealed[:, (revealed_at == stage) & (stage > 0)]
        if (news != news[group]).any():
            _, first, label = np.unique(
                np.column_stack([group, news]), axis=0, return_index=True, return_inverse=True
            )
            group = first[label]
        now = decided[:, decided_at == stage]
        yield "non-anticipativity", np.abs(now - now[group]).ravel()


def _objective_eur(study: MarketDay, plan: Columns, totals: Totals) -> float:
    prices, hours, market = study.tree.table.values, study.tree.timeline.period_h, study.market
    day_ahead = prices["day_ahead"]
    income = totals.income_eur + day_ahead * plan["day_ahead_mwh"]
    income += day_ahead * totals.called_mwh
    for name, offer in study.offers.items():
        price = prices[name if name in prices else "reserve"]
        if np.any(offer.ask_eur_mw):
            price = np.where(offer.ask_eur_mw <= prices.get(f"{name}_marginal", price), offer.ask_eur_mw, 0.0)
        paid = held(study, f"{name}_eur_mw")
        income += hours * (price if paid is None else paid) * totals.offered_mw[name]
    for _, auction_prices, traded in _trades(study, plan):
        income += np.where(np.isnan(auction_prices), 0.0, auction_prices * traded)
    paid, charged = prices.get("surplus_price", day_ahead), prices.get("shortfall_price", day_ahead)
    if market.imbalance_pricing == "two-price":
        paid, charged = paid.clip(max=day_ahead), charged.clip(min=day_ahead)
    income += (paid - market.imbalance_fee_eur_mwh) * plan["surplus_mwh"]
    income -= (charged + market.imbalance_fee_eur_mwh) * plan["shortfall_mwh"]
    income += study.horizon.at(study.grid.import_fee_eur_mwh) * np.minimum(totals.export_mwh, 0)
    income -= study.horizon.at(study.grid.export_fee_eur_mwh) * np.maximum(totals.export_mwh, 0)

    welfare, probability, risk = income.sum(axis=1), study.tree.table.probability, study.keys.risk
    if risk is None:
        return float(probability @ welfare)
    # CVaR is the greatest, over all v, of v - E[(v - welfare)+] / (1 - alpha), and a scenario's v attains it.
    order = np.argsort(welfare)
    below = np.cumsum(probability[order]) * welfare[order] - np.cumsum((probability * welfare)[order])
    cvar = np.max(welfare[order] - below / (1 - risk.alpha))
    return float((1 - risk.beta) * probability @ welfare + risk.beta * cvar)

"""The real day's energy and money: the sum of the ledgers, and the markets. It checks the model.

It assumes that we take prices, that reserve is called evenly, and that the assets follow their set-points.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping

import numpy as np
import pandas as pd

from stochec.community.asset_model import STORED_ENERGY
from stochec.community.fleet import ledgers
from stochec.community.ledger import Ledger
from stochec.community.real_day import Values, require_values
from stochec.community.roster import named_series
from stochec.problems.bidding.desk.terms import DayTerms
from stochec.problems.bidding.orders.clearing import matched_mw, period_spans, stamps
from stochec.problems.bidding.products import CALLED, marginal_of, price_of, sales
from stochec.scenarios.calendar import Calendar

ASSUMPTIONS = (
    "Settlement assumes that our orders move no price, that reserve is called only for the mean share that "
    "the second edition's calendar gives, and that the assets follow their set-points."
)
# Every settlement has these parts and columns of energy, with 0 for an asset that the community lacks.
_PARTS = ("day_ahead", "intraday", "reserve", "imbalance", "demand_shift", "wear", "grid", "hydrogen")
_ENERGY = (
    "output",
    "curtailed",
    "consumption",
    "shifted",
    "charge",
    "discharge",
    "fuel_cell",
    "hydrogen_sale",
)
_NOTICEABLE_MWH = 1e-4


def auctions_of(calendar: Calendar) -> list[str]:
    return [f"intraday_{number}" for number in range(1, len(calendar.auctions) + 1)]


def positions(orders: pd.DataFrame, prices: Values, calendar: Calendar, day: dt.date) -> Values:
    """What the orders are matched at, under the names of schedule.csv's columns.

    A missing price counts as 0, at which every order that is not priced is matched.
    """
    edges, limits = calendar.period_edges(day), calendar.price_limits(day)
    period_h, nothing, held = calendar.period_minutes / 60, np.zeros(len(edges) - 1), {}
    for market in ("day_ahead", *auctions_of(calendar)):
        own_limits = calendar.price_limits(day, market) if calendar.edition > 1 else limits
        clearing = np.nan_to_num(prices.get(market, nothing)).clip(*own_limits)
        held[f"{market}_mwh"] = period_h * matched_mw(orders, market, clearing, edges)
    for product, sale in sales(calendar).items():
        won_mw = matched_mw(orders, sale.market, _clearing_price(prices, product, calendar), edges, sale.side)
        held[f"{product}_mw"] = won_mw
        if sale.called_share:
            held[CALLED] = held.get(CALLED, nothing) + period_h * sale.called_share * won_mw
    return held


def _clearing_price(prices: Values, product: str, calendar: Calendar) -> np.ndarray:
    price = (marginal_of if sales(calendar)[product].is_paid_as_bid else price_of)(prices, product)
    return np.zeros_like(prices["day_ahead"]) if price is None else np.nan_to_num(price).clip(0)


def reserve_prices(orders: pd.DataFrame, prices: Values, calendar: Calendar, day: dt.date) -> Values:
    """By product, the mean price of what is matched. Paid as bid, an offer left at 0 earns the history's."""
    edges, found = calendar.period_edges(day), {}
    for product, sale in sales(calendar).items():
        price = price_of(prices, product)
        found[product] = price = np.full(len(edges) - 1, np.nan) if price is None else price
        if not sale.terms.paid_as_bid:
            continue
        clearing, beyond_eur_h = _clearing_price(prices, product, calendar), np.zeros_like(price)
        priced = orders[(orders["market"] == sale.market) & (orders["price_eur_mwh"] > 0)]
        for asked, offers in priced.groupby("price_eur_mwh"):
            beyond_eur_h += (asked - np.nan_to_num(price)) * matched_mw(
                offers, sale.market, clearing, edges, sale.side
            )
        held_mw = matched_mw(orders, sale.market, clearing, edges, sale.side)
        found[product] = price + beyond_eur_h / np.where(held_mw > 0, held_mw, 1.0)
    return found


def _ordered_periods(
    orders: pd.DataFrame, real: Values, calendar: Calendar, edges: pd.DatetimeIndex
) -> Values:
    """By price column, the periods that have an order."""
    columns = orders["market"].mask(orders["market"] == "reserve", "reserve_" + orders["side"])
    ordered = {column: np.zeros(len(edges) - 1, dtype=bool) for column in columns.unique()}
    for column, periods in zip(columns, period_spans(orders, edges), strict=True):
        ordered[column][periods] = True
    as_bid = [
        product for product, sale in sales(calendar).items() if sale.is_paid_as_bid and product in ordered
    ]
    return ordered | {f"{name}_marginal": ordered[name] for name in as_bid if f"{name}_marginal" in real}


def sold_mwh(held: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.sum([values for column, values in held.items() if column.endswith("_mwh")], axis=0)


def _metered(terms: DayTerms, books: list[Ledger], setpoints: Values) -> Values:
    """The ledgers' sums, and then each named asset's own net output and every store's level."""
    nothing = np.zeros(terms.horizon.shape)
    energy = dict.fromkeys((f"{name}_mwh" for name in _ENERGY), nothing)
    for column in ("output_mwh", "consumption_mwh", "charge_mwh", "discharge_mwh", "stored_mwh"):
        energy[column] = nothing + sum(getattr(book, column) for book in books)
    for column, values in (item for book in books for item in book.details.items()):
        energy[column] = energy.get(column, nothing) + values
    energy["export_mwh"] = nothing + sum(book.net_mwh for book in books)
    for asset, book in zip(terms.assets, books, strict=True):
        energy |= {f"{asset.name}_net_mwh": nothing + book.net_mwh} if asset.name else {}
        for name in book.stores:
            if (level := book.levels.get(name, setpoints.get(asset.column(name)))) is not None:
                energy.setdefault(asset.column(name), nothing + level)
    return {column: values[0] for column, values in energy.items()}


def settle_periods(
    terms: DayTerms, orders: pd.DataFrame, setpoints: Values, calendar: Calendar, day: dt.date
) -> tuple[pd.DataFrame, list[Ledger]]:
    """A row per period: positions, energy, prices, and the money that follows from them. Also the ledgers."""
    real = {column: values[0] for column, values in terms.horizon.series.items()}
    edges = calendar.period_edges(day)
    always = ["day_ahead", *named_series([*terms.assets, terms.grid])]
    always += [column for column in ("surplus_price", "shortfall_price", "load_mw") if column in real]
    require_values(real, dict.fromkeys(always, True).items(), calendar, day)
    require_values(real, _ordered_periods(orders, real, calendar, edges).items(), calendar, day)
    books = ledgers(terms.assets, terms.horizon, setpoints | terms.curtailed(setpoints))
    held, energy = positions(orders, real, calendar, day), _metered(terms, books, setpoints)
    traded = {auction: held[f"{auction}_mwh"] for auction in auctions_of(calendar)}
    offered = {product: held[f"{product}_mw"] for product in sales(calendar)}

    nothing = np.zeros_like(real["day_ahead"])
    price = {market: real.get(market, nothing + np.nan) for market in ("day_ahead", *traded)}
    price |= reserve_prices(orders, real, calendar, day)
    price["surplus"], price["shortfall"] = (values[0] for values in terms.imbalance_prices)
    imbalance_mwh = energy["export_mwh"] - sold_mwh(held)

    def income_eur(sizes: Values) -> np.ndarray:
        return sum((np.nan_to_num(price[market]) * size for market, size in sizes.items()), nothing)

    money = dict.fromkeys(_PARTS, nothing) | {
        "day_ahead": price["day_ahead"] * held["day_ahead_mwh"],
        "intraday": income_eur(traded),
        "reserve": terms.horizon.period_h * income_eur(offered),
        "imbalance": imbalance_mwh * np.where(imbalance_mwh > 0, price["surplus"], price["shortfall"]),
        "grid": -terms.grid_fees(energy["export_mwh"][None])[0],
    }
    if CALLED in held:
        money["reserve_energy"] = price["day_ahead"] * held[CALLED]
    for part, eur in (item for book in books for item in book.earned_eur.items() if item[0] != STORED_ENERGY):
        money[part] = money.get(part, nothing) + np.broadcast_to(eur, terms.horizon.shape)[0]
    columns = (
        held
        | {"fcr_mw": held.get("fcr_mw", nothing)}
        | energy
        | {"imbalance_mwh": imbalance_mwh}
        | {f"{name}_price_eur_mwh": values for name, values in price.items()}
        | {"welfare_eur": sum(money.values(), nothing)}
        | {f"{part}_eur": eur for part, eur in money.items()}
    )
    rounded = {name: values.round(9) + 0.0 for name, values in columns.items()}
    return pd.DataFrame({"time": stamps(edges)[:-1]} | rounded), books


def overload_notes(terms: DayTerms, export_mwh: np.ndarray) -> list[str]:
    taken_mwh, fed_mwh = terms.grid.limits_mwh(terms.horizon)
    beyond_mwh = np.maximum(export_mwh - fed_mwh, -export_mwh - taken_mwh)
    if not (overloaded := int((beyond_mwh > _NOTICEABLE_MWH).sum())):
        return []
    return [
        f"Warning: the grid connection's limit is passed in {overloaded} periods, by up to "
        f"{beyond_mwh.max() / terms.horizon.period_h:.3g} MW. No cost is counted for that."
    ]

"""Checking a schedule against the paper's rules, scenario by scenario.

It shares no code with the model. It starts from the study's raw keys and table, and works out for itself
the limits, and what is known when.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from stochec.problems.bidding.community import BiddingStudy

Columns = Mapping[str, np.ndarray]
Excesses = Iterator[tuple[str, np.ndarray]]


def audit(study: BiddingStudy, plan: Columns, claimed_eur: float | None) -> dict[str, float]:
    """The largest violation of each rule, in its own unit. That of the objective is relative."""
    worst: dict[str, float] = {}
    for rules in (_demand, _battery, _day_ahead, _intraday, _imbalance, _information):
        for rule, excess in rules(study, plan):
            largest = float(np.nan_to_num(excess, nan=np.inf).max(initial=0.0))
            worst[rule] = max(worst.get(rule, 0.0), largest)
    if claimed_eur is not None:
        worst["objective"] = abs(_welfare_eur(study, plan) - claimed_eur) / max(abs(claimed_eur), 1.0)
    return worst


def _demand(study: BiddingStudy, plan: Columns) -> Excesses:
    demand, consumed, duration_h = study.demand, plan["demand_mwh"], study.market.reserve_duration_h
    up, down = plan["demand_reserve_up_mw"], plan["demand_reserve_down_mw"]
    yield "demand limits", demand.min_mwh - (consumed - duration_h * up)
    yield "demand limits", consumed + duration_h * down - demand.max_mwh
    yield "demand total", np.abs(consumed.sum(axis=1) - demand.central_mwh.sum())
    for window in demand.windows:
        span = slice(window.first - 1, window.last)
        yield (
            "demand windows",
            window.fraction * demand.central_mwh[span].sum() - consumed[:, span].sum(axis=1),
        )
    yield "reserve limits", np.array([-up, -down, up - demand.reserve_up_mw, down - demand.reserve_down_mw])


def _battery(study: BiddingStudy, plan: Columns) -> Excesses:
    battery, hours = study.battery, study.tree.timeline.period_h
    charge, discharge, stored = plan["charge_mw"], plan["discharge_mw"], plan["stored_mwh"]
    up, down = plan["battery_reserve_up_mw"], plan["battery_reserve_down_mw"]
    if battery is None:
        yield "battery limits", np.abs([charge, discharge, stored, up, down])
        return
    capacity, efficiency, duration_h = (
        battery.capacity_mwh,
        battery.round_trip_efficiency,
        study.market.reserve_duration_h,
    )
    level = battery.soc_initial * capacity + np.cumsum(hours * (charge - discharge / efficiency), axis=1)
    yield "battery balance", np.abs(level - stored)
    yield "battery final charge", np.abs(level[:, -1] - battery.soc_final * capacity)
    yield (
        "battery limits",
        np.array([-charge, -discharge, charge - battery.power_mw, discharge - battery.power_mw]),
    )
    yield "battery limits", battery.soc_min * capacity - (level - duration_h * up / efficiency)
    yield "battery limits", level + duration_h * down - battery.soc_max * capacity
    yield "battery direction", np.minimum(charge, discharge)
    yield "reserve limits", np.array([-up, -down])
    yield "reserve limits", np.array([up + discharge - charge, down + charge - discharge]) - battery.power_mw


def _day_ahead(study: BiddingStudy, plan: Columns) -> Excesses:
    bid, price, hours = (
        plan["day_ahead_mwh"],
        study.tree.table.values["day_ahead"],
        study.tree.timeline.period_h,
    )
    power_mw = study.battery.power_mw if study.battery else 0.0
    yield (
        "bid limits",
        bid - np.maximum((study.wind_mw + study.pv_mw + power_mw) * hours - study.demand.min_mwh, 0),
    )
    yield "bid limits", -bid - (power_mw * hours + study.demand.max_mwh)
    yield "minimum bid", np.minimum(np.abs(bid), study.market.min_bid_mwh - np.abs(bid))
    order = np.argsort(price, axis=0)
    rise, dearer = (np.diff(np.take_along_axis(values, order, axis=0), axis=0) for values in (bid, price))
    yield "rising bids", np.where(dearer > 0, -rise, np.abs(rise))


def _trades(study: BiddingStudy, plan: Columns) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each auction's prices, which are NaN where it doesn't trade, and its quantities."""
    for column, prices in study.tree.table.values.items():
        if column.startswith("intraday_"):
            yield prices, plan[f"{column}_mwh"]


def _intraday(study: BiddingStudy, plan: Columns) -> Excesses:
    allowed = study.market.intraday_ratio * np.abs(plan["day_ahead_mwh"])
    for prices, traded in _trades(study, plan):
        yield "intraday limits", np.abs(traded) - np.where(np.isnan(prices), 0.0, allowed)
    yield "intraday limits", np.abs(sum(traded for _, traded in _trades(study, plan))) - allowed


def _imbalance(study: BiddingStudy, plan: Columns) -> Excesses:
    table, hours = study.tree.table, study.tree.timeline.period_h
    surplus, shortfall = plan["surplus_mwh"], plan["shortfall_mwh"]
    output = np.zeros_like(surplus)
    for capacity_mw, column in ((study.wind_mw, "wind_cf"), (study.pv_mw, "pv_cf")):
        output += hours * capacity_mw * table.values.get(column, 0.0)
    sold = plan["day_ahead_mwh"] + sum(traded for _, traded in _trades(study, plan))
    used = plan["demand_mwh"] + hours * (plan["charge_mw"] - plan["discharge_mw"])
    yield "energy balance", np.abs(output - used - sold - surplus + shortfall)
    yield "imbalance direction", np.array([np.minimum(surplus, shortfall), -surplus, -shortfall])
    if study.market.imbalance_limit == "deviation":
        mean = (
            np.average(output, axis=0, weights=table.probability)
            if study.forecast_mwh is None
            else study.forecast_mwh
        )
        yield (
            "imbalance limit",
            np.maximum(surplus - (output - mean).clip(0), shortfall - (mean - output).clip(0)),
        )
    else:
        yield "imbalance limit", np.maximum(surplus, shortfall) - study.market.imbalance_limit


def _information(study: BiddingStudy, plan: Columns) -> Excesses:
    """Scenarios that nothing has yet told apart must decide alike."""
    timeline, table = study.tree.timeline, study.tree.table
    known_at = {"day_ahead_mwh": np.full(timeline.periods, timeline.day_ahead_stage)}
    known_at |= {
        name: np.full(timeline.periods, timeline.reserve_stage - 1) for name in plan if "_reserve_" in name
    }
    known_at |= {
        f"{a.column}_mwh": np.full(timeline.periods, a.stage - 1)
        for a in timeline.auctions
        if a.column in table.values
    }
    known_at |= dict.fromkeys(
        ("demand_mwh", "charge_mw", "discharge_mw", "stored_mwh"), timeline.delivery_stage - 1
    )
    known_at |= dict.fromkeys(("surplus_mwh", "shortfall_mwh"), timeline.delivery_stage)
    revealed_at = {column: timeline.stage_of(column) for column in table.values}
    group = np.zeros(len(table.probability), dtype=int)
    for stage in range(1, timeline.stages + 1):
        news = [values[:, revealed_at[column] == stage] for column, values in table.values.items()]
        _, first, group = np.unique(
            np.column_stack([group, *news]), axis=0, return_index=True, return_inverse=True
        )
        decided = np.hstack([plan[name][:, stages == stage] for name, stages in known_at.items()])
        yield "non-anticipativity", np.abs(decided - decided[first[group]])


def _welfare_eur(study: BiddingStudy, plan: Columns) -> float:
    prices, hours = study.tree.table.values, study.tree.timeline.period_h
    income = prices["day_ahead"] * plan["day_ahead_mwh"]
    for way in ("up", "down"):
        offered = plan[f"demand_reserve_{way}_mw"] + plan[f"battery_reserve_{way}_mw"]
        income += hours * prices.get(f"reserve_{way}", prices.get("reserve", 0.0)) * offered
    for auction_prices, traded in _trades(study, plan):
        income += np.where(np.isnan(auction_prices), 0.0, auction_prices * traded)
    income += prices.get("surplus_price", prices["day_ahead"]) * plan["surplus_mwh"]
    income -= prices.get("shortfall_price", prices["day_ahead"]) * plan["shortfall_mwh"]
    income -= study.demand.shift_cost_eur_mwh * np.abs(plan["demand_mwh"] - study.demand.central_mwh)
    return float(study.tree.table.probability @ income.sum(axis=1))

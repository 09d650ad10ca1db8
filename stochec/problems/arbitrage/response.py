"""A follower's LP and its dual, tied by strong duality.

The one nonlinear term, tariff * flow, is left to `ladder` to define.
"""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import ConstraintList, NonNegativeReals, Set, Var

from stochec.problems.arbitrage.followers import FLOWS, Follower, Prices


def add_operation(block: Any, follower: Follower, prices: Prices) -> None:
    """content[t] = content[t-1] + efficiency * charge - discharge - sale, from empty, within the limits."""
    stores = follower.stores
    block.periods = Set(initialize=prices.periods)
    block.slots = Set(initialize=[(s, t) for s in range(len(stores)) for t in prices.periods], dimen=2)
    block.charge_kwh = Var(block.slots, bounds=lambda _, s, t: (0, stores[s].rate_kwh))
    block.discharge_kwh = Var(block.slots, bounds=lambda _, s, t: (0, stores[s].rate_kwh))
    block.sale_kwh = Var(block.slots, bounds=lambda _, s, t: (0, stores[s].rate_kwh * stores[s].sells))
    block.content_kwh = Var(block.slots, bounds=lambda _, s, t: (0, stores[s].capacity_kwh))

    @block.Constraint(block.slots)
    def content_balance(b: Any, s: int, t: int) -> Any:
        before_kwh = b.content_kwh[s, t - 1] if t else 0
        gained_kwh = stores[s].charge_efficiency * b.charge_kwh[s, t]
        return b.content_kwh[s, t] == before_kwh + gained_kwh - b.discharge_kwh[s, t] - b.sale_kwh[s, t]

    @block.Expression(block.periods)
    def draw_kwh(b: Any, t: int) -> Any:
        return sum(
            b.charge_kwh[s, t] - store.discharge_efficiency * b.discharge_kwh[s, t]
            for s, store in enumerate(stores)
        )

    block.import_limited = Set(initialize=_finite(follower.most_draw_kwh))
    block.export_limited = Set(initialize=_finite(follower.least_draw_kwh))

    @block.Constraint(block.import_limited)
    def import_limit(b: Any, t: int) -> Any:
        return b.draw_kwh[t] <= follower.most_draw_kwh[t]

    @block.Constraint(block.export_limited)
    def export_limit(b: Any, t: int) -> Any:
        return b.draw_kwh[t] >= follower.least_draw_kwh[t]


def add_shadow_prices(block: Any, follower: Follower, prices: Prices, tariff: Any) -> None:
    """Dual feasibility: each flow's upper limit earns a rent of at least that flow's margin.

    power_worth = tariff + import_rent - export_rent, and the margins per kWh are
        charge:    charge_efficiency * content_worth - power_worth
        discharge: discharge_efficiency * power_worth - content_worth
        sale:      hydrogen price - content_worth
        content:   content_worth[t+1] - content_worth[t], with nothing after the last period
    """
    stores, worth_max = follower.stores, follower.power_worth_max(prices)
    ranges = [follower.content_worth_range(store, prices) for store in stores]
    block.content_worth = Var(block.slots, bounds=lambda _, s, t: ranges[s][t])
    block.import_rent = Var(block.import_limited, bounds=(0, worth_max))
    block.export_rent = Var(block.export_limited, bounds=(0, prices.tariff_max))
    block.power_worth = Var(
        block.periods, bounds=lambda b, t: (0, worth_max if t in b.import_limited else prices.tariff_max)
    )

    @block.Constraint(block.periods)
    def trade_margin(b: Any, t: int) -> Any:
        premium = b.import_rent[t] if t in b.import_limited else 0
        discount = b.export_rent[t] if t in b.export_limited else 0
        return b.power_worth[t] == tariff[t] + premium - discount

    flows = [(f, s, t) for f in FLOWS for s, t in block.slots if flow_kwh(block, f, s, t).ub > 0]
    block.flows = Set(initialize=flows, dimen=3)
    block.rent = Var(block.flows, within=NonNegativeReals)

    @block.Expression(block.flows)
    def margin(b: Any, flow: str, s: int, t: int) -> Any:
        if flow == "charge":
            return stores[s].charge_efficiency * b.content_worth[s, t] - b.power_worth[t]
        if flow == "discharge":
            return stores[s].discharge_efficiency * b.power_worth[t] - b.content_worth[s, t]
        if flow == "sale":
            return prices.hydrogen[t] - b.content_worth[s, t]
        return (b.content_worth[s, t + 1] if t + 1 in b.periods else 0) - b.content_worth[s, t]

    @block.Constraint(block.flows)
    def rent_covers_margin(b: Any, flow: str, s: int, t: int) -> Any:
        return b.rent[flow, s, t] >= b.margin[flow, s, t]


def add_content_value(block: Any) -> None:
    """McCormick envelopes of content[t] times its worth in period t, and times its worth in period t + 1.

    At a best response, the second exceeds the first by exactly capacity * rent.
    """
    block.closing_value_eur = Var(block.slots)

    @block.Expression(block.slots)
    def carried_value_eur(b: Any, s: int, t: int) -> Any:
        rent = b.rent["content", s, t] if ("content", s, t) in b.flows else 0
        return b.closing_value_eur[s, t] + b.content_kwh[s, t].ub * rent

    block.value_envelope = rows = ConstraintList()
    for (s, t), kwh in block.content_kwh.items():
        products = [(block.closing_value_eur[s, t], block.content_worth[s, t])]
        if t + 1 in block.periods:
            products.append((block.carried_value_eur[s, t], block.content_worth[s, t + 1]))
        else:
            rows.add(block.carried_value_eur[s, t] == 0)
        for value_eur, worth in products:
            rows.add(value_eur >= worth.lb * kwh)
            rows.add(value_eur <= worth.ub * kwh)
            rows.add(value_eur >= worth.ub * kwh + kwh.ub * (worth - worth.ub))
            rows.add(value_eur <= worth.lb * kwh + kwh.ub * (worth - worth.lb))


def add_strong_duality(block: Any, follower: Follower, prices: Prices) -> None:
    """In each period, hydrogen sales - payment + the gain in the content's value = sum of limit * rent.

    Over the day the gains cancel, up to the capacities' rents, which leaves primal profit = dual objective.
    Stating it by period tightens the relaxation.
    """
    stores = range(len(follower.stores))

    @block.Constraint(block.periods)
    def strong_duality(b: Any, t: int) -> Any:
        sales_eur = sum(prices.hydrogen[t] * b.sale_kwh[s, t] for s in stores)
        gain_eur = sum(
            b.closing_value_eur[s, t] - (b.carried_value_eur[s, t - 1] if t else 0) for s in stores
        )
        rates = [(flow, s, t) for flow in FLOWS if flow != "content" for s in stores]
        rents_eur = sum(flow_kwh(b, *flow).ub * b.rent[flow] for flow in rates if flow in b.flows)
        if t in b.import_limited:
            rents_eur += follower.most_draw_kwh[t] * b.import_rent[t]
        if t in b.export_limited:
            rents_eur -= follower.least_draw_kwh[t] * b.export_rent[t]
        return sales_eur - b.payment_eur[t] + gain_eur == rents_eur


def flow_kwh(block: Any, flow: str, store: int, period: int) -> Any:
    return getattr(block, f"{flow}_kwh")[store, period]


def _finite(limits: tuple[float, ...]) -> list[int]:
    return [period for period, limit in enumerate(limits) if math.isfinite(limit)]

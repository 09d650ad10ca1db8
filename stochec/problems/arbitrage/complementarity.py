"""Complementary slackness, for tariffs between rungs. The big-Ms follow from the shadow prices' bounds."""

from __future__ import annotations

from typing import Any

from pyomo.core import Binary, ConstraintList, Var
from pyomo.repn import generate_standard_repn

from stochec.problems.arbitrage.followers import Follower, difference, draw_range_kwh
from stochec.problems.arbitrage.response import flow_kwh


def add_flow_complementarity(block: Any) -> None:
    """A flow earns rent only at its limit, and runs only if its rent equals its margin.

    rent <= highest margin * is_full,  limit * is_full <= flow <= limit * is_running,
    rent - margin <= -lowest margin * (1 - is_running)
    """
    margins = {flow: _span(block.margin[flow]) for flow in block.flows}
    block.is_full = Var([flow for flow, (_, highest) in margins.items() if highest > 0], within=Binary)
    block.is_running = Var([flow for flow, (lowest, _) in margins.items() if lowest < 0], within=Binary)
    block.flow_slackness = rows = ConstraintList()
    for flow, (lowest, highest) in margins.items():
        kwh, rent = flow_kwh(block, *flow), block.rent[flow]
        is_full = block.is_full[flow] if highest > 0 else 0
        is_running = block.is_running[flow] if lowest < 0 else 1
        rows.add(rent <= highest * is_full)
        rows.add(rent - block.margin[flow] <= -lowest * (1 - is_running))
        rows.add(kwh >= kwh.ub * is_full)
        rows.add(kwh <= kwh.ub * is_running)


def add_exclusive_directions(block: Any) -> None:
    """A cut: while charging earns a rent, discharging loses money, and the other way round."""
    block.one_direction = ConstraintList()
    for s, t in block.slots:
        for earning, losing in (("charge", "discharge"), ("discharge", "charge")):
            if (earning, s, t) in block.is_full and (losing, s, t) in block.is_running:
                block.one_direction.add(block.is_full[earning, s, t] + block.is_running[losing, s, t] <= 1)


def add_trade_complementarity(block: Any, follower: Follower) -> None:
    """A trade limit earns rent only when reached: rent <= M * is_reached, slack <= M * (1 - is_reached)."""
    lowest_kwh, highest_kwh = draw_range_kwh(follower.stores)
    block.is_at_import_limit = Var(block.import_limited, within=Binary)
    block.is_at_export_limit = Var(block.export_limited, within=Binary)
    block.trade_slackness = rows = ConstraintList()
    for t, is_reached in block.is_at_import_limit.items():
        limit_kwh, floor_kwh = follower.most_draw_kwh[t], max(lowest_kwh, follower.least_draw_kwh[t])
        rows.add(block.import_rent[t] <= block.import_rent[t].ub * is_reached)
        rows.add(limit_kwh - block.draw_kwh[t] <= (limit_kwh - floor_kwh) * (1 - is_reached))
    for t, is_reached in block.is_at_export_limit.items():
        limit_kwh, ceiling_kwh = follower.least_draw_kwh[t], min(highest_kwh, follower.most_draw_kwh[t])
        rows.add(block.export_rent[t] <= block.export_rent[t].ub * is_reached)
        rows.add(block.draw_kwh[t] - limit_kwh <= (ceiling_kwh - limit_kwh) * (1 - is_reached))


def _span(expression: Any) -> tuple[float, float]:
    """The lowest and highest value of a linear expression, within its variables' bounds."""
    terms = generate_standard_repn(expression)
    pairs = list(zip(terms.linear_coefs, terms.linear_vars, strict=True))
    gains = [terms.constant + sum(c * v.bounds[end] for c, v in pairs if c > 0) for end in (0, 1)]
    losses = [sum(-c * v.bounds[end] for c, v in pairs if c < 0) for end in (0, 1)]
    return difference(gains[0], losses[1]), difference(gains[1], losses[0])

"""The most reserve that whole offers can add up to in each block."""

from __future__ import annotations

import numpy as np

from stochec.community.linear import Linear, Variable
from stochec.community.nodes import Subtree
from stochec.community.part import Part
from stochec.community.program import Program
from stochec.problems.bidding.market_day import MarketDay
from stochec.problems.bidding.markets.reserve import ReserveMarket
from stochec.solvers.backends import program as backend
from stochec.solvers.backends.answer import Request
from stochec.solvers.run import Run

_ROUNDING_TICKS = 1e-4


def reserve_cap(day: MarketDay, market: ReserveMarket) -> Part:
    """If the assets can hold 11.7 MW up and down together, whole offers sum to at most 11.

    Offers of any size mostly rest on that limit, so this brings their bound far nearer to the whole ones'.
    """
    cap, offers = Part("reserve_cap", day.horizon), market.root_offers
    both = [offers[product] for product in ("reserve_up", "reserve_down") if product in offers]
    if day.offer_sizes != "held" or len(both) < 2:
        return cap
    # What one scenario can't hold can't be offered.
    path = Program([*day.fleet.models, market], Subtree(day.stages, day.horizon, np.array([0])), Linear())
    lp, most_mw = backend.Program(path.matrix, Run(), "the most reserve"), np.full(day.periods, np.inf)
    block = day.stages.blocks["reserve_offer"]
    for first, columns in zip(path.periods(both[0]), path.columns(*both).reshape(2, -1).T, strict=True):
        lp.set_costs(columns, -1.0)
        if (answer := lp.solve(Request(relax=True))).values is not None:
            most_mw[block == block[first]] = -answer.bound
        lp.set_costs(columns, 0.0)
    tick_mw = day.calendar.afrr.tick_mw
    whole_mw = tick_mw * np.floor(most_mw / tick_mw + _ROUNDING_TICKS)
    cap.require("total", Variable(both[0]) + Variable(both[1]) <= whole_mw, when="reserve_offer")
    return cap

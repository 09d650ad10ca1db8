"""A sharing plan's flexibility curve: by how much it would move its meters at each price."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.community.linear import Linear, Relation
from stochec.community.part import Part
from stochec.problems.contract import Solution
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.optimise import minimising
from stochec.problems.sharing.request import RequestKeys
from stochec.problems.sharing.search import Point, corners, find_jumps, search
from stochec.problems.sharing.tariffs import KWH_PER_MWH
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Run
from stochec.solvers.standalone import solve_alone

# The plan must stay an offer at a tolerance of 0, whatever the solver's rounding.
_SLACK_KWH = 1e-6


def add_curve(solution: Solution, model: SharingModel, plan: Costs, request: RequestKeys, run: Run) -> None:
    """For a model of one scenario. The audit then covers every offer too."""
    horizon = model.situation.horizon
    period, planned_kwh = np.arange(horizon.periods), sum(plan.drawn_kwh, np.zeros(horizon.shape))
    is_requested = (request.first <= period + 1) & (period < request.last)
    tolerance_kwh = np.pad(request.tolerance_kwh, (0, horizon.periods - len(request.tolerance_kwh)), "edge")
    shift_kwh = -KWH_PER_MWH * sum((asset.output for asset in model.assets), Linear()) - planned_kwh
    limits, allowed_kwh = Part("request", horizon), tolerance_kwh + _SLACK_KWH
    limits.require("tolerance", Relation(shift_kwh, -allowed_kwh, allowed_kwh), where=~is_requested)
    exactly = replace(run, options=replace(run.options, gap=0.0, abs_gap=0.0), world=World())

    def best_offer(price: float, _: Point | None) -> Point:
        if not model.assets:
            return Point(price, 0.0, solution.objective)
        income_eur = model.income_eur + price * is_requested * shift_kwh
        submodel = minimising([*model.parts, limits], model.subtree(), income_eur)
        solved = solve_alone("the offer", submodel, exactly)
        assert solved, "the plan itself is an offer"
        offer = Costs(model.situation, model.schedule(solved.plan))
        moved_kwh = (sum(offer.drawn_kwh) - planned_kwh)[0]
        audit = offer.audit() | {
            "tolerance": (abs(moved_kwh) - tolerance_kwh).max(where=~is_requested, initial=0)
        }
        solution.audit |= {rule: max(excess, solution.audit.get(rule, 0.0)) for rule, excess in audit.items()}
        return Point(
            price, float(moved_kwh @ is_requested), sum(map(offer.expected, offer.terms_eur.values()))
        )

    least_kwh, most_kwh = shift_kwh.range(horizon.shape)[:, 0] @ is_requested
    resolution_kwh = request.resolution_kwh or max((most_kwh - least_kwh) / 1000, 1e-4)
    points = corners(
        list(search(best_offer, request.price_min_eur_kwh, request.price_max_eur_kwh, resolution_kwh))
    )
    price, quantity_kwh, cost_eur = np.array(points).T
    solution.tables["curve"] = pd.DataFrame(
        {
            "price_eur_kwh": price,
            "flexibility_kwh": quantity_kwh.round(4) + 0.0,
            "income_eur": price * quantity_kwh,
            "gain_eur": solution.objective - cost_eur + price * quantity_kwh,
        }
    )
    solution.extras |= {
        "flexibility_min_kwh": round(quantity_kwh.min(), 4) + 0.0,
        "flexibility_max_kwh": round(quantity_kwh.max(), 4) + 0.0,
        "jumps": len(find_jumps(points, resolution_kwh)),
    }

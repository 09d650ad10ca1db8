"""A sharing plan's flexibility curve: by how much it would move its meters at each price."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stochec.community.linear import Linear, Relation
from stochec.community.part import Part
from stochec.problems.contract import Solution
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.optimise import minimising
from stochec.problems.sharing.request import RequestKeys
from stochec.problems.sharing.search import Point, corners, curve_figures, curve_table, search
from stochec.problems.sharing.tariffs import KWH_PER_MWH
from stochec.problems.sharing.violations import worst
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
        strayed_kwh = (abs(moved_kwh) - tolerance_kwh)[~is_requested]
        solution.audit = worst([*solution.audit.items(), *offer.audit().items(), ("tolerance", strayed_kwh)])
        return Point(price, float(moved_kwh @ is_requested), offer.total_eur)

    least_kwh, most_kwh = shift_kwh.range(horizon.shape)[:, 0] @ is_requested
    resolution_kwh = request.resolution_kwh or max((most_kwh - least_kwh) / 1000, 1e-4)
    points = corners(
        list(search(best_offer, request.price_min_eur_kwh, request.price_max_eur_kwh, resolution_kwh))
    )
    solution.tables["curve"] = curve_table(points, solution.objective)
    solution.extras |= curve_figures(points, resolution_kwh)

"""Trying day-ahead bids on a tree: clearing them at its prices, and optimising what comes after."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochec.problems.bidding.baseline import excess_imbalance_mwh
from stochec.problems.bidding.community import BiddingStudy
from stochec.problems.bidding.conflicts import require_reachable_charge
from stochec.problems.bidding.model import build_model
from stochec.problems.bidding.nodes import Subtree
from stochec.problems.bidding.schedule import Schedule, expected_welfare_eur, read_plans
from stochec.solvers.decomposition import Submodel
from stochec.solvers.run import Run
from stochec.solvers.standalone import Solved, solve_alone, solve_each


@dataclass(frozen=True)
class Trial:
    schedule: Schedule
    welfare_eur: float
    bound_eur: float
    excess_mwh: np.ndarray  # By [scenario, period]: imbalance beyond the limit, which no plan could avoid.


def clear(bids: pd.DataFrame, prices: np.ndarray) -> np.ndarray:
    """The quantity matched at each [row, period] of `prices`.

    A sale is matched from its price upward, and a purchase from its price downward. A curve's first point
    also holds for any lower price, and its last for any higher one.
    """
    cleared_mwh = np.zeros_like(prices)
    for period, curve in bids.sort_values("price_eur_mwh").groupby("period"):
        steps, quantity_mwh = curve["price_eur_mwh"].to_numpy(), curve["quantity_mwh"].to_numpy()
        below = np.searchsorted(steps, prices[:, period - 1], side="right") - 1
        above = np.searchsorted(steps, prices[:, period - 1], side="left")
        sale_mwh = np.maximum(quantity_mwh.take(below, mode="clip"), 0.0)
        cleared_mwh[:, period - 1] = sale_mwh + np.minimum(quantity_mwh.take(above, mode="clip"), 0.0)
    return cleared_mwh


def try_positions(study: BiddingStudy, positions_mwh: np.ndarray, run: Run) -> Trial:
    """The best plan with each bundle's day-ahead position fixed. Call it on every rank.

    Where a position can't be honoured, the imbalance limit gives as little as it can, and the excess is
    settled at the imbalance price.
    """
    require_reachable_charge(study)
    # A solver may leave a bid a hair off 0 or the minimum size.
    size_mwh = np.where(
        np.abs(positions_mwh) < 1e-5, 0.0, np.abs(positions_mwh).clip(study.market.min_bid_mwh)
    )
    positions_mwh = np.sign(positions_mwh) * size_mwh

    def build(bundle: int, elastic: bool) -> Submodel:
        subtree, position_mwh = Subtree(study, study.bundles[bundle]), positions_mwh[bundle]
        return build_model(study, subtree, position_mwh, position_mwh, elastic)

    def solve(bundle: int) -> Solved:
        name = f"day-ahead node {bundle + 1}"
        solved = solve_alone(name, build(bundle, elastic=False), run)
        if solved is None:
            part = build(bundle, elastic=True)
            solved = solve_alone(name, part, run, first=part.model.imbalance.excess_mwh)
        assert solved is not None
        return solved

    solved = solve_each(solve, [len(bundle) ** 1.5 for bundle in study.bundles], run)
    schedule = read_plans(study, [one.plan for one in solved])
    probabilities = [study.probability[bundle].sum() for bundle in study.bundles]
    welfare_eur = sum(expected_welfare_eur(study, schedule).values())
    bound_eur = max(welfare_eur, float(np.dot(probabilities, [one.bound for one in solved])))
    return Trial(schedule, welfare_eur, bound_eur, excess_imbalance_mwh(study, schedule))

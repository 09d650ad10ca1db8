"""Trying day-ahead bids on a tree: clearing them at its prices, and optimising what comes after."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stochec.community.part import Schedule, Unmet
from stochec.errors import InfeasibleError
from stochec.problems.bidding.commitments import Commitments
from stochec.problems.bidding.conflicts import require_sound_assets
from stochec.problems.bidding.decomposition import build_submodel
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.planning import optimise
from stochec.problems.bidding.program import build_program
from stochec.problems.bidding.schedule import find_unmet, read_plans, schedule_of_plans
from stochec.problems.bidding.solution import solution_of_outcome
from stochec.problems.bidding.welfare import Objective, objective_terms_eur
from stochec.scenarios.timeline import FCR_COLUMN
from stochec.solvers.run import Run
from stochec.solvers.standalone import Solved, solve_alone, solve_each


@dataclass(frozen=True)
class HeldPlan:
    study: BiddingStudy  # With the positions held.
    schedule: Schedule
    objective_eur: float
    bound_eur: float
    unmet: list[Unmet]  # The limits that no plan could keep to.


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


def try_positions(
    study: BiddingStudy, positions_mwh: np.ndarray, offers_mw: Mapping[str, np.ndarray], run: Run
) -> HeldPlan:
    """The best plan with each bundle's day-ahead position fixed. Call it on every rank.

    `offers_mw` has the reserve products' columns by period, which are held if they were sold first.
    Where a position can't be honoured, the limits give as little as they can, and an excess of imbalance is
    settled at its price.
    """
    require_sound_assets(study)
    # A solver may leave a bid a hair off 0 or the minimum size.
    size_mwh = np.where(
        np.abs(positions_mwh) < 1e-5, 0.0, np.abs(positions_mwh).clip(study.market.min_bid_mwh)
    )
    fixed = {"day_ahead_mwh": (np.sign(positions_mwh) * size_mwh)[study.bundle_of]}
    sold_first = (f"{name}_mw" for name in study.offers if name == FCR_COLUMN or study.offer_stage == 0)
    fixed |= {column: offers_mw.get(column, np.zeros(study.periods)) for column in sold_first}
    strict = replace(study, commitments=Commitments(fixed=fixed))
    elastic = replace(strict, elastic=True)
    schedule, bound_eur = (_solve_together if study.risk else _solve_apart)(strict, elastic, run)
    objective_eur = sum(objective_terms_eur(strict, schedule).values())
    return HeldPlan(
        strict, schedule, objective_eur, max(objective_eur, bound_eur), find_unmet(strict, schedule)
    )


def _solve_apart(strict: BiddingStudy, elastic: BiddingStudy, run: Run) -> tuple[Schedule, float]:
    prices, free_of_penalty = Objective.of(strict), replace(Objective.of(elastic), penalty_eur=0.0)

    def solve(bundle: int) -> Solved:
        name, scenarios = f"day-ahead node {bundle + 1}", strict.bundles[bundle]
        solved = solve_alone(name, build_submodel(strict, scenarios, prices), run)
        if solved is None:
            program = build_program(elastic, scenarios, free_of_penalty)
            solved = solve_alone(name, program.submodel(), run, first=program.excess)
        assert solved is not None
        return solved

    solved = solve_each(solve, [len(bundle) ** 1.5 for bundle in strict.bundles], run)
    schedule = schedule_of_plans(elastic, read_plans(elastic, [one.plan for one in solved]))
    probabilities = [strict.probability[bundle].sum() for bundle in strict.bundles]
    return schedule, float(np.dot(probabilities, [one.bound for one in solved]))


def _solve_together(strict: BiddingStudy, elastic: BiddingStudy, run: Run) -> tuple[Schedule, float]:
    """The value at risk still ties the bundles."""

    def solve(study: BiddingStudy) -> tuple[Schedule, float]:
        own = Run(replace(run.options, method="ph", decompose="bundle"), run.world, started=run.started)
        if not study.elastic:
            own.checkpoints = run.checkpoints
        with run.world.together():
            outcome = optimise(study, own)

        def read() -> tuple[Schedule, float]:
            solution, schedule = solution_of_outcome(study, outcome)
            return schedule, np.inf if solution.bound is None else solution.bound

        return run.world.on_root(read)

    try:
        return solve(strict)
    except InfeasibleError:
        return solve(elastic)

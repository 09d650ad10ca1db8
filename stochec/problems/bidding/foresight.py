"""What the stochastic plan is measured against: perfect information, and planning on the forecast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stochec.problems.bidding.bid_range import bid_range_mwh
from stochec.problems.bidding.community import BiddingStudy
from stochec.problems.bidding.conflicts import limit_key, name_periods
from stochec.problems.bidding.evaluation import try_positions
from stochec.problems.bidding.model import build_model
from stochec.problems.bidding.nodes import Subtree
from stochec.problems.contract import Foresight, Interval
from stochec.scenarios.table import ScenarioTable
from stochec.scenarios.tree import ScenarioTree
from stochec.solvers.run import Run
from stochec.solvers.standalone import Solved, solve_alone, solve_each

_DEFINITION = (
    "The forecast's plan is the day-ahead bid that is best for the mean scenario, taken at any price, with "
    "every later stage optimised on the tree."
)


def foresight(study: BiddingStudy, run: Run) -> Foresight:
    """Call it on every rank."""
    table = study.tree.table

    def informed(scenario: int) -> Solved:
        solved = _solve_path(
            study, {column: values[[scenario]] for column, values in table.values.items()}, run
        )
        assert solved is not None, "a scenario of a feasible tree is feasible alone"
        return solved

    alone = solve_each(informed, [1.0] * len(table.names), run)
    wait_and_see = Interval(*(table.probability @ [(one.objective, one.bound) for one in alone]).tolist())

    mean = {column: table.probability[None] @ values for column, values in table.values.items()}
    planned = run.world.on_root(lambda: _solve_path(study, mean, run))
    if planned is None:
        return Foresight(wait_and_see, None, [_DEFINITION, "The mean scenario has no feasible plan."])
    bid_mwh = planned.plan["day_ahead.bid_mwh"].round(9)
    trial = try_positions(study, np.tile(bid_mwh, (len(study.bundles), 1)), run)
    if not trial.excess_mwh.any():
        return Foresight(wait_and_see, Interval(trial.welfare_eur, trial.bound_eur), [_DEFINITION])
    failure = (
        f"The forecast's plan is infeasible on the tree, so the stochastic solution's value is infinite: it "
        f"breaks {limit_key(study)} in {name_periods(trial.excess_mwh)}. With the excess settled "
        f"at the imbalance prices, it would earn {trial.welfare_eur:,.2f} EUR."
    )
    return Foresight(wait_and_see, None, [_DEFINITION, failure])


def _solve_path(study: BiddingStudy, values: dict[str, np.ndarray], run: Run) -> Solved | None:
    """The best plan for one path that is known in advance, under the whole tree's imbalance limits."""
    tree = ScenarioTree.implied(ScenarioTable(["known"], np.ones(1), values), study.tree.timeline)
    known = replace(study, tree=tree, forecast_mwh=study.expected_renewable_mwh)
    (lower_mwh,), (upper_mwh,) = bid_range_mwh(known)
    if (lower_mwh > upper_mwh).any():
        return None
    return solve_alone(
        "a known path", build_model(known, Subtree(known, known.bundles[0]), lower_mwh, upper_mwh), run
    )

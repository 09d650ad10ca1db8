"""Holding day-ahead bids on a tree, be they a run's or the mean scenario's, and drawing fresh trees."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stochec.community.part import Schedule
from stochec.errors import InputError
from stochec.inputs.study_file import StudyFile
from stochec.problems.bidding.audit import audit
from stochec.problems.bidding.baseline import baseline_schedule
from stochec.problems.bidding.conflicts import name_unmet
from stochec.problems.bidding.decomposition import build_submodel
from stochec.problems.bidding.evaluation import clear, try_positions
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.products import PRODUCTS
from stochec.problems.bidding.schedule import find_unmet, read_plans, schedule_of_plans
from stochec.problems.bidding.study import load
from stochec.problems.bidding.tables import tabulate
from stochec.problems.bidding.welfare import Objective, objective_terms_eur, total_eur
from stochec.problems.contract import AUDIT_TOLERANCE, Tables, Trial
from stochec.problems.foresight import Foresight, Interval
from stochec.scenarios.table import ScenarioTable
from stochec.solvers.run import Run
from stochec.solvers.standalone import Solved, solve_alone, solve_each

_HELD = (
    "The day-ahead bids are held, with any reserve that is sold before them. Later stages are optimised on "
    "the new tree, whose few branches they know. That flatters the plan."
)
_REDUCED = "A tree is reduced from a larger sample, so it has less spread than the generator's distribution."


def try_plan(solved: BiddingStudy, tables: Tables, other: BiddingStudy, run: Run) -> Trial:
    """Where a position can't be honoured, a limit gives. The scenario is named, and keeps a finite value."""
    if other.periods != solved.periods:
        raise InputError(
            f"{other.tree.table.source} has {other.periods} periods, but the bids have {solved.periods}"
        )
    study = replace(other, bid_table=solved.tree.table)
    offers = tables["schedule"].sort_values("period", kind="stable").drop_duplicates("period")
    offers_mw = {
        f"{name}_mw": offers[f"{name}_mw"].to_numpy(float) for name in PRODUCTS if f"{name}_mw" in offers
    }
    tried = try_positions(study, clear(tables["bids"], study.bundle_prices), offers_mw, run)
    violations, given = audit(tried.study, tried.schedule, tried.objective_eur), {u.rule for u in tried.unmet}
    if broken := [
        rule for rule, value in violations.items() if value > AUDIT_TOLERANCE and rule not in given
    ]:
        raise RuntimeError(f"The evaluated plan fails its audit: {', '.join(broken)}")

    baseline = baseline_schedule(study)
    plans = [
        _row("out of sample", tried.study, tried.schedule) | {"bound_eur": tried.bound_eur},
        _row("baseline out of sample", study, baseline),
    ]
    own = _by_scenario(tried.study, tried.schedule, total_eur(study, baseline))
    welfare = own["welfare"]
    outcomes = welfare[["scenario", "probability"]].assign(objective=total_eur(tried.study, tried.schedule))
    unhonoured = list(map(str, welfare["scenario"][welfare["excess_mwh"] > 0]))
    own["evaluation"] = pd.DataFrame(plans)
    return Trial(tried.objective_eur, tried.bound_eur, outcomes, unhonoured, [_HELD], own)


def fresh_sample(study: BiddingStudy, source: StudyFile, size: int, number: int) -> BiddingStudy:
    if not source.peek("scenarios", "history"):
        raise InputError(
            f"{source.title} has a scenario table, and no history to draw fresh samples from. "
            "`stochec evaluate` tries a plan on scenarios that you give."
        )
    seeds = np.random.default_rng([int(source.peek("scenarios", "seed") or 0), number])
    keys = {"scenarios.size": size, "scenarios.seed": int(seeds.integers(2**20, 2**31))}
    if nodes := source.peek("scenarios", "day_ahead_nodes"):
        keys["scenarios.day_ahead_nodes"] = min(nodes, size)
    if _REDUCED not in source.notes:
        source.notes.append(_REDUCED)
    # A limit on deviations counts from the forecast that the bids were made on, for both plans alike.
    return replace(load(source.varied(keys)), bid_table=study.tree.table)


def _excess(study: BiddingStudy, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """By [scenario, period], the MWh beyond any limit, and what they cost against trading day-ahead."""
    excess_mwh, cost_eur = np.zeros((2, *study.shape))
    for unmet in find_unmet(study, schedule):
        excess_mwh += unmet.amount * (study.period_h if unmet.unit == "MW" else 1.0)
        cost_eur += unmet.amount * unmet.price_eur
    return excess_mwh, cost_eur


def _row(plan: str, study: BiddingStudy, schedule: Schedule) -> dict[str, Any]:
    terms, (excess_mwh, cost_eur) = objective_terms_eur(study, schedule), _excess(study, schedule)
    return {
        "plan": plan,
        "welfare_eur": sum(terms.values()),
        "bound_eur": np.nan,
        **terms,
        "unhonoured_scenarios": int(excess_mwh.any(axis=1).sum()),
        "unhonoured_probability": float(study.probability @ excess_mwh.any(axis=1)),
        "excess_mwh": float(study.probability @ excess_mwh.sum(axis=1)),
        "excess_cost_eur": float(study.probability @ cost_eur.sum(axis=1)),
    }


def _by_scenario(
    study: BiddingStudy, schedule: Schedule, baseline_eur: np.ndarray
) -> dict[str, pd.DataFrame]:
    tables, (excess_mwh, cost_eur) = tabulate(study, schedule), _excess(study, schedule)
    welfare = tables["welfare"].assign(
        baseline_eur=baseline_eur, excess_mwh=excess_mwh.sum(axis=1), excess_cost_eur=cost_eur.sum(axis=1)
    )
    return {"schedule": tables["schedule"].assign(excess_mwh=excess_mwh.ravel()), "welfare": welfare}


def foresight(study: BiddingStudy, run: Run) -> Foresight:
    """Call it on every rank."""
    table = study.tree.table

    def informed(scenario: int) -> Solved:
        solved = _solve(
            _known(study, {column: values[[scenario]] for column, values in table.values.items()}), run
        )
        assert solved is not None, "a scenario of a feasible tree is feasible alone"
        return solved

    alone = solve_each(informed, [1.0] * len(table.names), run)
    ends_eur = [(one.objective, one.bound) for one in alone]
    forecast = _known(
        study, {column: table.probability[None] @ values for column, values in table.values.items()}
    )

    def follow(planned: Solved) -> Interval | str:
        schedule = schedule_of_plans(forecast, read_plans(forecast, [planned.plan]))
        offers_mw = {f"{product}_mw": schedule[f"{product}_mw"][0] for product in forecast.offers}
        positions_mwh = np.tile(schedule["day_ahead_mwh"], (len(study.bundles), 1))
        trial = try_positions(study, positions_mwh, offers_mw, run)
        if not trial.unmet:
            return Interval(trial.objective_eur, trial.bound_eur)
        return (
            f"it breaks {' and '.join(map(name_unmet, trial.unmet))}. With any excess of imbalance settled "
            f"at its price, it would earn {trial.objective_eur:,.2f} EUR"
        )

    return Foresight.of(
        Interval.blending(ends_eur, study.probability, study.risk, sign=-1),
        "is the day-ahead bid that is best for the mean scenario, taken at any price, and any reserve sold "
        "before it, with every later stage optimised on the tree",
        run.world.on_root(lambda: _solve(forecast, run)),
        follow,
    )


def _known(study: BiddingStudy, values: dict[str, np.ndarray]) -> BiddingStudy:
    """One path that is known in advance, under the whole tree's limits, and with its sizes of offers."""
    path = study.on(ScenarioTable(["known"], np.ones(1), values))
    keys = study.keys.model_copy(update={"risk": None})
    return replace(path, bid_table=study.limits_table, keys=keys, reserve_offers=study.offer_sizes)


def _solve(path: BiddingStudy, run: Run) -> Solved | None:
    if np.greater(*path.day_ahead.range_mwh).any():
        return None
    return solve_alone("a known path", build_submodel(path, path.bundles[0], Objective.of(path)), run)

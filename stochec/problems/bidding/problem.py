"""The bidding problem, as the commands see it."""

from __future__ import annotations

import datetime as dt

import numpy as np

from stochec.inputs.study_file import StudyFile
from stochec.problems.algebra import Block
from stochec.problems.bidding.conflicts import require_no_plain_conflict
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.planning import make_plan
from stochec.problems.bidding.schema import study_schema
from stochec.problems.bidding.study import describe, load
from stochec.problems.bidding.tables import TABLES, contrast_bids, tabulate
from stochec.problems.contract import Foresight, Problem, Solution, Tables, Trial
from stochec.problems.desk import WHOLE_OFFERS_COST
from stochec.solvers.run import Run


def solve(study: BiddingStudy, run: Run) -> Solution | None:
    plan = make_plan(study, run)
    if plan is None:
        return None
    solution, schedule = plan
    solution.tables = tabulate(study, schedule) | solution.tables
    solution.extras["edition"] = study.keys.edition
    if study.day:
        solution.extras["day"] = str(study.day)
        if study.calendar.exchange and not study.elastic:
            _add_orders(solution, study, study.day)
    return solution


def _add_orders(solution: Solution, study: BiddingStudy, day: dt.date) -> None:
    from stochec.problems.bidding.orders.table import plan_orders

    orders = plan_orders(solution.tables["schedule"], study.settled_prices, study.calendar, day)
    assert study.calendar.exchange
    largest_mw, tick_mw = (
        np.abs(study.capacity_mwh).max() / study.period_h,
        study.calendar.exchange.power_tick_mw,
    )
    if len(orders.table) or not (orders.extras["orders"]["largest_rounding_mw"] or 0 < largest_mw < tick_mw):
        solution.tables["orders"] = orders.table
    else:
        solution.notes.append(
            f"Warning: the site is too small for {study.calendar.exchange.name}, whose orders come in steps "
            f"of {tick_mw:g} MW, so there are no orders. Pool it with others, or give the calendar the "
            "exchange.power_tick_mw of a supplier who trades for you"
        )
    orders.extras["orders"]["rounding_cost_eur"] += solution.extras.pop(WHOLE_OFFERS_COST, 0.0)
    solution.extras |= orders.extras
    solution.notes += orders.notes


def _whole_model(study: BiddingStudy) -> Block:
    from stochec.problems.bidding.decomposition import decompose_by_bundle
    from stochec.solvers.extensive import extensive_model

    require_no_plain_conflict(study)
    return extensive_model(decompose_by_bundle(study))


def _foresight(study: BiddingStudy, run: Run) -> Foresight:
    from stochec.problems.bidding.holding import foresight

    return foresight(study, run)


def _try_plan(solved: BiddingStudy, tables: Tables, other: BiddingStudy, run: Run) -> Trial:
    from stochec.problems.bidding.holding import try_plan

    return try_plan(solved, tables, other, run)


def _fresh_sample(study: BiddingStudy, source: StudyFile, size: int, number: int) -> BiddingStudy:
    from stochec.problems.bidding.holding import fresh_sample

    return fresh_sample(study, source, size, number)


PROBLEM = Problem(
    name="bidding",
    sense="max",
    objective_label="Expected welfare",
    methods=("baseline", "ef", "ph"),
    default_method="ph",
    schema=study_schema(),
    schema_of=study_schema,
    load=load,
    describe=describe,
    solve=solve,
    decompositions=("bundle", "scenario"),
    parallel_methods=("ph",),
    screen=require_no_plain_conflict,
    whole_model=_whole_model,
    value_of_information=_foresight,
    try_plan=_try_plan,
    fresh_sample=_fresh_sample,
    most_subproblems=lambda study: len(study.bundles),
    tables=TABLES,
    contrast=contrast_bids,
)

"""From a plan whose reserve offers have any size, to one whose offers come in the market's steps."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from stochec.community.linear import Linear, Term
from stochec.community.nodes import Subtree
from stochec.community.part import ROUNDING, Schedule
from stochec.community.program import Program
from stochec.errors import NoSolutionError
from stochec.problems.bidding.decomposition import decompose_by_bundle
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.products import sales
from stochec.problems.bidding.solution import Planned, solution_of_outcome
from stochec.problems.bidding.welfare import Objective
from stochec.problems.contract import Solution
from stochec.problems.desk import WHOLE_OFFERS_COST
from stochec.solvers.backends import program as backend
from stochec.solvers.backends.answer import Request
from stochec.solvers.decomposition import Outcome
from stochec.solvers.extensive import solve_extensive
from stochec.solvers.hedging.search import hedge
from stochec.solvers.options import SolveOptions, checked_bound
from stochec.solvers.run import Run

_REACH_TICKS = 1  # How far beyond its two nearest sizes an offer may go.
_CHOICE_GAP_SHARE = 0.3
# The best offers are nearly always found at the root, and the rest of a search would only prove them.
_SHORT_SEARCH = {
    "mip_max_nodes": 30,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_MOST_ITERATIONS = 60  # The second solve needs a good plan, and no proof.
_NO_PLAN = "The offers of reserve are rounded down, as no better plan with whole ones was found in time."


def with_whole_offers(study: BiddingStudy, outcome: Outcome, run: Run) -> Planned | None:
    """Hold the offers at whole sizes, and plan the rest again. Call it on every rank."""
    asked, world = run.options, run.world
    first = solution_of_outcome(study, outcome) if world.is_root else None
    plain = SolveOptions(asked.method, asked.gap, asked.abs_gap, asked.time_limit, asked.solver)
    plain = replace(plain, threads=asked.threads, max_iterations=_MOST_ITERATIONS)
    quiet = Run(plain, world, started=run.started, bystanders=run.bystanders)
    quiet.subproblem_seconds = run.subproblem_seconds
    allowance_eur = asked.allowance(outcome.objective)
    choices = world.on_root(lambda: _choices_mw(study, first[1], allowance_eur, quiet) if first else [])
    for offers_mw in choices:
        if run.agree_to_stop():
            break
        # The offers follow the bids among the coupled variables.
        coordinates = study.periods - study.first_period + np.arange(len(offers_mw))
        problem = decompose_by_bundle(study).holding(coordinates, offers_mw, outcome)
        with suppress(NoSolutionError), world.together():
            held = solve_extensive(problem, quiet) if asked.method == "ef" else hedge(problem, quiet)
            sent = solution_of_outcome(study, replace(held, bound=None)) if first else None
            is_good = first and sent and sent[0].objective + allowance_eur >= _rounded_down_eur(study, *first)
            if world.broadcast(is_good):
                run.work.did("whole offers")
                return first and sent and _as_sent(first[0], *sent, asked)
    if first and choices:
        first[0].notes.append(_NO_PLAN)
    return first


def _choices_mw(study: BiddingStudy, schedule: Schedule, allowance_eur: float, run: Run) -> list[np.ndarray]:
    """The offers to try, by product and block: the best on the expected day, then the plan's rounded down."""
    joint, likeliest = replace(study, reserve_offers="joint"), np.array([study.probability.argmax()])
    income_eur = sum(joint.earnings.values(), Linear()).coefficients()
    means = (Term(d, study.probability @ np.broadcast_to(eur, study.shape)) for d, eur in income_eur.items())
    subtree = Subtree(joint.stages, joint.horizon, likeliest)
    path = Program(joint.parts, subtree, Linear(means), penalty_eur=Objective.of(joint).penalty_eur)

    planned_mw, tick_mw = np.hstack(
        [
            np.broadcast_arrays(
                schedule[f"{product}_mw"][0, path.periods(offer)],
                sales(study.calendar)[product].terms.tick_mw,
            )
            for product, offer in joint.reserve.root_offers.items()
        ]
    )
    ticks = planned_mw / tick_mw
    if np.abs(ticks - ticks.round()).max() < ROUNDING:
        return []
    # What a whole offer costs follows from the assets' limits, and so differs little between scenarios.
    matrix, columns = path.matrix, path.columns(*joint.reserve.root_offers.values())
    matrix.integer[:] = np.isin(np.arange(len(matrix.cost)), columns)
    matrix.lower[columns] = (np.floor(ticks) - _REACH_TICKS).clip(0)
    matrix.upper[columns] = (np.ceil(ticks) + _REACH_TICKS).clip(max=matrix.upper[columns])
    request = Request(abs_gap=_CHOICE_GAP_SHARE * allowance_eur, highs_options=_SHORT_SEARCH)
    values = backend.Program(matrix, run, "the expected day").solve(request).values
    best = [] if values is None else [values[columns].round()]
    return [tick_mw * whole for whole in (*best, np.floor(ticks + ROUNDING))]


def _rounded_down_eur(study: BiddingStudy, solution: Solution, schedule: Schedule) -> float:
    """The plan's value without the income of each offer's last fraction."""
    lost_eur = 0.0
    for product in study.reserve.root_offers:
        tick_mw = sales(study.calendar)[product].terms.tick_mw
        fraction_mw = (schedule[f"{product}_mw"] + ROUNDING) % tick_mw
        lost_eur_h = study.probability @ (study.offers[product].earned_eur_mw * fraction_mw)
        lost_eur += study.period_h * float(lost_eur_h.sum())
    return solution.objective - lost_eur


def _as_sent(first: Solution, sent: Solution, schedule: Schedule, options: SolveOptions) -> Planned:
    """The first plan's bound holds for the second, which is the result if that proves it as well."""
    if sent.objective >= first.objective or options.is_proven(sent.objective, first.bound):
        # Where limits give, the bound holds only for plans in which they give no more.
        if first.bound is not None and "unmet" not in sent.tables:
            checked_bound(-first.bound, -sent.objective)
        bound = None if first.bound is None else max(first.bound, sent.objective)
        return replace(sent, bound=bound, notes=first.notes), schedule
    first.extras[WHOLE_OFFERS_COST] = cost_eur = first.objective - sent.objective
    first.notes.append(
        "The objective is that of reserve offers of any size. With whole ones, the orders and the schedule "
        f"are worth {sent.objective:,.2f} EUR, which is {cost_eur:,.2f} less."
    )
    audit = {rule: max(violation, first.audit.get(rule, 0.0)) for rule, violation in sent.audit.items()}
    return replace(first, audit=first.audit | audit, tables=sent.tables), schedule

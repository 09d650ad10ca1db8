"""From a solver's plans or the baseline's schedule to an audited solution."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stochec.community.linear import Linear
from stochec.community.part import Schedule, Unmet
from stochec.problems.bidding.audit import audit
from stochec.problems.bidding.baseline import baseline_schedule
from stochec.problems.bidding.conflicts import name_unmet
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.schedule import find_unmet, read_plans, schedule_of_plans
from stochec.problems.bidding.tables import with_times
from stochec.problems.bidding.welfare import Objective, objective_terms_eur, risk_figures_eur
from stochec.problems.contract import AUDIT_TOLERANCE, Solution
from stochec.solvers.decomposition import Outcome
from stochec.solvers.options import checked_bound

Planned = tuple[Solution, Schedule]


def solution_of_outcome(study: BiddingStudy, outcome: Outcome) -> Planned:
    """In an elastic study, the bound is on the plans whose limits give no more than this one's."""
    goal = Objective.of(study)
    choices = read_plans(study, outcome.plans, goal.tail.decisions if goal.tail else ())
    schedule = schedule_of_plans(study, choices)
    solution = solution_of(study, schedule)
    objective = solution.objective

    def expected(expression: Linear) -> float:
        return float(
            study.probability @ expression.value(choices, study.shape)[:, study.first_period :].sum(axis=1)
        )

    past_eur = (1 - study.risk.beta if study.risk else 1.0) * float(study.probability @ goal.past_eur)
    as_solved_eur = expected(goal.blend_eur) + past_eur
    penalty_eur = goal.penalty_eur * sum(expected(part.excess) for part in study.parts)
    # The plan is worth what the solver said, plus only what netting its opposite positions gains.
    mismatch_eur = max(abs(as_solved_eur - penalty_eur - outcome.objective), as_solved_eur - objective)
    solution.audit["solver's value"] = mismatch_eur / max(abs(objective), penalty_eur, 1.0)
    if outcome.bound is not None:
        bound = outcome.bound + penalty_eur
        solution.bound = max(bound, objective) if penalty_eur else -checked_bound(-bound, -objective)
    solution.notes += outcome.notes
    return solution, schedule


def baseline_solution(study: BiddingStudy) -> Planned:
    schedule = baseline_schedule(study)
    solution = solution_of(study, schedule)
    for unmet in [] if study.elastic else find_unmet(study, schedule):
        if unmet.amount.max() > AUDIT_TOLERANCE:
            solution.breaks_limits = True
            solution.notes.append(
                f"The baseline breaks {name_unmet(unmet)}. "
                "Its value is that of a plan which the study doesn't allow."
            )
    return solution, schedule


def solution_of(study: BiddingStudy, schedule: Schedule) -> Solution:
    """A schedule's value and audit, with no bound. What gives in an elastic study is named."""
    terms = objective_terms_eur(study, schedule)
    objective = sum(terms.values())
    solution = Solution(
        objective,
        None,
        terms,
        audit(study, schedule, objective),
        {},
        {**risk_figures_eur(study, schedule)},
    )
    if study.elastic and (unmet := find_unmet(study, schedule)):
        solution.audit = {
            rule: value for rule, value in solution.audit.items() if rule not in {u.rule for u in unmet}
        }
        solution.tables["unmet"] = table = pd.concat(
            [_unmet_rows(study, one) for one in unmet], ignore_index=True
        )
        solution.extras["unmet_cost_eur"] = float(table["expected_cost_eur"].sum())
        solution.notes += [
            f"Warning: the plan can't keep to {name_unmet(one)}, at an expected cost of about "
            f"{study.probability @ (one.amount * one.price_eur).sum(axis=1):,.2f} EUR."
            for one in unmet
        ]
    return solution


def _unmet_rows(study: BiddingStudy, unmet: Unmet) -> pd.DataFrame:
    rows = {
        "commitment": unmet.key,
        "period": np.arange(1, study.periods + 1),
        "probability": study.probability @ (unmet.amount > 0),
        "expected_amount": study.probability @ unmet.amount,
        "largest_amount": unmet.amount.max(axis=0),
        "unit": unmet.unit,
        "expected_cost_eur": study.probability @ (unmet.amount * unmet.price_eur),
    }
    return with_times(study, pd.DataFrame(rows)[unmet.amount.any(axis=0)])

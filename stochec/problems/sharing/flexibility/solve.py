"""Both stages of a study, and the audited solution that they give."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stochec.errors import NoSolutionError, RunInterrupted
from stochec.problems.contract import Solution, Tables, Trial
from stochec.problems.sharing.flexibility.audit import audit_baseline
from stochec.problems.sharing.flexibility.baseline import held_cost_eur, solve_baseline
from stochec.problems.sharing.flexibility.curve import Curve, Offers
from stochec.problems.sharing.flexibility.falls import find_falls
from stochec.problems.sharing.flexibility.study import FlexibilityStudy
from stochec.problems.sharing.flexibility.tables import make_tables
from stochec.problems.sharing.paper_battery import certain_trial, held_schedule
from stochec.problems.sharing.search import curve_figures, find_jumps
from stochec.problems.sharing.violations import worst
from stochec.solvers.dealing import Stopped
from stochec.solvers.run import Run


def solve_study(study: FlexibilityStudy, run: Run) -> Solution:
    try:
        baseline = solve_baseline(study, run)
        curve = Offers(study, baseline, run).trace()
    except Stopped:
        curve = Curve([], 0, 0, is_complete=False)
    if not curve.is_complete and run.interrupted:
        raise RunInterrupted("Interrupted. A flexibility study keeps no checkpoint, so it will start again")
    if not any(offer.plan for offer in curve.offers):
        raise NoSolutionError("The time limit came before the first point of the curve. Raise --time-limit.")

    offers, cost_eur = curve.offers, float(baseline.bills_eur.sum())
    points = [offer.point for offer in offers]
    jumps = find_jumps(points, study.resolution_kwh)
    falls = find_falls(study, baseline, offers)
    of_offers = (item for offer in offers for item in offer.audit.items())
    return Solution(
        objective=cost_eur,
        # The status speaks for the whole run, so a curve that was cut short withholds the bound.
        bound=min(baseline.cost_eur.low, cost_eur) if curve.is_complete else None,
        terms={name: float(cost.sum()) for name, cost in baseline.plan.costs_eur(study).items()},
        audit=worst([*audit_baseline(study, baseline.plan, baseline.cost_eur), *of_offers]),
        tables={**make_tables(study, baseline, offers, jumps), "falls": falls},
        extras=curve_figures(points, study.resolution_kwh)
        | {"resolution_kwh": study.resolution_kwh, "prices_solved": curve.prices_solved},
        notes=_notes(curve, falls),
    )


def try_plan(solved: FlexibilityStudy, tables: Tables, study: FlexibilityStudy, run: Run) -> Trial:
    baseline = tables["batteries"][tables["batteries"]["price_eur_kwh"].isna()]
    schedule = held_schedule(baseline, np.array(study.members)[study.owners], study.periods)
    try:
        return certain_trial(held_cost_eur(study, schedule, run))
    except Stopped:
        raise run.no_plan_error() from None


def _notes(curve: Curve, falls: pd.DataFrame) -> list[str]:
    notes = []
    if not curve.is_complete:
        notes.append("The time limit cut the search short. Each point is valid, but jumps may be missing.")
    if curve.repaired:
        notes.append(
            f"At {curve.repaired} prices, the LP relaxation charges and discharges a battery at once. The "
            f"plans there don't, and are within {max(offer.gap_eur for offer in curve.offers):.2g} EUR of "
            "the best (gap_eur in curve.csv), but the jumps near them are the relaxation's. --gap 0 searches "
            "with exact MILPs, far more slowly."
        )
    if len(falls):
        largest = falls.loc[falls["fall_kwh"].idxmax()]
        notes.append(
            f"The curve falls by {largest.fall_kwh:.3g} kWh from {largest.from_eur_kwh:.6f} to "
            f"{largest.to_eur_kwh:.6f} EUR/kWh, because {largest.reason}."
            + (f" falls.csv also lists {len(falls) - 1} smaller falls." if len(falls) > 1 else "")
        )
    return notes

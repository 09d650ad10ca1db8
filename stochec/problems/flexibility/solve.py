"""Both stages of a study, and the audited solution that they give."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from stochec.errors import NoSolutionError, RunInterrupted
from stochec.problems.contract import Solution
from stochec.problems.flexibility.audit import audit_baseline
from stochec.problems.flexibility.baseline import Baseline, solve_baseline
from stochec.problems.flexibility.curve import Curve, Offer, Offers
from stochec.problems.flexibility.dispatch import Stopped
from stochec.problems.flexibility.search import find_jumps
from stochec.problems.flexibility.study import FlexibilityStudy, abridge
from stochec.problems.flexibility.tables import make_tables
from stochec.solvers.run import Run

_VISIBLE_FALL_KWH = 1e-5
_VISIBLE_EUR = 1e-6


def solve_study(study: FlexibilityStudy, run: Run) -> Solution:
    try:
        baseline = solve_baseline(study, run)
        curve = Offers(study, baseline, run).trace()
    except Stopped:
        curve = Curve([], 0, is_complete=False)
    if not curve.is_complete and run.interrupted:
        raise RunInterrupted("Interrupted. A flexibility study keeps no checkpoint, so it will start again.")
    if not any(offer.plan for offer in curve.offers):
        raise NoSolutionError("The time limit came before the first point of the curve. Raise --time-limit.")

    offers, cost_eur = curve.offers, float(baseline.bills_eur.sum())
    points = [offer.point for offer in offers]
    jumps = find_jumps(points, study.resolution_kwh)
    audit = audit_baseline(study, baseline.plan, cost_eur)
    for offer in offers:
        audit |= {rule: max(violation, audit.get(rule, 0.0)) for rule, violation in offer.audit.items()}
    return Solution(
        objective=cost_eur,
        # The status speaks for the whole run, so a curve that was cut short withholds the bound.
        bound=min(baseline.bound_eur, cost_eur) if curve.is_complete else None,
        terms={name: float(cost.sum()) for name, cost in baseline.plan.costs_eur(study).items()},
        audit=audit,
        tables=make_tables(study, baseline, offers, jumps),
        extras={
            "flexibility_min_kwh": round(min(point.quantity for point in points), 9) + 0.0,
            "flexibility_max_kwh": round(max(point.quantity for point in points), 9) + 0.0,
            "jumps": len(jumps),
            "resolution_kwh": study.resolution_kwh,
            "prices_solved": curve.prices_solved,
        },
        notes=_caveats(curve) + explain_falls(study, baseline, offers),
    )


def _caveats(curve: Curve) -> list[str]:
    notes = []
    if not curve.is_complete:
        notes.append("The time limit cut the search short. Each point is valid, but jumps may be missing.")
    if gaps := [offer.gap_eur for offer in curve.offers if offer.gap_eur > 10 * _VISIBLE_EUR]:
        notes.append(
            f"At {len(gaps)} prices, the LP relaxation charges and discharges a battery at once. The plans "
            f"there don't, and are within {max(gaps):.2g} EUR of the best (gap_eur in curve.csv), but the "
            "jumps near them are the relaxation's. --gap 0 searches with exact MILPs, far more slowly."
        )
    return notes


def explain_falls(study: FlexibilityStudy, baseline: Baseline, offers: list[Offer]) -> list[str]:
    """Say where the curve falls, and why.

    If two plans are optimal and each is allowed at the other's price, the dearer price has the larger
    quantity. So a fall means that a member's bill rules one of them out, or that a gap is open.
    """
    spans: dict[str, list[list[float]]] = {}
    for low, high in pairwise(offers):
        fall_kwh = low.point.quantity - high.point.quantity
        if fall_kwh <= _VISIBLE_FALL_KWH:
            continue
        losses_eur = np.maximum(
            low.bills_eur - high.point.price * low.flexibility_kwh,
            high.bills_eur - low.point.price * high.flexibility_kwh,
        )
        losers = [study.members[index] for index in np.flatnonzero(losses_eur > baseline.bills_eur + 1e-8)]
        reason = "the plans there are optimal only to within their gaps"
        if losers and max(low.gap_eur, high.gap_eur) <= _VISIBLE_EUR:
            reason = f"no member may pay more than in the baseline, which holds back {abridge(losers, 4)}"
        found = spans.setdefault(reason, [])
        if not found or found[-1][1] != low.point.price:
            found.append([low.point.price, low.point.price, 0.0])
        found[-1][1:] = high.point.price, found[-1][2] + fall_kwh
    return [
        f"The curve falls because {reason}: "
        + abridge([f"by {fall:.3g} kWh from {low:.6f} to {high:.6f} EUR/kWh" for low, high, fall in found])
        + "."
        for reason, found in spans.items()
    ]

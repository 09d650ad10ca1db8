"""Mean-CVaR, and the exact best futures once each scenario's cost without them is known."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stochec.problems.arbitrage.dispatch import Dispatch, purchases_kwh, unhedged_costs_eur
from stochec.problems.arbitrage.study import KWH_PER_MWH, Study

_ROUNDING = 1e-12
_SOLVER_SLACK_KWH = 1e-5
# Prices are quoted to the cent per MWh, so a futures price this near the mean spot price is that price.
_HALF_A_TICK = 0.005 / KWH_PER_MWH


class Hedge(NamedTuple):
    futures_kwh: float
    objective_eur: float


class _Tangent(NamedTuple):
    """A line that touches the objective at these futures."""

    futures_kwh: float
    intercept_eur: float
    slope: float

    @property
    def is_falling(self) -> bool:
        return self.slope < -_ROUNDING

    @property
    def hedge(self) -> Hedge:
        return Hedge(self.futures_kwh, self.intercept_eur + self.slope * self.futures_kwh)


def tail_weights(study: Study, costs_eur: np.ndarray) -> np.ndarray:
    """Each scenario's weight in the CVaR: its share of the costliest 1 - alpha of the probability."""
    worst_first = np.argsort(-costs_eur, kind="stable")
    covered = np.minimum(np.cumsum(study.probability[worst_first]), 1 - study.alpha)
    weights = np.empty_like(covered)
    weights[worst_first] = np.diff(covered, prepend=0.0) / covered[-1]
    return weights


def value_at_risk_eur(study: Study, costs_eur: np.ndarray) -> float:
    """The least cost that is not exceeded with a probability of alpha."""
    order = np.argsort(costs_eur)
    place = np.searchsorted(np.cumsum(study.probability[order])[:-1], study.alpha - _ROUNDING)
    return float(costs_eur[order[place]])


def mean_cvar_eur(study: Study, costs_eur: np.ndarray) -> float:
    """(1 - beta) * mean + beta * CVaR. It never falls when a cost rises."""
    return float(_weights(study, costs_eur) @ costs_eur)


def _weights(study: Study, costs_eur: np.ndarray) -> np.ndarray:
    return (1 - study.beta) * study.probability + study.beta * tail_weights(study, costs_eur)


def best_hedge(study: Study, unhedged_eur: np.ndarray, range_kwh: tuple[float, float]) -> Hedge:
    """The least futures that minimise the objective.

    It is convex and piecewise linear in them, so a falling and a rising tangent end up meeting on it.
    """
    premium = study.futures_premium

    def tangent(futures_kwh: float) -> _Tangent:
        weights = _weights(study, unhedged_eur + premium * futures_kwh)
        return _Tangent(futures_kwh, float(weights @ unhedged_eur), float(weights @ premium))

    low, high = map(tangent, range_kwh)
    while low.is_falling and not high.is_falling:
        meeting_kwh = (low.intercept_eur - high.intercept_eur) / (high.slope - low.slope)
        if meeting_kwh <= low.futures_kwh:
            return low.hedge
        if meeting_kwh >= high.futures_kwh:
            break
        between = tangent(meeting_kwh)
        low, high = (between, high) if between.is_falling else (low, between)
    return high.hedge if low.is_falling else low.hedge


def allowed_futures_kwh(study: Study, dispatch: Dispatch) -> tuple[float, float] | None:
    """The futures with which every spot trade of `dispatch` is within its limit, or None."""
    total_kwh = purchases_kwh(study, dispatch).sum(axis=1)
    least_kwh, most_kwh = study.futures_range_kwh
    low_kwh = max(least_kwh, study.periods * float((total_kwh - study.spot_max_kwh).max()))
    high_kwh = min(most_kwh, study.periods * float((total_kwh + study.spot_max_kwh).min()))
    if low_kwh > high_kwh + _SOLVER_SLACK_KWH * study.periods:
        return None
    return min(low_kwh, most_kwh), max(high_kwh, min(low_kwh, most_kwh))


def hedge_of(study: Study, dispatch: Dispatch) -> Hedge:
    """The best futures for `dispatch`. The objective is infinite if none keep it within the spot limit."""
    allowed_kwh = allowed_futures_kwh(study, dispatch)
    if allowed_kwh is None:
        return Hedge(math.nan, math.inf)
    return best_hedge(study, unhedged_costs_eur(study, dispatch), allowed_kwh)


def futures_are_arbitrary(study: Study) -> bool:
    """Whether the objective ignores the futures: no risk aversion, and their price is the mean spot price."""
    has_choice = study.futures_range_kwh[0] < study.futures_range_kwh[1]
    premium = abs(study.probability @ study.futures_premium)
    return bool(has_choice and study.beta == 0 and premium <= _HALF_A_TICK + _ROUNDING)

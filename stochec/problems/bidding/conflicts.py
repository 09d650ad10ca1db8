"""Saying why a study is infeasible, by period and study key.

Bidding nothing and leaving everything to imbalances breaks only their limit. So once the battery can reach
its final charge, every conflict involves that limit, and the question is where it must give.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stochec.errors import InfeasibleError, NoSolutionError
from stochec.inputs.wording import list_periods
from stochec.problems.bidding.baseline import baseline_schedule, excess_imbalance_mwh
from stochec.problems.bidding.bid_range import bid_range_mwh
from stochec.problems.bidding.community import BiddingStudy
from stochec.problems.bidding.nodes import Subtree
from stochec.problems.bidding.schedule import read_plans
from stochec.solvers.run import Run

_ROUNDING_MWH = 1e-7
_DIAGNOSIS_S = 30.0


def require_no_plain_conflict(study: BiddingStudy) -> None:
    """Raise for the conflicts that show without a solver."""
    _raise_for(_unreachable_charge(study) + (_wide_spread(study) or _no_legal_bid(study)))


def require_reachable_charge(study: BiddingStudy) -> None:
    _raise_for(_unreachable_charge(study))


def _raise_for(conflicts: list[str]) -> None:
    if conflicts:
        raise InfeasibleError("\n  ".join(["The study is infeasible:", *conflicts]))


def limit_key(study: BiddingStudy) -> str:
    limit = study.market.imbalance_limit
    return f"market.imbalance_limit = {f'{limit:g}' if isinstance(limit, float) else repr(limit)}"


def name_periods(faults: np.ndarray) -> str:
    """The periods in whose column of `faults` anything is not zero."""
    return list_periods(np.flatnonzero(np.atleast_2d(faults).any(axis=0)).tolist(), 24)


def _unreachable_charge(study: BiddingStudy) -> list[str]:
    battery = study.battery
    if battery is None:
        return []
    change_mwh = battery.final_mwh - battery.initial_mwh
    needed_mwh = change_mwh if change_mwh > 0 else -change_mwh * battery.round_trip_efficiency
    if needed_mwh <= study.periods * study.battery_step_mwh + _ROUNDING_MWH:
        return []
    return [
        f"battery.power_mw = {battery.power_mw:g} can't take the battery from battery.soc_initial = "
        f"{battery.soc_initial:g} to battery.soc_final = {battery.soc_final:g} "
        f"in periods 1 to {study.periods}"
    ]


def _wide_spread(study: BiddingStudy) -> list[str]:
    """Everything but the imbalance is decided before the period's wind and sun are known."""
    if study.market.imbalance_limit == "deviation":
        return []
    dispatch = Subtree(study, np.arange(len(study.probability))).dispatch
    highest, lowest = np.full((2, len(dispatch.nodes)), [[-np.inf], [np.inf]])
    np.maximum.at(highest, dispatch.node, study.renewable_mwh)
    np.minimum.at(lowest, dispatch.node, study.renewable_mwh)
    spread_mwh = dispatch.spread(highest - lowest).max(axis=0)
    too_wide = spread_mwh > 2 * study.market.imbalance_limit + _ROUNDING_MWH
    if not too_wide.any():
        return []
    return [
        f"In {name_periods(too_wide)}, wind and PV output within one node of the tree spreads over up to "
        f"{spread_mwh.max():.3g} MWh, more than twice {limit_key(study)}. Raise that limit to at least "
        f'{np.ceil(50 * spread_mwh.max()) / 100:g}, or set it to "deviation".'
    ]


def _no_legal_bid(study: BiddingStudy) -> list[str]:
    lower_mwh, upper_mwh = bid_range_mwh(study)
    crossed = lower_mwh > upper_mwh
    if not crossed.any():
        return []
    return [
        f"In {name_periods(crossed)}, no rising bid keeps every scenario within "
        f"{limit_key(study)}, {_given(study)}"
    ]


def _given(study: BiddingStudy) -> str:
    market = study.market
    keys = [f"market.min_bid_mwh = {market.min_bid_mwh:g}"] * (market.min_bid_mwh > 0)
    keys += [f"market.intraday_ratio = {market.intraday_ratio:g}"] * bool(study.auctions)
    if study.battery:
        keys.append("battery.power_mw, battery.capacity_mwh and the battery's states of charge")
    if study.demand.max_mwh.any():
        keys.append("the limits in demand.file" + " and demand.windows" * bool(study.demand.windows))
    return f"given {', '.join(keys) or 'that the community has no flexibility'}."


def explain_infeasibility(study: BiddingStudy, run: Run) -> InfeasibleError:
    """Let the imbalance limit give as little as it can, and report where it does."""
    from stochec.problems.bidding.model import decompose_by_bundle
    from stochec.solvers.extensive import solve_extensive

    options = replace(
        run.options, gap=0.05, abs_gap=0.0, time_limit=min(_DIAGNOSIS_S, max(run.remaining_s, 1.0))
    )
    try:
        outcome = solve_extensive(decompose_by_bundle(study, least_excess=True), Run(options))
        schedule = read_plans(study, outcome.plans)
    except NoSolutionError:
        schedule = baseline_schedule(study)
    excess_mwh = excess_imbalance_mwh(study, schedule)
    return InfeasibleError(
        f"The study is infeasible:\n  The nearest plan found exceeds {limit_key(study)} in "
        f"{name_periods(excess_mwh)}, by up to {excess_mwh.max():.3g} MWh, {_given(study)}"
    )

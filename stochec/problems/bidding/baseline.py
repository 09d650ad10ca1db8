"""The baseline: the storage law on the forecast, with the expected position bid at any price. No solver."""

from __future__ import annotations

import numpy as np

from stochec.problems.bidding.community import BiddingStudy
from stochec.problems.bidding.schedule import Schedule, idle_schedule
from stochec.problems.storage.law import follow_law


def baseline_schedule(study: BiddingStudy) -> Schedule:
    schedule, battery = idle_schedule(study), study.battery
    released_mwh = np.zeros(study.periods)
    spare_mwh = study.expected_renewable_mwh - study.demand.central_mwh
    if battery:
        charge_mwh, discharge_mwh, stored_mwh = follow_law(
            spare_mwh,
            charge_efficiency=1.0,
            discharge_efficiency=battery.round_trip_efficiency,
            capacity=battery.ceiling_mwh - battery.floor_mwh,
            rate=study.battery_step_mwh,
            initial=battery.initial_mwh - battery.floor_mwh,
            final=battery.final_mwh - battery.floor_mwh,
        )
        schedule["charge_mw"] += charge_mwh / study.period_h
        schedule["discharge_mw"] += discharge_mwh / study.period_h
        schedule["stored_mwh"] += stored_mwh + battery.floor_mwh
        released_mwh = discharge_mwh - charge_mwh

    # The market takes no bid below its minimum size, so such a position is left to imbalances.
    position_mwh = spare_mwh + released_mwh
    schedule["day_ahead_mwh"] += np.where(np.abs(position_mwh) < study.market.min_bid_mwh, 0.0, position_mwh)
    imbalance_mwh = study.renewable_mwh - study.demand.central_mwh + released_mwh - schedule["day_ahead_mwh"]
    schedule["surplus_mwh"], schedule["shortfall_mwh"] = imbalance_mwh.clip(0), (-imbalance_mwh).clip(0)
    return schedule


def excess_imbalance_mwh(study: BiddingStudy, schedule: Schedule) -> np.ndarray:
    """How far each imbalance lies beyond its limit."""
    surplus_limit_mwh, shortfall_limit_mwh = study.imbalance_limits_mwh
    beyond = np.maximum(
        schedule["surplus_mwh"] - surplus_limit_mwh, schedule["shortfall_mwh"] - shortfall_limit_mwh
    )
    return np.where(beyond > 1e-6, beyond, 0.0)

"""How much a day-ahead node can bid at all.

The paper caps a bid by nameplate capacity. The relaxation then buys and sells at once, which inflates the
intraday limit. The energy balance allows far less, and these bounds cut off no feasible plan.
"""

from __future__ import annotations

import numpy as np

from stochec.problems.bidding.community import BiddingStudy
from stochec.solvers.coupling import Coupling

_ROUNDING_MWH = 1e-9


def capacity_range_mwh(study: BiddingStudy) -> tuple[np.ndarray, np.ndarray]:
    """The paper's least and greatest net bid in each period."""
    plants_mwh = (study.wind_mw + study.pv_mw) * study.period_h
    sale_mwh = plants_mwh + study.battery_step_mwh - study.demand.min_mwh
    return -(study.battery_step_mwh + study.demand.max_mwh), np.maximum(sale_mwh, 0.0)


def bid_range_mwh(study: BiddingStudy) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest net bid by [bundle, period]. Where they cross, the study is infeasible."""
    surplus_mwh, shortfall_mwh = study.imbalance_limits_mwh
    most = study.renewable_mwh + shortfall_mwh + study.battery_step_mwh - study.demand.min_mwh
    least = study.renewable_mwh - surplus_mwh - study.battery_step_mwh - study.demand.max_mwh
    ratio = study.intraday_ratios

    floor, ceiling = capacity_range_mwh(study)
    upper = _greatest_bid(np.array([most[bundle].min(axis=0) for bundle in study.bundles]), ratio)
    lower = -_greatest_bid(np.array([-least[bundle].max(axis=0) for bundle in study.bundles]), ratio)
    lower, upper = Coupling.rising_with(study.bundle_prices).room(
        np.maximum(lower, floor), np.minimum(upper, ceiling)
    )
    size = study.market.min_bid_mwh
    lower, upper = -_legal_below(-lower, size), _legal_below(upper, size)
    return np.where(np.abs(lower - upper) < _ROUNDING_MWH, upper, lower), upper


def _greatest_bid(deliverable_mwh: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """The greatest q with q - ratio * |q| <= deliverable: what is left after buying back at intraday."""
    scale = np.where(deliverable_mwh >= 0, 1 - ratio, 1 + ratio)
    return np.divide(deliverable_mwh, scale, out=np.full_like(scale, np.inf), where=ratio < 1)


def _legal_below(bid_mwh: np.ndarray, min_bid_mwh: float) -> np.ndarray:
    """The greatest bid up to `bid_mwh` that is 0 or of the minimum size."""
    nearest = np.where(bid_mwh >= -_ROUNDING_MWH, 0.0, -min_bid_mwh)
    return np.where(np.abs(bid_mwh) < min_bid_mwh - _ROUNDING_MWH, nearest, bid_mwh)

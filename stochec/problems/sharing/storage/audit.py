"""Checks a plan from the members' meters up. It shares no code with the law or the LP."""

from __future__ import annotations

import numpy as np

from stochec.community.asset import Excesses
from stochec.community.law import BatteryFlows
from stochec.problems.sharing.paper_battery import audit_batteries
from stochec.problems.sharing.storage.study import StorageStudy

_AMPLE_KWH = 1e15  # In the place of an infinite capacity, of which no share can be taken.


def audit(study: StorageStudy, schedule: BatteryFlows) -> Excesses:
    """The schedule is by [battery, period], over all days."""
    keys = {"charge_efficiency": study.efficiency, "discharge_efficiency": study.efficiency}
    capacity_kwh, rate_kwh = study.capacity_kwh.clip(max=_AMPLE_KWH)[:, None], study.rate_kwh[:, None]
    for day in study.profiles.days:
        own = BatteryFlows(*(kwh[:, day] for kwh in schedule))
        yield from audit_batteries(own, capacity_kwh, rate_kwh, soc_initial=0.0, soc_final=0.0, **keys)
    yield "own surplus", schedule.charge + _net_load_kwh(study)[study.owners].clip(max=0)


def billed_eur(study: StorageStudy, schedule: BatteryFlows) -> float:
    meters = _net_load_kwh(study)
    meters[study.owners] += schedule.charge - schedule.discharge
    prices, imports, exports = study.prices, meters.clip(min=0).sum(axis=0), -meters.clip(max=0).sum(axis=0)
    billed = prices.buy_eur_kwh * imports.sum() - prices.sell_eur_kwh * exports.sum()
    return float(billed - prices.incentive_eur_kwh * np.minimum(imports, exports).sum())


def _net_load_kwh(study: StorageStudy) -> np.ndarray:
    meters = study.profiles.load_kwh - study.profiles.pv_kwh
    meters += study.uncertainty * np.abs(meters).max(axis=1)[:, None]
    producers = study.profiles.load_kwh.max(axis=1) == 0
    meters[producers] = meters[producers].clip(max=0)
    return meters

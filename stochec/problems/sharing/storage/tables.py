"""The tables of a storage run."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stochec.community.law import BatteryFlows
from stochec.problems.sharing.storage.accounts import Exchange, community_level, self_balanced
from stochec.problems.sharing.storage.community import needs
from stochec.problems.sharing.storage.days import Day
from stochec.problems.sharing.storage.study import StorageStudy


def schedule_table(
    study: StorageStudy, surplus: np.ndarray, days: list[Day], schedule: BatteryFlows
) -> pd.DataFrame:
    battery, period = np.indices(schedule.stored.shape).reshape(2, -1)
    own = surplus[study.owners]
    return pd.DataFrame(
        {
            "member": study.owner_names[battery],
            "period": period + 1,
            "time": study.profiles.times[period],
            "surplus_kwh": own.ravel(),
            "charge_kwh": schedule.charge.ravel(),
            "discharge_kwh": schedule.discharge.ravel(),
            "stored_kwh": schedule.stored.ravel(),
            "stored_for_owner_kwh": np.hstack([day.balanced.stored for day in days]).ravel(),
            "meter_kwh": (schedule.charge - schedule.discharge - own).ravel(),
        }
    )


def sizing_table(study: StorageStudy, surplus: np.ndarray, schedule: BatteryFlows) -> pd.DataFrame:
    capacity_kwh, rate_kwh = needs(schedule)
    return pd.DataFrame(
        {
            "member": study.owner_names,
            "capacity_kwh": capacity_kwh,
            "power_kw": rate_kwh / study.profiles.period_h,
            "discharged_kwh": schedule.discharge.sum(axis=1),
            "daily_surplus_kwh": surplus[study.owners].clip(min=0).sum(axis=1) / len(study.profiles.days),
        }
    )


def community_table(study: StorageStudy, days: list[Day], plan: Exchange, bare: Exchange) -> pd.DataFrame:
    balanced = self_balanced(days)
    released_kwh = plan.injected_kwh - balanced.injected_kwh
    return pd.DataFrame(
        {
            "period": np.arange(1, len(released_kwh) + 1),
            "time": study.profiles.times,
            "demand_kwh": plan.demand_kwh,
            "generation_kwh": balanced.injected_kwh,
            "charge_kwh": (-released_kwh).clip(min=0),
            "discharge_kwh": released_kwh.clip(min=0),
            "stored_kwh": community_level(days),
            "self_consumption_kwh": plan.shared_kwh,
            "self_consumption_self_balanced_kwh": balanced.shared_kwh,
            "self_consumption_without_storage_kwh": bare.shared_kwh,
        }
    )


def days_table(study: StorageStudy, figures: dict[str, np.ndarray]) -> pd.DataFrame:
    starts = [day.start for day in study.profiles.days]
    sums = {name: np.add.reduceat(values, starts) for name, values in figures.items()}
    return pd.DataFrame({"day": study.profiles.times[starts].strftime("%Y-%m-%d"), **sums})

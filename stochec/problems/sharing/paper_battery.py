"""The community's battery, for the storage and the flexibility problem, which count kWh per period."""

from __future__ import annotations

import math
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from stochec.community.asset import Excesses
from stochec.community.asset_model import AssetModel
from stochec.community.assets.battery import Battery
from stochec.community.fleet import Fleet
from stochec.community.horizon import Horizon
from stochec.community.law import BatteryFlows
from stochec.errors import InputError
from stochec.problems.contract import Trial


def plain_horizon(periods: int, convex: bool = False) -> Horizon:
    """Its periods last 1, so a power is an energy per period. Stores may end at any level."""
    return Horizon(1.0, np.zeros(periods), after_eur_mwh=0.0, convex=convex)


def battery_model(
    number: int, horizon: Horizon, capacity_kwh: float, rate_kwh: float, **keys: Any
) -> AssetModel:
    """A battery's rules hold in any unit, so its MW and MWh stand for kWh here."""
    battery = Battery.model_construct(
        name=f"no{number + 1}", capacity_mwh=capacity_kwh, power_mw=rate_kwh, **keys
    )
    return Fleet([battery], horizon).models[0]


def audit_batteries(
    schedule: BatteryFlows, capacity_kwh: np.ndarray, rate_kwh: np.ndarray, **keys: Any
) -> Excesses:
    """All at once, as the scenarios of one horizon. A key is a number, or a column with one for each."""
    batteries, periods = schedule.stored.shape
    usual = {name: field.default for name, field in Battery.model_fields.items()}
    own = SimpleNamespace(**usual | keys | {"capacity_mwh": capacity_kwh, "power_mw": rate_kwh})
    plan = dict(zip(("charge_mw", "discharge_mw", "stored_mwh"), schedule, strict=True))
    excesses = Battery.audit(own, replace(plain_horizon(periods), probability=np.ones(batteries)), plan)
    return ((rule, excess) for rule, excess in excesses if rule != "reserve limits")


def held_schedule(table: pd.DataFrame, owners: np.ndarray, periods: int) -> BatteryFlows:
    """From a run's table by battery and period, for a study whose batteries have these owners."""
    if table["member"].astype(str).tolist() != np.repeat(owners, periods).tolist():
        raise InputError("The run's schedule can only be held for the same batteries, and as many periods")
    return BatteryFlows(
        *(table[f"{name}_kwh"].to_numpy().reshape(-1, periods) for name in BatteryFlows._fields)
    )


def certain_trial(cost_eur: float) -> Trial:
    """Of a held schedule, whose cost is infinite if it is infeasible."""
    name, is_feasible = "the profiles", math.isfinite(cost_eur)
    outcome = {"scenario": name, "probability": 1.0, "objective": cost_eur if is_feasible else math.nan}
    note = "Nothing is uncertain here, so the batteries' whole schedule is held."
    bound_eur, infeasible = (cost_eur, []) if is_feasible else (None, [name])
    return Trial(cost_eur, bound_eur, pd.DataFrame([outcome]), infeasible, [note])

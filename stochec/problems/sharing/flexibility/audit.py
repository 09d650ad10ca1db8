"""Checks a plan against the study's rules, and its own bills against the solver's cost."""

from __future__ import annotations

import numpy as np

from stochec.community.asset import Excesses
from stochec.community.law import BatteryFlows
from stochec.problems.foresight import Interval
from stochec.problems.sharing.flexibility.plan import Flows
from stochec.problems.sharing.flexibility.study import FlexibilityStudy
from stochec.problems.sharing.paper_battery import audit_batteries

_BATTERY_KEYS = ("charge_efficiency", "discharge_efficiency", "soc_min", "soc_max", "soc_initial")


def audit_baseline(study: FlexibilityStudy, plan: Flows, cost_eur: Interval) -> Excesses:
    yield from _audit_plan(study, plan, cost_eur)
    yield "curtailment", plan.curtailed_kwh


def audit_offer(
    study: FlexibilityStudy,
    plan: Flows,
    baseline: Flows,
    price: float,
    flexibility_kwh: float,
    cost_eur: Interval,
) -> Excesses:
    """`flexibility_kwh` and `cost_eur` are the solver's claims at this price. The cost is before income."""
    shift_kwh, requested = plan.meter_kwh - baseline.meter_kwh, np.isin(range(study.periods), study.window)
    delivered_kwh = shift_kwh[:, requested].sum(axis=1)
    yield from _audit_plan(study, plan, cost_eur)
    yield "delivery", abs(delivered_kwh.sum() - flexibility_kwh)
    yield "tolerance", (abs(shift_kwh.sum(axis=0)) - study.tolerance_kwh)[~requested]
    yield "no loss", plan.bills_eur(study) - price * delivered_kwh - baseline.bills_eur(study)


def _audit_plan(study: FlexibilityStudy, plan: Flows, cost_eur: Interval) -> Excesses:
    drawn_kwh = plan.curtailed_kwh + study.by_owner(plan.charge_kwh - plan.discharge_kwh)
    yield "balance", abs(study.load_kwh - study.pv_kwh + drawn_kwh - plan.meter_kwh)
    yield "trades", -np.array([plan.supply_kwh, plan.surplus_kwh, plan.purchase_kwh, plan.sale_kwh])
    yield "pool", abs((plan.purchase_kwh - plan.sale_kwh).sum(axis=0))
    yield "contracted power", abs(plan.meter_kwh) - study.contracted_kw[:, None] * study.period_h
    yield "curtailment", np.array([-plan.curtailed_kwh, plan.curtailed_kwh - study.pv_kwh])

    capacity_kwh, rate_kwh = (
        study.of_batteries("capacity_kwh"),
        study.of_batteries("power_kw") * study.period_h,
    )
    keys = {key: study.of_batteries(key) for key in _BATTERY_KEYS}
    schedule = BatteryFlows(plan.charge_kwh, plan.discharge_kwh, plan.stored_kwh)
    yield from audit_batteries(schedule, capacity_kwh, rate_kwh, **keys)
    yield "battery final charge", study.of_batteries("soc_final_min") * capacity_kwh - plan.stored_kwh[:, -1:]

    bills_eur = plan.bills_eur(study)
    outside_eur = max(cost_eur.low - bills_eur.sum(), bills_eur.sum() - cost_eur.high)
    yield "cost", outside_eur / max(abs(bills_eur).sum(), 1.0)

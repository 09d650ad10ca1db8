"""The tables of a flexibility run."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stochec.problems.sharing.flexibility.baseline import Baseline
from stochec.problems.sharing.flexibility.curve import AuditedOffer
from stochec.problems.sharing.flexibility.plan import Flows
from stochec.problems.sharing.flexibility.study import FlexibilityStudy
from stochec.problems.sharing.search import Jump, curve_table


def make_tables(
    study: FlexibilityStudy, baseline: Baseline, offers: list[AuditedOffer], jumps: list[Jump]
) -> dict[str, pd.DataFrame]:
    ends = [(offer.point.price, offer.plan) for offer in offers if offer.plan is not None]
    return {
        "curve": curve_table([offer.point for offer in offers], baseline.bills_eur.sum()).assign(
            gap_eur=[round(offer.gap_eur, 9) for offer in offers]
        ),
        "jumps": pd.DataFrame(
            np.reshape(
                [(jump.price, jump.before.quantity, jump.after.quantity) for jump in jumps], (-1, 3)
            ).round(6)
            + 0.0,
            columns=["price_eur_kwh", "before_kwh", "after_kwh"],
        ),
        "members": pd.DataFrame(
            {
                "member": study.members,
                "bill_eur": baseline.bills_eur,
                **{f"{name}_eur": cost for name, cost in baseline.plan.costs_eur(study).items()},
                "local_trade_eur": baseline.plan.local_trade_eur(study),
            }
        ),
        "shares": pd.concat([_shares(study, baseline, offer) for offer in offers], ignore_index=True),
        "meter": pd.concat([_meter(study, baseline, offer) for offer in offers], ignore_index=True),
        "schedule": _schedule(study, baseline.plan),
        "extremes": pd.concat(
            [_at(price, _schedule(study, plan)) for price, plan in ends], ignore_index=True
        ),
        "batteries": pd.concat(
            [_at(price, _batteries(study, plan)) for price, plan in [(np.nan, baseline.plan), *ends]],
            ignore_index=True,
        ),
    }


def _shares(study: FlexibilityStudy, baseline: Baseline, offer: AuditedOffer) -> pd.DataFrame:
    income_eur = offer.point.price * offer.flexibility_kwh
    return pd.DataFrame(
        {
            "price_eur_kwh": offer.point.price,
            "member": study.members,
            "flexibility_kwh": offer.flexibility_kwh,
            "income_eur": income_eur,
            "bill_eur": offer.bills_eur - income_eur,
            "gain_eur": baseline.bills_eur - offer.bills_eur + income_eur,
        }
    )


def _meter(study: FlexibilityStudy, baseline: Baseline, offer: AuditedOffer) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "price_eur_kwh": offer.point.price,
            "period": np.arange(1, study.periods + 1),
            "requested": [int(period in study.window) for period in range(study.periods)],
            "baseline_kwh": baseline.plan.meter_kwh.sum(axis=0),
            "meter_kwh": offer.meter_kwh,
        }
    )


def _schedule(study: FlexibilityStudy, plan: Flows) -> pd.DataFrame:
    of_members = ("supply_kwh", "surplus_kwh", "purchase_kwh", "sale_kwh", "curtailed_kwh", "meter_kwh")
    of_batteries = ("charge_kwh", "discharge_kwh", "stored_kwh")
    member, period = np.indices(study.load_kwh.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "member": np.array(study.members)[member],
            "period": period + 1,
            "time": study.times[period],
            "load_kwh": study.load_kwh.ravel(),
            "pv_kwh": study.pv_kwh.ravel(),
            **{name: getattr(plan, name).ravel() for name in of_members},
            **{name: study.by_owner(getattr(plan, name)).ravel() for name in of_batteries},
        }
    )


def _batteries(study: FlexibilityStudy, plan: Flows) -> pd.DataFrame:
    battery, period = np.indices(plan.stored_kwh.shape).reshape(2, -1)
    owner, capacity_kwh = study.owners[battery], study.of_batteries("capacity_kwh")
    return pd.DataFrame(
        {
            "member": np.array(study.members)[owner],
            "battery": battery - np.searchsorted(study.owners, owner) + 1,
            "period": period + 1,
            "charge_kwh": plan.charge_kwh.ravel(),
            "discharge_kwh": plan.discharge_kwh.ravel(),
            "stored_kwh": plan.stored_kwh.ravel(),
            "soc": (plan.stored_kwh / np.where(capacity_kwh > 0, capacity_kwh, np.nan)).ravel(),
        }
    )


def _at(price: float, table: pd.DataFrame) -> pd.DataFrame:
    table.insert(0, "price_eur_kwh", price)
    return table

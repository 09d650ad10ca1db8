"""The storage problem as the commands see it."""

from __future__ import annotations

import numpy as np

from stochec.community.law import BatteryFlows
from stochec.problems.contract import AUDIT_TOLERANCE, Problem, Solution, Tables, Trial
from stochec.problems.sharing.paper_battery import certain_trial, held_schedule
from stochec.problems.sharing.storage.accounts import Exchange, self_balanced, with_storage, without_storage
from stochec.problems.sharing.storage.audit import audit, billed_eur
from stochec.problems.sharing.storage.community import worst_case
from stochec.problems.sharing.storage.days import Day, by_law, by_lp
from stochec.problems.sharing.storage.schema import StorageKeys
from stochec.problems.sharing.storage.study import StorageStudy, describe, load_study
from stochec.problems.sharing.storage.tables import community_table, days_table, schedule_table, sizing_table
from stochec.problems.sharing.violations import worst
from stochec.solvers.run import Run


def solve(study: StorageStudy, run: Run) -> Solution:
    profiles, prices = study.profiles, study.prices
    surplus = worst_case(profiles.load_kwh, profiles.pv_kwh, study.uncertainty)
    days, bound_eur = _plan(study, surplus, run)
    schedule = BatteryFlows(*np.concatenate([day.schedule for day in days], axis=-1))
    plan, bare = with_storage(days, study.efficiency), without_storage(surplus)
    figures = _figures(study, days, plan, bare)
    if study.has_limits and run.options.method == "ef":
        law = [by_law(study, surplus[:, day]) for day in profiles.days]
        figures["cost_clipped_law"] = with_storage(law, study.efficiency).cost_eur(prices)
    totals = {name: float(values.sum()) for name, values in figures.items()}
    cost_eur, clipped_days = totals.pop("cost"), sum(not day.is_optimal for day in days)
    sizing = sizing_table(study, surplus, schedule)
    return Solution(
        objective=cost_eur,
        bound=None if clipped_days else min(cost_eur, bound_eur),
        terms={name: float(values.sum()) for name, values in plan.terms_eur(prices).items()},
        audit=worst(audit(study, schedule)) | {"cost": abs(billed_eur(study, schedule) - cost_eur)},
        tables={
            "schedule": schedule_table(study, surplus, days, schedule),
            "sizing": sizing,
            "community": community_table(study, days, plan, bare),
            "days": days_table(study, figures),
        },
        extras={
            **totals,
            "incentive_threshold_eur_kwh": study.threshold_eur_kwh,
            "total_capacity_kwh": float(sizing["capacity_kwh"].sum()),
            "total_power_kw": float(sizing["power_kw"].sum()),
        },
        notes=_notes(study, clipped_days, cost_eur > totals["cost_without_storage"] + 1e-6),
    )


def try_plan(solved: StorageStudy, tables: Tables, other: StorageStudy, run: Run) -> Trial:
    schedule = held_schedule(tables["schedule"], other.owner_names, len(other.profiles.times))
    is_feasible = max(worst(audit(other, schedule)).values()) <= AUDIT_TOLERANCE
    return certain_trial(billed_eur(other, schedule) if is_feasible else np.inf)


def _plan(study: StorageStudy, surplus: np.ndarray, run: Run) -> tuple[list[Day], float]:
    """Each day's plan, and the LPs' bound. The law needs none: unclipped, it is its own."""
    if run.options.method != "ef":
        return [by_law(study, surplus[:, day]) for day in study.profiles.days], np.inf
    times = study.profiles.times
    solved = [
        by_lp(study, surplus[:, day], run, f"{times[day.start]:%Y-%m-%d}") for day in study.profiles.days
    ]
    return [day for day, _ in solved], sum(bound for _, bound in solved)


def _figures(study: StorageStudy, days: list[Day], plan: Exchange, bare: Exchange) -> dict[str, np.ndarray]:
    prices = study.prices
    return {
        "cost": plan.cost_eur(prices),
        "cost_without_storage": bare.cost_eur(prices),
        "cost_self_balanced": self_balanced(days).cost_eur(prices),
        "incentive": prices.incentive_eur_kwh * plan.shared_kwh,
        "incentive_without_storage": prices.incentive_eur_kwh * bare.shared_kwh,
        "self_consumption_kwh": plan.shared_kwh,
        "self_consumption_without_storage_kwh": bare.shared_kwh,
    }


def _notes(study: StorageStudy, clipped_days: int, storage_loses: bool) -> list[str]:
    notes = []
    if clipped_days:
        notes.append(
            f"Battery limits clip the law on {clipped_days} of {len(study.profiles.days)} days, so the plan "
            "is feasible but not proven optimal. --method ef gives the optimum."
        )
    if not study.sharing_pays:
        notes.append(
            f"The incentive is not above {study.threshold_eur_kwh:.4g} EUR/kWh, so storing for the community "
            "doesn't pay for its losses."
        )
    if storage_loses:
        notes.append(
            "The community would pay less with no batteries: each serves its owner first, which at these "
            "prices gives up more in sales and incentive than it saves."
        )
    if study.uncertainty:
        notes.append(
            "All results are for the worst case, in which every surplus is at its band's lower edge."
        )
    return notes


PROBLEM = Problem(
    name="storage",
    sense="min",
    objective_label="Community cost",
    methods=("baseline", "ef"),
    default_method="baseline",
    schema=StorageKeys,
    load=load_study,
    describe=describe,
    solve=solve,
    tables=("schedule", "sizing", "community", "days"),
    try_plan=try_plan,
)

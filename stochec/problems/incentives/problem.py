"""The incentives problem as the commands see it."""

from __future__ import annotations

from stochec.problems.contract import Problem
from stochec.problems.incentives.conditions import HOURS_PER_YEAR
from stochec.problems.incentives.economy import Economy
from stochec.problems.incentives.game import INCREMENTAL, RETHINK
from stochec.problems.incentives.holding import try_plan
from stochec.problems.incentives.policy import choose_share, shares_to_try
from stochec.problems.incentives.schema import IncentivesKeys
from stochec.problems.incentives.study import IncentivesStudy, load_study


def describe(study: IncentivesStudy) -> dict[str, str]:
    keys, economy = study.keys, Economy.of(study)
    facts = {"Conditions": study.conditions.source}
    for label, members in (("Biogas producers", keys.biogas_producers), ("Households", keys.households)):
        count = sum(member.count for member in members)
        budget_eur = sum(member.count * member.budget_eur for member in members)
        load_kw = sum(member.count * member.mean_load_kw for member in members)
        facts[label] = f"{count:,}, with {budget_eur:,.0f} EUR and a mean load of {load_kw:,.1f} kW in all"
    shares = shares_to_try(keys.policy)
    facts["Incentive"] = f"{keys.policy.incentive_eur_mwh:g} EUR/MWh"
    facts["Biogas shares"] = f"{len(shares)} from 0 to 1" if len(shares) > 1 else f"{shares[0]:g}"
    margin = economy.margin_eur
    if keys.digester:
        facts["Digester"] = f"nets {margin.digester_m3_h:,.2f} EUR a year per m3/h"
    if keys.turbine:
        running = economy.hours @ economy.turbine_cf / HOURS_PER_YEAR
        facts["Turbine"] = (
            f"nets {margin.turbine_kw:,.2f} EUR a year per kW before the incentive, running {running:.0%} "
            "of the time"
        )
    if keys.pv:
        facts["PV"] = f"nets {margin.pv_kw:,.2f} EUR a year per kW before the incentive"
    return facts


PROBLEM = Problem(
    name="incentives",
    sense="max",
    objective_label="Yearly incentive on self-consumption",
    methods=(INCREMENTAL, RETHINK),
    default_method=RETHINK,
    schema=IncentivesKeys,
    load=load_study,
    describe=describe,
    solve=choose_share,
    tables=("shares", "agents", "schedule"),
    try_plan=try_plan,
)

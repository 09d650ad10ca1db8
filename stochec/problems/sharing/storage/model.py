"""The community's step as a linear program: Problem 1 of Zanvettor, Casini and Vicino.

It is sharing under a constant premium, with batteries that have only the room that their owners leave.
"""

from __future__ import annotations

import numpy as np

from stochec.community.law import BatteryFlows
from stochec.community.linear import Decision, Linear
from stochec.community.nodes import Stages, Subtree
from stochec.community.part import Part
from stochec.community.program import Program
from stochec.problems.sharing.model import declare_premium
from stochec.problems.sharing.paper_battery import battery_model, plain_horizon
from stochec.problems.sharing.storage.community import Balanced
from stochec.problems.sharing.storage.schema import FlatPrices


def community_program(
    balanced: Balanced, room: BatteryFlows, efficiency: float, prices: FlatPrices
) -> tuple[Program, list[Decision]]:
    """The program, and each battery's level. `room` limits their charge, discharge and level by period."""
    horizon, batteries = plain_horizon(len(balanced.demand), convex=True), []
    losses = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    for number, limits_kwh in enumerate(zip(*room, strict=True)):
        ample_kwh = 2 * limits_kwh[0].sum()
        battery = battery_model(
            number, horizon, ample_kwh, ample_kwh, soc_initial=0.0, soc_final=0.0, **losses
        )
        for name, limit_kwh in zip(("charge_mw", "discharge_mw", "stored_mwh"), limits_kwh, strict=True):
            fits = battery.variables[name] <= limit_kwh.clip(max=ample_kwh)
            battery.require(f"room_{name}", fits, where=limit_kwh < ample_kwh)
        batteries.append(battery)
    injected = Linear((term for battery in batteries for term in battery.output.terms), balanced.generation)
    pool, demand = Part("pool", horizon), Linear(constant=balanced.demand)
    declare_premium(pool, np.arange(horizon.periods), prices.incentive_eur_kwh, demand, injected)
    income_eur = prices.sell_eur_kwh * injected - prices.buy_eur_kwh * demand + pool.earnings["premium"]
    program = Program([*batteries, pool], Subtree(Stages.certain(horizon.periods), horizon), income_eur)
    return program, [battery.variables["stored_mwh"].decision for battery in batteries]

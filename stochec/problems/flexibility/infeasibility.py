"""Why a study has no baseline, in the words of its keys."""

from __future__ import annotations

import numpy as np
from pyomo.core import NonNegativeReals, Objective, Var

from stochec.errors import InfeasibleError
from stochec.problems.flexibility.dispatch import Dispatcher
from stochec.problems.flexibility.model import Model, Relation, baseline_model
from stochec.problems.flexibility.study import FlexibilityStudy, abridge
from stochec.solvers.run import Run


def explain_infeasibility(study: FlexibilityStudy, run: Run) -> InfeasibleError:
    reasons = _unreachable_final_charge(study) or _exceeded_contracts(study, run)
    return InfeasibleError("\n  ".join(["The baseline is infeasible:", *reasons]))


def _unreachable_final_charge(study: FlexibilityStudy) -> list[str]:
    hours = study.periods * study.period_h
    return [
        f"A battery of {study.members[owner]} can't go from soc_initial = {battery.soc_initial:g} to "
        f"soc_final_min = {battery.soc_final_min:g} by period {study.periods} "
        f"at power_kw = {battery.power_kw:g}."
        for owner, battery in zip(study.owners, study.batteries, strict=True)
        if (battery.soc_final_min - battery.soc_initial) * battery.capacity_kwh
        > battery.power_kw * battery.charge_efficiency * hours
    ]


def _exceeded_contracts(study: FlexibilityStudy, run: Run) -> list[str]:
    """Let every meter exceed its contract, and see where the least excess falls."""
    model = baseline_model(study)
    model.contracted_power.deactivate()
    model.cost.deactivate()
    model.excess_kwh = Var(model.members, model.periods, domain=NonNegativeReals)

    @model.Constraint(model.limited, [-1, 1])
    def stretched_power(m: Model, member: int, period: int, sign: int) -> Relation:
        limit_kwh = float(study.contracted_kw[member]) * study.period_h
        return sign * m.meter_kwh[member, period] <= limit_kwh + m.excess_kwh[member, period]

    model.excess = Objective(expr=sum(model.excess_kwh.values()))
    dispatcher = Dispatcher(study, model, run)
    values = dispatcher.solve().values
    if values is None:
        raise dispatcher.program.failure("it is infeasible even with no contracted power")
    reasons = []
    for member, excess_kwh in enumerate(values[dispatcher.columns("excess_kwh")]):
        if periods := [str(period + 1) for period in np.flatnonzero(excess_kwh > 1e-8)]:
            helped = ", whatever its batteries do within their power_kw and soc limits" * (
                member in study.owners
            )
            reasons.append(
                f"{study.members[member]} exceeds contracted_kw = {study.contracted_kw[member]:g} by "
                f"{excess_kwh.sum():.4g} kWh in period{'s' * (len(periods) > 1)} {abridge(periods)}{helped}."
            )
    return [*reasons, "The baseline curtails no generation, so the limit applies to exports too."]

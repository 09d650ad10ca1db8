"""Stage 1: the cheapest plan with no flexibility, made definite by a tie-break."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stochec.community.law import BatteryFlows
from stochec.problems.foresight import Interval
from stochec.problems.sharing.flexibility.dispatch import Dispatcher
from stochec.problems.sharing.flexibility.infeasibility import explain_infeasibility
from stochec.problems.sharing.flexibility.model import baseline_program
from stochec.problems.sharing.flexibility.plan import Flows
from stochec.problems.sharing.flexibility.screen import screen
from stochec.problems.sharing.flexibility.study import FlexibilityStudy
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.run import Run

_TIE_EUR = 1e-9
_HELD_KWH = 1e-7


@dataclass(frozen=True)
class Baseline:
    plan: Flows
    bills_eur: np.ndarray
    cost_eur: Interval  # As the solver has it.


def solve_baseline(study: FlexibilityStudy, run: Run) -> Baseline:
    """Among the cheapest plans, the one that moves the least energy, soonest, and shares trades pro rata."""
    screen(study)
    dispatcher = Dispatcher(*baseline_program(study), run, "the baseline")
    cheapest = dispatcher.solve()
    if cheapest.values is None:
        raise explain_infeasibility(study, run)
    program, cost = dispatcher.program, dispatcher.program.matrix.cost
    program.add_rows(
        csr_array(cost[None]), np.array([-np.inf]), np.array([cost @ cheapest.values + _TIE_EUR])
    )
    program.set_costs(np.arange(len(cost)), _tie_break_weights(dispatcher))
    chosen = dispatcher.solve()
    if chosen.values is None:
        raise program.failure("the tie-break lost the cheapest plan")
    plan = _share_pro_rata(dispatcher.plan(chosen.values), study)
    return Baseline(plan, plan.bills_eur(study), Interval(cheapest.bound, cheapest.objective))


def held_cost_eur(study: FlexibilityStudy, schedule: BatteryFlows, run: Run) -> float:
    """With the best trades around the batteries' schedule. It is infinite if the study forbids that."""
    dispatcher = Dispatcher(*baseline_program(study), run, "the held baseline")
    matrix = dispatcher.program.matrix
    for name, held_kwh in (("charge_kwh", schedule.charge), ("discharge_kwh", schedule.discharge)):
        columns, held_kwh = dispatcher.columns(name).ravel(), held_kwh.ravel()
        lower_kwh, upper_kwh = (held_kwh - _HELD_KWH).clip(min=0), held_kwh + _HELD_KWH
        dispatcher.program.set_bounds(columns, lower_kwh, upper_kwh.clip(max=matrix.upper[columns]))
    return dispatcher.relax().objective


def _tie_break_weights(dispatcher: Dispatcher) -> np.ndarray:
    """A kWh through battery b of B in period t of T weighs (1 + t/T)(1 + b/10B), and one traded weighs 1."""
    weights = np.zeros(len(dispatcher.program.matrix.cost))
    batteries, periods = len(dispatcher.study.batteries), dispatcher.study.periods
    moved = np.outer(
        np.linspace(1, 1.1, batteries, endpoint=False), np.linspace(1, 2, periods, endpoint=False)
    )
    weights[dispatcher.columns("charge_kwh")] = weights[dispatcher.columns("discharge_kwh")] = moved
    weights[dispatcher.columns("purchase_kwh")] = 1.0
    return weights


def _share_pro_rata(plan: Flows, study: FlexibilityStudy) -> Flows:
    """Members with equal prices get equal parts of their import, or export, through the pool."""
    supply, purchase = _spread(plan.supply_kwh, plan.purchase_kwh, study.buy_eur_kwh)
    surplus, sale = _spread(plan.surplus_kwh, plan.sale_kwh, study.sell_eur_kwh)
    return replace(plan, supply_kwh=supply, purchase_kwh=purchase, surplus_kwh=surplus, sale_kwh=sale)


def _spread(
    retail_kwh: np.ndarray, local_kwh: np.ndarray, prices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    total_kwh, spread_kwh = retail_kwh + local_kwh, np.empty_like(local_kwh)
    for period in range(prices.shape[1]):
        group = np.unique(prices[:, period], return_inverse=True)[1]
        local, total = np.bincount(group, local_kwh[:, period]), np.bincount(group, total_kwh[:, period])
        spread_kwh[:, period] = total_kwh[:, period] * (local / np.where(total > 0, total, 1.0))[group]
    return total_kwh - spread_kwh, spread_kwh

"""A plan's set-points, held on other scenarios of its day, for `evaluate`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.community.asset_model import AssetModel
from stochec.community.linear import Decision, Values, Variable
from stochec.community.part import ROUNDING, Give, Part
from stochec.errors import InfeasibleError, InputError
from stochec.problems.contract import Tables, Trial
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.model import PENALTY_EUR_MWH, SharingModel
from stochec.problems.sharing.optimise import minimising
from stochec.problems.sharing.plan import day_ahead
from stochec.problems.sharing.situation import Schedule, Situation, in_mega
from stochec.problems.sharing.study import SharingStudy
from stochec.solvers.run import Run

_HELD = "The set-points are held. A heat store follows its plan as nearly as each scenario's demand allows."


def try_plan(solved: SharingStudy, tables: Tables, other: SharingStudy, run: Run) -> Trial:
    notes, table = [_HELD], tables["schedule"].query("scenario == 1")
    situation = day_ahead(other, notes)
    probability = situation.horizon.probability
    if pd.to_datetime(table["time"], utc=True).tolist() != situation.times.tolist():
        raise InputError(
            f"The run's set-points are not for the periods from {situation.times[0]:%Y-%m-%d %H:%M} to "
            f"{situation.times[-1]:%Y-%m-%d %H:%M}. Give a day's first plan, and keep its day and look-ahead."
        )
    held = in_mega({name: values.to_numpy()[None] for name, values in table.items()})
    tried = run.world.map(lambda scenario: _try(situation.only(scenario), held, run), range(len(probability)))
    costs_eur, unproven_eur, is_broken = np.array(tried).T
    names = np.arange(1, len(tried) + 1).astype(str)
    outcomes = pd.DataFrame({"scenario": names, "probability": probability, "objective": costs_eur})
    bound_eur = None if is_broken.any() else float(probability @ (costs_eur - unproven_eur))
    return Trial(float(probability @ costs_eur), bound_eur, outcomes, names[is_broken > 0].tolist(), notes)


def _try(situation: Situation, held: Schedule, run: Run) -> tuple[float, float, bool]:
    """One scenario's cost, how much less it might be, and whether a set-point had to give."""
    from stochec.solvers.standalone import solve_alone

    model, hold = SharingModel(situation), Part("hold", replace(situation.horizon, elastic=True))
    wanted = {
        decision: values for own in model.assets for decision, values in _first_stage(own, held).items()
    }
    for number, (decision, values) in enumerate(wanted.items()):
        gives = Give(decision.role, decision.name)
        hold.require(f"setpoint_{number}", Variable(decision) == values, where=decision.where, gives=gives)
    income_eur = model.income_eur - PENALTY_EUR_MWH * hold.excess
    solved = solve_alone("a scenario", minimising([*model.parts, hold], model.subtree(), income_eur), run)
    if solved is None:
        raise InfeasibleError("With those keys, the assets have no plan at all")
    costs = Costs(situation, model.schedule(solved.plan))
    chosen = {
        decision: values for own in model.assets for decision, values in own.choices(costs.schedule).items()
    }
    is_broken = any(one.rule == "action" and one.amount.max() > ROUNDING for one in hold.unmet(chosen))
    return costs.total_eur, solved.objective - solved.bound, is_broken


def _first_stage(asset: AssetModel, held: Schedule) -> dict[Decision, Values]:
    """Its actions that all scenarios share. A heat pump has none, and its store's level stands for them."""
    shared = [decision for decision in asset.decisions if decision.when == "dispatch"]
    actions, states = ([one for one in shared if one.role == role] for role in ("action", "state"))
    choices = asset.choices(held)
    if missing := [decision.name for decision in actions or states if decision not in choices]:
        raise InputError(f"The run has no set-points for {missing[0]}, so it can't be held with those keys")
    return {decision: choices[decision] for decision in actions or states}

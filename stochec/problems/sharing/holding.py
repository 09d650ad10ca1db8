"""Set-points held in each scenario alone: a run's for `evaluate`, and the forecast's for `compare --vss`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stochec.community.asset_model import AssetModel
from stochec.community.linear import Decision, Values, Variable
from stochec.community.part import ROUNDING, Give, Part, Schedule
from stochec.errors import InfeasibleError, InputError
from stochec.problems.contract import Tables, Trial
from stochec.problems.foresight import Foresight, Interval
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.model import PENALTY_EUR_MWH, SharingModel
from stochec.problems.sharing.optimise import cost_submodel, minimising
from stochec.problems.sharing.plan import day_ahead
from stochec.problems.sharing.situation import Situation, in_mega
from stochec.problems.sharing.study import SharingStudy
from stochec.solvers.run import Run

_HELD = "The set-points are held. A heat store follows its plan as nearly as each scenario's demand allows."


class _Tried(NamedTuple):
    bound_eur: float
    cost_eur: float
    is_broken: bool  # Whether a set-point had to give.


def try_plan(solved: SharingStudy, tables: Tables, other: SharingStudy, run: Run) -> Trial:
    notes, table = [_HELD], tables["schedule"].query("scenario == 1")
    situation = day_ahead(other, notes)
    times, probability = situation.times, situation.horizon.probability
    if pd.to_datetime(table["time"], utc=True).tolist() != times.tolist():
        raise InputError(
            f"The run's set-points are not for the periods from {times[0]:%Y-%m-%d %H:%M} to "
            f"{times[-1]:%Y-%m-%d %H:%M}. Give a day's first plan, and keep its day and look-ahead."
        )
    held = in_mega({str(name): values.to_numpy()[None] for name, values in table.items()})
    bounds_eur, costs_eur, is_broken = _try_each(situation, held, run).T
    names = np.arange(1, len(probability) + 1).astype(str)
    outcomes = pd.DataFrame({"scenario": names, "probability": probability, "objective": costs_eur})
    bound_eur = None if is_broken.any() else float(probability @ bounds_eur)
    return Trial(float(probability @ costs_eur), bound_eur, outcomes, names[is_broken > 0].tolist(), notes)


def foresight(study: SharingStudy, run: Run) -> Foresight:
    situation = day_ahead(study, [])

    def expected_eur(held: Schedule | None) -> Interval:
        return Interval.blending(_try_each(situation, held, run)[:, :2], situation.horizon.probability, None)

    definition = "has the set-points that are best for the mean scenario, held in every scenario"
    planned = run.world.on_root(lambda: _best_for_the_mean(situation, run))
    return Foresight.of(expected_eur(None), definition, planned, expected_eur)


def _best_for_the_mean(situation: Situation, run: Run) -> Schedule:
    """Within the bounds that all the scenarios give the set-points."""
    from stochec.solvers.standalone import solve_alone

    model, mean = SharingModel(situation), SharingModel(situation.mean())
    bounded, own = (cost_submodel(one, mean.scenarios, one.setpoints) for one in (model, mean))
    own.matrix.lower[own.coupled] = bounded.matrix.lower[bounded.coupled]
    own.matrix.upper[own.coupled] = bounded.matrix.upper[bounded.coupled]
    solved = solve_alone("the mean scenario", own, run)
    assert solved, "the stochastic plan's set-points suit the mean too"
    return mean.schedule(solved.plan)


def _try_each(situation: Situation, held: Schedule | None, run: Run) -> np.ndarray:
    """A `_Tried` for each scenario, which with nothing `held` is planned in hindsight."""
    scenarios = range(len(situation.horizon.probability))
    return np.array(run.world.map(lambda scenario: _try(situation.only(scenario), held, run), scenarios))


def _try(situation: Situation, held: Schedule | None, run: Run) -> _Tried:
    from stochec.solvers.standalone import solve_alone  # It loads SciPy, which a bill does without.

    model, hold = SharingModel(situation), Part("hold", replace(situation.horizon, elastic=True))
    wanted = [choice for own in model.assets for choice in _first_stage(own, held).items()] if held else []
    for number, (decision, values) in enumerate(wanted):
        gives = Give(decision.role, decision.name)
        hold.require(f"setpoint_{number}", Variable(decision) == values, where=decision.where, gives=gives)
    income_eur = model.income_eur - PENALTY_EUR_MWH * hold.excess
    solved = solve_alone("a scenario", minimising([*model.parts, hold], model.subtree(), income_eur), run)
    if solved is None:
        raise InfeasibleError("With those keys, the assets have no plan at all")
    costs = Costs(situation, model.schedule(solved.plan))
    chosen = dict(choice for own in model.assets for choice in own.choices(costs.schedule).items())
    is_broken = any(one.rule == "action" and one.amount.max() > ROUNDING for one in hold.unmet(chosen))
    return _Tried(costs.total_eur - (solved.objective - solved.bound), costs.total_eur, is_broken)


def _first_stage(asset: AssetModel, held: Schedule) -> dict[Decision, Values]:
    """Its actions that all scenarios share. A heat pump has none, and its store's level stands for them."""
    shared = [decision for decision in asset.decisions if decision.when == "dispatch"]
    actions, states = ([one for one in shared if one.role == role] for role in ("action", "state"))
    choices = asset.choices(held)
    if missing := [decision.name for decision in actions or states if decision not in choices]:
        raise InputError(f"The run has no set-points for {missing[0]}, so it can't be held with those keys")
    return {decision: choices[decision] for decision in actions or states}

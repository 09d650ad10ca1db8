"""A day's plan as a solution: its audited cost, and its tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.community.part import ROUNDING
from stochec.problems.algebra import Block
from stochec.problems.contract import Solution
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.optimise import Optimum, decompose, optimise
from stochec.problems.sharing.outlook import SituationForecaster
from stochec.problems.sharing.situation import Situation, in_kilo
from stochec.problems.sharing.study import ONE_DAY, SharingStudy
from stochec.solvers.run import Run

TABLES = ("schedule", "setpoints", "members", "curve")


def solve(study: SharingStudy, run: Run) -> Solution | None:
    notes: list[str] = []
    model = SharingModel(day_ahead(study, notes))
    optimum = optimise(model, run)
    if optimum is None:
        return None
    solution = solution_of(model, optimum, notes)
    if study.keys.request:
        from stochec.problems.sharing.offers import add_curve

        add_curve(solution, model, Costs(model.situation, optimum.schedule), study.keys.request, run)
    return solution


def whole_model(study: SharingStudy) -> Block:
    from stochec.solvers.extensive import extensive_model

    model = SharingModel(day_ahead(study, []))
    return extensive_model(decompose(model, [model.scenarios]))


def day_ahead(study: SharingStudy, notes: list[str]) -> Situation:
    # Flexibility is measured from one course of the meters, so its plan is made on the point forecast.
    size = 1 if study.keys.request else study.keys.scenarios.size
    situation = SituationForecaster(study).foresee(study.day, study.planned_at, size, notes)
    return replace(situation, paid_peak_kw=peak_so_far_kw(study, notes))


def peak_so_far_kw(study: SharingStudy, notes: list[str]) -> np.ndarray:
    """By member, as the day begins: what the study says, or else the meter's highest import of the month."""
    keys, meters, day = study.keys, study.meters, study.day
    month = study.span(day.replace(day=1), day - ONE_DAY)
    peak_kw = np.fmax.reduce(meters.import_kwh[:, month], axis=1, initial=0.0) / meters.period_h
    for row, member in enumerate(keys.members):
        tariff = keys.tariffs[member.tariff or next(iter(keys.tariffs))]
        if member.peak_kw is not None:
            peak_kw[row] = member.peak_kw
        elif row in keys.owners and tariff.peak_eur_kw_month and day.day > 1:
            notes.append(
                f"The month's peak of {member.name} so far is taken as {peak_kw[row]:.1f} kW, that of "
                f"its meter without the assets. Give the real one as members.{member.name}.peak_kw."
            )
    return peak_kw


def solution_of(model: SharingModel, optimum: Optimum, notes: list[str]) -> Solution:
    situation, costs = model.situation, Costs(model.situation, optimum.schedule)
    solution = audited(model, optimum, costs, notes)
    keyed_eur = costs.keyed_total_eur
    if (loss_eur := keyed_eur - solution.objective) >= 0.005:
        solution.notes.append(
            f"The plan is made for the best sharing. Under the {situation.keys.sharing.key} key, it costs "
            f"{loss_eur:,.2f} EUR more."
        )
    solution.extras |= {"day": str(situation.times[0].date()), "cost_under_key": keyed_eur}
    solution.tables = {
        "schedule": schedule_table(costs),
        "setpoints": _setpoints_table(costs),
        "members": _members_table(costs),
    }
    return solution


def audited(model: SharingModel, optimum: Optimum, costs: Costs, notes: list[str]) -> Solution:
    """With no tables. `expected_welfare` is minus the cost of the rest of the day, as it is settled."""
    situation = model.situation
    terms = {name: costs.expected(eur) for name, eur in costs.terms_eur.items()}
    cost_eur, audit = sum(terms.values()), costs.audit()
    bound_eur = optimum.bound_eur if model.assets else cost_eur
    if situation.horizon.elastic:
        # The solver's cost and bound then hold a penalty.
        bound_eur, unmet = (
            None,
            [one for own in model.assets for one in own.unmet(own.choices(costs.schedule))],
        )
        for limit in (limit for limit in unmet if limit.amount.max() > ROUNDING):
            notes.append(
                f"Warning: {limit.key} can't be met, and is missed by {1000 * limit.amount.max():.3g} kWh."
            )
            audit.pop(limit.rule, None)
    elif optimum.cost_eur is not None:
        audit["cost"] = abs(cost_eur - optimum.cost_eur) / max(sum(map(abs, terms.values())), 1.0)
    day_eur = sum(costs.expected(eur[:, situation.day]) for eur in costs.paid_eur.values())
    return Solution(
        objective=cost_eur,
        bound=None if bound_eur is None else min(bound_eur, cost_eur),
        terms=terms,
        audit=audit,
        tables={},
        extras={"expected_welfare": -day_eur},
        notes=[*dict.fromkeys([*notes, *model.notes, *optimum.notes])],
    )


def energy_columns(costs: Costs) -> dict[str, np.ndarray]:
    """All members' meters together, and what each asset draws."""
    import_kwh, export_kwh = (kwh.sum(axis=0) for kwh in costs.meters_kwh)
    drawn = zip(costs.situation.assets, costs.drawn_kwh, strict=True)
    return {"import_kwh": import_kwh, "export_kwh": export_kwh} | {
        f"{asset.label}_kwh": kwh for asset, kwh in drawn
    }


def mean_setpoints(costs: Costs) -> dict[str, np.ndarray]:
    """The first day's, in kW and kWh. What follows the scenario has its mean."""
    situation = costs.situation
    columns = energy_columns(costs) | in_kilo(costs.schedule)
    return {
        name: (situation.horizon.probability @ values)[situation.day].round(9) + 0.0
        for name, values in columns.items()
    }


def schedule_table(costs: Costs) -> pd.DataFrame:
    situation, horizon = costs.situation, costs.situation.horizon
    columns = energy_columns(costs) | in_kilo(costs.schedule)
    scenario, period = np.nonzero(np.broadcast_to(horizon.is_open, horizon.shape))
    index = {"scenario": scenario + 1, "probability": horizon.probability[scenario], "period": period + 1}
    cells = {name: values[scenario, period].round(9) + 0.0 for name, values in columns.items()}
    return pd.DataFrame(index | {"time": situation.times[period]} | cells)


def _setpoints_table(costs: Costs) -> pd.DataFrame:
    starts = costs.situation.times[costs.situation.day]
    ends = starts + pd.Timedelta(hours=costs.situation.horizon.period_h)
    edges = {"start": starts.map(pd.Timestamp.isoformat), "end": ends.map(pd.Timestamp.isoformat)}
    return pd.DataFrame({"period": np.arange(len(starts)) + 1} | edges | mean_setpoints(costs))


def _members_table(costs: Costs) -> pd.DataFrame:
    situation, horizon = costs.situation, costs.situation.horizon
    day = slice(horizon.first, situation.day.stop)
    import_kwh, export_kwh = (kwh[..., day].sum(axis=-1) @ horizon.probability for kwh in costs.meters_kwh)
    return pd.DataFrame(
        {
            "member": [member.name for member in situation.keys.members],
            "import_kwh": import_kwh,
            "export_kwh": export_kwh,
            "peak_before_kw": situation.paid_peak_kw,
            "peak_after_kw": costs.peak_kw[..., day.stop - 1] @ horizon.probability,
        }
    )

"""Running given sizes through the months, and what that costs by the assets' ledgers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stochec.community.part import Schedule
from stochec.errors import InfeasibleError
from stochec.problems.risk import mean_cvar_weights
from stochec.problems.sharing.accounts import account
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.optimise import cost_submodel, screen
from stochec.problems.sharing.sizing.finance import yearly_costs_eur
from stochec.problems.sharing.sizing.study import SizingStudy
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Run


class Month(NamedTuple):
    terms_eur: dict[str, float]
    keyed_eur: float  # Their sum under the study's own sharing key.
    bills_eur: np.ndarray  # By member.
    audit: dict[str, float]
    schedule: Schedule  # Empty on all ranks but the root.
    unproven_eur: float = 0.0  # How much less the month might cost with the same sizes.

    @classmethod
    def of(cls, costs: Costs) -> Month:
        situation = costs.situation
        import_kwh, export_kwh = (kwh[:, 0] for kwh in costs.meters_kwh)
        bills = account(situation.keys, situation.rates, import_kwh, export_kwh, situation.horizon.period_h)
        terms_eur = {name: costs.expected(eur) for name, eur in costs.terms_eur.items()}
        return cls(terms_eur, costs.keyed_total_eur, bills["bill_eur"], costs.audit(), costs.schedule)


@dataclass(frozen=True)
class Operation:
    study: SizingStudy
    sizes: np.ndarray
    months: list[Month]  # In the order of `study.cells`.

    @classmethod
    def of(cls, study: SizingStudy, sizes: np.ndarray, own: Mapping[int, Month], world: World) -> Operation:
        """From each rank's own months, by their places in `study.cells`."""
        months = world.merge({place: month._replace(schedule={}) for place, month in own.items()})
        for whole in world.gather(own):
            months.update(whole)
        return cls(study, sizes, list(months.values()))

    def by_year(self, figure: Callable[[Month], float | np.ndarray]) -> np.ndarray:
        figures = np.array([figure(month) for month in self.months])
        return figures.reshape(len(self.study.years), len(self.study.months), *figures.shape[1:]).sum(axis=1)

    @property
    def sizes_eur(self) -> float:
        return float(self.study.span_years * yearly_costs_eur(self.study, self.sizes).sum())

    @property
    def costs_eur(self) -> np.ndarray:
        """By year, with the sizes'."""
        return self.sizes_eur + self.by_year(lambda month: sum(month.terms_eur.values()))

    @property
    def objective(self) -> float:
        return _blended(self.study, self.costs_eur)

    @property
    def bound(self) -> float:
        """On what these sizes can cost, however they are run."""
        return _blended(self.study, self.costs_eur - self.by_year(lambda month: month.unproven_eur))


def _blended(study: SizingStudy, costs_eur: np.ndarray) -> float:
    return float(mean_cvar_weights(costs_eur, study.probability, study.keys.risk) @ costs_eur)


def operate(
    study: SizingStudy, sizes: np.ndarray, run: Run, rule: Callable[[SharingModel], Schedule] | None = None
) -> Operation:
    """At the least cost, or else by a `rule`. Call it on every rank."""

    def month(cell: tuple[int, int]) -> Month:
        model = SharingModel(study.situation(*cell, sizes))
        screen(model)
        decisions = (one for own in model.assets for one in own.decisions if one.role == "action")
        if rule or not any(np.any(one.lower < one.upper) for one in decisions):
            return Month.of(Costs(model.situation, (rule or _idle)(model)))
        return _at_least_cost(model, run)

    own = {place: month(study.cells[place]) for place in run.world.share([1.0] * len(study.cells))}
    return Operation.of(study, sizes, own, run.world)


def idle_cost_eur(study: SizingStudy, year: int, month: int) -> float:
    model = SharingModel(study.situation(year, month, np.zeros(len(study.sizes))))
    return Costs(model.situation, _idle(model)).total_eur


def _idle(model: SharingModel) -> Schedule:
    return {name: values for own in model.assets for name, values in own.columns({}).items()}


def _at_least_cost(model: SharingModel, run: Run) -> Month:
    from stochec.solvers.standalone import solve_alone

    name = f"{model.situation.times[0]:%Y-%m} with given sizes"
    # A plan that was found within the time limit still needs its figures.
    unhurried = Run(replace(run.options, time_limit=None), journal=run.journal)
    solved = solve_alone(name, cost_submodel(model), unhurried)
    if solved is None:
        raise InfeasibleError(f"The assets have no plan in {name}")
    month = Month.of(Costs(model.situation, model.schedule(solved.plan)))
    return month._replace(unproven_eur=max(sum(month.terms_eur.values()) - solved.bound, 0.0))

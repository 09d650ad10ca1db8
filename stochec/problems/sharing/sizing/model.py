"""The two-stage program: the sizes first, and then each month of each year, as sharing plans it.

CVaR is over whole years, but a year's excess over the value at risk still falls into months. Let each month
have a part of that value, and an excess over its part. The least sum of those excesses, over all ways to
divide the value, is the year's excess. So the parts join the first stage, each shared within its year.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from stochec.community.horizon import Horizon
from stochec.community.linear import Decision, Linear, Variable
from stochec.community.part import Part
from stochec.problems.risk import value_at_risk_eur
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.optimise import minimising
from stochec.problems.sharing.sizing.law import law_sizes
from stochec.problems.sharing.sizing.operation import Operation, idle_cost_eur
from stochec.problems.sharing.sizing.study import SizingStudy
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Plan, Submodel, Subproblem

# By what share the best sizes may differ from those of each kind of start.
_FROM_HOURLY_MEANS, _FROM_ONE_YEAR, _FROM_THE_LAW = 0.02, 0.1, 0.5


@dataclass(frozen=True, eq=False)
class SizingModel:
    study: SizingStudy
    start: Operation | None = None  # Without it, the search starts from the storage law's sizes.

    def decomposition(self) -> Decomposition:
        study = self.study
        times, months = study.site.meters.times, study.months
        subproblems = [
            Subproblem(
                f"{times[months[month].start]:%Y-%m}"
                + (f" of year {year + 1}" if len(study.years) > 1 else ""),
                study.probability[year] / len(months),
                months[month].stop - months[month].start,
                partial(self._submodel, year, month),
            )
            for year, month in study.cells
        ]
        levels = np.zeros(self.point(np.zeros(len(study.sizes))).shape, dtype=int)
        if study.is_risk_averse:
            levels[:, -len(months) :] = np.array(study.cells)[:, :1]
        coupling = Coupling(levels, np.zeros(len(levels.T), dtype=bool))
        if self.start is None:
            sizes, reach = law_sizes(study), _FROM_THE_LAW
        else:
            sizes, reach = (
                self.start.sizes,
                _FROM_HOURLY_MEANS if self._starts_in_all_years else _FROM_ONE_YEAR,
            )
        return Decomposition(
            subproblems, coupling, "min", safe_points=lambda: [self.point(sizes)], safe_reach=reach
        )

    def point(self, sizes: np.ndarray) -> np.ndarray:
        """The coupled variables for these sizes, by [subproblem, coordinate]. CVaR's are a guess."""
        study, pairs = self.study, list(zip(self.study.sizes, sizes, strict=True))
        counts = [round(value / size.terms.step) for size, value in pairs if size.terms.step]
        are_built = [float(value > 0) for size, value in pairs if size.terms.fixed_yearly_eur]
        point = np.tile([*sizes, *counts, *are_built], (len(study.cells), 1))
        if not study.is_risk_averse:
            return point
        month_eur = self._likely_eur
        at_risk_eur = value_at_risk_eur(month_eur.sum(axis=1), study.probability, study.keys.risk.alpha)
        parts_eur = month_eur + (at_risk_eur - month_eur.sum(axis=1, keepdims=True)) / len(study.months)
        return np.column_stack(
            [point, np.full(len(point), at_risk_eur), parts_eur.repeat(len(study.months), 0)]
        )

    def neutral_point(self, sizes: np.ndarray) -> tuple[np.ndarray, float]:
        """A point at which the months' cost is a constant plus a multiple of its mean, and that multiple."""
        point, risk, months = self.point(sizes), self.study.keys.risk, len(self.study.months)
        if not self.study.is_risk_averse:
            return point, 1.0
        point[:, -months:] = self._part_range_eur[0]
        return point, 1 - risk.beta + risk.beta / (1 - risk.alpha)

    def sizes_in(self, plan: Plan) -> np.ndarray:
        """A solver's sizes, less its rounding."""
        sizes = []
        for size, variable in zip(self.study.sizes, self._size_decisions(self._month(0, 0)), strict=True):
            value, terms = float(plan[variable.name][0]), size.terms
            value = round(value / terms.step) * terms.step if terms.step else value
            sizes.append(min(value, terms.max) if value > 1e-7 * terms.max else 0.0)
        return np.array(sizes)

    def _month(self, year: int, month: int) -> SharingModel:
        return SharingModel(self.study.situation(year, month))

    def _size_decisions(self, model: SharingModel) -> list[Decision]:
        """Each is named by its key, or as `rated_KEY` where a set-point has that name too."""
        of = {
            asset.label: own.variables
            for asset, own in zip(model.situation.assets, model.assets, strict=True)
        }
        named = ((of[size.asset.label], size.key) for size in self.study.sizes)
        return [own[f"rated_{key}" if f"rated_{key}" in own else key].decision for own, key in named]

    def _submodel(self, year: int, month: int) -> Submodel:
        """It counts its month as often as there are months, so that the mean is the span's cost."""
        study, model = self.study, self._month(year, month)
        horizon, months = model.situation.horizon, len(study.months)
        sizes = self._size_decisions(model)
        investment = _declare_investment(study, horizon, sizes)
        income_eur, parts, coupled = months * model.income_eur, [investment], [*sizes, *investment.decisions]
        if study.is_risk_averse:
            risk = self._declare_risk(model, month)
            parts, coupled = [*parts, risk], [*coupled, *risk.decisions[:-1]]
            income_eur = (1 - study.keys.risk.beta) * income_eur + study.keys.risk.beta * risk.earnings[
                "cvar"
            ]
        income_eur += investment.earnings["sizes"]
        return minimising([*model.parts, *parts], model.subtree(), income_eur, coupled)

    def _declare_risk(self, model: SharingModel, month: int) -> Part:
        horizon, months = model.situation.horizon, len(self.study.months)
        (least_eur, most_eur), (lowest_eur, highest_eur) = self._cost_range_eur, self._part_range_eur
        risk = Part("risk", horizon)
        at_risk = risk.decide(
            "value_at_risk_eur", "size", lower=least_eur.sum(), upper=most_eur.sum(), role="helper"
        )
        parts = [
            risk.decide(f"part_{number + 1}_eur", "size", lower=lowest, upper=highest, role="helper")
            for number, (lowest, highest) in enumerate(zip(lowest_eur, highest_eur, strict=True))
        ]
        excess = risk.decide("excess_eur", "size", upper=most_eur[month] - lowest_eur[month], role="helper")
        risk.require("division", sum(parts, Linear()) == at_risk, when="size")
        cost_eur = -model.income_eur.summed(np.arange(horizon.periods), horizon.shape)
        risk.require("excess", cost_eur - parts[month] <= excess, when="size")
        risk.earn("cvar", -(at_risk + months / (1 - self.study.keys.risk.alpha) * excess) * horizon.is_last)
        return risk

    @property
    def _starts_in_all_years(self) -> bool:
        return self.start is not None and len(self.start.study.years) == len(self.study.years)

    @cached_property
    def _likely_eur(self) -> np.ndarray:
        """By [year, month]: as at the start, or else with nothing built and nothing moved."""
        if self.start and self._starts_in_all_years:
            costs_eur = [sum(month.terms_eur.values()) for month in self.start.months]
        else:
            costs_eur = [idle_cost_eur(self.study, *cell) for cell in self.study.cells]
        return np.reshape(costs_eur, (len(self.study.years), -1))

    @cached_property
    def _cost_range_eur(self) -> tuple[np.ndarray, np.ndarray]:
        """By month, the least and the most that it can cost in any year."""
        models = (self._month(*cell) for cell in self.study.cells)
        ends = [(-one.income_eur).range(one.situation.horizon.shape).sum(axis=(1, 2)) for one in models]
        by_year = np.reshape(ends, (len(self.study.years), -1, 2))
        return by_year[..., 0].min(axis=0), by_year[..., 1].max(axis=0)

    @cached_property
    def _part_range_eur(self) -> tuple[np.ndarray, np.ndarray]:
        """One best division gives each month its cost, and an equal share of what is left of the value."""
        least_eur, most_eur = self._cost_range_eur
        share_eur = (most_eur - least_eur).mean()
        return least_eur - share_eur, most_eur + share_eur


def _declare_investment(study: SizingStudy, horizon: Horizon, decisions: list[Decision]) -> Part:
    """What the sizes cost, their whole units, and the budget. Its variables are in the order of `point`."""
    part = Part("investment", horizon)
    free = [(size.terms, Variable(decision)) for size, decision in zip(study.sizes, decisions, strict=True)]
    yearly_eur = sum((terms.yearly_eur * size for terms, size in free), Linear())
    capital_eur = sum((terms.yearly_eur / terms.annuity * size for terms, size in free), Linear())
    for number, (terms, size) in enumerate(free, 1):
        if terms.step:
            units = part.decide(
                f"units_{number}",
                "size",
                upper=round(terms.rounded_down(terms.max) / terms.step),
                role="count",
            )
            part.require(f"whole_{number}", size == terms.step * units, when="size")
    for number, (terms, size) in enumerate(free, 1):
        if terms.fixed_yearly_eur:
            is_built = part.decide(f"built_{number}", "size", upper=1.0, role="switch")
            part.require(f"paid_for_{number}", size <= terms.max * is_built, when="size")
            yearly_eur += terms.fixed_yearly_eur * is_built
            capital_eur += terms.fixed_yearly_eur / terms.annuity * is_built
    budget = study.keys.budget
    if budget.eur_year is not None:
        part.require("yearly_budget", yearly_eur <= budget.eur_year, when="size")
    if budget.investment_eur is not None:
        part.require("budget", capital_eur <= budget.investment_eur, when="size")
    part.earn("sizes", -study.span_years * yearly_eur * horizon.is_last)
    return part

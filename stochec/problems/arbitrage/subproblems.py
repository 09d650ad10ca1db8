"""The study as subproblems that are coupled by the futures and the value-at-risk."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from pyomo.core import ConcreteModel, Objective, Var

from stochec.problems.algebra import Block, Linear, Relation
from stochec.problems.arbitrage.ladder import exact_ladder
from stochec.problems.arbitrage.model import operating_cost_eur, tariff_model, total_purchase_kwh
from stochec.problems.arbitrage.study import ArbitrageStudy
from stochec.problems.risk import add_cvar
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Submodel, Subproblem

# Solved scenarios are dealt into this many LPs. Each is then a fair sample, so they agree quickly.
_BUNDLES = 4
_WORK_PER_SOLVED_SCENARIO = 1e-3


def decompose(study: ArbitrageStudy, solved_eur: Mapping[int, float]) -> Decomposition:
    """A MILP for each scenario, in order, then LPs for those whose operating cost `solved_eur` gives."""
    risk_range_eur = _cost_range_eur(study, solved_eur)
    subproblems = [
        Subproblem(f"scenario {name}", study.probability[s], 1.0, partial(_full, study, s, risk_range_eur))
        for s, name in enumerate(study.scenarios)
        if s not in solved_eur
    ]
    by_premium = [s for s in np.argsort(study.futures_premium).tolist() if s in solved_eur]
    for number in range(min(_BUNDLES, len(by_premium))):
        bundle = {s: solved_eur[s] for s in by_premium[number::_BUNDLES]}
        name, probability = f"futures bundle {number + 1}", float(study.probability[list(bundle)].sum())
        build = partial(_reduced, name, study, bundle, risk_range_eur)
        subproblems.append(Subproblem(name, probability, _WORK_PER_SOLVED_SCENARIO * len(bundle), build))
    coupling = Coupling.all_equal(len(subproblems), coordinates=2)
    return Decomposition(subproblems, coupling, "min")


def full_scenario(study: ArbitrageStudy, scenario: int) -> Submodel:
    """One scenario's whole MILP. Its first stage is the futures and the value-at-risk."""
    return _full(study, scenario, _cost_range_eur(study, {}))


def scenario_model(study: ArbitrageStudy, scenario: int) -> Block:
    """The exact bilevel model with futures, and spot_kwh = purchases - futures / periods, not yet limited."""
    followers, _ = study.followers(scenario)
    name = f"scenario {study.scenarios[scenario]}"
    model = tariff_model(name, followers, study.prices, exact_ladder(followers, study.prices))
    model.futures_kwh = Var(bounds=study.futures_range_kwh)
    model.spot_kwh = Var(model.periods)
    purchase_kwh = total_purchase_kwh(model, study, scenario)

    @model.Constraint(model.periods)
    def energy_balance(m: Block, t: int) -> Relation:
        return m.spot_kwh[t] + m.futures_kwh / study.periods == purchase_kwh[t]

    return model


def add_mean_cvar(
    model: Block, study: ArbitrageStudy, operating_eur: Mapping[int, Linear], range_eur: tuple[float, float]
) -> None:
    """Minimise (1 - beta) mean + beta CVaR of these scenarios' operating cost + premium * futures."""
    premium = study.futures_premium.tolist()
    weights = (study.probability / study.probability[list(operating_eur)].sum()).tolist()
    costs_eur = {s: cost_eur + premium[s] * model.futures_kwh for s, cost_eur in operating_eur.items()}
    mean_eur = sum(weights[s] * cost_eur for s, cost_eur in costs_eur.items())
    cvar_eur = add_cvar(model, costs_eur, study.probability, study.alpha, range_eur)
    model.mean_cvar = Objective(expr=(1 - study.beta) * mean_eur + study.beta * cvar_eur)


def _full(study: ArbitrageStudy, scenario: int, risk_range_eur: tuple[float, float]) -> Submodel:
    model = scenario_model(study, scenario)
    for spot_kwh, limit_kwh in zip(model.spot_kwh.values(), study.spot_max_kwh.tolist(), strict=True):
        spot_kwh.bounds = (-limit_kwh, limit_kwh)
    add_mean_cvar(model, study, {scenario: operating_cost_eur(model, study, scenario)}, risk_range_eur)
    return Submodel.of(model, [model.futures_kwh, model.value_at_risk_eur])


def _reduced(
    name: str, study: ArbitrageStudy, operating_eur: dict[int, float], risk_range_eur: tuple[float, float]
) -> Submodel:
    model = ConcreteModel(name)
    model.futures_kwh = Var(bounds=study.futures_range_kwh)
    add_mean_cvar(model, study, operating_eur, risk_range_eur)
    return Submodel.of(model, [model.futures_kwh, model.value_at_risk_eur])


def _cost_range_eur(study: ArbitrageStudy, solved_eur: Mapping[int, float]) -> tuple[float, float]:
    """An interval that holds every scenario's cost under any plan, and so the value-at-risk."""
    corners_eur = [
        (study.spot - tariff) * purchase_kwh
        for tariff in (0, study.prices.tariff_max)
        for purchase_kwh in study.purchase_range_kwh()
    ]
    ends_eur = np.array([np.min(corners_eur, axis=0), np.max(corners_eur, axis=0)]).sum(axis=-1)
    ends_eur[:, list(solved_eur)] = list(solved_eur.values())
    costs_eur = [ends_eur + study.futures_premium * futures_kwh for futures_kwh in study.futures_range_kwh]
    return float(np.min(costs_eur)), float(np.max(costs_eur))

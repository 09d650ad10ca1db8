"""The bidding model of one subtree, and the whole problem as subtrees tied together."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Objective, maximize, quicksum

from stochec.problems.bidding import assets, markets
from stochec.problems.bidding.bid_range import bid_range_mwh, capacity_range_mwh
from stochec.problems.bidding.community import BiddingStudy
from stochec.problems.bidding.nodes import Subtree
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Refinement, Submodel, Subproblem

_NO_BID_MWH = 1e-6


def build_model(
    study: BiddingStudy, subtree: Subtree, lower_mwh: np.ndarray, upper_mwh: np.ndarray, elastic: bool = False
) -> Submodel:
    """Maximise the expected welfare of a subtree, given that its day-ahead prices have come true.

    An elastic model may exceed the imbalance limits, by `imbalance.excess_mwh`.
    """
    model = ConcreteModel()
    model.day_ahead, model.intraday, model.imbalance, model.demand = (Block() for _ in range(4))
    markets.add_day_ahead(model.day_ahead, study, subtree, lower_mwh, upper_mwh)
    trades = markets.add_intraday(model.intraday, study, subtree, model.day_ahead)
    markets.add_imbalance(model.imbalance, study, subtree, elastic)
    assets.add_demand(model.demand, study, subtree)
    earners, providers, lazy = (
        [model.day_ahead, model.intraday, model.imbalance, model.demand],
        [model.demand],
        [],
    )
    if study.battery:
        model.battery = Block()
        assets.add_battery(model.battery, study.battery, study, subtree)
        providers.append(model.battery)
        lazy = list(model.battery.discharging.values())
    if study.has_reserve:
        model.reserve = Block()
        markets.add_reserve(model.reserve, study, subtree, providers)
        earners.append(model.reserve)
    _add_energy_balance(model, study, subtree, trades)
    model.welfare_eur = Objective(expr=sum(block.welfare_eur for block in earners), sense=maximize)
    sides = [*model.day_ahead.selling.values(), *model.day_ahead.buying.values()]

    def sides_at(coupled: np.ndarray) -> np.ndarray:
        bid_mwh = coupled[: study.periods]
        return np.concatenate([bid_mwh > _NO_BID_MWH, bid_mwh < -_NO_BID_MWH])

    add_cuts = None if elastic else partial(_add_backing, model, study, subtree)
    return Submodel(model, list(model.day_ahead.bid_mwh.values()), lazy, sides, sides_at, add_cuts)


def _add_energy_balance(model: Block, study: BiddingStudy, subtree: Subtree, trades: list[list[Any]]) -> None:
    """bid + intraday + surplus - shortfall + consumption + period * (charge - discharge) = wind + PV."""
    delivery, dispatch = subtree.delivery, subtree.delivery.ancestors(subtree.dispatch)
    spare_mwh, period_h = delivery.at(study.renewable_mwh - study.demand.central_mwh), study.period_h

    @model.Constraint(delivery.nodes)
    def energy_balance(m: Block, node: int) -> Any:
        earlier = dispatch[node]
        uses_mwh = [m.day_ahead.bid_mwh[delivery.period[node]], *trades[node]]
        uses_mwh += [m.imbalance.surplus_mwh[node], -m.imbalance.shortfall_mwh[node]]
        uses_mwh += [m.demand.raised_mwh[earlier], -m.demand.lowered_mwh[earlier]]
        if hasattr(m.imbalance, "excess_mwh"):
            uses_mwh += [m.imbalance.excess_surplus_mwh[node], -m.imbalance.excess_shortfall_mwh[node]]
        if study.battery:
            uses_mwh += [period_h * m.battery.charge_mw[earlier], -period_h * m.battery.discharge_mw[earlier]]
        return quicksum(uses_mwh) == spare_mwh[node]


def _add_backing(model: Block, study: BiddingStudy, subtree: Subtree) -> list[Any]:
    """What can't be bought back at intraday must come from somewhere, and likewise for a purchase:

        (1 - ratio) * sale     <=  selling      * (wind + PV - central) + lowered + discharged + shortfall
        (1 - ratio) * purchase <= (1 - selling) * (central - wind - PV) + raised  + charged    + surplus

    Every plan satisfies these. They make the relaxation pay for buying and selling at once.
    """
    delivery, dispatch = subtree.delivery, subtree.delivery.ancestors(subtree.dispatch)
    spare_mwh, period_h = delivery.at(study.renewable_mwh - study.demand.central_mwh), study.period_h
    firm = (1 - study.intraday_ratios).tolist()
    is_open = [bid.lb < 0 < bid.ub and firm[t] < 1 for t, bid in model.day_ahead.bid_mwh.items()]
    nodes = [node for node, t in enumerate(delivery.period) if is_open[t]]

    @model.Constraint(nodes)
    def backed_sale(m: Block, node: int) -> Any:
        t, earlier = delivery.period[node], dispatch[node]
        source_mwh = (
            spare_mwh[node] * m.day_ahead.selling[t]
            + m.demand.lowered_mwh[earlier]
            + m.imbalance.shortfall_mwh[node]
        )
        if study.battery:
            source_mwh += period_h * m.battery.discharge_mw[earlier]
        return source_mwh - firm[t] * m.day_ahead.sale_mwh[t] >= 0

    @model.Constraint(nodes)
    def backed_purchase(m: Block, node: int) -> Any:
        t, earlier = delivery.period[node], dispatch[node]
        sink_mwh = (
            spare_mwh[node] * m.day_ahead.selling[t]
            + m.demand.raised_mwh[earlier]
            + m.imbalance.surplus_mwh[node]
        )
        if study.battery:
            sink_mwh += period_h * m.battery.charge_mw[earlier]
        return sink_mwh - firm[t] * m.day_ahead.purchase_mwh[t] >= spare_mwh[node]

    return [*model.backed_sale.values(), *model.backed_purchase.values()]


def decompose_by_bundle(study: BiddingStudy, least_excess: bool = False) -> Decomposition:
    """One subproblem per day-ahead node. They meet only in that a bid rises with the price.

    With `least_excess`, the imbalance limits may give, and the only aim is that they give little.
    """
    shape = (2, *study.bundle_prices.shape)
    by_capacity = np.broadcast_to(np.array(capacity_range_mwh(study))[:, None], shape)
    lower_mwh, upper_mwh = by_capacity if least_excess else bid_range_mwh(study)

    def build(bundle: int) -> Submodel:
        subtree = Subtree(study, study.bundles[bundle])
        part = build_model(study, subtree, lower_mwh[bundle], upper_mwh[bundle], elastic=least_excess)
        if least_excess:
            part.model.welfare_eur.expr = -part.model.imbalance.excess_mwh
        return part

    subproblems = [
        Subproblem(
            f"day-ahead node {bundle + 1}",
            float(study.probability[scenarios].sum()),
            _work(study, scenarios),
            partial(build, bundle),
        )
        for bundle, scenarios in enumerate(study.bundles)
    ]
    return Decomposition(subproblems, Coupling.rising_with(study.bundle_prices), "max")


def decompose_by_scenario(study: BiddingStudy) -> Refinement:
    """The textbook's subproblems: one per scenario, equal in every decision to those that share its node."""
    lower_mwh, upper_mwh = bid_range_mwh(study)
    bundle_of = study.tree.node[study.tree.timeline.day_ahead_stage]
    everything = Subtree(study, np.arange(len(bundle_of)))

    def build(scenario: int) -> Submodel:
        bundle = bundle_of[scenario]
        part = build_model(study, Subtree(study, np.array([scenario])), lower_mwh[bundle], upper_mwh[bundle])
        later = [variable for name in decisions for variable in part.model.find_component(name).values()]
        return replace(part, coupled=[*part.coupled, *later])

    decisions = everything.decisions(study)
    nodes = np.hstack([layer.node[:, layer.node[0] >= 0] for layer in decisions.values()])
    bids = Coupling.rising_with(study.price("day_ahead"))
    coupling = Coupling(
        np.hstack([bids.levels, nodes - nodes.min(axis=0)]), np.pad(bids.rising, (0, nodes.shape[1]))
    )
    subproblems = [
        Subproblem(f"scenario {name}", float(study.probability[scenario]), 1.0, partial(build, scenario))
        for scenario, name in enumerate(study.tree.table.names)
    ]
    return Refinement(Decomposition(subproblems, coupling, "max"), [bundle[0] for bundle in study.bundles])


def _work(study: BiddingStudy, scenarios: np.ndarray) -> float:
    nodes = np.sort(study.tree.node[:, scenarios], axis=1)
    return float(len(nodes) + np.count_nonzero(np.diff(nodes, axis=1))) ** 1.5

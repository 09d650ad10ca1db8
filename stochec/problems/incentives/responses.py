"""Exact best responses. An agent's payoff is piecewise linear and concave in its electric capacity, so
the best capacity is a kink or a limit, and one sort finds it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stochec.problems.incentives.agents import BIOGAS, Agent
from stochec.problems.incentives.economy import Capacities, Economy


class Coverage:
    """The load that one technology covers in a year: sum of hours * min(unmet load, capacity * cf)."""

    def __init__(self, unmet_kw: np.ndarray, capacity_factor: np.ndarray, hours: np.ndarray) -> None:
        useful = (unmet_kw > 0) & (capacity_factor > 0)
        kinks_kw = unmet_kw[useful] / capacity_factor[useful]
        order = np.argsort(kinks_kw)
        full_load_h = (hours * capacity_factor)[useful][order]
        # Entry k of the three arrays describes the piece that starts at the k-th kink.
        self._kinks_kw = np.append(0.0, kinks_kw[order])
        self._saturated_kwh = np.append(0.0, np.cumsum(full_load_h * self._kinks_kw[1:]))
        self._slopes_h = np.append(np.cumsum(full_load_h[::-1])[::-1], 0.0)

    def covered_kwh(self, capacity_kw: float) -> float:
        piece = self._kinks_kw.searchsorted(capacity_kw, side="right") - 1
        return float(self._saturated_kwh[piece] + self._slopes_h[piece] * capacity_kw)

    def best_capacity_kw(self, margin_eur_kw: float, reward_eur_kwh: float) -> float:
        """The least capacity that maximises margin * capacity + reward * covered_kwh(capacity)."""
        if margin_eur_kw > 0:
            return math.inf
        if reward_eur_kwh == 0:
            return 0.0
        paying = self._slopes_h[::-1].searchsorted(-margin_eur_kw / reward_eur_kwh, side="right")
        return float(self._kinks_kw[len(self._slopes_h) - paying])


@dataclass(frozen=True)
class Turn:
    """What an agent knows on its turn."""

    economy: Economy
    coverage: Coverage  # Of its own technology, on the load that the other kind leaves unmet.
    peers_kw: float  # That technology's capacity among the other agents of its kind.
    reward_eur_kwh: float  # What a kWh more of self-consumption is worth to it.

    def payoff_eur(self, plan: Capacities) -> float:
        """The yearly payoff, less the parts that no plan of this agent changes."""
        covered_kwh = self.coverage.covered_kwh(self.peers_kw + plan.turbine_kw + plan.pv_kw)
        return self.economy.plant_profit_eur(plan) + self.reward_eur_kwh * covered_kwh

    def best_kw(self, margin_eur_kw: float, least_kw: float, most_kw: float) -> float:
        wanted_kw = self.coverage.best_capacity_kw(margin_eur_kw, self.reward_eur_kwh) - self.peers_kw
        return max(least_kw, min(wanted_kw, most_kw))


def best_response(agent: Agent, situation: Turn, committed: Capacities) -> Capacities:
    """The plan with the highest payoff among those that keep at least the `committed` capacities."""
    if agent.size_limit == 0:
        return committed
    candidates = _biogas_candidates if agent.kind == BIOGAS else _household_candidates
    # Of equal plans, `max` takes the first: no one builds for nothing.
    return max([committed, *candidates(agent, situation, committed)], key=situation.payoff_eur)


def _household_candidates(agent: Agent, situation: Turn, committed: Capacities) -> list[Capacities]:
    """pv <= min(budget / cost, limit)."""
    economy = situation.economy
    most_kw = min(agent.budget_eur / economy.cost_eur.pv_kw, agent.size_limit)
    return [Capacities(pv_kw=situation.best_kw(economy.margin_eur.pv_kw, committed.pv_kw, most_kw))]


def _biogas_candidates(agent: Agent, situation: Turn, committed: Capacities) -> list[Capacities]:
    """turbine <= conversion * digester, digester <= limit, and fixed cost + costs . capacities <= budget.

    A digester that pays by itself takes all the money that the turbine leaves, up to its limit. One that
    doesn't is as small as the turbine allows. So the digester follows the turbine along at most two
    straight pieces, and each piece offers its best point.
    """
    economy = situation.economy
    cost, margin, kwh_m3 = economy.cost_eur, economy.margin_eur, economy.turbine_kwh_m3
    spare_eur = agent.budget_eur - economy.fixed_cost_eur
    if spare_eur <= 0:
        return []

    def with_digester(turbine_kw: float) -> Capacities:
        size = max(committed.digester_m3_h, turbine_kw / kwh_m3 if turbine_kw else 0.0)
        if margin.digester_m3_h > 0:
            affordable = (spare_eur - cost.turbine_kw * turbine_kw) / cost.digester_m3_h
            size = max(size, min(affordable, agent.size_limit))
        return Capacities(size, turbine_kw)

    plans = [with_digester(committed.turbine_kw)]
    if kwh_m3 == 0:
        return plans
    most_kw = min(
        agent.size_limit * kwh_m3,
        spare_eur / (cost.turbine_kw + cost.digester_m3_h / kwh_m3),
        (spare_eur - cost.digester_m3_h * committed.digester_m3_h) / cost.turbine_kw,
    )
    if margin.digester_m3_h > 0:
        bend_kw = (spare_eur - cost.digester_m3_h * agent.size_limit) / cost.turbine_kw
        digester_per_kw = -cost.turbine_kw / cost.digester_m3_h
    else:
        bend_kw = committed.digester_m3_h * kwh_m3
        digester_per_kw = 1 / kwh_m3
    edges_kw = (committed.turbine_kw, max(committed.turbine_kw, min(bend_kw, most_kw)), most_kw)
    margins_eur_kw = (margin.turbine_kw, margin.turbine_kw + margin.digester_m3_h * digester_per_kw)
    for (least_kw, end_kw), margin_eur_kw in zip(pairwise(edges_kw), margins_eur_kw, strict=True):
        if least_kw < end_kw:
            plans.append(with_digester(situation.best_kw(margin_eur_kw, least_kw, end_kw)))
    return plans

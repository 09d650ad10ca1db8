"""The bilevel model, compiled once for all scenarios with the same followers: only their costs differ."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import NamedTuple

import numpy as np
from pyomo.core import Objective

from stochec.problems.arbitrage.dispatch import Dispatch, operating_costs_eur
from stochec.problems.arbitrage.followers import Follower
from stochec.problems.arbitrage.ladder import Ladder
from stochec.problems.arbitrage.model import read_dispatch, tariff_model, write_dispatch
from stochec.problems.arbitrage.study import ArbitrageStudy
from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.program import Program
from stochec.solvers.options import checked_bound
from stochec.solvers.run import Run

# A rung's weight above this is 1.
WHOLE = 1 - 1e-7
# Given a good start, HiGHS's own search for plans only costs time.
NO_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class TariffFinding(NamedTuple):
    """The best known of one scenario's operating cost."""

    dispatch: Dispatch
    cost_eur: float
    bound_eur: float


class TariffProgram:
    """Its answers leave out `constant_eur`, the spot price of the net load."""

    def __init__(
        self, study: ArbitrageStudy, run: Run, followers: tuple[Follower, ...], ladder: Ladder
    ) -> None:
        self.study, self.ladder = study, ladder
        model = tariff_model("tariff", followers, study.prices, ladder)
        model.cost = Objective(expr=0)
        self.program, self.layout = Program.of(model, run)
        self.scenario, self.constant_eur = -1, 0.0
        # The columns of the rungs' weights, and each one's period and tariff.
        self.weights = self.layout.columns(model.rung_weight.values())
        self.rung_period = np.array([t for t, _ in model.rungs])
        self.rung_tariff = np.concatenate(ladder.rungs)
        self.tariff = self.layout.columns(model.tariff.values())
        blocks = list(model.follower.values())
        draws = [self.layout.linear(sum(block.draw_kwh[t] for block in blocks))[0] for t in model.periods]
        self._drawing = np.flatnonzero(np.any(draws, axis=0))
        self._draw_kwh = np.array(draws)[:, self._drawing]
        self._payments_eur, _ = self.layout.linear(sum(sum(block.payment_eur.values()) for block in blocks))

    def turn_to(self, scenario: int) -> TariffProgram:
        """cost = spot * (net load + draw) - tariff * net load - payments."""
        spot, net_load_kwh = self.study.spot[scenario], self.study.net_load_kwh(scenario).sum(axis=0)
        costs = -self._payments_eur
        costs[self._drawing] += spot @ self._draw_kwh
        costs[self.tariff] -= net_load_kwh
        self.program.set_costs(np.arange(len(costs)), costs)
        self.scenario, self.constant_eur = scenario, float(spot @ net_load_kwh)
        self.program.name = f"scenario {self.study.scenarios[scenario]}"
        return self

    def solve(self, request: Request) -> Answer:
        answer = self.program.solve(request)
        if answer.status == "infeasible":
            raise self.program.failure("it found no response to any tariff, though one exists")
        return answer

    def relax(self) -> Answer:
        return self.solve(Request(relax=True))

    def only(self, is_allowed: np.ndarray) -> AbstractContextManager[None]:
        """Forbid the other rungs."""
        return self.program.within(self.weights[~is_allowed], 0, 0)

    def nearest_rungs(self, tariffs: Sequence[Sequence[float]]) -> np.ndarray:
        """Whether each rung is the nearest to one of its period's `tariffs`."""
        return np.concatenate(
            [
                np.isin(range(len(rungs)), np.abs(np.subtract.outer(rungs, wanted)).argmin(axis=0))
                for rungs, wanted in zip(self.ladder.rungs, tariffs, strict=True)
            ]
        )

    def is_on_rungs(self, values: np.ndarray) -> bool:
        """If so, each payment is exact, and strong duality makes a relaxation's flows best responses."""
        return bool((values[self.weights] > WHOLE).sum() == self.study.periods)

    def dive(self, relaxed: Answer) -> Answer:
        """Round a relaxation, one period at a time, to the rung with the largest fractional weight."""
        with ExitStack() as fixings:
            while relaxed.values is not None and not self.is_on_rungs(relaxed.values):
                weights = relaxed.values[self.weights]
                heaviest = self.weights[np.where(weights > WHOLE, 0, weights).argmax()]
                fixings.enter_context(self.program.within(heaviest, 1, 1))
                relaxed = self.relax()
        return relaxed

    def complete(self, dispatch: Dispatch) -> np.ndarray | None:
        """Values of all variables that go with `dispatch`, to start a solve from."""
        plan = self.layout.plan(np.full(len(self.layout.variables), np.nan))
        write_dispatch(plan, self.study, self.scenario, dispatch)
        values = self.layout.values(plan)
        known = np.flatnonzero(~np.isnan(values))
        with self.program.within(known, values[known], values[known]):
            return self.program.solve(Request(abs_gap=math.inf, highs_options=NO_HEURISTICS)).values

    def finding(self, values: np.ndarray, bound_eur: float) -> TariffFinding:
        dispatch = read_dispatch(self.layout.plan(values), self.study, self.scenario)
        cost_eur = float(operating_costs_eur(self.study, dispatch, self.scenario))
        return TariffFinding(dispatch, cost_eur, checked_bound(bound_eur, cost_eur))

    def improved(self, known: TariffFinding, answer: Answer) -> TariffFinding:
        """`known`, with the answer's plan if that is cheaper, and its bound if that holds for all tariffs."""
        proven_eur = answer.bound + self.constant_eur if self.ladder.is_exact else -math.inf
        bound_eur = max(known.bound_eur, proven_eur)
        if answer.values is not None and answer.objective + self.constant_eur < known.cost_eur:
            return self.finding(answer.values, bound_eur)
        return known._replace(bound_eur=checked_bound(bound_eur, known.cost_eur))

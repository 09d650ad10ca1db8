"""The two games at one share of the incentive: agents take turns until a round changes nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from stochec.problems.incentives.agents import BIOGAS, HOUSEHOLDS, Agent, large_agents, small_agents
from stochec.problems.incentives.economy import Capacities, Economy
from stochec.problems.incentives.responses import Coverage, Turn, best_response
from stochec.problems.incentives.study import IncentivesStudy

INCREMENTAL, RETHINK = "incremental", "rethink"
SETTLED, CYCLE, ROUND_LIMIT, STOPPED = "settled", "cycle", "round limit", "stopped"


@dataclass(frozen=True)
class GameResult:
    """Where the game ended. Lists follow the agents."""

    biogas_share: float
    ending: str
    rounds: int
    plans: list[Capacities]
    total: Capacities
    self_consumption_kwh: float
    deviation_gains_eur: list[float]  # From the best plan of all, as if nothing were committed.


class Game:
    """The agents of one study under the rules of one game, ready to play at any share."""

    def __init__(self, study: IncentivesStudy, rules: str) -> None:
        self.study = study
        self.rules = rules
        self.economy = Economy.of(study)
        self.agents: list[Agent] = (large_agents if rules == INCREMENTAL else small_agents)(study.keys)
        self.kind_sizes = Counter(agent.kind for agent in self.agents)
        self.load_kw = study.conditions.load_kw(load for agent in self.agents for load in agent.loads)

    def play(self, biogas_share: float, must_stop: Callable[[], bool] = lambda: False) -> GameResult:
        board = _Board(self, biogas_share)
        opening_rounds = 0
        if self.rules == RETHINK:
            board.collect_intentions()
            opening_rounds = 1
        most_rounds = self.study.keys.game.max_rounds - opening_rounds
        ending, rounds = repeat_rounds(board.play_round, board.state(), most_rounds, must_stop)
        total = Capacities(*board.plans.sum(axis=0).tolist())
        shared_kw = np.minimum(self.load_kw, self.economy.production_kw(total))
        return GameResult(
            biogas_share,
            ending,
            opening_rounds + rounds,
            [Capacities(*row) for row in board.plans.tolist()],
            total,
            float(self.economy.hours @ shared_kw),
            [max(board.reconsider(index, may_withdraw=True)[1], 0.0) for index in range(len(self.agents))],
        )

    def incentive_eur_kwh(self, kind: str, biogas_share: float) -> float:
        """What all agents of a kind get for a kWh of self-consumption."""
        share = biogas_share if kind == BIOGAS else 1 - biogas_share
        return share * self.study.keys.policy.incentive_eur_mwh / 1000


def repeat_rounds(
    play_round: Callable[[], Hashable], start: Hashable, most_rounds: int, must_stop: Callable[[], bool]
) -> tuple[str, int]:
    """How play ended, and after how many rounds. `play_round` gives the state that it leaves."""
    last_seen = {start: 0}
    for rounds in range(1, most_rounds + 1):
        if must_stop():
            return STOPPED, rounds - 1
        state = play_round()
        if state in last_seen:
            return SETTLED if last_seen[state] == rounds - 1 else CYCLE, rounds
        last_seen[state] = rounds
    return ROUND_LIMIT, most_rounds


class _Board:
    """The plans stated so far at one share."""

    def __init__(self, game: Game, biogas_share: float) -> None:
        self.game = game
        self.plans = np.zeros((len(game.agents), len(Capacities())))
        self.rewards_eur_kwh = {
            kind: game.incentive_eur_kwh(kind, biogas_share)
            / (game.kind_sizes[kind] if game.study.keys.game.motive == "own" else 1)
            for kind in (BIOGAS, HOUSEHOLDS)
        }
        self._set_load(game.load_kw)

    def state(self) -> bytes:
        return self.plans.tobytes()

    def collect_intentions(self) -> None:
        """Agents join in turn and see only the load of those who have joined, until the stated plants
        make as much energy in a year as the whole community uses."""
        game, economy = self.game, self.game.economy
        needed_kwh = economy.hours @ game.load_kw
        yield_kwh = np.array([0.0, economy.hours @ economy.turbine_cf, economy.hours @ economy.pv_cf])
        joined_kw = np.zeros_like(game.load_kw)
        for index, agent in enumerate(game.agents):
            joined_kw = joined_kw + game.study.conditions.load_kw(agent.loads)
            self._set_load(joined_kw)
            self._take_turn(index)
            if self.plans.sum(axis=0) @ yield_kwh >= needed_kwh:
                break
        self._set_load(game.load_kw)

    def play_round(self) -> bytes:
        for index in range(len(self.plans)):
            self._take_turn(index)
        return self.state()

    def reconsider(self, index: int, may_withdraw: bool) -> tuple[Capacities, float]:
        """An agent's best response to the others' plans, and what it gains over the agent's own."""
        agent, plan = self.game.agents[index], Capacities(*self.plans[index].tolist())
        turbine_kw, pv_kw = float(self.plans[:, 1].sum()), float(self.plans[:, 2].sum())
        kind_kw, rivals_kw = (turbine_kw, pv_kw) if agent.kind == BIOGAS else (pv_kw, turbine_kw)
        situation = Turn(
            self.game.economy,
            self._coverage(agent.kind, rivals_kw),
            kind_kw - plan.turbine_kw - plan.pv_kw,
            self.rewards_eur_kwh[agent.kind],
        )
        response = best_response(agent, situation, Capacities() if may_withdraw else plan)
        return response, situation.payoff_eur(response) - situation.payoff_eur(plan)

    def _take_turn(self, index: int) -> None:
        response, gain_eur = self.reconsider(index, may_withdraw=self.game.rules == RETHINK)
        if gain_eur > self.game.study.keys.game.tolerance_eur:
            self.plans[index] = response

    def _set_load(self, load_kw: np.ndarray) -> None:
        self._load_kw = load_kw
        self._coverages: dict[str, tuple[float, Coverage]] = {}

    def _coverage(self, kind: str, rivals_kw: float) -> Coverage:
        """Agents of one kind share a curve, which is sorted again only after the other kind has moved."""
        if kind not in self._coverages or self._coverages[kind][0] != rivals_kw:
            economy = self.game.economy
            factors = (economy.turbine_cf, economy.pv_cf)
            own_cf, rivals_cf = factors if kind == BIOGAS else factors[::-1]
            unmet_kw = self._load_kw - rivals_kw * rivals_cf
            self._coverages[kind] = rivals_kw, Coverage(unmet_kw, own_cf, economy.hours)
        return self._coverages[kind][1]

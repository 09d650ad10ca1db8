"""Where a subtree's variables live. One variable per tree node makes non-anticipativity rows needless."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from stochec.problems.bidding.community import BiddingStudy

# The nodes of one stage: a member of each, and the node of each member.
Split = tuple[np.ndarray, np.ndarray]


class Layer:
    """The pairs of a period and a tree node at which one kind of decision is taken, counted from 0."""

    def __init__(
        self, study: BiddingStudy, scenarios: np.ndarray, splits: Iterable[tuple[int, Split]]
    ) -> None:
        """`splits` gives, for each period that has the decision, the nodes at which it is taken."""
        self.scenarios = scenarios
        # The node of each [scenario of the subtree, period], and -1 where there is no decision.
        self.node = np.full((len(scenarios), study.periods), -1)
        self.period: list[int] = []
        self.member: list[int] = []  # One of the node's scenarios, by its place in the subtree.
        for period, (members, node) in splits:
            self.node[:, period] = len(self.period) + node
            self.member += members.tolist()
            self.period += [period] * len(members)
        self._probability = study.probability[scenarios] / study.probability[scenarios].sum()
        self.nodes = range(len(self.period))

    def at(self, values: np.ndarray) -> list[float]:
        """Each node's value, from the whole tree's [scenario, period] array of something known there."""
        return values[self.scenarios[self.member], self.period].tolist()

    def weighted(self, values: np.ndarray | float) -> list[float]:
        """Each node's probability in the subtree, times the mean there of a value that may come later."""
        local = values[self.scenarios] if isinstance(values, np.ndarray) else np.full(self.node.shape, values)
        present = self.node >= 0
        weights = (self._probability[:, None] * local)[present]
        return np.bincount(self.node[present], weights, len(self.nodes)).tolist()

    def ancestors(self, earlier: Layer, lag: int = 0) -> list[int]:
        """For each node, the node of an earlier layer above it, `lag` periods before; or -1."""
        period = np.array(self.period, dtype=int) - lag
        return np.where(period >= 0, earlier.node[self.member, period], -1).tolist()

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values by node as a [scenario of the subtree, period] array, with 0 where there is no node."""
        return np.append(values, 0.0)[self.node]


class Subtree:
    """Scenarios under one day-ahead node, and the layers of their decisions."""

    def __init__(self, study: BiddingStudy, scenarios: np.ndarray) -> None:
        timeline, periods = study.tree.timeline, range(study.periods)
        delivery = timeline.delivery_stage.tolist()

        by_stage = [np.unique(node, True, True)[1:] for node in study.tree.node[:, scenarios]]

        def layer(stages: Iterable[tuple[int, int]]) -> Layer:
            """From each period and the last stage that is known when it is decided."""
            return Layer(study, scenarios, ((period, by_stage[stage]) for period, stage in stages))

        self.scenarios = scenarios
        self.day_ahead = layer((t, timeline.day_ahead_stage) for t in periods)
        self.reserve = layer((t, timeline.reserve_stage - 1) for t in periods if study.has_reserve)
        self.auctions = {
            auction.column: layer((t, auction.stage - 1) for t in range(auction.first, auction.stop))
            for auction in sorted(study.auctions, key=lambda auction: auction.stage)
        }
        self.dispatch = layer((t, delivery[t] - 1) for t in periods)
        self.delivery = layer((t, delivery[t]) for t in periods)

    def decisions(self, study: BiddingStudy) -> dict[str, Layer]:
        """The layer of each of the model's continuous decisions after the day-ahead bid, by variable name."""
        layers = {f"intraday.auction[{column}].trade_mwh": layer for column, layer in self.auctions.items()}
        layers |= dict.fromkeys(("demand.raised_mwh", "demand.lowered_mwh"), self.dispatch)
        layers |= dict.fromkeys(("imbalance.surplus_mwh", "imbalance.shortfall_mwh"), self.delivery)
        if study.battery:
            layers |= dict.fromkeys(
                ("battery.charge_mw", "battery.discharge_mw", "battery.stored_mwh"), self.dispatch
            )
        for asset in ("demand", "battery") if study.battery else ("demand",):
            if study.has_reserve:
                layers |= dict.fromkeys((f"{asset}.reserve_up_mw", f"{asset}.reserve_down_mw"), self.reserve)
        return layers

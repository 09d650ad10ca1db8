"""Forward tree construction (Heitsch and Römisch): stage by stage, split nodes by what the stage reveals.

A node takes the mean of the fan's scenarios in it. That is its closest value in the distance used here, and
it keeps the fan's expectations, so that reduction invents no price difference between markets.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from stochec.scenarios.markets import Fan, spread_sign
from stochec.scenarios.reduction import cluster, means
from stochec.scenarios.table import Floats, Integers
from stochec.scenarios.timeline import IMBALANCE_COLUMNS, Timeline

IMBALANCE_WEIGHT = 0.5
LARGEST_SUBTREE = 1.5
NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Partition:
    """`node[stage, scenario of the fan]`, and the distance to the fan: 0 is the fan itself, 1 its mean."""

    node: Integers
    distance: float

    @property
    def leaves(self) -> int:
        return int(self.node[-1].max()) + 1


def scaled(fan: Fan) -> Fan:
    """Each column in units of its spread over the fan. Spreads to the day-ahead price use that price's unit.

    Imbalance prices count half, since they apply to little energy.
    """
    unit = {column: float(np.sqrt(values.var(axis=0).mean())) for column, values in fan.items()}
    for column in filter(spread_sign, fan):
        unit[column] = max(unit[column], unit["day_ahead"])
        unit[column] /= IMBALANCE_WEIGHT if column in IMBALANCE_COLUMNS else 1
    return {
        column: values / (unit[column] if unit[column] > 1e-5 else np.inf) for column, values in fan.items()
    }


def stage_data(fan: Fan, timeline: Timeline) -> list[Floats]:
    """What each stage from 1 on reveals, as [scenario, value], scaled."""
    columns = [(values, timeline.stage_of(column)) for column, values in scaled(fan).items()]
    return [
        np.hstack([values[:, revealed == stage] for values, revealed in columns])
        for stage in range(1, timeline.stages + 1)
    ]


def node_counts(stages: list[Floats], leaves: int, first_nodes: int | None) -> list[int]:
    """Geometric growth from the first stage's nodes to the leaves, faster at stages that reveal more."""
    spread = np.sqrt([data.var(axis=0).sum() for data in stages[1:]])
    spread[spread < 1e-6] = 0
    if not spread.any():
        return [first_nodes or leaves] * len(stages)
    first = first_nodes or round(np.sqrt(leaves))
    progress = np.cumsum([0, *spread]) / spread.sum()
    return np.rint(first * (leaves / first) ** progress).astype(int).tolist()


def construct(stages: list[Floats], counts: list[int]) -> Partition:
    """A tree with `counts[stage - 1]` nodes at each stage, as far as the fan has distinct scenarios."""
    node = np.zeros((len(stages) + 1, len(stages[0])), dtype=np.int64)
    error = variance = 0.0
    for stage, (data, count) in enumerate(zip(stages, counts, strict=True), 1):
        node[stage] = node[stage - 1]
        if not data.size:
            continue
        # No day-ahead node may grow far beyond the others, as the largest sets the time of a parallel solve.
        fair_share = np.ceil(LARGEST_SUBTREE * count / (node[1].max() + 1))
        for most in (fair_share, np.inf):
            while _branch(data, node[stage], count, node[min(stage - 1, 1)], most):
                pass
        error += float(_errors(data, node[stage]).sum())
        variance += float(_errors(data, node[0]).sum())
    return Partition(node, float(np.sqrt(error / variance)) if variance > NEGLIGIBLE else 0.0)


def _errors(data: Floats, node: Integers) -> Floats:
    """Each node's sum of squared distances from its scenarios to its mean."""
    squares = ((data - means(data, node)[node]) ** 2).sum(axis=1)
    return np.bincount(node, squares).astype(float)


def _branch(data: Floats, node: Integers, count: int, subtree: Integers, most_per_subtree: float) -> bool:
    """Split nodes in place until there are `count`. Returns whether any was split."""
    nodes = before = int(node.max()) + 1
    if nodes >= count:
        return False
    members = np.split(np.argsort(node, kind="stable"), np.cumsum(np.bincount(node))[:-1])
    subtree_of = np.empty(nodes, dtype=np.int64)
    subtree_of[node] = subtree
    room = most_per_subtree - np.bincount(subtree_of)

    # The next branch goes where it should gain most: the node's error over its branches squared.
    errors = _errors(data, node).tolist()
    queue = [(-error, parent) for parent, error in enumerate(errors) if error > NEGLIGIBLE]
    heapq.heapify(queue)
    branches: dict[int, int] = {}
    spare = count - nodes
    while spare and queue:
        parent = heapq.heappop(queue)[1]
        if room[subtree_of[parent]] >= 1 and branches.get(parent, 1) < len(members[parent]):
            branches[parent] = branches.get(parent, 1) + 1
            room[subtree_of[parent]] -= 1
            spare -= 1
            heapq.heappush(queue, (-errors[parent] / branches[parent] ** 2, parent))

    for parent, wanted in branches.items():
        label = cluster(data[members[parent]], wanted)
        node[members[parent]] = np.where(label == 0, parent, nodes + label - 1)
        nodes += int(label.max())
    return nodes > before


def tree_values(fan: Fan, timeline: Timeline, partition: Partition) -> tuple[Floats, Fan]:
    """Each leaf's probability and path, NaN where an auction doesn't trade. Relatives are neighbours."""
    node = partition.node
    _, member, size = np.unique(node[-1], return_index=True, return_counts=True)
    mean_price = means(fan["day_ahead"], node[1]).mean(axis=1)[node[1]]
    order = np.lexsort([*node[:0:-1, member], mean_price[member]])
    paths = {}
    for column, values in fan.items():
        revealed = timeline.stage_of(column)
        paths[column] = np.full((len(member), timeline.periods), np.nan)
        for stage in np.unique(revealed[revealed > 0]):
            periods = revealed == stage
            paths[column][:, periods] = means(values[:, periods], node[stage])[node[stage, member[order]]]
    return size[order] / node.shape[1], paths

"""A Markov chain of any order over the states of days, which backs off to a lower order where it must."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stochec.scenarios.table import Floats, Integers

UNKNOWN = -1


def ward_intervals(values: Floats, count: int) -> Integers:
    """Each value's cluster by Ward's method. On a line the clusters are intervals, here numbered upwards."""
    from scipy.cluster.hierarchy import fcluster, ward

    cluster = np.unique(fcluster(ward(values[:, None]), count, "maxclust"), return_inverse=True)[1]
    centres = np.bincount(cluster, values) / np.bincount(cluster)
    return np.argsort(np.argsort(centres))[cluster]


class Chain:
    """`state[day]` is UNKNOWN in a gap, across which no transition is counted."""

    def __init__(self, state: Integers, order: int) -> None:
        self.state, self.order = state, order
        self.successors: dict[tuple[int, ...], list[int]] = defaultdict(list)
        states = state.tolist()
        for day, current in enumerate(states):
            for length in range(min(order, day) + 1):
                past = tuple(states[day - length : day])
                if current != UNKNOWN and UNKNOWN not in past:
                    self.successors[past].append(current)

    @property
    def determinism(self) -> float:
        """The share of the transition matrix's rows that allow one next state only."""
        rows = [len(set(following)) for past, following in self.successors.items() if len(past) == self.order]
        return rows.count(1) / max(len(rows), 1)

    def simulate(
        self, start: Sequence[int], steps: int, paths: int, random: np.random.Generator, least_seen: int = 1
    ) -> Integers:
        """States [path, step] after `start`. A past seen under `least_seen` times loses its oldest state."""
        states = np.empty((paths, steps), dtype=np.int64)
        for path, chances in enumerate(random.random((paths, steps)).tolist()):
            past = tuple(start)[-self.order :]
            for step, chance in enumerate(chances):
                known = past
                while known and len(self.successors.get(known, ())) < least_seen:
                    known = known[1:]
                following = self.successors[known]
                states[path, step] = state = following[int(chance * len(following))]
                past = (*past, state)[-self.order :]
        return states

    def draw_days(self, states: Integers, random: np.random.Generator) -> Integers:
        """For each state, one of the days that were in it, all equally likely."""
        days = np.argsort(self.state, kind="stable")
        first, stop = (np.searchsorted(self.state[days], states, side) for side in ("left", "right"))
        return days[random.integers(first, stop)]

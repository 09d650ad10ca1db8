"""The tree of a program's scenarios, without their numbers, and its subtrees as bundles."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochec.scenarios.bundles import Bundle as Bundle
from stochec.scenarios.bundles import branches, divided, joined, split

MAX_SCENARIOS = 200_000
# Thirds written as 0.333 pass, and are scaled to sum to 1.
PROBABILITY_SLACK = 2e-3


@dataclass(frozen=True)
class Tree:
    names: Sequence[str]
    probability: np.ndarray
    sign: int  # The matrices minimise this times the objective.
    paths: Sequence[tuple[str, ...]]  # Each scenario's nodes, from the root down.
    widths: Mapping[str, int]  # The number of variables at each node.
    columns: np.ndarray  # The number of each scenario's variables,
    entries: np.ndarray  # and of its coefficients.
    has_integers: bool
    has_one_matrix: bool  # Whether all scenarios have the same coefficients.

    @property
    def everything(self) -> Bundle:
        return list(range(len(self.names)))

    @functools.cached_property
    def passing(self) -> Counter[str]:
        """How many scenarios pass each node."""
        return Counter(node for path in self.paths for node in path)

    def subtrees(self, size: int) -> list[Bundle]:
        """The whole subtrees below the first branching, with small ones joined up to `size` scenarios."""
        return joined(branches(self.paths, self.everything), size)

    def below(self, stages: int) -> list[Bundle]:
        """The parts that have nothing to agree on once so many stages are decided."""
        return divided(self.paths, self.everything, stages)

    def split(self, bundle: Bundle, size: int) -> list[Bundle]:
        return split(self.paths, bundle, size)

    def shared_depth(self, bundle: Bundle) -> int:
        """How many nodes, from the root down, the bundle shares with scenarios outside it."""
        inside = Counter(node for index in bundle for node in self.paths[index])
        return sum(inside[node] < self.passing[node] for node in self.paths[bundle[0]])


def spread(count: int, stages: int, random_stages: Sequence[int]) -> list[int]:
    """Branches by stage whose product is `count`, as even as its factors allow, and the largest first."""
    factors, prime = [], 2
    while count > 1:
        if count % prime:
            prime = prime + 1 if prime * prime <= count else count
        else:
            factors.append(prime)
            count //= prime
    shares = [1] * max(len(random_stages), 1)
    for factor in reversed(factors):
        shares[shares.index(min(shares))] *= factor
    by_stage = dict(zip(random_stages or [1], sorted(shares, reverse=True), strict=True))
    return [by_stage.get(stage, 1) for stage in range(stages)]

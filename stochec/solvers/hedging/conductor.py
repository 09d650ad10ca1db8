"""What stands beside mpi-sppy's loop where its spokes would.

The search is a generator that yields each iteration it wants, and finds bounds and plans in between. The loop
calls `sync` after each iteration, which runs the search up to its next one.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochec.solvers.hedging.consensus import Consensus
from stochec.solvers.hedging.subsolver import Reply, Subsolver
from stochec.solvers.iterate import Iterate


class Step(NamedTuple):
    """An iteration from `at`. The first of a search has neither weights nor a proximal term."""

    at: Iterate
    solve: Callable[[Subsolver], Reply | None]  # Called once the subproblem's terms are set.


class PhTerms(NamedTuple):
    """One subproblem's row of an iterate, as mpi-sppy holds it."""

    weights: np.ndarray
    target: np.ndarray
    rho: np.ndarray


Steps = Generator[Step, Iterate, None]
ReadTerms = Callable[[], Mapping[int, PhTerms]]


class Conductor:
    """Every rank calls the same methods in the same order, with its own subproblems' part."""

    def __init__(self, consensus: Consensus, steps: Steps) -> None:
        self.consensus, self.subproblems, self._steps = consensus, consensus.subproblems, steps
        self.step = next(steps, None)

    def begin(self, read: ReadTerms) -> Iterate:
        """The iterate that the next iteration starts from."""
        assert self.step
        return self._with_changes(self.step.at, read)

    def collect(self, local: Mapping[int, tuple[Reply, PhTerms]]) -> None:
        replies, terms = zip(*self.subproblems.exchange(local), strict=True)
        weights, targets, rho = map(np.array, zip(*terms, strict=True))
        points, probabilities = np.array([reply.point for reply in replies]), self.subproblems.probabilities
        values = np.array([reply.objective for reply in replies]) + (weights * (points - targets)).sum(axis=1)
        self.subproblems.planes.add(enumerate(reply.cut for reply in replies))
        self.iterate = Iterate(
            *(points, weights, targets, rho),
            estimate=float(probabilities @ values),
            broken=sum(reply.broken for reply in replies),
            bound=float(probabilities @ [reply.bound for reply in replies]),
        )

    def advance(self, read: ReadTerms) -> None:
        try:
            self.step = self._steps.send(self._with_changes(self.iterate, read))
        except StopIteration:
            self.step = None

    def follow(self) -> None:
        """Take part on a rank that has no subproblem, and so no loop."""
        while self.step:
            self.collect({})
            self.advance(dict)
            if self.step:
                self.begin(dict)

    def _with_changes(self, at: Iterate, read: ReadTerms) -> Iterate:
        """An extension may have changed the weights or rho."""
        if not self.subproblems.run.options.extensions:
            return at
        weights, _, rho = map(np.array, zip(*self.subproblems.exchange(read()), strict=True))
        return replace(at, weights=weights, rho=rho)

"""What the parts of a method work on. A part is a way to start, to iterate, to bound or to find a plan.

Every rank runs the same parts on the same numbers. None depends on the clock, so neither does the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from stochec.solvers.decomposition import Decomposition, Refinement
from stochec.solvers.hedging.bounds import Bounds
from stochec.solvers.hedging.conductor import Step, Steps
from stochec.solvers.hedging.consensus import Consensus
from stochec.solvers.hedging.plans import Plans
from stochec.solvers.hedging.subproblem_set import SubproblemSet
from stochec.solvers.hedging.subsolver import Reply, Subsolver
from stochec.solvers.iterate import Iterate
from stochec.solvers.standing import LimitReached, Standing

HEDGING = "progressive hedging"
_FIRST_NODE_LIMIT = 300


class Search:
    """`hedgers` iterate and give bounds. Under a refinement, `plans` has coarser subproblems of its own."""

    iterate: Iterate  # Where the next iteration starts. Iteration 0 sets it.

    def __init__(self, problem: Decomposition, refinement: Refinement | None, standing: Standing) -> None:
        self.standing, self.record, self.run = standing, standing.record, standing.run
        planners = SubproblemSet(problem, self.run)
        self.hedgers = SubproblemSet(refinement.problem, self.run) if refinement else planners
        self._examples = list(refinement.examples if refinement else range(len(problem.subproblems)))
        self.consensus, self.bounds = Consensus(self.hedgers), Bounds(self.hedgers, standing)
        self.plans, self.is_refined = Plans(planners, standing), refinement is not None
        self.is_tight = self.hedgers.problem.tight_relaxation
        # The most nodes of a MILP's search. A tight relaxation leaves a good answer after a few.
        self.node_limit = _FIRST_NODE_LIMIT if self.is_tight else None
        self.excess_before = math.inf  # The standing's excess when this round began.
        self._iterations = 0

    def step(self, solve: Callable[[Subsolver], Reply | None], phase: str) -> Steps:
        """One iteration of mpi-sppy's loop."""
        if self._iterations == self.run.options.max_iterations:
            raise LimitReached
        self.iterate = yield Step(self.iterate, solve)
        self._iterations += 1
        self.run.work.ph_iterations += 1
        self.run.work.did(HEDGING)
        self.standing.report(phase, self.consensus.primal_residual(self.iterate))

    def hedge(self, solve: Callable[[Subsolver], Reply | None], phase: str) -> Steps:
        """An iteration after which rho adapts, and from which a resumed run goes on."""
        before = self.iterate
        yield from self.step(solve, phase)
        self.record.iterate = self.iterate = self.consensus.rebalanced(before, self.iterate)

    def scale_rho(self, factor: float) -> None:
        self.iterate = self.consensus.with_rho_times(self.iterate, factor)

    @property
    def weights(self) -> np.ndarray:
        return self.consensus.next_weights(self.iterate)

    @property
    def targets(self) -> np.ndarray:
        """The member of the coupling that is nearest to the points."""
        return self.consensus.project(self.iterate.points)

    def coarse(self, points: np.ndarray) -> np.ndarray:
        """The hedgers' points, as those of the subproblems that give plans."""
        return points[self._examples, : self.plans.subproblems.cost.shape[1]]


# A part that needs iterations is a generator, which yields them to mpi-sppy's loop.
Part = Callable[[Search], Steps | None]


def run_parts(parts: Sequence[Part], search: Search) -> Steps:
    for part in parts:
        yield from part(search) or ()

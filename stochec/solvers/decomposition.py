"""What a stochastic problem hands to the solvers, and what it gets back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from stochec.solvers.backends.submodel import Disjunction, Plan, Submodel, Written
from stochec.solvers.coupling import Coupling

__all__ = [
    "Decomposition",
    "Disjunction",
    "Outcome",
    "Plan",
    "Refinement",
    "Submodel",
    "Subproblem",
    "WarmStart",
    "Written",
]

WarmStart = tuple[np.ndarray, np.ndarray]  # A rank's values and duals at the end of a first-order solve.


@dataclass(frozen=True)
class Subproblem:
    name: str
    probability: float
    work: float  # Its solve time, in any unit that all subproblems share.
    build: Callable[[], Submodel]  # Called only on the ranks that need the model.


@dataclass(frozen=True)
class Decomposition:
    """Optimise the probability-weighted sum of the subproblems, subject to the coupling."""

    subproblems: Sequence[Subproblem]
    coupling: Coupling
    sense: str  # "min" or "max", as in each model.
    # Whether the LP relaxations are near the MILPs. If not, PH iterates on the MILPs themselves.
    tight_relaxation: bool = True
    highs_options: Mapping[str, object] = field(default_factory=dict)  # For MILP solves.
    # Members of the coupling, by [subproblem, coordinate], that the subproblems can most likely honour.
    safe_points: Callable[[], Iterable[np.ndarray]] = tuple
    safe_reach: float | None = None  # By what share of its size the first may miss the optimum, if known.
    # A rank may hold the data only of the subproblems that `World.share` deals it. Before it builds others,
    # every rank calls this with those that it is about to build.
    fetch: Callable[[Iterable[int]], None] = lambda _: None
    warm_start: WarmStart | None = None  # That of an `Outcome` of a program with the same rows and columns.

    @property
    def sign(self) -> int:
        return 1 if self.sense == "min" else -1

    @property
    def probabilities(self) -> np.ndarray:
        return np.array([subproblem.probability for subproblem in self.subproblems])

    def holding(self, coordinates: np.ndarray, values: np.ndarray, solved: Outcome) -> Decomposition:
        """With these coupled variables fixed. It starts from where this problem was `solved`."""

        def build(subproblem: Subproblem) -> Submodel:
            part = subproblem.build()
            lower, upper = part.matrix.lower.copy(), part.matrix.upper.copy()
            lower[part.coupled[coordinates]] = upper[part.coupled[coordinates]] = values
            return replace(part, matrix=replace(part.matrix, lower=lower, upper=upper))

        def safe_points() -> Iterable[np.ndarray]:
            for points in self.safe_points():
                points[:, coordinates] = values
                yield points

        held = [replace(subproblem, build=partial(build, subproblem)) for subproblem in self.subproblems]
        return replace(self, subproblems=held, safe_points=safe_points, warm_start=solved.warm_start)


@dataclass(frozen=True)
class Refinement:
    """The same problem cut finer, to hedge on. Plans still come from the coarse subproblems.

    The coarse coupling's coordinates come first, and `examples` names a fine subproblem in each coarse one.
    """

    problem: Decomposition
    examples: Sequence[int]


@dataclass(frozen=True)
class Outcome:
    """A feasible plan for each subproblem, their expected value, and a proven bound, in the problem's sense.

    Only the root rank holds the plans. The bound is None if the run ended before any was proven.
    """

    objective: float
    bound: float | None
    plans: list[Plan]
    notes: tuple[str, ...] = ()
    warm_start: WarmStart | None = None

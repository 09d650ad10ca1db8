"""The subproblems, dealt out over the ranks, and what solving them at a point of the master shows.

Consecutive subproblems form a term of the master's cost. A rank sums its part of each term's cut, so a
message grows with the master, and not with the number of subproblems.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from stochec.solvers.backends.answer import Request
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.benders.first_stage import first_stage, share_of
from stochec.solvers.benders.master import NO_TERM, Cuts
from stochec.solvers.benders.mean_value import Mean, mean_of_all, mean_of_rank
from stochec.solvers.benders.shape import Shape
from stochec.solvers.dealing import Dealt
from stochec.solvers.decomposition import Decomposition, Plan, Submodel
from stochec.solvers.run import Run

T = TypeVar("T")

_MOST_TERMS = 100
# HiGHS needs about 450 bytes for each. A rank's further programs are loaded anew for every pass.
_MOST_LOADED_ENTRIES = 1_000_000


class Outline(NamedTuple):
    """The program as the master sees it. The arrays are by the master's variables."""

    first_stage: Matrix
    is_linking: np.ndarray  # Whether a subproblem's cost depends on it.
    units: np.ndarray  # The unit that the subproblems count it in.
    has_integer_recourse: bool
    entries: int  # In all subproblems.


class Pass(NamedTuple):
    """The subproblems' relaxations at one point."""

    cost: float  # Weighted by probability, and infinite if one is infeasible.
    cuts: Cuts
    is_whole: bool  # Whether their integers came out whole.


class Lift(NamedTuple):
    """How far the plans and the bounds of some MILPs lie above their relaxations, by probability."""

    cost: float
    bound: float


def _bare(part: Submodel) -> Submodel:
    """Keeping only these lets whatever made the matrix go."""
    return Submodel(part.matrix, part.coupled, part.spans)


class Recourse:
    """Call its methods on every rank. The root gets the answer, which is None if the run was stopped."""

    def __init__(self, problem: Decomposition, run: Run) -> None:
        self._problem, self._run, self._world = problem, run, run.world
        self._dealt = Dealt(problem, run, lambda index: _bare(problem.subproblems[index].build()))
        self._dealt.exchange(dict.fromkeys(self._dealt.local, True))
        self._groups, self._probabilities = problem.coupling.groups, self._dealt.probabilities
        self._count, subproblems = int(self._groups.max(initial=-1)) + 1, len(problem.subproblems)
        self.has_levels = bool(problem.coupling.levels.any())
        self.terms = min(subproblems, _MOST_TERMS)
        self._term = np.arange(subproblems) * self.terms // subproblems
        self._parts = self._dealt.local
        self._shapes = self._shapes_of(self._parts)
        self._relaxed: dict[int, float] = {}  # Each subproblem's cost in the last pass.

    def _shapes_of(self, indices: Iterable[int]) -> list[Shape]:
        alike: dict[object, dict[int, Submodel]] = defaultdict(dict)
        for index in indices:
            part = self._parts[index]
            alike[id(part.matrix.rows), part.coupled.tobytes(), part.matrix.integer.tobytes()][index] = part
        names = [subproblem.name for subproblem in self._problem.subproblems]
        return [Shape(parts, self._run, names) for parts in alike.values()]

    def _in_turn(self) -> Iterator[Shape]:
        """The shapes, to be solved one after the other. Only the first of them stay loaded."""
        entries = 0
        for shape in self._shapes:
            yield shape
            if entries > _MOST_LOADED_ENTRIES:
                shape.program.unload()
            entries += shape.program.matrix.rows.nnz

    @cached_property
    def _sample(self) -> Recourse:
        """One subproblem of each term, drawn by probability, with the weight of them all."""
        sample, reached = copy.copy(self), self._probabilities.cumsum()
        weights = np.bincount(self._term, self._probabilities)
        draws = weights.cumsum() - weights * np.random.default_rng(0).uniform(0.001, 0.999, self.terms)
        drawn = np.searchsorted(reached, draws).clip(max=len(reached) - 1)
        sample._probabilities = np.bincount(drawn, weights, len(reached))
        sample._shapes = self._shapes_of(sorted(self._parts.keys() & set(drawn.tolist())))
        return sample

    def relax_sample(self, point: np.ndarray) -> Pass | None:
        return self._sample.relax(point)

    def outline(self) -> Outline | None:
        coupling, shapes, units = self._problem.coupling, self._shapes, np.full(self._count, np.inf)
        for shape in shapes:
            np.minimum.at(units, self._groups[shape.members][:, shape.linking], shape.units[None])
        share = share_of(shapes, self._parts, coupling, self._probabilities)
        entries = sum(len(shape.members) * shape.program.matrix.rows.nnz for shape in shapes)
        answers = self._world.gather((share, units, any(shape.has_integers for shape in shapes), entries))
        if not answers:
            return None
        shares, all_units, have_integers, all_entries = zip(*answers, strict=True)
        units = np.min(all_units, axis=0)
        is_linking = np.isfinite(units)
        units[~is_linking] = 1.0
        return Outline(first_stage(shares, coupling), is_linking, units, any(have_integers), sum(all_entries))

    def mean(self) -> Mean | None:
        """Call it only if all subproblems share all coupled variables."""
        own = mean_of_rank(self._shapes, self._probabilities, self._count) if self._shapes else None
        is_wanted = own and (own.is_floor or self._world.is_root)
        means = self._world.gather([own if is_wanted else None] * bool(own))
        return mean_of_all([*chain(*means)], float(self._probabilities.sum())) if means else None

    def relax(self, point: np.ndarray) -> Pass | None:
        if not (answers := self._from_all(self._relax_own(point))):
            return None
        costs, intercepts, slopes, exclusions, are_whole = zip(*answers, strict=True)
        costs = np.sum(costs, axis=0)
        cuts = Cuts(np.arange(self.terms), np.sum(intercepts, axis=0), sum(slopes[1:], slopes[0]))
        if not np.isfinite(costs).all():
            cuts = Cuts.joined([cuts.only(np.isfinite(costs)), *exclusions])
        cuts = cuts.only(np.isfinite(cuts.intercepts))
        return Pass(float(costs.sum()), cuts, all(are_whole))

    def _relax_own(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, csr_array, Cuts, bool] | None:
        """This rank's part of each term's cost and cut, and one feasibility cut for a term that needs any."""
        terms = self.terms
        costs, intercepts = np.zeros(2 * terms), np.zeros(2 * terms)
        entries = [(np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))]
        for shape in self._in_turn():
            groups, term = self._groups[shape.members], self._term[shape.members]
            if (found := shape.tangents(point[groups])) is None:
                return None
            self._relaxed.update(zip(shape.members.tolist(), found.costs.tolist(), strict=True))
            is_feasible = np.isfinite(found.costs)
            weights, rows = self._probabilities[shape.members] * is_feasible, term.copy()
            for member in np.flatnonzero(~is_feasible).tolist():
                if costs[term[member]] < math.inf:
                    costs[term[member]], weights[member], rows[member] = math.inf, 1.0, terms + term[member]
            np.add.at(costs, term[is_feasible], weights[is_feasible] * found.costs[is_feasible])
            np.add.at(intercepts, rows, weights * np.where(weights > 0, found.intercepts, 0.0))
            slopes = weights[:, None] * found.slopes
            members, places = np.nonzero(slopes)
            entries.append((slopes[members, places], rows[members], groups[members, shape.linking[places]]))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        slopes = csr_array((data, (rows, columns)), shape=(2 * terms, self._count))
        excluding = terms + np.flatnonzero(np.isinf(costs))
        exclusions = Cuts(np.full(len(excluding), NO_TERM), intercepts[excluding], slopes[excluding])
        is_whole = all(
            shape.is_whole(member)
            for shape in self._shapes
            if shape.has_integers
            for member in range(len(shape.members))
        )
        return costs[:terms], intercepts[:terms], slopes[:terms], exclusions, is_whole

    def costs_at(self, points: Sequence[np.ndarray]) -> np.ndarray | None:
        """What passes at these points would cost, with each program loaded only once."""
        answers = self._from_all(self._own_costs_at(points))
        return np.sum(answers, axis=0) if answers else None

    def _own_costs_at(self, points: Sequence[np.ndarray]) -> np.ndarray | None:
        costs = np.zeros(len(points))
        for shape in self._in_turn():
            for number, point in enumerate(points):
                if (found := shape.tangents(point[self._groups[shape.members]])) is None:
                    return None
                costs[number] += self._probabilities[shape.members] @ found.costs
        return costs

    def solve_integer(self, tolerance: float, part: int, parts: int) -> Lift | None:
        """Solve one of `parts` of the MILPs, at the point of the last pass."""
        answers = self._from_all(self._solve_own(tolerance, slice(part, None, parts)))
        return Lift(*np.sum(answers, axis=0).tolist()) if answers else None

    def _solve_own(self, tolerance: float, part: slice) -> Lift | None:
        request = Request(abs_gap=tolerance, highs_options=self._problem.highs_options)
        cost = bound = 0.0
        everyone = [(shape, member) for shape in self._shapes for member in range(len(shape.members))]
        for shape, member in everyone[part]:
            if shape.is_whole(member):
                continue
            answer, index = shape.solve_integer(member, request), int(shape.members[member])
            if answer.status == "infeasible":
                return Lift(math.inf, math.inf)
            if answer.status == "stopped":
                return None
            cost += self._probabilities[index] * (answer.objective - self._relaxed[index])
            bound += self._probabilities[index] * max(answer.bound - self._relaxed[index], 0.0)
        return Lift(cost, bound)

    def plans(self) -> list[Plan]:
        """What the subproblems' last solves gave."""
        own = {
            index: self._parts[index].plan(shape.values(member))
            for shape in self._shapes
            for member, index in enumerate(shape.members.tolist())
        }
        return self._dealt.collect_plans(own)

    def _from_all(self, own: T | None) -> list[T]:
        """Every rank's answer on the root, or none if one was cut short."""
        answers = [answer for answer in self._world.gather(own) if answer is not None]
        return answers if len(answers) == self._world.size else []

"""The master program: the coupled variables, and cuts that bound from below what the rest costs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.program import Program
from stochec.solvers.backends.sparse import csr_array, eye, hstack, vstack
from stochec.solvers.coupling import Coupling
from stochec.solvers.run import Run

# The term of a feasibility cut, which bounds no cost.
NO_TERM = -1

_CUTS_PER_TERM, _LEAST_CUTS = 15, 1000


class Cuts(NamedTuple):
    """intercepts + slopes @ x is at most the cost of each cut's term or, with `NO_TERM`, at most 0."""

    terms: np.ndarray
    intercepts: np.ndarray
    slopes: csr_array  # [cut, variable of the master]

    @classmethod
    def joined(cls, parts: Sequence[Cuts]) -> Cuts:
        terms, intercepts, slopes = zip(*parts, strict=True)
        return cls(np.concatenate(terms), np.concatenate(intercepts), csr_array(vstack(slopes, format="csr")))

    def only(self, kept: np.ndarray) -> Cuts:
        return Cuts(self.terms[kept], self.intercepts[kept], self.slopes[kept])


def coupling_matrix(coupling: Coupling, lower: np.ndarray, upper: np.ndarray, integer: np.ndarray) -> Matrix:
    """The coupling over its distinct variables, which have these bounds. Nothing has a cost."""
    count, groups = len(lower), coupling.groups
    below = np.unique(groups[coupling.rising & (coupling.levels < coupling.levels.max(axis=0))])
    rises = csr_array(eye(count, format="csr")[below + 1] - eye(count, format="csr")[below])
    limits = np.zeros(len(below)), np.full(len(below), np.inf)
    return Matrix(np.zeros(count), 0.0, lower, upper, integer, rises, *limits)


class Master:
    """Minimise the first stage's cost plus `terms` further costs, of which only the cuts are known.

    `floor` is a program whose first columns are the first stage's, and which costs at most the terms' sum.
    Without one there is no bound until every term has a cut. An answer's values are the first stage's.
    """

    def __init__(self, first_stage: Matrix, terms: int, run: Run, floor: Matrix | None = None) -> None:
        self.first_stage, self.terms, self._run = first_stage, terms, run
        self._count, self._floor = len(first_stage.cost), floor
        self.cuts = Cuts(np.empty(0, dtype=int), np.empty(0), csr_array((0, self._count)))
        self._idle_solves = np.empty(0, dtype=int)  # By cut, since an optimum last rested on it.
        self._has_cut = np.zeros(terms, dtype=bool)
        self._program: Program | None = None

    def add(self, cuts: Cuts) -> None:
        if not len(cuts.terms):
            return
        self.cuts = Cuts.joined([self.cuts, cuts])
        self._idle_solves = np.pad(self._idle_solves, (0, len(cuts.terms)))
        terms = cuts.terms[cuts.terms != NO_TERM]
        if not self._has_cut[terms].all():
            # A term takes its units from its first cut, so the program is scaled afresh.
            self._has_cut[terms], self._program = True, None
        if self._program:
            self._program.add_rows(*self._rows(cuts))

    def minimise(self, lower: np.ndarray, upper: np.ndarray) -> Answer:
        """Solve within these bounds, with integers relaxed."""
        program = self._program = self._program or Program(self._matrix(), self._run, "the master program")
        program.set_bounds(np.arange(self._count), lower, upper)
        answer = program.solve(Request(relax=True, may_be_unbounded=True))
        if answer.values is None:
            return answer
        is_idle = np.zeros(len(program.matrix.row_lower), dtype=bool)
        is_idle[program.basic_rows()] = True
        self._idle_solves = (self._idle_solves + 1) * is_idle[self._first_cut :]
        bound = answer.bound if self._floor or self._has_cut.all() else -math.inf
        return replace(answer, values=answer.values[: self._count].clip(lower, upper), bound=bound)

    def forget(self) -> None:
        """Once there are too many optimality cuts, drop those that have been idle for longest."""
        most = max(_LEAST_CUTS, _CUTS_PER_TERM * self.terms)
        idle = np.where(self.cuts.terms == NO_TERM, 0, self._idle_solves)
        if len(idle) <= most or not self._program:
            return
        is_stale = idle > np.sort(idle)[most * 3 // 4]
        self._program.delete_rows(self._first_cut + np.flatnonzero(is_stale))
        self.cuts, self._idle_solves = self.cuts.only(~is_stale), self._idle_solves[~is_stale]

    def first_cost(self, point: np.ndarray) -> float:
        return float(self.first_stage.cost @ point + self.first_stage.offset)

    def nearest(self, target: np.ndarray, scale: np.ndarray, request: Request) -> Answer:
        """The point nearest to `target`, in units of `scale`, that no feasibility cut excludes."""
        first, count = self.first_stage, self._count
        cuts = self.cuts.only(self.cuts.terms == NO_TERM)
        rows = vstack([first.rows, -cuts.slopes], format="csr")
        moves = hstack([eye(count), eye(count), -eye(count)], format="csr")
        matrix = Matrix(
            cost=np.r_[np.zeros(count), np.tile(scale.max() / scale, 2)],
            offset=0.0,
            lower=np.pad(first.lower, (0, 2 * count)),
            upper=np.pad(first.upper, (0, 2 * count), constant_values=np.inf),
            integer=np.pad(first.integer, (0, 2 * count)),
            rows=csr_array(vstack([_widened(rows, 3 * count), moves], format="csr")),
            row_lower=np.r_[first.row_lower, cuts.intercepts, target],
            row_upper=np.r_[first.row_upper, np.full(len(cuts.terms), np.inf), target],
        )
        answer = Program(matrix, self._run, "the nearest feasible point").solve(request)
        return answer if answer.values is None else replace(answer, values=answer.values[:count])

    @property
    def entries(self) -> int:
        return self._program.matrix.rows.nnz if self._program else 0

    @property
    def _first_cut(self) -> int:
        return len(self.first_stage.row_lower) + (len(self._floor.row_lower) + 1 if self._floor else 0)

    def _matrix(self) -> Matrix:
        """Its columns are the first stage's, the terms, and the floor's own. The cuts are its last rows."""
        first, floor, count, terms = self.first_stage, self._floor, self._count, self.terms
        reach = np.where(self._has_cut | bool(floor), np.inf, 0.0)
        lower, upper = np.r_[first.lower, -reach], np.r_[first.upper, reach]
        blocks = [(first.rows, first.row_lower, first.row_upper)]
        if floor:
            lower, upper = np.r_[lower, floor.lower[count:]], np.r_[upper, floor.upper[count:]]
            columns = floor.rows.indices + terms * (floor.rows.indices >= count)
            rows = csr_array(
                (floor.rows.data, columns, floor.rows.indptr), (len(floor.row_lower), len(lower))
            )
            total = np.r_[np.zeros(count), np.ones(terms), -floor.cost[count:]]
            blocks += [
                (rows, floor.row_lower, floor.row_upper),
                (csr_array(total[None]), np.zeros(1), np.full(1, np.inf)),
            ]
        rows, floors, ceilings = zip(*blocks, self._rows(self.cuts), strict=True)
        return Matrix(
            cost=np.r_[first.cost, np.ones(terms), np.zeros(len(lower) - count - terms)],
            offset=first.offset,
            lower=lower,
            upper=upper,
            integer=np.pad(first.integer, (0, len(lower) - count)),
            rows=csr_array(vstack([_widened(block, len(lower)) for block in rows], format="csr")),
            row_lower=np.concatenate(floors),
            row_upper=np.concatenate(ceilings),
        )

    def _rows(self, cuts: Cuts) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """term - slopes @ x >= intercepts"""
        count, has_term = len(cuts.terms), cuts.terms != NO_TERM
        entries = np.ones(has_term.sum()), cuts.terms[has_term], np.r_[0, has_term.cumsum()]
        terms = csr_array(entries, shape=(count, len(self._has_cut)))
        return csr_array(hstack([-cuts.slopes, terms], format="csr")), cuts.intercepts, np.full(count, np.inf)


def _widened(rows: csr_array, columns: int) -> csr_array:
    return csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], columns))

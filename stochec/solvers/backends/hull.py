"""The convex hull of an either-or, written on the compiled matrix (Balas's disjunctive formulation).

With y the binary, each of the choice's variables x gets a copy w: its part when y is 1. The choice's rows and
bounds then hold for w, scaled by y, and for x - w, scaled by 1 - y. Every plan satisfies this with w = y * x.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.program import Program
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.backends.submodel import Disjunction

_POSITIVE = 1e-6


class Hulls:
    """A model's disjunctions, whose hulls join its program one by one as they are violated.

    `matrix` is the model as compiled: a hull must hold for good, so it can't rest on a passing bound.
    """

    def __init__(self, matrix: Matrix, choices: Sequence[Disjunction]) -> None:
        self._matrix, self._choices = matrix, choices
        self._pairs = np.array([choice.exclusive for choice in choices], dtype=int).reshape(-1, 2)
        self._is_added = np.zeros(len(choices), dtype=bool)
        self._copies = np.empty((3, 0), dtype=int)  # The columns of each w, of its x and of its y.

    def violated(self, values: np.ndarray) -> np.ndarray:
        """The choices that `values` takes both ways, and that have no hull yet."""
        return np.flatnonzero((values[self._pairs].min(axis=1) > _POSITIVE) & ~self._is_added)

    def add(self, program: Program, choices: np.ndarray) -> None:
        if not len(choices):
            return
        matrix, first = self._matrix, len(program.matrix.cost)
        entries, limits, copies, row_count, column = [], [], [], 0, first
        for choice in choices.tolist():
            binary, own, _ = self._choices[choice]
            free = np.unique(own[(own != binary) & (matrix.lower[own] < matrix.upper[own])])
            parts = np.arange(column, column + len(free))
            block, lower, upper = _hull_rows(matrix, self._rows_holding(free), binary, free)
            rows, places = np.nonzero(block)
            entries.append((block[rows, places], row_count + rows, np.r_[free, parts, binary][places]))
            limits.append((lower, upper))
            copies.append(np.array([parts, free, np.full(len(free), binary)]))
            row_count, column = row_count + len(block), column + len(free)
        added = np.hstack(copies)
        program.add_columns(column - first)
        program.set_bounds(added[0], matrix.lower[added[1]].clip(max=0), matrix.upper[added[1]].clip(min=0))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        lower, upper = map(np.concatenate, zip(*limits, strict=True))
        program.add_rows(csr_array((data, (rows, columns)), shape=(row_count, column)), lower, upper)
        self._copies = np.hstack([self._copies, added])
        self._is_added[choices] = True

    def complete(self, values: np.ndarray) -> None:
        """Fill in the copies of a plan."""
        parts, wholes, binaries = self._copies
        values[parts] = values[wholes] * values[binaries]

    @cached_property
    def _by_column(self) -> csr_array:
        return self._matrix.rows.T.tocsr()

    def _rows_holding(self, columns: np.ndarray) -> np.ndarray:
        return np.unique(_entries(self._by_column, columns)[1])


def _entries(rows: csr_array, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each entry's place among the chosen rows, its column and its value. SciPy is slow for so few."""
    starts, counts = rows.indptr[chosen], rows.indptr[chosen + 1] - rows.indptr[chosen]
    places = np.arange(counts.sum()) + np.repeat(starts + counts - counts.cumsum(), counts)
    return np.repeat(np.arange(len(chosen)), counts), rows.indices[places], rows.data[places]


def _hull_rows(
    matrix: Matrix, candidates: np.ndarray, binary: int, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dense rows over the free variables, their copies and the binary, with their limits."""
    (row_of, others, data), count = _entries(matrix.rows, candidates), len(free)
    matches = others[:, None] == np.append(free, binary)
    dense, (own, column) = np.zeros((len(candidates), count + 1)), np.nonzero(matches)
    dense[row_of[own], column] = data[own]
    is_other = ~matches.any(axis=1)
    is_constant = is_other & (matrix.lower[others] == matrix.upper[others])
    is_inside = np.bincount(row_of[is_other & ~is_constant], minlength=len(candidates)) == 0
    terms = data[is_constant] * matrix.lower[others[is_constant]]
    constant = np.bincount(row_of[is_constant], terms, len(candidates))[is_inside]
    inside, dense = candidates[is_inside], dense[is_inside]

    body, on_binary = np.vstack([dense[:, :-1], np.eye(count)]), np.r_[dense[:, -1], np.zeros(count)]
    lower = np.r_[matrix.row_lower[inside] - constant, matrix.lower[free]]
    upper = np.r_[matrix.row_upper[inside] - constant, matrix.upper[free]]
    is_bound, is_equation = np.arange(len(body)) >= len(inside), lower == upper

    # An equation holds for x - w once it holds for x and for w.
    equations = body[is_equation]
    blocks = [np.column_stack([0 * equations, equations, (on_binary - lower)[is_equation]])]
    ceilings = [np.zeros(len(equations))]
    for sign, limit in ((1.0, upper), (-1.0, lower)):
        both = np.isfinite(limit) & ~is_equation
        taken = both & ~(is_bound & (limit == 0))  # A bound of 0 is the copy's own.
        blocks.append(sign * np.column_stack([0 * body[taken], body[taken], (on_binary - limit)[taken]]))
        blocks.append(sign * np.column_stack([body[both], -body[both], limit[both]]))
        ceilings += [np.zeros(taken.sum()), sign * limit[both]]
    ceiling = np.concatenate(ceilings)
    return np.vstack(blocks), np.where(np.arange(len(ceiling)) < len(equations), 0.0, -np.inf), ceiling

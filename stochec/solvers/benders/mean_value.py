"""The mean-value program: one subproblem with everyone's mean numbers, which stands in for them all.

Its optimum is a good start. Where only bounds and limits are random, a relaxation's cost is convex in them,
so the mean subproblem never costs more than the subproblems do on average (Jensen's inequality). The master
then holds it whole, and rules most points out before any subproblem is solved there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.benders.shape import Shape

# A larger one would slow the master more than it saves.
_MOST_ENTRIES = 20_000


class Mean(NamedTuple):
    matrix: Matrix  # Its first columns are the master's, and only the others have costs and bounds.
    probability: float  # Of the subproblems that it is the mean of.
    is_floor: bool  # Whether it costs no more than they do, and is small enough for the master.


def mean_of_rank(shapes: Sequence[Shape], probabilities: np.ndarray, count: int) -> Mean:
    """That of a rank's commonest shape, where all subproblems share the master's `count` variables."""
    shape = max(shapes, key=lambda shape: len(shape.members))
    mean = shape.mean(probabilities[shape.members])
    matrix, linking = mean.matrix, mean.coupled
    own = np.setdiff1d(np.arange(len(matrix.cost)), linking)
    column = np.empty(len(matrix.cost), dtype=np.int32)
    column[linking], column[own] = shape.linking, count + np.arange(len(own))
    rows, size = matrix.rows, (len(matrix.row_lower), count + len(own))
    moved = replace(matrix, rows=csr_array((rows.data, column[rows.indices], rows.indptr), shape=size))
    for name in ("cost", "lower", "upper", "integer"):
        setattr(moved, name, np.pad(getattr(matrix, name)[own], (count, 0)))
    is_floor = len(shapes) == 1 and shape.has_fixed_costs and rows.nnz <= _MOST_ENTRIES
    return Mean(moved, float(probabilities[shape.members].sum()), is_floor)


def mean_of_all(means: Sequence[Mean | None], probability: float) -> Mean:
    """From each rank's, the first of which is given. Its costs are weighted by the whole `probability`."""
    floors = [mean for mean in means if mean and mean.is_floor]
    first = next(mean.matrix for mean in means if mean)
    is_floor = len(floors) == len(means) and all(_are_alike(first, mean.matrix) for mean in floors)
    matrix = replace(first, cost=probability * first.cost)
    for name in ("lower", "upper", "row_lower", "row_upper") if is_floor else ():
        numbers = np.array([getattr(mean.matrix, name) for mean in floors])
        weighted = np.average(numbers, axis=0, weights=[mean.probability for mean in floors])
        setattr(matrix, name, np.where((numbers == numbers[0]).all(axis=0), numbers[0], weighted))
    return Mean(matrix, probability, is_floor)


def _are_alike(one: Matrix, other: Matrix) -> bool:
    pairs = [(getattr(one.rows, name), getattr(other.rows, name)) for name in ("indptr", "indices", "data")]
    return all(np.array_equal(*pair) for pair in [(one.cost, other.cost), *pairs])

"""The extensive form's relaxation for a first-order method, and what its solution gives the subproblems."""

from __future__ import annotations

import numpy as np

from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import block_diag, csr_array, eye, vstack
from stochec.solvers.hedging.pdhg import Pdhg
from stochec.solvers.hedging.subproblem_set import SubproblemSet

# In a column's unit: a range that stands for none, and the size that such a variable is taken to have.
_WIDEST_RANGE, _USUAL_RANGE = 1e5, 10.0
_AT_LOWER, _BASIC, _AT_UPPER = range(3)
_TINY = 1e-100


class WholeRelaxation:
    """This rank's part of the extensive form's relaxation. The coupling's distinct variables come first."""

    def __init__(self, subproblems: SubproblemSet) -> None:
        self._subproblems, coupling = subproblems, subproblems.coupling
        self._parts = {index: one.relaxation() for index, one in subproblems.local.items()}
        self._shared = count = int(coupling.groups.max()) + 1
        self._places = {}  # By subproblem, each of its columns' among all.
        for index, part in self._parts.items():
            places = np.arange(count, count := count + len(part.cost), dtype=np.int32)
            places[subproblems.local[index].coupled] = coupling.groups[index]
            self._places[index] = places
        self._count = count
        # The curves' rows go to the root.
        is_below = coupling.rising & (coupling.levels < coupling.levels.max(axis=0))
        below = np.unique(coupling.groups[is_below & subproblems.run.world.is_root])
        identity = eye(self._shared, count, format="csr")
        self._rises = csr_array(identity[below + 1] - identity[below])

    def solver(self) -> Pdhg:
        subproblems, parts, count = self._subproblems, list(self._parts.values()), self._count
        chances = subproblems.probabilities[list(self._parts)]
        places = np.concatenate([np.empty(0, dtype=np.int32), *self._places.values()])

        def joined(name: str, last: np.ndarray | tuple[()] = ()) -> np.ndarray:
            return np.concatenate([*(getattr(part, name) for part in parts), last])

        lower, upper, units = np.zeros(count), np.zeros(count), np.ones(count)
        lower[places], upper[places] = joined("lower"), joined("upper")
        for index, own in self._places.items():
            units[own] = subproblems.local[index].units
        groups = subproblems.coupling.groups
        lower[groups], upper[groups] = subproblems.coupling.room(subproblems.lower, subproblems.upper)
        units[groups] = subproblems.unit
        blocks = block_diag([csr_array((0, 0)), *(part.rows for part in parts)], format="csr")
        rows = csr_array((blocks.data, places[blocks.indices], blocks.indptr), shape=(blocks.shape[0], count))
        rises = self._rises.shape[0]
        whole = Matrix(
            cost=np.bincount(
                places, joined("cost") * np.repeat(chances, [len(p.cost) for p in parts]), count
            ),
            offset=float(chances @ [part.offset for part in parts]),
            lower=lower,
            upper=upper,
            integer=np.zeros(count, dtype=bool),
            rows=csr_array(vstack([rows, self._rises], format="csr")),
            row_lower=joined("row_lower", np.zeros(rises)),
            row_upper=joined("row_upper", np.full(rises, np.inf)),
        )
        ranges = (upper - lower) / units
        sizes = units * np.where((ranges > 0) & (ranges < _WIDEST_RANGE), ranges, _USUAL_RANGE)
        row_chances = np.repeat([*chances, subproblems.probabilities.mean()], [*self._row_counts(), rises])
        return Pdhg(
            whole, self._shared, sizes, row_chances, subproblems.run.world, subproblems.problem.warm_start
        )

    def hand_over(self, values: np.ndarray, duals: np.ndarray) -> np.ndarray:
        """Give each subproblem a basis near this solution, and return the weights that go with it.

        Under them, every subproblem at a node has the node's reduced cost, the curves' rows included.
        """
        subproblems, groups = self._subproblems, self._subproblems.coupling.groups
        *own, of_rises = np.split(duals, np.cumsum(self._row_counts(), dtype=int))
        chances, reduced = subproblems.probabilities[:, None], {}
        for (index, part), weighted in zip(self._parts.items(), own, strict=True):
            one, prices = subproblems.local[index], weighted / chances[index]
            reduced[index] = (part.cost - prices @ part.rows)[one.coupled]
            one.start_near(*_likely_basis(part, values[self._places[index]], prices))
        costs = np.array(subproblems.exchange(reduced))
        pushes = subproblems.run.world.broadcast((of_rises @ self._rises)[: self._shared])
        totals = np.bincount(groups.ravel(), (chances * costs).ravel()) - pushes
        mass = np.bincount(groups.ravel(), np.broadcast_to(chances, groups.shape).ravel())
        return (totals / mass)[groups] - costs

    def _row_counts(self) -> list[int]:
        return [len(part.row_lower) for part in self._parts.values()]


def _likely_basis(lp: Matrix, values: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The codes of the columns and of the rows. Those that have most room and the least duals are basic."""
    magnitudes, activity = abs(lp.rows), lp.rows @ values
    below = np.r_[values - lp.lower, activity - lp.row_lower]
    above = np.r_[lp.upper - values, lp.row_upper - activity]
    sizes = np.where(np.isfinite(lp.upper - lp.lower), lp.upper - lp.lower, np.abs(values))
    row_sizes, terms = magnitudes @ sizes, np.abs(duals) @ magnitudes + np.abs(lp.cost)
    room = np.minimum(below, above).clip(0) / (np.r_[sizes, row_sizes] + _TINY)
    worth = np.abs(duals) * row_sizes
    pull = np.r_[np.abs(lp.cost - duals @ lp.rows) / (terms + _TINY), worth / (worth.mean() + _TINY)]
    is_stuck = (below + above == 0) | np.r_[magnitudes.sum(axis=0) == 0, np.zeros(len(duals), dtype=bool)]
    codes = np.where(above < below, _AT_UPPER, _AT_LOWER)
    # Among equals the rows come first, whose columns in the basis can't make it singular.
    order = np.argsort(room - pull - is_stuck, kind="stable")
    codes[order[len(values) :]] = _BASIC
    return codes[: len(values)], codes[len(values) :]

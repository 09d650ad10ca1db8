"""Restarted Halpern PDHG with reflection (Lu and Yang, 2024), on an LP whose rows are divided over ranks.

A step is two products with the matrix, in single precision. Each variable and each dual has a step length of
its own, from an estimate of how far it has to move, which each restart corrects.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.decomposition import WarmStart
from stochec.solvers.parallel.world import World

STEPS_PER_CHECK = 40
_STEP_LENGTH = 0.998
# It restarts once the residual has fallen to the first share, or to the second and rises again.
_ENOUGH_DECAY, _SOME_DECAY = 0.2, 0.8
_LONGEST_EPOCH_SHARE = 0.25  # Of all steps so far.
_SIZE_INERTIA = 0.7  # How much of its size a variable keeps, against how far it has moved.


class Quality(NamedTuple):
    bound: float  # Proven, in double precision. Minus infinity if a reduced cost pulls to an infinite bound.
    value: float  # The cost of the values, which break the rows a little.
    error: float  # About how far either lies from the optimum.


class Pdhg:
    """Every rank has the first `shared` columns, with its own part of their costs. Call it on every rank.

    `sizes` is about how large each variable is, and `chances` the probability of each row's subproblem.
    `start` is the `state` of a solve that had other bounds on the shared columns.
    """

    def __init__(
        self,
        lp: Matrix,
        shared: int,
        sizes: np.ndarray,
        chances: np.ndarray,
        world: World,
        start: WarmStart | None = None,
    ) -> None:
        self._shared, self._world = shared, world
        self._own = slice(0 if world.is_root else shared, None)  # Shared columns count on the root alone.
        self._resting, self._columns, self._rows, self._lp = _compact(lp, shared)
        lp = self._lp
        self._by_row = lp.rows.astype(np.float32)
        self._by_column = csr_array(self._by_row.T)
        self._magnitudes = abs(self._by_row)
        self._sizes, chances = sizes[self._columns], chances[self._rows]
        turnover, chance = self._sums(np.abs(lp.cost) @ self._sizes, chances.sum())
        self._dual_sizes = _ratio((turnover or 1.0) / chance * chances, self._magnitudes @ self._sizes)
        values, duals = start or (np.clip(0.0, lp.lower, lp.upper), np.zeros(len(chances)))
        self._values, self._duals = values.astype(np.float32), duals.astype(np.float32)
        self.steps = 0
        self._checks = self._run()

    @property
    def values(self) -> np.ndarray:
        values = self._resting.copy()
        values[self._columns] = np.clip(self._values, self._lp.lower, self._lp.upper)
        return values

    @property
    def duals(self) -> np.ndarray:
        return self._duals[np.argsort(self._rows)].astype(float)

    @property
    def state(self) -> WarmStart:
        return self._values, self._duals

    def advance(self) -> Quality:
        """Take STEPS_PER_CHECK steps. Any duals give a bound, by weak duality."""
        next(self._checks)
        lp, own, values, duals = self._lp, self._own, self._values.astype(float), self._duals.astype(float)
        reduced = self._summed(lp.cost - duals @ lp.rows)[own]
        pulled_to = np.where(reduced > 0, lp.lower[own], lp.upper[own])
        is_open = np.isinf(pulled_to)
        limits = np.where(duals > 0, lp.row_lower, np.where(duals < 0, lp.row_upper, 0.0))
        value, bound, doubt, unproven = self._sums(
            lp.offset + lp.cost @ values,
            lp.offset + duals @ limits + reduced @ np.where(is_open, values[own], pulled_to),
            np.abs(duals) @ lp.violation(values) + np.abs(reduced * values[own]) @ is_open,
            bool(reduced[is_open].any()),
        )
        return Quality(-math.inf if unproven else bound, value, abs(value - bound) + doubt)

    def _run(self) -> Iterator[None]:
        while True:
            began = self._values, self._duals
            yield from self._epoch()
            self._resize(np.abs(self._values - began[0]), np.abs(self._duals - began[1]))

    def _epoch(self) -> Iterator[None]:
        """Steps that are drawn back towards where they began, until a restart is due."""
        lp, first_values, first_duals = self._lp, self._values, self._duals
        tau, sigma = self._step_lengths()
        cost, lower, upper, floors, ceilings = (
            array.astype(np.float32) for array in (lp.cost, lp.lower, lp.upper, lp.row_lower, lp.row_upper)
        )
        floors, ceilings = -sigma * ceilings, -sigma * floors
        values, duals, residuals = first_values, first_duals, []
        for count in itertools.count(1):
            # In place where it can be: these passes over the vectors take as long as the products.
            moved = self._by_column @ duals
            moved -= cost
            self._summed(moved)
            moved *= tau
            moved += values
            self._values = np.minimum(np.maximum(moved, lower, out=moved), upper, out=moved)
            reflected = moved + moved
            reflected -= values
            moved = self._by_row @ reflected
            moved *= sigma
            np.subtract(duals, moved, out=moved)
            moved -= np.minimum(np.maximum(moved, floors), ceilings)
            self._duals = moved
            self.steps += 1

            is_check = self.steps % STEPS_PER_CHECK == 0
            if is_check or count == 1:
                residuals.append(self._residual(self._values - values, self._duals - duals, tau, sigma))
            if is_check:
                yield
                if count >= _LONGEST_EPOCH_SHARE * self.steps or _has_decayed(residuals):
                    return
            values = _towards(first_values, reflected, count)
            reflected = self._duals + self._duals
            reflected -= duals
            duals = _towards(first_duals, reflected, count)

    def _step_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Pock and Chambolle's, which keep the scaled matrix's norm below 1 for any positive sizes."""
        loads = self._summed(self._dual_sizes @ self._magnitudes), self._magnitudes @ self._sizes
        tau, sigma = map(_ratio, (self._sizes, self._dual_sizes), loads)
        return (_STEP_LENGTH * tau).astype(np.float32), (_STEP_LENGTH * sigma).astype(np.float32)

    def _residual(
        self, moves: np.ndarray, dual_moves: np.ndarray, tau: np.ndarray, sigma: np.ndarray
    ) -> float:
        primal, dual = (moves / tau)[self._own] @ moves[self._own], (dual_moves / sigma) @ dual_moves
        return math.sqrt(max(*self._sums(primal + dual + 2 * dual_moves @ (self._by_row @ moves)), 0.0))

    def _resize(self, moves: np.ndarray, dual_moves: np.ndarray) -> None:
        """Bring each size nearer to the last epoch's move, and then balance the duals' against the others."""

        def relative(own: slice, moves: np.ndarray, sizes: np.ndarray, steps: np.ndarray) -> np.ndarray:
            moved, mass = self._sums((moves**2 / steps)[own].sum(), (sizes**2 / steps)[own].sum())
            typical = math.sqrt(moved / mass) or 1.0
            return np.sqrt((moves / sizes / typical + _SIZE_INERTIA) / (1 + _SIZE_INERTIA))

        moves, dual_moves = moves.astype(float), dual_moves.astype(float)
        tau, sigma = self._step_lengths()
        self._sizes = self._sizes * relative(self._own, moves, self._sizes, tau)
        self._dual_sizes = self._dual_sizes * relative(slice(None), dual_moves, self._dual_sizes, sigma)
        tau, sigma = self._step_lengths()
        primal, dual = self._sums((moves**2 / tau)[self._own].sum(), (dual_moves**2 / sigma).sum())
        if primal > 0 and dual > 0:
            self._dual_sizes = self._dual_sizes * (dual / primal) ** 0.25

    def _summed(self, by_column: np.ndarray) -> np.ndarray:
        """Add the other ranks' parts to the shared columns, in place."""
        if self._world.size > 1:
            by_column[: self._shared] = sum(self._world.allgather(by_column[: self._shared]))
        return by_column

    def _sums(self, *numbers: float) -> list[float]:
        return np.sum(self._world.allgather([float(number) for number in numbers]), axis=0).tolist()


def _compact(lp: Matrix, shared: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, Matrix]:
    """Without the columns that can't move, and sorted by length, over which products run faster.

    It returns the values of the columns left out, the columns kept, the order of the rows, and that LP.
    """
    lengths = np.bincount(lp.rows.indices, minlength=len(lp.cost))
    can_move = (lp.lower < lp.upper) & ((lengths > 0) | (lp.cost != 0))
    own = shared + np.flatnonzero(can_move[shared:])
    columns = np.r_[:shared, own[np.argsort(lengths[own], kind="stable")]]
    resting = np.clip(0.0, lp.lower, lp.upper)
    resting[columns] = 0.0
    kept = lp.rows[:, columns]
    rows = np.argsort(np.diff(kept.indptr), kind="stable")
    shift, offset = lp.rows @ resting, lp.offset + lp.cost @ resting
    by_column = lp.lower[columns], lp.upper[columns], lp.integer[columns]
    by_row = kept[rows], (lp.row_lower - shift)[rows], (lp.row_upper - shift)[rows]
    return resting, columns, rows, Matrix(lp.cost[columns], offset, *by_column, *by_row)


def _towards(first: np.ndarray, reflected: np.ndarray, count: int) -> np.ndarray:
    """Halpern's step, in place."""
    reflected -= first
    reflected *= count / (count + 1)
    reflected += first
    return reflected


def _has_decayed(residuals: list[float]) -> bool:
    first, now = residuals[0], residuals[-1]
    return len(residuals) > 1 and (now < _ENOUGH_DECAY * first or residuals[-2] < now < _SOME_DECAY * first)


def _ratio(sizes: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """An empty row or column may take any step."""
    return sizes / np.where(loads > 0, loads, 1.0)

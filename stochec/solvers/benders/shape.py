"""Subproblems with the same coefficients, which take turns in one warm program.

Rows that hold only coupled variables, and those variables' costs, are the master's, and are left out here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.program import Program
from stochec.solvers.benders.bases import Bases
from stochec.solvers.decomposition import Submodel
from stochec.solvers.run import Run

# A solve from a subproblem's own basis takes a few pivots, which don't repay exact edge weights.
_FEW_PIVOTS = {"simplex_dual_edge_weight_strategy": 1}
_SMALL = {**_FEW_PIVOTS, "presolve": "off", "dual_simplex_cost_perturbation_multiplier": 0.0}
_SMALL_ENTRIES = 20_000
# Most small MILPs end sooner without HiGHS's cut pool and preparations. The rest get them after this.
_QUICK_BRANCHING = {
    "mip_max_nodes": 2000,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_lp_age_limit": 2,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}
_WHOLE = 1e-8
_NOISE = 1e-13  # Rounding, as a share of the largest dual.


class Tangents(NamedTuple):
    """By member, at one point. An infeasible member costs infinity, and its cut is a feasibility cut."""

    costs: np.ndarray
    intercepts: np.ndarray  # Minus infinity where the duals prove nothing.
    slopes: np.ndarray  # [member, linking coordinate]


class _Difference(NamedTuple):
    """The places at which members differ, their numbers there, and the method that sets them."""

    change: Callable[..., None]
    places: np.ndarray
    numbers: Sequence[np.ndarray]  # Each by [member, place].


class Shape:
    """`members` are the subproblems' indices. A coordinate is linking if one of their own rows holds it."""

    def __init__(self, parts: Mapping[int, Submodel], run: Run, names: Sequence[str]) -> None:
        self.members, self._names = np.array(list(parts)), names
        matrices = [part.matrix for part in parts.values()]
        whole, self._coupled = matrices[0], parts[self.members[0]].coupled
        is_own = np.ones(len(whole.cost), dtype=bool)
        is_own[self._coupled] = False
        self.is_own_row = abs(whole.rows) @ is_own > 0
        rows = whole.rows[self.is_own_row]
        is_used = is_own | (np.bincount(rows.indices, minlength=len(is_own)) > 0)
        is_used[:1] = True  # A solver needs a column.
        self.linking = np.flatnonzero(is_used[self._coupled])
        self._used, self._width = np.flatnonzero(is_used), len(is_own)
        self._fixed = np.searchsorted(self._used, self._coupled[self.linking]).astype(np.int32)
        self._integers = np.flatnonzero((whole.integer & is_own)[is_used])
        self.has_integers = bool(len(self._integers))

        places = dict.fromkeys(("cost", "lower", "upper"), self._used)
        places |= dict.fromkeys(("row_lower", "row_upper"), self.is_own_row)
        self._stacks = stacks = {
            name: _stacked([getattr(matrix, name) for matrix in matrices], kept)
            for name, kept in places.items()
        }
        # The linking columns' costs are the master's, and their bounds tell only their units.
        stacks["cost"][:, self._fixed] = 0.0
        for name in ("lower", "upper"):
            stacks[name][:, self._fixed] = stacks[name][0, self._fixed]
        self.has_fixed_costs = not _differs(stacks["cost"]).any()
        matrix = Matrix(
            offset=0.0,
            integer=(whole.integer & is_own)[is_used],
            rows=rows[:, self._used],
            **{name: stack[0].copy() for name, stack in stacks.items()},
        )
        self.program = program = Program(matrix, run, names[self.members[0]])
        self.units = program.units.columns[self._fixed]
        differences = (
            self._difference(program.set_costs, stacks["cost"]),
            self._difference(program.set_bounds, stacks["lower"], stacks["upper"]),
            self._difference(program.set_limits, stacks["row_lower"], stacks["row_upper"]),
        )
        self._differences = [difference for difference in differences if len(difference.places)]
        self._is_small = rows.nnz < _SMALL_ENTRIES
        self._relaxation = Request(relax=True, highs_options=_SMALL if self._is_small else _FEW_PIVOTS)
        self._is_cold = True
        self._bases = Bases(program, len(parts))
        self._values: list[np.ndarray | None] = [None] * len(parts)
        self._points = np.empty((len(parts), len(self._coupled)))

    def _difference(self, change: Callable[..., None], *stacks: np.ndarray) -> _Difference:
        differs = np.any([_differs(stack) for stack in stacks], axis=0)
        size = len(self.members), differs.sum()
        numbers = [np.broadcast_to(stack[:, differs], size) for stack in stacks]
        return _Difference(change, np.flatnonzero(differs).astype(np.int32), numbers)

    def tangents(self, points: np.ndarray) -> Tangents | None:
        """Solve each member's relaxation at its row of `points`. It gives None if the run was stopped."""
        count, program, bases, self._points = len(self.members), self.program, self._bases, points
        held = points[:, self.linking]
        costs, bounds, slopes = np.empty(count), np.full(count, -np.inf), np.zeros_like(held)
        largest_duals = np.zeros(count)
        has_moved = np.r_[True, (held[1:] != held[:-1]).any(axis=1)].tolist()
        for member in range(count):
            self._load(member, held[member] if has_moved[member] else None)
            bases.load(member)
            if self._is_cold and not self._is_small:
                program.warm_up(self._relaxation)
            self._is_cold = False
            answer = program.solve(self._relaxation)
            if answer.status == "stopped":
                return None
            costs[member], self._values[member] = answer.objective, answer.values
            if proof := program.certificate:
                bounds[member], slopes[member] = proof.value, proof.columns[self._fixed]
                largest_duals[member] = np.abs(proof.rows * program.units.rows).max(initial=0.0)
            bases.keep(member, is_optimal=answer.values is not None)
        # Rounding, where zero is meant, would mislead the master's scaling.
        slopes[np.abs(slopes) * self.units < _NOISE * largest_duals[:, None]] = 0.0
        intercepts = bounds - (slopes * held).sum(axis=1)
        intercepts[np.abs(intercepts) < _NOISE * np.maximum(np.abs(bounds), largest_duals)] = 0.0
        return Tangents(costs, intercepts, slopes)

    @cached_property
    def _slacks(self) -> np.ndarray:
        """How far from whole each integer may be. Next to a big-M, that is less."""
        rows, largest = self.program.units.scaled_rows(self.program.matrix.rows), np.ones(len(self._used))
        np.maximum.at(largest, rows.indices, np.abs(rows.data))
        return _WHOLE / largest[self._integers]

    def is_whole(self, member: int) -> bool:
        """Whether the member's last solve gave a plan."""
        values = self._values[member]
        if values is None or not self.has_integers:
            return values is not None
        return bool((np.abs(values[self._integers] - values[self._integers].round()) <= self._slacks).all())

    def solve_integer(self, member: int, request: Request) -> Answer:
        """The member's MILP, at the point of the last tangents."""
        self._load(member, self._points[member, self.linking])
        answer = Answer("stopped")
        if self._is_small:
            answer = self.program.solve(replace(request, highs_options=_QUICK_BRANCHING))
        if answer.status == "stopped":
            answer = self.program.solve(replace(request, start=answer.values))
        self._values[member] = answer.values
        return answer

    def values(self, member: int) -> np.ndarray:
        """The last solve's values, by the subproblem's own columns."""
        solved, values = self._values[member], np.empty(self._width)
        assert solved is not None
        values[self._used] = solved
        values[self._coupled] = self._points[member]
        return values

    def mean(self, weights: np.ndarray) -> Submodel:
        """One program with the members' mean numbers, and its linking columns."""
        matrix = replace(self.program.matrix)
        for name, stack in self._stacks.items():
            mean, varies = stack[0].copy(), _differs(stack)
            if varies.any():
                mean[varies] = np.average(stack[weights > 0][:, varies], axis=0, weights=weights[weights > 0])
            setattr(matrix, name, mean)
        return Submodel(matrix, self._fixed)

    def _load(self, member: int, point: np.ndarray | None) -> None:
        self.program.name = self._names[self.members[member]]
        for change, places, numbers in self._differences:
            change(places, *(stack[member] for stack in numbers))
        if point is not None:
            self.program.set_bounds(self._fixed, point, point)


def _stacked(arrays: Sequence[np.ndarray], kept: np.ndarray) -> np.ndarray:
    """By [member, place], or one row for all if they share their array."""
    is_shared = all(array is arrays[0] for array in arrays)
    return np.array([array[kept] for array in (arrays[:1] if is_shared else arrays)], dtype=float)


def _differs(stack: np.ndarray) -> np.ndarray:
    return (stack != stack[0]).any(axis=0)

"""A linear or mixed-integer program that is solved many times, with small changes in between."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stochec.errors import InputError, NoSolutionError
from stochec.files import replacing, replacing_own
from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.checks import Certificate
from stochec.solvers.backends.highs.engine import HighsEngine
from stochec.solvers.backends.leaks import CheckedMilp
from stochec.solvers.backends.lp import solve_lp
from stochec.solvers.backends.matrix import Layout, Matrix
from stochec.solvers.backends.other_solvers import solve_with_pyomo
from stochec.solvers.backends.settings import with_settings
from stochec.solvers.backends.sparse import csr_array, vstack
from stochec.solvers.backends.units import Units
from stochec.solvers.run import Run

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData

_MANY_ROWS = 300
_MENDING_S = 2.0  # How long after a stop a plan may still be mended.


class Program:
    """A matrix and the solver that holds it. Change the matrix through these methods only.

    The one exception is `matrix.integer`, which is read at each solve. Everything here is in the user's
    units, and every answer has been checked in them.
    """

    def __init__(self, matrix: Matrix, run: Run, name: str) -> None:
        self.matrix = matrix
        self.run = run
        self.name = name
        self.certificate: Certificate | None = None  # What backs the last relaxation's answer.
        self._highs = HighsEngine(matrix)

    @classmethod
    def of(cls, model: BlockData, run: Run) -> tuple[Program, Layout]:
        layout = Layout(model)
        return cls(layout.compile(), run, model.local_name), layout

    @property
    def units(self) -> Units:
        return self._highs.units

    def set_costs(self, columns: ArrayLike, costs: ArrayLike) -> None:
        columns = _indices(columns)
        self.matrix.cost[columns] = costs
        self._highs.costs_changed(columns)

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        columns = _indices(columns)
        self.matrix.lower[columns], self.matrix.upper[columns] = lower, upper
        self._highs.bounds_changed(columns)

    def set_limits(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        rows = _indices(rows)
        self.matrix.row_lower[rows], self.matrix.row_upper[rows] = lower, upper
        self._highs.limits_changed(rows)

    def set_coefficients(self, rows: np.ndarray, columns: np.ndarray, value: float) -> None:
        """Change entries that the matrix already has."""
        self.matrix.rows[rows, columns] = value
        self._highs.coefficients_changed(rows, columns, value)

    def add_columns(self, count: int) -> np.ndarray:
        """Add continuous columns that cost nothing and are fixed at zero, and return their indices."""
        matrix, first = self.matrix, len(self.matrix.cost)
        for name in ("cost", "lower", "upper", "integer"):
            setattr(matrix, name, np.pad(getattr(matrix, name), (0, count)))
        matrix.rows.resize((len(matrix.row_lower), first + count))
        return _indices(np.arange(first, first + count))

    def add_rows(self, rows: csr_array, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        matrix, first = self.matrix, len(self.matrix.row_lower)
        rows = csr_array(rows, copy=True)
        rows.resize((len(lower), len(matrix.cost)))
        matrix.rows = vstack([matrix.rows, rows], format="csr")
        matrix.row_lower = np.concatenate([matrix.row_lower, lower])
        matrix.row_upper = np.concatenate([matrix.row_upper, upper])
        return _indices(np.arange(first, first + len(lower)))

    def delete_rows(self, rows: np.ndarray) -> None:
        """The rows after them move up."""
        matrix, kept = self.matrix, np.ones(len(self.matrix.row_lower), dtype=bool)
        kept[rows] = False
        self._highs.delete_rows(_indices(np.flatnonzero(~kept)))
        matrix.rows = matrix.rows[kept]
        matrix.row_lower, matrix.row_upper = matrix.row_lower[kept], matrix.row_upper[kept]

    @property
    def is_warm(self) -> bool:
        """Whether relaxations keep their basis and duals, which only the built-in solver does."""
        return self.run.options.solver == "highs"

    def duals(self, columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last relaxation's reduced costs of these columns, and its duals of these rows."""
        assert self.certificate is not None
        return self.certificate.columns[columns], self.certificate.rows[rows]

    def basic_rows(self) -> np.ndarray:
        """The rows that the last relaxation's optimum does not rest on."""
        return self._highs.basic_rows()

    def basis_inverse(self, columns: np.ndarray) -> csr_array:
        """For each column, the multiples of the scaled rows that add up to its row of the simplex tableau."""
        return self._highs.basis_inverse(columns)

    @property
    def pivots(self) -> int:
        """The simplex iterations of the last relaxation."""
        return self._highs.pivots

    def snapshot(self) -> object:
        """The last relaxation's basis for `start_from`, at little cost. It can't be stored or sent."""
        return self._highs.snapshot()

    def start_from(self, snapshot: object) -> None:
        self._highs.start_from(snapshot)

    def unload(self) -> None:
        """Free the solver's memory. The next solve loads the matrix again, and starts from the last basis."""
        self._highs.unload()

    def basis(self) -> np.ndarray:
        """The last relaxation's basis, as codes for `restore_basis`, which ignores one of another size."""
        return self._highs.basis()

    def restore_basis(self, codes: np.ndarray) -> None:
        self._highs.restore_basis(codes)

    @contextmanager
    def within(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Iterator[None]:
        """Give these columns other bounds for the length of the block."""
        columns = _indices(columns)
        before = self.matrix.lower[columns], self.matrix.upper[columns]
        self.set_bounds(columns, lower, upper)
        try:
            yield
        finally:
            self.set_bounds(columns, *before)

    def warm_up(self, request: Request) -> None:
        """Before a first solve, make one with the columns that only loosen many rows held at their most.

        Such a column, as a month's peak is, ties all those rows together and makes every pivot slow.
        """
        matrix, rows = self.matrix, self.matrix.rows
        counts = np.bincount(rows.indices, minlength=len(matrix.cost))
        is_held = (counts > _MANY_ROWS) & (matrix.lower < matrix.upper) & np.isfinite(matrix.upper)
        if not (self.is_warm and is_held.any()):
            return
        row = np.repeat(np.arange(len(matrix.row_lower)), np.diff(rows.indptr))
        is_tightened = np.isfinite(np.where(rows.data > 0, matrix.row_upper[row], matrix.row_lower[row]))
        held = np.flatnonzero(
            is_held & (np.bincount(rows.indices, is_tightened, len(counts)) < _MANY_ROWS / 100)
        )
        if len(held):
            with self.within(held, matrix.upper[held], matrix.upper[held]):
                self.solve(replace(request, may_be_unbounded=True))

    def solve(self, request: Request | None = None) -> Answer:
        """Solve within the run's time limit. A solver failure raises, and never passes as an answer."""
        run, request, began = self.run, request or Request(), time.monotonic()
        if run.must_stop:
            return Answer("stopped")
        deadline, matrix = began + min(request.time_limit_s, run.remaining_s), self.matrix

        def solve_cold(matrix: Matrix, units: Units, request: Request, is_mending: bool) -> Answer:
            grace_ends = time.monotonic() + _MENDING_S * is_mending

            def must_stop() -> bool:
                return time.monotonic() > grace_ends and (run.must_stop or time.monotonic() > deadline)

            if must_stop():
                return Answer("stopped")
            request = replace(request, time_limit_s=max(deadline, grace_ends) - time.monotonic())
            request = with_settings(request, run, self.name)
            if not self.is_warm:
                return solve_with_pyomo(run.options.solver, matrix, units, request)
            engine = HighsEngine(matrix, units)
            return (
                solve_lp(engine, request, must_stop)[0] if request.relax else engine.solve(request, must_stop)
            )

        if self.is_warm and (request.relax or not matrix.integer.any()):
            request = with_settings(request, run, self.name)
            answer, self.certificate = solve_lp(
                self._highs, request, lambda: run.must_stop or time.monotonic() > deadline
            )
        else:  # Another solver's LP comes with no duals, so it is treated as a MILP is.
            matrix = replace(matrix, integer=matrix.integer & (not request.relax))
            answer = CheckedMilp(matrix, self.units, request, solve_cold).solve()
        if answer.doubt:
            run.doubts.add(answer.doubt)
        seconds = time.monotonic() - began
        run.solver_seconds += seconds
        run.spent_on(self.name, seconds)
        if answer.status == "failed" and run.must_stop:
            return Answer("stopped")
        if request.may_be_unbounded and answer.status == "unbounded":
            return Answer("unbounded")
        if answer.status in ("failed", "unbounded"):
            raise self.failure(answer.detail)
        return answer

    def failure(self, reason: str) -> NoSolutionError:
        """Save this program for inspection, and return the error that says so."""
        message = f"{self.run.options.solver} failed on {self.name}: {reason}."
        if self.run.folder is not None:
            path = self.run.folder / f"failed-{re.sub(r'[^A-Za-z0-9]+', '-', self.name)[:80]}.mps"
            with suppress(InputError):
                with replacing_own(path) as partial:
                    self.write(partial)
                message += f" The subproblem is saved as {path}."
        causes = "prices or capacities that differ by many orders of magnitude, and too little memory"
        return NoSolutionError(f"{message} The usual causes are {causes}.")

    def write(self, path: Path) -> None:
        with replacing(path) as partial:
            self._highs.write(str(partial))


def _indices(indices: ArrayLike) -> np.ndarray:
    return np.ascontiguousarray(indices, dtype=np.int32).reshape(-1)

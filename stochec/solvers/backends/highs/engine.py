"""The HiGHS adapter: one live instance per program, so that each solve starts from the last basis."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import highspy
import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.highs.instance import QUIET, loaded, options_for, require_accepted
from stochec.solvers.backends.highs.watching import run_watched
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.backends.units import Units

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kIterationLimit, _Status.kSolutionLimit)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_DECIDED = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded)
_FEASIBLE = int(highspy.kSolutionStatusFeasible)
_NEGLIGIBLE = 1e-10
# So few steps on so small an LP take less time than a signal may wait, and than a hand-over to the worker.
_QUICK_ENTRIES, _QUICK_STEPS = 10_000, 500
_CYCLING_STEPS = 1000  # For each row and column. A solve that ends takes a few.
_NEED_THE_WORKER = {"threads", "solver", "output_flag", "simplex_iteration_limit"}
_STRICT_LP = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "presolve": "off",
    "solver": "simplex",
}
_DUAL_SIMPLEX = {"presolve": "off", "solver": "simplex", "simplex_strategy": 1}
_STRICT_MILP = {"mip_feasibility_tolerance": 1e-9}


class HighsEngine:
    """It takes and gives everything in the matrix's units, and HiGHS sees it in `units`.

    HiGHS is told of new rows and columns only when it next needs them, since their units follow from their
    entries and bounds, which come in several calls.
    """

    def __init__(self, matrix: Matrix, units: Units | None = None) -> None:
        self.matrix, self._units = matrix, units or Units.of(matrix)
        self._instance: highspy.Highs | None = None
        self._shape = 0, 0  # The rows and columns that the instance has.
        self._options: Mapping[str, object] = {}
        self._have_costs_changed = False
        self._by_column: csr_array | None = None
        self._solution = highspy.HighsSolution()
        self._kept_basis: highspy.HighsBasis | None = None

    @property
    def units(self) -> Units:
        before, matrix = self._units, self.matrix
        if len(before.rows) != len(matrix.row_lower) or len(before.columns) != len(matrix.cost):
            self._units, self._by_column = before.extended(matrix), None
            if not np.array_equal(before.columns, self._units.columns[: len(before.columns)]):
                self._instance = None
        return self._units

    @property
    def by_column(self) -> csr_array:
        """The transpose of the rows, which SciPy takes longer to make than to multiply by."""
        if self._by_column is None:
            self._by_column = self.matrix.rows.T
        return self._by_column

    def rescale(self, units: Units, is_cold: bool = False) -> None:
        """Unless the next solve is to be cold, only the objective's unit may differ."""
        is_same = units.objective == self._units.objective
        self._units = units
        if is_cold:
            self._instance = None
        elif not is_same:
            self.costs_changed(np.arange(len(self.matrix.cost), dtype=np.int32))

    @property
    def _highs(self) -> highspy.Highs:
        """The instance, with all that the matrix has."""
        matrix = self.matrix
        if self._instance is not None and self._shape == (len(matrix.row_lower), len(matrix.cost)):
            return self._instance
        units = self.units
        if self._instance is None:
            self._instance, self._options = loaded(units.scaled(matrix), is_milp=False), {}
            if self._kept_basis:
                self._instance.setBasis(self._kept_basis)
            self._kept_basis = None
        else:
            first_row, first_column = self._shape
            self._shape = matrix.rows.shape
            if len(columns := np.arange(first_column, len(matrix.cost), dtype=np.int32)):
                self._instance.addVars(len(columns), *np.zeros((2, len(columns))))
                self.bounds_changed(columns)
                self.costs_changed(columns)
            rows = units.scaled_rows(matrix.rows[first_row:], first_row)
            limits = (
                limit[first_row:] / units.rows[first_row:] for limit in (matrix.row_lower, matrix.row_upper)
            )
            entries = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
            require_accepted(self._instance.addRows(rows.shape[0], *limits, *entries))
        self._shape = matrix.rows.shape
        return self._instance

    def _held(self, indices: np.ndarray, axis: int) -> np.ndarray:
        """Those of these rows or columns that the instance has."""
        count = self._shape[axis]
        return indices if count == self.matrix.rows.shape[axis] else indices[indices < count]

    def costs_changed(self, columns: np.ndarray) -> None:
        self._have_costs_changed = True
        if self._instance is not None:
            columns, units = self._held(columns, 1), self._units
            costs = self.matrix.cost[columns] * units.columns[columns] / units.objective
            self._instance.changeColsCost(len(columns), columns, costs)

    def bounds_changed(self, columns: np.ndarray) -> None:
        if self._instance is not None:
            columns, matrix = self._held(columns, 1), self.matrix
            units = self._units.columns[columns]
            bounds = matrix.lower[columns] / units, matrix.upper[columns] / units
            self._instance.changeColsBounds(len(columns), columns, *bounds)

    def limits_changed(self, rows: np.ndarray) -> None:
        if self._instance is not None:
            rows, matrix = self._held(rows, 0), self.matrix
            units = self._units.rows[rows]
            limits = matrix.row_lower[rows] / units, matrix.row_upper[rows] / units
            self._instance.changeRowsBounds(len(rows), rows, *limits)

    def coefficients_changed(self, rows: np.ndarray, columns: np.ndarray, value: float) -> None:
        highs, units, self._by_column = self._highs, self.units, None
        entries = value * units.columns[columns] / units.rows[rows]
        for row, column, entry in zip(rows.tolist(), columns.tolist(), entries.tolist(), strict=True):
            highs.changeCoeff(row, column, entry)

    def delete_rows(self, rows: np.ndarray) -> None:
        """Call it while the matrix still has them."""
        self._highs.deleteRows(len(rows), rows)
        self._units, self._by_column = self._units.without_rows(rows), None
        self._shape = len(self._units.rows), self._shape[1]

    def duals(self) -> np.ndarray:
        """Of the rows, at the last optimum."""
        return _array(self._solution.row_dual) * (self._units.objective / self._units.rows)

    def ray(self, request: Request, must_stop: Callable[[], bool]) -> np.ndarray:
        """The multiples of the rows that HiGHS offers as proof of infeasibility, or else zeros."""
        matrix, highs = self.matrix, self._highs
        if highs.getDualRayExist()[1]:
            return highs.getDualRay()[2] / self._units.rows
        # HiGHS has none for a row without entries, nor from presolve or its primal simplex method.
        ray = (np.diff(matrix.rows.indptr) == 0) * ((matrix.row_lower > 0) * 1.0 - (matrix.row_upper < 0))
        if not ray.any():
            columns = np.arange(len(matrix.cost), dtype=np.int32)
            highs.changeColsCost(len(columns), columns, np.zeros(len(columns)))
            self._set_options(options_for(request, _STRICT_LP) | _DUAL_SIMPLEX)
            self._run(request, must_stop, is_milp=False)
            if self._instance is not None and highs.getDualRayExist()[1]:  # Else it was abandoned.
                ray = highs.getDualRay()[2]
            self.costs_changed(columns)
        return ray / self._units.rows

    def basic_rows(self) -> np.ndarray:
        if not self._highs.getNumNz():  # HiGHS would crash.
            return np.arange(len(self.matrix.row_lower))
        basic = self._highs.getBasicVariables()[1]
        return -1 - basic[basic < 0]

    def basis_inverse(self, columns: np.ndarray) -> csr_array:
        """In HiGHS's own units."""
        basic = self._highs.getBasicVariables()[1]
        place = np.full(len(self.matrix.cost), -1)
        place[basic[basic >= 0]] = np.flatnonzero(basic >= 0)
        data, indices, starts = [np.empty(0)], [np.empty(0, dtype=int)], [0]
        for row in place[columns].tolist():
            dense = self._highs.getBasisInverseRow(row)[1] if row >= 0 else np.empty(0)
            indices.append(np.flatnonzero(np.abs(dense) > _NEGLIGIBLE))
            data.append(dense[indices[-1]])
            starts.append(starts[-1] + len(indices[-1]))
        shape = len(columns), len(self.matrix.row_lower)
        return csr_array((np.concatenate(data), np.concatenate(indices), starts), shape=shape)

    @property
    def pivots(self) -> int:
        status, count = self._highs.getInfoValue("simplex_iteration_count")
        return max(count, 0) if status == highspy.HighsStatus.kOk else 0  # Any change voids the count.

    def snapshot(self) -> highspy.HighsBasis:
        return self._highs.getBasis()

    def start_from(self, snapshot: highspy.HighsBasis) -> None:
        self._highs.setBasis(snapshot)

    def unload(self) -> None:
        if self._instance is not None:
            self._kept_basis, self._instance = self.snapshot(), None
            self._solution = highspy.HighsSolution()

    def basis(self) -> np.ndarray:
        basis = self._highs.getBasis()
        return np.array([status.value for status in basis.col_status + basis.row_status], dtype=np.int8)

    def restore_basis(self, codes: np.ndarray) -> None:
        columns = len(self.matrix.cost)
        if len(codes) == columns + len(self.matrix.row_lower):
            by_code = {status.value: status for status in highspy.HighsBasisStatus.__members__.values()}
            statuses, basis = [by_code[code] for code in codes.tolist()], highspy.HighsBasis()
            basis.col_status, basis.row_status = statuses[:columns], statuses[columns:]
            self._highs.setBasis(basis)

    def solve(self, request: Request, must_stop: Callable[[], bool]) -> Answer:
        """What HiGHS says, unchecked."""
        if not request.relax and self.matrix.integer.any():
            return self._solve_milp(request, must_stop)
        if self._have_costs_changed:
            self.rescale(self.units.for_costs(self.matrix.cost))
            self._have_costs_changed = False
        highs, options = self._highs, options_for(request, _STRICT_LP)
        options.pop("time_limit", None)  # HiGHS counts it over all solves of an instance.
        if self.matrix.rows.nnz <= _QUICK_ENTRIES and not options.keys() & _NEED_THE_WORKER:
            self._set_options({**options, "simplex_iteration_limit": _QUICK_STEPS})
            # It fails if the user's own code has run HiGHS here with another number of threads.
            if highs.run() != highspy.HighsStatus.kError:
                highspy.Highs.resetGlobalScheduler(False)  # Nor may we fix that number for the user.
                if highs.getModelStatus() in _DECIDED:
                    return self._read(is_milp=False)
        most_steps = _CYCLING_STEPS * 2 ** sum(self.matrix.rows.shape).bit_length()
        self._set_options({"simplex_iteration_limit": min(most_steps, 2**31 - 1), **options})
        answer = self._run(request, must_stop, is_milp=False)
        is_cycling = answer.status == "stopped" and self._instance is not None and self.pivots >= most_steps
        return Answer("failed", detail="its simplex method cycles") if is_cycling else answer

    def _solve_milp(self, request: Request, must_stop: Callable[[], bool]) -> Answer:
        """A MILP gets its own instance, which leaves this one's basis for the next relaxation."""
        units = self.units
        engine = HighsEngine(self.matrix, units)
        engine._instance, engine._shape = loaded(units.scaled(self.matrix), True), self.matrix.rows.shape
        options = {
            "mip_rel_gap": float(request.gap),
            "mip_abs_gap": float(request.abs_gap / units.objective),
            "time_limit": float(request.time_limit_s),
            **options_for(request, _STRICT_MILP),
        }
        # Presolve has called feasible big-M models infeasible.
        for attempt in (options, {**options, "presolve": "off"}):
            engine._highs.clearSolver()
            engine._set_options(attempt)
            answer = engine._run(request, must_stop, is_milp=True)
            if answer.status not in ("failed", "infeasible"):
                return answer
        if engine._highs.getModelStatus() == _Status.kUnboundedOrInfeasible:
            relaxed = HighsEngine(self.matrix, units).solve(replace(request, relax=True), must_stop)
            return answer if relaxed.status == "optimal" else relaxed
        return answer

    def _set_options(self, options: Mapping[str, object]) -> None:
        if options == self._options:
            return
        highs, self._options = self._highs, options
        highs.resetOptions()
        for name, value in [*QUIET.items(), *options.items()]:
            if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS refuses the option {name} = {value!r}")

    def _run(self, request: Request, must_stop: Callable[[], bool], is_milp: bool) -> Answer:
        highs, start = self._highs, request.start
        # From fractional integers, HiGHS has reported a bound beyond a known plan.
        if is_milp and start is not None and _is_whole(start[self.matrix.integer]):
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start / self._units.columns)
        if abandoned := run_watched(highs, self._units, request, must_stop, is_milp):
            self._instance = None
        return abandoned or self._read(is_milp)

    def _read(self, is_milp: bool) -> Answer:
        highs, matrix, units = self._highs, self.matrix, self._units
        status = highs.getModelStatus()
        if status in _INFEASIBLE:
            return Answer("infeasible")
        if status == _Status.kUnbounded:
            return Answer("unbounded", detail="Unbounded")
        if status != _Status.kOptimal and status not in _STOPPED:
            return Answer("failed", detail=highs.modelStatusToString(status))
        if status in _STOPPED and not is_milp:
            return Answer("stopped")
        bound = highs.getInfo().mip_dual_bound * units.objective if is_milp else math.inf
        if status in _STOPPED and highs.getInfo().primal_solution_status != _FEASIBLE:
            return Answer("stopped", bound=bound)
        self._solution = highs.getSolution()
        values = _array(self._solution.col_value) * units.columns
        np.minimum(np.maximum(values, matrix.lower, out=values), matrix.upper, out=values)
        objective = float(matrix.cost @ values + matrix.offset)
        return Answer(
            "stopped" if status in _STOPPED else "optimal", values, objective, min(bound, objective)
        )

    def write(self, path: str) -> None:
        if loaded(self.matrix, is_milp=True).writeModel(path) == highspy.HighsStatus.kError:
            raise OSError("HiGHS could not write the file")


def _is_whole(values: np.ndarray) -> bool:
    return bool((np.abs(values - values.round()) <= 1e-6).all())


def _array(numbers: list[float]) -> np.ndarray:
    return np.fromiter(numbers, float, len(numbers))

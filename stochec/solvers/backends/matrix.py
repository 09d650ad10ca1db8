"""A linear Pyomo model as arrays, which is the form that every solve works on."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData
    from pyomo.core.base.constraint import ConstraintData
    from pyomo.core.base.var import VarData
    from pyomo.core.expr import NumericValue

    from stochec.solvers.backends.sparse import csr_array


@dataclass
class Matrix:
    """Minimise cost @ x + offset, with row_lower <= rows @ x <= row_upper and lower <= x <= upper."""

    cost: np.ndarray
    offset: float
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    rows: csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray

    def violation(self, values: np.ndarray) -> np.ndarray:
        """How far `values` lies outside each row's limits."""
        activity = self.rows @ values
        return np.maximum(0.0, np.maximum(self.row_lower - activity, activity - self.row_upper))

    def only_rows(self, kept: np.ndarray | slice) -> Matrix:
        """The columns' arrays are shared, not copied."""
        return replace(
            self, rows=self.rows[kept], row_lower=self.row_lower[kept], row_upper=self.row_upper[kept]
        )


class Layout:
    """Which column of a model's matrix is which variable, and which row is which constraint."""

    def __init__(self, model: BlockData) -> None:
        from pyomo.core import Constraint, Objective, Var, expr  # Arrays alone need no Pyomo.

        self._expr = expr
        self.variables: list[VarData] = []
        self.spans: dict[str, slice] = {}
        for component in model.component_objects(Var):
            first = len(self.variables)
            self.variables.extend(component.values())
            self.spans[component.name] = slice(first, len(self.variables))
        self.constraints: list[ConstraintData] = list(model.component_data_objects(Constraint, active=True))
        (self.objective,) = model.component_data_objects(Objective, active=True)
        # The matrix always minimises, so its objective is this times the model's.
        self.sign: int = int(self.objective.sense)
        self._column = {id(variable): column for column, variable in enumerate(self.variables)}

    def columns(self, variables: Iterable[VarData]) -> np.ndarray:
        return np.array([self._column[id(variable)] for variable in variables], dtype=np.int32)

    def linear(self, expression: NumericValue | float) -> tuple[np.ndarray, float]:
        """An expression's coefficient on each column, and its constant."""
        columns, coefficients, constant = self._terms(expression)
        dense = np.zeros(len(self.variables))
        np.add.at(dense, np.array(columns, dtype=int), coefficients)
        return dense, constant

    def plan(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[span].copy() for name, span in self.spans.items()}

    def values(self, plan: Mapping[str, np.ndarray]) -> np.ndarray:
        """A plan's values by column. They are NaN for a variable that it lacks, or has in another size."""
        values = np.full(len(self.variables), np.nan)
        fill_from(plan, self.spans, values)
        return values

    def load(self, values: np.ndarray) -> None:
        """Give the model's variables these values, so that its expressions can be evaluated."""
        for variable, number in zip(self.variables, values.tolist(), strict=False):
            variable.set_value(number, skip_validation=True)

    def compile_rows(self, constraints: Iterable[ConstraintData]) -> tuple[csr_array, np.ndarray, np.ndarray]:
        from stochec.solvers.backends.sparse import csr_array  # A baseline loads neither SciPy nor Pyomo.

        starts, columns, coefficients, limits = [0], [], [], []
        for constraint in constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            row_columns, row_coefficients, constant = self._terms(body)
            columns += row_columns
            coefficients += row_coefficients
            starts.append(len(columns))
            limits.append(_interval(lower, upper, constant))
        rows = csr_array(
            (np.array(coefficients, dtype=float), np.array(columns, np.int32), np.array(starts, np.int32)),
            shape=(len(limits), len(self.variables)),
        )
        rows.sum_duplicates()
        rows.eliminate_zeros()
        row_lower, row_upper = np.array(limits, dtype=float).reshape(-1, 2).T.copy()
        return rows, row_lower, row_upper

    def compile(self) -> Matrix:
        rows, row_lower, row_upper = self.compile_rows(self.constraints)
        bounds = [(v.value, v.value) if v.fixed else _interval(*v.bounds) for v in self.variables]
        lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T.copy()
        integer = np.array([not variable.is_continuous() for variable in self.variables], dtype=bool)
        cost, offset = self.linear(self.objective.expr)
        return Matrix(self.sign * cost, self.sign * offset, lower, upper, integer, rows, row_lower, row_upper)

    def _terms(self, expression: NumericValue | float) -> tuple[list[int], list[float], float]:
        """An expression's columns, which may repeat, their coefficients, and its constant."""
        monomial, value = self._expr.MonomialTermExpression, self._expr.value
        if type(expression) is self._expr.LinearExpression:
            # Nearly every row is a flat sum of numbers times variables, which needs no general walk.
            column, columns, coefficients, constant = self._column, [], [], 0.0
            for term in cast(Any, expression).args:
                if type(term) is monomial:
                    coefficient, variable = term.args
                    columns.append(column[id(variable)])
                    coefficients.append(
                        coefficient if type(coefficient) in (int, float) else value(coefficient)
                    )
                elif id(term) in column:
                    columns.append(column[id(term)])
                    coefficients.append(1.0)
                else:
                    constant += value(term)
            return columns, coefficients, constant
        from pyomo.repn import generate_standard_repn

        terms = generate_standard_repn(expression, quadratic=False)
        if terms.nonlinear_expr is not None:
            raise ValueError(f"not linear: {expression}")
        column = self._column
        return [column[id(v)] for v in terms.linear_vars], list(terms.linear_coefs), float(terms.constant)


def fill_from(plan: Mapping[str, np.ndarray], spans: Mapping[str, slice], values: np.ndarray) -> None:
    """Copy into `values` each variable that the plan has in the right size."""
    for name, span in spans.items():
        if name in plan and plan[name].shape == values[span].shape:
            values[span] = plan[name]


def _interval(lower: float | None, upper: float | None, shift: float = 0.0) -> tuple[float, float]:
    return (-math.inf if lower is None else lower - shift, math.inf if upper is None else upper - shift)

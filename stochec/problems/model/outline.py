"""Arrays as Pyomo models, which only progressive hedging and the export of an extensive form need."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Integers, Objective, Var, VarList
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression

from stochec.problems.model.bundle import Merged
from stochec.problems.model.scenario import Scenario
from stochec.problems.model.study import Scenarios
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.decomposition import Written


def outline(name: str, matrix: Matrix, coupled: Sequence[int], sign: int) -> Written:
    """What mpi-sppy sees of a bundle: its objective, and its coupled variables' ranges."""
    model = _model(name, matrix, sign, range(len(matrix.cost)), coupled)
    return Written(model, [model.x[column] for column in coupled])


def named_model(scenario: Scenario, sign: int) -> tuple[ConcreteModel, list[VarData]]:
    """The scenario's objective and variables, as `x[NAME]`."""
    names = scenario.variable_names
    model = _model(scenario.name, scenario.matrix, sign, names, range(len(names)))
    return model, list(model.x.values())


def coupled_variables(
    model: BlockData, variables: Sequence[VarData], columns: Sequence[int]
) -> list[VarData]:
    """The variables of these columns. For a column of -1, the model gets one that is fixed at zero."""
    spare = VarList(initialize=0.0, bounds=(0, 0))
    model.add_component("_spare_coordinates", spare)
    return [spare.add() if column < 0 else variables[column] for column in columns]


def extensive_form(scenarios: Scenarios) -> ConcreteModel:
    """Each variable and row is named after the first scenario that has it."""
    tree = scenarios.tree
    merged = Merged([scenarios[index] for index in tree.everything])
    matrix, names, row_names = merged.stacked(tree.probability), dict[int, tuple[str, str]](), []
    for one, place, repeated in zip(merged.scenarios, merged.columns, merged.repeated, strict=True):
        for column, variable in zip(place.tolist(), one.variable_names, strict=True):
            names.setdefault(column, (one.name, variable))
        row_names += [(one.name, name) for name in one.row_names[repeated:]]
    columns = range(merged.count)
    model = _model("extensive_form", matrix, tree.sign, [names[column] for column in columns], columns)
    variables, rows = list(model.x.values()), matrix.rows
    model.row = Constraint(row_names)
    for row, name in enumerate(row_names):
        span, limits = slice(*rows.indptr[row : row + 2]), (matrix.row_lower[row], matrix.row_upper[row])
        low, high = (float(limit) if np.isfinite(limit) else None for limit in limits)
        own = [variables[column] for column in rows.indices[span].tolist()]
        body = LinearExpression(linear_coefs=rows.data[span].tolist(), linear_vars=own)
        if (low, high) != (None, None):
            model.row[name] = (body, low) if low == high else (low, body, high)
    return model


def _model(name: str, matrix: Matrix, sign: int, index: Sequence, ranged: Sequence[int]) -> ConcreteModel:
    model = ConcreteModel(name)
    model.x = Var(index)
    priced, variables = np.flatnonzero(matrix.cost), list(model.x.values())
    for column in ranged:
        variables[column].bounds = float(matrix.lower[column]), float(matrix.upper[column])
        if matrix.integer[column]:
            variables[column].domain = Integers
    total = LinearExpression(
        constant=sign * matrix.offset,
        linear_coefs=(sign * matrix.cost[priced]).tolist(),
        linear_vars=[variables[column] for column in priced.tolist()],
    )
    model.expected_value = Objective(expr=total, sense=sign)
    return model

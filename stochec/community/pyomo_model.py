"""A program as a Pyomo model: a block per part, which holds a variable per decision, indexed by node."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Binary, Block, ConcreteModel, Constraint, Integers, Objective, Reals, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from stochec.community.linear import Decision
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.decomposition import Written

_DOMAINS = {"count": Integers, "switch": Binary, "lazy switch": Binary}


def write_model(
    matrix: Matrix,
    column_nodes: Iterable[tuple[Decision, np.ndarray]],
    row_nodes: Iterable[tuple[str, np.ndarray]],
    coupled: np.ndarray,
    sign: int,
    in_full: bool,
) -> Written:
    """Only `in_full` does it hold the rows, the objective and every bound, which takes far longer."""
    model, variables = ConcreteModel(), list[VarData]()
    for decision, nodes in column_nodes:
        _add(model, decision.name, own := Var(nodes.tolist(), domain=_DOMAINS.get(decision.role, Reals)))
        variables += own.values()
    for column in range(len(variables)) if in_full else coupled.tolist():
        variables[column].bounds = float(matrix.lower[column]), float(matrix.upper[column])
    priced = np.flatnonzero(matrix.cost * in_full)
    total_eur = _expression(variables, priced, sign * matrix.cost[priced]) + sign * matrix.offset
    model.add_component("cost_eur" if sign > 0 else "welfare_eur", Objective(expr=total_eur, sense=sign))
    numbers = itertools.count()
    for name, nodes in row_nodes if in_full else ():
        relations = {node: _relation(matrix, variables, next(numbers)) for node in nodes.tolist()}
        _add(model, name, Constraint(list(relations), rule=relations))
    return Written(model, [variables[column] for column in coupled.tolist()], variables)


def _add(model: BlockData, path: str, component: Var | Constraint) -> None:
    """At PART.NAME, or at PART.FAMILY[INDEX].NAME."""
    part, name = path.split(".", 1)
    if model.component(part) is None:
        model.add_component(part, Block())
    block = model.component(part)
    if nested := re.fullmatch(r"(\w+)\[(\w+)\]\.(\w+)", name):
        family, index, name = nested.groups()
        if block.component(family) is None:
            block.add_component(family, Block(AnyIndex))
        block = block.component(family)[index]
    block.add_component(name, component)


def _expression(variables: Sequence[VarData], columns: np.ndarray, factors: np.ndarray) -> LinearExpression:
    pairs = zip(factors.tolist(), columns.tolist(), strict=True)
    return LinearExpression([MonomialTermExpression((factor, variables[column])) for factor, column in pairs])


def _relation(matrix: Matrix, variables: Sequence[VarData], row: int) -> tuple[Any, ...]:
    span, limits = slice(*matrix.rows.indptr[row : row + 2]), (matrix.row_lower[row], matrix.row_upper[row])
    body = _expression(variables, matrix.rows.indices[span], matrix.rows.data[span])
    lower, upper = (float(limit) if np.isfinite(limit) else None for limit in limits)
    return (body, lower) if lower == upper else (lower, body, upper)

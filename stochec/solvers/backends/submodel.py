"""A subproblem as the solvers take it: a matrix, with what they should know of its columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochec.solvers.backends.matrix import Layout, Matrix, fill_from

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData
    from pyomo.core.base.var import VarData

# The values of a model's variables: one array per Var component, by its name, in the order of its index.
Plan = dict[str, np.ndarray]


class Disjunction(NamedTuple):
    """An either-or whose hull is worth adding: a binary, and the variables whose rows it splits in two.

    The rows are those that hold no other variable. Every variable has finite bounds.
    """

    binary: int
    variables: np.ndarray
    # Two variables that only the relaxation makes positive at once, which is when the hull is needed.
    exclusive: np.ndarray

    def shifted(self, columns: int) -> Disjunction:
        return Disjunction(self.binary + columns, self.variables + columns, self.exclusive + columns)


class Written(NamedTuple):
    """A subproblem as a Pyomo model with one objective."""

    model: BlockData
    coupled: Sequence[VarData]
    variables: Sequence[VarData] = ()  # By column, where the model has one for each.


def _none() -> np.ndarray:
    return np.empty(0, dtype=int)


@dataclass(frozen=True)
class Submodel:
    """Its objective is not weighted by its probability.

    Subproblems with equal coefficients may share one `matrix.rows` object, so that one LP can serve them all.
    The other arrays may be shared too: copy them before a change.
    """

    matrix: Matrix
    coupled: np.ndarray  # The columns that the coupling ties to other subproblems', in its order.
    spans: Mapping[str, slice] = field(default_factory=dict)  # A plan's columns by name, or all as "x".
    sign: int = 1  # The matrix minimises this times the model's objective.
    # The Pyomo model, which only hedging's iterations and an export ask for. Unless it is wanted in full,
    # it may lack its rows.
    write: Callable[[bool], Written] | None = None
    # Binaries that seldom matter. Their rows, which hold one of them each, are added when violated.
    lazy: np.ndarray = field(default_factory=_none)
    # Binaries that follow from the coupled variables alone, and their values at a point of the coupling.
    switches: np.ndarray = field(default_factory=_none)
    switches_at: Callable[[np.ndarray], np.ndarray] | None = None
    choices: Callable[[], Sequence[Disjunction]] = tuple
    # Variables that reach into all its scenarios, each with a value that it likely attains. While they rest
    # on such caps the scenarios lie apart, so a cold solve that starts that way takes half the time.
    guess: Callable[[], Mapping[int, float]] = dict
    # Rows that only tighten the relaxation, since every plan satisfies them. Hedging adds them when needed.
    valid_rows: np.ndarray = field(default_factory=_none)

    def __post_init__(self) -> None:
        if not self.spans:
            object.__setattr__(self, "spans", {"x": slice(0, len(self.matrix.cost))})

    @classmethod
    def of(cls, model: BlockData, coupled: Sequence[VarData], lazy: Sequence[VarData] = ()) -> Submodel:
        """A linear Pyomo model, compiled."""
        layout = Layout(model)
        written = Written(model, coupled, layout.variables)
        return cls(
            layout.compile(),
            layout.columns(coupled),
            layout.spans,
            layout.sign,
            write=lambda _: written,
            lazy=layout.columns(lazy),
        )

    def written(self, in_full: bool = True) -> Written:
        assert self.write
        return self.write(in_full)

    def plan(self, values: np.ndarray) -> Plan:
        return {name: values[span].copy() for name, span in self.spans.items()}

    def values(self, plan: Mapping[str, np.ndarray]) -> np.ndarray:
        """A plan's values by column. They are NaN for a variable that it lacks, or has in another size."""
        values = np.full(len(self.matrix.cost), np.nan)
        fill_from(plan, self.spans, values)
        return values

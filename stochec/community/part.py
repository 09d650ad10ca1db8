"""A part of a model, such as an asset, a meter or a market: its decisions, its rules, and what it earns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from stochec.community.horizon import Horizon
from stochec.community.linear import Choices, Decision, Linear, Relation, Role, Values, Variable
from stochec.errors import InputError

# Arrays by [scenario, period], under the names of the columns of schedule.csv.
Schedule: TypeAlias = dict[str, np.ndarray]

ROUNDING = 1e-6


class Give(NamedTuple):
    """How a limit gives in a plan that must exist, such as a replan's.

    - `rule`: The limit, as the audit names it.
    - `key`: The limit, as the user knows it.
    - `penalty`: Of limits in conflict, that with the least gives first. The grid's is 25.
    - `price_eur`: Roughly what a unit beyond it costs. By default, a typical price of a MWh.
    - `unit`: That unit.
    """

    rule: str
    key: str
    penalty: float = 5.0
    price_eur: Values | None = None
    unit: str = "MWh"


@dataclass(frozen=True)
class Unmet:
    """A limit or a commitment that a schedule breaks."""

    rule: str
    key: str
    amount: np.ndarray  # By [scenario, period].
    price_eur: Values
    unit: str = "MWh"


class Rows(NamedTuple):
    """A relation that holds at each node of one time of decision."""

    name: str
    relation: Relation
    when: str
    where: np.ndarray | None
    tightens: bool | np.ndarray


class Part:
    def __init__(self, name: str, horizon: Horizon) -> None:
        self.name, self.horizon = name, horizon
        self.variables: dict[str, Variable] = {}
        self.rows: list[Rows] = []
        self.output = Linear()  # The MWh that it gives. What it uses or sells counts negative.
        self.earnings: dict[str, Linear] = {}  # In EUR, by term of the welfare.
        self.excess = Linear()  # By how much its limits give, each times its penalty.
        self.setpoints: dict[str, Linear] = {}  # By column of the schedule.
        self.notes: list[str] = []
        self.conflicts: list[str] = []  # Why no plan can exist, where that shows without a solver.
        self._readers: dict[str, Callable[[np.ndarray], Choices]] = {}
        self._limits: list[tuple[Relation, np.ndarray | None, Give]] = []

    @property
    def decisions(self) -> list[Decision]:
        return [variable.decision for variable in self.variables.values()]

    def column(self, name: str) -> str:
        """The schedule's column for one of its decisions."""
        return f"{self.name}_{name}"

    def decide(
        self,
        name: str,
        when: str = "dispatch",
        *,
        lower: Values = 0.0,
        upper: Values,
        where: np.ndarray | None = None,
        role: Role = "action",
        idle: Values = 0.0,
    ) -> Variable:
        """Add a decision in each period, or only `where` a mask is true. Its bounds must be finite.

        `when` is "dispatch", before the period's weather and load are known, or "delivery", after. An
        "action" is a set-point and a column of the schedule; a "helper" is neither, and a "switch" is binary.
        """
        if name in self.variables:
            raise InputError(f"{self.name} declares {name} twice")
        if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
            raise InputError(f"{self.name} declares {name} with a bound that is not finite")
        if where is not None:
            lower, upper = np.where(where, lower, 0.0), np.where(where, upper, 0.0)
        decision = Decision(f"{self.name}.{name}", when, lower, upper, role, where, idle)
        self.variables[name] = variable = Variable(decision)
        if decision.is_scheduled:
            self.setpoints[self.column(name)] = variable
            self._readers[self.column(name)] = lambda values: {decision: values}
        return variable

    def require(
        self,
        name: str,
        relation: Relation,
        *,
        when: str | None = None,
        where: np.ndarray | None = None,
        gives: Give | None = None,
        tightens: bool | np.ndarray = False,
    ) -> None:
        """Add a rule, such as `a + b <= 3`, in each period, or only `where` a mask is true.

        A rule that `gives` may be broken where no plan could keep it, and the plan then says so. One that
        only `tightens` the relaxation, as every plan keeps it anyway, is left out until it is violated.
        A mask says in which periods it may be.
        """
        when = when or _time_of(relation, where)
        if gives:
            self._limits.append((relation, where, gives))
        if not (gives and self.horizon.elastic):
            self.rows.append(Rows(name, relation, when, where, tightens))
            return
        expression, lower, upper = relation
        least, most = expression.range(self.horizon.shape)
        beyond = np.maximum(lower - least, most - upper).max(axis=0).clip(0)
        missed = self.decide(f"missed_{name}", when, upper=beyond, where=where, role="helper")
        self.excess += gives.penalty * missed
        if np.isfinite(lower).any():
            self.rows.append(Rows(f"{name}_floor", expression + missed >= lower, when, where, tightens))
        if np.isfinite(upper).any():
            self.rows.append(Rows(f"{name}_ceiling", expression - missed <= upper, when, where, tightens))

    def give(self, output_mwh: Linear | Values) -> None:
        """Add to what it feeds in. What it draws counts negative."""
        self.output += output_mwh

    def earn(self, term: str, income_eur: Linear | Values) -> None:
        """Add to a term of the welfare. A cost counts negative."""
        self.earnings[term] = self.earnings.get(term, Linear()) + income_eur

    def columns(self, choices: Choices) -> Schedule:
        """Its columns of the schedule. A decision that isn't among the choices is idle."""
        own = {decision: choices.get(decision, decision.idle) for decision in self.decisions}
        return {column: value.value(own, self.horizon.shape) for column, value in self.setpoints.items()}

    def choices(self, schedule: Mapping[str, np.ndarray]) -> dict[Decision, Values]:
        """The inverse of `columns`, for every decision that gives or earns."""
        return {
            decision: values
            for column, read in self._readers.items()
            if column in schedule
            for decision, values in read(schedule[column]).items()
        }

    def unmet(self, choices: Choices) -> Iterator[Unmet]:
        """How far the choices of all parts break each of its limits that can give."""
        for (expression, lower, upper), where, give in self._limits:
            value = expression.value(choices, self.horizon.shape)
            amount = np.maximum(lower - value, value - upper).clip(0) * (True if where is None else where)
            price_eur = self.horizon.typical_price_eur_mwh if give.price_eur is None else give.price_eur
            yield Unmet(give.rule, give.key, amount, price_eur, give.unit)


def _time_of(relation: Relation, where: np.ndarray | None) -> str:
    """A rule must hold at each delivery if anything in it may depend on the period's outcome."""
    expression, lower, upper = relation
    factors = (factor for term in expression.terms for factor in (term.coefficient, term.weight))
    varies = any(np.ndim(values) > 1 for values in (lower, upper, where, expression.constant, *factors))  # type: ignore[arg-type]
    return "delivery" if varies or expression.decided("delivery").terms else "dispatch"

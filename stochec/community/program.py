"""Some parts' decisions and rules on one subtree, as a matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stochec.community.linear import Decision, Linear
from stochec.community.nodes import Subtree, pick
from stochec.community.part import Part, Rows
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.decomposition import Submodel, Written

_LEAST_WEIGHT = 1e-6  # Solvers drop smaller ones.
_ROUNDING = 1e-7
_WHOLE = ("count", "switch", "lazy switch")
_NONE = np.zeros(0, dtype=int)


class Program:
    """Maximise the expectation of `income_eur` over the open periods, plus `offset_eur`.

    Each unit of the parts' `excess` costs `penalty_eur`.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        subtree: Subtree,
        income_eur: Linear,
        offset_eur: float = 0.0,
        penalty_eur: float = 0.0,
    ) -> None:
        self.parts, self.subtree = parts, subtree
        self._spans: dict[str, slice] = {}
        self._by_node: dict[Decision, np.ndarray] = {}  # Each node's column or -1, and one more -1.
        lower, upper, integer = self._place_columns()
        self._row_nodes: list[tuple[Part, Rows, np.ndarray]] = []
        rows, row_lower, row_upper = self._place_rows()
        gain_eur, fixed_eur = self._expectation(income_eur)
        excess, _ = self._expectation(sum((part.excess for part in parts), Linear()))
        self.excess = np.where(excess > 0, excess.clip(_LEAST_WEIGHT), 0.0)  # By column.
        cost = penalty_eur * self.excess - gain_eur
        self.matrix = Matrix(cost, -fixed_eur - offset_eur, lower, upper, integer, rows, row_lower, row_upper)

    def columns(self, *decisions: Decision) -> np.ndarray:
        """The matrix's columns for these decisions, in the order of their nodes."""
        columns = np.concatenate([_NONE, *(self._by_node[decision] for decision in decisions)])
        return columns[columns >= 0]

    def periods(self, decision: Decision) -> np.ndarray:
        """The period of each of its columns."""
        return self.subtree.layer(decision.when).period[self._by_node[decision][:-1] >= 0]

    def along_first_scenario(self, decision: Decision) -> np.ndarray:
        columns = self._by_node[decision][self.subtree.layer(decision.when).node[0]]
        return columns[columns >= 0]

    def _place_columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lower, upper, integer, self._width = [np.zeros(0)], [np.zeros(0)], [np.zeros(0, dtype=bool)], 0
        for decision in (decision for part in self.parts for decision in part.decisions):
            layer = self.subtree.layer(decision.when)
            nodes = layer.nodes_where(decision.where)
            self._by_node[decision] = np.full(len(layer) + 1, -1)
            self._by_node[decision][nodes] = self._width + np.arange(len(nodes))
            self._spans[decision.name] = slice(self._width, self._width + len(nodes))
            self._width += len(nodes)
            lower.append(0.0 - layer.least(-1.0 * decision.lower)[nodes])
            upper.append(layer.least(decision.upper)[nodes])
            integer.append(np.full(len(nodes), decision.role in _WHOLE))
        return np.concatenate(lower), np.concatenate(upper), np.concatenate(integer)

    def _entries(
        self, expression: Linear, places: np.ndarray, periods: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each pair of a scenario's place and a period: that pair's number, a column, and its factor."""
        scenarios, shape = self.subtree.scenarios[places], self.subtree.horizon.shape
        pairs, columns, factors = [_NONE], [_NONE], [np.zeros(0)]
        for term in expression.terms:
            pair, source = np.arange(len(places)), periods
            if term.periods is not None:
                sources = np.broadcast_to(term.periods, (shape[1], term.periods.shape[1]))[periods]
                pair, source = np.nonzero(sources >= 0)[0], sources[sources >= 0]
            factor = pick(term.coefficient, scenarios, periods, shape)[pair]
            if term.periods is not None:
                factor = factor * pick(term.weight, scenarios[pair], source, shape)
            place = places[pair]
            if term.scenarios is not None:
                place = np.searchsorted(self.subtree.scenarios, term.scenarios[scenarios, periods])
            column = self._by_node[term.decision][self.subtree.layer(term.decision.when).node[place, source]]
            is_entry = (column >= 0) & (factor != 0)
            pairs.append(pair[is_entry])
            columns.append(column[is_entry])
            factors.append(factor[is_entry])
        return np.concatenate(pairs), np.concatenate(columns), np.concatenate(factors)

    def _place_rows(self) -> tuple[csr_array, np.ndarray, np.ndarray]:
        numbers, columns, factors, lowers, uppers, count = [_NONE], [_NONE], [np.zeros(0)], [], [], 0
        for part, rows in ((owner, own) for owner in self.parts for own in owner.rows):
            layer, (expression, lower, upper) = self.subtree.layer(rows.when), rows.relation
            nodes = layer.nodes_where(rows.where)
            number, column, factor = self._entries(expression, layer.example[nodes], layer.period[nodes])
            constant = layer.at(expression.constant)
            lower, upper = ((layer.at(end) - constant)[nodes] for end in (lower, upper))
            # A row without variables stays only if it is broken, for the solver to find.
            is_kept = (np.bincount(number, minlength=len(nodes)) > 0) | (
                np.maximum(lower, -upper) > _ROUNDING
            )
            numbers.append(count + np.cumsum(is_kept)[number] - 1)
            columns.append(column)
            factors.append(factor)
            lowers.append(lower[is_kept])
            uppers.append(upper[is_kept])
            self._row_nodes.append((part, rows, nodes[is_kept]))
            count += int(is_kept.sum())
        places = tuple(np.concatenate(indices).astype(np.int32) for indices in (numbers, columns))
        matrix = csr_array((np.concatenate(factors), places), shape=(count, self._width))
        matrix.eliminate_zeros()
        return matrix, np.concatenate([np.zeros(0), *lowers]), np.concatenate([np.zeros(0), *uppers])

    def _expectation(self, expression: Linear) -> tuple[np.ndarray, float]:
        """Its factor on each column, and its constant."""
        horizon, scenarios = self.subtree.horizon, self.subtree.scenarios
        places, periods = np.nonzero(np.broadcast_to(horizon.is_open, (len(scenarios), horizon.periods)))
        chance = (horizon.probability[scenarios] / horizon.probability[scenarios].sum())[places]
        pair, column, factor = self._entries(expression, places, periods)
        constant = chance @ pick(expression.constant, scenarios[places], periods, horizon.shape)
        return np.bincount(column, chance[pair] * factor, self._width).astype(float), float(constant)

    def submodel(self, coupled: np.ndarray = _NONE, sign: int = -1) -> Submodel:
        """Its objective is the income or, with a `sign` of 1, the cost."""

        def write(in_full: bool) -> Written:
            from stochec.community.pyomo_model import write_model

            columns = [(decision, np.flatnonzero(own >= 0)) for decision, own in self._by_node.items()]
            rows = [(f"{part.name}.{own.name}", nodes) for part, own, nodes in self._row_nodes]
            return write_model(self.matrix, columns, rows, coupled, sign, in_full)

        lazy = self.columns(*(decision for decision in self._by_node if decision.role == "lazy switch"))
        tightens = [
            self.subtree.layer(rows.when).at(rows.tightens)[nodes] for _, rows, nodes in self._row_nodes
        ]
        valid_rows = np.flatnonzero(np.concatenate([_NONE, *tightens]))
        return Submodel(self.matrix, coupled, self._spans, sign, write, lazy=lazy, valid_rows=valid_rows)

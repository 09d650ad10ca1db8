"""Scenarios of any shapes as one core and its random numbers, which is what SMPS can state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stochec.problems.model.scenario import Scenario
from stochec.problems.model.study import Scenarios


class UnionColumn(NamedTuple):
    stage: int
    name: str
    is_integer: bool


class UnionRow(NamedTuple):
    name: str
    sense: str  # L, G or E. A row with two limits is written twice.


# What a number is: its kind, its row and its column. The kinds are entry, cost, rhs, lower and upper.
Key = tuple[str, UnionRow | None, UnionColumn | None]
Number = float | np.ndarray  # By scenario, if it is random.


class Union:
    """Every variable and row of any scenario. In a scenario that lacks one, its numbers are zeros.

    Only right-hand sides, costs and coefficients are left random, since not every reader takes others.
    """

    def __init__(self, scenarios: Scenarios) -> None:
        self._scenarios, self.tree = scenarios, scenarios.tree
        self.stages = max(map(len, self.tree.paths)) + 1
        self.nodes = np.array([self._nodes(stage) for stage in range(self.stages)])  # [stage, scenario]
        self._keys: dict[Key, int] = {}
        self._shapes: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}
        self._listed: dict[str, list[str]] = {}
        self.numbers = self._gathered()
        self._move_constant()
        self._move_random_bounds()
        self._average_costs()
        self.columns = sorted(
            dict.fromkeys(column for *_, column in self.numbers if column), key=lambda one: one.stage
        )
        self.row_stages = self._row_stages()

    def _nodes(self, stage: int) -> list[int]:
        """The first scenario through each scenario's node."""
        firsts: dict[str, int] = {}
        return [
            firsts.setdefault(path[stage], index) if stage < len(path) else index
            for index, path in enumerate(self.tree.paths)
        ]

    def _gathered(self) -> dict[Key, Number]:
        """The scenarios are gone through three times, so that only the random numbers are ever kept."""
        for index in self.tree.everything:
            self._located(self._scenarios[index])
        least, most = np.full(len(self._keys), np.nan), np.full(len(self._keys), np.nan)
        for vector in self._vectors():
            least, most = np.fmin(least, vector), np.fmax(most, vector)
        random = np.flatnonzero(least < most)
        values = np.array([vector[random] for vector in self._vectors()]).T
        numbers: list[Number] = least.tolist()
        for position, own in zip(random.tolist(), values, strict=True):
            numbers[position] = own
        return dict(zip(self._keys, numbers, strict=True))

    def _vectors(self) -> Iterator[np.ndarray]:
        absent = np.array([np.nan if kind in ("lower", "upper") else 0.0 for kind, *_ in self._keys])
        for index in self.tree.everything:
            scenario, vector = self._scenarios[index], absent.copy()
            matrix, (places, sources) = scenario.matrix, self._located(scenario)
            costs = self.tree.sign * np.append(matrix.offset, matrix.cost)
            own = [costs, matrix.lower, matrix.upper, matrix.row_lower, matrix.row_upper, matrix.rows.data]
            vector[places] = np.bincount(
                np.searchsorted(places, sources[0]), np.concatenate(own)[sources[1]], len(places)
            )
            yield vector

    def _located(self, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
        """The keys that the scenario has, and pairs of a key and a number of its own that goes there."""
        matrix, names = scenario.matrix, list(scenario.variable_names)
        low, high = matrix.row_lower, matrix.row_upper
        senses = np.array([low == high, low != high, low != high]) & np.isfinite([low, low, high])
        arrays = (
            senses,
            matrix.integer,
            matrix.rows.indptr,
            matrix.rows.indices,
            *(n.columns for n in scenario.nodes),
        )
        shape = scenario.variable_names, scenario.row_names, *(array.tobytes() for array in arrays)
        for node in scenario.nodes:
            if node.name not in self._listed:
                self._listed[node.name] = [names[column] for column in node.columns.tolist()]
        shape += tuple(tuple(self._listed[node.name]) for node in scenario.nodes)
        if shape in self._shapes:
            return self._shapes[shape]

        stages = [self.stages - 1] * len(names)
        for stage, node in enumerate(scenario.nodes):
            for column, name in zip(node.columns.tolist(), self._listed[node.name], strict=True):
                stages[column], names[column] = stage, name
        columns = list(map(UnionColumn, stages, names, matrix.integer.tolist()))
        keys: list[Key] = [("cost", None, None)]
        keys += [(kind, None, column) for kind in ("cost", "lower", "upper") for column in columns]
        pairs = list(zip(keys, range(len(keys)), strict=True))
        first_limit, first_entry = len(keys), len(keys) + 2 * len(low)
        for number, kind in np.argwhere(senses.T).tolist():
            row = UnionRow(scenario.row_names[number], "EGL"[kind])
            pairs.append((("rhs", row, None), first_limit + number + len(low) * (row.sense == "L")))
            for entry in range(*matrix.rows.indptr[number : number + 2]):
                pairs.append((("entry", row, columns[matrix.rows.indices[entry]]), first_entry + entry))
        sources = np.array([(self._keys.setdefault(key, len(self._keys)), own) for key, own in pairs]).T
        self._shapes[shape] = np.unique(sources[0]), sources
        return self._shapes[shape]

    def _move_constant(self) -> None:
        """Readers disagree on the sign of an objective's constant, so it becomes a fixed column's cost."""
        if np.any(constant := self.numbers.pop(("cost", None, None))):
            one = UnionColumn(self.stages - 1, "constant_term", False)
            self.numbers |= {
                ("cost", None, one): constant,
                ("lower", None, one): 1.0,
                ("upper", None, one): 1.0,
            }

    def _move_random_bounds(self) -> None:
        for (kind, _, column), bound in list(self.numbers.items()):
            if column and kind in ("lower", "upper") and isinstance(bound, np.ndarray):
                row, applies = (
                    UnionRow(f"{column.name}_{kind}@{column.stage + 1}", "G" if kind == "lower" else "L"),
                    np.isfinite(bound),
                )
                self.numbers[kind, None, column] = float(
                    np.nanmin(bound) if kind == "lower" else np.nanmax(bound)
                )
                self.numbers["rhs", row, None] = np.where(applies, bound, 0.0)
                self.numbers["entry", row, column] = 1.0 if applies.all() else applies.astype(float)

    def _average_costs(self) -> None:
        """A cost that isn't known when its variable is decided counts as its expectation at that node."""
        for key, cost in self.numbers.items():
            kind, _, column = key
            if kind == "cost" and column and not self._is_known(cost, column.stage):
                nodes, probability = self.nodes[column.stage], self.tree.probability
                mass = np.bincount(nodes, probability)
                mean = (np.bincount(nodes, probability * cost) / np.where(mass > 0, mass, 1.0))[nodes]
                self.numbers[key] = mean if column.stage else float(mean[0])

    def _row_stages(self) -> dict[UnionRow, int]:
        """The first stage by which a row's variables are decided and its numbers known."""
        stages: dict[UnionRow, int] = defaultdict(int)
        for (_, row, column), number in self.numbers.items():
            if row:
                known = next(stage for stage in range(self.stages) if self._is_known(number, stage))
                stages[row] = max(stages[row], known, column.stage if column else 0)
        return dict(sorted(stages.items(), key=lambda item: item[1]))

    def _is_known(self, number: Number, stage: int) -> bool:
        return not isinstance(number, np.ndarray) or bool((number == number[self.nodes[stage]]).all())

"""The core as arrays, which every scenario shares but for those in which its own numbers stand."""

from __future__ import annotations

import numpy as np

from stochec.problems.model.scenario import Node, Scenario
from stochec.problems.model.smps.core import Core, Place
from stochec.problems.model.smps.lines import INFINITE
from stochec.problems.model.smps.periods import TimeFile
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array


class Template:
    """Its rows are in the order of their stages, so those of a scenario's first nodes come first."""

    def __init__(self, core: Core, periods: TimeFile, random: list[Place]) -> None:
        order = np.argsort(periods.of_row, kind="stable")
        position, height, width = np.argsort(order).tolist(), len(order), len(core.columns)
        entries = sorted(
            {place for place in (*core.numbers, *random) if place.kind == "entry"},
            key=lambda place: (position[place.row], place.column),
        )
        places = {"entry": entries, "constant": [Place("constant")]}
        places |= {kind: [Place(kind, row) for row in order.tolist()] for kind in ("rhs", "range")}
        places |= {kind: [Place(kind, -1, j) for j in range(width)] for kind in ("cost", "lower", "upper")}
        self._numbers = {kind: np.array([core.value(one) for one in own]) for kind, own in places.items()}
        index = {place: number for own in places.values() for number, place in enumerate(own)}
        # By kind: which of the random numbers are of it, and where they go.
        self._random = {
            kind: (np.array(own), np.array([index[random[number]] for number in own]))
            for kind in places
            if (own := [number for number, place in enumerate(random) if place.kind == kind])
        }
        self._indices = np.array([place.column for place in entries], dtype=np.int32)
        self._starts = np.searchsorted([position[one.row] for one in entries], range(height + 1)).astype(
            np.int32
        )
        self._sign, self._shape = core.sign, (height, width)
        self._senses = np.array(core.senses, dtype=str)[order]
        self._integer = np.isin(np.arange(width), list(core.integers))
        self._reach = self._reach_of(self._numbers["range"])
        self._shared = self._parts(self._numbers)
        row_names = list(core.rows)
        self._names = tuple(core.columns), tuple(row_names[row] for row in order)
        self._stages = [
            (
                np.flatnonzero(np.equal(periods.of_column, stage)).astype(np.int32),
                sum(s <= stage for s in periods.of_row),
            )
            for stage in range(len(periods.stages) - 1)
        ]

    def scenario(self, name: str, path: tuple[str, ...], values: np.ndarray) -> Scenario:
        own = {}
        for kind, (numbers, places) in self._random.items():
            own[kind] = self._numbers[kind].copy()
            own[kind][places] = values[numbers]
        matrix = Matrix(integer=self._integer, **(self._shared | self._parts(own)))
        nodes = tuple(Node(node, *stage) for node, stage in zip(path, self._stages, strict=True))
        return Scenario(name, matrix, *self._names, nodes)

    def _parts(self, numbers: dict[str, np.ndarray]) -> dict:
        """The fields of the matrix that these kinds of numbers go into."""
        parts: dict = {}
        if "cost" in numbers:
            parts["cost"] = self._sign * numbers["cost"]
        if "constant" in numbers:
            parts["offset"] = -self._sign * float(numbers["constant"][0])
        if "lower" in numbers:
            parts["lower"] = _open_below(numbers["lower"])
        if "upper" in numbers:
            parts["upper"] = _open_above(numbers["upper"])
        if "entry" in numbers:
            parts["rows"] = csr_array((numbers["entry"], self._indices, self._starts), shape=self._shape)
        if "rhs" in numbers or "range" in numbers:
            rhs = numbers.get("rhs", self._numbers["rhs"])
            below, above = self._reach_of(numbers["range"]) if "range" in numbers else self._reach
            parts |= {"row_lower": _open_below(rhs - below), "row_upper": _open_above(rhs + above)}
        return parts

    def _reach_of(self, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each row may lie below its right-hand side, and how far above."""
        senses, width = self._senses, np.where(np.abs(ranges) < INFINITE, np.abs(ranges), np.inf)
        below = np.isin(senses, ("L", "N")) | ((senses == "E") & (ranges < 0))
        above = np.isin(senses, ("G", "N")) | ((senses == "E") & (ranges > 0))
        return np.where(below, width, 0.0), np.where(above, width, 0.0)


def _open_below(limits: np.ndarray) -> np.ndarray:
    return np.where(limits <= -INFINITE, -np.inf, limits)


def _open_above(limits: np.ndarray) -> np.ndarray:
    return np.where(limits >= INFINITE, np.inf, limits)

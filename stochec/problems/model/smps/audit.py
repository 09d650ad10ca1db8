"""A plan against the numbers of the SMPS files, many scenarios at a time. No solver's matrix plays a part."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from stochec.problems.model.audit import Findings, usual_sizes
from stochec.problems.model.smps.core import Core, Place
from stochec.problems.model.smps.distribution import Outcomes
from stochec.problems.model.smps.lines import INFINITE
from stochec.problems.model.smps.periods import TimeFile
from stochec.solvers.backends.sparse import csr_array

_NUMBERS_AT_A_TIME = 200_000


class SmpsAuditor:
    def __init__(
        self, core: Core, periods: TimeFile, outcomes: Outcomes, paths: Sequence[Sequence[str]]
    ) -> None:
        self._core, self._outcomes, self._paths = core, outcomes, paths
        self._row_names, self._column_names = list(core.rows), list(core.columns)
        self._stage = np.array(periods.of_column)
        height, width = len(core.rows), len(core.columns)
        self._stated = {
            kind: np.array([core.value(Place(kind, *at)) for at in where]).reshape(1, -1)
            for kinds, where in (
                (("rhs", "range"), [(row, -1) for row in range(height)]),
                (("cost", "lower", "upper"), [(-1, column) for column in range(width)]),
                (("constant",), [(-1, -1)]),
            )
            for kind in kinds
        }
        self._random = {
            kind: [number for number, place in enumerate(outcomes.places) if place.kind == kind]
            for kind in (*self._stated, "entry")
        }
        random = [outcomes.places[number] for number in self._random["entry"]]
        replaced = set(random)
        fixed = {at: value for at, value in core.numbers.items() if at.kind == "entry" and at not in replaced}
        self._fixed = _sparse(fixed, height, width)
        self._random_columns = [place.column for place in random]
        self._random_rows = _sparse(
            {place._replace(column=k): 1.0 for k, place in enumerate(random)}, height, len(random)
        )

        largest = np.abs(outcomes.values).max(axis=0, keepdims=True)
        entries = fixed | dict(zip(random, largest[0, self._random["entry"]], strict=True))
        rhs, lower, upper = (self._numbers(kind, largest)[0] for kind in ("rhs", "lower", "upper"))
        self._sizes = usual_sizes(
            _sparse(entries, height, width), _finite(rhs), np.maximum(_finite(lower), _finite(upper))
        )

    def examine(self, plans: Mapping[int, np.ndarray]) -> Findings:
        findings, indices = Findings(), sorted(plans)
        step = max(1, _NUMBERS_AT_A_TIME // (len(self._row_names) + len(self._column_names)))
        for first in range(0, len(indices), step):
            some = indices[first : first + step]
            self._examine(some, np.array([plans[index] for index in some]), findings)
        return findings

    def _examine(self, indices: list[int], plans: np.ndarray, findings: Findings) -> None:
        drawn, (row_sizes, column_sizes) = self._outcomes.values[indices], self._sizes
        rhs, ranges, cost, lower, upper, constant = (self._numbers(kind, drawn) for kind in self._stated)
        names = [self._outcomes.names[index] for index in indices]

        terms = drawn[:, self._random["entry"]] * plans[:, self._random_columns]
        surplus = (self._fixed @ plans.T + self._random_rows @ terms.T).T - rhs
        volume = (abs(self._fixed) @ np.abs(plans.T) + self._random_rows @ np.abs(terms.T)).T
        senses, allowed = np.array(self._core.senses, dtype=str), np.nan_to_num(np.abs(ranges), nan=np.inf)
        # A range lets an equality move in the direction of its own sign.
        may_fall = (senses == "L") | (senses == "N") | ((senses == "E") & (ranges < 0))
        may_rise = (senses == "G") | (senses == "N") | ((senses == "E") & (ranges > 0))
        excess = np.maximum(
            surplus - np.where(may_rise, allowed, 0), -surplus - np.where(may_fall, allowed, 0)
        )
        findings.note("constraints", excess, np.maximum(volume, row_sizes), names, self._row_names)

        excess = np.maximum(lower - plans, plans - upper)
        findings.note("bounds", excess, np.maximum(np.abs(plans), column_sizes), names, self._column_names)
        whole = sorted(self._core.integers)
        excess = np.abs(plans[:, whole] - plans[:, whole].round())
        findings.note("integrality", excess, np.ones(1), names, [self._column_names[j] for j in whole])

        paid = cost * plans
        findings.objectives.update(zip(indices, (paid.sum(axis=1) - constant[:, 0]).tolist(), strict=True))
        findings.first_stage.update(zip(indices, paid[:, self._stage == 0].sum(axis=1).tolist(), strict=True))
        for stage in range(len(self._paths[0])):
            decided = plans[:, self._stage == stage]
            nodes = np.array([self._paths[index][stage] for index in indices])
            for node in np.unique(nodes).tolist():
                findings.decided(node, decided[nodes == node], column_sizes[self._stage == stage])

    def _numbers(self, kind: str, drawn: np.ndarray) -> np.ndarray:
        """By [scenario, row or column]. Where none is random, one row stands for all scenarios."""
        if not (random := self._random[kind]):
            return self._stated[kind]
        numbers = self._stated[kind].repeat(len(drawn), axis=0)
        places = [self._outcomes.places[number] for number in random]
        numbers[:, [max(place.row, place.column) for place in places]] = drawn[:, random]
        return numbers


def _sparse(entries: Mapping[Place, float], height: int, width: int) -> csr_array:
    where = np.array([place[1:] for place in entries], dtype=int).reshape(-1, 2).T
    return csr_array((np.array(list(entries.values()), dtype=float), tuple(where)), shape=(height, width))


def _finite(limits: np.ndarray) -> np.ndarray:
    return np.where(np.abs(limits) < INFINITE, np.abs(limits), 0.0)

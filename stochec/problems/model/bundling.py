"""The bundles as the solvers take them: their matrices, and the non-anticipativity between them."""

from __future__ import annotations

import functools
import hashlib
import weakref
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from stochec.problems.model.bundle import Merged
from stochec.problems.model.study import Scenarios
from stochec.problems.model.tree import Bundle
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Plan, Refinement, Submodel, Subproblem, Written
from stochec.solvers.parallel.world import World, balance

# An impossible scenario still constrains the plan, so its bundle needs some weight in the averages.
_LEAST_PROBABILITY = 1e-9
# In a small MILP, HiGHS's restarts, sub-MIPs and strong branching take longer than the search they shorten.
_FEW_INTEGERS = 200
_PLAIN_BRANCHING = {
    "mip_allow_restart": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}


class Bundling:
    """A division of the tree. Each stage has as many coordinates as its widest shared node has variables.

    Make it, and call its public methods, on every rank. A rank merges only the bundles that it is asked for.
    """

    def __init__(self, scenarios: Scenarios, bundles: Sequence[Bundle], world: World) -> None:
        self.scenarios, self.tree, self.bundles, self._world = scenarios, scenarios.tree, bundles, world
        tree = self.tree
        self._shared = [tree.paths[bundle[0]][: tree.shared_depth(bundle)] for bundle in bundles]
        self._widths = [
            max(tree.widths[path[stage]] for path in self._shared if stage < len(path))
            for stage in range(max(map(len, self._shared)))
        ]
        self._work = [float(tree.entries[bundle].sum() + len(bundle)) for bundle in bundles]
        self._owners = balance(self._work, world.size)
        self.own = [number for number, owner in enumerate(self._owners) if owner == world.rank]
        self._merged: dict[int, Merged] = {}
        self._rows: weakref.WeakValueDictionary[bytes, csr_array] = weakref.WeakValueDictionary()
        self._fetch(self.own)

    def merged(self, number: int) -> Merged:
        if number not in self._merged:
            self._merged[number] = Merged([self.scenarios[index] for index in self.bundles[number]])
        return self._merged[number]

    def decomposition(self) -> Decomposition:
        subproblems = [
            Subproblem(
                self._name(bundle),
                self._probability(bundle),
                self._work[number],
                functools.partial(self._build, number),
            )
            for number, bundle in enumerate(self.bundles)
        ]
        own = (np.count_nonzero(self.merged(number).integer) for number in self.own)
        integers = max(self._world.allgather(max(own, default=0)))
        return Decomposition(
            subproblems,
            self._coupling(),
            "min" if self.tree.sign == 1 else "max",
            tight_relaxation=integers == 0,
            highs_options=_PLAIN_BRANCHING if integers <= _FEW_INTEGERS else {},
            fetch=self._fetch,
        )

    def refinement(self, size: int) -> Refinement | None:
        """The same bundles cut down to `size` scenarios, if any is larger."""
        parts = [self.tree.split(bundle, size) for bundle in self.bundles]
        if all(len(part) == 1 for part in parts):
            return None
        fine = Bundling(self.scenarios, [bundle for part in parts for bundle in part], self._world)
        return Refinement(fine.decomposition(), np.cumsum([0, *map(len, parts[:-1])]).tolist())

    def hand_out(self, plans: Sequence[Plan]) -> dict[int, np.ndarray]:
        """The values of this rank's bundles, from the root's plans."""
        parcels: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        for number, plan in enumerate(plans if self._world.is_root else ()):
            parcels[self._owners[number]][number] = plan["x"]
        return {number: x for parcel in self._world.deliver(parcels) for number, x in parcel.items()}

    def coupled(self, number: int) -> np.ndarray:
        """Columns past the bundle's own stand in for coordinates that only other nodes of a stage have."""
        merged, starts = self.merged(number), np.cumsum([0, *self._widths])
        coupled = np.full(starts[-1], -1, dtype=np.int32)
        for start, node in zip(starts, self._shared[number], strict=False):
            coupled[start : start + self.tree.widths[node]] = merged.node_columns[node]
        spare = np.flatnonzero(coupled < 0)
        coupled[spare] = merged.count + np.arange(len(spare))
        return coupled

    def weights(self, number: int) -> np.ndarray:
        bundle = self.bundles[number]
        return self.tree.probability[bundle] / self._probability(bundle)

    def _fetch(self, numbers: Iterable[int]) -> None:
        self.scenarios.fetch([index for number in numbers for index in self.bundles[number]], self._world)

    def _name(self, bundle: Bundle) -> str:
        first, last = self.tree.names[bundle[0]], self.tree.names[bundle[-1]]
        return f"scenario {first}" if len(bundle) == 1 else f"scenarios {first} to {last}"

    def _probability(self, bundle: Bundle) -> float:
        return float(self.tree.probability[bundle].sum()) or _LEAST_PROBABILITY

    def _coupling(self) -> Coupling:
        """A bundle that shares no node at some stage is on a level of its own there."""
        levels = np.zeros((len(self.bundles), len(self._widths)), dtype=int)
        for stage in range(len(self._widths)):
            numbers: dict[str | int, int] = {}
            for row, path in enumerate(self._shared):
                levels[row, stage] = numbers.setdefault(
                    path[stage] if stage < len(path) else row, len(numbers)
                )
        return Coupling(np.repeat(levels, self._widths, axis=1), np.zeros(sum(self._widths), dtype=bool))

    def _build(self, number: int) -> Submodel:
        merged, coupled = self.merged(number), self.coupled(number)
        matrix = merged.matrix(self.weights(number))
        if spare := int((coupled >= merged.count).sum()):
            matrix = _widened(matrix, spare)
        digest = hashlib.sha256(repr(matrix.rows.shape).encode())
        for array in (matrix.rows.indptr, matrix.rows.indices, matrix.rows.data):
            digest.update(array)
        matrix.rows = self._rows.setdefault(digest.digest(), matrix.rows)
        write = functools.partial(self._write, number, matrix, coupled.tolist())
        return Submodel(matrix, coupled, sign=self.tree.sign, write=write)

    def _write(self, number: int, matrix: Matrix, coupled: list[int], in_full: bool) -> Written:
        """Extensions see the bundle's first scenario, which passes all the nodes that it shares."""
        from stochec.problems.model.outline import coupled_variables, outline

        bundle = self.bundles[number]
        if not in_full:
            return outline(self._name(bundle), matrix, coupled, self.tree.sign)
        model, variables = self.scenarios.as_written(bundle[0])
        own = {place: column for column, place in enumerate(self.merged(number).columns[0].tolist())}
        return Written(model, coupled_variables(model, variables, [own.get(place, -1) for place in coupled]))


def _widened(matrix: Matrix, spare: int) -> Matrix:
    """With so many more columns, which are fixed at zero."""
    matrix.rows.resize((len(matrix.row_lower), len(matrix.cost) + spare))
    cost, lower, upper, integer = (
        np.pad(values, (0, spare)) for values in (matrix.cost, matrix.lower, matrix.upper, matrix.integer)
    )
    return replace(matrix, cost=cost, lower=lower, upper=upper, integer=integer)

"""A study of SMPS files, whose scenarios any rank can make for itself."""

from __future__ import annotations

import copy
import functools
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from stochec.errors import InputError
from stochec.inputs.study_file import StudyFile
from stochec.problems.model.audit import Findings
from stochec.problems.model.scenario import Scenario
from stochec.problems.model.schema import ModelKeys
from stochec.problems.model.smps.audit import SmpsAuditor
from stochec.problems.model.smps.core import read_core
from stochec.problems.model.smps.distribution import Outcomes, Sampler
from stochec.problems.model.smps.lines import find_files
from stochec.problems.model.smps.periods import read_periods
from stochec.problems.model.smps.stoch import read_stoch
from stochec.problems.model.smps.template import Template
from stochec.problems.model.study import ModelStudy, Scenarios
from stochec.problems.model.tree import Tree, spread
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Run

if TYPE_CHECKING:
    from pyomo.core import ConcreteModel
    from pyomo.core.base.block import BlockData
    from pyomo.core.base.var import VarData


class SmpsStudy(ModelStudy):
    def __init__(self, source: StudyFile, keys: ModelKeys) -> None:
        assert keys.smps
        files = find_files(named := source.resolve(keys.smps))
        for path in files.values():
            if path.parent == named.parent:
                source.resolve(keys.smps.removesuffix(named.name) + path.name)
            else:
                source.resolve(str(path.resolve()))
        self.title, self.keys = files["core"].name, keys
        self.core = read_core(files["core"])
        self.sign = self.core.sign
        self.periods = read_periods(files["time"], self.core)
        source.notes += self.core.notes[:3]
        self._distribution = read_stoch(files["stoch"], self.core, self.periods, source.notes)
        if keys.sample is None:
            outcomes = self._distribution.everything()
        else:
            outcomes = self._sample(keys.sample, [keys.seed], source.notes)
            source.notes.append(
                f"The {len(outcomes.names):,} scenarios are a sample of {self._distribution.size}. The "
                "objective and the bound are those of the sample; `stochec validate` estimates the true ones."
            )
        self.template = Template(self.core, self.periods, outcomes.places)
        self._pose(outcomes)

    def build(self, run: Run) -> Scenarios:
        return self._scenarios

    def fresh_sample(self, size: int, number: int, notes: list[str]) -> SmpsStudy:
        other, outcomes = copy.copy(self), self._sample(size, [self.keys.seed, 1, number], notes)
        if outcomes.places != self._scenarios.outcomes.places:
            other.template = Template(self.core, self.periods, outcomes.places)
        other._pose(outcomes)
        return other

    def whole_model(self) -> ConcreteModel:
        from stochec.problems.model.outline import extensive_form

        return extensive_form(self._scenarios)

    def _pose(self, outcomes: Outcomes) -> None:
        self._scenarios = _SmpsScenarios(self, outcomes)
        self.names, self.first = outcomes.names, self._scenarios[0]

    def _sample(self, size: int | Sequence[int], seed: list[int], notes: list[str]) -> Outcomes:
        stages, random_stages = self._distribution.stages, self._distribution.random_stages
        branches = spread(size, stages, random_stages) if isinstance(size, int) else [1, *size]
        if len(branches) != stages:
            raise InputError(
                f"model.sample must list the branches of each of the {stages - 1} stages after the first, "
                f"but lists {len(branches) - 1}"
            )
        known_early = [stage for stage in random_stages if branches[stage] == 1]
        if known_early and len(random_stages) > 1:
            note = (
                f"The sample branches as {branches[1:]}, so the decisions before "
                f"{self.periods.name(known_early[0])} know its numbers, and the objective is too good."
            )
            notes += [note] * (note not in notes)
        sampler = Sampler(np.random.default_rng(seed), is_latin=self.keys.sampling == "latin_hypercube")
        return self._distribution.sample(branches, sampler)


class _SmpsScenarios(Scenarios):
    def __init__(self, study: SmpsStudy, outcomes: Outcomes) -> None:
        self._study, self.outcomes, self._paths = study, outcomes, _paths(outcomes.nodes[:, :-1])
        first, count = self[0], len(outcomes.names)
        widths = [len(node.columns) for node in first.nodes]
        self.tree = Tree(
            names=outcomes.names,
            probability=outcomes.probability,
            sign=study.sign,
            paths=self._paths,
            widths={
                node: width for path in set(self._paths) for node, width in zip(path, widths, strict=True)
            },
            columns=np.full(count, len(first.variable_names)),
            entries=np.full(count, first.matrix.rows.nnz),
            has_integers=bool(study.core.integers),
            has_one_matrix=all(place.kind != "entry" for place in outcomes.places),
        )
        # The files settle all else, but another version of NumPy may draw another sample.
        self.digest = hashlib.sha256(outcomes.values.tobytes()).hexdigest()

    def __getitem__(self, index: int) -> Scenario:
        name, values = self.outcomes.names[index], self.outcomes.values[index]
        return self._study.template.scenario(name, self._paths[index], values)

    def fetch(self, indices: Iterable[int], world: World) -> None:
        """Each is made when it is asked for."""

    def examine(self, plans: Mapping[int, np.ndarray], world: World) -> Findings:
        return self._auditor.examine(plans)

    def as_written(self, index: int) -> tuple[BlockData, Sequence[VarData]]:
        from stochec.problems.model.outline import named_model

        return named_model(self[index], self.tree.sign)

    @functools.cached_property
    def _auditor(self) -> SmpsAuditor:
        return SmpsAuditor(self._study.core, self._study.periods, self.outcomes, self._paths)


def _paths(nodes: np.ndarray) -> list[tuple[str, ...]]:
    """Name the nodes as mpi-sppy does: ROOT, ROOT_0, ROOT_0_2 and so on."""
    known: dict[tuple[int, ...], tuple[str, ...]] = {}
    children: dict[str, int] = {}

    def path(numbers: tuple[int, ...]) -> tuple[str, ...]:
        if len(numbers) == 1:
            return ("ROOT",)
        if numbers not in known:
            before = path(numbers[:-1])
            children[before[-1]] = branch = children.get(before[-1], -1) + 1
            known[numbers] = (*before, f"{before[-1]}_{branch}")
        return known[numbers]

    return [path(tuple(numbers)) for numbers in nodes.tolist()]

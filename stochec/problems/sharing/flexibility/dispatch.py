"""Solving either stage so that no battery charges and discharges at once, with as few MILPs as possible."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from stochec.community.program import Program as Model
from stochec.problems.sharing.flexibility.model import Street
from stochec.problems.sharing.flexibility.plan import Flows
from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.program import Program
from stochec.solvers.dealing import Stopped
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run

# A study with few binaries is solved exactly, whatever gap was asked for, until a MILP takes many nodes.
FEW_BINARIES = 100
FEW_NODES = 100
_NEGLIGIBLE_KWH = 1e-7
# The dive has already given a good plan, and on a small MILP these take most of the time.
_SMALL_MILP = dict.fromkeys(
    (
        "mip_allow_restart",
        "mip_heuristic_run_feasibility_jump",
        "mip_heuristic_run_rens",
        "mip_heuristic_run_rins",
        "mip_heuristic_run_root_reduced_cost",
    ),
    False,
)


class Dispatcher:
    def __init__(self, street: Street, model: Model, run: Run, name: str) -> None:
        self.study = study = street.study
        self._street, self._model = street, model
        self.program = Program(model.matrix, run, name)
        self._flows = {field.name: self.columns(field.name) for field in fields(Flows)}
        self._lossy = study.of_batteries("is_lossy")[:, 0] > 0
        self._charge = self.columns("charge_kwh")[self._lossy]
        self._discharge = self.columns("discharge_kwh")[self._lossy]
        self._discharging = self.columns("discharging")
        few = self._discharging.size <= FEW_BINARIES
        self.accuracy = SolveOptions(gap=0.0) if few else run.options

    @property
    def is_exact(self) -> bool:
        return self.accuracy.gap == self.accuracy.abs_gap == 0

    def columns(self, name: str) -> np.ndarray:
        """A variable's columns, with a row for each member or battery."""
        decisions = [variable.decision for variable in self._street.variables(name)]
        return self._model.columns(*decisions).reshape(
            len(decisions), -1 if decisions else self.study.periods
        )

    def relax(self) -> Answer:
        """The optimum of the LP relaxation, from the last basis."""
        return self._solve(Request(relax=True))

    def solve(self) -> Answer:
        """The optimum to within `accuracy`: the relaxation's if it is valid, else a dive's, else a MILP's."""
        relaxed = self.relax()
        if relaxed.values is None or not self.overlaps(relaxed.values).any():
            return relaxed
        dived = self._dive(relaxed)
        if self.accuracy.is_proven(dived.objective, relaxed.bound):
            return replace(dived, bound=relaxed.bound)
        asked = self.program.run.options
        if self.accuracy is not asked:
            answer = self.program.solve(
                Request(start=dived.values, highs_options={**_SMALL_MILP, "mip_max_nodes": FEW_NODES})
            )
            if answer.status != "stopped":
                return self._polish(answer)
            self.accuracy = asked
        request = Request(gap=asked.gap, abs_gap=asked.allowance(0.0), start=dived.values)
        return self._polish(self._solve(request))

    def overlaps(self, values: np.ndarray) -> np.ndarray:
        """Where a lossy battery burns energy by charging and discharging at once."""
        return np.minimum(values[self._charge], values[self._discharge]) > _NEGLIGIBLE_KWH

    def plan(self, values: np.ndarray) -> Flows:
        """The decisions, with opposite flows netted, which raises no bill."""
        flows = {name: values[columns] for name, columns in self._flows.items()}
        for inward, outward in (
            ("supply_kwh", "surplus_kwh"),
            ("purchase_kwh", "sale_kwh"),
            ("charge_kwh", "discharge_kwh"),
        ):
            net = flows[inward] - flows[outward]
            flows[inward], flows[outward] = np.maximum(net, 0.0), np.maximum(-net, 0.0)
        return Flows(**flows)

    def _dive(self, answer: Answer) -> Answer:
        """Hold each overlap to its larger flow, and solve again until none is left."""
        matrix = self.program.matrix
        try:
            while answer.values is not None:
                discharging = answer.values[self._charge] <= answer.values[self._discharge]
                overlaps = self.overlaps(answer.values) & (matrix.lower < matrix.upper)[self._discharging]
                if not overlaps.any():
                    answer.values[self._discharging] = discharging
                    break
                self.program.set_bounds(
                    self._discharging[overlaps], discharging[overlaps], discharging[overlaps]
                )
                answer = self.relax()
        finally:
            self.program.set_bounds(self._discharging, 0.0, 1.0)
        return answer

    def _polish(self, answer: Answer) -> Answer:
        """A binary within the solver's tolerance of 0 or 1 still lets a large battery overlap a little."""
        if answer.values is None or not self.overlaps(answer.values).any():
            return answer
        discharging = answer.values[self._discharging].round().ravel()
        self.program.set_bounds(self._discharging, discharging, discharging)
        polished = self._dive(self.relax())
        return answer if polished.values is None else replace(polished, bound=answer.bound)

    def _solve(self, request: Request) -> Answer:
        answer = self.program.solve(request)
        if answer.status == "stopped":
            raise Stopped
        return answer

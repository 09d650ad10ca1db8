"""One subproblem as progressive hedging solves it, over and over, in the minimising sense."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stochec.errors import InfeasibleError
from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.branching import IntegerSearch
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.milp import Milp, fixed_at
from stochec.solvers.decomposition import Decomposition, Plan
from stochec.solvers.hedging.cutting_planes import Cut
from stochec.solvers.hedging.mixes import Mixes
from stochec.solvers.hedging.proximal import ProximalTerm
from stochec.solvers.run import Run

_NODES_FOR_A_PLAN = 200
_NEAR = 1e-8
BOUND_TOLERANCE = 2e-7  # Solvers hold bounds to half of this, in a column's unit.


class Reply(NamedTuple):
    """What one solve tells the other ranks. A solve that was cut short gives None instead."""

    point: np.ndarray  # The coupled variables. NaN if the subproblem is unbounded.
    objective: float  # Without the weights and the proximal term.
    bound: float  # With them.
    broken: int = 0  # The number of integers that keep the solution from being a plan.
    cut: Cut | None = None


class Subsolver:
    def __init__(self, problem: Decomposition, index: int, run: Run) -> None:
        self._problem, self._run, self.index = problem, run, index
        self.subproblem = problem.subproblems[index]
        began_s = run.elapsed_s
        self.submodel = self.subproblem.build()
        self.milp = Milp.of(self.submodel, run, self.subproblem.name)
        run.spent_on(self.subproblem.name, run.elapsed_s - began_s)
        self.program, model = self.milp.program, self.milp.model
        self.coupled, self._switches = self.submodel.coupled, self.submodel.switches
        self.cost, self.lower, self.upper, self.integer = (
            values[self.coupled] for values in (model.cost, model.lower, model.upper, model.integer)
        )
        self.units = self.program.units.columns
        self.unit, self.unit_costs = self.units[self.coupled], model.cost * self.units
        self.proximal = ProximalTerm(self.program, self.coupled)
        self.mixes = Mixes(len(self.coupled))
        self._first_shape = self.program.matrix.rows.shape[::-1]
        self.gives_cuts = False
        self.latest: np.ndarray | None = None  # The model's variables in the last solve.
        self.incumbent: np.ndarray | None = None  # The same in the best plan of the whole problem.
        self._last_plan: np.ndarray | None = None
        self._last_gap = math.inf
        self._dive: list[dict[int, tuple[float, float]]] = []
        self._is_stuck = False

    def set_terms(
        self, weights: np.ndarray | float, target: np.ndarray | None = None, rho: np.ndarray | None = None
    ) -> None:
        """Add weights @ x to the objective, and with a target also rho / 2 * |x - target|^2."""
        self.program.set_costs(self.coupled, self.cost + weights)
        self._terms = weights, target, rho
        if target is None or rho is None:
            self.proximal.switch_off()
        else:
            self.proximal.set_square(target, rho)

    def solve_relaxed(self, least_gain: float | None = None, hulls: bool = False) -> Reply | None:
        """With `least_gain` it tightens the relaxation first. `hulls` adds them for the next solve."""
        relaxed = self.milp.relax(may_be_unbounded=not self.proximal.is_on, enforce=least_gain is not None)
        if least_gain is not None:
            relaxed = self.milp.tighten(relaxed, least_gain)
        cut = self._tangent(relaxed.answer) if self.gives_cuts else None
        if hulls:
            self.milp.add_hulls(relaxed)
        return self._reply(relaxed.answer, len(relaxed.broken), cut)

    def solve_integer(self, tolerance: float, nodes: int | None = None) -> Reply | None:
        answer = self._search(tolerance, nodes, may_be_unbounded=not self.proximal.is_on)
        if answer.values is None and answer.status == "stopped" and not self._run.must_stop:
            answer = self._search(tolerance, None)
        is_tangent = self.gives_cuts and not self.proximal.is_on and math.isfinite(answer.bound)
        cut = Cut(answer.bound, self.cost - self.program.matrix.cost[self.coupled]) if is_tangent else None
        return self._reply(answer, 0, cut)

    def solve_mixed(self) -> Reply:
        """Over the mixes of the plans found so far, in place of the MILP."""
        return Reply(*self.mixes.minimise(*self._terms), bound=-math.inf)  # type: ignore[arg-type]

    def begin_dive(self, target: np.ndarray, from_last_plan: bool) -> None:
        """Fix the switches as `target` suggests, and if asked the integers that the last plan relies on."""
        self._dive, self._is_stuck = [self._switches_at(target)], False
        if self.incumbent is not None:  # Each would round the coupled integers its own way.
            self._dive[0] |= fixed_at(
                self.coupled[self.integer], self.point(self.incumbent)[self.integer].round()
            )
        if from_last_plan and self._last_plan is not None:
            needed = np.setdiff1d(self.milp.binaries.needed(self._last_plan), self._switches)
            self._dive.append(fixed_at(needed, self._last_plan[needed].round()))

    def solve_diving(self, share: float) -> Reply | None:
        """Solve the relaxation under the dive's fixings, and fix this share of the rest for the next time."""
        while (
            relaxed := self.milp.relax(ChainMap(*self._dive))
        ).answer.status == "infeasible" and self._dive:
            self._dive.pop()
            self._is_stuck = True
        batch = {} if self._is_stuck else dict(self.milp.next_fixings(relaxed, share))
        self._dive += [batch] * bool(batch)
        return self._reply(relaxed.answer, len(batch))

    def end_dive(self) -> None:
        self._dive = []

    def find_plan(self, tolerance: float, target: np.ndarray | None, may_branch: bool = True) -> Answer:
        """A good plan soon, with the switches as `target` suggests. `infeasible` means none was found."""
        switches = {} if target is None else self._switches_at(target)
        if self._problem.tight_relaxation:
            if self.incumbent is None and (rough := self.milp.round_off(switches)).values is not None:
                return rough
            for fixings in [{**ChainMap(*self._dive), **switches}] * (len(self._dive) > 1) + [switches]:
                relaxed = self.milp.relax(fixings)
                if (answer := self.milp.dive(relaxed, fixings)).values is not None:
                    return answer
            if relaxed.answer.values is None:
                return relaxed.answer
            if not may_branch:
                return Answer("stopped" if self._run.must_stop else "infeasible")
        elif (kept := self._plan_at_fixed_point(tolerance)) is not None:
            return Answer("optimal", kept)
        settings = [value for value, _ in switches.values()]
        with self.program.within(list(switches), settings, settings):
            answer = self._search(tolerance, _NODES_FOR_A_PLAN if self._problem.tight_relaxation else None)
        return Answer("infeasible") if answer.values is None and not self._run.must_stop else answer

    def improve_plan(self, tolerance: float, nodes: int | None) -> Answer:
        return self._search(tolerance, nodes)

    def linearise(self, point: np.ndarray, scale: np.ndarray) -> list[Cut]:
        """The relaxation's tangent at this point or, where it can't get there, a cut that excludes it."""
        self.set_terms(0.0)
        with self.confined(point, point):
            answer = self.milp.relax().answer
            cut = self._tangent(answer)
        if answer.status == "infeasible":
            with self._without_costs():
                self.proximal.set_distance(point, 1 / scale)
                answer = self.milp.relax().answer
                if answer.values is not None and answer.objective - self.milp.model.offset > _NEAR:
                    slope = self.program.duals(self.coupled, self.proximal.rows)[1]
                    cut = Cut(-slope @ self.point(answer.values), slope, is_feasibility=True)
        return [cut] if cut else []

    def least(self, direction: np.ndarray) -> float:
        """The least that direction @ x can be in the relaxation, or minus infinity if cut short."""
        with self._without_costs():
            self.program.set_costs(self.coupled, direction)
            return self.milp.relax(may_be_unbounded=True).answer.bound - self.milp.model.offset

    def restore(self, plan: Plan) -> np.ndarray | None:
        """A stored plan as the model's variables, which need not be those that it was stored with."""
        return self.milp.restore(self.submodel.values(plan), self.coupled)

    def relaxation(self) -> Matrix:
        """The model without its integers' rows that are held back."""
        (_, rows), model, present = self._first_shape, self.milp.model, self.program.matrix
        own = present.only_rows(np.arange(rows - len(self.coupled)))
        return replace(
            model, rows=own.rows[:, : len(model.cost)], row_lower=own.row_lower, row_upper=own.row_upper
        )

    def start_near(self, column_codes: np.ndarray, row_codes: np.ndarray) -> None:
        """From a basis of `relaxation()`, with the proximal term's columns at 0 and its rows slack."""
        columns, rows = self._first_shape
        spare = np.zeros(columns - len(column_codes), dtype=int), np.ones(rows - len(row_codes), dtype=int)
        self.milp.start_at(np.r_[column_codes, spare[0], row_codes, spare[1]])

    def basis(self) -> np.ndarray:
        """The basis of the columns and rows that the program has when it is built."""
        (columns, rows), codes = self._first_shape, self.program.basis()
        return np.r_[codes[:columns], codes[len(self.program.matrix.cost) :][:rows]]

    def point(self, values: np.ndarray) -> np.ndarray:
        return values[self.coupled]

    def objective(self, values: np.ndarray) -> float:
        return float(self.milp.model.cost @ self.milp.own(values) + self.milp.model.offset)

    @contextmanager
    def confined(self, lower: np.ndarray, upper: np.ndarray) -> Iterator[None]:
        """Keep the coupled variables in a box, and within their own bounds."""
        with self.program.within(self.coupled, *(np.clip(x, self.lower, self.upper) for x in (lower, upper))):
            yield

    @contextmanager
    def _without_costs(self) -> Iterator[None]:
        own = np.arange(len(self.milp.model.cost))
        self.proximal.switch_off()
        self.program.set_costs(own, 0.0)
        try:
            yield
        finally:
            self.program.set_costs(own, self.milp.model.cost)

    def _reply(self, answer: Answer, broken: int, cut: Cut | None = None) -> Reply | None:
        if answer.status == "infeasible":
            raise InfeasibleError(f"No plan satisfies the constraints of {self.subproblem.name}")
        if answer.status == "unbounded":
            return Reply(np.full(len(self.coupled), np.nan), -math.inf, -math.inf)
        if answer.status != "optimal" or answer.values is None:
            return None
        self.latest = self.milp.own(answer.values)
        return Reply(self.point(answer.values), self.objective(answer.values), answer.bound, broken, cut)

    def _tangent(self, answer: Answer) -> Cut | None:
        """At the optimum just found, the duals that act on x are the slope of the subproblem's own cost."""
        if answer.values is None or math.isinf(answer.bound):
            return None
        reduced_costs, duals = self.program.duals(self.coupled, self.proximal.rows)
        slope = reduced_costs + duals - (self.program.matrix.cost[self.coupled] - self.cost)
        unproven = answer.objective - answer.bound
        return Cut(self.objective(answer.values) - unproven - slope @ self.point(answer.values), slope)

    def _switches_at(self, point: np.ndarray) -> dict[int, tuple[float, float]]:
        model, switches_at = self.milp.model, self.submodel.switches_at
        wanted = switches_at(point) if switches_at else np.empty(0)
        return fixed_at(
            self._switches, np.clip(wanted, model.lower[self._switches], model.upper[self._switches])
        )

    def _search(self, tolerance: float, nodes: int | None, may_be_unbounded: bool = False) -> Answer:
        options = {**({"mip_max_nodes": nodes} if nodes else {}), **self._problem.highs_options}
        request = Request(
            abs_gap=tolerance, start=self._start(), highs_options=options, may_be_unbounded=may_be_unbounded
        )
        answer = IntegerSearch(self.milp, request).solve(from_relaxation=self._problem.tight_relaxation)
        if answer.values is not None:
            self._last_plan, self._last_gap = self.milp.own(answer.values), answer.objective - answer.bound
            self.mixes.add(self.point(answer.values), self.objective(answer.values))
        return answer

    def _plan_at_fixed_point(self, tolerance: float) -> np.ndarray | None:
        """The last plan, if it was solved well enough and the coupled variables are held at its values."""
        matrix, plan = self.program.matrix, self._last_plan
        if plan is None or self._last_gap > tolerance:
            return None
        held = np.array([matrix.lower[self.coupled], matrix.upper[self.coupled]])
        return plan if (np.abs(held - self.point(plan)) < _NEAR * self.unit).all() else None

    def _start(self) -> np.ndarray | None:
        """The cheapest known plan that lies within the present bounds."""
        matrix, starts = self.program.matrix, []
        for plan in (self._last_plan, self.incumbent):
            if plan is not None:
                values = self.milp.with_copies(plan)
                if (
                    np.abs(plan - self.milp.own(values.clip(matrix.lower, matrix.upper)))
                    < BOUND_TOLERANCE * self.units
                ).all():
                    self.proximal.fill_in(values)
                    starts.append(values)
        return min(starts, key=lambda values: matrix.cost @ values, default=None)

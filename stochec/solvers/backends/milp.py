"""A MILP that is solved many times, and whose relaxation stays warm and grows tighter as it is."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.binaries import TOLERANCE, Binaries
from stochec.solvers.backends.gomory import GomoryCuts
from stochec.solvers.backends.hull import Hulls
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.program import Program
from stochec.solvers.backends.submodel import Disjunction, Submodel
from stochec.solvers.run import Run

# The bounds that a search has put on some integer columns.
Fixings = Mapping[int, tuple[float, float]]

_MOST_CUT_ROUNDS = 8
_DIVE_SHARE = 1 / 3
# After new rows HiGHS prices its basis afresh, so binaries that keep breaking get all their rows at once.
_MOST_ENFORCEMENTS = 3
_STORED_TOLERANCE = 1e-5
# Below this size presolve costs more than it saves, and the next solve must price the basis afresh.
_PRESOLVE_FROM_ENTRIES = 200_000
_NO_COLUMNS = _NO_ROWS = np.empty(0, dtype=int)


class Relaxed(NamedTuple):
    answer: Answer
    broken: np.ndarray  # The integers that no rounding suits. With none, the answer is a plan.


class Milp:
    """`model` is the matrix as compiled. The program's has more columns, after those, and other rows."""

    def __init__(
        self,
        model: Matrix,
        run: Run,
        name: str,
        lazy: np.ndarray = _NO_COLUMNS,
        choices: Callable[[], Sequence[Disjunction]] = tuple,
        priced: np.ndarray = _NO_COLUMNS,
        guess: Mapping[int, float] | None = None,
        valid_rows: np.ndarray = _NO_ROWS,
    ) -> None:
        self.model, self._choices = model, choices
        is_held = np.isin(np.arange(len(model.row_lower)), valid_rows)
        self._valid_rows = model.only_rows(is_held) if is_held.any() else None
        self.binaries = Binaries(model.only_rows(~is_held) if is_held.any() else model, lazy, priced)
        self.program = Program(self.binaries.core, run, name)
        self._cuts = GomoryCuts(self.program)
        self._enforcements = 0
        self._guess = guess if guess and self.program.is_warm else {}  # Until a relaxation has used it.
        self.is_solved = False  # Whether a relaxation has left a basis.
        self.lp_options: Mapping[str, object] = {}
        if model.rows.nnz < _PRESOLVE_FROM_ENTRIES:
            self.lp_options = {"presolve": "off"}

    @classmethod
    def of(cls, part: Submodel, run: Run, name: str) -> Milp:
        return cls(
            part.matrix, run, name, part.lazy, part.choices, part.coupled, part.guess(), part.valid_rows
        )

    @cached_property
    def hulls(self) -> Hulls:
        return Hulls(self.model, self._choices())

    def own(self, values: np.ndarray) -> np.ndarray:
        """The model's columns among the program's."""
        return values[: len(self.model.cost)]

    def with_copies(self, values: np.ndarray) -> np.ndarray:
        """A plan over all the program's columns: its hulls' copies filled in, and 0 in other new ones."""
        values = np.pad(values, (0, len(self.program.matrix.cost) - len(values)))
        if "hulls" in vars(self):
            self.hulls.complete(values)
        return values

    def relax(
        self, fixings: Fixings | None = None, may_be_unbounded: bool = False, enforce: bool = True
    ) -> Relaxed:
        """Solve the relaxation, with the rows of any lazy binary that it breaks, unless told not to."""
        binaries = self.binaries
        if self._guess:
            self._solve_lp({**self._guessed_caps(), **(fixings or {})}, may_be_unbounded)
            self._guess = {}
        while True:
            answer = self._solve_lp(fixings, may_be_unbounded)
            if answer.status == "unbounded" and binaries.enforce(self.program, binaries.columns):
                continue
            if answer.values is None:
                return Relaxed(answer, _NO_COLUMNS)
            broken = binaries.round(answer.values)[1]
            if enforce and len(broken) and self._violates_valid_row(answer.values):
                self.add_valid_rows()
                continue
            if not (enforce and len(broken) and binaries.enforce(self.program, broken)):
                return Relaxed(answer, broken)
            self._enforcements += 1
            if self._enforcements == _MOST_ENFORCEMENTS:
                binaries.enforce(self.program, binaries.columns)

    def start_at(self, basis: np.ndarray) -> None:
        """A basis near the optimum is a better start than the guess."""
        self.program.restore_basis(basis)
        self._guess = {}

    def _violates_valid_row(self, values: np.ndarray) -> bool:
        held = self._valid_rows
        return held is not None and held.violation(self.own(values)).max() > TOLERANCE

    def add_valid_rows(self) -> None:
        """All at once, because HiGHS prices its basis afresh after each addition."""
        if held := self._valid_rows:
            self.program.add_rows(held.rows, held.row_lower, held.row_upper)
            self._valid_rows = None

    def round_off(self, fixings: Fixings) -> Answer:
        """A rough plan soon, from the guess and with all integers rounded at once, or else no values."""
        fixings = {**self._guessed_caps(), **fixings}
        answer = self._solve_lp(fixings)
        if answer.values is None:
            return answer
        rounded, broken = self.binaries.round(answer.values)
        if len(broken):
            rounded[broken] = self.binaries.nearest(answer.values, broken)
            present, bounds = self.program.matrix, self.binaries.implied_bounds(rounded)
            narrowed = {
                j: (max(least, present.lower[j]), min(most, present.upper[j]))
                for j, (least, most) in bounds.items()
            }
            if any(least > most for least, most in narrowed.values()):
                return Answer("stopped")
            answer = self._solve_lp({**narrowed, **fixings})
        is_plan = answer.values is not None and not len(self.binaries.round(answer.values)[1])
        return answer if is_plan else Answer("stopped")

    def _guessed_caps(self) -> Fixings:
        matrix = self.program.matrix
        return {
            column: (matrix.lower[column], min(max(value, matrix.lower[column]), matrix.upper[column]))
            for column, value in self._guess.items()
        }

    def _solve_lp(self, fixings: Fixings | None, may_be_unbounded: bool = False) -> Answer:
        request = Request(relax=True, highs_options=self.lp_options, may_be_unbounded=may_be_unbounded)
        bounds = np.array(list((fixings or {}).values())).reshape(-1, 2).T
        with self.program.within(list(fixings or {}), *bounds) if fixings else nullcontext():
            answer = self.program.solve(request)
        self.is_solved |= self.program.is_warm and answer.values is not None
        return answer

    def add_hulls(self, relaxed: Relaxed) -> bool:
        """Add the hulls that this optimum violates, and say whether there were any."""
        if relaxed.answer.values is None or not len(relaxed.broken):
            return False
        violated = self.hulls.violated(relaxed.answer.values)
        self.hulls.add(self.program, violated)
        return bool(len(violated))

    def tighten(self, relaxed: Relaxed, least_gain: float, cuts: bool = True) -> Relaxed:
        """Go on from the optimum just found with hulls, then with cuts, while each round gains enough."""
        while self.add_hulls(relaxed):
            before, relaxed = relaxed.answer.objective, self.relax()
            if relaxed.answer.objective - before < least_gain:
                break
        for _ in range(_MOST_CUT_ROUNDS if cuts and self.program.is_warm else 0):
            values, before = relaxed.answer.values, relaxed.answer.objective
            if values is None or not len(relaxed.broken):
                break
            if not self._cuts.add(values, self.binaries.undecided(values, relaxed.broken)):
                break
            relaxed = self.relax()
            if relaxed.answer.objective - before < least_gain:
                break
        return relaxed

    def next_fixings(self, relaxed: Relaxed, share: float = _DIVE_SHARE) -> Fixings:
        """The most urgent share of the undecided integers, each at the value that suits it best."""
        values = relaxed.answer.values
        if values is None or not len(relaxed.broken):
            return {}
        undecided = self.binaries.undecided(values, relaxed.broken)
        chosen = undecided[: math.ceil(share * len(undecided))]
        return fixed_at(chosen, self.binaries.nearest(values, chosen))

    def dive(self, relaxed: Relaxed, fixings: Fixings | None = None) -> Answer:
        """Look for a plan by fixing a few integers at a time. It has no values if that fails."""
        fixings = dict(fixings or {})
        while batch := self.next_fixings(relaxed):
            column, (setting, _) = next(iter(batch.items()))
            assert relaxed.answer.values is not None
            other = setting + (1.0 if relaxed.answer.values[column] > setting else -1.0)
            attempts = [batch] * (len(batch) > 1) + [{column: (value, value)} for value in (setting, other)]
            for attempt in attempts:
                relaxed = self.relax({**fixings, **attempt})
                if relaxed.answer.status != "infeasible":
                    fixings |= attempt
                    break
        return Answer("stopped") if len(relaxed.broken) else relaxed.answer

    def restore(self, stored: np.ndarray, decisive: np.ndarray) -> np.ndarray | None:
        """A plan from stored values, with NaN for variables that they lack, or None if none fits them.

        If they can't all be kept, only the `decisive` columns are.
        """
        model, is_known = self.model, ~np.isnan(stored)
        outside = np.r_[model.violation(stored), model.lower - stored, stored - model.upper]
        if is_known.all() and outside.max(initial=0.0) < _STORED_TOLERANCE:
            return stored
        if not is_known[decisive].all():
            return None
        settings = np.clip(np.where(model.integer, stored.round(), stored), model.lower, model.upper)
        self.binaries.enforce(self.program, self.binaries.columns)
        for kept in (np.flatnonzero(is_known), decisive):
            with self.program.within(kept, settings[kept], settings[kept]):
                if (values := self.program.solve(Request(gap=1e-3)).values) is not None:
                    return self.own(values)
        return None


def fixed_at(columns: np.ndarray, settings: np.ndarray) -> dict[int, tuple[float, float]]:
    return {column: (value, value) for column, value in zip(columns.tolist(), settings.tolist(), strict=True)}

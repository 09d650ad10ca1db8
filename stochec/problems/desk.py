"""What a problem gives `trading/` so that its days can be replanned, settled and backtested: a desk.

The module `stochec.problems.NAME.desk` is a `DeskModule`. A desk plans what is left of a day, and settles a
day that is over. `trading/` does the rest: times, measured states, midnight, chains of days, and folders.
"""

from __future__ import annotations

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from stochec.community.asset_model import STORED_ENERGY, State
from stochec.errors import RunInterrupted
from stochec.inputs.study_file import StudyFile
from stochec.problems.contract import AUDIT_TOLERANCE, Solution
from stochec.results.result import Result
from stochec.scenarios.calendar import Calendar
from stochec.solvers.run import Run

HistorySource: TypeAlias = pd.DataFrame | str | Path
# In a solution's extras, by how much the plan that is sent falls short of the objective.
WHOLE_OFFERS_COST = "whole_offers_cost_eur"


@dataclass(frozen=True, eq=False)
class DayPlan:
    """How a day stands. States go by their column, and one that isn't listed is as the study or plan says."""

    day: dt.date
    start: Mapping[str, float] = field(default_factory=dict)  # What the day before has left.
    begun: int = 0  # The periods that had begun when the plan was made.
    state: Mapping[str, float] = field(default_factory=dict)  # As those periods end.
    setpoints: dict[str, np.ndarray] | None = None  # By period, for the whole day. None while they wait.
    measured: Mapping[str, float] = field(default_factory=dict)  # For the next plan, as its periods begin.


PlanT = TypeVar("PlanT", bound=DayPlan)


class Posed(NamedTuple):
    """What is left to decide at an instant."""

    study: Any  # As the problem's `load` gives one.
    method: str
    at: pd.Timestamp
    policy: str


class Store(NamedTuple):
    """What the set-points put into a store over a day, and what a MWh in it is worth as that day ends."""

    gained_mwh: float
    worth_eur_mwh: float


class Storage(NamedTuple):
    """All batteries together, by which a backtest's earnings are measured."""

    power_mw: float
    capacity_mwh: float
    is_alone: bool  # Whether they earn all of the welfare.


class Measurable(NamedTuple):
    """A state that is no variable of the model: its level as the day begins, and the most that it can be."""

    start: float
    capacity: float


class Settled(NamedTuple):
    # A row per period: `time`, energy, `welfare_eur`, and its parts as `PART_eur`. It has no stored energy.
    periods: pd.DataFrame
    state: dict[str, float]  # What the next day starts from.
    stores: dict[str, Store]
    notes: list[str]


class Desk(ABC, Generic[PlanT]):
    calendar: Calendar
    history: pd.DataFrame
    assumptions: str  # What its settlement takes for granted.

    @abstractmethod
    def pose(self, earlier: PlanT, at: pd.Timestamp, policy: str, notes: list[str]) -> Posed:
        """The rest of the day, from what was known `at` that instant. A replan's policy is "stochastic"."""

    @abstractmethod
    def plan(self, earlier: PlanT, posed: Posed, run: Run) -> tuple[Solution, PlanT]:
        """A plan, even where limits must give. A replan's solution also holds the tables of its run."""

    @abstractmethod
    def settle(self, plan: PlanT) -> Settled:
        """Raise InputError if the history lacks a value that the day needs."""


class RunDesk(Desk[PlanT]):
    """For the day of one run."""

    @abstractmethod
    def stored_plan(self, held: DayPlan, needs_setpoints: bool, notes: list[str]) -> PlanT:
        """The run's plan, of which `held` is what every problem stores. A solve has no set-points yet."""

    @property
    @abstractmethod
    def states(self) -> Mapping[str, State | Measurable]:
        """Those that a user may measure, by column."""


class BacktestDesk(Desk[PlanT]):
    is_quick = True  # Whether it may plan by a smaller model than `solve` and `replan` do.

    def later_gain_eur(
        self, earlier: PlanT, posed: Posed, planned: Solution, until: pd.Timestamp, run: Run
    ) -> float:
        """What a plan expects its orders before `until` to add, of which the day's promise had nothing."""
        return 0.0

    @property
    def storage(self) -> Storage | None:
        return None

    @property
    def relied_on(self) -> pd.DataFrame:
        """The part of the history whose revision has a day traded again."""
        return self.history

    @abstractmethod
    def begin(self, day: dt.date, start: Mapping[str, float]) -> PlanT:
        """A day with nothing planned. Raise InputError if its data isn't whole."""

    @abstractmethod
    def times(self, day: dt.date, policy: str, replan: str) -> list[pd.Timestamp]:
        """When a policy plans. Its promise is its last plan's up to the day-ahead gate, or its first's."""

    @abstractmethod
    def chain_of(self, day: dt.date) -> str:
        """States pass from a day to the next only if both have the same answer."""

    @abstractmethod
    def notes_on(self, days: Sequence[dt.date]) -> list[str]:
        """What a reader of these days' results should know."""


class DeskModule(Protocol):
    PLAN_TABLES: tuple[str, ...]  # Those that a replan writes, beyond a solve's and setpoints.csv.

    def with_tables(self, result: Result) -> Result:
        """The result with its tables, some of which its user may have edited."""

    def open_run(
        self,
        source: StudyFile,
        study: Any,
        result: Result,
        day: dt.date,
        history: HistorySource | None,
        run: Run,
    ) -> RunDesk[Any]:
        """`study` is the run's, loaded, and has a `day`, a `calendar` and `periods`.

        Without a `history`, the study's own counts.
        """

    def open_backtest(
        self, source: StudyFile, history: HistorySource | None, method: str, days: Sequence[dt.date]
    ) -> BacktestDesk[Any]:
        """Check the study without building any day's tree. `history` stands in for its own."""


def periods_begun(calendar: Calendar, day: dt.date, at: pd.Timestamp) -> int:
    """A period in progress keeps its set-points."""
    return int(np.sum(calendar.period_edges(day)[:-1] < at))


def hourly_times(calendar: Calendar, day: dt.date) -> list[pd.Timestamp]:
    """The start of the first period in each hour."""
    starts = calendar.period_edges(day)[:-1]
    return list(starts[np.append(True, np.diff((starts - starts[0]) // pd.Timedelta(hours=1)) > 0)])


def promised_eur(solution: Solution) -> float:
    """Without the stored energy, which a backtest prices where a chain of days ends."""
    expected_eur = solution.extras.get("expected_welfare", solution.objective)
    return expected_eur - solution.extras.get(WHOLE_OFFERS_COST, 0.0) - solution.terms.get(STORED_ENERGY, 0.0)


def require_sound(solution: Solution, run: Run, day: dt.date) -> None:
    """For a plan that is acted on without being stored as a run."""
    if run.interrupted:
        raise RunInterrupted("Interrupted")
    rule, violation = max(solution.audit.items(), key=lambda item: item[1], default=("", 0.0))
    if not (solution.breaks_limits or violation <= AUDIT_TOLERANCE):
        raise RuntimeError(f"The plan for {day} fails its audit: {rule} is violated by {violation:g}")

"""A community on retail tariffs on real days. This is the problem's `DeskModule`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.community.asset_model import STORED_ENERGY
from stochec.community.assets.ev import COMING
from stochec.errors import InfeasibleError, InputError, Problems
from stochec.inputs.history import read_history
from stochec.inputs.periods import to_seconds
from stochec.inputs.study_file import StudyFile
from stochec.problems.contract import Solution
from stochec.problems.desk import (
    BacktestDesk,
    DayPlan,
    Desk,
    HistorySource,
    Measurable,
    Posed,
    RunDesk,
    Settled,
    hourly_times,
)
from stochec.problems.sharing.baseline import baseline_schedule
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.gaps import describe_gaps, list_gaps
from stochec.problems.sharing.history import History, series_of
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.optimise import Optimum, optimise
from stochec.problems.sharing.outlook import SituationForecaster, observe, runs_through_midnight
from stochec.problems.sharing.plan import audited, mean_setpoints, peak_so_far_kw, solution_of
from stochec.problems.sharing.real_day import (
    as_if_real,
    carry_out,
    peak_names,
    settle_day,
    starting_from,
    state_after,
)
from stochec.problems.sharing.situation import CONSUMERS, Situation, in_kilo
from stochec.problems.sharing.study import ONE_DAY, SharingStudy, load_study
from stochec.results.result import Result
from stochec.results.store import read_result
from stochec.solvers.run import Run

PLAN_TABLES: tuple[str, ...] = ()
_MOST_NOTES = 20


@dataclass(frozen=True, eq=False)
class PosedStudy(SharingStudy):
    """A study with the rest of one day, and the state in which that begins."""

    situation: Situation
    state: Mapping[str, float]
    so_far_eur: float  # What the day's periods before those have cost.


class _Desk(Desk[DayPlan]):
    assumptions = (
        "The assets follow their set-points, but a car takes what can't wait and a heat pump keeps its store "
        "within limits. What cars are still owed at the end, cars_owed_kwh, is not yet paid for."
    )

    def __init__(self, study: SharingStudy, history: HistorySource | None, method: str) -> None:
        if history is not None:
            name = "the history" if isinstance(history, pd.DataFrame) else Path(history).name
            frame = read_history(history, named=series_of(study.keys))
            study = replace(study, history=History(name, frame, study.meters.period_h))
            study.history.require(study.keys, problems := Problems(name))
            problems.raise_if_any()
        self.study, self.method, self.forecaster = study, method, SituationForecaster(study)
        self.calendar, self.history = study.calendar, study.history.frame.copy()
        if self.history.empty:
            self.history = pd.DataFrame(
                {"import_kwh": np.nansum(study.meters.import_kwh, axis=0)}, study.meters.times
            )
        self.history.attrs = {}

    def pose(self, earlier: DayPlan, at: pd.Timestamp, policy: str, notes: list[str]) -> Posed:
        size = 1 if policy in ("baseline", "forecast") else self.study.keys.scenarios.size
        situation = self.forecaster.foresee(earlier.day, at, size, notes, policy == "known_prices")
        state, horizon, so_far_eur = dict(earlier.start), situation.horizon, 0.0
        if horizon.first == situation.day.stop:
            raise InputError(f"Nothing of {earlier.day} is left to plan. `stochec settle` says what it cost.")
        if horizon.first:
            assert earlier.setpoints is not None
            so_far = carry_out(starting_from(as_if_real(situation), earlier.start), earlier.setpoints)
            state = state_after(so_far, horizon.first - 1, {})
            so_far_eur = sum(float(eur[0, : horizon.first].sum()) for eur in so_far.paid_eur.values())
            past = {name: np.broadcast_to(values, horizon.shape) for name, values in so_far.schedule.items()}
            situation = replace(situation, horizon=replace(horizon, past=past))
        return self._posed(situation, {**state, **earlier.measured}, at, policy, so_far_eur)

    def _posed(
        self,
        situation: Situation,
        state: Mapping[str, float],
        at: pd.Timestamp,
        policy: str,
        so_far_eur: float = 0.0,
    ) -> Posed:
        own = {field.name: getattr(self.study, field.name) for field in fields(SharingStudy)}
        study = PosedStudy(
            **own, situation=starting_from(situation, state), state=state, so_far_eur=so_far_eur
        )
        return Posed(study, "baseline" if policy == "baseline" else self.method, at, policy)

    def _optimise(self, posed: Posed, run: Run) -> tuple[SharingModel, Optimum]:
        situation = posed.study.situation
        try:
            optimum = optimise(model := SharingModel(situation), run)
        except InfeasibleError:
            if not situation.horizon.first:
                raise
            model = SharingModel(replace(situation, horizon=replace(situation.horizon, elastic=True)))
            optimum = optimise(model, run)
        assert optimum is not None
        return model, optimum

    def _updated(self, earlier: DayPlan, posed: Posed, setpoints: Mapping[str, np.ndarray]) -> DayPlan:
        """The periods that have begun keep their set-points."""
        begun, before = posed.study.situation.horizon.first, earlier.setpoints or {}
        is_open = np.arange(self.calendar.periods_on(earlier.day)) >= begun
        joined = {
            name: np.where(is_open, setpoints.get(name, 0.0), before.get(name, 0.0))
            for name in {**(before if begun else {}), **setpoints}
        }
        state = posed.study.state
        return DayPlan(earlier.day, earlier.start if begun else state, begun, state, joined)

    def _real(self, first: dt.date, last: dt.date) -> Situation:
        span, times = self.study.span(first, last), self.study.meters.times
        if span.stop - span.start != sum(
            self.calendar.periods_on(day) for day in pd.date_range(first, last).date
        ):
            raise InputError(
                f"The meters run from {times[0]:%Y-%m-%d %H:%M} to {times[-1]:%Y-%m-%d %H:%M}, so they lack "
                f"some of {last}"
            )
        return observe(self.study, span)

    def settle(self, plan: DayPlan) -> Settled:
        assert plan.setpoints is not None
        settled = settle_day(starting_from(self._real(plan.day, plan.day), plan.start), plan.setpoints)
        gaps = list_gaps(self.study.meters, self.study.span(plan.day, plan.day))
        return settled._replace(notes=settled.notes + self._gap_warnings(gaps))

    def _gap_warnings(self, gaps: pd.DataFrame) -> list[str]:
        treatment = "estimated" if self.study.keys.meters.gaps == "estimate" else "left out"
        return [f"Warning: {phrase}. That energy is {treatment}." for phrase in describe_gaps(gaps)]


class _RunDesk(_Desk, RunDesk[DayPlan]):
    def stored_plan(self, held: DayPlan, needs_setpoints: bool, notes: list[str]) -> DayPlan:
        peaks_kw = zip(peak_names(self.study.keys), peak_so_far_kw(self.study, notes).tolist(), strict=True)
        return replace(held, start=held.start or dict(peaks_kw))

    @cached_property
    def states(self) -> Mapping[str, Measurable]:
        """The stores' levels, what each of the day's cars is owed, and the peaks of the assets' owners."""
        study, keys = self.study, self.study.keys
        model = SharingModel(self.forecaster.foresee(study.day, study.planned_at, 1, []))
        ranges = in_kilo(
            {name: np.array([state.start, state.capacity]) for name, state in model.states.items()}
        )
        start_s, end_s = to_seconds(self.calendar.period_edges(study.day)[[0, -1]])
        for garage in (asset for asset in keys.assets if asset.kind == "ev"):
            cars = study.tables[garage.label]
            cars = cars.take((cars.plug_in_s < end_s) & (cars.plug_out_s > start_s))
            ranges |= {
                garage.column(f"{car}_owed_kwh"): (0.0, kwh)
                for car, kwh in zip(cars.names, cars.kwh, strict=True)
            }
        ranges |= {peak_names(keys)[owner]: (0.0, np.inf) for owner in keys.owners}
        return {name: Measurable(*map(float, ends)) for name, ends in ranges.items()}

    def plan(self, earlier: DayPlan, posed: Posed, run: Run) -> tuple[Solution, DayPlan]:
        model, optimum = self._optimise(posed, run)
        setpoints = mean_setpoints(Costs(model.situation, optimum.schedule))
        solution = solution_of(model, optimum, [])
        solution.extras["expected_welfare"] -= posed.study.so_far_eur
        return solution, self._updated(earlier, posed, setpoints)


class _BacktestDesk(_Desk, BacktestDesk[DayPlan]):
    def __init__(
        self, study: SharingStudy, history: HistorySource | None, method: str, days: Sequence[dt.date]
    ) -> None:
        super().__init__(study, history, method)
        self.days = set(days)

    def begin(self, day: dt.date, start: Mapping[str, float]) -> DayPlan:
        self._real(day, day)
        peaks = set(peak_names(self.study.keys)) if day.day == 1 else set()
        return DayPlan(day, {name: level for name, level in start.items() if name not in peaks})

    def times(self, day: dt.date, policy: str, replan: str) -> list[pd.Timestamp]:
        if replan == "auctions":
            raise InputError("--replan auctions doesn't apply to a community on retail tariffs; give hourly")
        is_replanned = replan == "hourly" and policy not in ("baseline", "hindsight")
        return hourly_times(self.calendar, day) if is_replanned else [self.calendar.instant(day, 0)]

    def chain_of(self, day: dt.date) -> str:
        """A car that is owed energy at midnight must get it, whatever the month."""
        return "" if any(asset.kind == "ev" for asset in self.study.keys.assets) else f"{day:%Y-%m}"

    def pose(self, earlier: DayPlan, at: pd.Timestamp, policy: str, notes: list[str]) -> Posed:
        day, assets = earlier.day, self.study.keys.assets
        if policy == "hindsight":
            return self._posed(self._real(day, self._last_foreseen(day)), earlier.start, at, policy)
        if policy == "baseline" and all(asset.kind in (*CONSUMERS, "pv", "wind") for asset in assets):
            return self._posed(self._real(day, day), earlier.start, at, policy)
        return super().pose(earlier, at, policy, notes)

    def _last_foreseen(self, day: dt.date) -> dt.date:
        """One peak binds a month's days, so hindsight sees all of them that the backtest has."""
        with suppress(InputError):
            while (
                runs_through_midnight(self.study) and (later := day + ONE_DAY).day > 1 and later in self.days
            ):
                self._real(later, later)
                day = later
        return day

    def plan(self, earlier: DayPlan, posed: Posed, run: Run) -> tuple[Solution, DayPlan]:
        model, optimum = self._optimise(posed, run)
        costs = Costs(model.situation, optimum.schedule)
        solution, setpoints = audited(model, optimum, costs, []), mean_setpoints(costs)
        solution.terms.pop(STORED_ENERGY, None)  # Its promise has none either.
        if posed.policy == "baseline":
            setpoints |= self._uncontrolled(earlier)
        return solution, self._updated(earlier, posed, setpoints)

    def _uncontrolled(self, earlier: DayPlan) -> dict[str, np.ndarray]:
        """Cars and heat pumps follow the real day, and no forecast."""
        real = SharingModel(starting_from(self._real(earlier.day, earlier.day), earlier.start))
        schedule, columns = baseline_schedule(real), dict[str, np.ndarray]()
        for asset, model in zip(real.situation.assets, real.assets, strict=True):
            if asset.kind in CONSUMERS:
                columns |= {column: schedule[column][0] for column in model.setpoints}
            if asset.kind == "ev":
                columns[asset.column(COMING)] = np.zeros(real.situation.horizon.periods)
        return in_kilo(columns)

    def notes_on(self, days: Sequence[dt.date]) -> list[str]:
        if not days:
            return []
        of_assets = list(
            dict.fromkeys(note for day in days for note in SharingModel(self._real(day, day)).notes)
        )
        if len(of_assets) > _MOST_NOTES:
            of_assets[_MOST_NOTES:] = [f"promises.csv has {len(of_assets) - _MOST_NOTES} more such notes."]
        return of_assets + self._gap_warnings(
            list_gaps(self.study.meters, self.study.span(days[0], days[-1]))
        )


def with_tables(result: Result) -> Result:
    """Its study stays on the run's day, though the meters have grown since."""
    if not result.tables and result.folder:
        result = read_result(result.folder)
    return replace(result, overrides=result.overrides | {"scenarios.day": result.extras["day"]})


def open_run(
    source: StudyFile,
    study: SharingStudy,
    result: Result,
    day: dt.date,
    history: HistorySource | None,
    run: Run,
) -> RunDesk[DayPlan]:
    return _RunDesk(study, history, "ef")


def open_backtest(
    source: StudyFile, history: HistorySource | None, method: str, days: Sequence[dt.date]
) -> BacktestDesk[DayPlan]:
    return _BacktestDesk(load_study(source), history, method, days)

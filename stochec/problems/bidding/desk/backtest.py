"""A backtest's day: when each policy plans, and on which scenarios."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.community.assets.battery import Battery
from stochec.community.real_day import real_values, require_values
from stochec.community.roster import read_tables
from stochec.community.sizes import most
from stochec.errors import InputError
from stochec.inputs.history import as_released, read_history
from stochec.inputs.study_file import StudyFile
from stochec.inputs.wording import list_briefly
from stochec.problems.bidding.desk.gates import markets_of, prices_published
from stochec.problems.bidding.desk.settlement import auctions_of
from stochec.problems.bidding.desk.trader import Bids, Trader
from stochec.problems.bidding.market_day import night_price_eur_mwh
from stochec.problems.bidding.schema import study_schema
from stochec.problems.bidding.study import calendar_of, study_notes
from stochec.problems.contract import Solution
from stochec.problems.desk import (
    BacktestDesk,
    HistorySource,
    Posed,
    Settled,
    Storage,
    hourly_times,
    promised_eur,
)
from stochec.scenarios.calendar import Calendar
from stochec.scenarios.series import require_columns
from stochec.scenarios.table import ScenarioTable
from stochec.scenarios.timeline import LOAD_COLUMN, NEXT_DAY_COLUMN
from stochec.solvers.run import Run

# Hindsight would earn by choosing its imbalances, which no bidder can. At this spread it has none.
_PROHIBITIVE_EUR_MWH = 20_000.0


def open_backtest(
    source: StudyFile, history: HistorySource | None, method: str, days: Sequence[dt.date]
) -> Backtester:
    scenarios = source.keys["scenarios"] if isinstance(source.peek("scenarios"), dict) else {}
    if history is not None:
        scenarios = {key: value for key, value in scenarios.items() if key != "file"} | {"history": "given"}
    if not scenarios.get("history"):
        raise InputError(f"{source.title}: a backtest needs scenarios.history in the study, or --history")
    source.keys["scenarios"] = {key: value for key, value in scenarios.items() if key != "day"}
    keys = source.parse(study_schema(source))
    source.problems.raise_if_any()
    assert keys and keys.scenarios.history
    calendar, tables = calendar_of(source), read_tables(keys.assets, source)
    source.problems.raise_if_any()
    if history is None:
        history = source.resolve(keys.scenarios.history)
    elif isinstance(history, str | Path):
        source.inputs[keys.scenarios.history] = Path(history)
    table = read_history(history, named=keys.series)
    if "day_ahead" not in table:
        raise InputError("The history has no day_ahead, which a backtest of this study needs")
    require_columns(table, keys.series)
    desk = Backtester(keys, calendar, tables, table)
    desk.bid_method = method
    return desk


class Backtester(Trader, BacktestDesk[Bids]):
    bid_method: str
    _day: dt.date | None = None  # The policies share that day's scenarios.

    @cached_property
    def relied_on(self) -> pd.DataFrame:
        return as_released(self.history) if self.keys.edition == 1 else self.history

    def begin(self, day: dt.date, start: Mapping[str, float]) -> Bids:
        real = self.real(day)
        require_values(real, [("day_ahead", True)], self.calendar, day)
        forecast, unneeded = self._forecast(day).values, [NEXT_DAY_COLUMN, *self._cancelled(day)]
        needed = [(column, ~np.isnan(forecast[column][0])) for column in forecast if column not in unneeded]
        require_values(real, needed, self.calendar, day)
        return Bids(day, start, state=start)

    def times(self, day: dt.date, policy: str, replan: str) -> list[pd.Timestamp]:
        calendar, forecast = self.calendar, self._forecast(day)
        gates = {
            market: gate for market, gate in calendar.gates(day).items() if market in markets_of(forecast)
        }
        first, day_ahead, midnight = min(gates.values()), gates["day_ahead"], calendar.instant(day, 0)
        if policy == "baseline":
            return [day_ahead]
        if policy == "hindsight" and self.keys.market_rules(forecast, calendar).speculation_mw is None:
            return [first]  # It may bet, and so places all its orders at once.
        # All reserve that is sold first is offered at once, as no news comes between its gates.
        times = {first, *(gate for gate in gates.values() if gate >= day_ahead and replan != "none")}
        if self.is_quick:
            times.add(day_ahead)
        if replan == "hourly" and policy != "hindsight":
            times |= set(hourly_times(calendar, day))
        if not any(day_ahead < at <= midnight for at in times):
            times.add(prices_published(calendar, day))
        # What limit orders have matched, or that none has, is known once their auction's prices are due.
        has_limits = replan != "none" and calendar.edition > 1 and policy in ("stochastic", "known_prices")
        for market in auctions_of(calendar) if has_limits else self._cancelled(day):
            out = calendar.gate(market, day) + pd.Timedelta(hours=calendar.delay_h(market), seconds=1)
            if market in gates and not any(out < at <= midnight for at in times):
                times.add(out)
        return sorted(times)

    def pose(self, earlier: Bids, at: pd.Timestamp, policy: str, notes: list[str]) -> Posed:
        is_bid = at <= self.calendar.gate_closure(earlier.day)
        table = self._scenarios(earlier.day, policy, at)
        study = self.rest_of_day(self._standing(earlier), table, at, self._stages(earlier.day, at))
        study = replace(
            study, is_certain=policy == "hindsight", reserve_offers="rounded" if self.is_quick else None
        )
        if policy == "hindsight":
            end = self.calendar.period_edges(earlier.day)[-1]
            study = replace(study, commitments=replace(study.commitments, known_at=end))
        notes += [*self._notes.get(at, []), *study_notes(study)] if is_bid else []
        method = self.bid_method if is_bid else "ef"
        return Posed(study, "baseline" if policy == "baseline" else method, at, policy)

    def _stages(self, day: dt.date, at: pd.Timestamp) -> Calendar:
        """The quick bids are made for one plan of the assets under each path of prices."""
        return (
            self.one_plan_calendar if self.is_quick or at > self.calendar.gate_closure(day) else self.calendar
        )

    def plan(self, earlier: Bids, posed: Posed, run: Run) -> tuple[Solution, Bids]:
        study, solution, schedule = self.solve(posed.study, run)
        plan, day = self.adopt(self._standing(earlier), study, schedule), earlier.day
        if posed.policy == "baseline":
            plan = self.with_output_limit(
                plan, self._scenarios(day, "baseline", prices_published(self.calendar, day))
            )
        return solution, plan

    def later_gain_eur(
        self, earlier: Bids, posed: Posed, planned: Solution, until: pd.Timestamp, run: Run
    ) -> float:
        """Without bets, the bids expect nothing of the auctions. Each is worth its gain on staying out."""
        day, table = earlier.day, posed.study.tree.table
        gates = self.calendar.gates(day)
        auctions = [gates[market] for market in markets_of(table) if market.startswith("intraday_")]
        if self.keys.edition == 1 or not any(posed.at <= gate < until for gate in auctions):
            return 0.0
        staying_out = self.rest_of_day(
            self._standing(earlier), table, posed.at, self.one_plan_calendar, closed=gates
        )
        # The promise had no fee for a position that earlier limit orders left the assets unable to deliver.
        # Hindsight's imbalances come only from rounding, and their prices are made up.
        left_out = ["imbalance_fee", *(("surplus", "shortfall") if posed.policy == "hindsight" else ())]
        with_orders, without = (
            promised_eur(solution) - sum(solution.terms.get(term, 0.0) for term in left_out)
            for solution in (planned, self.solve(staying_out, run)[1])
        )
        return with_orders - without

    def settle(self, plan: Bids) -> Settled:
        """Every policy has the same contract, whatever prices its own scenarios had."""
        return super().settle(replace(self._standing(plan), bid_table=self._forecast(plan.day)))

    @property
    def storage(self) -> Storage | None:
        batteries = [asset for asset in self.keys.assets if isinstance(asset, Battery)]
        power_mw, capacity_mwh = (
            sum(most(getattr(one, size)) for one in batteries) for size in ("power_mw", "capacity_mwh")
        )
        is_alone = len(batteries) == len(self.keys.assets) and LOAD_COLUMN not in self.history
        return Storage(power_mw, capacity_mwh, is_alone) if power_mw and capacity_mwh else None

    def chain_of(self, day: dt.date) -> str:
        """A week from Monday. In the first edition, each day starts as the study says."""
        return str(day if self.keys.edition == 1 else day - dt.timedelta(day.weekday()))

    def notes_on(self, days: Sequence[dt.date]) -> list[str]:
        notes = []
        if free := sum(not self.has_imbalance_prices(day) for day in days):
            notes.append(
                f"Warning: the history has no imbalance prices up to {days[free - 1]}, so imbalances "
                f"settle at the day-ahead price on {free} of {len(days)} days."
            )
        if cancelled := [f"{market} on {day}" for day in days for market in self._cancelled(day)]:
            notes.append(
                f"Warning: the history has no prices of {list_briefly(cancelled)}. Such an auction counts as "
                "cancelled, and matches no order."
            )
        return notes

    def _cancelled(self, day: dt.date) -> list[str]:
        """In the second edition, an auction that has no price all day counts as not held."""
        real = self.real(day) if self.keys.edition > 1 else {}
        return [market for market in auctions_of(self.calendar) if np.isnan(real.get(market, 0.0)).all()]

    def _standing(self, plan: Bids) -> Bids:
        """Without the orders of cancelled auctions. Open ones are planned anew, so nothing leaks."""
        return replace(plan, orders=plan.orders[~plan.orders["market"].isin(self._cancelled(plan.day))])

    def _forecast(self, day: dt.date) -> ScenarioTable:
        return self._scenarios(day, "forecast", self.calendar.gate_closure(day))

    def _scenarios(self, day: dt.date, policy: str, at: pd.Timestamp) -> ScenarioTable:
        if policy == "hindsight":
            return self._what_happened(day)
        if day != self._day:
            self._day, self._tables = day, dict[tuple[pd.Timestamp, int | None, bool], ScenarioTable]()
            self._notes = dict[pd.Timestamp, list[str]]()
        size = 1 if policy in ("baseline", "forecast") else None
        is_told = policy == "known_prices" and at <= self.calendar.gate_closure(day)
        if (at, size, is_told) not in self._tables:
            self._tables[at, size, is_told] = self.scenarios(
                day, at, self._stages(day, at), self._notes.setdefault(at, []), size, is_told
            )
        return self._tables[at, size, is_told]

    def _what_happened(self, day: dt.date) -> ScenarioTable:
        forecast, real = self._forecast(day), self.real(day)
        values = {
            column: np.where(np.isnan(cells), np.nan, cells if column == NEXT_DAY_COLUMN else real[column])
            for column, cells in forecast.values.items()
            if column not in self._cancelled(day)
        }
        values["surplus_price"] = values["day_ahead"] - _PROHIBITIVE_EUR_MWH
        values["shortfall_price"] = values["day_ahead"] + _PROHIBITIVE_EUR_MWH
        if NEXT_DAY_COLUMN in values:
            later = real_values(self.history[["day_ahead"]], self.calendar, day + dt.timedelta(1))
            clock_h = self.calendar.slots(len(later["day_ahead"])) * self.calendar.period_minutes / 60
            if not np.isnan(night_eur := night_price_eur_mwh(later, clock_h)).any():
                values[NEXT_DAY_COLUMN] = np.full_like(values["day_ahead"], night_eur.item())
        return replace(forecast, values=values)

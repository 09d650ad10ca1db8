"""A bidding run, opened for what comes after the solve: its orders, its set-points and its replans."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.community.asset_model import State
from stochec.community.real_day import Values, real_values, require_values
from stochec.errors import InputError
from stochec.inputs.history import forecast_subject, read_history
from stochec.inputs.study_file import StudyFile
from stochec.problems.bidding.desk.gates import closed_markets, markets_of, prices_published
from stochec.problems.bidding.desk.trader import Bids, Trader
from stochec.problems.bidding.desk.undelivered import undelivered_notes
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.orders.submitted import ORDER_TABLES, latest_orders, placed
from stochec.problems.bidding.orders.table import plan_orders
from stochec.problems.bidding.study import study_notes
from stochec.problems.bidding.tables import tabulate
from stochec.problems.contract import Solution
from stochec.problems.desk import DayPlan, HistorySource, Posed, RunDesk, Settled, require_sound
from stochec.results.result import Result
from stochec.results.store import read_document, read_tables
from stochec.scenarios.calendar import Calendar
from stochec.scenarios.known import known_at
from stochec.scenarios.table import ScenarioTable
from stochec.scenarios.timeline import (
    CAPACITY_PRICE_COLUMNS,
    FCR_COLUMN,
    IMBALANCE_COLUMNS,
    LOAD_COLUMN,
    NEXT_DAY_COLUMN,
    is_market,
    market_of,
)
from stochec.scenarios.tree import absent_markets
from stochec.solvers.run import Run

_NEAREST_SCENARIOS = 12


def with_tables(result: Result) -> Result:
    if result.tables or not result.folder:
        orders = latest_orders(
            result.folder, {name: result.tables[name] for name in ORDER_TABLES if name in result.tables}
        )
        return replace(result, tables=result.tables | orders)
    folder = result.folder
    catalogue = dict(read_document(folder).get("tables", {}))
    orders = latest_orders(folder, {name: None for name in ORDER_TABLES if catalogue.pop(name, None)})
    return replace(result, tables=read_tables(folder, {"tables": catalogue}) | orders)


def placed_orders(result: Result, calendar: Calendar, day: dt.date) -> dict[str, pd.DataFrame]:
    """The run's tables of orders, checked against its day."""
    folder, tables = result.folder or Path(), result.tables
    return {
        name: placed(tables[name], calendar, day, str(folder / f"{name}.csv"))
        for name in ORDER_TABLES
        if name in tables
    }


def open_run(
    source: StudyFile,
    study: BiddingStudy,
    result: Result,
    day: dt.date,
    history: HistorySource | None,
    run: Run,
) -> RunTrader:
    """The history loses the markets and the load that the study doesn't have."""
    if history is None:
        if not study.keys.scenarios.history:
            raise InputError(f"{source.title} has no scenarios.history, so give one with --history")
        history = source.inputs[study.keys.scenarios.history]
    table = read_history(history, named=study.keys.series)
    own, markets = study.tree.table.values, markets_of(study.tree.table)

    def is_foreign(column: str) -> bool:
        if column in CAPACITY_PRICE_COLUMNS:
            return market_of(column) not in markets
        return (column == LOAD_COLUMN or column.startswith("intraday_")) and column not in own

    table = table.drop(columns=[column for column in table if is_foreign(forecast_subject(column))])
    desk = RunTrader(study.keys, study.calendar, study.asset_tables, table)
    desk.bidder, desk.result, desk.day, desk.run = study, result, day, run
    return desk


class RunTrader(Trader, RunDesk[Bids]):
    bidder: BiddingStudy  # The study as it was bid.
    result: Result
    day: dt.date
    run: Run  # For the set-points of a run that has none.

    @property
    def states(self) -> Mapping[str, State]:
        return {column: state for model in self.bidder.fleet.models for column, state in model.states.items()}

    def stored_plan(self, held: DayPlan, needs_setpoints: bool, notes: list[str]) -> Bids:
        if "orders" in (tables := placed_orders(self.result, self.calendar, self.day)):
            written = [table for table in tables.values() if len(table)]
            orders = pd.concat(written, ignore_index=True) if written else tables["orders"]
        else:
            orders = plan_orders(
                self.result.schedule, self.bidder.settled_prices, self.calendar, self.day
            ).table
        plan = Bids(**vars(held), orders=orders, bid_table=self.bidder.tree.table)
        if held.setpoints is None:
            return self._with_setpoints(plan, notes) if needs_setpoints else plan
        # Version 0.2 left out a share of reserve that was 0, and a car's set-point may come and go.
        needed = ["output_limit_mw"] + [
            column
            for model in self.bidder.fleet.models
            for column, setpoint in model.setpoints.items()
            if all(term.decision.when != "reserve" and term.decision.where is None for term in setpoint.terms)
        ]
        if not held.setpoints.keys() >= set(needed):
            raise InputError(f"{(self.result.folder or Path()) / 'setpoints.csv'} is not as stochec wrote it")
        return plan

    def _with_setpoints(self, plan: Bids, notes: list[str]) -> Bids:
        """The assets follow one plan, made on the run's own scenarios as the day-ahead prices came out."""
        real, at = self.real(self.day), prices_published(self.calendar, self.day)
        require_values(real, [("day_ahead", True)], self.calendar, self.day)
        cleared = (
            "day_ahead",
            *(CAPACITY_PRICE_COLUMNS if self.calendar.sells_reserve_first else [FCR_COLUMN]),
        )
        table = self._own_scenarios({column: real[column] for column in cleared if column in real})
        study = self.rest_of_day(
            plan, table, at, self.one_plan_calendar, closed=self.calendar.gates(self.day)
        )
        if self.result.method == "baseline" and "replan" not in self.result.extras:
            schedule = {
                column: np.broadcast_to(values.to_numpy()[: study.periods], study.shape)
                for column, values in self.result.schedule.select_dtypes("number").items()
            }
            return self.adopt(plan, study, schedule)
        notes.append(
            "The run has no set-points, so the assets follow one plan, made at the real day-ahead prices."
        )
        study, solution, schedule = self.solve(study, self.run)
        require_sound(solution, self.run, self.day)
        return self.adopt(plan, study, schedule)

    def pose(self, earlier: Bids, at: pd.Timestamp, policy: str, notes: list[str]) -> Posed:
        closed = closed_markets(self.calendar, self.day, at)
        stages = self.one_plan_calendar if "day_ahead" in closed else self.calendar
        rest = self.rest_of_day(earlier, self._scenarios(at, stages, notes), at, stages)
        notes += study_notes(rest) + earlier.idle_notes(markets_of(rest.tree.table) & set(closed))
        is_hard = "day_ahead" not in closed and self.result.method != "baseline"
        return Posed(rest, self.result.method if is_hard else "ef", at, policy)

    def plan(self, earlier: Bids, posed: Posed, run: Run) -> tuple[Solution, Bids]:
        """Its tables hold the orders that are `submitted`, and the `orders` for the next gate."""
        study, solution, schedule = self.solve(posed.study, run)
        plan, gates = self.adopt(earlier, study, schedule), self.calendar.gates(self.day)
        closed, markets = closed_markets(self.calendar, self.day, posed.at), markets_of(study.tree.table)
        ahead = {market: gate for market, gate in gates.items() if market in markets and market not in closed}
        # Reserve that is sold first goes out together with the day-ahead bids, as from a solve.
        due = [
            market for market, gate in ahead.items() if gate <= max(min(ahead.values()), gates["day_ahead"])
        ]
        solution.tables = tabulate(study, schedule) | solution.tables
        for name, listed in (("orders", due), ("submitted", closed)):
            solution.tables[name] = plan.orders[plan.orders["market"].isin(listed)].reset_index(drop=True)
        if study.curve_auction:
            solution.notes.append(
                f"The set-points are means over what {study.curve_auction.column} may match. Replan once its "
                "prices are out."
            )
        solution.notes.append(_what_is_due(solution.tables["orders"], ahead))
        return solution, plan

    def settle(self, plan: Bids) -> Settled:
        real, own = self.real(self.day), self.bidder.tree.table
        needed = [column for column in (*IMBALANCE_COLUMNS, LOAD_COLUMN) if column in own.values]
        require_values(
            real,
            [(column, True) for column in ("day_ahead", *needed, *self.keys.series)],
            self.calendar,
            self.day,
        )
        settled, notes = super().settle(plan), plan.idle_notes(markets_of(own))
        if not real.keys() & set(IMBALANCE_COLUMNS):
            notes.append(
                f"The history has no imbalance prices up to {self.day}, so imbalances settle at the "
                "day-ahead price."
            )
        assert plan.setpoints is not None
        terms = self.terms(
            plan, ScenarioTable(["real"], np.ones(1), {name: cells[None] for name, cells in real.items()})
        )
        notes += undelivered_notes(terms, plan.setpoints, settled.periods, self.states)
        return settled._replace(notes=notes + settled.notes)

    def _scenarios(self, at: pd.Timestamp, stages: Calendar, notes: list[str]) -> ScenarioTable:
        """From the history or, where that can't give them, the run's own with what is known filled in."""
        day, calendar = self.day, self.calendar
        known = real_values(known_at(self.history, at, calendar).reindex(self.history.index), calendar, day)
        if calendar.gate_closure(day) < at:
            require_values(known, [("day_ahead", True)], calendar, day)
        own, forecasts_notes = self.bidder.tree.table, list[str]()
        try:
            table = self.scenarios(day, at, stages, forecasts_notes)
        except InputError as error:
            cause = str(error).rstrip(".")
        else:
            needed = {
                column for column in own.values if column not in (*CAPACITY_PRICE_COLUMNS, NEXT_DAY_COLUMN)
            }
            absent = sorted((needed - set(table.values)) | (markets_of(own) - markets_of(table)))
            if not absent:
                # Our history has lost the markets that the run doesn't trade, whatever the user's holds.
                untraded = absent_markets(
                    [*table.values, *IMBALANCE_COLUMNS], self.bidder.tree.timeline, "The history"
                )
                notes += [note for note in forecasts_notes if note not in untraded]
                return table
            cause = f"It has too little of {', '.join(absent)}"
        notes.append(
            f"Warning: the history gives no scenarios, so this plan rests on the run's own. {cause}."
        )
        return self._own_scenarios(known)

    def _own_scenarios(self, known: Values) -> ScenarioTable:
        """The run's scenarios, with what is `known` in place of theirs. NaN is unknown.

        Given the day-ahead prices, the nearest scenarios are kept, and their other prices move along.
        """
        table = self.bidder.tree.table
        rows, values = np.arange(len(table.names)), dict(table.values)
        if has_prices := not np.isnan(known.get("day_ahead", np.nan)).any():
            move = known["day_ahead"] - table.values["day_ahead"]
            distance = np.abs(move).sum(axis=1).round(4)
            reach = np.sort(distance)[:_NEAREST_SCENARIOS][-1] if distance.min() else 0.0
            rows = np.flatnonzero(distance <= reach)
            for column in values:
                if column in IMBALANCE_COLUMNS or column.startswith("intraday_"):
                    values[column] = values[column] + move
        probability = table.probability[rows] / table.probability[rows].sum()
        for column, cells in values.items():
            cells = cells[rows]
            if has_prices and is_market(column) and column not in IMBALANCE_COLUMNS:
                cells = np.broadcast_to(probability @ cells, cells.shape)  # So that nothing branches on them.
            told = known.get(column, np.nan)
            values[column] = np.where(np.isnan(told + cells), cells, told)
        return ScenarioTable([table.names[row] for row in rows], probability, values, table.source)


def _what_is_due(orders: pd.DataFrame, gates: Mapping[str, pd.Timestamp]) -> str:
    if not gates:
        return "Every gate has passed, so there are no orders to submit."
    if due := [f"{market} by {gates[market]:%Y-%m-%d %H:%M}" for market in orders["market"].unique()]:
        return f"Submit orders.csv: {', and '.join(due)}."
    return f"There is nothing to trade in {next(iter(gates))}."

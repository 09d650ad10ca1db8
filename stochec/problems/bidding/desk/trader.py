"""Planning a day from what is known at an instant, and settling it. Replans and backtests both do so."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stochec.community.fleet import Fleet, moved_levels
from stochec.community.part import Schedule
from stochec.community.real_day import Values, real_values
from stochec.errors import InfeasibleError
from stochec.problems.bidding.commitments import Commitments
from stochec.problems.bidding.desk.curtailment import output_limit_mw
from stochec.problems.bidding.desk.gates import closed_markets, markets_of
from stochec.problems.bidding.desk.settlement import (
    ASSUMPTIONS,
    overload_notes,
    positions,
    reserve_prices,
    settle_periods,
    sold_mwh,
)
from stochec.problems.bidding.desk.terms import DayTerms
from stochec.problems.bidding.market_day import assets_in, day_horizon, night_price_eur_mwh
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.orders.clearing import ORDER_COLUMNS
from stochec.problems.bidding.orders.table import order_table
from stochec.problems.bidding.planning import make_plan
from stochec.problems.bidding.products import PRODUCTS, sales
from stochec.problems.bidding.scenario_source import Forecaster
from stochec.problems.bidding.schema import BiddingKeys
from stochec.problems.contract import Solution
from stochec.problems.desk import DayPlan, Desk, Settled, Store, periods_begun
from stochec.scenarios.calendar import DAY_MINUTES, Calendar
from stochec.scenarios.known import known_at
from stochec.scenarios.table import ScenarioTable
from stochec.scenarios.timeline import IMBALANCE_COLUMNS, market_of
from stochec.scenarios.tree import ScenarioTree
from stochec.solvers.run import Run


@dataclass(frozen=True, eq=False)
class Bids(DayPlan):
    """An order counts as submitted when its gate passes. Set-points wait for the day-ahead prices."""

    orders: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=ORDER_COLUMNS))
    bid_table: ScenarioTable | None = None  # The scenarios that the day-ahead bids were made on.

    def idle_notes(self, closed: Collection[str]) -> list[str]:
        idle = ", ".join(sorted(set(closed) - set(self.orders["market"])))
        return [f"No orders were written for {idle}, so nothing was traded there."] if idle else []


class Trader(Desk[Bids]):
    """A community and its history. The rest is the study's, checked and read."""

    assumptions = ASSUMPTIONS

    def __init__(
        self, keys: BiddingKeys, calendar: Calendar, asset_tables: Mapping[str, Any], history: pd.DataFrame
    ) -> None:
        self.keys, self.calendar, self.asset_tables, self.history = keys, calendar, asset_tables, history

    @cached_property
    def one_plan_calendar(self) -> Calendar:
        """With the whole day revealed at once, the assets get one plan that must serve in every scenario."""
        return self.calendar.model_copy(update={"reveal_minutes": DAY_MINUTES})

    def real(self, day: dt.date) -> Values:
        """Without imbalance prices if the history has none up to that day, as its tree then had none."""
        values = real_values(self.history, self.calendar, day, self.keys.series)
        if self.has_imbalance_prices(day):
            return values
        return {column: cells for column, cells in values.items() if column not in IMBALANCE_COLUMNS}

    def has_imbalance_prices(self, day: dt.date) -> bool:
        first = self._first_imbalance_price
        return first is not None and bool(first < self.calendar.period_edges(day)[-1])

    @cached_property
    def _first_imbalance_price(self) -> pd.Timestamp | None:
        return self.history.filter(IMBALANCE_COLUMNS).first_valid_index()

    def scenarios(
        self,
        day: dt.date,
        at: pd.Timestamp,
        calendar: Calendar,
        notes: list[str],
        size: int | None = None,
        known_prices: bool = False,
    ) -> ScenarioTable:
        """The day's scenarios as known `at` that instant. A `size` of 1 is the point forecast."""
        keys, is_bid = self.keys, at <= calendar.gate_closure(day) and not known_prices
        forecaster = Forecaster(keys.scenarios, keys.series, keys.market.imbalance_pricing == "two-price")
        if is_bid and size is None and keys.scenarios.generator != "forecast":
            built = forecaster.tree(known_at(self.history, at, calendar), day, calendar)
        else:
            built = forecaster.tree(
                self.history, day, calendar, at=at, known_prices=known_prices, scenarios=size
            )
        notes += built.notes
        return built.table

    def terms(self, plan: Bids, table: ScenarioTable) -> DayTerms:
        """On these scenarios, from the day's start."""
        horizon = day_horizon(self.calendar, plan.day, table, self.asset_tables)
        horizon = replace(
            horizon, state=plan.start, after_eur_mwh=night_price_eur_mwh(table.values, horizon.clock_h)
        )
        market = self.keys.market_rules(plan.bid_table or table, self.calendar)
        return DayTerms(assets_in(self.keys, table.values), horizon, market, self.keys.connection)

    def rest_of_day(
        self,
        earlier: Bids,
        table: ScenarioTable,
        at: pd.Timestamp,
        calendar: Calendar,
        closed: Collection[str] | None = None,
    ) -> BiddingStudy:
        """The study of what is left to decide `at` that instant, by default in the markets still open."""
        day = earlier.day
        closed = closed_markets(self.calendar, day, at) if closed is None else closed
        if self.keys.edition > 1 and "day_ahead" in closed:
            table = _without_bet_on_imbalance(table, closed)
        tree = ScenarioTree.implied(table, calendar.timeline(table.periods))
        expected = _expected(table)
        held = positions(earlier.orders, expected, self.calendar, day)
        fixed = {column: values for column, values in held.items() if _market_of(column) in closed}
        for product, price in reserve_prices(earlier.orders, expected, self.calendar, day).items():
            if sales(self.calendar)[product].is_paid_as_bid and "reserve" in closed:
                fixed[f"{product}_eur_mw"] = price
        begun, state = periods_begun(self.calendar, day, at), earlier.state
        if begun:
            assert earlier.setpoints
            terms = self.terms(earlier, table)
            fixed |= _within_reserve(earlier.setpoints, held) | terms.curtailed(earlier.setpoints)
            if begun != earlier.begun:
                since = replace(terms.horizon, first=earlier.begun, state=state, past=earlier.setpoints)
                state = moved_levels(terms.assets, since, earlier.setpoints, begun)
        bid_table = earlier.bid_table if "day_ahead" in closed else None
        commitments = Commitments(begun, fixed, {**state, **earlier.measured}, at)
        return BiddingStudy(
            self.keys,
            calendar,
            tree,
            day,
            self.asset_tables,
            bid_table,
            commitments,
            elastic="day_ahead" in closed,  # Until then limits seldom must give, and penalties slow a solve.
        )

    @staticmethod
    def solve(study: BiddingStudy, run: Run) -> tuple[BiddingStudy, Solution, Schedule]:
        """A plan, and the study that it is of: an elastic one, if the limits must give."""
        try:
            planned = make_plan(study, run, explains=False)
        except InfeasibleError:
            planned = make_plan(study := study.holding(study.commitments), run)
        assert planned
        return study, *planned

    def adopt(self, earlier: Bids, study: BiddingStudy, schedule: Schedule) -> Bids:
        """The day's plan once this schedule replaces the earlier one wherever it was free to."""
        day, commitments = earlier.day, study.commitments
        closed = {_market_of(column) for column in commitments.fixed}
        probability = np.broadcast_to(study.probability[:, None], study.shape)
        new = order_table(
            schedule | {"probability": probability}, study.settled_prices, self.calendar, day, closed
        )
        written = [
            orders for orders in (earlier.orders[earlier.orders["market"].isin(closed)], new) if len(orders)
        ]
        orders = pd.concat(written, ignore_index=True) if written else new
        begun, state = commitments.delivered, dict(commitments.state)
        plan = Bids(day, earlier.start, begun, state, orders=orders, bid_table=study.limits_table)
        if len(study.bundles) > 1:
            return plan
        setpoints: Values = {}
        for model in study.fleet.models:
            setpoints |= {
                column: (study.probability @ schedule[column]).round(9) + 0.0 for column in model.setpoints
            }
            setpoints |= {
                column: np.asarray(values) for column, values in model.data.items() if np.ndim(values) == 1
            }
        limited = self.with_output_limit(replace(plan, setpoints=setpoints), study.tree.table)
        if begun:
            assert earlier.setpoints and limited.setpoints
            limited.setpoints["output_limit_mw"][:begun] = earlier.setpoints["output_limit_mw"][:begun]
            limited.setpoints.update(
                {c: v for c, v in earlier.setpoints.items() if c not in limited.setpoints}
            )
        return limited

    def with_output_limit(self, plan: Bids, table: ScenarioTable) -> Bids:
        """Add the set-point for curtailment, from scenarios that share their day-ahead prices."""
        assert plan.setpoints is not None
        expected = _expected(table)
        held = positions(plan.orders, expected, self.calendar, plan.day)
        terms = self.terms(plan, _path(expected))
        reserve_mw = {way: held[f"reserve_{way}_mw"] + held.get("fcr_mw", 0.0) for way in ("up", "down")}
        limit_mw = output_limit_mw(terms, plan.setpoints, sold_mwh(held) / terms.horizon.period_h, reserve_mw)
        return replace(plan, setpoints=plan.setpoints | {"output_limit_mw": limit_mw})

    def settle(self, plan: Bids) -> Settled:
        assert plan.setpoints is not None
        terms = self.terms(plan, _path(self.real(plan.day)))
        periods, books = settle_periods(terms, plan.orders, plan.setpoints, self.calendar, plan.day)
        stores = {
            asset.column(name): Store(float(np.sum(store.gained_mwh)), float(np.mean(store.worth_eur_mwh)))
            for asset, book in zip(terms.assets, books, strict=True)
            for name, store in book.stores.items()
        }
        since = replace(terms.horizon, first=plan.begun, state=plan.state, past=plan.setpoints)
        state = Fleet(terms.assets, terms.horizon).carried_over(since, plan.setpoints)
        return Settled(periods, state, stores, overload_notes(terms, periods["export_mwh"].to_numpy()))


def _without_bet_on_imbalance(table: ScenarioTable, closed: Collection[str]) -> ScenarioTable:
    """Imbalances that settle at the day-ahead price must not look better than an auction that is open."""
    values = table.values
    auctions = [
        values[market] for market in markets_of(table) - set(closed) if market.startswith("intraday_")
    ]
    if not auctions or "surplus_price" in values:
        return table
    prices = [values["day_ahead"], *auctions]
    worst = {"surplus_price": np.nanmin(prices, axis=0), "shortfall_price": np.nanmax(prices, axis=0)}
    return replace(table, values=values | worst)


def _expected(table: ScenarioTable) -> Values:
    return {column: table.probability @ values for column, values in table.values.items()}


def _path(values: Values) -> ScenarioTable:
    return ScenarioTable(["known"], np.ones(1), {column: cells[None] for column, cells in values.items()})


def _within_reserve(setpoints: Values, held: Values) -> Values:
    """The assets' shares of the reserve, cut to what was sold, since the rest earns nothing."""
    setpoints = dict(setpoints)
    for sold in held.keys() & {f"{product}_mw" for product in PRODUCTS}:
        shares = [column for column in setpoints if column.endswith(f"_{sold}")]
        planned_mw = sum((setpoints[column] for column in shares), np.zeros_like(held[sold]))
        kept = np.divide(held[sold], planned_mw, out=np.ones_like(planned_mw), where=planned_mw > held[sold])
        setpoints |= {column: kept * setpoints[column] for column in shares}
    return setpoints


def _market_of(column: str) -> str:
    return market_of(column.removesuffix("_mwh").removesuffix("_mw"))

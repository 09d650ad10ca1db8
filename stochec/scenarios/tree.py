"""The tree that a bidding table implies, and the checks that such a table must pass."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from stochec.errors import Problems
from stochec.inputs.history import STANDARD_SERIES, NamedSeries, Series
from stochec.scenarios.bundles import split
from stochec.scenarios.table import Integers, ScenarioTable
from stochec.scenarios.timeline import IMBALANCE_COLUMNS, RESERVE_COLUMNS, Timeline, is_market

MAX_PRICE_EUR_MWH = 1e6


@dataclass(frozen=True, eq=False)
class ScenarioTree:
    """`node[stage, scenario]` counts from 0 within each stage, in the order of the nodes' first scenarios."""

    table: ScenarioTable
    timeline: Timeline
    node: Integers

    @classmethod
    def implied(cls, table: ScenarioTable, timeline: Timeline) -> ScenarioTree:
        """Two scenarios share a node while everything revealed so far is equal in both."""
        revealed_at = np.concatenate([timeline.stage_of(column) for column in table.values])
        order = np.argsort(revealed_at, kind="stable")
        edges = np.searchsorted(revealed_at[order], np.arange(timeline.stages + 2))
        # Rows are compared as bytes, so -0.0 and NaN each need one spelling.
        cells = np.hstack(list(table.values.values()))[:, order] + 0.0
        cells[np.isnan(cells)] = np.inf
        node = np.zeros((timeline.stages + 1, len(table.names)), dtype=np.int64)
        first_of_node = node[0]
        for stage in range(1, timeline.stages + 1):
            node[stage], revealed = node[stage - 1], cells[:, edges[stage] : edges[stage + 1]]
            if (revealed != revealed[first_of_node]).any():
                ids: dict[bytes, int] = {}
                known = np.column_stack([node[stage], revealed])
                node[stage] = [ids.setdefault(row.tobytes(), len(ids)) for row in known]
                first_of_node = np.unique(node[stage], return_index=True)[1][node[stage]]
        return cls(table, timeline, node)

    def split(self, scenarios: Integers, size: int) -> list[Integers]:
        """A node's scenarios in parts of at most `size`, each made of whole subtrees with one parent."""
        parts = split(self.node[:, scenarios].T.tolist(), list(range(len(scenarios))), size)
        return [scenarios[part] for part in parts]

    @property
    def nodes_per_stage(self) -> Integers:
        return self.node.max(axis=1) + 1

    @property
    def is_fan(self) -> bool:
        """Whether there are several paths and the day-ahead prices alone tell them all apart."""
        counts = self.nodes_per_stage
        return bool(1 < counts[self.timeline.day_ahead_stage] == counts[-1])


def check_market_table(
    table: ScenarioTable,
    timeline: Timeline,
    required: NamedSeries | Collection[str],
    problems: Problems,
    notes: list[str],
) -> None:
    """Add what is wrong with a bidding table to `problems`, and what its user should know to `notes`.

    A market whose column is wholly empty counts as absent, and the column is removed from `table.values`.
    """
    problems_before = len(problems)
    needed = ["day_ahead", *required]
    for column, values in list(table.values.items()):
        if column not in needed and np.isnan(values).all() and len(table.values) > 1:
            del table.values[column]
    for column in filter(is_market, required if isinstance(required, Mapping) else ()):
        problems.add(f"{column} is a market's price, and can't be an output, a load, a fee or a limit")
    _check_names(table, timeline, needed, problems)
    series = {**STANDARD_SERIES, **(required if isinstance(required, Mapping) else {})}
    for column in dict.fromkeys([*timeline.columns, *series]):
        if column in table.values:
            _check_cells(table, timeline, column, series.get(column), problems)
    if len(problems) > problems_before:
        return
    # A table that no file holds was generated. Its builder has named what the history lacks, and it branches
    # on all that there is to learn.
    if table.rows is None:
        return
    notes.extend(absent_markets(table.values, timeline, table.source))
    if ScenarioTree.implied(table, timeline).is_fan:
        notes.append(
            f"Warning: {table.source} is a plain fan, with no branching after the day-ahead prices. The "
            "model then sees the future and overstates its income; `stochec tree` builds a tree that branches"
        )


def absent_markets(columns: Collection[str], timeline: Timeline, source: str) -> list[str]:
    """A note for each market that has no prices among `columns`."""
    notes = []
    if not any(column in columns for column in RESERVE_COLUMNS):
        notes.append(f"{source} has no reserve price, so the reserve market is left out")
    auctions = [auction.column for auction in timeline.auctions if auction.column not in columns]
    if auctions:
        which = "these auctions are" if len(auctions) > 1 else "this auction is"
        notes.append(f"{source} has no {', '.join(auctions)}, so {which} left out")
    if not any(column in columns for column in IMBALANCE_COLUMNS):
        notes.append(f"{source} has no surplus_price or shortfall_price, so imbalances settle at day_ahead")
    return notes


def _check_names(table: ScenarioTable, timeline: Timeline, needed: list[str], problems: Problems) -> None:
    present = table.values
    allowed = list(dict.fromkeys([*timeline.columns, *needed]))
    unused = [column for column in allowed if column not in present]
    for column in present:
        if column in allowed:
            continue
        nearest = difflib.get_close_matches(column, unused, n=1, cutoff=0.5)
        hint = f"did you mean {nearest[0]}?" if nearest else f"the columns are {', '.join(allowed)}"
        if column.removeprefix("intraday_").isdigit():
            hint = f"the calendar has {len(timeline.auctions)} intraday auctions"
        problems.add(f"{table.source}: {column} is not a known column; {hint}")
    for column in dict.fromkeys(needed):
        if column not in present:
            problems.add(f"{table.source} has no column {column}, which the study needs")
    directions = ("reserve_up", "reserve_down")
    if "reserve" in present and any(column in present for column in directions):
        problems.add(f"{table.source}: give either reserve, or reserve_up and reserve_down, not both")
    for pair in (IMBALANCE_COLUMNS,) if "reserve" in present else (IMBALANCE_COLUMNS, directions):
        for given, other in (pair, pair[::-1]):
            if given in present and other not in present and other not in needed:
                problems.add(f"{table.source} has {given} but no numbers for {other}; give both or neither")


def _check_cells(
    table: ScenarioTable, timeline: Timeline, column: str, series: Series | None, problems: Problems
) -> None:
    values = table.values[column]
    traded = timeline.stage_of(column) > 0
    empty = np.isnan(values)
    table.report(column, empty & traded, "is empty", problems)
    if (~empty & ~traded).any():
        periods = np.flatnonzero(traded) + 1
        span = f"periods {periods[0]} to {periods[-1]} only" if len(periods) else "no period of this day"
        table.report(column, ~empty & ~traded, f"must be empty, as the auction trades {span}", problems)
    if series and series.kind == "load":
        table.report(
            column, values < 0, "is negative: it is consumption, and output belongs to a plant", problems
        )
    if not series or series.ceiling > 1:
        cause = f"is beyond the limit of {MAX_PRICE_EUR_MWH:,.0f}"
        table.report(column, np.abs(values) > MAX_PRICE_EUR_MWH, cause, problems)
        return
    if (values > 1).sum() > max(1, (values > 0).sum() / 2) and np.nanmax(values) <= 100:
        problems.add(
            f"{table.source}: {column} reaches {np.nanmax(values):g}, so it seems to be in percent; "
            "divide it by 100 to get a share of capacity from 0 to 1"
        )
    else:
        table.report(column, values > 1, "is above 1: it is a share of capacity, not percent", problems)
    table.report(column, values < 0, "is negative: it is a share of capacity from 0 to 1", problems)

"""From a history to the scenario tree of one day's bid."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.history import STANDARD_SERIES, NamedSeries
from stochec.scenarios.branching import USEFUL_CURVE_POINTS, default_day_ahead_nodes, grow_tree
from stochec.scenarios.calendar import DEFAULT_CALENDAR, Calendar, load_calendar
from stochec.scenarios.days import days_before_gate
from stochec.scenarios.delays import unused_delays
from stochec.scenarios.fan import DEFAULT_GENERATOR, Generator, as_day, seeded
from stochec.scenarios.forecast.next_day import next_day_prices
from stochec.scenarios.forecast.outlook import Outlook
from stochec.scenarios.forward import Partition, construct, node_counts, stage_data, tree_values
from stochec.scenarios.known import bidding_instant
from stochec.scenarios.markets import Fan, as_prices, describe_coverage, note_records, require, usable_series
from stochec.scenarios.no_bets import without_bets
from stochec.scenarios.output_branches import FEWEST_BRANCHES
from stochec.scenarios.series import known_values, measured, require_columns
from stochec.scenarios.table import Floats, ScenarioTable
from stochec.scenarios.timeline import CAPACITY_FACTOR_COLUMNS, LOAD_COLUMN, NEXT_DAY_COLUMN, Timeline
from stochec.scenarios.tree import ScenarioTree, absent_markets

DEFAULT_BRANCHES = 6
DEFAULT_SCENARIOS = 240
PAPERS_SCENARIOS = 100
REST_OF_DAY_SCENARIOS = 9
MAX_TREE_SCENARIOS = 10_000
MAX_DAY_AHEAD_NODES = 2_000
MAX_FAN_PERIODS = 10_000_000
MAX_FAN_SIZE = 100_000
MIN_DEFAULT_FAN_SIZE = 2_000
FAN_PER_SCENARIO = 10
TOLERANCE_SCENARIOS = 1_000


@dataclass(frozen=True, eq=False)
class BuiltTree:
    """`distance` is from the fan: 0 for the fan itself, 1 for a single scenario."""

    table: ScenarioTable
    notes: list[str]
    distance: float
    fan_size: int
    nodes_per_stage: list[int]


@dataclass(frozen=True)
class _Size:
    leaves: int  # At most.
    day_ahead_nodes: int | None
    tolerance: float | None
    fan: int
    is_default: bool  # Whether nobody asked for that many leaves.


def build_tree(
    history: pd.DataFrame,
    day: dt.date | str,
    scenarios: int | None,
    seed: int,
    calendar: Calendar | str = DEFAULT_CALENDAR,
    generator: Generator | str = DEFAULT_GENERATOR,
    day_ahead_nodes: int | None = None,
    tolerance: float | None = None,
    fan_size: int | None = None,
    published_prices: bool = False,
    *,
    at: pd.Timestamp | None = None,
    known_prices: bool = False,
    two_price: bool = False,
    series: NamedSeries | None = None,
    next_day: bool = False,
    edition: int | None = None,
    auction_nodes: int | None = None,
) -> BuiltTree:
    """A tree of `scenarios` leaves, or a small one within `tolerance` of the fan and of at most that many.

    It depends only on the arguments, and on nothing in `history` that was unknown at the day's first gate.
    One scenario is the point forecast. `at`, `known_prices` and `two_price` are Outlook's. `series` are the
    columns that a study needs; without it, the tree has those of the standard ones that the history has.
    `next_day` adds the prices that each scenario foretells for the day after. `edition` is by default the
    calendar's. In the second, the next intraday auction gets `auction_nodes` scenarios of its prices.
    """
    day = as_day(day)
    calendar = load_calendar(calendar) if isinstance(calendar, str) else calendar
    calendar = calendar if edition is None else calendar.in_edition(edition)
    generator = Generator(generator) if isinstance(generator, str) else generator
    if generator.name != "forecast" and (at is not None or known_prices):
        raise InputError(f"Only the forecast generator can follow a day as it goes, not {generator.name}")
    timeline = calendar.timeline(calendar.periods_on(day))
    size = _checked_size(scenarios, day_ahead_nodes, tolerance, fan_size, timeline.periods, generator)
    named = series or {}
    require_columns(history, named)
    # Branching on the weather of a plant that isn't there would only give the rest away.
    outputs = measured(
        STANDARD_SERIES if series is None else {LOAD_COLUMN: STANDARD_SERIES[LOAD_COLUMN], **series}
    )
    needed = list(measured(named))
    notes = [
        f"Warning: delay_hours names {name}, but the history has no such column"
        for name in unused_delays(calendar.delay_hours, history.columns)
    ]

    if generator.name == "forecast":
        outlook = Outlook(
            history,
            day,
            calendar,
            notes,
            at=at,
            known_prices=known_prices,
            two_price=two_price,
            series=outputs,
        )
        require(outlook.days, [column for column in needed if column not in outlook.columns], "The study")
        _note_absent(outlook.columns, outputs, timeline, notes)
        built = _forecast_tree(outlook, size, auction_nodes, seeded(seed))
    else:
        outputs = {**STANDARD_SERIES, **outputs}
        days = usable_series(
            days_before_gate(history, day, calendar, notes, published_prices, outputs), notes
        )
        require(days, ["day_ahead"], "A tree")
        require(days, needed, "The study")
        columns = [column for column in dict.fromkeys([*timeline.columns, *outputs]) if column in days.values]
        describe_coverage(days, columns, notes)
        _note_absent(columns, outputs, timeline, notes)
        fan = generator.fan(days, columns, size.fan, seed)
        if calendar.edition > 1:
            fan = without_bets(fan, timeline, calendar.markets)
        built = _reduced(fan, timeline, size, notes)
        note_records(built.table.values["day_ahead"], days, generator.name, notes)

    values = built.table.values
    for column in (column for column in named if column not in needed):
        values[column] = np.tile(
            known_values(history, column, day, calendar, notes), (len(built.table.names), 1)
        )
    if next_day:
        instant = bidding_instant(history, day, calendar) if at is None else at
        values[NEXT_DAY_COLUMN] = next_day_prices(history, values["day_ahead"], day, calendar, instant)
    return built


def _forecast_tree(
    outlook: Outlook, size: _Size, auction_nodes: int | None, random: np.random.Generator
) -> BuiltTree:
    timeline, notes = outlook.timeline, outlook.notes
    if size.tolerance is not None:
        built = _reduced(outlook.fan(size.fan, random), timeline, size, notes)
        built.table.values.update(outlook.with_what_happened(built.table.values))
        return built
    leaves, nodes = size.leaves, size.day_ahead_nodes
    if outlook.has_prices:
        on_auction = outlook.calendar.edition > 1 and outlook.next_auction
        leaves, nodes = _rest_of_day_size(size, auction_nodes if on_auction else 1, bool(outlook.outputs))
    elif size.is_default and nodes:
        leaves = min(nodes * DEFAULT_BRANCHES, size.fan, MAX_TREE_SCENARIOS)
    if nodes is None:
        branches = outlook.outputs or size.is_default
        nodes = default_day_ahead_nodes(leaves) if branches else min(leaves, MAX_DAY_AHEAD_NODES)
    probability, values, distance = grow_tree(outlook, leaves, nodes, size.fan, random)
    if outlook.outputs and not outlook.has_prices and leaves // nodes == 2:
        notes.append(
            "With two branches of output to a day-ahead node, every bid is either too low or too high. "
            f"Give {nodes} nodes {FEWEST_BRANCHES * nodes} scenarios or more"
        )
    if len(probability) < leaves and not (size.is_default or outlook.has_prices):
        notes.append(_too_few(leaves, len(probability)))
    return _as_built(probability, values, timeline, notes, distance, size.fan)


def _rest_of_day_size(size: _Size, auction_nodes: int | None, has_output: bool) -> tuple[int, int]:
    """The leaves and the price nodes of a tree that knows its day-ahead prices."""
    if auction_nodes is not None and not 1 <= auction_nodes <= min(size.leaves, MAX_DAY_AHEAD_NODES):
        raise InputError(f"auction_nodes = {auction_nodes} must be from 1 to the number of scenarios")
    if not size.is_default:
        usual = default_day_ahead_nodes(size.leaves) if has_output else min(size.leaves, MAX_DAY_AHEAD_NODES)
        return size.leaves, auction_nodes or usual
    nodes = auction_nodes or min(USEFUL_CURVE_POINTS, size.fan)
    return max(REST_OF_DAY_SCENARIOS, FEWEST_BRANCHES * nodes), nodes


def _note_absent(columns: list[str], wanted: NamedSeries, timeline: Timeline, notes: list[str]) -> None:
    notes += absent_markets(columns, timeline, "The history")
    notes += [
        f"The history has no {c}, so the tree has none"
        for c in CAPACITY_FACTOR_COLUMNS
        if c in wanted and c not in columns
    ]


def _too_few(wanted: int, leaves: int) -> str:
    return f"The fan's scenarios differ too little for {wanted} leaves; the tree has {leaves}"


def _reduced(fan: Fan, timeline: Timeline, size: _Size, notes: list[str]) -> BuiltTree:
    """By forward construction, which branches on everything that a stage reveals."""
    stages = stage_data(fan, timeline)
    partition = construct(stages, node_counts(stages, size.leaves, size.day_ahead_nodes))
    if size.tolerance is not None:
        partition = _within_tolerance(stages, partition, size.tolerance, size.day_ahead_nodes, notes)
    elif partition.leaves < size.leaves:
        notes.append(_too_few(size.leaves, partition.leaves))
    probability, paths = tree_values(fan, timeline, partition)
    return _as_built(
        probability, as_prices(paths), timeline, notes, partition.distance, len(fan["day_ahead"])
    )


def _as_built(
    probability: Floats, values: Fan, timeline: Timeline, notes: list[str], distance: float, fan_size: int
) -> BuiltTree:
    names = [str(leaf + 1) for leaf in range(len(probability))]
    table = ScenarioTable(names, probability, values, source="the generated tree")
    counts = ScenarioTree.implied(table, timeline).nodes_per_stage[1:].tolist()
    return BuiltTree(table, notes, distance, fan_size, counts)


def _checked_size(
    scenarios: int | None,
    day_ahead_nodes: int | None,
    tolerance: float | None,
    fan_size: int | None,
    periods: int,
    generator: Generator,
) -> _Size:
    is_default = scenarios is None
    default = DEFAULT_SCENARIOS if generator.name == "forecast" else PAPERS_SCENARIOS
    problems = Problems("The tree")
    if scenarios is None and tolerance is None:
        scenarios = max(min(default, fan_size or default), day_ahead_nodes or 1)
    largest_fan = min(MAX_FAN_SIZE, MAX_FAN_PERIODS // periods)
    most = min(TOLERANCE_SCENARIOS, fan_size or largest_fan) if scenarios is None else scenarios
    if fan_size is None:
        fan_size = min(max(MIN_DEFAULT_FAN_SIZE, FAN_PER_SCENARIO * most), largest_fan)
    if not 1 <= most <= MAX_TREE_SCENARIOS:
        problems.add(f"scenarios = {most} must be from 1 to {MAX_TREE_SCENARIOS:,}")
    elif not most <= fan_size <= largest_fan:
        problems.add(
            f"fan_size = {fan_size} must be from the number of scenarios, {most}, to {largest_fan:,}"
        )
    if day_ahead_nodes is not None and not 1 <= day_ahead_nodes <= min(most, MAX_DAY_AHEAD_NODES):
        problems.add(
            f"day_ahead_nodes = {day_ahead_nodes} must be from 1 to the number of scenarios, "
            f"and at most {MAX_DAY_AHEAD_NODES:,}"
        )
    if tolerance is not None and not 0 < tolerance <= 1:
        problems.add(f"tolerance = {tolerance} must be above 0 (the fan itself) and at most 1 (one scenario)")
    problems.raise_if_any()
    return _Size(most, day_ahead_nodes, tolerance, fan_size, is_default)


def _within_tolerance(
    stages: list[Floats], largest: Partition, tolerance: float, day_ahead_nodes: int | None, notes: list[str]
) -> Partition:
    """Bisect on the number of leaves, as the distance falls with it."""
    if largest.distance > tolerance:
        notes.append(
            f"Warning: {largest.leaves} scenarios reach a distance of {largest.distance:.3f}, not the "
            f"tolerance of {tolerance:g}; allow more scenarios or day-ahead nodes"
        )
        return largest
    best, too_few, enough = largest, (day_ahead_nodes or 1) - 1, largest.leaves
    while enough - too_few > 1:
        leaves = (enough + too_few) // 2
        trial = construct(stages, node_counts(stages, leaves, day_ahead_nodes))
        if trial.distance <= tolerance:
            best, enough = trial, leaves
        else:
            too_few = leaves
    return best

"""The profiles table: each member's load and PV output, in kWh per period."""

from __future__ import annotations

import datetime as dt
import difflib
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.errors import Problems
from stochec.inputs.periods import DAY_S, HOUR_S, to_seconds
from stochec.inputs.tables import LISTED_ROWS, Table, read_table
from stochec.inputs.times import Stamps, find_zone, to_instants

# One zone for each usual rule of clock changes. They are only tried against the times in a table.
_CLOCK_RULES = ("Europe/Madrid", "Europe/Lisbon", "Europe/Helsinki", "America/New_York", "Australia/Sydney")


@dataclass(frozen=True)
class Profiles:
    """`times` are the periods' starts on the table's own clock, and `days` cuts them at its midnights."""

    times: pd.DatetimeIndex
    days: list[slice]
    period_h: float
    members: list[str]
    load_kwh: np.ndarray
    pv_kwh: np.ndarray
    notes: list[str] = field(default_factory=list)


def read_profiles(path: str | Path) -> Profiles:
    """Read `time`, `load_NAME` and `pv_NAME`, in any row order. A member may lack one of the two."""
    table = read_table(path, ["time"])
    problems = Problems(path)
    members, load_kwh, pv_kwh = _read_members(table, problems)
    stamps = _read_stamps(table, problems)
    if stamps is not None:
        start_s = _elapsed_s(table, stamps)
        order = np.argsort(start_s, kind="stable")
        stamps = stamps.take(order)
        step_s = _check_steps(table, order, start_s[order], stamps.clock, problems)
    problems.raise_if_any()
    assert stamps is not None

    dates = stamps.clock.normalize()
    edges = [0, *(np.flatnonzero(dates[1:] != dates[:-1]) + 1).tolist(), len(dates)]
    days = [slice(first, end) for first, end in pairwise(edges)]
    for day in days:
        if (seconds := (day.stop - day.start) * step_s) < DAY_S - HOUR_S:
            table.notes.append(
                f"{table.path.name}: {dates[day.start]:%Y-%m-%d} has only {seconds / HOUR_S:g} hours"
            )
    load_kwh, pv_kwh = load_kwh.take(order, axis=1), pv_kwh.take(order, axis=1)
    return Profiles(_local_times(stamps), days, step_s / HOUR_S, members, load_kwh, pv_kwh, table.notes)


def _read_members(table: Table, problems: Problems) -> tuple[list[str], np.ndarray, np.ndarray]:
    names: dict[str, str] = {}
    columns = []
    for column in table.columns:
        kind, _, member = column.partition("_")
        if kind in ("load", "pv") and member:
            names.setdefault(member, table.spelling[column][len(kind) + 1 :].strip())
            columns.append((column, kind, member))
        elif difflib.get_close_matches(kind, ("load", "pv"), cutoff=0.7):
            problems.add(
                f"{table.path.name}: name the column {table.spelling[column]} as load_NAME or pv_NAME"
            )
        elif column != "time":
            table.notes.append(f"{table.path.name}: the column {table.spelling[column]} is not used")
    if not names:
        problems.add(f"{table.path.name} has no column load_NAME or pv_NAME; it has {table.list_columns()}")

    rows = {member: row for row, member in enumerate(names)}
    energy_kwh = {kind: np.zeros((len(names), len(table))) for kind in ("load", "pv")}
    for column, kind, member in columns:
        energy_kwh[kind][rows[member]] = values = table.numbers(column, problems)
        negative = np.flatnonzero(values < 0).tolist()
        table.report(column, dict.fromkeys(negative, "but load and PV can't be negative"), problems)
    return list(names.values()), energy_kwh["load"], energy_kwh["pv"]


def _read_stamps(table: Table, problems: Problems) -> Stamps | None:
    if not table.require(["time"], problems):
        return None
    stamps = table.stamps("time", problems)
    bare = np.flatnonzero(stamps.offset.isna()).tolist()
    if stamps.faults:
        return None
    if 0 < len(bare) < len(table):
        table.report("time", dict.fromkeys(bare, "without the UTC offset of other rows"), problems)
        return None
    if stamps.clock.nunique() < 2:
        problems.add(f"{table.path.name} needs at least two different times, to show the length of a period")
        return None
    return stamps


def _elapsed_s(table: Table, stamps: Stamps) -> np.ndarray:
    """Each row's place in real time. Without offsets, clocks change only if that evens out the steps."""
    if stamps.offset.notna().all():
        return to_seconds(stamps.clock - stamps.offset)

    def uneven_steps(seconds: np.ndarray) -> int:
        steps = np.diff(np.sort(seconds))
        return int((steps != _usual_step_s(steps)).sum())

    best = to_seconds(stamps.clock)
    if not (uneven := uneven_steps(best)):
        return best
    for rule in _CLOCK_RULES:
        instants, _ = to_instants(stamps, find_zone(rule))
        if not instants.hasnans and uneven_steps(to_seconds(instants)) < uneven:
            table.notes.append(f"{table.path.name}: a skipped or repeated hour is read as a clock change")
            return to_seconds(instants)
    return best


def _usual_step_s(steps_s: np.ndarray) -> int:
    lengths, counts = np.unique(steps_s[steps_s > 0], return_counts=True)
    return int(lengths[counts.argmax()])


def _check_steps(
    table: Table, rows: np.ndarray, start_s: np.ndarray, clock: pd.DatetimeIndex, problems: Problems
) -> int:
    """The period's length. Whole days may be left out, as in a set of typical days, but no part of one."""
    steps_s = np.diff(start_s)
    step_s = _usual_step_s(steps_s)
    minutes = f"{step_s / 60:g} minutes"
    since_midnight_s = to_seconds(clock) % DAY_S
    faults = {}
    skipped_days = []
    for before in np.flatnonzero(steps_s != step_s):
        row, previous = int(rows[before + 1]), f"{clock[before]:%Y-%m-%d %H:%M}"
        if steps_s[before] == 0:
            faults[row] = f"which repeats {table.place(rows[before])}"
        elif since_midnight_s[before] + step_s == DAY_S and since_midnight_s[before + 1] == 0:
            skipped_days.append(f"{clock[before]:%Y-%m-%d}")
        elif steps_s[before] % step_s == 0:
            faults[row] = f"after a gap: {steps_s[before] // step_s - 1} x {minutes} missing since {previous}"
        else:
            faults[row] = f"{steps_s[before] / 60:g} minutes after {previous}, but periods last {minutes}"
    table.report("time", faults, problems)
    if skipped_days:
        more = " and others" if len(skipped_days) > LISTED_ROWS else ""
        table.notes.append(
            f"{table.path.name}: days are left out after {', '.join(skipped_days[:LISTED_ROWS])}{more}"
        )
    if step_s > DAY_S / 2:
        problems.add(
            f"{table.path.name}: the rows are {step_s / HOUR_S:g} hours apart; give times within the day"
        )
    elif since_midnight_s[0] == step_s and since_midnight_s[-1] == 0:
        problems.add(
            f"{table.path.name}: the times run from {clock[0]:%H:%M} to midnight, so they seem to be the "
            "periods' ends; give their starts"
        )
    return step_s


def _local_times(stamps: Stamps) -> pd.DatetimeIndex:
    """The times in a zone that has the table's offsets, or else as the bare clock."""
    if stamps.offset.isna().all():
        return stamps.clock
    instants = (stamps.clock - stamps.offset).tz_localize("UTC")
    for zone in (dt.timezone(stamps.offset[0].to_pytimedelta()), *map(find_zone, _CLOCK_RULES)):
        if (instants.tz_convert(zone).tz_localize(None) == stamps.clock).all():
            return instants.tz_convert(zone)
    return stamps.clock

"""A table with a column for each member and kind of energy, such as load_NAME or import_NAME."""

from __future__ import annotations

import datetime as dt
import difflib
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.conventions.placing import decide_edge, locate, read_periods
from stochec.inputs.conventions.stated import Edge, Given, Stated, find_edge
from stochec.inputs.conventions.time_columns import TIME_NAMES, TimeColumns, find_time_columns
from stochec.inputs.conventions.units import KWH, Unit, convert, find_unit, unit_above_header, unit_in
from stochec.inputs.conventions.zones import decide_zone
from stochec.inputs.periods import DAY_S, HOUR_S, to_seconds, to_times
from stochec.inputs.tables import LISTED_ROWS, Table, normalise
from stochec.inputs.times import Stamps, find_zone

TIME_HEADERS = (*TIME_NAMES, "start", "end")
# One zone for each usual rule of clock changes. They are only tried against the times in a table.
CLOCK_RULES = ("Europe/Madrid", "Europe/Lisbon", "Europe/Helsinki", "America/New_York", "Australia/Sydney")
# So many equal steps in a row are longer periods, not gaps.
_STEADY_ROWS = 12
_NO_UNIT = " [-]"  # As a row of units adds it.
_BRACKETED = re.compile(r"[ _]*[\[(]([^\])]*)[\])]$")
_UNIT_SUFFIX = re.compile(r"(?<=\w)_([km]wh?|wh)$")


@dataclass(frozen=True)
class _Column:
    name: str
    kind: str
    member: str
    unit: Stated[Unit]
    values: np.ndarray


@dataclass(frozen=True)
class Readings:
    """The table's rows in the order of time."""

    starts: Stamps  # On the clock that cuts the days.
    start_s: np.ndarray
    step_s: int
    members: list[str]
    energy_kwh: dict[str, np.ndarray]  # By kind: [member, row], and 0 for a member without that column.
    notes: list[str]


@dataclass(frozen=True)
class Form:
    """What sets one sort of table apart. `section` is the study's table that describes it."""

    section: str
    kinds: tuple[str, str]
    may_have_gaps: bool = False


def read_readings(
    table: Table, form: Form, timezone: str | None, stamps: str | None, unit: str | None
) -> Readings:
    """`stamps` and `unit` overrule the table. `timezone` is that of the times where it states none."""
    problems = Problems(table.path)
    given = Given(
        find_zone(timezone) if timezone else None, find_edge(stamps) if stamps else None, False, True
    )
    times = _find_times(table, form)
    columns = _read_members(
        table, form, times.columns if times else ["time"], find_unit(unit) if unit else None, problems
    )
    if _check_times(table, times, problems):
        assert times is not None
        with problems.collecting():
            starts, start_s, edge = _read_starts(times, given, form.section)
            order = np.argsort(start_s, kind="stable")
            starts, start_s = starts.take(order), start_s[order]
            step_s = _check_steps(times, form, order, start_s, starts.clock, problems)
    problems.raise_if_any()

    members = {normalise(column.member): column.member for column in reversed(columns)}
    rows = {
        name: row for row, name in enumerate(dict.fromkeys(normalise(column.member) for column in columns))
    }
    energy_kwh = {kind: np.zeros((len(rows), len(table))) for kind in form.kinds}
    is_sorted = (np.diff(order) > 0).all()
    for column in columns:
        kwh_per_unit = convert(np.ones(1), step_s, column.unit.value, KWH)
        row = energy_kwh[column.kind][rows[normalise(column.member)]]
        np.multiply(column.values if is_sorted else column.values[order], kwh_per_unit, out=row)
    for column in {column.unit: column for column in reversed(columns)}.values():
        if edge.value == "end" or column.unit.value != KWH:
            first_kwh = energy_kwh[column.kind][rows[normalise(column.member)], 0]
            table.notes.append(
                f"{table.path.name}: stamped at each period's {edge.value} ({edge.source}), in "
                f"{column.unit.value.name} ({column.unit.source}); the first {table.spelling[column.name]} "
                f"is {first_kwh:.6g} kWh, for {step_s / 60:g} minutes from {starts.clock[0]:%Y-%m-%d %H:%M}"
            )
    return Readings(starts, start_s, step_s, [members[name] for name in rows], energy_kwh, table.notes)


def _read_members(
    table: Table, form: Form, time_columns: list[str], unit: Unit | None, problems: Problems
) -> list[_Column]:
    name, wanted = table.path.name, " or ".join(f"{kind}_NAME" for kind in form.kinds)
    never_negative = f"but {' and '.join(form.kinds).replace('pv', 'PV')} can't be negative"
    usual = unit_above_header(table.preamble) or Stated(KWH, "assumed")
    columns: dict[tuple[str, str], _Column] = {}
    for column in table.columns:
        kind, _, member = column.partition("_")
        spelling = table.spelling[column]
        if kind in form.kinds and member:
            member, stated = _split_unit(spelling[len(kind) + 1 :].removesuffix(_NO_UNIT).strip())
            stated = Stated(unit, f"{form.section}.unit") if unit else stated or usual
            if stated.value.kind != "power" or stated.value.doubt:
                cause = stated.value.doubt or f"is in {stated.value.name} ({stated.source}), not in kWh or kW"
                problems.add(f"{name}: {spelling} {cause}")
            if (kind, normalise(member)) in columns:
                problems.add(f"{name} has more than one column for the {kind} of {member}")
            values = table.numbers(column, problems, allow_empty=form.may_have_gaps)
            negative = np.flatnonzero(values < 0).tolist()
            table.report(column, dict.fromkeys(negative, never_negative), problems)
            columns[kind, normalise(member)] = _Column(column, kind, member, stated, values)
        elif difflib.get_close_matches(kind, form.kinds, cutoff=0.7) and column not in time_columns:
            problems.add(f"{name}: name the column {spelling} as {wanted}")
        elif column not in time_columns:
            table.notes.append(f"{name}: the column {spelling} is not used")
    if not columns:
        problems.add(f"{name} has no column {wanted}; it has {table.list_columns()}")
    return list(columns.values())


def _split_unit(written: str) -> tuple[str, Stated[Unit] | None]:
    """A member's name, and the unit after it. Only one in brackets is no part of the name."""
    if (bracketed := _BRACKETED.search(written)) and (unit := unit_in(f"[{bracketed[1]}]")):
        is_size = bracketed[1][0].isdigit()  # As in "Barn (30 kW)".
        return (
            (written, None)
            if is_size
            else (written[: bracketed.start()] or written, Stated(unit, "the header"))
        )
    suffix = _UNIT_SUFFIX.search(normalise(written))
    return written, Stated(find_unit(suffix[1]), "the header") if suffix else None


def _find_times(table: Table, form: Form) -> TimeColumns | None:
    prefixes = tuple(f"{kind}_" for kind in form.kinds)
    found = find_time_columns(table, [name for name in table.columns if not name.startswith(prefixes)])
    if found is None and "time" in table.spelling:
        return TimeColumns(table, "time", table.parse_stamps("time"), columns=["time"])
    return found


def _check_times(table: Table, times: TimeColumns | None, problems: Problems) -> bool:
    if times is None:
        return table.require(["time"], problems)
    faults, bare = times.stamps.faults, np.flatnonzero(times.stamps.offset.isna()).tolist()
    if not faults and len(bare) < len(table):
        faults = dict.fromkeys(bare, "without the UTC offset of other rows")
    table.report(times.column, faults, problems)
    if not faults and times.stamps.clock.nunique() < 2 and not (times.counter and len(table) > 1):
        problems.add(f"{table.path.name} needs at least two different times, to show the length of a period")
        return False
    return not faults


def _read_starts(times: TimeColumns, given: Given, section: str) -> tuple[Stamps, np.ndarray, Stated[Edge]]:
    """Each period's start on the clock that cuts the days, and in real time."""
    stamps, table = times.stamps, times.table
    stated = decide_zone(table.path.name, times.zones, given)
    if times.counter:
        if stated is None:
            raise InputError(f"{table.path.name} numbers the periods of each day, so give {section}.timezone")
        rows = np.arange(len(table))
        start_s = read_periods(
            times, np.zeros(len(rows)), rows, Given(given.zone), table.notes
        ).periods.start_s
        starts = to_times(start_s).tz_convert(given.zone or stated.value)
        return Stamps.from_times(starts), start_s, Stated("start", f"{times.counter} 1 is from midnight")

    edge = decide_edge(times, stamps, given, f"{section}.stamps")
    has_offsets = stamps.offset.notna().all()
    zone = dt.UTC if has_offsets else stated.value if stated else _evenest_zone(table, stamps, edge.value)
    instants, shift_s, _ = locate(stamps, zone, edge.value)
    skipped = dict.fromkeys(np.flatnonzero(instants.isna()).tolist(), f"which the clocks of {zone} skip")
    table.report(times.column, skipped, problems := Problems(table.path))
    problems.raise_if_any()
    stamp_s = to_seconds(instants) + shift_s
    start_s = stamp_s - _usual_step_s(np.diff(np.sort(stamp_s))) * (edge.value == "end")
    if has_offsets and given.zone is None:
        # A period starts on the clock on which the one before it ended.
        by_stamp = pd.Series(stamps.offset, stamp_s).groupby(level=0).first()
        offset = pd.TimedeltaIndex(by_stamp.reindex(start_s))
        offset = offset.where(offset.notna(), stamps.offset)
        starts = Stamps(to_times(start_s).tz_localize(None).as_unit("s").rename(None) + offset, offset)
    else:
        starts = Stamps.from_times(to_times(start_s).tz_convert(given.zone or zone))
    return starts if has_offsets or stated else starts.without_offsets(), start_s, edge


def _evenest_zone(table: Table, stamps: Stamps, edge: Edge) -> dt.tzinfo:
    """Where no zone is stated, clocks change only if that evens out the steps."""

    def uneven_steps(zone: dt.tzinfo) -> int:
        instants = locate(stamps, zone, edge)[0]
        steps = np.diff(np.sort(to_seconds(instants.dropna())))
        return len(instants) if instants.hasnans else int((steps != _usual_step_s(steps)).sum())

    uneven = uneven_steps(dt.UTC)
    for zone in map(find_zone, CLOCK_RULES if uneven else ()):
        if uneven_steps(zone) < uneven:
            table.notes.append(f"{table.path.name}: a skipped or repeated hour is read as a clock change")
            return zone
    return dt.UTC


def _usual_step_s(steps_s: np.ndarray) -> int:
    lengths, counts = np.unique(steps_s[steps_s > 0], return_counts=True)
    return int(lengths[counts.argmax()]) if len(lengths) else HOUR_S


def _check_steps(
    times: TimeColumns,
    form: Form,
    rows: np.ndarray,
    start_s: np.ndarray,
    clock: pd.DatetimeIndex,
    problems: Problems,
) -> int:
    """The period's length. Even where no gap may be, whole days may be left out, as among typical days."""
    table, steps_s = times.table, np.diff(start_s)
    step_s = _usual_step_s(steps_s)
    minutes = f"{step_s / 60:g} minutes"
    since_midnight_s = to_seconds(clock) % DAY_S
    faults = {}
    skipped_days = []
    for before in np.flatnonzero(steps_s != step_s):
        row, previous = int(rows[before + 1]), f"{clock[before]:%Y-%m-%d %H:%M}"
        if steps_s[before] == 0:
            faults[row] = f"which repeats {table.place(rows[before])}"
        elif form.may_have_gaps and steps_s[before] % step_s == 0:
            following_s = steps_s[before : before + _STEADY_ROWS]
            if steps_s[before] <= HOUR_S and (following_s == steps_s[before]).sum() == _STEADY_ROWS:
                faults[row] = f"where the periods change from or to {minutes}; give periods of one length"
                break
        elif since_midnight_s[before] + step_s == DAY_S and since_midnight_s[before + 1] == 0:
            skipped_days.append(f"{clock[before]:%Y-%m-%d}")
        elif steps_s[before] % step_s == 0:
            faults[row] = f"after a gap: {steps_s[before] // step_s - 1} x {minutes} missing since {previous}"
        else:
            faults[row] = f"{steps_s[before] / 60:g} minutes after {previous}, but periods last {minutes}"
    table.report(times.column, faults, problems)
    if skipped_days:
        more = " and others" if len(skipped_days) > LISTED_ROWS else ""
        table.notes.append(
            f"{table.path.name}: days are left out after {', '.join(skipped_days[:LISTED_ROWS])}{more}"
        )
    if step_s > DAY_S / 2:
        problems.add(
            f"{table.path.name}: the rows are {step_s / HOUR_S:g} hours apart; give times within the day"
        )
    return step_s

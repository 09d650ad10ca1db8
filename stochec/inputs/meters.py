"""What each member's meter took from the grid and gave to it, from one table or from their own downloads."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.conventions.units import KWH, Unit
from stochec.inputs.downloads.building import Builder
from stochec.inputs.downloads.converting import Target
from stochec.inputs.downloads.download import RowFilter
from stochec.inputs.downloads.options import Options
from stochec.inputs.large import read_large_table
from stochec.inputs.periods import HOUR_S, Periods, lay_on_grid, make_grid, spell_moment, to_seconds, to_times
from stochec.inputs.readings import TIME_HEADERS, Form, read_readings
from stochec.inputs.tables import normalise
from stochec.inputs.times import find_zone

REGISTERS = ("import", "export")
MAX_MEMBER_PERIODS = 80_000_000
_RISING_ROWS = 48


@dataclass(frozen=True)
class Meters:
    """Arrays are [member, period], in kWh, on an even grid of local starts. A gap is NaN."""

    times: pd.DatetimeIndex
    period_h: float
    members: list[str]
    import_kwh: np.ndarray
    export_kwh: np.ndarray

    @cached_property
    def with_gaps(self) -> np.ndarray:
        """The rows of the members that lack a reading."""
        return np.flatnonzero(np.isnan(self.import_kwh.sum(axis=1) + self.export_kwh.sum(axis=1)))


def read_meters(path: Path, timezone: str, stamps: str | None, unit: str | None, notes: list[str]) -> Meters:
    """A table of `import_NAME` and `export_NAME`, or a profiles table, whose load and PV are netted."""
    table = read_large_table(path, TIME_HEADERS)
    kinds = {column.partition("_")[0] for column in table.columns}
    is_profiles = bool(kinds & {"load", "pv"}) and not kinds & set(REGISTERS)
    form = Form("meters", ("load", "pv") if is_profiles else REGISTERS, may_have_gaps=True)
    read = read_readings(table, form, timezone, stamps, unit)
    notes += read.notes
    if HOUR_S % read.step_s:
        raise InputError(
            f"{path.name} has periods of {read.step_s / 60:g} minutes, which don't divide an hour"
        )
    for kind, energy_kwh in read.energy_kwh.items():
        _refuse_running_totals(path.name, kind, read.members, energy_kwh)
    taken_kwh, given_kwh = read.energy_kwh.values()
    if is_profiles:
        taken_kwh, given_kwh = (taken_kwh - given_kwh).clip(min=0), (given_kwh - taken_kwh).clip(min=0)

    grid_s = _grid_s(path.name, read.start_s[0], read.start_s[-1], read.step_s, len(read.members))
    places = (read.start_s - grid_s[0]) // read.step_s
    import_kwh, export_kwh = (_spread(values, places, len(grid_s)) for values in (taken_kwh, given_kwh))
    return Meters(
        to_times(grid_s).tz_convert(find_zone(timezone)),
        read.step_s / HOUR_S,
        read.members,
        import_kwh,
        export_kwh,
    )


def _refuse_running_totals(name: str, kind: str, members: list[str], energy_kwh: np.ndarray) -> None:
    if energy_kwh.shape[1] < _RISING_ROWS:
        return
    begins_rising = (np.diff(energy_kwh[:, :_RISING_ROWS]) >= 0).all(axis=1)
    for row in np.flatnonzero(begins_rising & (energy_kwh[:, -1] != energy_kwh[:, 0])):
        rises = np.diff(energy_kwh[row])
        if not (rises < 0).any() and (rises > 0).sum() >= _RISING_ROWS / 2:
            raise InputError(
                f"{name}: {kind}_{members[row]} only rises, like a meter's running total. "
                "Give the energy of each period."
            )


def _grid_s(name: str, first_s: int, last_s: int, step_s: int, members: int) -> np.ndarray:
    if members * (last_s - first_s) / step_s > MAX_MEMBER_PERIODS:
        raise InputError(
            f"{name} runs from {spell_moment(first_s)} to {spell_moment(last_s)} UTC for {members:,} "
            f"members, past the limit of {MAX_MEMBER_PERIODS:,} members times periods"
        )
    return np.arange(first_s, last_s + 1, step_s)


def _spread(values: np.ndarray, places: np.ndarray, periods: int) -> np.ndarray:
    if len(places) == periods:
        return values
    spread = np.full((len(values), periods), np.nan)
    spread[:, places] = values
    return spread


class _Register(Target):
    """A meter's register, which is in kWh per period unless its file says otherwise."""

    @property
    def own_unit(self) -> Unit:
        return KWH


class _RegisterOptions(Options):
    def target(self, column: str) -> Target:
        return _Register(**vars(super().target(column)))


def read_download(
    source: str, register: str, timezone: str, stamps: str | None, unit: str | None, notes: list[str]
) -> Periods:
    """One register in kW, from a file as `stochec history` takes it: FILE, or FILE#COLUMN."""
    column = f"{register}_kwh"
    options = _RegisterOptions.parse(
        timezone, stamps, {column: unit} if unit else None, decimal=None, capacity_mw=None
    )
    builder = Builder(options, None, RowFilter({}), problems=Problems(source))
    builder.add(column, source)
    (energy,) = builder.load().values()
    notes += [note for note in builder.notes if not note.startswith(f"{column} is kept")]
    if (negative := energy.start_s[energy.values < 0]).size:
        raise InputError(f"{source}: the {register} is negative at {spell_moment(negative.min())} UTC")
    return Periods(energy.start_s, energy.length_s, energy.values * HOUR_S / energy.length_s)


def with_downloads(
    table: Meters | None, downloads_kw: Mapping[tuple[str, str], Periods], zone: dt.tzinfo
) -> Meters:
    """The table's meters, and those downloaded by (member, register), on the table's periods if any."""
    if table is None:
        grid_s, step_s = make_grid("The members' downloads", list(downloads_kw.values()))
        nobody = np.empty((0, len(grid_s)))
        table = Meters(to_times(grid_s).tz_convert(zone), step_s / HOUR_S, [], nobody, nobody)
    grid_s, step_s = to_seconds(table.times), round(table.period_h * HOUR_S)
    names = list(dict.fromkeys(member for member, _ in downloads_kw))
    if twice := {normalise(name) for name in names} & {normalise(name) for name in table.members}:
        raise InputError(f"{min(twice)} has both a download and a column in meters.file; give one of them")
    _grid_s("The members' downloads", grid_s[0], grid_s[-1], step_s, len(names) + len(table.members))
    added_kwh = np.zeros((len(REGISTERS), len(names), len(grid_s)))
    for (member, register), power_kw in downloads_kw.items():
        start_s, laid_kw = lay_on_grid(power_kw, step_s)
        energy_kwh = table.period_h * pd.Series(laid_kw, start_s).reindex(grid_s)
        added_kwh[REGISTERS.index(register), names.index(member)] = energy_kwh
    import_kwh, export_kwh = map(np.vstack, zip((table.import_kwh, table.export_kwh), added_kwh, strict=True))
    return Meters(table.times, table.period_h, table.members + names, import_kwh, export_kwh)

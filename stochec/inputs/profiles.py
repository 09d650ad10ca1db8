"""The profiles table: each member's load and PV output, in kWh per period."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
from pydantic import Field

from stochec.inputs.conventions.stated import Edge
from stochec.inputs.periods import DAY_S, HOUR_S
from stochec.inputs.readings import CLOCK_RULES, TIME_HEADERS, Form, read_readings
from stochec.inputs.study_file import Section, StudyFile
from stochec.inputs.tables import Table, TableSource, read_table
from stochec.inputs.times import Stamps, find_zone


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


class ProfilesTable(Section):
    """The keys that every study's [profiles] has, besides `file`."""

    timezone: str | None = Field(
        None,
        description="The zone whose midnights cut the days, and that of the times if the table states none.",
    )
    stamps: Edge | None = Field(None, description="Whether each time is its period's start or its end.")
    unit: str | None = Field(
        None, description="The unit of all load and PV, such as kW. It overrules the table."
    )


def read_study_profiles(file: StudyFile, name: str) -> Profiles:
    """The table that a study names, read as its [profiles] says."""
    said = {key: file.peek("profiles", key) for key in ProfilesTable.model_fields}
    return read_profiles(
        file.resolve(name), **{key: text for key, text in said.items() if isinstance(text, str)}
    )


def read_profiles(
    source: TableSource, timezone: str | None = None, stamps: str | None = None, unit: str | None = None
) -> Profiles:
    """Read the times, `load_NAME` and `pv_NAME`, in any row order. A member may lack one of the two.

    `stamps` ("start" or "end") and `unit` overrule the table. `timezone` is the zone whose midnights cut the
    days, and that of the times where the table states none.
    """
    table = read_table(source, TIME_HEADERS, converts_units=True)
    read = read_readings(table, Form("profiles", ("load", "pv")), timezone, stamps, unit)
    days = _cut_into_days(table, read.starts.clock, read.step_s)
    load_kwh, pv_kwh = read.energy_kwh.values()
    return Profiles(
        _local_times(read.starts), days, read.step_s / HOUR_S, read.members, load_kwh, pv_kwh, table.notes
    )


def _cut_into_days(table: Table, clock: pd.DatetimeIndex, step_s: int) -> list[slice]:
    dates = clock.normalize()
    edges = [0, *(np.flatnonzero(dates[1:] != dates[:-1]) + 1).tolist(), len(dates)]
    days = [slice(first, end) for first, end in pairwise(edges)]
    for day in days:
        if (seconds := (day.stop - day.start) * step_s) < DAY_S - HOUR_S:
            table.notes.append(
                f"{table.path.name}: {dates[day.start]:%Y-%m-%d} has only {seconds / HOUR_S:g} hours"
            )
    return days


def _local_times(stamps: Stamps) -> pd.DatetimeIndex:
    """The times in a zone that has the table's offsets, or else as the bare clock."""
    if stamps.offset.isna().all():
        return stamps.clock
    instants = (stamps.clock - stamps.offset).tz_localize("UTC")
    for zone in (dt.timezone(stamps.offset[0].to_pytimedelta()), *map(find_zone, CLOCK_RULES)):
        if (instants.tz_convert(zone).tz_localize(None) == stamps.clock).all():
            return instants.tz_convert(zone)
    return stamps.clock

"""A sharing study, checked against its meters and its history."""

from __future__ import annotations

import datetime as dt
import difflib
import hashlib
import re
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from stochec.community.roster import read_tables, with_assets
from stochec.community.sizes import Free
from stochec.errors import InputError, Problems
from stochec.inputs.downloads.collecting import find_files
from stochec.inputs.history import is_market_column, read_history
from stochec.inputs.meters import REGISTERS, Meters, read_download, read_meters, with_downloads
from stochec.inputs.periods import Periods
from stochec.inputs.sessions import Sessions
from stochec.inputs.study_file import StudyFile
from stochec.inputs.tables import normalise
from stochec.inputs.times import find_zone
from stochec.inputs.wording import list_briefly
from stochec.problems.sharing.gaps import filled, list_gaps
from stochec.problems.sharing.history import History, series_of
from stochec.problems.sharing.schema import SHARE_ROUNDING, Member, SharingKeys
from stochec.problems.sharing.tariffs import named_columns
from stochec.scenarios.calendar import Calendar
from stochec.scenarios.known import known_at

ONE_DAY = dt.timedelta(days=1)
_PRICES_OUT_MINUTES = -10 * 60  # 14:00 on the day before.


@dataclass(frozen=True)
class SharingStudy:
    keys: SharingKeys
    meters: Meters  # A row for each member, in the study's order.
    history: History
    tables: dict[str, Any]  # What each asset has read from its file.

    @cached_property
    def calendar(self) -> Calendar:
        zone, minutes = find_zone(self.keys.timezone), round(60 * self.meters.period_h)
        if not isinstance(zone, ZoneInfo) or minutes < 5:
            raise InputError("A plan needs a timezone such as Europe/Rome, and periods of 5 minutes or more")
        return Calendar.model_validate({"timezone": zone.key, "period_minutes": minutes})

    @property
    def day(self) -> dt.date:
        """The one to plan."""
        return self.keys.scenarios.day or self.meters.times[-1].date() + ONE_DAY

    @property
    def periods(self) -> int:
        return self.calendar.periods_on(self.day)

    @property
    def planned_at(self) -> pd.Timestamp:
        """As the meters end, but no sooner than the day's prices are out, and no later than it begins."""
        end = self.meters.times[-1] + pd.Timedelta(hours=self.meters.period_h)
        earliest, latest = (self.calendar.instant(self.day, minutes) for minutes in (_PRICES_OUT_MINUTES, 0))
        return min(max(end, earliest), latest)

    def span(self, first: dt.date, last: dt.date) -> slice:
        """The meters' periods of these days."""
        return slice(
            *self.meters.times.searchsorted(
                [self.calendar.instant(day, 0) for day in (first, last + ONE_DAY)]
            )
        )

    @cached_property
    def billed_kwh(self) -> list[np.ndarray]:
        """The meters' import and export. A gap is estimated if the study says so, and else counts as 0."""
        return filled(self.meters, self.keys.meters.gaps == "estimate")


def load_study(file: StudyFile) -> SharingStudy:
    keys = file.parse(with_assets(SharingKeys, file))
    file.problems.raise_if_any()
    assert keys is not None
    for asset in keys.assets:
        for key in (key for key, value in asset if isinstance(value, Free)):
            file.problems.add(f"{asset.table_name}.{key} must be a number: only a sizing study chooses sizes")
    study = study_of(file, keys)
    if keys.request:
        periods = f"the {study.periods} periods of {study.day}"
        if keys.request.last > study.periods:
            file.problems.add(f"request.last = {keys.request.last} is beyond {periods}")
        if len(keys.request.tolerance_kwh) not in (1, study.periods):
            file.problems.add(f"request.tolerance_kwh must be one number, or one for each of {periods}")
        file.problems.raise_if_any()
    # Meters, prices and sessions grow every day. A run stays valid while what it knew of them is the same.
    fixed = {*keys.asset_modules, *(getattr(asset, "file", None) for asset in keys.assets)}
    file.relied_on |= dict.fromkeys(file.inputs.keys() - fixed, cache(partial(_digest_of_known, study)))
    return study


def study_of(file: StudyFile, keys: SharingKeys) -> SharingStudy:
    frame, name = pd.DataFrame(), keys.history.file if keys.history else None
    if name:
        with file.problems.collecting():
            frame = read_history(file.resolve(name), named=series_of(keys))
            file.notes += frame.attrs["notes"]
    with file.problems.collecting():
        meters = _of_members(_read_all_meters(file, keys), keys, file)
    tables = read_tables(keys.assets, file)
    file.problems.raise_if_any()

    history = History(name, frame, meters.period_h)
    history.require(keys, file.problems)
    for key, column in named_columns(keys):
        if key.endswith("eur_kwh") and is_market_column(column):
            file.problems.add(
                f"{key} names {column}, which is not in EUR/kWh. For the day-ahead price, give "
                "buy_spot_factor or sell_spot_factor."
            )
    file.problems.raise_if_any()
    total = sum(member.share or 0.0 for member in keys.members)
    if keys.sharing.key == "fixed" and total < 1 - SHARE_ROUNDING:
        file.notes.append(f"The members' shares add up to {total:.7g}, so the rest is never shared.")
    return SharingStudy(keys, meters, history, tables)


def _digest_of_known(study: SharingStudy) -> str:
    at, meters = study.planned_at, study.meters
    end = meters.times.searchsorted(at)
    known = [meters.import_kwh[:, :end], meters.export_kwh[:, :end]]
    if len(study.history.frame):
        known.append(known_at(study.history.frame, at, study.calendar).to_numpy())
    for table in (table for table in study.tables.values() if isinstance(table, Sessions)):
        sessions = table.until(at)
        known += [sessions.plug_in_s, sessions.plug_out_s, sessions.kwh]
    return hashlib.sha256(b"".join(np.nan_to_num(values, nan=-1).tobytes() for values in known)).hexdigest()


def describe(study: SharingStudy) -> dict[str, str]:
    keys, meters = study.keys, study.meters
    gaps = list_gaps(meters, slice(None))
    return {
        "Members": f"{len(keys.members):,}, on the tariffs {list_briefly(list(keys.tariffs))}",
        "Meters": f"{meters.times[0]:%Y-%m-%d} to {meters.times[-1]:%Y-%m-%d}, in periods of "
        f"{60 * meters.period_h:g} minutes",
        "Gaps": f"{len(gaps):,}, for {list_briefly(list(gaps['member'].unique()))}" if len(gaps) else "none",
        "Assets": list_briefly([asset.table_name for asset in keys.assets]) or "none",
        "Sharing": "a premium, with nothing netted" if keys.premium else f"by the {keys.sharing.key} key",
    }


def _read_all_meters(file: StudyFile, keys: SharingKeys) -> Meters:
    said, table = keys.meters, None
    if said.file:
        table = read_meters(file.resolve(said.file), keys.timezone, said.stamps, said.unit, file.notes)
    downloads_kw: dict[tuple[str, str], Periods] = {}
    for member in keys.members:
        downloads_kw |= _read_downloads(file, keys, member)
    file.problems.raise_if_any()
    if downloads_kw:
        return with_downloads(table, downloads_kw, find_zone(keys.timezone))
    if table is None:
        raise InputError("meters.file is missing; give it, or each member's own download as import_kwh")
    return table


def _read_downloads(file: StudyFile, keys: SharingKeys, member: Member) -> dict[tuple[str, str], Periods]:
    """By member and register. What the reader says of its flags is said of the study's keys."""
    stamps, unit = (
        member.stamps or keys.meters.stamps,
        member.unit or (None if keys.meters.file else keys.meters.unit),
    )
    downloads_kw, problems, notes = {}, Problems(member.name), list[str]()
    for register in REGISTERS:
        if source := getattr(member, f"{register}_kwh"):
            with problems.collecting():
                path = _resolve_download(file, source)
                downloads_kw[member.name, register] = read_download(
                    path, register, keys.timezone, stamps, unit, notes
                )

    def reworded(text: str) -> str:
        text = re.sub("--(stamps|unit)", lambda flag: f"members.{member.name}.{flag[1]}", text)
        return f"{member.name}: {text.replace('--timezone', 'timezone')}"

    file.notes += map(reworded, notes)
    for message in problems.messages:
        file.problems.add(reworded(message))
    return downloads_kw


def _resolve_download(file: StudyFile, source: str) -> str:
    """FILE#COLUMN from the study's folder. All files of a folder or a pattern count as inputs."""
    name, mark, column = source.partition("#")
    path = file.resolve(name)
    if not path.is_file():
        file.inputs |= {f"{name}: {found.name}": found for found in find_files(str(path))}
    return f"{path}{mark}{column}"


def _of_members(meters: Meters, keys: SharingKeys, file: StudyFile) -> Meters:
    unused = {normalise(name): row for row, name in enumerate(meters.members)}
    names = [member.name for member in keys.members]
    rows = [unused.pop(normalise(name), -1) for name in names]
    # An owner with no meter stands for a new connection, such as that of the community's own plant.
    owners = set(keys.owners)
    for name in (name for member, name in enumerate(names) if rows[member] < 0 and member not in owners):
        # Searching thousands of names for each of thousands of mistakes would take minutes.
        nearest = difflib.get_close_matches(normalise(name), unused, n=1) if len(file.problems) < 10 else []
        hint = f"; did you mean {meters.members[unused[nearest[0]]]}?" if nearest else ""
        file.problems.add(f"members lists {name!r}, who has no column import_{name} or export_{name}{hint}")
    if unmetered := [names[owner] for owner in sorted(owners) if rows[owner] < 0]:
        file.notes.append(
            f"These members have no meter, and so only their assets: {list_briefly(unmetered)}."
        )
    if unused:
        strangers = list_briefly([meters.members[row] for row in unused.values()])
        file.notes.append(f"Warning: these have a meter but are not members, and are left out: {strangers}.")
    if np.array_equal(rows, range(len(meters.members))):
        return replace(meters, members=names)
    is_metered = np.array(rows)[:, None] >= 0
    import_kwh, export_kwh = (
        np.where(is_metered, kwh[rows], 0.0) for kwh in (meters.import_kwh, meters.export_kwh)
    )
    return replace(meters, members=names, import_kwh=import_kwh, export_kwh=export_kwh)

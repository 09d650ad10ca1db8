"""Dates and times as people write them, and the instants that they mean."""

from __future__ import annotations

import datetime as dt
import difflib
import re
import zoneinfo
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from stochec.errors import InputError

FIRST_YEAR, LAST_YEAR = 1900, 2200
ZONE_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}

_MONTH_NAMES = "jan/ene feb/fev mar/mär apr/abr may/mai jun jul aug/ago sep/set oct/out/okt nov dec/dic/dez"
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("/")}
_STAMP = re.compile(
    r"(?:[^\W\d]+,? (?=[^\W\d]|\d+[-/. ]\w+[-/. ]))?"  # A weekday.
    r"(?:(?P<packed>\d{8})|(?P<a>\d{1,4}|[^\W\d]+)(?P<mark>[-/. ]) ?"
    r"(?P<b>\d{1,2}|[^\W\d]+)[-/., ]+(?P<c>\d{4}|\d\d?))"
    r"(?:[t:,. _]*(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    rf" ?\(?(?P<zone>{'|'.join(ZONE_OFFSETS_H)})?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>\d\d)?)?\)?)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?(?P<ending>Z|[-+]\d\d:\d\d|)$")
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?")
_SERIAL_EPOCH = dt.datetime(1899, 12, 30)
_EPOCH = dt.datetime(1970, 1, 1)


@dataclass
class Stamps:
    """Times as written: the clock's reading (NaT if bad), and its offset from UTC (NaT if not given)."""

    clock: pd.DatetimeIndex
    offset: pd.TimedeltaIndex
    faults: dict[int, str] = field(default_factory=dict)

    @classmethod
    def from_times(cls, times: pd.DatetimeIndex) -> Stamps:
        clock = times.tz_localize(None).round("s").as_unit("s").rename(None)
        if times.tz is None:
            return cls(clock, pd.TimedeltaIndex(np.full(len(clock), "NaT", "timedelta64[s]")))
        return cls(clock, (times.tz_localize(None) - times.tz_convert(None)).as_unit("s").rename(None))

    def without_offsets(self) -> Stamps:
        return Stamps.from_times(self.clock)

    def take(self, rows: np.ndarray) -> Stamps:
        return Stamps(self.clock[rows], self.offset[rows])


def find_zone(name: str) -> dt.tzinfo:
    """A zone such as Europe/Madrid or UTC, in any letter case, or a fixed offset such as UTC+1."""
    fixed = re.fullmatch(r"(?:utc|gmt)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip().lower())
    if fixed:
        return dt.timezone(
            int(f"{fixed[1]}1") * dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        )
    with suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name)
    known = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    if name.strip().lower() in known:
        return zoneinfo.ZoneInfo(known[name.strip().lower()])
    by_city = {key.rpartition("/")[2]: zone for key, zone in sorted(known.items())}
    nearest = difflib.get_close_matches(name.lower().rpartition("/")[2], by_city, n=1, cutoff=0.75)
    hint = f"did you mean {by_city[nearest[0]]}?" if nearest else "write it as Europe/Madrid, UTC or UTC+1"
    raise InputError(f"{name!r} is not a known time zone; {hint}")


def parse_stamps(cells: Sequence[str], day_first: bool | None = None) -> Stamps:
    """Read a column of times. Unless `day_first` is given, the column must show what 01/02 means."""
    if uniform := _parse_uniform_iso(cells):
        return uniform
    stamps = _parse_all(cells, day_first is not False)
    rows = [row for row, cell in enumerate(cells) if re.match(r"(?:\w+,? )?\d\d?[-/]\d\d?[-/]", cell)]
    if day_first is not None or not rows:
        return stamps
    other = _parse_all(cells, day_first=False)
    if len(other.faults) != len(stamps.faults):
        return min(stamps, other, key=lambda reading: len(reading.faults))
    differing = [row for row in rows if row not in stamps.faults and stamps.clock[row] != other.clock[row]]
    if not differing or _runs_through_days(stamps.clock):
        return stamps
    if _runs_through_days(other.clock):
        return other
    row = differing[0]
    first, second = stamps.clock[row], other.clock[row]
    reason = f"which could be {first:%d %B} or {second:%d %B}; write dates as {first:%Y-%m-%d}"
    return Stamps(
        stamps.clock.where(np.zeros(len(cells), bool)), stamps.offset, {**stamps.faults, row: reason}
    )


def _parse_uniform_iso(cells: Sequence[str]) -> Stamps | None:
    """All at once, where every cell is ISO 8601 with the same ending, as in a history."""
    first = _ISO.fullmatch(cells[0]) if len(cells) else None
    if not first:
        return None
    ending, width = first["ending"], first.start("ending")
    like_first = re.sub(r"\d", r"\\d", cells[0][:width]) + re.escape(ending)
    if not all(map(re.compile(like_first).fullmatch, cells)):
        return None
    try:
        clock = pd.DatetimeIndex(np.array([cell[:width] for cell in cells], "datetime64[s]"))
        offset = dt.datetime.fromisoformat(cells[0]).utcoffset()
    except ValueError:
        return None
    if not FIRST_YEAR <= clock.min().year <= clock.max().year <= LAST_YEAR:
        return None
    return Stamps(clock, pd.TimedeltaIndex(np.full(len(cells), offset, "timedelta64[s]")))


def _runs_through_days(clock: pd.DatetimeIndex) -> bool:
    """Whether the times fill consecutive days, which they can't do with day and month swapped."""
    days = clock.dropna().normalize().unique()
    return 1 < len(days) == (days.max() - days.min()).days + 1 < clock.nunique()


def _parse_all(cells: Sequence[str], day_first: bool) -> Stamps:
    clock_s, offset_s = np.full((2, len(cells)), np.nan)
    faults = {}
    for row, cell in enumerate(cells):
        try:
            moment = _parse_one(cell, day_first)
        except (ValueError, KeyError, OverflowError):
            faults[row] = "not a date and time such as 2024-01-31 13:00"
            continue
        if not FIRST_YEAR <= moment.year <= LAST_YEAR:
            faults[row] = f"outside the years {FIRST_YEAR} to {LAST_YEAR}"
            continue
        if (offset := moment.utcoffset()) is not None:
            offset_s[row] = offset.total_seconds()
            moment = dt.datetime.combine(moment, moment.time())
        clock_s[row] = (moment - _EPOCH).total_seconds()
    clock = pd.DatetimeIndex(clock_s.round().astype("timedelta64[s]") + np.datetime64(0, "s"))
    return Stamps(clock, pd.TimedeltaIndex(offset_s.astype("timedelta64[s]")), faults)


def _parse_one(cell: str, day_first: bool) -> dt.datetime:
    if cell[4:5] == "-" and cell[10:11] in " T":
        try:
            return dt.datetime.fromisoformat(cell)
        except ValueError:
            pass
    text = " ".join(cell.lower().split())
    if _SERIAL.fullmatch(text):
        # Spreadsheets show few decimals of a day, so the minute is all that can be trusted.
        return _SERIAL_EPOCH + dt.timedelta(minutes=round(float(text.replace(",", ".")) * 1440))
    if re.fullmatch(r"1\d{9}(000)?", text):
        return dt.datetime.fromtimestamp(int(text[:10]), dt.UTC)
    match = _STAMP.fullmatch(text)
    if not match:
        raise ValueError(cell)
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if hour * 60 + minute > 1440 or minute > 59 or second >= 60 or (match["half"] and hour > 12):
        raise ValueError(cell)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    midnight = dt.datetime(*_date(match, day_first), tzinfo=_offset(match))
    return midnight + dt.timedelta(hours=hour, minutes=minute, seconds=second)


def _date(match: re.Match[str], day_first: bool) -> tuple[int, int, int]:
    if packed := match["packed"]:
        return int(packed[:4]), int(packed[4:6]), int(packed[6:])
    a, b, c = match["a"], match["b"], match["c"]
    if a.isdigit() and len(a) == 4:
        year, month, day = a, b, c
    elif a.isalpha() or not (day_first or b.isalpha() or match["mark"] == "."):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
    return century + int(year), int(month) if month.isdigit() else _MONTHS[month[:3]], int(day)


def _offset(match: re.Match[str]) -> dt.timezone | None:
    if match["sign"]:
        size = dt.timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return dt.timezone(size if match["sign"] == "+" else -size)
    return dt.timezone(dt.timedelta(hours=ZONE_OFFSETS_H[match["zone"]])) if match["zone"] else None


def to_instants(stamps: Stamps, zone: dt.tzinfo) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """UTC instants, NaT where the zone's clocks skip the time, and the rows that had to be assumed.

    A written offset wins over `zone`. When clocks go back, the order of the rows tells the two passes
    apart. A time that it leaves open is assumed to be the earlier.
    """
    clock, written = stamps.clock, stamps.offset.notna()
    if written.all():
        return (clock - stamps.offset).tz_localize("UTC"), np.array([], dtype=int)
    steps_s = np.diff(clock.dropna().as_unit("s").asi8)
    backwards = np.sign(steps_s).sum() < 0
    summer = ~clock.duplicated(keep="last" if backwards else "first")
    early, late = (
        clock.tz_localize(zone, ambiguous=np.full(len(clock), flag), nonexistent="NaT")
        for flag in (True, False)
    )
    repeated = np.flatnonzero((early != late) & early.notna() & ~written)[:: -1 if backwards else 1]
    is_single = ~clock.duplicated(keep=False)
    assumed = []
    for _, night in pd.Series(repeated).groupby(clock[repeated].normalize()):
        rows = night.to_numpy()
        # A file that begins or ends within the two passes has some of their times only once.
        turns = np.flatnonzero(clock[rows[1:]] <= clock[rows[:-1]])
        if len(turns) == 1:
            summer[rows] = np.arange(len(rows)) <= turns[0]
        elif not len(turns) and clock[rows[0]] == clock.min() and clock[rows[-1]] < clock.max():
            summer[rows] = False
        else:
            assumed += rows[is_single[rows]].tolist()
    local = early.where(summer, late).tz_convert("UTC")
    return local.where(~written, (clock - stamps.offset).tz_localize("UTC")), np.array(sorted(assumed), int)

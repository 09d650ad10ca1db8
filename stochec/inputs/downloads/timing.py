"""From the times in a download to instants. A time zone is never guessed."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.downloads.download import Download
from stochec.inputs.periods import DAY_S, Periods, infer_lengths_s, to_seconds
from stochec.inputs.tables import Table
from stochec.inputs.times import Stamps, find_zone, parse_stamps, to_instants

IBERIAN_MARKET_ZONE = find_zone("Europe/Madrid")


@dataclass
class TimedTable:
    """A table with a time in each row. `zone` is the file's own, and `length_s` its periods', if stated."""

    download: Download
    table: Table
    time_column: str
    stamps: Stamps
    zone: dt.tzinfo | None = None
    length_s: np.ndarray | None = None

    @classmethod
    def read(cls, download: Download, table: Table, column: str, zone: dt.tzinfo | None = None) -> TimedTable:
        return cls(download, table, column, parse_stamps(table.text(column).tolist()), zone)

    def periods(self, column: str, rows: np.ndarray | None = None, divisor: float = 1.0) -> Periods:
        """The values of `column`, in all rows or in those that make up one series."""
        problems = Problems(self.download.name)
        values = self.table.numbers(column, problems, allow_empty=True) / divisor
        self.table.report(self.time_column, self.stamps.faults, problems)
        problems.raise_if_any()

        rows = np.arange(len(values)) if rows is None else rows
        stamps, values = self.stamps.take(rows), values[rows]
        is_daily = stamps.offset.isna().all() and not (to_seconds(stamps.clock) % DAY_S).any()
        if is_daily and self.length_s is None:
            return self._days(stamps.clock, values)
        start = self._instants(stamps, rows, values)
        # Exports keep an empty row for the hour that the clocks skip.
        start_s, rows, values = to_seconds(start.dropna()), rows[start.notna()], values[start.notna()]
        return Periods(
            start_s, infer_lengths_s(start_s) if self.length_s is None else self.length_s[rows], values
        )

    def _days(self, dates: pd.DatetimeIndex, values: np.ndarray) -> Periods:
        zone = self.zone or self.download.zone
        if zone is None:
            zone = IBERIAN_MARKET_ZONE
            self.download.notes.append(
                f"{self.download.name}: dates are taken as days in {zone}; --timezone sets another zone"
            )
        start_s = midnights_s(dates, zone)
        return Periods(start_s, midnights_s(dates + pd.Timedelta(days=1), zone) - start_s, values)

    def _instants(self, stamps: Stamps, rows: np.ndarray, values: np.ndarray) -> pd.DatetimeIndex:
        zone = self.zone or self.download.zone
        if zone is None and stamps.offset.hasnans:
            raise missing_zone(self.download, _clock_change_hint(stamps))
        instants, assumed = to_instants(stamps, zone or dt.UTC)
        problems = Problems(self.download.name)
        reason = (
            f"which the clocks of {zone} skip; if the file has no clock changes, try --timezone UTC or UTC+1"
        )
        skipped = rows[instants.isna() & ~np.isnan(values)].tolist()
        self.table.report(self.time_column, dict.fromkeys(skipped, reason), problems)
        problems.raise_if_any()
        if len(assumed):
            self.download.notes.append(
                f"{self.table.place(rows[assumed[0]])}: {stamps.clock[assumed[0]]:%Y-%m-%d %H:%M} comes "
                f"twice in {zone} but once here; such a time is taken as the first of the two"
            )
        return instants


def missing_zone(download: Download, hint: str = "") -> InputError:
    return InputError(
        f"{download.name} doesn't state its time zone; "
        f"give it with --timezone, such as Europe/Madrid or UTC{hint}"
    )


def _clock_change_hint(stamps: Stamps) -> str:
    skipped = stamps.clock[to_instants(stamps, IBERIAN_MARKET_ZONE)[0].isna()]
    if skipped.empty:
        return ""
    return f" (it has a row for {skipped[0]:%Y-%m-%d %H:%M}, which Central European clocks skip)"


def midnights_s(dates: pd.DatetimeIndex, zone: dt.tzinfo) -> np.ndarray:
    return to_seconds(
        dates.tz_localize(zone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward")
    )


def groups(table: Table, columns: Sequence[str | None]) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Each combination of texts in `columns`, and its rows. An absent column reads as empty."""
    keys = zip(
        *(table.text(name) if name in table.spelling else [""] * len(table) for name in columns), strict=True
    )
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(keys):
        rows.setdefault(key, []).append(row)
    return ((key, np.array(members)) for key, members in rows.items())

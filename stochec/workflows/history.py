"""From downloaded files to one history table."""

from __future__ import annotations

import datetime as dt
import difflib
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.downloads import choosing
from stochec.inputs.downloads.collecting import Unpacker, find_files
from stochec.inputs.downloads.download import NoSeriesError, Series
from stochec.inputs.downloads.formats import list_series
from stochec.inputs.downloads.merging import join_files, merge
from stochec.inputs.history import VALUE_COLUMNS, implausible_rows, is_value_column, write_history
from stochec.inputs.periods import Periods
from stochec.inputs.tables import normalise
from stochec.inputs.times import find_zone

File = str | os.PathLike[str]
Sources = File | Iterable[File] | Mapping[str, File | Iterable[File]]


def build_history(
    sources: Sources,
    *,
    timezone: str | None = None,
    area: str | None = None,
    capacity_mw: Mapping[str, float] | None = None,
    out: File | None = None,
) -> pd.DataFrame:
    """Merge downloads into one table, indexed by the periods' starts in UTC, and write it to `out` if given.

    `sources` maps columns to files, folders, patterns or zips, or lists them as the command does:
    `COLUMN=FILE`, or a file alone if its content shows the column. `timezone` is for files that state none.
    `area` chooses among several, by default Spain. `capacity_mw` turns output in MW into capacity factors.

    `frame.attrs["notes"]` says what was read, what was left out, and where the gaps are.
    """
    out = None if out is None else Path(out)
    if out and out.suffix.lower() in (".xlsx", ".xls", ".zip"):
        raise InputError(f"The history is written as CSV, so {out.name} would be misnamed")
    capacities = {normalise(column): capacity for column, capacity in (capacity_mw or {}).items()}
    builder = _Builder(find_zone(timezone) if timezone else None, area, capacities, out)
    for column, source in _pairs(sources):
        with builder.problems.collecting():
            builder.add(column, source)
    frame = merge(builder.load(), builder.notes)
    if out:
        write_history(frame, out)
    frame.attrs["notes"] = list(dict.fromkeys(builder.notes))
    return frame


def _pairs(sources: Sources) -> Iterator[tuple[str | None, str]]:
    if isinstance(sources, Mapping):
        yield from ((column, source) for column, files in sources.items() for source in _as_list(files))
        return
    for source in _as_list(sources):
        assigned = re.fullmatch(r"(\w[\w -]*)=(.*)", source, re.DOTALL)
        yield (assigned[1], assigned[2]) if assigned and not os.path.exists(source) else (None, source)  # noqa: PTH110


def _as_list(files: File | Iterable[File]) -> list[str]:
    return [os.fspath(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]


@dataclass
class _Builder:
    zone: dt.tzinfo | None
    area: str | None
    capacity_mw: dict[str, float]
    out: Path | None
    notes: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=lambda: Problems("The history"))
    series: dict[str, list[Series]] = field(default_factory=lambda: defaultdict(list))
    unpacker: Unpacker = field(default_factory=Unpacker)
    last_column: str | None = None

    def add(self, column: str | None, source: str) -> None:
        """Choose the series that `source`, which may end in #NAME, holds for `column`."""
        if not source.strip():
            raise InputError(f"{column}= names no file" if column else "A file's name is empty")
        if column is not None:
            self.last_column = column = self._checked(column)
        pattern, mark, name = source.rpartition("#")
        if not mark or os.path.exists(source) or not _has_files(pattern):  # noqa: PTH110
            pattern, name = source, ""
        if not (series := self._list_series(pattern)):
            return
        series = choosing.in_area(pattern, series, self.area, self.notes)
        if name:
            series = choosing.named(pattern, series, name)
        if column is None and self._continues_last_column(series):
            column = self.last_column
        if column is None:
            chosen = choosing.by_own_column(pattern, series, self.notes)
        else:
            chosen = {column: choosing.for_column(pattern, series, column, self.notes)}
        for column, members in chosen.items():
            self.series[column] += members

    def load(self) -> dict[str, Periods]:
        """Each column's values, or an error with every problem that was met."""
        for column, capacity in self.capacity_mw.items():
            if not column.endswith("_cf") or not 0 < capacity < math.inf:
                self.problems.add(
                    f"the capacity {column}={capacity:g} must be positive, and for wind_cf or pv_cf"
                )
            elif not self.problems and all(one.is_share for one in self.series.get(column, [])):
                self.notes.append(f"{column}: the capacity given is not used, as no file has output in MW")
        columns = {}
        for column, series in self.series.items():
            series = choosing.latest_revisions(column, series, self.notes)
            files = []
            for one in series:
                with self.problems.collecting():
                    files.append((one.file, self._load(column, one)))
            with self.problems.collecting():
                periods = join_files(column, files)
                if len(periods.values):
                    columns[column] = periods
                empty_rows = sum(int(np.isnan(part.values).sum()) for _, part in files)
                self.notes.append(_describe(column, series, len(periods.values), empty_rows))
        if not columns and not self.problems:
            self.problems.add("no values were found" + "".join(f"; {note}" for note in self.notes[:3]))
        self.problems.raise_if_any()
        return columns

    def _checked(self, written: str) -> str:
        column = normalise(written).replace("-", "_")
        misspelt = difflib.get_close_matches(column, VALUE_COLUMNS, n=1, cutoff=0.88)
        if column == "time" or (misspelt and column not in VALUE_COLUMNS and not column[-1].isdigit()):
            raise InputError(
                f"{written} is not a value column; did you mean {(misspelt or VALUE_COLUMNS)[0]}?"
            )
        if not is_value_column(column):
            self.notes.append(f"{column} is kept, but trees use only {', '.join(VALUE_COLUMNS)}")
        return column

    def _continues_last_column(self, series: list[Series]) -> bool:
        """In `COLUMN=a b`, b goes with a unless it is known to hold something else."""
        if self.last_column is None:
            return False
        kinds = {one.column for one in series} - {None}
        return kinds <= {one.column for one in self.series.get(self.last_column, [])}

    def _list_series(self, pattern: str) -> list[Series]:
        files = find_files(pattern)
        if (
            self.out
            and self.out.exists()
            and any(file.exists() and file.samefile(self.out) for file in files)
        ):
            raise InputError(f"{self.out} is one of the inputs ({pattern}); write the history somewhere else")
        series: list[Series] = []
        passed_over = []
        for file in files:
            with self.problems.collecting():
                for name, content in self.unpacker.contents(file):
                    with self.problems.collecting():
                        try:
                            series += list_series(name, content, self.zone, self.notes)
                        except NoSeriesError as error:
                            passed_over.append(str(error))
        if passed_over and not series:
            raise InputError(choosing.some(passed_over))
        if passed_over:
            self.notes.append(f"{pattern}: passed over: {choosing.some(passed_over)}")
        return series

    def _load(self, column: str, series: Series) -> Periods:
        periods = series.load()
        capacity = self.capacity_mw.get(column, 0)
        if capacity > 0 and not series.is_share:
            periods = replace(periods, values=periods.values / capacity)
        if len(rows := implausible_rows(column, periods.values)):
            extreme = periods.values[rows[np.abs(periods.values[rows]).argmax()]]
            hint = (
                "is it in percent?" if series.is_share else f"for output in MW, give --capacity {column}=MW"
            )
            raise InputError(
                f"{series.file}: {column} would be {extreme:g}, not a share between 0 and 1; "
                + ("check its capacity" if capacity and not series.is_share else hint)
            )
        return periods


def _has_files(pattern: str) -> bool:
    try:
        return bool(pattern and find_files(pattern))
    except InputError:
        return False


def _describe(column: str, series: list[Series], count: int, empty_rows: int) -> str:
    files = {one.file for one in series}
    labels = choosing.some(f"{one.label} ({one.area})" if one.area else one.label for one in series)
    origin = f"{len(files):,} files" if len(files) > 1 else series[0].file
    detail = "" if labels == column else f": {labels}"
    detail += f" (rows without a value: {empty_rows:,})" if empty_rows else ""
    return f"{column}: {count:,} value{'' if count == 1 else 's'} from {origin}{detail}"

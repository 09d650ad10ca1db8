"""Gathering each column's series from the sources, and loading them."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.downloads import accounts, choosing, converting
from stochec.inputs.downloads.collecting import Unpacker, find_files
from stochec.inputs.downloads.download import FileSeries, NoSeriesError, RowFilter
from stochec.inputs.downloads.formats import list_series
from stochec.inputs.downloads.merging import add_up, join_files
from stochec.inputs.downloads.options import Options, column_named
from stochec.inputs.downloads.sources import frame_as_file
from stochec.inputs.history import FORECAST, forecast_subject, is_share, is_value_column
from stochec.inputs.periods import Periods
from stochec.inputs.tables import normalise

# The terms of a sum, which mostly has one. Each term is a series in one or more files.
Sum = list[list[FileSeries]]


@dataclass
class Builder:
    options: Options
    area: str | None
    row_filter: RowFilter
    notes: list[str] = field(default_factory=list)
    problems: Problems = field(default_factory=lambda: Problems("The history"))
    _sums: dict[str, list[Sum]] = field(default_factory=lambda: defaultdict(list))
    _required: set[str] = field(default_factory=set)
    _unpacker: Unpacker = field(default_factory=Unpacker)
    _last_column: str | None = None
    _frames: int = 0

    def add(self, column: str | None, source: str | pd.DataFrame) -> None:
        """Choose the series that `source`, which may end in #NAME, holds for `column`."""
        if column is not None:
            self._last_column = column = column_named(column)
            if not is_value_column(column):
                self.notes.append(f"{column} is kept, but a tree uses it only if a study names it")
        if isinstance(source, pd.DataFrame):
            self._frames += 1
            (pattern, content), name = frame_as_file(source, self._frames), ""
            series = list_series(pattern, content, self.notes, self.row_filter)
        elif not source.strip():
            raise InputError(f"{column}= names no file" if column else "A file's name is empty")
        else:
            pattern, name = _split_name(source)
            series = self._list_series(pattern)
        if not series:
            return
        terms = self._pick(pattern, series, name, column)
        if column is None and self._continues_last_column([one for term in terms for one in term]):
            column = self._last_column
        if column is not None:
            chosen = [choosing.for_column(pattern, term, column, self.notes) for term in terms]
            self._sums[column].append(chosen)
            self._required.add(column)
        elif len(terms) > 1:
            raise InputError(f"A sum needs its column; write COLUMN={source}")
        else:
            for column, members in choosing.by_own_column(pattern, terms[0], self.notes).items():
                self._sums[column].append([members])
                if name or not self._is_by_product(column, members[0]):
                    self._required.add(column)

    def load(self) -> dict[str, Periods]:
        """Each column's values, or an error with every problem that was met."""
        for name in self.row_filter.wanted.keys() - self.row_filter.used if not self.problems else ():
            self.problems.add(f"--where names {name}, but no table has such a column")
        self.options.check(self._sums, self.problems)
        columns, failed_extras = {}, Problems(self.problems.subject)
        for column in self._sums:
            problems = Problems(column)
            periods = self._load_column(column, problems)
            if len(periods.values):
                columns[column] = periods
            for message in problems.messages:
                (self.problems if column in self._required else failed_extras).add(message)
        if not columns and not self.problems:
            failed_extras.raise_if_any()
            self.problems.add("no values were found" + "".join(f"; {note}" for note in self.notes[:3]))
        self.problems.raise_if_any()
        self.notes += [f"Left out: {message}" for message in failed_extras.messages]
        self.notes += [
            f"{column}: the capacity given is not used, as no file has output in MW"
            for column in self.options.capacities_mw
            if not any(note.startswith(column) and "divided by" in note for note in self.notes)
        ]
        return columns

    def _pick(self, pattern: str, series: list[FileSeries], name: str, column: str | None) -> Sum:
        if not name:
            return [choosing.in_area(pattern, series, self.area, self.notes)]
        notes: list[str] = []
        try:
            terms = choosing.named(pattern, choosing.in_area(pattern, series, self.area, notes), name, column)
        except InputError:
            if self.area is not None:
                raise
            # The name itself may be an area's.
            terms = choosing.named(pattern, series, name, column)
            return [choosing.in_area(pattern, term, None, self.notes) for term in terms]
        self.notes += notes
        return terms

    def _is_by_product(self, column: str, series: FileSeries) -> bool:
        """Whether a download holds it unasked, so that a fault in it is no reason to refuse the rest."""
        if normalise(series.label) == column:
            return False
        if not is_share(column):
            return column.endswith(FORECAST)
        is_output = series.unit is not None and series.unit.value.kind == "power"
        return is_output and not self.options.target(column).capacity_mw

    def _continues_last_column(self, series: list[FileSeries]) -> bool:
        """In `COLUMN=a b`, b goes with a unless it is known to hold something else."""
        if self._last_column is None:
            return False
        earlier = {
            one.column for terms in self._sums.get(self._last_column, []) for term in terms for one in term
        }
        kinds = {one.column for one in series if one.is_first_choice} - {None}
        # A forecast beside the quantity itself is a by-product.
        return {
            kind
            for kind in kinds
            if not (kind and kind.endswith(FORECAST) and forecast_subject(kind) in kinds)
        } <= earlier

    def _contents(self, pattern: str) -> Iterator[tuple[Path, str, bytes]]:
        for file in find_files(pattern):
            with self.problems.collecting():
                yield from ((file.parent, name, content) for name, content in self._unpacker.contents(file))

    def _list_series(self, pattern: str) -> list[FileSeries]:
        series: list[FileSeries] = []
        passed_over = []
        for folder, name, content in self._contents(pattern):
            with self.problems.collecting():
                try:
                    found = list_series(name, content, self.notes, self.row_filter)
                    series += [replace(one, folder=str(folder)) for one in found]
                except NoSeriesError as error:
                    passed_over.append(str(error))
        if passed_over and not series:
            raise InputError(choosing.some(passed_over))
        if passed_over:
            self.notes.append(f"{pattern}: passed over: {choosing.some(passed_over)}")
        return series

    def _load_column(self, column: str, problems: Problems) -> Periods:
        target, sums = self.options.target(column), self._sums[column]
        parts: list[converting.Converted] = []

        def load(series: list[FileSeries]) -> list[tuple[str, Periods]]:
            first = len(parts)
            for one in choosing.latest_revisions(column, series, self.notes):
                with problems.collecting():
                    parts.append(converting.load(one, target))
            is_mixed = len({one.file for one in series}) < len({(one.file, one.label) for one in series})
            has_namesakes = len({one.file for one in series}) < len(
                {(one.folder, one.file) for one in series}
            )

            def origin(one: FileSeries) -> str:
                file = f"{one.folder}/{one.file}" if has_namesakes else one.file
                return f"{file} ({one.label})" if is_mixed else file

            return [(origin(part.series), part.periods) for part in parts[first:]]

        with problems.collecting():
            files = load([one for terms in sums if len(terms) == 1 for one in terms[0]])
            for terms in (terms for terms in sums if len(terms) > 1):
                are_rows = all(one.key for term in terms for one in term)
                total = add_up(
                    column, [join_files(column, load(term)) for term in terms], are_rows, self.notes
                )
                converting.check_sum(terms, total, target)
                files.append((terms[0][0].file, total))
            joined = join_files(column, files)
            if parts and not problems:
                self.notes += accounts.describe(target, parts, joined, any(len(terms) > 1 for terms in sums))
                return joined
        return Periods.join([])


def require_apart(sources: Iterable[str | pd.DataFrame], out: Path) -> None:
    """Refuse to write over one of the inputs."""
    for source in sources if os.path.exists(out) else ():  # noqa: PTH110
        try:
            files = find_files(_split_name(source)[0]) if isinstance(source, str) and source.strip() else []
        except InputError:
            continue  # It is reported with the other problems.
        if any(file.exists() and file.samefile(out) for file in files):
            raise InputError(
                f"{out} is one of the inputs ({source}); write the history somewhere else, "
                "or leave it out of them and add to it with --update"
            )


def _split_name(source: str) -> tuple[str, str]:
    """FILE#NAME, unless the mark belongs to the file's own name."""
    pattern, _, name = source.rpartition("#")
    try:
        is_split = pattern and not os.path.exists(source) and find_files(pattern)  # noqa: PTH110
    except InputError:
        is_split = False
    return (pattern, name) if is_split else (source, "")

"""What every format is given, and what it gives back."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stochec.errors import InputError, Problems
from stochec.inputs.conventions.placing import Reading, read_periods
from stochec.inputs.conventions.stated import Given, Stated, words
from stochec.inputs.conventions.time_columns import TimeColumns
from stochec.inputs.conventions.units import Unit
from stochec.inputs.dialect import split_text
from stochec.inputs.numbers import AMBIGUOUS
from stochec.inputs.periods import Periods
from stochec.inputs.tables import Table
from stochec.inputs.wording import list_briefly

Load = Callable[[Given], Reading]


class NoSeriesError(InputError):
    """The file is not a time series that a history can use. In a folder or a zip, it is passed over."""


@dataclass
class RowFilter:
    """Keeps the rows that have one of the wanted values, in each table that has such a column."""

    wanted: Mapping[str, Sequence[str]] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def apply(self, table: Table) -> Table:
        columns = {"".join(words(table.spelling[column])): column for column in table.columns}
        for name, values in self.wanted.items():
            if len(table) and (column := columns.get("".join(words(name)))):
                self.used.add(name)
                cells, folded = table.text(column), {value.strip().casefold() for value in values}
                rows = np.flatnonzero([cell.casefold() in folded for cell in cells])
                if not len(rows):
                    raise NoSeriesError(
                        f"{table.path.name} has no row whose {table.spelling[column]} is "
                        f"{' or '.join(values)}; it has {list_briefly(list(dict.fromkeys(cells)), 12)}"
                    )
                table.keep(rows)
        return table


@dataclass
class Download:
    """One text file, or one sheet."""

    name: str
    text: str
    notes: list[str]
    row_filter: RowFilter
    _numbers: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def head(self) -> str:
        """The start of the text in lower case, by which formats are recognised."""
        return self.text[:8_000].lstrip().lower()

    def table(self, expect: Collection[str]) -> Table:
        grid = split_text(self.name, self.text, expect)
        return self.row_filter.apply(Table(Path(self.name), grid, expect, number_repeats=True))

    def records(self, columns: Sequence[str], records: Sequence[Mapping[str, object]]) -> Table:
        return self.row_filter.apply(Table.from_records(self.name, columns, records))

    def json(self) -> Any:
        try:
            return json.loads(self.text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{self.name} is not valid JSON: {error}") from error

    def loader(
        self, times: TimeColumns, column: str, rows: np.ndarray | None = None, divisor: float = 1.0
    ) -> Load:
        """For the values of `column`, in all rows or in those that make up one series."""

        def load(given: Given) -> Reading:
            if column not in self._numbers:  # Many meters may share it.
                self._numbers[column] = self._read_numbers(times, column, given)
            chosen = np.arange(len(times.table)) if rows is None else rows
            return read_periods(times, self._numbers[column][chosen] / divisor, chosen, given, self.notes)

        return load

    def _read_numbers(self, times: TimeColumns, column: str, given: Given) -> np.ndarray:
        table, problems = times.table, Problems(self.name)
        if given.decimal_marks:
            table.assume_decimal_mark(given.decimal_marks)
        numbers = table.numbers(column, Problems(self.name), allow_empty=True)
        unread = Counter(table.text(column)[np.isnan(numbers)].tolist() if np.isnan(numbers).any() else ())
        for word, count in unread.items():
            # Every logger has its own word for no value. A slip of the keyboard doesn't repeat.
            if 1 < count < len(table) and re.fullmatch(r"\D+", word):
                self.notes.append(f"{self.name}: {word[:60]!r} is taken as no value, in {count:,} rows")
                table.blank(column, word)
        if unread:
            table.numbers(column, problems, allow_empty=True)
        if problems and any(map(AMBIGUOUS.fullmatch, unread)):
            problems.add(f"{self.name}: or say which with --decimal comma or --decimal point")
        table.report(times.column, times.stamps.faults, problems)
        problems.raise_if_any()
        return numbers

    def fixed_loader(self, periods: Callable[[], Periods], account: str) -> Load:
        """For a format that leaves no doubt about its times."""

        def load(given: Given) -> Reading:
            if given.overrules_zone or given.overrules_edge:
                raise InputError(f"{self.name} has {account}, which --timezone and --stamps can't overrule")
            return Reading(periods(), account)

        return load


@dataclass
class FileSeries:
    """One quantity in a file. Only the chosen ones are loaded, so a fault elsewhere does no harm."""

    label: str
    load: Load
    column: str | None = None
    """The history column that it belongs in, if the file shows that."""
    area: str | None = None
    unit: Stated[Unit] | None = None
    is_first_choice: bool = True
    """False if it fills its column only on request, and where the file has nothing better."""
    is_home_area: bool = False
    """Whether its area is the publisher's own, which is taken unless the user chooses."""
    key: str = ""
    """What sets its rows apart from others in the table, such as "meter=A"."""
    caution: str = ""
    """What the user must know if it is used."""
    unfit_for: str | None = None
    """A pattern for the columns that its name would wrongly suggest. `caution` says why."""
    revision: tuple[object, int] | None = None
    """What it is a version of, and which version."""
    file: str = ""
    folder: str = ""


def groups(table: Table, columns: Sequence[str | None]) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Each combination of texts in `columns`, and its rows. An absent column reads as empty."""
    texts = [table.text(name) if name in table.spelling else [""] * len(table) for name in columns]
    rows: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*texts, strict=True) if texts else [()] * len(table)):
        rows.setdefault(key, []).append(row)
    return ((key, np.array(members)) for key, members in rows.items())

"""The one reader and writer of tables. It takes CSV in any usual dialect and encoding, and xlsx."""

from __future__ import annotations

import difflib
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.files import write_text
from stochec.inputs.decoding import decode, open_archive, read_bytes
from stochec.inputs.dialect import CellGrid, normalise, pad, split_text
from stochec.inputs.numbers import POINT, decimal_marks, parse_numbers
from stochec.inputs.parquet import is_parquet, read_parquet
from stochec.inputs.times import FIRST_YEAR, LAST_YEAR, Stamps, find_zone, parse_stamps, to_instants
from stochec.inputs.wording import list_briefly
from stochec.inputs.workbook import is_workbook, read_sheets, spell_cell, split_sheets

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]

FRAME_NAME = "the DataFrame"
LISTED_ROWS = 5
_MOST_HEADER_ROWS = 3
_VALUE = re.compile(r"\W*\d|.*\d[-/.:]\d")
# Before 3.1, pandas reads a float to its last digit only on request. Since then, it warns of the request.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}

# A spreadsheet runs text that starts like this, unless an apostrophe comes first. Text that already
# has such apostrophes gets one more, so that reading can always take one off.
_FORMULA = re.compile(r"'*\s*[-=+@]")


class Table:
    """Named columns of cells, which are read as text, numbers or times on request.

    A column without a name is called column_N. With `number_repeats`, a second column Status is called
    Status (2), unless its name is expected. `notes` says what had to be assumed.
    """

    def __init__(
        self, path: Path, grid: CellGrid, expect: Collection[str] = (), number_repeats: bool = False
    ) -> None:
        self.path = path
        self.notes: list[str] = []
        self.spelling: dict[str, str] = {}
        self._grid = grid
        self._positions: dict[str, int] = {}
        self._drop_repeated_headers()
        self._name_columns(expect, number_repeats)
        self.columns = list(self._positions)

    @classmethod
    def from_records(
        cls, name: str, columns: Sequence[str], records: Sequence[Mapping[str, object]]
    ) -> Table:
        """A table of JSON records, so that they pass the same checks."""
        rows = [
            ["" if record.get(key) is None else str(record[key]) for key in columns] for record in records
        ]
        cells = pad(name, rows, len(columns))
        return cls(Path(name), CellGrid([], list(columns), cells, np.arange(1, len(rows) + 1), None, False))

    @property
    def preamble(self) -> str:
        """The text above the header."""
        return "\n".join(map(",".join, self._grid.preamble))

    def __len__(self) -> int:
        return len(self._grid.cells)

    def place(self, row: int) -> str:
        return f"{self.path.name}, {'line' if self._grid.separator else 'row'} {self._grid.lines[row]}"

    def require(self, columns: Iterable[str], problems: Problems) -> bool:
        """Whether all the columns are there. Each missing one is added to `problems`."""
        wanted = {normalise(column): column for column in columns}
        missing = [column for column in wanted if column not in self._positions]
        others = [column for column in self.columns if column not in wanted] if missing else []
        for count, column in enumerate(missing):
            nearest = (
                difflib.get_close_matches(column, others, n=1, cutoff=0.7) if count < LISTED_ROWS else []
            )
            hint = f"is it {self.spelling[nearest[0]]!r}?" if nearest else f"it has {self.list_columns()}"
            problems.add(f"{self.path.name} has no column {wanted[column]}; {hint}")
        return not missing

    def list_columns(self) -> str:
        return list_briefly([self.spelling[column][:80] for column in self.columns], 12)

    def keep(self, rows: np.ndarray) -> None:
        """Drop all other rows, which still help to show the decimal mark."""
        _ = self._decimal_marks
        self._grid.cells, self._grid.lines = self._grid.cells[rows], self._grid.lines[rows]

    def extend_header(self) -> dict[str, str]:
        """Take first rows without a digit, such as one of units, into the spelling. Gives what they add."""
        has_value = [any(map(_VALUE.match, row)) for row in self._grid.cells[: _MOST_HEADER_ROWS + 1]]
        if not any(has_value) or not (rows := has_value.index(True)):
            return {}
        added = {column: "".join(map(_bracketed, self.text(column, rows))) for column in self.columns}
        self.spelling = {column: self.spelling[column] + added[column] for column in self.columns}
        self.keep(np.arange(rows, len(self)))
        return added

    def assume_decimal_mark(self, marks: frozenset[str]) -> None:
        """For the numbers that could have either, in a table where no cell shows it."""
        self._decimal_marks = self._decimal_marks if len(self._decimal_marks) == 1 else marks

    def blank(self, column: str, word: str) -> None:
        cells = self._cells(column)
        cells[self.text(column) == word] = ""

    def text(self, column: str, most_rows: int | None = None) -> np.ndarray:
        cells = map(str.strip, self._cells(column)[:most_rows].tolist())
        return np.array([_unescape(cell) if "'" in cell else cell for cell in cells], dtype=object)

    def numbers(self, column: str, problems: Problems, allow_empty: bool = False) -> np.ndarray:
        """The column's values, NaN where empty or bad. Marks such as n/a count as empty."""
        cells = self._cells(column)
        values, faults = parse_numbers(cells, self._decimal_marks)
        if not allow_empty:
            faults = dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), "not a number") | faults
        self.report(column, faults, problems)
        return values

    def parse_stamps(self, column: str) -> Stamps:
        return parse_stamps(self.text(column).tolist())

    def stamps(self, column: str, problems: Problems) -> Stamps:
        """The column's times as written, for callers that need the local clock."""
        stamps = self.parse_stamps(column)
        self.report(column, stamps.faults, problems)
        return stamps

    def times(self, column: str, problems: Problems, timezone: str | None = None) -> pd.DatetimeIndex:
        """The column's times, NaT where bad: in `timezone` if given, else in UTC if they have offsets."""
        stamps = self.stamps(column, problems)
        if timezone is None and stamps.offset.isna().all():
            return stamps.clock
        zone = find_zone(timezone or "UTC")
        instants, assumed = to_instants(stamps, zone)
        if timezone is None:
            instants = instants.where(stamps.offset.notna())
        reason = (
            f"which the clocks of {timezone} skip" if timezone else "without the UTC offset of other rows"
        )
        lost = np.flatnonzero(instants.isna() & stamps.clock.notna())
        self.report(column, dict.fromkeys(lost.tolist(), reason), problems)
        self.notes += [
            f"{self.place(row)}: {stamps.clock[row]} comes twice in {timezone}; taken as the first"
            for row in assumed
        ]
        return instants.tz_convert(zone)

    def report(self, column: str, faults: Mapping[int, str], problems: Problems) -> None:
        """Add "place: column is 'cell', reason" for the first few faulty rows, and count the rest."""
        if not faults:
            return
        name, cells = self.spelling[normalise(column)], self._cells(column)
        for row in sorted(faults)[:LISTED_ROWS]:
            cell = cells[row].strip()
            problems.add(
                f"{self.place(row)}: {name} is " + (f"{cell[:60]!r}, {faults[row]}" if cell else "empty")
            )
        if len(faults) > LISTED_ROWS:
            problems.add(f"{self.path.name}: {name} has {len(faults) - LISTED_ROWS} more such rows")

    def _cells(self, column: str) -> np.ndarray:
        return self._grid.cells[:, self._positions[normalise(column)]]

    @cached_property
    def _decimal_marks(self) -> frozenset[str]:
        if not self._grid.may_have_decimal_commas:
            return POINT
        cells = self._grid.cells.ravel().tolist()
        marks = decimal_marks(cells)
        if not marks and self._grid.separator == "," and not re.search(r"\d,\d", "\n".join(cells)):
            return POINT
        return marks

    def _drop_repeated_headers(self) -> None:
        """Files joined end to end repeat their header."""
        grid, width = self._grid, len(self._grid.header)
        candidates = np.flatnonzero(grid.cells[:, 0] == grid.header[0])
        repeats = [row for row in candidates if grid.cells[row, :width].tolist() == grid.header]
        if repeats:
            grid.cells, grid.lines = np.delete(grid.cells, repeats, axis=0), np.delete(grid.lines, repeats)

    def _name_columns(self, expect: Collection[str], number_repeats: bool) -> None:
        header = [_unescape(cell.strip()) for cell in self._grid.header]
        header += [""] * (self._grid.cells.shape[1] - len(header))
        last_named = max((position for position, name in enumerate(header) if name), default=0)
        repeated: Counter[str] = Counter()
        copies: Counter[str] = Counter()
        for position, name in enumerate(header):
            if not name:
                row = next(
                    (row for row, cell in enumerate(self._grid.cells[:, position]) if cell.strip()), None
                )
                if row is None:
                    continue
                # A remark may stand under a name that was left empty, but a number's decimals may not.
                is_remark = position < len(self._grid.header) and not (
                    self._grid.separator == "," and self._grid.cells[row, position].strip().isdigit()
                )
                if position > last_named and self._grid.separator and not is_remark:
                    hint = (
                        "; with decimal commas, separate by semicolons" if self._grid.separator == "," else ""
                    )
                    raise InputError(
                        f"{self.place(row)}: there are more cells than the header has names{hint}"
                    )
                name = f"column_{position + 1}"
            column = normalise(name)
            if column.replace("-", "_") in expect:
                column = column.replace("-", "_")
            if column in self._positions:
                if number_repeats and column not in expect:
                    copies[column] += 1
                    name = f"{name} ({copies[column] + 1})"
                    column = normalise(name)
                else:
                    repeated[name] += 1
            self._positions[column], self.spelling[column] = position, name
        if repeated:
            names = ", ".join(list(repeated)[:LISTED_ROWS])
            raise InputError(f"{self.path.name} has more than one column named {names} (letter case aside)")


class FrameTable(Table):
    """A DataFrame, under the same checks as a file."""

    def __init__(self, frame: pd.DataFrame, expect: Collection[str] = (), name: str = FRAME_NAME) -> None:
        self._frame = frame = with_index_as_columns(frame)
        header = [str(column).strip() or f"column_{at + 1}" for at, column in enumerate(frame.columns)]
        if not header:
            raise InputError(f"{name} has no columns")
        # Cells are spelled only on request, since numbers and times need no reading.
        blank = np.broadcast_to(np.array("", dtype=object), frame.shape)
        super().__init__(Path(name), CellGrid([], header, blank, np.arange(len(frame)), None, False), expect)

    def numbers(self, column: str, problems: Problems, allow_empty: bool = False) -> np.ndarray:
        series = self._series(column)
        if series.dtype.kind in "fiu":
            values = series.to_numpy(float, na_value=np.nan, copy=True)
            if np.isfinite(values).all() or (allow_empty and not np.isinf(values).any()):
                return values
        return super().numbers(column, problems, allow_empty)

    def parse_stamps(self, column: str) -> Stamps:
        series = self._series(column)
        if series.dtype.kind == "M" and series.dt.year.between(FIRST_YEAR, LAST_YEAR).all():
            return Stamps.from_times(pd.DatetimeIndex(series))
        return super().parse_stamps(column)

    def _series(self, column: str) -> pd.Series:
        return self._frame.iloc[:, self._positions[normalise(column)]]

    def _cells(self, column: str) -> np.ndarray:
        codes, distinct = pd.factorize(self._series(column))
        return np.array([*map(spell_cell, distinct.tolist()), ""], dtype=object)[codes]


def read_table(source: TableSource, expect: Collection[str] = (), converts_units: bool = False) -> Table:
    """Read a table that has at least one row. `expect` holds column names that help to find its header.

    A row of units joins the columns' spelling. It may only repeat the usual ones, unless the caller converts.
    """
    expected = {normalise(column) for column in expect}
    if isinstance(source, pd.DataFrame | Mapping):
        table: Table = FrameTable(as_frame(source), expected)
    else:
        table = _read_file(Path(source), expected)
        for column, unit in table.extend_header().items():
            if not (converts_units or _is_usual_unit(column, unit)):
                raise InputError(
                    f"{table.path.name} has a row of units under its header, which gives {column} in{unit}. "
                    "This table's units are fixed: convert the values if need be, and delete that row."
                )
    if not len(table):
        raise InputError(f"{table.path.name} has no rows under its header ({table.list_columns()})")
    return table


def _bracketed(unit: str) -> str:
    return unit and (f" {unit}" if re.fullmatch(r"\[.*]|\([^()]*\)", unit) else f" [{unit}]")


def _is_usual_unit(column: str, written: str) -> bool:
    """None, the one that ends the column's name, or else that of prices, shares or times."""
    unit = "_".join(re.findall(r"[\w%]+", written.lower().replace("€", "eur")))
    if not unit or column.endswith(f"_{unit}"):
        return True
    is_named = re.search(r"(^|_)[km]wh?$", column)
    return not is_named and unit in ("eur_mwh", "eur_mw", "eur_mw_h", "share", "p_u", "utc")


def as_frame(table: Any, name: str = "A table") -> Any:
    """A Series or a dict of columns as a DataFrame, and anything else as it is."""
    if not isinstance(table, pd.Series | Mapping):
        return table
    try:
        return pd.DataFrame(table if isinstance(table, pd.Series) else dict(table))
    except (ValueError, TypeError):
        raise InputError(f"{name} must be a file, a DataFrame, or a dict of columns of one length") from None


def with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An index that is named, or holds times, is a column."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    names = {normalise(str(column)) for column in frame.columns}
    levels = [level for level in frame.index.names if level and normalise(str(level)) not in names]
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True)


def _read_file(path: Path, expect: Collection[str]) -> Table:
    content = read_bytes(path)
    if is_parquet(content):
        return FrameTable(read_parquet(path.name, content), expect, str(path))
    archive = open_archive(path.name, content)
    if archive and is_workbook(archive):
        return Table(path, split_sheets(path.name, read_sheets(path.name, content), expect), expect)
    return Table(path, split_text(path.name, decode(path.name, content), expect), expect)


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a CSV, without the index, whole or not at all. Floats and text read back exactly."""
    # Unquoted, such a name could pass for several columns in another dialect.
    quote_text = any(re.search("[;|\t]", str(name)) for name in frame.columns)

    def spell(cell: object) -> str:
        text = f"'{cell}" if _needs_escape(cell) else str(cell)
        is_quoted = (quote_text and isinstance(cell, str)) or re.search('[,"\r\n]', text)
        return '"' + text.replace('"', '""') + '"' if is_quoted else text

    columns = []
    for position, name in enumerate(frame.columns):
        # Each distinct value is spelled once, which is several times faster than pandas on a schedule.
        codes, distinct = pd.factorize(frame.iloc[:, position])
        spelled = map(str if distinct.dtype.kind in "fiub" else spell, distinct.tolist())
        columns.append([spell(name), *np.array([*spelled, ""], dtype=object)[codes].tolist()])
    write_text(Path(path), "\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def read_written_table(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    """Read back what `write_table` wrote. A name such as 007 or NA in a text column stays as it was."""
    try:
        header = pd.read_csv(path, nrows=0).columns
        converters = {name: _unescape for name in header if _unescape(name) in text_columns}
        gaps = {"keep_default_na": False, "na_values": [""]}
        frame = pd.read_csv(path, converters=converters, low_memory=False, **EXACT_FLOATS, **gaps)
    except (OSError, ValueError) as error:
        raise InputError(f"Can't read {path}: {getattr(error, 'strerror', None) or error}") from error
    return frame.rename(columns=_unescape)


def _needs_escape(cell: object) -> bool:
    if not isinstance(cell, str) or not _FORMULA.match(cell):
        return False
    return not re.fullmatch(r"[-+]\d*\.?\d+(e[-+]?\d+)?", cell)


def _unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text

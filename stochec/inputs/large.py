"""Reading a large table of numbers at the speed of pandas, without a Python string for each cell."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.decoding import MAX_FILE_BYTES
from stochec.inputs.dialect import normalise, split_text
from stochec.inputs.numbers import COMMA, POINT, decimal_marks
from stochec.inputs.tables import FrameTable, Table, read_table

LARGE_BYTES = 2_000_000
MAX_LARGE_BYTES = 1_000_000_000
_HEAD_LINES = 100


class _ParsedTable(FrameTable):
    """A file with one header line and no empty one, whose columns are never copied or spelled in vain."""

    def place(self, row: int) -> str:
        return f"{self.path.name}, line {row + 2}"

    @cached_property
    def _columns(self) -> list[np.ndarray]:
        return [series.to_numpy() for _, series in self._frame.items()]

    def text(self, column: str, most_rows: int | None = None) -> np.ndarray:
        cells = self._columns[self._positions[normalise(column)]][:most_rows]
        return np.array(
            [str(cell).strip() for cell in np.where(pd.isna(cells), "", cells.astype(object))], object
        )

    def numbers(self, column: str, problems: Problems, allow_empty: bool = False) -> np.ndarray:
        values = self._columns[self._positions[normalise(column)]]
        if allow_empty and values.dtype.kind in "fi" and not np.isinf(values).any():
            return values
        return super().numbers(column, problems, allow_empty)


def read_large_table(path: Path, expect: Collection[str]) -> Table:
    """As `read_table`, which reads the file after all unless it is a large and regular CSV."""
    size_bytes = path.stat().st_size if path.is_file() else 0
    if size_bytes > MAX_LARGE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_LARGE_BYTES // 10**6:,} MB")
    if size_bytes > LARGE_BYTES:
        try:
            return _parse(path, {normalise(name) for name in expect})
        except (ValueError, OSError, pd.errors.ParserWarning) as error:
            if size_bytes > MAX_FILE_BYTES:
                raise InputError(
                    f"{path} is over {MAX_FILE_BYTES // 10**6} MB, so it must be a CSV in UTF-8 with one "
                    f"header line, and then times and numbers alone: {error}"
                ) from error
    return read_table(path, expect, converts_units=True)


def _parse(path: Path, expect: Collection[str]) -> Table:
    """Raises ValueError at anything that pandas might read otherwise than the general reader."""
    with path.open(encoding="utf-8-sig") as file:
        head = "".join(file.readline(LARGE_BYTES) for _ in range(_HEAD_LINES))
    grid = split_text(path.name, head, expect)
    marks = POINT if grid.separator == "," else decimal_marks(grid.cells.ravel().tolist())
    if grid.preamble or grid.lines[:1].tolist() != [2] or marks not in (POINT, COMMA):
        raise ValueError("its first lines are not a header and numbers with one decimal mark")
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(
            path, sep=grid.separator, decimal=min(marks), index_col=False, skip_blank_lines=False
        )
    while len(frame) and frame.iloc[-1].isna().all():
        frame = frame.iloc[:-1]
    if frame.columns.tolist() != grid.header or frame.iloc[:, 0].isna().any():
        raise ValueError("it has an empty row, or a column without a name of its own")
    for place, dtype in enumerate(frame.dtypes):
        is_text = not set("0123456789+-.,eE ").issuperset("".join(grid.cells[:, place]))
        if dtype.kind not in "fi" and not is_text and place:
            raise ValueError(f"{grid.header[place]} has a cell that is not a plain number")
    if frame.iloc[:, 0].eq(grid.header[0]).any():
        raise ValueError("it repeats its header")
    return _ParsedTable(frame, expect, path.name)

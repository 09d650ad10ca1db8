"""From text to a grid of cells: the separator, the header row, and the rows under it."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from stochec.errors import InputError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 40_000_000
HEADER_SEARCH_ROWS = 60

_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 4_000
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_WORD = re.compile(r"\W*[^\W\d]")


@dataclass
class CellGrid:
    """A table's cells as written. `lines` holds each row's line number in the file."""

    preamble: list[list[str]]
    header: list[str]
    cells: np.ndarray
    lines: np.ndarray
    separator: str | None
    may_have_decimal_commas: bool


def normalise(name: str) -> str:
    """A column's name as it is matched: trimmed, in lower case, and with underscores for spaces."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name.translate(_INVISIBLE))
    return "_".join(name.lower().split())


def count_expected(row: Iterable[str], expect: Collection[str]) -> int:
    return len({normalise(cell) for cell in row}.intersection(expect))


def find_header(rows: Sequence[Sequence[str]], expect: Collection[str]) -> int:
    """The first row with the most expected names, and among those with the most words.

    A row of names over a single row of values, with another header below, only describes the file.
    """
    rows = rows[:HEADER_SEARCH_ROWS]
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    words = [sum(bool(_WORD.match(cell)) for cell in row) for row in filled]
    is_names = [1 < count == len(row) for count, row in zip(words, filled, strict=True)]
    details = set()
    for index in range(len(rows) - 4):
        is_followed = is_names[index + 2] and not any(is_names[index + 3 : index + 5])
        if is_names[index] and not is_names[index + 1] and is_followed and filled[index] != filled[index + 2]:
            details |= {index, index + 1}

    def score(index: int) -> tuple[int, int]:
        row = rows[index]
        if row and row[0].startswith("# "):
            return 0, 0
        return count_expected(row, expect), 0 if index in details else words[index]

    return max(range(len(rows)), key=score)


def check_shape(name: str, rows: int, columns: int) -> None:
    for count, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{name} has more than the limit of {limit:,} {unit}")


def pad(name: str, rows: Sequence[Sequence[str]], width: int) -> np.ndarray:
    """Rows of any lengths as one array, at least `width` wide."""
    width = max(width, max(map(len, rows), default=0))
    check_shape(name, len(rows), width)
    full_rows = (row if len(row) == width else [*row, *[""] * (width - len(row))] for row in rows)
    return np.fromiter(chain.from_iterable(full_rows), object, len(rows) * width).reshape(len(rows), width)


def split_text(name: str, text: str, expect: Collection[str]) -> CellGrid:
    check_shape(name, text.count("\n") - 1, 1)
    lines = text.split("\n")
    stated = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE)
    if stated:
        lines[0] = ""
    if "```" in text:
        lines = ["" if line.startswith("```") else line for line in lines]
    filled = [index for index, line in enumerate(lines) if line.strip(' \t,;|"\xa0')]
    if not filled:
        raise InputError(f"{name} is empty")

    sample = [lines[index][:_SAMPLE_CHARACTERS] for index in filled[:HEADER_SEARCH_ROWS]]
    separator = stated[1] if stated else _find_separator(sample, expect)
    top = [_split_line(line, separator) for line in sample]
    header_row = find_header(top, expect)
    preamble, filled = top[:header_row], filled[header_row:]
    width = lines[filled[0]].count(separator) + 1
    check_shape(name, len(filled) - 1, width)
    check_shape(name, 1, max(counts := {lines[index].count(separator) + 1 for index in filled}))

    if '"' in text or counts != {width}:
        rows, numbers = _split_rows(name, lines, filled[0], separator)
        return CellGrid(preamble, rows[0], pad(name, rows[1:], len(rows[0])), numbers[1:], separator, True)
    # Nothing is quoted and the rows are equally long, so one split does for the whole file.
    body = separator.join([lines[index] for index in filled[1:]])
    cells = np.fromiter(body.split(separator), object, (len(filled) - 1) * width).reshape(-1, width)
    header = lines[filled[0]].split(separator)
    return CellGrid(preamble, header, cells, np.array(filled[1:], dtype=int) + 1, separator, separator != ",")


def split_lines(name: str, text: str) -> list[tuple[int, list[str]]]:
    """The number and trimmed cells of each filled line, for files that are not one table."""
    check_shape(name, text.count("\n"), 1)
    lines = text.split("\n")
    sample = [line[:_SAMPLE_CHARACTERS] for line in lines[:HEADER_SEARCH_ROWS] if line.strip()]
    rows = []
    for number, row in zip(*_split_rows(name, lines, 0, _find_separator(sample, ()))[::-1], strict=True):
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("```"):
            rows.append((int(number), cells))
    return rows


def _find_separator(sample: list[str], expect: Collection[str]) -> str:
    """The one that shows the most expected names. Commas come last, as they may be decimal marks."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample]
    shares = {mark: sum(mark in line for line in unquoted) / len(sample) for mark in _SEPARATORS}

    def score(mark: str) -> tuple[int, float]:
        names = max(count_expected(_split_line(line, mark), expect) for line in sample)
        return names, min(shares[mark], 0.5)

    return max([mark for mark in _SEPARATORS if shares[mark]] or ",", key=score)


def _split_line(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _split_rows(
    name: str, lines: list[str], first: int, separator: str
) -> tuple[list[list[str]], np.ndarray]:
    """The rows from line `first` on, and the line that each starts in: a quoted cell can span several."""
    ended_lines = (line + "\n" for line in [*lines[first:], ""])
    reader = csv.reader(ended_lines, delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    numbers, number, cells = [], first + 1, 0
    try:
        for row in reader:
            if row and first + reader.line_num > len(lines):
                raise csv.Error
            if not rows or "".join(row).strip():
                rows.append(row)
                numbers.append(number)
                if (cells := cells + len(row)) > MAX_CELLS:
                    check_shape(name, len(rows), cells // len(rows) + 1)
            number = first + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {number}: a quotation mark is never closed, "
            f"or a cell is longer than the limit of {csv.field_size_limit():,} characters"
        ) from error
    return rows, np.array(numbers)

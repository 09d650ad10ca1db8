"""From an xlsx workbook to a grid of cells, spelled as a clean CSV would spell them."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Collection
from typing import Any

import numpy as np

from stochec.errors import InputError
from stochec.inputs.dialect import HEADER_SEARCH_ROWS, CellGrid, check_shape, count_expected, find_header, pad
from stochec.inputs.numbers import AMBIGUOUS

Rows = dict[int, list[str]]

_FORMULA_WITHOUT_VALUE = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>|</c>)')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def read_sheets(name: str, content: bytes) -> dict[str, Rows]:
    """The filled rows of each visible sheet that has any, by row number."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which aren't read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: _read_rows(name, sheet) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"{name} is a damaged xlsx file: {error}") from error
    return {title: rows for title, rows in sheets.items() if rows}


def split_sheets(name: str, sheets: dict[str, Rows], expect: Collection[str]) -> CellGrid:
    """The table on the one sheet that shows the most expected names."""
    if not sheets:
        raise InputError(f"{name} is empty")
    scores = {
        title: max(count_expected(row, expect) for row in list(rows.values())[:HEADER_SEARCH_ROWS])
        for title, rows in sheets.items()
    }
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise InputError(
            f"{name} has such a table on several sheets ({', '.join(best)}); keep or show only one"
        )
    numbers, rows = list(sheets[best[0]]), list(sheets[best[0]].values())
    top = find_header(rows, expect)
    cells = pad(name, rows[top + 1 :], len(rows[top]))
    return CellGrid(rows[:top], rows[top], cells, np.array(numbers[top + 1 :], dtype=int), None, True)


def _read_rows(name: str, sheet: Any) -> Rows:
    with sheet._get_source() as source:
        formula = _FORMULA_WITHOUT_VALUE.search(source.read())
    if formula:
        raise InputError(
            f"{name}, sheet {sheet.title}, cell {formula[1].decode()}: the formula has no saved value; "
            "open the file in a spreadsheet and save it again"
        )
    sheet.reset_dimensions()  # The stated ones are often wrong, and can be vast.
    rows: Rows = {}
    width = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(values))
        check_shape(name, number, 1)
        check_shape(name, len(rows), width)
        row = [spell_cell(value) for value in values]
        while row and not row[-1].strip():
            row.pop()
        if row:
            rows[number] = row
    return rows


def spell_cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        # A spreadsheet keeps times as fractions of a day, which can fall just short of the second.
        return (value + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return f"{text}0" if AMBIGUOUS.fullmatch(text) else text
    return str(value)

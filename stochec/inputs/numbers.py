"""Numbers as people write them: decimal commas, thousands marks, percentages and missing values."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from stochec.errors import InputError

POINT, COMMA = frozenset("."), frozenset(",")
# In lower case and without punctuation, so that N.A., #N/A and --- are among them.
_MISSING = re.compile(
    "|na|ne|nd|nv|ka|nan|null|nil|none|missing|nodata|novalue|unavailable|notavailable|unknown|unbekannt|keinwert"
)

# 1.234 and 1,234 are a little over one in some countries, and over a thousand in others.
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?",
        re.IGNORECASE,
    )
    for mark, thousands in (".,", ",.")
}
_EVIDENCE = {
    mark: re.compile(
        rf"^ *(?!{AMBIGUOUS.pattern}[ %€]*$)[-+\u2212]?"
        rf"(?:[\d{thousands} '\xa0\u202f]*[{mark}]\d+(?:[eE][-+]?\d+)?"
        rf"|\d{{1,3}}(?:[{thousands}]\d{{3}}){{2,}})[ %€\xa0]*$",
        re.MULTILINE,
    )
    for mark, thousands in (".,", ",.")
}
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "€": None, "\u200b": None})


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """The decimal marks that some cell proves, as 0,5 and 1.234,5 do for the comma."""
    text = "\n".join(cells)
    return frozenset(mark for mark in ".," if mark in text and _EVIDENCE[mark].search(text))


def find_decimal_mark(name: str) -> frozenset[str]:
    marks = {"point": POINT, ".": POINT, "comma": COMMA, ",": COMMA}
    if name.strip().lower() not in marks:
        raise InputError(f"The decimal mark is point or comma, not {name!r}")
    return marks[name.strip().lower()]


def parse_numbers(cells: np.ndarray, table_marks: frozenset[str]) -> tuple[np.ndarray, dict[int, str]]:
    """A column's values, NaN where missing or bad, and what is wrong with each bad row.

    An ambiguous number follows the decimal mark of its column, or failing that of its table.
    """
    with suppress(ValueError):
        if table_marks == POINT:
            return _parse_plain(cells), {}
        if table_marks == COMMA and "." not in "".join(cells):
            return _parse_plain(np.array([cell.replace(",", ".") for cell in cells], dtype=object)), {}

    distinct = set(cells)
    marks = decimal_marks(distinct) or table_marks
    known, reasons = dict.fromkeys(distinct, math.nan), {}
    for cell in distinct:
        try:
            known[cell] = parse_number(cell, marks)
        except ValueError as error:
            reasons[cell] = str(error)
    faults = {row: reasons[cell] for row, cell in enumerate(cells) if cell in reasons}
    return np.array([known[cell] for cell in cells], dtype=float), faults


def _parse_plain(cells: np.ndarray) -> np.ndarray:
    values = np.array([float(cell) if cell else math.nan for cell in cells.tolist()])
    if np.isinf(values).any():
        raise ValueError("not finite")
    return values


def parse_number(cell: str, marks: frozenset[str]) -> float:
    """One value, or NaN if it is marked as missing. A ValueError says what else the cell is."""
    text = unicodedata.normalize("NFKC", cell).translate(_PLAIN_SIGNS).removesuffix("EUR").strip().lstrip("'")
    if _MISSING.fullmatch(re.sub(r"[-#/<>_ \u2014]|(?<=[a-z])\.", "", text.lower())):
        return math.nan
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    exponent = "e-2" if text.endswith("%") else ""
    text = text.removesuffix("%").rstrip()

    readings = [mark for mark in ".," if _SPELLINGS[mark].fullmatch(text)]
    if AMBIGUOUS.fullmatch(text):
        if len(marks) != 1:
            whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".")
            raise ValueError(
                f"which could be {decimal} or {whole}; write {whole}, or {text}0 for the decimal"
            )
        readings = list(marks)
    if not readings or (exponent and "e" in text.lower()):
        raise ValueError("not a number")
    value = float(re.sub(rf"[^-+\deE{readings[0]}]", "", text).replace(",", ".") + exponent)
    if math.isinf(value):
        raise ValueError("not a finite number")
    return value

"""The core file: one scenario as an MPS file."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from stochec.errors import InputError
from stochec.problems.model.smps.lines import INFINITE, Line, SmpsSection, find, parse, text_of

_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_LIMITS = ("lower", "upper", "rhs", "range")
_DEFAULTS = {"upper": INFINITE, "range": math.nan}
# What a kind of bound sets. None stands for the value on its line.
BOUNDS: dict[str, dict[str, float | None]] = {
    "LO": {"lower": None},
    "UP": {"upper": None},
    "FX": {"lower": None, "upper": None},
    "LI": {"lower": None},
    "UI": {"upper": None},
    "MI": {"lower": -INFINITE},
    "PL": {"upper": INFINITE},
    "FR": {"lower": -INFINITE, "upper": INFINITE},
    "BV": {"lower": 0.0, "upper": 1.0},
}


class Place(NamedTuple):
    """Where a number stands. The objective's right-hand side, `constant`, is minus its constant term."""

    kind: str  # entry, cost, rhs, range, lower, upper or constant.
    row: int = -1
    column: int = -1


@dataclass
class Core:
    sign: int = 1  # -1 if the objective is maximised.
    objective: str = ""
    rows: dict[str, int] = field(default_factory=dict)  # Without the objective.
    senses: list[str] = field(default_factory=list)  # L, G, E or N, by row.
    columns: dict[str, int] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    numbers: dict[Place, float] = field(default_factory=dict)
    set_names: dict[str, str] = field(default_factory=dict)  # By section.
    notes: list[str] = field(default_factory=list)

    def value(self, place: Place) -> float:
        return self.numbers.get(place, _DEFAULTS.get(place.kind, 0.0))

    def number(self, line: Line, place: Place, text: str) -> float:
        """What a line states for this place. A limit may be infinite only where that stands for none."""
        value = line.value(text, may_be_infinite=place.kind in _LIMITS)
        if abs(value) >= INFINITE and place.kind in _LIMITS:
            side = self.senses[place.row] if place.kind == "rhs" else place.kind
            if side in (("lower", "G", "E") if value > 0 else ("upper", "L", "E")):
                raise line.fault(f"{text} stands for infinity, and no value can meet this limit")
        return value

    def row(self, line: Line, name: str) -> int:
        """The objective is row -1."""
        if name in self.rows:
            return self.rows[name]
        if name == self.objective or (name.casefold() == self.objective.casefold()):
            return -1
        return line.look_up(name, self.rows, "row")

    def coefficient(self, line: Line, row_name: str, column: int) -> Place:
        row = self.row(line, row_name)
        return Place("cost" if row < 0 else "entry", row, column)

    def limit(self, line: Line, row_name: str, section: str) -> Place:
        row = self.row(line, row_name)
        if section == "RHS":
            return Place("constant" if row < 0 else "rhs", row)
        if row < 0 or self.senses[row] == "N":
            raise line.fault(f"the row {row_name} is of type N, and can't have a range")
        return Place("range", row)


def read_core(path: Path) -> Core:
    is_marked_maximised = bool(re.match(r"\*SENSE: *Max", text_of(path)))  # PuLP says so only there.
    core = parse(path, _SECTIONS, partial(_read, is_marked_maximised))
    if not core.columns:
        raise InputError(f"{path} has no columns")
    return core


def _read(is_marked_maximised: bool, sections: list[SmpsSection]) -> Core:
    core = Core()
    if is_marked_maximised and all(section.name != "OBJSENSE" for section in sections):
        core.sign = -1
        core.notes.append("The objective is maximised, as the comment in the core's first line says.")
    readers = {"ROWS": _read_rows, "COLUMNS": _read_columns, "RHS": _read_limits, "RANGES": _read_limits}
    for section in sorted(sections, key=lambda section: _SECTIONS.index(section.name)):
        stated = [*section.header.fields[1:], *(text for line in section.lines for text in line.fields)]
        if section.name in readers:
            readers[section.name](core, section)
        elif section.name == "BOUNDS":
            _read_bounds(core, section)
        elif section.name == "OBJNAME":
            core.objective = " ".join(stated)
        elif section.name == "OBJSENSE":
            if len(stated) != 1 or stated[0].upper()[:3] not in ("MIN", "MAX"):
                raise section.header.fault("OBJSENSE must be followed by MIN or MAX")
            core.sign = 1 if stated[0].upper().startswith("MIN") else -1
        elif section.lines:
            raise section.lines[0].fault("expected the section ROWS")
    if unbounded := [
        column
        for column in sorted(core.integers)
        if not any(Place(side, -1, column) in core.numbers for side in ("lower", "upper"))
    ]:
        core.numbers |= {Place("upper", -1, column): 1.0 for column in unbounded}
        core.notes.append(
            f"{len(unbounded):,} integer columns, such as {list(core.columns)[unbounded[0]]}, have no line "
            "under BOUNDS, and are taken as binary. A bound of type PL lifts that."
        )
    return core


def _read_rows(core: Core, section: SmpsSection) -> None:
    has_objective = False
    for line in section.lines:
        line.require([2], "a row's type and its name")
        sense, name = line.fields[0].upper(), line.fields[1]
        if sense not in ("N", "L", "G", "E"):
            raise line.fault(f"a row's type is N, L, G or E, not {line.fields[0]!r}")
        if name in core.rows or (has_objective and name == core.objective):
            raise line.fault(f"a second row is named {name}")
        if sense == "N" and core.objective in ("", name):
            core.objective, has_objective = name, True
        else:
            core.rows[name] = len(core.rows)
            core.senses.append(sense)
    if not has_objective:
        raise section.header.fault(f"no row of type N holds the objective {core.objective}".rstrip())


def _read_columns(core: Core, section: SmpsSection) -> None:
    is_integer = False
    for line in section.lines:
        if len(line.fields) == 3 and line.fields[1].upper().strip("'\"") == "MARKER":
            marker = line.fields[2].upper().strip("'\"")
            if marker in ("INTORG", "INTEND"):
                is_integer = marker == "INTORG"
                continue
            if find(line.fields[1], core.rows) is None:
                raise line.fault(f"the marker {line.fields[2]} is not supported")
        line.require([3, 5], "a column, and one or two pairs of a row and a value")
        column = core.columns.setdefault(line.fields[0], len(core.columns))
        if is_integer:
            core.integers.add(column)
        for row, text in line.pairs(1):
            _set_once(core, line, core.coefficient(line, row, column), line.value(text))


def _read_limits(core: Core, section: SmpsSection) -> None:
    for line in section.lines:
        line.require([2, 3, 4, 5], "the set's name, and one or two pairs of a row and a value")
        is_named = len(line.fields) % 2
        if is_named:
            _require_one_set(core, section, line, line.fields[0])
        for row, text in line.pairs(is_named):
            place = core.limit(line, row, section.name)
            _set_once(core, line, place, core.number(line, place, text))


def _read_bounds(core: Core, section: SmpsSection) -> None:
    for line in section.lines:
        kind, *rest = line.fields
        if (kind := kind.upper()) not in BOUNDS:
            raise line.fault(f"a bound of type {kind} is not supported, but only {', '.join(BOUNDS)}")
        has_value = None in BOUNDS[kind].values()
        line.require([3, 4] if has_value else [2, 3, 4], "a bound's type, its set, a column and a value")
        # Some writers give a value where none is needed, and some leave out the set.
        is_value_spare = len(rest) == 3 or (
            len(rest) == 2 and rest[1] not in core.columns and rest[0] in core.columns
        )
        *names, name = rest[:-1] if has_value or is_value_spare else rest
        if names:
            _require_one_set(core, section, line, names[0])
        column = line.look_up(name, core.columns, "column")
        for side, fixed in BOUNDS[kind].items():
            place = Place(side, -1, column)
            core.numbers[place] = core.number(line, place, rest[-1]) if fixed is None else fixed
        if kind in ("LI", "UI", "BV"):
            core.integers.add(column)
    names = list(core.columns)
    for place, value in list(core.numbers.items()):
        if (
            place.kind == "upper"
            and value < 0
            and (lower := place._replace(kind="lower")) not in core.numbers
        ):
            core.numbers[lower] = -INFINITE
            core.notes.append(
                f"{names[place.column]} has a negative upper bound, so its lower one is not 0, but none."
            )


def _require_one_set(core: Core, section: SmpsSection, line: Line, name: str) -> None:
    first = core.set_names.setdefault(section.name, name)
    if name.casefold() != first.casefold():
        raise line.fault(
            f"{section.name} has a second set, {name}, after {first}. Keep the one that is meant."
        )


def _set_once(core: Core, line: Line, place: Place, value: float) -> None:
    if core.numbers.setdefault(place, value) != value:
        raise line.fault(f"an earlier line gives this number as {core.numbers[place]:g}")

"""The time file: the period, or stage, of each row and column."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stochec.problems.model.smps.core import Core, Place
from stochec.problems.model.smps.lines import Line, SmpsSection, parse

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


@dataclass(frozen=True)
class TimeFile:
    """Stages count from 0."""

    stages: dict[str, int]
    of_row: list[int]
    of_column: list[int]

    def of(self, place: Place) -> int:
        """The stage by which the number must be known."""
        if place.kind == "constant":
            return len(self.stages) - 1
        return self.of_row[place.row] if place.row >= 0 else self.of_column[place.column]

    def name(self, stage: int) -> str:
        return list(self.stages)[stage]

    def looks_ahead(self, place: Place) -> bool:
        return place.kind == "entry" and self.of_column[place.column] > self.of_row[place.row]


def read_periods(path: Path, core: Core) -> TimeFile:
    return parse(path, _SECTIONS, functools.partial(_read, core))


def _read(core: Core, sections: list[SmpsSection]) -> TimeFile:
    listed = {
        name: [line for one in sections if one.name == name for line in one.lines] for name in _SECTIONS
    }
    if stray := listed["TIME"] + listed["NAME"]:
        raise stray[0].fault("expected the section PERIODS")
    lines, is_explicit = listed["PERIODS"], bool(listed["COLUMNS"] or listed["ROWS"])
    stages: dict[str, int] = {}
    for line in lines:
        if not is_explicit:
            line.require([3], "a period's first column, its first row and its name")
        elif len(line.fields) > 1:
            raise line.fault("expected a period's name alone, since ROWS and COLUMNS follow")
        if line.fields[-1] in stages:
            raise line.fault(f"a second period is named {line.fields[-1]}")
        stages[line.fields[-1]] = len(stages)
    if len(stages) < 2:
        raise (lines[0] if lines else sections[-1].header).fault(
            "a stochastic program needs two periods or more"
        )
    if is_explicit:
        periods = TimeFile(
            stages,
            _listed(core, listed["ROWS"], "row", stages, sections[-1].header),
            _listed(core, listed["COLUMNS"], "column", stages, sections[-1].header),
        )
    else:
        periods = _implied(core, lines, stages)
    for place, value in core.numbers.items():
        if value and periods.looks_ahead(place):
            stage = periods.of_column[place.column]
            raise lines[stage].fault(
                f"the column {list(core.columns)[place.column]} is decided in {periods.name(stage)}, but the "
                f"row {list(core.rows)[place.row]} of the earlier {periods.name(periods.of(place))} holds it"
            )
    return periods


def _implied(core: Core, lines: list[Line], stages: dict[str, int]) -> TimeFile:
    """Each period runs from its first row and column up to the next period's."""
    columns = [line.look_up(line.fields[0], core.columns, "column") for line in lines]
    rows = [core.row(line, line.fields[1]) for line in lines]
    # A later period that names the objective has no row of its own.
    for stage in range(len(rows) - 1, 0, -1):
        if rows[stage] < 0:
            rows[stage] = [*rows, len(core.rows)][stage + 1]
    for stage in range(1, len(lines)):
        if columns[stage] <= columns[stage - 1] or rows[stage] < rows[stage - 1]:
            raise lines[stage].fault(
                "this period starts before the last one in the core file. Put the core in the order of its "
                "periods, or list each row and column under PERIODS EXPLICIT."
            )
    of_row, of_column = (
        np.searchsorted(starts[1:], np.arange(count), side="right").tolist()
        for starts, count in ((rows, len(core.rows)), (columns, len(core.columns)))
    )
    return TimeFile(stages, of_row, of_column)


def _listed(core: Core, lines: list[Line], what: str, stages: dict[str, int], end: Line) -> list[int]:
    names, found = core.rows if what == "row" else core.columns, dict[int, int]()
    for line in lines:
        line.require([2], f"a {what} and its period")
        name, period = line.fields
        number = core.row(line, name) if what == "row" else line.look_up(name, names, what)
        stage = line.look_up(period, stages, "period")
        if found.setdefault(number, stage) != stage:
            raise line.fault(f"an earlier line gives {name} another period")
    if missing := [name for name, number in names.items() if number not in found]:
        raise (lines[-1] if lines else end).fault(f"the {what} {missing[0]} is given no period")
    return [found[number] for number in names.values()]

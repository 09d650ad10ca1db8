"""Writing any model as SMPS, in the plainest form: an implicit time file, and a list of scenarios."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np

from stochec.problems.model.smps.core import BOUNDS
from stochec.problems.model.smps.union import Key, Number, Union, UnionColumn, UnionRow
from stochec.problems.model.study import ModelStudy
from stochec.solvers.run import Run

T = TypeVar("T")

_OBJECTIVE, _RHS, _BOUND = "OBJ", "RHS", "BND"
_RESERVED = (_OBJECTIVE, _RHS, _BOUND, "RIGHT", "RANGES", "ROOT", "SC", "BL", "MARKER", *BOUNDS)
_LONGEST_NAME = 200


def write_smps(study: ModelStudy, paths: Mapping[str, Path]) -> None:
    writer = _Writer(Union(study.build(Run())), Path(study.title).stem)
    for kind, lines in (("cor", writer.core()), ("tim", writer.time()), ("sto", writer.stoch())):
        with paths[kind].open("w", encoding="ascii", newline="") as stream:
            stream.writelines(f"{line}\n" for line in lines)
            stream.write("ENDATA\n")


class _Writer:
    def __init__(self, union: Union, title: str) -> None:
        self._union, self._title, self._numbers = union, _plain(title), dict(union.numbers)
        columns, self._row_stages = list(union.columns), dict(union.row_stages)
        # An implicit time file names a column and a row of each period, so an empty period gets one.
        for stage in range(union.stages):
            has_column = any(column.stage == stage for column in columns)
            if not has_column or stage not in self._row_stages.values():
                column, row = (
                    UnionColumn(stage, f"unused{stage + 1}", False),
                    UnionRow(f"unused{stage + 1}", "E"),
                )
                columns.append(column)
                self._row_stages[row], self._numbers["entry", row, column] = stage, 1.0
        self._columns = _distinct({one: one.name for one in sorted(columns, key=lambda one: one.stage)})
        self._rows = _distinct(
            {row: row.name for row in sorted(self._row_stages, key=self._row_stages.__getitem__)}
        )

    def core(self) -> Iterator[str]:
        yield f"NAME          {self._title}"
        yield from ["OBJSENSE", "    MAX"] if self._union.tree.sign < 0 else ()
        yield from ("ROWS", _line("N", _OBJECTIVE))
        yield from (_line(row.sense, name) for row, name in self._rows.items())
        yield "COLUMNS"
        entries: dict[UnionColumn | None, list[Key]] = defaultdict(list)
        for key in self._numbers:
            if key[0] in ("entry", "rhs"):
                entries[key[2]].append(key)
        for column in self._columns:
            yield from [_line("", "MARKER", "'MARKER'", "", "'INTORG'")] * column.is_integer
            yield from self._stated([("cost", None, column), *entries[column]])
            yield from [_line("", "MARKER", "'MARKER'", "", "'INTEND'")] * column.is_integer
        yield "RHS"
        yield from self._stated(entries[None])
        yield "BOUNDS"
        for column, name in self._columns.items():
            lower = float(self._numbers.get(("lower", None, column), 0.0))
            upper = float(self._numbers.get(("upper", None, column), math.inf))
            if lower != 0 or upper < 0:
                yield (
                    _line("MI", _BOUND, name) if math.isinf(lower) else _line("LO", _BOUND, name, repr(lower))
                )
            if math.isfinite(upper) or column.is_integer:
                yield (
                    _line("PL", _BOUND, name) if math.isinf(upper) else _line("UP", _BOUND, name, repr(upper))
                )

    def time(self) -> Iterator[str]:
        yield from (f"TIME          {self._title}", "PERIODS       IMPLICIT")
        for stage in range(self._union.stages):
            column = next(name for one, name in self._columns.items() if one.stage == stage)
            row = next(name for one, name in self._rows.items() if self._row_stages[one] == stage)
            yield _line("", column, row, "", _period(stage))

    def stoch(self) -> Iterator[str]:
        """Each scenario states all its random numbers, since readers differ in what it inherits."""
        yield from (f"STOCH         {self._title}", "SCENARIOS     DISCRETE")
        tree = self._union.tree
        random = [
            (self._row_stages[row] if row else column.stage, self._start((kind, row, column)), number)  # type: ignore[union-attr]
            for (kind, row, column), number in self._numbers.items()
            if isinstance(number, np.ndarray)
        ]
        names = list(_distinct(dict(enumerate(tree.names))).values())
        for index, nodes in enumerate(self._union.nodes.T.tolist()):
            branch = max(nodes.index(index), 1)
            parent = names[nodes[branch - 1]] if branch > 1 else "ROOT"
            yield _line("SC", names[index], parent, repr(float(tree.probability[index])), _period(branch))
            yield from (
                f"{start}{float(number[index])!r}" for stage, start, number in random if stage >= branch
            )

    def _stated(self, keys: Iterable[Key]) -> Iterator[str]:
        return (f"{self._start(key)}{_in_core(self._numbers.get(key, 0.0))!r}" for key in keys)

    def _start(self, key: Key) -> str:
        _, row, column = key
        return (
            f"    {self._columns[column] if column else _RHS:8}  {self._rows[row] if row else _OBJECTIVE:8}  "
        )


def _in_core(number: Number) -> float:
    """Some readers drop a zero from the core, and then can't find it to replace it."""
    return float(number[np.argmax(number != 0)] if isinstance(number, np.ndarray) else number) + 0.0


def _line(kind: str, *fields: str) -> str:
    """In the fixed columns, where the fields are short enough."""
    padded = (field.ljust(width) for field, width in zip(fields, (8, 8, 13, 8), strict=False))
    return f" {kind:2} {'  '.join(padded)}".rstrip()


def _period(stage: int) -> str:
    return f"STAGE{stage + 1}"


def _plain(name: str) -> str:
    return re.sub(r"""[^!-~]|['"]|^[*$]""", "_", name)[:_LONGEST_NAME] or "_"


def _distinct(names: Mapping[T, str]) -> dict[T, str]:
    """Without blanks, and different from each other and from the format's own words."""
    taken, distinct = set[str](), {}
    for key, wanted in names.items():
        name, count = _plain(wanted), 1
        while name in taken or name.upper() in _RESERVED:
            count += 1
            name = f"{_plain(wanted)}_{count}"
        taken.add(name)
        distinct[key] = name
    return distinct

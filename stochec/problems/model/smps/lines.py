"""Finding the three files, and cutting each into sections, lines and fields."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

from stochec.errors import InputError
from stochec.inputs.decoding import decode, read_bytes

T = TypeVar("T")

ENDINGS = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}
# A bound or a right-hand side of this size or more stands for none.
INFINITE = 1e20
# Columns 2-3, 5-12, 15-22, 25-36, 40-47 and 50-61. Between them, a line in fixed format is blank.
_FIXED = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12,})")
_FIXED_WIDTH = 61
_REMARK = re.compile(r"\s\$(\s.*)?$")
_UNSUPPORTED = {
    *("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "CSECTION", "SOS", "INDICATORS"),
    *("NODES", "DISTRIB", "CHANCE", "ICC", "SIMPLE", "ROBUST", "PLINQUAD"),
}


class Fault(InputError):
    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


class Line(NamedTuple):
    path: Path
    number: int
    fields: list[str]

    def fault(self, cause: str) -> Fault:
        return Fault(f"{self.path}, line {self.number}: {cause}", self.number)

    def require(self, counts: Collection[int], layout: str) -> None:
        if len(self.fields) not in counts:
            raise self.fault(f"expected {layout}, but found {' '.join(self.fields)[:120]!r}")

    def value(self, text: str, may_be_infinite: bool = False) -> float:
        try:
            value = float(text)
        except ValueError:
            value = float(text.lower().replace("d", "e")) if _is_fortran(text) else math.nan
        if math.isinf(value) and may_be_infinite:
            return math.copysign(INFINITE, value)
        if not math.isfinite(value) or "_" in text:
            hint = "; SMPS has a decimal point and no thousands separator" * ("," in text)
            raise self.fault(f"{text[:40]!r} is not a finite number{hint}")
        return value

    def pairs(self, first: int) -> Iterator[tuple[str, str]]:
        return zip(self.fields[first::2], self.fields[first + 1 :: 2], strict=True)

    def look_up(self, name: str, known: Mapping[str, T], what: str) -> T:
        if (found := find(name, known)) is None:
            raise self.fault(f"there is no {what} named {name!r}")
        return found


class SmpsSection(NamedTuple):
    name: str
    header: Line
    lines: list[Line]

    @property
    def words(self) -> list[str]:
        """What the header says after the section's name."""
        return [word.upper() for word in self.header.fields[1:]]


def find(name: str, known: Mapping[str, T]) -> T | None:
    """What has this name or, failing that, the only one that differs from it in letter case or quotes."""
    if name in known:
        return known[name]
    plain = name.strip("'\"").casefold()
    similar = [found for other, found in known.items() if other.casefold() == plain]
    return similar[0] if len(similar) == 1 else None


def _is_fortran(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)[dD][-+]?\d+", text))


def find_files(path: Path) -> dict[str, Path]:
    """The files of the same name as this one, by kind. A .smps file may instead list them."""
    if not path.is_file():
        raise InputError(f"There is no file {path}")
    beside = [one for one in sorted(path.parent.iterdir()) if one.stem.casefold() == path.stem.casefold()]
    if path.suffix.lower() == ".smps":
        beside = [path.parent / name.strip() for name in text_of(path).splitlines() if name.strip()]
    files = {}
    for kind, endings in ENDINGS.items():
        found = [one for ending in endings for one in beside if one.suffix.lower() == ending]
        if not found:
            raise InputError(f"{path} has no {kind} file: looked for {path.stem}{' or '.join(endings)}")
        files[kind] = min(found, key=lambda one: (one != path, one.stem != path.stem))
    return files


def parse(path: Path, names: Collection[str], read: Callable[[list[SmpsSection]], T]) -> T:
    """Blanks separate the fields. If that makes no sense, names may hold blanks, and the columns count."""
    text = text_of(path)
    try:
        return read(_sections(path, text, names, str.split))
    except Fault as free:
        try:
            return read(_sections(path, text, names, _fixed_fields))
        except Fault as fixed:
            raise InputError(str(fixed if fixed.line > free.line else free)) from None


def text_of(path: Path) -> str:
    content = read_bytes(path)
    try:
        return decode(str(path), content)
    except InputError:
        raise InputError(f"{path} is not a text file. If it is compressed, unpack it first.") from None


def _fixed_fields(text: str) -> list[str]:
    match = None if "\t" in text else _FIXED.fullmatch(text.ljust(_FIXED_WIDTH))
    return [field.strip() for field in match.groups() if field.strip()] if match else text.split()


def _sections(
    path: Path, text: str, names: Collection[str], cut: Callable[[str], list[str]]
) -> list[SmpsSection]:
    sections: list[SmpsSection] = []
    number, has_ended = 0, False
    for number, raw in enumerate(text.split("\n"), 1):
        fields = cut((_REMARK.sub("", raw) if "$" in raw else raw).rstrip())
        if not fields or raw[0] == "*" or fields[0] == "*":
            continue
        line, word = Line(path, number, fields), fields[0].upper()
        if has_ended:
            # Remarks may follow, but some writers put a quadratic objective there.
            if raw.startswith((*names, *_UNSUPPORTED)):
                raise line.fault("the file goes on after its ENDATA")
            continue
        if has_ended := word in ("ENDATA", "ENDDATA"):
            if not sections:
                raise line.fault("there is nothing before ENDATA")
            continue
        is_flush = not raw[0].isspace()
        if word in names and (len(fields) == 1 or (is_flush and not _is_data(word, fields)) or not sections):
            sections.append(SmpsSection(word, line, []))
        elif not sections or (is_flush and _is_unknown_header(word, fields)):
            raise line.fault(
                f"{fields[0][:40]!r} is not a section that is supported here: {', '.join(names)}"
            )
        else:
            sections[-1].lines.append(line)
    if not has_ended:
        raise Line(path, number, []).fault("the file ends without ENDATA, so it may be cut short")
    return sections


def _is_data(word: str, fields: list[str]) -> bool:
    """In free format a line of data may start in the first column, and its set is often called RHS."""
    return word in ("RHS", "RANGES") and len(fields) > 2 and fields[-1][-1] in "0123456789."


def _is_unknown_header(word: str, fields: list[str]) -> bool:
    return word in _UNSUPPORTED or (len(fields) == 1 and not word.startswith(("MAX", "MIN")))

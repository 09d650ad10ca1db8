"""A study's TOML file: reading it, overriding its keys, and checking it against a schema."""

from __future__ import annotations

import copy
import difflib
import functools
import hashlib
import json
import os
import re
import shutil
import tempfile
import tomllib
import weakref
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import PydanticCustomError

from stochec.errors import InputError, Problems
from stochec.files import is_own, sha256
from stochec.inputs.decoding import decode
from stochec.inputs.given import is_given, plain_value
from stochec.inputs.tables import read_written_table, write_table

MAX_STUDY_BYTES = 20_000_000

StudySource = str | os.PathLike[str] | Mapping[str, Any]


class Section(BaseModel):
    """Base of every table in a study. Give each field a description: the reference is made from them.

    A validator raises ValueError with the whole message, one problem a line. A line that starts with
    a key of the section is shown with the section's name in front.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_value_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and {int, float} & {annotation, *get_args(annotation)}:
            raise PydanticCustomError("number_type", "must be a number")
        return value


SectionT = TypeVar("SectionT", bound=Section)


@dataclass
class StudyFile:
    """A study's keys, the files that it names, and the problems and notes met while loading it."""

    path: Path  # For a study in memory, only its folder means anything.
    keys: dict[str, Any]
    overrides: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Tables that the loader made or Python gave. A run keeps each exactly, as NAME.csv.
    derived: dict[str, pd.DataFrame] = field(default_factory=dict)
    # The folder of the run that is being resumed or reopened, with the tables that were derived for it.
    stored: Path | None = None
    in_memory: bool = False
    # For an input that a table is derived from, the digest of the part of it that the table depends on.
    relied_on: dict[str, Callable[[], str]] = field(default_factory=dict)
    # For a study whose code may read files that it doesn't name, the digest of the numbers that it poses.
    # It may be several between blanks, of which any one shows that two studies pose the same.
    data_digest: Callable[[], str] | None = None

    def __post_init__(self) -> None:
        self.problems = Problems(self.title)

    @classmethod
    def read(cls, study: StudySource, overrides: Mapping[str, Any] | None = None) -> StudyFile:
        """Read a file, the study.toml in a folder, or a dict. `overrides` sets keys such as `risk.beta`."""
        if isinstance(study, Mapping):
            source = cls(Path.cwd() / "study.toml", {}, in_memory=True)
            source.keys = plain_value(study, "", source.derived)
        elif isinstance(study, str | os.PathLike):
            path = Path(study) / "study.toml" if os.path.isdir(study) else Path(study)  # noqa: PTH112
            source = cls(path, read_toml(path))
        else:
            raise InputError(f"A study is a TOML file, its folder or a dict, not {type(study).__name__}")
        source.override(overrides or {})
        return source

    @property
    def title(self) -> str:
        return "The study" if self.in_memory else str(self.path)

    def override(self, overrides: Mapping[str, Any]) -> None:
        for dotted_key, given in overrides.items():
            self.overrides[dotted_key] = plain_value(given, dotted_key, self.derived)
            _set_key(self.keys, dotted_key, self.overrides[dotted_key])

    def varied(self, overrides: Mapping[str, Any]) -> StudyFile:
        """A copy that is not loaded yet, with further overrides."""
        given = {name: table for name, table in self.derived.items() if is_given(name)}
        keys, own = copy.deepcopy(self.keys), dict(self.overrides)
        other = StudyFile(self.path, keys, own, derived=given, in_memory=self.in_memory)
        other.override(overrides)
        return other

    def parse(self, schema: type[SectionT]) -> SectionT | None:
        """The keys as `schema`, or None after adding each of their faults to `problems`."""
        return parse_keys(schema, self.keys, self.problems)

    def section(self, name: str, schema: type[SectionT]) -> SectionT | None:
        """One table of the study, if it is sound. Its faults are reported with those of the whole."""
        try:
            return schema.model_validate(self.peek(name))
        except ValidationError:
            return None

    def peek(self, *keys: str) -> Any:
        """An unchecked value, or None. It lets a loader check the tables even when other keys are wrong."""
        value: Any = self.keys
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    def peek_texts(self, entries: str, key: str) -> dict[int, str]:
        """Like `peek`: the text under `key` in each table of a list that has one, by its place from 1."""
        tables = self.peek(entries)
        return {
            place: table[key]
            for place, table in enumerate(tables if isinstance(tables, list) else [], 1)
            if isinstance(table, dict) and isinstance(table.get(key), str)
        }

    def resolve(self, name: str, relied_on: Callable[[], str] | None = None) -> Path:
        """The path of a file that the study names, which from now on counts among its inputs.

        A loader that derives a table from only a part of the file gives `relied_on`, which returns that
        part's digest. A run then continues while that is the same, and reopens without the file.
        """
        if is_given(table := name.removesuffix(".csv")) and table in self.derived:
            path = self._scratch / name
            if not path.exists():
                write_table(self.derived[table], path)
        else:
            # Unlike Path's, this leaves ~name alone where there is no such user.
            path = self.path.parent / os.path.expanduser(name)  # noqa: PTH111
            if not os.path.exists(path) and "\\" in name:  # noqa: PTH110
                path = self.path.parent / name.replace("\\", "/")
        self.inputs[name] = path
        if relied_on:
            self.relied_on[name] = functools.cache(relied_on)
        return path

    @functools.cached_property
    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="stochec-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def stored_table(self, name: str, text_columns: Collection[str] = ("scenario",)) -> pd.DataFrame | None:
        """The table that was derived under this name for the stored run, exactly, if there is one."""
        if self.stored is None or not (path := self.stored / f"{name}.csv").is_file():
            return None
        if not is_own(path, lambda _: True):
            raise InputError(f"{path} has changed since its run wrote it. Solve the study again.")
        return read_written_table(path, text_columns)

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of the study and of each file that it names."""
        if self.in_memory:
            text = json.dumps(self.keys, sort_keys=True, default=str)
            digests = {"the study": hashlib.sha256(text.encode()).hexdigest()}
        else:
            digests = {self.path.name: sha256(self.path)}
        return digests | {name: sha256(path) for name, path in self.inputs.items() if path.is_file()}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_STUDY_BYTES:
            raise InputError(f"{path} is larger than the limit of {MAX_STUDY_BYTES // 10**6} MB")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}") from error
    if path.suffix.lower() in (".csv", ".xlsx", ".xls", ".zip"):
        raise InputError(f"{path} is a table, but a TOML file is needed here")
    try:
        return tomllib.loads(decode(str(path), content))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error


def parse_keys(schema: type[SectionT], keys: Mapping[str, Any], problems: Problems) -> SectionT | None:
    try:
        return schema.model_validate(copy.deepcopy(keys))
    except ValidationError as error:
        for fault in error.errors():
            for message in _explain(schema, fault):
                problems.add(message)
        return None


def _set_key(keys: dict[str, Any], dotted_key: str, value: Any) -> None:
    """Set `a.b.c`. In a list, a step is an entry's name, its place counted from 1, or `*` for all.

    A table that the study lacks is made.
    """
    *steps, last = [step for step in re.split(r"[.\[\]]", dotted_key) if step] or [""]
    holders: list[Any] = [keys]
    for step in steps:
        holders = [child for holder in holders for child in _children(holder, step)]
    if not holders or not all(isinstance(holder, dict) for holder in holders):
        raise InputError(f"The study has no table {'.'.join(steps)} to set {dotted_key} in")
    for holder in holders:
        holder[last] = copy.deepcopy(value)


def _children(holder: Any, step: str) -> list[Any]:
    if isinstance(holder, dict):
        is_entry = step == "*" or step.isdecimal()
        return [] if is_entry and step not in holder else [holder.setdefault(step, {})]
    if not isinstance(holder, list):
        return []
    named = [entry for entry in holder if isinstance(entry, dict) and entry.get("name") == step]
    return named or [entry for place, entry in enumerate(holder, 1) if step in ("*", str(place))]


def _explain(schema: type[Section], fault: Mapping[str, Any]) -> list[str]:
    key, known_keys, inner_keys = _locate(schema, fault["loc"])
    if fault["type"] == "extra_forbidden":
        nearest = difflib.get_close_matches(str(fault["loc"][-1]).lower(), known_keys, n=1, cutoff=0.4)
        hint = f"did you mean {nearest[0]}?" if nearest else f"the keys here are {', '.join(known_keys)}"
        return [f"{key} is not a known key; {hint}"]
    if fault["type"] == "missing":
        return [f"{key} is missing"]
    if fault["type"] == "value_error":
        lines = str(fault["ctx"]["error"]).splitlines()
        if not key:
            return lines
        return [f"{key}{'.' if line.split(' ')[0] in inner_keys else ': '}{line}" for line in lines]
    reason = "must be a table" if fault["type"] == "model_type" else fault["msg"]
    return [f"{key} = {fault['input']!r} {reason.replace('Input should', 'must')}"]


def _locate(schema: type[Section], location: tuple[Any, ...]) -> tuple[str, list[str], list[str]]:
    """The dotted key at `location`, the keys allowed beside it, and those allowed inside it."""
    key = ""
    beside: list[str] = []
    section: type[Section] | None = schema
    is_name = False  # As NAME is in [tariffs.NAME].
    for step in location:
        if isinstance(step, int):
            key += f"[{step + 1}]"
        elif is_name:
            key, is_name = f"{key}.{step}", False
        elif section is not None and step not in (section.__name__, f"list[{section.__name__}]"):
            key += f".{step}" if key else step
            beside = list(section.model_fields)
            entry = section.model_fields.get(step)
            section = section_in(entry.annotation) if entry else None
            is_name = bool(entry and section and get_origin(entry.annotation) is dict)
    return key, beside, list(section.model_fields) if section else []


def section_in(annotation: Any) -> type[Section] | None:
    """The Section that a field's type holds, through any list or union."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)

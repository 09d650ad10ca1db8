"""An asset holds its whole life: keys, decisions and rules, baseline, audit and ledger."""

from __future__ import annotations

import inspect
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import Field, field_validator

from stochec.community.asset_model import AssetModel
from stochec.community.horizon import Horizon
from stochec.community.hourly import Column
from stochec.community.keys import Keys, in_other_unit
from stochec.community.ledger import Ledger
from stochec.community.linear import Values
from stochec.errors import InputError
from stochec.inputs.study_file import StudyFile
from stochec.scenarios.series import Series

T = TypeVar("T")
# An asset's own set-points and states, under the names that it declared.
Plan: TypeAlias = Mapping[str, np.ndarray]
# By rule, how far it is broken. An array with more than one axis has the periods on its last.
Excesses: TypeAlias = Iterator[tuple[str, np.ndarray]]

KINDS: dict[str, type[Asset]] = {}
_NAME = re.compile(r"[^\W\d_][\w -]{0,59}")


class Asset(Keys):
    """The base of every kind of asset. A subclass that sets `kind` becomes a table that studies may have.

    Its fields are the table's keys. It must define `declare`, and the static methods `audit` and `ledger`.
    """

    kind: ClassVar[str]
    # The schedule's columns that don't begin with its kind, where a study has just one and gives it no name.
    plain_columns: ClassVar[Mapping[str, str]] = {}

    name: str | None = Field(None, description="Its name, which begins its columns. One of several needs it.")
    member: str | None = Field(None, description="The member behind whose meter it is, on retail tariffs.")

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if "kind" not in vars(cls):
            return
        if not (isinstance(cls.kind, str) and re.fullmatch(r"[a-z][a-z0-9_]*", cls.kind)):
            raise InputError(f"{cls.__name__}.kind = {cls.kind!r} must be lower-case letters, digits and _")
        if cls.kind in KINDS and KINDS[cls.kind].is_built_in():
            raise InputError(f"{cls.__name__}.kind = {cls.kind!r} is built in; choose another")
        for method in ("declare", "audit", "ledger"):
            own = inspect.getattr_static(cls, method)
            if own is vars(Asset)[method]:
                raise InputError(f"The asset {cls.__name__} has no `{method}`, which every asset needs")
            if method != "declare" and not isinstance(own, staticmethod):
                raise InputError(
                    f"{cls.__name__}.{method} must be a @staticmethod, so that it can't reach the model"
                )
        KINDS[cls.kind] = cls

    @classmethod
    def is_built_in(cls) -> bool:
        return cls.__module__.startswith("stochec.")

    @field_validator("name")
    @classmethod
    def _usable_name(cls, name: str | None) -> str | None:
        name = name and unicodedata.normalize("NFC", name)  # macOS may save an accent apart from its letter.
        if name is not None and not _NAME.fullmatch(name):
            raise ValueError(
                f"{name!r:.80} must be a letter, and then up to 59 letters, digits, spaces, - or _"
            )
        return name

    def declare(self, model: AssetModel) -> None:
        """Add its decisions, states and rules to the model, with what it gives and earns."""
        raise NotImplementedError

    @staticmethod
    def audit(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Excesses:
        """Its rules a second time: yield each one's name, and by how much the plan breaks it."""
        raise NotImplementedError

    @staticmethod
    def ledger(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Ledger:
        """The energy and the money of a plan, or of its set-points on the real day."""
        raise NotImplementedError

    def needs(self) -> Iterable[tuple[str, Series]]:
        """The columns of the history that it reads. By default, those that its keys name, as known ahead."""
        return [(str(value), Series("known")) for _, value in self if isinstance(value, Column)]

    def read(self, source: StudyFile) -> Any:
        """Read and check a file that its keys name. The answer becomes `horizon.table`."""
        return None

    def baseline(self, horizon: Horizon, spare_mwh: np.ndarray) -> Mapping[str, Values]:
        """Its decisions by name, by a simple rule on the others' expected net output. The rest stay idle."""
        return {}

    def describe(self, model: AssetModel) -> str:
        """Its line in `stochec check`."""
        return self.kind

    def flexibility(self) -> str:
        """The keys that bound what it can do, for the message about an infeasible study."""
        return f"[{self.table_name}]"

    @property
    def label(self) -> str:
        return self.name or self.kind

    @property
    def table_name(self) -> str:
        """Its table, as `--set` names it."""
        return f"{self.kind}.{self.name}" if self.name else self.kind

    @property
    def raw_keys(self) -> SimpleNamespace:
        return SimpleNamespace(**dict(self))

    def column(self, name: str) -> str:
        """The schedule's column for one of its decisions."""
        return (
            self.plain_columns[name]
            if not self.name and name in self.plain_columns
            else f"{self.label}_{name}"
        )

    def own(self, columns: Mapping[str, T]) -> dict[str, T]:
        """Those of a schedule's columns that are its own, under the names that it declared."""
        prefix = f"{self.label}_"
        names = [
            *self.plain_columns,
            *(key.removeprefix(prefix) for key in columns if key.startswith(prefix)),
        ]
        return {name: columns[self.column(name)] for name in names if self.column(name) in columns}

    def view(self, horizon: Horizon) -> Horizon:
        """The community's horizon, as this asset sees it."""
        past, state = self.own(horizon.past), self.own(horizon.state)
        return replace(horizon, past=past, state=state, tables={}, table=horizon.tables.get(self.label))

    def sized(self, sizes: Mapping[str, float]) -> Self:
        """The same asset with these keys as numbers, each in the unit that its name says."""
        twins = {other[0] for other in map(in_other_unit, sizes) if other}
        return self.model_validate(
            {key: v for key, v in self.given.items() if key not in twins} | dict(sizes)
        )

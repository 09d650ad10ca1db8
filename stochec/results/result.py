"""The result of one solve, and its form in result.json."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Result:
    """A plan with its value in EUR, and a proven bound where there is one.

    `status` is "optimal" if the gap asked for is proven, and otherwise "feasible". Only a baseline can
    be "violates_limits". `tables` holds a DataFrame for each CSV file of the run's folder.
    """

    problem: str
    method: str
    status: str
    sense: str
    objective: float
    bound: float | None
    gap: float | None
    wall_seconds: float
    ranks: int
    terms: dict[str, float]
    audit: float
    audit_by_rule: dict[str, float]
    interrupted: bool
    notes: list[str]
    objective_label: str
    description: dict[str, str]
    resources: dict[str, Any]
    study: str
    overrides: dict[str, Any]
    options: dict[str, Any]
    inputs: dict[str, str]
    versions: dict[str, str]
    extras: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False, compare=False)
    folder: Path | None = None

    @property
    def schedule(self) -> pd.DataFrame:
        return self.tables["schedule"]

    @property
    def bids(self) -> pd.DataFrame:
        return self.tables["bids"]


_STORED = [entry.name for entry in fields(Result) if entry.name not in ("extras", "tables", "folder")]


def to_document(result: Result) -> dict[str, Any]:
    stored = {name: getattr(result, name) for name in _STORED}
    return {"format": FORMAT, "kind": "run", **stored, **result.extras}


def from_document(
    document: Mapping[str, Any], tables: dict[str, pd.DataFrame], folder: Path | None
) -> Result:
    extras = {
        key: value for key, value in document.items() if key not in (*_STORED, "format", "kind", "tables")
    }
    return Result(**{name: document[name] for name in _STORED}, extras=extras, tables=tables, folder=folder)


def numbers_of(values: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    """The numbers in nested dictionaries, under dotted names."""
    numbers: dict[str, float] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            numbers |= numbers_of(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            numbers[f"{prefix}{key}"] = value
    return numbers

"""What Python gives in place of a study's text: NumPy numbers, paths and DataFrames."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stochec.inputs.tables import as_frame, with_index_as_columns

_PREFIX = "given_"
_NAMES_A_TABLE = re.compile(r"\.?\w+\.(file|history)")


def plain_value(value: Any, key: str, tables: dict[str, pd.DataFrame]) -> Any:
    """`value` as TOML would give it. A table joins `tables`, and the name of its file takes its place."""
    if _NAMES_A_TABLE.fullmatch(key):
        value = as_frame(value, key.lstrip("."))
    if isinstance(value, pd.DataFrame):
        name = _PREFIX + re.sub(r"\W+", "_", key).strip("_")
        tables[name] = with_index_as_columns(value).rename(columns=str)
        return f"{name}.csv"
    if isinstance(value, os.PathLike):
        # Text is relative to the study, as in its file. A Path is where Python would look for it.
        return os.path.abspath(value) if os.path.exists(value) else os.fspath(value)  # noqa: PTH100, PTH110
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain_value(entry, f"{key}.{name}", tables) for name, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_value(entry, f"{key}.{place}", tables) for place, entry in enumerate(value, 1)]
    return value


def is_given(table: str) -> bool:
    return table.startswith(_PREFIX)

"""Solving a study for every combination of some keys' values."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from stochec.errors import InputError, Problems
from stochec.workflows.series import MAX_CASES, Case, Shard, run_series
from stochec.workflows.solve import Job
from stochec.workflows.study import Study

# Keys that vary together are a tuple, and so is each of their values.
Variations = Mapping[Any, Sequence[Any]]


def sweep_study(
    path: str | Path, variations: Variations, job: Job, overrides: Mapping[str, Any], shard: Shard
) -> pd.DataFrame:
    axes = [_axis(keys, values) for keys, values in variations.items()]
    if not axes or not 0 < math.prod(map(len, axes)) <= MAX_CASES:
        raise InputError(f"A sweep needs from 1 to {MAX_CASES:,} combinations of values")
    cases: dict[str, Case] = {}
    for combination in itertools.product(*axes):
        labels = {key: value for setting in combination for key, value in setting.items()}
        name = re.sub(r"[^\w.,=+-]", "_", ",".join(f"{key}={value}" for key, value in labels.items()))[-200:]
        if name in cases:
            raise InputError(f"The sweep has {name} twice")
        shown = {
            key: str(value) if isinstance(value, list | dict) else value for key, value in labels.items()
        }
        cases[name] = Case(name, shown, Study.open(path, {**overrides, **labels}))

    problems = Problems(next(iter(cases.values())).study.source.path)
    for case in cases.values():
        with problems.collecting():
            case.study.check_keys()
    problems.raise_if_any()
    return run_series("sweep", list(cases.values()), job, shard)


def _axis(keys: str | tuple[str, ...], values: Sequence[Any]) -> list[dict[str, Any]]:
    if isinstance(keys, str):
        return [{keys: value} for value in values]
    for value in values:
        if not isinstance(value, Sequence) or len(value) != len(keys):
            raise InputError(f"{':'.join(keys)} needs {len(keys)} values at a time, not {value!r}")
    return [dict(zip(keys, value, strict=True)) for value in values]

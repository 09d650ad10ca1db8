"""Solving a bidding study for each day of a range, each on a tree built from the history before it."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from stochec.errors import InputError
from stochec.workflows.series import MAX_CASES, Case, Shard, run_series
from stochec.workflows.solve import Job
from stochec.workflows.study import Study


def days_between(first: dt.date | str, last: dt.date | str) -> list[str]:
    """The days from `first` to `last`, both included, in ISO form."""
    try:
        start, end = (dt.date.fromisoformat(str(day)) for day in (first, last))
    except ValueError:
        raise InputError(f"The days {first} and {last} must be written like 2018-05-31") from None
    if not 0 <= (end - start).days < MAX_CASES:
        raise InputError(f"From {start} to {end} must be between 1 and {MAX_CASES:,} days")
    return [str(start + dt.timedelta(days)) for days in range((end - start).days + 1)]


def solve_days(
    path: str | Path, days: list[str], job: Job, overrides: Mapping[str, Any], shard: Shard
) -> pd.DataFrame:
    study = Study.open(path, overrides)
    if study.problem.name != "bidding" or not study.source.peek("scenarios", "history"):
        raise InputError(f"{study.source.path}: a batch needs a bidding study that names scenarios.history")
    cases = [Case(day, {"day": day}, Study.open(path, {**overrides, "scenarios.day": day})) for day in days]
    cases[0].study.check_keys()
    return run_series("batch", cases, job, shard)

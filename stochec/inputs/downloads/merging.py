"""From each column's series to one table on an even grid, with an account of what was done."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.inputs.downloads.choosing import some
from stochec.inputs.periods import DAY_S, HOUR_S, Periods, lay_on_grid, make_grid, to_times

AGREEMENT = 1e-9


def join_files(column: str, files: Sequence[tuple[str, Periods]]) -> Periods:
    """The periods that have a value, each once. Two values for one period must agree."""
    periods = Periods.join([part for _, part in files])
    origin = np.repeat(np.arange(len(files)), [len(part.values) for _, part in files])
    order = np.lexsort([periods.start_s, periods.length_s])
    order = order[~np.isnan(periods.values[order])]
    periods, origin = periods.take(order), origin[order]
    repeats = (np.diff(periods.start_s) == 0) & (np.diff(periods.length_s) == 0)
    differ = ~np.isclose(periods.values[1:], periods.values[:-1], rtol=AGREEMENT, atol=AGREEMENT)
    if len(conflicts := np.flatnonzero(repeats & differ)):
        row = conflicts[0]
        values = " and ".join(f"{periods.values[at]:.10g} in {files[origin[at]][0]}" for at in (row, row + 1))
        more = f", and likewise {len(conflicts) - 1:,} more times" if len(conflicts) > 1 else ""
        raise InputError(f"{column} has two values for {_moment(periods.start_s[row])} UTC: {values}{more}")
    return periods.take(np.flatnonzero(np.append(True, ~repeats)[: len(order)]))


def merge(columns: Mapping[str, Periods], notes: list[str]) -> pd.DataFrame:
    grid_s, step_s = make_grid("The history", _spanning(columns, notes))
    values = {column: _lay(column, periods, grid_s, step_s, notes) for column, periods in columns.items()}
    for column, cells in values.items():
        _report_gaps(column, cells, grid_s, step_s, notes)
    return pd.DataFrame(values, index=to_times(grid_s))


def _spanning(columns: Mapping[str, Periods], notes: list[str]) -> list[Periods]:
    """The periods that the table must span. Years of a daily series don't stretch an hourly table."""
    daily = {column: part for column, part in columns.items() if part.length_s.min() >= DAY_S - HOUR_S}
    spanning = [part for column, part in columns.items() if column not in daily]
    if not spanning:
        return list(daily.values())
    finer = Periods.join(spanning)
    first_s, last_s = finer.start_s.min(), (finer.start_s + finer.length_s).max()
    for column, days in daily.items():
        outside = (days.start_s >= last_s) | (days.start_s + days.length_s <= first_s)
        if outside.all():
            spanning.append(days)
        elif outside.any():
            notes.append(f"{column}: days outside the other columns' dates are left out ({outside.sum():,})")
    return spanning


def _lay(column: str, periods: Periods, grid_s: np.ndarray, step_s: int, notes: list[str]) -> np.ndarray:
    """Longer periods go first, so that finer data for the same time replaces them."""
    values = np.full(len(grid_s), np.nan)
    nominal_s = np.where(periods.length_s >= DAY_S - HOUR_S, DAY_S, periods.length_s)
    for length_s in np.unique(nominal_s)[::-1]:
        starts, laid = lay_on_grid(periods.take(np.flatnonzero(nominal_s == length_s)), step_s)
        slots = (starts - grid_s[0]) // step_s
        inside = (slots >= 0) & (slots < len(grid_s))
        slots, kind = slots[inside], "daily" if length_s == DAY_S else f"{length_s / 60:g}-minute"
        if replaced := np.count_nonzero(~np.isnan(values[slots])):
            notes.append(f"{column}: {kind} values replace coarser ones in {replaced:,} periods")
        if length_s != step_s:
            action = "held over" if length_s > step_s else "averaged to"
            notes.append(f"{column}: {kind} values are {action} the table's {step_s // 60}-minute periods")
        values[slots] = laid[inside]
    return values


def _report_gaps(column: str, values: np.ndarray, grid_s: np.ndarray, step_s: int, notes: list[str]) -> None:
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return
    longest = edges[np.argsort(edges[:, 0] - edges[:, 1], kind="stable")]
    spans = some(
        f"{_moment(grid_s[first])} to {_moment(grid_s[end - 1] + step_s)} UTC" for first, end in longest
    )
    gaps = "1 gap" if len(edges) == 1 else f"{len(edges):,} gaps"
    notes.append(
        f"{column}: {gaps}, left empty ({np.isnan(values).sum():,} of {len(values):,} periods): {spans}"
    )


def _moment(seconds: int) -> str:
    return str(np.datetime64(int(seconds), "s").astype("datetime64[m]")).replace("T", " ")

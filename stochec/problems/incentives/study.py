"""Loading an incentives study: its keys, and the table of conditions that they name."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.errors import Problems
from stochec.inputs.history import CAPACITY_FACTOR_RANGE, read_history
from stochec.inputs.study_file import StudyFile, parse_keys
from stochec.inputs.tables import normalise
from stochec.problems.incentives.conditions import HOURS_PER_YEAR, Conditions
from stochec.problems.incentives.schema import IncentivesKeys, PastConditions
from stochec.scenarios.checkup import warnings_on_readings
from stochec.scenarios.table import read_scenarios

# In the rethink game's first round, each member sorts all periods.
MAX_MEMBER_PERIODS = 50_000_000
MAX_PRICE_EUR_MWH = 100_000
GAS_HELD_DAYS = 7


@dataclass(frozen=True)
class IncentivesStudy:
    keys: IncentivesKeys
    conditions: Conditions


def load_study(file: StudyFile) -> IncentivesStudy:
    keys = file.parse(IncentivesKeys)
    columns = _Columns(file)
    conditions = None
    with file.problems.collecting():
        if isinstance(name := file.peek("scenarios", "file"), str):
            conditions = _from_scenarios(file.resolve(name), columns, file)
        elif isinstance(name := file.peek("history", "file"), str):
            conditions = _from_history(file.resolve(name), keys.history if keys else None, columns, file)
    if keys and conditions:
        members, periods = sum(member.count for member in keys.members), len(conditions.hours)
        if members * periods > MAX_MEMBER_PERIODS:
            file.problems.add(
                f"{members:,} members times {periods:,} periods is above the limit of "
                f"{MAX_MEMBER_PERIODS:,}; merge members into larger ones, or use fewer days"
            )
    file.problems.raise_if_any()
    assert keys and conditions
    return IncentivesStudy(keys, conditions)


class _Columns:
    """The columns that a study uses. They are taken from its unchecked keys, so that the faults of the
    keys and of the table are reported together."""

    def __init__(self, file: StudyFile) -> None:
        self.reasons = {"day_ahead": "the price of electricity"}
        if file.peek("digester") is not None:
            self.reasons["gas_price"] = "[digester]"
        if file.peek("pv") is not None:
            self.reasons["pv_cf"] = "[pv]"
        self.profiles: dict[str, str] = {}
        for kind in ("biogas_producers", "households"):
            for place, profile in file.peek_texts(kind, "load_profile").items():
                self.profiles[profile] = normalise(profile)
                self.reasons.setdefault(normalise(profile), f"{kind}[{place}].load_profile")

    def find(self, source: str, present: Collection[str], problems: Problems) -> list[str]:
        """The used columns that are present, after reporting those that aren't."""
        for column, reason in self.reasons.items():
            if column not in present:
                nearest = difflib.get_close_matches(column, set(present) - set(self.reasons), n=1)
                hint = f"; is it {nearest[0]}?" if nearest else ""
                problems.add(f"{source} has no column {column}, which is needed for {reason}{hint}")
        return [column for column in self.reasons if column in present]

    def check(self, values: Mapping[str, np.ndarray], report: Callable[[str, np.ndarray, str], None]) -> None:
        """Call `report` with a column, its faulty cells and the cause, for each rule on values."""
        for column, cells in values.items():
            if column == "pv_cf":
                lowest, highest = CAPACITY_FACTOR_RANGE
                report(column, (cells < lowest) | (cells > highest), "is not a share between 0 and 1")
            elif column in ("day_ahead", "gas_price"):
                report(column, np.abs(cells) > MAX_PRICE_EUR_MWH, f"is beyond {MAX_PRICE_EUR_MWH:,} EUR/MWh")
            if column in self.profiles.values():
                report(column, cells < 0, "is negative, which a load can't be")


def _from_scenarios(path: Path, columns: _Columns, file: StudyFile) -> Conditions | None:
    table, problems = read_scenarios(path, file.notes), file.problems
    values = {column: table.values[column] for column in columns.find(path.name, table.values, problems)}
    for column, cells in values.items():
        table.report(column, np.isnan(cells), "is empty", problems)
    columns.check(values, lambda column, faulty, cause: table.report(column, faulty, cause, problems))
    if problems:
        return None
    if unused := [column for column in table.values if column not in values]:
        file.notes.append(f"{path.name}: the study doesn't use {', '.join(unused)}")
    frame = table.to_frame()
    source = f"{len(table.names):,} scenarios of {table.periods:,} periods"
    return _conditions(source, frame[["scenario", "period"]], frame, frame["probability"], columns, file)


def _from_history(
    path: Path, keys: PastConditions | None, columns: _Columns, file: StudyFile
) -> Conditions | None:
    history, problems = read_history(path), file.problems
    file.notes += history.attrs.get("notes", [])
    history = history[columns.find(path.name, list(history), problems)]

    def report(column: str, faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            first = history[column][faulty]
            problems.add(
                f"{path.name}, {first.index[0].isoformat()}: {column} = {first.iloc[0]:g} {cause}"
                + (f", and so in {len(first) - 1:,} more periods" if len(first) > 1 else "")
            )

    columns.check({column: history[column].to_numpy() for column in history}, report)
    if problems or keys is None:
        return None
    if history.dropna().empty:
        problems.add(f"{path.name} has no period with a value in each of {', '.join(history)}")
        return None
    if keys.simulated_years:
        return _simulate(history, keys, columns, file)
    file.notes += warnings_on_readings(history, "UTC")
    return _replay(history, path.name, columns, file)


def _replay(history: pd.DataFrame, name: str, columns: _Columns, file: StudyFile) -> Conditions:
    if "gas_price" in history:
        # Gas isn't quoted on every day, and leaving out the weekends would misstate prices and loads.
        quotes = history["gas_price"].dropna()
        held = quotes.reindex(history.index, method="ffill", tolerance=pd.Timedelta(days=GAS_HELD_DAYS))
        if filled := held.count() - len(quotes):
            file.notes.append(f"{name}: the latest gas_price is held over {filled:,} periods without one")
        history = history.assign(gas_price=held)
    complete = history.dropna()
    if len(complete) < len(history):
        gaps = ", ".join(f"{column} in {n:,}" for column, n in history.isna().sum().items() if n)
        file.notes.append(
            f"{name}: {len(history) - len(complete):,} of {len(history):,} periods are left out, "
            f"for lack of {gaps}"
        )
    if (months := complete.index.month.nunique()) < 12:
        file.notes.append(f"{name} covers {months} of the 12 months, which stand for the whole year")
    source = f"{len(complete):,} periods of history"
    labels = pd.DataFrame({"time": complete.index.map(pd.Timestamp.isoformat)})
    return _conditions(source, labels, complete, np.ones(len(complete)), columns, file)


def _simulate(
    history: pd.DataFrame, keys: PastConditions, columns: _Columns, file: StudyFile
) -> Conditions | None:
    from stochec.scenarios.calendar import Calendar
    from stochec.scenarios.generators.markov import STATE_COLUMNS, simulate_years

    calendar = parse_keys(Calendar, {"timezone": keys.timezone}, file.problems)
    for column in history.columns.difference(STATE_COLUMNS):
        file.problems.add(
            f"{columns.reasons[column]}: {column} can't be simulated; shape the load by demand_mw, or set "
            "history.simulated_years = 0"
        )
    if file.problems:
        return None
    times = history.dropna().index
    year = keys.year or times[times > times[-1] - pd.Timedelta(days=365)].mean().year
    notes: list[str] = []
    years = simulate_years(history, year, keys.simulated_years, keys.seed, calendar=calendar, notes=notes)
    if short := list(history.columns.difference(years[0].columns)):
        file.problems.add(f"{keys.file} has too few whole days of {', '.join(short)} to simulate from")
        return None
    file.notes += notes
    frame, periods = pd.concat(years), len(years[0])
    labels = pd.DataFrame(
        np.indices((len(years), periods)).reshape(2, -1).T + 1, columns=["scenario", "period"]
    )
    source = f"{len(years):,} simulations of {year}, with {periods:,} periods each"
    return _conditions(source, labels, frame, np.ones(len(frame)), columns, file)


def _conditions(
    source: str,
    labels: pd.DataFrame,
    frame: pd.DataFrame,
    weights: np.ndarray,
    columns: _Columns,
    file: StudyFile,
) -> Conditions:
    def values(column: str) -> np.ndarray:
        return frame[column].to_numpy(float) if column in columns.reasons else np.zeros(len(frame))

    pv_cf = values("pv_cf")
    if strays := np.count_nonzero((pv_cf < 0) | (pv_cf > 1)):
        file.notes.append(
            f"pv_cf lies just outside 0 to 1 in {strays:,} periods, and is clipped to that range"
        )
    for column in dict.fromkeys(columns.profiles.values()):
        if not values(column).any():
            file.problems.add(f"{columns.reasons[column]}: {column} is always 0, so it gives no shape")
    return Conditions(
        source=source,
        labels=labels,
        hours=np.asarray(weights) * (HOURS_PER_YEAR / np.sum(weights)),
        electricity_eur_mwh=values("day_ahead"),
        gas_eur_mwh=values("gas_price"),
        pv_cf=pv_cf.clip(0, 1),
        load_profiles={profile: values(column) for profile, column in columns.profiles.items()},
    )

"""Where a bidding study's scenarios come from: a table, or a tree built from a history."""

from __future__ import annotations

import datetime
import functools
import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

import pandas as pd
from pydantic import Field, model_validator

from stochec.community.keys import Keys, TableFile
from stochec.errors import InputError
from stochec.inputs.study_file import StudyFile
from stochec.scenarios.calendar import Calendar
from stochec.scenarios.delays import Delays
from stochec.scenarios.known import bidding_instant, known_at
from stochec.scenarios.series import Series
from stochec.scenarios.table import ScenarioTable
from stochec.scenarios.timeline import LOAD_COLUMN

if TYPE_CHECKING:
    from stochec.scenarios.build import BuiltTree

STORED_TREE = "scenarios"
# Version 0.1 stored no tree with a run, so its runs go on with a tree built by its defaults.
_EARLY_DEFAULTS = {"generator": "factor", "size": 100}
_ORDERS_DUE = pd.Timedelta(hours=2)


class Scenarios(Keys):
    """Either a scenario table, or a history from which the tree is built."""

    file: TableFile | None = Field(
        None, description="The scenario table, or a tree in the paper's AMPL format."
    )
    history: TableFile | None = Field(None, description="A history table, in place of `file`.")
    day: datetime.date | None = Field(
        None, description="The delivery day, which `--day` also sets. A history and orders need it."
    )
    size: int | None = Field(
        None, ge=1, description="With `history`: the number of scenarios; 240 for `forecast`, otherwise 100."
    )
    seed: int = Field(0, ge=0, description="With `history`: the seed of the generator.")
    generator: Literal["forecast", "factor", "markov", "normal"] = Field(
        "forecast", description="With `history`: how the scenarios are drawn."
    )
    day_ahead_nodes: int | None = Field(
        None,
        ge=1,
        description="With `history`: the points on each bid curve; 40 in a tree of the usual size.",
    )
    auction_nodes: int = Field(
        10,
        ge=1,
        le=100,
        description="In the second edition: the points on each curve of an intraday auction.",
    )
    published_prices: bool = Field(
        False,
        description="With `history`: also use the day-ahead prices of the afternoon before the day, as "
        "`forecast` always does.",
    )
    delay_hours: Delays = Field(
        {}, description="With `history`: by column, how long after its period a value is published."
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.history is None):
            raise ValueError("give either file or history")
        unused = (
            sorted(self.model_fields_set - {"file", "day", "delay_hours", "auction_nodes"})
            if self.file is not None
            else []
        )
        if unused:
            raise ValueError("\n".join(f"{key} applies to a history, not to a file" for key in unused))
        return self


class Forecaster(NamedTuple):
    """What a study asks of a tree."""

    keys: Scenarios
    series: dict[str, Series]
    is_two_price: bool

    def tree(
        self,
        history: pd.DataFrame,
        day: datetime.date,
        calendar: Calendar,
        *,
        at: pd.Timestamp | None = None,
        known_prices: bool = False,
        scenarios: int | None = None,
    ) -> BuiltTree:
        """`at` and `known_prices` are as in `build_tree`, and always use the `forecast` generator.

        `scenarios` replaces the study's size: 1 is the point forecast. Once the day-ahead prices are known,
        that size doesn't apply.
        """
        from stochec.scenarios.build import build_tree

        keys, has_prices = self.keys, known_prices or (at is not None and at > calendar.gate_closure(day))
        own_size = scenarios is None and not has_prices
        # Until an auction's orders are nearly due, the set-points matter more, and need one plan.
        ahead = [
            gate - at
            for name, gate in calendar.gates(day).items()
            if at and gate >= at and name.startswith("intraday_") and name in history
        ]
        has_curves = scenarios is None and bool(ahead) and min(ahead) < _ORDERS_DUE
        return build_tree(
            history,
            day,
            keys.size if own_size else scenarios,
            keys.seed,
            calendar,
            "forecast" if known_prices or at is not None else keys.generator,
            day_ahead_nodes=keys.day_ahead_nodes if own_size else None,
            published_prices=keys.published_prices,
            at=at,
            known_prices=known_prices,
            two_price=self.is_two_price,
            series=self.series,
            next_day=calendar.edition > 1,
            auction_nodes=keys.auction_nodes if has_curves else 1,
        )


def tree_from_history(source: StudyFile, forecaster: Forecaster, calendar: Calendar) -> ScenarioTable:
    keys, named = forecaster.keys, tuple(forecaster.series)
    if not (day := keys.day):
        raise InputError(
            "scenarios.day is missing, and history needs it; give the delivery day there, or with --day"
        )
    assert keys.history
    path: Path = source.resolve(
        keys.history, lambda: _digest(_history(path, named), day, calendar, keys.generator)
    )

    if (stored := source.stored_table(STORED_TREE)) is not None:
        source.derived[STORED_TREE] = stored
        return ScenarioTable.from_frame(stored, source="the generated tree")
    history = _history(path, named)
    if source.stored is not None:
        forecaster = forecaster._replace(keys=Scenarios.model_validate(_EARLY_DEFAULTS | keys.given))
        history = history.drop(columns=LOAD_COLUMN, errors="ignore")
    built = forecaster.tree(history, day, calendar)
    source.notes.extend([*history.attrs.get("notes", []), *built.notes])
    source.derived[STORED_TREE] = built.table.to_frame()
    return built.table


def _history(path: Path, named: tuple[str, ...]) -> pd.DataFrame:
    """A batch of days reads its history once."""
    try:
        status = path.stat()
    except OSError:
        return _read.__wrapped__(path, named, ())
    return _read(path.resolve(), named, (status.st_mtime_ns, status.st_ctime_ns, status.st_size))


@functools.lru_cache(maxsize=1)
def _read(path: Path, named: tuple[str, ...], version: tuple[int, ...]) -> pd.DataFrame:
    from stochec.inputs.history import read_history

    return read_history(path, named=named)


def _digest(history: pd.DataFrame, day: datetime.date, calendar: Calendar, generator: str) -> str:
    """Of what was known at the gate, which is all that the tree depends on."""
    from stochec.inputs.history import as_released

    history = as_released(history) if calendar.edition == 1 else history
    gate = bidding_instant(history, day, calendar) if generator == "forecast" else calendar.gate_closure(day)
    known = known_at(history, gate, calendar).dropna(axis="columns", how="all").sort_index(axis="columns")
    digest = hashlib.sha256(",".join(known.columns).encode())
    digest.update(pd.DatetimeIndex(known.index).as_unit("s").asi8.tobytes())
    digest.update(known.fillna(float("inf")).to_numpy().tobytes())
    return digest.hexdigest()

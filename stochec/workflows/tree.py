"""From a history file to a scenario table."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.history import read_history
from stochec.inputs.study_file import parse_keys
from stochec.inputs.tables import write_table
from stochec.scenarios.build import BuiltTree, build_tree
from stochec.scenarios.calendar import DEFAULT_CALENDAR, Calendar, load_calendar
from stochec.scenarios.fan import Generator, as_day
from stochec.scenarios.two_stage import Prosumer, build_two_stage


def make_tree(
    history: str | Path | pd.DataFrame,
    day: dt.date | str,
    scenarios: int | None = None,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    calendar: str | Path = DEFAULT_CALENDAR,
    generator: Generator | str = "factor",
    day_ahead_nodes: int | None = None,
    tolerance: float | None = None,
    fan_size: int | None = None,
    published_prices: bool = False,
    prosumers: Sequence[Prosumer] = (),
    period_minutes: int | None = None,
) -> BuiltTree:
    """Build the bidding tree of `day`, and write its table to `out` if given.

    With `prosumers` it is an arbitrage table instead, whose periods `period_minutes` may lengthen.
    """
    day, market = as_day(day), load_calendar(calendar)
    generator = Generator(generator) if isinstance(generator, str) else generator
    if prosumers and (scenarios is None or published_prices or (day_ahead_nodes, tolerance) != (None, None)):
        raise InputError(
            "An arbitrage table needs a number of scenarios, and takes no tolerance, day-ahead nodes or "
            "published prices"
        )
    if period_minutes is not None and not prosumers:
        raise InputError(
            "The period of a bidding tree is its calendar's; name prosumers for an arbitrage table"
        )
    if out is not None:
        _check_output(Path(out), history)

    frame = history if isinstance(history, pd.DataFrame) else read_history(history)
    if prosumers and scenarios is not None:
        market = _without_auctions(market, period_minutes)
        built = build_two_stage(frame, day, scenarios, seed, market, generator, prosumers, fan_size)
    else:
        sizes = (day_ahead_nodes, tolerance, fan_size)
        built = build_tree(frame, day, scenarios, seed, market, generator, *sizes, published_prices)
    if frame is not history:
        built.notes[:0] = frame.attrs["notes"]
    if out is not None:
        write_table(built.table.to_frame(), out)
    return built


def _check_output(out: Path, history: str | Path | pd.DataFrame) -> None:
    if out.suffix.lower() in (".xlsx", ".xls", ".zip"):
        raise InputError(f"The table is written as CSV, so {out.name} would be misnamed")
    if not isinstance(history, pd.DataFrame) and out.resolve() == Path(history).resolve():
        raise InputError(f"{out} is the history itself; write the table somewhere else")


def _without_auctions(calendar: Calendar, period_minutes: int | None) -> Calendar:
    keys = calendar.model_dump(exclude={"auctions", "reveal_minutes"})
    if period_minutes is not None:
        keys |= {"period_minutes": period_minutes, "periods": None}
    problems = Problems("The arbitrage table")
    plain = parse_keys(Calendar, keys, problems)
    problems.raise_if_any()
    assert plain is not None
    return plain

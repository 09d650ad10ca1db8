"""From a history to simulated years, by the Markov bootstrap."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from stochec.errors import InputError
from stochec.files import replacing_all, require_apart, require_own
from stochec.inputs.history import read_history, write_history
from stochec.inputs.tables import TableSource
from stochec.scenarios.calendar import DEFAULT_CALENDAR, load_calendar
from stochec.scenarios.fan import seeded
from stochec.scenarios.generators.markov import MAX_SIMULATED_YEARS, ORDER, STATES, simulate_years


def simulate(
    history: TableSource,
    year: int | None = None,
    simulations: int = 10,
    *,
    seed: int = 0,
    calendar: str | Path = DEFAULT_CALENDAR,
    order: int | None = None,
    states: int | None = None,
    out: str | Path | None = None,
) -> list[pd.DataFrame]:
    """Simulations of `year`, as `stochec simulate` makes them: history tables, with `notes` in `attrs`.

    By default it is the year after the history. They are written into the folder `out`, if that is given.
    """
    if not 1 <= simulations <= MAX_SIMULATED_YEARS:
        raise InputError(f"simulations = {simulations} must be from 1 to {MAX_SIMULATED_YEARS}")
    seeded(seed)
    market, frame = load_calendar(calendar), read_history(history)
    if year is None:
        year = frame.index[-1].tz_convert(market.timezone).year + 1
    paths = [] if out is None else _free_paths(Path(out), year, simulations, history)

    notes = list(frame.attrs["notes"])
    order, states = ORDER if order is None else order, STATES if states is None else states
    years = simulate_years(
        frame, year, simulations, seed, calendar=market, order=order, states=states, notes=notes
    )
    with replacing_all(paths, kind="a history") as partials:
        for partial, simulated in zip(partials, years, strict=False):
            write_history(simulated, partial)
    if paths and (others := len(list(paths[0].parent.glob(f"simulated-{year}-*.csv"))) - len(paths)):
        notes.append(
            f"Warning: {out} also holds {others} earlier simulations of {year}, which are left as they are"
        )
    for simulated in years:
        simulated.attrs["notes"] = list(notes)
    return years


def _free_paths(folder: Path, year: int, simulations: int, history: TableSource) -> list[Path]:
    if folder.is_file() or folder.suffix.lower() in (".csv", ".xlsx"):
        raise InputError(f"{folder} names a file, but the simulations need a folder, as each is a table")
    paths = [folder / f"simulated-{year}-{number:03}.csv" for number in range(1, simulations + 1)]
    for path in paths:
        require_apart(path, [history])
        require_own(path, kind="a history")
    return paths

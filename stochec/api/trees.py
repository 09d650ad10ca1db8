"""Scenario trees from Python."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from pathlib import Path

import pandas as pd


def build_tree(
    history: str | Path | pd.DataFrame,
    day: dt.date | str,
    scenarios: int | None = None,
    *,
    seed: int = 0,
    calendar: str | Path = "iberia-2023",
    generator: str = "forecast",
    day_ahead_nodes: int | None = None,
    published_prices: bool = False,
    at: dt.datetime | str | None = None,
    imbalance_pricing: str = "given",
    series: Mapping[str, str] | None = None,
    edition: int = 1,
    delay_hours: Mapping[str, float] | None = None,
    out: str | Path | None = None,
) -> pd.DataFrame:
    """The scenario table of a day, as `stochec tree` builds it. Its `attrs` hold `notes` and `distance`.

    With `at`, it is the tree of what remains of the day, given what is known at that time. `series` adds
    further columns of the history, each with its kind: `{"roof": "pv", "fee": "known"}`. `edition`
    and `delay_hours` are as in a study.
    """
    from stochec.workflows.tree import make_tree

    built = make_tree(
        history,
        day,
        scenarios,
        seed=seed,
        out=out,
        calendar=calendar,
        generator=generator,
        day_ahead_nodes=day_ahead_nodes,
        published_prices=published_prices,
        at=at,
        imbalance_pricing=imbalance_pricing,
        series=series,
        edition=edition,
        delay_hours=delay_hours,
    )
    table = built.table.to_frame()
    table.attrs |= {"notes": built.notes, "distance": built.distance}
    return table

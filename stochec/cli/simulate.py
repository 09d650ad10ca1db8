"""stochec simulate"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from stochec.cli.tree import CalendarName, History, Order, Seed, States


def command(
    history: History,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the simulated years.")],
    year: Annotated[int | None, typer.Option(help="The year to simulate; by default the next.")] = None,
    simulations: Annotated[int, typer.Option(metavar="N", help="How often to simulate it.")] = 10,
    seed: Seed = 0,
    calendar: CalendarName = "iberia-2023",
    order: Order = None,
    states: States = None,
) -> None:
    """Simulate whole years like the history's, and write each as a history table."""
    from stochec.workflows.simulate import simulate

    years = simulate(
        history, year, simulations, seed=seed, calendar=calendar, order=order, states=states, out=out
    )
    for note in years[0].attrs["notes"]:
        typer.echo(note)
    first = years[0]
    typer.echo(
        f"Wrote {len(years)} simulation{'s' * (len(years) > 1)} of {first.index[len(first) // 2].year} to "
        f"{out}: {len(first):,} periods of {', '.join(first.columns)}"
    )

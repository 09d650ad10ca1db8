"""stochec backtest"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated

import typer

from stochec.cli.options import Flags, History, ShardText, StudyPath, with_flags
from stochec.trading import POLICIES


@with_flags(without=("method", "gap", "decompose"))
def command(
    study: StudyPath,
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day, such as 2025-01-02.")],
    last: Annotated[str, typer.Option("--to", metavar="DATE", help="The last day, included.")],
    flags: Flags,
    policies: Annotated[str, typer.Option(metavar="LIST", help="Names with commas.")] = ",".join(POLICIES),
    replan: Annotated[str, typer.Option(help="When to plan again: none, auctions or hourly.")] = "none",
    every: Annotated[int, typer.Option(metavar="N", help="Trade only every Nth day.")] = 1,
    bids: Annotated[
        str | None,
        typer.Option(help="solve, for the orders that `solve` writes, or quick, for a smaller model's."),
    ] = None,
    method: Annotated[
        str, typer.Option(help="ef or ph, for the day-ahead bids; ph, or ef for quick ones.")
    ] = "",
    gap: Annotated[float | None, typer.Option(help="As for `solve`, or 0.0001 for quick bids.")] = None,
    shard: ShardText = None,
    history: History = None,
) -> None:
    """Bid, clear, plan and settle each day of a range. Run again, it keeps the finished days."""
    with replace(flags, method=method).job() as job:
        from stochec.cli.display import show_ending, show_json, show_table
        from stochec.results.estimate import CONFIDENCE
        from stochec.results.gains import decimals_for, headline
        from stochec.trading.backtest.run import backtest_study, to_document
        from stochec.workflows.series import Shard

        backtest = backtest_study(
            study,
            first,
            last,
            every,
            policies,
            replan,
            history,
            flags.overrides,
            job,
            Shard.parse(shard),
            bids,
            gap,
        )
    if flags.as_json:
        show_json(to_document(backtest) | {"folder": backtest.folder})
        return
    if "summary" in backtest.tables:
        show_table(backtest.summary)
        if lead := headline(backtest.summary):
            policy, reference, gain = lead
            mean, _, low, high = (f"{eur:z,.{decimals_for(*gain)}f}" for eur in gain)
            interval = f" ({CONFIDENCE:.0%} confidence interval {low} to {high})" * (
                not math.isnan(gain.low_eur)
            )
            print(f"Gain of {policy} over {reference}: {mean} EUR a day{interval}")
    show_ending(backtest.notes, backtest.folder)

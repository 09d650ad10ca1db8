"""stochec validate"""

from __future__ import annotations

from typing import Annotated

import typer

from stochec.cli.evaluate import MovedStudy, OtherScenarios, RunPath
from stochec.cli.options import Flags, ShardText, with_flags


@with_flags()
def command(
    run: RunPath,
    flags: Flags,
    replications: Annotated[int, typer.Option(metavar="M", help="How many fresh samples to draw.")] = 30,
    size: Annotated[int, typer.Option(metavar="N", help="The scenarios in each.")] = 100,
    scenarios: OtherScenarios = None,
    shard: ShardText = None,
    study: MovedStudy = None,
) -> None:
    """Estimate a plan's true value, and its distance from the true optimum. Run again, it continues."""
    with flags.job() as job:
        from stochec.cli.display import show_ending, show_json, show_pairs
        from stochec.workflows.pages.validation import facts
        from stochec.workflows.series import Shard
        from stochec.workflows.validate import validate_run

        validation = validate_run(
            run, replications, size, scenarios, flags.overrides, job, Shard.parse(shard), study
        )
    if flags.as_json:
        show_json(validation.document | {"folder": validation.folder})
        return
    show_pairs({name: f"{value}, {detail}" for name, value, detail in facts(validation.document)})
    show_ending(validation.notes, validation.folder)

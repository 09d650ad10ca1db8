"""stochec evaluate"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from stochec.cli.options import Flags, with_flags

RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a solve.")]
OtherScenarios = Annotated[
    Path | None, typer.Option(metavar="TABLE", help="A scenario table, in place of the study's own.")
]
MovedStudy = Annotated[Path | None, typer.Option(help="The run's study, if it has moved.")]


@with_flags(without=("method", "decompose"))
def command(
    run: RunPath,
    flags: Flags,
    scenarios: OtherScenarios = None,
    study: MovedStudy = None,
) -> None:
    """Hold a run's first stage, and optimise the rest on the scenarios that --set or --scenarios give."""
    with flags.job() as job:
        from stochec.cli.display import show_ending, show_json, show_table
        from stochec.workflows.evaluate import evaluate_run

        evaluation = evaluate_run(run, scenarios, flags.overrides, job, study)
    if flags.as_json:
        show_json(evaluation.document | {"folder": evaluation.folder})
        return
    show_table(evaluation.table)
    show_ending(evaluation.notes, evaluation.folder)

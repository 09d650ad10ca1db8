"""stochec compare"""

from __future__ import annotations

import math
from typing import Annotated

import typer

from stochec.cli.options import Day, Flags, Part, StudyPath, with_flags

_LABELS = {
    "wait_and_see": "With perfect information",
    "stochastic": "Stochastic optimum",
    "forecast_plan": "Forecast's plan",
    "vss": "Value of the stochastic solution",
    "evpi": "Value of perfect information",
}


@with_flags(without=("method",))
def command(
    study: StudyPath,
    flags: Flags,
    vss: Annotated[
        bool, typer.Option("--vss", help="Also value the stochastic solution, and perfect information.")
    ] = False,
    textbook: Annotated[
        bool, typer.Option("--textbook", help="Also run pure hedging over single scenarios.")
    ] = False,
    methods: Annotated[
        str | None, typer.Option(metavar="LIST", help="The methods to run, such as ef,benders,ph-pure.")
    ] = None,
    part: Part = None,
    day: Day = None,
) -> None:
    """Solve a study by every method, and show them side by side."""
    with flags.job(shows_progress=True) as job:
        from stochec.cli.display import show_ending, show_json, show_pairs, show_table
        from stochec.results.report.wording import work_done
        from stochec.workflows.cases import attributed
        from stochec.workflows.compare import compare_methods, to_document
        from stochec.workflows.study import Study

        opened = Study.open(study, flags.overrides, day)
        comparison = compare_methods(opened, job, vss, textbook, methods, part)
    if flags.as_json:
        show_json(to_document(opened, comparison) | {"folder": comparison.folder})
        return
    label, _, unit = opened.objective
    print(f"{label}, in {unit}" if unit else label)
    show_table(comparison.table[[name for name in comparison.table.columns if "." not in name]])
    sizes = (work_done(vars(result)).get("Extensive form") for result in comparison.results.values())
    if size := next(filter(None, sizes), None):
        print(f"The extensive form has {size}")
    values = comparison.information_value
    show_pairs({label: _interval(*values[key], unit) for key, label in _LABELS.items() if key in values})
    notes = attributed({name: result.notes for name, result in comparison.results.items()})
    show_ending([*notes, *comparison.notes], comparison.folder)


def _interval(low: float, high: float, unit: str) -> str:
    if low == high and math.isinf(low):
        return "infinite" if low > 0 else "minus infinity"
    ends = dict.fromkeys(f"{end:z,.2f}" for end in (low, high))
    return f"{' to '.join(ends)} {unit}".rstrip()

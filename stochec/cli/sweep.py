"""stochec sweep"""

from __future__ import annotations

from typing import Annotated, Any

import typer

from stochec.cli.options import Flags, ShardText, StudyPath, parse_value, split_setting, with_flags
from stochec.errors import InputError


@with_flags()
def command(
    study: StudyPath,
    variations: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=V1,V2,...",
            help="A study key and its values. Several give every combination. Keys that vary together are "
            "joined by colons: request.first:request.last=12:14,18:21.",
        ),
    ],
    flags: Flags,
    shard: ShardText = None,
) -> None:
    """Solve a study for each value of its keys, and gather one table."""
    values = dict(map(_parse_variation, variations))
    if len(values) < len(variations):
        raise InputError("A key is given twice. List its values once, with commas between them.")
    with flags.job() as job:
        from stochec.cli.display import show_series
        from stochec.workflows.series import Shard
        from stochec.workflows.sweep import sweep_study

        table = sweep_study(study, values, job, flags.overrides, Shard.parse(shard))
    show_series(table, flags.as_json)


def _parse_variation(text: str) -> tuple[str | tuple[str, ...], list[Any]]:
    key, values = split_setting(text)
    if ":" not in key:
        return key, [parse_value(value) for value in values.split(",")]
    return tuple(key.split(":")), [tuple(map(parse_value, value.split(":"))) for value in values.split(",")]

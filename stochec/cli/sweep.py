"""stochec sweep"""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from stochec.cli.options import Flags, Part, ShardText, StudyPath, parse_value, split_setting, with_flags
from stochec.errors import InputError


@with_flags()
def command(
    study: StudyPath,
    variations: Annotated[
        list[str],
        typer.Argument(
            metavar="[STUDY...] KEY=V1,V2,...",
            help="Further studies, and then each key with its values, such as method=ph,ef or seed=1..10. "
            "A key is a study's or an option. Several give every combination. Keys that vary together are "
            "joined by colons: request.first:request.last=12:14,18:21.",
        ),
    ],
    flags: Flags,
    shard: ShardText = None,
    part: Part = None,
) -> None:
    """Solve studies for each value of some keys or options, and gather one table."""
    studies, values = parse_sweep(study, variations)
    with flags.job() as job:
        from stochec.cli.display import show_series
        from stochec.workflows.series import Shard
        from stochec.workflows.sweep import sweep_study

        table = sweep_study(studies, values, job, flags.overrides, Shard.parse(shard, part))
    show_series(table, flags.as_json)


def parse_sweep(study: Path, arguments: list[str]) -> tuple[list[Path], dict[Any, Sequence[Any]]]:
    """The studies, and the values of each key."""
    others = list(itertools.takewhile(_names_a_study, arguments))
    values = dict(map(_parse_variation, arguments[len(others) :]))
    if len(others) + len(values) < len(arguments):
        raise InputError("A key is given twice. List its values once, with commas between them.")
    return [study, *map(Path, others)], values


def _names_a_study(argument: str) -> bool:
    path = Path(argument)
    if "=" not in argument:
        return os.path.exists(path) or path.suffix.lower() in (".toml", ".cor")  # noqa: PTH110
    return os.path.isfile(path) or os.path.isfile(path / "study.toml")  # noqa: PTH113


def _parse_variation(text: str) -> tuple[str | tuple[str, ...], Sequence[Any]]:
    key, values = split_setting(text)
    if ends := re.fullmatch(r"(\d{1,12})\.\.(\d{1,12})", values.strip()):
        return key, range(int(ends[1]), int(ends[2]) + 1)
    if ":" not in key:
        return key, [parse_value(value) for value in values.split(",")]
    return tuple(key.split(":")), [tuple(map(parse_value, value.split(":"))) for value in values.split(",")]

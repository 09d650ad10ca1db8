"""The commands under one name, and the exit code of whatever they raise."""

from __future__ import annotations

import importlib
import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

from stochec.errors import RunInterrupted, StochecError

COMMANDS = (
    "example",
    "check",
    "solve",
    "compare",
    "sweep",
    "batch",
    "evaluate",
    "validate",
    "orders",
    "replan",
    "settle",
    "backtest",
    "bill",
    "history",
    "tree",
    "simulate",
    "diagnose",
    "report",
    "slurm",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"stochec {version('stochec')}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A decomposition solver for stochastic programs, with energy-community problems on top."""


def build_application(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    application = typer.Typer(
        callback=_overview,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in commands:
        application.command(name)(importlib.import_module(f"stochec.cli.{name}").command)
    return application


def run(arguments: list[str]) -> int:
    named = [name for name in arguments[:1] if name in COMMANDS]  # Typer takes its time over each command.
    try:
        build_application(named or COMMANDS)(arguments, prog_name="stochec")
    except SystemExit as ending:
        # Typer gives 130 for Ctrl-C outside a solve.
        return RunInterrupted.exit_code if ending.code == 130 else int(ending.code or 0)
    except StochecError as error:
        print(error, file=sys.stderr)
        return error.exit_code
    except MemoryError:
        print("Out of memory. Use fewer scenarios, or more ranks on more nodes.", file=sys.stderr)
        return 3
    except Exception:
        traceback.print_exc()
        print("This is a bug in stochec. Please report it, with the study if you can.", file=sys.stderr)
        return 1
    return 0

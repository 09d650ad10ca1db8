"""The options that several commands share."""

from __future__ import annotations

import inspect
import sys
import tomllib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

from stochec.errors import InputError
from stochec.solvers.options import DEFAULT_GAP, SolveOptions
from stochec.solvers.parallel.launcher import launched_size
from stochec.solvers.parallel.signals import catching_signals

if TYPE_CHECKING:
    from stochec.workflows.solve import Job

# The flags that steer progressive hedging. A command without --decompose has none of them.
HEDGING = (
    "pure",
    "decompose",
    "rho",
    "fixed_rho",
    "bundle_size",
    "max_iterations",
    "finish",
    "extensions",
    "start_from",
)

StudyPath = Annotated[
    Path, typer.Argument(metavar="STUDY", help="A study's TOML file, its folder, or an SMPS core file.")
]
Method = Annotated[
    str,
    typer.Option(
        help="ph, ef, benders, auto or baseline. The default depends on the study.", show_default=False
    ),
]
Gap = Annotated[float, typer.Option(help="Stop at this proven gap, relative to the objective.")]
AbsGap = Annotated[
    float, typer.Option(metavar="EUR", help="Or stop at this gap in the objective's own unit.")
]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="End each solve with its best plan by then.")
]
Solver = Annotated[str, typer.Option(help="A MILP solver that Pyomo drives.")]
Pure = Annotated[
    bool, typer.Option("--pure", help="The method alone: ph with no warm start, separation, cuts or finish.")
]
Threads = Annotated[
    int,
    typer.Option(metavar="N", help="The solver's threads on each rank. By default one.", show_default=False),
]
SolverOptions = Annotated[
    list[str] | None,
    typer.Option("--solver-option", metavar="KEY=VALUE", help="One of the solver's own options."),
]
SolverLog = Annotated[bool, typer.Option("--solver-log", help="Keep the solver's log in the run's folder.")]
Decompose = Annotated[str, typer.Option(help="For ph: bundle, or scenario for textbook hedging.")]
Rho = Annotated[
    float | None,
    typer.Option(help="For ph: one penalty for every variable, in place of those from its cost."),
]
FixedRho = Annotated[bool, typer.Option("--fixed-rho", help="For ph: don't adapt the penalties.")]
BundleSize = Annotated[
    int | None, typer.Option(metavar="N", help="For ph: the most scenarios in a subproblem.")
]
MaxIterations = Annotated[
    int | None, typer.Option(metavar="N", help="For ph: stop after so many iterations.")
]
Finish = Annotated[
    bool, typer.Option("--finish/--no-finish", help="For ph: let the extensive form take over if it stalls.")
]
Extensions = Annotated[
    list[str] | None,
    typer.Option(
        "--extension",
        metavar="MODULE:CLASS",
        help="For ph: an mpi-sppy extension, from a module or a .py file.",
    ),
]
StartFrom = Annotated[
    str, typer.Option(metavar="RUN", help="For ph: start from the weights and the plan of this run.")
]
Day = Annotated[str | None, typer.Option(metavar="DATE", help="The delivery day, such as 2025-06-01.")]
Ranks = Annotated[int | None, typer.Option(metavar="N", help="Start this many MPI ranks.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="By default a new folder in out/ beside the study.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the run in the folder, if there is one.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the run in the folder.")]
Report = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone on standard output, as JSON.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a study key, such as risk.beta=0.5."),
]
History = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="Build each day's tree from this, not from the study's scenarios."),
]
Part = Annotated[
    str | None, typer.Option(help="Only the parallel methods, or the serial ones. Add --resume.")
]
ShardText = Annotated[
    str | None, typer.Option("--shard", metavar="I/N", help="Solve only every Nth case, from the Ith.")
]


def parse_value(text: str) -> Any:
    """A value as TOML would read it, or else plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text.strip()


def split_setting(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not (key.strip() and equals and value.strip()):
        raise InputError(f"{setting!r} must be KEY=VALUE, such as risk.beta=0.5")
    return key.strip(), value


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    return {key: parse_value(value) for key, value in map(split_setting, settings or [])}


@dataclass(frozen=True)
class Flags:
    """The options of every command that solves."""

    method: Method = ""
    gap: Gap = DEFAULT_GAP
    abs_gap: AbsGap = 0.0
    time_limit: TimeLimit = None
    solver: Solver = "highs"
    threads: Threads = 0
    solver_options: SolverOptions = None
    solver_log: SolverLog = False
    pure: Pure = False
    decompose: Decompose = "bundle"
    rho: Rho = None
    fixed_rho: FixedRho = False
    bundle_size: BundleSize = None
    max_iterations: MaxIterations = None
    finish: Finish = True
    extensions: Extensions = None
    start_from: StartFrom = ""
    ranks: Ranks = None
    out: Out = None
    resume: Resume = False
    overwrite: Overwrite = False
    report: Report = True
    as_json: Json = False
    quiet: Quiet = False
    settings: Settings = None

    @property
    def overrides(self) -> dict[str, Any]:
        return parse_settings(self.settings)

    @property
    def options(self) -> SolveOptions:
        shared = {f.name: getattr(self, f.name) for f in fields(SolveOptions) if hasattr(self, f.name)}
        own: dict[str, Any] = {
            "adapt_rho": not self.fixed_rho,
            "extensions": tuple(self.extensions or ()),
            "solver_options": tuple(parse_settings(self.solver_options).items()),
        }
        return SolveOptions(**shared | own)

    @contextmanager
    def job(self, shows_progress: bool = False) -> Iterator[Job]:
        """The job of this launch. With --ranks and no launcher, the command reruns under one, and exits."""
        options = self.options
        if self.ranks is not None and self.ranks != launched_size():
            if launched_size() > 1:
                raise InputError(f"--ranks {self.ranks} contradicts the launcher's {launched_size()} ranks")
            from stochec.solvers.parallel.launch import launch

            raise typer.Exit(launch(self.ranks, sys.argv[1:]))
        with catching_signals():
            from stochec.cli.progress import progress_display
            from stochec.results.folder import Destination
            from stochec.solvers.parallel.world import launched_world
            from stochec.workflows.solve import Job

            world = launched_world()
            # What a user's model or extension prints must not mix with the JSON.
            aside = redirect_stdout(sys.stderr if self.as_json else sys.stdout)
            with world.together(), aside, progress_display() as (show_progress, show_message):
                destination = Destination(self.out, self.resume, self.overwrite, self.report)
                job = Job(options, destination, world)
                on_progress = show_progress if shows_progress else None
                yield job if self.quiet else replace(job, on_progress=on_progress, on_message=show_message)


def with_flags(without: Collection[str] = ()) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Show Typer the fields of Flags in place of a command's `flags` parameter."""
    hidden = {*without, *(HEDGING if "decompose" in without else ())}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "flags"]
        hints = get_type_hints(Flags, include_extras=True)
        added = [
            inspect.Parameter(
                f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default, annotation=hints[f.name]
            )
            for f in fields(Flags)
            if f.name not in hidden
        ]

        def expanded(**values: Any) -> None:
            flags = Flags(**{parameter.name: values.pop(parameter.name) for parameter in added})
            command(**values, flags=flags)

        expanded.__doc__ = command.__doc__
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        vars(expanded)["__signature__"] = inspect.Signature(own + added)
        return expanded

    return decorate

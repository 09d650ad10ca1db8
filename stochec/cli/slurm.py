"""stochec slurm"""

from __future__ import annotations

import math
import shlex
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stochec.cli.options import History, StudyPath
from stochec.cli.sweep import parse_sweep
from stochec.errors import InputError
from stochec.solvers.options import SolveOptions

if TYPE_CHECKING:
    from stochec.workflows.site import Site
    from stochec.workflows.slurm import Allocation, Array

_BACKTEST_DAYS_A_TASK = 8


def command(
    study: StudyPath,
    variations: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STUDY...] KEY=V1,V2,...", help="For a job array of this sweep."),
    ] = None,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The cluster's site file. By default $STOCHEC_SITE.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the scripts.")] = Path("slurm"),
    ranks: Annotated[int, typer.Option(metavar="N", help="The MPI ranks of a job.")] = 8,
    nodes: Annotated[int, typer.Option(metavar="N", help="The nodes that they are spread over.")] = 1,
    time: Annotated[str, typer.Option(metavar="LIMIT", help="A job's time, as sbatch takes it.")] = "1:00:00",
    partition: Annotated[str | None, typer.Option(metavar="NAME", help="Slurm's partition.")] = None,
    account: Annotated[str | None, typer.Option(metavar="NAME", help="The account to charge.")] = None,
    mpi: Annotated[
        str | None, typer.Option(metavar="TYPE", help="For srun: pmi2, the default, or pmix for Open MPI.")
    ] = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day of the job array.")
    ] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Its last day, included.")] = None,
    history: History = None,
    replications: Annotated[
        int | None, typer.Option(metavar="M", min=2, help="For a job array that validates a run so often.")
    ] = None,
    run: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run to validate. By default that of solve.sbatch.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace stochec's own scripts if they differ.")
    ] = False,
) -> None:
    """Write Slurm scripts that solve, compare and time a study, and job arrays of its cases or days."""
    from stochec.workflows.site import read_site
    from stochec.workflows.slurm import Allocation, Array, folder_of, idle_ranks_warnings, write_scripts
    from stochec.workflows.study import Study
    from stochec.workflows.validate import require_distribution

    allocation, opened = Allocation(ranks, nodes, time), Study.open(study)
    cluster = read_site(site, partition=partition, account=account, mpi=mpi)
    arrays = _day_arrays(opened.source.path, first, last, history) if first or last or history else []
    arrays += _sweep_arrays(study, variations, allocation, cluster) if variations else []
    if run and not replications:
        raise InputError("--run names the run that --replications validates: give both")
    if replications:
        require_distribution(opened)
        options, solved = [f"--replications={replications}"], run or folder_of(opened, "solve")
        arrays.append(Array("validate", "validate", options, [solved], replications))
    warnings = []
    # A fault should show now, and not when the job has waited its turn. But an array may add a key.
    with suppress(InputError) if first or variations else nullcontext():
        _ = opened.data
        warnings = idle_ranks_warnings(opened, allocation)
    scripts = write_scripts(opened, out, allocation, cluster, overwrite, arrays)
    print(f"Wrote {len(scripts)} scripts. Submit them from this folder:")
    for script in scripts:
        print(f"  sbatch {shlex.quote(str(script))}")
    if not arrays:
        print("For job arrays, add a sweep's keys, --replications, or the days --from and --to.")
    for warning in warnings:
        print(warning)


def _day_arrays(study: Path, first: str | None, last: str | None, history: Path | None) -> list[Array]:
    from stochec.trading.batch import daily_cases, days_between
    from stochec.workflows.slurm import Array

    if not (first and last):
        raise InputError("A job array of days needs both --from and --to")
    days = days_between(first, last)
    daily_cases(study, {}, history, SolveOptions(), days[:1])
    options = [f"--from={days[0]}", f"--to={days[-1]}", *([f"--history={history}"] if history else [])]
    return [
        Array("days", "batch", options, [study], len(days)),
        Array("backtest", "backtest", options, [study], math.ceil(len(days) / _BACKTEST_DAYS_A_TASK)),
    ]


def _sweep_arrays(study: Path, variations: list[str], allocation: Allocation, site: Site) -> list[Array]:
    """Threads can't span nodes, so on several the serial cases get an array of their own."""
    from stochec.workflows.slurm import Array
    from stochec.workflows.solve import Job
    from stochec.workflows.sweep import Sweep, sweep_cases

    cases = sweep_cases(*parse_sweep(study, variations), Job(SolveOptions()), {})
    parallel = len(Sweep(cases, "parallel").units)
    whole = Array("sweep", "sweep", ["--resume"], [study, *variations], len(cases), parallel > 0)
    if allocation.nodes == 1 or parallel in (0, len(cases)):
        return [whole]
    threads = min(allocation.ranks, site.cores_per_node or math.ceil(allocation.ranks / allocation.nodes))
    serial = ["--resume", "--part=serial", f"--threads={threads}"]
    return [
        whole._replace(options=["--resume", "--part=parallel"], tasks=parallel),
        Array("sweep-serial", "sweep", serial, whole.arguments, len(cases) - parallel, threads=threads),
    ]

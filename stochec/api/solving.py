"""Solving from Python. Under mpiexec, call them on every rank; rank 0 gets the tables."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from stochec.api.arguments import naming_arguments, naming_arguments_in_memory
from stochec.api.jobs import make_job, on_ranks, options_from
from stochec.errors import InputError, RunInterrupted
from stochec.inputs.study_file import StudySource
from stochec.inputs.tables import as_frame
from stochec.results.result import Result
from stochec.solvers.options import DEFAULT_GAP, SolveOptions
from stochec.workflows.compare import Comparison, compare_methods
from stochec.workflows.evaluate import Evaluation, RunSource, evaluate_run
from stochec.workflows.series import Shard
from stochec.workflows.solve import solve_study
from stochec.workflows.study import Study, with_day
from stochec.workflows.sweep import sweep_study
from stochec.workflows.validate import Validation, validate_run

Output = tuple[str | Path | None, bool, bool]  # The folder, and whether to resume or to overwrite it.


@naming_arguments_in_memory
def solve(
    study: StudySource,
    method: str | None = None,
    *,
    gap: float = DEFAULT_GAP,
    abs_gap: float = 0.0,
    time_limit: float | None = None,
    solver: str = "highs",
    threads: int = 0,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: bool = False,
    pure: bool = False,
    decompose: str = "bundle",
    rho: float | None = None,
    fixed_rho: bool = False,
    bundle_size: int | None = None,
    max_iterations: int | None = None,
    finish: bool = True,
    extensions: Sequence[str | type] = (),
    start_from: str | Path = "",
    day: dt.date | str | None = None,
    ranks: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    overrides: Mapping[str, Any] | None = None,
    comm: Any = None,
) -> Result:
    """Solve a study as `stochec solve` does, but write files only if `out` names a folder.

    - `study`: A study's TOML file, its folder, an SMPS core file, or a dict of a study's keys. In a dict, a
      Path, a DataFrame or a dict of columns may stand wherever a table's file is named.
    - `method`: "ph" for progressive hedging, "ef" for the extensive form, "benders", "auto" for the fastest
      way, or "baseline". The default depends on the study.
    - `gap`: Stop once the plan is proven to be within this share of the best.
    - `abs_gap`: Or once it is within this amount, in the objective's unit.
    - `time_limit`: Stop with the best plan after so many seconds.
    - `solver`: "highs", or another MILP solver that Pyomo drives.
    - `threads`: The solver's threads on each rank. 0 stands for one.
    - `solver_options`: The solver's own options, such as {"presolve": "off"}.
    - `solver_log`: Keep the solver's log in `out`.
    - `pure`: The method alone: "ph" with no warm start, separation, cuts or finish.
    - `decompose`: For "ph": "bundle", or "scenario" for a subproblem per scenario, as in the textbook.
    - `rho`: For "ph": one penalty for every variable, in place of those derived from the costs.
    - `fixed_rho`: For "ph": keep the penalties as they start.
    - `bundle_size`: For "ph": the most scenarios in a subproblem of a bidding or model study.
    - `max_iterations`: For "ph": stop after so many iterations.
    - `finish`: For "ph": whether the extensive form takes over if hedging stalls.
    - `extensions`: For "ph": mpi-sppy extensions to call, each a class or "module:Class".
    - `start_from`: For "ph": the folder of a run of a like study, whose weights and plan it starts from.
    - `day`: The delivery day of a bidding study.
    - `ranks`: Start so many processes to share the work.
    - `out`: The folder to write the run into.
    - `resume`: Continue the run in `out`, if there is one.
    - `overwrite`: Replace the run in `out`. Files that stochec didn't write are never replaced.
    - `overrides`: Study keys and the values to give them, such as {"battery.power_mw": 5}.
    - `comm`: Under mpiexec, the mpi4py communicator whose ranks share this solve. By default all ranks do.

    Returns the audited plan, with its value and bound.

    Raises `InputError` if the study, an option or the folder can't be used, `NoSolutionError` if the study is
    infeasible, or no plan was found in time, and `RunInterrupted` if Ctrl-C or another signal ended the
    solve. Its `result` is the best plan by then.
    """
    options = options_from(locals())
    if comm is not None and ranks is not None:
        raise InputError("ranks starts new processes, and comm names running ones: give one of them")
    return on_ranks(ranks, _solve, study, with_day(overrides, day), options, (out, resume, overwrite), comm)


@naming_arguments_in_memory
def compare(
    study: StudySource,
    *,
    gap: float = DEFAULT_GAP,
    abs_gap: float = 0.0,
    time_limit: float | None = None,
    solver: str = "highs",
    threads: int = 0,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: bool = False,
    pure: bool = False,
    decompose: str = "bundle",
    rho: float | None = None,
    fixed_rho: bool = False,
    bundle_size: int | None = None,
    max_iterations: int | None = None,
    finish: bool = True,
    extensions: Sequence[str | type] = (),
    methods: Sequence[str] | str | None = None,
    textbook: bool = False,
    vss: bool = False,
    day: dt.date | str | None = None,
    ranks: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    overrides: Mapping[str, Any] | None = None,
) -> Comparison:
    """Solve a study by every method, each with the same options. Other arguments are those of `solve`.

    - `methods`: The methods to run. By default "baseline", "ef", "ph" and the study's default. If "ph" needs
      no iteration, "ph-pure" is added, which is "ph" with `pure`.
    - `textbook`: Also run pure hedging over single scenarios, as the method "ph-textbook".
    - `vss`: Also find the value of the stochastic solution, and that of perfect information.

    Returns a comparison with a row per method in `table`, each method's `Result` in `results`, the intervals
    that `vss` asks for in `information_value`, and `notes`.
    """
    options = options_from(locals())
    output = (out, resume, overwrite)
    return on_ranks(ranks, _compare, study, with_day(overrides, day), options, output, vss, textbook, methods)


@naming_arguments_in_memory
def sweep(
    study: StudySource | Sequence[StudySource],
    values: Mapping[Any, Iterable[Any]],
    method: str | None = None,
    *,
    gap: float = DEFAULT_GAP,
    abs_gap: float = 0.0,
    time_limit: float | None = None,
    solver: str = "highs",
    threads: int = 0,
    solver_options: Mapping[str, Any] | None = None,
    solver_log: bool = False,
    pure: bool = False,
    decompose: str = "bundle",
    rho: float | None = None,
    fixed_rho: bool = False,
    bundle_size: int | None = None,
    max_iterations: int | None = None,
    finish: bool = True,
    extensions: Sequence[str | type] = (),
    ranks: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    overrides: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Solve a study for every combination of some keys' values. Other arguments are those of `solve`.

    - `study`: A study, or a list of them.
    - `values`: Study keys or options, and the values to try, such as {"risk.beta": [0, 0.5]} or
      {"method": ["ph", "ef"], "seed": range(10)}. Keys in a tuple vary together, and each of their values is
      a tuple too.

    Returns a row per combination, with its status, objective, bound and the objective's parts. A case that
    fails has the status "failed", and its cause under "error". If seeds vary, `attrs["summary"]` lists the
    means over them, with their 95% margins.
    """
    options = options_from(locals())
    return on_ranks(ranks, _sweep, study, overrides or {}, options, (out, resume, overwrite), values)


@naming_arguments
def evaluate(
    run: str | Path | Result,
    scenarios: str | Path | pd.DataFrame | Mapping[str, Any] | None = None,
    *,
    gap: float = DEFAULT_GAP,
    abs_gap: float = 0.0,
    time_limit: float | None = None,
    solver: str = "highs",
    threads: int = 0,
    solver_options: Mapping[str, Any] | None = None,
    ranks: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    overrides: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Hold a run's first stage on scenarios that it hasn't seen. Other arguments are those of `solve`.

    - `run`: A run's `Result`, or its folder. A bidding run's first stage is its day-ahead bids.
    - `scenarios`: A scenario table in place of the study's own, as a file, a DataFrame or a dict of columns.
    - `overrides`: Study keys that give other scenarios, such as {"model.seed": 2}.

    Returns an evaluation with the plan's `objective` there, the scenarios in which it is `infeasible`, and
    `notes`. Its `table` has a row for the run on its own scenarios, one for the new ones and, for bidding,
    one for the baseline there. Its `tables` are by scenario.
    """
    options, table = options_from(locals()), as_frame(scenarios, "scenarios")
    return on_ranks(ranks, _evaluate, run, table, overrides or {}, options, (out, resume, overwrite))


@naming_arguments
def validate(
    run: str | Path | Result,
    replications: int = 30,
    size: int = 100,
    *,
    scenarios: str | Path | pd.DataFrame | Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    method: str | None = None,
    gap: float = DEFAULT_GAP,
    abs_gap: float = 0.0,
    time_limit: float | None = None,
    solver: str = "highs",
    threads: int = 0,
    solver_options: Mapping[str, Any] | None = None,
    ranks: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Validation:
    """Estimate how good a run's first stage is for the true distribution. Other arguments are as in `solve`.

    - `run`: A run's `Result`, or its folder.
    - `replications`: How many fresh samples to draw. Those that `out` holds already are kept.
    - `size`: The scenarios in each.
    - `scenarios`, `overrides`: As in `evaluate`. An arbitrage or sizing study needs them, to draw from.

    Returns the 95% interval of the plan's true value as `value_low` and `value_high`, the one-sided 95% limit
    on its distance from the true optimum as `gap_high`, `optimum_low` and `optimum_high`, a `table` with a
    row per replication, and `notes`.
    """
    options, table = options_from(locals()), as_frame(scenarios, "scenarios")
    output = (out, resume, overwrite)
    return on_ranks(ranks, _validate, options, output, run, replications, size, table, overrides or {})


def _evaluate(
    run: RunSource, scenarios: Any, overrides: Mapping[str, Any], options: SolveOptions, output: Output
) -> Evaluation:
    return evaluate_run(run, scenarios, overrides, make_job(options, *output))


def _validate(
    options: SolveOptions,
    output: Output,
    run: RunSource,
    replications: int,
    size: int,
    scenarios: Any,
    overrides: Mapping[str, Any],
) -> Validation:
    return validate_run(run, replications, size, scenarios, overrides, make_job(options, *output), Shard())


def _solve(
    study: StudySource, overrides: Mapping[str, Any], options: SolveOptions, output: Output, comm: Any
) -> Result:
    result = solve_study(Study.open(study, overrides), make_job(options, *output, comm))
    if result.interrupted:
        raise RunInterrupted(result.notes[-1], result=result)
    return result


def _compare(
    study: StudySource,
    overrides: Mapping[str, Any],
    options: SolveOptions,
    output: Output,
    vss: bool,
    textbook: bool,
    methods: Sequence[str] | str | None,
) -> Comparison:
    return compare_methods(Study.open(study, overrides), make_job(options, *output), vss, textbook, methods)


def _sweep(
    study: StudySource | Sequence[StudySource],
    overrides: Mapping[str, Any],
    options: SolveOptions,
    output: Output,
    values: Mapping[Any, Iterable[Any]],
) -> pd.DataFrame:
    return sweep_study(study, values, make_job(options, *output), overrides, Shard())

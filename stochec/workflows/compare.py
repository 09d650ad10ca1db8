"""Solving one study by every method, side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from stochec.errors import InfeasibleError, InputError, NoSolutionError, RunInterrupted
from stochec.results.ownership import DOCUMENT
from stochec.results.result import Result, effort_of, numbers_of
from stochec.results.store import read_result
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from stochec.workflows import continuing
from stochec.workflows.contenders import PURE, TEXTBOOK, VARIANTS, contender, is_in_part, line_up
from stochec.workflows.solve import Job, solve_study
from stochec.workflows.study import Study

COLUMNS = ["method", "status", "objective", "bound", "gap", "wall_seconds", "peak_mb"]
# Hedging alone may never close the gap, so it has a limit unless one is given: less if it runs unasked.
_PURE_ITERATIONS, _UNASKED_ITERATIONS = 100, 8

Endings = Mapping[str, Result | NoSolutionError]


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Several methods' results for one study.

    - `table`: A row per method, with its status, objective, bound, gap, seconds, memory and steps.
    - `results`: The `Result` of each method that found a plan.
    - `information_value`: If asked for, an interval under "vss" and "evpi" each, and those behind them.
    - `notes`: Why a method has no plan, and other remarks.
    - `folder`: Where the comparison is stored, or None.
    """

    table: pd.DataFrame
    results: dict[str, Result]
    information_value: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    folder: Path | None = None


def compare_methods(
    study: Study,
    job: Job,
    information_value: bool = False,
    textbook: bool = False,
    methods: Sequence[str] | str | None = None,
    part: str | None = None,
) -> Comparison:
    """Call it on every rank. Only the root's comparison has the tables, and the contrasts drawn from them.

    With `methods` or a `part`, a comparison that is resumed keeps the other methods that its folder holds.
    """
    if information_value and study.problem.value_of_information is None:
        raise InputError(f"--vss needs uncertainty, and a {study.problem.name} study has none")
    entrants = {name: _options(study, job, name) for name in _names(study, job.options, textbook, methods)}
    entrants = {name: options for name, options in entrants.items() if is_in_part(study, options, part)}
    endings: dict[str, Result | NoSolutionError] = {}
    with job.claim(study, "compare", ["comparison"], "comparison") as folder:
        _load(study, job, folder, entrants)
        for name, options in entrants.items():
            endings[name] = _solve(study, replace(job, options=options), folder, name, endings)
        if not methods and _lacks_iterations(entrants, endings):
            pure = replace(job, options=_options(study, job, PURE, _UNASKED_ITERATIONS))
            endings[PURE] = _solve(study, pure, folder, PURE, endings)
        if (methods or part) and folder and job.destination and job.destination.resume:
            endings |= job.world.on_root(lambda: _held(study, job, folder, endings))
        endings = {name: endings[name] for name in _in_order(study) if name in endings}
        if not (results := _results(endings)):
            errors = (error for error in endings.values() if isinstance(error, NoSolutionError))
            raise next(errors, NoSolutionError(f"None of the methods is {part}"))

        failures = [f"{name}: {error}" for name, error in endings.items() if name not in results]
        comparison = Comparison(
            table=_tabulate(study, list(endings), results, job.world.is_root),
            results=results,
            notes=[*failures, *_cautions(results)],
            folder=folder,
        )
        if information_value and part != "parallel":
            job.on_message("Solving with perfect information, and for the forecast's plan")
            comparison = _with_information_value(comparison, study, job)
        if job.world.is_root:
            job.save(folder, to_document(study, comparison), {"comparison": comparison.table})
    return comparison


def _in_order(study: Study) -> list[str]:
    return [name for own in study.problem.methods for name in [*(VARIANTS if own == "ph" else ()), own]]


def _names(
    study: Study, options: SolveOptions, textbook: bool, methods: Sequence[str] | str | None
) -> list[str]:
    if textbook and "scenario" not in study.problem.decompositions:
        raise InputError(f"--textbook: a {study.problem.name} study has no hedging over single scenarios")
    if textbook and options.decompose == "scenario" and options.pure:
        raise InputError("--textbook adds --pure --decompose scenario beside hedging: give one of them")
    known = _in_order(study)
    if methods:
        asked = {name.strip() for name in (methods.split(",") if isinstance(methods, str) else methods)}
    else:
        asked = set(study.problem.methods) - {"benders", "auto"} | {study.default_method}
    if unknown := sorted(asked.difference(known)):
        raise InputError(
            f"--methods {unknown[0]}: a {study.problem.name} study is solved by {', '.join(known)}"
        )
    return [name for name in known if name in asked or (textbook and name == TEXTBOOK)]


def _options(study: Study, job: Job, name: str, iterations: int = _PURE_ITERATIONS) -> SolveOptions:
    options = contender(study, replace(job.options, method=name), job.world.size)
    if name in VARIANTS and options.time_limit is None and options.max_iterations is None:
        return replace(options, max_iterations=iterations)
    return options


def _load(study: Study, job: Job, folder: Path | None, entrants: dict[str, SolveOptions]) -> None:
    """Load the study as the runs to resume had it, and refuse any of their folders before one is solved."""
    if not (folder and (destination := job.destination)):
        _ = study.data
        return
    if destination.resume:
        work = (
            continuing.work_folder(study, folder / name, own, destination) for name, own in entrants.items()
        )
        stored = filter(None, map(continuing.stored_tables, work))
        study.source.stored = job.world.on_root(lambda: next(stored, None))
    _ = study.data
    # A run of `ph` that makes no iteration is followed by a pure one.
    names = [*entrants, PURE] if "ph" in entrants else list(entrants)
    for name in names if job.world.is_root else ():
        continuing.require_room(study, folder / name, destination.report)
    if destination.resume and TEXTBOOK in entrants:
        # Version 0.2's wasn't pure, and goes on as it began.
        earlier = replace(entrants[TEXTBOOK], pure=False)
        if job.world.on_root(lambda: continuing.continues(study, folder / TEXTBOOK, earlier)):
            entrants[TEXTBOOK] = earlier


def _solve(
    study: Study, job: Job, folder: Path | None, name: str, so_far: Endings
) -> Result | NoSolutionError:
    job.on_message(f"Solving by {name}")
    line_up(job.options.method)
    try:
        result = solve_study(study, job.into(folder and folder / name))
    except NoSolutionError as error:
        if isinstance(error, InfeasibleError) and name != "baseline":
            raise
        return error
    except RunInterrupted as error:
        error.result = _best(_results(so_far))
        raise
    if result.interrupted:
        message = f"Interrupted during {name}. {job.resume_hint(folder)}"
        raise RunInterrupted(message, result=_best(_results(so_far) | {name: result}))
    return result


def _results(endings: Endings) -> dict[str, Result]:
    return {name: ending for name, ending in endings.items() if isinstance(ending, Result)}


def _lacks_iterations(entrants: dict[str, SolveOptions], endings: Endings) -> bool:
    """Whether `ph` was helped to its answer without hedging, and no other row shows hedging."""
    hedged = _results(endings).get("ph")
    return (
        hedged is not None
        and hedged.ph_iterations == 0
        and not entrants["ph"].pure
        and TEXTBOOK not in entrants
    )


def _held(study: Study, job: Job, folder: Path, endings: Endings) -> dict[str, Result]:
    names = [name for name in _in_order(study) if name not in endings and (folder / name / DOCUMENT).exists()]
    held = {name: read_result(folder / name) for name in names}
    for name, result in held.items():
        continuing.require_same_inputs(result, study, _options(study, job, name))
    return held


def _cautions(results: dict[str, Result]) -> list[str]:
    """What a reader must know before comparing the times."""
    cautions = []
    cores = {name: result.cores for name, result in results.items() if result.cores and name != "baseline"}
    if len(set(cores.values())) > 1:
        had = ", ".join(f"{name} {count}" for name, count in cores.items())
        cautions.append(f"Warning: the methods had different numbers of cores: {had}.")
    for name, result in results.items():
        if name in VARIANTS and result.ph_iterations == (result.options.get("max_iterations") or -1):
            cautions.append(
                f"{name} stopped after {result.ph_iterations} iterations. --max-iterations sets that."
            )
    iterations = [result.ph_iterations for result in results.values() if result.method == "ph"]
    if set(iterations) == {0}:
        cautions.append("Hedging made no iteration here. Smaller subproblems, as with --textbook, need more.")
    return cautions


def _best(results: dict[str, Result]) -> Result | None:
    allowed = [result for result in results.values() if result.status != "violates_limits"]
    return max(allowed, key=lambda r: r.objective if r.sense == "max" else -r.objective, default=None)


def _with_information_value(comparison: Comparison, study: Study, job: Job) -> Comparison:
    assert study.problem.value_of_information
    try:
        with job.world.together():
            run = Run(study.complete(job.options), job.world)
            foresight = study.problem.value_of_information(study.data, run)
    except RunInterrupted:
        message = f"Interrupted while valuing information. {job.resume_hint(comparison.folder)}"
        raise RunInterrupted(message, result=_best(comparison.results)) from None
    except NoSolutionError as error:
        return replace(comparison, notes=[*comparison.notes, f"No value of information: {error}"])
    values = foresight.values(study.objective.sense, list(comparison.results.values()))
    return replace(comparison, information_value=values, notes=[*comparison.notes, *foresight.notes])


def to_document(study: Study, comparison: Comparison) -> dict[str, Any]:
    return {
        "format": 1,
        "kind": "comparison",
        "problem": study.problem.name,
        "sense": study.objective.sense,
        "objective_label": study.objective.label,
        "unit": study.objective.unit,
        "study": study.location,
        "methods": comparison.table.to_dict("records"),
        "information_value": comparison.information_value,
        "notes": comparison.notes,
    }


def _tabulate(study: Study, names: list[str], results: dict[str, Result], has_tables: bool) -> pd.DataFrame:
    """Contrasts are with the method that `solve` would use or, failing that, the last that found a plan."""
    problem, reference = study.problem, results.get(study.default_method) or list(results.values())[-1]
    rows = []
    for method in names:
        row: dict[str, Any] = dict.fromkeys(COLUMNS, math.nan) | {"method": method, "status": "no_solution"}
        if result := results.get(method):
            row |= {
                column: getattr(result, column)
                for column in COLUMNS[1:-1]
                if getattr(result, column) is not None
            }
            row |= effort_of(result) | numbers_of({"extensive_form": result.extensive_form, **result.extras})
            if problem.contrast and has_tables:
                row |= problem.contrast(result.tables, reference.tables)
        rows.append(row)
    return pd.DataFrame(rows)

"""Holding a run's first stage, and solving the rest on scenarios that it hasn't seen."""

from __future__ import annotations

import hashlib
import json
import math
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from stochec.errors import InputError, RunInterrupted
from stochec.inputs.wording import list_briefly
from stochec.problems.contract import Trial
from stochec.results.ownership import CHECKPOINT, DOCUMENT
from stochec.results.report.wording import count
from stochec.results.result import Result
from stochec.results.store import read_document
from stochec.solvers.checkpoint import Checkpoints
from stochec.solvers.run import Run
from stochec.workflows.journal import FolderJournal
from stochec.workflows.reopen import reopen
from stochec.workflows.solve import Job
from stochec.workflows.study import Study

_TABLES = ("evaluation", "outcomes", "schedule", "welfare")
_WORK_PREFIX = ".stochec-unfinished-"
RunSource = str | Path | Result
Scenarios: TypeAlias = str | Path | pd.DataFrame | None


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """`objective` is the plan's value on the new scenarios, and is infinite if nothing can follow it in one.

    `table` has a row for the run on its own scenarios, and one for the new ones.
    """

    objective: float
    bound: float | None
    infeasible: list[str]
    table: pd.DataFrame
    tables: dict[str, pd.DataFrame] = field(repr=False)
    notes: list[str]
    document: dict[str, Any] = field(repr=False)  # As result.json has it.
    folder: Path | None = None


def open_plan(run: RunSource, job: Job, study_path: str | Path | None) -> tuple[Result, Study]:
    """The run whose first stage is to be held, and its study."""
    job.require_apart(run)
    if isinstance(run, Result):
        run = job.world.broadcast(run)  # Only the root's has the tables.
    return reopen(run, study_path)


def about_plan(result: Result) -> dict[str, Any]:
    """What result.json says of the run that was tried."""
    shown = {name: getattr(result, name) for name in ("problem", "sense", "objective_label", "unit")}
    return shown | {
        "run": str(result.folder.resolve()) if result.folder else "",
        "in_sample": result.objective,
    }


def digest_of(*settings: object) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True, default=str).encode()).hexdigest()


def evaluate_run(
    run: RunSource,
    scenarios: Scenarios,
    overrides: Mapping[str, Any],
    job: Job,
    study_path: str | Path | None = None,
) -> Evaluation:
    """Call it on every rank."""
    result, original = open_plan(run, job, study_path)
    other = with_scenarios(original, scenarios, overrides)
    _ = other.data
    about = about_plan(result) | {"overrides": other.source.overrides, "inputs": other.hashes}
    with job.claim(original, "evaluation", _TABLES) as out:
        if out and job.destination and job.destination.resume:
            job.world.on_root(lambda: _require_same(out, about))
        solving = Run(original.complete(job.options), job.world, folder=out)
        if out and job.destination:
            _keep_work(solving, out, about, job.destination.overwrite)
        try:
            trial = original.problem.try_plan(original.data, result.tables, other.data, solving)
            if any(job.world.allgather(solving.interrupted)):
                raise RunInterrupted
        except RunInterrupted:
            raise RunInterrupted(f"Interrupted. {job.resume_hint(out)}") from None

        def conclude() -> Evaluation:
            assert trial
            evaluation = _evaluation(result, trial, other.source.notes, about, out)
            job.save(out, evaluation.document, evaluation.tables, other.source.inputs.values())
            _discard_work(out)
            return evaluation

        return job.world.on_root(conclude)


def infeasibility_warnings(scenarios: list[str], has_value: bool) -> list[str]:
    consequence = "Its value lets a limit give there" if has_value else "So it has no finite value"
    where = f"{count(len(scenarios), 'scenario')}: {list_briefly(scenarios)}"
    return [f"Warning: this first stage is infeasible in {where}. {consequence}."] if scenarios else []


def with_scenarios(study: Study, scenarios: Scenarios, overrides: Mapping[str, Any]) -> Study:
    """The study with the table `scenarios`, if there is one, and the `overrides`."""
    if scenarios is None:
        return study.varied(overrides)
    if "scenarios" not in study.problem.schema.model_fields:
        raise InputError(
            f"A {study.problem.name} study has no scenario table. Choose its scenarios with --set, by a key "
            "such as model.seed."
        )
    table = scenarios if isinstance(scenarios, pd.DataFrame) else str(Path(scenarios).resolve())
    return study.varied({"scenarios": {"file": table}, **overrides})


def _keep_work(run: Run, out: Path, about: Mapping[str, Any], afresh: bool) -> None:
    """Have the run save its work, and go on from that of the same evaluation to the same gap."""
    if afresh:
        run.world.on_root(lambda: _discard_work(out))
    work = out / (_WORK_PREFIX + digest_of(about, run.options.gap, run.options.abs_gap)[:16])
    run.journal = FolderJournal(work)
    if run.world.is_root:
        run.checkpoints = Checkpoints(work / CHECKPOINT)


def _discard_work(out: Path | None) -> None:
    for work in out.glob(_WORK_PREFIX + "[0-9a-f]" * 16) if out else ():
        shutil.rmtree(work, ignore_errors=True)


def _require_same(folder: Path, about: Mapping[str, Any]) -> None:
    """--resume makes a finished evaluation again, but mustn't replace another."""
    held = read_document(folder) if (folder / DOCUMENT).exists() else about
    if any(held.get(key) != about[key] for key in ("in_sample", "overrides", "inputs")):
        raise InputError(
            f"{folder} holds another evaluation. Replace it with --overwrite, or choose another --out."
        )


def _evaluation(
    result: Result, trial: Trial, notes: list[str], about: dict[str, Any], folder: Path | None
) -> Evaluation:
    own = {"plan": "out of sample", "objective": trial.objective, "bound": trial.bound}
    unseen = trial.tables.get("evaluation", pd.DataFrame([own]))
    in_sample = dict(zip(unseen, ["in sample", result.objective, result.bound], strict=False))
    in_sample |= result.terms if "evaluation" in trial.tables else {}
    table = pd.DataFrame([in_sample, *unseen.to_dict("records")]).replace(
        [math.inf, -math.inf, None], math.nan
    )
    tables = trial.tables | {"evaluation": table.infer_objects(), "outcomes": trial.outcomes}
    infeasible = list(trial.infeasible)
    notes = [*notes, *trial.notes, *infeasibility_warnings(infeasible, math.isfinite(trial.objective))]
    figures: dict[str, Any] = {"objective": trial.objective, "bound": trial.bound, "infeasible": infeasible}
    document = {"format": 1, "kind": "evaluation", "status": "infeasible" if infeasible else "feasible"}
    document |= figures | about | {"plans": tables["evaluation"].to_dict("records"), "notes": notes}
    return Evaluation(
        **figures, table=tables["evaluation"], tables=tables, notes=notes, document=document, folder=folder
    )

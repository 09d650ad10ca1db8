"""Solving studies for every combination of some keys' values. A key is a study's, an option, or `study`."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochec.errors import InputError, Problems
from stochec.inputs.given import plain_value
from stochec.inputs.study_file import StudySource, section_in
from stochec.results.result import Result, effort_of
from stochec.workflows.cases import Case, Cases, Solved
from stochec.workflows.contenders import contender, is_in_part
from stochec.workflows.experiment import STUDY, is_experiment, is_option, is_seed, summarise, with_options
from stochec.workflows.series import MAX_CASES, Gathered, Shard, run_series
from stochec.workflows.solve import Job
from stochec.workflows.study import Study

# Keys that vary together are a tuple, and so is each of their values.
Variations = Mapping[Any, Iterable[Any]]
Step = dict[str, tuple[Any, Any]]  # Each key's label and value.


class Sweep(Cases):
    is_returned_to = False

    def __init__(self, cases: Sequence[Case], part: str | None = None) -> None:
        # The two parts differ in their threads, and work in one folder.
        settings = {
            case.name: [case.study.location, case.study.source.overrides, replace(case.options, threads=0)]
            for case in cases
        }
        super().__init__("sweep", cases, settings)
        self.units = [case.name for case in cases if is_in_part(case.study, case.options, part)]
        self.keys = list(cases[0].labels)
        self.is_experiment = is_experiment(self.keys)
        self.tables = ["sweep", *["summary"] * self.is_experiment]
        self.may_share_work = not self.is_experiment  # No case's time may profit from another's work.

    def figures(self, result: Result) -> dict[str, Any]:
        if not self.is_experiment:
            return super().figures(result)
        seconds = {"seconds": result.wall_seconds + result.resources.get("earlier_seconds", 0.0)}
        return seconds | effort_of(result) | ({} if STUDY in self.keys else super().figures(result))

    def gather(self, endings: Mapping[str, Solved], job: Job) -> Gathered[pd.DataFrame]:
        gathered = super().gather(endings, job)
        if self.is_experiment:
            summary = gathered.tables["summary"] = summarise(gathered.answer, self.keys)
            if any(map(is_seed, self.keys)):
                gathered.answer.attrs["summary"] = summary.to_dict("records")
        return gathered


def sweep_study(
    studies: StudySource | Sequence[StudySource],
    variations: Variations,
    job: Job,
    overrides: Mapping[str, Any],
    shard: Shard,
) -> pd.DataFrame:
    return run_series(Sweep(sweep_cases(studies, variations, job, overrides), shard.part), job, shard)


def sweep_cases(
    studies: StudySource | Sequence[StudySource],
    variations: Variations,
    job: Job,
    overrides: Mapping[str, Any],
) -> list[Case]:
    """Every combination, with its keys and options checked."""
    listed: list[Any] = list(studies) if isinstance(studies, list | tuple) else [studies]
    if "ranks" in variations or STUDY in variations:
        raise InputError(
            "ranks can't be swept: `stochec slurm` writes scaling.sbatch, which times each number of them"
            if "ranks" in variations
            else "Name several studies one after the other, before the keys"
        )
    axes = [_studies_axis(listed)] * (len(listed) != 1) + [
        _axis(*variation) for variation in variations.items()
    ]
    if not axes or not 0 < math.prod(map(len, axes)) <= MAX_CASES:
        raise InputError(f"A sweep needs from 1 to {MAX_CASES:,} combinations of values")
    cases: dict[str, Case] = {}
    for combination in itertools.product(*axes):
        settings = {key: value for step in combination for key, (_, value) in step.items()}
        labels = {key: label for step in combination for key, (label, _) in step.items()}
        name = re.sub(r"[^\w.,=+-]", "_", ",".join(f"{key}={value}" for key, value in labels.items()))[-200:]
        if name in cases:
            raise InputError(f"The sweep has {name} twice")
        study = Study.open(settings.pop(STUDY, listed[0]), overrides)
        options = with_options(job.options, {key: settings.pop(key) for key in labels if is_option(key)})
        study = study.varied({_seed_key(study) if key == "seed" else key: settings[key] for key in settings})
        # `gap` is a column of the results.
        labels = {"gap_asked" if key == "gap" else key: label for key, label in labels.items()}
        cases[name] = Case(name, labels, study, options)

    problems = Problems(next(iter(cases.values())).study.source.title if len(listed) == 1 else "The sweep")
    for case in cases.values():
        with problems.collecting():
            case.study.check_keys()
    problems.raise_if_any()
    is_collective = any(
        contender(case.study, case.options, 1).method in case.study.problem.parallel_methods
        for case in cases.values()
    )
    ranks = job.world.size if is_collective else 1
    return [replace(case, options=contender(case.study, case.options, ranks)) for case in cases.values()]


def _seed_key(study: Study) -> str:
    for name, field in study.problem.schema.model_fields.items():
        if (section := section_in(field.annotation)) and "seed" in section.model_fields:
            return f"{name}.seed"
    raise InputError(f"{study.source.title} has no seed. Name the key in full, such as model.options.seed.")


def _studies_axis(studies: Sequence[StudySource]) -> list[Step]:
    """Each is labelled by its file's or folder's name or, where those are alike, by its whole path."""
    paths = [
        Path(f"study {place}" if isinstance(one, Mapping) else one) for place, one in enumerate(studies, 1)
    ]
    labels = [
        path.resolve().parent.name if path.name == "study.toml" else path.resolve().stem for path in paths
    ]
    if len(set(labels)) < len(labels):
        labels = list(map(str, paths))
    return [{STUDY: pair} for pair in zip(labels, studies, strict=True)]


def _axis(keys: str | tuple[str, ...], values: Iterable[Any]) -> list[Step]:
    if isinstance(values, str | pd.DataFrame) or not isinstance(values, Iterable):
        raise InputError(f"The values of {keys} must be a list, such as [0, 0.5]")
    names = (keys,) if isinstance(keys, str) else keys
    steps = []
    for place, given in enumerate(itertools.islice(values, MAX_CASES + 1), 1):
        step = (given,) if isinstance(keys, str) else given
        if not isinstance(step, Sequence | np.ndarray) or len(step) != len(names):
            raise InputError(f"{':'.join(names)} needs {len(names)} values at a time, not {given!r}")
        steps.append({key: (_label(value, place), value) for key, value in zip(names, step, strict=True)})
    return steps


def _label(value: Any, place: int) -> Any:
    if isinstance(value, pd.DataFrame):
        return f"table {place}"
    if value is None:
        return "none"
    plain = str(value) if isinstance(value, Path) else plain_value(value, "", {})
    return str(plain) if isinstance(plain, list | dict) else plain

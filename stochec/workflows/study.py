"""Opening a study of any problem."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from stochec.errors import InputError, Problems
from stochec.inputs.given import is_given
from stochec.inputs.study_file import StudyFile, StudySource, parse_keys, section_in
from stochec.inputs.wording import suggest
from stochec.problems import PROBLEM_NAMES, find_problem
from stochec.problems.contract import Objective, Problem
from stochec.solvers.options import SolveOptions

_SMPS_ENDINGS = (".cor", ".core", ".mps", ".tim", ".time", ".sto", ".stoch", ".stoc", ".smps")


def read_source(study: StudySource, overrides: Mapping[str, Any]) -> StudyFile:
    """Any file of an SMPS program stands for the study that names it."""
    if not (isinstance(study, str | os.PathLike) and (core := Path(study)).suffix.lower() in _SMPS_ENDINGS):
        return StudyFile.read(study, overrides)
    if not core.is_file():
        raise InputError(f"Can't read {core}: there is no such file")
    source = StudyFile(core, {"problem": "model", "model": {"smps": core.name}})
    source.override(overrides)
    return source


def named_problem(name: object, where: str) -> Problem:
    if name not in PROBLEM_NAMES:
        fault = "is missing" if name is None else f"= {name!r} is not known"
        raise InputError(f"{where} {fault}; {suggest(str(name), PROBLEM_NAMES)}")
    return find_problem(str(name))


@dataclass
class Study:
    """A study's file and its problem. Its tables are read when `data` is first used."""

    source: StudyFile
    problem: Problem

    @classmethod
    def open(
        cls, study: StudySource, overrides: Mapping[str, Any] | None = None, day: dt.date | str | None = None
    ) -> Study:
        """Open a study of any form. `day` stands for the override `scenarios.day`."""
        source = read_source(study, with_day(overrides, day))
        problem = named_problem(source.keys.get("problem"), f"{source.title}: problem")
        if "scenarios.day" in source.overrides and not _has_day(problem):
            raise InputError(f"--day doesn't apply to the {problem.name} problem, which has no delivery day")
        return cls(source, problem)

    @classmethod
    def of(cls, problem: Problem, data: Any, keys: Mapping[str, Any] | None = None) -> Study:
        """A study whose data is loaded already. `keys` tell it from others when a run is resumed."""
        return cls(StudyFile.read({"problem": problem.name, **(keys or {})}), problem).with_data(data)

    def with_data(self, data: Any) -> Study:
        """The same source, with other data than it loads."""
        study = Study(self.source, self.problem)
        vars(study)["data"] = data
        return study

    def varied(self, overrides: Mapping[str, Any]) -> Study:
        """The same study with further overrides, not yet loaded."""
        return Study(self.source.varied(overrides), self.problem)

    @cached_property
    def data(self) -> Any:
        return self.problem.load(self.source)

    @property
    def is_loaded(self) -> bool:
        return "data" in vars(self)

    @cached_property
    def hashes(self) -> dict[str, str]:
        _ = self.data
        return self.source.hashes()

    @cached_property
    def objective(self) -> Objective:
        problem = self.problem
        if problem.objective:
            return problem.objective(self.data)
        return Objective(problem.objective_label, problem.sense)

    @property
    def location(self) -> str:
        """Where the study is, for result.json."""
        return "in memory" if self.source.in_memory else str(self.source.path.resolve())

    @property
    def relied_on(self) -> dict[str, str]:
        """The digest of the part that counts, for each input of which only a part does."""
        source, hashes = self.source, self.hashes
        return {name: digest() for name, digest in source.relied_on.items() if name in hashes}

    @property
    def data_digest(self) -> str | None:
        """The digest of the problem's numbers, if its input files don't settle them."""
        _ = self.data
        return self.source.data_digest() if self.source.data_digest else None

    @property
    def provenance(self) -> dict[str, Any]:
        """What a run stores beside the study's location and overrides, so that it can be reopened."""
        source = self.source
        known = {"relied_on": self.relied_on, "derived": list(source.derived), "data": self.data_digest}
        if source.in_memory:
            known |= {"keys": source.keys, "home": str(source.path.parent)}
        return {name: value for name, value in known.items() if value}

    def check_keys(self) -> None:
        """Check the study's own keys, which is quick, and leave its tables for later."""
        problems = Problems(self.source.title)
        schema_of = self.problem.schema_of
        parse_keys(schema_of(self.source) if schema_of else self.problem.schema, self.source.keys, problems)
        problems.raise_if_any()

    def release(self) -> None:
        """Free the tables of a study that is done with."""
        vars(self).pop("data", None)
        self.source.derived = {name: table for name, table in self.source.derived.items() if is_given(name)}
        self.source.relied_on.clear()
        self.source.data_digest = None

    @property
    def default_method(self) -> str:
        default = self.problem.default_method
        return default if isinstance(default, str) else default(self.source)

    def complete(self, options: SolveOptions) -> SolveOptions:
        """The options with this study's default method filled in, after checking them."""
        problem, method = self.problem, options.method or self.default_method
        if method not in problem.methods:
            raise InputError(
                f"--method {method}: a {problem.name} study is solved by {', '.join(problem.methods)}"
            )
        if options.decompose not in problem.decompositions:
            raise InputError(f"--decompose {options.decompose} doesn't apply to a {problem.name} study")
        if options.solver != "highs":
            from stochec.solvers.backends.other_solvers import find_solver

            find_solver(options.solver)
        if options.solver_options:
            from stochec.solvers.backends.settings import checked_options

            checked_options(options)
        return replace(options, method=method)


def _has_day(problem: Problem) -> bool:
    scenarios = problem.schema.model_fields.get("scenarios")
    section = section_in(scenarios.annotation) if scenarios else None
    return section is not None and "day" in section.model_fields


def with_day(overrides: Mapping[str, Any] | None, day: dt.date | str | None) -> dict[str, Any]:
    if day is None:
        return dict(overrides or {})
    try:
        date = day.date() if isinstance(day, dt.datetime) else dt.date.fromisoformat(str(day).strip())
    except ValueError:
        raise InputError(f"--day {day} must be a date written like 2025-06-01") from None
    return {**(overrides or {}), "scenarios.day": str(date)}

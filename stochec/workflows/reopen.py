"""Opening the study of a finished run again, as it was when the run was made."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from pathlib import Path

from stochec.errors import InputError
from stochec.inputs.given import is_given
from stochec.inputs.study_file import StudyFile
from stochec.inputs.tables import write_table
from stochec.results.result import Result
from stochec.results.store import read_result, text_columns
from stochec.workflows.continuing import has_grown
from stochec.workflows.study import Study, named_problem, read_source


def reopen(run: str | Path | Result, study_path: str | Path | None = None) -> tuple[Result, Study]:
    """A run's result and its loaded study. `study_path` finds the study if it has moved.

    Tables that were derived for the run come from the run, so the history behind them may have changed.
    Any other input that has changed is an InputError.
    """
    if not isinstance(run, Result | str | os.PathLike):
        raise InputError(f"A run is a Result or its folder, not {type(run).__name__}")
    result = run if isinstance(run, Result) else read_result(run)
    if result is run and not result.tables and result.folder:
        result = run = read_result(result.folder)
    source = _source(result, study_path)
    derived = result.provenance.get("derived", [])
    source.stored = _store(result, derived, source) if result is run else result.folder
    for name in filter(is_given, derived):
        if (table := source.stored_table(name, text_columns(result.tables[name]))) is not None:
            source.derived[name] = table
    study = Study(source, named_problem(result.problem, "The run's problem"))

    def is_excused(name: str) -> bool:
        if name not in source.relied_on:
            return is_given(name)
        return name in result.provenance.get("relied_on", {}) or has_grown(
            source.inputs[name], result.inputs.get(name)
        )

    known, what = result.inputs.values(), result.folder or "the run"
    if changed := [
        name for name, digest in study.hashes.items() if not (digest in known or is_excused(name))
    ]:
        raise InputError(f"{', '.join(changed)} changed since {what} was solved. Solve it again first.")
    return result, study


def _source(result: Result, study_path: str | Path | None) -> StudyFile:
    if "keys" in result.provenance:
        home, keys = Path(result.provenance["home"]), result.provenance["keys"]
        return StudyFile(home / "study.toml", keys, dict(result.overrides), in_memory=True)
    path = Path(study_path or result.study)
    if not path.exists():
        raise InputError(f"The run's study, {path}, is not there. Name it with --study.")
    return read_source(path, result.overrides)


def _store(result: Result, derived: list[str], source: StudyFile) -> Path:
    """A folder with the derived tables of a result in hand. One of our making lasts as long as `source`."""
    if result.folder and result.folder.is_dir():
        if read_result(result.folder, tables=False).wall_seconds != result.wall_seconds:
            raise InputError(f"{result.folder} holds another run by now than the one given")
        return result.folder
    folder = Path(tempfile.mkdtemp(prefix="stochec-"))
    weakref.finalize(source, shutil.rmtree, folder, ignore_errors=True)
    for name in result.tables.keys() & set(derived):
        write_table(result.tables[name], folder / f"{name}.csv")
    return folder

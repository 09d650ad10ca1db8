"""A new HiGHS instance, and its options."""

from __future__ import annotations

import math
from collections.abc import Mapping

import highspy
import numpy as np

from stochec.errors import NoSolutionError
from stochec.solvers.backends.answer import Request
from stochec.solvers.backends.matrix import Matrix

QUIET = {"output_flag": False, "threads": 1}


def require_accepted(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise NoSolutionError(
            "HiGHS refuses the model: the study's limits or prices make a coefficient above 1e15"
        )


def options_for(request: Request, strict: Mapping[str, object]) -> dict[str, object]:
    options = {**request.highs_options}
    if request.threads > 1:
        options["threads"] = request.threads
    if request.log:
        options |= {"log_to_console": False, "output_flag": True}
    return {**options, **request.user_options, **(strict if request.is_strict else {})}


def option_names() -> list[str]:
    return [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]


def default_of(option: str) -> object | None:
    status, default = _quiet_instance().getOptionValue(option)
    return default if status == highspy.HighsStatus.kOk else None


def accepts(option: str, text: str, kind: type) -> bool:
    try:
        # HiGHS itself reads a word as the number 0.
        is_number = kind not in (int, float) or not math.isnan(kind(text))
    except ValueError:
        return False
    return is_number and _quiet_instance().setOptionValue(option, text) == highspy.HighsStatus.kOk


def _quiet_instance() -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in QUIET.items():
        highs.setOptionValue(name, value)
    return highs


def loaded(matrix: Matrix, is_milp: bool) -> highspy.Highs:
    highs, rows = _quiet_instance(), matrix.rows
    status = highs.passModel(
        *(len(matrix.cost), rows.shape[0], rows.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), matrix.offset),
        *(matrix.cost, matrix.lower, matrix.upper, matrix.row_lower, matrix.row_upper),
        *(rows.indptr, rows.indices, rows.data, (matrix.integer & is_milp).astype(np.int32)),
    )
    require_accepted(status)
    return highs

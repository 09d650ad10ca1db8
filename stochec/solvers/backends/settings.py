"""What the user asks of the solver itself: its threads, its own options and its log."""

from __future__ import annotations

import difflib
import functools
import re
from contextlib import suppress
from dataclasses import replace

from stochec.errors import InputError
from stochec.solvers.backends import other_solvers
from stochec.solvers.backends.answer import Request
from stochec.solvers.backends.highs import instance as highs
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run

# These change the program, or what the solver's bound means.
_VOIDS_HIGHS_PROOF = re.compile(
    r"objective_(bound|target)|infinite_.*|.*_matrix_value|solve_relaxation|user_.*"
)
_HIGHS_OUTPUT = re.compile(r"output_flag|log_.*|write_.*|.*_file")
# Another solver's bound is taken from the gap that it was given, so nothing may move where it stops.
_VOIDS_OTHER_PROOF = re.compile(
    r"gap|cutoff|tol|eps|stop|relax|nomip|objdiff|increment|^ratio|^allow|limits/(primal|dual)|^(max|min)(imi[sz]e)?$",
    re.IGNORECASE,
)


def with_settings(request: Request, run: Run, name: str) -> Request:
    """The request for a solve of the program with this name."""
    options = run.options
    if options.threads <= 1 and not options.solver_options and not options.solver_log:
        return request
    log = _Log(run, name) if options.solver_log and run.folder else None
    return replace(request, threads=max(options.threads, 1), user_options=checked_options(options), log=log)


class _Log:
    """One solve's part of this rank's log, under the program's name."""

    def __init__(self, run: Run, name: str) -> None:
        assert run.folder is not None
        self._path = run.folder / ("solver.log" if run.world.is_root else f"solver-rank{run.world.rank}.log")
        self._heading = f"\n=== {name}, at {run.elapsed_s:.2f} s ===\n"

    def __call__(self, text: str) -> None:
        with suppress(OSError), self._path.open("a", encoding="utf-8") as log:  # A log is not worth a solve.
            log.write(self._heading + text)
        self._heading = ""


def checked_options(options: SolveOptions) -> dict[str, str]:
    """The user's solver options as text. One that the solver or a proof can't bear is an InputError."""
    texts = (
        (key, str(value).lower() if isinstance(value, bool) else str(value))
        for key, value in options.solver_options
    )
    return {key: _checked(options.solver, key, text) for key, text in texts}


@functools.cache
def _checked(solver: str, key: str, text: str) -> str:
    fault = _highs_fault(key, text) if solver == "highs" else _other_fault(solver, key, text)
    if fault:
        raise InputError(f"--solver-option {key}={text}: {fault}")
    return text


def _highs_fault(key: str, text: str) -> str | None:
    if _VOIDS_HIGHS_PROOF.fullmatch(key):
        return "with it the solver's bound would prove nothing"
    if _HIGHS_OUTPUT.fullmatch(key):
        return "the solver reads and writes no files of its own. See --solver-log and --export."
    default = highs.default_of(key)
    if default is None:
        nearest = difflib.get_close_matches(key, highs.option_names(), n=1)
        return "HiGHS has no such option" + "".join(f". Did you mean {name}?" for name in nearest)
    if not highs.accepts(key, text, type(default)):
        return f"HiGHS refuses that value. Its default is {str(default).lower()}."
    if key.endswith("tolerance") and isinstance(default, float) and float(text) > default:
        return f"a proof needs a tolerance of at most {default:g}"
    return None


def _other_fault(solver: str, key: str, text: str) -> str | None:
    if _VOIDS_OTHER_PROOF.search(key):
        return "with it the solver's bound would prove nothing. Set the gap with --gap or --abs-gap."
    complaint = other_solvers.complaint_about(solver, key, text)
    return complaint and f"{solver} refuses it ({complaint})"

"""The options of methods that are set against each other, by `compare` or by a sweep."""

from __future__ import annotations

import importlib
from dataclasses import replace
from typing import Any

from stochec.errors import InputError
from stochec.solvers.options import SolveOptions
from stochec.workflows.resources import reset_peak_memory
from stochec.workflows.study import Study

PURE, TEXTBOOK = "ph-pure", "ph-textbook"
# Names for hedging with certain options, which may stand wherever methods are listed.
VARIANTS: dict[str, dict[str, Any]] = {
    PURE: {"method": "ph", "pure": True},
    TEXTBOOK: {"method": "ph", "pure": True, "decompose": "scenario", "bundle_size": None},
}
_WHOLE = ("pyomo.environ", "stochec.solvers.extensive")
_LIBRARIES = {"baseline": (), "ef": _WHOLE, "ph": (*_WHOLE, "stochec.solvers.hedging.hub")}


def line_up(method: str) -> None:
    """Call it before a method's clock starts, so that the first to run doesn't pay for everyone's imports."""
    for module in _LIBRARIES.get(method, ["stochec.solvers.backends.program"]):
        importlib.import_module(module)
    reset_peak_memory()


def contender(study: Study, options: SolveOptions, ranks: int) -> SolveOptions:
    """Complete options. A method that runs on one rank gets a thread for each of the rivals' `ranks`."""
    options = study.complete(replace(options, **VARIANTS.get(options.method, {})))
    is_serial = options.method not in (*study.problem.parallel_methods, "baseline")
    return replace(options, threads=ranks) if is_serial and ranks > 1 and not options.threads else options


def is_in_part(study: Study, options: SolveOptions, part: str | None) -> bool:
    """A cluster runs the parallel methods on many nodes, and the serial ones in a job of one."""
    if part not in (None, "parallel", "serial"):
        raise InputError(f"--part must be parallel or serial, not {part!r}")
    return part is None or (options.method in study.problem.parallel_methods) == (part == "parallel")

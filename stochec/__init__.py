"""Energy communities under uncertainty: from market history to bids with a proven bound.

The names in `__all__` are the whole public API. Everything in a submodule is private, and may change.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from stochec.errors import InputError, NoSolutionError, RunInterrupted

if TYPE_CHECKING:
    from stochec.api import (
        Result,
        build_history,
        build_tree,
        compare,
        evaluate,
        read_result,
        solve,
        sweep,
        write_example,
    )

__all__ = [
    "InputError",
    "NoSolutionError",
    "Result",
    "RunInterrupted",
    "build_history",
    "build_tree",
    "compare",
    "evaluate",
    "read_result",
    "solve",
    "sweep",
    "write_example",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command's --help loads neither pandas, Pyomo nor MPI."""
    if name not in __all__:
        raise AttributeError(f"module 'stochec' has no attribute {name!r}")
    return getattr(importlib.import_module("stochec.api"), name)


def __dir__() -> list[str]:
    return __all__

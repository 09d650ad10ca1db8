"""A decomposition solver for stochastic programs, with energy-community problems on top.

The names in `__all__` are the whole public API. Everything in a submodule is private, and may change.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from stochec.errors import InputError, NoSolutionError, RunInterrupted

if TYPE_CHECKING:
    from stochec.api.bill import bill
    from stochec.api.community import Community
    from stochec.api.model import solve_model
    from stochec.api.solving import compare, evaluate, solve, sweep, validate
    from stochec.api.trading import backtest, orders, replan, settle
    from stochec.api.trees import build_tree
    from stochec.community.asset import Asset
    from stochec.community.asset_model import AssetModel
    from stochec.community.assets.battery import Battery
    from stochec.community.assets.demand import Demand
    from stochec.community.assets.ev import Ev
    from stochec.community.assets.heat_pump import HeatPump
    from stochec.community.assets.hydrogen import Hydrogen
    from stochec.community.assets.plant import Pv, Wind
    from stochec.community.grid import Grid
    from stochec.community.horizon import Horizon
    from stochec.community.ledger import Ledger
    from stochec.problems.bidding.scenario_source import Scenarios
    from stochec.problems.bidding.schema import Market
    from stochec.results.result import Result
    from stochec.results.store import read_result
    from stochec.workflows.example import write_example
    from stochec.workflows.history import build_history
    from stochec.workflows.report import report
    from stochec.workflows.simulate import simulate

_HOMES = {
    "api.bill": ("bill",),
    "api.community": ("Community",),
    "api.model": ("solve_model",),
    "api.solving": ("compare", "evaluate", "solve", "sweep", "validate"),
    "api.trading": ("backtest", "orders", "replan", "settle"),
    "api.trees": ("build_tree",),
    "community.asset": ("Asset",),
    "community.asset_model": ("AssetModel",),
    "community.assets.battery": ("Battery",),
    "community.assets.demand": ("Demand",),
    "community.assets.ev": ("Ev",),
    "community.assets.heat_pump": ("HeatPump",),
    "community.assets.hydrogen": ("Hydrogen",),
    "community.assets.plant": ("Pv", "Wind"),
    "community.grid": ("Grid",),
    "community.horizon": ("Horizon",),
    "community.ledger": ("Ledger",),
    "problems.bidding.scenario_source": ("Scenarios",),
    "problems.bidding.schema": ("Market",),
    "results.result": ("Result",),
    "results.store": ("read_result",),
    "workflows.example": ("write_example",),
    "workflows.history": ("build_history",),
    "workflows.report": ("report",),
    "workflows.simulate": ("simulate",),
}

__all__ = [
    "Asset",
    "AssetModel",
    "Battery",
    "Community",
    "Demand",
    "Ev",
    "Grid",
    "HeatPump",
    "Horizon",
    "Hydrogen",
    "InputError",
    "Ledger",
    "Market",
    "NoSolutionError",
    "Pv",
    "Result",
    "RunInterrupted",
    "Scenarios",
    "Wind",
    "backtest",
    "bill",
    "build_history",
    "build_tree",
    "compare",
    "evaluate",
    "orders",
    "read_result",
    "replan",
    "report",
    "settle",
    "simulate",
    "solve",
    "solve_model",
    "sweep",
    "validate",
    "write_example",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command's --help loads neither pandas, Pyomo nor MPI."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"stochec.{home}"), name)
    raise AttributeError(f"module 'stochec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Small seeded studies, and a way to solve them."""

from dataclasses import replace

import numpy as np

from stochec.problems.arbitrage.followers import Prices, ProsumerStore
from stochec.problems.arbitrage.problem import PROBLEM
from stochec.problems.arbitrage.study import ArbitrageStudy
from stochec.problems.contract import AUDIT_TOLERANCE
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run

BATTERY = ProsumerStore("battery", 7.0, 6.0, 0.9, 0.9)
TANK = ProsumerStore("hydrogen", 6.0, 5.0, 0.75, 0.8)
NO_LIMIT_KWH = 100.0


def random_study(
    seed, scenarios=3, periods=3, stores=((BATTERY,), (BATTERY, TANK)), hydrogen=0.18, **changes
):
    random = np.random.default_rng(seed)
    shape = (scenarios, len(stores), periods)
    study = ArbitrageStudy(
        scenarios=[f"s{number + 1}" for number in range(scenarios)],
        probability=random.dirichlet(np.full(scenarios, 5.0)),
        spot=random.uniform(0.02, 0.09, (scenarios, periods)),
        prosumers=[f"p{number + 1}" for number in range(len(stores))],
        stores=list(stores),
        load_kwh=random.uniform(1, 5, shape),
        pv_kwh=random.uniform(0, 7, shape) * (random.random(shape) < 0.5),
        trade_max_kwh=np.full(shape[1:], NO_LIMIT_KWH),
        spot_max_kwh=np.full(periods, 10 * NO_LIMIT_KWH),
        prices=Prices(0.2, tuple(np.full(periods, hydrogen).tolist())),
        futures_price=0.056,
        futures_range_kwh=(0.0, 40.0),
        alpha=0.6,
        beta=0.5,
    )
    for name in changes.keys() & {"spot", "load_kwh", "pv_kwh", "trade_max_kwh", "spot_max_kwh"}:
        changes[name] = np.full(getattr(study, name).shape, changes[name], dtype=float)
    return replace(study, **changes)


def solved(study, method="ph", gap=1e-5):
    """An audited solution with its gap proven."""
    run = Run(SolveOptions(method=method, gap=gap))
    solution = PROBLEM.solve(study, run)
    assert max(solution.audit.values()) <= AUDIT_TOLERANCE, solution.audit
    assert run.options.is_proven(solution.objective, solution.bound)
    return solution

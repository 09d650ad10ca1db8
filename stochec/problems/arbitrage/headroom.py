"""How far below its import limits a follower could stay, which bounds those limits' duals."""

from __future__ import annotations

import functools

import numpy as np

from stochec.problems.arbitrage.followers import Follower
from stochec.solvers.backends import sparse
from stochec.solvers.backends.answer import Request
from stochec.solvers.backends.highs.engine import HighsEngine
from stochec.solvers.backends.matrix import Matrix

_SOLVER_SLACK_KWH = 1e-5


@functools.lru_cache(maxsize=1024)
def headroom_kwh(follower: Follower) -> float:
    """The most by which all import limits could be lowered at once, and a schedule remain. At least 0."""
    stores, periods = follower.stores, len(follower.most_draw_kwh)
    # The coefficients on this period's variables and on the last period's. Rows 0 and 1 are the draw.
    now, before = np.zeros((2, 2 + len(stores), 4 * len(stores)))
    limits_kwh = []
    for place, store in enumerate(stores):
        flows = slice(4 * place, 4 * place + 4)  # Charge, discharge, sale and content.
        now[:2, flows] = 1, -store.discharge_efficiency, 0, 0
        now[2 + place, flows], before[2 + place, flows] = (store.charge_efficiency, -1, -1, -1), (0, 0, 0, 1)
        limits_kwh += [store.rate_kwh, store.rate_kwh, store.rate_kwh * store.sells, store.capacity_kwh]
    day = sparse.kron(now, sparse.eye(periods), "csr") + sparse.kron(before, sparse.eye(periods, k=-1), "csr")
    # The headroom is a last column, in the rows of the import limits.
    in_rows = sparse.csr_array([np.arange(day.shape[0]) < periods], dtype=float)
    rows = sparse.csr_array(sparse.vstack([day.T, in_rows]).T)
    unlimited, balanced = np.full(periods, np.inf), np.zeros(len(stores) * periods)
    row_lower = np.concatenate([-unlimited, follower.least_draw_kwh, balanced])
    row_upper = np.concatenate([follower.most_draw_kwh, unlimited, balanced])
    upper = np.append(np.repeat(limits_kwh, periods), np.inf)
    costs, lower = np.zeros((2, len(upper)))
    costs[-1] = -1.0
    matrix = Matrix(costs, 0.0, lower, upper, np.zeros(len(upper), dtype=bool), rows, row_lower, row_upper)
    values = HighsEngine(matrix).solve(Request(relax=True), must_stop=lambda: False).values
    return 0.0 if values is None else max(float(values[-1]) - _SOLVER_SLACK_KWH, 0.0)

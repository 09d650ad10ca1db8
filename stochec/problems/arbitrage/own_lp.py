"""A prosumer's own LP, for many scenarios at once. It shares no code with the bilevel model."""

from __future__ import annotations

import numpy as np

from stochec.problems.arbitrage.study import ArbitrageStudy
from stochec.solvers.backends import sparse
from stochec.solvers.backends.answer import Request
from stochec.solvers.backends.highs.engine import HighsEngine
from stochec.solvers.backends.matrix import Matrix

_PURCHASE, _EXTRA_IMPORT, _EXTRA_EXPORT = range(3)


class OwnLp:
    """Its bounds and costs are by scenario, variable and period."""

    def __init__(self, study: ArbitrageStudy, prosumer: int, scenarios: list[int]) -> None:
        stores, periods, limit_kwh = study.stores[prosumer], study.periods, study.trade_max_kwh[prosumer]
        variables = 3 + 4 * len(stores)
        self.lower, self.upper, self.costs = np.zeros((3, len(scenarios), variables, periods))
        self.lower[:, _PURCHASE], self.upper[:, _PURCHASE] = -limit_kwh, limit_kwh
        # The coefficients on this period's variables and on the last period's. Row 0 is the power balance.
        now, before = np.zeros((2, 1 + len(stores), variables))
        now[0, [_PURCHASE, _EXTRA_IMPORT, _EXTRA_EXPORT]] = 1, 1, -1
        for row, store in enumerate(stores, 1):
            charge, discharge, sale, content = range(4 * row - 1, 4 * row + 3)
            now[0, [charge, discharge]] = -1, store.discharge_efficiency
            now[row, [charge, discharge, sale, content]] = store.charge_efficiency, -1, -1, -1
            before[row, content] = 1
            self.upper[:, [charge, discharge]], self.upper[:, content] = store.rate_kwh, store.capacity_kwh
            if store.sells:
                self.upper[:, sale], self.costs[:, sale] = store.rate_kwh, np.negative(study.prices.hydrogen)
        day = sparse.kron(now, sparse.eye(periods), "csr") + sparse.kron(
            before, sparse.eye(periods, k=-1), "csr"
        )
        self.balances = sparse.csr_array(sparse.kron(sparse.eye(len(scenarios)), day, "csr"))
        self.needs_kwh = np.zeros((len(scenarios), len(now), periods))
        self.needs_kwh[:, 0] = study.load_kwh[scenarios, prosumer] - study.pv_kwh[scenarios, prosumer]

    def least_costs_eur(self, tariff: np.ndarray) -> np.ndarray:
        """The least that the prosumer could pay in each scenario. `tariff` is by scenario and period."""
        costs = self.costs.copy()
        costs[:, _PURCHASE] = tariff
        return np.asarray((costs * self._solve(costs, self.upper)).sum(axis=(1, 2)))

    def least_excess_kwh(self) -> np.ndarray:
        """How far the prosumer must pass their trade limit, by scenario and period. Exports are negative."""
        costs, upper, extras = np.zeros_like(self.costs), self.upper.copy(), [_EXTRA_IMPORT, _EXTRA_EXPORT]
        costs[:, extras], upper[:, extras] = 1.0, np.inf
        values = self._solve(costs, upper)
        return np.asarray(values[:, _EXTRA_IMPORT] - values[:, _EXTRA_EXPORT])

    def _solve(self, costs: np.ndarray, upper: np.ndarray) -> np.ndarray:
        needs_kwh, integer = self.needs_kwh.ravel(), np.zeros(costs.size, dtype=bool)
        bounds = self.lower.ravel(), upper.ravel()
        matrix = Matrix(costs.ravel(), 0.0, *bounds, integer, self.balances, needs_kwh, needs_kwh)
        # Not through Program: an interrupted run's plan is audited too, so this solve must never stop.
        answer = HighsEngine(matrix).solve(Request(relax=True), must_stop=lambda: False)
        if answer.values is None:
            raise RuntimeError(f"a prosumer's own LP ended as {answer.status}")
        return answer.values.reshape(costs.shape)

"""Hedging with integers: the mixes, the bound that they lead to, and plans on a tree of many stages."""

import itertools
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Submodel, Subproblem
from stochec.solvers.hedging import cutting_planes
from stochec.solvers.hedging.mixes import Mixes
from stochec.solvers.hedging.search import hedge
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run

CORNERS = np.array(list(itertools.product([0.0, 1.0], repeat=3)))


@pytest.mark.parametrize("seed", range(6))
def test_no_plan_improves_on_the_best_mix(seed):
    """A point of a convex set is optimal if no corner lies downhill from it."""
    rng, mixes = np.random.default_rng(seed), Mixes(3)
    costs, rho = 10.0**seed * rng.normal(size=8), 10.0**seed * rng.uniform(0.1, 10, 3)
    for count, (corner, cost) in enumerate(zip(CORNERS, costs, strict=True), 1):
        mixes.add(corner, cost)
        weights, target = 10.0**seed * rng.normal(size=3), rng.random(3)
        point, value = mixes.minimise(weights, target, rho)
        slope = weights + rho * (point - target)
        least = (costs + CORNERS @ slope)[:count].min()
        assert value + slope @ point == pytest.approx(least, abs=1e-6 * 10.0**seed)


def tabled(costs, unit=1.0):
    """Each scenario's cost is a table over three binaries, which a weak relaxation hides."""

    def build(table):
        m = pyo.ConcreteModel()
        m.x, m.cost = pyo.Var(range(3), within=pyo.Binary), pyo.Var(bounds=(0, 200 * unit))
        m.table = pyo.ConstraintList()
        for corner, cost in zip(CORNERS, table * unit, strict=True):
            distance = sum(1 - m.x[j] if corner[j] else m.x[j] for j in m.x)
            m.table.add(m.cost >= cost - 200 * unit * distance)
        m.total = pyo.Objective(expr=m.cost)
        return Submodel.of(m, list(m.x.values()))

    parts = [Subproblem(f"{i}", 1 / len(costs), 1.0, partial(build, table)) for i, table in enumerate(costs)]
    return Decomposition(parts, Coupling.all_equal(len(costs), 3), "min", tight_relaxation=False)


def best_lagrangian_bound(costs):
    """By duality, the cheapest mixes of corners that have the same mean in every scenario."""
    from scipy.optimize import linprog

    count = len(costs)
    agree = np.kron(np.diff(np.eye(count), axis=0), CORNERS.T)
    rows = np.vstack([np.kron(np.eye(count), np.ones(8)), agree])
    return linprog(costs.ravel() / count, A_eq=rows, b_eq=np.arange(len(rows)) < count).fun


@pytest.mark.parametrize(("seed", "unit"), [(0, 1.0), (1, 1e6), (2, 1.0)])
def test_the_bound_rises_to_the_best_that_weights_can_give(seed, unit, monkeypatch):
    monkeypatch.setattr(cutting_planes, "_MOST_VARIABLES", 0)  # They are a second way to that bound.
    costs = np.random.default_rng(seed).uniform(50, 150, (4, 8))
    run = Run(SolveOptions(gap=1e-4, finish=False))
    outcome = hedge(tabled(costs, unit), run)
    alone, best = costs.min(axis=1).mean(), best_lagrangian_bound(costs)
    assert best - 0.05 * (best - alone) < outcome.bound / unit <= best + 1e-6
    assert outcome.objective / unit == pytest.approx(costs.mean(axis=0).min())
    assert run.work.steps.index("plan") < run.work.steps.index("integer bound")
    assert "frank-wolfe" in run.work.steps


def store(domain):
    """Three stages of buying into a store whose balance is an equation, with one subproblem per leaf."""
    paths = np.array(list(itertools.product(range(2), repeat=3)))
    nodes = np.column_stack([0 * paths[:, 0], paths[:, 0], 2 * paths[:, 0] + paths[:, 1]])

    def build(path):
        m = pyo.ConcreteModel()
        m.bought, m.level = (pyo.Var(range(4), within=domain, bounds=(0, 9)) for _ in range(2))
        m.balance = pyo.ConstraintList()
        for t, branch in enumerate([0, *path]):
            m.balance.add(m.level[t] == (m.level[t - 1] if t else 0) + m.bought[t] - 1 - 3 * branch)
        prices = [2, *(1 + 3 * path)]
        m.cost = pyo.Objective(
            expr=sum(price * m.bought[t] + 0.3 * m.level[t] for t, price in enumerate(prices))
        )
        return Submodel.of(m, [x[t] for t in range(3) for x in (m.bought, m.level)])

    parts = [Subproblem(f"{path}", 1 / 8, 1.0, partial(build, path)) for path in paths]
    coupling = Coupling(np.repeat(nodes, 2, axis=1), np.zeros(6, dtype=bool))
    return Decomposition(parts, coupling, "min", tight_relaxation=domain is pyo.Reals), nodes


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_tree_s_first_plan_is_settled_stage_by_stage_without_a_cut(domain, monkeypatch):
    monkeypatch.setattr(cutting_planes.CuttingPlanes, "nearest", None)
    problem, nodes = store(domain)
    outcome = hedge(problem, Run(SolveOptions(max_iterations=0)))
    bought, level = (np.array([plan[name] for plan in outcome.plans]) for name in ("bought", "level"))
    for stage, column in enumerate(nodes.T):
        for node in set(column):
            assert np.ptp(np.c_[bought[:, stage], level[:, stage]][column == node], axis=0).max() < 1e-6
    assert outcome.bound < outcome.objective

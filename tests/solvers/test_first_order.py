"""The first-order warm start, against the simplex method on the whole problem."""

import itertools
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import stochec
from benchmarks.published_bidding import solve_published
from stochec.errors import InfeasibleError
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Submodel, Subproblem
from stochec.solvers.hedging import cutting_planes, first_order
from stochec.solvers.hedging.pdhg import Pdhg
from stochec.solvers.hedging.search import hedge
from stochec.solvers.options import SolveOptions
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Run
from stochec.workflows.study import Study
from tests.problems.bidding.toys import random_table, write_toy
from tests.problems.model.programs import fleet, names, reservoir, stock_optimum


@pytest.fixture
def on_small_problems(monkeypatch):
    monkeypatch.setattr(first_order, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(cutting_planes, "_MOST_VARIABLES", 0)


def random_lp(rng, rows=15, columns=25):
    """It has equations, one-sided rows, a fixed column and an empty one."""
    entries = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.3)
    entries[:, -1] = 0
    inside = rng.random(columns)
    lower, upper, activity = np.zeros(columns), np.ones(columns), entries @ inside
    lower[0] = upper[0] = inside[0]
    room = rng.choice([0.0, 0.2, np.inf], (2, rows))
    cost, integer = rng.normal(size=columns), np.zeros(columns, dtype=bool)
    lp = Matrix(cost, 3.0, lower, upper, integer, csr_array(entries), activity - room[0], activity + room[1])
    sides, limits = np.vstack([entries, -entries]), np.r_[lp.row_upper, -lp.row_lower]
    is_limited = np.isfinite(limits)
    return lp, 3.0 + linprog(cost, sides[is_limited], limits[is_limited], bounds=np.c_[lower, upper]).fun


@pytest.mark.parametrize("seed", range(6))
def test_every_bound_holds_and_the_last_is_tight_in_any_units(seed):
    rng = np.random.default_rng(seed)
    lp, optimum = random_lp(rng)
    by_row, by_column, money = (10.0 ** rng.uniform(-seed, seed, count) for count in (*lp.rows.shape, None))
    lp = Matrix(
        *(money * lp.cost / by_column, money * lp.offset, lp.lower * by_column, lp.upper * by_column),
        *(lp.integer, csr_array(lp.rows * by_row[:, None] / by_column)),
        *(lp.row_lower * by_row, lp.row_upper * by_row),
    )
    pdhg = Pdhg(lp, 0, by_column, np.ones(len(by_row)), World())
    bounds = [pdhg.advance().bound / money for _ in range(40)]
    assert optimum - 1e-3 < max(bounds) <= optimum + 1e-11
    assert (lp.cost @ pdhg.values + lp.offset) / money == pytest.approx(optimum, abs=1e-2)


def test_a_variable_without_a_bound_gives_no_false_bound():
    lp = random_lp(np.random.default_rng(0))[0]
    lp = replace(lp, cost=np.r_[lp.cost[:-1], -1e-9], upper=np.r_[lp.upper[:-1], np.inf])
    assert Pdhg(lp, 0, np.ones(25), np.ones(15), World()).advance().bound == -np.inf


@pytest.mark.usefixtures("on_small_problems")
@pytest.mark.parametrize("risk", [{}, {"risk.beta": 0.5, "risk.alpha": 0.8}])
def test_it_starts_bidding_with_a_valid_bound_and_pure_leaves_it_out(tmp_path, risk):
    study = write_toy(tmp_path, random_table(3, 12, 4))
    result = stochec.solve(study, gap=0.002, overrides=risk)
    if risk:
        optimum = stochec.solve(study, "ef", gap=0, overrides=risk).objective
    else:
        optimum = solve_published(Study.open(study).data).objective
    first = next(row for _, row in result.tables["iterations"].iterrows() if not np.isnan(row["bound"]))
    pure = stochec.solve(study, pure=True, max_iterations=0, overrides=risk)
    assert (first["phase"], result.status) == ("first order", "optimal")
    assert result.objective - 1e-6 <= optimum <= first["bound"] < pure.bound
    assert "first order" not in pure.algorithm


@pytest.mark.usefixtures("on_small_problems")
def test_its_weights_give_the_subproblems_the_optimum_as_their_bound(monkeypatch):
    """The reservoir has variables without bounds, so only the subproblems' LPs prove anything."""
    monkeypatch.setattr(first_order, "plan_just_inside", lambda *_, **__: True)
    options = {"bundle_size": 4, "gap": 1e-4, "max_iterations": 0}
    result = stochec.solve_model(reservoir, names(7), **options)
    assert result.algorithm[0] == "first order"
    assert result.bound == pytest.approx(stock_optimum(reservoir, names(7)), rel=5e-4)
    assert result.bound > stochec.solve_model(reservoir, names(7), pure=True, **options).bound + 0.5


@pytest.mark.usefixtures("on_small_problems")
def test_an_infeasible_problem_is_still_called_so():
    def short_of_vehicles(name):
        model = fleet(name)
        model.owned.setub(2 if name == "scen0" else None)
        return model

    with pytest.raises(InfeasibleError):
        stochec.solve_model(short_of_vehicles, names(4))


@pytest.mark.slow
def test_ranks_divide_it_and_a_spare_one_idles():
    study = Path(__file__).parents[2] / "runs" / "community" / "study.toml"
    options = {
        "gap": 0.01,
        "max_iterations": 0,
        "overrides": {"scenarios.size": 12, "scenarios.day_ahead_nodes": 2},
    }
    alone = stochec.solve(study, **options)
    divided = stochec.solve(study, **options, ranks=alone.subproblems + 1)
    firsts = [result.tables["iterations"].iloc[0] for result in (alone, divided)]
    assert [first["phase"] for first in firsts] == ["first order"] * 2
    assert firsts[1]["bound"] == pytest.approx(firsts[0]["bound"], rel=0.004)
    assert firsts[1]["bound"] >= max(alone.objective, divided.objective)


@pytest.mark.usefixtures("on_small_problems")
@pytest.mark.parametrize("seed", range(3))
def test_shared_integers_are_proven_after_the_warm_start(seed):
    """Three offers share a limit, and each scenario pays for what it can't deliver."""
    rng = np.random.default_rng(seed)
    prices, sizes, abilities = rng.uniform(2, 4, 3), rng.uniform(1, 2, 3), rng.uniform(0, 5, (4, 3))

    def build(able):
        m = pyo.ConcreteModel()
        m.offer = pyo.Var(range(3), within=pyo.Integers, bounds=(0, 5))
        m.short = pyo.Var(range(3), bounds=(0, 5))
        m.over = pyo.Var(bounds=(0, 30))
        m.delivery = pyo.Constraint(range(3), rule=lambda m, j: m.offer[j] - m.short[j] <= able[j])
        m.limit = pyo.Constraint(expr=sum(sizes[j] * m.offer[j] for j in m.offer) - m.over <= 8.3)
        m.cost = pyo.Objective(
            expr=5 * m.over + sum(6 * m.short[j] - prices[j] * m.offer[j] for j in m.offer)
        )
        return Submodel.of(m, list(m.offer.values()))

    def cost(offers):
        short = (offers - abilities).clip(0).mean(axis=0).sum()
        return 5 * max(sizes @ offers - 8.3, 0) + 6 * short - prices @ offers

    best = min(cost(np.array(offers)) for offers in itertools.product(range(6), repeat=3))
    parts = [Subproblem(f"{i}", 0.25, 1.0, partial(build, able)) for i, able in enumerate(abilities)]
    run = Run(SolveOptions(gap=1e-3))
    outcome = hedge(Decomposition(parts, Coupling.all_equal(4, 3), "min"), run)
    assert outcome.bound <= best + 1e-9 and outcome.objective == pytest.approx(best, rel=1e-3)
    assert run.options.is_proven(outcome.objective, outcome.bound)
    assert run.work.steps[0] == "first order"

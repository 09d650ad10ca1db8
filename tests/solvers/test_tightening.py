"""Cuts, hulls and rounding, against brute force."""

import itertools

import numpy as np
import pytest

from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.milp import Milp
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.decomposition import Disjunction, Submodel
from stochec.solvers.run import Run
from tests.solvers.test_program import either_or


def test_cuts_raise_the_bound_and_spare_every_integer_point():
    gains = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        rows, ceilings = csr_array(rng.uniform(-1, 3, (3, 4))), rng.uniform(2, 6, 3)
        ranges = np.full(4, -1.0), np.full(4, 2.0), np.ones(4, dtype=bool)
        model = Matrix(-rng.uniform(1, 2, 4), 0.0, *ranges, rows, np.full(3, -np.inf), ceilings)
        milp = Milp(model, Run(), "knapsacks")
        loose = milp.relax()
        gains.append(milp.tighten(loose, 0.0).answer.objective - loose.answer.objective)
        for point in map(np.array, itertools.product((-1.0, 0.0, 1.0, 2.0), repeat=4)):
            if not model.violation(point).any():
                assert milp.program.matrix.violation(point).max() < 1e-7
    assert np.median(gains) > 0.05


def test_the_hull_of_one_choice_gives_the_integer_optimum():
    # Sell or buy up to 4, and gain on a trade of at most 1 and a half of the volume. The net costs 1 a unit.
    cost, upper = np.array([0.1, 0.1, -3.0, 0.0, 1.0]), np.array([4.0, 4.0, 1.0, 1.0, 4.0])
    rows = [[1, 0, 0, -4, 0], [0, 1, 0, 4, 0], [-0.5, -0.5, 1, 0, 0], [1, -1, 0, 0, -1], [-1, 1, 0, 0, -1]]
    limits = np.full(5, -np.inf), np.array([0.0, 4.0, 0.0, 0.0, 0.0])
    model = Matrix(cost, 0.0, np.zeros(5), upper, np.arange(5) == 3, csr_array(np.array(rows)), *limits)
    milp = Milp(model, Run(), "sides", choices=lambda: [Disjunction(3, np.arange(5), np.arange(2))])
    loose = milp.relax()
    assert loose.answer.objective == pytest.approx(-2.8)
    assert milp.tighten(loose, 0.0, cuts=False).answer.objective == pytest.approx(-0.8)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_off_gives_a_plan_without_adding_a_lazy_row(seed):
    model, best = either_or(seed)
    part = Submodel.of(model, [], list(model.first.values()))
    milp = Milp.of(part, Run(), "either or")
    answer = milp.round_off({})
    assert part.plan(answer.values)["x"].reshape(-1, 2).min(axis=1).max() < 1e-7
    assert 7 < -answer.objective <= best + 1e-7
    assert len(milp.program.matrix.row_lower) == 2


@pytest.mark.parametrize(("gain", "rows"), [(1.0, 1), (-1.0, 0)])
def test_valid_rows_wait_until_a_solve_that_enforces_violates_one(gain, rows):
    # One of x and y may be up to 1, as the lazy binary says. So x + y <= 1 is valid.
    matrix = csr_array(np.array([[1.0, 0, -1], [0, 1, 1], [1, 1, 0]]))
    limits = np.full(3, -np.inf), np.array([0.0, 1.0, 1.0])
    model = Matrix(
        np.array([-1.0, -gain, 0]), 0.0, np.zeros(3), np.ones(3), np.arange(3) == 2, matrix, *limits
    )
    milp = Milp(model, Run(), "one way", lazy=np.array([2]), valid_rows=np.array([2]))
    assert milp.relax(enforce=False).answer.objective == pytest.approx(-1 - max(gain, 0))
    assert milp.relax().answer.objective == pytest.approx(-1)
    assert len(milp.program.matrix.row_lower) == rows

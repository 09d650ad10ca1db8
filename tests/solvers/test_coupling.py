import numpy as np
import pytest
from scipy.optimize import minimize

from stochec.solvers.coupling import Coupling


def random_case(seed):
    rng = np.random.default_rng(seed)
    levels = Coupling.rising_with(rng.integers(0, 4, (6, 3))).levels
    return (
        Coupling(levels, np.array([True, True, False])),
        rng.normal(size=(6, 3)),
        rng.dirichlet(np.ones(6)),
        rng,
    )


def largest_violation(coupling, x):
    return max(abs(x[a, j] - x[b, j]) if equal else x[a, j] - x[b, j] for j, a, b, equal in coupling.links())


@pytest.mark.parametrize("seed", range(10))
def test_the_projection_matches_a_general_solver(seed):
    coupling, points, weights, _ = random_case(seed)
    rows = [
        {"type": "eq" if equal else "ineq", "fun": lambda x, j=j, a=a, b=b: x[3 * b + j] - x[3 * a + j]}
        for j, a, b, equal in coupling.links()
    ]
    nearest = minimize(
        lambda x: (weights @ (x.reshape(6, 3) - points) ** 2).sum(), np.zeros(18), constraints=rows, tol=1e-14
    )
    assert coupling.project(points, weights).ravel() == pytest.approx(nearest.x, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_what_the_projection_removes_is_a_valid_weight(seed):
    coupling, points, weights, rng = random_case(seed)
    removed = points - coupling.project(points, weights)
    for _ in range(20):
        member = coupling.project(rng.normal(size=(6, 3)), weights)
        assert (weights @ (removed * member)).sum() <= 1e-12


@pytest.mark.parametrize("seed", range(10))
def test_any_choice_from_the_boxes_lies_in_the_set(seed):
    coupling, points, weights, rng = random_case(seed)
    targets = coupling.project(points, weights)
    lower, upper = coupling.boxes(targets)
    assert ((lower <= targets) & (targets <= upper)).all()
    for _ in range(20):
        assert largest_violation(coupling, np.clip(5 * rng.normal(size=(6, 3)), lower, upper)) <= 0


def test_bounds_pass_along_a_curve_and_between_equal_prices():
    coupling = Coupling.rising_with(np.array([[30.0], [10.0], [20.0], [20.0]]))
    floor, ceiling = coupling.room(
        np.array([[0.0], [1.0], [-9.0], [2.0]]), np.array([[5.0], [9.0], [4.0], [8.0]])
    )
    assert (floor.ravel().tolist(), ceiling.ravel().tolist()) == ([2, 1, 2, 2], [5, 4, 4, 4])

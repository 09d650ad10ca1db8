"""Random stochastic programs as arrays, and their optima by a route that shares no code with the solvers."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Submodel, Subproblem


@dataclass
class Sample:
    """The first columns of each matrix are coupled."""

    matrices: list
    probabilities: np.ndarray
    coupling: Coupling

    @property
    def problem(self):
        coupled = np.arange(self.coupling.levels.shape[1])
        parts = [
            Subproblem(f"scenario {index}", probability, 1.0, partial(Submodel, matrix, coupled))
            for index, (matrix, probability) in enumerate(zip(self.matrices, self.probabilities, strict=True))
        ]
        return Decomposition(parts, self.coupling, "min", tight_relaxation=False)

    def optimum(self):
        """Of the dense extensive form. It is infinite if there is no plan."""
        count, (height, width) = len(self.matrices), self.matrices[0].rows.shape
        rows = np.zeros((count * height, count * width))
        for index, matrix in enumerate(self.matrices):
            rows[index * height : (index + 1) * height, index * width :][:, :width] = matrix.rows.toarray()

        def joined(name):
            return np.concatenate([getattr(matrix, name) for matrix in self.matrices])

        constraints = [LinearConstraint(rows, joined("row_lower"), joined("row_upper"))]
        for j, a, b, is_equality in self.coupling.links():
            link = np.zeros(count * width)
            link[a * width + j], link[b * width + j] = 1, -1
            constraints.append(LinearConstraint(link, 0 if is_equality else -np.inf, 0))
        result = milp(
            joined("cost") * np.repeat(self.probabilities, width),
            constraints=constraints,
            bounds=Bounds(joined("lower"), joined("upper")),
            integrality=joined("integer"),
            options={"mip_rel_gap": 1e-9},
        )
        assert result.status in (0, 2)
        offset = self.probabilities @ [matrix.offset for matrix in self.matrices]
        return np.inf if result.status else result.fun + offset

    def cost_of(self, plans):
        """What the plans cost, once they have been checked against every constraint."""
        values = np.array([plan["x"] for plan in plans])
        for matrix, own in zip(self.matrices, values, strict=True):
            assert matrix.violation(own).max() < 1e-5
            assert np.abs(own - own.clip(matrix.lower, matrix.upper)).max() < 1e-5
            assert np.abs(own - own.round())[matrix.integer].max(initial=0) < 1e-6
        for j, a, b, is_equality in self.coupling.links():
            rise = values[b, j] - values[a, j]
            assert abs(rise) < 1e-12 if is_equality else rise > -1e-7
        costs = [matrix.cost @ own + matrix.offset for matrix, own in zip(self.matrices, values, strict=True)]
        return self.probabilities @ costs

    def in_units(self, columns, rows, objective):
        """The same program, whose values are those times `columns`, and so on."""
        shared = {}
        matrices = [
            replace(
                one,
                cost=objective * one.cost / columns,
                offset=objective * one.offset,
                lower=one.lower * columns,
                upper=one.upper * columns,
                rows=shared.setdefault(id(one.rows), csr_array(rows[:, None] * one.rows.toarray() / columns)),
                row_lower=one.row_lower * rows,
                row_upper=one.row_upper * rows,
            )
            for one in self.matrices
        ]
        return replace(self, matrices=matrices)


def random_program(
    seed,
    first="continuous",
    integer_recourse=False,
    complete=True,
    random="limits",
    coupling="equal",
    count=6,
):
    """Capacities are bought, and then used to meet random demands. Without `complete`, all must be met."""
    rng, shared, own, needs = np.random.default_rng(seed), 4, 6, 3
    uses = rng.integers(1, 6, (shared, own)) * (np.arange(own) % shared == np.arange(shared)[:, None])
    yields = rng.integers(1, 5, (needs, own)) * (rng.random((needs, own)) < 0.7)
    most = 1.0 if first == "binary" else 5.0
    sizes, budget = (
        rng.uniform(15, 30, shared) / most,
        np.r_[rng.integers(1, 4, shared), np.zeros(own + needs)],
    )
    dense = np.block(
        [
            [-np.diag(sizes), uses, np.zeros((shared, needs))],
            [np.zeros((needs, shared)), yields, np.eye(needs)],
            [budget],
        ]
    )
    is_integer = {"continuous": [0] * 4, "mixed": [1, 1, 0, 0]}.get(first, [1] * 4)
    core = Matrix(
        cost=np.r_[rng.uniform(5, 25, shared) / most, rng.uniform(-1, 4, own), np.full(needs, 9.0)],
        offset=rng.uniform(-20, 20),
        lower=np.zeros(shared + own + needs),
        upper=np.r_[np.full(shared, most), np.full(own, 12.0), np.full(needs, np.inf if complete else 0.0)],
        integer=np.r_[is_integer, np.full(own, integer_recourse), np.zeros(needs)].astype(bool),
        rows=csr_array(dense),
        row_lower=np.full(len(dense), -np.inf),
        row_upper=np.r_[np.zeros(shared), np.full(needs, np.inf), np.floor(0.8 * most * budget.sum())],
    )
    matrices = []
    for _ in range(count):
        one = replace(core, row_lower=core.row_lower.copy(), upper=core.upper.copy())
        one.row_lower[shared:-1], one.upper[shared] = rng.uniform(2, 25, needs), rng.integers(2, 12)
        if random == "costs":
            one.cost = core.cost * rng.uniform(0.2, 2, len(core.cost))
        if random == "coefficients":
            one.rows = csr_array(dense * np.where(dense < 0, rng.uniform(0.7, 1.3, dense.shape), 1.0))
        matrices.append(one)
    couplings = {
        "equal": Coupling.all_equal(count, shared),
        "tree": Coupling(np.outer(np.arange(count) // 2, [0, 0, 1, 1]), np.zeros(shared, dtype=bool)),
        "rising": Coupling.rising_with(rng.integers(0, 3, (count, shared))),
    }
    return Sample(matrices, rng.dirichlet(np.full(count, 3.0)), couplings[coupling])

import itertools
import shutil

import numpy as np
import pyomo.environ as pyo
import pytest

from stochec.errors import NoSolutionError
from stochec.solvers.backends.answer import Request
from stochec.solvers.backends.program import Program
from stochec.solvers.decomposition import Submodel
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from stochec.solvers.standalone import solve_alone

GLPK = pytest.param(
    "glpk", marks=[pytest.mark.system, pytest.mark.skipif(not shutil.which("glpsol"), reason="no GLPK")]
)


def either_or(seed, pairs=6):
    """Each pair allows one of its two variables, and all share a budget."""
    rng = np.random.default_rng(seed)
    gain, weight = rng.uniform(1, 2, (2, pairs, 2))
    model = pyo.ConcreteModel("either or")
    model.x = pyo.Var(range(pairs), range(2), bounds=(0, 1))
    model.first = pyo.Var(range(pairs), domain=pyo.Binary)
    model.switch = pyo.Constraint(
        model.x.index_set(), rule=lambda m, i, k: m.x[i, k] <= (1 - m.first[i] if k else m.first[i])
    )
    model.budget = pyo.Constraint(
        range(2), rule=lambda m, k: sum(weight[i, k] * m.x[i, k] for i in range(pairs)) <= 3.3
    )
    model.gain = pyo.Objective(expr=7 + sum(gain[key] * x for key, x in model.x.items()), sense=pyo.maximize)

    def fill(items, side):
        room, total = 3.3, 0.0
        for i in sorted(items, key=lambda i: -gain[i, side] / weight[i, side]):
            taken = min(1, room / weight[i, side])
            room, total = room - taken * weight[i, side], total + taken * gain[i, side]
        return total

    choices = itertools.product((0, 1), repeat=pairs)
    return model, 7 + max(
        sum(fill([i for i in range(pairs) if c[i] == k], k) for k in (0, 1)) for c in choices
    )


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", GLPK])
def test_every_solver_finds_the_brute_force_optimum(solver):
    model, best = either_or(0)
    program, layout = Program.of(model, Run(SolveOptions(solver=solver)))
    answer = program.solve()
    assert (layout.sign * answer.objective, layout.sign * answer.bound) == pytest.approx(
        (best, best), abs=1e-5
    )
    assert layout.sign * program.solve(Request(relax=True)).objective > best + 1e-3
    with program.within(layout.columns(model.x.values()), 1.0, 1.0):
        assert program.solve().status == program.solve(Request(relax=True)).status == "infeasible"
    assert program.solve().objective == pytest.approx(answer.objective)


@pytest.mark.parametrize("seed", range(12))
def test_warm_branching_with_lazy_rows_finds_the_brute_force_optimum(seed):
    model, best = either_or(seed)
    solved = solve_alone(
        "either or", Submodel.of(model, [], list(model.first.values())), Run(SolveOptions(gap=0))
    )
    assert (solved.objective, solved.bound) == pytest.approx((best, best), abs=1e-5)
    assert solved.plan["x"].reshape(-1, 2).min(axis=1).max() < 1e-6


def test_a_failed_solve_is_named_and_saved(tmp_path):
    model = pyo.ConcreteModel("day-ahead node 3")
    model.x = pyo.Var(range(2), bounds=(0, None))
    model.rule = pyo.Constraint(expr=model.x[0] >= model.x[1])
    model.gain = pyo.Objective(expr=model.x[1], sense=pyo.maximize)
    with pytest.raises(NoSolutionError, match="day-ahead node 3: Unbounded"):
        Program.of(model, Run(folder=tmp_path))[0].solve()
    assert "ROWS" in (tmp_path / "failed-day-ahead-node-3.mps").read_text()


def test_a_solve_from_its_own_snapshot_needs_no_pivot():
    program, _ = Program.of(either_or(0)[0], Run())
    request, columns = Request(relax=True, highs_options={"presolve": "off"}), range(12)
    program.solve(request)
    snapshot = program.snapshot()
    with program.within(columns, 0.0, 0.1):
        program.solve(request)
        assert program.pivots > 0
    program.start_from(snapshot)
    program.solve(request)
    assert program.pivots == 0

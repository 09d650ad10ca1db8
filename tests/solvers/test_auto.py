"""The method that `auto` picks follows from a program's structure alone."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

import stochec
from stochec.solvers.auto import choose
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.coupling import Coupling
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from tests.solvers.benders_programs import Sample


def program(count, continuous=0, whole=0, integer_recourse=False, unlinked=0):
    """Each of 50 rows holds all coupled variables but the unlinked ones, and ten of the scenario's own."""
    coupled = whole + continuous + unlinked
    row = np.r_[np.ones(whole + continuous), np.zeros(unlinked), np.ones(10)]
    integer = np.r_[np.arange(coupled) < whole, np.full(10, integer_recourse)]
    ones, rows = np.ones(len(row)), csr_array(np.tile(row, (50, 1)))
    matrix = Matrix(ones, 0.0, 0 * ones, ones, integer, rows, np.ones(50), np.full(50, np.inf))
    return Sample([matrix] * count, np.full(count, 1 / count), Coupling.all_equal(count, coupled)).problem


@pytest.mark.parametrize(
    ("problem", "method", "reason"),
    [
        (program(10, continuous=5), "ef", "small, with about 7,500 coefficients"),
        (program(1, continuous=900), "ef", "only one subproblem"),
        (program(200, continuous=5), "benders", "200 LPs that share 5 variables"),
        (program(200, continuous=5, unlinked=2000), "benders", "share 5 variables"),
        (program(200, continuous=5, whole=5), "benders", "200 LPs"),
        (
            program(10, whole=5, integer_recourse=True),
            "benders",
            "10 MILPs that share 5 variables, all integer",
        ),
        (program(10, whole=5, integer_recourse=True, unlinked=3), "benders", "10 MILPs"),
        (program(10, continuous=2, integer_recourse=True), "ph", "all continuous"),
        (
            replace(program(10, continuous=2, integer_recourse=True), tight_relaxation=True),
            "benders",
            "MILPs",
        ),
        (program(10, continuous=2, whole=2, integer_recourse=True), "ef", "can't prove integer recourse"),
        (program(2000, continuous=2, whole=2, integer_recourse=True), "ph", "too many for one program"),
        (program(10, whole=80), "ef", "80 shared integers"),
        (program(30, whole=80), "benders", "30 LPs"),
        (program(50, whole=300), "ef", "300 shared integers"),
        (program(30, continuous=1500), "ph", "1,500 shared variables"),
    ],
)
def test_the_choice_and_its_reason(problem, method, reason):
    choice = choose(problem, Run())
    assert choice.method == method
    assert choice.reason.startswith(f"auto chose {method}, because") and reason in choice.reason


def test_shared_integers_that_link_nothing_rule_out_hedging_only_in_two_stages():
    problem = program(10, continuous=2, unlinked=1, integer_recourse=True)
    problem.subproblems[0].build().matrix.integer[2] = True
    tree = Coupling(np.outer(np.arange(10) // 2, [0, 1, 1]), np.zeros(3, dtype=bool))
    assert choose(problem, Run()).method == "ef"
    assert choose(replace(problem, coupling=tree), Run()).method == "ph"


def test_every_node_s_integers_count():
    problem = program(200, whole=5)
    tree = Coupling(np.outer(np.arange(200) // 2, [0, 0, 1, 1, 1]), np.zeros(5, dtype=bool))
    assert "302 shared integers" in choose(replace(problem, coupling=tree), Run()).reason


@pytest.mark.parametrize(("options", "method"), [({"solver": "glpk"}, "ef"), ({"rho": 1.0}, "ph")])
def test_options_that_benders_cannot_honour_rule_it_out(options, method):
    assert choose(program(200, continuous=5), Run(SolveOptions(**options))).method == method


def test_a_run_is_not_resumed_by_another_method(tmp_path):
    study, shared = stochec.write_example("model", tmp_path / "m"), {"out": tmp_path / "run"}
    stochec.solve(study, "auto", rho=1.0, max_iterations=1, gap=0, finish=False, **shared)
    with pytest.raises(stochec.InputError, match="auto chose ph then"):
        stochec.solve(study, "auto", resume=True, gap=0, **shared)

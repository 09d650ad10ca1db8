"""One program at a time: whatever its units, the answer is the same and its bound is true."""

import itertools
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from stochec.errors import NoSolutionError
from stochec.solvers.backends import leaks
from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.big_m import tightened
from stochec.solvers.backends.checks import certify
from stochec.solvers.backends.highs import engine
from stochec.solvers.backends.highs.engine import HighsEngine
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.program import Program
from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.backends.units import Units
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from tests.solvers.scaled_programs import factors, optimum, random_matrix, rescaled

INF = np.inf
SEEDS_WITH_NOISE = 290, 1075, 1424, *range(20, 36)  # HiGHS gives a false bound on the first three.
GLPK = pytest.param(
    "glpk", marks=[pytest.mark.system, pytest.mark.skipif(not shutil.which("glpsol"), reason="no GLPK")]
)


def written(cost, bounds, rows, limits, integers=0):
    (lower, upper), (row_lower, row_upper) = (
        np.array(pairs, dtype=float).T.copy() for pairs in (bounds, limits)
    )
    integer, rows = np.arange(len(cost)) < integers, csr_array(np.array(rows, dtype=float))
    return Matrix(np.array(cost, dtype=float), 0.0, lower, upper, integer, rows, row_lower, row_upper)


def program_of(matrix, solver="highs"):
    return Program(matrix, Run(SolveOptions(solver=solver)), "the test")


def in_absurd_units(rng, matrix):
    rows, columns = factors(rng, len(matrix.row_lower)), factors(rng, len(matrix.cost))
    columns, objective = np.where(matrix.integer, 1.0, columns), 10 ** rng.uniform(-9, 9)
    return rescaled(matrix, rows, columns, objective), columns, objective


@pytest.mark.parametrize(("solver", "seeds"), [("highs", 60), pytest.param("glpk", 6, marks=GLPK.marks)])
@pytest.mark.parametrize("integers", [0, 4])
def test_no_choice_of_units_changes_an_answer(solver, seeds, integers):
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        plain = random_matrix(rng, integers=integers)
        best = optimum(plain)
        if seed % 3 == 0:  # As users write for "no bound".
            plain = replace(plain, lower=plain.lower.clip(min=-1e9), upper=plain.upper.clip(max=1e9))
        matrix, columns, objective = in_absurd_units(rng, plain)
        answer = program_of(matrix, solver).solve(Request(abs_gap=1e-7 * objective))
        assert np.array([answer.objective, answer.bound]) / objective == pytest.approx(best, abs=1e-4), seed
        assert plain.violation(answer.values / columns).max() < 1e-4, seed


@pytest.mark.parametrize(
    "claim", [Answer("infeasible"), Answer("optimal", np.array([1.0, 4e-9, 0.0]), 5.0, 5.0)]
)
def test_a_false_claim_about_an_uneven_milp_is_caught(claim, monkeypatch):
    monkeypatch.setattr(HighsEngine, "_solve_milp", lambda *_: claim)
    rows, limits = [[-1e6, 1e9, 0], [0, 1e9, 1]], [(-INF, 0), (2, INF)]
    answer = program_of(written([1, 1e9, 9], [(0, 1), (0, INF), (0, INF)], rows, limits, integers=1)).solve()
    assert answer.objective == pytest.approx(3)
    assert answer.bound <= 3 + 1e-9
    assert answer.bound == pytest.approx(3) or "beat the solver's bound" in answer.doubt


def test_a_certificate_is_a_cut_wherever_the_fixed_columns_go():
    statuses = set()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        plain = random_matrix(rng, rows=6)
        matrix, columns, objective = in_absurd_units(rng, plain)
        program, held, points = program_of(matrix), [0, 1], rng.uniform(0, 8, (4, 2))
        costs = [
            optimum(replace(plain, lower=np.r_[x, plain.lower[2:]], upper=np.r_[x, plain.upper[2:]]))
            for x in points
        ]
        for point, cost in zip(points * columns[held], costs, strict=True):
            with program.within(held, point, point):
                statuses.add(program.solve().status)
            value, slopes, _ = program.certificate
            cut = value + (points * columns[held] - point) @ slopes[held]
            if cost == INF:
                assert value > 0
                assert (cut[np.isfinite(costs)] <= 1e-9 * value).all()
            else:
                assert value / objective == pytest.approx(cost)
                assert (cut / objective <= np.add(costs, 1e-6)).all()
    assert statuses == {"optimal", "infeasible"}


def test_any_duals_give_a_true_bound_and_a_pull_to_infinity_gives_none():
    rng = np.random.default_rng(0)
    for no_bound in (50.0, INF):
        matrix = random_matrix(rng, no_bound=no_bound)
        arguments = matrix, matrix.rows.T, Units.of(matrix)
        bounds = [certify(*arguments, rng.normal(size=8), np.zeros(12)).value for _ in range(50)]
        assert max(bounds) < optimum(matrix)
        assert (-INF in bounds) == (no_bound == INF)


def test_duals_that_prove_nothing_leave_the_gap_open_and_say_so(monkeypatch):
    monkeypatch.setattr(HighsEngine, "duals", lambda _: np.zeros(1))
    answer = program_of(written([2, 3], [(0, INF)] * 2, [[1, 1]], [(4, INF)])).solve()
    assert (answer.objective, answer.bound) == (8, 0)
    assert "duals prove less" in answer.doubt


@pytest.mark.parametrize("integers", [0, 4])
@pytest.mark.parametrize("kind", ["noise", "penalties"])
def test_noise_and_penalties_change_no_answer(kind, integers):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, integers=integers)
        best, entries = optimum(matrix), matrix.rows.toarray()
        if kind == "noise":
            is_noisy = (
                (entries == 0) & entries.any(axis=1)[:, None] & np.isfinite(matrix.upper - matrix.lower)
            )
            rows = csr_array(entries + is_noisy * 10 ** rng.uniform(-19, -14, entries.shape))
            matrix = replace(matrix, rows=rows, lower=np.where(matrix.integer, 0, matrix.lower - 1e-12))
        else:  # Any row may be broken, at a price that never pays.
            added = {"cost": 10 ** rng.uniform(5, 9), "lower": 0, "upper": INF, "integer": False}
            wider = {name: np.r_[getattr(matrix, name), np.full(16, value)] for name, value in added.items()}
            matrix = replace(matrix, rows=csr_array(np.hstack([entries, np.eye(8), -np.eye(8)])), **wider)
        answer = program_of(matrix).solve()
        assert (answer.objective, answer.bound) == pytest.approx((best, best), abs=1e-3), seed


def test_noise_in_absurd_units_gives_no_false_bound():
    proven = 0
    for seed in SEEDS_WITH_NOISE:
        rng = np.random.default_rng(seed)
        plain = random_matrix(rng, integers=4)
        best, entries = optimum(plain), plain.rows.toarray()
        is_noisy = (entries == 0) & entries.any(axis=1)[:, None] & np.isfinite(plain.upper - plain.lower)
        noise = is_noisy * (rng.random(entries.shape) < 0.3) * 10 ** rng.uniform(-19, -14, entries.shape)
        bounds = {"lower": plain.lower.clip(min=-1e9), "upper": plain.upper.clip(max=1e9)}
        matrix, _, objective = in_absurd_units(rng, replace(plain, rows=csr_array(entries + noise), **bounds))
        answer = program_of(matrix).solve(Request(abs_gap=1e-7 * objective))
        assert answer.bound / objective <= best + 1e-4 <= answer.objective / objective + 2e-4, seed
        proven += answer.bound / objective >= best - 1e-4
    assert proven >= 0.9 * len(SEEDS_WITH_NOISE)


def test_an_lp_that_cycles_ends_in_an_error(monkeypatch):
    monkeypatch.setattr(engine, "_QUICK_ENTRIES", 0)
    monkeypatch.setattr(engine, "_CYCLING_STEPS", 0)
    with pytest.raises(NoSolutionError, match="cycles"):
        program_of(random_matrix(np.random.default_rng(0), 30, 40)).solve()


def test_infeasible_needs_a_ray(monkeypatch):
    """Presolve has called feasible programs infeasible."""
    solve, claims = HighsEngine.solve, iter([Answer("infeasible")])
    monkeypatch.setattr(HighsEngine, "solve", lambda *given: next(claims, None) or solve(*given))
    program = program_of(written([2, 3], [(0, INF)] * 2, [[1, 1]], [(4, INF)]))
    assert program.solve().objective == 8
    claims = itertools.repeat(Answer("infeasible"))
    with pytest.raises(NoSolutionError, match="no proof that there is none"):
        program.solve()


@pytest.mark.parametrize("solver", ["highs", GLPK])
@pytest.mark.parametrize("integers", [0, 1])
def test_a_cost_under_the_solvers_tolerance_counts_beside_a_large_one(solver, integers):
    """As a cost times a tiny probability does."""
    bounds, limits = [(0, 1), (0, INF), (0, INF)], [(-INF, 1e4), (-INF, 1e4)]
    matrix = written([1, -1e-9, -2e-9], bounds, [[1, 1, 2], [1, 2, 1]], limits, integers)
    answer = program_of(matrix, solver).solve(Request(abs_gap=1e-12))
    assert (answer.objective, answer.bound) == pytest.approx((-1e-5, -1e-5), rel=1e-6)


def test_units_follow_costs_that_change_and_rows_that_are_added():
    program = program_of(written([1.0], [(0, INF)], [[0]], [(-INF, INF)]))
    assert program.solve().objective == 0
    (height,) = program.add_columns(1)
    program.set_bounds([height], -INF, INF)
    program.set_costs([0, height], [1e-18, 1])
    # height >= 1e-8 * |x / 1e9 - 5|, whose slopes HiGHS would drop.
    program.add_rows(csr_array([[1e-17, 1], [-1e-17, 1]]), np.array([5e-8, -5e-8]), np.full(2, INF))
    answer = program.solve()
    assert (answer.values[0] / 5e9, answer.bound / 5e-9) == pytest.approx((1, 1))
    program.set_costs([0, height], [2.0, 1e17])
    assert program.solve().bound == pytest.approx(5e9)


def fixed_charges(big_m, form, sites=3):
    """Each site's demand is met by a plant that has a fixed charge, or else at a higher price."""
    demands, rows, limits = np.linspace(0.1, 0.8, sites), [], []
    for site, demand in enumerate(demands):
        build, size, spot = np.eye(3 * sites)[site::sites]
        link, limit = {
            "plain": (size - big_m * build, 0),
            "divided": (size / big_m - build, 0),
            "reversed": (size + big_m * build, big_m),  # The binary says that it is not built.
        }[form]
        rows, limits = [*rows, link, size + spot], [*limits, (-INF, limit), (demand, INF)]
    cost = np.repeat([-100 if form == "reversed" else 100, 200, 900], sites)
    matrix = written(cost, [(0, 1)] * sites + [(0, INF)] * 2 * sites, rows, limits, sites)
    best = np.minimum(100 + 200 * demands, 900 * demands).sum()
    return replace(matrix, offset=100.0 * sites * (form == "reversed")), best


@pytest.mark.parametrize("solver", ["highs", GLPK])
@pytest.mark.parametrize("form", ["plain", "divided", "reversed"])
@pytest.mark.parametrize("big_m", [1e6, 1e9, 1e12])
def test_nothing_leaks_through_a_big_m(solver, form, big_m):
    matrix, best = fixed_charges(big_m, form)
    answer = program_of(matrix, solver).solve()
    assert (answer.objective, answer.bound) == pytest.approx((best, best))
    assert set(answer.values[matrix.integer]) == {0, 1}


def test_a_big_m_shrinks_to_what_is_needed_where_no_cost_limits_it():
    matrix, _ = fixed_charges(1e9, "plain", sites=30)
    matrix.cost[30:60] = 0
    answer, best = program_of(matrix).solve(), np.minimum(100, 900 * np.linspace(0.1, 0.8, 30)).sum()
    assert (answer.objective, answer.bound) == pytest.approx((best, best))


def test_a_big_m_that_cannot_shrink_is_branched_on_or_else_owned_up_to(monkeypatch):
    monkeypatch.setattr(leaks, "tightened", lambda matrix, *_: matrix)
    matrix, _ = fixed_charges(1e12, "plain")
    matrix.cost[3:6] = 0
    answer = program_of(matrix).solve()
    assert (answer.objective, answer.bound, answer.doubt) == (pytest.approx(290), pytest.approx(290), "")
    monkeypatch.setattr(leaks, "_MOST_NODES", 2)
    answer = program_of(matrix).solve()
    assert answer.bound < 290 <= answer.objective + 1e-9
    assert "big-M" in answer.doubt


def test_smaller_coefficients_keep_the_best_plan_and_add_none():
    changed = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        matrix = random_matrix(rng, rows=5, columns=6, integers=2, no_bound=20.0)
        matrix.upper[:2] = 2
        rows = matrix.rows.toarray()
        rows[:, :2] = rng.choice([-900, 0, 0, 900], (5, 2))
        matrix = replace(matrix, rows=csr_array(rows))
        smaller = tightened(matrix, Units.of(matrix), cutoff=optimum(matrix) + 30)
        changed += (smaller.rows != matrix.rows).nnz
        assert optimum(smaller) == pytest.approx(optimum(matrix))
        for whole in itertools.product(range(3), repeat=2):
            held = {name: np.r_[whole, getattr(matrix, name)[2:]] for name in ("lower", "upper")}
            assert optimum(replace(smaller, **held)) >= optimum(replace(matrix, **held)) - 1e-6
    assert changed > 5


@pytest.mark.parametrize("solver", ["highs", GLPK])
@pytest.mark.parametrize("integers", [0, 1])
def test_unbounded_is_told_from_infeasible(solver, integers):
    request, bounds = Request(may_be_unbounded=True), [(0, 1), (0, INF), (0, INF)]
    for least, status in ((1, "unbounded"), (2, "infeasible")):
        matrix = written([0, -1, 0], bounds, [[0, 1, -1], [1, 0, 0]], [(0, 0), (least, INF)], integers)
        assert program_of(matrix, solver).solve(request).status == status


def test_arrays_are_solved_without_pyomos_models():
    code = "import sys, stochec.solvers.extensive; print(*sys.modules)"
    code += "; import pyomo.core; print(*sys.modules)"
    before, after = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert "pyomo.core" not in before.split()
    assert "scipy.stats" not in after.split()

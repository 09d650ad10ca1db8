"""Hedging and the extensive form on problems that have nothing to do with energy."""

from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

from stochec.errors import InfeasibleError, InputError
from stochec.solvers.checkpoint import Checkpoints
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Submodel, Subproblem
from stochec.solvers.extensive import solve_extensive
from stochec.solvers.hedging.consensus import Consensus
from stochec.solvers.hedging.search import hedge
from stochec.solvers.hedging.subproblem_set import SubproblemSet
from stochec.solvers.options import SolveOptions, checked_bound
from stochec.solvers.parallel.world import balance
from stochec.solvers.record import Record
from stochec.solvers.run import Run


def news_vendor(demands, least=0.0, most=100.0):
    def build(demand, index):
        model = pyo.ConcreteModel()
        model.bought = pyo.Var(bounds=(0, 100))
        model.sold = pyo.Var(bounds=(0, demand))
        model.stock = pyo.Constraint(expr=model.sold <= model.bought)
        model.range = pyo.Constraint(expr=model.bought >= least if index else model.bought <= most)
        model.profit = pyo.Objective(expr=5 * model.sold - 2 * model.bought, sense=pyo.maximize)
        return Submodel.of(model, [model.bought])

    parts = [
        Subproblem(f"day {i}", 1 / len(demands), 1.0, partial(build, d, i)) for i, d in enumerate(demands)
    ]
    best = max(np.mean(5 * np.minimum(demands, q) - 2 * q) for q in np.clip(demands, least, most))
    return Decomposition(parts, Coupling.all_equal(len(demands), 1), "max"), best


DEMANDS = np.random.default_rng(0).uniform(10, 90, 9).tolist()


@pytest.mark.parametrize("method", [hedge, solve_extensive])
@pytest.mark.parametrize("least", [0.0, 85.0])
def test_the_news_vendor_s_optimum_is_enclosed(method, least):
    problem, best = news_vendor(DEMANDS, least)
    outcome = method(problem, Run(SolveOptions(gap=0.002)))
    assert outcome.objective - 1e-6 <= best <= outcome.bound + 1e-6
    assert outcome.bound - outcome.objective <= 0.002 * outcome.objective
    assert np.ptp([plan["bought"] for plan in outcome.plans]) < 1e-6
    assert not outcome.notes


@pytest.mark.parametrize("method", [hedge, solve_extensive])
def test_subproblems_that_cannot_agree_are_infeasible(method):
    with pytest.raises(InfeasibleError):
        method(news_vendor(DEMANDS, least=60.0, most=50.0)[0], Run())


@pytest.mark.parametrize("seed", range(8))
def test_points_that_agree_up_to_rounding_prove_no_infeasibility(seed):
    consensus = Consensus(SubproblemSet(news_vendor(DEMANDS)[0], Run()))
    points = np.full((len(DEMANDS), 1), np.random.default_rng(seed).uniform(10, 90))
    assert not consensus.cannot_agree(consensus.start(points))


def test_a_bound_that_passes_a_plan_is_a_bug():
    assert checked_bound(100.000001, 100.0) == 100.0
    with pytest.raises(RuntimeError, match="passes a plan"):
        checked_bound(100.1, 100.0)


def test_a_resumed_run_keeps_its_plan_and_closes_a_smaller_gap(tmp_path):
    problem, best = news_vendor(DEMANDS)
    runs = [
        Run(SolveOptions(gap=gap), checkpoints=Checkpoints(tmp_path / "state.npz")) for gap in (0.2, 1e-6)
    ]
    first, second = (hedge(problem, run) for run in runs)
    assert second.bound < first.bound
    assert (second.objective, second.bound) == pytest.approx((best, best), rel=1e-6)
    assert [row.phase for row in runs[1].history[: len(runs[0].history)]] == [
        row.phase for row in runs[0].history
    ]


def test_mpi_sppy_prints_nothing_leaves_no_file_and_frees_its_communicators(tmp_path, monkeypatch, capfd):
    from mpi4py import MPI

    monkeypatch.chdir(tmp_path)
    handles = []
    for _ in range(3):
        hedge(news_vendor([20.0, 40.0])[0], Run())
        probe = MPI.COMM_SELF.Dup()
        handles.append(probe.py2f())
        probe.Free()
    assert handles[1] == handles[2]
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("count", "ranks"), [(30, 11), (250, 19), (3, 5)])
def test_every_subproblem_gets_a_rank(count, ranks):
    sizes = np.bincount(balance([1.0] * count, ranks), minlength=ranks)
    assert (sizes.sum(), len(sizes), np.ptp(sizes)) == (count, ranks, 1)


def test_ranks_are_balanced_by_work_not_by_count():
    assert balance([1, 1, 1, 1, 4], 2) == [1, 1, 1, 1, 0]


def test_another_run_lends_its_weights_and_plan_but_not_its_bound(tmp_path):
    path = tmp_path / "state.npz"
    hedge(
        news_vendor(DEMANDS)[0], Run(SolveOptions(gap=1e-6), checkpoints=Checkpoints(path, {"data": "old"}))
    )
    problem, best = news_vendor([demand + 0.1 for demand in DEMANDS])
    cold, warm = Run(SolveOptions(gap=0.01)), Run(SolveOptions(gap=0.01), start=path)
    hedge(problem, cold)
    outcome = hedge(problem, warm)
    assert outcome.objective <= best <= outcome.bound
    borrowed, at_its_weights = warm.history[:2]
    assert (borrowed.phase, at_its_weights.phase) == ("earlier run", "bound")
    assert borrowed.incumbent == pytest.approx(best, rel=0.01) and np.isnan(borrowed.bound)
    assert best < at_its_weights.bound < best + 0.25 * (cold.history[0].bound - best)
    with pytest.raises(InputError, match="holds no checkpoint"):
        hedge(problem, Run(start=tmp_path / "none.npz"))


def test_many_plans_come_back_from_a_checkpoint_as_they_were(tmp_path):
    plans = [{"x": np.arange(3.0) + i, "y": np.ones(i % 3), f"z{i % 2}": np.ones(1)} for i in range(120)]
    run = Run(checkpoints=Checkpoints(tmp_path / "state.npz"))
    Record(1.0, plans).save(run)
    np.testing.assert_equal(Record.restore(run).plans, plans)

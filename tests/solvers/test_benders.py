"""Benders decomposition on programs that have nothing to do with energy."""

import itertools
import json
import math
import sys
import textwrap
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

import stochec
from stochec.errors import InfeasibleError, InputError, NoSolutionError
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.benders import branching, oracle, recourse
from stochec.solvers.benders.master import Master
from stochec.solvers.benders.search import solve_benders
from stochec.solvers.checkpoint import Checkpoints
from stochec.solvers.coupling import Coupling
from stochec.solvers.options import SolveOptions
from stochec.solvers.record import Record
from stochec.solvers.run import Run
from stochec.solvers.standing import Standing
from tests.cluster.processes import Process, mpiexec, private_network
from tests.problems.model.test_smps import OPTIMA
from tests.solvers.benders_programs import Sample, random_program
from tests.solvers.test_hedging import DEMANDS, news_vendor

ALONE = SolveOptions(gap=1e-5, finish=False)
VARIETIES = [("limits", "equal"), ("costs", "tree"), ("coefficients", "rising")]


def assert_encloses(sample, outcome, optimum):
    assert outcome.bound - 1e-6 <= optimum <= outcome.objective + 1e-5
    assert sample.cost_of(outcome.plans) == pytest.approx(outcome.objective, abs=1e-5)


def assert_proves(sample, run):
    optimum = sample.optimum()
    if optimum == math.inf:
        with pytest.raises(InfeasibleError):
            solve_benders(sample.problem, run)
        return
    outcome = solve_benders(sample.problem, run)
    assert_encloses(sample, outcome, optimum)
    assert run.options.is_proven(outcome.objective, outcome.bound)
    assert not outcome.notes
    assert "extensive form" not in run.work.steps


def by_hand(cost, lower, upper, rows, limits, integer=False, coupled=1):
    """Equally likely scenarios, each of which has its own floors on the rows."""
    arrays = [np.array(values, dtype=float) for values in (cost, lower, upper)]
    rest = np.broadcast_to(integer, len(cost)).astype(bool), csr_array(np.array(rows, dtype=float))
    matrices = [
        Matrix(arrays[0], 0.0, *arrays[1:], *rest, np.array(floors, dtype=float), np.full(len(rows), np.inf))
        for floors in limits
    ]
    return Sample(matrices, np.full(len(limits), 1 / len(limits)), Coupling.all_equal(len(limits), coupled))


@pytest.mark.parametrize("least", [0.0, 85.0])
def test_the_news_vendor_s_pyomo_models_give_the_optimum(least):
    problem, best = news_vendor(DEMANDS, least)
    outcome = solve_benders(problem, run := Run(ALONE))
    assert (outcome.objective, outcome.bound) == pytest.approx((best, best), rel=1e-5)
    assert np.ptp([plan["bought"] for plan in outcome.plans]) == 0
    assert (run.work.steps, run.work.subproblems) == (["benders"], len(DEMANDS))


@pytest.mark.parametrize("first", ["continuous", "binary", "integer", "mixed"])
@pytest.mark.parametrize("complete", [True, False])
def test_continuous_recourse_is_proven(first, complete):
    for seed, (random, coupling) in enumerate(VARIETIES):
        assert_proves(random_program(seed, first, False, complete, random, coupling, count=4), Run(ALONE))


@pytest.mark.parametrize("first", ["binary", "integer"])
@pytest.mark.parametrize("complete", [True, False])
def test_integer_recourse_is_proven_under_an_integer_first_stage(first, complete):
    for seed, random in enumerate(["limits", "costs"], start=10):
        assert_proves(random_program(seed, first, True, complete, random, count=3), run := Run(ALONE))
        assert "integer recourse" in run.work.steps


def test_more_scenarios_than_terms_share_their_cuts():
    assert_proves(random_program(3, complete=False, count=130), Run(ALONE))


def test_a_sample_gives_a_start_but_no_cut(monkeypatch):
    monkeypatch.setattr(recourse, "_MOST_TERMS", 3)
    for complete in (True, False):
        assert_proves(random_program(3, complete=complete, count=24), run := Run(ALONE))
        assert run.work.steps == ["sampled start", "benders"]


def test_a_sample_that_is_unbounded_does_no_harm(monkeypatch):
    # Selling ahead earns 1 in all scenarios but a rare one, in which each unit beyond 7 costs 10,000.
    monkeypatch.setattr(recourse, "_MOST_TERMS", 2)
    sample = by_hand([-1, 0], [0, 0], [np.inf] * 2, [[-1, 1]], [[-7]] * 16)
    sample.matrices[0] = replace(sample.matrices[0], cost=np.array([-1.0, 1e4]))
    sample.probabilities = np.r_[1e-3, np.full(15, 0.999 / 15)]
    outcome = solve_benders(sample.problem, Run(ALONE))
    assert (outcome.objective, outcome.bound) == pytest.approx((-7, -7), rel=1e-5)


@pytest.mark.parametrize(("count", "coupled"), [(1, 4), (3, 0)])
def test_one_scenario_and_scenarios_that_share_nothing(count, coupled):
    sample = replace(random_program(0, "mixed", count=count), coupling=Coupling.all_equal(count, coupled))
    assert_proves(sample, Run(ALONE))


@pytest.mark.slow
@pytest.mark.parametrize("first", ["continuous", "binary", "integer", "mixed"])
def test_no_kind_of_program_gives_a_false_bound(first):
    kinds = itertools.product(
        [False, True], [True, False], ["limits", "costs", "coefficients"], ["equal", "tree"]
    )
    for seed, kind in enumerate(kinds, start=100):
        sample = random_program(seed, first, *kind, count=4)
        if (optimum := sample.optimum()) < math.inf:
            assert_encloses(sample, solve_benders(sample.problem, Run(SolveOptions(gap=1e-5))), optimum)


@pytest.mark.parametrize("seed", range(8))
def test_units_change_neither_the_answer_nor_its_proof(seed):
    first, random = ["continuous", "mixed"][seed % 2], ["limits", "costs"][seed // 4]
    sample = random_program(seed, first, complete=seed % 4 < 2, random=random, count=4)
    rng, core, optimum = np.random.default_rng(seed), sample.matrices[0], sample.optimum()
    columns = np.where(core.integer, 1.0, 10 ** rng.uniform(-9, 9, len(core.cost)))
    rows, money = 10 ** rng.uniform(-9, 9, len(core.row_lower)), 10 ** rng.uniform(-9, 9)
    options = replace(ALONE, objective_unit=min(money, 1.0))
    outcome = solve_benders(sample.in_units(columns, rows, money).problem, Run(options))
    assert outcome.bound / money <= optimum + 1e-6
    assert outcome.bound / money == pytest.approx(optimum, rel=1e-4)
    assert sample.cost_of([{"x": plan["x"] / columns} for plan in outcome.plans]) == pytest.approx(
        optimum, rel=1e-4
    )


@pytest.mark.parametrize("complete", [True, False])
def test_integer_recourse_under_a_continuous_first_stage_is_left_open_or_finished(complete):
    sample = random_program(28, "continuous", True, complete, count=4)
    optimum = sample.optimum()
    for options in (ALONE, SolveOptions(gap=1e-5, pure=True)):
        outcome = solve_benders(sample.problem, Run(options))
        assert_encloses(sample, outcome, optimum)
        assert not options.is_proven(outcome.objective, outcome.bound)
        assert "integer recourse" in outcome.notes[0] and "switched off" in outcome.notes[0]
    outcome = solve_benders(sample.problem, run := Run(SolveOptions(gap=1e-5)))
    assert (outcome.objective, outcome.bound) == pytest.approx((optimum, optimum), rel=2e-5)
    assert "extensive form went on" in outcome.notes[0] and run.work.steps[-1] == "extensive form"


def test_a_master_that_its_first_cuts_leave_unbounded():
    # Selling x ahead earns 1, and each unit beyond the output costs 3. Costs differ, so there is no floor.
    sample = by_hand([-1, 3], [-np.inf, 0], [np.inf] * 2, [[-1, 1]], [[-1000], [-2000], [-6000], [-7000]])
    sample.matrices[0] = replace(sample.matrices[0], cost=np.array([-1.0, 2.0]))
    problem = replace(sample.problem, safe_points=lambda: [np.zeros((4, 1))])
    outcome = solve_benders(problem, Run(ALONE))
    assert outcome.plans[0]["x"][0] == pytest.approx(2000, rel=1e-3)
    assert (outcome.objective, outcome.bound) == pytest.approx((-1500, -1500), rel=1e-5)


def test_an_unbounded_program_gets_no_bound():
    sample = by_hand([-2, 1], [0, 0], [np.inf] * 2, [[-1, 1]], [[-1], [-2]])
    outcome = solve_benders(sample.problem, Run(ALONE))
    assert outcome.bound is None and "unbounded" in outcome.notes[0]
    with pytest.raises(NoSolutionError, match=r"(?i)unbounded"):
        solve_benders(sample.problem, Run())


def test_a_ray_is_given_up_while_the_solver_can_still_follow_it():
    sample = by_hand([-2, 1], [0, 0], [np.inf] * 2, [[-1, 1]], [[-1], [-2]])
    assert -1e9 < solve_benders(sample.problem, Run(ALONE)).objective < -1e5


@pytest.mark.parametrize(("most", "error"), [(1, InfeasibleError), (np.inf, NoSolutionError)])
def test_scenarios_that_share_nothing_may_have_no_optimum(most, error):
    with pytest.raises(error):
        solve_benders(by_hand([-1], [0], [most], [[1]], [[2], [3]], coupled=0).problem, Run())


def test_a_master_that_the_solver_fails_on_loses_no_work(monkeypatch):
    minimise = Master.minimise

    def failing(master, lower, upper):
        if len(master.cuts.terms):
            raise NoSolutionError("too steep")
        return minimise(master, lower, upper)

    monkeypatch.setattr(Master, "minimise", failing)
    sample = random_program(0)
    alone, finished = (solve_benders(sample.problem, Run(one)) for one in (ALONE, SolveOptions(gap=1e-6)))
    assert_encloses(sample, alone, sample.optimum())
    assert "failed on its master" in alone.notes[0]
    assert finished.bound == pytest.approx(sample.optimum(), rel=1e-5)


def test_a_first_stage_whose_only_row_is_empty():
    # Without a floor, the first master holds nothing but that row.
    sample = by_hand([1, 3], [0, 0], [9, np.inf], [[0, 0], [1, 1]], [[-1, 2], [-1, 4]])
    sample = replace(sample, coupling=Coupling(np.array([[0], [1]]), np.zeros(1, dtype=bool)))
    assert_proves(sample, Run(ALONE))


def test_scenarios_that_need_different_first_stages_are_infeasible():
    # y = x must lie in [3, 4] and in [5, 6]. Their mean is feasible, so it takes feasibility cuts to tell.
    rows = [[1, -1], [-1, 1], [0, 1], [0, -1]]
    sample = by_hand([1, 0], [0, 0], [10, 10], rows, [[0, 0, 3, -4], [0, 0, 5, -6]])
    with pytest.raises(InfeasibleError):
        solve_benders(sample.problem, Run(ALONE))
    with pytest.raises(InfeasibleError):
        solve_benders(news_vendor(DEMANDS, least=60.0, most=50.0)[0], Run(ALONE))


def test_a_scenario_whose_bounds_cross_is_infeasible():
    sample = random_program(0, count=200)
    for index in (0, 1):
        sample.matrices[index].upper[5] = -1.0
    with pytest.raises(NoSolutionError), np.errstate(invalid="raise"):
        solve_benders(sample.problem, Run(ALONE))


def test_a_point_whose_recourse_is_feasible_only_in_fractions_is_excluded():
    # 2 y = x + 1 or x + 3, so x is odd.
    sample = by_hand(
        [1, 0], [0, 0], [9, 9], [[-1, 2], [1, -2], [1, 0]], [[1, -1, 2], [3, -3, 2]], integer=True
    )
    assert solve_benders(sample.problem, Run(ALONE)).plans[0]["x"].tolist() == [3, 2]


@pytest.mark.parametrize(("coupled", "optimum"), [(1, 100), (0, (30 * 0.8 + 100) / 2)])
def test_a_big_m_does_not_leak(coupled, optimum):
    # Opening costs 100 and allows up to 1e9. Unmet demand costs 30. The first column only pads.
    rows, demands = [[0, 1e9, -1, 0], [0, 0, 1, 1]], [[0, 0.8], [0, 6]]
    sample = by_hand(
        [0, 100, 0, 30], [0] * 4, [1, 1, np.inf, np.inf], rows, demands, [1, 1, 0, 0], 1 + coupled
    )
    outcome = solve_benders(sample.problem, Run(ALONE))
    assert (outcome.objective, outcome.bound) == pytest.approx((optimum, optimum))


def test_the_cvar_of_years_whose_months_are_the_subproblems():
    """A month has the columns: size, value-at-risk, the three months' shares of that, shortfall, excess."""
    demands = np.random.default_rng(0).uniform(1, 9, (4, 1)) + np.random.default_rng(1).uniform(0, 3, (4, 3))
    weight, tail, price = 0.6, 0.25, 2.0
    matrices = []
    for demand, month in zip(demands.ravel(), itertools.cycle(np.eye(3))):
        cost = [2.5, weight, 0, 0, 0, 3 * (1 - weight) * price, 3 * weight / tail]
        rows = [[1, 0, 0, 0, 0, 1, 0], [0, 0, *month, -price, 1], [0, 1, -1, -1, -1, 0, 0]]
        matrices += by_hand(cost, [0, *[-np.inf] * 4, 0, 0], [np.inf] * 7, rows, [[demand, 0, 0]]).matrices
    levels = np.outer(np.arange(12) // 3, [0, 0, 1, 1, 1])
    sample = Sample(matrices, np.full(12, 1 / 12), Coupling(levels, np.zeros(5, dtype=bool)))

    def blend(size):
        years = price * np.maximum(demands - size, 0).sum(axis=1)
        return 2.5 * size + (1 - weight) * years.mean() + weight * years.max()

    best = min(map(blend, np.r_[demands.ravel(), np.linspace(0, 12, 2000)]))
    outcome = solve_benders(sample.problem, Run(ALONE))
    assert (outcome.objective, outcome.bound) == pytest.approx((best, best), rel=2e-5)


@pytest.mark.parametrize("integer_recourse", [False, True])
def test_diving_finds_a_plan_before_the_search_ends(monkeypatch, integer_recourse):
    sample, first_plans = random_program(10, "integer", integer_recourse, False, "costs", count=3), []
    for effort in (math.inf, 0.0):
        monkeypatch.setattr(branching, "_FIRST_DIVE_AT", effort)
        assert_proves(sample, run := Run(ALONE))
        first_plans.append(next(row for row in run.history if not math.isnan(row.incumbent)))
    assert first_plans[1].bound < first_plans[0].bound


def test_slow_progress_is_handed_to_the_extensive_form(monkeypatch):
    monkeypatch.setattr(oracle, "_PATIENCE", 0.01)
    sample = random_program(5, "integer", random="costs")
    outcome = solve_benders(sample.problem, Run(SolveOptions(gap=1e-5)))
    assert "too slowly" in outcome.notes[0]
    assert outcome.objective == pytest.approx(sample.optimum(), rel=1e-5)
    assert_proves(sample, Run(ALONE))


def test_the_mean_scenario_bounds_the_master_only_where_costs_are_fixed():
    for random, is_floor in (("limits", True), ("costs", False), ("coefficients", False)):
        sample, run = random_program(2, random=random), Run()
        master = oracle.Oracle(recourse.Recourse(sample.problem, run), Standing(Record(), run, 1)).master
        bound = master.minimise(master.first_stage.lower, master.first_stage.upper).bound
        if is_floor:
            mean = replace(sample.matrices[0])
            for name in ("row_lower", "upper"):
                setattr(mean, name, sample.probabilities @ [getattr(one, name) for one in sample.matrices])
            assert bound == pytest.approx(Sample([mean], np.ones(1), Coupling.all_equal(1, 4)).optimum())
        else:
            assert bound == -math.inf


def test_the_master_takes_each_first_stage_row_once_and_scenarios_share_one_program():
    sample, run = random_program(0, count=9), Run()
    parts = recourse.Recourse(sample.problem, run)
    first = oracle.Oracle(parts, Standing(Record(), run, 1)).first_stage
    assert first.rows.toarray().tolist() == sample.matrices[0].rows.toarray()[-1:, :4].tolist()
    assert first.cost == pytest.approx(sample.matrices[0].cost[:4])
    assert [len(shape.members) for shape in parts._shapes] == [9]


def test_a_safe_point_is_the_first_plan():
    sample = random_program(1)
    problem = replace(sample.problem, safe_points=lambda: [np.full((6, 4), 0.5)])
    outcome = solve_benders(problem, Run(replace(ALONE, max_iterations=1)))
    assert outcome.plans[0]["x"][:4] == pytest.approx(0.5)
    assert "limit on iterations" in outcome.notes[0]


def test_a_time_limit_before_any_plan_is_an_error():
    with pytest.raises(NoSolutionError, match="time limit"):
        solve_benders(random_program(0).problem, Run(SolveOptions(time_limit=1e-9)))


def test_another_solver_is_refused():
    with pytest.raises(InputError, match="needs --solver highs"):
        solve_benders(random_program(0).problem, Run(SolveOptions(solver="glpk")))


@pytest.mark.parametrize("first", ["continuous", "integer"])
def test_a_search_that_is_resumed_again_and_again_keeps_its_work(tmp_path, first):
    sample = random_program(5, first, random="costs")
    optimum, bounds = sample.optimum(), []
    solve_benders(sample.problem, unbroken := Run(ALONE))
    assert len(unbroken.history) > 5
    for _ in unbroken.history:
        run = Run(replace(ALONE, max_iterations=2), checkpoints=Checkpoints(tmp_path / "state.npz"))
        try:
            outcome = solve_benders(sample.problem, run)
        except NoSolutionError:
            continue
        assert_encloses(sample, outcome, optimum)
        bounds.append(outcome.bound)
        if not outcome.notes:
            break
    assert ALONE.is_proven(outcome.objective, outcome.bound)
    assert bounds == sorted(bounds)


def test_ranks_agree_with_one_process_hear_a_signal_and_resume_each_other(tmp_path):
    samples = [
        (5, "integer", True),
        (6, "continuous", False, False),
        (7, "mixed", False, True, "costs", "tree"),
    ]
    script = textwrap.dedent(f"""
        import json, os, pathlib, signal
        from stochec.solvers.benders import search
        from stochec.solvers.benders.search import solve_benders
        from stochec.solvers.checkpoint import Checkpoints
        from stochec.solvers.options import SolveOptions
        from stochec.solvers.parallel.signals import catching_signals
        from stochec.solvers.parallel.world import launched_world
        from stochec.solvers.run import Run
        from tests.solvers.benders_programs import random_program

        search._SAMPLED_FROM = 1
        world, options = launched_world(), SolveOptions(gap=1e-5, finish=False)
        samples = [random_program(*arguments) for arguments in {samples}] + [random_program(8, count=2)]
        outcomes = [solve_benders(sample.problem, Run(options, world)) for sample in samples]
        search._SAMPLED_FROM = 8
        run = Run(options, world, Checkpoints(pathlib.Path({str(tmp_path / "state.npz")!r})))
        run.on_progress = lambda row: row.iteration == 1 and os.kill(os.getpid(), signal.SIGUSR1)
        with catching_signals():
            cut_short = solve_benders(random_program(5, random="costs").problem, run)
        if world.is_root:
            costs = [[sample.cost_of(one.plans), one.bound] for sample, one in zip(samples, outcomes)]
            print(json.dumps([costs, cut_short.objective]))
    """)
    with (
        private_network() as network,
        Process([*network, *mpiexec(3), sys.executable, "-c", script]) as process,
    ):
        assert process.finish() == 0, process.stderr
        costs, cut_short = json.loads(process.stdout)
    optima = [random_program(*arguments).optimum() for arguments in samples] + [
        random_program(8, count=2).optimum()
    ]
    assert np.array(costs) == pytest.approx(np.c_[optima, optima], rel=2e-5)

    sample, run = (
        random_program(5, random="costs"),
        Run(ALONE, checkpoints=Checkpoints(tmp_path / "state.npz")),
    )
    assert cut_short > sample.optimum() + 1e-2
    assert_proves(sample, run)
    assert run.history[1].incumbent == cut_short


QUICK = ("lands3stage", "wati10_16")


@pytest.mark.real_data
@pytest.mark.parametrize(
    "name",
    [
        *QUICK,
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("lands", "pgp2", "sgpf5y4", "pltexpA4_6", "dcap233_200", "sizes10")
        ),
    ],
)
def test_benders_alone_never_contradicts_a_published_optimum(shared, name):
    """The tests of SMPS solve the other instances by `auto`, which gives them to Benders."""
    result = stochec.solve(
        shared / "cases" / "smps" / name / f"{name}.cor", method="benders", gap=1e-3, pure=True
    )
    slack = 1e-6 * abs(OPTIMA[name])
    assert result.bound - slack <= OPTIMA[name] <= result.objective + slack
    assert (result.status == "optimal") == (name not in ("dcap233_200", "sizes10"))

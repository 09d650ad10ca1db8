"""One scenario's bilevel model against references that share none of its bounds, merging or cuts."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.arbitrage import PublishedModel
from stochec.errors import InfeasibleError
from stochec.problems.arbitrage.dual_bounds import power_dual_max
from stochec.problems.arbitrage.feasibility import check_limits
from stochec.problems.arbitrage.followers import Prices, ProsumerStore
from stochec.problems.arbitrage.ladder import break_even_ladder
from stochec.solvers.backends.answer import Request
from stochec.solvers.backends.program import Program
from stochec.solvers.run import Run
from tests.problems.arbitrage.studies import BATTERY, TANK, random_study, solved

NO_FUTURES = {"scenarios": 1, "futures_range_kwh": (0.0, 0.0)}


def published_optimum(study):
    program, _ = Program.of(PublishedModel(study, dual_big_m=5.0).model, Run())
    answer = program.solve(Request(highs_options={"mip_feasibility_tolerance": 1e-8}))
    assert answer.status == "optimal"
    return answer.objective


def random_store(random, kind):
    efficiencies = random.choice([0.6, 0.8, 0.95, 1.0], 2)
    return ProsumerStore(kind, random.choice([0.0, 2.0, 5.0, 9.0]), random.uniform(2, 6), *efficiencies)


def awkward_study(seed):
    """Unlike stores, negative and huge spot prices, and at times moving hydrogen prices or tight limits."""
    random = np.random.default_rng(seed)
    mixes = [("battery",), ("hydrogen",), ("battery", "hydrogen"), ("battery", "hydrogen"), ()]
    stores = [tuple(random_store(random, kind) for kind in mixes[random.integers(5 - n)]) for n in (1, 0)]
    study = random_study(
        seed,
        stores=stores,
        spot=random.choice([-0.08, 0.02, 0.05, 0.3], 3),
        hydrogen=random.uniform(0.03, 0.3, random.choice([1, 3])),
        **NO_FUTURES,
    )
    if seed % 2:
        loosest_kwh = np.abs(study.net_load_kwh(0)).max(axis=1, keepdims=True)
        shares = [[random.choice([0.7, 0.9, 1.0, 1.3])], [1.2]]
        study = replace(study, trade_max_kwh=np.tile(shares * loosest_kwh, 3))
    return study


def is_feasible(study):
    try:
        check_limits(study)
    except InfeasibleError:
        return False
    return True


@pytest.mark.parametrize("seed", [seed for seed in range(24) if is_feasible(awkward_study(seed))])
def test_the_published_form_agrees_on_awkward_studies(seed):
    study = awkward_study(seed)
    assert solved(study).objective == pytest.approx(published_optimum(study), abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_ladder_called_exact_reaches_the_published_optimum(seed):
    stores = [(BATTERY, TANK), (BATTERY.scaled(0.5),)] if seed % 2 else [(replace(TANK, capacity_kwh=9.0),)]
    spot = np.random.default_rng(seed).uniform(-0.05, 0.25, 4)
    study = random_study(
        seed, periods=4, stores=stores, hydrogen=(0.1, 0.18)[seed % 2], spot=spot, **NO_FUTURES
    )
    assert break_even_ladder(study.followers(0)[0], study.prices).is_exact
    assert solved(study).objective == pytest.approx(published_optimum(study), abs=1e-4)


def test_a_load_above_the_trade_limit_lifts_shadow_prices_past_the_cap():
    """The last load needs both stores, and the early limits make them feed each other."""
    study = random_study(
        0,
        periods=4,
        stores=[(replace(BATTERY, rate_kwh=2.0), replace(TANK, rate_kwh=3.0))],
        load_kwh=[0.0, 0.5, 3.5, 6.0],
        pv_kwh=0.0,
        trade_max_kwh=[5.0, 3.5, 3.0, 3.0],
        **NO_FUTURES,
    )
    (follower,), _ = study.followers(0)
    assert power_dual_max(follower, study.prices) > study.prices.tariff_max
    assert solved(study).objective == pytest.approx(published_optimum(study), abs=1e-4)


def optimistic_cost(study, tariff):
    """The arbitrageur's cost when the one prosumer picks, of their best responses, the one that suits her."""
    (stores,), periods = study.stores, study.periods
    running_sum, nothing = np.tri(periods), np.zeros(periods)
    draw = np.hstack([k * np.eye(periods) for s in stores for k in (1, -s.discharge_efficiency, 0)])
    content = np.zeros((len(stores) * periods, draw.shape[1]))
    for n, s in enumerate(stores):
        block = np.hstack([s.charge_efficiency * running_sum, -running_sum, -running_sum])
        content[n * periods : (n + 1) * periods, 3 * n * periods : 3 * (n + 1) * periods] = block
    net_load, limit = study.net_load_kwh(0)[0], study.trade_max_kwh[0]
    rows = np.vstack([content, -content, draw, -draw])
    capacity = np.repeat([s.capacity_kwh for s in stores], periods)
    limits = np.concatenate([capacity, 0 * capacity, limit - net_load, limit + net_load])
    bounds = [(0, rate) for s in stores for rate in np.repeat([1, 1, s.sells], periods) * s.rate_kwh]
    own = tariff @ draw - np.tile(np.concatenate([nothing, nothing, study.prices.hydrogen]), len(stores))
    best = linprog(own, rows, limits, bounds=bounds).fun
    margin = study.spot[0] - tariff
    return (
        margin @ net_load + linprog(margin @ draw, [*rows, own], [*limits, best + 1e-10], bounds=bounds).fun
    )


@pytest.mark.parametrize("trade_max_kwh", [100.0, 6.5])
def test_no_tariff_on_a_grid_beats_the_model(trade_max_kwh):
    study = random_study(
        3,
        periods=2,
        stores=[(BATTERY, TANK)],
        hydrogen=0.12,
        spot=[-0.03, 0.06],
        trade_max_kwh=trade_max_kwh,
        **NO_FUTURES,
    )
    grid = itertools.product(np.linspace(0, 0.2, 11), repeat=2)
    costs = [optimistic_cost(study, np.array(tariff)) for tariff in grid]
    for method in ("ph", "ef"):
        solution = solved(study, method)
        assert solution.objective <= min(costs) + 1e-5
        tariff = solution.tables["market"]["tariff_eur_mwh"].to_numpy() / 1000
        assert optimistic_cost(study, tariff) == pytest.approx(solution.objective, abs=1e-5)


def test_without_stores_the_tariff_is_the_cap_on_purchases_and_zero_on_sales():
    study = random_study(0, stores=[()], load_kwh=[3, 1, 2], pv_kwh=[0, 5, 0], spot=0.05, **NO_FUTURES)
    solution = solved(study)
    assert list(solution.tables["market"]["tariff_eur_mwh"]) == pytest.approx([200, 0, 200])
    assert solution.objective == pytest.approx(5 * (0.05 - 0.2) - 4 * 0.05)


def test_the_tariff_takes_all_of_an_electrolysers_margin():
    study = random_study(0, periods=1, stores=[(TANK,)], load_kwh=0, pv_kwh=0, spot=0.05, **NO_FUTURES)
    solution = solved(study)
    assert solution.objective == pytest.approx(TANK.rate_kwh * (0.05 - 0.18 * TANK.charge_efficiency))
    assert solution.extras["prosumers"]["p1"]["cost"] == pytest.approx(0, abs=1e-9)


def test_stores_merge_only_if_alike_and_free_of_their_trade_limit():
    stores = [(BATTERY,), (BATTERY.scaled(2), TANK), (replace(BATTERY, rate_kwh=3.0),), (BATTERY,)]
    study = random_study(0, stores=stores, trade_max_kwh=[[100], [100], [100], [6.5]])
    followers, stakes = study.followers(0)
    assert sorted(follower.stores[0].rate_kwh for follower in followers) == [3, 5, 6, 18]
    assert [follower.is_limited for follower in followers] == [True, False, False, False]
    assert sorted(stake.share for stake in stakes) == pytest.approx([1 / 3, 2 / 3, 1, 1, 1])


@pytest.mark.parametrize(
    ("changes", "is_exact"),
    [
        ({}, True),
        ({"hydrogen": 0.11}, False),
        ({"prices": Prices(0.2, (0.18, 0.19, 0.18))}, False),
        ({"trade_max_kwh": 8.0}, False),
        ({"stores": [(BATTERY,), (replace(BATTERY, capacity_kwh=3.0),)]}, False),
    ],
)
def test_the_ladder_is_called_exact_only_with_one_store_that_shifts_energy(changes, is_exact):
    study = random_study(0, **changes)
    assert break_even_ladder(study.followers(0)[0], study.prices).is_exact == is_exact

import numpy as np
import pytest

from stochec.problems.incentives.agents import small_agents
from stochec.problems.incentives.economy import Capacities, Economy, annuity
from stochec.problems.incentives.game import Game
from stochec.problems.incentives.responses import Coverage, Turn, best_response
from stochec.problems.incentives.schema import Investment
from tests.problems.incentives.communities import (
    best_payoff_by_lp,
    grid_of_plans,
    is_allowed,
    payoffs,
    random_study,
)


def turns(kind, with_commitment, count):
    """Random turns: the study, the agent, what it has committed, the others' plans, and its situation."""
    for seed in range(count):
        study, random = random_study(seed), np.random.default_rng([seed, 1])
        agent = next(agent for agent in small_agents(study.keys) if agent.kind == kind)
        committed = Capacities(*random.choice(grid_of_plans(study, agent)) if with_commitment else ())
        others = Capacities(0, random.uniform(0, 8), random.uniform(0, 20))
        economy, load_kw = Economy.of(study), Game(study, "rethink").load_kw
        if kind == "biogas":
            coverage = Coverage(load_kw - others.pv_kw * economy.pv_cf, economy.turbine_cf, economy.hours)
        else:
            coverage = Coverage(
                load_kw - others.turbine_kw * economy.turbine_cf, economy.pv_cf, economy.hours
            )
        peers_kw = others.turbine_kw if kind == "biogas" else others.pv_kw
        reward_eur_kwh = random.uniform(0, 0.2) if seed % 10 else 0.0
        yield study, agent, committed, others, Turn(economy, coverage, peers_kw, reward_eur_kwh)


@pytest.mark.parametrize("with_commitment", [False, True])
@pytest.mark.parametrize("kind", ["biogas", "households"])
def test_a_best_response_is_allowed_and_matches_a_brute_force_and_an_lp(kind, with_commitment):
    moved = 0
    for study, agent, committed, others, situation in turns(kind, with_commitment, 150):
        response = best_response(agent, situation, committed)
        assert is_allowed(study, agent, response, committed)
        earned, before = payoffs(study, [response, committed], others, situation.reward_eur_kwh)
        on_grid = payoffs(study, grid_of_plans(study, agent, committed), others, situation.reward_eur_kwh)
        assert earned >= on_grid.max() - 1e-6
        by_lp = best_payoff_by_lp(study, agent, committed, others, situation.reward_eur_kwh)
        assert earned == pytest.approx(by_lp, abs=1e-6)
        gain_eur = situation.payoff_eur(response) - situation.payoff_eur(committed)
        assert gain_eur == pytest.approx(earned - before, abs=1e-6)
        moved += response != committed
    assert 30 < moved < 150


def test_coverage_is_the_sum_that_it_stands_for():
    unmet_kw, factor, hours = np.array([4, -1, 3, 3, 5.0]), np.array([0.5, 1, 1, 1, 0]), np.arange(1.0, 6)
    coverage = Coverage(unmet_kw, factor, hours)
    for capacity_kw in (0, 1, 3, 5, 8, 20):
        expected = hours @ np.minimum(unmet_kw.clip(0), capacity_kw * factor)
        assert coverage.covered_kwh(capacity_kw) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("margin_eur_kw", "expected_kw"), [(1, np.inf), (0, 10), (-0.5, 10), (-1, 4), (-2, 4), (-3, 0), (-9, 0)]
)
def test_capacity_grows_while_a_kw_more_pays_and_no_further(margin_eur_kw, expected_kw):
    coverage = Coverage(np.array([4.0, 10.0]), np.ones(2), np.array([2.0, 1.0]))
    assert coverage.best_capacity_kw(margin_eur_kw, reward_eur_kwh=1.0) == expected_kw


@pytest.mark.parametrize(
    ("years", "rate", "expected"), [(15, 0.06, 0.102963), (20, 0.08, 0.101852), (8, 0, 0.125)]
)
def test_annuities_are_those_of_the_tables(years, rate, expected):
    assert annuity(Investment(lifetime_years=years, discount_rate=rate)) == pytest.approx(expected, abs=1e-6)

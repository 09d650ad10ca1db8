from itertools import count, cycle

import numpy as np
import pytest

from stochec.problems.incentives.agents import large_agents, small_agents
from stochec.problems.incentives.game import Game, repeat_rounds
from tests.problems.incentives.communities import (
    ONE_YEAR,
    best_payoff_by_lp,
    grid_of_plans,
    make_study,
    payoffs,
    random_study,
)


def day_and_night(first="biogas", farms=1, motive="group", **keys):
    """A constant load of 10 kW, and an incentive of 100 EUR/MWh, which is 438 EUR a kW by day or by night.

    A kW of PV loses 100 EUR a year and covers the day. A kW of turbine with its digester loses 500 EUR
    and covers both. A digester alone loses money.
    """
    return make_study(
        electricity=[100, 100],
        gas=[0, 0],
        pv_cf=[1, 0],
        policy={"incentive_eur_mwh": 100},
        game={"first": first, "motive": motive},
        **{
            "digester": {"cost_eur_m3_h": 1000, "gas_kwh_m3": 10, **ONE_YEAR},
            "turbine": {"cost_eur_kw": 1176, "efficiency": 0.5, **ONE_YEAR},
            "pv": {"cost_eur_kw": 538, **ONE_YEAR},
            "biogas_producers": [{"name": "farm", "count": farms, "budget_eur": 1e5, "mean_load_kw": 0}],
            "households": [{"name": "home", "budget_eur": 1e5, "mean_load_kw": 10}],
            **keys,
        },
    )


@pytest.mark.parametrize(
    ("first", "share", "total", "self_consumption_kwh"),
    [
        ("biogas", 0.5, (0, 0, 10), 43_800),  # 0.5 * 876 < 500: no turbine.
        ("biogas", 0.7, (2, 10, 0), 87_600),  # The turbine leaves nothing for PV.
        ("households", 0.7, (0, 0, 10), 43_800),  # The night alone, 0.7 * 438, doesn't pay for a turbine.
        ("households", 0.8, (2, 10, 0), 87_600),  # 0.2 * 438 < 100: no PV.
    ],
)
def test_incremental_commitment_has_the_answer_worked_by_hand(first, share, total, self_consumption_kwh):
    outcome = Game(day_and_night(first), "incremental").play(share)
    assert outcome.total == pytest.approx(total)
    assert outcome.self_consumption_kwh == pytest.approx(self_consumption_kwh)
    assert (outcome.ending, outcome.rounds) == ("settled", 2)


def test_a_commitment_that_is_regretted_stays_and_a_rethink_withdraws_it():
    # Now a kW of turbine loses 200 EUR, so the night alone pays for it, and it makes the PV useless.
    study = day_and_night("households", turbine={"cost_eur_kw": 876, "efficiency": 0.5, **ONE_YEAR})
    committed = Game(study, "incremental").play(0.7)
    assert committed.total == pytest.approx((2, 10, 10))
    assert committed.deviation_gains_eur == pytest.approx([1000, 0])
    rethought = Game(study, "rethink").play(0.7)
    assert rethought.total == pytest.approx((2, 10, 0))
    assert rethought.deviation_gains_eur == pytest.approx([0, 0])


def test_one_agent_confirming_does_not_end_the_game():
    # In round 2 the farm, which moves first, confirms that it builds nothing; the PV still has to grow.
    homes = [
        {"name": "a", "budget_eur": 1e5, "mean_load_kw": 4},
        {"name": "b", "budget_eur": 0, "mean_load_kw": 6},
    ]
    outcome = Game(day_and_night(households=homes), "rethink").play(0.5)
    assert outcome.total == pytest.approx((0, 0, 10))
    assert outcome.rounds == 3


def test_members_who_think_of_themselves_alone_ride_free():
    assert Game(day_and_night(farms=3), "rethink").play(1.0).total.turbine_kw == pytest.approx(10)
    assert Game(day_and_night(farms=3, motive="own"), "rethink").play(1.0).total.turbine_kw == 0


def test_a_fixed_cost_that_eats_the_profit_stops_the_plant():
    for fixed_cost_eur, turbine_kw in ((3750, 10), (3770, 0)):  # The plant earns 10 * (876 - 500).
        digester = {"cost_eur_m3_h": 1000, "gas_kwh_m3": 10, "fixed_cost_eur": fixed_cost_eur, **ONE_YEAR}
        outcome = Game(day_and_night(digester=digester), "incremental").play(1.0)
        assert outcome.total.turbine_kw == pytest.approx(turbine_kw)


@pytest.mark.parametrize("missing", [["pv"], ["turbine"], ["digester", "turbine"]])
def test_a_technology_that_is_left_out_is_not_built(missing):
    game = Game(day_and_night(**dict.fromkeys(missing)), "rethink")
    assert game.play(0.0).total.pv_kw == (0 if "pv" in missing else 10)
    assert game.play(1.0).total.turbine_kw == (0 if "turbine" in missing else 10)


@pytest.mark.parametrize(
    ("rules", "motive"), [("rethink", "group"), ("rethink", "own"), ("incremental", "group")]
)
def test_a_brute_force_finds_no_move_where_the_game_ends(rules, motive):
    for seed in range(25):
        study, share = random_study(seed, motive), (seed % 5) / 4
        game = Game(study, rules)
        outcome = game.play(share)
        assert outcome.ending == "settled"
        for agent, plan, gain_eur in zip(
            game.agents, outcome.plans, outcome.deviation_gains_eur, strict=True
        ):
            reward = (
                study.keys.policy.incentive_eur_mwh / 1000 * (share if agent.kind == "biogas" else 1 - share)
            )
            if motive == "own":
                reward /= sum(other.kind == agent.kind for other in game.agents)
            others = np.subtract(outcome.total, plan)
            (now,) = payoffs(study, plan, others, reward)
            best = best_payoff_by_lp(study, agent, (0, 0, 0), others, reward)
            assert gain_eur == pytest.approx(best - now, abs=1e-6)
            moves = grid_of_plans(study, agent, plan if rules == "incremental" else (0, 0, 0))
            assert payoffs(study, moves, others, reward).max() <= now + study.keys.game.tolerance_eur


def test_kinds_alternate_and_pool():
    keys = day_and_night("households", farms=3).keys
    assert [(a.name, a.number) for a in small_agents(keys)] == [
        ("home", 1),
        ("farm", 1),
        ("farm", 2),
        ("farm", 3),
    ]
    assert [(a.kind, a.budget_eur) for a in large_agents(keys)] == [("households", 1e5), ("biogas", 3e5)]


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        ([1, 2, 2], ("settled", 3)),
        ([0], ("settled", 1)),
        (cycle([1, 2, 3]), ("cycle", 4)),
        (count(1), ("round limit", 9)),
    ],
)
def test_rounds_end_when_settled_in_a_cycle_or_at_the_limit(states, expected):
    assert repeat_rounds(iter(states).__next__, 0, 9, lambda: False) == expected

from dataclasses import replace

import numpy as np
import pytest

from stochec import write_example
from stochec.errors import InfeasibleError, NoSolutionError
from stochec.inputs.study_file import StudyFile
from stochec.problems.sharing.flexibility import dispatch
from stochec.problems.sharing.flexibility.audit import audit_offer
from stochec.problems.sharing.flexibility.baseline import solve_baseline
from stochec.problems.sharing.flexibility.curve import Offers
from stochec.problems.sharing.flexibility.falls import find_falls
from stochec.problems.sharing.flexibility.problem import PROBLEM
from stochec.problems.sharing.violations import worst
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run

BATTERY = {"capacity_kwh": 4, "power_kw": 2}
LOSSY = {**BATTERY, "charge_efficiency": 0.8, "discharge_efficiency": 0.9}


def jumps(solution):
    return solution.tables["jumps"].to_numpy()


def quantity_at(solution, price):
    curve = solution.tables["curve"]
    return np.interp(price, curve["price_eur_kwh"], curve["flexibility_kwh"])


def random_street(street, seed, periods=6):
    random = np.random.default_rng(seed)
    columns = {f"load_{name}": random.uniform(0, 2, periods) for name in "abc"}
    columns |= {f"pv_{name}": random.uniform(-2, 4, periods).clip(min=0) for name in "ab"}
    members = [
        {"name": "a", "battery": [LOSSY, {**BATTERY, "wear_eur_kwh": 0.02}], "contracted_kw": 3.5},
        {"name": "b", "buy_eur_kwh": random.uniform(0.1, 0.3, periods).tolist()},
        {"name": "c", "battery": {**LOSSY, "capacity_kwh": 1.5}, "sell_eur_kwh": 0.07},
    ]
    return street(columns, members, first=3, last=4, tolerance_kwh=seed % 3 * 0.5)


def test_curtailment_is_offered_at_the_price_that_it_forgoes(street, solved):
    solution = solved(street({"load_a": [1, 0], "pv_a": [3, 0]}))
    assert solution.objective == pytest.approx(-2 * 0.05)
    assert jumps(solution) == pytest.approx(np.array([[0.05, 0, 2], [0.2, 2, 3]]), abs=1e-5)


@pytest.mark.parametrize(("step", "rate_kwh"), [("1h", 2), ("15min", 0.5)])
def test_a_battery_is_offered_at_its_losses_and_wear(street, solved, step, rate_kwh):
    battery = {**LOSSY, "capacity_kwh": 40, "wear_eur_kwh": 0.03}
    solution = solved(street({"load_a": [5, 5]}, [{"name": "a", "battery": battery}], step))
    down, up = -(0.2 * (1 / 0.72 - 1) + 0.03), 0.2 * (1 - 0.72) + 0.03 * 0.72
    expected = [[down, -0.72 * rate_kwh, 0], [up, 0, rate_kwh]]
    assert jumps(solution) == pytest.approx(np.array(expected), abs=1e-5)


@pytest.mark.parametrize(
    ("contracted_kw", "tolerance_kwh", "most_kwh"), [(9, 9, 2), (5.5, 9, 0.5), (9, 0.3, 0.3)]
)
def test_the_contract_and_the_tolerance_cap_the_offer(street, solved, contracted_kw, tolerance_kwh, most_kwh):
    member = {"name": "a", "battery": BATTERY, "contracted_kw": contracted_kw}
    solution = solved(street({"load_a": [5, 5]}, [member], tolerance_kwh=tolerance_kwh))
    assert quantity_at(solution, [-0.1, 0.1]) == pytest.approx([-most_kwh, most_kwh])


def test_a_neighbour_who_would_lose_is_made_whole(street, solved):
    # Curtailing ends b's local purchase, which saved it 0.09. Only a costly trade can give that back.
    solution = solved(street({"pv_a": [1, 0], "load_b": [1, 0]}))
    assert quantity_at(solution, 0.195) < 1 - 1e-3
    assert quantity_at(solution, 0.3) == pytest.approx(1)
    shares = solution.tables["shares"]
    assert shares["gain_eur"].min() > -1e-7
    totals = shares.groupby("price_eur_kwh")[["flexibility_kwh", "bill_eur"]].sum().to_numpy()
    assert totals == pytest.approx(
        solution.tables["curve"][["flexibility_kwh", "bill_eur"]].to_numpy(), abs=1e-6
    )


def test_a_fall_is_listed_with_the_member_whose_bill_causes_it(street):
    study = street({"load_ann": [1, 1], "load_bob": [1, 1]})
    offers = Offers(study, baseline := solve_baseline(study, Run()), Run())
    # Both break even at the low price. Bob moves against the request, so he would lose at the high one.
    low, high = offers.best(0.1), offers.best(0.2)
    shift_kwh = np.array([2.0, -1.0])
    low = replace(
        low,
        point=low.point._replace(quantity=1.0),
        flexibility_kwh=shift_kwh,
        bills_eur=low.bills_eur + 0.1 * shift_kwh,
    )
    ((start, end, fall_kwh, reason),) = find_falls(study, baseline, [low, high]).to_numpy()
    assert (start, end, fall_kwh) == pytest.approx((0.1, 0.2, 1.0))
    assert reason.endswith("binds for bob")


def test_a_full_battery_may_not_burn_energy_to_sell_load(street, solved):
    battery = {**LOSSY, "soc_initial": 1.0, "soc_final_min": 1.0}
    solution = solved(street({"load_a": [1, 1]}, [{"name": "a", "battery": battery}]))
    assert solution.extras["flexibility_max_kwh"] == pytest.approx(0)


def test_the_tie_break_stores_early_and_shares_pro_rata(street, solved):
    columns = {"pv_a": [1, 1, 0], "load_a": [0, 0, 1], "load_b": [0, 1, 0], "load_c": [0, 3, 0]}
    battery = {**BATTERY, "soc_initial": 0, "soc_final_min": 0}
    schedule = solved(street(columns, [{"name": "a", "battery": battery}])).tables["schedule"]
    assert schedule["charge_kwh"].tolist() == pytest.approx([1] + 8 * [0], abs=1e-6)
    assert schedule.query("period == 2")["purchase_kwh"].tolist() == pytest.approx([0, 0.25, 0.75], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_curve_matches_cold_milps_and_explains_its_falls(street, solved, seed):
    study = random_street(street, seed)
    solution = solved(study)
    offers = Offers(study, solve_baseline(study, Run()), Run())
    for price in np.random.default_rng(seed).uniform(-0.3, 0.3, 12):
        offers.set_price(price)
        values = offers.dispatcher.program.solve().values
        expected = values[offers.dispatcher.columns("flexibility_kwh")].sum()
        assert quantity_at(solution, price) == pytest.approx(expected, abs=study.resolution_kwh)
    steps = np.diff(solution.tables["curve"]["flexibility_kwh"])
    assert solution.tables["falls"]["fall_kwh"].sum() == pytest.approx(-steps[steps < 0].sum(), abs=1e-4)


@pytest.mark.parametrize("limit", ["FEW_BINARIES", "FEW_NODES"])
def test_without_exact_milps_the_plans_are_valid_and_their_gaps_true(street, solved, monkeypatch, limit):
    study = street({"load_a": [1] * 5}, [{"name": "a", "battery": LOSSY}], first=1, last=4)
    exact = Offers(study, solve_baseline(study, Run()), Run(SolveOptions(gap=0)))
    monkeypatch.setattr(dispatch, limit, 0)
    solution = solved(study, gap=0.05)
    assert "the relaxation's" in solution.notes[0]
    for row in solution.tables["curve"].nlargest(8, "gap_eur").itertuples():
        price, quantity, cost = exact.best(row.price_eur_kwh).point
        assert row.bill_eur - row.gap_eur - 1e-6 <= cost - price * quantity <= row.bill_eur + 1e-6


@pytest.mark.parametrize(
    ("columns", "member", "message"),
    [
        ({"load_a": [1, 5, 1]}, {"contracted_kw": 4}, "a is above contracted_kw = 4 in period 2"),
        (
            {"pv_a": [6, 8, 8]},
            {"contracted_kw": 6, "battery": LOSSY},
            "contracted_kw = 6 by 1.5 kWh in period",
        ),
        ({"load_a": [1, 1]}, {"battery": {**LOSSY, "power_kw": 1, "soc_final_min": 1}}, "soc_final_min = 1"),
    ],
)
def test_an_infeasible_baseline_names_its_cause(street, solved, columns, member, message):
    with pytest.raises(InfeasibleError, match=message):
        solved(street(columns, [{"name": "a", **member}]))


@pytest.mark.parametrize(
    ("flow", "rules"),
    [
        ("charge_kwh", {"balance", "battery balance", "battery limits"}),
        ("supply_kwh", {"contracted power", "delivery", "tolerance", "cost"}),
        ("discharge_kwh", {"battery direction", "cost", "no loss"}),
        ("stored_kwh", {"battery balance"}),
        ("curtailed_kwh", {"curtailment"}),
        ("sale_kwh", {"pool"}),
    ],
)
def test_the_audit_catches_each_broken_rule(street, flow, rules):
    study = random_street(street, 0)
    baseline = solve_baseline(study, Run())
    broken = replace(baseline.plan, **{flow: getattr(baseline.plan, flow) + 9})
    audit = worst(audit_offer(study, broken, baseline.plan, 0.0, 0.0, baseline.cost_eur))
    assert rules <= {rule for rule, violation in audit.items() if violation > 0.01}


def test_a_held_baseline_is_priced_anew_or_found_infeasible(street, solved):
    member = {"name": "a", "battery": BATTERY}
    study = street({"load_a": [2, 2]}, [member], buy_eur_kwh=[0.1, 0.3])
    tables = solved(study).tables
    dearer = PROBLEM.try_plan(
        study, tables, street({"load_a": [2, 3]}, [member], buy_eur_kwh=[0.3, 0.1]), Run()
    )
    assert dearer.objective == pytest.approx(4 * 0.3 + 0.1)
    weaker = street({"load_a": [2, 2]}, [{"name": "a", "battery": BATTERY | {"power_kw": 1}}])
    assert PROBLEM.try_plan(study, tables, weaker, Run()).infeasible


@pytest.mark.parametrize("solves", [0, 8])
def test_the_time_limit_keeps_the_points_found(street, solves):
    class Hurried(Run):
        left = solves

        @property
        def must_stop(self):
            self.left -= 1
            return self.left < 0

    study, run = street({"load_a": [1, 0], "pv_a": [3, 0]}), Hurried(SolveOptions(method="ef"))
    if not solves:
        with pytest.raises(NoSolutionError, match="--time-limit"):
            PROBLEM.solve(study, run)
        return
    solution = PROBLEM.solve(study, run)
    assert solution.bound is None
    assert "cut the search short" in solution.notes[0]
    assert solution.tables["curve"]["price_eur_kwh"][0] == -0.3


def test_the_example_offers_both_ways(tmp_path, solved):
    write_example("flexibility", tmp_path)
    study = PROBLEM.load(StudyFile.read(tmp_path))
    solution = solved(study)
    assert PROBLEM.describe(study)["Request"] == "periods 12 to 14"
    assert solution.extras["flexibility_min_kwh"] < -5 < 5 < solution.extras["flexibility_max_kwh"]
    assert solution.tables["members"]["bill_eur"].sum() == pytest.approx(solution.objective)


@pytest.mark.real_data
def test_the_known_answer_and_the_papers_jumps(shared, solved):
    solution = solved(PROBLEM.load(StudyFile.read(shared / "cases/flexibility-4")))
    assert solution.objective == pytest.approx(4.45173, abs=5e-6)
    assert solution.bound == pytest.approx(solution.objective)
    for price in (-0.1025, -0.0919, 0, 0.0106, 0.1025, 0.1519, 0.1625):
        assert abs(jumps(solution)[:, 0] - price).min() < 1e-5
    assert np.diff(solution.tables["curve"]["flexibility_kwh"]).min() > -1e-6


@pytest.mark.real_data
@pytest.mark.parametrize("first", [12, 20])
def test_with_no_tolerance_there_is_no_downward_flexibility(shared, solved, first):
    request = {"request.tolerance_kwh": 0, "request.first": first, "request.last": first + 2}
    file = StudyFile.read(shared / "cases/flexibility-4", request)
    extras = solved(PROBLEM.load(file)).extras
    assert extras["flexibility_min_kwh"] == pytest.approx(0, abs=1e-6)
    assert extras["flexibility_max_kwh"] > 1

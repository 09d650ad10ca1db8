"""The keys of a real community, against a model that shares no code with ours, and in limiting cases."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pyomo.core import Var

import stochec
from stochec.cli.application import run
from stochec.problems.bidding.decomposition import decompose_by_bundle
from stochec.workflows.study import Study
from tests.problems.bidding.reference import optimum
from tests.problems.bidding.toys import (
    ASSETS,
    HYDROGEN,
    REAL,
    random_table,
    sell_reserve_first,
    with_load,
    write_toy,
)

DAY = {"scenario": 1, "probability": 1, "period": [1, 2, 3, 4]}


@st.composite
def communities(draw):
    """A function that writes a toy with a random mix of assets, and the overrides that go with it."""
    scenarios = draw(st.integers(1, 5))
    level = draw(st.sampled_from([40, 5, -20]))
    table = random_table(draw(st.integers(0, 10**6)), scenarios, draw(st.integers(1, scenarios)), level)
    table = with_load(table) if draw(st.booleans()) else table
    missing = draw(st.sets(st.sampled_from([*ASSETS, "reserve", "intraday_1"]), max_size=2))
    keys = {
        key: value for key, value in REAL.items() if key.split(".")[0] not in missing and draw(st.booleans())
    }
    keys["market.min_bid_mwh"] = draw(st.sampled_from([0.0, 0.1, 1.0]))
    keys.setdefault("market.imbalance_limit", draw(st.sampled_from([6.0, "deviation"])))
    is_reserve_first = draw(st.booleans())

    def write(folder, lacking=()):
        assets = [name for name in ASSETS if name not in {*missing, *lacking}]
        study = write_toy(Path(folder), table.drop(columns=list(missing - set(ASSETS))), assets)
        return sell_reserve_first(study) if is_reserve_first else study

    return write, keys


@pytest.mark.parametrize(("decompose", "examples"), [("bundle", 30), ("scenario", 4)])
def test_ph_and_ef_enclose_each_other_and_the_untightened_optimum(decompose, examples):
    feasible = []

    @settings(max_examples=examples, phases=[Phase.generate])
    @given(communities())
    def check(community):
        write, keys = community
        with tempfile.TemporaryDirectory() as folder:
            study = write(folder)
            best = optimum(Study.open(study, keys).data)
            feasible.append(best is not None)
            if best is None:
                for method in ("ef", "ph"):
                    with pytest.raises(stochec.NoSolutionError, match=r"(?s)infeasible.*period"):
                        stochec.solve(study, method, overrides=keys, decompose=decompose)
                return
            ef = stochec.solve(study, "ef", gap=0, overrides=keys)
            ph = stochec.solve(study, gap=0.005, overrides=keys, decompose=decompose)
            baseline = stochec.solve(study, "baseline", overrides=keys)
        assert ef.objective == pytest.approx(best, rel=1e-6, abs=1e-4)
        assert (ef.status, ph.status) == ("optimal", "optimal")
        assert ph.objective - 1e-4 <= ef.bound and ef.objective <= ph.bound + 1e-4
        assert baseline.status == "violates_limits" or baseline.objective <= ef.bound + 1e-4

    check()
    assert np.mean(feasible) > 0.5


NOTHING = {
    "wind": {"capacity_mw": 0, "curtailable": True},
    "pv": {"capacity_mw": 0},
    "battery": {
        "capacity_mwh": 0,
        "power_mw": 0,
        "round_trip_efficiency": 0.9,
        "soc_initial": 0,
        "soc_final": 1,
    },
    "hydrogen": HYDROGEN | dict.fromkeys(("electrolyser_mw", "tank_mwh", "initial_mwh", "fuel_cell_mw"), 0),
    "grid": {"import_mw": 1000, "export_mw": 1000},
    "risk": {"alpha": 0.5, "beta": 0},
}


@settings(max_examples=12, phases=[Phase.generate])
@given(communities(), st.sets(st.sampled_from(sorted(NOTHING)), min_size=2))
def test_an_asset_of_zero_size_changes_nothing(community, names):
    write, keys = community
    keys = {key: value for key, value in keys.items() if key.split(".")[0] not in names}
    keys["market.imbalance_limit"] = "none"
    if "grid" in keys:
        keys["grid"] = {"import_mw": 12.0, "export_mw": 12.0, "import_fee_eur_mwh": 6.0}
    with tempfile.TemporaryDirectory() as folder:
        study = write(folder, lacking=names)
        without = stochec.solve(study, "ef", gap=0, overrides=keys)
        present = stochec.solve(study, "ef", gap=0, overrides=keys | {name: NOTHING[name] for name in names})
    assert present.objective == pytest.approx(without.objective, rel=1e-6, abs=1e-4)


def test_curtailment_stops_the_output_at_negative_prices(tmp_path):
    table = pd.DataFrame(DAY | {"day_ahead": [30, -10, 30, -10], "wind_cf": 0.5})
    study = write_toy(tmp_path, table, ["wind"])
    assert stochec.solve(study).objective == pytest.approx(4 * (30 - 10 + 30 - 10))
    curtailed = stochec.solve(study, overrides={"wind.curtailable": True})
    assert curtailed.objective == pytest.approx(4 * 60)
    assert curtailed.schedule["wind_curtailed_mwh"].tolist() == [0, 4, 0, 4]


def test_an_electrolyser_runs_only_while_hydrogen_pays_for_the_power(tmp_path):
    study = write_toy(tmp_path, pd.DataFrame(DAY | {"day_ahead": [10, 44, 46, 90]}), [])
    keys = {"electrolyser_mw": 2, "electrolyser_efficiency": 0.5, "sale_mw": 5, "price_eur_mwh": 90}
    result = stochec.solve(study, overrides={"hydrogen": keys})
    assert result.schedule["electrolyser_mw"].tolist() == [2, 2, 0, 0]
    assert result.objective == pytest.approx(2 * (45 - 10) + 2 * (45 - 44))
    assert result.terms["hydrogen"] == pytest.approx(180)


def test_risk_gives_up_welfare_for_a_better_tail(tmp_path):
    study = write_toy(tmp_path, random_table(3, 8, 3))
    neutral, averse = (
        stochec.solve(study, "ef", gap=0, overrides={"risk": {"alpha": 0.8, "beta": beta}})
        for beta in (0, 0.9)
    )
    assert averse.extras["cvar"] > neutral.extras["cvar"] + 1
    assert averse.extras["expected_welfare"] < neutral.objective - 1
    assert averse.objective == pytest.approx(
        0.1 * averse.extras["expected_welfare"] + 0.9 * averse.extras["cvar"]
    )
    assert sum(averse.terms.values()) == pytest.approx(averse.objective)


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_reserve_sold_first_is_one_offer_per_block_for_the_whole_tree(tmp_path, method):
    result = stochec.solve(sell_reserve_first(write_toy(tmp_path, random_table(3, 8, 4))), method)
    offers = result.schedule.groupby((result.schedule["period"] - 1) // 2)[
        ["reserve_up_mw", "reserve_down_mw"]
    ]
    assert (offers.max() - offers.min()).to_numpy().max() < 1e-6
    assert offers.max().to_numpy().min() > 0
    assert len(result.tables["reserve_bids"]) == 4


def test_a_limit_in_mw_and_no_least_size_build_no_side_binaries(tmp_path):
    def binaries(**market):
        study = Study.open(write_toy(tmp_path, **market)).data
        model = decompose_by_bundle(study).subproblems[0].build().written().model
        return {v.parent_component().name for v in model.component_data_objects(Var) if v.is_binary()}

    assert "day_ahead.selling" in binaries(min_bid_mwh=0.0)
    assert binaries(min_bid_mwh=0.0, intraday_limit_mw=1.0) == {"battery.discharging"}


@pytest.mark.parametrize("method", ["baseline", "ef", "ph"])
@pytest.mark.parametrize(
    ("keys", "back_by", "levels_mwh"),
    [
        ({"battery.soc_initial": 0.0, "battery.power_mw": 0.4, "battery.soc_final": 0.2}, 2, [0.4]),
        ({"battery.soc_initial": 1.0, "battery.power_mw": 0.2, "battery.soc_final": 0.85}, 3, [5.75, 5.5]),
        ({"battery.soc_initial": 0.0, "grid": {"import_mw": 0.25}, "battery.soc_final": 0.1}, 3, [0.25, 0.5]),
    ],
)
def test_a_battery_outside_its_limits_returns_as_fast_as_it_can(tmp_path, method, keys, back_by, levels_mwh):
    table = pd.DataFrame(DAY | {"day_ahead": [90, 80, 20, 10], "reserve": 5})
    result = stochec.solve(write_toy(tmp_path, table, ["battery"], min_bid_mwh=0.0), method, overrides=keys)
    stored_mwh = result.schedule["stored_mwh"]
    assert stored_mwh[: back_by - 1].tolist() == pytest.approx(levels_mwh)
    assert stored_mwh[back_by - 1 :].between(0.6 - 1e-6, 5.4 + 1e-6).all()
    assert result.status != "violates_limits"
    assert any(f"within its limits by the end of period {back_by}" in note for note in result.notes)


def test_the_baseline_curtails_to_fit_the_connection(tmp_path):
    table = pd.DataFrame(DAY | {"day_ahead": 30, "wind_cf": [0.25, 1, 0.5, 0]})
    study, grid = write_toy(tmp_path, table, ["wind"], imbalance_limit="none"), {"grid": {"export_mw": 3}}
    result = stochec.solve(study, "baseline", overrides=grid | {"wind.curtailable": True})
    assert result.schedule["day_ahead_mwh"].tolist() == [2, 3, 3, 0]
    assert result.schedule["wind_curtailed_mwh"].tolist() == [0, 5, 1, 0]
    assert (
        "breaks grid.export_mw = 3 in periods 2, 3"
        in stochec.solve(study, "baseline", overrides=grid).notes[-1]
    )


@pytest.mark.parametrize(
    ("settings", "code", "expected"),
    [
        (
            ["market.intraday_ratio=0.2", "market.intraday_limit_mw=1"],
            2,
            "intraday_limit_mw replaces market.intraday_ratio",
        ),
        (
            ["hydrogen={electrolyser_mw=1, electrolyser_efficiency=0.6, initial_mwh=2}"],
            2,
            "above hydrogen.tank_mwh",
        ),
        (
            ["hydrogen={electrolyser_mw=1, electrolyser_efficiency=0.6, fuel_cell_mw=2}"],
            2,
            "fuel_cell_efficiency is missing",
        ),
        (
            ["hydrogen={electrolyser_mw=1, electrolyser_efficiency=0.6, sale_mw=2}"],
            2,
            "price_eur_mwh is missing",
        ),
        (["market.imbalance_pricing=single"], 2, "must be 'given' or 'two-price'"),
        (["battery.round_trip_efficiency=1e-12"], 2, "battery.round_trip_efficiency = 1e-12"),
        (["risk={alpha=1}"], 2, "risk.alpha = 1"),
        (
            ["grid={export_mw=0}", "wind.capacity_mw=80"],
            3,
            "more than grid.export_mw = 0. Raise that limit or make",
        ),
        (["grid={import_mw=0}", "wind.capacity_mw=0", "pv.capacity_mw=0"], 3, "more than grid.import_mw = 0"),
        (
            ["market.min_bid_mwh=50", "wind.capacity_mw=1"],
            3,
            "no possible bid reaches market.min_bid_mwh = 50",
        ),
    ],
)
def test_check_names_keys_that_contradict(tmp_path, capsys, settings, code, expected):
    assert run(["check", str(write_toy(tmp_path)), *(f"--set={setting}" for setting in settings)]) == code
    assert expected in capsys.readouterr().err


def test_a_community_too_small_to_bid_may_still_live_on_imbalances(tmp_path):
    result = stochec.solve(write_toy(tmp_path, min_bid_mwh=50.0, imbalance_limit="none"))
    assert not result.bids["quantity_mwh"].any()
    assert any("no possible bid reaches" in note for note in result.notes)


def test_a_connection_that_is_too_small_only_over_the_day_is_named(tmp_path):
    study = write_toy(tmp_path, pd.DataFrame(DAY | {"day_ahead": 30}), ["battery", "demand"])
    with pytest.raises(
        stochec.NoSolutionError, match=r"(?s)nearest plan found exceeds.*grid\.import_mw = 4\.5"
    ):
        stochec.solve(study, overrides={"grid": {"import_mw": 4.5}})


@pytest.mark.parametrize(
    ("keys", "is_warned"),
    [
        ({}, True),
        ({"market.imbalance_fee_eur_mwh": 1}, False),
        ({"market.imbalance_pricing": "Two price"}, False),
    ],
)
def test_a_free_bet_on_a_single_imbalance_price_is_warned_of(tmp_path, keys, is_warned):
    table = random_table(1, 6, 3).assign(shortfall_price=lambda table: table["surplus_price"])
    result = stochec.solve(write_toy(tmp_path, table, imbalance_limit="none"), "baseline", overrides=keys)
    assert any("one price, no fee and no limit" in note for note in result.notes) == is_warned


def test_a_two_price_contract_without_imbalance_prices_is_warned_of(tmp_path):
    table = random_table(1, 6, 3).drop(columns=["surplus_price", "shortfall_price"])
    study = write_toy(tmp_path, table, imbalance_limit="none")
    result = stochec.solve(study, "baseline", overrides={"market.imbalance_pricing": "two-price"})
    assert any("makes imbalances free" in note for note in result.notes)


@pytest.mark.parametrize("keys", [REAL, REAL | {"risk": {"beta": 0}}])
def test_the_value_of_information_and_evaluation_take_every_key(tmp_path, keys):
    study = sell_reserve_first(write_toy(tmp_path, with_load(random_table(2, 6, 3))))
    keys = keys | {"grid": {"import_mw": 20.0, "export_mw": 8.0, "import_fee_eur_mwh": 6.0}}
    values = stochec.compare(study, gap=1e-5, vss=True, overrides=keys).information_value
    assert (
        values["forecast_plan"][1]
        < values["stochastic"][0]
        <= values["stochastic"][1]
        < values["wait_and_see"][0]
    )

    result = stochec.solve(study, "ef", gap=0, overrides=keys, out=tmp_path / "run")
    evaluation = stochec.evaluate(result, tmp_path / "scenarios.csv", gap=1e-6, out=tmp_path / "tried")
    assert evaluation.table["welfare_eur"][1] == pytest.approx(result.objective, rel=1e-5)
    for folder in ("run", "tried"):
        assert "Hydrogen" in (tmp_path / folder / "report.html").read_text()

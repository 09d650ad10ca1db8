"""Replans, settlement and backtests, checked from their tables, the tariff and the sessions alone."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochec
from stochec.cli.application import run
from stochec.community.assets.ev import Ev
from stochec.community.fleet import ledgers
from stochec.community.horizon import Horizon
from stochec.inputs.sessions import read_sessions

ZONE = "Europe/Madrid"
# The flats alone, with their cars and heat pump, over the night on which the clocks change.
FLATS = {
    "members": [{"name": "flats", "tariff": "dynamic"}],
    "battery": [],
    "scenarios.size": 3,
}
FIRST, LAST = "2025-03-29", "2025-03-30"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return stochec.write_example("sharing", tmp_path_factory.mktemp("example"))


def read(example, name):
    frame = pd.read_csv(example.parent / f"{name}.csv")
    times = [column for column in frame if column in ("time", "plug_in", "plug_out")]
    return frame.assign(
        **{column: pd.to_datetime(frame[column], utc=True).dt.tz_convert(ZONE) for column in times}
    )


def by_policy(backtest):
    periods = backtest.periods.assign(
        time=pd.to_datetime(backtest.periods["time"], utc=True).dt.tz_convert(ZONE)
    )
    return {policy: own.set_index("time") for policy, own in periods.groupby("policy")}


@pytest.fixture(scope="module")
def backtest(example):
    policies = ["baseline", "forecast", "hindsight"]
    return stochec.backtest(example, FIRST, LAST, policies=policies, replan="hourly", overrides=FLATS)


def test_the_cost_follows_from_the_periods_and_the_tariff(example, backtest):
    spot = read(example, "history").set_index("time")["day_ahead"] / 1000
    meter = read(example, "meters").set_index("time")["import_flats"]
    welfare = backtest.days.pivot(index="day", columns="policy", values="welfare_eur")
    for policy, periods in by_policy(backtest).items():
        assert len(periods) == 47
        net = meter[periods.index] + periods["garage_kwh"] + periods["heating_kwh"]
        assert (periods["import_kwh"] - periods["export_kwh"]).tolist() == pytest.approx(net.tolist())
        peak = periods["import_kwh"].cummax()
        cost = (spot[periods.index] + 0.12) * periods["import_kwh"] + 4 * peak.diff().fillna(peak)
        assert (-cost).groupby(periods.index.date).sum().tolist() == pytest.approx(welfare[policy].tolist())
    assert welfare.sum()["hindsight"] > welfare.sum()["baseline"] < welfare.sum()["forecast"]


def test_every_car_and_the_heating_get_their_energy(example, backtest):
    cars, heat = read(example, "sessions"), read(example, "history").set_index("time")["heat_kw"]
    for policy, periods in by_policy(backtest).items():
        start, ends = periods.index[0], periods.index + pd.Timedelta(hours=1)
        had = (7.4 * (start - cars["plug_in"]).dt.total_seconds() / 3600).clip(0, cars["kwh"])
        arrived = np.array([(cars["kwh"] - had)[cars["plug_in"] < end].sum() for end in ends])
        due = np.array([(cars["kwh"] - had)[cars["plug_out"] <= end].sum() for end in ends])
        charged = periods["garage_kwh"].cumsum().to_numpy()
        assert charged + periods["cars_owed_kwh"].to_numpy() == pytest.approx(arrived)
        assert due[-1] > 20 and (charged >= due - 1e-6).all()
        level = 0.0
        for time, power in periods["heating_kwh"].items():
            level = 0.99 * level + 3 * power - heat[time]
            assert -1e-6 <= level <= (30 if policy != "baseline" else 0) + 1e-6


def test_no_policy_knows_of_a_car_before_it_is_plugged_in(example, backtest):
    cars, noon = read(example, "sessions"), pd.Timestamp(f"{FIRST} 20:00", tz=ZONE)
    bus = {
        "plug_in": noon + pd.Timedelta(minutes=1),
        "plug_out": noon + pd.Timedelta(hours=9),
        "kwh": 80,
        "car": "bus",
    }
    more = FLATS | {"ev.garage.sessions": pd.concat([cars, pd.DataFrame([bus])], ignore_index=True)}
    other = stochec.backtest(example, FIRST, FIRST, policies=["forecast"], replan="hourly", overrides=more)
    with_bus, without = (
        by_policy(one)["forecast"][["garage_kwh", "heating_kwh"]][:24] for one in (other, backtest)
    )
    pd.testing.assert_frame_equal(with_bus[:20], without[:20])
    assert any("garage: bus, plugged in at 2025-03-29 20:01, wants 80 kWh" in note for note in other.notes)
    assert with_bus["garage_kwh"][20:].sum() > without["garage_kwh"][20:].sum()


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_each_car_gets_its_energy_whatever_the_set_points(seed):
    random, starts = (
        np.random.default_rng(seed),
        pd.date_range("2025-06-02", periods=24, freq="30min", tz=ZONE),
    )
    minutes = np.sort(random.integers(0, 720, (2, 6)), axis=0) + np.array([[0], [1]])
    plug_in, plug_out = (starts[0] + pd.to_timedelta(row, unit="min") for row in minutes)
    cars = read_sessions(
        {"plug_in": plug_in, "plug_out": plug_out, "kwh": random.uniform(0, 20, 6)}, ZONE, []
    )
    horizon = Horizon(0.5, np.arange(24) / 2, starts=starts, tables={"ev": cars})
    setpoints = {
        f"ev_{name}_mw": random.choice([0, 0.002, 0.05], (1, 24)) for name in [*cars.names[:3], "coming"]
    }
    (book,) = ledgers([Ev(sessions="", charger_kw=4)], horizon, setpoints)
    hours = (cars.plug_out_s - cars.plug_in_s) / 3600
    assert 1000 * book.consumption_mwh.sum() == pytest.approx(np.minimum(cars.kwh, 4 * hours).sum())
    assert max(owed[-1] for owed in book.levels.values()) < 1e-12
    assert all((-np.diff(owed) <= 0.002 + 1e-12).all() for owed in book.levels.values())


def test_a_day_is_planned_replanned_and_settled_as_its_files_grow(example, tmp_path, capsys):
    folder, day = shutil.copytree(example.parent, tmp_path / "study"), "2025-03-20"
    whole = (folder / "meters.csv").read_text()
    (folder / "meters.csv").write_text(whole[: whole.index(f"{day}T00:00")])
    history = f"--history={folder / 'history.csv'}"
    small = ["--set=scenarios.size=3", "--set=members.*.tariff=dynamic"]
    assert run(["solve", str(folder), *small, f"--out={tmp_path / 'plan'}"]) == 0
    assert run(["settle", str(tmp_path / "plan"), history]) == 2
    assert f"they lack some of {day}" in capsys.readouterr().err

    (folder / "meters.csv").write_text(whole)
    arguments = [f"--at={day} 19:00", "--state=cellar_stored_kwh=7", f"--out={tmp_path / 'evening'}"]
    assert run(["replan", str(tmp_path / "plan"), history, *arguments]) == 0
    before, after = (stochec.read_result(tmp_path / name).tables["setpoints"] for name in ("plan", "evening"))
    assert after["cellar_charge_kw"][:19].tolist() == pytest.approx(before["cellar_charge_kw"][:19].tolist())
    gained = after["cellar_charge_kw"] - after["cellar_discharge_kw"] / 0.9
    assert after["cellar_stored_kwh"][19] == pytest.approx(7 + gained[19])
    later = stochec.replan(tmp_path / "evening", folder / "history.csv", f"{day} 21:30")
    assert later.status == "optimal"

    assert run(["settle", str(tmp_path / "evening"), history]) == 0
    settled = stochec.settle(later, folder / "history.csv")
    assert sum(settled.terms.values()) == pytest.approx(settled.welfare_eur)
    # With two hours left, little of the day is still a forecast.
    assert settled.promised_eur == pytest.approx(
        settled.welfare_eur - settled.terms["stored_energy"], rel=0.1
    )
    assert settled.terms["sharing"] > 0 > settled.terms["supply"]


def test_the_set_points_are_held_on_other_scenarios(example):
    plan = stochec.solve(example, day="2025-03-20", overrides={"scenarios.size": 3}, gap=1e-6)
    assert stochec.evaluate(plan).objective == pytest.approx(plan.objective, rel=1e-6)
    fresh = {"scenarios.seed": 1}
    best = stochec.solve(example, day="2025-03-20", overrides={"scenarios.size": 3} | fresh, gap=1e-6)
    tried = stochec.evaluate(plan, overrides=fresh)
    assert tried.objective > best.objective + 0.01 and not tried.infeasible
    assert len(stochec.evaluate(plan, overrides={"battery.cellar.power_kw": 0.1}).infeasible) == 3
    with pytest.raises(stochec.InputError, match="keep its day"):
        stochec.evaluate(plan, overrides={"scenarios.day": "2025-03-21"})


def test_the_plan_lies_between_knowing_the_scenario_and_following_the_mean(example):
    overrides = FLATS | {"scenarios.day": "2025-03-20"}
    values = stochec.compare(example, methods=["ef"], vss=True, overrides=overrides).information_value
    assert values["wait_and_see"][1] < values["stochastic"][0] < values["forecast_plan"][0] - 0.01


def test_a_car_gets_what_it_is_measured_to_be_owed_at_midnight(example):
    car = {"plug_in": ["2025-03-19 18:30"], "plug_out": ["2025-03-20 07:00"], "kwh": [20], "car": ["Zoe"]}
    plan = stochec.solve(
        example, day="2025-03-20", overrides=FLATS | {"ev.garage.sessions": pd.DataFrame(car)}
    )
    history, state = (
        example.parent / "history.csv",
        {"garage_zoe_20250319_1830_owed_kwh": 15, "flats_peak_kw": 99},
    )
    measured = stochec.replan(plan, history, "2025-03-20 00:00", state=state)
    later = stochec.replan(measured, history, "2025-03-20 02:30", state={"flats_peak_kw": 99})
    unmeasured, settled = stochec.settle(plan, history), stochec.settle(later, history)
    assert [one.periods["garage_kwh"].sum() for one in (unmeasured, settled)] == pytest.approx([0, 15])
    assert settled.terms["peak"] == 0


def test_a_final_level_out_of_reach_gives_as_little_as_it_can(example):
    battery = {"capacity_kwh": 40, "power_kw": 15, "round_trip_efficiency": 0.9, "soc_final": 0.5}
    plan = stochec.solve(example, day=FIRST, overrides=FLATS | {"battery": battery})
    late = stochec.replan(plan, example.parent / "history.csv", f"{FIRST} 23:00", state={"stored_kwh": 1})
    assert "Warning: battery.soc_final can't be met, and is missed by 4 kWh." in late.notes
    assert late.status == "feasible"


def test_a_days_demand_adds_up_across_replans(example):
    demand = pd.DataFrame({"period": range(1, 25), "central_mwh": 0.004, "min_mwh": 0.002, "max_mwh": 0.006})
    overrides = FLATS | {"demand": {"file": demand}}
    plan = stochec.solve(example, day=FIRST, overrides=overrides)
    replanned = stochec.replan(plan, example.parent / "history.csv", f"{FIRST} 15:00")
    taken_kwh = stochec.settle(replanned, example.parent / "history.csv").periods["demand_kwh"]
    assert taken_kwh.sum() == pytest.approx(24 * 4) and taken_kwh[:15].sum() > 15 * 4 + 1


def test_the_baseline_of_a_backtest_pays_the_bills(example, tmp_path):
    """Under the study's own key, and with the new month's peak paid anew."""
    days, overrides = ("2025-02-28", "2025-03-01"), {"battery": []}
    backtest = stochec.backtest(example, *days, policies=["baseline"], overrides=overrides, out=tmp_path)
    bills = stochec.bill(example, *days, overrides=overrides)
    assert (-backtest.days["welfare_eur"]).tolist() == pytest.approx(bills.community["bill_eur"].tolist())
    assert (tmp_path / "report.html").exists()

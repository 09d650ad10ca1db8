"""Backtests and replans that would mislead if they kept quiet. All data is synthetic."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import stochec
from stochec.cli.application import run
from stochec.errors import InputError
from stochec.problems.bidding.desk.trader import Trader
from stochec.trading import BACKTEST_TIME_LIMIT_S

DAYS = ("2025-03-27", "2025-03-28")
BATTERY = {"capacity_mwh": 20, "power_mw": 10, "round_trip_efficiency": 0.88}


def battery_study(folder, **keys):
    scenarios = {"history": str(folder / "history.csv"), "size": 4}
    market = {"calendar": str(folder / "calendar.toml")}
    return {
        "problem": "bidding",
        "edition": 2,
        "scenarios": scenarios,
        "market": market,
        "battery": BATTERY,
    } | keys


@pytest.mark.slow
def test_a_backtest_gives_the_warnings_of_check_and_of_its_days(community, tmp_path):
    folder, history = community
    broken = history.drop(columns=["surplus_price", "shortfall_price", "intraday_2"])
    broken.loc["2025-03-26 12:00":"2025-03-27 06:00", "wind_cf"] = 0.0
    broken.to_csv(tmp_path / "history.csv")
    overrides = {"scenarios.history": str(tmp_path / "history.csv"), "market.imbalance_fee_eur_mwh": 0}
    checked = stochec.solve(folder, "baseline", overrides=overrides).notes
    backtest = stochec.backtest(
        folder, *DAYS, policies=["forecast"], overrides=overrides, out=tmp_path / "out"
    )
    notes, page = "\n".join(backtest.notes), (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert sum(note.startswith("Warning") for note in checked) >= 2
    for note in (note for note in checked if note.startswith(("Warning", "The history"))):
        assert note.split(" from 2025")[0] in notes
    assert "wind_cf looks like an outage" in page
    assert "(on 1 of 2 days, last on 2025-03-28)" in notes


def test_a_settlement_warns_of_its_own_days_faulty_meter(community):
    folder, history = community
    bids, broken = stochec.solve(folder, "baseline"), history.copy()
    broken.loc["2025-03-20":"2025-03-21", "pv_cf"] = broken.loc[
        "2025-03-28 05:00":"2025-03-28 20:00", "wind_cf"
    ] = 0.0
    faults = [note for note in stochec.settle(bids, broken).notes if "used as it stands" in note]
    assert len(faults) == 1
    assert re.match(
        "Warning: the history's wind_cf looks like an outage.* from 2025-03-28 06:00 to 22:00", faults[0]
    )


def test_a_replan_warns_of_a_forecast_that_has_gone_since_the_bids(community, tmp_path):
    folder, history = community
    lacking = history.drop(columns="pv_cf_forecast")
    lacking.to_csv(tmp_path / "history.csv")
    for overrides, has_gone in (({}, True), ({"scenarios.history": str(tmp_path / "history.csv")}, False)):
        bids = stochec.solve(folder, "baseline", overrides=overrides)
        notes = stochec.replan(bids, lacking, "2025-03-27 14:00").notes
        assert (
            any(note.startswith("Warning: the history has no pv_cf_forecast") for note in notes) == has_gone
        )


def test_the_baseline_stands_in_where_time_runs_out(community):
    backtest = stochec.backtest(community[0], *DAYS, policies=["baseline", "stochastic"], time_limit=1e-6)
    welfare = backtest.days.pivot(index="day", columns="policy", values="welfare_eur")
    assert list(welfare.index) == list(DAYS)
    assert welfare["stochastic"].equals(welfare["baseline"])
    assert any("--time-limit came before any plan" in note for note in backtest.notes)


@pytest.mark.slow
def test_a_plan_that_time_left_unproven_is_used_and_named(community, monkeypatch):
    solve = Trader.solve

    def cut_short(study, run):
        study, solution, schedule = solve(study, run)
        run.started -= BACKTEST_TIME_LIMIT_S
        return study, replace(solution, bound=None), schedule

    monkeypatch.setattr(Trader, "solve", staticmethod(cut_short))
    notes = stochec.backtest(community[0], DAYS[0], DAYS[0], policies=["forecast"]).notes
    assert any("--time-limit came before a plan was proven" in note for note in notes)


def test_a_battery_is_measured_per_mw_and_year_in_cycles_and_against_hindsight(community, tmp_path):
    study = battery_study(community[0])
    history = community[1][["day_ahead"]]
    backtest = stochec.backtest(
        study, *DAYS, policies=["forecast", "hindsight"], history=history, out=tmp_path
    )
    own, periods = backtest.summary.iloc[0], backtest.periods.query("policy == 'forecast'")
    total_eur = backtest.days.groupby("policy")["welfare_eur"].sum()
    assert own["eur_per_mw_year"] == pytest.approx(total_eur["forecast"] / 2 * 365 / 10)
    assert own["cycles_per_day"] == pytest.approx(periods["discharge_mwh"].sum() / 2 / 20)
    assert own["share_of_hindsight"] == pytest.approx(total_eur["forecast"] / total_eur["hindsight"])
    assert 0.5 < own["cycles_per_day"] < 3
    assert "Per MW and year" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_small_gain_keeps_its_digits(community, tmp_path, capsys):
    calendar = community[0] / "calendar.toml"
    (tmp_path / "calendar.toml").write_text(calendar.read_text().replace("[exchange]", ""))
    community[1][["day_ahead"]].to_csv(tmp_path / "history.csv")
    (tmp_path / "study.toml").write_text(
        'problem = "bidding"\nedition = 2\nscenarios.history = "history.csv"\n'
        'market.calendar = "calendar.toml"\n'
        "battery = { capacity_kwh = 5, power_kw = 2, round_trip_efficiency = 0.9, soc_final = 0.5 }"
    )
    days = ["--from", DAYS[0], "--to", DAYS[1]]
    assert (
        run(
            [
                "backtest",
                str(tmp_path),
                *days,
                "--policies",
                "baseline,forecast",
                "--out",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    gain_eur = pd.read_csv(tmp_path / "out" / "summary.csv")["gain_eur"][0]
    shown = re.search(r"over forecast: (\S+) EUR a day", capsys.readouterr().out)[1]
    assert 0.01 < abs(gain_eur) < 1
    assert float(shown) == pytest.approx(gain_eur, rel=0.05)


def test_a_replan_can_be_told_that_the_battery_has_failed(community, tmp_path):
    folder, history = community
    bids = stochec.solve(folder, "ef", out=tmp_path / "bids")
    working = stochec.replan(bids, history, "2025-03-28 08:00", out=tmp_path / "working")
    failed = stochec.replan(
        working, history, "2025-03-28 10:00", overrides={"battery.power_mw": 0}, out=tmp_path / "failed"
    )
    later = stochec.replan(failed.folder, history, "2025-03-28 16:00")

    def moved_mw(plan):
        return plan.tables["setpoints"][["charge_mw", "discharge_mw"]].sum(axis=1).to_numpy()

    assert moved_mw(working)[5:].any()
    for plan in (failed, later):
        np.testing.assert_array_equal(moved_mw(plan)[:5], moved_mw(working)[:5])
        assert not moved_mw(plan)[5:].any()
    assert not stochec.settle(later, history).periods["discharge_mwh"][5:].any()
    with pytest.raises(InputError, match="can't change once the bids are made"):
        stochec.replan(bids, history, "2025-03-28 08:00", overrides={"market.calendar": "germany-2025"})

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochec
from stochec.cli.application import run as command
from stochec.errors import InputError
from stochec.problems.bidding.desk.trader import Trader
from stochec.results.gains import Gain
from stochec.trading.backtest import run as backtest_run

DAY = "2025-03-28"


@pytest.fixture(scope="module")
def two_days(community, tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    assert (
        command(
            [
                "backtest",
                str(community[0]),
                "--from=2025-03-27",
                f"--to={DAY}",
                "--bids=quick",
                f"--out={folder}",
            ]
        )
        == 0
    )
    return folder


@pytest.fixture
def traded_days(monkeypatch):
    """Each day and policy that is traded from here on."""
    calls, trade = [], backtest_run.trade
    monkeypatch.setattr(
        backtest_run, "trade", lambda *given: calls.append("{} {}".format(*given[1:3])) or trade(*given)
    )
    return calls


def test_the_money_adds_up_from_periods_csv_alone(two_days):
    p = pd.read_csv(two_days / "periods.csv").fillna(0)
    export = p.output_mwh + p.discharge_mwh - p.charge_mwh - p.consumption_mwh
    imbalance = export - p.day_ahead_mwh - p.intraday_1_mwh - p.intraday_2_mwh
    assert imbalance.to_numpy() == pytest.approx(p.imbalance_mwh, abs=1e-6)
    eur = sum(p[f"{m}_mwh"] * p[f"{m}_price_eur_mwh"] for m in ("day_ahead", "intraday_1", "intraday_2"))
    eur += sum(2 * p[f"reserve_{way}_mw"] * p[f"reserve_{way}_price_eur_mwh"] for way in ("up", "down"))
    eur += imbalance * np.where(imbalance > 0, p.surplus_price_eur_mwh, p.shortfall_price_eur_mwh)
    eur -= 1.5 * (p.consumption_mwh - 14).abs() + 4 * p.discharge_mwh + 2 * (-export).clip(lower=0)
    days = pd.read_csv(two_days / "days.csv").set_index(["day", "policy"]).sort_index()
    assert eur.groupby([p.time.str[:10], p.policy]).sum().to_numpy() == pytest.approx(days.welfare_eur)
    assert days.drop(columns="welfare_eur").sum(axis=1).to_numpy() == pytest.approx(days.welfare_eur)


def test_hindsight_earns_the_most_and_what_it_promised(two_days):
    promises = pd.read_csv(two_days / "promises.csv")
    assert set(promises.loc[promises.groupby("day")["earned_eur"].idxmax(), "policy"]) == {"hindsight"}
    periods = pd.read_csv(two_days / "periods.csv").query("policy == 'hindsight'")
    assert periods["imbalance_mwh"].abs().max() <= 0.3  # Three orders, each rounded to 0.1 MW for two hours.


def test_the_report_leads_with_the_gain(two_days):
    html = (two_days / "report.html").read_text()
    places = [
        html.index(text) for text in ("Gain of stochastic over forecast", "95% confidence", "worst days")
    ]
    assert places == sorted(places)
    assert command(["report", str(two_days)]) == 0
    assert (two_days / "report.html").read_text() == html


def test_the_interval_is_students():
    differences = np.random.default_rng(0).normal(90, 600, 40)
    interval = stats.ttest_1samp(differences, 0).confidence_interval()
    assert Gain.of(differences) == pytest.approx((differences.mean(), stats.sem(differences), *interval))


def test_changing_the_future_changes_no_earlier_decision(community, rewrite_future, monkeypatch):
    def plans(history):
        """At each planning time, the scenarios that were seen, the orders and the set-points."""
        made = []

        def record(desk, earlier, study, schedule):
            plan = adopt(desk, earlier, study, schedule)
            made.append((study.tree.table.to_frame(), plan.orders, pd.DataFrame(plan.setpoints)))
            return plan

        monkeypatch.setattr(Trader, "adopt", record)
        stochec.backtest(
            community[0], DAY, DAY, policies=["stochastic"], replan="hourly", history=history, bids="quick"
        )
        return made

    adopt = Trader.adopt
    real, changed = plans(community[1]), plans(rewrite_future(community[1], f"{DAY} 10:00"))
    is_same = [all(map(pd.DataFrame.equals, *pair)) for pair in zip(real, changed, strict=True)]
    # Three gates on the day before, and then every second hour: six up to 10:00, and six after it.
    assert is_same == [True] * 9 + [False] * 6


@pytest.mark.parametrize(("at", "held"), [("07:30", "reserve_up_mw"), ("12:00", "day_ahead_mwh")])
def test_a_gate_knows_nothing_from_after_it(community, two_days, rewrite_future, at, held):
    history = rewrite_future(community[1], f"2025-03-27 {at}")
    changed = stochec.backtest(
        community[0], DAY, DAY, policies=["forecast"], history=history, bids="quick"
    ).periods
    real = pd.read_csv(two_days / "periods.csv").query("policy == 'forecast'")[12:]
    assert changed[held].any() and changed[held].tolist() == pytest.approx(real[held].tolist())


def test_a_grown_history_extends_a_backtest_and_a_revised_one_redoes_it(community, tmp_path, traded_days):
    def days(first, last, history, **options):
        traded_days.clear()
        options = {"policies": ["baseline"], "history": history, "out": tmp_path} | options
        return stochec.backtest(community[0], first, last, **options).days["day"].unique().tolist()

    history = community[1].copy()
    assert days("2025-03-27", DAY, history[:"2025-03-28 12:00Z"]) == ["2025-03-27"]
    assert days(DAY, DAY, history) == ["2025-03-27", DAY] and traded_days == [f"{DAY} baseline"]
    history.loc["2025-03-28 08:00Z", "wind_cf"] = 0.0
    days("2025-03-27", DAY, history)
    assert traded_days == [f"{DAY} baseline"]
    with pytest.raises(InputError, match=r"`replan`, \[battery\] changed"):
        days(DAY, DAY, history, replan="hourly", overrides={"battery.power_mw": 1})
    assert days(DAY, DAY, history, replan="hourly", overwrite=True) == [DAY]


def test_a_day_with_a_gap_is_skipped_for_all_and_listed(community):
    history = community[1].copy()
    history.loc["2025-03-27 15:00Z", "intraday_2"] = np.nan
    backtest = stochec.backtest(
        community[0], "2025-03-27", DAY, policies="hindsight, baseline", history=history
    )
    assert backtest.days[["day", "policy"]].to_numpy().tolist() == [[DAY, "baseline"], [DAY, "hindsight"]]
    assert backtest.tables["skipped"].to_numpy().tolist() == [
        ["2025-03-27", "For 2025-03-27, the history lacks intraday_2 at 16:00"]
    ]


def test_imbalance_prices_that_begin_later_change_no_earlier_day(community):
    folder, history = community
    late = history.copy()
    late.loc[:"2025-03-30", ["surplus_price", "shortfall_price"]] = np.nan
    tests = [
        stochec.backtest(folder, "2025-03-28", "2025-03-28", policies="forecast", history=table)
        for table in (late, history.drop(columns=["surplus_price", "shortfall_price"]))
    ]
    pd.testing.assert_frame_equal(tests[0].periods, tests[1].periods)
    assert any("no imbalance prices up to 2025-03-28" in note for note in tests[0].notes)


def test_array_tasks_share_one_folder(community, two_days, tmp_path):
    for shard in ("2/2", "1/2"):
        arguments = [
            "--from=2025-03-27",
            f"--to={DAY}",
            f"--shard={shard}",
            "--policies=baseline",
            "--no-report",
        ]
        assert command(["backtest", str(community[0]), *arguments, f"--out={tmp_path}"]) == 0
    whole = pd.read_csv(two_days / "days.csv").query("policy == 'baseline'").reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "days.csv"), whole)


def test_a_day_of_23_hours_without_an_exchanges_rules(hourly_community):
    folder, _ = hourly_community
    (folder / "calendar.toml").write_text((folder / "calendar.toml").read_text().replace("[exchange]", ""))
    backtest = stochec.backtest(folder, "2025-03-30", "2025-03-30", policies=["hindsight"])
    assert backtest.periods["time"][1:3].tolist() == [
        "2025-03-30T01:00:00+01:00",
        "2025-03-30T03:00:00+02:00",
    ]
    promise = backtest.tables["promises"].iloc[0]
    assert promise["earned_eur"] == pytest.approx(promise["promised_eur"], abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": ["stochastc"]}, "did you mean stochastic"),
        ({"replan": "daily"}, "none, auctions or hourly"),
        ({"every": 0}, "whole number"),
        (
            {"first": "2024-01-01", "last": "2024-01-02"},
            "No day from 2024-01-01 to 2024-01-02 could be traded",
        ),
        ({"overrides": {"scenarios": {"file": "tree.csv"}}}, "needs scenarios.history"),
    ],
)
def test_bad_arguments_are_explained(community, arguments, message):
    with pytest.raises(InputError, match=message):
        stochec.backtest(community[0], **{"first": DAY, "last": DAY} | arguments)


@pytest.mark.slow
def test_two_ranks_earn_the_same(community, two_days):
    backtest = stochec.backtest(community[0], "2025-03-27", DAY, ranks=2, bids="quick")
    assert backtest.days["welfare_eur"].tolist() == pytest.approx(
        pd.read_csv(two_days / "days.csv")["welfare_eur"]
    )

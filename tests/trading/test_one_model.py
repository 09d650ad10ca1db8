"""A backtest trades the orders that `solve` and `replan` write. All data is synthetic."""

import json

import numpy as np
import pytest

import stochec
from stochec.errors import InputError

DAY = "2025-03-28"
DECIDED = "^(day_ahead|intraday_.|charge|discharge)_mwh$|^reserve_(up|down)_mw$"


@pytest.mark.parametrize("edition", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_a_backtests_day_has_the_orders_of_solve_and_replan(community, edition):
    folder = community[0]
    overrides = {"edition": edition, "scenarios.size": 6, "scenarios.day_ahead_nodes": 2}
    bids = stochec.solve(folder, day=DAY, overrides=overrides)
    planned = stochec.replan(bids, None, "2025-03-27 13:00")
    by_hand = stochec.settle(planned).periods.filter(regex=DECIDED)
    if edition == 1:  # A replan's table has the next gate's orders alone, and a backtest sends all.
        by_hand = by_hand.drop(columns="intraday_2_mwh")
    traded = stochec.backtest(folder, DAY, DAY, policies=["stochastic"], overrides=overrides)
    assert by_hand["day_ahead_mwh"].any()
    np.testing.assert_array_equal(traded.periods[by_hand.columns], by_hand)
    assert traded.settings["method"] == bids.method


def test_a_stored_backtest_goes_on_with_the_bids_that_it_began_with(community, tmp_path):
    def trade(last, **options):
        stochec.backtest(community[0], DAY, last, policies=["forecast"], out=tmp_path, **options)
        document = json.loads((tmp_path / "result.json").read_text())
        return document["bids"], document["method"], document["policies"][0]["days"]

    assert trade(DAY, bids="quick") == ("quick", "ef", 1)
    assert trade("2025-03-29") == ("quick", "ef", 2)
    with pytest.raises(InputError, match=r"bids.* changed"):
        trade(DAY, bids="solve")
    assert trade(DAY, overwrite=True) == ("solve", "ph", 1)


def sure_gain(community):
    """A battery, and a first auction that is always 30 EUR/MWh dearer at night."""
    folder, history = community
    prices = history[["day_ahead"]].assign(day_ahead=50.0)
    prices["intraday_1"] = 50.0 + 30 * (prices.index.tz_convert("Europe/Copenhagen").hour < 6)
    study = {
        "problem": "bidding",
        "edition": 2,
        "scenarios": {"history": "given"},
        "market": {"calendar": str(folder / "calendar.toml")},
        "battery": {
            "capacity_mwh": 20,
            "power_mw": 10,
            "round_trip_efficiency": 1,
            "soc_final": 0.5,
            "wear_eur_mwh": 1,
        },
    }
    return study, prices


def test_the_promise_has_each_auctions_expected_gain(community):
    study, prices = sure_gain(community)
    traded = stochec.backtest(study, DAY, DAY, policies=["forecast"], replan="auctions", history=prices)
    promise = traded.tables["promises"].iloc[0]
    assert promise["earned_eur"] == pytest.approx(10 * (30 - 1), abs=0.1)
    assert promise["promised_eur"] == pytest.approx(promise["earned_eur"], rel=0.03)


@pytest.mark.parametrize("replan", ["none", "auctions"])
def test_a_cancelled_auction_matches_nothing_and_the_assets_follow_that(community, replan):
    study, prices = sure_gain(community)
    prices.loc["2025-03-27 23:00Z":"2025-03-28 22:00Z", "intraday_1"] = np.nan
    traded = stochec.backtest(study, DAY, DAY, policies="forecast,hindsight", replan=replan, history=prices)
    assert traded.days["welfare_eur"].tolist() == [0, 0]
    assert not traded.periods[["intraday_1_mwh", "imbalance_mwh"]].to_numpy().any()
    assert any(f"no prices of intraday_1 on {DAY}" in note for note in traded.notes)


def test_hindsight_promises_nothing_for_the_imbalances_that_rounded_orders_leave(community):
    """Its plans price those far above what they cost. The plant's output is off the exchange's steps."""
    study, prices = sure_gain(community)
    study = {key: table for key, table in study.items() if key != "battery"} | {"wind": {"capacity_mw": 1}}
    history = prices.assign(wind_cf=community[1]["wind_cf"])
    traded = stochec.backtest(study, DAY, DAY, policies="hindsight", replan="auctions", history=history)
    promise = traded.tables["promises"].iloc[0]
    assert promise["imbalance_mwh"] > 0.1
    assert promise["promised_eur"] == pytest.approx(promise["earned_eur"], abs=100 * promise["imbalance_mwh"])

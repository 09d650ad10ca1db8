"""The second edition's markets: reserve as it is sold, and auctions that are bid with limit orders."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import stochec
from stochec import Battery, Community, Market, Scenarios, Wind
from stochec.problems.bidding import whole_offers
from stochec.problems.bidding.orders.clearing import matched_mw
from stochec.scenarios.calendar import load_calendar
from tests.community.engine import Engine
from tests.trading.conftest import write_community

DAY = "2025-01-10"
CALENDAR = """
periods = 4
reserve = { gate = "D-1 09:00", block_minutes = 240, duration_minutes = 60, paid_as_bid = true }
fcr = { gate = "D-1 08:00", block_minutes = 240, symmetric = true, power_margin = 1.25 }
[exchange]
"""


def battery_site(folder, capacity_mwh=20, calendar=CALENDAR, marginal=(10.0,), how=None, **prices):
    """A lossless battery of 10 MW at a flat price, which differs by a cent between the scenarios."""
    (folder / "calendar.toml").write_text(calendar)
    rows = [
        {
            "scenario": number,
            "probability": 1 / len(marginal),
            "period": period,
            "day_ahead": 50 + number / 100,
        }
        | {"reserve_up": 8.0, "reserve_down": 0.0, "reserve_up_marginal": price, "reserve_down_marginal": 0.0}
        | prices
        for number, price in enumerate(marginal)
        for period in range(1, 5)
    ]
    battery = Battery(
        capacity_mwh=capacity_mwh, power_mw=10, round_trip_efficiency=1, soc_final=0.5, wear_eur_mwh=20
    )
    scenarios = Scenarios(file=pd.DataFrame(rows), day=DAY)
    return Community(
        [battery],
        scenarios=scenarios,
        market=Market(calendar=str(folder / "calendar.toml"), **({"reserve_offers": how} if how else {})),
    )


def solve(*given, method="ef", gap=0, **keys):
    return stochec.solve(battery_site(*given, **keys), method, gap=gap)


def offers(run):
    orders = run.tables["orders"].query("market != 'day_ahead'")
    return {(row.market, row.side): (row.price_eur_mwh, row.power_mw) for row in orders.itertuples()}


def real_day(**prices):
    day = {"day_ahead": 50.0, "reserve_up": 8.0, "reserve_down": 0.0, "reserve_down_marginal": 0.0} | prices
    return pd.DataFrame(day, pd.date_range(DAY, periods=4, freq="h", tz="Europe/Madrid"))


def test_an_offer_asks_what_earns_most_and_may_lose(tmp_path):
    # Asking 6, 10, 12 or 20 wins in 4, 3, 2 or 1 of the 4 scenarios.
    run = solve(tmp_path, marginal=(6.0, 10.0, 12.0, 20.0))
    assert offers(run) == {("reserve", "up"): (10, 10)}
    assert run.terms["reserve"] == pytest.approx(0.75 * 10 * 10 * 4)
    won, lost = (stochec.settle(run, real_day(reserve_up_marginal=price)) for price in (30.0, 9.99))
    assert (won.terms["reserve"], lost.terms["reserve"]) == pytest.approx((400, 0))
    later = stochec.replan(run, real_day(reserve_up_marginal=9.99), "2025-01-09 14:00")
    assert not later.tables["setpoints"]["battery_reserve_up_mw"].any()


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_bids_are_still_made_when_reserve_that_was_won_cannot_be_held(tmp_path, method):
    run, history = solve(tmp_path, marginal=(10.0, 10.0), method=method), real_day(reserve_up_marginal=30.0)
    later = stochec.replan(run, history, "2025-01-09 11:00", overrides={"battery.power_mw": 2})
    assert set(later.tables["unmet"]["commitment"]) == {"the upward reserve that was sold"}
    assert "unmet" not in stochec.replan(run, history, "2025-01-09 11:00").tables


def test_an_offer_is_whole_and_lasts_its_hour(tmp_path):
    assert offers(solve(tmp_path, capacity_mwh=7.9))["reserve", "up"] == (8, 3)


def test_reserve_that_is_sold_after_the_day_ahead_gate_is_whole_in_the_replan_that_sends_it(tmp_path):
    """Rounding would offer 3 MW from 3.95 MWh. The plan holds 0.05 MWh more, until the last hour."""
    (calendar := tmp_path / "calendar.toml").write_text('periods = 4\nreserve_gate = "D-1 16:00"\n[exchange]')
    day = {
        "scenario": 1,
        "probability": 1,
        "period": range(1, 5),
        "day_ahead": 50,
        "reserve_up": 8,
        "reserve_down": 0,
    }
    site = Community(
        [Battery(capacity_mwh=7.9, power_mw=10, round_trip_efficiency=1, soc_final=0.5, wear_eur_mwh=20)],
        scenarios=Scenarios(file=day, day=DAY),
        market=Market(calendar=str(calendar), reserve_duration_h=1),
    )
    bids = stochec.solve(site, "baseline")
    with pytest.raises(stochec.InputError, match=r"no scenarios\.history, so give one with `history`"):
        stochec.settle(bids)
    run = stochec.replan(bids, real_day().filter(["day_ahead"]), "2025-01-09 16:00", gap=0)
    assert run.tables["orders"]["power_mw"].tolist() == [4, 4, 4, 3]
    assert run.tables["setpoints"]["battery_reserve_up_mw"].tolist() == pytest.approx([4, 4, 4, 3])
    assert run.terms["reserve"] == pytest.approx(15 * 8)


def test_fcr_keeps_its_margin_both_ways(tmp_path):
    run = solve(tmp_path, fcr=30.0)
    assert offers(run) == {("fcr", "both"): (0, 8)}
    settlement = stochec.settle(run, real_day(reserve_up_marginal=10.0, fcr=25.0))
    assert settlement.periods["fcr_mw"].tolist() == [8] * 4
    assert settlement.welfare_eur == pytest.approx(8 * 25 * 4)


def test_called_energy_is_planned_for_and_paid(tmp_path):
    run = solve(tmp_path, calendar=CALENDAR.replace("paid_as_bid", "called_share = 0.05, paid_as_bid"))
    assert run.schedule["reserve_called_mwh"].tolist() == pytest.approx([0.5] * 4)
    settlement = stochec.settle(run, real_day(reserve_up_marginal=10.0))
    assert settlement.terms["reserve_energy"] == pytest.approx(2 * 50)
    assert settlement.periods["day_ahead_mwh"].sum() == pytest.approx(-2)
    assert settlement.welfare_eur == pytest.approx(run.objective)


def test_a_site_below_the_exchange_s_step_is_told_so(tmp_path):
    (tmp_path / "calendar.toml").write_text("periods = 4\n[exchange]\n")
    day = {"scenario": 1, "probability": 1, "period": range(1, 5), "day_ahead": 50, "wind_cf": 0.4}
    site = Community(
        [Wind(capacity_kw=100)],
        scenarios=Scenarios(file=day, day=DAY),
        market=Market(calendar=str(tmp_path / "calendar.toml")),
    )
    run = stochec.solve(site, "ef")
    assert "orders" not in run.tables and any("too small" in note for note in run.notes)


def test_an_auction_is_left_alone_until_it_is_next_and_then_gets_limit_orders(tmp_path):
    history, calendar = write_community(tmp_path), load_calendar(tmp_path / "calendar.toml")
    history = history.drop(columns=history.filter(regex="reserve|surplus|shortfall").columns)
    site = Community(
        [
            Engine(
                power_mw=2,
                daily_mwh=48,
                fuel_eur_mwh=history["day_ahead"]["2025-03-28":"2025-03-28"].median(),
            )
        ],
        scenarios=Scenarios(history=history, size=4, day="2025-03-28"),
        market=Market(calendar=str(tmp_path / "calendar.toml")),
    )
    bids = stochec.solve(site, "ef")
    assert not bids.schedule.filter(regex=r"intraday_\d_mwh").to_numpy().any()
    run = stochec.replan(bids, history, "2025-03-27 14:30", gap=0)
    assert not run.schedule["intraday_2_mwh"].any()
    points, edges = (
        run.tables["intraday_bids"].query("auction == 'intraday_1'"),
        calendar.period_edges(dt.date(2025, 3, 28)),
    )
    price, quantity_mwh = (
        points.pivot(index="node", columns="period", values=name).to_numpy()
        for name in ("price_eur_mwh", "quantity_mwh")
    )
    assert np.ptp(quantity_mwh, axis=0).max() > 0.5
    matched_mwh = 2 * matched_mw(run.tables["orders"], "intraday_1", price.round(2), edges)
    assert matched_mwh == pytest.approx(quantity_mwh, abs=0.101)


@pytest.mark.parametrize("capacity_mwh", [7.9, 13.0])
def test_whole_offers_lie_between_the_rounded_orders_and_their_plan(tmp_path, capacity_mwh):
    runs = {
        how: solve(tmp_path, capacity_mwh, marginal=(6.0, 10.0, 12.0), fcr=7.0, how=how)
        for how in ("rounded", "joint", None)
    }
    sent_eur = {how: run.objective - run.extras["orders"]["rounding_cost_eur"] for how, run in runs.items()}
    assert sent_eur["rounded"] - 0.01 <= runs["joint"].objective < runs["rounded"].bound - 1
    assert sent_eur["joint"] == pytest.approx(runs["joint"].objective, abs=0.01)
    assert sent_eur["rounded"] - 0.01 <= sent_eur[None] <= sent_eur["joint"] + 0.01
    assert sent_eur[None] == pytest.approx(sent_eur["joint"], rel=0.01)
    assert runs[None].bound == pytest.approx(runs["rounded"].bound)


@pytest.mark.parametrize("method", ["ef", "ph"])
@pytest.mark.parametrize(("gap", "is_as_sent"), [(0, False), (0.5, True)])
def test_the_schedule_holds_the_offers_that_are_sent(tmp_path, method, gap, is_as_sent):
    """3.95 MWh would back 3.95 MW. Where the gap allows for the loss, the objective is that of the orders."""
    run = solve(tmp_path, 7.9, marginal=(10.0, 10.0), method=method, gap=gap)
    assert offers(run) == {("reserve", "up"): (8, 3)}
    assert run.schedule["reserve_up_mw"].tolist() == pytest.approx([3] * 8)
    assert (run.status, run.algorithm[-1]) == ("optimal", "whole offers")
    assert run.bound >= 3.95 * 8 * 4 - 1e-6
    assert run.objective == pytest.approx((3 if is_as_sent else 3.95) * 8 * 4)
    assert run.objective - run.extras["orders"]["rounding_cost_eur"] == pytest.approx(3 * 8 * 4)
    assert any("worth 96.00 EUR" in note for note in run.notes) != is_as_sent


def test_information_that_tells_nothing_is_worth_nothing_though_offers_are_whole(tmp_path):
    site = battery_site(tmp_path, 7.9, marginal=(10.0, 10.0))
    values = stochec.compare(site, methods=["ef"], gap=0, vss=True).information_value
    assert [*values["vss"], *values["evpi"]] == pytest.approx([0] * 4, abs=0.01)


def test_a_second_plan_that_is_worse_than_rounding_down_is_not_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(whole_offers, "_choices_mw", lambda *_: [np.array([2.0, 0.0])])
    run = solve(tmp_path, 7.9, marginal=(10.0, 10.0))
    assert offers(run) == {("reserve", "up"): (8, 3)}
    assert "whole offers" not in run.algorithm and any("rounded down" in note for note in run.notes)

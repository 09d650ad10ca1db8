"""Late data, reserve products, and trees without bets. All data is synthetic."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import stochec
from stochec.errors import InputError, Problems
from stochec.inputs.history import Series
from stochec.scenarios.build import build_tree
from stochec.scenarios.calendar import load_calendar
from stochec.scenarios.fan import GENERATORS
from stochec.scenarios.known import known_at, on_day
from stochec.scenarios.synthetic import synthetic_history
from stochec.scenarios.tree import ScenarioTree, check_market_table

DAY, ZONE = dt.date(2025, 6, 5), "Europe/Berlin"
AUCTIONS = ["intraday_1", "intraday_2", "intraday_3"]
MARGINALS = ["reserve_up_marginal", "reserve_down_marginal"]


def germany(edition=2, **delay_hours):
    calendar = load_calendar("germany-2025", edition=edition, delay_hours=delay_hours)
    return calendar.model_copy(update={"period_minutes": 60})


def local(time):
    return pd.Timestamp(f"2025-06-{time}", tz=ZONE)


@pytest.fixture(scope="module")
def history():
    """The first auction is dearer than the day-ahead market by 8 EUR/MWh, which tempts a bet."""
    history = synthetic_history("2025-04-28", 41, calendar=germany(), forecasts=True, load_mw=5)
    by_block = np.exp(0.4 * np.random.default_rng(0).standard_normal((3, len(history) // 4))).repeat(
        4, axis=1
    )
    reserves = dict(zip([*MARGINALS, "fcr"], (np.array([[30], [20], [12]]) * by_block).round(2), strict=True))
    return history.assign(intraday_1=history["intraday_1"] + 8, **reserves).drop(columns="gas_price")


def tree(history, scenarios=9, calendar=None, **options):
    return build_tree(history, DAY, scenarios, 0, calendar or germany(), fan_size=400, **options)


def published(history, column, delay_h):
    """When each value comes out, worked out apart from the calendar's code."""
    clock = history.index.tz_convert(ZONE)
    gates_h = {"day_ahead": -12, "intraday_1": -9, "intraday_2": -2, "intraday_3": 10, "fcr": -16}
    if column.endswith("_forecast"):
        out = clock.normalize() - pd.Timedelta(hours=24)
    elif column in gates_h or column.startswith("reserve"):
        out = clock.normalize() + pd.Timedelta(hours=gates_h.get(column, -15))
    else:
        out = clock + pd.Timedelta(hours=1)
    return out + pd.Timedelta(hours=delay_h)


USUAL_H = {"day_ahead": 0.75, "surplus_price": 24, "shortfall_price": 24, "load_mw": 24}
USUAL_H |= dict.fromkeys([*AUCTIONS, *MARGINALS, "reserve_up", "reserve_down", "fcr"], 0.5)
USUAL_H |= dict.fromkeys(["wind_cf", "pv_cf", "demand_mw"], 1)
LATE_H = {"wind_cf": 48, "pv_cf": 50.5, "shortfall_price": 72, "intraday_1": 30, "pv_cf_forecast": 18}


@pytest.mark.parametrize("own", [{}, LATE_H])
@pytest.mark.parametrize("at", ["04 08:00", "04 12:30", "04 15:20", "04 22:00", "05 10:00", "05 17:30"])
def test_changing_every_value_that_is_not_yet_published_changes_nothing(history, own, at):
    at, calendar, changed = local(at), germany(**own), history.copy()
    known = known_at(history, at, calendar).reindex(history.index)
    for column in history:
        is_out = published(history, column, (USUAL_H | own).get(column, 0)) <= at
        assert (known[column].notna() == (is_out & history[column].notna())).all(), column
        changed.loc[~is_out, column] = 0.77
    built, again = (tree(table, calendar=calendar, at=at, next_day=True) for table in (history, changed))
    assert built.table.to_frame().equals(again.table.to_frame())
    assert built.notes == again.notes
    assert not any("that are past" in note for note in built.notes)


@pytest.mark.parametrize("generator", GENERATORS)
def test_every_generator_waits_for_late_meters(history, generator):
    changed, calendar = history.copy(), germany(edition=1, wind_cf=48)
    changed.loc[local("02 12:00") :, "wind_cf"] *= 0.7

    def is_same(calendar):
        one, other = (tree(table, 3, calendar, generator=generator).table for table in (history, changed))
        return one.to_frame().equals(other.to_frame())

    assert is_same(calendar)
    assert not is_same(germany(edition=1))


def test_a_delay_must_make_sense(history):
    with pytest.raises(InputError, match="day_ahead must be at most 1,"):
        germany(**{"*": 48})
    with pytest.raises(InputError, match=r"delay_hours.* = -1 must be"):
        germany(pv_cf=-1)
    assert germany(**{"*_cf": 5, "PV_cf": 2}).delay_h("pv_cf") == 2
    notes = stochec.build_tree(history, DAY, 1, edition=2, delay_hours={"pv": 3}).attrs["notes"]
    assert "Warning: delay_hours names pv, but the history has no such column" in notes


@pytest.mark.parametrize("generator", GENERATORS)
def test_no_auction_offers_a_gain_on_the_day_ahead_bid(history, generator):
    first, second = (
        tree(history, calendar=germany(edition), generator=generator).table.values for edition in (1, 2)
    )
    assert (first["intraday_1"] - first["day_ahead"]).mean() > 4
    for auction in AUCTIONS:
        assert np.nanmax(np.abs(second[auction] - second["day_ahead"])) == 0


@pytest.mark.parametrize(("at", "auction"), [("04 15:00", 0), ("04 22:00", 1), ("05 06:00", 2)])
def test_the_next_auction_has_price_scenarios_and_later_markets_offer_no_gain(history, at, auction):
    built = tree(history, None, at=local(at))
    table, timeline = built.table, germany().timeline(24)
    prices = table.values[AUCTIONS[auction]][:, 12:]
    assert len(np.unique(prices, axis=0)) == 40
    assert len(table.names) == 120
    for later in AUCTIONS[auction:]:
        np.testing.assert_array_equal(table.values[later][:, 12:], prices)
    for closed in ["day_ahead", *AUCTIONS[:auction]]:
        assert (table.values[closed] == on_day(history, DAY, germany())[closed].to_numpy()).all()
    assert (table.values["surplus_price"][:, 12:] < prices).all()
    assert (table.values["shortfall_price"][:, 12:] > prices).all()

    # At its gate, no node knows more of the auction than the point forecast does.
    point = tree(history, 1, at=local(at)).table.values[AUCTIONS[auction]][0, 12:]
    before = ScenarioTree.implied(table, timeline).node[timeline.auctions[auction].stage - 1]
    for node in np.unique(before):
        expected = np.average(prices, axis=0, weights=table.probability * (before == node))
        np.testing.assert_allclose(expected, point, atol=0.02)


def test_the_auctions_scenarios_are_as_wide_as_its_errors(history):
    """The synthetic spread has a standard deviation of 1.8 EUR/MWh."""
    table = tree(history[["day_ahead", "intraday_1"]], None, at=local("04 15:00")).table
    spread = table.values["intraday_1"] - table.values["day_ahead"]
    mean = table.probability @ spread
    assert mean.mean() == pytest.approx(8, abs=2.5)
    assert np.sqrt(table.probability @ (spread - mean) ** 2).mean() == pytest.approx(1.8, rel=0.25)
    assert len(tree(history, None, at=local("04 15:00"), auction_nodes=1).table.names) == 9


def test_an_auction_that_always_repeats_the_one_before_is_forecast_to(history):
    """The last auction trades half of the day, and the other half must not dilute that."""
    prices = history[["day_ahead"]].copy()
    prices["intraday_2"] = prices["day_ahead"] + np.random.default_rng(0).normal(0, 20, len(prices)).round(2)
    prices["intraday_3"] = prices["intraday_2"].where(history["intraday_3"].notna())
    values = tree(prices, 1, at=local("05 10:00")).table.values
    np.testing.assert_allclose(values["intraday_3"][:, 12:], values["intraday_2"][:, 12:], atol=0.02)


def test_the_shape_that_hourly_day_ahead_prices_left_to_an_auction_is_not_expected_once_they_have_it():
    times = pd.date_range("2025-05-01", "2025-06-06", freq="15min", tz=ZONE, inclusive="left")
    hourly = np.random.default_rng(0).uniform(40, 120, len(times) // 4).round(2).repeat(4)
    shaped = hourly + np.resize([15, 5, -5, -15], len(times))
    for switch, spread_eur in (("03 00:00", 0), ("06 00:00", 15)):
        prices = {"day_ahead": np.where(times < local(switch), hourly, shaped), "intraday_1": shaped}
        calendar = load_calendar("germany-2025", edition=2)
        values = tree(pd.DataFrame(prices, times), 1, calendar, at=local("04 15:00")).table.values
        assert (values["intraday_1"] - values["day_ahead"])[0, ::4] == pytest.approx(spread_eur, abs=0.5)


def test_output_is_revealed_as_the_day_goes(history):
    def nodes(edition, scenarios, series=None):
        table = tree(
            history.drop(columns=AUCTIONS), scenarios, germany(edition), day_ahead_nodes=4, series=series
        ).table
        timeline = germany().timeline(24)
        return ScenarioTree.implied(table, timeline).nodes_per_stage[timeline.delivery_stage].tolist()

    assert set(nodes(1, 24)) == {24}
    assert (nodes(2, 24)[5], nodes(2, 24)[18]) == (12, 24)
    assert len(set(nodes(2, 96))) == 4


def test_branching_late_keeps_the_size_of_imbalances(history):
    """Sixty branches at once stand for the whole distribution. The best bid is the median."""

    def deviation(edition, scenarios):
        windy = history[["day_ahead", "wind_cf"]]
        table = tree(windy, scenarios, germany(edition, **{"*": 0}), day_ahead_nodes=1).table
        wind = table.values["wind_cf"]
        return (table.probability @ np.abs(wind - wind[:, None])).min(axis=0)

    np.testing.assert_allclose(deviation(2, 6), deviation(1, 60), rtol=0.15)
    assert deviation(2, 6).mean() == pytest.approx(deviation(1, 60).mean(), rel=0.04)


def test_a_pv_plant_branches_again_by_daylight(history):
    table = tree(
        history[["day_ahead", "pv_cf"]], 6, day_ahead_nodes=1, series={"pv_cf": Series("pv", 1)}
    ).table
    paths = [len(np.unique(table.values["pv_cf"][:, :hour], axis=0)) for hour in (3, 10, 17)]
    assert paths == [1, 3, 6]


def test_the_prices_that_decide_reserve_offers_have_scenarios_until_their_gate(history):
    table, timeline = tree(history, 120).table, germany().timeline(24)
    for column, usual in zip([*MARGINALS, "fcr"], (30, 20, 12), strict=True):
        values = table.values[column]
        assert (values == values[:, ::4].repeat(4, axis=1)).all()
        assert (table.probability @ values).mean() == pytest.approx(usual * np.exp(0.4**2 / 2), rel=0.2)
        assert np.log(values).std(axis=0).mean() == pytest.approx(0.4, rel=0.3)
    assert ScenarioTree.implied(table, timeline).nodes_per_stage[1] == 40
    check_market_table(table, timeline, [], problems := Problems("the tree"), [])
    assert not problems

    between = tree(history, at=local("04 09:00")).table.values
    assert (between["fcr"] == on_day(history, DAY, germany())["fcr"].to_numpy()).all()
    assert between["reserve_up_marginal"].std(axis=0).min() > 0


def test_the_first_edition_leaves_the_new_reserve_prices_out(history):
    calendar = germany(edition=1)
    built = tree(history, calendar=calendar)
    assert built.table.to_frame().equals(
        tree(history.drop(columns=[*MARGINALS, "fcr"]), calendar=calendar).table.to_frame()
    )
    assert "edition = 2 uses it" in " ".join(built.notes)
    assert "fcr" not in calendar.gates(DAY)

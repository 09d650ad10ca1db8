import datetime as dt

import numpy as np
import pandas as pd
import pytest

import stochec
from stochec.community.assets.demand_table import DemandProfile
from stochec.community.horizon import Horizon
from stochec.community.real_day import real_values
from stochec.errors import InputError
from stochec.problems.bidding.desk.curtailment import output_limit_mw
from stochec.problems.bidding.desk.settlement import settle_periods
from stochec.problems.bidding.desk.terms import DayTerms
from stochec.problems.bidding.market_day import assets_in
from stochec.problems.bidding.orders.clearing import ORDER_COLUMNS
from stochec.problems.bidding.schema import study_schema
from stochec.scenarios.calendar import Calendar

DAY = dt.date(2025, 1, 10)
KEYS = {
    "wind": {"capacity_mw": 10, "curtailable": True},
    "pv": {"capacity_mw": 4},
    "market": {"imbalance_pricing": "two-price", "imbalance_fee_eur_mwh": 1, "imbalance_limit": "none"},
    "demand": {"shift_cost_eur_mwh": 2},
    "battery": {"wear_eur_mwh": 3},
    "grid": {"import_fee_eur_mwh": 5, "import_mw": 6, "export_mw": 8},
    "hydrogen": {"price_eur_mwh": 100},
}


def arrays(**columns):
    return {name: np.array(values, dtype=float) for name, values in columns.items()}


def terms_of(period_h, series, **tables):
    """KEYS, completed by sizes that no money depends on."""
    sizes = {
        "demand": {"file": "demand.csv"},
        "battery": {"capacity_mwh": 9, "power_mw": 9, "round_trip_efficiency": 1},
        "hydrogen": {"electrolyser_mw": 9, "electrolyser_efficiency": 1},
    }
    given = {name: table | sizes.get(name, {}) for name, table in KEYS.items()} | tables
    keys = study_schema()(problem="bidding", edition=2, scenarios={"file": "tree.csv"}, **given)
    periods, rows = len(series["day_ahead"]), {column: values[None] for column, values in series.items()}
    horizon = Horizon(
        period_h, np.zeros(periods), rows, tables={"demand": DemandProfile(*np.full((5, 2), 2))}
    )
    return DayTerms(assets_in(keys, rows), horizon, keys.market, keys.grid)


def settled(exchange=None, reserve_prices=(0,), **changes):
    calendar = Calendar(period_minutes=30, periods=2, auctions=[{"gate": "D-1 15:00"}], exchange=exchange)
    start, middle, end = (f"2025-01-10T{time}:00+01:00" for time in ("00:00", "00:30", "01:00"))
    orders = [
        ("day_ahead", start, middle, "sell", 50, 4),
        ("day_ahead", start, middle, "sell", 50.01, 9),
        ("day_ahead", middle, end, "buy", -10, 2),
        ("intraday_1", middle, end, "buy", 4000, 1),
        *(("reserve", start, end, "up", price, 2) for price in reserve_prices),
    ]
    setpoints = arrays(
        demand_mwh=[1, 3], stored_mwh=[0, 1], fuel_cell_mw=[0, 0], discharge_mw=[2, 0], charge_mw=[0, 2]
    )
    setpoints |= arrays(electrolyser_mw=[0, 1], hydrogen_sale_mw=[0, 0.6], output_limit_mw=[14, 0])
    real = arrays(day_ahead=[50, -20], intraday_1=[np.nan, -30], reserve_up=[8, 12], load_mw=[1, 1])
    real |= arrays(wind_cf=[0.5, 0.8], pv_cf=[0.5, 0.5], surplus_price=[70, 15], shortfall_price=[70, 15])
    table = pd.DataFrame(orders, columns=ORDER_COLUMNS)
    return settle_periods(terms_of(0.5, real | arrays(**changes)), table, setpoints, calendar, DAY)[0]


def test_a_day_worked_by_hand():
    periods = settled()
    # PV can't be curtailed. The net export is 3.5 + 1 - 1.5 = 3, and then 1 - 1 - 4 = -4.
    assert periods["output_mwh"].tolist() == [3.5, 1]
    assert periods["consumption_mwh"].tolist() == [1.5, 4]
    assert periods["imbalance_mwh"].tolist() == [3 - 2, -4 + 1 + 0.5]
    assert periods.filter(regex="_eur$").sum().to_dict() == pytest.approx(
        {
            "day_ahead_eur": 2 * 50 + 20,
            "intraday_eur": 15,
            "reserve_eur": 8 + 12,
            "imbalance_eur": (50 - 1) - 2.5 * (15 + 1),
            "demand_shift_eur": -4,
            "wear_eur": -3,
            "grid_eur": -20,
            "hydrogen_eur": 30,
            "welfare_eur": 167,
        }
    )


@pytest.mark.parametrize(("as_bid", "wanted_eur"), [(False, [8, 12 + 12]), (True, [8, 12 + 10])])
def test_priced_reserve_earns_the_markets_price_or_its_own(as_bid, wanted_eur):
    periods = settled({"reserve_paid_as_bid": as_bid}, reserve_prices=(0, 10))
    assert periods["reserve_up_mw"].tolist() == [2, 4]
    assert periods["reserve_eur"].tolist() == wanted_eur


@pytest.mark.parametrize("column", ["intraday_1", "wind_cf", "shortfall_price"])
def test_a_missing_value_is_named(column):
    with pytest.raises(InputError, match=f"2025-01-10, the history lacks {column} at 00:30"):
        settled(**{column: [0.5, np.nan]})


def test_no_output_limit_is_expected_to_earn_more():
    random = np.random.default_rng(0)
    price, sold, drawn = random.normal(0, 20, 300), random.uniform(-5, 5, 300), random.uniform(0, 9, 300)
    expected = {"day_ahead": price, "surplus_price": price - 8, "shortfall_price": price + 6}
    expected |= {"load_mw": drawn, "wind_cf": random.random(300), "pv_cf": random.random(300)}
    terms = terms_of(1.0, expected, demand=None, battery=None, hydrogen=None)
    limit = output_limit_mw(terms, {}, sold, {"up": np.ones(300), "down": np.zeros(300)})

    def income(output):
        imbalance, export = output - drawn - sold, output - drawn
        eur = imbalance * np.where(imbalance > 0, price - 9, price + 7) + 5 * np.minimum(export, 0)
        return np.where((export > -6 - 1e-6) & (export < 7 + 1e-6), eur, -np.inf)

    for available in (4.0, 9.0, 14.0):
        best = income(np.linspace(0, available, 500)[:, None]).max(axis=0)
        assert (income(np.minimum(limit, available)) >= best - 1e-5).all()


def test_real_values_are_averaged_or_held_and_a_gap_stays_one():
    times = pd.date_range("2025-10-26", periods=100, freq="15min", tz="Europe/Madrid").tz_convert("UTC")
    history, day = pd.DataFrame({"day_ahead": np.arange(100.0)}, times), dt.date(2025, 10, 26)
    history.iloc[5] = np.nan
    hourly = real_values(history, Calendar(), day)["day_ahead"]
    assert np.array_equal(hourly[[0, 1, 3, 24]], [1.5, np.nan, 13.5, 97.5], equal_nan=True)
    held = real_values(history.iloc[:96:4], Calendar(period_minutes=15), day)["day_ahead"]
    assert np.array_equal(held, [*np.arange(96) // 4 * 4, *[np.nan] * 4], equal_nan=True)


@pytest.mark.parametrize("method", ["ef", "baseline"])
@pytest.mark.parametrize("reserve_gate", ["D-1 07:30", "D-1 16:00"])
def test_a_day_that_follows_its_forecast_earns_what_was_planned(tmp_path, method, reserve_gate):
    calendar = f'periods = 6\nreserve_gate = "{reserve_gate}"\nauctions = [{{gate = "D-1 15:00"}}]'
    (tmp_path / "calendar.toml").write_text(calendar)
    price = np.array([60, -25, 10, 90, 140, 30.0])
    day = pd.DataFrame(
        {"day_ahead": price, "intraday_1": price + np.array([3, -2, 1, 0, -4, 2]), "reserve": 7.0}
    )
    day = day.assign(surplus_price=price - 9, shortfall_price=price + 12, load_mw=2.0)
    day = day.assign(wind_cf=[0.2, 0.9, 1, 0.4, 0.1, 0.5], pv_cf=[0, 0.3, 0.6, 0.5, 0.1, 0])
    study = {
        **KEYS,
        "problem": "bidding",
        "scenarios": {"file": day.assign(scenario=1, probability=1, period=range(1, 7)), "day": DAY},
        "market": KEYS["market"] | {"calendar": tmp_path / "calendar.toml", "intraday_limit_mw": 1},
        "demand": KEYS["demand"]
        | {"file": pd.DataFrame({"period": range(1, 7), "central_mwh": 2, "min_mwh": 1, "max_mwh": 3})},
        "battery": KEYS["battery"]
        | {
            "capacity_mwh": 4,
            "power_mw": 2,
            "round_trip_efficiency": 0.9,
            "soc_initial": 0.5,
            "soc_final": 0.5,
        },
        "hydrogen": KEYS["hydrogen"]
        | {"electrolyser_mw": 2, "electrolyser_efficiency": 0.7, "tank_mwh": 3, "sale_mw": 0.5}
        | {"fuel_cell_mw": 1, "fuel_cell_efficiency": 0.6},
    }
    run = stochec.solve(study, method, gap=0)
    history = day.set_index(pd.date_range(DAY, periods=6, freq="h", tz="Europe/Madrid"))
    settlement = stochec.settle(run, history)
    if method == "baseline":  # It sells its output at a negative price, and then curtails to be short.
        assert settlement.periods["charge_mwh"].tolist() == pytest.approx(run.schedule["charge_mw"].tolist())
        assert settlement.terms["day_ahead"] == pytest.approx(run.terms["day_ahead"], abs=1e-3)
        return
    assert settlement.welfare_eur == pytest.approx(run.objective, abs=0.01)
    assert all(settlement.terms[part] for part in ("intraday", "reserve", "hydrogen", "wear", "grid"))
    assert settlement.periods["curtailed_mwh"].sum() > 1

    # One day is too little to learn from, so the replan falls back on the run's own scenario.
    later = stochec.replan(run, history, "2025-01-10 02:00", gap=0)
    assert later.objective == pytest.approx(run.objective, abs=0.01)
    assert any("rests on the run's own" in note for note in later.notes)

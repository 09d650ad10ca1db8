import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from stochec.scenarios.calendar import Calendar
from stochec.scenarios.days import Days
from stochec.scenarios.generators.chain import UNKNOWN, Chain, ward_intervals
from stochec.scenarios.generators.factor import factor_fan
from stochec.scenarios.generators.markov import simulate_years
from stochec.scenarios.generators.normal import normal_fan
from stochec.scenarios.generators.seasons import Seasons, SolarSeasons


def days_of(**columns):
    count = len(next(iter(columns.values())))
    return Days(pd.date_range("2021-01-01", periods=count), columns, Calendar())


def random(seed=0):
    return np.random.default_rng(seed)


def test_the_factor_fan_finds_the_known_forecast_of_an_autoregression():
    shape, means, deviations = 50 + np.linspace(-10, 10, 24), [], []
    for seed in range(8):
        level = lfilter([1], [1, -0.6], random(seed).normal(size=700))
        level[-2] = 2
        prices = shape + 5 * level[:, None]
        prices[-1] = prices[-2, 12:] = np.nan
        fan = factor_fan(days_of(day_ahead=prices), ["day_ahead"], 1000, random())["day_ahead"]
        means.append(fan.mean(axis=0))
        deviations.append(fan.std(axis=0))
    assert np.mean(means, axis=0) == pytest.approx(shape + 5 * 0.6 * 2, abs=1)
    assert np.mean(deviations, axis=0) == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("generate", [factor_fan, normal_fan])
def test_series_keep_their_correlation(generate):
    weather, noise = random().normal(size=(2, 400, 1)) * np.ones(24)
    prices, wind = 50 - 9 * weather + 3 * noise, 0.4 + 0.08 * weather
    prices[-2:] = wind[-2:] = np.nan
    fan = generate(days_of(day_ahead=prices, wind_cf=wind), ["day_ahead", "wind_cf"], 2000, random())
    assert np.corrcoef(fan["day_ahead"][:, 0], fan["wind_cf"][:, 9])[0, 1] == pytest.approx(-0.95, abs=0.04)


def test_the_normal_fan_has_the_last_months_mean_and_covariance():
    prices = random().normal(size=(100, 24)).cumsum(axis=1) + np.arange(100)[:, None] / 10
    fan = normal_fan(days_of(day_ahead=prices), ["day_ahead"], 50_000, random())["day_ahead"]
    np.testing.assert_allclose(fan.mean(axis=0), prices[-30:].mean(axis=0), atol=0.08)
    np.testing.assert_allclose(np.cov(fan.T), np.cov(prices[-30:].T), rtol=0.03, atol=0.1)


def test_ward_states_are_rising_intervals():
    assert ward_intervals(np.array([9.0, 0.1, 5, 0, 5.2, 9.1, 0.2]), 3).tolist() == [2, 0, 1, 0, 1, 2, 0]


def test_transitions_have_their_observed_frequencies():
    # The thesis's example: one couple of states, followed 1, 4, 1 and 1 times by four others.
    state = np.concatenate([[1, 2, following, UNKNOWN] for following in (1, 2, 2, 2, 2, 3, 4)])
    reached = Chain(state, 2).simulate([1, 2], 1, 20_000, random())
    assert np.bincount(reached[:, 0])[1:] / 20_000 == pytest.approx(np.array([1, 4, 1, 1]) / 7, abs=0.01)


def test_order_matters_and_an_unseen_past_backs_off():
    state = np.array([0, 0, 1, 1] * 5 + [0, 2])
    assert Chain(state[:-2], 2).determinism == 1 > Chain(state[:-2], 1).determinism
    assert Chain(state, 2).simulate([0, 0], 3, 1, random()).tolist() == [[1, 1, 0]]
    assert set(Chain(state, 2).simulate([2, 1], 1, 200, random()).ravel()) == {0, 1}
    assert set(Chain(state, 2).simulate([0, 2], 1, 200, random()).ravel()) == {0, 1, 2}


def test_trend_and_seasons_are_recovered_and_extended():
    dates = pd.date_range("2021-01-01", periods=6 * 365)
    daily = 1e-4 * np.arange(len(dates)) - 0.2 * (dates.day_of_week == 6) + 0.1 * (dates.month == 7)
    demand = 1000 * np.exp(daily[:, None] + 0.1 * np.sin(np.arange(24)))
    seasons = Seasons(days_of(demand_mw=demand[:-365]), "demand_mw")
    assert np.abs(seasons.residual).max() < 0.005
    extended = seasons.restore(np.full((1, 365), 900), dates[-365:])[0]
    np.testing.assert_allclose(extended, demand[-365:], rtol=0.005)


def test_the_percentile_adjustment_gives_a_day_the_spread_of_its_like():
    dates = pd.date_range("2021-01-01", periods=3650)
    noise = random().normal(size=len(dates)) * np.where(dates.day_of_week == 6, 0.1, 0.01)
    seasons = Seasons(days_of(demand_mw=1000 * np.exp(noise[:, None] * np.ones(24))), "demand_mw")
    sundays, thursdays = (np.flatnonzero((dates.day_of_week == day) & (dates.month == 4)) for day in (6, 3))
    sundays = sundays[np.argsort(seasons.residual[sundays, 0])]
    adjusted = seasons.adjust(sundays[:, None], pd.DatetimeIndex(["2031-04-03"]))[:, 0]
    assert set(adjusted) <= set(thursdays)
    assert (np.diff(seasons.residual[adjusted, 0]) >= 0).all()
    assert len(set(adjusted)) >= len(thursdays) - 2


def test_solar_days_keep_their_energy_and_their_nights():
    sun = np.maximum(np.sin(np.pi * (np.arange(24) - 6) / 12), 0).round(6)
    output = random().uniform(0.3, 0.9, (400, 1)) * sun
    days = days_of(pv_cf=output)
    restored = SolarSeasons(days, "pv_cf").restore(np.arange(400)[None], days.dates)[0]
    np.testing.assert_allclose(restored, output, atol=1e-9)


def test_simulated_years_are_seeded_and_resemble_the_history(history):
    notes = []
    years = simulate_years(history, 2024, 8, seed=5, notes=notes)
    assert years[0].equals(simulate_years(history, 2024, 8, seed=5)[0])
    assert not years[0].equals(years[1])
    assert "lacks some months" in notes[0]
    assert (len(years[0]), str(years[0].index[0])) == (366 * 24, "2023-12-31 23:00:00+00:00")
    simulated = pd.concat(year.loc[history.index] for year in years)
    assert simulated.isna().mean().equals(history.isna().mean()[simulated.columns])
    for column in ("day_ahead", "demand_mw", "gas_price", "wind_cf", "pv_cf", "reserve"):
        assert simulated[column].mean() == pytest.approx(history[column].mean(), rel=0.05)
        assert simulated[column].std() == pytest.approx(history[column].std(), rel=0.15)


def test_weather_that_ended_long_ago_follows_the_season():
    season = np.cos(2 * np.pi * np.arange(1100) / 365.25)[:, None] * np.ones(24)
    noise = random().normal(size=(2, 1100, 1))
    prices, wind = 50 + noise[0] + 0 * season, 0.4 + 0.2 * season + 0.02 * noise[1]
    prices[:1000] = prices[-2:] = wind[550:] = np.nan
    fan = factor_fan(days_of(day_ahead=prices, wind_cf=wind), ["day_ahead", "wind_cf"], 500, random())
    assert fan["wind_cf"].mean() == pytest.approx(0.6, abs=0.03)

import numpy as np
import pandas as pd
import pytest

from stochec.errors import InputError
from stochec.scenarios.calendar import load_calendar
from stochec.scenarios.days import arrange_days


def ramp(start, periods, step="h", column="day_ahead"):
    times = pd.date_range(start, periods=periods, freq=step, tz="Europe/Madrid").tz_convert("UTC")
    return pd.DataFrame({column: np.arange(periods, dtype=float)}, index=times)


def test_the_repeated_hour_is_averaged_and_the_skipped_one_bridged(calendar):
    long, short = (arrange_days(ramp(*day), calendar, []) for day in [("2024-10-27", 25), ("2024-03-31", 23)])
    assert long.values["day_ahead"][0, :5].tolist() == [0, 1, 2.5, 4, 5]
    assert short.values["day_ahead"][0, :5].tolist() == [0, 1, 1.5, 2, 3]


def test_only_short_gaps_are_bridged(calendar):
    history = ramp("2024-05-01", 48)
    days = arrange_days(history.drop(history.index[[5, 6, 7, 30, 31, 32, 33]]), calendar, [])
    assert days.values["day_ahead"][0].tolist() == list(range(24))
    assert days.complete("day_ahead").tolist() == [True, False]


def test_quarters_are_averaged_and_hours_held(calendar):
    hourly = arrange_days(ramp("2024-05-01", 96, "15min"), calendar, [])
    assert hourly.values["day_ahead"][0, :2].tolist() == [1.5, 5.5]
    notes = []
    quarters = arrange_days(ramp("2024-05-01", 24), load_calendar("iberia-2025"), notes)
    assert quarters.values["day_ahead"][0].tolist() == np.repeat(range(24), 4).tolist()
    assert "day_ahead is hourly" in notes[0]


def test_daily_gas_covers_its_day_and_the_weekend_after(calendar):
    days = arrange_days(ramp("2024-05-03", 2, "3D", "gas_price"), calendar, [])
    assert days.values["gas_price"].mean(axis=1).tolist() == [0, 0, 0, 1]


def test_percent_and_times_without_a_zone_are_refused(calendar):
    with pytest.raises(InputError, match="wind_cf reaches 23"):
        arrange_days(ramp("2024-05-01", 24, column="wind_cf"), calendar, [])
    with pytest.raises(InputError, match="time zone"):
        arrange_days(ramp("2024-05-01", 24).tz_localize(None), calendar, [])

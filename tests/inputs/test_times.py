import pandas as pd
import pytest

from stochec.errors import InputError, Problems
from stochec.inputs.tables import read_table
from stochec.inputs.times import find_zone, parse_stamps


@pytest.fixture
def times(save):
    def read(*cells, timezone=None):
        table, problems = (
            read_table(save("time\tx\n" + "".join(f"{cell}\t1\n" for cell in cells))),
            Problems(""),
        )
        return table.times("time", problems, timezone), problems.messages + table.notes

    return read


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T13:30",
        "2024/1/31 13:30:00",
        "31/01/2024 13:30",
        "1/31/24 1:30 PM",
        "31.01.2024 13.30",
        "31-Jan-2024 13:30",
        "31 enero 2024 13h30",
        "January 31, 2024 1:30 p.m.",
        "Wed, 31 Jan 2024 13:30:00",
        "20240131:1330",
        "202401311330",
        "45322.5625",
        "45322,56250",
    ],
)
def test_spellings(times, cell):
    parsed, messages = times(cell)
    assert (list(parsed), messages) == ([pd.Timestamp("2024-01-31 13:30")], [])


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T23:00Z",
        "2024-02-01 00:00+01:00",
        "31.01.2024 24:00 (CET)",
        "2024/01/31 17:30 -0530",
        "1706742000",
    ],
)
def test_offsets(times, cell):
    assert times(cell)[0][0] == pd.Timestamp("2024-01-31 23:00Z")


@pytest.mark.parametrize("cell", ["Total", "2024-02-30", "2024-01-31 25:00", "13:30", "7", "0024-01-31", ""])
def test_anything_else_is_a_fault(cell):
    stamps = parse_stamps(["2024-01-31", cell])
    assert list(stamps.faults) == [1]
    assert list(stamps.clock.isna()) == [False, True]


def test_day_and_month_are_told_apart_only_by_evidence(times):
    assert times("01/02/2024", "13/02/2024")[0][0] == pd.Timestamp("2024-02-01")
    assert times("01/02/2024", "01/13/2024")[0][0] == pd.Timestamp("2024-01-02")
    assert times("01/02/2024 23:00", "01/03/2024 0:00", "01/03/2024 1:00")[0][0].month == 1
    assert "could be 01 February or 02 January" in times("01/02/2024", "01/03/2024")[1][0]


def test_the_repeated_hour_follows_the_order_of_the_rows(times):
    clock = [f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)]
    instants = list(pd.date_range("2024-10-26 23:00Z", periods=4, freq="h"))
    assert list(times(*clock, timezone="Europe/Madrid")[0]) == instants
    assert list(times(*clock[::-1], timezone="Europe/Madrid")[0]) == instants[::-1]
    assert "taken as the first" in times(*clock[:2], timezone="Europe/Madrid")[1][0]


def test_skipped_times_and_missing_offsets_are_reported(times):
    assert "clocks of Europe/Madrid skip" in times("2024-03-31 02:00", timezone="Europe/Madrid")[1][0]
    assert "without the UTC offset" in times("2024-03-31 02:00Z", "2024-03-31 03:00")[1][0]


def test_zone_names():
    summer = pd.Timestamp("2024-07-01").to_pydatetime()
    hours = [
        find_zone(name).utcoffset(summer).total_seconds() / 3600
        for name in ("europe/madrid", "UTC+1", "-03:30")
    ]
    assert hours == [2, 1, -3.5]
    with pytest.raises(InputError, match="did you mean Europe/Madrid"):
        find_zone("Madrid")
    with pytest.raises(InputError, match="not a known time zone"):
        find_zone("Europe")

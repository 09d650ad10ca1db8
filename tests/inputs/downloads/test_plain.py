import pytest

from stochec.errors import InputError


@pytest.mark.parametrize(
    "text",
    [
        "when,price\n2021-10-31 01:00,1\n2021-10-31 02:00,2\n2021-10-31 02:00,3\n",
        ",0\n2021-10-31 01:00+02:00,1\n2021-10-31 02:00+02:00,2\n2021-10-31 02:00+01:00,3\n",
        "zone,datetime_utc,price\nES,2021-10-30 23:00,1\nES,2021-10-31 00:00,2\nES,2021-10-31 01:00,3\n",
        "Date,Time,Price\n10/31/2021,1:00,1\n10/31/2021,2:00,2\n10/31/2021,2:00,3\n",
        "date,hour,price\n2021-10-31,0,\n2021-10-31,1,1\n2021-10-31,2,2\n2021-10-31,2,3\n",
        "Fecha;Hora;Precio\n31/10/2021;2;1,0\n31/10/2021;3;2,0\n31/10/2021;4;3,0\n",
    ],
)
def test_layouts_of_one_series(history, check, text):
    check(history(text, "day_ahead", timezone="Europe/Madrid")["day_ahead"], "2021-10-30 23:00", [1, 2, 3])


def test_one_of_several_columns_must_be_named(history):
    text = "time,Buy,Sell\n2021-01-01T00:00Z,2,1\n"
    assert history(text, "surplus_price", pick="#sell")["surplus_price"].tolist() == [1]
    with pytest.raises(InputError, match="#NAME' from Buy; Sell"):
        history(text, "surplus_price")


def test_a_daily_value_lasts_its_local_day(history, check):
    frame = history("time,gas_price\n2021-10-31,80\n")
    check(frame["gas_price"], "2021-10-30 22:00", [80] * 25)
    assert "dates are taken as days in Europe/Madrid" in frame.attrs["notes"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,price\n2021-01-01 01:00,1\n", "doesn't state its time zone"),
        ("time,price\n2021-01-01T00:00Z,1\nTotal,1\n", "line 3: time is 'Total'"),
        ("time,price\n2021-01-01T00:00Z,1\n2021-01-01T00:00Z,2\n", "two values for 2021-01-01 00:00 UTC"),
        ("time,price\n2021-01-01T00:00Z,\n", "no values were found"),
        ("price\n1\n", "neither a known download nor a table"),
        ("<!DOCTYPE html><html>Not found</html>", "is a web page"),
        ("param nS:= 10;", "is a scenario tree"),
    ],
)
def test_unusable_tables_are_refused(history, text, message):
    with pytest.raises(InputError, match=message):
        history(text, "day_ahead")

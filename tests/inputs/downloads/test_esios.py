import json

import pytest

from stochec.errors import InputError

HEADER = "id;name;geoid;geoname;value;datetime\n"
TIMES = ["2021-10-31T02:00:00+02:00", "2021-10-31T02:00:00+01:00"]
SPOT = HEADER + "".join(
    f"600;Precio mercado SPOT Diario {area};{code};{area};{code}.{n};{time}\n"
    for n, time in enumerate(TIMES)
    for code, area in enumerate(["Portugal", "Francia", "España"], 1)
)


@pytest.mark.parametrize(("area", "values"), [(None, [3, 3.1]), ("france", [2, 2.1]), ("PT", [1, 1.1])])
def test_one_of_several_areas_is_taken(history, check, area, values):
    check(history(SPOT, area=area)["day_ahead"], "2021-10-31 00:00", values)


def test_an_absent_area_is_refused_with_the_choices(history):
    with pytest.raises(InputError, match=r"nothing for Italy; .* Portugal; Francia; España"):
        history(SPOT, area="Italy")


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("Precio mercado SPOT Intradiario Sesión 4", "intraday_4"),
        ("Precio Banda de regulación secundaria", "reserve"),
        ("Precio reserva de regulación secundaria a subir", "reserve_up"),
        ("Precio de cobro desvíos a subir", "surplus_price"),
        ("Precio de pago desvíos a bajar", "shortfall_price"),
        ("Demanda real", "demand_mw"),
    ],
)
def test_the_name_shows_the_column(history, name, column):
    assert list(history(f"{HEADER}1;{name};;;5.5;{TIMES[0]}\n")) == [column]


def test_ten_minute_output_is_averaged_and_divided_by_capacity(history):
    text = HEADER + "".join(
        f"551;Eólica;;;{mw};2021-01-01T00:{n}0:00Z\n" for n, mw in enumerate([30, 60, 90])
    )
    frame = history(text, "wind_cf", capacity_mw={"wind_cf": 100})
    assert frame["wind_cf"].tolist() == pytest.approx([0.4, 0.8])
    with pytest.raises(InputError, match="--capacity wind_cf=MW"):
        history(text, "wind_cf")


def test_json(history, check):
    values = [{"value": 1.234 + n, "datetime": time, "geo_name": "España"} for n, time in enumerate(TIMES)]
    text = json.dumps({"indicator": {"name": "Precio mercado SPOT Diario", "id": 600, "values": values}})
    check(history(text)["day_ahead"], "2021-10-31 00:00", [1.234, 2.234])

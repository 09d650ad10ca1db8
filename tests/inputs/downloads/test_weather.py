import json

import pytest

from stochec.errors import InputError

NINJA = """# Renewables.ninja Solar PV (Point API) - 40.0, -3.0
# Units: time in UTC, local_time in Europe/Madrid, electricity in kW
# {"params": {"capacity": "2.5", "tilt": "35"}}
time,local_time,electricity,temperature
2019-07-01 10:00,2019-07-01 12:00,1.25,30
2019-07-01 11:00,2019-07-01 13:00,2,31
"""
PVGIS = """Latitude (decimal degrees):\t40.000
Nominal power of the PV system (CIS) (kWp):\t2.0
time,P,Gb(i),Int
20190701:1030,1000.0,600.0,0.0
20190701:1130,1600.0,900.0,0.0

P: PV system power (W)
Gb(i): Beam irradiance (W/m2)

PVGIS (c) synthetic
"""
SAME_OUTPUT = {
    "ninja point": NINJA,
    "ninja country": "Renewables.ninja PV (hourly data)\n"
    "Units: time in UTC, other columns are capacity factors\n"
    "time,NATIONAL,ES11\n2019-07-01 10:00:00,0.5,0.1\n2019-07-01 11:00:00,0.8,0.1\n",
    "ninja json": json.dumps(
        {
            "data": {"1561975200000": {"electricity": 1.25}, "1561978800000": {"electricity": 2}},
            "metadata": {"params": {"capacity": "2.5", "tilt": "35"}},
        }
    ),
    "pvgis": PVGIS,
    "pvgis saved in Spain": PVGIS.replace(",", ";").replace(".", ","),
    "pvgis json": json.dumps(
        {
            "inputs": {"meteo_data": {}, "pv_module": {"peak_power": 2.0}},
            "outputs": {
                "hourly": [{"time": "20190701:1010", "P": 1000}, {"time": "20190701:1110", "P": 1600}]
            },
        }
    ),
}


@pytest.mark.parametrize("source", SAME_OUTPUT)
def test_output_becomes_a_share_of_capacity_by_the_utc_hour(history, check, source):
    check(history(SAME_OUTPUT[source], timezone="Europe/Madrid")["pv_cf"], "2019-07-01 10:00", [0.5, 0.8])


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (NINJA, "wind_cf", "belongs in pv_cf, not in wind_cf"),
        (NINJA.replace('"capacity": "2.5", ', ""), "pv_cf", "lost the capacity"),
        (
            PVGIS.replace("Nominal power of the PV system (CIS) (kWp):\t2.0\n", ""),
            "pv_cf",
            "lost the nominal power",
        ),
        (PVGIS.replace("time,P", "time,T2m"), "pv_cf", '"PV power" ticked'),
        (PVGIS.replace("1600.0", "high"), "pv_cf", "line 5: P is 'high'"),
    ],
    ids=range(5),
)
def test_output_that_can_not_be_a_capacity_factor_is_refused(history, text, column, message):
    with pytest.raises(InputError, match=message):
        history(text, column)

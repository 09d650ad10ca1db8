"""Named assets, kW, values by the hour, and the same study as classes."""

import inspect
import tomllib

import numpy as np
import pandas as pd
import pytest

import stochec
from stochec import Battery, Community, Demand, Grid, Market, Pv, Scenarios, Wind
from stochec.cli.application import run as command
from tests.community.engine import Engine

DAY = {"scenario": 1, "probability": 1, "period": range(1, 25), "day_ahead": 50.0}
SUN = np.array([0.0] * 8 + [1.0] * 8 + [0.0] * 8)
LOSSLESS = {"round_trip_efficiency": 1, "soc_initial": 0, "soc_final": 0}
STUDY = """\
problem = "bidding"
edition = 2
[scenarios]
file = "day.csv"
[[pv]]
name = "east"
capacity_kw = 500
profile = "East CF"
[[battery]]
name = "main"
capacity_kwh = 400
power_mw = 0.2
round_trip_efficiency = 0.9
"""


def solve(assets, grid=None, **columns):
    return stochec.solve(Community(assets, scenarios=Scenarios(file=DAY | columns), grid=grid), "ef", gap=0)


def test_each_plant_has_its_own_profile_and_the_kind_s_column_is_their_sum():
    plants = [Pv(name="east", capacity_kw=500, profile="east_cf"), Pv(name="west", capacity_mw=2)]
    result = solve(plants, east_cf=SUN, pv_cf=0.25)
    assert result.schedule["east_net_mwh"].tolist() == pytest.approx(0.5 * SUN)
    assert result.schedule["pv_mwh"].tolist() == pytest.approx(0.5 * SUN + 0.5)
    assert result.objective == pytest.approx(50 * (4 + 12))


def test_losses_fall_on_the_side_that_their_key_names():
    sizes = {"capacity_mwh": 1, "power_mw": 5, "soc_initial": 0, "soc_final": 0}
    battery = Battery(**sizes, charge_efficiency=0.8, discharge_efficiency=0.9, wear_eur_kwh=0.01)
    assert solve([battery], day_ahead=[10] + [100] * 23).objective == pytest.approx(-10 / 0.8 + 0.9 * 90)


@pytest.mark.parametrize("as_column", [False, True])
def test_fees_and_limits_follow_the_hour(as_column):
    limit_kw, fee_eur_kwh = [300.0] * 12 + [2000.0] * 12, [0.0] * 14 + [0.06] * 10
    grid = (
        Grid(export_kw="limit", export_fee_eur_kwh="fee")
        if as_column
        else Grid(export_kw=limit_kw, export_fee_eur_kwh=fee_eur_kwh)
    )
    columns = {"limit": limit_kw, "fee": fee_eur_kwh} if as_column else {}
    result = solve([Pv(capacity_mw=1, curtailable=True)], grid, pv_cf=SUN, **columns)
    # Four hours at the limit, two in full, and none once the fee is above the price.
    assert result.schedule["net_export_mwh"][8:16].tolist() == pytest.approx([0.3] * 4 + [1, 1, 0, 0])


def test_an_hour_s_fee_is_on_the_site_s_clock():
    fees = [0.0] * 24
    fees[9] = 100.0
    site = Community(
        [Wind(capacity_mw=1, curtailable=True)],
        scenarios=Scenarios(file=DAY | {"period": range(1, 97), "wind_cf": 1.0}, day="2025-11-12"),
        market=Market(calendar="finland-2025"),
        grid=Grid(export_fee_eur_mwh=fees),
    )
    idle = stochec.solve(site, "ef").schedule.query("net_export_mwh < 1e-6")
    assert idle["time"].tolist() == [f"2025-11-12T08:{minute:02}:00+01:00" for minute in (0, 15, 30, 45)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"main"', '"East"', "The name 'East' is repeated: pv.east has it already"),
        ('"East CF"', '"east_fc"', "has no column east_fc, which the study needs"),
        (
            "power_mw = 0.2",
            "power_mw = 0.2\npower_kw = 200",
            "power_kw and power_mw are the same key in two units",
        ),
        ("capacity_kwh = 400", "capacity_kwh = -400", "battery[1].capacity_kwh = -400 must be greater than"),
        ("capacity_kw = 500", "capacity_kw = { max = 9, eur_year = 1 }", "only a sizing study chooses sizes"),
        (
            "[[battery]]",
            "[[pv]]\ncapacity_mw = 0\n[[battery]]",
            "Each of the 2 assets of the kind pv needs a name",
        ),
        ("edition = 2", "", "battery.main.soc_final is missing; give it, or set edition = 2"),
        ("0.9", "0.9\ncharge_efficiency = 0.9", "give it or them"),
        ("edition = 2", "edition = 2\ngrid = { import_kw = [1, 2] }", "a list needs 24 numbers"),
        ("edition = 2", 'edition = 2\ngrid = { import_fee_eur_mwh = "fee" }', "has no column fee"),
    ],
)
def test_check_names_the_fault(tmp_path, capsys, old, new, message):
    pd.DataFrame(DAY | {"East CF": SUN}).to_csv(tmp_path / "day.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    assert command(["check", str(tmp_path)]) == 2
    assert message in " ".join(capsys.readouterr().err.split())


def test_a_file_and_its_classes_turn_into_each_other(tmp_path):
    demand = {"period": range(1, 25), "central_kwh": 100, "min_kwh": 50, "max_kwh": 150}
    site = Community(
        [
            Demand(name="hall", file=demand, windows=[{"first": 1, "last": 4, "fraction": 0.9}]),
            Battery(capacity_kwh=np.float64(400), power_kw=200, **LOSSLESS),
            Engine(name="chp", power_kw=100, daily_kwh=250, fuel_eur_mwh=40),
        ],
        scenarios=Scenarios(file=pd.DataFrame(DAY | {"day_ahead": 40 + 20 * SUN})),
        grid=Grid(import_kw=np.full(24, 250)),
        risk={"beta": 0.5},
    )
    path = site.write(tmp_path / "site")
    written, read = tomllib.loads(path.read_text()), Community.read(path)
    assert written["battery"] == {"capacity_kwh": 400, "power_kw": 200, **LOSSLESS}
    assert tomllib.loads(read.write(path.with_name("again.toml")).read_text()) == written
    objectives = [stochec.solve(study, "ef", gap=0).objective for study in (site, path, read)]
    assert objectives == pytest.approx([objectives[0]] * 3)
    path.write_text("# mine")
    with pytest.raises(stochec.InputError, match=r"study\.toml"):
        site.write(path)


def test_an_accent_that_is_saved_apart_from_its_letter_makes_the_same_name():
    assert Battery(name="Zoe\u0308", capacity_kwh=1, power_kw=1, **LOSSLESS).name == "Zo\u00eb"


def test_python_s_errors_name_its_arguments():
    assert {"capacity_kwh", "capacity_mwh"} <= set(inspect.signature(Battery).parameters)
    with pytest.raises(stochec.InputError, match=r"(?s)Battery\(\.\.\.\).*power_kw = -1 must be"):
        Battery(capacity_kwh=1, power_kw=-1, **LOSSLESS)
    with pytest.raises(stochec.InputError, match=r"assets\[0\] = 'pv' is not an asset"):
        Community(["pv"])
    with pytest.raises(stochec.InputError, match="or with `day`"):
        stochec.solve(Community(scenarios=Scenarios(history="history.csv")))
    with pytest.raises(stochec.InputError, match=r"`policies`: 'best' is not a policy"):
        stochec.backtest(Community(), "2025-01-01", "2025-01-02", policies="best")

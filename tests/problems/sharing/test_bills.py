import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import stochec
from stochec.cli.application import run
from stochec.problems.sharing.accounts import BILL_PARTS
from tests.problems.sharing.conftest import study, table


def bills(*arguments, **keys):
    return stochec.bill(study(*arguments, **keys)).bills.set_index("member")


def test_one_hour_by_hand():
    meters = table(import_ana=[6, 0], import_bo=[2, 0], export_cy=[4, 0])
    found = bills(meters, sharing={"price_eur_kwh": 0.1})
    assert found["received_kwh"].tolist() == [3, 1, 0]
    assert found["given_kwh"].tolist() == [0, 0, 4]
    assert found["alone_eur"].tolist() == pytest.approx([1.8, 0.6, -0.2])
    assert found["bill_eur"].tolist() == pytest.approx([3 * 0.3 + 3 * 0.14, 0.3 + 0.14, -0.4])


def test_a_fixed_share_that_is_not_used_is_sold():
    members = [{"name": "ana", "share": 0.5}, {"name": "bo", "share": 0.5}, {"name": "cy", "share": 0}]
    meters = table(import_ana=[9, 0], import_bo=[1, 0], export_cy=[8, 0])
    found = bills(meters, members, sharing={"key": "fixed"})
    assert found["received_kwh"].tolist() == [4, 1, 0]
    assert found.loc["cy", "bill_eur"] == pytest.approx(-3 * 0.05)


def random_community(seed, key):
    random = np.random.default_rng(seed)
    imports, exports = random.integers(0, 9, (2, 5, 24)) * (random.random((2, 5, 24)) < 0.5)
    buy, sell, fee = random.integers([[[1]], [[-1]], [[0]]], [[[5]], [[3]], [[2]]], (3, 3, 24)) / 10
    tariff_of = random.integers(0, 3, 5)
    columns = {f"import_m{m}": row for m, row in enumerate(imports)}
    keys = study(
        table(**columns, **{f"export_m{m}": row for m, row in enumerate(exports)}),
        [{"name": f"m{m}", "tariff": f"t{tariff}", "share": 0.2} for m, tariff in enumerate(tariff_of)],
        tariffs={
            f"t{t}": {"buy_eur_kwh": buy[t], "sell_eur_kwh": sell[t], "shared_eur_kwh": fee[t]}
            for t in range(3)
        },
        sharing={"key": key, "price_eur_kwh": random.random(24)},
    )
    return stochec.bill(keys).bills, imports, exports, (buy - fee)[tariff_of], sell[tariff_of]


@pytest.mark.parametrize("key", ["pro-rata", "fixed", "optimal"])
def test_payments_between_members_cancel_and_parts_add_up(key):
    found, *_ = random_community(0, key)
    assert found["members_eur"].abs().sum() > 1
    assert found["members_eur"].sum() == pytest.approx(0, abs=1e-9)
    assert found["received_kwh"].sum() == pytest.approx(found["given_kwh"].sum())
    assert found[list(BILL_PARTS)].sum(axis=1).tolist() == pytest.approx(found["bill_eur"].tolist())


@pytest.mark.parametrize("seed", range(3))
def test_the_optimal_key_saves_what_a_linear_program_does(seed):
    found, imports, exports, saving, sell = random_community(seed, "optimal")
    best = 0.0
    for hour in np.flatnonzero(exports.any(axis=0)):
        lost = np.average(sell[:, hour], weights=exports[:, hour])
        bounds = [(0, most) for most in imports[:, hour]]
        best += linprog(lost - saving[:, hour], np.ones((1, 5)), [exports[:, hour].sum()], bounds=bounds).fun
    assert (found["bill_eur"] - found["alone_eur"]).sum() == pytest.approx(best)


def test_a_peak_is_charged_in_each_local_month_whether_shared_or_not():
    meters = table("2025-06-30 23:30", "15min", import_ana=[1, 2, 3, 1], export_bo=[9, 9, 9, 9])
    found = stochec.bill(study(meters.tz_convert("UTC"), tariffs={"t": {"peak_eur_kw_month": 5}}))
    assert found.months.query("member == 'ana'")["peak_eur"].tolist() == [2 * 4 * 5, 3 * 4 * 5]
    assert any("part of 2025-06 and 2025-07" in note for note in found.notes)


def test_prices_by_local_hour_by_column_and_by_spot():
    meters = table("2025-10-26 01:00", "30min", import_ana=np.ones(8))  # 02:00 comes twice.
    history = table("2025-10-26 01:00", day_ahead=[100, 200, -50, 0], Fee=[1, 2, 3, 4])
    for tariff, expected in (
        ({"buy_eur_kwh": list(range(24))}, 2 * (1 + 2 + 2 + 3)),
        ({"buy_eur_kwh": "fee"}, 20),
        ({"buy_spot_factor": 1.2}, 2 * 1.2 * 0.25),
    ):
        found = bills(meters, tariffs={"t": tariff}, history={"file": history})
        assert found.loc["ana", "bill_eur"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("premium", "zonal", "eur_mwh"),
    [
        ({"plant_kw": 200}, 100, 120),
        ({"plant_kw": 200, "pv_region": "north"}, 100, 130),
        ({"plant_kw": 201, "pv_region": "centre"}, 160, 94),
        ({"plant_kw": 601, "eur_kwh": 0.01}, 250, 70),
    ],
)
def test_italys_premium_counts_whole_hours_and_leaves_the_bills(premium, zonal, eur_mwh):
    meters = table(freq="30min", import_ana=[3, 0, 1, 1], export_bo=[0, 5, 0, 0])
    history = table(freq="30min", day_ahead=[zonal - 30, zonal + 30, 0, 0])
    found = stochec.bill(study(meters, premium=premium, history={"file": history}))
    assert found.community["premium_eur"].item() == pytest.approx(3 * eur_mwh / 1000)
    assert found.bills["bill_eur"].tolist() == found.bills["alone_eur"].tolist()


def test_gaps_are_named_and_may_be_estimated():
    meters = table(import_ana=np.tile(np.arange(24.0), 3), import_bo=np.ones(72))
    meters.iloc[30:33, 0] = np.nan
    meters = meters.drop(meters.index[60])
    found = stochec.bill(study(meters))
    assert found.gaps[["member", "periods"]].to_numpy().tolist() == [["ana", 3], ["ana", 1], ["bo", 1]]
    assert "ana has no reading for 4 periods in 2 gaps, the longest from 2025-06-03 06:00" in found.notes[0]
    assert found.bills["import_kwh"].tolist() == [3 * 276 - (6 + 7 + 8 + 12), 71]
    estimated = stochec.bill(study(meters), overrides={"meters.gaps": "estimate"})
    assert estimated.bills["import_kwh"].tolist() == [3 * 276, 72]
    assert estimated.bills["missing_periods"].tolist() == [4, 1]
    assert not stochec.bill(study(meters), last="2025-06-02").notes


def test_a_profiles_table_is_netted():
    found = bills(table(load_ana=[3, 1], pv_ana=[1, 5]))
    assert found.loc["ana", ["import_kwh", "export_kwh"]].tolist() == [2, 4]


def test_members_own_downloads(tmp_path):
    (tmp_path / "ana.csv").write_text(
        "Datum;Bezug;Einspeisung\n02.06.2025 00:00;2,0;0\n02.06.2025 01:00;0;4,0\n02.06.2025 02:00;0;0\n"
    )
    table(freq="30min", **{"Power [W]": [1000.0] * 6}).to_csv(tmp_path / "bo.csv", index_label="time")
    ana = {
        "name": "ana",
        "import_kwh": f"{tmp_path}/ana.csv#Bezug",
        "export_kwh": f"{tmp_path}/ana.csv#Einsp",
    }
    keys = study({}, [ana, {"name": "bo", "import_kwh": f"{tmp_path}/bo.csv"}]) | {"meters": {}}
    found = stochec.bill(keys).bills
    assert found[["import_kwh", "export_kwh", "received_kwh"]].to_numpy().tolist() == [[2, 4, 0], [3, 0, 1]]


def test_a_download_is_read_by_its_members_own_keys(tmp_path):
    ends = pd.date_range("2025-06-02 00:15", periods=96, freq="15min", name="time")
    pd.DataFrame({"value": [1.0, 3.0] * 48}, ends).to_csv(tmp_path / "ana.csv")
    keys = study({}, [{"name": "ana", "import_kwh": f"{tmp_path}/ana.csv"}]) | {"meters": {}}
    with pytest.raises(stochec.InputError, match=r"say which with members\.ana\.stamps"):
        stochec.bill(keys)
    found = stochec.bill(keys, overrides={"members.ana.stamps": "end", "members.ana.unit": "kW"})
    assert (found.bills["import_kwh"].item(), found.first) == (48, found.last)


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,"])
def test_a_large_file_reads_as_a_small_one(tmp_path, monkeypatch, separator, decimal):
    meters = table(import_ana=[1.5, np.nan, 1.234] * 50, export_bo=[0.25, 2, 3] * 50).rename_axis("time")
    path = tmp_path / "meters.csv"
    meters.to_csv(path, sep=separator, decimal=decimal)
    keys = study(meters) | {"meters": {"file": path}}
    expected = stochec.bill(keys).bills
    monkeypatch.setattr("stochec.inputs.large.LARGE_BYTES", 100)
    monkeypatch.setattr("stochec.inputs.large.read_table", None)
    pd.testing.assert_frame_equal(stochec.bill(keys).bills, expected)
    meters.iloc[120, 1] = -1
    meters.to_csv(path, sep=separator, decimal=decimal)
    with pytest.raises(stochec.InputError, match="line 122: export_bo"):
        stochec.bill(keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"members": [{"name": "anna"}]}, "'anna', who has no column.*did you mean ana"),
        ({"members": [{"name": "ana"}, {"name": "Ana"}]}, "'ana' twice"),
        ({"members": [{"name": "ana", "tariff": "plan"}]}, "did you mean plain"),
        ({"tariffs": {"a": {}, "b": {}}}, "give a tariff to ana"),
        ({"tariffs": {"a": {"by_eur_kwh": 1}}}, "tariffs.a.by_eur_kwh is not a known key; did you mean buy_"),
        ({"tariffs": {"a": {"buy_eur_kwh": [1, 2]}}}, "tariffs.a.buy_eur_kwh: a list needs 24"),
        ({"tariffs": {"a": {"buy_spot_factor": 1}}}, "give history.file"),
        ({"sharing": {"key": "fixed"}}, "needs a share"),
        ({"sharing": {}, "premium": {"eur_kwh": 0.1}}, "leave out either"),
        ({"timezone": "Europe/Roma"}, "did you mean Europe/Rome"),
        ({"meters": {"file": table(import_ana=np.arange(60))}}, "running total"),
        (
            {"meters": {"file": table(freq="15min", import_ana=np.ones(160)).iloc[np.r_[0:60:4, 60:160]]}},
            "periods change",
        ),
        (
            {"tariffs": {"a": {"buy_spot_factor": 1}}, "history": {"file": table(day_ahead=[1, np.nan, 1])}},
            "no day_ahead for 1 of the periods from 2025-06-02 01:00",
        ),
        (
            {"tariffs": {"a": {"buy_eur_kwh": "day_ahead"}}, "history": {"file": table(day_ahead=[1, 1])}},
            "not in EUR/kWh",
        ),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(stochec.InputError, match=message):
        stochec.bill(study(table(import_ana=[1, 2])) | keys)


def test_the_command_names_who_is_worse_off(tmp_path, capsys):
    path, out = stochec.write_example("sharing", tmp_path), tmp_path / "bills"
    arguments = ["bill", str(path), f"--out={out}", "--from=2025-03-01", "--set=sharing.price_eur_kwh=0.01"]
    assert run(arguments) == 0
    assert "pay more than they would alone: " in capsys.readouterr().out
    document = json.loads((out / "result.json").read_text())
    assert (document["first"], sorted(document["worse_off"])) == ("2025-03-01", ["barn", "school"])
    page = (out / "report.html").read_text()
    assert "Worse off than alone: 2 of 4 members" in page
    assert run(["report", str(out)]) == 0
    assert run(arguments) == 2


@pytest.mark.real_data
@pytest.mark.parametrize("key", ["pro-rata", "fixed"])
def test_the_parks_bills_to_the_cent(shared, key):
    known = pd.read_csv(shared / "cases" / "park" / f"{key}-bills.csv", index_col="member")
    found = stochec.bill(shared / "cases" / "park" / f"{key}.toml").bills.set_index("member")
    assert (found[known.columns] - known).abs().max(axis=None) <= 0.00501
    assert abs(found["members_eur"].sum()) < 1e-6

import numpy as np
import pytest

from stochec.errors import InputError
from stochec.inputs.study_file import StudyFile
from stochec.problems.arbitrage.study import load_study

STUDY = """
problem = "arbitrage"
scenarios = { file = "s.csv" }
[market]
futures_price_eur_mwh = 50
futures_max_kwh = 10
tariff_max_eur_mwh = 200
hydrogen_price_eur_mwh = [150, 180]
[[prosumers]]
name = "Casa Nova"
trade_max_kwh = [8, 9]
hydrogen = { capacity_kwh = 7, rate_kwh = 7, electrolyser_efficiency = 0.75, fuel_cell_efficiency = 0.9 }
"""
TABLE = "scenario,probability,period,spot_price,load_Casa Nova,pv_Casa Nova\na,1,1,-5,1,0\na,1,2,60,2,3\n"


def load(folder, study=STUDY, table=TABLE):
    (folder / "study.toml").write_text(study)
    (folder / "s.csv").write_text(table)
    file = StudyFile.read(folder)
    return load_study(file), file.notes


def test_lists_by_period_and_defaults(tmp_path):
    study, notes = load(tmp_path)
    assert not notes
    assert study.prices.hydrogen == (0.15, 0.18)
    assert study.spot.tolist() == [[-0.005, 0.06]]
    assert study.net_load_kwh().tolist() == [[[1, -1]]]
    assert study.trade_max_kwh.tolist() == [[8, 9]]
    assert np.isinf(study.spot_max_kwh).all()
    assert (study.alpha, study.beta) == (0.9, 0)


def test_a_table_that_changes_is_read_again(tmp_path):
    tables = (TABLE, TABLE.replace("60", "70"))
    assert [load(tmp_path, table=table)[0].spot[0, 1] for table in tables] == [0.06, 0.07]


@pytest.mark.parametrize(
    ("limits", "can_bind"), [("[8, 7.3]", False), ("[7.9, 9]", True), ("[8, 7.2]", True)]
)
def test_a_trade_limit_can_bind_if_the_stores_could_pass_it(tmp_path, limits, can_bind):
    """The net loads are 1 and -1 kWh, and the tank draws 7 or delivers 6.3."""
    study, _ = load(tmp_path, STUDY.replace("[8, 9]", limits))
    assert study.trade_limit_can_bind().tolist() == [can_bind]


def test_a_missing_pv_column_and_a_spare_column_are_noted(tmp_path):
    study, notes = load(tmp_path, table=TABLE.replace("pv_Casa Nova", "wind"))
    assert not study.pv_kwh.any()
    assert "has no PV" in notes[0] and "wind" in notes[1]


def test_faults_in_the_keys_and_in_the_table_come_together(tmp_path):
    study = STUDY.replace("0.75", "75").replace("[8, 9]", "[8, -9]") + '[[prosumers]]\nname = "casa nova"\n'
    with pytest.raises(InputError) as error:
        load(tmp_path, study, TABLE.replace("60,2", ",-2").replace("pv_Casa Nova", "pv_Casa Nva"))
    for part in (
        "prosumers[1].hydrogen.electrolyser_efficiency = 75",
        "prosumers[1].trade_max_kwh: [8, -9] must be a number of at least 0",
        "2 prosumers are named",
        "s.csv, line 3: spot_price is empty",
        "= -2 is negative",
        "did you mean pv_casa_nova?",
    ):
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[150, 180]", "[150, 180, 170]", "hydrogen_price_eur_mwh has 3 values, but s.csv has 2 periods"),
        ("hydrogen_price_eur_mwh = [150, 180]", "", "is missing, and prosumer Casa Nova has hydrogen"),
        ("Casa Nova", "mill", "s.csv has no column load_mill"),
        ("s.csv", "none.csv", "none.csv"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, STUDY.replace(old, new))

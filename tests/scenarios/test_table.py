import pickle

import numpy as np
import pytest

from stochec.errors import InputError
from stochec.inputs.tables import write_table
from stochec.scenarios.table import read_scenarios

HEADER = "scenario,probability,period,spot_price"


@pytest.fixture
def read(tmp_path):
    def read_rows(rows, notes=None, header=HEADER):
        (tmp_path / "s.csv").write_text("\n".join([header, *rows.split()]))
        return read_scenarios(tmp_path / "s.csv", [] if notes is None else notes)

    return read_rows


def test_rows_come_in_any_order_and_keep_their_lines(read):
    table = read("10,.75,2,4 2,.25,2,2 10,.75,1,3 2,.25,1,")
    assert (table.names, table.probability.tolist(), table.periods) == (["2", "10"], [0.25, 0.75], 2)
    np.testing.assert_array_equal(table.values["spot_price"], [[np.nan, 2], [3, 4]])
    assert pickle.loads(pickle.dumps(table)).place(1, 0) == "s.csv, line 4"


def test_names_stay_text_through_a_round_trip(read, tmp_path):
    table = read("007,.25,1,1.5 7,.25,1,2 NA,.25,1,3 =1+1,.25,1,4")
    write_table(table.to_frame(), tmp_path / "copy.csv")
    copy = read_scenarios(tmp_path / "copy.csv", [])
    assert dict(zip(copy.names, copy.values["spot_price"][:, 0], strict=True)) == {
        "007": 1.5,
        "7": 2,
        "NA": 3,
        "=1+1": 4,
    }


def test_rounded_probabilities_are_scaled_and_impossible_scenarios_dropped(read):
    notes = []
    table = read("a,.3333,1,1 b,.3333,1,2 c,0,1,3 d,.3333,1,4", notes)
    assert table.names == ["a", "b", "d"]
    assert table.probability == pytest.approx([1 / 3] * 3, abs=1e-15)
    assert "sum to 0.9999" in notes[0]
    assert notes[1].endswith("probability 0 are left out: c")


def test_a_column_of_remarks_is_ignored_with_a_note(read):
    notes = []
    assert list(read("a,1,1,5,windy", notes, f"{HEADER},Remarks").values) == ["spot_price"]
    assert notes == ["s.csv: the column Remarks is ignored"]


def test_all_problems_are_reported_at_once(read):
    with pytest.raises(InputError) as raised:
        read("a,.5,1,1 a,.5,2,x a,.4,3,1 a,.5,2,1 b,-.1,1,1 b,-.1,3,1 ,.5,1,1 b,-.1,0,1")
    for expected in (
        "line 3: spot_price is 'x'",
        "line 4: probability = 0.4, but other rows of scenario a have 0.5",
        "line 5: scenario a, period 2 is a duplicate of line 3",
        "line 6: probability = -0.1 is negative",
        "scenario b has no row for period 2",
        "line 8: scenario is empty",
        "line 9: period = 0 must be a whole number from 1",
        "sum to 0.4, not 1",
    ):
        assert expected in str(raised.value)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,50,1,1 b,50,1,1", "not in percent"),
        ("a,.3,1,1 b,.3,1,1 c,.3,1,1", "sum to 0.9, not 1"),
        ("a,.4991,1,1 b,.4991,1,1", "sum to 0.9982, not 1"),
        ("a,0,1,1", "sum to 0, not 1"),
        ("a,,1,1", "probability is empty"),
        ("a,1,1e9,1", "from 1 to 1,500"),
        ("a,1,1.5,1", "whole number"),
        ("a,.4,1,1 b,.3,1,1 c,.3,1,1 c,.3,11,1", "line 5: scenario c has a period 11, but most"),
        (" ".join(f"{name},0,1500,1" for name in range(1400)), "the limits are 50,000 scenarios"),
    ],
    ids=range(9),
)
def test_a_bad_table_is_explained(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(rows)


def test_key_and_value_columns_are_needed(read):
    with pytest.raises(InputError, match="no column probability"):
        read("a,1,1", header="scenario,period,spot_price")
    with pytest.raises(InputError, match="no column of values"):
        read("a,1,1", header="scenario,probability,period")


@pytest.mark.real_data
def test_the_authors_ampl_tree_reads_like_its_table(shared):
    ampl = read_scenarios(next((shared / "data/downloads/authors").glob("*.dat")), [])
    table = read_scenarios(shared / "cases/bidding-authors-8/scenarios.csv", [])
    assert ampl.probability == pytest.approx(table.probability)
    for column, values in table.values.items():
        np.testing.assert_allclose(ampl.values[column], values, atol=1e-5)

import numpy as np
import pandas as pd
import pytest

from stochec.errors import InputError
from stochec.inputs.ampl_tree import is_ampl_tree, read_ampl_tree

# A synthetic day of three periods: day-ahead, reserve, period 1, period 2, an auction, period 3, ratios.
SIZES = [3, 3, 2, 2, 1, 2, 3]
SCENARIOS = [
    [100, 100, 100, 5, 6, 7, 0.1, 0.0, 0.2, 0.5, 90, 0.3, 0.0, 0.5, 1.5, 3.0],
    [100, 100, 100, 5, 6, 7, 0.9, 0.9, 0.9, 0.9, 99, 0.9, 0.9, 9.0, 9.0, 9.0],
    [100, 100, 100, 5, 6, 7, 0.1, 0.0, 0.4, 0.6, 80, 0.5, 0.1, 1.2, 0.4, 1.0],
]


def statement(name, rows):
    return f"param {name} :=\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows) + ";\n"


TREE = (
    "# synthetic; param Prob0 := 1 1;\n"
    + statement("nRVSG", list(enumerate(SIZES, 1))[::-1])
    + statement("Scen0", [(i, s, x) for s, row in enumerate(SCENARIOS, 1) for i, x in enumerate(row, 1)])
    + statement("Prob0", enumerate([0.25, 0, 0.75], 1))
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_small_tree_worked_by_hand(save, encoding):
    path, notes = save(TREE.encode(encoding), "tree.txt"), []
    frame = read_ampl_tree(path, notes)
    assert is_ampl_tree(path)
    assert frame["scenario"].tolist() == [1, 1, 1, 3, 3, 3]
    assert "1 of 3 scenarios have probability 0" in notes[0]
    np.testing.assert_array_equal(frame["intraday_1"], [np.nan, np.nan, 90, np.nan, np.nan, 80])
    assert frame["pv_cf"].tolist() == [0, 0.5, 0, 0, 0.6, 0.1]
    # Both scenarios share period 1's node: 0.25 * 50 + 0.75 * 100, and 0.25 * 100 + 0.75 * 120.
    assert frame["surplus_price"].tolist() == pytest.approx([87.5, 100, 100, 87.5, 40, 100])
    assert frame["shortfall_price"].tolist() == pytest.approx([115, 150, 180.3, 115, 100, 100])


def test_other_files_are_not_trees(save, tmp_path):
    assert not is_ampl_tree(save("scenario,probability,period\n1,1,1\n", "table.dat"))
    assert not is_ampl_tree(tmp_path / "absent.dat")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 0.75\n;", "3 0.75", "no complete statement `param Prob0"),
        ("11 1 90\n", "", "Scen0 must give each index"),
        ("11 1 90", "11 1 ninety", "'ninety', which is not a number"),
        ("3 0.75\n", "", "call for 16 for each of 2"),
        ("3 0.75", "3 -0.75", "can't be negative"),
        ("5 1\n4 2", "5 0\n4 3", "nRVSG does not describe"),
    ],
)
def test_a_broken_tree_is_refused(save, old, new, message):
    with pytest.raises(InputError, match=message):
        read_ampl_tree(save(TREE.replace(old, new)), [])


@pytest.mark.real_data
def test_the_authors_tree_gives_the_known_table(shared):
    frame = read_ampl_tree(shared / "data/downloads/authors/FTC_10_2023_12-001.dat", [])
    known = pd.read_csv(shared / "cases/bidding-authors-8/scenarios.csv")
    frame["scenario"] = frame["scenario"].factorize()[0] + 1
    pd.testing.assert_frame_equal(frame, known, rtol=0, atol=1e-6)

import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stochec
from stochec.cli.tree import command
from stochec.errors import InputError
from stochec.inputs.history import write_history
from stochec.scenarios.synthetic import synthetic_history
from stochec.scenarios.table import read_scenarios
from stochec.scenarios.two_stage import Prosumer
from stochec.workflows.tree import make_tree

DAY = "2024-03-01"
EXAMPLES = Path(__file__).parents[2] / "scenario_trees"
STUDY = """
problem = "bidding"
scenarios = {{ file = "tree.csv" }}
market = {{ {market} }}
wind = {{ capacity_mw = 30 }}
pv = {{ capacity_mw = 30 }}
demand = {{ file = "demand.csv", shift_cost_eur_mwh = 1 }}

[battery]
capacity_mwh = 10
power_mw = 3
round_trip_efficiency = 0.8
soc_initial = 0.4
soc_final = 0.4
"""


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "history.csv"
    write_history(synthetic_history("2024-01-01", 70), path)
    return path


def solve_on(folder, tree, period_h, market="", **options):
    """A small community with flexible demand, on the scenario table `tree`."""
    folder.mkdir()
    tree.to_csv(folder / "tree.csv", index=False)
    demand = pd.DataFrame({"period": np.unique(tree["period"])})
    demand = demand.assign(central_mwh=12 * period_h, min_mwh=9 * period_h, max_mwh=15 * period_h)
    demand.to_csv(folder / "demand.csv", index=False)
    (folder / "study.toml").write_text(STUDY.format(market=market))
    return stochec.solve(folder / "study.toml", **options)


def test_the_command_writes_the_tree_that_it_reports(history, tmp_path, capsys):
    command(history, DAY, tmp_path / "tree.csv", scenarios=9, seed=4)
    assert "9 scenarios of 24 periods, 3 day-ahead nodes" in capsys.readouterr().out
    notes = []
    written = read_scenarios(tmp_path / "tree.csv", notes)
    pd.testing.assert_frame_equal(written.to_frame(), make_tree(history, DAY, 9, seed=4).table.to_frame())
    assert notes == []


def test_another_process_with_other_threads_writes_the_same_bytes(history, tmp_path):
    script = (
        f"import sys, stochec.workflows.tree as t; t.make_tree(sys.argv[1], {DAY!r}, 30, out=sys.argv[2])"
    )
    for threads in ("1", "2"):
        variables = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONHASHSEED"], threads)
        arguments = [sys.executable, "-c", script, history, tmp_path / threads]
        subprocess.run(arguments, env=os.environ | variables, check=True, timeout=120)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


def test_an_arbitrage_table_has_the_prosumers_daily_energy(history, tmp_path):
    options = {"generator": "normal", "fan_size": 300, "period_minutes": 120}
    command(history, DAY, tmp_path / "a.csv", scenarios=40, prosumer=["Ana=60,80", "b=10,0"], **options)
    table = read_scenarios(tmp_path / "a.csv", [])
    assert (len(table.names), table.periods, len(set(table.probability)) > 1) == (40, 12, True)
    daily = {column: table.probability @ values.sum(axis=1) for column, values in table.values.items()}
    del daily["spot_price"]
    assert daily == pytest.approx({"load_ana": 60, "pv_ana": 80, "load_b": 10, "pv_b": 0}, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period_minutes": 120}, "name prosumers"),
        ({"prosumers": [Prosumer("a", 1, 1)], "tolerance": 0.5}, "takes no tolerance"),
        ({"prosumers": [Prosumer("a", 1, 1)], "period_minutes": 50}, "doesn't divide a day"),
        ({"prosumers": [Prosumer("a", 1, 1), Prosumer("A", -1, 1)]}, "name of its own\n.*0 kWh or more"),
        ({"out": "tree.xlsx"}, "written as CSV"),
    ],
)
def test_bad_options_are_explained(history, options, message):
    with pytest.raises(InputError, match=message):
        make_tree(history, DAY, 5, **options)


def test_the_history_is_never_overwritten(history):
    with pytest.raises(InputError, match="the history itself"):
        make_tree(history, DAY, 5, out=history)


def test_the_recipes_make_the_example_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make.py", str(tmp_path)])
    runpy.run_path(str(EXAMPLES / "make.py"))
    made = [path for path in tmp_path.glob("*.csv") if not path.name.startswith("history")]
    assert len(made) == 4
    for path in made:
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(EXAMPLES / path.name), atol=0.011)


def test_hours_cut_into_quarters_that_are_revealed_together_keep_the_optimum(history, tmp_path):
    tree = make_tree(history, DAY, 6).table.to_frame()
    hourly = tree.drop(columns=tree.filter(regex="reserve|intraday").columns)
    assert hourly["surplus_price"].min() > 0
    quarters = hourly.loc[hourly.index.repeat(4)].assign(period=np.tile(np.arange(1, 97), 6))
    (tmp_path / "calendar.toml").write_text("period_minutes = 15\nreveal_minutes = 60")
    market, options = "min_bid_mwh = 0", {"method": "ef", "gap": 1e-8}
    by_hour = solve_on(tmp_path / "hours", hourly, 1, market, **options)
    by_quarter = solve_on(
        tmp_path / "quarters", quarters, 0.25, f'{market}, calendar = "../calendar.toml"', **options
    )
    assert by_quarter.objective == pytest.approx(by_hour.objective, rel=1e-6)


def test_every_method_solves_the_quarter_hour_calendar(tmp_path):
    tree, market = pd.read_csv(EXAMPLES / "quarter-hourly-4.csv"), 'calendar = "iberia-2025"'
    # Purchases and income nearly cancel on this day, so the gap is asked for in EUR.
    baseline, ef, ph = (
        solve_on(tmp_path / method, tree, 0.25, market, method=method, abs_gap=150)
        for method in ("baseline", "ef", "ph")
    )
    assert ef.status == ph.status == "optimal"
    assert baseline.objective < max(ef.objective, ph.objective) <= min(ef.bound, ph.bound) + 1e-4


@pytest.mark.real_data
@pytest.mark.parametrize(("day", "periods"), [("2018-05-15", 24), ("2018-10-28", 25)])
def test_the_spanish_history_goes_to_audited_bids(shared, tmp_path, day, periods):
    built = make_tree(shared / "data/history/spain_2016_2018.csv", day, 100)
    result = solve_on(tmp_path / "study", built.table.to_frame(), 1, gap=0.02)
    assert (result.status, len(built.table.names)) == ("optimal", 100)
    assert result.tables["bids"]["period"].nunique() == periods
    assert result.audit < 1e-5

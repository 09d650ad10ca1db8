"""Studies that name a module, as users write them."""

import json
import subprocess
import sys

import pytest

import stochec
from stochec.workflows.study import Study
from tests.cluster.processes import PATIENCE_S

MODULE = """\
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node
from tariffs import PRICE
print("importing")

def scenario_creator(name, cost=3):
    from pathlib import Path
    print("building", name)
    demand = float(Path("demands.txt").read_text().split()[int(name[-1])])
    m = pyo.ConcreteModel()
    m.order, m.sold = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=PRICE * m.sold - cost * m.order, sense=pyo.maximize)
    attach_root_node(m, 0, [m.order])
    return m
"""
DECLARED = """
def inparser_adder(cfg):
    cfg.add_to_config("unit_cost", "", domain=int, default=3)
    cfg.add_to_config("free", "", domain=bool, default=False)
"""
PASSED = """
def kw_creator(cfg):
    return {"cost": cfg.get("unit_cost")}
"""


def write_study(folder, keys="options = { num_scens = 4 }", code=MODULE, module="code/vendor.py", price=5):
    (folder / "code").mkdir(parents=True, exist_ok=True)
    (folder / "code" / "vendor.py").write_text(code)
    (folder / "code" / "tariffs.py").write_text(f"PRICE = {price}")
    (folder / "demands.txt").write_text("20 50 60 90")
    (folder / "study.toml").write_text(f'problem = "model"\n[model]\nmodule = "{module}"\n{keys}\n')
    return folder / "study.toml"


def command(*arguments, cwd):
    line = [sys.executable, "-m", "stochec", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, cwd=cwd, timeout=PATIENCE_S)


@pytest.mark.parametrize(
    ("keys", "code", "profit"),
    [
        ("options = { num_scens = 4, cost = 4 }", "", 20),
        ('scenario_names = ["day1"]', "", 100),
        ("options = { num-scens = 4, unit_cost = 4, default_rho = 2 }", DECLARED + PASSED, 20),
        ("options = { num_scens = 4, unit_cost = 4 }", PASSED, 20),
        ("", "def scenario_names_creator(count): return ['day3']", 180),
    ],
)
def test_a_module_may_have_any_of_the_helpers(tmp_path, keys, code, profit):
    assert stochec.solve(write_study(tmp_path, keys, MODULE + code), "ef").objective == pytest.approx(profit)


def test_two_studies_keep_their_own_sibling_modules(tmp_path):
    studies = [write_study(tmp_path / str(price), module="code/vendor", price=price) for price in (5, 4)]
    assert [stochec.solve(study, "ef").objective for study in studies] == pytest.approx([62.5, 20])
    assert "tariffs" not in sys.modules


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"module": "nowhere.py"}, "there is no file .*nowhere.py"),
        ({"module": "nowhere.at_all"}, "no module nowhere.at_all is installed"),
        ({"code": "import nowhere"}, r"vendor.py, line 1: ModuleNotFoundError: No module named 'nowhere'"),
        ({"code": "\ndef broken(:"}, r"vendor.py, line 2: SyntaxError"),
        ({"code": "raise SystemExit('no licence')"}, "line 1: SystemExit: no licence"),
        ({"code": ""}, "has no function scenario_creator"),
        ({"keys": ""}, "Give the number of scenarios"),
        ({"keys": "options = { num_scens = 0 }"}, "must be at least 1"),
        ({"keys": "options = { num_scens = 2.5 }"}, "num_scens = 2.5 must be whole"),
        ({"keys": "options = { num_scens = 'many' }"}, "num_scens = 'many' is not valid"),
        ({"keys": "options = { branching_factors = [999, 999, 999] }"}, "more than the limit"),
        ({"keys": "options = { num_scen = 4 }"}, "not a known option; did you mean num_scens"),
        ({"keys": "options = { num_scens = 4, cots = 4 }"}, "not a known option; did you mean cost"),
        ({"keys": "options = { free = 'false' }", "code": MODULE + DECLARED}, "must be true or false"),
    ],
)
def test_a_study_that_cannot_be_opened(tmp_path, changes, message):
    with pytest.raises(stochec.InputError, match=message):
        _ = Study.open(write_study(tmp_path, **changes)).data


def test_a_day_is_refused_by_its_name(tmp_path):
    with pytest.raises(stochec.InputError, match="--day doesn't apply to the model problem"):
        stochec.solve(write_study(tmp_path), day="2025-06-01")


def test_a_comparison_says_which_method_a_note_is_about(tmp_path):
    options = "--vss", "--max-iterations", 0, "--no-finish", "--no-report"
    shown = command("compare", write_study(tmp_path), *options, cwd=tmp_path).stdout
    assert "was proven. (ph-pure; ph)" in shown
    assert "With perfect information          110.00\n" in shown


def test_a_dict_is_not_blamed_as_a_file():
    with pytest.raises(stochec.InputError, match=r"^The study: model\.module"):
        stochec.solve({"problem": "model", "model": {"module": "nowhere.py"}})


def test_a_run_is_not_resumed_after_a_sibling_module_changes(tmp_path):
    stochec.solve(write_study(tmp_path), out=tmp_path / "run")
    with pytest.raises(stochec.InputError, match=r": tariffs\.py changed"):
        stochec.solve(write_study(tmp_path, price=6), out=tmp_path / "run", resume=True)


def test_a_checkpoint_resumes_only_with_the_same_data(tmp_path):
    study, out = write_study(tmp_path), tmp_path / "run"
    assert stochec.solve(study, gap=1e-6, out=out, max_iterations=1, finish=False).status == "feasible"
    (tmp_path / "demands.txt").write_text("20 50 60 91")
    with pytest.raises(stochec.InputError, match="the data of the scenarios changed"):
        stochec.solve(study, gap=1e-6, out=out, resume=True)
    resumed = stochec.solve(write_study(tmp_path), gap=1e-6, out=out, resume=True)
    assert (resumed.status, resumed.objective) == ("optimal", pytest.approx(62.5))


def test_a_finished_run_or_sweep_is_kept_only_with_the_same_data(tmp_path):
    study, costs = write_study(tmp_path), {"model.options.cost": [3, 4]}
    calls = [
        lambda: stochec.solve(study, "ef", out=tmp_path / "run", resume=True).wall_seconds,
        lambda: stochec.sweep(study, costs, "ef", out=tmp_path / "sweep", resume=True)["wall_seconds"].sum(),
    ]
    assert [call() for call in calls] == [call() for call in calls]
    (tmp_path / "demands.txt").write_text("200 500 600 900")
    for call in calls:
        with pytest.raises(stochec.InputError, match="the data of the scenarios changed"):
            call()


def test_shards_of_a_sweep_over_an_installed_module_find_each_other(tmp_path):
    study = write_study(tmp_path, module="mpisppy.tests.examples.farmer")
    for shard in ("1/2", "2/2"):
        options = "--method", "ef", "--shard", shard, "--out", "sweep", "--no-report"
        command("sweep", study, "model.options.num_scens=3,6", *options, cwd=tmp_path)
    assert (tmp_path / "sweep" / "sweep.csv").read_text().count(",optimal,") == 2


def test_a_run_resumes_where_its_module_is_imported_already(tmp_path, monkeypatch):
    first = stochec.solve(write_study(tmp_path), "ef", out=tmp_path / "run")
    monkeypatch.setitem(sys.modules, "vendor", sys)
    assert stochec.solve(tmp_path, "ef", out=tmp_path / "run", resume=True).wall_seconds == first.wall_seconds


def test_an_unbounded_model_names_no_idle_variable(tmp_path):
    spare = "m.idle, m.gift = pyo.Var(range(5)), pyo.Var()\n    m.profit = pyo.Objective(expr=m.gift + "
    study = write_study(tmp_path, code=MODULE.replace("m.profit = pyo.Objective(expr=", spare))
    with pytest.raises(stochec.NoSolutionError, match=r"without limit as gift rises\."):
        stochec.solve(study, "ef")


def test_a_sweep_varies_an_option(tmp_path):
    table = stochec.sweep(write_study(tmp_path), {"model.options.cost": [3, 4]}, "ef", out=tmp_path / "sweep")
    assert table["objective"].tolist() == pytest.approx([62.5, 20])


def test_unseeded_random_numbers_are_pointed_out(tmp_path):
    code = MODULE.replace("demand = ", "demand = __import__('random').random() + ")
    assert "Seed its random numbers" in stochec.solve(write_study(tmp_path, code=code), "ef").notes[-1]


def test_two_ranks_build_each_scenario_once_and_leave_standard_output_to_the_result(tmp_path):
    logging = "    with open('built.txt', 'a') as log: print(name, file=log)\n    return m"
    code = "import mpisppy.cylinders.hub\n" + MODULE.replace("    return m", logging)
    study = write_study(tmp_path / "study", code=code)
    process = command("solve", study, "--ranks", 2, "--json", "--out", "run", cwd=tmp_path)
    result = json.loads(process.stdout)
    assert (result["ranks"], result["sense"]) == (2, "max")
    assert result["objective"] == pytest.approx(62.5, rel=0.0025)
    # Each rank also builds the first and the last, to compare them, and the root repeats the first.
    built = (study.parent / "built.txt").read_text().split()
    assert sorted(built) == ["scen0"] * 3 + ["scen1", "scen2"] + ["scen3"] * 3
    assert not list(tmp_path.rglob("*.log")) and not list(tmp_path.rglob("__pycache__"))
    assert "order" in (tmp_path / "run" / "report.html").read_text()


def test_an_error_on_one_rank_is_shown_once(tmp_path):
    study = write_study(tmp_path, "options = { num_scens = 4 }", MODULE.replace("[int(", "[2 * int("))
    process = command("solve", study, "--ranks", 2, cwd=tmp_path)
    assert process.returncode == 2
    assert process.stderr.count("vendor.py, line 9: IndexError") == 1
    assert "Traceback" not in process.stderr


def test_the_example_has_its_known_answer(tmp_path):
    study = stochec.write_example("model", tmp_path)
    assert stochec.solve(study, "ef").objective == pytest.approx(89_751.67, abs=0.01)

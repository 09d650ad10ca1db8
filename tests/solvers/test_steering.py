"""What a researcher can set in hedging, and see of it through mpi-sppy's hooks."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

from stochec.errors import InputError
from stochec.solvers.decomposition import Written
from stochec.solvers.hedging.search import hedge
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from tests.solvers.test_hedging import DEMANDS, news_vendor

HOOKS = ("pre_iter0", "post_iter0", "miditer", "pre_solve", "post_solve", "enditer", "post_everything")


@pytest.fixture
def extension(tmp_path):
    def write(body):
        head = "from mpisppy.extensions.extension import Extension\nclass Own(Extension):\n"
        (tmp_path / "own.py").write_text(head + body)
        return (f"{tmp_path / 'own.py'}:Own",)

    return write


def in_each_model(hook, statement):
    return (
        f"    def {hook}(self):\n        for s in self.opt.local_scenarios.values():\n"
        f"            own = s._mpisppy_model; key = ('ROOT', 0); {statement}\n"
    )


def test_an_extension_is_called_at_the_usual_hooks(extension, capsys):
    body = "".join(f"    def {hook}(self, *_):\n        print('{hook}')\n" for hook in HOOKS)
    options = SolveOptions(gap=0, max_iterations=2, extensions=extension(body))
    hedge(news_vendor([20.0, 40.0])[0], Run(options))
    solves = ["pre_solve", "post_solve"] * 2
    iteration = ["miditer", *solves, "enditer"]
    expected = ["pre_iter0", *solves, "post_iter0", *iteration, *iteration, "post_everything"]
    assert capsys.readouterr().out.split() == expected


@pytest.mark.parametrize("adapt_rho", [False, True])
def test_rho_starts_as_asked_and_stays_if_fixed(extension, capsys, adapt_rho):
    watcher = extension(in_each_model("miditer", "print(own.rho[key].value)"))
    options = SolveOptions(gap=0, rho=1e-3, adapt_rho=adapt_rho, max_iterations=4, extensions=watcher)
    hedge(news_vendor(DEMANDS)[0], Run(options))
    seen = list(map(float, capsys.readouterr().out.split()))
    assert seen[0] == 1e-3
    assert (max(seen) > 1e-3) == adapt_rho


@pytest.mark.parametrize("meddling", ["own.W[key] = 7.0", "own.rho[key] = 50.0", "s.bought.fix(11)"])
def test_no_extension_spoils_the_bound_or_the_plan(extension, meddling):
    problem, best = news_vendor(DEMANDS)
    options = SolveOptions(max_iterations=8, extensions=extension(in_each_model("miditer", meddling)))
    outcome = hedge(problem, Run(options))
    assert outcome.objective - 1e-6 <= best <= outcome.bound + 1e-6


def test_an_extension_that_fails_is_named_with_its_line(extension):
    options = SolveOptions(extensions=extension("    def miditer(self):\n        1 / 0\n"))
    with pytest.raises(InputError, match=r"failed in miditer \(.*own.py, line 4\): ZeroDivisionError"):
        hedge(news_vendor(DEMANDS)[0], Run(options))


def test_the_limit_on_iterations_leaves_a_plan_and_says_so():
    problem, best = news_vendor(DEMANDS)
    run = Run(SolveOptions(gap=0, max_iterations=1))
    outcome = hedge(problem, run)
    assert [row.phase for row in run.history].count("relaxation") == 1
    assert outcome.objective <= best < outcome.bound
    assert "limit on iterations" in outcome.notes[0]


STOCK = """
from mpisppy.extensions.fixer import Fixer, Fixer_tuple
from mpisppy.extensions.wtracker_extension import Wtracker_extension

class Tracker(Wtracker_extension):
    ph_options = {"wtracker_options": {"wlen": 2, "file_prefix": "w"}}

class Fix(Fixer):
    def lists(s):
        return [], [Fixer_tuple(s.copies, th=100.0, nb=1)]

    ph_options = {"fixeroptions": {"verbose": False, "boundtol": 0.01, "id_fix_list_fct": lists}}
"""


def with_an_original(subproblem):
    def original(_):
        model = pyo.ConcreteModel()
        model.copies = pyo.Var(bounds=(0, 100))
        model.nothing = pyo.Objective(expr=0 * model.copies, sense=pyo.maximize)
        return Written(model, [model.copies])

    return replace(subproblem, build=lambda: replace(subproblem.build(), write=original))


def test_mpi_sppy_s_extensions_take_options_and_see_the_author_s_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stock.py").write_text(STOCK)
    problem = news_vendor(DEMANDS)[0]
    problem = replace(problem, subproblems=list(map(with_an_original, problem.subproblems)))
    run = Run(
        SolveOptions(gap=0, pure=True, max_iterations=6, extensions=("stock.py:Tracker", "stock.py:Fix"))
    )
    hedge(problem, run)
    residuals = [row.residual for row in run.history if row.phase == "relaxation"]
    assert residuals[0] > 1 and residuals[-1] < 1e-9  # Fixed at their mean, the points agree.
    (table,) = tmp_path.glob("w_stdev_*.csv")
    assert "copies" in table.read_text()


def test_an_extension_that_lacks_an_option_is_told_how_to_get_it():
    options = SolveOptions(extensions=("mpisppy.extensions.fixer:Fixer",))
    with pytest.raises(InputError, match=r"ph_options = \{'fixeroptions': ...\}"):
        hedge(news_vendor(DEMANDS)[0], Run(options))

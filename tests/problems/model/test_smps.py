"""SMPS files, as the standard has them and as people write them."""

import re
import subprocess
import sys
from random import Random

import numpy as np
import pytest
from scipy import stats

import stochec
from stochec.cli.application import run
from stochec.problems.model.audit import Findings
from stochec.problems.model.bundling import Bundling
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Run
from stochec.workflows.study import Study
from tests.problems.model.smps_files import (
    CORE,
    DEMANDS,
    STOCH,
    STORE,
    TIME,
    edited,
    independent,
    stoch,
    write,
)

OPTIMA = {
    "sslp_5_25_50": -121.60,
    "sslp_15_45_5": -262.40,
    "sslp_10_50_50": -364.64,
    "dcap233_200": 1_834.565,
    "sizes10": 224_564.3,
    "4node256": 425.375,
    "storm125": 15_512_091.18,
    "pltexpA4_6": -19.599417,
    "lands": 381.853333,
    "lands3stage": 719.206667,
    "pgp2": 447.32436,
    "sgpf5y4": -4_031.303,
    "wati10_16": -2_158.7519,
    "fxm3_6": 18_615.43,
}
EXPLICIT = """\
TIME
PERIODS EXPLICIT
 NOW
 THEN
ROWS
 COST NOW
 DEMAND THEN
 BUDGET NOW
 STOCK THEN
COLUMNS
 SOLD THEN
 ORDER NOW
ENDATA
"""
BLOCKS = "\n".join(f" BL NEED THEN 0.25\n    RHS DEMAND {demand}" for demand in DEMANDS)
SCENARIOS = "\n".join(f" SC S{demand} 'ROOT' 0.25 THEN\n    rhs DEMAND {demand}" for demand in DEMANDS)


def cost(path, method="ef", **keys):
    overrides = {f"model.{key}": value for key, value in keys.items()}
    return stochec.solve(path, method, gap=1e-7, overrides=overrides).objective


def scenarios_of(path, **keys):
    return Study.open(path, {f"model.{key}": value for key, value in keys.items()}).data.build(Run())


def before_the_end(text):
    return "DEMAND    10\n", f"DEMAND    10\n{text}\n"


@pytest.mark.parametrize(
    ("changes", "files", "optimum"),
    [
        ([], {}, -62.5),
        ([], {"core": CORE + "Written in 1994.\n"}, -62.5),
        ([("SOLD      DEMAND    1\n", "SOLD      DEMAND    1   $ as GLPK remarks\n")], {}, -62.5),
        (
            [("COST      3", "COST -3"), ("COST      -5", "COST 5")],
            {"core": "*SENSE:Maximize\n" + CORE},
            62.5,
        ),
        ([("ROWS\n", "OBJSENSE MIN\nROWS\n")], {"core": "*SENSE:Maximize\n" + CORE}, -62.5),
        ([], {"stoch": stoch(independent(values=(20, 50, 60, "Inf")))}, -62.5),
        ([], {"stoch": stoch("BLOCKS DISCRETE", BLOCKS)}, -62.5),
        ([], {"stoch": stoch("SCENARIOS", SCENARIOS)}, -62.5),
        ([], {"stoch": stoch(independent("INDEP DISCRETE ADD", values=(10, 40, 50, 80)))}, -62.5),
        ([], {"stoch": stoch(independent("INDEP DISCRETE MULTIPLY", values=(2, 5, 6, 9)))}, -62.5),
        ([("DEMAND    10", "DEMAND    99")], {"stoch": stoch(independent(start=" UP BND SOLD "))}, -62.5),
        # A core in another order than its periods.
        ([(" L  BUDGET\n", ""), ("COLUMNS\n    O", " L  BUDGET\nCOLUMNS\n    O")], {"time": EXPLICIT}, -62.5),
        ([("ORDER ", "OR DER"), ("DEMAND", "D E M ")], {}, -62.5),
        ([("\n    ", "\n"), ("  ", "\t"), ("\n", "\r\n"), ("ROWS", "rows"), (" L", " l")], {}, -62.5),
        (
            [("ORDER     BUDGET ", "ORDER     COST   "), ("STOCH ", "NAME "), ("\nRHS", "\nRHS  RHS")],
            {},
            -62.5,
        ),
        ([("    RHS       BUDGET", "              BUDGET"), ("100", "1.D2")], {}, -62.5),
        ([before_the_end("    RHS       COST      7")], {}, -69.5),
        ([("ROWS", "OBJSENSE\n    MAX\nROWS"), ("COST      3", "COST      -3"), ("-5", "5")], {}, 62.5),
        ([("ROWS", "OBJSENSE MAXIMIZE\nROWS"), ("COST      3", "COST      -3"), ("-5", "5")], {}, 62.5),
        ([("ROWS\n", "OBJNAME\n COST\nROWS\n N  OTHER\n"), ("-1\n", "-1  OTHER 1\n")], {}, -62.5),
        # Ranges force an order of 70, 100 and 80.
        ([before_the_end("RANGES\n    RNG       BUDGET    -30")], {}, -40),
        ([(" L  BUDGET", " G  BUDGET"), before_the_end("RANGES\n    RNG       BUDGET    5")], {}, 25),
        ([(" L  BUDGET", " E  BUDGET"), before_the_end("RANGES\n    RNG       BUDGET    -20")], {}, -22.5),
        ([before_the_end("BOUNDS\n UI BND       ORDER     30.5")], {}, -47.5),
        ([before_the_end("BOUNDS\n BV BND       ORDER     0.0")], {}, -2),
        # An integer column with no bound is binary.
        ([("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n"), ("-1\n", "-1\n M 'MARKER' 'INTEND'\n")], {}, -2),
        # A price of 2 or 8, and a yield of a half or 1, beside the demand.
        ([], {"stoch": stoch(independent(), independent(start=" SOLD COST ", values=(-2, -8)))}, -62.5),
        ([], {"stoch": stoch(independent(start=" ORDER STOCK ", values=(-0.5, -1)))}, -7.5),
        # A block's second outcome keeps what it doesn't state from the first, and not from the core.
        ([], {"stoch": stoch("BLOCKS", " BL B THEN .5\n RHS DEMAND 40\n BL B THEN .5\n SOLD COST -7")}, -120),
    ],
)
def test_each_way_to_write_a_program(tmp_path, changes, files, optimum):
    assert cost(edited(tmp_path, *changes, **files)) == pytest.approx(optimum)


@pytest.mark.parametrize(
    "endings", [(".COR", ".TIM", ".STO"), (".core", ".time", ".stoch"), (".mps", ".Tim", ".sto")]
)
def test_other_endings(tmp_path, endings):
    path = write(tmp_path, core=b"* caf\xe9\n" + CORE.encode(), endings=endings)
    assert cost({"problem": "model", "model": {"smps": str(path)}}) == pytest.approx(-62.5)
    assert cost(path.with_suffix(endings[2])) == pytest.approx(-62.5)


def test_a_scenario_inherits_from_its_parent(tmp_path):
    lines = [
        " SC LOW ROOT 0.8 T2",
        " SC HIGH ROOT 0.1 T2\n B2 COST 1.5\n RHS NEED 10",
        " SC DEAR HIGH 0.1 T3\n B3 COST 9",
    ]
    result = stochec.solve(write(tmp_path, **STORE, stoch=stoch("SCENARIOS DISCRETE", *lines)), "ef")
    assert result.tables["outcomes"]["value"].tolist() == pytest.approx([1, 14.5, 14.5])
    assert result.schedule.query("variable == 'B2'")["node"].tolist() == ["ROOT_0", "ROOT_1", "ROOT_1"]


@pytest.mark.parametrize(("period", "optimum"), [("T2", 1 + 0.2 * 9 * 2), ("T3", 1 + 0.2 * 9 * 4), ("", 8.2)])
@pytest.mark.parametrize("method", ["ef", "ph", "benders"])
def test_a_number_is_known_from_the_period_that_it_names(tmp_path, method, period, optimum):
    lines = [f" RHS NEED 1 {period} 0.8", f" RHS NEED 10 {period} 0.2"]
    assert cost(write(tmp_path, **STORE, stoch=stoch("INDEP", *lines)), method) == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("changes", "files", "message"),
    [
        ([("SOLD      DEMAND", "SOLD      DEMAN ")], {}, r"cor, line 11: there is no row named 'DEMAN'"),
        ([("100", "1,5")], {}, r"cor, line 13: '1,5' is not a finite number; SMPS has a decimal point"),
        ([("-5", "nan")], {}, r"cor, line 10: 'nan' is not a finite number"),
        ([before_the_end("QUADOBJ\n SOLD SOLD 1")], {}, r"cor, line 14: 'QUADOBJ' is not a section"),
        (
            [before_the_end("BOUNDS\n SC BND SOLD 4")],
            {},
            r"cor, line 15: a bound of type SC is not supported",
        ),
        ([before_the_end(" OTHER STOCK 1")], {}, r"cor, line 14: RHS has a second set"),
        ([before_the_end(" RHS DEMAND 11")], {}, r"cor, line 14: an earlier line gives this number as 10"),
        ([], {"core": CORE.removesuffix("ENDATA\n")}, r"cor, line 14: the file ends without ENDATA"),
        ([], {"core": CORE + "QUADOBJ\n"}, r"cor, line 15: the file goes on after"),
        ([], {"core": ""}, r"cor, line 1: the file ends without ENDATA"),
        ([], {"time": "ENDATA"}, r"tim, line 1: there is nothing before"),
        ([], {"time": TIME.replace("STOCK ", "DEMAND")}, r"tim, line 4: the column SOLD .* the row STOCK"),
        ([], {"time": TIME.replace("SOLD ", "ORDER")}, r"tim, line 4: this period starts before"),
        (
            [],
            {"time": EXPLICIT.replace(" STOCK THEN\n", "")},
            r"tim, line 8: the row STOCK is given no period",
        ),
        ([("0.25", "0.2")], {}, r"sto, line 3: the 4 probabilities that start here sum to 0.8, not 1"),
        (
            [("RHS       DEMAND", "RSH       DEMAND")],
            {},
            r"sto, line 3: there is no column or right-hand side",
        ),
        ([("THEN      0", "LATER     0")], {}, r"sto, line 3: there is no period named 'LATER'"),
        (
            [("RHS       DEMAND", "RHS       BUDGET")],
            {},
            r"sto, line 3: a number of the period NOW is random",
        ),
        ([("DISCRETE", "SUB")], {}, r"sto, line 2: INDEP SUB is not supported"),
        ([], {"stoch": stoch("BLOCKS MVNORMAL")}, r"sto, line 2: BLOCKS MVNORMAL is not supported"),
        (
            [],
            {"stoch": stoch(independent(), "CHANCE", " G STOCK .9")},
            r"sto, line 7: 'CHANCE' is not a section",
        ),
        ([], {"stoch": stoch(independent(), "BLOCKS", BLOCKS)}, r"sto, line 8: line 3 makes the same number"),
        (
            [],
            {"stoch": stoch(independent(), "SCENARIOS", SCENARIOS)},
            r"sto, line 7: SCENARIOS can't be combined",
        ),
        (
            [],
            {"stoch": stoch("SCENARIOS", " SC A B 1 THEN")},
            r"sto, line 3: there is no earlier scenario named",
        ),
        (
            [],
            {"stoch": stoch("SCENARIOS", SCENARIOS, " RHS BUDGET 7")},
            r"sto, line 11: .* share the period NOW",
        ),
        (
            [],
            {"stoch": stoch("INDEP NORMAL", " RHS DEMAND 50 -1")},
            r"sto, line 3: .* a variance of at least 0",
        ),
        (
            [],
            {"stoch": stoch("INDEP NORMAL", " RHS DEMAND 50 4")},
            r"sto, line 3: .* continuous. .*model.sample",
        ),
        ([], {"stoch": stoch()}, r"sto, line 1: the file makes no number random"),
    ],
)
def test_what_is_wrong_or_not_supported_is_refused_with_its_line(tmp_path, changes, files, message):
    with pytest.raises(stochec.InputError, match=rf"vendor\.{message}"):
        cost(edited(tmp_path, *changes, **files))


@pytest.mark.parametrize(
    "change",
    [before_the_end("BOUNDS\n LO BND SOLD 1e30"), ("BUDGET    100", "BUDGET -inf"), ("90  ", "-1e30")],
)
def test_an_infinite_limit_that_nothing_can_meet_is_refused_with_its_line(tmp_path, change):
    with pytest.raises(stochec.InputError, match=r"line \d+: \S+ stands for infinity"):
        cost(edited(tmp_path, change))


def test_a_slip_of_the_pen_never_ends_in_a_traceback(tmp_path):
    random = Random(0)
    ranged = CORE.replace(*before_the_end("RANGES\n RNG BUDGET 90\nBOUNDS\n UP BND SOLD 99\n FR BND ORDER"))
    stochs = STOCH, stoch("BLOCKS", BLOCKS, " UP BND SOLD 5"), stoch("SCENARIOS", SCENARIOS, " RNG DEMAND 4")
    refused = 0
    for _ in range(100):
        files = {"core": ranged, "time": random.choice([TIME, EXPLICIT]), "stoch": random.choice(stochs)}
        kind = random.choice(list(files))
        words = re.findall(r"\s*\S+", files[kind])
        start = random.randrange(len(words))
        words[start : start + random.choice([0, 1, 1, 3])] = random.choices(words, k=random.randrange(2))
        try:
            scenarios = scenarios_of(write(tmp_path, **files | {kind: "".join(words)}))
            scenarios.examine({0: np.zeros(len(scenarios[0].variable_names))}, World())
        except stochec.InputError as error:
            refused += 1
            assert re.search(r"vendor\.(cor|tim|sto)", str(error))
    assert 50 < refused < 100


def test_a_missing_file_is_named(tmp_path):
    path = write(tmp_path)
    path.with_suffix(".tim").unlink()
    with pytest.raises(stochec.InputError, match=r"has no time file: looked for vendor\.tim or \.time"):
        cost(path)


def test_a_tree_past_the_limit_is_refused_before_it_is_built(tmp_path):
    starts = (" RHS DEMAND ", " RHS STOCK ", " SOLD COST ", " ORDER STOCK ", " SOLD STOCK ")
    path = write(tmp_path, stoch=stoch(*(independent(start=start, values=range(1000)) for start in starts)))
    with pytest.raises(stochec.InputError, match=r"line 1004: .* limit of 200,000 .* about 1.0e15 in all"):
        cost(path)
    assert len(scenarios_of(path, sample=7).tree.names) == 7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sample": 0}, "model.sample: 0 must be a whole number"),
        ({"sample": 10**9}, "more scenarios than the limit"),
        ({"sample": [2, 2]}, "each of the 1 stages after the first, but lists 2"),
        ({"options.a": 1}, "model.options applies only with model.module"),
        ({"module": "a.py"}, "can't both be given"),
        ({"marginal_values": ["DEMAN"]}, "no constraint is named DEMAN; did you mean DEMAND"),
    ],
)
def test_bad_keys(tmp_path, keys, message):
    with pytest.raises(stochec.InputError, match=message):
        cost(write(tmp_path), **keys)


def drawn_demands(path, **keys):
    scenarios = scenarios_of(path, **keys)
    return np.array([scenarios[index].matrix.row_upper[-1] for index in scenarios.tree.everything])


@pytest.mark.parametrize(
    ("header", "parameters", "law"),
    [
        ("UNIFORM", "20 90", stats.uniform(20, 70)),
        ("NORMAL", "50 THEN 16", stats.norm(50, 4)),
        ("NORMAL ADD", "50 16", stats.norm(60, 4)),
        ("LOGNORM", "3 0.25", stats.lognorm(0.5, scale=np.exp(3))),
        ("GAMMA", "10 3", stats.gamma(3, scale=10)),
        ("BETA MULTIPLY", "2 5", stats.beta(2, 5, scale=10)),
    ],
)
def test_continuous_distributions(tmp_path, header, parameters, law):
    path = write(tmp_path, stoch=stoch(f"INDEP {header}", f" RHS DEMAND {parameters}"))
    assert stats.kstest(drawn_demands(path, sample=500), law.cdf).pvalue > 0.01
    slices = np.floor(100 * law.cdf(drawn_demands(path, sample=100, sampling="latin_hypercube")))
    assert sorted(slices) == list(range(100))


@pytest.mark.parametrize("text", [STOCH, stoch("BLOCKS", BLOCKS), stoch("SCENARIOS", SCENARIOS)])
def test_a_sample_follows_its_seed_and_a_latin_hypercube_has_exact_shares(tmp_path, text):
    path = write(tmp_path, stoch=text)
    first, again, other = (drawn_demands(path, sample=40, seed=seed).tolist() for seed in (1, 1, 2))
    assert first == again != other
    assert cost(path, sample=40, sampling="latin_hypercube") == pytest.approx(-62.5)


def test_a_sample_of_many_stages_is_a_tree(tmp_path):
    lines = ["INDEP UNIFORM", " B2 COST 1 2", " RHS NEED 0 9"]
    path = write(tmp_path, **STORE, stoch=stoch(*lines))
    for sample, nodes in ((12, 4), ([2, 6], 2)):
        scenarios = scenarios_of(path, sample=sample)
        prices = {(scenarios.tree.paths[i][1], scenarios[i].matrix.cost[1]) for i in range(12)}
        assert len(prices) == len({price for _, price in prices}) == nodes
    assert "the decisions before T3 know" in stochec.solve(path, overrides={"model.sample": 7}).notes[0]


def test_a_sample_of_listed_scenarios_follows_their_tree(tmp_path):
    lines = [" SC A ROOT .25 T2\n RHS NEED 2", " SC B ROOT .5 T2\n B2 COST 3", " SC C B .25 T3\n RHS NEED 5"]
    path = write(tmp_path, **STORE, stoch=stoch("SCENARIOS", *lines))
    scenarios = scenarios_of(path, sample=[4, 3], sampling="latin_hypercube")
    drawn = [(scenarios[i].matrix.cost[1], scenarios[i].matrix.row_lower[2]) for i in range(12)]
    assert sorted(drawn) == [(2, 2)] * 3 + [(3, 1)] * 6 + [(3, 5)] * 3


def test_scenarios_share_what_is_not_random(tmp_path):
    scenarios = scenarios_of(write(tmp_path))
    assert scenarios[0].matrix.rows is scenarios[3].matrix.rows
    assert scenarios[0].matrix.cost is scenarios[3].matrix.cost
    subproblems = Bundling(scenarios, scenarios.tree.below(1), World()).decomposition().subproblems
    first, *others = (subproblem.build().matrix for subproblem in subproblems)
    assert all(other.rows is first.rows for other in others)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_the_audit_finds_each_kind_of_violation_in_any_unit(tmp_path, unit):
    changes = [("STOCK     -1", f"STOCK {-unit}"), ("STOCK     1", f"STOCK {unit}")]
    scenarios = scenarios_of(edited(tmp_path, *changes, before_the_end("BOUNDS\n UI BND ORDER 40")))

    def worst(*plans):
        findings = scenarios.examine(dict(enumerate(np.array(plans, dtype=float))), World())
        return {rule: one for rule, one in Findings.joined([findings]).worst.items() if one.size > 1e-9}

    assert worst([40, 20], [40, 40]) == worst([0, 1e-13]) == {}
    assert worst([30, 20], [30, 45]) == {"constraints": (pytest.approx(15 / 75), "STOCK in scenario scen1")}
    assert worst([40, 25], [40, 25]) == {"constraints": (pytest.approx(5 / 25), "DEMAND in scenario scen0")}
    assert worst([50, 0]) == {"bounds": (pytest.approx(10 / 50), "ORDER in scenario scen0")}
    assert worst([30.25, 0]) == {"integrality": (0.25, "ORDER in scenario scen0")}
    assert worst([30, 0], [40, 0]) == {"non-anticipativity": (0.25, "node ROOT")}


def test_a_compact_schedule_holds_the_same_plan(tmp_path):
    path = write(tmp_path, stoch=stoch(independent(values=(0, 50, 60, 90))))
    result = stochec.solve(path, "ef", overrides={"model.schedule": "compact"}, out=tmp_path / "run")
    assert result.schedule.to_numpy().tolist() == [
        ["scen0", "ROOT", "ORDER", 50],
        *([f"scen{number}", "", "SOLD", 50] for number in (1, 2, 3)),
    ]
    assert run(["report", str(tmp_path / "run")]) == 0
    assert "SOLD" in (tmp_path / "run" / "report.html").read_text()


def test_a_run_is_not_resumed_after_its_stoch_file_changes(tmp_path):
    stochec.solve(write(tmp_path), out=tmp_path / "run")
    with pytest.raises(stochec.InputError, match=r"vendor\.sto changed"):
        stochec.solve(edited(tmp_path, ("90", "91")), out=tmp_path / "run", resume=True)


def test_smps_needs_no_pyomo(tmp_path):
    code = "import stochec, sys; stochec.solve('vendor.cor', 'ef'); print('pyomo.core' in sys.modules)"
    process = subprocess.run([sys.executable, "-c", code], cwd=write(tmp_path).parent, capture_output=True)
    assert process.stdout.split() == [b"False"]


@pytest.mark.real_data
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (place < 8)) for place, name in enumerate(OPTIMA)]
)
def test_the_published_optima(shared, name):
    gap = 0.02 if name in ("sizes10", "dcap233_200") else 1e-3
    result = stochec.solve(shared / "cases" / "smps" / name / f"{name}.cor", gap=gap)
    slack = 1e-6 * abs(OPTIMA[name])
    assert result.status == "optimal"
    assert result.bound - slack <= OPTIMA[name] <= result.objective + slack


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("name", "keys", "count"),
    [
        ("pltexpA6_6", {}, 7776),
        ("4node4096", {}, 4096),
        ("storm1000", {}, 1000),
        ("sslp_10_50_500", {}, 500),
        ("ssn", {"sample": 30}, 30),
        ("20term", {"sample": 30}, 30),
    ],
)
def test_the_large_instances_read(shared, name, keys, count):
    tree = scenarios_of(shared / "cases" / "smps" / name / f"{name}.cor", **keys).tree
    assert (len(tree.names), tree.probability.sum()) == (count, pytest.approx(1))

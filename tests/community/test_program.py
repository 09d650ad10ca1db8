"""Assets with no market: on one meter with a tariff, over a path that ends as it began."""

import numpy as np
import pytest
from pyomo.core import Constraint

from stochec.community.assets.battery import Battery
from stochec.community.assets.plant import Pv
from stochec.community.fleet import Fleet, audit_assets
from stochec.community.horizon import Horizon
from stochec.community.nodes import Stages, Subtree
from stochec.community.part import Part
from stochec.community.program import Program
from stochec.solvers.backends.matrix import Layout
from stochec.solvers.options import SolveOptions
from stochec.solvers.run import Run
from stochec.solvers.standalone import solve_alone

HORIZON = Horizon(1.0, np.arange(4.0), {"pv_cf": np.array([[0, 0, 1.0, 0.5]])}, cyclic=True, convex=True)
FREE = {"max": 100, "eur_year": 0}
ASSETS = [
    Pv(name="roof", capacity_kw=FREE, curtailable=True),
    Battery(capacity_kwh=FREE, power_kw=50, charge_efficiency=0.8, discharge_efficiency=0.5),
]


def sizing():
    """A load of 1 kW, at 1 EUR/kWh. A kW of PV costs 0.1 EUR, and a kWh of battery 0.01."""
    fleet, meter = Fleet(ASSETS, HORIZON), Part("meter", HORIZON)
    bought = meter.decide("import_mwh", "delivery", upper=1.0)
    meter.require("balance", bought + fleet.output == 0.001)
    pv, battery = fleet.models
    sizes_eur = 100 * pv.variables["capacity_mw"] + 10 * battery.variables["capacity_mwh"]
    subtree = Subtree(Stages.certain(4), HORIZON)
    return fleet, Program([*fleet.models, meter], subtree, -1000 * bought - sizes_eur / 4)


def test_free_sizes_cover_the_night_from_the_day_that_follows_it():
    fleet, program = sizing()
    solved = solve_alone("sizing", program.submodel(), Run(SolveOptions(gap=0)))
    # The night's 2 kWh drain 4, which take 5 to charge. With the day's own 2, that is 7 in 1.5 full hours.
    assert solved.objective == pytest.approx(-0.1 * 7 / 1.5 - 0.01 * 4)
    choices = program.subtree.read([d for model in fleet.models for d in model.decisions], solved.plan)
    schedule = {name: values for model in fleet.models for name, values in model.columns(choices).items()}
    built = [ASSETS[0].sized({"capacity_mw": 7 / 1500}), ASSETS[1].sized({"capacity_kwh": 4})]
    assert max(excess.max() for _, excess in audit_assets(built, HORIZON, schedule)) < 1e-9
    too_small = [built[0], ASSETS[1].sized({"capacity_kwh": 3})]
    assert max(excess.max() for _, excess in audit_assets(too_small, HORIZON, schedule)) > 9e-4


def test_the_pyomo_model_in_full_is_the_matrix():
    _, program = sizing()
    model = program.submodel().written().model
    compiled = Layout(model).compile()
    assert "battery.balance" in {rows.name for rows in model.component_objects(Constraint)}
    assert np.array_equal(compiled.rows.toarray(), program.matrix.rows.toarray())
    for name in ("cost", "offset", "lower", "upper", "row_lower", "row_upper"):
        assert getattr(compiled, name) == pytest.approx(getattr(program.matrix, name))


def test_an_expression_s_range_holds_all_its_values():
    part, random = Part("part", HORIZON), np.random.default_rng(0)
    a, b = part.decide("a", lower=-1.0, upper=np.arange(4.0)), part.decide("b", upper=2.0)
    expression = np.array([1, -2, 3, 0]) * a - (b - a).summed(np.arange(3), (1, 4))
    least, most = expression.range((1, 4))
    for _ in range(50):
        ends = {d: np.where(random.random(4) < 0.5, d.lower, d.upper) for d in part.decisions}
        value = expression.value(ends, (1, 4))
        assert (least <= value).all() and (value <= most).all()
    assert most[0, 3] == 0 + 1 + 2

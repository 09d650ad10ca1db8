"""What a day's plan is measured against: knowing the scenario, and planning on the scenarios' mean."""

from __future__ import annotations

import numpy as np

from stochec.problems.contract import Foresight, Interval
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.optimise import cost_submodel
from stochec.solvers.run import Run
from stochec.solvers.standalone import solve_alone, solve_each

_DEFINITION = (
    "The forecast's plan has the set-points that are best for the mean scenario, held in every scenario."
)


def foresight(model: SharingModel, run: Run) -> Foresight:
    """Call it on every rank."""
    probability = model.situation.horizon.probability

    def expected_eur(setpoints: np.ndarray | None) -> Interval:
        def best(scenario: int) -> tuple[float, float]:
            submodel = cost_submodel(model, np.array([scenario]), model.setpoints)
            if setpoints is not None:
                columns = submodel.coupled
                submodel.matrix.lower[columns] = submodel.matrix.upper[columns] = setpoints
            solved = solve_alone(f"scenario {scenario + 1}", submodel, run)
            assert solved, "set-points within their bounds suit every scenario"
            return solved.bound, solved.objective

        return Interval(*(probability @ solve_each(best, [1.0] * len(probability), run)).tolist())

    planned = run.world.on_root(lambda: _best_for_the_mean(model, run))
    return Foresight(expected_eur(None), expected_eur(planned), [_DEFINITION])


def _best_for_the_mean(model: SharingModel, run: Run) -> np.ndarray:
    """The set-points, within the bounds that all the scenarios give them."""
    one, mean = np.arange(1), SharingModel(model.situation.mean())
    bounded, submodel = (cost_submodel(own, one, own.setpoints) for own in (model, mean))
    given, columns = bounded.coupled, submodel.coupled
    submodel.matrix.lower[columns], submodel.matrix.upper[columns] = (
        bounded.matrix.lower[given],
        bounded.matrix.upper[given],
    )
    solved = solve_alone("the mean scenario", submodel, run)
    assert solved, "the stochastic plan's set-points suit the mean too"
    return submodel.values(solved.plan)[columns]

"""The model as subproblems, and its best schedule by the run's method."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stochec.community.linear import Decision, Linear
from stochec.community.nodes import Subtree
from stochec.community.part import Part
from stochec.errors import InfeasibleError
from stochec.problems.sharing.baseline import baseline_schedule
from stochec.problems.sharing.model import SharingModel
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Submodel, Subproblem
from stochec.solvers.run import Run


class Optimum(NamedTuple):
    schedule: dict[str, np.ndarray]
    cost_eur: float | None = None  # As the solver has it.
    bound_eur: float | None = None
    notes: tuple[str, ...] = ()


def screen(model: SharingModel) -> None:
    if conflicts := [conflict for own in model.assets for conflict in own.conflicts]:
        raise InfeasibleError("\n  ".join(["No plan exists:", *conflicts]))


def cost_submodel(
    model: SharingModel, bundle: np.ndarray | None = None, coupled: Sequence[Decision] = ()
) -> Submodel:
    """The model that minimises the expected cost of a bundle of scenarios, or else of all."""
    return minimising(model.parts, model.subtree(bundle), model.income_eur, coupled)


def minimising(
    parts: list[Part], subtree: Subtree, income_eur: Linear, coupled: Sequence[Decision] = ()
) -> Submodel:
    from stochec.community.program import Program

    program = Program(parts, subtree, income_eur)
    return program.submodel(program.columns(*coupled), sign=1)


def decompose(model: SharingModel, bundles: list[np.ndarray]) -> Decomposition:
    """A subproblem for each bundle of scenarios. They share the set-points."""
    probability, shared = model.situation.horizon.probability, model.setpoints if len(bundles) > 1 else []

    layer = model.subtree(bundles[0]).layer("dispatch")
    coordinates = sum(len(layer.nodes_where(decision.where)) for decision in shared)
    subproblems = [
        Subproblem(
            f"scenario {bundle[0] + 1}",
            float(probability[bundle].sum()),
            len(bundle),
            partial(cost_submodel, model, bundle, shared),
        )
        for bundle in bundles
    ]
    return Decomposition(subproblems, Coupling.all_equal(len(bundles), coordinates), "min")


def optimise(model: SharingModel, run: Run) -> Optimum | None:
    """Call it on every rank of the run. Only the root gets the schedule."""
    if not model.situation.horizon.elastic:
        screen(model)
    options, scenarios = run.options, model.scenarios
    if options.method == "baseline":
        return Optimum(baseline_schedule(model))
    if not model.assets:
        return Optimum({})
    if options.method == "ph":
        from stochec.solvers.hedging.search import hedge

        size = 1 if options.decompose == "scenario" else options.bundle_size or 1
        bundles = np.split(scenarios, scenarios[size::size])
        outcome = hedge(decompose(model, bundles), run)
    else:
        from stochec.solvers.extensive import solve_extensive

        bundles = [scenarios]
        outcome = solve_extensive(decompose(model, bundles), run)
    if not run.world.is_root:
        return None
    return Optimum(
        model.schedule(*outcome.plans, bundles=bundles), outcome.objective, outcome.bound, outcome.notes
    )

"""Holding a first stage, be it a run's or the mean scenario's, and optimising what follows it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from stochec.errors import InputError, NoSolutionError
from stochec.problems.contract import Tables, Trial
from stochec.problems.foresight import Foresight, Interval
from stochec.problems.model.bundle import Merged
from stochec.problems.model.bundling import Bundling
from stochec.problems.model.diagnosis import improving_ray
from stochec.problems.model.mean_scenario import mean_scenario
from stochec.problems.model.plans import audited, by_scenario
from stochec.problems.model.scenario import Node, Scenario
from stochec.problems.model.study import ModelStudy, Scenarios
from stochec.solvers.backends.answer import Answer, Request
from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.program import Program
from stochec.solvers.run import Run

_MEAN = "the mean scenario, whose every coefficient is the mean of the scenarios'"
_GAP_SHARE = 0.25
_ROUNDING = 1e-7
_UNBOUNDED = Answer("optimal", None, -math.inf, -math.inf)
_INFEASIBLE = Answer("infeasible", None, math.inf, math.inf)


class PartSolver:
    """Solves parts of a model in turn. One with the last one's coefficients starts from its basis."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._program: Program | None = None

    def solve(self, matrix: Matrix) -> Answer:
        """A part may be unbounded, though the tree is not. The matrix is the solver's from then on."""
        run, options = self._run, self._run.options
        request = Request(gap=_GAP_SHARE * options.gap, abs_gap=_GAP_SHARE * options.allowance(0.0))
        try:
            answer = run.journal.recall(matrix, lambda: self._holding(matrix).solve(request))
        except NoSolutionError:
            if improving_ray(matrix, run) is None:
                raise
            return _UNBOUNDED
        if answer.values is None and answer.status == "stopped":
            raise run.no_plan_error()
        return _INFEASIBLE if answer.values is None else answer

    def _holding(self, matrix: Matrix) -> Program:
        program = self._program
        if program is None or not _are_alike(program.matrix, matrix):
            self._program = Program(matrix, self._run, "a part of the model")
            return self._program
        last = program.matrix
        if len(changed := np.flatnonzero(last.cost != matrix.cost)):
            program.set_costs(changed, matrix.cost[changed])
        if len(changed := np.flatnonzero((last.lower != matrix.lower) | (last.upper != matrix.upper))):
            program.set_bounds(changed, matrix.lower[changed], matrix.upper[changed])
        if len(
            changed := np.flatnonzero(
                (last.row_lower != matrix.row_lower) | (last.row_upper != matrix.row_upper)
            )
        ):
            program.set_limits(changed, matrix.row_lower[changed], matrix.row_upper[changed])
        return program


def _are_alike(one: Matrix, other: Matrix) -> bool:
    arrays = ((each.integer, each.rows.indptr, each.rows.indices, each.rows.data) for each in (one, other))
    return one.offset == other.offset and all(map(np.array_equal, *arrays))


class Followed(NamedTuple):
    """In the minimising sense. Both ends are infinite if any scenario is infeasible."""

    objective: float
    bound: float
    infeasible: list[str]
    plans: dict[int, np.ndarray]  # Those of this rank's scenarios that have one.


def follow(scenarios: Scenarios, decision: np.ndarray, is_held: np.ndarray, run: Run) -> Followed:
    """Call it on every rank. A first-stage variable that isn't held makes one program of all scenarios."""
    tree, solver = scenarios.tree, PartSolver(run)
    bundling = Bundling(scenarios, tree.below(1) if is_held.all() else [tree.everything], run.world)

    def held(merged: Merged, weights: np.ndarray) -> Answer:
        matrix, columns, values = (
            merged.stacked(weights),
            merged.node_columns["ROOT"][is_held],
            decision[is_held],
        )
        nearest = np.clip(values, matrix.lower[columns], matrix.upper[columns])
        if not np.allclose(nearest, values, rtol=_ROUNDING, atol=0):
            return _INFEASIBLE
        matrix.lower[columns] = matrix.upper[columns] = nearest
        return solver.solve(matrix)

    ends, infeasible, values = np.zeros(2), [], {}
    for number in bundling.own:
        merged, bundle = bundling.merged(number), bundling.bundles[number]
        answer = held(merged, bundling.weights(number))
        if answer is _INFEASIBLE:
            alone = (held(Merged([one]), np.zeros(1)) is _INFEASIBLE for one in merged.scenarios)
            infeasible += [index for index, fails in zip(bundle, alone, strict=True) if fails] or bundle
        elif mass := tree.probability[bundle].sum():
            ends += mass * np.array([answer.objective, answer.bound])
        if answer.values is not None:
            values[number] = answer.values
    parts = run.world.allgather((ends, infeasible))
    names = [tree.names[index] for index in sorted(index for _, own in parts for index in own)]
    objective, bound = (math.inf, math.inf) if names else np.sum([own for own, _ in parts], axis=0)
    return Followed(objective, bound, names, by_scenario(bundling, values, run))


def try_plan(solved: ModelStudy, tables: Tables, other: ModelStudy, run: Run) -> Trial | None:
    stated = dict(zip(tables["first_stage"]["variable"], tables["first_stage"]["value"], strict=True))
    names, is_held = other.first.first_stage, other.is_held()
    if lacking := [name for name, held in zip(names, is_held, strict=True) if held and name not in stated]:
        raise InputError(
            f"The other scenarios have the first-stage variable {lacking[0]}, which the run hasn't"
        )
    if solved.sign != other.sign:
        raise InputError("Of the run and the other scenarios, one minimises and one maximises")
    scenarios = other.begin(run)
    tree = scenarios.tree
    followed = follow(scenarios, np.array([stated.get(name, 0.0) for name in names]), is_held, run)
    if followed.objective == -math.inf:
        raise NoSolutionError(
            "With the run's first stage held, the model is unbounded on the other scenarios"
        )
    findings = audited(scenarios, followed.plans, run.world)
    if not run.world.is_root:
        return None
    objectives = [findings.objectives.get(index, math.nan) for index in tree.everything]
    free = [name for name, held in zip(names, is_held, strict=True) if not held]
    notes = [f"The first stage is held, but for {', '.join(free)}." if free else "The first stage is held."]
    if max(map(len, tree.paths)) > 1:
        notes.append(
            "Later stages are optimised on the new tree, whose few branches they know. That flatters the "
            "plan: its true value is worse, on average."
        )
    return Trial(
        objective=tree.sign * math.inf if followed.infeasible else float(tree.probability @ objectives),
        bound=tree.sign * float(followed.bound) if math.isfinite(followed.bound) else None,
        outcomes=pd.DataFrame(
            {"scenario": tree.names, "probability": tree.probability, "objective": objectives}
        ),
        infeasible=followed.infeasible,
        notes=notes,
    )


def foresight(study: ModelStudy, run: Run) -> Foresight:
    """Call it on every rank."""
    scenarios, is_held, world = study.begin(run), study.is_held(), run.world
    informed = np.sum(world.allgather(_wait_and_see(scenarios, is_held, run)), 0)
    mean = mean_scenario(study, scenarios, world)
    forecast, decision = world.on_root(lambda: _forecast_decision(scenarios, mean, run))
    notes = []
    if free := [name for name, held in zip(study.first.first_stage, is_held, strict=True) if not held]:
        notes.append(
            f"{', '.join(free)} is optimised on the tree too, and with perfect information is still one "
            "value for all scenarios."
        )
    elif suspect := _like_a_value_at_risk(study.first):
        notes.append(
            f"If {suspect} is a CVaR's value at risk, and so no decision, name it in model.not_held."
        )

    def value_of(decision: np.ndarray) -> Interval | str:
        followed = follow(scenarios, decision, is_held, run)
        if followed.infeasible:
            return f"nothing can follow it in the subtree of scenario {followed.infeasible[0]}"
        return Interval.between(study.sign * followed.objective, study.sign * followed.bound)

    definition = (
        f"is the first-stage decision that is best for {forecast}, with every later stage optimised on the "
        "tree"
    )
    return Foresight.of(Interval.between(*study.sign * informed), definition, decision, value_of, notes)


def _like_a_value_at_risk(scenario: Scenario) -> str | None:
    """A first-stage variable that has a cost and no bounds, and stands in a single row."""
    matrix, root = scenario.matrix, scenario.nodes[0].columns
    in_one_row = np.bincount(matrix.rows.indices, minlength=len(matrix.cost)) == 1
    is_like = (np.isinf(matrix.lower) & np.isinf(matrix.upper) & (matrix.cost != 0) & in_one_row)[root]
    return scenario.first_stage[is_like.argmax()] if is_like.any() else None


def _wait_and_see(scenarios: Scenarios, is_held: np.ndarray, run: Run) -> np.ndarray:
    """This rank's part of a plan's value and of a bound, with each scenario known in advance."""
    tree, world, solver = scenarios.tree, run.world, PartSolver(run)
    if is_held.all():
        groups = [[index] for index in scenarios.share(world) if tree.probability[index]]
    else:
        groups = [np.flatnonzero(tree.probability).tolist()] if world.is_root else []
    scenarios.fetch([index for group in groups for index in group], world)
    ends = np.zeros(2)
    for group in groups:
        mass = tree.probability[group].sum()
        merged = Merged([_knowing(scenarios[index], ~is_held) for index in group])
        answer = solver.solve(merged.matrix(tree.probability[group] / mass))
        ends += mass * np.array([answer.objective, answer.bound])
    return ends


def _knowing(scenario: Scenario, still_shared: np.ndarray) -> Scenario:
    return replace(scenario, nodes=(Node("ROOT", scenario.nodes[0].columns[still_shared]),), pieces=())


def _forecast_decision(
    scenarios: Scenarios, mean: Scenario | None, run: Run
) -> tuple[str, np.ndarray | None]:
    """What stands for the forecast, and the root's variables in its best plan."""

    def decide(scenario: Scenario) -> np.ndarray | None:
        merged = Merged([replace(scenario, pieces=())])
        values = PartSolver(run).solve(merged.matrix(np.ones(1))).values
        return (
            None
            if values is None
            else np.where(merged.integer, values.round(), values)[merged.node_columns["ROOT"]]
        )

    reason = "the scenarios differ in their variables or constraints, and so have no mean"
    if mean is not None:
        if (decision := decide(mean)) is not None:
            return _MEAN, decision
        reason = "the mean scenario has no best plan"
    likeliest = scenarios[int(scenarios.tree.probability.argmax())]
    return f"the likeliest scenario, {likeliest.name} ({reason})", decide(likeliest)

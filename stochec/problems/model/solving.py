"""From a study to an audited plan."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.errors import InputError, NoSolutionError
from stochec.problems.contract import Solution
from stochec.problems.model import cutting, tables
from stochec.problems.model.bundling import Bundling
from stochec.problems.model.checkpoint import StampedCheckpoints
from stochec.problems.model.diagnosis import explain
from stochec.problems.model.marginals import marginal_values
from stochec.problems.model.plans import audited, by_scenario
from stochec.problems.model.study import ModelStudy, Scenarios, share_of
from stochec.solvers.auto import choose
from stochec.solvers.benders.search import solve_benders
from stochec.solvers.decomposition import Outcome
from stochec.solvers.extensive import solve_extensive
from stochec.solvers.options import checked_bound
from stochec.solvers.run import Run

_MOST_PARTS = 64


def solve(study: ModelStudy, run: Run) -> Solution | None:
    share = len(share_of(run.world.rank, run.world.size, len(study.names)))
    with _shared_work(run, "building", share):
        scenarios = study.begin(run)
    # Each of the collector's full passes would walk all the user's models, which last as long as the solve.
    gc.freeze()
    try:
        with run.world.together():
            return _solve_built(study, scenarios, run)
    finally:
        gc.unfreeze()


def _solve_built(study: ModelStudy, scenarios: Scenarios, run: Run) -> Solution | None:
    world, tree = run.world, scenarios.tree
    try:
        with world.together():
            bundling, outcome = _optimise(scenarios, run)
    except NoSolutionError as error:
        raise _explained(scenarios, run) or error from None
    plans = by_scenario(bundling, bundling.hand_out(outcome.plans), run)
    with _shared_work(run, "auditing", len(plans)):
        findings = audited(scenarios, plans, world)
    is_compact = tables.is_compact(study)
    decisions = tables.decisions(scenarios, plans, is_compact, world)
    notes = [*outcome.notes, *scenarios.notes, *[tables.COMPACT] * is_compact]
    if patterns := study.keys.marginal_values:
        decisions |= marginal_values(scenarios, plans, patterns, run, notes)
    if not world.is_root:
        return None

    objectives, first_stage = (
        np.array([part[index] for index in tree.everything])
        for part in (findings.objectives, findings.first_stage)
    )
    objective, paid = float(tree.probability @ objectives), float(tree.probability @ first_stage)
    sign = tree.sign
    outcomes = pd.DataFrame({"scenario": tree.names, "probability": tree.probability, "value": objectives})
    return Solution(
        objective=objective,
        bound=None if outcome.bound is None else sign * checked_bound(sign * outcome.bound, sign * objective),
        terms={"first_stage": paid, "recourse": objective - paid},
        audit={rule: violation.size for rule, violation in findings.worst.items()},
        tables={"first_stage": decisions["first_stage"], "outcomes": outcomes} | decisions,
        notes=notes,
    )


def _optimise(scenarios: Scenarios, run: Run) -> tuple[Bundling, Outcome]:
    tree, world, method, notes = scenarios.tree, run.world, run.options.method, list[str]()
    run.checkpoints = checkpoints = StampedCheckpoints(run.checkpoints, scenarios.digest)
    earlier = world.on_root(checkpoints.earlier_choices)
    size = 1 if run.options.decompose == "scenario" else run.options.bundle_size

    if method in ("auto", "benders"):
        bundling = Bundling(scenarios, cutting.for_benders(tree, size), world)
        problem = bundling.decomposition()
    if method == "auto":
        method, *notes = choose(problem, run)
        checkpoints.choices["method"] = method
        if (began := (earlier or {}).get("method", method)) != method:
            raise InputError(
                f"Can't resume: auto chose {began} then, and with these options {method}. Give the same "
                "--rho, --extension and --solver, or start afresh with --overwrite."
            )
    if method == "benders":
        outcome = solve_benders(problem, run)
    elif method == "ef":
        bundling = Bundling(scenarios, [tree.everything], world)
        outcome = solve_extensive(bundling.decomposition(), run)
    else:
        from stochec.solvers.hedging.search import hedge  # It imports Pyomo, which is slow.

        if earlier is None:
            largest = cutting.largest_for_ranks(tree, size, world.size)
        else:
            largest = int(earlier.get("largest bundle", len(tree.names)))
        checkpoints.choices["largest bundle"] = str(largest)
        bundling = Bundling(scenarios, cutting.for_hedging(tree, size, largest), world)
        outcome = hedge(bundling.decomposition(), run, bundling.refinement(size) if size else None)
    return bundling, replace(outcome, notes=(*notes, *outcome.notes))


@contextmanager
def _shared_work(run: Run, label: str, scenarios: int) -> Iterator[None]:
    """Count the block's time as work that more ranks would divide, when ranks are advised."""
    began_s, parts = run.elapsed_s, min(scenarios, _MOST_PARTS)
    yield
    seconds = run.elapsed_s - began_s
    run.subproblem_seconds |= {f"{label} {run.world.rank}.{part}": seconds / parts for part in range(parts)}


def _explained(scenarios: Scenarios, run: Run) -> NoSolutionError | None:
    tree, world = scenarios.tree, run.world
    if run.agree_to_stop():
        return None
    scenarios.fetch(tree.everything if world.is_root else (), world)
    return world.on_root(
        lambda: explain([scenarios[index] for index in tree.everything], tree.probability, run)
    )

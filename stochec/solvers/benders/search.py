"""Benders decomposition to a proven gap.

1. Start from a checkpoint, a point that the problem knows to be safe, or the mean-value program's optimum.
2. With all integers relaxed, add cuts in a trust region until the bound meets the best point.
3. Branch on the master's integers, and solve the subproblems' own at the points that remain.
4. Where that can't close the gap, the extensive form finishes from the best plan.

The root decides every step. The other ranks solve their subproblems when it asks.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from stochec.errors import InfeasibleError, InputError, NoSolutionError
from stochec.solvers.backends.answer import Request
from stochec.solvers.benders.branching import BranchAndCut
from stochec.solvers.benders.master import Master
from stochec.solvers.benders.oracle import Oracle, Rehearsal, Stalled, serve
from stochec.solvers.benders.recourse import Recourse
from stochec.solvers.benders.state import fits, restore, state_of
from stochec.solvers.benders.trust_region import TrustRegion
from stochec.solvers.dealing import Stopped
from stochec.solvers.decomposition import Decomposition, Outcome
from stochec.solvers.extensive import improve_whole
from stochec.solvers.record import Record
from stochec.solvers.run import Run
from stochec.solvers.standing import LimitReached, Proven, Standing

_PHASE = "benders"
_INFEASIBLE = "No plan satisfies every subproblem and their coupling"
_RELAXED = Request(relax=True, may_be_unbounded=True)
# Branching starts once the relaxation is known to this share of its cost.
_ROUGH_GAP = 0.01
# With so many subproblems to a term, the long first steps are taken on a sample.
_SAMPLED_FROM = 8
_MOST_SAMPLED_RADII = 500


def solve_benders(problem: Decomposition, run: Run, kept: Callable[[], Recourse] | None = None) -> Outcome:
    """Call this on every rank. It continues from the run's checkpoint, if there is one.

    `kept` gives the subproblems, for a caller that goes on to use them while they are warm.
    """
    if run.options.solver != "highs":
        raise InputError(f"--method benders needs --solver highs for its duals, not {run.options.solver}")
    record, world, ending = Record.restore(run), run.world, None
    run.work.subproblems = len(problem.subproblems)
    with world.together(), suppress(Stopped):
        recourse, standing = kept() if kept else Recourse(problem, run), Standing(record, run, problem.sign)
        if world.is_root:
            ending = _lead(problem, recourse, standing)
            world.broadcast(None)
        else:
            serve(recourse, standing)
        del recourse
    ending, record.objective, record.bound = world.broadcast((ending, record.objective, record.bound))
    notes = []
    if ending and world.is_root:
        record.save(run)
    if isinstance(ending, Stalled) and run.options.finish and not run.options.pure:
        notes.append(f"Benders stalled, because {ending}. The extensive form went on from its best plan.")
        problem.fetch(range(len(problem.subproblems)) if world.is_root else ())
        record.objective, record.bound = world.on_root(lambda: improve_whole(problem, run, record))
    elif ending:
        notes.append(
            f"Benders stalled, because {ending}. The finish by the extensive form was switched off."
            if isinstance(ending, Stalled)
            else "Benders reached its limit on iterations before the gap asked for was proven."
        )
        if math.isinf(record.objective):
            raise NoSolutionError(f"No feasible plan was found. {notes[0]}")
    return replace(record.conclude(problem.sign, run), notes=tuple(notes))


def _lead(problem: Decomposition, recourse: Recourse, standing: Standing) -> Stalled | LimitReached | None:
    """Why the search gave up, or None if it proved the gap or was stopped."""
    oracle, record = Oracle(recourse, standing), standing.record
    first, master, tree = oracle.first_stage, oracle.master, BranchAndCut(oracle)
    has_many = len(problem.subproblems) >= _SAMPLED_FROM * master.terms
    is_sampled = has_many and not (recourse.has_levels or problem.safe_reach or standing.run.options.pure)

    def goal(cost: float) -> float:
        if first.integer.any():
            return max(oracle.allowance(cost), _ROUGH_GAP * abs(cost)) if math.isfinite(cost) else 0.0
        return oracle.allowance(cost) / (2 if oracle.outline.has_integer_recourse else 1)

    try:
        oracle.prove(record.bound, _PHASE)
        is_resumed = fits(record.state, master)
        start = record.state["centre"] if is_resumed else _start(problem, oracle)
        region = TrustRegion(oracle, first.lower, first.upper, start, problem.safe_reach)
        if is_resumed:
            restore(record.state, master, region, tree)
        elif is_sampled:
            # A sample may be unbounded where the program is not.
            reach = np.where(oracle.outline.is_linking, _MOST_SAMPLED_RADII * region.radius, np.inf)
            room = np.maximum(first.lower, start - reach), np.minimum(first.upper, start + reach)
            rehearsal = TrustRegion(Rehearsal(recourse, standing), *room, start)
            with suppress(Stalled, LimitReached):
                rehearsal.descend(goal, "sampled start")
            region.centre, region.radius = rehearsal.centre, rehearsal.radius
        oracle.state = partial(state_of, master, region, tree)
        if len(tree.nodes) == 1:
            region.descend(goal, _PHASE, is_global=True)
        if region.bound < math.inf:
            tree.search(region)
    except (Proven, Stopped):
        return None
    except (Stalled, LimitReached) as ending:
        return ending.with_traceback(None)
    finally:
        record.state = oracle.state()
    raise InfeasibleError(_INFEASIBLE)


def _start(problem: Decomposition, oracle: Oracle) -> np.ndarray:
    first, mean, target = oracle.first_stage, oracle.mean, np.zeros(len(oracle.first_stage.cost))
    if not len(target):
        return target
    if (safe := next(iter(problem.safe_points()), None)) is not None:
        target[problem.coupling.groups] = safe
    else:
        master = Master(first, 1, oracle.run, mean.matrix) if mean and not mean.is_floor else oracle.master
        answer = master.minimise(first.lower, first.upper)
        if answer.values is not None:
            if master is oracle.master:
                oracle.prove(answer.bound, _PHASE)
            return answer.values
    answer = oracle.master.nearest(target, oracle.outline.units, _RELAXED)
    if answer.status == "infeasible":
        raise InfeasibleError(_INFEASIBLE)
    if answer.values is None:
        raise Stopped
    return answer.values.clip(first.lower, first.upper)

"""The parts that hedging runs, in order, for each kind of problem. It ends as soon as the gap is proven."""

from __future__ import annotations

import math

from stochec.solvers.hedging.diving import Dive
from stochec.solvers.hedging.exact import Hedge, bound_at_best_weights, bound_at_weights, polish
from stochec.solvers.hedging.first_order import is_middling, start_from_first_order
from stochec.solvers.hedging.frank_wolfe import FrankWolfe
from stochec.solvers.hedging.parts import Part, Search
from stochec.solvers.hedging.relaxations import (
    HedgeTightened,
    follow_cutting_planes,
    hedge_roughly,
    hedge_to_the_plan,
)
from stochec.solvers.hedging.start import (
    bound_at_borrowed_weights,
    plan_at_safe_points,
    resume,
    start_exactly,
    start_relaxed,
)
from stochec.solvers.hedging.stopping import (
    SLOW_PROGRESS_SHARE,
    NoProgress,
    RelaxationsStalled,
    Rounds,
    Unless,
    has_had_rounds,
    has_plan,
    is_closing,
    is_held_by_integers,
)
from stochec.solvers.hedging.targets import (
    plan_at_a_point,
    plan_at_targets,
    try_a_first_plan,
)

# Rounds without progress before hedging gives up: with the extensive form behind it, without, and pure.
_PATIENCE_WITH_FINISH, _PATIENCE, _PURE_PATIENCE = 2, 6, 25


def recipe(search: Search) -> list[Part]:
    options = search.run.options
    if options.pure:
        return _pure(_PURE_PATIENCE if options.max_iterations is None else math.inf)
    patience = _PATIENCE_WITH_FINISH if options.finish else _PATIENCE
    if not search.is_tight:
        return _for_weak_relaxations(patience)
    if options.finish and is_middling(search):
        return [*_relaxed_start(), Unless(is_held_by_integers, [hedge_roughly, Dive().from_relaxations])]
    return _for_tight_relaxations(patience) if search.hedgers.has_integers else _for_lps(patience)


def last_parts(search: Search) -> list[Part]:
    """What is still had from the last iteration that was allowed."""
    if search.run.options.pure:
        return [bound_at_weights, plan_at_targets]
    return [_bound_from_relaxations, plan_at_targets]


def _pure(patience: float) -> list[Part]:
    return [
        resume,
        start_exactly,
        try_a_first_plan,
        Rounds(
            [Hedge(4), bound_at_weights, plan_at_targets], until=NoProgress(patience, SLOW_PROGRESS_SHARE)
        ),
    ]


def _for_lps(patience: int) -> list[Part]:
    return [*_relaxed_start(), _on_relaxations(plan_at_targets, patience)]


def _for_tight_relaxations(patience: int) -> list[Part]:
    dive = Dive()
    return [
        *_relaxed_start(),
        hedge_roughly,
        dive.from_relaxations,
        hedge_to_the_plan,
        _on_relaxations(dive.from_relaxations, patience),
        polish,
        bound_at_best_weights,
        Rounds([Hedge(1), dive.from_milps, polish, bound_at_weights], until=NoProgress(patience)),
    ]


def _for_weak_relaxations(patience: int) -> list[Part]:
    return [
        *_relaxed_start(),
        Unless(has_had_rounds, [hedge_roughly]),
        Rounds(
            [FrankWolfe(), plan_at_targets, plan_at_a_point],
            until=NoProgress(2 * patience, SLOW_PROGRESS_SHARE),
        ),
        Rounds([Hedge(3), plan_at_targets, bound_at_weights], until=NoProgress(patience)),
    ]


def _relaxed_start() -> list[Part]:
    return [
        resume,
        start_from_first_order,
        plan_at_safe_points,
        start_relaxed,
        bound_at_borrowed_weights,
        Unless(has_plan, [try_a_first_plan]),
    ]


def _on_relaxations(find_plan: Part, patience: int) -> Rounds:
    parts = [HedgeTightened(), Unless(is_closing, [find_plan, follow_cutting_planes])]
    return Rounds(parts, until=RelaxationsStalled(patience))  # type: ignore[arg-type]


def _bound_from_relaxations(search: Search) -> None:
    search.bounds.from_relaxations(search.weights, tighten=search.is_tight)
    search.bounds.from_tangents()

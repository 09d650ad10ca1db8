"""Rounds of parts, and the rules that end them. A proven gap ends everything, wherever it is found."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stochec.solvers.hedging.conductor import Steps
from stochec.solvers.hedging.parts import Part, Search, run_parts

Rule = Callable[[Search], bool]

# A round makes progress if it closes this share of the excess: the part of the gap that is not allowed.
PROGRESS_SHARE, SLOW_PROGRESS_SHARE = 0.15, 0.03
_CLOSING_SHARE = 0.2


@dataclass
class Rounds:
    parts: Sequence[Part]
    until: Rule

    def __call__(self, search: Search) -> Steps:
        while True:
            search.excess_before = search.standing.excess
            yield from run_parts(self.parts, search)
            search.record.rounds += 1
            if self.until(search):
                return


@dataclass
class Unless:
    rule: Rule
    parts: Sequence[Part]

    def __call__(self, search: Search) -> Steps:
        if not self.rule(search):
            yield from run_parts(self.parts, search)


@dataclass
class NoProgress:
    """So many rounds in a row have each closed less than `share` of the excess."""

    rounds: float
    share: float = PROGRESS_SHARE
    _idle: int = 0

    def __call__(self, search: Search) -> bool:
        self._idle = 0 if _has_closed(search, self.share) else self._idle + 1
        return self._idle >= self.rounds


@dataclass
class RelaxationsStalled:
    """Like `NoProgress`. Once the integers hold the gap open, slower progress counts, in half the rounds."""

    rounds: int
    _idle: int = 0

    def __call__(self, search: Search) -> bool:
        if is_held_by_integers(search):
            share, rounds = SLOW_PROGRESS_SHARE, self.rounds / 2
        else:
            share, rounds = PROGRESS_SHARE, self.rounds
        self._idle = 0 if _has_closed(search, share) else self._idle + 1
        return self._idle >= rounds


def has_plan(search: Search) -> bool:
    return search.standing.has_plan


def has_had_rounds(search: Search) -> bool:
    """So the run is a resumed one, and its weights are past the first parts."""
    return search.record.rounds > 0


def is_closing(search: Search) -> bool:
    """This round has left so little of the excess that the next is likely to close it."""
    return search.standing.excess < _CLOSING_SHARE * search.excess_before < math.inf


def is_held_by_integers(search: Search) -> bool:
    """The plan lies further above the relaxation's value than the bound lies below it."""
    estimate = search.iterate.estimate
    lacking = max(2 * (estimate - search.bounds.best_relaxed), search.standing.allowance)
    return search.hedgers.has_integers and search.record.objective - estimate > lacking


def _has_closed(search: Search, share: float) -> bool:
    return search.standing.excess < (1 - share) * search.excess_before

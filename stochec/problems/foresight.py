"""What any stochastic plan is measured against: perfect information, and planning on one forecast.

A problem's `holding` module solves the scenarios apart, and holds a first stage. The rest is here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from stochec.problems.risk import Risk, mean_cvar_weights
from stochec.results.result import Result

Decision = TypeVar("Decision")


class Interval(NamedTuple):
    """Encloses an objective, between a plan's value and a proven bound."""

    low: float
    high: float

    @classmethod
    def between(cls, *ends: float) -> Interval:
        return cls(float(min(ends)), float(max(ends)))

    @classmethod
    def blending(cls, ends: ArrayLike, probability: np.ndarray, risk: Risk | None, sign: int = 1) -> Interval:
        """Of scenarios that share no decision, from the two `ends` of each. `sign` is -1 for a gain.

        Mean-CVaR never falls when a scenario's cost rises, so each one's best plan is best under risk too.
        """
        weighted = (
            (mean_cvar_weights(sign * end, probability, risk) if risk else probability) @ end
            for end in np.transpose(ends)
        )
        return cls.between(*weighted)


@dataclass(frozen=True)
class Foresight:
    wait_and_see: Interval  # With each scenario known in advance.
    forecast_plan: Interval | None  # With the forecast's first stage held; None if infeasible.
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        wait_and_see: Interval,
        definition: str,
        decision: Decision | None,
        follow: Callable[[Decision], Interval | str],
        notes: Sequence[str] = (),
    ) -> Foresight:
        """`decision` is the forecast's, if it has one. `follow` gives its value, or why it has none."""
        notes = [f"The forecast's plan {definition}.", *notes]
        if decision is None:
            return cls(wait_and_see, None, [*notes, "The forecast has no best plan."])
        if isinstance(followed := follow(decision), Interval):
            return cls(wait_and_see, followed, notes)
        failure = (
            "The forecast's plan is infeasible on the tree, so the stochastic solution's value is infinite: "
            f"{followed}."
        )
        return cls(wait_and_see, None, [*notes, failure])

    def values(self, sense: str, results: list[Result]) -> dict[str, tuple[float, float]]:
        """The VSS and the EVPI, from plans and proven bounds. Neither can be negative, whatever the gaps."""
        sign = 1 if sense == "max" else -1

        def as_gain(interval: Interval) -> list[float]:
            return sorted(sign * end for end in interval)

        optimised = [result for result in results if result.method != "baseline"]
        low = max((sign * result.objective for result in optimised), default=-math.inf)
        high = max(low, min((sign * r.bound for r in optimised if r.bound is not None), default=math.inf))
        informed_low, informed_high = as_gain(self.wait_and_see)
        values = {
            "wait_and_see": (self.wait_and_see.low, self.wait_and_see.high),
            "stochastic": (min(sign * low, sign * high), max(sign * low, sign * high)),
            "evpi": (max(informed_low - high, 0.0), max(informed_high - low, 0.0)),
            "vss": (math.inf, math.inf),
        }
        if self.forecast_plan is not None:
            naive_low, naive_high = as_gain(self.forecast_plan)
            values["forecast_plan"] = (self.forecast_plan.low, self.forecast_plan.high)
            values["vss"] = (max(low - naive_high, 0.0), max(high - naive_low, 0.0))
        return values

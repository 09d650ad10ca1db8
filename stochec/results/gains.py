"""What a backtest's policies earned against each other, as its tables, its page and the screen state it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from stochec.results.estimate import Estimate


class Gain(NamedTuple):
    """A mean daily difference. With one day, all but the mean are NaN."""

    gain_eur: float
    standard_error_eur: float
    low_eur: float
    high_eur: float

    @classmethod
    def of(cls, differences_eur: Sequence[float] | np.ndarray) -> Gain:
        """Student's interval, which takes the days' differences to be independent."""
        estimate = Estimate.of(differences_eur)
        mean, margin = estimate.mean, estimate.margin()
        return cls(mean, estimate.standard_error, mean - margin, mean + margin)


def reference_of(policies: Sequence[str]) -> str:
    """The policy that the others are measured against."""
    return "forecast" if "forecast" in policies else policies[0]


def headline(summary: pd.DataFrame) -> tuple[str, str, Gain] | None:
    """The policy that a reader asks about first, its reference, and its gain. None with only one policy."""
    policies = summary["policy"].tolist()
    reference = reference_of(policies)
    others = sorted(
        set(policies) - {reference}, key=lambda name: (name != "stochastic", policies.index(name))
    )
    if not others:
        return None
    row = summary.set_index("policy").loc[others[0]]
    return others[0], reference, Gain(*(float(row[name]) for name in Gain._fields))


def decimals_for(*amounts_eur: float) -> int:
    """Whole euros, unless the largest amount would then have under three digits."""
    largest = max((abs(eur) for eur in amounts_eur if math.isfinite(eur)), default=0.0)
    return min(max(2 - math.floor(math.log10(largest)), 0), 4) if largest > 1e-6 else 0


def money_columns(table: pd.DataFrame) -> list[str]:
    """The welfare, and then its parts."""
    return ["welfare_eur", *(name for name in table if name.endswith("_eur") and name != "welfare_eur")]

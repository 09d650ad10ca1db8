"""From what audits find to the figures of a result."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def worst(excesses: Iterable[tuple[str, ArrayLike]]) -> dict[str, float]:
    """The largest violation of each rule, which may come many times."""
    largest: dict[str, float] = {}
    for rule, excess in excesses:
        largest[rule] = float(np.max(excess, initial=largest.get(rule, 0.0)))
    return largest

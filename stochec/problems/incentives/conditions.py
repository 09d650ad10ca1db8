"""The prices, sunshine and load shapes that plants are sized against, weighted to one year."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

HOURS_PER_YEAR = 8760.0


@dataclass(frozen=True)
class Conditions:
    """Every array has an entry per period of every scenario. Periods are independent: nothing is stored."""

    source: str  # Such as "4 scenarios of 24 periods".
    labels: pd.DataFrame  # The columns that name a period in the schedule.
    hours: np.ndarray  # The hours of a year that a period stands for. They sum to HOURS_PER_YEAR.
    electricity_eur_mwh: np.ndarray
    gas_eur_mwh: np.ndarray
    pv_cf: np.ndarray
    load_profiles: dict[str, np.ndarray]  # By the name that the study uses, in any unit.

    @cached_property
    def _load_shapes(self) -> dict[str, np.ndarray]:
        profiles = self.load_profiles.items()
        return {name: values / np.average(values, weights=self.hours) for name, values in profiles}

    def load_kw(self, loads: Iterable[tuple[float, str | None]]) -> np.ndarray:
        """The sum of loads, each given as its mean and its profile, which is None for a constant one."""
        total_kw = np.zeros_like(self.hours)
        for mean_kw, profile in loads:
            total_kw += mean_kw if profile is None else mean_kw * self._load_shapes[profile]
        return total_kw

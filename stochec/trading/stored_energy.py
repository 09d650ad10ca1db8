"""Energy is never free: what the stores gained or lost between a start and an end is priced."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stochec.community.asset_model import STORED_ENERGY


def stored_energy_eur(days: Sequence[Mapping[str, Sequence[float]]]) -> float:
    """Of days that follow each other, each with every store's gain and worth. The last day's worth counts.

    A gain is what the set-points put in, so a measurement that overrides the plan gives nothing away.
    """
    gained_mwh = {store: sum(day[store][0] for day in days if store in day) for store in days[-1]}
    return round(sum(gained_mwh[store] * worth_eur for store, (_, worth_eur) in days[-1].items()), 6) + 0.0


def with_stored_energy(periods: pd.DataFrame, value_eur: float) -> pd.DataFrame:
    """It counts in the last period."""
    last_eur = np.append(np.zeros(len(periods) - 1), value_eur)
    return periods.assign(welfare_eur=periods["welfare_eur"] + last_eur, **{f"{STORED_ENERGY}_eur": last_eur})

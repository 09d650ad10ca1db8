"""What a settlement pays for though the assets couldn't give it, as after an edit of a run's files."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stochec.community.asset_model import State
from stochec.community.fleet import ledgers
from stochec.community.real_day import Values
from stochec.problems.bidding.desk.terms import DayTerms

_NOTICEABLE = 1e-3


def undelivered_notes(
    terms: DayTerms, setpoints: Values, periods: pd.DataFrame, states: Mapping[str, State]
) -> list[str]:
    notes = []
    for sold in periods.filter(regex="^(reserve_(up|down)|fcr)_mw$"):
        held_mw = sum(values for column, values in setpoints.items() if column.endswith(f"_{sold}"))
        if (lacking_mw := periods[sold].to_numpy() - held_mw).max() > _NOTICEABLE:
            notes.append(
                f"Warning: the orders sold up to {lacking_mw.max():.4g} MW more of {sold[:-3]} than the "
                f"assets held, in {(lacking_mw > _NOTICEABLE).sum()} periods. It is paid all the same."
            )
    books = ledgers(terms.assets, terms.horizon, setpoints | terms.curtailed(setpoints))
    for asset, book in zip(terms.assets, books, strict=True):
        for name, store in book.stores.items():
            gained_mwh = np.broadcast_to(store.gained_mwh, terms.horizon.shape)[0]
            swing_mwh, state = np.ptp(np.append(0, np.cumsum(gained_mwh))), states.get(asset.column(name))
            if state and swing_mwh > state.capacity + _NOTICEABLE:
                notes.append(
                    f"Warning: the set-points move {asset.column(name)} by {swing_mwh:.4g} MWh, but the "
                    f"store holds {state.capacity:g}. They are settled all the same."
                )
    moved_mwh, missed_mwh = (periods[column].abs().sum() for column in ("export_mwh", "imbalance_mwh"))
    if missed_mwh > moved_mwh + _NOTICEABLE:
        notes.append(
            f"Warning: the orders are {missed_mwh:.4g} MWh off what the assets delivered, which is only "
            f"{moved_mwh:.4g} MWh in all. That is settled as imbalance."
        )
    return notes

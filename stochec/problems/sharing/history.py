"""The history's columns, on the meters' periods."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stochec.community.roster import named_series
from stochec.errors import InputError, Problems
from stochec.inputs.history import Series
from stochec.inputs.periods import HOUR_S, Periods, infer_lengths_s, lay_on_grid, to_seconds, to_times
from stochec.inputs.wording import suggest
from stochec.problems.sharing.schema import SharingKeys
from stochec.problems.sharing.tariffs import SPOT, named_columns


def series_of(keys: SharingKeys) -> dict[str, Series]:
    """The columns that a study needs, beside the day-ahead price. A tariff's are known in advance."""
    tariffs = sorted({column for _, column in named_columns(keys)} - {SPOT})
    return named_series(keys.assets) | {str(column): Series("known") for column in tariffs}


class History:
    """A longer period's value holds over its parts, and shorter ones are averaged."""

    def __init__(self, name: str | None, history: pd.DataFrame, period_h: float) -> None:
        self.name = name
        self.frame = history
        self._columns = [*history, *history.attrs.get("left_out", [])]
        if len(history) > 1 and history.index[1] - history.index[0] != pd.Timedelta(hours=period_h):
            start_s = to_seconds(pd.DatetimeIndex(history.index))
            length_s, laid = infer_lengths_s(start_s), {}
            for column, values in history.items():
                periods = Periods(start_s, length_s, values.to_numpy())
                laid_s, laid_values = lay_on_grid(periods, round(period_h * HOUR_S))
                laid[column] = pd.Series(laid_values, to_times(laid_s))
            self.frame = pd.DataFrame(laid)

    def require(self, keys: SharingKeys, problems: Problems) -> None:
        """Add a problem for each column that the keys name, and that it lacks."""
        of_assets = [(asset.table_name, column) for asset in keys.assets for column, _ in asset.needs()]
        for user, column in (*named_columns(keys), *of_assets):
            if self.name is None:
                problems.add(f"{user} needs the column {column}, so give history.file")
            elif column not in self.frame:
                hint = suggest(column, self._columns)
                problems.add(f"{user} needs the column {column}, which {self.name} lacks; {hint}")

    def at(self, times: pd.DatetimeIndex, column: str) -> np.ndarray:
        values = self.frame[column].reindex(times.tz_convert("UTC")).to_numpy()
        if len(missing := times[np.isnan(values)]):
            raise InputError(
                f"{self.name} has no {column} for {len(missing):,} of the periods from "
                f"{missing[0]:%Y-%m-%d %H:%M} to {missing[-1]:%Y-%m-%d %H:%M}. Add them, or take other days."
            )
        return values

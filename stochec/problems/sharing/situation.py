"""What a plan is made on, or what really happened: some periods, with their prices, meters and assets."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stochec.community.asset import Asset
from stochec.community.assets.stays import PAST_DAY
from stochec.community.horizon import Horizon
from stochec.problems.sharing.schema import SharingKeys
from stochec.problems.sharing.tariffs import KWH_PER_MWH, Rates

# The kinds that can't give energy back, so that what they take now only saves buying it later.
CONSUMERS = ("ev", "heat_pump")


def in_kilo(columns: Mapping[str, Any]) -> dict[str, Any]:
    """The assets count MW and MWh, and a community on retail tariffs kW and kWh."""
    return _rescaled(columns, "m", "k", KWH_PER_MWH)


def in_mega(columns: Mapping[str, Any]) -> dict[str, Any]:
    return _rescaled(columns, "k", "m", 1 / KWH_PER_MWH)


def _rescaled(columns: Mapping[str, Any], old: str, new: str, factor: float) -> dict[str, Any]:
    rescaled = {}
    for name, values in columns.items():
        renamed, has_unit = re.subn(rf"_{old}(wh?)$", rf"_{new}\1", name)
        rescaled[renamed] = values * factor if has_unit else values
    return rescaled


@dataclass(frozen=True, eq=False)
class Situation:
    keys: SharingKeys
    assets: list[Asset]
    horizon: Horizon  # With its `starts`.
    rates: Rates
    import_kwh: np.ndarray  # [member, scenario, period], without the assets.
    export_kwh: np.ndarray
    # The periods count as one month. By member, the peak that is paid for already.
    paid_peak_kw: np.ndarray
    peak_weight: float = 1.0  # The part of a further peak charge that these periods must bear.

    @property
    def times(self) -> pd.DatetimeIndex:
        assert self.horizon.starts is not None
        return self.horizon.starts

    @property
    def peak_eur_kw(self) -> np.ndarray:
        """By member."""
        return self.peak_weight * self.rates.peak_eur_kw[self.rates.tariff_of]

    def mean(self) -> Situation:
        """As one scenario, which is the mean of its own."""
        probability = self.horizon.probability[None]
        series = {
            name: probability @ values for name, values in self.horizon.series.items() if name != PAST_DAY
        }
        horizon = replace(self.horizon, series=series, probability=np.ones(1))
        return replace(
            self,
            horizon=horizon,
            import_kwh=probability @ self.import_kwh,
            export_kwh=probability @ self.export_kwh,
        )

    def only(self, scenario: int) -> Situation:
        series = {name: values[[scenario]] for name, values in self.horizon.series.items()}
        return replace(
            self,
            horizon=replace(self.horizon, series=series, probability=np.ones(1)),
            import_kwh=self.import_kwh[:, [scenario]],
            export_kwh=self.export_kwh[:, [scenario]],
        )

    @cached_property
    def day(self) -> slice:
        """The periods of the first day. Any others are only looked ahead to."""
        return slice(0, int((self.times.normalize() == self.times[0].normalize()).sum()))

    @cached_property
    def owners(self) -> list[int]:
        return self.keys.owners

    @cached_property
    def horizons(self) -> list[Horizon]:
        """Each asset's, with what a MWh is worth to it afterwards: by its owner's prices of the last day."""
        if self.horizon.cyclic:
            return [self.horizon] * len(self.assets)
        horizons, last_day = [], slice(-round(24 / self.horizon.period_h), None)
        for asset, owner in zip(self.assets, self.owners, strict=True):
            tariff = self.rates.tariff_of[owner]
            buy, sell = (
                prices[tariff, last_day].mean()
                for prices in (self.rates.buy_eur_kwh, self.rates.sell_eur_kwh)
            )
            eur_kwh = buy if asset.kind in CONSUMERS else (buy + sell) / 2
            horizons.append(replace(self.horizon, after_eur_mwh=KWH_PER_MWH * float(eur_kwh)))
        return horizons

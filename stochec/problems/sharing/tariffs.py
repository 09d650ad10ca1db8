"""What a kWh costs and earns in each period."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochec.community.hourly import by_period
from stochec.errors import InputError
from stochec.inputs.periods import HOUR_S, to_seconds
from stochec.problems.sharing.schema import Premium, SharingKeys

SPOT = "day_ahead"
KWH_PER_MWH = 1000

# Italy's premium in EUR/MWh: the largest plant in kW, the base, and the cap.
_ITALIAN_BANDS = ((200, 80, 120), (600, 70, 110), (np.inf, 60, 100))
_ITALIAN_STRIKE_EUR_MWH = 180
_ITALIAN_PV_EUR_MWH = {"north": 10, "centre": 4, "south": 0, None: 0}


@dataclass(frozen=True)
class Rates:
    """The prices of some periods. Each member has the row `tariff_of[member]`."""

    tariff_of: np.ndarray
    buy_eur_kwh: np.ndarray  # [tariff, period]
    sell_eur_kwh: np.ndarray  # [tariff, period]
    shared_eur_kwh: np.ndarray  # [tariff, period]
    peak_eur_kw: np.ndarray  # [tariff]
    price_eur_kwh: np.ndarray  # [period], between members.
    premium_eur_kwh: np.ndarray  # [period], the same all through an hour.

    def by_tariff(self, by_member: np.ndarray) -> np.ndarray:
        """The first axis, summed over each tariff's members."""
        sums = np.zeros((len(self.buy_eur_kwh), *by_member.shape[1:]))
        for tariff, own in zip(self.tariff_of, by_member, strict=True):
            sums[tariff] += own
        return sums


def rates_at(keys: SharingKeys, times: pd.DatetimeIndex, column: Callable[[str], np.ndarray]) -> Rates:
    """`column` gives a series of the history in those periods."""
    rows = {name: row for row, name in enumerate(keys.tariffs)}
    tariffs = list(keys.tariffs.values())
    spot_eur_mwh = column(SPOT) if uses_spot(keys) else np.zeros(len(times))

    def price(key: str, spot_factors: list[float]) -> np.ndarray:
        fixed = np.array([by_period(getattr(tariff, key), times, column) for tariff in tariffs])
        return fixed + np.outer(spot_factors, spot_eur_mwh / KWH_PER_MWH)

    premium_eur_kwh = np.zeros(len(times))
    if keys.premium:
        hour = hour_of(times)
        zonal_eur_mwh, own_eur_kwh = (
            (np.bincount(hour, values) / np.bincount(hour))[hour]
            for values in (spot_eur_mwh, by_period(keys.premium.eur_kwh, times, column))
        )
        premium_eur_kwh = own_eur_kwh + italian_premium_eur_mwh(keys.premium, zonal_eur_mwh) / KWH_PER_MWH
        if (premium_eur_kwh < 0).any():
            raise InputError(f"The premium is negative at {times[premium_eur_kwh.argmin()]:%Y-%m-%d %H:%M}")
    return Rates(
        tariff_of=np.array([rows[member.tariff] if member.tariff else 0 for member in keys.members]),
        buy_eur_kwh=price("buy_eur_kwh", [tariff.buy_spot_factor for tariff in tariffs]),
        sell_eur_kwh=price("sell_eur_kwh", [tariff.sell_spot_factor for tariff in tariffs]),
        shared_eur_kwh=price("shared_eur_kwh", [0.0] * len(tariffs)),
        peak_eur_kw=np.array([tariff.peak_eur_kw_month for tariff in tariffs]),
        price_eur_kwh=by_period(keys.sharing.price_eur_kwh, times, column),
        premium_eur_kwh=premium_eur_kwh,
    )


def italian_premium_eur_mwh(premium: Premium, zonal_eur_mwh: np.ndarray) -> np.ndarray:
    if premium.plant_kw is None:
        return np.zeros_like(zonal_eur_mwh)
    base, cap = next((base, cap) for most_kw, base, cap in _ITALIAN_BANDS if premium.plant_kw <= most_kw)
    variable = np.maximum(_ITALIAN_STRIKE_EUR_MWH - zonal_eur_mwh, 0)
    return np.minimum(cap, base + variable) + _ITALIAN_PV_EUR_MWH[premium.pv_region]


def hour_of(times: pd.DatetimeIndex) -> np.ndarray:
    """Each period's hour, counted from the first. The hour that the clocks repeat counts twice."""
    hours = (to_seconds(times) - 60 * times.minute.to_numpy()) // HOUR_S
    return hours - hours[0]


def uses_spot(keys: SharingKeys) -> bool:
    return any(column == SPOT for _, column in named_columns(keys))


def named_columns(keys: SharingKeys) -> Iterator[tuple[str, str]]:
    """Each key that needs a column of the history, and that column."""
    sections = {f"tariffs.{name}": tariff for name, tariff in keys.tariffs.items()}
    for name, section in (sections | {"sharing": keys.sharing, "premium": keys.premium}).items():
        for key, value in section or ():
            if key.endswith("eur_kwh") and isinstance(value, str):
                yield f"{name}.{key}", value
            elif value and key.endswith(("spot_factor", "plant_kw")):
                yield f"{name}.{key}", SPOT

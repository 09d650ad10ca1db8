"""Who responds to the tariff in one scenario: the followers of the bilevel problem, and their stores."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

KINDS = ("battery", "hydrogen")
FLOWS = ("charge", "discharge", "sale", "content")

Series = tuple[float, ...]
_DIGITS = 12  # Numbers that agree to this many digits differ by rounding only.


@dataclass(frozen=True)
class ProsumerStore:
    """A battery, or a tank with its electrolyser and fuel cell. Only the tank can sell its content."""

    kind: str  # One of KINDS.
    capacity_kwh: float
    rate_kwh: float
    charge_efficiency: float
    discharge_efficiency: float

    @property
    def sells(self) -> bool:
        return self.kind == "hydrogen"

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    def scaled(self, factor: float) -> ProsumerStore:
        return replace(self, capacity_kwh=factor * self.capacity_kwh, rate_kwh=factor * self.rate_kwh)


@dataclass(frozen=True)
class Prices:
    """The prices that are the same in all scenarios, in EUR/kWh."""

    tariff_max: float
    hydrogen: Series

    @property
    def periods(self) -> range:
        return range(len(self.hydrogen))

    @property
    def best_hydrogen_ahead(self) -> Series:
        return tuple(accumulate(reversed(self.hydrogen), max))[::-1]


@dataclass(frozen=True)
class Follower:
    """Stores that one LP operates, and the limits on their net draw: infinite where they can't bind."""

    stores: tuple[ProsumerStore, ...]
    least_draw_kwh: Series
    most_draw_kwh: Series

    @property
    def is_limited(self) -> bool:
        return any(map(math.isfinite, self.least_draw_kwh + self.most_draw_kwh))


class Stake(NamedTuple):
    """A prosumer's store is this share of a follower's store."""

    prosumer: int
    follower: int
    store: int
    share: float


def difference(a: float, b: float) -> float:
    """a - b, or zero if they differ by rounding only: a tie between prices must stay a tie."""
    return 0.0 if math.isclose(a, b, rel_tol=10.0**-_DIGITS) else a - b


def distinct(prices: Sequence[float], lowest: float, highest: float) -> list[float]:
    """Those within the range, in their order, without ties."""
    kept: list[float] = []
    for price in prices:
        if lowest <= price <= highest and all(difference(price, other) for other in kept):
            kept.append(price)
    return kept


def draw_range_kwh(stores: Sequence[ProsumerStore]) -> tuple[float, float]:
    """The least and the most that these stores can draw in one period."""
    delivered_kwh = sum(store.discharge_efficiency * store.rate_kwh for store in stores)
    return -delivered_kwh, sum(store.rate_kwh for store in stores)


def group_followers(
    stores: Sequence[Sequence[ProsumerStore]], trade_max_kwh: np.ndarray, net_load_kwh: np.ndarray
) -> tuple[tuple[Follower, ...], list[Stake]]:
    """The fewest LPs that respond as the prosumers do. The arrays are by prosumer and period.

    Where a prosumer's trade limit can't bind, each of their stores answers to the tariff alone, and such
    stores merge with all others that differ in scale only.
    """
    followers: list[Follower] = []
    stakes: list[Stake] = []
    alike: dict[tuple[object, ...], list[tuple[int, ProsumerStore]]] = {}
    for prosumer, own in enumerate(stores):
        lowest_kwh, highest_kwh = draw_range_kwh(own)
        least_kwh, most_kwh = (sign * trade_max_kwh[prosumer] - net_load_kwh[prosumer] for sign in (-1, 1))
        follower = Follower(
            tuple(own),
            tuple(np.where(least_kwh > lowest_kwh, least_kwh, -np.inf).tolist()),
            tuple(np.where(most_kwh < highest_kwh, most_kwh, np.inf).tolist()),
        )
        if own and follower.is_limited:
            stakes += [Stake(prosumer, len(followers), place, 1.0) for place in range(len(own))]
            followers.append(follower)
            continue
        for store in own:
            duration = round(store.capacity_kwh / store.rate_kwh, _DIGITS)
            shape = (store.kind, duration, store.charge_efficiency, store.discharge_efficiency)
            alike.setdefault(shape, []).append((prosumer, store))
    periods = net_load_kwh.shape[1]
    for owners in alike.values():
        rate_kwh = sum(store.rate_kwh for _, store in owners)
        stakes += [Stake(owner, len(followers), 0, store.rate_kwh / rate_kwh) for owner, store in owners]
        merged = owners[0][1].scaled(rate_kwh / owners[0][1].rate_kwh)
        followers.append(Follower((merged,), (-math.inf,) * periods, (math.inf,) * periods))
    return tuple(followers), stakes

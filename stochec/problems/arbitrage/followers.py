"""Who responds to the tariff in one scenario, and between which bounds their shadow prices lie.

Every big-M of the model follows from these bounds. docs/arbitrage.md proves them.
"""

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
_LARGE_GAIN = 1e3  # A bound that grows by more than this along a path is worth an LP to tighten.


@dataclass(frozen=True)
class Store:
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

    def scaled(self, factor: float) -> Store:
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

    stores: tuple[Store, ...]
    least_draw_kwh: Series
    most_draw_kwh: Series

    @property
    def is_limited(self) -> bool:
        return any(map(math.isfinite, self.least_draw_kwh + self.most_draw_kwh))

    def power_worth_max(self, prices: Prices) -> float:
        """A bound on the shadow price of electricity, which passes the tariff only at the import limit."""
        limited_periods = sum(map(math.isfinite, self.most_draw_kwh))
        if not limited_periods:
            return prices.tariff_max
        tanks = [store for store in self.stores if store.sells]
        worth = max([prices.tariff_max, *(max(prices.hydrogen) * tank.charge_efficiency for tank in tanks)])
        if min(self.most_draw_kwh) > 0:  # The load alone never reaches the limit.
            return worth
        round_trips = sorted(store.round_trip for store in self.stores)
        hops = limited_periods if len(round_trips) > 1 else 1
        kept = math.prod(round_trips[hop % len(round_trips)] for hop in range(hops))
        by_hops = worth / kept if kept else math.inf
        if kept >= 1 / _LARGE_GAIN:
            return by_hops
        return min(by_hops, max(worth, prices.tariff_max + self._import_rent_max(prices)))

    def _import_rent_max(self, prices: Prices) -> float:
        """rent * headroom <= what it costs to keep the headroom free <= the range of all costs."""
        from stochec.problems.arbitrage.headroom import headroom_kwh  # Only this rare case needs a solver.

        lowest_kwh, highest_kwh = draw_range_kwh(self.stores)
        sales_eur = sum(prices.hydrogen) * sum(store.rate_kwh for store in self.stores if store.sells)
        range_eur = len(prices.periods) * prices.tariff_max * (highest_kwh - lowest_kwh) + sales_eur
        return range_eur / room_kwh if (room_kwh := headroom_kwh(self)) else math.inf

    def content_worth_range(self, store: Store, prices: Prices) -> list[tuple[float, float]]:
        """Bounds on the shadow price of a kWh in `store`, by period."""
        as_power = store.discharge_efficiency * self.power_worth_max(prices)
        if not store.sells:
            return [(0.0, as_power) for _ in prices.periods]
        # A tank that fills more slowly than it can sell can't have sold at its full rate from the start.
        floors = (
            accumulate(prices.hydrogen, min) if store.charge_efficiency < 1 else (0.0 for _ in prices.periods)
        )
        ceilings = (
            best if difference(as_power, best) <= 0 else as_power for best in prices.best_hydrogen_ahead
        )
        return list(zip(floors, ceilings, strict=True))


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


def draw_range_kwh(stores: Sequence[Store]) -> tuple[float, float]:
    """The least and the most that these stores can draw in one period."""
    delivered_kwh = sum(store.discharge_efficiency * store.rate_kwh for store in stores)
    return -delivered_kwh, sum(store.rate_kwh for store in stores)


def group_followers(
    stores: Sequence[Sequence[Store]], trade_max_kwh: np.ndarray, net_load_kwh: np.ndarray
) -> tuple[tuple[Follower, ...], list[Stake]]:
    """The fewest LPs that respond as the prosumers do. The arrays are by prosumer and period.

    Where a prosumer's trade limit can't bind, each of their stores answers to the tariff alone, and such
    stores merge with all others that differ in scale only.
    """
    followers: list[Follower] = []
    stakes: list[Stake] = []
    alike: dict[tuple[object, ...], list[tuple[int, Store]]] = {}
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

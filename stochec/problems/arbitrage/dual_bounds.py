"""Bounds within which a follower's LP has an optimal dual.

Every big-M of the model follows from them. docs/arbitrage.md proves them.
"""

from __future__ import annotations

import math
from itertools import accumulate

from stochec.problems.arbitrage.followers import Follower, Prices, ProsumerStore, difference, draw_range_kwh
from stochec.problems.arbitrage.headroom import headroom_kwh

_LARGE_GAIN = 1e3  # A bound that grows by more than this along a path is tightened by an LP.


def power_dual_max(follower: Follower, prices: Prices) -> float:
    """A bound on the dual of the power balance, which passes the tariff only at the import limit."""
    limited_periods = sum(map(math.isfinite, follower.most_draw_kwh))
    if not limited_periods:
        return prices.tariff_max
    tanks = [store for store in follower.stores if store.sells]
    best_use = max([prices.tariff_max, *(max(prices.hydrogen) * tank.charge_efficiency for tank in tanks)])
    if min(follower.most_draw_kwh) > 0:  # The load alone never reaches the limit.
        return best_use
    round_trips = sorted(store.round_trip for store in follower.stores)
    hops = limited_periods if len(round_trips) > 1 else 1
    kept = math.prod(round_trips[hop % len(round_trips)] for hop in range(hops))
    by_hops = best_use / kept if kept else math.inf
    if kept >= 1 / _LARGE_GAIN:
        return by_hops
    return min(by_hops, max(best_use, prices.tariff_max + import_dual_max(follower, prices)))


def import_dual_max(follower: Follower, prices: Prices) -> float:
    """dual * headroom <= what it costs to keep the headroom free <= the range of all costs."""
    lowest_kwh, highest_kwh = draw_range_kwh(follower.stores)
    sales_eur = sum(prices.hydrogen) * sum(store.rate_kwh for store in follower.stores if store.sells)
    range_eur = len(prices.periods) * prices.tariff_max * (highest_kwh - lowest_kwh) + sales_eur
    return range_eur / room_kwh if (room_kwh := headroom_kwh(follower)) else math.inf


def content_dual_range(follower: Follower, store: ProsumerStore, prices: Prices) -> list[tuple[float, float]]:
    """Bounds on the dual of the store's content balance, by period."""
    as_power = store.discharge_efficiency * power_dual_max(follower, prices)
    if not store.sells:
        return [(0.0, as_power) for _ in prices.periods]
    # A tank that fills more slowly than it can sell can't have sold at its full rate from the start.
    floors = (
        accumulate(prices.hydrogen, min) if store.charge_efficiency < 1 else (0.0 for _ in prices.periods)
    )
    ceilings = (best if difference(as_power, best) <= 0 else as_power for best in prices.best_hydrogen_ahead)
    return list(zip(floors, ceilings, strict=True))

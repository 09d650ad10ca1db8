"""The adaptive search for the prices that describe a curve. It knows nothing of the model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

JUMP_WIDTH_EUR_KWH = 1e-5
# A jump is approached from either side and never hit, because any quantity across it is optimal there.
_SIDE_EUR_KWH = 0.4 * JUMP_WIDTH_EUR_KWH
_FIRST_INTERVALS = 32
_DECIMALS = 6
_GUESSES_BEFORE_HALVING = 3


class Point(NamedTuple):
    price: float
    quantity: float
    cost: float  # Before the income, price * quantity.


class Jump(NamedTuple):
    before: Point
    after: Point

    @property
    def price(self) -> float:
        return (self.before.price + self.after.price) / 2


# Solves a price, starting from the solution of a point, if one is given.
Solver = Callable[[float, Point | None], Point]


def search(solve: Solver, low: float, high: float, resolution_kwh: float) -> Iterator[Point]:
    """Yield each point as it is solved, until straight lines between neighbours describe the curve.

    Two plans cost the same at the price (difference in cost) / (difference in quantity). If one jump
    separates them, it is there, and two solves confirm it. Where a member's bill holds the curve back,
    that price lies elsewhere, and the interval is halved until the curve in it is straight.

    Crossing a jump takes most of the pivots, so each solve starts from the side where it should land.
    """
    points = [solve(low, None)]
    yield points[0]
    for price in _first_prices(low, high):
        points.append(solve(price, points[-1]))
        yield points[-1]
    for left, right in pairwise(points):
        yield from _refine(solve, left, right, resolution_kwh, _GUESSES_BEFORE_HALVING)


def find_jumps(points: Sequence[Point], resolution_kwh: float) -> list[Jump]:
    return [
        Jump(left, right)
        for left, right in pairwise(points)
        if right.price - left.price <= JUMP_WIDTH_EUR_KWH
        and abs(right.quantity - left.quantity) > resolution_kwh
    ]


def curve_table(points: Sequence[Point], baseline_eur: float) -> pd.DataFrame:
    price, quantity, cost = np.array(points).T
    return pd.DataFrame(
        {
            "price_eur_kwh": price,
            "flexibility_kwh": quantity.round(_DECIMALS) + 0.0,
            "income_eur": price * quantity,
            "bill_eur": cost - price * quantity,
            "gain_eur": baseline_eur - cost + price * quantity,
        }
    )


def curve_figures(points: Sequence[Point], resolution_kwh: float) -> dict[str, float]:
    return {
        "flexibility_min_kwh": round(min(point.quantity for point in points), _DECIMALS) + 0.0,
        "flexibility_max_kwh": round(max(point.quantity for point in points), _DECIMALS) + 0.0,
        "jumps": len(find_jumps(points, resolution_kwh)),
    }


def corners(points: Sequence[Point]) -> list[Point]:
    """The points by rising price, without those in the middle of a level stretch."""
    kept: list[Point] = []
    for point in sorted(points):
        if len(kept) > 1 and all(abs(point.quantity - other.quantity) < 1e-7 for other in kept[-2:]):
            kept.pop()
        kept.append(point)
    return kept


def _first_prices(low: float, high: float) -> list[float]:
    """Either side of zero, a few prices that no break-even price is likely to equal, and the highest."""
    spaced = low + (high - low) * (np.arange(_FIRST_INTERVALS) + np.sqrt(0.2)) / _FIRST_INTERVALS
    prices = {-_SIDE_EUR_KWH, _SIDE_EUR_KWH, high, *spaced[abs(spaced) > JUMP_WIDTH_EUR_KWH].tolist()}
    return sorted(price for price in prices if low < price <= high)


def _refine(solve: Solver, left: Point, right: Point, resolution_kwh: float, guesses: int) -> Iterator[Point]:
    width, rise = right.price - left.price, right.quantity - left.quantity
    if width <= JUMP_WIDTH_EUR_KWH or abs(rise) <= resolution_kwh:
        return
    break_even, margin = (right.cost - left.cost) / rise, _SIDE_EUR_KWH / 4
    sides = [(break_even - _SIDE_EUR_KWH, left), (break_even + _SIDE_EUR_KWH, right)]
    inside = [side for side in sides if left.price + margin < side[0] < right.price - margin]
    halfway = left.price + width / 2
    middle = (
        solve(*inside[0]) if inside and guesses else solve(halfway, left if halfway < break_even else right)
    )
    yield middle
    if not inside and abs(middle.quantity - left.quantity - rise / 2) <= resolution_kwh / 4:
        return
    for part in ((left, middle), (middle, right)):
        halved = not guesses or part[1].price - part[0].price < 0.51 * width
        yield from _refine(solve, *part, resolution_kwh, _GUESSES_BEFORE_HALVING if halved else guesses - 1)

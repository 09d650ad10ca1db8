"""What orders are matched at given prices. We take prices: our own orders move none."""

from __future__ import annotations

import numpy as np
import pandas as pd

from stochec.errors import InputError

ORDER_COLUMNS = ["market", "start", "end", "side", "price_eur_mwh", "power_mw"]
# Prices come from files with few decimals, so anything closer than this is a tie.
_TIE_EUR_MWH = 1e-9


def stamps(edges: pd.DatetimeIndex) -> list[str]:
    """ISO 8601 with the local offset, which tells the two halves of a repeated hour apart."""
    return [edge.isoformat() for edge in edges.to_pydatetime()]


def period_spans(orders: pd.DataFrame, edges: pd.DatetimeIndex) -> list[slice]:
    """The periods that each order covers."""
    place = {stamp: index for index, stamp in enumerate(stamps(edges))}
    try:
        starts, ends = orders["start"].tolist(), orders["end"].tolist()
        return [slice(place[start], place[end]) for start, end in zip(starts, ends, strict=True)]
    except KeyError as error:
        raise InputError(
            f"An order starts or ends at {error.args[0]}, where no period of {edges[0].date()} does"
        ) from None


def matched_mw(
    orders: pd.DataFrame, market: str, prices: np.ndarray, edges: pd.DatetimeIndex, side: str | None = None
) -> np.ndarray:
    """The power matched at each [..., period] of `prices`, with buying negative.

    A sale, or an offer of reserve, is matched at its price or above, and a purchase at its price or below.
    """
    power_mw, is_own = np.zeros(np.shape(prices)), (orders["market"] == market).to_numpy()
    if not is_own.any():
        return power_mw
    own = orders[is_own & (side is None or orders["side"] == side)]
    terms = (own[column].tolist() for column in ("side", "price_eur_mwh", "power_mw"))
    for periods, direction, limit, size_mw in zip(period_spans(own, edges), *terms, strict=True):
        sign = -1.0 if direction == "buy" else 1.0
        power_mw[..., periods] += sign * size_mw * (sign * (prices[..., periods] - limit) >= -_TIE_EUR_MWH)
    return power_mw.round(9) + 0.0

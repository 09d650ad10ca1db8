"""The set-point for curtailment: the most that wind and PV should deliver in each period.

A plant can follow a limit as the weather unfolds, but the imbalance price comes out only afterwards. So
the limit rests on that price's expectation. Every policy of a backtest curtails by this one rule.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stochec.community.sizes import MAX_MW
from stochec.problems.bidding.desk.terms import DayTerms


def output_limit_mw(
    terms: DayTerms,
    setpoints: Mapping[str, np.ndarray],
    sold_mw: np.ndarray,
    reserve_mw: Mapping[str, np.ndarray],
) -> np.ndarray:
    """The output beyond which more is expected to lose money, or would break a limit.

    `terms` has the expected day, and `sold_mw` is the position in all markets.
    """
    books, period_h = terms.uncurtailed(setpoints), terms.horizon.period_h
    nothing = np.zeros(terms.horizon.shape)
    capacity_mw = nothing + sum(book.rating_mwh[1] for book in books if np.ndim(book.weather_mwh)) / period_h
    capacity_mw = capacity_mw.clip(max=MAX_MW)
    if not any(np.ndim(book.curtailable_mwh) for book in books):
        return capacity_mw[0]
    drawn_mw = nothing + sum(book.weather_mwh - book.net_mwh for book in books) / period_h
    # "deviation" allows whatever the weather causes, and no shortfall of our own making.
    allowed = {"none": (np.inf, np.inf), "deviation": (0.0, np.inf)}
    limit = terms.market.imbalance_limit
    shortfall_mw, surplus_mw = allowed[limit] if isinstance(limit, str) else [limit / period_h] * 2
    balanced_mw = sold_mw + drawn_mw

    # Income is linear in the output between these points. A tie goes to the first, which is in balance.
    outputs_mw = np.vstack([balanced_mw, capacity_mw, drawn_mw, nothing])
    outputs_mw = outputs_mw.clip(balanced_mw - shortfall_mw, balanced_mw + surplus_mw)
    outputs_mw = outputs_mw.clip(
        drawn_mw - terms.grid_key("import_mw") + reserve_mw["down"],
        drawn_mw + terms.grid_key("export_mw") - reserve_mw["up"],
    ).clip(0, capacity_mw)
    paid, charged = terms.imbalance_prices
    imbalance_mw = outputs_mw - balanced_mw
    income_eur_h = imbalance_mw * np.where(imbalance_mw > 0, paid, charged) - terms.grid_fees(
        outputs_mw - drawn_mw
    )
    return np.take_along_axis(outputs_mw, income_eur_h.round(6).argmax(axis=0)[None], axis=0)[0].round(9)

"""From the meters and the prices to money."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

from stochec.problems.sharing.allocation import allocate
from stochec.problems.sharing.schema import SharingKeys
from stochec.problems.sharing.tariffs import Rates, hour_of

# A bill is their sum. Income is negative.
BILL_PARTS = ("supply_eur", "sales_eur", "shared_fees_eur", "members_eur", "peak_eur")


def months_of(times: pd.DatetimeIndex) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(times.month)) + 1).tolist(), len(times)]
    return [slice(first, end) for first, end in pairwise(edges)]


def account(
    keys: SharingKeys,
    rates: Rates,
    import_kwh: np.ndarray,
    export_kwh: np.ndarray,
    period_h: float,
) -> dict[str, np.ndarray]:
    """Each member's energy and money over some periods of one month."""
    received_kwh, given_kwh = allocate(keys, rates, import_kwh, export_kwh)
    buy, sell = rates.buy_eur_kwh, rates.sell_eur_kwh
    imported, supply_eur = _totals(import_kwh, rates, buy)
    exported, sales_eur = _totals(export_kwh, rates, sell)
    received, saved_eur, fees_eur, paid_eur = _totals(
        received_kwh, rates, buy, rates.shared_eur_kwh, rates.price_eur_kwh
    )
    given, unsold_eur, earned_eur = _totals(given_kwh, rates, sell, rates.price_eur_kwh)
    peak_kw = import_kwh.max(axis=1) / period_h
    parts = {
        "supply_eur": supply_eur - saved_eur,
        "sales_eur": unsold_eur - sales_eur,
        "shared_fees_eur": fees_eur,
        "members_eur": paid_eur - earned_eur,
        "peak_eur": rates.peak_eur_kw[rates.tariff_of] * peak_kw,
    }
    return {
        "received_kwh": received,
        "given_kwh": given,
        "alone_eur": supply_eur - sales_eur + parts["peak_eur"],
        "bill_eur": np.sum(list(parts.values()), axis=0),
        **parts,
        "import_kwh": imported,
        "export_kwh": exported,
        "peak_kw": peak_kw,
    }


def _totals(energy_kwh: np.ndarray, rates: Rates, *prices_eur_kwh: np.ndarray) -> np.ndarray:
    """By member, in one pass over its energy: the sum, and then its worth at each price of its tariff."""
    weights = np.stack(np.broadcast_arrays(np.ones(rates.buy_eur_kwh.shape), *prices_eur_kwh), axis=1)
    return np.array(
        [weights[tariff] @ own for own, tariff in zip(energy_kwh, rates.tariff_of, strict=True)]
    ).T


def earn_premium(
    rates: Rates, times: pd.DatetimeIndex, import_kwh: np.ndarray, export_kwh: np.ndarray
) -> tuple[float, float]:
    """The kWh that count, which are each hour's lesser of all imports and all exports, and their EUR."""
    hour = hour_of(times)
    counted_kwh = np.minimum(*(np.bincount(hour, meter.sum(axis=0)) for meter in (import_kwh, export_kwh)))
    first_periods = np.unique(hour, return_index=True)[1]
    return float(counted_kwh.sum()), float(counted_kwh @ rates.premium_eur_kwh[first_periods])

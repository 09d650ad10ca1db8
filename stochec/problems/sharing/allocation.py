"""The sharing keys: how much of each period's exports each member receives. Arrays are [member, period]."""

from __future__ import annotations

import numpy as np

from stochec.problems.sharing.schema import SharingKeys
from stochec.problems.sharing.tariffs import Rates


def allocate(
    keys: SharingKeys, rates: Rates, import_kwh: np.ndarray, export_kwh: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each member receives and gives. All give the same part of their export."""
    pool_kwh = export_kwh.sum(axis=0)
    if keys.premium:
        received_kwh = np.zeros_like(import_kwh)
    elif keys.sharing.key == "pro-rata":
        received_kwh = import_kwh * _part(pool_kwh, import_kwh.sum(axis=0))
    elif keys.sharing.key == "fixed":
        shares = np.array([member.share for member in keys.members])
        received_kwh = np.minimum(import_kwh, np.outer(shares / max(shares.sum(), 1), pool_kwh))
    else:
        received_kwh = import_kwh * _optimal_parts(rates, import_kwh, export_kwh)[rates.tariff_of]
    return received_kwh, export_kwh * _part(received_kwh.sum(axis=0), pool_kwh)


def _optimal_parts(rates: Rates, import_kwh: np.ndarray, export_kwh: np.ndarray) -> np.ndarray:
    """By [tariff, period], the part of an import that is received.

    Those who save most on a kWh are served first, and equals pro rata. Nobody is served who would save
    less than the exporters lose in sales.
    """
    wanted_kwh, offered_kwh = rates.by_tariff(import_kwh), rates.by_tariff(export_kwh)
    pool_kwh = offered_kwh.sum(axis=0)
    saving_eur_kwh = (rates.buy_eur_kwh - rates.shared_eur_kwh).round(12)
    order = np.argsort(-saving_eur_kwh, axis=0)
    ranked_saving, ranked_kwh = (np.take_along_axis(one, order, 0) for one in (saving_eur_kwh, wanted_kwh))
    total_kwh = ranked_kwh.cumsum(axis=0)
    is_new = np.diff(ranked_saving, axis=0, prepend=np.inf, append=-np.inf) != 0
    ahead_kwh = np.maximum.accumulate(np.where(is_new[:-1], total_kwh - ranked_kwh, 0))
    with_equals_kwh = np.minimum.accumulate(np.where(is_new[1:], total_kwh, np.inf)[::-1])[::-1]
    parts = np.empty_like(wanted_kwh)
    np.put_along_axis(parts, order, _part(pool_kwh - ahead_kwh, with_equals_kwh - ahead_kwh), 0)
    return parts * ((saving_eur_kwh * pool_kwh) >= (rates.sell_eur_kwh * offered_kwh).sum(axis=0))


def _part(some: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(some, whole, out=np.zeros_like(whole), where=whole > 0).clip(0, 1)

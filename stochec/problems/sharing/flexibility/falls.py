"""Where a curve falls as the price rises, and why."""

from __future__ import annotations

from itertools import groupby, pairwise

import numpy as np
import pandas as pd

from stochec.inputs.wording import list_briefly
from stochec.problems.sharing.flexibility.baseline import Baseline
from stochec.problems.sharing.flexibility.curve import AuditedOffer
from stochec.problems.sharing.flexibility.study import FlexibilityStudy

_VISIBLE_FALL_KWH = 1e-6
_VISIBLE_LOSS_EUR = 1e-8


def find_falls(study: FlexibilityStudy, baseline: Baseline, offers: list[AuditedOffer]) -> pd.DataFrame:
    """One row for each stretch over which the curve keeps falling.

    If two plans are optimal and each is allowed at the other's price, the dearer price has the larger
    quantity. So a fall means that a member's bill rules one of them out, or that a gap is open.
    """
    rows = []
    for is_falling, group in groupby(pairwise(offers), key=lambda step: _fall_kwh(*step) > _VISIBLE_FALL_KWH):
        if not is_falling:
            continue
        steps = list(group)
        low, high = steps[0][0], steps[-1][1]
        losing = np.any(
            [_swapped_bills_eur(*step) > baseline.bills_eur + _VISIBLE_LOSS_EUR for step in steps], 0
        )
        at_stake_eur = _fall_kwh(low, high) * (high.point.price - low.point.price)
        reason = "the plans there are optimal only to within their gaps"
        if losing.any() and at_stake_eur > low.gap_eur + high.gap_eur:
            names = list_briefly([study.members[member] for member in np.flatnonzero(losing)])
            reason = f"no member may pay more than in the baseline, which binds for {names}"
        rows.append((low.point.price, high.point.price, _fall_kwh(low, high), reason))
    return pd.DataFrame(rows, columns=["from_eur_kwh", "to_eur_kwh", "fall_kwh", "reason"])


def _fall_kwh(low: AuditedOffer, high: AuditedOffer) -> float:
    return low.point.quantity - high.point.quantity


def _swapped_bills_eur(low: AuditedOffer, high: AuditedOffer) -> np.ndarray:
    """Each member's larger bill, if each plan were paid the other's price."""
    return np.maximum(
        low.bills_eur - high.point.price * low.flexibility_kwh,
        high.bills_eur - low.point.price * high.flexibility_kwh,
    )

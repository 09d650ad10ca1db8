"""The statistics by which scenarios are judged."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stochec.scenarios.table import Floats


def moments(series: Floats) -> dict[str, float]:
    """Gaps are skipped. The kurtosis is the excess over a normal distribution's."""
    values = series[~np.isnan(series)]
    deviation = float(values.std())
    standard = (values - values.mean()) / deviation if deviation > 1e-12 else np.full(1, np.nan)
    return {
        "mean": float(values.mean()),
        "standard_deviation": deviation,
        "skewness": float((standard**3).mean()),
        "kurtosis": float((standard**4).mean() - 3),
        "minimum": float(values.min()),
        "maximum": float(values.max()),
    }


def autoregression(series: Floats, lags: Sequence[int]) -> Floats:
    """Least squares of x[t] = b + sum_lag B[lag] x[t - lag] on `series[time, variable]`, skipping gaps.

    Column j holds variable j's equation: b, then each lag's coefficients. NaN if there are too few rows.
    """
    times = np.arange(max(lags), len(series))
    inputs = np.hstack([np.ones((len(times), 1)), *(series[times - lag] for lag in lags)])
    whole = ~np.isnan(inputs).any(axis=1) & ~np.isnan(series[times]).any(axis=1)
    if whole.sum() <= inputs.shape[1]:
        return np.full((inputs.shape[1], series.shape[1]), np.nan)
    return np.linalg.lstsq(inputs[whole], series[times[whole]], rcond=None)[0]


def kupiec(observations: int, failures: int, rate: float) -> tuple[float, float]:
    """The likelihood ratio of Kupiec's proportion-of-failures test, and its p-value under chi-squared(1)."""
    counts = ((failures, rate), (observations - failures, 1 - rate))
    ratio = max(
        2 * sum(count * math.log(count / observations / share) for count, share in counts if count), 0
    )
    return ratio, math.erfc(math.sqrt(ratio / 2))


def crps(fan: Floats, actual: Floats) -> Floats:
    """The continuous ranked probability score of each period: E|X - actual| - E|X - X'| / 2."""
    size = len(fan)
    half_spread = (2 * np.arange(size) - size + 1) @ np.sort(fan, axis=0) / size**2
    return np.abs(fan - actual).mean(axis=0) - half_spread

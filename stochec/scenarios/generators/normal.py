"""A multivariate normal with the mean and covariance of one month of days."""

from __future__ import annotations

import numpy as np

from stochec.scenarios.days import Days
from stochec.scenarios.markets import Fan, season_distance

MONTH_DAYS = 30


def normal_fan(days: Days, columns: list[str], size: int, random: np.random.Generator) -> Fan:
    """`mean + z @ (days - mean) / sqrt(n - 1)`, with z standard normal, has the sample's covariance exactly.

    That holds although the covariance of so few days is singular. All series share z, which
    keeps their correlations. One that lacks most of the month takes its days nearest in the year.
    """
    month = np.flatnonzero(days.complete("day_ahead"))[-MONTH_DAYS:]
    shared = random.standard_normal((size, len(month)))
    fan = {}
    for column in columns:
        whole = days.complete(column)
        sample, normal = month[whole[month]], shared[:, whole[month]]
        if len(sample) <= len(month) / 2:
            sample = np.flatnonzero(whole)
            sample = sample[np.argsort(season_distance(len(whole) - 1 - sample), kind="stable")[:MONTH_DAYS]]
            normal = random.standard_normal((size, len(sample)))
        values = days.values[column][sample]
        mean = values.mean(axis=0)
        fan[column] = mean + normal @ (values - mean) / np.sqrt(len(sample) - 1)
    return fan

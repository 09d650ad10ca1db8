"""How far the Markov bootstrap's years resemble the history's: the checks of Ruffini's section 3.5."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from stochec.scenarios.generators.markov import MarkovModel
from stochec.scenarios.statistics import autoregression, kupiec, moments
from stochec.scenarios.table import Floats

FAILURE_RATE = 0.02
SIGNIFICANCE = 0.05
VECTOR_LAGS = range(1, 8)
MIN_YEAR_DAYS = 180
Row = dict[str, Any]


@dataclass(frozen=True)
class _Year:
    """A year of the history or one simulation of it: values by period, and residuals by [day, series]."""

    keys: Row
    values: dict[str, Floats]
    residuals: Floats


def compare_years(model: MarkovModel, simulations: int, seed: int) -> dict[str, pd.DataFrame]:
    """The tables moments, autoregression, vector_autoregression and kupiec."""
    tables: dict[str, list[Row]] = {"moments": [], "autoregression": [], "vector_autoregression": []}
    residuals: dict[str, list[Floats]] = {"history": [], "simulated": []}
    for year in _years(model, simulations, np.random.default_rng(seed)):
        for column, values in year.values.items():
            tables["moments"].append(year.keys | {"series": column} | moments(values.ravel()))
            if column != "gas_price":
                tables["autoregression"].append(year.keys | {"series": column} | _own_lags(values))
        tables["vector_autoregression"] += [year.keys | row for row in _cross_lags(year)]
        residuals[year.keys["source"]].append(year.residuals)
    history, simulated = (np.vstack(residuals[source]) for source in ("history", "simulated"))
    tables["kupiec"] = list(_tail_tests(model.state_columns, history, simulated))
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}


def _years(model: MarkovModel, simulations: int, random: np.random.Generator) -> Iterator[_Year]:
    """Simulations get the gaps of their year of the history, so that like is compared with like."""
    days, columns = model.days, model.state_columns
    residuals = np.column_stack([model.daily_residual(column) for column in columns])
    known = ~np.isnan(residuals.sum(axis=1))
    years, counts = np.unique(days.dates.year[known], return_counts=True)
    for year in years[counts >= min(MIN_YEAR_DAYS, counts.max())].tolist():
        rows = days.dates.year == year
        dates, mask = days.dates[rows], np.where(known[rows], 0, np.nan)[:, None]
        keys = {"source": "history", "year": year, "simulation": 0}
        yield _Year(
            keys, {column: days.values[column][rows] + mask for column in columns}, residuals[rows] + mask
        )
        drawn = model.bootstrap_year(year, simulations, random)
        drawn = {column: drawn[column][:, dates.day_of_year - 1] for column in columns}
        values = {column: model.seasons[column].restore(drawn[column], dates) + mask for column in columns}
        daily = [model.seasons[column].residual.mean(axis=1)[drawn[column]] for column in columns]
        for path, its_residuals in enumerate(np.stack(daily, axis=-1)):
            keys = {"source": "simulated", "year": year, "simulation": path + 1}
            yield _Year(keys, {column: values[column][path] for column in columns}, its_residuals + mask)


def _own_lags(values: Floats) -> Row:
    day = values.shape[1]
    lags = {"1_period": 1, "2_periods": 2, "1_day": day, "2_days": 2 * day, "7_days": 7 * day}
    coefficients = autoregression(values.reshape(-1, 1), list(lags.values()))[:, 0]
    return dict(zip(["intercept", *(f"lag_{name}" for name in lags)], coefficients, strict=True))


def _cross_lags(year: _Year) -> Iterator[Row]:
    terms = [(0, "intercept"), *product(VECTOR_LAGS, year.values)]
    for column, equation in zip(year.values, autoregression(year.residuals, VECTOR_LAGS).T, strict=True):
        for (lag, regressor), coefficient in zip(terms, equation, strict=True):
            yield {"series": column, "regressor": regressor, "lag_days": lag, "coefficient": coefficient}


def _tail_tests(columns: list[str], history: Floats, simulated: Floats) -> Iterator[Row]:
    """The simulated residuals set a value at risk, and a day of the history beyond it is a failure."""
    for (index, column), (tail, sign) in product(enumerate(columns), (("lower", -1), ("upper", 1))):
        observed = sign * history[~np.isnan(history[:, index]), index]
        value_at_risk = np.nanquantile(sign * simulated[:, index], 1 - FAILURE_RATE)
        failures = int((observed > value_at_risk).sum())
        ratio, p_value = kupiec(len(observed), failures, FAILURE_RATE)
        yield {
            "series": column,
            "tail": tail,
            "observations": len(observed),
            "failures": failures,
            "expected_failures": FAILURE_RATE * len(observed),
            "likelihood_ratio": ratio,
            "p_value": p_value,
            "accepted": p_value >= SIGNIFICANCE,
        }

"""A study's situation on a day: as it could be foreseen at some instant, or as it turned out."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stochec.community.assets.stays import PAST_DAY
from stochec.community.horizon import Horizon
from stochec.errors import InputError
from stochec.inputs.meters import REGISTERS
from stochec.inputs.tables import normalise
from stochec.problems.sharing.history import series_of
from stochec.problems.sharing.situation import Situation
from stochec.problems.sharing.study import ONE_DAY, SharingStudy
from stochec.problems.sharing.tariffs import KWH_PER_MWH, SPOT, rates_at, uses_spot
from stochec.scenarios.series import Series

_KEPT_TREES = 64
_RENEWAL_HOURS = (0, 13, 17, 21)  # The day-ahead prices are out by the second.
TRAINING_DAYS = 200
# A peak never falls again, so the day that gains most from it would set it for all. This offsets that.
PEAK_CAUTION = 6.0
# An export is forecast as a share of a plant that is this much larger than any export so far.
_EXPORT_HEADROOM = 1.25
_OTHER_MARKETS = ("reserve", "intraday_", "fcr", "surplus_price", "shortfall_price", "load_mw")
# What a tree says of the markets, and of forecasts that no meter has.
_IDLE_NOTES = ("reserve market", "imbalance", "has no export_")


def runs_through_midnight(study: SharingStudy) -> bool:
    """Whether several days can be one horizon, since no asset has a rule that holds for each day."""
    return all(
        asset.is_built_in() and asset.kind != "demand" and getattr(asset, "soc_final", None) is None
        for asset in study.keys.assets
    )


def observe(study: SharingStudy, span: slice) -> Situation:
    """These periods of the meters as they really were, with no peak paid for yet."""
    keys, times = study.keys, study.meters.times[span]
    column = partial(study.history.at, times)
    series = {name: column(name)[None] for asset in keys.assets for name, _ in asset.needs()}
    import_kwh, export_kwh = (kwh[:, None, span] for kwh in study.billed_kwh)
    return _situation(study, _horizon(study, times, series), import_kwh, export_kwh, column)


class SituationForecaster:
    """It keeps its latest trees, which a backtest's policies and hours have in common."""

    def __init__(self, study: SharingStudy) -> None:
        self.study, self._tree = study, lru_cache(_KEPT_TREES)(partial(_build_tree, study))

    def foresee(
        self, day: dt.date, at: pd.Timestamp, size: int, notes: list[str], known_prices: bool = False
    ) -> Situation:
        """The day and the hours after it, on `size` scenarios, from only what was known `at` that instant."""
        study, keys, period_h = self.study, self.study.keys, self.study.meters.period_h
        tree, times = self._tree(day, at, size, False), study.calendar.period_edges(day)[:-1]
        notes += tree.notes
        values, probability = dict(tree.values), tree.probability
        if len(probability) < size and any(asset.kind == "ev" for asset in keys.assets):
            copies = size // len(probability)  # Where all else is certain, the cars are not.
            values = {name: cells.repeat(copies, axis=0) for name, cells in values.items()}
            probability = probability.repeat(copies) / copies
        if runs_through_midnight(study) and (more := round(keys.scenarios.lookahead_hours / period_h)):
            after = self._point_forecast(day + ONE_DAY, at, known_prices)
            times = times.append(study.calendar.period_edges(day + ONE_DAY)[:more])
            values = {
                name: np.hstack(
                    [cells, np.broadcast_to(after.get(name, cells[:1] * 0)[:, :more], (len(cells), more))]
                )
                for name, cells in values.items()
            }
        shape = len(probability), len(times)
        if len(probability) > 1:
            drawn = np.random.default_rng(keys.scenarios.seed).permutation(len(probability))
            values[PAST_DAY] = np.broadcast_to(drawn[:, None], shape)

        import_kwh, export_kwh = (
            np.array([values.pop(_column(register, name), np.zeros(shape)) for name in study.meters.members])
            for register in REGISTERS
        )
        first = int((times < at).sum())
        horizon = _horizon(study, times, values, probability=probability, known_at=at, first=first)
        situation = _situation(
            study, horizon, import_kwh, export_kwh, lambda name: probability @ values[name]
        )
        # A higher peak serves the rest of the month too, which should bear its part of the charge.
        hours_left = 24 * (times[0].days_in_month - day.day + 1) - first * period_h
        weight = PEAK_CAUTION * period_h * (len(times) - first) / max(hours_left, 1.0)
        return replace(situation, peak_weight=min(weight, 1.0))

    def _point_forecast(self, day: dt.date, at: pd.Timestamp, known_prices: bool) -> dict[str, np.ndarray]:
        """Of the day after a plan's. It is renewed only every few hours of the day before."""
        eve = day - ONE_DAY
        renewals = (self.study.calendar.instant(eve, 60 * hour) for hour in _RENEWAL_HOURS)
        made = max((instant for instant in renewals if instant <= at), default=at)
        return self._tree(day, made, 1, known_prices).values


class _Tree(NamedTuple):
    probability: np.ndarray
    values: dict[str, np.ndarray]  # With the meters' registers in kWh.
    notes: list[str]


def _build_tree(study: SharingStudy, day: dt.date, at: pd.Timestamp, size: int, known_prices: bool) -> _Tree:
    from stochec.scenarios.build import build_tree  # It loads SciPy, which a bill does without.

    frame, series, kwh_per_unit = _to_forecast(study, day, at)
    seed = study.keys.scenarios.seed
    tree = build_tree(
        frame,
        day,
        size,
        seed,
        study.calendar,
        day_ahead_nodes=1,
        at=at,
        known_prices=known_prices,
        series=series,
    )
    values = {name: kwh_per_unit.get(name, 1.0) * cells for name, cells in tree.table.values.items()}
    unused = _IDLE_NOTES if frame[SPOT].any() else (*_IDLE_NOTES, SPOT)
    notes = [note for note in tree.notes if not any(word in note for word in unused)]
    return _Tree(tree.table.probability, values, notes)


def _column(register: str, member: str) -> str:
    return normalise(f"{register}_{member}")


def _to_forecast(
    study: SharingStudy, day: dt.date, at: pd.Timestamp
) -> tuple[pd.DataFrame, dict[str, Series], dict[str, float]]:
    """The history with the meters as further columns, each column's kind, and the meters' kWh per unit."""
    keys, meters = study.keys, study.meters
    series = series_of(keys)
    since = at - pd.Timedelta(days=TRAINING_DAYS)
    span = slice(*meters.times.searchsorted([since, at - pd.Timedelta(hours=meters.period_h)], side="right"))
    if span.start == span.stop:
        raise InputError(f"The meters have no readings from which to forecast {day}")

    columns, kwh_per_unit = {}, {}
    for register, energy_kwh in enumerate((meters.import_kwh[:, span], meters.export_kwh[:, span])):
        largest_kwh = np.fmax.reduce(energy_kwh, axis=1, initial=0.0)
        for member in np.flatnonzero(largest_kwh).tolist():
            name = _column(REGISTERS[register], meters.members[member])
            kwh = _EXPORT_HEADROOM * largest_kwh[member] if register else 1.0
            series[name] = Series(
                "pv" if register else "load", kwh / KWH_PER_MWH / meters.period_h, is_checked=False
            )
            columns[name], kwh_per_unit[name] = energy_kwh[member] / kwh, kwh
    frame = pd.DataFrame(columns, meters.times[span].tz_convert("UTC"))
    if len(history := study.history.frame):
        unused = [
            *columns,
            *(name for name in history if name.startswith(_OTHER_MARKETS) and name not in series),
        ]
        frame = frame.join(history.loc[since:].drop(columns=unused, errors="ignore"), how="outer")
    if not uses_spot(keys):
        # A tree needs a price, so it gets one that is always known.
        end = at.tz_convert("UTC") + 3 * ONE_DAY
        frame = frame.reindex(pd.date_range(frame.index[0], end, freq=pd.Timedelta(hours=meters.period_h)))
        frame[SPOT] = 0.0
    return frame, series, kwh_per_unit


def _horizon(
    study: SharingStudy, times: pd.DatetimeIndex, series: Mapping[str, np.ndarray], **known: Any
) -> Horizon:
    clock_h = (times.hour + times.minute / 60).to_numpy()
    return Horizon(study.meters.period_h, clock_h, series, starts=times, tables=study.tables, **known)


def _situation(
    study: SharingStudy,
    horizon: Horizon,
    import_kwh: np.ndarray,
    export_kwh: np.ndarray,
    column: Callable[[str], np.ndarray],
) -> Situation:
    keys, times = study.keys, horizon.starts
    assert times is not None
    no_peak_kw = np.zeros(len(keys.members))
    return Situation(
        keys, keys.assets, horizon, rates_at(keys, times, column), import_kwh, export_kwh, no_peak_kw
    )

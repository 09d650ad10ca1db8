"""A sizing study: its free sizes, and the years that they must serve."""

from __future__ import annotations

import calendar
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from stochec.community.asset import Asset
from stochec.community.keys import in_other_unit
from stochec.community.roster import with_assets
from stochec.community.sizes import Free
from stochec.errors import InputError
from stochec.inputs.history import read_history
from stochec.inputs.study_file import StudyFile
from stochec.inputs.wording import list_briefly
from stochec.problems.sharing import study as sharing
from stochec.problems.sharing.accounts import months_of
from stochec.problems.sharing.gaps import describe_gaps, list_gaps
from stochec.problems.sharing.history import History, series_of
from stochec.problems.sharing.outlook import observe
from stochec.problems.sharing.schema import HistoryTable
from stochec.problems.sharing.situation import Situation
from stochec.problems.sharing.sizing.schema import SizingKeys
from stochec.problems.sharing.tariffs import SPOT, uses_spot


class FreeSize(NamedTuple):
    asset: Asset
    key: str  # In the asset's own unit, as `terms` is.
    terms: Free
    written_key: str
    per_written: float  # A unit as the study writes it, in the asset's own unit.

    @property
    def name(self) -> str:
        return f"{self.asset.table_name}.{self.written_key}"


@dataclass(frozen=True)
class SizingStudy:
    site: sharing.SharingStudy
    keys: SizingKeys
    years: list[History]
    probability: np.ndarray
    source: StudyFile

    @cached_property
    def sizes(self) -> list[FreeSize]:
        sizes = []
        for asset in self.keys.assets:
            for key, terms in asset:
                if isinstance(terms, Free):
                    other = in_other_unit(key)
                    written = other if other and other[0] in asset.given else (key, 1.0)
                    sizes.append(FreeSize(asset, key, terms, *written))
        return sizes

    @cached_property
    def months(self) -> list[slice]:
        return months_of(self.site.meters.times)

    @cached_property
    def span_years(self) -> float:
        meters = self.site.meters
        return float((meters.period_h / (24 * (365 + meters.times.is_leap_year))).sum())

    @cached_property
    def cells(self) -> list[tuple[int, int]]:
        """Each pair of a year and a month, which is a subproblem."""
        return [(year, month) for year in range(len(self.years)) for month in range(len(self.months))]

    @property
    def is_risk_averse(self) -> bool:
        return self.keys.risk.beta > 0 and len(self.years) > 1

    def situation(
        self, year: int, month: int, values: Sequence[float] | np.ndarray | None = None
    ) -> Situation:
        """A month in hindsight, in which stores end as they began. With `values`, the sizes are those."""
        real = observe(self._sites[year], self.months[month])
        assets = real.assets if values is None else self.assets_sized(values)
        return replace(real, assets=assets, horizon=replace(real.horizon, cyclic=True, convex=True))

    def assets_sized(self, values: Sequence[float] | np.ndarray) -> list[Asset]:
        chosen = list(zip(self.sizes, values, strict=True))
        return [
            asset.sized({size.key: float(value) for size, value in chosen if size.asset.label == asset.label})
            for asset in self.keys.assets
        ]

    def in_year(self, year: History) -> SizingStudy:
        return replace(self, years=[year], probability=np.ones(1))

    @property
    def likeliest_year(self) -> History:
        return self.years[int(self.probability.argmax())]

    def by_the_hour(self) -> SizingStudy | None:
        """The same study on hourly means, which is far quicker. None if it is hourly, or not whole hours."""
        meters, count = self.site.meters, round(1 / self.site.meters.period_h)
        if count < 2 or len(meters.times) % count or meters.times[::count].minute.any():
            return None
        import_kwh, export_kwh = (
            kwh.reshape(len(kwh), -1, count).sum(axis=2) for kwh in self.site.billed_kwh
        )
        hourly = replace(
            meters, times=meters.times[::count], period_h=1.0, import_kwh=import_kwh, export_kwh=export_kwh
        )
        years = [History(year.name, year.frame, 1.0) for year in self.years]
        return replace(self, site=replace(self.site, meters=hourly), years=years)

    @cached_property
    def _sites(self) -> list[sharing.SharingStudy]:
        return [replace(self.site, history=year) for year in self.years]


def load_study(file: StudyFile) -> SizingStudy:
    keys = file.parse(with_assets(SizingKeys, file))
    file.problems.raise_if_any()
    assert keys is not None
    stand_in = (
        {"history": HistoryTable(file=keys.years[0].history)} if keys.years and not keys.history else {}
    )
    site = sharing.study_of(file, keys.model_copy(update=stand_in))
    columns = [SPOT] * uses_spot(keys) + list(series_of(keys))
    years = []
    for year in keys.years:
        with file.problems.collecting():
            frame = read_history(file.resolve(year.history), named=series_of(keys))
            own = History(year.history, frame, site.meters.period_h)
            years.append(_laid_on_meters(own, site, columns, keys.history is not None, file.notes))
    for history in years if keys.years else [site.history]:
        for column in columns:
            with file.problems.collecting():
                history.at(site.meters.times, column)
    weights = np.array([year.probability or 1.0 for year in keys.years] or [1.0])
    study = SizingStudy(site, keys, years or [site.history], weights / weights.sum(), file)
    if not study.sizes:
        file.problems.add("no size is free; write one as, say, capacity_kw = { max = 500, eur_year = 80 }")
    file.problems.raise_if_any()
    file.notes += _cautions(study)
    return study


def describe(study: SizingStudy) -> dict[str, str]:
    risk, years = study.keys.risk, f"{len(study.years)}, of {len(study.months)} months"
    if study.is_risk_averse:
        years += f", with a weight of {risk.beta:g} on the dearest {1 - risk.alpha:.0%}"
    free = list_briefly([size.name for size in study.sizes], 8)
    return sharing.describe(study.site) | {"Free sizes": free, "Years": years}


def _laid_on_meters(
    year: History, site: sharing.SharingStudy, columns: list[str], has_history: bool, notes: list[str]
) -> History:
    """By date and time in UTC, which keeps the sun in place. Of a file's years, the last counts."""

    def moments(times: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray(((times.month * 100 + times.day) * 100 + times.hour) * 100 + times.minute)

    times = site.meters.times.tz_convert("UTC")
    by_moment = year.frame.groupby(moments(pd.DatetimeIndex(year.frame.index))).last()
    wanted = moments(times)
    lacks_leap_day = (times.month == 2) & (times.day == 29) & ~np.isin(wanted, by_moment.index)
    laid = by_moment.reindex(moments(times.where(~lacks_leap_day, times - pd.Timedelta(days=1)))).set_axis(
        times
    )
    for column in (column for column in columns if column not in laid):
        if not has_history:
            raise InputError(
                f"{year.name} has no column {column}, and there is no history.file to take it from"
            )
        laid[column] = site.history.at(site.meters.times, column)
        notes.append(f"A year that has no {column} takes that of {site.history.name}.")
    return History(year.name, laid, site.meters.period_h)


def _cautions(study: SizingStudy) -> list[str]:
    meters, notes = study.site.meters, []
    days = pd.Series(meters.times.date).groupby(meters.times.month).nunique()
    absent = [calendar.month_name[month] for month in range(1, 13) if month not in days]
    partial = [
        f"part of {calendar.month_name[m]}"
        for m, count in days.items()
        if count < calendar.monthrange(2025, m)[1]
    ]
    if absent or partial:
        notes.append(
            f"Warning: the meters cover less than a year, and lack {', '.join(absent + partial)}. "
            "The sizes are chosen as if the whole year were like the rest."
        )
    if study.keys.meters.gaps == "omit":
        notes += [
            f'Warning: {phrase}. It counts as no energy; meters.gaps = "estimate" fills it in.'
            for phrase in describe_gaps(list_gaps(meters, slice(None)))
        ]
    if study.keys.risk.beta and len(study.years) == 1:
        notes.append("With one year, [risk] changes nothing. Give several as [[years]].")
    return notes

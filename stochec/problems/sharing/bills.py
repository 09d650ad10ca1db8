"""Each member's bill over a span of days, month by month."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from stochec.errors import InputError
from stochec.inputs.wording import list_briefly
from stochec.problems.sharing.accounts import account, earn_premium, months_of
from stochec.problems.sharing.baseline import baseline_schedule
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.gaps import describe_gaps, list_gaps
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.outlook import observe
from stochec.problems.sharing.study import SharingStudy
from stochec.problems.sharing.tariffs import rates_at

TABLES = ("bills", "months", "community", "gaps")
HALF_CENT_EUR = 0.005


@dataclass(frozen=True)
class Bills:
    """What `stochec.bill` returns. Each table is also a CSV file of that name."""

    bills: pd.DataFrame  # A row for each member.
    months: pd.DataFrame  # The same, by month.
    community: pd.DataFrame  # All members together by month, with the premium if there is one.
    gaps: pd.DataFrame
    first: dt.date
    last: dt.date
    notes: list[str]
    folder: Path | None = None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in TABLES}


def make_bills(study: SharingStudy, first: dt.date | None = None, last: dt.date | None = None) -> Bills:
    keys, meters = study.keys, study.meters
    span, notes = _span(meters.times, first, last)
    times, gaps = meters.times[span], list_gaps(meters, span)

    accounts, premiums = [], []
    for month in months_of(times):
        import_kwh, export_kwh = _metered_kwh(
            study, slice(span.start + month.start, span.start + month.stop), notes
        )
        rates = rates_at(keys, times[month], partial(study.history.at, times[month]))
        figures = account(keys, rates, import_kwh, export_kwh, meters.period_h)
        accounts.append(
            pd.DataFrame({"month": f"{times[month.start]:%Y-%m}", "member": meters.members} | figures)
        )
        if keys.premium:
            premiums.append(earn_premium(rates, times[month], import_kwh, export_kwh))
    months = pd.concat(accounts, ignore_index=True)
    summed = [column for column in months if column.endswith(("_kwh", "_eur"))]
    bills = months.groupby("member", sort=False).agg(dict.fromkeys(summed, "sum") | {"peak_kw": "max"})
    bills["missing_periods"] = gaps.groupby("member")["periods"].sum().reindex(bills.index, fill_value=0)
    community = months.groupby("month", as_index=False)[summed].sum()
    if premiums:
        community[["premium_kwh", "premium_eur"]] = premiums

    treatment = "estimated from earlier weeks" if keys.meters.gaps == "estimate" else "not billed"
    notes += [
        f"Warning: {phrase}. That energy is {treatment}; see gaps.csv." for phrase in describe_gaps(gaps)
    ]
    if months["peak_eur"].any():
        notes += _partial_months(times, meters.period_h)
    bills = bills.reset_index()
    if len(losers := worse_off(bills)):
        named = [f"{row.member} ({row.bill_eur - row.alone_eur:,.2f} EUR)" for row in losers.itertuples()]
        notes.append(f"These members pay more than they would alone: {list_briefly(named, 12)}.")
    return Bills(
        bills, months, community, gaps, times[0].date(), times[-1].date(), list(dict.fromkeys(notes))
    )


def _metered_kwh(study: SharingStudy, span: slice, notes: list[str]) -> list[np.ndarray]:
    """Each member's import and export, with the assets on top, run day by day as the baseline does."""
    if not study.keys.assets:
        return [energy_kwh[:, span] for energy_kwh in study.billed_kwh]
    names = list_briefly([asset.label for asset in study.keys.assets])
    notes.append(f"The bills include the study's assets, run as in the baseline: {names}.")
    new_days = span.start + 1 + np.flatnonzero(np.diff(study.meters.times[span].day))
    days = []
    for first, end in pairwise([span.start, *new_days, span.stop]):
        model = SharingModel(observe(study, slice(first, end)))
        days.append(Costs(model.situation, baseline_schedule(model)).meters_kwh)
        notes += model.notes
    return list(np.concatenate(days, axis=-1)[:, :, 0])


def worse_off(bills: pd.DataFrame) -> pd.DataFrame:
    """The rows of those who pay more than alone, the greatest loss first."""
    loss_eur = (bills["bill_eur"] - bills["alone_eur"]).sort_values(ascending=False, kind="stable")
    return bills.loc[loss_eur.index[loss_eur >= HALF_CENT_EUR]]


def _span(times: pd.DatetimeIndex, first: dt.date | None, last: dt.date | None) -> tuple[slice, list[str]]:
    if first and last and last < first:
        raise InputError(f"The last day, {last}, is before the first, {first}")
    begin, end = times[0].date(), times[-1].date()
    days = times.tz_localize(None).normalize()
    (inside,) = np.nonzero((days >= pd.Timestamp(first or begin)) & (days <= pd.Timestamp(last or end)))
    covered = f"The meters run from {begin} to {end}"
    if not len(inside):
        raise InputError(f"{covered}, so they have none of the days asked for")
    is_short = (first or begin) < begin or (last or end) > end
    return slice(inside[0], inside[-1] + 1), [f"Warning: {covered}, and no other day is billed."] * is_short


def _partial_months(times: pd.DatetimeIndex, period_h: float) -> list[str]:
    step = pd.Timedelta(hours=period_h)
    edges = ((times[0], times[0] - step), (times[-1], times[-1] + step))
    partial_months = sorted({f"{inside:%Y-%m}" for inside, outside in edges if inside.month == outside.month})
    if not partial_months:
        return []
    return [
        f"Only a part of {' and '.join(partial_months)} is billed, with a whole month's charge on the peak "
        "of that part."
    ]

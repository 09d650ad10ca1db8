"""A flexibility study as arrays, checked against its profiles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochec.community.members import find_members
from stochec.errors import Problems
from stochec.inputs.profiles import Profiles, read_study_profiles
from stochec.inputs.study_file import StudyFile
from stochec.inputs.tables import normalise
from stochec.inputs.wording import list_briefly
from stochec.problems.sharing.flexibility.schema import FlexibilityKeys, MemberBattery, ProfiledMember

MAX_MEMBER_PERIODS = 200_000


@dataclass(frozen=True)
class FlexibilityStudy:
    """Arrays are [member, period], unless a comment says otherwise."""

    members: list[str]
    times: pd.DatetimeIndex
    period_h: float
    load_kwh: np.ndarray
    pv_kwh: np.ndarray
    buy_eur_kwh: np.ndarray
    sell_eur_kwh: np.ndarray
    local_eur_kwh: np.ndarray  # [period]
    grid_tariff_eur_kwh: np.ndarray  # [period]
    contracted_kw: np.ndarray  # [member], infinite where there is no limit
    batteries: list[MemberBattery]
    owners: np.ndarray  # [battery]
    window: range  # The requested periods, counted from 0.
    tolerance_kwh: np.ndarray  # [period]
    price_range_eur_kwh: tuple[float, float]
    asked_resolution_kwh: float | None

    @property
    def periods(self) -> int:
        return len(self.times)

    @property
    def resolution_kwh(self) -> float:
        hours = len(self.window) * self.period_h
        swings = [min((b.soc_max - b.soc_min) * b.capacity_kwh, b.power_kw * hours) for b in self.batteries]
        movable_kwh = sum(swings) + float(self.pv_kwh[:, self.window].sum())
        return self.asked_resolution_kwh or max(movable_kwh / 1000, 1e-4)

    def of_batteries(self, key: str) -> np.ndarray:
        """A key of every battery, as a column that broadcasts over periods."""
        return np.array([getattr(battery, key) for battery in self.batteries], dtype=float).reshape(-1, 1)

    def by_owner(self, values: np.ndarray) -> np.ndarray:
        """Rows by battery, summed into rows by member."""
        totals = np.zeros((len(self.members), *values.shape[1:]))
        np.add.at(totals, self.owners, values)
        return totals


def load_study(file: StudyFile) -> FlexibilityStudy:
    keys, profiles = file.parse(FlexibilityKeys), None
    if isinstance(name := file.peek("profiles", "file"), str):
        with file.problems.collecting():
            profiles = read_study_profiles(file, name)
    if profiles is not None and profiles.load_kwh.size > MAX_MEMBER_PERIODS:
        file.problems.add(
            f"{name} has {len(profiles.members):,} members over {len(profiles.times):,} periods, and the "
            f"limit is {MAX_MEMBER_PERIODS:,} for their product. Give one day per study."
        )
    file.problems.raise_if_any()
    assert keys is not None and profiles is not None
    file.notes += profiles.notes
    study = _assemble(keys, profiles, _match_members(keys, profiles, file), file.problems)
    _check_resale(study, file.problems)
    file.problems.raise_if_any()
    if len(profiles.days) > 1:
        file.notes.append(f"The profiles span {len(profiles.days)} days, which are planned as one horizon.")
    return study


def describe(study: FlexibilityStudy) -> dict[str, str]:
    low, high = study.price_range_eur_kwh
    return {
        "Members": f"{len(study.members)}, with {len(study.batteries)} batteries",
        "Periods": f"{study.periods} of {60 * study.period_h:g} minutes, from {study.times[0]}",
        "Request": f"periods {study.window.start + 1} to {study.window.stop}",
        "Prices": f"{low:g} to {high:g} EUR/kWh",
    }


def _match_members(keys: FlexibilityKeys, profiles: Profiles, file: StudyFile) -> list[ProfiledMember]:
    """An entry for each member of the profiles. The study's order comes first, since it breaks ties."""
    names = [member.name for member in keys.members]
    found = find_members(names, profiles.members, "members", keys.profiles.file, file.problems)
    if unlisted := [name for row, name in enumerate(profiles.members) if row not in found]:
        file.notes.append(
            f"These members are in {keys.profiles.file} but not under [[members]], so they have no battery "
            f"and no power limit: {list_briefly(unlisted)}."
        )
    entries = {member.name: member for member in keys.members}
    listed = [entries[name] for name in found.values()]
    return [*listed, *(ProfiledMember.model_validate({"name": name}) for name in unlisted)]


def _assemble(
    keys: FlexibilityKeys, profiles: Profiles, members: list[ProfiledMember], problems: Problems
) -> FlexibilityStudy:
    periods, request, prices = len(profiles.times), keys.request, keys.prices

    def per_period(key: str, values: list[float]) -> np.ndarray:
        if len(values) in (1, periods):
            return np.broadcast_to(values, periods)
        problems.add(f"{key} has {len(values)} values, but {keys.profiles.file} has {periods} periods")
        return np.full(periods, np.nan)

    def per_member(key: str) -> np.ndarray:
        common = per_period(f"prices.{key}", getattr(prices, key))
        own = {member.name: getattr(member, key) for member in members}
        return np.array(
            [common if v is None else per_period(f"members.{n}.{key}", v) for n, v in own.items()]
        )

    if request.last > periods:
        problems.add(f"request.last = {request.last} is beyond the {periods} periods of {keys.profiles.file}")
    row_of = {normalise(name): row for row, name in enumerate(profiles.members)}
    rows = [row_of[normalise(member.name)] for member in members]
    return FlexibilityStudy(
        members=[member.name for member in members],
        times=profiles.times,
        period_h=profiles.period_h,
        load_kwh=profiles.load_kwh[rows],
        pv_kwh=profiles.pv_kwh[rows],
        buy_eur_kwh=per_member("buy_eur_kwh"),
        sell_eur_kwh=per_member("sell_eur_kwh"),
        local_eur_kwh=per_period("prices.local_eur_kwh", prices.local_eur_kwh),
        grid_tariff_eur_kwh=per_period("prices.grid_tariff_eur_kwh", prices.grid_tariff_eur_kwh),
        contracted_kw=np.array([np.inf if m.contracted_kw is None else m.contracted_kw for m in members]),
        batteries=[battery for member in members for battery in member.battery],
        owners=np.repeat(np.arange(len(members)), [len(member.battery) for member in members]),
        window=range(request.first - 1, request.last),
        tolerance_kwh=per_period("request.tolerance_kwh", request.tolerance_kwh),
        price_range_eur_kwh=(request.price_min_eur_kwh, request.price_max_eur_kwh),
        asked_resolution_kwh=request.resolution_kwh,
    )


def _check_resale(study: FlexibilityStudy, problems: Problems) -> None:
    """Refuse prices at which buying from a retailer and selling to one earns without end."""
    buy, sell = study.buy_eur_kwh, study.sell_eur_kwh
    own = sell > buy
    through_pool = sell > buy.min(axis=0) + study.grid_tariff_eur_kwh + 1e-12
    for period in np.flatnonzero((own | through_pool).any(axis=0))[:1]:
        alone = own[:, period].any()
        seller = (own if alone else through_pool)[:, period].argmax()
        buyer = seller if alone else buy[:, period].argmin()
        problems.add(
            f"In period {period + 1}, sell_eur_kwh = {sell[seller, period]:g} of {study.members[seller]} is "
            f"above buy_eur_kwh = {buy[buyer, period]:g} of {study.members[buyer]}"
            f"{'' if alone else ' plus the grid tariff'}, so reselling would earn without limit"
        )

"""A storage study as arrays, checked against its profiles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stochec.community.members import find_members
from stochec.inputs.profiles import Profiles, read_study_profiles
from stochec.inputs.study_file import StudyFile
from stochec.problems.sharing.storage.community import incentive_threshold
from stochec.problems.sharing.storage.schema import Batteries, FlatPrices, StorageKeys


@dataclass(frozen=True)
class StorageStudy:
    profiles: Profiles
    uncertainty: float
    prices: FlatPrices
    efficiency: float
    owners: np.ndarray  # The member of each battery.
    capacity_kwh: np.ndarray  # By battery, and infinite where there is no limit.
    power_kw: np.ndarray

    @property
    def owner_names(self) -> np.ndarray:
        return np.array(self.profiles.members, dtype=object)[self.owners]

    @property
    def threshold_eur_kwh(self) -> float:
        return incentive_threshold(self.prices.sell_eur_kwh, self.efficiency)

    @property
    def sharing_pays(self) -> bool:
        return self.prices.incentive_eur_kwh > self.threshold_eur_kwh

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite([self.capacity_kwh, self.power_kw]).any())

    @property
    def rate_kwh(self) -> np.ndarray:
        return self.power_kw * self.profiles.period_h


def load_study(file: StudyFile) -> StorageStudy:
    keys, profiles = file.parse(StorageKeys), None
    table, names = file.peek("profiles", "file"), file.peek("storage", "members")
    if isinstance(table, str):
        with file.problems.collecting():
            profiles = read_study_profiles(file, table)
    owners = []
    if profiles is not None and isinstance(names, list):
        texts = [name for name in names if isinstance(name, str)]
        owners = list(find_members(texts, profiles.members, "storage.members", table, file.problems))
    limited = []
    if keys is not None:
        own = [entry.name for entry in keys.storage.limits]
        limited = list(
            find_members(own, keys.storage.members, "storage.limits", "storage.members", file.problems)
        )
    file.problems.raise_if_any()
    assert keys is not None and profiles is not None

    file.notes += profiles.notes
    if idle := [profiles.members[owner] for owner in owners if not profiles.pv_kwh[owner].any()]:
        file.notes.append(
            f"A battery stores only its owner's generation, so {len(idle)} of them, such as that of "
            f"{idle[0]}, will stay empty."
        )
    return StorageStudy(
        profiles=profiles,
        uncertainty=keys.profiles.uncertainty,
        prices=keys.prices,
        efficiency=keys.storage.efficiency,
        owners=np.array(owners, dtype=int),
        capacity_kwh=_limit("capacity_kwh", keys.storage, limited),
        power_kw=_limit("power_kw", keys.storage, limited),
    )


def describe(study: StorageStudy) -> dict[str, str]:
    profiles = study.profiles
    side = "above" if study.sharing_pays else "not above"
    return {
        "Members": f"{len(profiles.members)}, of whom {len(study.owners)} have a battery",
        "Days": f"{len(profiles.days)}, from {profiles.times[0]:%Y-%m-%d}",
        "Periods": f"{60 * profiles.period_h:g} minutes",
        "Batteries": "limited, so the law may be clipped" if study.has_limits else "sized by the result",
        "Incentive": f"{side} the threshold of {study.threshold_eur_kwh:.4g} EUR/kWh",
        "Uncertainty": f"{100 * study.uncertainty:g}%",
    }


def _limit(key: str, storage: Batteries, limited: list[int]) -> np.ndarray:
    common = getattr(storage, key)
    values = np.full(len(storage.members), np.inf if common is None else common)
    for battery, entry in zip(limited, storage.limits, strict=True):
        if (own := getattr(entry, key)) is not None:
            values[battery] = own
    return values

"""Sizes by rule, with no solver. They are the baseline, and where Benders starts."""

from __future__ import annotations

import numpy as np

from stochec.community.assets.battery import Battery
from stochec.community.assets.plant import Plant
from stochec.community.law import self_balance
from stochec.problems.sharing.sizing.finance import within_budget
from stochec.problems.sharing.sizing.study import SizingStudy
from stochec.problems.sharing.tariffs import KWH_PER_MWH


def law_sizes(study: SizingStudy) -> np.ndarray:
    """A plant gives what its owner imports over the span. A battery is as large as the storage law fills it.

    Both use the likeliest year. Any other free size is 0.
    """
    site, history = study.site, study.likeliest_year
    times, period_h = site.meters.times, site.meters.period_h
    import_kwh, export_kwh = site.billed_kwh
    surplus_mwh = (export_kwh - import_kwh) / KWH_PER_MWH
    free = {(size.asset.label, size.key): size.terms for size in study.sizes}
    chosen: dict[tuple[str, str], float] = {}

    def choose(label: str, key: str, wanted: float) -> float:
        chosen[label, key] = min(max(wanted, 0.0), free[label, key].max) if (label, key) in free else wanted
        return chosen[label, key]

    owned = list(zip(study.keys.assets, study.keys.owners, strict=True))
    for plant, owner in (
        (asset, owner) for asset, owner in owned if isinstance(asset, Plant) and asset.needs()
    ):
        hours = period_h * history.at(times, plant.profile).clip(min=0)
        # An owner that imports nothing, such as a new connection, builds for the others.
        lacking_mwh = -(surplus_mwh[owner] if import_kwh[owner].any() else surplus_mwh).sum()
        fitting_mw = lacking_mwh / hours.sum() if hours.any() else 0.0
        wanted_mw = plant.capacity_mw if isinstance(plant.capacity_mw, float) else fitting_mw
        surplus_mwh[owner] += hours * choose(plant.label, "capacity_mw", wanted_mw)

    day = np.unique(times.tz_localize(None).normalize(), return_inverse=True)[1]
    place = np.arange(len(day)) - np.searchsorted(day, day)
    for battery, owner in ((asset, owner) for asset, owner in owned if isinstance(asset, Battery)):
        by_day = np.zeros((day.max() + 1, place.max() + 1))
        by_day[day, place] = surplus_mwh[owner] if import_kwh[owner].any() else surplus_mwh.sum(axis=0)
        law = self_balance(by_day, float(np.sqrt(np.prod(battery.efficiencies))))
        usable = battery.soc_max - battery.soc_min
        choose(battery.label, "capacity_mwh", law.stored.max() / usable if usable else 0.0)
        choose(battery.label, "power_mw", max(law.charge.max(), law.discharge.max()) / period_h)
        surplus_mwh[owner] += (law.discharge - law.charge)[day, place]
    return within_budget(study, np.array([chosen.get(name, 0.0) for name in free]))

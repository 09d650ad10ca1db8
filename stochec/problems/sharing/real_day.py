"""Carrying out a day's set-points on what really happened. States and set-points are in kW and kWh here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from stochec.community.asset_model import CURTAILED
from stochec.community.assets.ev import OWED
from stochec.community.linear import Values
from stochec.inputs.sessions import Sessions
from stochec.problems.desk import Settled, Store
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.model import SharingModel
from stochec.problems.sharing.plan import energy_columns
from stochec.problems.sharing.schema import SharingKeys
from stochec.problems.sharing.situation import CONSUMERS, Situation, in_kilo, in_mega
from stochec.problems.sharing.tariffs import KWH_PER_MWH


def peak_names(keys: SharingKeys) -> list[str]:
    """Each member's peak of the month is a state."""
    return [f"{member.name}_peak_kw" for member in keys.members]


def starting_from(situation: Situation, state: Mapping[str, float]) -> Situation:
    paid_peak_kw = np.array([state.get(name, 0.0) for name in peak_names(situation.keys)])
    return replace(
        situation, horizon=replace(situation.horizon, state=in_mega(state)), paid_peak_kw=paid_peak_kw
    )


def as_if_real(foreseen: Situation) -> Situation:
    """A foreseen situation's mean, from its start. Its periods that are over are as they happened."""
    mean, known_at = foreseen.mean(), foreseen.horizon.known_at
    assert known_at is not None
    tables = {
        name: table.until(known_at) if isinstance(table, Sessions) else table
        for name, table in mean.horizon.tables.items()
    }
    return replace(
        mean, horizon=replace(mean.horizon, known_at=None, first=0, tables=tables), peak_weight=1.0
    )


def padded(setpoints: Mapping[str, np.ndarray], periods: int) -> dict[str, np.ndarray]:
    """As a schedule of one scenario, in the assets' units, with nothing planned past the day."""
    return {
        name: np.pad(values, (0, periods - len(values)))[None] for name, values in in_mega(setpoints).items()
    }


def carry_out(situation: Situation, setpoints: Mapping[str, np.ndarray]) -> Costs:
    """Where the plan expects to curtail, a plant gives up only what would really cost money to produce."""
    schedule, rates = padded(setpoints, situation.horizon.periods), situation.rates
    columns = [asset.column(CURTAILED) for asset in situation.assets]
    allowed = {column: schedule.pop(column) > 0 for column in columns if column in schedule}
    costs = Costs(situation, schedule)
    for number, (column, owner) in enumerate(zip(columns, situation.owners, strict=True)):
        if column in allowed and allowed[column].any():
            (import_kwh, export_kwh), tariff = costs.meters_kwh, rates.tariff_of[owner]
            unused_kwh = (export_kwh.sum(axis=0) - import_kwh.sum(axis=0)).clip(0, export_kwh[owner])
            unwanted_kwh = np.select(
                [rates.buy_eur_kwh[tariff] < 0, rates.sell_eur_kwh[tariff] < 0], [np.inf, unused_kwh]
            )
            curtailed_mwh = np.minimum(unwanted_kwh / KWH_PER_MWH, costs.ledgers[number].curtailable_mwh)
            costs = Costs(situation, {**costs.schedule, column: curtailed_mwh * allowed[column]})
    return costs


def state_after(costs: Costs, period: int, carried: Mapping[str, object]) -> dict[str, float]:
    """As the period ends: the `carried` states, whatever the ledgers keep, and the members' peaks."""
    situation = costs.situation
    levels: dict[str, Values] = {
        column: costs.schedule[column] for column in carried if column in costs.schedule
    }
    for asset, book in zip(situation.assets, costs.ledgers, strict=True):
        levels |= {asset.column(name): values for name, values in book.levels.items()}
    state = {name: float(np.ravel(values)[period]) for name, values in in_kilo(levels).items()}
    return state | dict(zip(peak_names(situation.keys), costs.peak_kw[:, 0, period].tolist(), strict=True))


def settle_day(situation: Situation, setpoints: Mapping[str, np.ndarray]) -> Settled:
    """The money is the members' bills under their own key, the premium, and what the assets cost."""
    costs, model = carry_out(situation, setpoints), SharingModel(situation)
    money = {f"{name}_eur": -eur[0] + 0.0 for name, eur in costs.paid_eur.items()}
    energy = {name: kwh[0] + 0.0 for name, kwh in energy_columns(costs).items()}
    stores = {}
    for asset, book in zip(situation.assets, costs.ledgers, strict=True):
        for name, store in book.stores.items() if asset.kind not in CONSUMERS else ():
            stores[asset.column(name)] = Store(
                float(np.sum(store.gained_mwh)), float(np.mean(store.worth_eur_mwh))
            )
    if owed_mwh := [book.details[OWED] for book in costs.ledgers if OWED in book.details]:
        energy |= in_kilo({OWED: sum(owed_mwh)})
    times = {"time": [time.isoformat() for time in situation.times]}
    periods = pd.DataFrame(times | energy | {"welfare_eur": sum(money.values())} | money)
    carried = {column: state for column, state in model.states.items() if state.carries_over}
    return Settled(periods, state_after(costs, -1, carried), stores, model.notes)

"""A checked arbitrage study, as arrays in kWh and EUR/kWh."""

from __future__ import annotations

import difflib
import functools
import hashlib
import math
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stochec.errors import Problems
from stochec.inputs.decoding import read_bytes
from stochec.inputs.study_file import StudyFile
from stochec.inputs.tables import normalise
from stochec.problems.arbitrage.followers import (
    Follower,
    Prices,
    ProsumerStore,
    Stake,
    draw_range_kwh,
    group_followers,
)
from stochec.problems.arbitrage.schema import ArbitrageKeys, ProsumerKeys
from stochec.problems.risk import Risk
from stochec.scenarios.table import ScenarioTable, read_scenarios

KWH_PER_MWH = 1000.0


@dataclass(frozen=True, eq=False)
class ArbitrageStudy:
    scenarios: list[str]
    probability: np.ndarray
    spot: np.ndarray  # [scenario, period]
    prosumers: list[str]
    stores: list[tuple[ProsumerStore, ...]]
    load_kwh: np.ndarray  # [scenario, prosumer, period]
    pv_kwh: np.ndarray
    trade_max_kwh: np.ndarray  # [prosumer, period], infinite where there is no limit.
    spot_max_kwh: np.ndarray  # [period], likewise.
    prices: Prices
    futures_price: float
    futures_range_kwh: tuple[float, float]
    alpha: float
    beta: float

    @property
    def periods(self) -> int:
        return self.spot.shape[1]

    @property
    def risk(self) -> Risk:
        return Risk.model_construct(alpha=self.alpha, beta=self.beta)

    def alone(self, scenario: int | None) -> ArbitrageStudy:
        """The study in which this scenario is certain, or with None, the mean of all scenarios."""

        def certain(values: np.ndarray) -> np.ndarray:
            return (np.average(values, 0, self.probability) if scenario is None else values[scenario])[None]

        return replace(
            self,
            scenarios=["mean" if scenario is None else self.scenarios[scenario]],
            probability=np.ones(1),
            spot=certain(self.spot),
            load_kwh=certain(self.load_kwh),
            pv_kwh=certain(self.pv_kwh),
            beta=0.0,
        )

    def only(self, scenarios: np.ndarray, probability: np.ndarray) -> ArbitrageStudy:
        return replace(
            self,
            scenarios=[self.scenarios[scenario] for scenario in scenarios],
            probability=probability,
            spot=self.spot[scenarios],
            load_kwh=self.load_kwh[scenarios],
            pv_kwh=self.pv_kwh[scenarios],
        )

    def net_load_kwh(self, scenario: int | slice = slice(None)) -> np.ndarray:
        return self.load_kwh[scenario] - self.pv_kwh[scenario]

    def followers(self, scenario: int) -> tuple[tuple[Follower, ...], list[Stake]]:
        return group_followers(self.stores, self.trade_max_kwh, self.net_load_kwh(scenario))

    @property
    def futures_premium(self) -> np.ndarray:
        """What a kWh of futures adds to each scenario's cost, as it replaces an even purchase at spot."""
        return self.futures_price - self.spot.mean(axis=1)

    def purchase_range_kwh(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that all prosumers together could buy, by scenario and period."""
        lowest, highest = np.clip(self._extreme_trades_kwh(), -self.trade_max_kwh, self.trade_max_kwh)
        return lowest.sum(axis=1), highest.sum(axis=1)

    def trade_limit_can_bind(self) -> np.ndarray:
        """By scenario, whether some prosumer's stores could take their trade past its limit."""
        return (np.abs(self._extreme_trades_kwh()) > self.trade_max_kwh).any(axis=(0, 2, 3))

    def _extreme_trades_kwh(self) -> np.ndarray:
        """With all stores emptying, and with all filling: each by scenario, prosumer and period."""
        draws_kwh = np.array([draw_range_kwh(own) for own in self.stores]).T[:, None, :, None]
        return self.net_load_kwh() + draws_kwh

    def spot_limit_can_bind(self) -> np.ndarray:
        """By scenario: whether any response and any futures could take the spot trade past its limit."""
        lowest_kwh, highest_kwh = self.purchase_range_kwh()
        largest_sale_kwh = self.futures_range_kwh[1] / self.periods - lowest_kwh
        return np.asarray((np.maximum(highest_kwh, largest_sale_kwh) > self.spot_max_kwh).any(axis=1))


def load_study(file: StudyFile) -> ArbitrageStudy:
    keys, table, problems = file.parse(ArbitrageKeys), None, file.problems
    if isinstance(name := file.peek("scenarios", "file"), str):
        with problems.collecting():
            path = file.resolve(name)
            table, notes = _read_once(path, hashlib.sha256(read_bytes(path)).digest())
            file.notes.extend(notes)
    names = [name for name in file.peek_texts("prosumers", "name").values() if name]
    _check_names(names, problems)
    if table is not None and names:
        _check_columns(table, names, file)
    if keys is not None:
        _check_prices_and_limits(keys, table, problems)
    problems.raise_if_any()
    assert keys is not None and table is not None
    return _assemble(keys, table)


@functools.lru_cache(maxsize=1)
def _read_once(path: Path, _digest: bytes) -> tuple[ScenarioTable, list[str]]:
    """The cases of a sweep share one table, which takes longer to parse than a new beta to solve."""
    notes: list[str] = []
    return read_scenarios(path, notes), notes


def _check_names(names: list[str], problems: Problems) -> None:
    for name, count in Counter(map(normalise, names)).items():
        if count > 1:
            problems.add(
                f"{count} prosumers are named {name!r}; names must differ by more than case and spacing"
            )


def _check_columns(table: ScenarioTable, names: list[str], file: StudyFile) -> None:
    loads, pvs = ([normalise(f"{kind}_{name}") for name in names] for kind in ("load", "pv"))
    known = ["spot_price", *loads, *pvs]
    absent = [column for column in known if column not in table.values]
    for column in absent:
        if column in pvs:
            file.notes.append(f"{table.source} has no column {column}, so that prosumer has no PV")
        else:
            file.problems.add(f"{table.source} has no column {column}")
    for column, values in table.values.items():
        if column in known:
            table.report(column, np.isnan(values), "is empty", file.problems)
            if column != "spot_price":
                table.report(column, values < 0, "is negative", file.problems)
        elif nearest := difflib.get_close_matches(column, absent, n=1):
            file.problems.add(f"{table.source}: the column {column} is not known; did you mean {nearest[0]}?")
        else:
            file.notes.append(f"{table.source}: the column {column} belongs to no prosumer, and is not used")


def _check_prices_and_limits(keys: ArbitrageKeys, table: ScenarioTable | None, problems: Problems) -> None:
    owners = [prosumer.name for prosumer in keys.prosumers if prosumer.hydrogen]
    if owners and keys.market.hydrogen_price_eur_mwh is None:
        problems.add(f"market.hydrogen_price_eur_mwh is missing, and prosumer {owners[0]} has hydrogen")
    series = {
        "market.hydrogen_price_eur_mwh": keys.market.hydrogen_price_eur_mwh,
        "market.spot_max_kwh": keys.market.spot_max_kwh,
        **{f"prosumers[{n}].trade_max_kwh": entry.trade_max_kwh for n, entry in enumerate(keys.prosumers, 1)},
    }
    for key, values in series.items():
        if table is not None and isinstance(values, list) and len(values) != table.periods:
            problems.add(f"{key} has {len(values)} values, but {table.source} has {table.periods} periods")


def _assemble(keys: ArbitrageKeys, table: ScenarioTable) -> ArbitrageStudy:
    market, spot_eur_mwh = keys.market, table.values["spot_price"]

    def by_period(values: float | list[float] | None, default: float) -> np.ndarray:
        return np.full(table.periods, default if values is None else values, dtype=float)

    def by_prosumer(kind: str) -> np.ndarray:
        columns = [normalise(f"{kind}_{prosumer.name}") for prosumer in keys.prosumers]
        return np.stack([table.values.get(column, np.zeros_like(spot_eur_mwh)) for column in columns], axis=1)

    hydrogen_prices = by_period(market.hydrogen_price_eur_mwh, 0.0) / KWH_PER_MWH
    return ArbitrageStudy(
        scenarios=table.names,
        probability=table.probability,
        spot=spot_eur_mwh / KWH_PER_MWH,
        prosumers=[prosumer.name for prosumer in keys.prosumers],
        stores=[_stores(prosumer) for prosumer in keys.prosumers],
        load_kwh=by_prosumer("load"),
        pv_kwh=by_prosumer("pv"),
        trade_max_kwh=np.array([by_period(prosumer.trade_max_kwh, math.inf) for prosumer in keys.prosumers]),
        spot_max_kwh=by_period(market.spot_max_kwh, math.inf),
        prices=Prices(market.tariff_max_eur_mwh / KWH_PER_MWH, tuple(hydrogen_prices.tolist())),
        futures_price=market.futures_price_eur_mwh / KWH_PER_MWH,
        futures_range_kwh=(0.0, market.futures_max_kwh),
        alpha=keys.risk.alpha,
        beta=keys.risk.beta,
    )


def _stores(prosumer: ProsumerKeys) -> tuple[ProsumerStore, ...]:
    stores = []
    if battery := prosumer.battery:
        efficiencies = battery.charge_efficiency, battery.discharge_efficiency
        stores.append(ProsumerStore("battery", battery.capacity_kwh, battery.rate_kwh, *efficiencies))
    if tank := prosumer.hydrogen:
        efficiencies = tank.electrolyser_efficiency, tank.fuel_cell_efficiency
        stores.append(ProsumerStore("hydrogen", tank.capacity_kwh, tank.rate_kwh, *efficiencies))
    return tuple(store for store in stores if store.rate_kwh > 0)

"""A small synthetic study."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from stochec.files import write_text
from stochec.inputs.tables import write_table
from stochec.scenarios.table import ScenarioTable

_SCENARIOS, _PERIODS, _SEED = 30, 12, 7
_HOMES = {"farm": (4.0, 9.0), "garage": (2.5, 4.0), "school": (3.0, 7.0)}  # Mean load and peak PV in kWh.

_STUDY = """\
# Three prosumers on a day of twelve two-hour periods. The scenarios are synthetic.
problem = "arbitrage"

[scenarios]
file = "scenarios.csv"

[market]
futures_price_eur_mwh = 62.0
futures_max_kwh = 300.0
spot_max_kwh = 200.0
tariff_max_eur_mwh = 200.0
hydrogen_price_eur_mwh = 180.0  # Or a list, with one price per period.

[risk]
alpha = 0.9
beta = 0.5

[[prosumers]]
name = "farm"
trade_max_kwh = 40.0
battery = { capacity_kwh = 14.0, rate_kwh = 10.0, charge_efficiency = 0.92, discharge_efficiency = 0.92 }

[[prosumers]]
name = "garage"
trade_max_kwh = 40.0
hydrogen = { capacity_kwh = 10.0, rate_kwh = 8.0, electrolyser_efficiency = 0.7, fuel_cell_efficiency = 0.6 }

[[prosumers]]
name = "school"
trade_max_kwh = 40.0
battery = { capacity_kwh = 7.0, rate_kwh = 5.0, charge_efficiency = 0.92, discharge_efficiency = 0.92 }
hydrogen = { capacity_kwh = 5.0, rate_kwh = 4.0, electrolyser_efficiency = 0.7, fuel_cell_efficiency = 0.6 }
"""


def write_example(folder: Path) -> None:
    """Sunny days have more PV and a cheaper noon, and each day has its own price level."""
    random = np.random.default_rng(_SEED)
    hours = (np.arange(_PERIODS) + 0.5) * 24 / _PERIODS
    daylight = np.maximum(np.cos((hours - 13) * np.pi / 13), 0.0)
    evening = np.exp(-(((hours - 20) / 2.5) ** 2))
    sunshine = random.beta(4, 2, (_SCENARIOS, 1)) * daylight

    def noise(spread: float) -> np.ndarray:
        return random.lognormal(0.0, spread, (_SCENARIOS, _PERIODS))

    price_level = random.lognormal(0.0, 0.25, (_SCENARIOS, 1))
    values = {"spot_price": (price_level * (65 + 35 * evening - 40 * sunshine) * noise(0.06)).round(2)}
    for name, (load_kwh, pv_kwh) in _HOMES.items():
        values[f"load_{name}"] = (load_kwh * (0.7 + 0.3 * daylight + 0.8 * evening) * noise(0.12)).round(3)
        values[f"pv_{name}"] = (pv_kwh * sunshine * noise(0.1)).round(3)
    names = [str(number + 1) for number in range(_SCENARIOS)]
    table = ScenarioTable(names, np.full(_SCENARIOS, 1 / _SCENARIOS), values)
    write_table(table.to_frame(), folder / "scenarios.csv")
    write_text(folder / "study.toml", _STUDY)

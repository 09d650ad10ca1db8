"""A synthetic community of five farms and five blocks of homes, over a typical day of each season."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from stochec.files import write_text
from stochec.inputs.tables import write_table
from stochec.scenarios.synthetic import synthetic_history

_STUDY = """\
# A synthetic community. {purpose}
problem = "incentives"

{conditions}

[policy]
incentive_eur_mwh = 110.0
share_step = 0.1

[prices]
retail_margin_eur_mwh = 60.0

[game]
first = "biogas"

[digester]
cost_eur_m3_h = 13700.0
fixed_cost_eur = 1000.0
lifetime_years = 15
discount_rate = 0.06

[turbine]
cost_eur_kw = 2000.0
efficiency = 0.4
lifetime_years = 15
discount_rate = 0.06

[pv]
cost_eur_kw = 1600.0
lifetime_years = 20
discount_rate = 0.08

[[biogas_producers]]
name = "farm"
count = 5
budget_eur = 130000.0
mean_load_kw = 10.0

[[households]]
name = "block"
count = 5
budget_eur = 50000.0
mean_load_kw = 6.0
load_profile = "{load_profile}"
"""

# Hours of daylight, the capacity factor at noon, and the mean electricity and gas prices in EUR/MWh.
_SEASONS = {
    "winter": (9.0, 0.38, 125.0, 39.0),
    "spring": (13.0, 0.60, 100.0, 33.0),
    "summer": (15.0, 0.68, 105.0, 32.0),
    "autumn": (11.0, 0.48, 115.0, 36.0),
}


def write_example(folder: Path) -> None:
    study = _STUDY.format(
        purpose="Plants are sized against four typical days.",
        conditions='[scenarios]\nfile = "days.csv"',
        load_profile="load_homes",
    )
    write_text(folder / "study.toml", study)
    write_table(_typical_days(), folder / "days.csv")

    simulated = _STUDY.format(
        purpose="Plants are sized against years simulated from a synthetic history.",
        conditions='[history]\nfile = "history.csv"\nsimulated_years = 5\nseed = 1',
        load_profile="demand_mw",
    )
    write_text(folder / "simulated.toml", simulated)
    history = synthetic_history("2023-01-01", days=365)[["day_ahead", "gas_price", "pv_cf", "demand_mw"]]
    # Lifted to about the level of the typical days, at which a turbine runs in most hours.
    history = history.assign(day_ahead=(history["day_ahead"] + 45).round(2))
    write_table(history.reset_index(), folder / "history.csv")


def _typical_days() -> pd.DataFrame:
    hour = np.arange(24) + 0.5

    def hump(centre_h: float, width_h: float) -> np.ndarray:
        return np.exp(-(((hour - centre_h) / width_h) ** 2))

    days = []
    for season, (daylight_h, noon_cf, electricity, gas) in _SEASONS.items():
        sun = np.cos(np.pi * np.clip((hour - 12.5) / daylight_h, -0.5, 0.5)) ** 1.5
        price_shape = (
            1 + 0.15 * hump(8.5, 2) + 0.3 * hump(20, 2.5) - 0.25 * hump(3.5, 2.5) - 0.2 * noon_cf * sun
        )
        day = {
            "scenario": season,
            "probability": 1 / len(_SEASONS),
            "period": np.arange(1, 25),
            "day_ahead": (electricity * price_shape).round(2),
            "gas_price": gas,
            "pv_cf": (noon_cf * sun).round(4),
            "load_homes": (0.2 + 0.5 * hump(8, 2) + 0.6 * hump(13.5, 4) + 0.8 * hump(20, 2.5)).round(3),
        }
        days.append(pd.DataFrame(day))
    return pd.concat(days, ignore_index=True)

"""The keys of an arbitrage study."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from stochec.inputs.study_file import Section
from stochec.problems.risk import Risk

MAX_PROSUMERS = 500


def _is_amount(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf


def _amounts(value: object) -> object:
    numbers = value if isinstance(value, list) else [value]
    if not numbers or not all(map(_is_amount, numbers)):
        raise ValueError(f"{value!r} must be a number of at least 0, or a list with one for each period")
    return value


PerPeriod = Annotated[float | list[float], BeforeValidator(_amounts)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class ArbitrageScenarios(Section):
    file: str = Field(
        description="The scenario table: scenario, probability, period, spot_price in EUR/MWh, and "
        "load_NAME and pv_NAME in kWh per period for each prosumer."
    )


class WholesaleKeys(Section):
    futures_price_eur_mwh: float = Field(description="The price of the futures contract.")
    futures_max_kwh: float = Field(
        ge=0, description="The most futures that can be bought. They are delivered evenly over the periods."
    )
    spot_max_kwh: PerPeriod | None = Field(
        None,
        description="The most that can be bought or sold at spot in a period: a number, or one per period. "
        "No limit if left out.",
    )
    tariff_max_eur_mwh: float = Field(ge=0, description="The cap on the local tariff, whose floor is 0.")
    hydrogen_price_eur_mwh: PerPeriod | None = Field(
        None,
        description="What hydrogen sells for: a number, or one per period. Needed if anyone has hydrogen.",
    )


class ProsumerBattery(Section):
    capacity_kwh: float = Field(ge=0, description="The most that it holds. It starts empty.")
    rate_kwh: float = Field(
        ge=0, description="The most that it charges, and that it discharges, in a period."
    )
    charge_efficiency: Efficiency = Field(description="The share of a charge that is stored.")
    discharge_efficiency: Efficiency = Field(description="The share of a discharge that is delivered.")


class ProsumerHydrogen(Section):
    capacity_kwh: float = Field(ge=0, description="The most that the tank holds. It starts empty.")
    rate_kwh: float = Field(
        ge=0,
        description="The limit in a period on each of the electrolyser's input, the fuel cell's, and sales.",
    )
    electrolyser_efficiency: Efficiency = Field(description="Hydrogen made per kWh of electricity.")
    fuel_cell_efficiency: Efficiency = Field(description="Electricity made per kWh of hydrogen.")


class ProsumerKeys(Section):
    name: str = Field(min_length=1, description="Names the columns load_NAME and pv_NAME.")
    trade_max_kwh: PerPeriod | None = Field(
        None,
        description="The most that they buy or sell in a period: a number, or one per period. "
        "No limit if left out.",
    )
    battery: ProsumerBattery | None = Field(None, description="Their battery, if any.")
    hydrogen: ProsumerHydrogen | None = Field(
        None, description="Their electrolyser, tank and fuel cell, if any."
    )


class ArbitrageKeys(Section):
    problem: Literal["arbitrage"] = Field(description="The kind of study.")
    scenarios: ArbitrageScenarios = Field(description="The uncertain spot prices, loads and PV output.")
    market: WholesaleKeys = Field(description="The prices and limits that the arbitrageur faces.")
    risk: Risk = Field(
        default_factory=Risk.model_construct, description="The arbitrageur's aversion to risk."
    )
    prosumers: list[ProsumerKeys] = Field(
        min_length=1, max_length=MAX_PROSUMERS, description="The members who trade at the local tariff."
    )

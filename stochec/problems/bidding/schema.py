"""The keys of a bidding study."""

from __future__ import annotations

import math
import re
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from stochec.community.assets.battery import Battery
from stochec.community.grid import Grid
from stochec.community.keys import Keys
from stochec.community.roster import Roster, named_series, with_assets
from stochec.community.sizes import MAX_MW, MAX_PRICE_EUR_MWH, Free
from stochec.inputs.study_file import StudyFile
from stochec.problems.bidding.scenario_source import Scenarios
from stochec.problems.risk import Risk
from stochec.scenarios.calendar import Calendar
from stochec.scenarios.series import Series
from stochec.scenarios.table import ScenarioTable

DEFAULT_FEE_EUR_MWH = 50.0
_UNLIMITED = Grid()

OfferSizes = Literal["held", "joint", "rounded"]


class Market(Keys):
    """The market's rules. The defaults shown are the first edition's."""

    calendar: str = Field("iberia-2023", description="A built-in calendar's name, or a calendar file.")
    min_bid_mwh: float = Field(0.1, ge=0, le=MAX_MW, description="The least day-ahead quantity other than 0.")
    intraday_ratio: float = Field(
        0.2, ge=0, le=100, description="Intraday trade, per auction and in sum, over the day-ahead quantity."
    )
    intraday_limit_mw: float | None = Field(
        None,
        ge=0,
        le=MAX_MW,
        description="In place of `intraday_ratio`: the most intraday trade, per auction and in sum.",
    )
    speculation_mw: float | None = Field(
        None,
        ge=0,
        le=MAX_MW,
        description="The most that a plan leaves to an auction while an earlier market can still trade it.",
    )
    reserve_duration_h: float = Field(0.25, ge=0, le=24, description="How long called reserve must last.")
    reserve_offers: OfferSizes | None = Field(
        None,
        description='How offers of reserve become whole MW: "held" in a second solve, proven in one "joint" '
        'model, or "rounded" down. By default "held", which is "joint" where day-ahead prices are certain.',
    )
    imbalance_limit: Literal["deviation", "none"] | float = Field(
        "deviation",
        description='A cap in MWh per period, "none", or "deviation": '
        "renewable output's distance from its mean.",
    )
    imbalance_fee_eur_mwh: float = Field(
        0.0,
        ge=0,
        le=MAX_PRICE_EUR_MWH,
        description="The cost of a MWh of surplus or shortfall, on top of its price.",
    )
    imbalance_pricing: Literal["given", "two-price"] = Field(
        "given",
        description='"given" takes the scenarios\' prices. Under "two-price", a surplus gets at most the '
        "day-ahead price, and a shortfall costs at least that.",
    )

    @field_validator("imbalance_limit", mode="before")
    @classmethod
    def _rule_or_cap(cls, value: object) -> object:
        if isinstance(value, str) and (rule := value.strip().lower()) in ("deviation", "none"):
            return rule
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1e9:
            raise ValueError(f'{value!r} is neither "deviation", "none" nor a number of MWh from 0 to 1e9')
        return value

    @field_validator("imbalance_pricing", mode="before")
    @classmethod
    def _any_spelling(cls, value: object) -> object:
        return re.sub("[ _]", "-", value.strip().lower()) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_intraday_limit(self) -> Self:
        if self.intraday_limit_mw is not None and "intraday_ratio" in self.model_fields_set:
            raise ValueError("intraday_limit_mw replaces market.intraday_ratio; give only one of them")
        return self


class BiddingKeys(Roster):
    """The tables of every bidding study. `study_schema` adds one for each kind of asset."""

    problem: Literal["bidding"]
    edition: int = Field(
        1, ge=1, le=2, description="Which defaults apply: 1 for the paper's, 2 for today's markets."
    )
    scenarios: Scenarios
    market: Market = Market()
    grid: Grid | None = None
    risk: Risk | None = None

    @model_validator(mode="after")
    def _fits_bidding(self) -> Self:
        faults = [
            f"{asset.table_name}.{asset.as_written(key)} must be a number: only a sizing study chooses sizes"
            for asset in self.assets
            for key, value in asset
            if isinstance(value, Free)
        ]
        for battery in (asset for asset in self.assets if isinstance(asset, Battery) and self.edition == 1):
            faults += [
                f"{battery.table_name}.{key} is missing; give it, or set edition = 2 at the top of the study"
                for key in ("soc_initial", "soc_final")
                if key not in battery.given
            ]
        if faults:
            raise ValueError("\n".join(faults))
        return self

    @property
    def connection(self) -> Grid:
        return self.grid or _UNLIMITED

    @property
    def series(self) -> dict[str, Series]:
        """The columns that the scenarios must have, besides the markets' prices."""
        return named_series([*self.assets, self.connection])

    def market_rules(self, bid_table: ScenarioTable, calendar: Calendar) -> Market:
        """The table `market`, with its edition's defaults for the keys that it leaves out."""
        market, given, prices = self.market, self.market.model_fields_set, bid_table.values
        if self.edition == 1:
            return market
        defaults: dict[str, Any] = {"min_bid_mwh": 0.0, "imbalance_limit": "none", "speculation_mw": 0.0}
        defaults["reserve_duration_h"] = calendar.afrr.duration_h
        if "intraday_ratio" not in given:
            defaults["intraday_limit_mw"] = math.inf
        has_one_price = np.array_equal(prices.get("surplus_price", 0.0), prices.get("shortfall_price", 0.0))
        if has_one_price and market.imbalance_pricing != "two-price":
            defaults["imbalance_fee_eur_mwh"] = DEFAULT_FEE_EUR_MWH
        return market.model_copy(update={key: value for key, value in defaults.items() if key not in given})


def study_schema(source: StudyFile | None = None) -> type[BiddingKeys]:
    return with_assets(BiddingKeys, source)

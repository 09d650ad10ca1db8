"""The keys of a storage study."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from stochec.inputs.profiles import ProfilesTable
from stochec.inputs.study_file import Section


class Forecast(ProfilesTable):
    file: str = Field(description="The profiles table. Each of its days is planned alone.")
    uncertainty: float = Field(
        0.0,
        ge=0,
        le=1,
        description="Half the width of the band around each member's surplus, as a share of that member's "
        "largest surplus or deficit. The plan and all results are for the worst case in the band.",
    )


class Limits(Section):
    name: str = Field(description="One of storage.members.")
    capacity_kwh: float | None = Field(None, ge=0, description="This member's own usable capacity.")
    power_kw: float | None = Field(None, ge=0, description="This member's own limit on power.")


class Batteries(Section):
    efficiency: float = Field(ge=0.01, le=1, description="One way: a round trip keeps its square.")
    members: list[str] = Field(description="The members with a battery, named as in the profiles.")
    capacity_kwh: float | None = Field(
        None, ge=0, description="Every battery's usable capacity. Without it, the result sizes them."
    )
    power_kw: float | None = Field(
        None, ge=0, description="Every battery's limit on charge and discharge. Without it, there is none."
    )
    limits: list[Limits] = Field([], description="The members whose batteries differ from that.")


class FlatPrices(Section):
    buy_eur_kwh: float = Field(ge=0, le=1000, description="What a member pays for energy from the grid.")
    sell_eur_kwh: float = Field(ge=0, le=1000, description="What a member earns for energy fed to the grid.")
    incentive_eur_kwh: float = Field(
        ge=0, le=1000, description="Paid on the lesser of all members' imports and exports, in each period."
    )


class StorageKeys(Section):
    problem: Literal["storage"] = Field(description="The problem that the study poses.")
    profiles: Forecast = Field(description="The members' load and generation.")
    storage: Batteries = Field(description="The members' batteries.")
    prices: FlatPrices = Field(description="The prices, which are the same in all periods.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.profiles.uncertainty and self.prices.incentive_eur_kwh > self.prices.buy_eur_kwh:
            raise ValueError(
                "profiles.uncertainty needs prices.incentive_eur_kwh to be at most prices.buy_eur_kwh: "
                "above it more load can pay, and the band's lower edge is no longer the worst case"
            )
        return self

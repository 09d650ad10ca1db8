"""The keys of a flexibility study."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from stochec.inputs.profiles import ProfilesTable
from stochec.inputs.study_file import Section
from stochec.problems.sharing.request import (
    MAX_PRICE_EUR_KWH,
    AmountPerPeriod,
    PerPeriod,
    RequestKeys,
    as_list,
)


class ProfilesFile(ProfilesTable):
    file: str = Field(description="The profiles table. All of its periods are planned as one horizon.")


class TradePrices(Section):
    buy_eur_kwh: PerPeriod = Field(description="What retailers charge: a number, or one per period.")
    sell_eur_kwh: PerPeriod = Field(description="What retailers pay: a number, or one per period.")
    local_eur_kwh: PerPeriod = Field(description="The price between members: a number, or one per period.")
    grid_tariff_eur_kwh: AmountPerPeriod = Field(
        [0.0], description="Paid on a member's net local purchase: a number, or one per period."
    )


class MemberBattery(Section):
    capacity_kwh: float = Field(ge=0, le=1e9, description="The nominal capacity.")
    power_kw: float = Field(ge=0, le=1e9, description="The limit on charge and on discharge, at the meter.")
    charge_efficiency: float = Field(1.0, ge=0.01, le=1, description="The share of a charge that is stored.")
    discharge_efficiency: float = Field(
        1.0, ge=0.01, le=1, description="The share of the energy drawn that reaches the meter."
    )
    soc_min: float = Field(0.0, ge=0, le=1, description="The lowest state of charge, as a share of capacity.")
    soc_max: float = Field(1.0, ge=0, le=1, description="The highest state of charge.")
    soc_initial: float = Field(0.5, ge=0, le=1, description="The state of charge before the first period.")
    soc_final_min: float = Field(0.5, ge=0, le=1, description="The least state of charge at the end.")
    wear_eur_kwh: float = Field(
        0.0, ge=0, le=MAX_PRICE_EUR_KWH, description="The cost of each kWh discharged."
    )

    @property
    def is_lossy(self) -> bool:
        return self.charge_efficiency * self.discharge_efficiency < 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        order = [("soc_min", "soc_initial"), ("soc_initial", "soc_max"), ("soc_final_min", "soc_max")]
        faults = [
            f"{low} = {getattr(self, low)} is above {high} = {getattr(self, high)}"
            for low, high in order
            if getattr(self, low) > getattr(self, high)
        ]
        if faults:
            raise ValueError("\n".join(faults))
        return self


class ProfiledMember(Section):
    name: str = Field(description="The NAME of the columns load_NAME and pv_NAME in the profiles.")
    contracted_kw: float | None = Field(
        None, ge=0, description="The limit on import and on export at the meter. Without it, there is none."
    )
    battery: Annotated[list[MemberBattery], BeforeValidator(as_list)] = Field(
        [], description="One battery, or a list of them."
    )
    buy_eur_kwh: PerPeriod | None = Field(None, description="The member's own value of prices.buy_eur_kwh.")
    sell_eur_kwh: PerPeriod | None = Field(None, description="The member's own value of prices.sell_eur_kwh.")


class FlexibilityKeys(Section):
    problem: Literal["flexibility"] = Field(description="The problem that the study poses.")
    profiles: ProfilesFile = Field(description="The members' load and generation.")
    prices: TradePrices = Field(description="The prices of energy.")
    request: RequestKeys = Field(description="What the buyer of flexibility asks for.")
    members: list[ProfiledMember] = Field([], description="The members' limits, batteries and own prices.")

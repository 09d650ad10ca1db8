"""The keys of a sharing study."""

from __future__ import annotations

import datetime as dt
import difflib
from collections import Counter
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from stochec.community.hourly import Hourly
from stochec.community.roster import Roster
from stochec.inputs.conventions.stated import Edge
from stochec.inputs.study_file import Section
from stochec.inputs.tables import normalise
from stochec.inputs.times import find_zone
from stochec.inputs.wording import list_briefly
from stochec.problems.sharing.request import RequestKeys

SHARE_ROUNDING = 1e-6
_HOURLY = "A number, 24 numbers by local hour, or a column of the history."


class Member(Section):
    name: str = Field(min_length=1, description="As in the meters' columns, such as import_NAME.")
    tariff: str | None = Field(None, description="One of `tariffs`. With only one, it may be left out.")
    share: float | None = Field(
        None, ge=0, le=1, description="Under the fixed key, its part of all that the members export."
    )
    import_kwh: str | None = Field(
        None, description="Its own download of what it imports, as FILE or FILE#COLUMN, in place of a column."
    )
    export_kwh: str | None = Field(None, description="Likewise, of what it exports.")
    stamps: Edge | None = Field(None, description="As meters.stamps, for its own downloads.")
    unit: str | None = Field(None, description="As meters.unit, for its own downloads.")
    peak_kw: float | None = Field(
        None, ge=0, description="For a plan: its month's peak so far. By default, that of its meter."
    )


class Tariff(Section):
    buy_eur_kwh: Hourly = Field(0.0, description=f"What a kWh from the supplier costs. {_HOURLY}")
    sell_eur_kwh: Hourly = Field(0.0, description=f"What the supplier pays for a kWh. {_HOURLY}")
    buy_spot_factor: float = Field(0.0, description="Adds this multiple of the day-ahead price to buying.")
    sell_spot_factor: float = Field(0.0, description="Adds this multiple of the day-ahead price to selling.")
    shared_eur_kwh: Hourly = Field(
        0.0, description=f"What the grid and the state still charge on a kWh from another member. {_HOURLY}"
    )
    peak_eur_kw_month: float = Field(
        0.0, ge=0, description="On the highest metered import of each calendar month, shared or not."
    )


class MetersTable(Section):
    file: str | None = Field(
        None, description="`time`, then import_NAME and export_NAME in kWh per period; or a profiles table."
    )
    stamps: Edge | None = Field(None, description="Whether each time is its period's start or its end.")
    unit: str | None = Field(None, description="The unit of the file, such as kW. It overrules the header.")
    gaps: Literal["omit", "estimate"] = Field(
        "omit", description="Whether a period without a reading is left off the bill, or estimated."
    )


class HistoryTable(Section):
    file: str = Field(description="A history table, with day_ahead and any column that the study names.")


class Sharing(Section):
    key: Literal["pro-rata", "fixed", "optimal"] = Field(
        "pro-rata", description="How each period's exports are divided among the members that import."
    )
    price_eur_kwh: Hourly = Field(0.0, description=f"What members pay each other for a kWh. {_HOURLY}")


class Premium(Section):
    plant_kw: float | None = Field(
        None, gt=0, description="The plant's size, which selects Italy's premium on the day-ahead price."
    )
    pv_region: Literal["north", "centre", "south"] | None = Field(
        None, description="Where the plant is, if it is PV. The north and the centre get more."
    )
    eur_kwh: Hourly = Field(0.0, description=f"A premium beside Italy's, or in its place. {_HOURLY}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.plant_kw is None and (self.pv_region or "eur_kwh" not in self.model_fields_set):
            raise ValueError("plant_kw is missing; give it for Italy's premium, or else eur_kwh alone")
        return self


class PlanScenarios(Section):
    day: dt.date | None = Field(
        None, description="The day to plan, which `--day` also sets. By default, the one after the meters."
    )
    size: int = Field(20, ge=1, le=1000, description="The number of scenarios. 1 is the point forecast.")
    seed: int = Field(0, ge=0, description="The seed of the scenarios.")
    lookahead_hours: int = Field(
        12, ge=0, le=23, description="How far past midnight the plan looks, for cars and stores that stay."
    )


class SharingKeys(Roster):
    problem: Literal["sharing"] = Field(description="The problem that the study poses.")
    timezone: str = Field(
        description="The zone of the tariffs' hours, of days and months, and of bare times."
    )
    members: list[Member] = Field(min_length=1, description="Everyone who gets a bill.")
    tariffs: dict[str, Tariff] = Field(min_length=1, description="Each tariff, as [tariffs.NAME].")
    meters: MetersTable = Field(MetersTable.model_validate({}), description="The members' meters.")
    history: HistoryTable | None = Field(None, description="Prices, and other series over time.")
    sharing: Sharing = Field(Sharing.model_validate({}), description="How members share energy.")
    premium: Premium | None = Field(
        None,
        description="In place of [sharing]: nothing is netted, and the community earns a premium on the "
        "lesser of all imports and all exports in each hour.",
    )

    scenarios: PlanScenarios = Field(PlanScenarios.model_validate({}), description="What a plan is made on.")

    request: RequestKeys | None = Field(None, description="For a flexibility curve: what its buyer asks for.")

    @property
    def owners(self) -> list[int]:
        """The member of each asset."""
        rows = {normalise(member.name): row for row, member in enumerate(self.members)}
        return [rows[normalise(asset.member)] if asset.member else 0 for asset in self.assets]

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        find_zone(name)
        return name

    @model_validator(mode="after")
    def _check(self) -> Self:
        counts = Counter(normalise(member.name) for member in self.members)
        faults = [f"members lists {name!r} twice" for name, count in counts.items() if count > 1]
        if self.premium and "sharing" in self.model_fields_set:
            faults.append("[premium] nets nothing between members, so leave out either it or [sharing]")
        if faults := faults + self._tariff_faults() + self._share_faults() + self._owner_faults():
            raise ValueError("\n".join(faults))
        return self

    def _tariff_faults(self) -> list[str]:
        faults = []
        if len(self.tariffs) > 1 and (bare := [one.name for one in self.members if one.tariff is None]):
            faults.append(f"there are several tariffs, so give a tariff to {list_briefly(bare)}")
        for name in sorted({member.tariff for member in self.members if member.tariff} - set(self.tariffs)):
            nearest = difflib.get_close_matches(name, self.tariffs, n=1) if len(faults) < 10 else []
            hint = f"did you mean {nearest[0]}?" if nearest else f"add [tariffs.{name}]"
            faults.append(f"members names the tariff {name!r}, which is not defined; {hint}")
        return faults

    def _owner_faults(self) -> list[str]:
        names, faults = [normalise(member.name) for member in self.members], []
        for asset in self.assets:
            if asset.label in ("import", "export"):
                faults.append(f"{asset.table_name}: tables use that name for the meters; choose another")
            if asset.member is None and len(names) > 1:
                faults.append(f"{asset.table_name}.member is missing: say whose meter it is behind")
            elif asset.member is not None and normalise(asset.member) not in names:
                nearest = difflib.get_close_matches(normalise(asset.member), names, n=1)
                hint = f"; did you mean {nearest[0]}?" if nearest else ""
                faults.append(f"{asset.table_name}.member = {asset.member!r} is not in members{hint}")
        return faults

    def _share_faults(self) -> list[str]:
        if self.sharing.key != "fixed":
            return []
        if bare := [member.name for member in self.members if member.share is None]:
            return [
                f"the fixed key needs a share for each member, if only 0; give one to {list_briefly(bare)}"
            ]
        total = sum(member.share or 0.0 for member in self.members)
        return [f"the members' shares add up to {total:.7g}, above 1"] if total > 1 + SHARE_ROUNDING else []

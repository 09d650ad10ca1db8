"""The keys of an incentives study."""

from __future__ import annotations

from collections import Counter
from typing import Literal, Self

from pydantic import Field, model_validator

from stochec.inputs.study_file import Section

MAX_MEMBERS = 2_000
MAX_SIMULATED_YEARS = 200
MAX_EUR = 1e10


class TypicalDays(Section):
    file: str = Field(
        description="A scenario table of typical days, with day_ahead and gas_price in EUR/MWh, pv_cf, "
        "and the members' load profiles. A scenario's probability is its share of the year."
    )


class PastConditions(Section):
    file: str = Field(
        description="A history table with day_ahead and gas_price in EUR/MWh, pv_cf, and the members' "
        "load profiles."
    )
    simulated_years: int = Field(
        0,
        ge=0,
        le=MAX_SIMULATED_YEARS,
        description="How many years the Markov chain bootstrap simulates from the history. With 0, plants "
        "are sized against the history itself.",
    )
    seed: int = Field(0, ge=0, description="The seed of the simulation.")
    year: int | None = Field(
        None,
        ge=1900,
        le=2200,
        description="The calendar year that is simulated, to which price trends are extended. By default, "
        "the one that holds most of the history's last 365 days.",
    )
    timezone: str = Field("Europe/Madrid", description="The time zone whose days and hours are simulated.")


class Policy(Section):
    incentive_eur_mwh: float = Field(
        ge=0, le=1e5, description="What the community earns on self-consumption."
    )
    biogas_share: float | None = Field(
        None,
        ge=0,
        le=1,
        description="The biogas producers' share of the incentive. Leave it out to search for the best.",
    )
    share_step: float = Field(
        0.05, ge=0.001, le=1, description="The search tries the multiples of this from 0, and 1."
    )


class OtherPrices(Section):
    retail_margin_eur_mwh: float = Field(
        0.0,
        ge=0,
        le=1e5,
        description="What members pay for their load above the day-ahead price. It lowers profits and "
        "changes no decision.",
    )


class Rules(Section):
    first: Literal["biogas", "households"] = Field("biogas", description="Which kind of member moves first.")
    motive: Literal["group", "own"] = Field(
        "group",
        description="In the rethink game, whether a member maximises the profit of all members of its kind, "
        "or only its own, which holds an equal part of that kind's incentive.",
    )
    tolerance_eur: float = Field(
        0.01, ge=1e-6, description="An agent keeps its plan unless another gains more than this in a year."
    )
    max_rounds: int = Field(500, ge=2, le=5_000, description="The most rounds played for one share.")


class Investment(Section):
    lifetime_years: float = Field(ge=0.1, le=200, description="The years over which the cost is spread.")
    discount_rate: float = Field(ge=0, lt=1, description="The yearly rate of the annuity: 0.06 for 6 %.")


class Digester(Investment):
    cost_eur_m3_h: float = Field(ge=0.01, le=MAX_EUR, description="The cost of making 1 m3 of gas an hour.")
    fixed_cost_eur: float = Field(
        0.0, ge=0, le=MAX_EUR, description="Licences and permits, paid by each producer that builds."
    )
    gas_kwh_m3: float = Field(10.55, ge=1, le=100, description="The energy in a cubic metre of the gas.")


class Turbine(Investment):
    cost_eur_kw: float = Field(ge=0.01, le=MAX_EUR, description="The cost of 1 kW of electric output.")
    efficiency: float = Field(ge=0.01, le=1, description="The share of the gas's energy that becomes power.")


class PvCosts(Investment):
    cost_eur_kw: float = Field(ge=0.01, le=MAX_EUR, description="The cost of 1 kW of panels.")


class Investor(Section):
    name: str = Field(min_length=1, description="A name that no other entry has.")
    count: int = Field(
        1, ge=1, le=MAX_MEMBERS, description="How many identical members the entry stands for."
    )
    budget_eur: float = Field(ge=0, le=MAX_EUR, description="The most that each can invest.")
    mean_load_kw: float = Field(ge=0, le=1e7, description="The load of each, averaged over the year.")
    load_profile: str | None = Field(
        None,
        min_length=1,
        description="The column that gives the load's shape, in any unit. Without it, the load is constant.",
    )


class BiogasProducer(Investor):
    digester_max_m3_h: float | None = Field(
        None, ge=0, description="The largest digester that each one's feedstock can supply."
    )


class Household(Investor):
    pv_max_kw: float | None = Field(None, ge=0, description="The most PV that each has room for.")


class IncentivesKeys(Section):
    problem: Literal["incentives"] = Field(description="The problem that the study poses.")
    scenarios: TypicalDays | None = Field(None, description="Typical days. Give this or `history`.")
    history: PastConditions | None = Field(
        None, description="Past or simulated years. Give this or `scenarios`."
    )
    policy: Policy = Field(description="The incentive, and the shares that the policy maker considers.")
    prices: OtherPrices = Field(
        OtherPrices.model_validate({}), description="Prices beside those of the table."
    )
    game: Rules = Field(Rules.model_validate({}), description="How the members take turns.")
    digester: Digester | None = Field(None, description="The digesters that biogas producers can build.")
    turbine: Turbine | None = Field(None, description="The turbines that they can add to a digester.")
    pv: PvCosts | None = Field(None, description="The PV that households can build.")
    biogas_producers: list[BiogasProducer] = Field(min_length=1, description="In the order that they move.")
    households: list[Household] = Field(min_length=1, description="In the order that they move.")

    @property
    def members(self) -> list[Investor]:
        return [*self.biogas_producers, *self.households]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        faults = []
        if (self.scenarios is None) == (self.history is None):
            faults.append("give exactly one of the tables [scenarios] and [history]")
        if self.turbine and not self.digester:
            faults.append("[turbine] needs a [digester], whose gas it burns")
        names = Counter(member.name for member in self.members)
        faults += [f"{times} members are named {name!r}" for name, times in names.items() if times > 1]
        count = sum(member.count for member in self.members)
        if count > MAX_MEMBERS:
            faults.append(f"the members count {count:,}, above the limit of {MAX_MEMBERS:,}")
        if faults:
            raise ValueError("\n".join(faults))
        return self

"""The battery: it never charges and discharges at once, and keeps power and energy for its reserve."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from stochec.community.asset import Asset, Excesses, Plan
from stochec.community.asset_model import STORED_ENERGY, AssetModel, State
from stochec.community.horizon import Horizon
from stochec.community.law import follow_law, schedule_of
from stochec.community.ledger import Ledger, Stored
from stochec.community.linear import Linear, Values, Variable
from stochec.community.part import ROUNDING, Give
from stochec.community.sizes import MAX_MW, MAX_PRICE_EUR_MWH, Free, Size, most

_LEAST_EFFICIENCY = 1e-6  # Below it, solvers can't tell a discharge from none.


class Battery(Asset):
    """A battery. States of charge are shares of its capacity."""

    kind = "battery"
    plain_columns: ClassVar = {name: name for name in ("charge_mw", "discharge_mw", "stored_mwh")}

    capacity_mwh: Size = Field(description="Energy capacity.")
    power_mw: Size = Field(description="The limit on charging and on discharging.")
    round_trip_efficiency: float | None = Field(
        None, ge=_LEAST_EFFICIENCY, le=1, description="All losses, counted when discharging."
    )
    charge_efficiency: float | None = Field(
        None, ge=_LEAST_EFFICIENCY, le=1, description="In its place: what is stored of a MWh taken."
    )
    discharge_efficiency: float | None = Field(
        None, ge=_LEAST_EFFICIENCY, le=1, description="With that: what is given of a MWh stored."
    )
    soc_min: float = Field(0.0, ge=0, le=1, description="The lowest state of charge.")
    soc_max: float = Field(1.0, ge=0, le=1, description="The highest state of charge.")
    soc_initial: float = Field(
        0.5, ge=0, le=1, description="The state of charge as the day begins. It may lie outside the limits."
    )
    soc_final: float | None = Field(
        None,
        ge=0,
        le=1,
        description="The state of charge as the day ends. Without it, what is left has a value.",
    )
    wear_eur_mwh: float = Field(0.0, ge=0, le=MAX_PRICE_EUR_MWH, description="The cost of a MWh discharged.")
    prequalified_mw: float | None = Field(
        None, ge=0, le=MAX_MW, description="The most reserve that it may offer each way; its power if absent."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = [
            f"{key} = {getattr(self, key)} is above {self.table_name}.soc_max = {self.soc_max}"
            for key in ("soc_min", "soc_final")
            if (getattr(self, key) or 0) > self.soc_max
        ]
        if self.soc_final is not None and self.soc_final < self.soc_min:
            faults.append(f"soc_final = {self.soc_final} is below {self.table_name}.soc_min = {self.soc_min}")
        one_way = "charge_efficiency and discharge_efficiency"
        if self.round_trip_efficiency and (self.charge_efficiency or self.discharge_efficiency):
            faults.append(f"round_trip_efficiency stands for {one_way}; give it or them")
        if not (self.round_trip_efficiency or (self.charge_efficiency and self.discharge_efficiency)):
            faults.append(f"round_trip_efficiency is missing; give it, or both {one_way}")
        if faults:
            raise ValueError("\n".join(faults))
        return self

    @property
    def efficiencies(self) -> tuple[float, float]:
        """Of charging, and of discharging."""
        return self.charge_efficiency or 1.0, self.discharge_efficiency or self.round_trip_efficiency or 1.0

    def _start_mwh(self, horizon: Horizon) -> float:
        return horizon.start("stored_mwh", self.soc_initial * most(self.capacity_mwh))

    def _final_mwh(self, horizon: Horizon) -> float | None:
        """The level at which it must end, if any."""
        if horizon.cyclic or (self.soc_final is None and horizon.after_eur_mwh is not None):
            return None
        as_it_began = min(max(self.soc_initial, self.soc_min), self.soc_max)
        return (as_it_began if self.soc_final is None else self.soc_final) * most(self.capacity_mwh)

    def _limits_mwh(self, horizon: Horizon) -> tuple[float, float, np.ndarray, np.ndarray]:
        """The usual floor and ceiling, and each period's. From outside, it returns as fast as it can."""
        floor_mwh, ceiling_mwh = (share * most(self.capacity_mwh) for share in (self.soc_min, self.soc_max))
        inward, outward = self.efficiencies
        start_mwh = floor_mwh if horizon.cyclic else self._start_mwh(horizon)
        step_mwh = most(self.power_mw) * horizon.period_h
        taken_mwh, given_mwh = (np.clip(room_mwh, 0, step_mwh) for room_mwh in horizon.room_mwh)
        floors_mwh = np.minimum(floor_mwh, horizon.follow(start_mwh, inward * taken_mwh))
        ceilings_mwh = np.maximum(ceiling_mwh, horizon.follow(start_mwh, -given_mwh / outward))
        return floor_mwh, ceiling_mwh, floors_mwh, ceilings_mwh

    def declare(self, model: AssetModel) -> None:
        horizon, period_h, (inward, outward) = model.horizon, model.horizon.period_h, self.efficiencies
        capacity_mwh, power_mw = (model.size(key, getattr(self, key)) for key in ("capacity_mwh", "power_mw"))
        *_, floors_mwh, ceilings_mwh = self._limits_mwh(horizon)
        is_free = isinstance(self.capacity_mwh, Free)
        charge = model.decide("charge_mw", upper=most(self.power_mw))
        discharge = model.decide("discharge_mw", upper=most(self.power_mw))
        stored = model.state(
            "stored_mwh",
            initial=self.soc_initial * most(self.capacity_mwh),
            lower=0.0 if is_free else floors_mwh,
            upper=ceilings_mwh,
            capacity=most(self.capacity_mwh),
        )
        gained_mwh = period_h * (inward * charge - discharge / outward)
        model.require("balance", gained_mwh + stored.before == stored)
        model.give(period_h * (discharge - charge))
        if self.wear_eur_mwh:
            model.earn("wear", -period_h * self.wear_eur_mwh * discharge)
        if is_free:
            if self.soc_min:
                model.require("above_floor", stored >= self.soc_min * capacity_mwh)
            model.require("below_ceiling", stored <= self.soc_max * capacity_mwh)
        has_switch = not horizon.convex and not is_free and not isinstance(self.power_mw, Free)
        model.require(
            "shared_power",
            charge + discharge <= power_mw,
            tightens=has_switch & self._is_burning_dear(horizon),
        )
        if has_switch:
            self._declare_one_direction(model, charge, discharge, stored)
        if horizon.reserve:
            self._declare_reserve(model, discharge - charge, stored)
        self._declare_end(model, stored, gained_mwh)
        self._note_return(model)

    def _declare_one_direction(
        self, model: AssetModel, charge: Variable, discharge: Variable, stored: State
    ) -> None:
        """A binary forbids going both ways. The last two rules keep the relaxation from burning energy so.

        See Pozo, "Convex hull formulations for linear modeling of energy storage systems".
        """
        period_h, power_mw, (inward, outward) = model.horizon.period_h, most(self.power_mw), self.efficiencies
        discharging = model.decide("discharging", upper=1.0, role="lazy switch")
        model.require("discharge_switch", discharge <= power_mw * discharging)
        model.require("charge_switch", charge <= power_mw * (1 - discharging))
        # The level before the period counts too, and is outside the limits for as long as it may be.
        floor_mwh, ceiling_mwh, floors_mwh, ceilings_mwh = self._limits_mwh(model.horizon)
        lowest_mwh = np.append(min(stored.start, floor_mwh), floors_mwh[:-1])
        highest_mwh = np.append(max(stored.start, ceiling_mwh), ceilings_mwh[:-1])
        waits = self._is_burning_dear(model.horizon)
        model.require("charge_fits", stored + period_h / outward * discharge <= highest_mwh, tightens=waits)
        model.require(
            "discharge_is_stored", stored - period_h * inward * charge >= lowest_mwh, tightens=waits
        )

    def _is_burning_dear(self, horizon: Horizon) -> np.ndarray:
        """By period, whether going both ways loses money at every price. Rules against it can then wait."""
        lowest_eur = np.broadcast_to(horizon.series.get("day_ahead", 0.0), horizon.shape).min(axis=0)
        kept = np.prod(self.efficiencies)
        return np.asarray((1 - kept) * lowest_eur + kept * self.wear_eur_mwh >= 0)

    def _declare_reserve(self, model: AssetModel, output_mw: Linear, stored: State) -> None:
        """It keeps the power for an offer, and the energy to last. Outside its limits, it makes none."""
        power_mw, (inward, outward) = most(self.power_mw), self.efficiencies
        floor_mwh, ceiling_mwh, floors_mwh, ceilings_mwh = self._limits_mwh(model.horizon)
        # It could swing from full charge to full discharge, which not every market counts.
        is_rated = any(product.is_within_rating for product in model.horizon.reserve.values())
        most_mw = (
            (power_mw if is_rated else 2 * power_mw) if self.prequalified_mw is None else self.prequalified_mw
        )
        up, down = model.offer_reserve(
            most_mw * (floors_mwh == floor_mwh), most_mw * (ceilings_mwh == ceiling_mwh)
        )
        model.require("upward_power", up.power_mw + output_mw <= power_mw)
        model.require("downward_power", down.power_mw - output_mw <= power_mw)
        model.require("upward_headroom", stored - up.energy_mwh / outward >= floors_mwh)
        model.require("downward_headroom", stored + inward * down.energy_mwh <= ceilings_mwh)

    def _declare_end(self, model: AssetModel, stored: State, gained_mwh: Linear) -> None:
        horizon, table, (inward, outward) = model.horizon, self.table_name, self.efficiencies
        if (final_mwh := self._final_mwh(horizon)) is None:
            if (price := horizon.after_eur_mwh) is not None and not horizon.cyclic:
                # Halfway between a purchase saved and a sale made, so that a flat price moves nothing.
                bought_eur, sold_eur = price / inward, (price - self.wear_eur_mwh) * outward
                model.earn(STORED_ENERGY, (bought_eur + sold_eur) / 2 * gained_mwh)
            return
        gives = Give("battery final charge", f"{table}.soc_final")
        model.require("final_level", stored == final_mwh, where=horizon.is_last, gives=gives)
        needed_mwh = max((final_mwh - stored.start) / inward, (stored.start - final_mwh) * outward)
        if needed_mwh > horizon.is_open.sum() * most(self.power_mw) * horizon.period_h + ROUNDING / 10:
            model.conflicts.append(
                f"{table}.{self.as_written('power_mw')} can't take the battery from "
                f"{table}.soc_initial = {self.soc_initial:g} to {table}.{self.as_written('soc_final')} "
                f"in periods 1 to {horizon.periods}"
            )

    def _note_return(self, model: AssetModel) -> None:
        horizon, start_mwh = model.horizon, self._start_mwh(model.horizon)
        floor_mwh, ceiling_mwh, floors_mwh, ceilings_mwh = self._limits_mwh(horizon)
        if horizon.cyclic or floor_mwh - ROUNDING <= start_mwh <= ceiling_mwh + ROUNDING:
            return
        side, key = ("below", "soc_min") if start_mwh < floor_mwh else ("above", "soc_max")
        is_returning = horizon.is_open & ((floors_mwh < floor_mwh) | (ceilings_mwh > ceiling_mwh))
        back = horizon.first + int(is_returning.sum()) + 1
        when = f"by the end of period {back}" if back <= horizon.periods else "as far as it can be"
        model.notes.append(
            f"The battery starts at a state of charge of {start_mwh / most(self.capacity_mwh):.3g}, "
            f"{side} {self.table_name}.{self.as_written(key)}. It is brought back within its limits {when}."
        )

    def baseline(self, horizon: Horizon, spare_mwh: np.ndarray) -> Mapping[str, Values]:
        """Return within the limits, then follow the storage law. A free end is left where it starts."""
        floor_mwh, ceiling_mwh, floors_mwh, ceilings_mwh = self._limits_mwh(horizon)
        step_mwh, (inward, outward) = most(self.power_mw) * horizon.period_h, self.efficiencies
        rise_mwh, fall_mwh = step_mwh * inward, step_mwh / outward
        level_mwh = start_mwh = floor_mwh if horizon.cyclic else self._start_mwh(horizon)
        if (final_mwh := self._final_mwh(horizon)) is None:
            final_mwh = min(max(start_mwh, floor_mwh), ceiling_mwh)
        stored_mwh, free = np.full(horizon.periods, start_mwh), horizon.first
        while free < horizon.periods and not floor_mwh <= level_mwh <= ceiling_mwh:
            later = horizon.periods - 1 - free
            wanted_mwh = np.clip(level_mwh, floors_mwh[free], ceilings_mwh[free])
            wanted_mwh = np.clip(wanted_mwh, final_mwh - later * rise_mwh, final_mwh + later * fall_mwh)
            level_mwh = stored_mwh[free] = np.clip(wanted_mwh, level_mwh - fall_mwh, level_mwh + rise_mwh)
            free += 1
        if free < horizon.periods:
            law = follow_law(
                spare_mwh[free:],
                charge_efficiency=inward,
                discharge_efficiency=outward,
                capacity=ceiling_mwh - floor_mwh,
                rate=step_mwh,
                initial=level_mwh - floor_mwh,
                final=final_mwh - floor_mwh,
            )
            stored_mwh[free:] = floor_mwh + law.stored
        charge_mwh, discharge_mwh, _ = schedule_of(stored_mwh, inward, outward, start_mwh)
        return {
            "charge_mw": charge_mwh / horizon.period_h,
            "discharge_mw": discharge_mwh / horizon.period_h,
            "stored_mwh": stored_mwh,
        }

    def describe(self, model: AssetModel) -> str:
        return f"battery {most(self.capacity_mwh):g} MWh, {most(self.power_mw):g} MW"

    def flexibility(self) -> str:
        return (
            f"{self.table_name}.power_mw, {self.table_name}.capacity_mwh and the battery's states of charge"
        )

    @staticmethod
    def audit(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Excesses:
        charge, discharge, stored = plan["charge_mw"], plan["discharge_mw"], plan["stored_mwh"]
        (up, up_mw, up_mwh), (down, down_mw, down_mwh) = (
            horizon.reserved(plan, way) for way in ("up", "down")
        )
        inward, outward = 1, keys.round_trip_efficiency
        if outward is None:
            inward, outward = keys.charge_efficiency, keys.discharge_efficiency
        capacity, power, hours = keys.capacity_mwh, keys.power_mw, horizon.period_h
        floor, ceiling = keys.soc_min * capacity, keys.soc_max * capacity
        start = stored[:, -1:] if horizon.cyclic else horizon.start("stored_mwh", keys.soc_initial * capacity)
        level = horizon.follow(start, hours * (inward * charge - discharge / outward))
        yield "battery balance", np.abs(level - stored)
        if not horizon.cyclic and (keys.soc_final is not None or horizon.after_eur_mwh is None):
            share = keys.soc_initial if keys.soc_final is None else keys.soc_final
            yield (
                "battery final charge",
                np.abs(level - np.clip(share * capacity, floor, ceiling)) * horizon.is_last,
            )
        yield "battery limits", np.array([-charge, -discharge, charge - power, discharge - power])

        # From outside its limits, it must return at full power, or as fast as its meter is sure to allow.
        taken, given = (np.clip(room, 0, hours * power) for room in horizon.room_mwh)
        origin = floor if horizon.cyclic else start
        rising, falling = horizon.follow(origin, inward * taken), horizon.follow(origin, -given / outward)
        yield (
            "battery limits",
            np.array([np.minimum(floor, rising) - level, level - np.maximum(ceiling, falling)]),
        )
        yield "battery limits", up_mwh / outward - (level - floor).clip(0)
        yield "battery limits", down_mwh * inward - (ceiling - level).clip(0)
        yield (
            "battery direction",
            charge + discharge - power if horizon.convex else np.minimum(charge, discharge),
        )
        is_rated = any(product.is_within_rating for product in horizon.reserve.values())
        if keys.prequalified_mw is not None or is_rated:
            yield (
                "reserve limits",
                np.array([up, down]) - (power if keys.prequalified_mw is None else keys.prequalified_mw),
            )
        yield "reserve limits", np.array([up_mw + discharge - charge, down_mw + charge - discharge]) - power

    @staticmethod
    def ledger(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Ledger:
        charge_mwh, discharge_mwh = (horizon.period_h * plan[name] for name in ("charge_mw", "discharge_mw"))
        inward, outward = keys.charge_efficiency or 1, keys.discharge_efficiency or keys.round_trip_efficiency
        earned_eur, stores = {"wear": -keys.wear_eur_mwh * discharge_mwh}, {}
        if (price := horizon.after_eur_mwh) is not None and not horizon.cyclic:
            worth_eur = (price / inward + outward * (price - keys.wear_eur_mwh)) / 2
            stores["stored_mwh"] = store = Stored(inward * charge_mwh - discharge_mwh / outward, worth_eur)
            if keys.soc_final is None:
                earned_eur[STORED_ENERGY] = store.gained_mwh * worth_eur
        return Ledger(
            charge_mwh=charge_mwh,
            discharge_mwh=discharge_mwh,
            stored_mwh=plan["stored_mwh"],
            earned_eur=earned_eur,
            stores=stores,
            rating_mwh=(-horizon.period_h * keys.power_mw, horizon.period_h * keys.power_mw),
        )

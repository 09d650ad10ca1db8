"""Hydrogen: an electrolyser fills a tank, which feeds a fuel cell and sales."""

from __future__ import annotations

from types import SimpleNamespace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from stochec.community.asset import Asset, Excesses, Plan
from stochec.community.asset_model import STORED_ENERGY, AssetModel
from stochec.community.horizon import Horizon
from stochec.community.ledger import Ledger, Stored
from stochec.community.part import Give
from stochec.community.sizes import MAX_MW, MAX_PRICE_EUR_MWH, Free, Size, most


class Hydrogen(Asset):
    """An electrolyser, with a tank, a fuel cell and sales if it has them. Hydrogen is counted in MWh."""

    kind = "hydrogen"
    plain_columns: ClassVar = {name: name for name in ("electrolyser_mw", "fuel_cell_mw")}

    electrolyser_mw: Size = Field(description="The most electricity that it takes.")
    electrolyser_efficiency: float = Field(gt=0, le=1, description="Hydrogen made per MWh of electricity.")
    tank_mwh: Size = Field(0.0, description="The tank's capacity.")
    initial_mwh: float = Field(
        0.0, ge=0, le=MAX_MW, description="Its level as the day begins and, in the first edition, ends."
    )
    fuel_cell_mw: Size = Field(0.0, description="The most electricity that it gives.")
    fuel_cell_efficiency: float | None = Field(
        None, ge=1e-6, le=1, description="Electricity made per MWh of hydrogen."
    )
    sale_mw: float = Field(0.0, ge=0, le=MAX_MW, description="The most hydrogen sold per hour.")
    price_eur_mwh: float | None = Field(None, ge=0, le=MAX_PRICE_EUR_MWH, description="What a sale earns.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        faults = [
            f"{needed} is missing, and {self.table_name}.{key} needs it"
            for key, needed in (("fuel_cell_mw", "fuel_cell_efficiency"), ("sale_mw", "price_eur_mwh"))
            if getattr(self, key) and getattr(self, needed) is None
        ]
        if isinstance(self.tank_mwh, Free):
            faults += ["initial_mwh must be left out where the tank's size is free"] * (self.initial_mwh > 0)
        elif self.initial_mwh > self.tank_mwh * (1 + 1e-12):
            faults.append(
                f"{self.as_written('initial_mwh')} is above {self.table_name}.{self.as_written('tank_mwh')}"
            )
        if faults:
            raise ValueError("\n".join(faults))
        return self

    def declare(self, model: AssetModel) -> None:
        horizon, period_h, table = model.horizon, model.horizon.period_h, self.table_name
        taken = model.decide("electrolyser_mw", upper=most(self.electrolyser_mw))
        given = model.decide("fuel_cell_mw", upper=most(self.fuel_cell_mw))
        sold = model.decide("sale_mw", upper=self.sale_mw)
        highest_mwh = max(most(self.tank_mwh), horizon.start("stored_mwh", self.initial_mwh))
        stored = model.state(
            "stored_mwh", initial=self.initial_mwh, upper=highest_mwh, capacity=most(self.tank_mwh)
        )
        for key, used in (("electrolyser_mw", taken), ("fuel_cell_mw", given), ("tank_mwh", stored)):
            if isinstance(size := getattr(self, key), Free):
                model.require(f"within_{key}", used <= model.size(f"rated_{key}", size))
        burnt_mw = given / (self.fuel_cell_efficiency or 1.0)
        gained_mwh = period_h * (self.electrolyser_efficiency * taken - burnt_mw - sold)
        model.require("balance", gained_mwh + stored.before == stored)
        model.give(period_h * (given - taken))
        model.earn("hydrogen", period_h * (self.price_eur_mwh or 0.0) * sold)
        if horizon.cyclic:
            return
        if (price := horizon.after_eur_mwh) is not None:
            # It is worth its best use, unless more could be made for less.
            sold_eur = (self.price_eur_mwh or 0.0) if self.sale_mw else 0.0
            burnt_eur = price * (self.fuel_cell_efficiency or 0.0) if self.fuel_cell_mw else 0.0
            worth_eur = np.clip(price / self.electrolyser_efficiency, 0.0, np.maximum(sold_eur, burnt_eur))
            model.earn(STORED_ENERGY, worth_eur * gained_mwh)
            return
        gives = Give("hydrogen final level", f"{table}.initial_mwh")
        model.require("final_level", stored == self.initial_mwh, where=horizon.is_last, gives=gives)
        if self.electrolyser_mw and not (self.sale_mw or self.fuel_cell_mw):
            model.notes.append(
                "Warning: the electrolyser can't run, because the tank must end the day as it began and "
                f"there is neither {table}.sale_mw nor {table}.fuel_cell_mw"
            )

    def describe(self, model: AssetModel) -> str:
        fuel_cell = f", fuel cell {most(self.fuel_cell_mw):g} MW" if self.fuel_cell_mw else ""
        return f"electrolyser {most(self.electrolyser_mw):g} MW, tank {most(self.tank_mwh):g} MWh{fuel_cell}"

    @staticmethod
    def audit(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Excesses:
        taken, given, sold, stored = (
            plan[name] for name in ("electrolyser_mw", "fuel_cell_mw", "sale_mw", "stored_mwh")
        )
        gains = horizon.period_h * (
            keys.electrolyser_efficiency * taken - given / (keys.fuel_cell_efficiency or 1) - sold
        )
        start = horizon.start("stored_mwh", keys.initial_mwh)
        level = horizon.follow(stored[:, -1:] if horizon.cyclic else start, gains)
        yield "hydrogen balance", np.abs(level - stored)
        if horizon.after_eur_mwh is None and not horizon.cyclic:
            yield "hydrogen final level", np.abs(level - keys.initial_mwh) * horizon.is_last
        limits = (keys.electrolyser_mw, keys.fuel_cell_mw, keys.sale_mw, max(keys.tank_mwh, start))
        for values, limit in zip((taken, given, sold, level), limits, strict=True):
            yield "hydrogen limits", np.array([-values, values - limit])

    @staticmethod
    def ledger(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Ledger:
        hours, sale_eur = horizon.period_h, keys.price_eur_mwh or 0.0
        taken_mwh, given_mwh, sold_mwh = (
            hours * plan[name] for name in ("electrolyser_mw", "fuel_cell_mw", "sale_mw")
        )
        earned_eur, stores = {"hydrogen": sale_eur * sold_mwh}, {}
        if (price := horizon.after_eur_mwh) is not None and not horizon.cyclic:
            use_eur = np.maximum(
                sale_eur * (keys.sale_mw > 0),
                price * (keys.fuel_cell_efficiency or 0) * (keys.fuel_cell_mw > 0),
            )
            worth_eur = np.minimum(use_eur, np.maximum(price, 0) / keys.electrolyser_efficiency)
            gained_mwh = (
                keys.electrolyser_efficiency * taken_mwh
                - given_mwh / (keys.fuel_cell_efficiency or 1)
                - sold_mwh
            )
            stores["stored_mwh"], earned_eur[STORED_ENERGY] = (
                Stored(gained_mwh, worth_eur),
                gained_mwh * worth_eur,
            )
        return Ledger(
            output_mwh=given_mwh,
            consumption_mwh=taken_mwh,
            earned_eur=earned_eur,
            details={"fuel_cell_mwh": given_mwh, "hydrogen_sale_mwh": sold_mwh},
            stores=stores,
            rating_mwh=(-hours * keys.electrolyser_mw, hours * keys.fuel_cell_mw),
        )

"""Flexible demand: consumption is central + raised - lowered, and each MWh moved has a cost."""

from __future__ import annotations

from types import SimpleNamespace
from typing import ClassVar

import numpy as np
from pydantic import Field

from stochec.community.asset import Asset, Excesses, Plan
from stochec.community.asset_model import AssetModel
from stochec.community.assets.demand_table import DemandProfile, Window, fit_demand, read_demand
from stochec.community.horizon import Horizon
from stochec.community.keys import TableFile
from stochec.community.ledger import Ledger
from stochec.community.part import Give
from stochec.inputs.study_file import StudyFile


class Demand(Asset):
    """A demand that can be shifted within the day."""

    kind = "demand"
    plain_columns: ClassVar = {"consumed_mwh": "demand_mwh", "central_mwh": "central_demand_mwh"}

    file: TableFile = Field(
        description="A table of `period` and `central_mwh`, and where demand is flexible `min_mwh`, "
        "`max_mwh`, `reserve_up_mw` and `reserve_down_mw`."
    )
    shift_cost_eur_mwh: float = Field(0.0, ge=0, description="The cost of a MWh above or below central.")
    windows: list[Window] = Field([], description="Limits on shifting out of parts of the day.")

    def read(self, source: StudyFile) -> DemandProfile:
        return read_demand(source.resolve(self.file), source.notes)

    def declare(self, model: AssetModel) -> None:
        horizon, period = model.horizon, np.arange(model.horizon.periods)
        profile = fit_demand(horizon, self.file, self.windows, self.table_name)
        central_mwh = profile.central_mwh
        above_mwh, below_mwh = profile.max_mwh - central_mwh, central_mwh - profile.min_mwh
        raised = model.decide("raised_mwh", upper=above_mwh)
        lowered = model.decide("lowered_mwh", upper=below_mwh)
        shift_mwh = raised - lowered
        model.merge("consumed_mwh", central_mwh, raised, lowered)
        model.show("central_mwh", central_mwh)
        model.give(-central_mwh - shift_mwh)
        model.earn("demand_shift", -self.shift_cost_eur_mwh * (raised + lowered))

        gives = Give("demand total", f"the day's demand of {self.name}" if self.name else "the day's demand")
        model.require("total", model.total(shift_mwh) == 0, where=horizon.is_last, gives=gives)
        for number, window in enumerate(profile.windows, 1):
            span = slice(window.first - 1, window.last)
            is_met = model.total(shift_mwh, span) >= (window.fraction - 1) * central_mwh[span].sum()
            gives = Give("demand windows", f"{self.table_name}.windows")
            model.require(f"window_{number}", is_met, where=period == window.last - 1, gives=gives)
        if horizon.reserve:
            up, down = model.offer_reserve(profile.reserve_up_mw, profile.reserve_down_mw)
            model.require(
                "upward_room", up.energy_mwh - shift_mwh <= below_mwh, where=profile.reserve_up_mw > 0
            )
            model.require(
                "downward_room", down.energy_mwh + shift_mwh <= above_mwh, where=profile.reserve_down_mw > 0
            )
        given = len(horizon.table.central_mwh)
        if 0 < abs(given - horizon.periods) < given:
            jump = int(np.argmax(np.abs(np.diff(horizon.clock_h) - horizon.period_h) > horizon.period_h / 2))
            minutes = round(60 * min(horizon.clock_h[jump] + horizon.period_h, horizon.clock_h[jump + 1]))
            model.notes.append(
                f"The clocks change on this day: the hour from {minutes // 60:02}:{minutes % 60:02} of "
                f"{self.file} is {'skipped' if horizon.periods < given else 'repeated'}"
            )

    def describe(self, model: AssetModel) -> str:
        return f"demand {np.sum(model.data[self.column('central_mwh')]):,.1f} MWh"

    def flexibility(self) -> str:
        return f"the limits in {self.table_name}.file" + (
            f" and {self.table_name}.windows" if self.windows else ""
        )

    @staticmethod
    def audit(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Excesses:
        table, consumed = fit_demand(horizon, keys.file, keys.windows), plan["consumed_mwh"]
        (up, _, up_mwh), (down, _, down_mwh) = (horizon.reserved(plan, way) for way in ("up", "down"))
        yield "demand limits", table.min_mwh - (consumed - up_mwh)
        yield "demand limits", consumed + down_mwh - table.max_mwh
        if horizon.first < horizon.periods:
            yield "demand total", np.abs(consumed.sum(axis=1) - table.central_mwh.sum())
        for window in (window for window in table.windows if window.last > horizon.first):
            span = slice(window.first - 1, window.last)
            yield (
                "demand windows",
                window.fraction * table.central_mwh[span].sum() - consumed[:, span].sum(axis=1),
            )
        yield "reserve limits", np.array([up - table.reserve_up_mw, down - table.reserve_down_mw])

    @staticmethod
    def ledger(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Ledger:
        table = fit_demand(horizon, keys.file, keys.windows)
        shifted_mwh = plan["consumed_mwh"] - table.central_mwh
        return Ledger(
            consumption_mwh=plan["consumed_mwh"],
            earned_eur={"demand_shift": -keys.shift_cost_eur_mwh * np.abs(shifted_mwh)},
            details={"shifted_mwh": shifted_mwh},
            idle_mwh=-table.central_mwh,
            rating_mwh=(-table.max_mwh, -table.min_mwh),
        )

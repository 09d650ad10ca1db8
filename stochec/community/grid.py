"""The grid connection: the net export, with the reserve on top, must fit through it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from stochec.community.fleet import Fleet
from stochec.community.horizon import Horizon
from stochec.community.hourly import Column, Hourly
from stochec.community.keys import Keys
from stochec.community.linear import Decision, Values
from stochec.community.part import ROUNDING, Give, Part
from stochec.community.sizes import MAX_MW
from stochec.errors import InputError
from stochec.inputs.wording import list_periods
from stochec.scenarios.series import Series

_PENALTY = 25.0  # The connection is physical, so it gives last.
_SIDES = {"export": (1.0, "up"), "import": (-1.0, "down")}  # Its sign as a net export, and its reserve.


class Grid(Keys):
    """The connection to the grid. Each key is a number, 24 numbers by local hour, or a column's name."""

    import_mw: Hourly | None = Field(None, description="The most that it takes.")
    export_mw: Hourly | None = Field(None, description="The most that it feeds in.")
    import_fee_eur_mwh: Hourly = Field(0.0, description="The cost of a MWh taken.")
    export_fee_eur_mwh: Hourly = Field(0.0, description="The cost of a MWh fed in.")

    @field_validator("*")
    @classmethod
    def _in_range(cls, value: Any) -> Any:
        if isinstance(value, float | list) and not 0 <= np.min(value) <= np.max(value) <= MAX_MW:
            raise ValueError(f"it must be from 0 to {MAX_MW:,.0f}")
        return value

    def needs(self) -> Iterable[tuple[str, Series]]:
        return [(str(value), Series("known")) for _, value in self if isinstance(value, Column)]

    def at(self, key: str, horizon: Horizon) -> Values:
        """A key's value in each period. A limit that isn't given is infinite."""
        if (value := getattr(self, key)) is None:
            return np.inf
        if np.any((values := horizon.at(value)) < 0):
            raise InputError(f"The column {value}, which grid.{key} names, must not be negative")
        return values

    def limits_mwh(self, horizon: Horizon) -> tuple[Values, Values]:
        """The most that it takes, and the most that it feeds in."""
        taken_mw, fed_mw = self.at("import_mw", horizon), self.at("export_mw", horizon)
        return horizon.period_h * taken_mw, horizon.period_h * fed_mw

    def limit_keys(self) -> dict[str, str]:
        """Each side that is limited, and its key for a message."""
        limited = (side for side in _SIDES if getattr(self, f"{side}_mw") is not None)
        return {side: f"grid.{self.as_written(f'{side}_mw')}" for side in limited}

    def describe(self) -> str:
        def amount(value: float | list[float] | str, unit: str) -> str:
            if isinstance(value, str):
                return f"as in the column {value}"
            return " to ".join(dict.fromkeys(f"{end(value):g}" for end in (np.min, np.max))) + f" {unit}"

        limits = [f"{side} {amount(getattr(self, f'{side}_mw'), 'MW')}" for side in self.limit_keys()]
        fees = {"imports": self.import_fee_eur_mwh, "exports": self.export_fee_eur_mwh}
        return ", ".join(
            limits + [f"{amount(fee, 'EUR/MWh')} on {side}" for side, fee in fees.items() if fee]
        )


class Connection(Part):
    """For each side: its flow + period * reserve <= its limit, and its flow <= what is metered."""

    def __init__(self, grid: Grid, fleet: Fleet) -> None:
        super().__init__("grid", horizon := fleet.horizon)
        self._metered: dict[Decision, float] = {}
        for side, (sign, way) in _SIDES.items():
            flow_mwh = sign * fleet.output
            least_mwh, most_mwh = np.sort(sign * fleet.output_range_mwh, axis=0)
            if np.any(fee := grid.at(f"{side}_fee_eur_mwh", horizon)):
                metered = self.decide(f"{side}_mwh", "delivery", upper=most_mwh.clip(0), role="helper")
                self.require(f"metered_{side}", flow_mwh <= metered)
                self.earn("grid_fee", -fee * metered)
                self._metered[metered.decision] = sign
            if not (key := grid.limit_keys().get(side)):
                continue
            limit_mwh = horizon.period_h * grid.at(f"{side}_mw", horizon)
            held_mw = fleet.offered(
                *(name for name, product in horizon.reserve.items() if way in product.ways)
            )
            within = flow_mwh + horizon.period_h * held_mw <= limit_mwh
            self.require(f"{side}_limit", within, when="delivery", gives=Give("grid limits", key, _PENALTY))
            if (is_beyond := least_mwh > limit_mwh + ROUNDING / 10).any():
                periods = list_periods(np.flatnonzero(is_beyond.any(axis=0)).tolist(), 24)
                cure = " or make a plant curtailable" if side == "export" else ""
                self.conflicts.append(
                    f"In {periods}, the community must {side} up to "
                    f"{least_mwh[is_beyond].max() / horizon.period_h:.4g} MW whatever its assets do, "
                    f"more than {key}. Raise that limit{cure}."
                )

    def choices(self, schedule: Mapping[str, np.ndarray]) -> dict[Decision, Values]:
        return {
            metered: np.maximum(sign * schedule.get("net_export_mwh", 0.0), 0.0)
            for metered, sign in self._metered.items()
        }

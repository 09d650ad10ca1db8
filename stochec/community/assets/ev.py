"""Cars: each gets its energy by the time that it leaves, and no plan knows of one before it is plugged in."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
from pydantic import Field

from stochec.community.asset import Asset, Excesses, Plan
from stochec.community.asset_model import STORED_ENERGY, AssetModel
from stochec.community.assets.stays import Stays, coming_cars, known_stays
from stochec.community.horizon import Horizon
from stochec.community.keys import TableFile
from stochec.community.ledger import Ledger, Stored
from stochec.community.linear import Linear, Relation, Term, Values
from stochec.community.sizes import MAX_MW
from stochec.inputs.periods import HOUR_S, to_times
from stochec.inputs.sessions import Sessions, read_sessions
from stochec.inputs.study_file import StudyFile

COMING = "coming_mw"
OWED = "cars_owed_mwh"  # To those that are plugged in, as a period ends.


class Ev(Asset):
    """Chargers for electric cars, with a table of their sessions."""

    kind = "ev"

    sessions: TableFile = Field(description="A table of `plug_in`, `plug_out`, `kwh` and optionally `car`.")
    charger_mw: float = Field(gt=0, le=MAX_MW, description="The most that one car takes.")

    def read(self, source: StudyFile) -> Sessions:
        zone = source.peek("timezone")
        return read_sessions(
            source.resolve(self.sessions), zone if isinstance(zone, str) else None, source.notes
        )

    def declare(self, model: AssetModel) -> None:
        """A set-point for each known car, and one for all that are yet to come."""
        horizon, period_h, period = model.horizon, model.horizon.period_h, np.arange(model.horizon.periods)
        stays, coming = known_stays(horizon, self.charger_mw), coming_cars(horizon, self.charger_mw)
        # With no price for later, a car that stays on must have what it would have had uncontrolled.
        may_defer = horizon.after_eur_mwh is not None and not horizon.cyclic
        least_mwh = (stays.latest_mwh if may_defer else stays.soonest_mwh).sum(axis=1)
        powers = []
        for name, room_mwh, least, owed in zip(
            stays.sessions.names, stays.room_mwh, least_mwh, stays.owed_mwh, strict=True
        ):
            if not (owed and len(stay := np.flatnonzero(room_mwh))):
                continue
            powers.append(model.decide(f"{name}_mw", upper=room_mwh / period_h, where=room_mwh > 0))
            charged_mwh = (period_h * powers[-1]).summed(stay, horizon.shape)
            is_served = Relation(charged_mwh, min(least, owed), owed)
            model.require(f"{name}_energy", is_served, where=period == stay[-1])
        # Thousands of terms would be copied again with each addition.
        power = Linear(term for one in powers for term in one.terms)

        if coming.room_mwh.any():
            expected = model.decide(COMING, "delivery", upper=coming.room_mwh / period_h)
            slack_mwh = np.cumsum(coming.soonest_mwh - coming.latest_mwh, axis=-1).clip(min=0)
            slack_mwh = slack_mwh * (may_defer | ~horizon.is_last)
            # No state: by the next plan, the cars that have come are known by name.
            deferred = model.decide("deferred_mwh", "delivery", upper=slack_mwh, role="helper")
            before = Linear([Term(deferred.decision, periods=period[:, None] - 1)])
            model.require("deferral", deferred == before + coming.soonest_mwh - period_h * expected)
            power += expected
        model.give(-period_h * power)
        if horizon.after_eur_mwh is not None and may_defer:
            gained_mwh = period_h * power - stays.arriving_mwh - coming.arriving_mwh
            model.earn(STORED_ENERGY, gained_mwh * horizon.after_eur_mwh)
        self._note_short_stays(model, stays.sessions)

    def _note_short_stays(self, model: AssetModel, sessions: Sessions) -> None:
        assert model.horizon.starts is not None
        most_kwh = 1000 * self.charger_mw * (sessions.plug_out_s - sessions.plug_in_s) / HOUR_S
        for row in np.flatnonzero(sessions.kwh > most_kwh + 1e-6):
            plug_in = to_times(sessions.plug_in_s[[row]]).tz_convert(model.horizon.starts.tz)[0]
            model.notes.append(
                f"{self.label}: {sessions.cars[row] or 'the car'}, plugged in at {plug_in:%Y-%m-%d %H:%M}, "
                f"wants {sessions.kwh[row]:g} kWh, but leaves when it has had {most_kwh[row]:.2f}."
            )

    def baseline(self, horizon: Horizon, spare_mwh: np.ndarray) -> Mapping[str, Values]:
        """Each car charges at full power at once."""
        stays, coming = known_stays(horizon, self.charger_mw), coming_cars(horizon, self.charger_mw)
        names = [f"{name}_mw" for name in stays.sessions.names]
        powers = dict(zip(names, stays.soonest_mwh / horizon.period_h, strict=True))
        powers |= {COMING: coming.soonest_mwh / horizon.period_h}
        return {name: power_mw for name, power_mw in powers.items() if power_mw.any()}

    def describe(self, model: AssetModel) -> str:
        return f"cars, {len(model.horizon.table):,} sessions at {1000 * self.charger_mw:g} kW"

    @staticmethod
    def audit(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Excesses:
        stays, coming = known_stays(horizon, keys.charger_mw), coming_cars(horizon, keys.charger_mw)
        hours, may_defer = (
            horizon.period_h * horizon.is_open,
            horizon.after_eur_mwh is not None and not horizon.cyclic,
        )
        edges_h = stays.edges_h
        for name, begin_h, end_h, owed in zip(
            stays.sessions.names, stays.begin_h, stays.end_h, stays.owed_mwh, strict=True
        ):
            taken = hours * plan.get(f"{name}_mw", np.zeros(horizon.shape))
            plugged_h = (np.minimum(edges_h[1:], end_h) - np.maximum(edges_h[:-1], begin_h)).clip(min=0)
            yield "charger", np.array([-taken, taken - keys.charger_mw * plugged_h])
            left = owed - taken.sum(axis=1, keepdims=True)
            allowed = (
                keys.charger_mw * (end_h - edges_h[-1])
                if may_defer
                else owed - keys.charger_mw * plugged_h.sum()
            )
            yield "cars' energy", np.array([-left, left - max(allowed, 0.0)]) * horizon.is_last
        taken = hours * plan.get(COMING, np.zeros(horizon.shape))
        ahead = np.cumsum(taken - coming.soonest_mwh, axis=-1)
        yield "charger", np.array([-taken, taken - coming.room_mwh])
        yield "cars' energy", np.array([ahead, np.cumsum(coming.latest_mwh - taken, axis=-1)])
        if not may_defer:
            yield "cars' energy", -ahead * horizon.is_last

    @staticmethod
    def ledger(keys: SimpleNamespace, horizon: Horizon, plan: Plan) -> Ledger:
        stays, coming = known_stays(horizon, keys.charger_mw), coming_cars(horizon, keys.charger_mw)
        own = {*horizon.table.names, COMING.removesuffix("_mw")}
        planned = (power_mw for name, power_mw in plan.items() if name.removesuffix("_mw") in own)
        taken_mwh, levels, details = horizon.period_h * sum(planned, np.zeros(horizon.shape)), {}, {}
        if horizon.known_at is None:
            each_mwh = _charge(stays, horizon, plan, taken_mwh[0])
            taken_mwh = np.where(horizon.is_open, each_mwh.sum(axis=0), taken_mwh)
            owed_mwh = (stays.owed_mwh[:, None] - each_mwh.cumsum(axis=1)).clip(min=0)
            details[OWED] = (owed_mwh * (stays.begin_h[:, None] < stays.edges_h[1:])).sum(axis=0)
            levels = {
                f"{name}_owed_mwh": owed for name, owed in zip(stays.sessions.names, owed_mwh, strict=True)
            }
        earned_eur, stores = {}, {}
        if (price := horizon.after_eur_mwh) is not None and not horizon.cyclic:
            gained_mwh = taken_mwh * horizon.is_open - stays.arriving_mwh - coming.arriving_mwh
            stores["ahead_mwh"], earned_eur[STORED_ENERGY] = Stored(gained_mwh, price), gained_mwh * price
        return Ledger(
            consumption_mwh=taken_mwh,
            earned_eur=earned_eur,
            details=details,
            stores=stores,
            levels=levels,
            reactive=(COMING,),
            rating_mwh=(-stays.room_mwh.sum(axis=0) - coming.room_mwh, 0.0),
        )


def _charge(stays: Stays, horizon: Horizon, plan: Plan, total_mwh: np.ndarray) -> np.ndarray:
    """What each car really gets, by [stay, period], when the chargers follow the plan.

    A car takes its own set-point, and at least what can't wait. To meet the plan's total, those with the
    least time to spare then get more, or those with the most get less.
    """
    room_mwh, owed_mwh = stays.room_mwh, stays.owed_mwh.copy()
    taken_mwh = np.zeros_like(room_mwh)
    for row, name in enumerate(stays.sessions.names):
        taken_mwh[row] = horizon.period_h * np.ravel(plan.get(f"{name}_mw", 0.0)) * (room_mwh[row] > 0)
    for period in range(horizon.first, horizon.periods):
        (cars,) = np.nonzero(room_mwh[:, period])
        later_mwh = stays.charger_mw * (stays.end_h[cars] - stays.edges_h[period + 1]).clip(min=0)
        order = np.argsort(later_mwh - owed_mwh[cars], kind="stable")
        cars, later_mwh = cars[order], later_mwh[order]
        most_mwh = np.minimum(room_mwh[cars, period], owed_mwh[cars])
        least_mwh = (owed_mwh[cars] - later_mwh).clip(0, most_mwh)
        own_mwh = taken_mwh[cars, period].clip(least_mwh, most_mwh)
        lacking_mwh = total_mwh[period] - own_mwh.sum()
        more_mwh = _in_turn(lacking_mwh, most_mwh - own_mwh)
        less_mwh = _in_turn(-lacking_mwh, (own_mwh - least_mwh)[::-1])[::-1]
        taken_mwh[cars, period] = own_mwh + more_mwh - less_mwh
        owed_mwh[cars] = (owed_mwh[cars] - taken_mwh[cars, period]).clip(min=0)
    return taken_mwh


def _in_turn(amount: float, capacities: np.ndarray) -> np.ndarray:
    return (amount - capacities.cumsum() + capacities).clip(0, capacities)

"""The community's cost under the best sharing, as a program: the assets, their owners' meters, and the pool.

The meters and the pool count kWh. Members without an asset are constants, summed by tariff.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochec.community.asset_model import CURTAILED, AssetModel, State
from stochec.community.fleet import Fleet
from stochec.community.linear import Choices, Decision, Linear, Term, Values
from stochec.community.nodes import Stages, Subtree
from stochec.community.part import Part
from stochec.problems.sharing.situation import Situation
from stochec.problems.sharing.tariffs import KWH_PER_MWH, hour_of
from stochec.solvers.decomposition import Plan

MONTH = "month"  # The time of a decision that is taken once in each scenario, as a peak is.
PENALTY_EUR_MWH = 1e5
_ROUNDING_EUR_KWH = 1e-9


@dataclass(frozen=True, eq=False)
class SharingModel:
    situation: Situation

    @cached_property
    def assets(self) -> list[AssetModel]:
        pairs = zip(self.situation.assets, self.situation.horizons, strict=True)
        return [Fleet([asset], horizon).models[0] for asset, horizon in pairs]

    @property
    def states(self) -> dict[str, State]:
        return {column: state for model in self.assets for column, state in model.states.items()}

    @property
    def notes(self) -> list[str]:
        return [note for model in self.assets for note in model.notes]

    @cached_property
    def parts(self) -> list[Part]:
        situation, rates = self.situation, self.situation.rates
        is_passive = ~np.isin(np.arange(len(rates.tariff_of)), situation.owners)
        imports, exports = (
            [Linear(constant=total) for total in rates.by_tariff(kwh * is_passive[:, None, None])]
            for kwh in (situation.import_kwh, situation.export_kwh)
        )
        meters = {
            member: Part(f"meter_{member + 1}", situation.horizon) for member in sorted(set(situation.owners))
        }
        for member, meter in meters.items():
            owned = [own for own, owner in zip(self.assets, situation.owners, strict=True) if owner == member]
            taken, given = _declare_meter(meter, situation, member, owned)
            imports[rates.tariff_of[member]] += taken
            exports[rates.tariff_of[member]] += given
        pool = Part("pool", situation.horizon)
        for tariff, (taken, given) in enumerate(zip(imports, exports, strict=True)):
            pool.earn("energy", rates.sell_eur_kwh[tariff] * given - rates.buy_eur_kwh[tariff] * taken)
        _charge_fixed_peaks(pool, situation, is_passive)
        if situation.keys.premium:
            totals = sum(imports, Linear()), sum(exports, Linear())
            declare_premium(pool, hour_of(situation.times), rates.premium_eur_kwh, *totals)
        elif len(rates.tariff_of) > 1:
            _declare_sharing(pool, situation, imports, exports)
        return [*self.assets, *meters.values(), pool]

    @cached_property
    def stages(self) -> Stages:
        """Set-points are chosen first, and hold in every scenario. All else follows the scenario."""
        scenarios, periods = self.situation.horizon.shape
        first, later = np.zeros(periods, dtype=int), np.ones(periods, dtype=int)
        node = np.array([np.zeros(scenarios, dtype=int), np.arange(scenarios)])
        return Stages(node, {"dispatch": first, "delivery": later, MONTH: later}, {MONTH: first})

    @cached_property
    def income_eur(self) -> Linear:
        """Minus the cost, in each period. On an elastic horizon, limits give as little as they can."""
        penalties = (-PENALTY_EUR_MWH * model.excess for model in self.assets)
        return sum(
            (*penalties, *(income for part in self.parts for income in part.earnings.values())), Linear()
        )

    @property
    def setpoints(self) -> list[Decision]:
        """What the scenarios must agree on. States follow from it."""
        decisions = (decision for model in self.assets for decision in model.decisions)
        return [one for one in decisions if one.when == "dispatch" and one.role in ("action", "helper")]

    @property
    def scenarios(self) -> np.ndarray:
        return np.arange(self.situation.horizon.shape[0])

    def subtree(self, bundle: np.ndarray | None = None) -> Subtree:
        """Of a bundle of scenarios, or else of all."""
        return Subtree(self.stages, self.situation.horizon, self.scenarios if bundle is None else bundle)

    def schedule(self, *plans: Plan, bundles: Sequence[np.ndarray | None] = (None,)) -> dict[str, np.ndarray]:
        """The assets' columns, from the plan for all scenarios, or from one for each bundle in order."""
        decisions = [decision for model in self.assets for decision in model.decisions]
        read = [
            self.subtree(bundle).read(decisions, plan) for bundle, plan in zip(bundles, plans, strict=True)
        ]
        choices = {decision: np.vstack([part[decision] for part in read]) for decision in decisions}
        return self.columns(choices)

    def columns(self, choices: Choices) -> dict[str, np.ndarray]:
        """The periods that are no longer open keep their set-points."""
        horizon = self.situation.horizon
        return {
            name: np.where(horizon.is_open, values, horizon.past.get(name, 0.0))
            for model in self.assets
            for name, values in model.columns(choices).items()
        }


def _declare_meter(
    meter: Part, situation: Situation, member: int, assets: list[AssetModel]
) -> tuple[Linear, Linear]:
    """import - export = the member's own net import - its assets' output, and the month's peak."""
    horizon, own_kwh = situation.horizon, situation.import_kwh[member] - situation.export_kwh[member]
    net_kwh = own_kwh - KWH_PER_MWH * sum((asset.output for asset in assets), Linear())
    most_kwh, least_kwh = own_kwh - KWH_PER_MWH * np.sum([_output_range_mwh(one) for one in assets], axis=0)
    most_in_kwh, most_out_kwh = most_kwh.clip(min=0), (-least_kwh).clip(min=0)
    taken = meter.decide("import_kwh", "delivery", upper=most_in_kwh, where=most_in_kwh > 0)
    given = meter.decide("export_kwh", "delivery", upper=most_out_kwh, where=most_out_kwh > 0)
    meter.require("balance", taken - given == net_kwh)

    is_tempted = _both_ways_pay(situation, member) & (most_in_kwh > 0) & (most_out_kwh > 0)
    if is_tempted.any():
        importing = meter.decide("importing", "delivery", upper=1.0, where=is_tempted, role="lazy switch")
        meter.require("import_switch", taken <= most_in_kwh * importing, where=is_tempted)
        meter.require("export_switch", given <= most_out_kwh * (1 - importing), where=is_tempted)
        # The switch's bounds are for the largest sizes. This one follows what the assets really draw.
        if all(term.is_own and np.min(term.decision.lower) >= 0 for term in net_kwh.terms):
            meter.require("import_need", taken <= _positive_part(net_kwh), where=is_tempted)

    if peak_eur_kw := situation.peak_eur_kw[member]:
        paid_kw = situation.paid_peak_kw[member]
        rise = meter.decide("peak_rise_kw", MONTH, upper=most_in_kwh.max() / horizon.period_h)
        is_at_risk = most_in_kwh > horizon.period_h * paid_kw
        meter.require("peak", taken <= horizon.period_h * (paid_kw + rise), where=is_at_risk)
        meter.earn("peak", -peak_eur_kw * horizon.is_last * rise)
    return taken, given


def _output_range_mwh(asset: AssetModel) -> np.ndarray:
    """By its bounds alone, a plant of free size could curtail more than it gives, and so seem to draw."""
    least_mwh, most_mwh = asset.output_range_mwh
    if CURTAILED in asset.variables and asset.rating_mwh:
        least_mwh = np.maximum(least_mwh, np.minimum(asset.rating_mwh[0], asset.weather_mwh))
    return np.array([least_mwh, most_mwh])


def _positive_part(expression: Linear) -> Linear:
    """Without the terms that can only lower it. Its decisions are never negative."""
    terms = (term._replace(coefficient=np.maximum(term.coefficient, 0.0)) for term in expression.terms)
    return Linear(terms, np.maximum(expression.constant, 0.0))


def _both_ways_pay(situation: Situation, member: int) -> np.ndarray:
    """By period, whether this member would gain by importing and exporting at once, which no meter can."""
    rates, own = situation.rates, situation.rates.tariff_of[member]
    buy, sell, fee = rates.buy_eur_kwh[own], rates.sell_eur_kwh[own], rates.shared_eur_kwh[own]
    gains = [sell + rates.premium_eur_kwh - buy]
    if not situation.keys.premium and len(others := np.delete(rates.tariff_of, member)):
        others = np.unique(others)
        bought_for_others = (rates.buy_eur_kwh - rates.shared_eur_kwh)[others].max(axis=0) - buy
        received_to_sell = sell - fee - rates.sell_eur_kwh[others].min(axis=0)
        gains += [bought_for_others, received_to_sell, -fee]
    return np.max(gains, axis=0) > _ROUNDING_EUR_KWH


def _charge_fixed_peaks(pool: Part, situation: Situation, members: np.ndarray) -> None:
    """No plan moves the peak of a member without assets, but the cost includes it."""
    horizon = situation.horizon
    peak_kw = (situation.import_kwh[members] * horizon.is_open).max(axis=-1) / horizon.period_h
    rise_kw = (peak_kw - situation.paid_peak_kw[members, None]).clip(min=0)
    pool.earn("peak", -np.outer(situation.peak_eur_kw[members] @ rise_kw, horizon.is_last))


def _declare_sharing(pool: Part, situation: Situation, imports: list[Linear], exports: list[Linear]) -> None:
    """Each tariff's members receive up to their import, and give up to their export. The two balance."""
    rates, shape, balance = situation.rates, situation.horizon.shape, Linear()
    for tariff, (taken, offered) in enumerate(zip(imports, exports, strict=True)):
        saving_eur_kwh = rates.buy_eur_kwh[tariff] - rates.shared_eur_kwh[tariff]
        for name, metered, sign, eur_kwh in (
            ("received", taken, 1.0, saving_eur_kwh),
            ("given", offered, -1.0, -rates.sell_eur_kwh[tariff]),
        ):
            least_kwh, most_kwh = metered.range(shape)
            shared = pool.decide(f"{name}_{tariff + 1}_kwh", "delivery", upper=most_kwh, where=most_kwh > 0)
            pool.require(f"{name}_{tariff + 1}", shared <= metered, where=least_kwh < most_kwh)
            pool.earn("sharing", eur_kwh * shared)
            balance += sign * shared
    pool.require("balance", balance == 0)


def declare_premium(pool: Part, hour: np.ndarray, eur_kwh: Values, imports: Linear, exports: Linear) -> None:
    """What counts in an hour is at most all its imports, and at most all its exports."""
    horizon = pool.horizon
    earlier = np.arange(horizon.periods)[:, None] - np.arange(np.bincount(hour).max())
    same_hour = np.where((earlier >= horizon.first) & (hour[earlier] == hour[:, None]), earlier, -1)
    is_last = np.diff(hour, append=-1) != 0
    totals = []
    for metered in (imports, exports):
        constant = np.where(same_hour >= 0, np.asarray(metered.constant)[..., same_hour], 0.0).sum(axis=-1)
        terms = (Term(term.decision, periods=same_hour, weight=term.coefficient) for term in metered.terms)
        totals.append(Linear(terms, constant))
    counted = pool.decide("counted_kwh", "delivery", upper=totals[0].range(horizon.shape)[1], where=is_last)
    pool.require("imported", counted <= totals[0], where=is_last)
    pool.require("exported", counted <= totals[1], where=is_last)
    pool.earn("premium", eur_kwh * counted)

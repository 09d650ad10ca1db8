"""A plan by scenario and period: read from the model's variables, valued, and laid out as tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stochec.problems.bidding.community import BiddingStudy
from stochec.problems.bidding.nodes import Subtree
from stochec.problems.contract import Tables
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Plan

# The columns of schedule.csv that are decisions, each as a [scenario, period] array.
Schedule = dict[str, np.ndarray]

_ASSETS = ("demand", "battery")
_DIRECTIONS = ("up", "down")
_DECIMALS = 9


def idle_schedule(study: BiddingStudy) -> Schedule:
    """No trade, no reserve, an idle battery, and the central demand."""
    columns = ["day_ahead_mwh", *(f"{auction.column}_mwh" for auction in study.auctions)]
    columns += [f"{asset}_reserve_{direction}_mw" for asset in _ASSETS for direction in _DIRECTIONS]
    columns += ["demand_mwh", "charge_mw", "discharge_mw", "stored_mwh", "surplus_mwh", "shortfall_mwh"]
    schedule = {column: np.zeros_like(study.renewable_mwh) for column in columns}
    schedule["demand_mwh"] += study.demand.central_mwh
    return schedule


def read_plans(study: BiddingStudy, plans: Sequence[Plan]) -> Schedule:
    """Spread each bundle's values from its nodes over its scenarios."""
    schedule = idle_schedule(study)
    for scenarios, plan in zip(study.bundles, plans, strict=True):
        subtree = Subtree(study, scenarios)
        values = {name: layer.spread(plan[name]) for name, layer in subtree.decisions(study).items()}
        own = {"day_ahead_mwh": plan["day_ahead.bid_mwh"]}
        own |= {
            f"{column}_mwh": values[f"intraday.auction[{column}].trade_mwh"] for column in subtree.auctions
        }
        own |= {name.replace(".", "_"): value for name, value in values.items() if ".reserve_" in name}
        if study.battery:
            own |= {name: values[f"battery.{name}"] for name in ("charge_mw", "discharge_mw", "stored_mwh")}
        own["demand_mwh"] = (
            study.demand.central_mwh + values["demand.raised_mwh"] - values["demand.lowered_mwh"]
        )
        # A solver may be long and short at once. Netting the two loses nothing.
        net_mwh = values["imbalance.surplus_mwh"] - values["imbalance.shortfall_mwh"]
        if "imbalance.excess_surplus_mwh" in plan:
            excess_mwh = plan["imbalance.excess_surplus_mwh"] - plan["imbalance.excess_shortfall_mwh"]
            net_mwh += subtree.delivery.spread(excess_mwh)
        own |= {"surplus_mwh": np.maximum(net_mwh, 0.0), "shortfall_mwh": np.maximum(-net_mwh, 0.0)}
        for column, value in own.items():
            schedule[column][scenarios] = value
    # A market checks the curve exactly, and solvers hold it only to a tolerance.
    curve = Coupling.rising_with(study.price("day_ahead"))
    floor, _ = curve.room(schedule["day_ahead_mwh"], schedule["day_ahead_mwh"])
    is_rounding = floor - schedule["day_ahead_mwh"] < 1e-6
    schedule["day_ahead_mwh"] = np.where(is_rounding, floor, schedule["day_ahead_mwh"])
    return {column: values.round(_DECIMALS) + 0.0 for column, values in schedule.items()}


def _offered_mw(schedule: Schedule, direction: str) -> np.ndarray:
    return schedule[f"demand_reserve_{direction}_mw"] + schedule[f"battery_reserve_{direction}_mw"]


def welfare_eur(study: BiddingStudy, schedule: Schedule) -> dict[str, np.ndarray]:
    """Each scenario's welfare, by market."""
    nothing = np.zeros_like(study.renewable_mwh)
    reserve = (
        study.price(f"reserve_{way}") * _offered_mw(schedule, way) for way in _DIRECTIONS if study.has_reserve
    )
    intraday = (np.nan_to_num(study.price(a.column)) * schedule[f"{a.column}_mwh"] for a in study.auctions)
    shifted_mwh = np.abs(schedule["demand_mwh"] - study.demand.central_mwh)
    parts = {
        "day_ahead": study.price("day_ahead") * schedule["day_ahead_mwh"],
        "reserve": study.period_h * sum(reserve, nothing),
        "intraday": sum(intraday, nothing),
        "surplus": study.price("surplus_price") * schedule["surplus_mwh"],
        "shortfall": -study.price("shortfall_price") * schedule["shortfall_mwh"],
        "demand_shift": -study.demand.shift_cost_eur_mwh * shifted_mwh,
    }
    return {market: part.sum(axis=1) + 0.0 for market, part in parts.items()}


def expected_welfare_eur(study: BiddingStudy, schedule: Schedule) -> dict[str, float]:
    return {market: float(study.probability @ part) for market, part in welfare_eur(study, schedule).items()}


def tabulate(study: BiddingStudy, schedule: Schedule) -> Tables:
    table, timeline = study.tree.table, study.tree.timeline
    names, periods = np.array(table.names, dtype=object), np.arange(1, study.periods + 1)
    given = {
        "scenario": names[:, None],
        "probability": study.probability[:, None],
        "period": periods,
        "day_ahead_price_eur_mwh": study.price("day_ahead"),
        "wind_mwh": study.output_mwh("wind").round(_DECIMALS),
        "pv_mwh": study.output_mwh("pv").round(_DECIMALS),
        "central_demand_mwh": study.demand.central_mwh,
    }
    shape = study.renewable_mwh.shape
    offers = {f"reserve_{way}_mw": _offered_mw(schedule, way).round(_DECIMALS) for way in _DIRECTIONS}
    tables = {
        "bids": _bids(study, schedule),
        "schedule": pd.DataFrame(
            {k: np.broadcast_to(v, shape).ravel() for k, v in (given | schedule | offers).items()}
        ),
        "welfare": pd.DataFrame(
            {"scenario": names, "probability": study.probability, **welfare_eur(study, schedule)}
        ),
        "tree": _tree(study),
    }
    if study.has_reserve:
        tables["reserve_bids"] = _by_node(study, timeline.reserve_stage - 1, periods - 1, offers)
    if study.auctions:
        tables["intraday_bids"] = (
            pd.concat(
                {
                    auction.column: _by_node(
                        study,
                        auction.stage - 1,
                        np.arange(auction.first, auction.stop),
                        {"quantity_mwh": schedule[f"{auction.column}_mwh"]},
                    )
                    for auction in study.auctions
                },
                names=["auction"],
            )
            .reset_index("auction")
            .reset_index(drop=True)
        )
    return tables


def _by_node(study: BiddingStudy, stage: int, periods: np.ndarray, columns: Schedule) -> pd.DataFrame:
    """A row per node of a stage and period. A node goes by its number in tree.csv, and its first scenario."""
    node = study.tree.node[stage]
    labels, first = np.unique(node, return_index=True)
    keys = {
        "node": labels + 1,
        "scenario": np.array(study.tree.table.names, dtype=object)[first],
        "probability": np.bincount(node, study.probability),
    }
    return pd.DataFrame(
        {name: np.repeat(values, len(periods)) for name, values in keys.items()}
        | {"period": np.tile(periods + 1, len(first))}
        | {name: values[np.ix_(first, periods)].ravel() for name, values in columns.items()}
    )


def _bids(study: BiddingStudy, schedule: Schedule) -> pd.DataFrame:
    points = {"price_eur_mwh": study.price("day_ahead"), "quantity_mwh": schedule["day_ahead_mwh"]}
    bids = _by_node(study, study.tree.timeline.day_ahead_stage, np.arange(study.periods), points)
    bids = bids.sort_values(["period", "price_eur_mwh"], kind="stable", ignore_index=True)
    quantities = bids.groupby("period")["quantity_mwh"]
    buys, sells = quantities.transform("min") < 0, quantities.transform("max") > 0
    bids["curve"] = np.select([buys & sells, buys, sells], ["combined", "buying", "selling"], "none")
    return bids[["period", "price_eur_mwh", "quantity_mwh", "curve", "node", "probability"]]


def _tree(study: BiddingStudy) -> pd.DataFrame:
    """The node of each scenario at each stage, counted from 1."""
    nodes = {f"stage_{stage}": node + 1 for stage, node in enumerate(study.tree.node)}
    return pd.DataFrame({"scenario": study.tree.table.names, "probability": study.probability, **nodes})


def contrast_bids(tables: Tables, reference: Tables) -> dict[str, float]:
    """How far two sets of curves on one tree lie apart: in an expected period, and at most."""
    bids = tables["bids"]
    distance_mwh = (bids["quantity_mwh"] - reference["bids"]["quantity_mwh"]).abs()
    return {
        "mean_bid_difference_mwh": float(np.average(distance_mwh, weights=bids["probability"])),
        "max_bid_difference_mwh": float(distance_mwh.max()),
    }

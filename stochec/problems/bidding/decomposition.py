"""The whole bidding problem, as subtrees' models and what ties them together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stochec.community.linear import Decision
from stochec.community.nodes import Subtree
from stochec.community.part import ROUNDING
from stochec.community.program import Program
from stochec.problems.bidding.baseline import baseline_schedule
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.program import build_program
from stochec.problems.bidding.reserve_guess import ReserveGuess
from stochec.problems.bidding.welfare import Objective, total_eur
from stochec.problems.risk import value_at_risk_eur
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Decomposition, Disjunction, Refinement, Submodel, Subproblem


def _coupled(
    study: BiddingStudy, program: Program, objective: Objective, later: Sequence[Decision]
) -> np.ndarray:
    """The bids, the root's offers, the value at risk, and then `later`.

    Those are taken along the first scenario, which passes every node that other subproblems share.
    """
    at_risk = [objective.tail.value_at_risk.decision] if objective.tail else []
    at_root = program.columns(study.day_ahead.bid.decision, *study.reserve.root_offers.values(), *at_risk)
    return np.concatenate([at_root, *map(program.along_first_scenario, later)])


def build_submodel(
    study: BiddingStudy,
    scenarios: np.ndarray,
    objective: Objective,
    later: Sequence[Decision] = (),
    guess: ReserveGuess | None = None,
) -> Submodel:
    program = build_program(study, scenarios, objective)
    submodel = program.submodel(_coupled(study, program, objective, later))
    if guess:
        submodel = replace(submodel, guess=partial(guess.for_bundle, program))
    if not study.day_ahead.has_sides:
        return submodel
    bids = study.periods - study.first_period

    def sides_at(point: np.ndarray) -> np.ndarray:
        return np.concatenate([point[:bids] > ROUNDING, point[:bids] < -ROUNDING])

    sides = program.columns(*(study.day_ahead.variables[side].decision for side in ("selling", "buying")))
    choices = partial(_side_choices, study, program)
    return replace(submodel, switches=sides, switches_at=sides_at, choices=choices)


def _side_choices(study: BiddingStudy, program: Program) -> list[Disjunction]:
    """The periods in which the relaxation can inflate the intraday limit by buying and selling at once."""
    own = [
        study.day_ahead.variables[name].decision
        for name in ("bid_mwh", "selling", "sale_mwh", "purchase_mwh")
    ]
    split = [
        d
        for d in study.decisions
        if d.role not in ("state", "lazy switch") and not d.when.endswith("_offer") and d is not own[1]
    ]
    columns, periods = program.columns(*split), np.concatenate([program.periods(d) for d in split])
    choices = []
    for period, bid, selling, *sides in zip(program.periods(own[0]), *map(program.columns, own), strict=True):
        if study.intraday.ratio[period] and program.matrix.lower[bid] < 0 < program.matrix.upper[bid]:
            choices.append(Disjunction(selling, columns[periods == period], np.array(sides)))
    return choices


def decompose_by_bundle(study: BiddingStudy, objective: Objective | None = None) -> Decomposition:
    """One subproblem per day-ahead node. They meet in that a bid rises with the price, and at the root."""
    objective = objective or Objective.of(study)
    guess = ReserveGuess(study, objective)
    subproblems = [
        Subproblem(
            f"day-ahead node {bundle + 1}",
            float(study.probability[scenarios].sum()),
            _work(study, scenarios),
            partial(build_submodel, study, scenarios, objective, guess=guess),
        )
        for bundle, scenarios in enumerate(study.bundles)
    ]
    coupling = _coupling(study, study.bundle_prices, np.zeros((len(subproblems), 0), dtype=int))
    return Decomposition(subproblems, coupling, "max", safe_points=partial(_safe_points, study, objective))


def split_bundles(study: BiddingStudy, size: int) -> Refinement | None:
    """Subproblems of at most `size` scenarios, equal in every decision at the nodes that they share.

    A size of 1 gives the textbook's. None means that the bundles are that small already.
    """
    by_bundle = [study.tree.split(bundle, size) for bundle in study.bundles]
    parts = [part for own in by_bundle for part in own]
    if size > 1 and len(parts) == len(by_bundle):
        return None
    objective, everything = Objective.of(study), Subtree(study.stages, study.horizon)
    later = [
        decision for decision in study.decisions if decision.is_scheduled and decision.when != "day_ahead"
    ]
    # What is decided at delivery agrees by itself, and may have variables in some scenarios only.
    later = [decision for decision in later if decision.where is None or decision.when != "delivery"]
    firsts = [part[0] for part in parts]
    nodes = np.hstack([_present(everything.layer(d.when).node[firsts], d) for d in later])
    levels = np.column_stack([np.unique(column, return_inverse=True)[1] for column in nodes.T])
    coupling = _coupling(study, study.price("day_ahead")[firsts], levels)
    subproblems = [
        Subproblem(
            f"scenario {study.tree.table.names[part[0]]}" + " and its siblings" * (len(part) > 1),
            float(study.probability[part].sum()),
            _work(study, part),
            partial(build_submodel, study, part, objective, later),
        )
        for part in parts
    ]
    examples = np.cumsum([0, *map(len, by_bundle[:-1])]).tolist()
    return Refinement(Decomposition(subproblems, coupling, "max"), examples)


def _present(nodes: np.ndarray, decision: Decision) -> np.ndarray:
    """The columns of a [scenario, period] array of nodes in which a decision has a variable."""
    return nodes[:, (nodes[0] >= 0) & (True if decision.where is None else decision.where)]


def _offer_count(study: BiddingStudy) -> int:
    blocks = (
        study.stages.blocks[offer.when][study.first_period :] for offer in study.reserve.root_offers.values()
    )
    return sum(len(np.unique(block)) for block in blocks)


def _coupling(study: BiddingStudy, bid_prices: np.ndarray, later_levels: np.ndarray) -> Coupling:
    bids = Coupling.rising_with(bid_prices[:, study.first_period :])
    at_root = _offer_count(study) + bool(study.risk)
    levels = np.hstack([bids.levels, np.zeros((len(bid_prices), at_root), dtype=int), later_levels])
    return Coupling(levels, np.arange(levels.shape[1]) < len(bids.rising))


def _safe_points(study: BiddingStudy, objective: Objective) -> Iterator[np.ndarray]:
    """The baseline's position, bid at any price, with no reserve at the root.

    A position below the least size is first left to the imbalances, and then raised to that size.
    """
    examples, schedule = [bundle[0] for bundle in study.bundles], baseline_schedule(study)
    at_root = [0.0] * _offer_count(study)
    if study.risk and objective.tail:
        at_risk_eur = value_at_risk_eur(-total_eur(study, schedule), study.probability, study.risk.alpha)
        at_root.append(float(np.clip(at_risk_eur, *objective.tail.range_eur)))
    bid_mwh, position_mwh = (
        schedule["day_ahead_mwh"][examples],
        study.probability @ schedule["net_export_mwh"],
    )
    raised_mwh = np.where(bid_mwh == 0, np.copysign(study.market.min_bid_mwh, position_mwh), bid_mwh)
    for bids_mwh in [bid_mwh] if np.array_equal(bid_mwh, raised_mwh) else [bid_mwh, raised_mwh]:
        legal_mwh = np.clip(bids_mwh, *(end[examples] for end in study.day_ahead.range_mwh))
        yield np.hstack([legal_mwh[:, study.first_period :], np.tile(at_root, (len(examples), 1))])


def _work(study: BiddingStudy, scenarios: np.ndarray) -> float:
    nodes = np.sort(study.tree.node[:, scenarios], axis=1)
    return float(len(nodes) + np.count_nonzero(np.diff(nodes, axis=1))) ** 1.5

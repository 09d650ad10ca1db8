"""A bidding or arbitrage study as a model in mpi-sppy's convention.

    python -m mpisppy.generic_cylinders --module-name stochec.sppy_module --study STUDY --EF ...

Both are two-stage programs to mpi-sppy. For bidding, the root decides the whole bid curve, and a "scenario"
is a day-ahead node with all the tree below it, which has one variable per tree node. So every later stage is
non-anticipative by construction, and mpi-sppy opens no communicator for it, of which MPICH has only 2,048.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from pyomo.core import Block as NewBlock
from pyomo.core import Var

from stochec.errors import InputError, StochecError
from stochec.problems.algebra import Block, Relation
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Written
from stochec.workflows.study import Study

if TYPE_CHECKING:
    from mpisppy.utils.config import Config

    from stochec.problems.arbitrage.study import ArbitrageStudy
    from stochec.problems.bidding.model import BiddingStudy

__all__ = [
    "inparser_adder",
    "kw_creator",
    "scenario_creator",
    "scenario_denouement",
    "scenario_names_creator",
]


class _TwoStage(NamedTuple):
    probability: np.ndarray
    build: Callable[[int], Written]  # Its coupled variables are the root's.


# mpi-sppy asks for the scenarios' names without saying of which study, after it has called kw_creator.
_last_study: str | None = None


def inparser_adder(cfg: Config) -> None:
    cfg.add_to_config(
        "study", description="a bidding or arbitrage study of stochec", domain=str, default=None
    )


def kw_creator(cfg: Config) -> dict[str, object]:
    """The arguments of `scenario_creator`. A study that can't be used ends the program with its message."""
    global _last_study
    try:
        if cfg.get("study") is None:
            raise InputError("stochec.sppy_module needs --study STUDY")
        _last_study = str(Path(cfg.get("study")).resolve())
        _open.cache_clear()
        _open(_last_study)
    except StochecError as error:
        print(error, file=sys.stderr)
        raise SystemExit(error.exit_code) from None
    # mpi-sppy's confidence intervals set this, to the weight of each scenario in their samples.
    return {"study": _last_study, "sample_probability": cfg.get("_mpisppy_probability")}


def scenario_names_creator(num_scens: int | None = None, start: int | None = None) -> list[str]:
    """With no number, all the scenarios of the study that `kw_creator` last opened."""
    if num_scens is None:
        if _last_study is None:
            raise InputError("Call kw_creator before scenario_names_creator, or give the number of scenarios")
        num_scens = len(_open(_last_study).probability)
    return [f"scen{number}" for number in range(start or 0, (start or 0) + num_scens)]


def scenario_creator(scenario_name: str, study: str, sample_probability: float | None = None) -> Block:
    """With `sample_probability`, the name's number seeds an independent draw from the study's scenarios."""
    from mpisppy.utils.sputils import attach_root_node, extract_num

    program, index = _open(str(study)), extract_num(scenario_name)
    count = len(program.probability)
    if sample_probability is not None:
        index = int(np.random.default_rng(index).choice(count, p=program.probability))
    elif index >= count:
        raise InputError(f"There is no {scenario_name}: {study} has scen0 to scen{count - 1}")
    part = program.build(index)
    attach_root_node(part.model, 0.0, list(part.coupled))
    part.model._mpisppy_probability = sample_probability or float(program.probability[index])
    return part.model


def scenario_denouement(rank: int, scenario_name: str, scenario: Block) -> None:
    """mpi-sppy's driver requires this function. There is nothing to do in it."""


@functools.lru_cache(maxsize=1)
def _open(path: str) -> _TwoStage:
    study = Study.open(path)
    makers: dict[str, Callable[..., _TwoStage]] = {"bidding": _bidding, "arbitrage": _arbitrage}
    if study.problem.name not in makers:
        raise InputError(f"{path} is a {study.problem.name} study, but bidding or arbitrage is needed here")
    if study.problem.screen:
        study.problem.screen(study.data)
    return makers[study.problem.name](study.data)


def _arbitrage(study: ArbitrageStudy) -> _TwoStage:
    from stochec.problems.arbitrage.subproblems import full_scenario

    return _TwoStage(study.probability, lambda scenario: full_scenario(study, scenario).written())


def _bidding(study: BiddingStudy) -> _TwoStage:
    from stochec.problems.bidding.decomposition import decompose_by_bundle

    problem, first = decompose_by_bundle(study), study.first_period
    is_bid = problem.coupling.rising
    curves = Coupling(problem.coupling.levels[:, is_bid], is_bid[is_bid])
    examples = [bundle[0] for bundle in study.bundles]
    lower_mwh, upper_mwh = curves.room(*(end[examples, first:] for end in study.day_ahead.range_mwh))
    ranges_mwh = {
        (first + column + 1, int(point) + 1): (float(lower_mwh[node, column]), float(upper_mwh[node, column]))
        for (node, column), point in np.ndenumerate(curves.levels)
    }

    def build(node: int) -> Written:
        part = problem.subproblems[node].build().written()
        bids, others = part.coupled[: is_bid.sum()], part.coupled[is_bid.sum() :]
        cleared = zip(enumerate(curves.levels[node].tolist()), bids, strict=True)
        part.model.curve = curve = NewBlock()
        _add_curve(curve, ranges_mwh, {(first + t + 1, point + 1): bid for (t, point), bid in cleared})
        return Written(part.model, [*curve.quantity_mwh.values(), *others])

    return _TwoStage(problem.probabilities, build)


def _add_curve(
    block: Block, ranges_mwh: dict[tuple[int, int], tuple[float, float]], cleared: dict[tuple[int, int], Var]
) -> None:
    """quantity[period, point] rises with the point's price. A node's bid is the point at its own price."""
    block.quantity_mwh = Var(sorted(ranges_mwh), bounds=lambda _, *point: ranges_mwh[point])

    @block.Constraint([(period, point) for period, point in sorted(ranges_mwh) if point > 1])
    def rises(b: Block, period: int, point: int) -> Relation:
        return b.quantity_mwh[period, point - 1] <= b.quantity_mwh[period, point]

    @block.Constraint(list(cleared))
    def clears(b: Block, period: int, point: int) -> Relation:
        return cleared[period, point] == b.quantity_mwh[period, point]

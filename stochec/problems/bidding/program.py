"""The bidding model of one subtree, as a matrix."""

from __future__ import annotations

import numpy as np

from stochec.community.nodes import Subtree
from stochec.community.part import Part
from stochec.community.program import Program
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.welfare import Objective


def build_program(study: BiddingStudy, scenarios: np.ndarray, objective: Objective) -> Program:
    """Maximise the welfare of a subtree, given that its day-ahead prices have come true.

    In an elastic study, each unit by which a limit gives costs `objective.penalty_eur`.
    """
    parts: list[Part] = [*study.parts, study.reserve_cap, *filter(None, [objective.tail])]
    past_eur = float(np.average(objective.past_eur[scenarios], weights=study.probability[scenarios]))
    subtree = Subtree(study.stages, study.horizon, scenarios)
    mean_share = 1 - study.risk.beta if study.risk else 1.0
    return Program(parts, subtree, objective.blend_eur, mean_share * past_eur, objective.penalty_eur)

"""A guess from one path, from which a bundle's first solve starts. It changes no optimum."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stochec.community.linear import Decision
from stochec.community.program import Program
from stochec.problems.bidding.model import BiddingStudy
from stochec.problems.bidding.program import build_program
from stochec.problems.bidding.welfare import Objective
from stochec.solvers.backends import program as backend
from stochec.solvers.backends.answer import Request
from stochec.solvers.run import Run

# With fewer nodes than this to a period, a bundle is solved as soon without a guess.
_LEAST_WIDTH = 2


class ReserveGuess:
    def __init__(self, study: BiddingStudy, objective: Objective) -> None:
        self._study, self._objective = study, objective

    def for_bundle(self, program: Program) -> dict[int, float]:
        dispatch, day_ahead = program.subtree.layer("dispatch"), program.subtree.layer("day_ahead")
        if (
            not self._study.offers
            or self._study.curve_auction
            or len(dispatch) < _LEAST_WIDTH * len(day_ahead)
        ):
            return {}
        guess: dict[int, float] = {}
        for offer, by_period_mw in self._offers_mw.items():
            guess |= zip(program.columns(offer).tolist(), by_period_mw[program.periods(offer)], strict=True)
        return guess

    @cached_property
    def _offers_mw(self) -> dict[Decision, np.ndarray]:
        """By period, what the relaxation offers if the likeliest scenario is known to come."""
        study = self._study
        path = build_program(study, np.array([study.probability.argmax()]), self._objective)
        values = backend.Program(path.matrix, Run(), "the likeliest path").solve(Request(relax=True)).values
        offers_mw = {}
        for offer in (offer.decision for model in study.fleet.models for offer in model.offers.values()):
            if values is not None:
                offers_mw[offer] = np.zeros(study.periods)
                offers_mw[offer][path.periods(offer)] = values[path.columns(offer)]
        return offers_mw

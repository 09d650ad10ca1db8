"""Stage 2: the best offer at each price, and the curve that they make."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stochec.problems.foresight import Interval
from stochec.problems.sharing.flexibility.audit import audit_offer
from stochec.problems.sharing.flexibility.baseline import Baseline
from stochec.problems.sharing.flexibility.dispatch import Dispatcher
from stochec.problems.sharing.flexibility.model import offer_program
from stochec.problems.sharing.flexibility.plan import Flows
from stochec.problems.sharing.flexibility.study import FlexibilityStudy
from stochec.problems.sharing.search import Point, corners, search
from stochec.problems.sharing.violations import worst
from stochec.solvers.backends.answer import Answer
from stochec.solvers.dealing import Stopped
from stochec.solvers.run import Run

# Near a price of zero, the bills leave the baseline no room at all, and rounding must not cut it off.
_BILL_SLACK_EUR = 1e-9


@dataclass(frozen=True)
class AuditedOffer:
    """An audited plan at one price, reduced to what the tables show."""

    point: Point
    gap_eur: float  # How much better a plan might be.
    flexibility_kwh: np.ndarray  # [member]
    bills_eur: np.ndarray  # [member], before the income.
    meter_kwh: np.ndarray  # [period], of the whole community.
    audit: dict[str, float]
    plan: Flows | None  # Kept at both ends of the curve only.


@dataclass(frozen=True)
class Curve:
    offers: list[AuditedOffer]  # By rising price.
    prices_solved: int
    repaired: int  # How many offers stand in for a point of the relaxation that no battery can follow.
    is_complete: bool


class Offers:
    """Stage 2 held in the solver, so that each price starts from the basis of the one before."""

    def __init__(self, study: FlexibilityStudy, baseline: Baseline, run: Run) -> None:
        self.study, self.baseline = study, baseline
        model = offer_program(study, baseline.plan.meter_kwh, baseline.bills_eur + _BILL_SLACK_EUR)
        self.dispatcher = Dispatcher(*model, run, "the offer")
        self._flexibility = self.dispatcher.columns("flexibility_kwh").ravel().astype(np.int32)
        rows = np.arange(len(self.dispatcher.program.matrix.row_lower), dtype=np.int32)
        self._no_loss = rows[-len(study.members) :]

    def set_price(self, price: float) -> None:
        self.dispatcher.program.set_costs(self._flexibility, -price)
        self.dispatcher.program.set_coefficients(self._no_loss, self._flexibility, -price)

    def best(self, price: float) -> AuditedOffer:
        self.set_price(price)
        return self._offer(price, self.dispatcher.solve())

    def trace(self) -> Curve:
        """Search the prices. Where exact MILPs are too slow, search the relaxation and repair its corners."""
        found: dict[float, AuditedOffer] = {}
        points: list[Point] = []
        bases: dict[float, np.ndarray] = {}
        program = self.dispatcher.program

        def solve(price: float, start: Point | None) -> Point:
            self.set_price(price)
            if start is not None and start is not points[-1]:
                program.restore_basis(bases[start.price])
            answer = self.dispatcher.solve() if self.dispatcher.is_exact else self.dispatcher.relax()
            if not self.dispatcher.overlaps(self._values(answer)).any():
                found[price] = self._offer(price, answer)
            bases[price] = program.basis()
            return self._point(price, answer)

        is_complete, repaired = False, 0
        with suppress(Stopped):
            for point in search(solve, *self.study.price_range_eur_kwh, self.study.resolution_kwh):
                points.append(point)
            for point in corners(points):
                if point.price not in found:
                    program.restore_basis(bases[point.price])
                    found[point.price] = self.best(point.price)
                    repaired += 1
            is_complete = True
        offers = [found[point.price] for point in corners(points) if point.price in found]
        return Curve(offers, len(points), repaired, is_complete)

    def _values(self, answer: Answer) -> np.ndarray:
        if answer.values is None:
            raise self.dispatcher.program.failure("it found no plan, though the baseline is one")
        return answer.values

    def _point(self, price: float, answer: Answer) -> Point:
        quantity_kwh = float(self._values(answer)[self._flexibility].sum())
        return Point(price, quantity_kwh, answer.objective + price * quantity_kwh)

    def _offer(self, price: float, answer: Answer) -> AuditedOffer:
        study, values, point = self.study, self._values(answer), self._point(price, answer)
        plan = self.dispatcher.plan(values)
        bills_eur = plan.bills_eur(study)
        solved_eur = Interval(point.cost - (answer.objective - answer.bound), point.cost)
        point = point._replace(cost=float(bills_eur.sum()))
        return AuditedOffer(
            point=point,
            gap_eur=max(point.cost - price * point.quantity - answer.bound, 0.0),
            flexibility_kwh=values[self._flexibility],
            bills_eur=bills_eur,
            meter_kwh=plan.meter_kwh.sum(axis=0),
            audit=worst(audit_offer(study, plan, self.baseline.plan, price, point.quantity, solved_eur)),
            plan=plan if price in study.price_range_eur_kwh else None,
        )

"""Every scenario solved by itself, without futures or a spot limit, in parallel and with checkpoints.

The objective never falls when a scenario's cost rises. So the scenarios' bounds give a bound on it,
whatever the spot limit, and their plans give a plan wherever they keep within that limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochec.problems.arbitrage.dispatch import Dispatch, borrowed_costs_eur
from stochec.problems.arbitrage.futures import best_futures, futures_for
from stochec.problems.arbitrage.stored import FINDINGS_PREFIX
from stochec.problems.arbitrage.study import ArbitrageStudy
from stochec.problems.arbitrage.tariff_program import TariffFinding
from stochec.problems.arbitrage.tariffs import CLOSED_EUR, TariffSearch
from stochec.solvers.checkpoint import State
from stochec.solvers.independent import solve_in_rounds
from stochec.solvers.options import checked_bound
from stochec.solvers.run import Run

# The shares of the allowed gap that each step aims at. The short search is cheap, and overshoots.
_SEARCH_SHARE = 0.5
_PROOF_SHARE = 0.95
_PROOF_PASSES = 4
_HALVINGS = 20


@dataclass(eq=False)
class TariffFindings:
    """The best known of each scenario, the same on all ranks."""

    dispatch: Dispatch
    cost_eur: np.ndarray
    bound_eur: np.ndarray
    is_searched: np.ndarray  # Whether its short search is done.

    @classmethod
    def resume(cls, study: ArbitrageStudy, run: Run) -> TariffFindings:
        saved = run.world.on_root(run.checkpoints.load)
        state = {
            name.removeprefix(FINDINGS_PREFIX): array
            for name, array in saved.items()
            if name.startswith(FINDINGS_PREFIX)
        }
        if state:
            return cls(Dispatch(state.pop("tariff"), state.pop("flows_kwh")), **state)
        unknown = np.full(len(study.scenarios), np.inf)
        return cls(Dispatch.idle(study), unknown, -unknown, np.zeros(len(unknown), dtype=bool))

    def state(self) -> State:
        arrays = {**vars(self.dispatch), **vars(self)}
        return {FINDINGS_PREFIX + name: array for name, array in arrays.items() if name != "dispatch"}

    def __getitem__(self, scenario: int) -> TariffFinding:
        return TariffFinding(self.dispatch[scenario], self.cost_eur[scenario], self.bound_eur[scenario])

    def add(self, scenario: int, finding: TariffFinding) -> None:
        """Keep the cheaper plan and the higher bound."""
        if finding.cost_eur < self.cost_eur[scenario]:
            self.dispatch[scenario], self.cost_eur[scenario] = finding.dispatch, finding.cost_eur
        bound_eur = max(self.bound_eur[scenario], finding.bound_eur)
        self.bound_eur[scenario] = checked_bound(bound_eur, self.cost_eur[scenario])

    @property
    def gap_eur(self) -> np.ndarray:
        return self.cost_eur - self.bound_eur

    @property
    def is_complete(self) -> bool:
        """Whether every scenario has a plan and a bound."""
        return bool(np.isfinite(self.gap_eur).all())

    def objective_eur(self, study: ArbitrageStudy) -> float:
        """Infinite unless every scenario has a plan, and some futures keep them all within the spot limit."""
        has_plans = np.isfinite(self.cost_eur).all()
        return futures_for(study, self.dispatch).objective_eur if has_plans else math.inf

    def proven_eur(self, study: ArbitrageStudy) -> float:
        return _without_spot_limit(study, self.bound_eur) if self.is_complete else -math.inf


class ScenarioSolver:
    """Advances `findings`. Its methods are called on every rank, and return early if the run must stop."""

    def __init__(self, study: ArbitrageStudy, findings: TariffFindings, run: Run) -> None:
        self.study, self.findings, self.run = study, findings, run
        self._search = TariffSearch(study, run)
        self._is_unlimited = ~study.trade_limit_can_bind()

    def find_plans(self) -> None:
        """Give every scenario a plan and a bound, and only then spend time on better ones."""
        findings, search = self.findings, self._search
        # Like scenarios follow each other, so that each LP starts from a good basis.
        by_price = np.argsort(self.study.spot.mean(axis=1), kind="stable")
        self._sweep("first plan", by_price[np.isinf(findings.gap_eur[by_price])], search.first)
        # On an exact ladder the search costs so little that it goes on to the optimum.
        share = 0.0 if self._is_unlimited.all() and search.has_exact_rungs(0) else _SEARCH_SHARE
        if not findings.is_complete or self._suffices(math.inf, share):
            return
        allowance_eur = self.run.options.allowance(_without_spot_limit(self.study, findings.cost_eur))
        tolerance_eur = self._tolerance_eur(share) if share else CLOSED_EUR

        def improve(scenario: int) -> TariffFinding:
            found = search.branch(scenario, findings[scenario], tolerance_eur)
            is_wide = found.cost_eur - found.bound_eur > max(allowance_eur, 2 * tolerance_eur)
            return search.polish(scenario, found) if is_wide else found

        pending = self._widest_first(tolerance_eur)
        pending = pending[~findings.is_searched[pending]]
        self._sweep("tariff search", pending, improve, share, marks_searched=True)

    def prove(self) -> None:
        """Narrow the widest gaps, just far enough to prove the run's gap without the spot limit."""
        for _ in range(_PROOF_PASSES):
            if not self.findings.is_complete or self._suffices(math.inf, share=1.0):
                return
            self._narrow_to(self._tolerance_eur(_PROOF_SHARE))

    def _narrow_to(self, tolerance_eur: float) -> None:
        def prove(scenario: int) -> TariffFinding:
            return self._search.prove(scenario, self.findings[scenario], tolerance_eur)

        self._sweep("proof", self._widest_first(tolerance_eur), prove, _PROOF_SHARE)

    def _widest_first(self, tolerance_eur: float) -> np.ndarray:
        order = np.argsort(-self.findings.gap_eur, kind="stable")
        return order[self.findings.gap_eur[order] > tolerance_eur]

    def _suffices(self, tolerance_eur: float, share: float) -> bool:
        """Whether this share of the allowance would be enough if no scenario's gap passed the tolerance."""
        study, findings = self.study, self.findings
        objective_eur = _without_spot_limit(study, findings.cost_eur)
        bound_eur = _without_spot_limit(
            study, np.maximum(findings.bound_eur, findings.cost_eur - tolerance_eur)
        )
        return objective_eur - bound_eur <= share * self.run.options.allowance(objective_eur)

    def _tolerance_eur(self, share: float) -> float:
        """The widest that suffices. Scenarios that are solved already leave their allowance to the others."""
        low_eur = share * self.run.options.allowance(0.0)
        high_eur = float(self.findings.gap_eur.max())
        for _ in range(_HALVINGS):
            middle_eur = math.sqrt(low_eur * high_eur)
            suffices = self._suffices(middle_eur, share)
            low_eur, high_eur = (middle_eur, high_eur) if suffices else (low_eur, middle_eur)
        return low_eur

    def _sweep(
        self,
        phase: str,
        pending: np.ndarray,
        job: Callable[[int], TariffFinding | None],
        share: float = 0.0,
        marks_searched: bool = False,
    ) -> None:
        """Run `job` on the pending scenarios, until the gap is within this share of the allowance."""
        run, findings = self.run, self.findings
        for results in solve_in_rounds(pending.tolist(), lambda s: (job(s), run.must_stop), run):
            for scenario, (finding, was_cut_short) in results.items():
                if finding is not None:
                    findings.add(scenario, finding)
                findings.is_searched[scenario] |= marks_searched and not was_cut_short
            self._lend([scenario for scenario, (finding, _) in results.items() if finding is not None])
            if run.world.is_root:
                run.report(phase, findings.objective_eur(self.study), findings.proven_eur(self.study))
                if run.checkpoints.due:
                    run.checkpoints.save(findings.state())
            if share and run.world.on_root(lambda: self._suffices(math.inf, share)):
                break
        if run.world.is_root and len(pending):
            run.checkpoints.save(findings.state())

    def _lend(self, scenarios: list[int]) -> None:
        """Offer these scenarios' plans to the others.

        Where no trade limit can bind, stores answer to the tariff alone, so one plan fits any such scenario.
        """
        findings, lenders = self.findings, [s for s in scenarios if self._is_unlimited[s]]

        def cheaper_plans() -> list[tuple[int, int, float]]:
            costs_eur = borrowed_costs_eur(self.study, findings.dispatch, lenders)
            gains = self._is_unlimited & (costs_eur.min(axis=1) < findings.cost_eur - CLOSED_EUR / 10)
            borrowers = np.flatnonzero(gains).tolist()
            return [(s, lenders[costs_eur[s].argmin()], costs_eur[s].min()) for s in borrowers]

        if lenders:
            lent = {lender: findings.dispatch[lender].copy() for lender in lenders}
            for scenario, lender, cost_eur in self.run.world.on_root(cheaper_plans):
                findings.add(scenario, TariffFinding(lent[lender], cost_eur, -math.inf))


def _without_spot_limit(study: ArbitrageStudy, operating_eur: np.ndarray) -> float:
    return best_futures(study, operating_eur, study.futures_range_kwh).objective_eur

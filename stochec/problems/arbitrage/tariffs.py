"""The best tariff for one scenario, with no spot limit: a quick plan, then a better one, then the proof."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

from stochec.problems.arbitrage.branching import branch_on_rungs
from stochec.problems.arbitrage.followers import Follower, Prices
from stochec.problems.arbitrage.ladder import Ladder, break_even_ladder, exact_ladder, fine_ladder
from stochec.problems.arbitrage.study import ArbitrageStudy
from stochec.problems.arbitrage.tariff_program import NO_HEURISTICS, WHOLE, TariffFinding, TariffProgram
from stochec.solvers.backends.answer import Request
from stochec.solvers.run import Run

# A scenario whose cost and bound are this close is solved.
CLOSED_EUR = 1e-6
_QUICK_NODES = 50
_CACHED = 6

LadderRule = Callable[[Sequence[Follower], Prices], Ladder]


class TariffSearch:
    """Solves scenario after scenario, reusing the compiled models."""

    def __init__(self, study: ArbitrageStudy, run: Run) -> None:
        self.study = study
        self._ladder = functools.lru_cache(_CACHED)(lambda rule, followers: rule(followers, study.prices))
        self._compiled = functools.lru_cache(_CACHED)(functools.partial(TariffProgram, study, run))

    def has_exact_rungs(self, scenario: int) -> bool:
        """Whether an optimal tariff is known to lie on the rungs of the break-even ladder."""
        return break_even_ladder(self.study.followers(scenario)[0], self.study.prices).is_exact

    def first(self, scenario: int) -> TariffFinding | None:
        """A plan and a bound from LPs alone, or None if the run stops first."""
        program = self._program(scenario, exact_ladder)
        relaxed = program.relax()
        values = program.dive(relaxed).values
        return None if values is None else program.finding(values, relaxed.bound + program.constant_eur)

    def branch(self, scenario: int, known: TariffFinding, tolerance_eur: float) -> TariffFinding:
        """A short search of all tariffs, which most often narrows the gap to the tolerance."""
        program = self._program(scenario, fine_ladder)
        answer = branch_on_rungs(program, known.cost_eur - program.constant_eur, tolerance_eur)
        return program.improved(known, answer)

    def polish(self, scenario: int, known: TariffFinding) -> TariffFinding:
        """A short MILP over the break-even rungs nearest to the known tariff and to the relaxation's."""
        exact, quick = self._program(scenario, exact_ladder), {"mip_max_nodes": _QUICK_NODES}
        if not exact.ladder.is_mixed:
            return _solve_milp(exact, known, CLOSED_EUR / 10, quick)
        if (values := exact.relax().values) is None:
            return known
        is_used = values[exact.weights] > 1 - WHOLE
        tariffs = [
            [tariff, known.dispatch.tariff[t], *exact.rung_tariff[is_used & (exact.rung_period == t)]]
            for t, tariff in enumerate(values[exact.tariff])
        ]
        program = self._program(scenario, break_even_ladder)
        with program.only(program.nearest_rungs(tariffs)):
            return _solve_milp(program, known, CLOSED_EUR / 10, quick)

    def prove(self, scenario: int, known: TariffFinding, tolerance_eur: float) -> TariffFinding:
        return _solve_milp(self._program(scenario, exact_ladder), known, tolerance_eur, {})

    def _program(self, scenario: int, rule: LadderRule) -> TariffProgram:
        followers, _ = self.study.followers(scenario)
        return self._compiled(followers, self._ladder(rule, followers)).turn_to(scenario)


def _solve_milp(
    program: TariffProgram, known: TariffFinding, gap_eur: float, options: dict[str, int]
) -> TariffFinding:
    start = program.complete(known.dispatch)
    request = Request(abs_gap=gap_eur, start=start, highs_options=NO_HEURISTICS | options)
    return program.improved(known, program.solve(request))

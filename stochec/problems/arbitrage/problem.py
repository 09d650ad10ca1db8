"""The arbitrage problem, as the commands see it. Pyomo is imported only for a solve."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from stochec.problems.algebra import Block
from stochec.problems.arbitrage.schema import ArbitrageKeys
from stochec.problems.arbitrage.study import KWH_PER_MWH, ArbitrageStudy, load_study
from stochec.problems.contract import Problem, Solution, Tables, Trial
from stochec.problems.foresight import Foresight

if TYPE_CHECKING:
    from stochec.solvers.run import Run


def describe(study: ArbitrageStudy) -> dict[str, str]:
    scenarios, kinds = len(study.scenarios), [store.kind for stores in study.stores for store in stores]
    mean_spot = KWH_PER_MWH * study.probability @ study.spot.mean(axis=1)

    def can_bind(count: int) -> str:
        return f"can bind in {count} of {scenarios} scenarios" if count else "can't bind"

    return {
        "Scenarios": f"{scenarios}, of {study.periods} periods",
        "Prosumers": f"{len(study.prosumers)}: {kinds.count('battery')} with a battery, "
        f"{kinds.count('hydrogen')} with hydrogen",
        "Futures": f"{KWH_PER_MWH * study.futures_price:.2f} EUR/MWh; mean spot price {mean_spot:.2f}",
        "Risk": f"beta = {study.beta:g}, alpha = {study.alpha:g}",
        "Trade limits": can_bind(int(study.trade_limit_can_bind().sum())),
        "Spot limit": can_bind(int(study.spot_limit_can_bind().sum())),
    }


def solve_many(studies: Iterable[ArbitrageStudy], start_run: Callable[[], Run]) -> Iterator[Solution | None]:
    from stochec.problems.arbitrage.baseline import solve_baseline
    from stochec.problems.arbitrage.planner import Planner

    planner = Planner()
    for study in studies:
        run = start_run()
        yield solve_baseline(study) if run.options.method == "baseline" else planner.solve(study, run)


def solve(study: ArbitrageStudy, run: Run) -> Solution | None:
    return next(solve_many([study], lambda: run))


def whole_model(study: ArbitrageStudy) -> Block:
    from stochec.problems.arbitrage.subproblems import decompose
    from stochec.solvers.extensive import extensive_model

    return extensive_model(decompose(study, {}))


def value_of_information(study: ArbitrageStudy, run: Run) -> Foresight:
    from stochec.problems.arbitrage import holding

    return holding.value_of_information(study, run)


def try_plan(solved: ArbitrageStudy, tables: Tables, other: ArbitrageStudy, run: Run) -> Trial | None:
    from stochec.problems.arbitrage import holding

    return holding.try_plan(solved, tables, other, run)


PROBLEM = Problem(
    name="arbitrage",
    sense="min",
    objective_label="The arbitrageur's mean-CVaR cost",
    methods=("baseline", "ef", "ph"),
    default_method="ph",
    schema=ArbitrageKeys,
    load=load_study,
    describe=describe,
    solve=solve,
    tables=("schedule", "market", "costs", "member_costs"),
    decompositions=("bundle", "scenario"),
    parallel_methods=("ph",),
    most_subproblems=lambda study: len(study.scenarios),
    whole_model=whole_model,
    solve_many=solve_many,
    value_of_information=value_of_information,
    try_plan=try_plan,
    resample=lambda study, weigh: study.only(*weigh(study.probability)),
)

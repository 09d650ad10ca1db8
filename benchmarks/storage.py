"""The storage law against HiGHS, and against one pass of NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Figure, timed
from stochec.problems.sharing.storage.accounts import with_storage
from stochec.problems.sharing.storage.community import community_law, needs, plan_day
from stochec.problems.sharing.storage.days import Day, one_battery
from stochec.problems.sharing.storage.model import community_program
from stochec.problems.sharing.storage.schema import FlatPrices
from stochec.solvers.backends.program import Program
from stochec.solvers.run import Run

TITLE = "The storage law"
METHOD = (
    "A synthetic day of 10,000 members and 288 periods, in memory. The aggregate step is the community's "
    "law alone. HiGHS gets the same LP already loaded, and starts cold. The whole method is self-balancing, "
    "aggregation, the law, its split into every battery's schedule, and sizing. Each time is the least of "
    "several runs."
)
EFFICIENCY = 0.9
PRICES = FlatPrices(buy_eur_kwh=0.35, sell_eur_kwh=0.18, incentive_eur_kwh=0.12)
# Each member's peak load in kW, the hour of that peak, and PV in kWp.
MEMBERS = {
    "flats": (9, 20, 0),
    "bakery": (5, 6, 0),
    "inn": (6, 21, 4),
    "home": (1.5, 20, 6),
    "school": (4, 11, 20),
    "barn": (0, 0, 30),
}


def measure(members: int = 10_000, periods: int = 288) -> Iterator[Figure]:
    random = np.random.default_rng(0)
    kinds = random.choice(list(MEMBERS.values()), members) * random.uniform(0.8, 1.2, (members, 3))
    load_kwh, pv_kwh = synthetic_days(kinds, 1, periods)
    surplus = pv_kwh - load_kwh
    paper = np.sort(random.choice(np.flatnonzero(kinds[:, 2]), int(0.4 * members), replace=False))
    yield from _aggregate_step(Day(*plan_day(surplus, paper, EFFICIENCY, pays=True), is_optimal=True))

    cumsum_s = _least_s(lambda: np.cumsum(surplus, axis=1), 15)
    for label, owners in (("40% of members, as in the paper", paper), ("every member", np.arange(members))):
        whole_s = _least_s(
            lambda owners=owners: needs(plan_day(surplus, owners, EFFICIENCY, pays=True)[1]), 7
        )
        yield Figure(
            f"The whole method, with a battery for {label}",
            f"{1e3 * whole_s:.0f} ms, {whole_s / cumsum_s:.1f} times numpy.cumsum",
            "at most 15 times",
            whole_s <= 15 * cumsum_s,
        )


def _aggregate_step(day: Day) -> Iterator[Figure]:
    matrix = community_program(day.balanced, one_battery(day.balanced), EFFICIENCY, PRICES)[0].matrix
    solves = [timed(Program(matrix, Run(), "day").solve) for _ in range(15)]
    highs_s = min(seconds for _, seconds in solves)
    law_s = _least_s(lambda: community_law(day.balanced, EFFICIENCY), 100)
    yield Figure(
        "The aggregate step against HiGHS",
        f"{1e6 * law_s:.0f} µs against {1e3 * highs_s:.1f} ms, {highs_s / law_s:.0f} times faster",
        "at least 20 times",
        highs_s >= 20 * law_s,
    )
    optimum_eur = solves[0][0].objective
    error = abs(with_storage([day], EFFICIENCY).cost_eur(PRICES).sum() / optimum_eur - 1)
    yield Figure("Relative difference between their costs", f"{error:.0e}", "under 1e-9", bool(error < 1e-9))


def _least_s(job: Callable[[], object], repeats: int) -> float:
    return min(timed(job)[1] for _ in range(repeats))


def synthetic_days(members: np.ndarray, days: int, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Load and PV in kWh, [member, period], for rows like those of MEMBERS. All share the same sky."""
    random, step_h = np.random.default_rng(0), 24 / periods
    peak_kw, peak_hour, pv_kwp = members.T[:, :, None]
    hours = np.tile(np.arange(periods) * step_h, days)
    busy = np.exp(3 * (np.cos((hours - peak_hour) * np.pi / 12) - 1))
    load_kw = peak_kw * (0.25 + 0.75 * busy) * random.uniform(0.7, 1.3, busy.shape)
    sky = np.repeat(random.uniform(0.4, 0.85, days), periods) * random.uniform(0.85, 1, len(hours))
    return load_kw * step_h, pv_kwp * sky * np.sin((hours - 6) * np.pi / 14).clip(min=0) ** 1.5 * step_h

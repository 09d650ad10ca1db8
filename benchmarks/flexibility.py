"""The adaptive search for a flexibility curve, against grids of prices."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure, case, timed
from stochec.inputs.study_file import StudyFile
from stochec.inputs.tables import write_table
from stochec.problems.sharing.flexibility.baseline import solve_baseline
from stochec.problems.sharing.flexibility.curve import Offers
from stochec.problems.sharing.flexibility.study import FlexibilityStudy, load_study
from stochec.problems.sharing.search import find_jumps
from stochec.solvers.backends.answer import Request
from stochec.solvers.backends.program import Program
from stochec.solvers.run import Run

GRID_PRICES = 400
TITLE = "Flexibility curves"
METHOD = (
    "A synthetic street of the paper's four kinds of member, with its prices and lossless batteries. The "
    "search's time includes the baseline, building both models, and an audit of every point. A cold solve is "
    f"HiGHS alone, on a model already loaded. The grid's time is {GRID_PRICES} times the mean over a few "
    "evenly spaced prices, since the whole grid would take hours. The dense check solves all of its prices, "
    "and compares them with straight lines between the curve's points."
)


def measure() -> Iterator[Figure]:
    yield against_cold_grid(street(100, 96), samples=4)
    yield against_dense_grid("the paper's case", load_study(StudyFile.read(case("flexibility-4"))))
    yield against_dense_grid("12 members with unlike lossy batteries", street(12, 24, lossy=True))


def against_cold_grid(study: FlexibilityStudy, samples: int) -> Figure:
    offers, setup_s = timed(lambda: Offers(study, solve_baseline(study, Run()), Run()))
    curve, trace_s = timed(offers.trace)
    cold_s = []
    for price in np.linspace(*study.price_range_eur_kwh, 2 * samples + 1)[1::2]:
        offers.set_price(price)
        program = Program(offers.dispatcher.program.matrix, Run(), "a cold solve")
        cold_s.append(timed(lambda program=program: program.solve(Request(relax=True)))[1])
    search_s, grid_s = setup_s + trace_s, GRID_PRICES * float(np.mean(cold_s))
    return Figure(
        f"The curve for {len(study.members)} members and {study.periods} periods, against a cold grid",
        f"{search_s:.0f} s for {curve.prices_solved} prices against {grid_s:.0f} s (estimated from {samples} "
        f"solves), {grid_s / search_s:.0f} times faster",
        "at least 10 times",
        grid_s >= 10 * search_s,
    )


def against_dense_grid(label: str, study: FlexibilityStudy, count: int = 10_000) -> Figure:
    """A jump is missed if the grid steps by more than the resolution beyond what the curve does."""
    offers = Offers(study, solve_baseline(study, Run()), Run())
    points = [offer.point for offer in offers.trace().offers]
    jumps = find_jumps(points, study.resolution_kwh)
    prices = np.linspace(*study.price_range_eur_kwh, count)
    # Within a located jump, either side is right.
    prices = prices[
        [not any(jump.before.price < price < jump.after.price for jump in jumps) for price in prices]
    ]
    solved_kwh = [offers.best(price).point.quantity for price in prices]
    errors_kwh = solved_kwh - np.interp(prices, *np.array(points).T[:2])
    missed = int((abs(np.diff(errors_kwh)) > study.resolution_kwh).sum())
    return Figure(
        f"Jumps that {count:,} evenly spaced prices find and the search missed, for {label}",
        f"{missed} (it found {len(jumps)}); the curve is within {abs(errors_kwh).max():.2g} kWh, "
        f"at a resolution of {study.resolution_kwh:.2g} kWh",
        "none",
        not missed,
    )


def street(members: int, periods: int, lossy: bool = False) -> FlexibilityStudy:
    """The paper's four kinds of member, prices and request, with sizes drawn at random."""
    random = np.random.default_rng(0)
    pv_kwp = {f"home{index}": index % 2 * random.uniform(2, 5) for index in range(members)}
    entries = [{"name": name, "contracted_kw": 6.9} for name in pv_kwp]
    for entry in entries[2::4] + entries[3::4]:
        size_kwh, efficiency = random.uniform(5, 14), random.choice([0.94, 0.95, 0.97]) if lossy else 1.0
        entry["battery"] = {
            "capacity_kwh": size_kwh,
            "power_kw": size_kwh / 3,
            "charge_efficiency": efficiency,
            "discharge_efficiency": efficiency,
            "soc_min": 0.15,
            "soc_max": 0.95,
            "wear_eur_kwh": 0.03 * lossy,
        }
    keys = {
        "problem": "flexibility",
        "profiles": {"file": "profiles.csv"},
        "prices": {
            "buy_eur_kwh": 0.1625,
            "sell_eur_kwh": 0.06,
            "local_eur_kwh": 0.08,
            "grid_tariff_eur_kwh": 0.0106,
        },
        "request": {
            "first": 11 * periods // 24 + 1,
            "last": 14 * periods // 24,
            "tolerance_kwh": members / 4 * 24 / periods,
            "price_min_eur_kwh": -0.2,
            "price_max_eur_kwh": 0.2,
        },
        "members": entries,
    }
    with tempfile.TemporaryDirectory() as folder:
        write_table(synthetic_homes(pv_kwp, periods), Path(folder) / "profiles.csv")
        return load_study(StudyFile(Path(folder) / "study.toml", keys))


def synthetic_homes(pv_kwp: dict[str, float], periods: int = 24, seed: int = 0) -> pd.DataFrame:
    """A profiles table of one clear day, for homes with these sizes of PV."""
    random, period_h = np.random.default_rng(seed), 24 / periods
    hour = (np.arange(periods) + 0.5) * period_h
    sun = np.cos(np.pi * (hour - 13) / 13).clip(min=0) ** 2
    starts = pd.date_range("2025-05-14", periods=periods, freq=pd.Timedelta(hours=period_h))
    columns = {"time": starts.strftime("%Y-%m-%d %H:%M")}
    for name, size_kwp in pv_kwp.items():
        peaks = np.exp(-(((hour[:, None] - random.normal([8, 20], 0.7)) / [1.3, 2.2]) ** 2))
        load_kw = (0.3 + peaks @ random.uniform([0.3, 0.7], [0.8, 1.5])) * random.lognormal(0, 0.2, periods)
        columns[f"load_{name}"] = (load_kw * period_h).round(4)
        columns[f"pv_{name}"] = (0.8 * size_kwp * sun * period_h).round(4)
    return pd.DataFrame(columns)

"""Tomorrow's bids from a real history, as a user runs it, on days that were fixed before any was timed.

`python -m benchmarks.main_job COMMIT` prints how much sooner than that commit each day is proven.
"""

from __future__ import annotations

import hashlib
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from statistics import geometric_mean, mean, median

import pandas as pd

from benchmarks.harness import ROOT, SHARED, Figure, Solved, try_solve
from benchmarks.release import as_released
from stochec.files import replacing
from stochec.scenarios.build import DEFAULT_SCENARIOS

FIRST_MONTHS = {"germany": "2025-03", "denmark": "2025-07"}
DAYS = [
    (zone, f"{month}-20")
    for zone, first in FIRST_MONTHS.items()
    for month in pd.period_range(first, periods=12, freq="M")
]
SOME_DAYS = DAYS[1::4]
LARGE = "--set=scenarios.size=1000"
EF_PATIENCE, LIMIT_S = 10, 150

TITLE = "The main job"
METHOD = (
    "The studies of `real-days`: the default tree from a German or a Danish history, in quarter-hours, with "
    "reserve and three auctions. Each is solved for the 20th of twelve months in a row, to 10 EUR, by `ph` "
    "on 2 ranks unless stated. That proof is for offers of reserve of any size, and the orders hold whole "
    "ones. Times are of whole processes, with the tree, those orders and the report. A run is stopped "
    f"at {LIMIT_S} s. `ef` has 2 threads, and is stopped at {EF_PATIENCE} times the time of `ph`. It and the "
    f"runs on 1 rank take every fourth day, which makes {len(SOME_DAYS)}. Ratios are geometric means."
)


@cache
def _store() -> Path:
    """Finished runs of this very code are kept, so that a benchmark that was stopped goes on."""
    sources = b"".join(path.read_bytes() for path in sorted((ROOT / "stochec").rglob("*.py")))
    return Path(tempfile.gettempdir()) / f"stochec-main-job-{hashlib.sha256(sources).hexdigest()[:12]}"


def solve_day(
    day: tuple[str, str], *options: str, ranks: int = 2, limit_s: float = LIMIT_S, commit: str = ""
) -> Solved:
    """A run without a plan counts as unproven at its limit."""
    zone, date = day
    path = _store() / f"{'_'.join([zone, date, *options, str(ranks), commit])}.json"
    if not path.exists():
        goal = f"--day={date}", "--gap=0", "--abs-gap=10", f"--time-limit={limit_s}"
        with as_released(commit) if commit else nullcontext():
            run = try_solve(SHARED / "cases" / "real-days" / f"{zone}.toml", *goal, *options, ranks=ranks)
        run = run or {"status": "no plan", "process_seconds": limit_s}
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as partial:
            partial.write_text(json.dumps(run | {"iterations": None}))
    return json.loads(path.read_text())


def measure() -> Iterator[Figure]:
    runs = {day: solve_day(day) for day in DAYS}
    what = f"Tomorrow's bids to 10 EUR on 2 ranks, for {len(DAYS)} German and Danish days"
    yield replace(_proven(what, list(runs.values())), is_headline=True)
    unaided = sum(run.get("ph_iterations") == 0 for run in runs.values())
    yield Figure("proven by the warm start and its plan, with no PH iteration", f"{unaided} days")
    losses_eur = [_lost_eur(run) for run in runs.values() if run["status"] == "optimal"]
    yield Figure(
        "from the bound down to the orders as sent",
        f"{mean(losses_eur):.0f} EUR on average, and at most {max(losses_eur):.0f}",
    )

    ours = [runs[day] for day in SOME_DAYS]
    whole = [
        solve_day(day, "--method=ef", "--threads=2", ranks=1, limit_s=EF_PATIENCE * run["process_seconds"])
        for day, run in zip(SOME_DAYS, ours, strict=True)
    ]
    ratio, stopped = _ratio(whole, ours), sum(run["status"] != "optimal" for run in whole)
    measured = f"{'over ' * bool(stopped)}{ratio:.1f} times; `ef` was stopped unproven on {stopped} days"
    yield Figure("sooner than `ef`", measured, "10 times", ratio >= 10)

    large = {day: solve_day(day, LARGE) for day in DAYS}
    yield _proven("The same days with 1,000 scenarios", list(large.values()))
    pairs = [
        (large[day], runs[day]) for day in DAYS if "resources" in large[day] and "resources" in runs[day]
    ]
    time = _ratio(list(large.values()), list(runs.values()))
    memory = geometric_mean(
        more["resources"]["peak_mb"] / fewer["resources"]["peak_mb"] for more, fewer in pairs
    )
    growth = 1000 / DEFAULT_SCENARIOS
    measured = f"{time:.1f} and {memory:.1f} times"
    yield Figure(
        "time and memory against the default tree",
        measured,
        f"at most {growth:.1f}",
        max(time, memory) <= growth,
    )
    ratio = _ratio([solve_day(day, LARGE, ranks=1) for day in SOME_DAYS], [large[day] for day in SOME_DAYS])
    yield Figure("2 ranks against 1", f"{ratio:.2f} times", "1.7 times", ratio >= 1.7)


def _proven(what: str, runs: list[Solved]) -> Figure:
    seconds, proven = (
        [run["process_seconds"] for run in runs],
        sum(run["status"] == "optimal" for run in runs),
    )
    measured = f"{proven} proven; median {median(seconds):.1f} s, worst {max(seconds):.1f} s"
    return Figure(what, measured, "all proven", proven == len(runs))


def _ratio(slower: list[Solved], faster: list[Solved]) -> float:
    return geometric_mean(
        a["process_seconds"] / b["process_seconds"] for a, b in zip(slower, faster, strict=True)
    )


def _lost_eur(run: Solved) -> float:
    return run["bound"] - run["objective"] + run["orders"]["rounding_cost_eur"]


if __name__ == "__main__":
    now, then = [solve_day(day) for day in DAYS], [solve_day(day, commit=sys.argv[1]) for day in DAYS]
    for day, new, old in zip(DAYS, now, then, strict=True):
        print(*day, *(f"{run['process_seconds']:6.1f} s {run['status']}" for run in (new, old)))
    print(f"{_ratio(then, now):.2f} times sooner")
    for runs in (now, then):
        print(f"{mean(_lost_eur(run) for run in runs if run['status'] == 'optimal'):.0f} EUR below the bound")

"""Progressive hedging on ten times the scenarios, and on quarter-hours."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.harness import Figure, solve
from benchmarks.trees import DAY, tree_study
from stochec.inputs.history import write_history
from stochec.scenarios.synthetic import synthetic_history

TITLE = "Larger trees"
METHOD = (
    "The community of bidding-400, solved to 0.25% as whole processes, PH on 2 ranks. The hourly trees are "
    "for 15 May 2018 from the Spanish history: 400 scenarios in 20 day-ahead nodes, and 4,000 in 200. The "
    "quarter-hour tree has 100 scenarios from a synthetic history under iberia-2025, and each method gets "
    "120 s."
)
GAP = 0.0025
QUARTER_HOUR_SECONDS = 120


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        yield from ten_times(Path(name))
        yield from quarter_hours(Path(name))


def ten_times(folder: Path, scenarios: int = 400, nodes: int = 20) -> Iterator[Figure]:
    study, _ = tree_study(folder / "small", "--scenarios", scenarios, "--day-ahead-nodes", nodes)
    small = solve(study, "--gap", GAP, ranks=2)
    yield Figure(f"{scenarios:,} scenarios, ph", _describe(small))
    study, build_s = tree_study(
        folder / "large", "--scenarios", 10 * scenarios, "--day-ahead-nodes", 10 * nodes
    )
    large = solve(study, "--gap", GAP, "--time-limit", 20 * small["process_seconds"], ranks=2)
    yield Figure(f"{10 * scenarios:,} scenarios, ph", f"{_describe(large)}; built in {build_s:.0f} s")
    proven = small["status"] == large["status"] == "optimal"
    slower = large["process_seconds"] / small["process_seconds"]
    larger = large["resources"]["peak_mb"] / small["resources"]["peak_mb"]
    for what, ratio, most in (("time", slower, 15), ("memory of a rank", larger, 10)):
        yield Figure(
            f"Ten times the scenarios: {what}",
            f"{ratio:.1f} times",
            f"at most {most}",
            proven and ratio <= most,
        )


def quarter_hours(folder: Path, scenarios: int = 100) -> Iterator[Figure]:
    history = folder / "quarter-hours.csv"
    start = pd.Timestamp(DAY) - pd.Timedelta(days=365)
    write_history(synthetic_history(start.date(), 365, calendar="iberia-2025"), history)
    options = ("--scenarios", scenarios, "--calendar", "iberia-2025")
    study, _ = tree_study(folder / "quarters", *options, history=history)
    _cut_into_quarters(study)
    for method, ranks in (("ph", 2), ("ef", 1)):
        what = f"{scenarios} scenarios of 96 quarter-hours, {method}"
        try:
            result = solve(
                study, "--method", method, "--gap", GAP, "--time-limit", QUARTER_HOUR_SECONDS, ranks=ranks
            )
        except RuntimeError as error:
            yield Figure(what, f"no result: {str(error).strip().splitlines()[-1]}")
        else:
            yield Figure(what, _describe(result))


def _cut_into_quarters(study: Path) -> None:
    hourly = pd.read_csv(study.with_name("demand.csv"))
    demand = hourly.loc[hourly.index.repeat(4)].assign(period=range(1, 97))
    demand[["central_mwh", "min_mwh", "max_mwh"]] /= 4
    demand.to_csv(study.with_name("demand.csv"), index=False)
    text = study.read_text().replace("iberia-2023", "iberia-2025")
    text = re.sub(r"first = (\d+)", lambda hour: f"first = {4 * int(hour[1]) - 3}", text)
    study.write_text(re.sub(r"last = (\d+)", lambda hour: f"last = {4 * int(hour[1])}", text))


def _describe(result: dict[str, Any]) -> str:
    gap = "no bound" if result["gap"] is None else f"gap {result['gap']:.2%}"
    cost = f"{result['process_seconds']:.0f} s, {result['resources']['peak_mb']:,.0f} MB"
    return f"{result['objective']:,.0f} EUR, {gap}, {cost}"

"""Billing a large community, against the time that pandas takes to read its meters."""

from __future__ import annotations

import os
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import BIN, Figure, case, stochec, timed
from stochec.inputs.history import write_history

TITLE = "Sharing"
METHOD = (
    "The bills are those of a synthetic year of quarter-hours, in which 40% of the members export, under two "
    "tariffs with spot prices and peak charges. The time is the whole command's, with its report. Like "
    "pandas', it is the lesser of two runs. The flats are replanned every hour, and what cars are still "
    "owed as the month ends counts at its mean cost per kWh. The plan's caution about peaks was chosen on "
    "their December, which is left out."
)
MONTHS = ("2025-11", "2025-09", "2025-10")
TARIFFS = """
[meters]
file = "meters.csv"
[history]
file = "history.csv"
[tariffs.t0]
buy_spot_factor = 1.0
buy_eur_kwh = 0.1
sell_spot_factor = 1.0
peak_eur_kw_month = 6.0
[tariffs.t1]
buy_eur_kwh = 0.3
sell_eur_kwh = 0.05
"""


def measure() -> Iterator[Figure]:
    yield from measure_bills()
    yield from measure_month(MONTHS[0])
    with ThreadPoolExecutor(2) as pool:  # They aren't timed, and each keeps one core busy.
        yield from chain.from_iterable(pool.map(measure_month, MONTHS[1:]))


def measure_month(month: str, days: int | None = None) -> list[Figure]:
    start, has_targets = pd.Timestamp(month), month == MONTHS[0]
    span = "--from", f"{start:%Y-%m-%d}", "--to", f"{month}-{days or start.days_in_month:02}"
    options = "--policies", "baseline,forecast,stochastic,hindsight", "--replan", "hourly"
    with tempfile.TemporaryDirectory() as out:
        _, seconds = stochec("backtest", case("flats"), *span, *options, "--out", out, ranks=1 + has_targets)
        periods = pd.read_csv(Path(out) / "periods.csv").groupby("policy")
    paid_eur = -periods["welfare_eur"].sum()
    welfare_eur = -paid_eur * (1 + periods["cars_owed_kwh"].last() / periods["import_kwh"].sum())
    saving_eur = welfare_eur - welfare_eur["baseline"]
    share = saving_eur / saving_eur["hindsight"]
    won = Figure(
        f"Cars and heat pumps of a block of flats, replanned hourly through {start:%B %Y}: the share of the "
        f"{saving_eur['hindsight']:,.0f} EUR that hindsight saves",
        f"stochastic {share['stochastic']:.0%}, forecast {share['forecast']:.0%}",
        "at least 75%, and more than forecast" * has_targets,
        bool(share["stochastic"] >= max(0.75, share["forecast"])) if has_targets else None,
        is_headline=True,
    )
    took = Figure("That month on 2 ranks", f"{seconds / 60:.1f} minutes", "under 10 minutes", seconds < 600)
    return [won, took] if has_targets else [won]


def measure_bills(members: int = 1_000) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _write_community(folder, members)
        read_s = min(timed(lambda: pd.read_csv(folder / "meters.csv"))[1] for _ in range(2))
        for key in ("pro-rata", "fixed", "optimal"):
            peak_gb, bill_s = min(
                (timed(lambda key=key: _bill(folder, key)) for _ in range(2)), key=itemgetter(1)
            )
            yield Figure(
                f"Bills of {members:,} members over a year of quarter-hours, under the {key} key",
                f"{bill_s:.1f} s, {bill_s / read_s:.1f} times pandas' reading, in {peak_gb:.1f} GB",
                "at most 3 times, and under 4 GB",
                bill_s <= 3 * read_s and peak_gb < 4,
                is_headline=key == "pro-rata",
            )


def _bill(folder: Path, key: str) -> float:
    """Run the command, and return its peak memory in GB."""
    options = "--set", f"sharing.key={key}", "--out", folder / key, "--overwrite"
    command = [BIN / "stochec", "bill", folder, *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"stochec bill ended with the status {status}")
    return usage.ru_maxrss * 1024 / 1e9


def _write_community(folder: Path, members: int) -> None:
    random = np.random.default_rng(0)
    times = pd.date_range("2025-01-01", periods=365 * 96, freq="15min", tz="Europe/Brussels")
    sun = np.sin((times.hour.to_numpy() - 6) * np.pi / 12).clip(min=0)
    roofs = round(0.4 * members)
    names = [f"import_m{m}" for m in range(members)] + [f"export_m{m}" for m in range(roofs)]
    spelled = np.array([f"{wh / 1000:g}" for wh in range(1000)], dtype=object)
    with (folder / "meters.csv").open("w") as file:
        print("time", *names, sep=",", file=file)
        for time, sunshine in zip(times, sun, strict=True):
            net_wh = random.integers(0, 500, members)
            net_wh[:roofs] -= round(900 * sunshine)
            cells = spelled[np.concatenate([net_wh, -net_wh[:roofs]]).clip(min=0)]
            print(time.isoformat(), ",".join(cells), sep=",", file=file)
    write_history(pd.DataFrame({"day_ahead": (110 - 120 * sun).round(2)}, times), folder / "history.csv")
    listed = ",\n".join(
        f'{{ name = "m{m}", tariff = "t{m % 2}", share = {1 / members} }}' for m in range(members)
    )
    study = f'problem = "sharing"\ntimezone = "Europe/Brussels"\nmembers = [\n{listed}\n]\n{TARIFFS}'
    (folder / "study.toml").write_text(study)

"""Killing a random rank at a random moment. `python -m benchmarks.kills [KILLS]` runs it by itself."""

from __future__ import annotations

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure
from stochec.errors import InputError
from stochec.results.store import read_result
from stochec.workflows.example import write_example
from tests.cluster.processes import STOCHEC, Process, mpiexec, private_network
from tests.cluster.studies import write_bidding

TITLE = "Killed ranks"
METHOD = (
    "A small synthetic study, bidding and arbitrage in turn, is solved by `mpiexec -n 2` to a gap of 1%. A "
    "random rank gets SIGKILL at a random moment between the first progress line and the end of an "
    "undisturbed run, or in every fifth trial before that line. Every file left is then read, and the run is "
    "resumed on 1 to 3 ranks. A resumed run counts if it proves the gap, and its plan and bound agree with "
    "those of the undisturbed run."
)
GAP = 0.01
_SOLVING = " plan "


@dataclass(frozen=True)
class Trial:
    seconds_to_end: float
    had_checkpoint: bool
    is_whole: bool
    reached_gap: bool


class Victim:
    """A study to kill runs of. Making one solves it once, undisturbed."""

    def __init__(self, study: Path, folder: Path, network: list[str], gap: float = GAP) -> None:
        self.study, self.folder, self.network, self.gap = study, folder, network, gap
        self._runs = 0
        out = self._new_folder()
        with self._start(out, 2) as process:
            began = time.monotonic()
            process.wait_for(lambda: _SOLVING in process.stderr, "progress")
            self.starting_s = time.monotonic() - began
            if process.finish():
                raise RuntimeError(process.stderr)
            self.solving_s = time.monotonic() - began - self.starting_s
        self.reference = read_result(out)

    def trial(self, chance: random.Random, while_starting: bool = False) -> Trial:
        """Raises TimeoutError if anything hangs."""
        window_s = self.starting_s if while_starting else self.solving_s
        while True:
            out = self._new_folder()
            seconds = self._kill(out, chance.randrange(2), chance.uniform(0, window_s), while_starting)
            if seconds is not None:
                break
            window_s *= 0.8
        had_checkpoint, is_whole = (out / "checkpoint.npz").exists(), _is_whole(out)
        with self._start(out, chance.randint(1, 3), "--resume") as process:
            return Trial(seconds, had_checkpoint, is_whole, process.finish() == 0 and self._is_right(out))

    def _new_folder(self) -> Path:
        self._runs += 1
        return self.folder / f"run-{self._runs}"

    def _start(self, out: Path, ranks: int, *flags: str) -> Process:
        solve = STOCHEC, "solve", self.study, "--gap", self.gap, "--out", out, "--no-report", *flags
        return Process([*self.network, *mpiexec(ranks), *solve])

    def _kill(self, out: Path, rank: int, delay_s: float, while_starting: bool) -> float | None:
        """The seconds from the kill until every process is gone, or None if the run finished first."""
        with self._start(out, 2) as process:
            process.wait_for(lambda: len(process.ranks()) == 2, "both ranks")
            process.wait_for(lambda: while_starting or _SOLVING in process.stderr, "progress")
            with suppress(subprocess.TimeoutExpired):
                process.popen.wait(delay_s)
            with suppress(KeyError, ProcessLookupError):
                os.kill(process.ranks()[rank], signal.SIGKILL)
            killed = time.monotonic()
            return time.monotonic() - killed if process.finish() else None

    def _is_right(self, out: Path) -> bool:
        result, reference = read_result(out), self.reference
        lows, highs = zip(*(sorted((r.objective, r.bound)) for r in (result, reference)), strict=True)
        return result.status == "optimal" and result.gap <= self.gap and max(lows) <= min(highs) + 1e-6


def _is_whole(out: Path) -> bool:
    try:
        if (out / "result.json").exists():
            read_result(out)
        if (out / "checkpoint.npz").exists():
            with np.load(out / "checkpoint.npz", allow_pickle=False) as archive:
                return archive.zip.testzip() is None
    except (InputError, OSError, ValueError):
        return False
    return True


def measure(kills: int = 20) -> Iterator[Figure]:
    chance = random.Random(0)
    with tempfile.TemporaryDirectory() as scratch, private_network() as network:
        folder = Path(scratch)
        studies = write_bidding(folder / "bidding"), write_example("arbitrage", folder / "arbitrage")
        victims = [Victim(study, study.parent, network) for study in studies]
        trials = [victims[number % 2].trial(chance, number % 5 == 4) for number in range(kills)]
    slowest_s = max(trial.seconds_to_end for trial in trials)
    whole, reached = sum(trial.is_whole for trial in trials), sum(trial.reached_gap for trial in trials)
    everyone = f"{kills} of {kills}"
    yield Figure(
        "Longest time from a kill until all ranks are gone", f"{slowest_s:.1f} s", "5 s", slowest_s <= 5
    )
    yield Figure(
        "Kills that left a checkpoint", f"{sum(trial.had_checkpoint for trial in trials)} of {kills}"
    )
    yield Figure("Kills that left every file whole", f"{whole} of {kills}", everyone, whole == kills)
    yield Figure("Resumed runs that reached the gap", f"{reached} of {kills}", everyone, reached == kills)


if __name__ == "__main__":
    figures = list(measure(*map(int, sys.argv[1:])))
    for figure in figures:
        print(f"{figure.what}: {figure.measured}")
    sys.exit(any(figure.met is False for figure in figures))

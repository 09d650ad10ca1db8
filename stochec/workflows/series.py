"""The one runner of long jobs: sweeps, batches, backtests and replications.

A job is a series of units, such as cases or chains of days, that don't depend on each other. The runner deals
them out to shards and ranks, and passes over those that the folder holds already. Each shard gathers whatever
is finished when it ends, so the last one leaves the whole result.
"""

from __future__ import annotations

import json
import re
import shlex
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd

from stochec.errors import InputError, RunInterrupted, StochecError
from stochec.results.folder import default_name, holding
from stochec.results.ownership import DOCUMENT, require_free
from stochec.solvers.parallel.signals import catching_signals
from stochec.solvers.parallel.world import World
from stochec.workflows.solve import Job
from stochec.workflows.study import Study

MAX_CASES = 10_000

Value = TypeVar("Value")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Shard:
    """One of the processes, such as the tasks of a job array, that share a series' units."""

    number: int = 1
    count: int = 1
    part: str | None = None  # Of a sweep: only its "parallel" cases, or its "serial" ones.

    @property
    def is_whole(self) -> bool:
        return self == Shard()

    @classmethod
    def parse(cls, text: str | None, part: str | None = None) -> Shard:
        match = re.fullmatch(r"(\d+)/(\d+)", (text or "1/1").strip())
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"--shard {text} must be I/N, with I from 1 to N, such as 3/31")
        return cls(int(match[1]), int(match[2]), part)


@dataclass(frozen=True)
class Ending(Generic[Value]):
    """How a unit ended. It travels between ranks, so it should be small."""

    value: Value
    remark: str = ""  # For the line of progress.
    error: StochecError | None = None  # Why the unit has nothing to show. The series carries on.


@dataclass(frozen=True)
class Gathered(Generic[Answer]):
    answer: Answer
    document: dict[str, Any] | None  # For result.json. With None, nothing is saved.
    tables: dict[str, pd.DataFrame]


class Series(ABC, Generic[Value, Answer]):
    """What one kind of job tells the runner. Only `do` is called on other ranks than the root."""

    kind: str
    tables: Sequence[str]  # All that `gather` may give.
    study: Study  # By default, the folder lies beside it.
    units: Sequence[str]
    settings: Mapping[str, Any]  # Only jobs that agree on these may work in a folder at the same time.
    is_collective = False  # Whether all ranks work on each unit together.
    is_returned_to = True  # If not, an unsharded job takes a new folder, or needs --resume, as a solve does.
    shards_fail_alone = True  # Whether a shard raises, too, if all its own units fail.
    folder: Path | None = None  # The runner sets it first. With None, nothing is written.

    @abstractmethod
    def finished(self, units: Sequence[str], afresh: bool) -> dict[str, Ending[Value]]:
        """Those of the units that need no work. Raise InputError if the folder can't take the others.

        `afresh` is --overwrite. Change nothing here: what is there stays until its replacement exists.
        """

    @abstractmethod
    def do(self, unit: str, job: Job) -> Ending[Value]:
        """Work on the ranks of `job.world`, and store each success at once, but no failure."""

    @abstractmethod
    def commit(self, endings: Mapping[str, Ending[Value]], job: Job) -> None:
        """Store the failures, and discard what is superseded. A job that achieved nothing skips this."""

    @abstractmethod
    def gather(self, endings: Mapping[str, Ending[Value]], job: Job) -> Gathered[Answer]:
        """Sum up this shard's endings, and what others have left in the folder."""


def run_series(series: Series[Value, Answer], job: Job, shard: Shard) -> Answer:
    """Call it on every rank. If all of its units fail, it raises the first error."""
    world, afresh = job.world, bool(job.destination and job.destination.overwrite)
    is_alone = shard.is_whole and not series.is_returned_to
    with ExitStack() as stack, catching_signals(), world.together():
        folder = series.folder = world.on_root(lambda: _enter_folder(series, job, is_alone, stack))
        mine = series.units[shard.number - 1 :: shard.count]
        endings = world.on_root(lambda: series.finished(mine, afresh))
        if endings:
            job.on_message(f"Skipping {len(endings)} finished of {len(mine)}")
        endings |= _work(series, [unit for unit in mine if unit not in endings], job)

        errors = [ending.error for ending in endings.values() if ending.error]
        is_fruitless = len(errors) == len(endings)

        def conclude() -> Answer:
            with holding(folder, wait=True) if folder and not is_alone else nullcontext():
                # Other shards must hear of a failure. Apart from that, it leaves earlier results as they are.
                is_harmful = is_fruitless and (afresh or shard.is_whole)
                saves = folder is not None and not (is_harmful and (folder / DOCUMENT).exists())
                if saves:
                    series.commit(endings, job)
                gathered = series.gather(endings, job)
                if saves and gathered.document:
                    job.save(folder, gathered.document, gathered.tables, series.study.source.inputs.values())
            return gathered.answer

        answer = world.on_root(conclude)
        if len(endings) < len(mine):
            hint = f"What is finished is kept; continue with --resume --out {shlex.quote(str(folder))}"
            raise RunInterrupted(f"Interrupted. {hint if folder else 'Nothing was saved'}", result=answer)
        if errors and is_fruitless and (shard.is_whole or series.shards_fail_alone):
            raise errors[0]
    return answer


def _enter_folder(series: Series[Any, Any], job: Job, is_alone: bool, stack: ExitStack) -> Path | None:
    if (destination := job.destination) is None:
        return None
    source, kind = series.study.source, series.kind
    name, identity = default_name(source.path, kind), json.dumps(series.settings, sort_keys=True, default=str)
    folder = stack.enter_context(
        destination.claim(source.path, name, kind)
        if is_alone
        else destination.share(source.path, name, kind, identity)
    )
    require_free(folder, series.tables, destination.report, source.inputs.values())
    return folder


def _work(series: Series[Value, Any], units: Sequence[str], job: Job) -> dict[str, Ending[Value]]:
    """Every rank's endings. A signal leaves the remaining units without one."""
    world, started = job.world, time.monotonic()
    crew = world if series.is_collective else World()
    places = range(len(units)) if series.is_collective else range(world.rank, len(units), world.size)
    own: dict[int, Ending[Value]] = {}
    with suppress(RunInterrupted):
        for place in places:
            if any(crew.allgather(world.alarmed())):
                break
            ending = own[place] = series.do(units[place], replace(job, world=crew))
            left_s = (time.monotonic() - started) * (len(places) / len(own) - 1)
            left = f"{left_s / 60:.0f} min" if left_s > 90 else f"{left_s:.0f} s"
            outcome = f": {ending.remark}" if ending.remark else f" failed: {ending.error}"
            job.on_message(f"{units[place]}{outcome}" + f" (about {left} left)" * (len(own) < len(places)))
    return {units[place]: ending for place, ending in (own if crew is world else world.merge(own)).items()}

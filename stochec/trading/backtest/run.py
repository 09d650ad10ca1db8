"""Running a backtest: trading its days, storing each, and gathering the tables."""

from __future__ import annotations

import copy
import datetime as dt
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from stochec.errors import InputError, NoSolutionError
from stochec.files import sha256
from stochec.inputs.study_file import StudySource
from stochec.problems.desk import BacktestDesk, HistorySource
from stochec.results.folder import default_name, default_parent
from stochec.results.gains import reference_of
from stochec.solvers.options import DEFAULT_GAP, SolveOptions
from stochec.trading import BACKTEST_GAP, BACKTEST_TIME_LIMIT_S, BIDS
from stochec.trading.backtest.policies import REPLANS, trade
from stochec.trading.backtest.setup import chosen_days, chosen_policies
from stochec.trading.backtest.store import SUBFOLDER, DayRecord, began_quick, history_digest
from stochec.trading.backtest.summary import TABLES, DailyNotes, tabulate
from stochec.trading.batch import DAY_PATTERN
from stochec.trading.traded_run import desk_module
from stochec.workflows.records import Records
from stochec.workflows.resources import peak_mb, reset_peak_memory
from stochec.workflows.series import Ending, Gathered, Series, Shard, run_series
from stochec.workflows.solve import Job
from stochec.workflows.study import Study


@dataclass(frozen=True, kw_only=True)
class Backtest:
    """`tables` holds a DataFrame for each CSV file of the backtest's folder.

    `peak_mb` is the most memory that a rank used while it traded.
    """

    tables: dict[str, pd.DataFrame] = field(repr=False)
    notes: list[str]
    settings: dict[str, Any]
    folder: Path | None = None
    peak_mb: float = 0.0

    @property
    def summary(self) -> pd.DataFrame:
        """A row per policy: its mean welfare a day, and its gain with a 95% confidence interval."""
        return self.tables["summary"]

    @property
    def days(self) -> pd.DataFrame:
        return self.tables["days"]

    @property
    def periods(self) -> pd.DataFrame:
        return self.tables["periods"]


def backtest_study(
    study: StudySource,
    first: dt.date | str,
    last: dt.date | str,
    every: int,
    policies: Sequence[str] | str,
    replan: str,
    history: HistorySource | None,
    overrides: Mapping[str, Any],
    job: Job,
    shard: Shard,
    bids: str | None = None,
    gap: float | None = None,
) -> Backtest:
    """The job's method may be empty. It and `gap` then follow from `bids`."""
    days, policies = chosen_days(first, last, every), chosen_policies(policies)
    if replan not in REPLANS:
        raise InputError(f"--replan must be {', '.join(REPLANS[:-1])} or {REPLANS[-1]}, not {replan!r}")
    opened = Study.open(study, overrides)
    if (module := desk_module(opened.problem.name)) is None:
        raise InputError(f"{opened.source.title}: a backtest needs a bidding study or a sharing study")
    is_quick = _is_quick(bids, opened, job)
    method = job.options.method or ("ef" if is_quick else opened.default_method)
    if method not in ("ef", "ph"):
        raise InputError(f"--method must be ef or ph, not {method!r}; baseline is among --policies")
    usual_gap = BACKTEST_GAP if is_quick else DEFAULT_GAP
    options = replace(job.options, method=method, gap=usual_gap if gap is None else gap)
    if not (is_quick or options.time_limit):
        options = replace(options, time_limit=BACKTEST_TIME_LIMIT_S)
    desk = module.open_backtest(opened.source, history, method, list(map(dt.date.fromisoformat, days)))
    desk.is_quick = is_quick
    job = replace(job, options=opened.complete(options))
    return run_series(TradedDays(opened, desk, days, policies, replan, job, shard.count > 1), job, shard)


def _is_quick(bids: str | None, study: Study, job: Job) -> bool:
    """Unless it is told otherwise, a stored backtest goes on as it began."""
    if bids not in (None, *BIDS):
        raise InputError(f"--bids must be {' or '.join(BIDS)}, not {bids!r}")
    if study.problem.name != "bidding":
        if bids:
            raise InputError(f"--bids doesn't apply to a {study.problem.name} study, which places no orders")
        return True
    if bids is None and (out := job.destination) and not out.overwrite:
        folder = out.folder or default_parent(path := study.source.path) / default_name(path, TradedDays.kind)
        return job.world.on_root(lambda: began_quick(folder))
    return bids == "quick"


@dataclass(frozen=True)
class Traded:
    unsaved: list[DayRecord]  # Skipped days, and any day if there is no folder.
    peak_mb: float = 0.0


class TradedDays(Series[Traded, Backtest]):
    """A unit is a chain of days, which are traded in order. Days stored earlier count in the tables too."""

    kind, tables = "backtest", TABLES
    shards_fail_alone = False  # A few days without data are a part of any long history.

    def __init__(
        self,
        study: Study,
        desk: BacktestDesk[Any],
        days: Sequence[str],
        policies: Sequence[str],
        replan: str,
        job: Job,
        is_sharded: bool,
    ) -> None:
        self.desk, self.days, self.policies, self.replan = desk, days, policies, replan
        self.study, self.is_sharded = study, is_sharded
        self._options, self._world = job.options, job.world
        self.chains: dict[str, list[str]] = {}  # By their first day.
        for day in days:
            last = next(reversed(self.chains.values()), [])
            if last and last[-1] == self._day_before(day):
                last.append(day)
            else:
                self.chains[day] = [day]
        self.units = list(self.chains)
        self._day_settings = _settings(study, job.options, replan) | (
            {} if desk.is_quick else {"--bids": "solve"}
        )
        whole_history = history_digest(desk.history, desk.history.index.max())
        self.settings = self._day_settings | {"policies": ",".join(policies), "history": whole_history}

    @property
    def records(self) -> Records | None:
        return Records(self.folder / SUBFOLDER, DAY_PATTERN, self._day_settings) if self.folder else None

    def finished(self, units: Sequence[str], afresh: bool) -> dict[str, Ending[Traded]]:
        if self.records is None:
            return {}
        if not afresh:
            self.records.require_same_settings()
        done = {unit for unit in units if not afresh and all(map(self._is_finished, self.chains[unit]))}
        self.records.require_room(day for unit in units if unit not in done for day in self.chains[unit])
        return {unit: Ending(Traded([])) for unit in units if unit in done}

    def do(self, unit: str, job: Job) -> Ending[Traded]:
        afresh = bool(job.destination and job.destination.overwrite)
        unsaved, skipped, most_mb = [], [], 0.0
        record = None if afresh else self._record_before(unit)
        for day in self.chains[unit]:
            reset_peak_memory()  # It also frees what the last day's models and solver left behind.
            record = self._trade(day, None if afresh else self._current(day), record)
            most_mb = max(most_mb, record.peak_mb)
            if self.records and not record.skipped:
                self.records.write(day, asdict(record))
            else:
                unsaved.append(record)
            skipped += [record.skipped] if record.skipped else []
        if len(skipped) < len(self.chains[unit]):
            return Ending(Traded(unsaved, most_mb), "traded")
        reason = f"No day from {self.days[0]} to {self.days[-1]} could be traded. {skipped[0]}"
        return Ending(Traded(unsaved, most_mb), f"skipped. {skipped[0]}", InputError(reason))

    def commit(self, endings: Mapping[str, Ending[Traded]], job: Job) -> None:
        assert self.records
        afresh = bool(job.destination and job.destination.overwrite)
        for record in (record for ending in endings.values() for record in ending.value.unsaved):
            earlier = self._stored(record.day)
            if not (earlier and earlier.policies.keys() - record.policies.keys()):
                self.records.write(record.day, asdict(record))
        if afresh and len(endings) == len(self.units) and not self.is_sharded:
            self.records.keep_only(self.days)
        elif all(map(self._stored, self.days)):
            self.records.keep_only(list(filter(self._stored, self.records.names())))

    def gather(self, endings: Mapping[str, Ending[Traded]], job: Job) -> Gathered[Backtest]:
        desk, days = self.desk, self.days
        unsaved = {record.day: record for ending in endings.values() for record in ending.value.unsaved}
        held = {*unsaved, *(self.records.names() if self.records else ())}
        counted, outdated, daily = set(), [], DailyNotes()

        def records() -> Iterator[DayRecord]:
            for day in sorted(held):
                record = self._current(day) or unsaved.get(day)
                if day in unsaved and self._is_done(earlier := self._stored(day)):
                    record = earlier
                    outdated.append(day)
                if record and (record.skipped or self._is_done(record)):
                    counted.add(day)
                    if self._is_done(record):
                        daily.add(record)
                    yield replace(record, skipped=None) if self._is_done(record) else record

        tables = tabulate(records(), self.policies, desk.storage)
        notes = [desk.assumptions, *desk.history.attrs.get("notes", []), *daily.listed()]
        if skipped := len(tables["skipped"]):
            notes.append(f"Skipped for all policies: {skipped} of {len(counted)} days. skipped.csv says why.")
        if outdated:
            notes.append(
                f"Warning: {len(outdated)} days, from {outdated[0]}, are kept as they were traded on an "
                f"earlier history. On this one: {unsaved[outdated[0]].skipped}"
            )
        traded = tables["days"]["day"].unique() if "days" in tables else []
        notes += desk.notes_on([dt.date.fromisoformat(day) for day in traded])
        if waiting := len(set(days) - counted):
            notes.append(f"Not traded yet: {waiting} of the {len(days)} days from {days[0]} to {days[-1]}.")
        if stale := len(held - counted - set(days)):
            notes.append(f"Left out: {stale} earlier days, traded by other policies or on another history.")
        settings = {"study": self.study.location, "overrides": self.study.source.overrides}
        settings |= {
            "replan": self.replan,
            "bids": "quick" if desk.is_quick else "solve",
            "method": self._options.method,
            "problem": self.study.problem.name,
        }
        used_mb = max([peak_mb(), *(ending.value.peak_mb for ending in endings.values())])
        backtest = Backtest(
            tables=tables, notes=notes, settings=settings, folder=self.folder, peak_mb=used_mb
        )
        return Gathered(backtest, to_document(backtest) if "days" in tables else None, tables)

    def _trade(self, day: str, earlier: DayRecord | None, before: DayRecord | None) -> DayRecord:
        record = DayRecord(
            day, _digest(self.desk, day), None, _still_valid(earlier, before) if earlier else {}
        )
        date, solving = dt.date.fromisoformat(day), (self._options, self._world)
        try:
            for policy in (policy for policy in self.policies if policy not in record.policies):
                record.policies[policy] = trade(
                    self.desk, date, policy, self.replan, _start(before, policy), *solving
                )
        except (InputError, NoSolutionError) as error:
            record.skipped = " ".join(str(error).split())
        return replace(record, peak_mb=round(peak_mb(), 1))

    def _stored(self, day: str) -> DayRecord | None:
        stored = self.records and self.records.read(day)
        return DayRecord(**stored) if stored else None

    def _current(self, day: str) -> DayRecord | None:
        """The day's record, unless the history up to that day has been revised since."""
        record = self._stored(day)
        return record if record and record.history == _digest(self.desk, day) else None

    def _is_done(self, record: DayRecord | None) -> bool:
        return record is not None and record.policies.keys() >= set(self.policies)

    def _is_finished(self, day: str) -> bool:
        record, before = self._current(day), self._record_before(day)
        return record is not None and self._is_done(replace(record, policies=_still_valid(record, before)))

    def _day_before(self, day: str) -> str | None:
        """If it is in the same chain."""
        date = dt.date.fromisoformat(day)
        before = date - dt.timedelta(1)
        return str(before) if self.desk.chain_of(before) == self.desk.chain_of(date) else None

    def _record_before(self, day: str) -> DayRecord | None:
        """A backtest that is extended goes on from its last day."""
        return self._current(before) if (before := self._day_before(day)) else None


def _start(before: DayRecord | None, policy: str) -> dict[str, float]:
    return before.policies.get(policy, {}).get("state", {}) if before and not before.skipped else {}


def _still_valid(record: DayRecord, before: DayRecord | None) -> dict[str, dict[str, Any]]:
    """The policies that started the day from where the day before now ends."""
    return {
        name: own for name, own in record.policies.items() if own.get("start", {}) == _start(before, name)
    }


def _settings(study: Study, options: SolveOptions, replan: str) -> dict[str, str]:
    """What must stay the same for days to belong to one backtest. The history is judged day by day."""
    source = study.source
    keys = copy.deepcopy({name: table for name, table in source.keys.items() if name != "problem"})
    history = keys.get("scenarios", {}).pop("history", None) or keys.pop("history", {}).get("file")
    keys.get("scenarios", {}).pop("day", None)
    if keys.get("edition") == 1:
        del keys["edition"]
    settings = {f"[{name}]": json.dumps(table, sort_keys=True, default=str) for name, table in keys.items()}
    settings |= {name: sha256(path) for name, path in source.inputs.items() if name != history}
    asked = {"replan": replan} | {name: getattr(options, name) for name in ("method", "gap", "abs_gap")}
    return settings | {f"--{name.replace('_', '-')}": str(value) for name, value in asked.items()}


def _digest(desk: BacktestDesk[Any], day: str) -> str:
    return history_digest(desk.relied_on, desk.calendar.period_edges(dt.date.fromisoformat(day))[-1])


def to_document(backtest: Backtest) -> dict[str, Any]:
    summary = backtest.tables.get("summary", pd.DataFrame({"policy": []}))
    return {
        "format": 1,
        "kind": "backtest",
        **backtest.settings,
        "reference": reference_of(summary["policy"].tolist()) if len(summary) else None,
        "policies": summary.to_dict("records"),
        "skipped": backtest.tables["skipped"].to_dict("records"),
        "notes": backtest.notes,
        "peak_mb": round(backtest.peak_mb, 1),
    }

"""A backtest's tables, and each policy's gain with its uncertainty."""

from __future__ import annotations

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stochec.problems.desk import Storage
from stochec.results.gains import Gain, money_columns, reference_of
from stochec.trading.backtest.policies import OUT_OF_TIME, UNPROVEN
from stochec.trading.backtest.store import DayRecord
from stochec.trading.stored_energy import stored_energy_eur, with_stored_energy

TABLES = ("summary", "days", "periods", "promises", "skipped")
YEAR_DAYS = 365


def tabulate(
    records: Iterable[DayRecord], policies: Sequence[str], storage: Storage | None = None
) -> dict[str, pd.DataFrame]:
    skipped, outcomes = [], dict[tuple[str, str], dict[str, Any]]()
    for record in records:
        if record.skipped:
            skipped.append((record.day, record.skipped))
        for policy in () if record.skipped else policies:
            columns = record.policies[policy]["periods"]
            numbers = {name: np.array(values, float) for name, values in columns.items() if name != "time"}
            frame = pd.DataFrame({"time": columns["time"], "policy": policy} | numbers)
            outcomes[record.day, policy] = record.policies[policy] | {"periods": frame}
    tables = {"skipped": pd.DataFrame(skipped, columns=["day", "reason"], dtype=object)}
    if not outcomes:
        return tables
    days, periods, promises, stored_eur = [], [], [], _stored_energy_eur(outcomes)
    for (day, policy), outcome in outcomes.items():
        keys, value_eur = {"day": day, "policy": policy}, stored_eur.get((day, policy), 0.0)
        periods.append(own := with_stored_energy(outcome["periods"], value_eur))
        days.append(keys | {name: round(own[name].to_numpy().sum(), 6) + 0.0 for name in money_columns(own)})
        promises.append(
            keys
            | {"promised_eur": outcome["promised_eur"] + value_eur, "earned_eur": days[-1]["welfare_eur"]}
            | {"gap": math.nan if outcome["gap"] is None else outcome["gap"]}
            | {name: round(float(own[name].abs().sum()), 6) for name in own.filter(["imbalance_mwh"])}
            | {"unmet": " ".join(outcome["notes"])}
        )
    tables |= {"days": pd.DataFrame(days).fillna(0.0), "promises": pd.DataFrame(promises)}
    tables |= {"periods": pd.concat(periods, ignore_index=True)}
    tables["summary"] = _with_yardsticks(_summarise(tables["promises"], policies), tables["periods"], storage)
    return {name: tables[name] for name in TABLES}


def _stored_energy_eur(outcomes: dict[tuple[str, str], dict[str, Any]]) -> dict[tuple[str, str], float]:
    """By the last day of each chain, and policy. A backtest that version 0.2 began goes on without it."""
    if not all("stores" in outcome for outcome in outcomes.values()):
        return {}
    chains: dict[tuple[str, str], list[dict[str, list[float]]]] = {}
    for (day, policy), outcome in outcomes.items():
        before = str(dt.date.fromisoformat(day) - dt.timedelta(1)), policy
        goes_on = outcome["start"] and before in outcomes and outcomes[before]["state"] == outcome["start"]
        chains[day, policy] = [*(chains.pop(before) if goes_on else []), outcome["stores"]]
    return {last: stored_energy_eur(chain) for last, chain in chains.items()}


def _summarise(promises: pd.DataFrame, policies: Sequence[str]) -> pd.DataFrame:
    """A row per policy, of daily means."""
    own = {policy: promises[promises["policy"] == policy] for policy in policies}
    reference_eur = own[reference_of(policies)]["earned_eur"].to_numpy()
    return pd.DataFrame(
        {"policy": policy, "days": len(days), "welfare_eur": days["earned_eur"].mean()}
        | Gain.of(days["earned_eur"].to_numpy() - reference_eur)._asdict()
        | {name: days[name].mean() for name in days.filter(["promised_eur", "imbalance_mwh"])}
        for policy, days in own.items()
    )


def _with_yardsticks(summary: pd.DataFrame, periods: pd.DataFrame, storage: Storage | None) -> pd.DataFrame:
    """The figures by which batteries are compared. A share of a loss would mean nothing."""
    welfare_eur = summary.set_index("policy")["welfare_eur"]
    if welfare_eur.get("hindsight", 0.0) > 0:
        summary["share_of_hindsight"] = summary["welfare_eur"] / welfare_eur["hindsight"]
    if storage and storage.is_alone:
        summary["eur_per_mw_year"] = YEAR_DAYS * summary["welfare_eur"] / storage.power_mw
    if storage:
        discharged_mwh = summary["policy"].map(periods.groupby("policy")["discharge_mwh"].sum())
        summary["cycles_per_day"] = discharged_mwh / summary["days"] / storage.capacity_mwh
    return summary


class DailyNotes:
    """The notes of many days. Those that differ only in their figures count as one, in its latest words."""

    def __init__(self) -> None:
        self._days: dict[str, dict[str, str]] = {}
        self._traded = 0

    def add(self, record: DayRecord) -> None:
        self._traded += 1
        for outcome in record.policies.values():
            for note in [*outcome.get("study_notes", []), *({OUT_OF_TIME, UNPROVEN} & set(outcome["notes"]))]:
                self._days.setdefault(re.sub(r"\b\d(.*\b\d+)?", "", note), {})[record.day] = note

    def listed(self) -> list[str]:
        notes = []
        for by_day in self._days.values():
            last = max(by_day)
            when = f" (on {len(by_day)} of {self._traded} days, last on {last})"
            notes.append(by_day[last] + when * (len(by_day) < self._traded or len(set(by_day.values())) > 1))
        return sorted(notes, key=lambda note: not note.startswith("Warning"))

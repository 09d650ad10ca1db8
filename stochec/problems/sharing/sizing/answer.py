"""The sizes as a board wants them: what they cost and save, and what each member then pays."""

from __future__ import annotations

import copy
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from stochec.community.sizes import USUAL_INTEREST_RATE, USUAL_LIFE_YEARS
from stochec.inputs.wording import list_briefly
from stochec.problems.contract import Solution
from stochec.problems.risk import mean_cvar_weights, tail_weights
from stochec.problems.sharing.baseline import baseline_schedule
from stochec.problems.sharing.costs import Costs
from stochec.problems.sharing.plan import schedule_table
from stochec.problems.sharing.sizing import finance
from stochec.problems.sharing.sizing.law import law_sizes
from stochec.problems.sharing.sizing.operation import Operation, operate
from stochec.problems.sharing.sizing.search import find_sizes
from stochec.problems.sharing.sizing.study import SizingStudy
from stochec.problems.sharing.violations import worst
from stochec.solvers.run import Run

TABLES = ("sizes", "years", "bills", "schedule")
SHARING_STUDY = "sharing.toml"


def solve(study: SizingStudy, run: Run) -> Solution | None:
    outcome, worth_eur = None, np.full(len(study.sizes), np.nan)
    if run.options.method == "baseline":
        built = operate(study, law_sizes(study), run, baseline_schedule)
    else:
        built, outcome, worth_eur = find_sizes(study, run)
    unbuilt = operate(study, np.zeros(len(study.sizes)), run)
    if not run.world.is_root:
        return None
    # Within its gap, a solver may end on sizes that lose money.
    is_replaced = outcome is not None and built.sizes.any() and unbuilt.objective <= built.objective
    audit = _audit(built, outcome.objective if outcome else None)
    if is_replaced:
        built, worth_eur = unbuilt, np.full(len(study.sizes), np.nan)
    extras = _figures(built, unbuilt)
    notes = [*_notes(built, extras, outcome is not None), *(outcome.notes if outcome else ())]
    return Solution(
        objective=built.objective,
        bound=None if outcome is None or outcome.bound is None else min(outcome.bound, built.objective),
        terms=_terms_eur(built),
        audit=audit,
        tables=_tables(built, unbuilt, worth_eur),
        extras=extras,
        notes=notes,
        texts={SHARING_STUDY: sharing_study(study, built.sizes, run.folder or Path.cwd())},
    )


def sharing_study(study: SizingStudy, values: np.ndarray, folder: Path) -> str:
    """The same study with these sizes as numbers, and its files named from `folder`."""
    keys: dict[str, Any] = copy.deepcopy(study.source.keys) | {"problem": "sharing"}
    if study.keys.years and "history" not in keys:
        keys["history"] = {"file": study.keys.years[0].history}
    for name in ("years", "budget", "risk"):
        keys.pop(name, None)
    for size, value in zip(study.sizes, values, strict=True):
        tables = keys[size.asset.kind]
        table = (
            next(one for one in tables if one.get("name") == size.asset.name)
            if isinstance(tables, list)
            else tables
        )
        table[size.written_key] = round(float(value) / size.per_written, 6)
    paths = {
        name: Path(os.path.relpath(path, folder)).as_posix()
        for name, path in study.source.inputs.items()
        if name.removesuffix(".csv") not in study.source.derived  # Those are saved beside it.
    }

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(entry) for key, entry in value.items() if entry is not None}
        if isinstance(value, list):
            return [moved(entry) for entry in value]
        if not isinstance(value, str):
            return value
        name, mark, column = value.partition("#")
        return paths.get(value) or paths.get(name, name) + mark + column

    return f"# The sizes that were chosen, for `stochec backtest`.\n{tomli_w.dumps(moved(keys))}"


def _terms_eur(built: Operation) -> dict[str, float]:
    study = built.study
    weights = mean_cvar_weights(built.costs_eur, study.probability, study.keys.risk)
    terms = {
        name: float(weights @ built.by_year(lambda month, name=name: month.terms_eur.get(name, 0.0)))  # type: ignore[misc]
        for name in dict.fromkeys(name for month in built.months for name in month.terms_eur)
    }
    return terms | {"sizes": built.sizes_eur}


def _audit(built: Operation, solver_eur: float | None) -> dict[str, float]:
    audit = worst(item for month in built.months for item in month.audit.items())
    audit["budget"] = finance.over_budget(built.study, built.sizes)
    if solver_eur is not None:
        # The ledgers may find less: a solver may pay a fixed cost for nothing, or divide CVaR's value badly.
        audit["cost"] = max(built.objective - solver_eur, 0.0) / max(
            sum(map(abs, _terms_eur(built).values())), 1.0
        )
    return audit


def _saving_eur_year(built: Operation, unbuilt: Operation) -> np.ndarray:
    """By year, after the sizes' own cost."""
    return (unbuilt.costs_eur - built.costs_eur) / built.study.span_years


def _figures(built: Operation, unbuilt: Operation) -> dict[str, Any]:
    study, saving_eur = built.study, _saving_eur_year(built, unbuilt)
    gross_eur = float(study.probability @ saving_eur) + built.sizes_eur / study.span_years
    investment_eur = float(finance.investments_eur(study, built.sizes).sum())
    figures = {
        "cost_without_investment": unbuilt.objective,
        "saving_eur_year": float(study.probability @ saving_eur),
        "least_saving_eur_year": float(saving_eur.min()),
        "most_saving_eur_year": float(saving_eur.max()),
        "investment_eur": investment_eur,
        "payback_years": investment_eur / gross_eur if gross_eur > 0 and built.sizes.any() else None,
        "net_present_value_eur": finance.net_present_value_eur(study, built.sizes, gross_eur),
        "cost_under_key": built.sizes_eur
        + float(study.probability @ built.by_year(lambda month: month.keyed_eur)),
        "expected_cost": float(study.probability @ built.costs_eur),
    }
    if study.is_risk_averse:
        tail = tail_weights(built.costs_eur, study.probability, study.keys.risk.alpha)
        figures["cvar"] = float(tail @ built.costs_eur)
    return figures


def _notes(built: Operation, figures: dict[str, Any], is_optimised: bool) -> list[str]:
    study, notes = built.study, []
    chosen = [(size, value) for size, value in zip(study.sizes, built.sizes, strict=True) if value > 0]
    if not chosen:
        return ["Nothing pays: within the gap, the best choice is to build nothing."] if is_optimised else []
    if largest := [
        size.name for size, value in chosen if value >= size.terms.rounded_down(size.terms.max) * (1 - 1e-6)
    ]:
        notes.append(f"These sizes end at their max, so more might pay: {list_briefly(largest, 8)}.")
    if assumed := [size.name for size, _ in chosen if "life_years" not in size.terms.model_fields_set]:
        notes.append(
            f"The investment, payback and net present value take a life of {USUAL_LIFE_YEARS} years, and "
            f"{USUAL_INTEREST_RATE:.0%} interest unless one is given, for {list_briefly(assumed)}."
        )
    if (more_eur := figures["cost_under_key"] - figures["expected_cost"]) >= 0.005:
        notes.append(
            f"The sizes are chosen for the best sharing. Under the {study.keys.sharing.key} key, "
            f"the cost is {more_eur:,.2f} EUR more."
        )
    if is_optimised:
        notes.append(
            "Each month is planned with hindsight, which flatters a battery. "
            f"A backtest of {SHARING_STUDY} shows how much of the saving is left without it."
        )
    return notes


def _tables(built: Operation, unbuilt: Operation, worth_eur: np.ndarray) -> dict[str, pd.DataFrame]:
    study = built.study
    unit = np.array([size.per_written for size in study.sizes])
    yearly_eur = finance.yearly_costs_eur(study, built.sizes)
    sizes = {
        "asset": [size.asset.label for size in study.sizes],
        "key": [size.written_key for size in study.sizes],
        "size": (built.sizes / unit).round(9),
        "max": (np.array([size.terms.max for size in study.sizes]) / unit).round(9),
        "yearly_cost_eur": yearly_eur,
        "investment_eur": finance.investments_eur(study, built.sizes),
        "next_unit_costs_eur": unit * [size.terms.yearly_eur for size in study.sizes],
        "next_unit_saves_eur": (unit * worth_eur / study.span_years).round(4),
    }
    years = {
        "year": np.arange(len(study.years)) + 1,
        "history": [year.name or "" for year in study.years],
        "probability": study.probability,
        "cost_before_eur": unbuilt.costs_eur,
        "cost_after_eur": built.costs_eur,
        "yearly_saving_eur": _saving_eur_year(built, unbuilt),
    }
    before_eur, after_eur = (
        study.probability @ one.by_year(lambda month: month.bills_eur) for one in (unbuilt, built)
    )
    owner_of = dict(zip((asset.label for asset in study.keys.assets), study.keys.owners, strict=True))
    owners = [owner_of[size.asset.label] for size in study.sizes]
    bills = {
        "member": [member.name for member in study.keys.members],
        "bill_before_eur": before_eur,
        "bill_after_eur": after_eur,
        "own_sizes_eur": np.bincount(owners, study.span_years * yearly_eur, len(before_eur)),
    }
    tables = {"sizes": sizes, "years": years, "bills": bills}
    return {name: pd.DataFrame(columns) for name, columns in tables.items()} | {
        "schedule": _schedule_table(built)
    }


def _schedule_table(built: Operation) -> pd.DataFrame:
    study, tables = built.study, []
    for (year, number), month in zip(study.cells, built.months, strict=True):
        table = schedule_table(Costs(study.situation(year, number, built.sizes), month.schedule))
        period = table["period"] + study.months[number].start
        tables.append(table.assign(scenario=year + 1, probability=study.probability[year], period=period))
    return pd.concat(tables, ignore_index=True)

"""From a series in its file's unit to its column's, with an account of what was decided."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from stochec.errors import InputError
from stochec.inputs.conventions.meters import differences, looks_like_total
from stochec.inputs.conventions.placing import Reading
from stochec.inputs.conventions.stated import ABOVE_HEADER, Given, Stated
from stochec.inputs.conventions.units import EUR_MW_H, EUR_MWH, MW, SHARE, Unit, convert
from stochec.inputs.downloads.download import FileSeries
from stochec.inputs.history import forecast_subject, implausible_rows, is_market_column, is_price, is_share
from stochec.inputs.periods import Periods


@dataclass(frozen=True)
class Target:
    """A history column, with all that the user has said about its files."""

    column: str
    given: Given
    unit: Unit | None = None
    capacity_mw: float | None = None

    @property
    def own_unit(self) -> Unit | None:
        if not is_market_column(self.column):
            return SHARE if is_share(self.column) else None
        if is_price(self.column):
            return EUR_MW_H if self.column.startswith(("reserve", "fcr")) else EUR_MWH
        return SHARE if is_share(self.column) else MW


@dataclass
class Converted:
    series: FileSeries
    periods: Periods
    written: np.ndarray
    """The values before their conversion."""
    account: str


def load(series: FileSeries, target: Target) -> Converted:
    is_unfit = series.unfit_for and re.fullmatch(series.unfit_for, target.column)
    if is_unfit and is_market_column(target.column) and not target.unit:
        raise InputError(f"{series.file}: {series.label} {series.caution}, so it can't be {target.column}")
    reading = series.load(target.given)
    wanted = target.own_unit
    if wanted is None:
        return Converted(
            series, reading.periods, reading.periods.values, f"{reading.account}, values as they are"
        )
    unit = _decide_unit(series, target, wanted)
    if _is_running_total(series, reading, unit.value, target):
        periods = reading.periods
        read_s = periods.start_s + periods.length_s * reading.is_read_at_end
        account = f"{reading.account}, as the differences of a running total"
        reading = Reading(differences(replace(periods, start_s=read_s)), account)
    written = reading.periods.values
    _check(series, reading, unit, target, wanted)
    periods = replace(reading.periods, values=convert(written, reading.periods.length_s, unit.value, wanted))
    account = f"{reading.account}, in {unit.value.name} ({unit.source})"
    if wanted.kind == "share" and unit.value.kind != "share":
        assert target.capacity_mw is not None
        periods.values = periods.values / target.capacity_mw
        account += f", divided by {target.capacity_mw:g}" + " MW" * (unit.value.kind == "power")
    _check_shares(series, periods.values, unit, target)
    return Converted(series, periods, written, account)


def check_sum(terms: list[list[FileSeries]], total: Periods, target: Target) -> None:
    first = terms[0][0]
    if not is_share(target.column) or not len(total.values):
        return
    if not target.capacity_mw or (first.unit and first.unit.value.kind == "share" and not target.unit):
        raise InputError(
            f"{first.file}: shares of different capacities can't be summed; sum the output in MW"
        )
    _check_shares(first, total.values, Stated(MW, "the sum"), target)


def _decide_unit(series: FileSeries, target: Target, wanted: Unit) -> Stated[Unit]:
    if target.unit:
        return Stated(target.unit, "--unit")
    # A title may name the currency of a table whose column holds no price.
    is_aside = series.unit and series.unit.source == ABOVE_HEADER and series.unit.value.kind == "price"
    if series.unit and not (is_aside and wanted.kind != "price"):
        return series.unit
    return Stated(MW if wanted.kind == "share" and target.capacity_mw else wanted, "assumed")


def _is_running_total(series: FileSeries, reading: Reading, unit: Unit, target: Target) -> bool:
    if unit.is_total or not (unit.is_per_period and unit.kind == "power") or (target.unit and series.unit):
        return unit.is_total
    verdict = looks_like_total(series.label, reading.periods)
    option = f"--unit {target.column}={unit.name.split()[0]}"
    if verdict == "hardly":
        series.caution = f"never falls. If it is a meter's running total, give {option}-total"
    if verdict == "perhaps" and not target.unit:
        raise InputError(
            f"{series.file}: {series.label} rises without falling, so it may be a meter's running "
            f"total. If it is, give {option}-total, and if each value is one period's, {option}"
        )
    return verdict == "surely"


def _check(series: FileSeries, reading: Reading, stated: Stated[Unit], target: Target, wanted: Unit) -> None:
    unit, column, periods = stated.value, target.column, reading.periods
    subject = f"{series.file}: {series.label}"
    overrule = f"If that is wrong, give --unit {column}=UNIT"
    is_known = ~np.isnan(periods.values)
    values = periods.values[is_known]
    if unit.doubt:
        raise InputError(f"{subject} {unit.doubt}. {overrule}")
    if unit.kind != wanted.kind and (wanted.kind != "share" or unit.kind == "price"):
        raise InputError(
            f"{subject} is in {unit.name} ({stated.source}), but {column} is in {wanted.name}. {overrule}"
        )
    if unit.kind != wanted.kind and not target.capacity_mw:
        whose = "of all that is forecast" if column != forecast_subject(column) else "installed"
        hint = f"MW, with the capacity {whose}" if unit.kind == "power" else "1000, for W/m² at full output"
        raise InputError(f"{subject} is in {unit.name}, not a share; give --capacity {column}={hint}")
    if unit.length_s and wanted is EUR_MW_H and (periods.length_s[is_known] != unit.length_s).any():
        minutes = periods.length_s[is_known & (periods.length_s != unit.length_s)][0] // 60
        raise InputError(
            f"{subject} is in {unit.name}, in rows of {minutes} minutes, so it may be per hour or not; "
            f"give --unit {column}=EUR/MW/h, EUR/MW/15min or EUR/MW/period"
        )
    if unit.is_per_period and not reading.has_sure_lengths and len(values):
        raise InputError(
            f"{subject} is in {unit.name}, but its times don't show how long each period is; "
            "add a column named end, with the periods' ends"
        )
    if stated.source == "--unit" or not len(values):
        return
    if unit.name == "%" and 0 < values.max() <= 1:
        raise InputError(
            f"{subject} is in %, but never above 1, so it may hold shares; "
            f"give --unit {column}=% or {column}=share"
        )


def _check_shares(series: FileSeries, values: np.ndarray, unit: Stated[Unit], target: Target) -> None:
    column = target.column
    if not len(rows := implausible_rows(column, values)):
        return
    extreme = values[rows[np.abs(values[rows]).argmax()]]
    if unit.value.kind != "share":
        hint = f"check its capacity, which --capacity {column}=MW gives"
    elif unit.source == "assumed":
        hint = f"for output in MW, give --capacity {column}=MW"
    else:
        hint = f"is it in percent? Then give --unit {column}=%"
    raise InputError(f"{series.file}: {column} would be {extreme:g}, not a share between 0 and 1; {hint}")

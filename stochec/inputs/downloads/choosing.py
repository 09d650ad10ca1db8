"""Which of the series in the files go into which column. Whatever is left out is named in the notes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

from stochec.errors import InputError
from stochec.inputs.downloads.areas import DEFAULT_AREA, area_code
from stochec.inputs.downloads.download import Series
from stochec.inputs.history import VALUE_COLUMNS, is_price
from stochec.inputs.wording import list_briefly


def some(names: Iterable[str], shown: int = 3) -> str:
    return list_briefly(list(dict.fromkeys(names)), shown, "; ")


def in_area(source: str, series: list[Series], area: str | None, notes: list[str]) -> list[Series]:
    """Without a choice of area, the only one there is, or else the default."""
    areas = {area_code(one.area): one.area for one in series if one.area}
    if not areas or (area is None and len(areas) == 1):
        return series
    wanted = area_code(area or DEFAULT_AREA)
    if wanted not in areas:
        raise InputError(
            f"{source} has nothing for {area or DEFAULT_AREA}; "
            f"choose with --area from {some(areas.values(), 12)}"
        )
    if area is None:
        others = some(name for code, name in areas.items() if code != wanted)
        notes.append(f"{source}: took {areas[wanted]}; --area chooses another ({others})")
    return [one for one in series if not one.area or area_code(one.area) == wanted]


def named(source: str, series: list[Series], name: str) -> list[Series]:
    """The series whose label is `name`, or else contains it."""
    chosen = [one for one in series if one.label.lower() == name.lower()]
    chosen = chosen or [one for one in series if name.lower() in one.label.lower()]
    if len({one.label for one in chosen}) != 1:
        count = "several series" if chosen else "no series"
        raise InputError(f"{source} has {count} named like {name!r}: {_labels(chosen or series)}")
    return chosen


def for_column(source: str, series: list[Series], column: str, notes: list[str]) -> list[Series]:
    """Those known to belong in `column` and those alone in their file, or else the only kind there is."""
    labels = defaultdict(set)
    for one in series:
        labels[one.file].add(one.label)
    chosen = [one for one in series if one.column == column]
    alone = [one for one in series if one.column is None and len(labels[one.file]) == 1]
    # Beside files known to belong, another indicator in the same folder is no continuation of them.
    chosen = chosen or alone
    if not chosen:
        chosen = [one for one in series if one.column] or series
        if len({one.column or one.label for one in chosen}) > 1:
            raise InputError(
                f"{source} has several series, and none is known to be {column}; "
                f"choose as {column}='{source}#NAME' from {_labels(series)}"
            )
    _check_kind(source, chosen[0], column, notes)
    taken = {id(one) for one in chosen}
    files = {one.file for one in chosen}
    rest = [one for one in series if id(one) not in taken and (one.column or one.file not in files)]
    if rest:
        notes.append(f"{source}: not used for {column}: {some(one.label for one in rest)}")
    return chosen


def _check_kind(source: str, series: Series, column: str, notes: list[str]) -> None:
    if series.column not in (None, column) and column in VALUE_COLUMNS:
        if not (is_price(column) and is_price(series.column)):
            raise InputError(
                f"{source} holds {series.label}, which belongs in {series.column}, not in {column}"
            )
        notes.append(f"{source}: {series.label} is usually {series.column}, and goes into {column} as asked")
    elif (
        is_price(column)
        and series.label.startswith("ESIOS")
        and not re.search("(?i)pre[cç]|price", series.label)
    ):
        notes.append(f"{source}: {column} is a price, but {series.label} doesn't seem to be one")


def by_own_column(source: str, series: list[Series], notes: list[str]) -> dict[str, list[Series]]:
    """For a source given without COLUMN=."""
    columns = defaultdict(list)
    for one in series:
        if one.column:
            columns[one.column].append(one)
    if not columns:
        raise InputError(
            f"{source} doesn't show which column it is for ({_labels(series)}); write COLUMN={source}"
        )
    if rest := [one.label for one in series if not one.column]:
        notes.append(f"{source}: left out, as no column is known for it: {some(rest)}")
    return columns


def latest_revisions(column: str, series: list[Series], notes: list[str]) -> list[Series]:
    latest: dict[object, int] = defaultdict(int)
    for subject, number in (one.revision for one in series if one.revision):
        latest[subject] = max(latest[subject], number)
    outdated = {one.file for one in series if one.revision and one.revision[1] < latest[one.revision[0]]}
    if outdated:
        notes.append(f"{column}: a later revision replaces {some(sorted(outdated))}")
    return [one for one in series if one.file not in outdated]


def _labels(series: list[Series]) -> str:
    return some((one.label for one in series), 12)

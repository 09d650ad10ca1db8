"""Which of the series in the files go into which column. Whatever is left out is named in the notes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

from stochec.errors import InputError
from stochec.inputs.conventions.stated import words
from stochec.inputs.downloads.areas import DEFAULT_AREA, area_code
from stochec.inputs.downloads.download import FileSeries
from stochec.inputs.history import forecast_subject, is_market_column, is_price
from stochec.inputs.tables import normalise
from stochec.inputs.wording import list_briefly


def some(names: Iterable[str], shown: int = 3) -> str:
    return list_briefly(list(dict.fromkeys(names)), shown, "; ")


def in_area(source: str, series: list[FileSeries], area: str | None, notes: list[str]) -> list[FileSeries]:
    """Without a choice of area, the only one there is, or else the publisher's own or the default."""
    areas = {area_code(one.area): one.area for one in reversed(series) if one.area}
    if not areas or (area is None and len(areas) == 1):
        return series
    name = area or next((one.area for one in series if one.is_home_area), None) or DEFAULT_AREA
    wanted = area_code(name)
    choices = [one.area for one in series if one.area and area_code(one.area) != wanted]
    if wanted not in areas:
        cause = f"has nothing for {area}" if area else "holds several areas"
        raise InputError(f"{source} {cause}; choose with --area from {some(choices, 12)}")
    if area is None:
        notes.append(f"{source}: took {areas[wanted]}; --area chooses another ({some(choices)})")
    return [one for one in series if not one.area or area_code(one.area) == wanted]


def named(source: str, series: list[FileSeries], name: str, column: str | None) -> list[list[FileSeries]]:
    """The terms of the sum that `name` asks for: one series, or A+B, or all that fit a pattern with *."""
    is_sum = "+" in name and not any(name.lower() in one.label.lower() for one in series)
    terms: dict[str, list[FileSeries]] = {}
    for part in map(str.strip, name.split("+") if is_sum else [name]):
        by_label = defaultdict(list)
        for one in _matching(series, part, column):
            by_label[one.label].append(one)
        if not by_label or (len(by_label) > 1 and "*" not in part):
            count, hint = ("several series", f"; #{part}* sums them") if by_label else ("no series", "")
            raise InputError(
                f"{source} has {count} named like {part!r}: {some(by_label or _labels(series), 12)}{hint}"
            )
        if repeated := terms.keys() & by_label.keys():
            raise InputError(f"{source}: #{name} counts {some(repeated)} twice")
        terms |= by_label
    return list(terms.values())


def _matching(series: list[FileSeries], name: str, column: str | None) -> list[FileSeries]:
    """The closest kind of match counts, so that meter 1 is not meter 10."""
    pattern = ".*".join(map(re.escape, name.lower().split("*")))
    wanted = words(name) if "*" not in name else []
    for fits in (
        lambda label: label.lower() == name.lower(),
        lambda label: wanted and re.search(rf"(?<![^\W_]){pattern}(?![^\W_])", label.lower()),
        lambda label: name and re.search(pattern, label.lower()),
        lambda label: wanted and set(wanted) <= set(words(label)),
    ):
        if chosen := [one for one in series if fits(one.label)]:
            return [one for one in chosen if column and one.column == column] or chosen
    return []


def for_column(source: str, series: list[FileSeries], column: str, notes: list[str]) -> list[FileSeries]:
    """Those known to belong in `column` and those alone in their file, or else the only kind there is."""
    labels = defaultdict(set)
    for one in series:
        labels[one.file].add(one.label)
    # A column that the user named for something else is no stand-in, while their table has others.
    known = [one for one in series if is_market_column(one.column) and normalise(one.label) != one.column]
    # Beside files known to belong, another indicator in the same folder is no continuation of them.
    chosen = (
        _first_choices([one for one in series if one.column == column])
        or [one for one in series if not is_market_column(one.column) and len(labels[one.file]) == 1]
        or _first_choices([one for one in known if _is_alike(one.column, column)])
        or [one for one in known if one.is_first_choice and is_price(one.column) == is_price(column)]
    )
    is_clear = len({one.column for one in chosen if is_market_column(one.column)}) <= 1
    if not chosen or not is_clear:
        chosen = [one for one in series if one.is_first_choice] or series
        is_clear = len({one.label for one in chosen}) == 1
        chosen = [one for one in chosen if one.column == chosen[0].column]
    if not is_clear or len({(one.file, one.label) for one in chosen if not one.is_first_choice}) > len(
        labels
    ):
        raise InputError(
            f"{source} has several series, and none is known to be {column}; "
            f"choose as {column}='{source}#NAME' from {some(_labels(series), 12)}"
        )
    _check_one_key(source, chosen)
    _check_kind(source, chosen[0], column, notes)
    taken, files = {(one.file, one.label) for one in chosen}, {one.file for one in chosen}
    rest = [one for one in series if (one.file, one.label) not in taken]
    _note_offshore(source, [one for one in rest if one.column == column], notes)
    if rest := [one for one in rest if one.column or one.file not in files]:
        notes.append(f"{source}: not used for {column}: {some(_labels(rest))}")
    return chosen


def by_own_column(source: str, series: list[FileSeries], notes: list[str]) -> dict[str, list[FileSeries]]:
    """For a source given without COLUMN=."""
    columns = defaultdict(list)
    for one in series:
        if one.column and one.is_first_choice:
            columns[one.column].append(one)
    if not columns:
        raise InputError(
            f"{source} doesn't show which column it is for ({some(_labels(series), 12)}); "
            f"write COLUMN={source}"
        )
    for members in columns.values():
        _check_one_key(source, members)
    taken = {one.label for members in columns.values() for one in members}
    if rest := [one for one in series if one.label not in taken]:
        notes.append(f"{source}: not used: {some(_labels(rest))}")
        _note_offshore(source, [one for one in rest if one.column in columns], notes)
    return columns


def latest_revisions(column: str, series: list[FileSeries], notes: list[str]) -> list[FileSeries]:
    latest: dict[object, int] = defaultdict(int)
    for subject, number in (one.revision for one in series if one.revision):
        latest[subject] = max(latest[subject], number)
    outdated = {one.file for one in series if one.revision and one.revision[1] < latest[one.revision[0]]}
    if outdated:
        notes.append(f"{column}: a later revision replaces {some(sorted(outdated))}")
    return [one for one in series if one.file not in outdated]


def _first_choices(series: list[FileSeries]) -> list[FileSeries]:
    files = {one.file for one in series if one.is_first_choice}
    return [one for one in series if one.is_first_choice or one.file not in files]


def _is_alike(own: str | None, column: str) -> bool:
    """Whether both are one quantity, be it measured or forecast, and the zone's or the community's."""
    first, second = (forecast_subject(name).replace("load_", "demand_") for name in (own or "", column))
    return first == second


def _check_one_key(source: str, chosen: list[FileSeries]) -> None:
    keys = list(dict.fromkeys(one.key for one in chosen if one.key))
    if len(keys) > 1:
        raise InputError(
            f"{source} has rows for {some(keys, 12)}; keep some with --where, such as "
            f"--where '{keys[0].partition(', ')[0]}', "
            f"or sum them as '{source}#{chosen[0].label.partition(', ')[0]}*'"
        )


def _check_kind(source: str, series: FileSeries, column: str, notes: list[str]) -> None:
    if is_market_column(series.column) and is_market_column(column) and series.column != column:
        if not (_is_alike(series.column, column) or (is_price(column) and is_price(series.column))):
            raise InputError(
                f"{source} holds {series.label}, which belongs in {series.column}, not in {column}"
            )
        if series.is_first_choice:
            notes.append(
                f"{source}: {series.label} is usually {series.column}, and goes into {column} as asked"
            )
    elif is_price(column) and re.match("(?i)ESIOS(?!.*(pre[cç]|price))", series.label) and not series.column:
        notes.append(f"{source}: {column} is a price, but {series.label} doesn't seem to be one")


def _note_offshore(source: str, left_out: list[FileSeries], notes: list[str]) -> None:
    if any("offshore" in one.label.lower() for one in left_out):
        notes.append(f"{source}: offshore wind is not counted; '{source}#*shore' sums onshore and offshore")


def _labels(series: list[FileSeries]) -> list[str]:
    return [one.label for one in series]

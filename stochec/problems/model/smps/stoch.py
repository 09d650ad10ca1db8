"""The stoch file: which numbers of the core are random, and how."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stochec.problems.model.smps.core import BOUNDS, Core, Place
from stochec.problems.model.smps.distribution import Element, Independent, Listed, Outcomes
from stochec.problems.model.smps.lines import Line, SmpsSection, find, parse
from stochec.problems.model.smps.periods import TimeFile
from stochec.problems.model.tree import MAX_SCENARIOS, PROBABILITY_SLACK

_SECTIONS = ("STOCH", "NAME", "INDEP", "BLOCKS", "SCENARIOS")
_RULES: dict[str, Callable] = {
    "REPLACE": lambda _, given: given,
    "ADD": lambda core, given: core + given,
    "MULTIPLY": lambda core, given: core * given,
}
# The two parameters of each continuous distribution, and what they must satisfy.
_LAWS: dict[str, tuple[str, Callable[[float, float], bool]]] = {
    "UNIFORM": ("its lower end, and an upper end that is no less", lambda low, high: low <= high),
    "NORMAL": ("its mean, and a variance of at least 0", lambda _, variance: variance >= 0),
    "LOGNORM": ("its logarithm's mean, and a variance of at least 0", lambda _, variance: variance >= 0),
    "GAMMA": ("a positive scale and a positive shape", lambda scale, shape: min(scale, shape) > 0),
    "BETA": ("two positive shapes", lambda first, second: min(first, second) > 0),
}
_MAX_LISTED_NUMBERS = 200_000_000


@dataclass
class _Outcome:
    """One value of an INDEP entry, one BL of a block, or one SC."""

    line: Line
    probability: float
    stage: int | None
    parent: int = -1
    changes: dict[Place, float] = field(default_factory=dict)
    lines: dict[Place, Line] = field(default_factory=dict)


def read_stoch(path: Path, core: Core, periods: TimeFile, notes: list[str]) -> Independent | Listed:
    def read(sections: list[SmpsSection]) -> Independent | Listed:
        reader = _Reader(core, periods)
        distribution = reader.read(sections)
        notes.extend(reader.notes[:1])
        return distribution

    return parse(path, _SECTIONS, read)


class _Reader:
    def __init__(self, core: Core, periods: TimeFile) -> None:
        self.core, self.periods = core, periods
        self.notes: list[str] = []
        self._continuous: list[Element] = []
        self._discrete: dict[object, list[_Outcome]] = {}  # By block, or by the place of an INDEP entry.
        self._scenarios: dict[str, _Outcome] = {}
        self._known_places: dict[tuple[str, str], Place] = {}

    def read(self, sections: list[SmpsSection]) -> Independent | Listed:
        for section in sections:
            if section.name in ("STOCH", "NAME"):
                if section.lines:
                    raise section.lines[0].fault("expected the section INDEP, BLOCKS or SCENARIOS")
                continue
            law, rule = _law_and_rule(section)
            if section.name == "INDEP":
                for line in section.lines:
                    self._read_independent(line, law, rule)
            else:
                self._read_groups(section, rule)
            if self._scenarios and (self._discrete or self._continuous):
                raise section.header.fault("SCENARIOS can't be combined with INDEP or BLOCKS")
        if self._scenarios:
            return Listed(self._listed())
        elements = [*map(self._element, self._discrete.values()), *self._continuous]
        if not elements:
            raise sections[-1].header.fault("the file makes no number random")
        taken: dict[Place, Element] = {}
        for element in elements:
            for place in element.places:
                if (other := taken.setdefault(place, element)) is not element:
                    raise element.line.fault(f"line {other.line.number} makes the same number random")
        return Independent(len(self.periods.stages), elements)

    def _read_independent(self, line: Line, law: str, rule: Callable) -> None:
        places, rest = self._bound(line) or (None, line.fields[2:])
        if len(rest) not in (2, 3):
            last = "its probability" if law == "DISCRETE" else "a second parameter"
            line.require([], f"a column, a row, a value, perhaps a period, and {last}")
        places = places or [self._place(line, *line.fields[:2])]
        stage = self._stage(line, rest[1]) if len(rest) == 3 else None
        if law == "DISCRETE":
            changes = {place: self._changed(line, place, rest[0], rule) for place in places}
            outcome = _Outcome(line, _probability(line, rest[-1]), stage, changes=changes)
            self._discrete.setdefault(tuple(places), []).append(outcome)
            return
        first, second, (needs, is_valid) = line.value(rest[0]), line.value(rest[-1]), _LAWS[law]
        bases = [self._base(line, place, rule) for place in places]
        if not is_valid(first, second):
            raise line.fault(f"a {law} distribution needs {needs}")

        def quantile(levels: np.ndarray) -> np.ndarray:
            return np.column_stack([rule(base, _quantile(law, first, second, levels)) for base in bases])

        self._continuous.append(Element(line, self._revealed(line, stage, places), places, quantile))

    def _read_groups(self, section: SmpsSection, rule: Callable) -> None:
        """Each BL or SC line is followed by the numbers that it sets."""
        mark, outcome = section.name[:2], None
        for line in section.lines:
            name = line.fields[0]
            is_entry = (
                name in self.core.columns and len(line.fields) in (3, 5) and line.fields[1] in self.core.rows
            )
            if name.upper() == mark and not is_entry:
                outcome = self._begin_block(line) if mark == "BL" else self._begin_scenario(line)
                continue
            if outcome is None:
                raise line.fault(f"expected a line that starts with {mark}")
            if bound := self._bound(line):
                line.require(
                    [len(line.fields) - len(bound[1]) + 1], "a bound's type, its set, a column and a value"
                )
                given = [(place, bound[1][0]) for place in bound[0]]
            else:
                line.require([3, 5], "a column, and one or two pairs of a row and a value")
                given = [(self._place(line, name, row), text) for row, text in line.pairs(1)]
            for place, text in given:
                value = self._changed(line, place, text, rule)
                if outcome.changes.setdefault(place, value) != value:
                    raise line.fault(f"line {outcome.lines[place].number} gives this number another value")
                outcome.lines[place] = line

    def _begin_block(self, line: Line) -> _Outcome:
        line.require([3, 4], "BL, the block's name, its period and a probability")
        stage = self._stage(line, line.fields[2]) if len(line.fields) == 4 else None
        outcome = _Outcome(line, _probability(line, line.fields[-1]), stage)
        self._discrete.setdefault(line.fields[1], []).append(outcome)
        return outcome

    def _begin_scenario(self, line: Line) -> _Outcome:
        counts = [4, 5] if len(self.periods.stages) == 2 else [5]
        line.require(counts, "SC, the scenario's name, its parent, its probability and its first period")
        _, name, parent, probability, *period = line.fields
        if name in self._scenarios:
            raise line.fault(f"a second scenario is named {name}")
        if len(self._scenarios) == MAX_SCENARIOS:
            raise line.fault(f"here the tree passes the limit of {MAX_SCENARIOS:,} scenarios")
        outcome = _Outcome(line, _probability(line, probability), self._stage(line, *period) if period else 1)
        if parent in self._scenarios or parent.strip("'\"").upper() != "ROOT":
            outcome.parent = line.look_up(parent, self._scenarios, "earlier scenario").line.number
        self._scenarios[name] = outcome
        return outcome

    def _bound(self, line: Line) -> tuple[list[Place], list[str]] | None:
        """If the line is about a bound: its places, and the fields from its value on."""
        kind, *rest = line.fields
        if (
            kind.upper() not in BOUNDS
            or len(rest) < 2
            or (kind in self.core.columns and rest[0] in self.core.rows)
        ):
            return None
        if kind in self.core.columns and rest[0] == self.core.objective:
            return None
        if kind.upper() not in ("LO", "UP", "FX"):
            raise line.fault(f"a random bound is of type LO, UP or FX, not {kind}")
        if rest[1] in self.core.columns or rest[0] not in self.core.columns:
            rest = rest[1:]
        column = line.look_up(rest[0], self.core.columns, "column")
        return [Place(side, -1, column) for side in BOUNDS[kind.upper()]], rest[1:]

    def _place(self, line: Line, name: str, row: str) -> Place:
        if (name, row) not in self._known_places:
            self._known_places[name, row] = place = self._find_place(line, name, row)
            if self.periods.looks_ahead(place):
                raise line.fault(f"the column {name} is decided after the period of the row {row}")
        return self._known_places[name, row]

    def _find_place(self, line: Line, name: str, row: str) -> Place:
        core = self.core
        sets = {"RHS": "RHS", "RIGHT": "RHS", "RANGES": "RANGES"}
        sets |= {own.upper(): kind for kind, own in core.set_names.items() if kind != "BOUNDS"}
        if name in core.columns:
            if name in (core.set_names.get("RHS"), core.set_names.get("RANGES")):
                raise line.fault(f"{name} names both a column and a set of the core file. Rename one.")
        elif section := sets.get(name.upper()):
            return core.limit(line, row, section)
        elif (
            "RHS" not in core.set_names
            and name.upper().startswith("RHS")
            and find(name, core.columns) is None
        ):
            return core.limit(line, row, "RHS")
        return core.coefficient(line, row, line.look_up(name, core.columns, "column or right-hand side"))

    def _changed(self, line: Line, place: Place, text: str, rule: Callable) -> float:
        return rule(self._base(line, place, rule), self.core.number(line, place, text))

    def _base(self, line: Line, place: Place, rule: Callable) -> float:
        base = self.core.value(place)
        if math.isnan(base) and rule is not _RULES["REPLACE"]:
            raise line.fault("the core file gives this row no range to add to or to multiply")
        return base

    def _stage(self, line: Line, period: str) -> int:
        return line.look_up(period, self.periods.stages, "period")

    def _revealed(self, line: Line, stated: int | None, places: list[Place]) -> int:
        """The stage at which numbers become known. Only a cost may stay unknown past its own stage."""
        stage = min(map(self.periods.of, places)) if stated is None else stated
        stage = max(stage, 1)
        for place in places:
            if place.kind != "cost" and self.periods.of(place) < stage:
                raise line.fault(
                    f"a number of the period {self.periods.name(self.periods.of(place))} is random, but "
                    f"would not be known until {self.periods.name(stage)}"
                )
        return stage

    def _element(self, outcomes: list[_Outcome]) -> Element:
        """A block's later outcomes state only how they differ from its first."""
        first = outcomes[0]
        if not (places := list(dict.fromkeys(place for one in outcomes for place in one.changes))):
            raise first.line.fault("this block sets no number")
        stated = next((one.stage for one in outcomes if one.stage is not None), None)
        for outcome in outcomes:
            if outcome.stage not in (None, stated):
                raise outcome.line.fault(f"line {first.line.number} gives the same numbers another period")
        usual = {place: self.core.value(place) for place in places} | first.changes
        values = np.array([list((usual | one.changes).values()) for one in outcomes])
        is_random = len(outcomes) > 1
        stage = self._revealed(first.line, stated, places) if is_random else 0
        return Element.discrete(first.line, stage, places, self._probabilities(outcomes), values)

    def _listed(self) -> Outcomes:
        """A scenario inherits its parent's numbers, and its nodes before the period that it names."""
        scenarios = list(self._scenarios.values())
        places = list(dict.fromkeys(place for one in scenarios for place in one.changes))
        if len(scenarios) * len(places) > _MAX_LISTED_NUMBERS:
            raise scenarios[-1].line.fault(
                f"the scenarios have more random numbers in all than the limit of {_MAX_LISTED_NUMBERS:,}"
            )
        position = {place: number for number, place in enumerate(places)}
        # The last row is the core, from which the scenarios with no parent branch.
        row_of = {one.line.number: row for row, one in enumerate(scenarios)} | {-1: -1}
        values = np.empty((len(scenarios) + 1, len(places)))
        nodes = np.full((len(values), len(self.periods.stages)), -1)
        values[-1] = [self.core.value(place) for place in places]
        for row, scenario in enumerate(scenarios):
            values[row], nodes[row] = values[row_of[scenario.parent]], nodes[row_of[scenario.parent]]
            values[row, [position[place] for place in scenario.changes]] = list(scenario.changes.values())
            nodes[row, max(scenario.stage or 0, 1) :] = row
        probability = self._probabilities(scenarios)
        outcomes = Outcomes(list(self._scenarios), probability, nodes[:-1], places, values[:-1])
        self._require_shared_past(outcomes, scenarios)
        return outcomes

    def _require_shared_past(self, outcomes: Outcomes, scenarios: list[_Outcome]) -> None:
        stage_of = np.array([-1 if one.kind == "cost" else self.periods.of(one) for one in outcomes.places])
        for stage, nodes in enumerate(outcomes.nodes.T[:-1]):
            _, firsts, node = np.unique(nodes, return_index=True, return_inverse=True)
            own = np.flatnonzero(stage_of == stage)
            values = outcomes.values[:, own]
            differs = ~np.isclose(values, values[firsts[node]], rtol=0, atol=0, equal_nan=True)
            for row, place in np.argwhere(differs)[:1]:
                line = scenarios[row].lines.get(outcomes.places[own[place]], scenarios[row].line)
                raise line.fault(
                    f"the scenarios {outcomes.names[firsts[node[row]]]} and {outcomes.names[row]} share the "
                    f"period {self.periods.name(stage)}, but differ in one of its numbers"
                )

    def _probabilities(self, outcomes: list[_Outcome]) -> np.ndarray:
        probability, first = np.array([one.probability for one in outcomes]), outcomes[0].line
        total = probability.sum()
        sum_is = f"the {len(outcomes):,} probabilities that start here sum to {total:.7g}"
        if abs(total - 1) > PROBABILITY_SLACK:
            raise first.fault(f"{sum_is}, not 1")
        if abs(total - 1) > 1e-6:
            self.notes.append(f"{first.path.name}, line {first.number}: {sum_is}. Such sums are scaled to 1.")
        return probability / total


def _law_and_rule(section: SmpsSection) -> tuple[str, Callable]:
    laws = ["DISCRETE", *(_LAWS if section.name == "INDEP" else ())]
    law, rule = "DISCRETE", "REPLACE"
    for word in section.words:
        word = {"LOGNORMAL": "LOGNORM"}.get(word, word)
        if word in laws:
            law = word
        elif word in _RULES:
            rule = word
        else:
            raise section.header.fault(
                f"{section.name} {word} is not supported, but only {', '.join(laws)}, "
                f"with {', '.join(_RULES)}"
            )
    return law, _RULES[rule]


def _probability(line: Line, text: str) -> float:
    if not 0 <= (probability := line.value(text)) <= 1 + PROBABILITY_SLACK:
        raise line.fault(f"the probability {text} is not from 0 to 1")
    return probability


def _quantile(law: str, first: float, second: float, levels: np.ndarray) -> np.ndarray:
    from scipy import special

    if law == "UNIFORM":
        return first + (second - first) * levels
    if law == "GAMMA":
        return first * special.gammaincinv(second, levels)
    if law == "BETA":
        return special.betaincinv(first, second, levels)
    normal = first + math.sqrt(second) * special.ndtri(levels)
    return normal if law == "NORMAL" else np.exp(normal)

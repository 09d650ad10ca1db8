"""What every problem offers to the commands: `stochec.problems.NAME.problem.PROBLEM`."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

from stochec.problems.foresight import Foresight

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from stochec.inputs.study_file import Section, StudyFile
    from stochec.results.report.parts import Document, Fact
    from stochec.results.report.parts import Section as PageSection
    from stochec.solvers.run import Run

StudyT = TypeVar("StudyT")
Tables = dict[str, "pd.DataFrame"]
Weigh = Callable[["np.ndarray"], tuple["np.ndarray", "np.ndarray"]]

# A plan whose audit finds a larger violation, in the unit of the rule that it breaks, is a bug.
AUDIT_TOLERANCE = 1e-4
_HOMES = {name: f"sharing.{name}" for name in ("sizing", "storage", "flexibility")}


def home_of(name: str) -> str:
    """The package of a problem. One that is a kind of another lives inside that one's."""
    return f"stochec.problems.{_HOMES.get(name, name)}"


@dataclass
class Solution:
    """An audited plan. A table named `schedule` is saved as schedule.csv, and so on."""

    objective: float
    bound: float | None  # Proven, or None.
    terms: dict[str, float]  # Parts that sum to the objective.
    audit: dict[str, float]  # The largest violation of each family of rules.
    tables: Tables
    # Further keys of result.json. Its numbers also become columns of comparisons and sweeps.
    extras: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # A baseline may break a study's limit. It then says so in `notes`, and its audit may fail.
    breaks_limits: bool = False
    texts: dict[str, str] = field(default_factory=dict)  # Further files of the run's folder, by name.


@dataclass(frozen=True)
class Trial:
    """A run's first stage, held on other scenarios, with all later stages optimised."""

    objective: float  # A plan's value, or the worst infinity if there is none.
    bound: float | None  # On the best value with this first stage: proven, or None.
    outcomes: pd.DataFrame  # `scenario`, `probability` and `objective`, which is NaN where infeasible.
    infeasible: Sequence[str] = ()  # The scenarios in which nothing can follow the first stage.
    # Say what was held and, with more than two stages, that the rest saw the whole tree.
    notes: Sequence[str] = ()
    # The problem's own. One named `evaluation` has a row per plan, and begins with its name, value and bound.
    tables: Tables = field(default_factory=dict)


class Objective(NamedTuple):
    label: str  # Such as "Expected welfare".
    sense: str  # "min" or "max".
    unit: str = "EUR"  # Empty if it is unknown.


class Report(Protocol):
    """What a problem adds to the page of one run. For that of a sweep, it may also have:

    - `sweep_columns(table)`: The results that get a chart of their own against the swept key, by name.
    - `sweep_charts(folder, done, keys, notes)`: Charts of the finished cases, whose subfolders `done` names.
    """

    def facts(self, document: Document, tables: Tables) -> list[Fact]: ...

    def sections(self, folder: Path, document: Document, tables: Tables) -> list[PageSection]: ...


@dataclass(frozen=True)
class Problem(Generic[StudyT]):
    name: str
    sense: str  # "min" or "max".
    objective_label: str  # Such as "Expected welfare".
    methods: tuple[str, ...]  # In the order that `compare` shows them.
    default_method: str | Callable[[StudyFile], str]  # The latter sees the study's unchecked keys.
    schema: type[Section]
    # Raises one InputError with all problems, and appends warnings to the file's notes.
    load: Callable[[StudyFile], StudyT]
    describe: Callable[[StudyT], dict[str, str]]
    # Called on every rank of `run.world`. Only the root's answer is used, so the others may give None.
    solve: Callable[[StudyT, Run], Solution | None]
    # `try_plan(solved, tables, other, run)` holds the first stage that the `tables` of a run of `solved`
    # state, on the scenarios of `other`. Called on every rank, and only the root's answer is used.
    try_plan: Callable[[StudyT, Tables, StudyT, Run], Trial | None]
    # For a problem whose studies may define further tables: one study's schema, which overrules `schema`.
    schema_of: Callable[[StudyFile], type[Section]] | None = None
    # Every table that a Solution may hold, by name or pattern. A file of the user's under such a name is
    # then refused before the solve. By default any table might be written.
    tables: tuple[str, ...] = ("*",)
    texts: tuple[str, ...] = ()  # Likewise, the names of its further files.
    # For a problem whose studies differ in it. It overrules `sense` and `objective_label`.
    objective: Callable[[StudyT], Objective] | None = None
    decompositions: tuple[str, ...] = ("bundle",)  # What --decompose may be.
    parallel_methods: tuple[str, ...] = ()  # For any other method, the root solves alone.
    # How many ranks the default method can keep busy, which `stochec slurm` checks.
    most_subproblems: Callable[[StudyT], int] | None = None
    # Raises InfeasibleError for the conflicts that show without solving.
    screen: Callable[[StudyT], None] | None = None
    # The whole problem as one Pyomo model, for --export.
    whole_model: Callable[[StudyT], Any] | None = None
    # Writes the study into the SMPS files that are given under "cor", "tim" and "sto", for --export.
    export_smps: Callable[[StudyT, dict[str, Path]], None] | None = None
    value_of_information: Callable[[StudyT, Run], Foresight] | None = None  # Called on every rank.
    # `fresh_sample(study, source, size, number)` is the study on `size` equally likely scenarios. Samples
    # 0, 1, 2... are repeatable, and independent of each other and of the study's own. A study that has
    # nothing to draw from raises InputError. Called on one rank.
    fresh_sample: Callable[[StudyT, StudyFile, int, int], StudyT] | None = None
    # For a study that only lists its scenarios: `resample(study, weigh)` keeps those whose indices
    # `weigh(their probabilities)` returns, with the probabilities that it returns beside them.
    resample: Callable[[StudyT, Weigh], StudyT] | None = None
    # How far one result's tables lie from another's, as columns of a comparison.
    contrast: Callable[[Tables, Tables], dict[str, float]] | None = None
    # Solves a sweep's studies in order, on every rank, sharing work between them. `start_run` gives
    # a fresh Run for each. Without it, a sweep solves each study by itself.
    solve_many: Callable[[Iterable[StudyT], Callable[[], Run]], Iterator[Solution | None]] | None = None

    @property
    def report(self) -> Report:
        """The module report.py in the problem's folder, which is imported only when a page is written."""
        return importlib.import_module(f"{home_of(self.name)}.report")

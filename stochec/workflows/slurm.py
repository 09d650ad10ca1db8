"""Writing Slurm batch scripts for a study."""

from __future__ import annotations

import re
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import jinja2

from stochec.errors import InputError, Problems
from stochec.files import beginning, replacing_all, require_own
from stochec.results.folder import default_name, default_parent
from stochec.results.report.wording import count
from stochec.workflows.site import Site
from stochec.workflows.study import Study

_LONGEST_WARNING_S = 120
# The seconds in each part of the forms that sbatch takes for --time.
_TIME_FORMS = {
    r"(\d+)(?::(\d+))?": (60, 1),
    r"(\d+):(\d+):(\d+)": (3600, 60, 1),
    r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?": (86_400, 3600, 60, 1),
}


@dataclass(frozen=True)
class Allocation:
    """What the jobs ask of Slurm."""

    ranks: int
    nodes: int
    time: str

    def __post_init__(self) -> None:
        problems = Problems("The job")
        if not 1 <= self.nodes <= self.ranks:
            problems.add(f"--nodes {self.nodes} must be from 1 to the number of ranks, {self.ranks}")
        if self.seconds < 60:
            problems.add(f"--time {self.time!r} must be a minute or more, such as 30, 2:00:00 or 1-12")
        problems.raise_if_any()

    @property
    def seconds(self) -> int:
        for pattern, units_s in _TIME_FORMS.items():
            if match := re.fullmatch(pattern, self.time, re.ASCII):
                return sum(
                    int(part) * unit_s for part, unit_s in zip(match.groups("0"), units_s, strict=True)
                )
        return 0

    @property
    def warning_s(self) -> int:
        """How long before the time limit the job is told to stop."""
        return min(_LONGEST_WARNING_S, self.seconds // 4)


class Array(NamedTuple):
    """A job array, whose tasks are the shards of one command."""

    script: str
    command: str
    options: Sequence[str]
    arguments: Sequence[str | Path]
    tasks: int  # Fewer are asked for if the site allows no more.
    is_parallel: bool = False  # Whether a task has all the allocation's ranks, and not one.
    threads: int = 1  # The cores of that one.


def folder_of(study: Study, script: str) -> Path:
    """Where a script's results go."""
    path = study.source.path
    return default_parent(path) / default_name(path, f"slurm-{script}")


def idle_ranks_warnings(study: Study, allocation: Allocation) -> list[str]:
    """For a study that is loaded."""
    most = study.problem.most_subproblems and study.problem.most_subproblems(study.data)
    if not most or allocation.ranks <= most:
        return []
    return [
        f"Warning: the study splits into {count(most, 'subproblem')}, so {allocation.ranks - most:,} of the "
        f"{allocation.ranks:,} ranks would idle. Ask for --ranks {most} or fewer."
    ]


def write_scripts(
    study: Study, folder: Path, allocation: Allocation, site: Site, overwrite: bool, arrays: Sequence[Array]
) -> list[Path]:
    """Write the scripts that suit the study, and the `arrays`, which the caller has checked."""
    is_parallel, one_rank = bool(study.problem.parallel_methods), replace(allocation, ranks=1, nodes=1)
    singles = ["solve", "compare", *["scaling"] * is_parallel]
    scripts: dict[str, Array | None] = dict.fromkeys(singles) | {array.script: array for array in arrays}

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("stochec.workflows"), trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    templates.filters["quote"] = lambda text: shlex.quote(str(text))
    texts = {
        folder / f"{script}.sbatch": templates.get_template(f"{'array' if array else script}.sbatch").render(
            script=script,
            allocation=allocation if (array.is_parallel if array else is_parallel) else one_rank,
            site=site,
            program=_program(site),
            study=study.source.path,
            out=folder_of(study, script.removesuffix("-serial")),
            array=array,
            shards=array and min(array.tasks, site.most_array_tasks),
        )
        for script, array in scripts.items()
    }
    changed = {
        target: text.encode(errors="surrogateescape")
        for target, text in texts.items()
        if not (target.is_file() and target.read_bytes() == text.encode(errors="surrogateescape"))
    }
    for target in changed:
        require_own(target, _looks_like_script, "a script")
        if target.exists() and not overwrite:
            raise InputError(
                f"{target} exists already. Replace it with --overwrite, or choose another --out."
            )
    with replacing_all(list(changed), _looks_like_script, "a script") as partials:
        for partial, content in zip(partials, changed.values(), strict=True):
            partial.write_bytes(content)
    return list(texts)


def _looks_like_script(path: Path) -> bool:
    return b"\n# Written by `stochec slurm`." in beginning(path)


def _program(site: Site) -> list[str]:
    """How a job calls this installation. It has the submitter's PATH, unless the site changes that."""
    found = not (site.modules or site.setup) and shutil.which("stochec")
    if found and Path(found).parent.resolve() == Path(sysconfig.get_path("scripts")).resolve():
        return ["stochec"]
    return [sys.executable, "-P", "-m", "stochec"]

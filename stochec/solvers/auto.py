"""Choosing a method from a program's structure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stochec.solvers.benders.oracle import HUGE
from stochec.solvers.decomposition import Decomposition, Submodel
from stochec.solvers.run import Run

# In coefficients: programs that one solver call takes whole, sooner than a decomposition starts.
_SMALL_LP, _SMALL_MILP = 30_000, 3_000
# The master's branching is plain, so it takes more integers only where the extensive form is large.
_FEW_INTEGERS, _MOST_INTEGERS, _ENTRIES_PER_INTEGER = 40, 200, 1_000
_MOST_LINKS = 1_000  # Cuts are dense in them.
# MILPs that share only so many continuous variables are nearly independent, and soon agree.
_FEW_LINKS = 10


class Choice(NamedTuple):
    method: str  # "ef", "benders" or "ph"
    reason: str


class Structure(NamedTuple):
    """Of one subproblem. A coupled variable is linking if it shares a row with an uncoupled one."""

    entries: int  # In the rows that hold an uncoupled variable.
    own_integers: int
    coupled_integers: int
    links: int
    continuous_links: int

    @classmethod
    def of(cls, part: Submodel) -> Structure:
        matrix, coupled = part.matrix, part.coupled
        is_own = ~np.isin(np.arange(len(matrix.cost)), coupled)
        rows = matrix.rows[abs(matrix.rows) @ is_own > 0]
        is_free = matrix.lower < matrix.upper
        is_link = ~is_own & is_free & (np.bincount(rows.indices, minlength=len(is_own)) > 0)
        is_integer = matrix.integer & is_free
        counted = is_integer & is_own, is_integer & ~is_own, is_link, is_link & ~is_integer
        return cls(rows.nnz, *(int(mask.sum()) for mask in counted))


def choose(problem: Decomposition, run: Run) -> Choice:
    """Call this on every rank, with the subproblems as Benders would get them.

    The largest stands for all. The number of ranks plays no part, so a run resumes on any.
    """
    work = [subproblem.work for subproblem in problem.subproblems]
    largest = int(np.argmax(work))  # The first to be dealt out, so it is the root's.
    structure = run.world.on_root(lambda: Structure.of(problem.subproblems[largest].build()))
    entries = round(structure.entries * sum(work) / work[largest]) if work[largest] else 0
    method, reason = _by_structure(problem, structure, entries, run)
    return Choice(method, f"auto chose {method}, because {reason}.")


def _by_structure(problem: Decomposition, one: Structure, entries: int, run: Run) -> tuple[str, str]:
    count, options = len(problem.subproblems), run.options
    has_integers = one.own_integers or one.coupled_integers
    if options.rho or options.extensions:
        return "ph", "--rho and --extension steer only progressive hedging"
    if count == 1:
        return "ef", "there is only one subproblem"
    if entries < (_SMALL_MILP if has_integers else _SMALL_LP):
        return "ef", f"the program is small, with about {entries:,} coefficients"

    nodes = (problem.coupling.levels.max(axis=0) + 1).mean() if one.coupled_integers else 0
    first_integers = round(one.coupled_integers * nodes)
    parts = f"{count:,} {'MILPs' if one.own_integers else 'LPs'} that share {one.links:,} variables"
    if one.own_integers and one.continuous_links and not problem.tight_relaxation:
        # Shared integers open a duality gap, but in a deep tree hedging keeps most of them inside a bundle.
        is_deep = problem.coupling.levels.any()
        if one.links == one.continuous_links <= _FEW_LINKS and (is_deep or not one.coupled_integers):
            return "ph", f"the program is {parts}, all continuous"
        obstacle = "cuts can't prove integer recourse that depends on continuous variables"
    elif options.solver != "highs":
        obstacle = "Benders needs the duals of HiGHS"
    elif first_integers > np.clip(entries / _ENTRIES_PER_INTEGER, _FEW_INTEGERS, _MOST_INTEGERS):
        obstacle = f"{first_integers:,} shared integers are too many for Benders to branch on"
    elif one.links > _MOST_LINKS:
        obstacle = f"cuts say little about {one.links:,} shared variables at once"
    else:
        is_integer = one.own_integers and not one.continuous_links
        return "benders", f"the program is {parts}{', all integer' if is_integer else ''}"
    if entries < HUGE:
        return "ef", f"{obstacle}, and about {entries:,} coefficients fit in one program"
    return "ph", f"{obstacle}, and about {entries:,} coefficients are too many for one program"

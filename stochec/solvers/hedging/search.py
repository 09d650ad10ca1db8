"""Progressive hedging to a proven gap: a recipe's parts in mpi-sppy's loop, and then the finish.

No weights can close a duality gap. So when the recipe stalls, the extensive form goes on from the best plan.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from types import ModuleType

from stochec.errors import NoSolutionError
from stochec.solvers.dealing import Stopped
from stochec.solvers.decomposition import Decomposition, Outcome, Refinement
from stochec.solvers.extensive import improve_whole
from stochec.solvers.hedging.conductor import Conductor, Steps
from stochec.solvers.hedging.parts import HEDGING, Search, run_parts
from stochec.solvers.hedging.recipes import last_parts, recipe
from stochec.solvers.hedging.start import keep_bases
from stochec.solvers.record import Record
from stochec.solvers.run import Run
from stochec.solvers.standing import LimitReached, Proven, Standing

_FINISH_NOTE = "Hedging stalled above the gap asked for, so the extensive form went on from its best plan."
_STALL_NOTE = (
    "Hedging stalled above the gap asked for, and the finish by the extensive form was switched off."
)
_LIMIT_NOTE = "Hedging reached its limit on iterations before the gap asked for was proven."


def hedge(problem: Decomposition, run: Run, refinement: Refinement | None = None) -> Outcome:
    """Call this on every rank. It continues from the run's checkpoint, if there is one."""
    record, note = Record.restore(run), None
    run.work.subproblems = len((refinement.problem if refinement else problem).subproblems)
    if run.work.ph_iterations:
        run.work.did(HEDGING)
    with suppress(Stopped):
        note = _search(problem, refinement, Standing(record, run, problem.sign))
    if note == _STALL_NOTE and run.options.finish and not run.options.pure:
        note = _FINISH_NOTE
        if run.world.is_root:
            record.save(run)
        problem.fetch(range(len(problem.subproblems)) if run.world.is_root else ())
        record.objective, record.bound = run.world.on_root(lambda: improve_whole(problem, run, record))
    elif note and math.isinf(record.objective):
        raise NoSolutionError(f"No feasible plan was found. {note}")
    return replace(record.conclude(problem.sign, run), notes=(note,) if note else ())


def _search(problem: Decomposition, refinement: Refinement | None, standing: Standing) -> str | None:
    """The note that says why hedging gave up, or None if it proved the gap or was stopped."""
    names, note = standing.run.options.extensions, None
    extensions = _hub().find_extensions(names) if names else {}
    search = Search(problem, refinement, standing)

    def steps() -> Steps:
        nonlocal note
        with suppress(Proven):
            try:
                yield from run_parts(recipe(search), search)
                note = _STALL_NOTE
            except LimitReached:
                search.iterate = search.record.iterate or search.iterate  # Not a dive's.
                yield from run_parts(last_parts(search), search)
                note = _LIMIT_NOTE

    with suppress(Stopped):
        if (conductor := Conductor(search.consensus, steps())).step:
            _hub().run_iterations(conductor, extensions)
    keep_bases(search.hedgers, search.record)
    return note


def _hub() -> ModuleType:
    """Importing mpi-sppy starts MPI and takes a while, which a gap that the start proves is spared."""
    from stochec.solvers.hedging import hub

    return hub

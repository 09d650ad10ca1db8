"""What a run has achieved so far, and its form in a checkpoint."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stochec.errors import InputError
from stochec.solvers.checkpoint import Checkpoints, State
from stochec.solvers.decomposition import Outcome, Plan, WarmStart
from stochec.solvers.iterate import Iterate
from stochec.solvers.options import checked_bound
from stochec.solvers.parallel.world import World
from stochec.solvers.run import Progress, Run

_ITERATE_ARRAYS = ("points", "weights", "targets")
_MANY_PLANS = 100


@dataclass
class Record:
    """In the minimising sense, and the same on every rank, except that only the root holds the plans."""

    objective: float = math.inf
    plans: list[Plan] = field(default_factory=list)
    bound: float = -math.inf
    bound_weights: np.ndarray | None = None  # The weights that gave the best bound.
    iterate: Iterate | None = None
    rounds: int = 0
    # Until there is an iterate, the basis of each subproblem whose first, cold solve is finished.
    bases: dict[int, np.ndarray] = field(default_factory=dict)
    # Whatever else a method needs to resume, such as its cuts, by name. Only the root holds it.
    state: State = field(default_factory=dict)
    warm_start: WarmStart | None = None  # For the outcome. It differs by rank, and isn't saved.

    def conclude(self, sign: int, run: Run) -> Outcome:
        """Save, and hand over the best plan in the problem's own sense. Call it on every rank."""
        if run.world.is_root and (self.plans or self.bases or self.iterate or self.state):
            self.save(run)
        if math.isinf(self.objective):
            raise run.world.on_root(run.no_plan_error)
        bound = sign * checked_bound(self.bound, self.objective) if math.isfinite(self.bound) else None
        return Outcome(sign * self.objective, bound, self.plans, warm_start=self.warm_start)

    def save(self, run: Run) -> None:
        state = {"objective": self.objective, "bound": self.bound, "rounds": self.rounds}
        arrays: State = {f"basis/{index}": basis for index, basis in self.bases.items()}
        arrays |= _plan_arrays(self.plans)
        arrays |= {f"state/{name}": values for name, values in self.state.items()}
        if self.iterate:
            arrays |= {name: getattr(self.iterate, name) for name in _ITERATE_ARRAYS}
            arrays["rho"] = self.iterate.rho.mean(axis=0)
        if self.bound_weights is not None:
            arrays["bound_weights"] = self.bound_weights
        arrays["history"] = np.array([(*row[:5], row.ph_iteration) for row in run.history], dtype=float)
        arrays["phases"] = np.array([row.phase for row in run.history], dtype=str)
        run.checkpoints.save(state | arrays)

    @classmethod
    def restore(cls, run: Run) -> Record:
        """The record in the run's checkpoint, or a new one. Saved progress joins the run's history."""
        state = run.checkpoints.load() if run.world.is_root else {}
        record = cls._from(state) if "rounds" in state else cls()
        if "rounds" in state and not run.history:
            rows = zip(state["history"].tolist(), state["phases"].tolist(), strict=True)
            # The count of PH's iterations is the sixth number, which older checkpoints lack.
            run.resume(
                [Progress._make([int(row[0]), *row[1:5], phase, int(sum(row[5:]))]) for row, phase in rows]
            )
        return record._shared(run.world)

    @classmethod
    def of_another_run(cls, path: Path, world: World) -> Record:
        """The record in a checkpoint of any problem."""
        state = Checkpoints(path, checks_inputs=False).load() if world.is_root else {}
        if not world.broadcast("rounds" in state):
            raise InputError(f"--start-from: {path.parent} holds no checkpoint with weights or a plan")
        return (cls._from(state) if state else cls())._shared(world)

    def _shared(self, world: World) -> Record:
        return replace(world.broadcast(replace(self, plans=[], state={})), plans=self.plans, state=self.state)

    @classmethod
    def _from(cls, state: State) -> Record:
        record = cls(float(state["objective"]), bound=float(state["bound"]), rounds=int(state["rounds"]))
        record.bound_weights = state.get("bound_weights")
        if "points" in state:
            points, weights, targets = (state[name] for name in _ITERATE_ARRAYS)
            record.iterate = Iterate(points, weights, targets, np.tile(state["rho"], (len(points), 1)))
        plans: dict[int, Plan] = {}
        for key, array in state.items():
            kind, *place = key.split("/", 2)
            if kind == "basis":
                record.bases[int(place[0])] = array
            elif kind == "state":
                record.state["/".join(place)] = array
            elif kind == "plan":
                plans.setdefault(int(place[0]), {})[place[1]] = array
            elif kind == "plans":
                for index, values in enumerate(array):
                    plans.setdefault(index, {})["/".join(place)] = values
        record.plans = [plans[index] for index in sorted(plans)]
        return record


def _plan_arrays(plans: list[Plan]) -> State:
    """Many plans' variables of one name and size share an array, because each array costs a file's entry."""
    common = plans[0] if len(plans) >= _MANY_PLANS else {}
    stacked = {
        name
        for name in common
        if all(name in plan and plan[name].shape == common[name].shape for plan in plans)
    }
    arrays = {f"plans/{name}": np.array([plan[name] for plan in plans]) for name in sorted(stacked)}
    for index, plan in enumerate(plans):
        arrays |= {f"plan/{index}/{name}": values for name, values in plan.items() if name not in stacked}
    return arrays

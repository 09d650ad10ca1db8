"""mpi-sppy's progressive hedging, which runs the iterations. Importing it starts MPI, so import it late."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.opt import SolverResults, TerminationCondition

from stochec.errors import InfeasibleError
from stochec.solvers.dealing import Stopped
from stochec.solvers.hedging.conductor import Conductor, PhTerms
from stochec.solvers.hedging.extensions import Extensions, find_extension, options_of
from stochec.solvers.hedging.subsolver import Reply
from stochec.solvers.parallel.launcher import off_the_network_if_alone

with contextlib.redirect_stdout(io.StringIO()), off_the_network_if_alone():
    import mpisppy
    from mpi4py import MPI
    from mpisppy.extensions.extension import Extension
    from mpisppy.opt.ph import PH
    from mpisppy.utils.sputils import attach_root_node

_NO_LIMIT = 10**9
_TERMS = ("W", "xbars", "rho")


class Hub(PH):
    """mpi-sppy's loop, weights and hooks, with a projection for its average and our solver for its own.

    Every subproblem hangs from the root node alone. mpi-sppy opens a communicator for each tree node, and
    MPI runs out of those on a tree of 70 scenarios, so the coupling holds the tree instead.
    """

    def __init__(self, conductor: Conductor, comm: MPI.Comm, extensions: Mapping[str, type]) -> None:
        self._conductor, self._subproblems = conductor, conductor.subproblems
        names = [subproblem.name for subproblem in self._subproblems.problem.subproblems]
        names = names if len(set(names)) == len(names) else [f"{name} ({i})" for i, name in enumerate(names)]
        self._subsolvers = {names[index]: one for index, one in self._subproblems.local.items()}
        self._has_extensions = bool(extensions)
        self._replies: dict[int, tuple[Reply, PhTerms]] = {}
        asked = self._subproblems.run.options
        options = {
            "solver_name": asked.solver,
            "PHIterLimit": _NO_LIMIT if asked.max_iterations is None else asked.max_iterations,
            "defaultPHrho": asked.rho or 1.0,
            "convthresh": -1.0,  # Only a proven gap counts as convergence.
            "verbose": False,
            "display_progress": False,
            "toc": False,
            "turn_off_names_check": True,
        }
        hooks = {"extensions": Extensions, "extension_kwargs": {"classes": extensions}} if extensions else {}
        self._coupled: dict[str, Sequence[VarData]] = {}
        self._variables: dict[str, Sequence[VarData]] = {}
        super().__init__(options | options_of(extensions), names, self._register, mpicomm=comm, **hooks)
        self.spcomm = self

    def run(self) -> None:
        with contextlib.suppress(Stopped):
            self.ph_main(finalize=False)
        if self.extensions:
            for scenario, one in self._subsolvers.items():
                self._load(scenario, one.incumbent)
            self.extobject.post_everything()

    # What mpi-sppy asks of the communicator with its spokes.

    def sync(self) -> None:
        self._conductor.advance(self._terms)
        if self._conductor.step:
            at = self._conductor.step.at
            for scenario, one in self._subsolvers.items():
                _set_values(self._coupled[scenario], at.points[one.index])
            self._write("W", at.weights)
            self._write("rho", at.rho)

    def is_converged(self) -> bool:
        return self._conductor.step is None

    # The steps of mpi-sppy's loop that are ours.

    def Compute_Xbar(self, verbose: bool = False) -> None:
        consensus, self._at = self._conductor.consensus, self._conductor.begin(self._terms)
        self._write("xbars", consensus.next_targets(self._at))
        if self.extensions:
            ties = replace(
                self._subproblems.coupling, rising=np.zeros_like(self._subproblems.coupling.rising)
            )
            self._write("xsqbars", ties.project(self._at.points**2, self._subproblems.probabilities))

    def convergence_diff(self) -> float:
        return self._conductor.consensus.primal_residual(self._at) / max(self.nonant_length, 1)

    def solve_loop(self, *arguments: object, **options: object) -> None:
        self._replies = {}
        super().solve_loop(*arguments, **options)
        self._conductor.collect(self._replies)

    def solve_one(self, solver_options: object, k: str, s: BlockData, **_: object) -> None:
        one, step = self._subsolvers[k], self._conductor.step
        assert step
        if self.extensions:
            self.extobject.pre_solve(s)
        terms, reply = self._read_terms(k), None
        one.set_terms(*terms) if self._PHIter else one.set_terms(0.0)
        if self.extensions and self._PHIter:
            with contextlib.suppress(InfeasibleError), one.confined(*_as_fixed(self._coupled[k])):
                reply = step.solve(one)
        if (reply := reply or step.solve(one)) is None:
            return
        self._replies[one.index], s._mpisppy_data.solution_available = (reply, terms), True
        if self.extensions:
            self._load(k, one.latest)
            _set_values(self._coupled[k], reply.point)
            results = SolverResults()
            results.solver.termination_condition = TerminationCondition.optimal
            self.extobject.post_solve(s, results)

    def Ebound(self, verbose: bool = False) -> float:
        return self._subproblems.problem.sign * self._conductor.iterate.bound

    def _calculate_scenario_ranks(self) -> None:
        """Deal by work. mpi-sppy deals by count, and for some counts leaves a subproblem on no rank."""
        owners = self._subproblems.owners
        self.scenario_names_to_rank = {"ROOT": dict(zip(self.all_scenario_names, owners, strict=True))}
        self.local_scenario_names = list(self._subsolvers)

    def _create_solvers(self) -> None:
        """Each subsolver holds its own."""

    def _attach_PH_to_objective_after_iter0(self) -> None:
        """The weights and the proximal term go straight into the compiled matrix."""

    def _prox_is_quadratic(self) -> bool:
        return False

    def _register(self, name: str) -> BlockData:
        one = self._subsolvers[name]
        # Extensions may read the whole model.
        model, self._coupled[name], self._variables[name] = one.submodel.written(self._has_extensions)
        model._solver_plugin = None  # Extensions look for a persistent solver to tell of their changes.
        model._mpisppy_probability = one.subproblem.probability / self._subproblems.probabilities.sum()
        attach_root_node(model, 0.0, list(self._coupled[name]))
        return model

    def _load(self, scenario: str, values: np.ndarray | None) -> None:
        one, variables = self._subsolvers[scenario], self._variables[scenario]
        if values is not None:
            _set_values(variables, values[: len(variables)])
            _set_values(self._coupled[scenario], one.point(values))

    def _terms(self) -> dict[int, PhTerms]:
        return {one.index: self._read_terms(scenario) for scenario, one in self._subsolvers.items()}

    @cached_property
    def _parameters(self) -> dict[tuple[str, str], list[ParamData]]:
        """By scenario and name, each coordinate's. Pyomo's indexing would take longer than a warm solve."""
        return {
            (scenario, name): [getattr(s._mpisppy_model, name)[key] for key in s._mpisppy_data.nonant_indices]
            for scenario, s in self.local_scenarios.items()
            for name in (*_TERMS, "xsqbars")
        }

    def _read_terms(self, scenario: str) -> PhTerms:
        rows = [[parameter._value for parameter in self._parameters[scenario, name]] for name in _TERMS]
        return PhTerms(*np.array(rows, dtype=float))

    def _write(self, name: str, values: np.ndarray) -> None:
        for scenario, one in self._subsolvers.items():
            for parameter, value in zip(
                self._parameters[scenario, name], values[one.index].tolist(), strict=True
            ):
                parameter._value = value  # As mpi-sppy's own update does.


def _set_values(variables: Sequence[VarData], values: np.ndarray) -> None:
    for variable, value in zip(variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def _as_fixed(coupled: Sequence[VarData]) -> tuple[np.ndarray, np.ndarray]:
    """The box that holds the coupled variables which an extension has fixed."""
    values = np.array([x.value if x.fixed else np.nan for x in coupled], dtype=float)
    return np.where(np.isnan(values), -np.inf, values), np.where(np.isnan(values), np.inf, values)


def find_extensions(names: tuple[str, ...]) -> dict[str, type]:
    return {name: find_extension(name, Extension) for name in names}


def run_iterations(conductor: Conductor, extensions: Mapping[str, type]) -> None:
    """Run mpi-sppy's loop on the ranks that own a subproblem. Call it on every rank."""
    world, has_work = conductor.subproblems.run.world, bool(conductor.subproblems.local)
    comm = (world.comm or MPI.COMM_SELF).Split(0 if has_work else MPI.UNDEFINED, world.rank)
    if not has_work:
        return conductor.follow()
    try:
        with _without_timestamps():
            return Hub(conductor, comm, extensions).run()
    finally:
        comm.Free()


@contextlib.contextmanager
def _without_timestamps() -> Iterator[None]:
    """mpi-sppy's own switch for its progress lines can't put the stream back as it was."""
    stream, mpisppy.tt_timer.ostream = mpisppy.tt_timer.ostream, io.StringIO()
    try:
        yield
    finally:
        mpisppy.tt_timer.ostream = stream

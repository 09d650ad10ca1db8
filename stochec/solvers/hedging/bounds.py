"""Lagrangian bounds: the expected least of cost + weights @ x, for weights in the coupling's polar cone."""

from __future__ import annotations

import math

import numpy as np

from stochec.solvers.dealing import Stopped
from stochec.solvers.hedging.subproblem_set import SubproblemSet
from stochec.solvers.hedging.subsolver import Reply, Subsolver
from stochec.solvers.standing import Standing

# Tightening goes on while a round gains this share of the gap that is allowed, or is still open.
_GAIN_SHARE = 0.05


class Bounds:
    def __init__(self, subproblems: SubproblemSet, standing: Standing) -> None:
        self._subproblems, self._standing = subproblems, standing
        self._probabilities = subproblems.probabilities
        self.best_relaxed = -math.inf

    def from_relaxations(self, weights: np.ndarray, tighten: bool) -> np.ndarray:
        """Raise the bound at these weights, and return each subproblem's part."""
        # The least likely subproblems deserve the least effort.
        wanted = max(self._standing.allowance, self._standing.gap if self._standing.has_plan else 0.0)
        least_gain = _GAIN_SHARE * wanted / (self._probabilities * len(self._probabilities))

        def solve(one: Subsolver) -> Reply | None:
            one.set_terms(weights[one.index])
            return one.solve_relaxed(least_gain[one.index] if tighten else None)

        replies = self._subproblems.each(solve)
        self._subproblems.planes.add(enumerate(reply.cut for reply in replies))
        parts = np.array([reply.bound for reply in replies])
        self.best_relaxed = max(self.best_relaxed, self._accept(parts, weights))
        self._standing.report("bound")
        return parts

    def from_tangents(self) -> np.ndarray | None:
        """Raise the bound to the cutting planes' least value, and return where they take it."""
        bound, points = self._subproblems.planes.minimise()
        self.best_relaxed = max(self.best_relaxed, bound)
        if bound > self._standing.record.bound:
            self._standing.record.bound = bound
            self._standing.report("cutting planes")
        return points

    def from_milps(self, weights: np.ndarray, nodes: int | None, tolerance: float | None = None) -> float:
        """Solve the MILPs at these weights, those first that hold most of the gap open, for their bound."""
        subproblems, standing = self._subproblems, self._standing
        parts = np.full(len(weights), -math.inf)
        if subproblems.problem.tight_relaxation and not standing.run.options.pure:
            parts = self.from_relaxations(weights, tighten=True)
        shares = self.shares_of_gap(weights, parts)
        tolerances = (tolerance or standing.tolerance) * shares / self._probabilities
        waiting, wave = sorted(subproblems.local, key=lambda index: -shares[index]), 1
        left = max(np.bincount(subproblems.owners).tolist())
        while left > 0:
            # A wave can prove the gap only if each of the other subproblems has a bound already.
            wave = left if np.isinf(parts).any() or standing.excess > standing.allowance else wave
            solved = {}
            for index in waiting[:wave]:
                subproblems.local[index].set_terms(weights[index])
                solved[index] = subproblems.local[index].solve_integer(tolerances[index], nodes)
            replies = subproblems.run.world.merge(solved)
            for index, reply in replies.items():
                parts[index] = max(parts[index], reply.bound if reply else -math.inf)
            subproblems.planes.add((index, reply.cut) for index, reply in replies.items() if reply)
            self._accept(parts, weights)
            standing.report("integer bound")
            if not all(replies.values()):
                raise Stopped
            waiting, left, wave = waiting[wave:], left - wave, 2 * wave
        self.from_tangents()
        return float(self._probabilities @ parts)

    def shares_of_gap(self, weights: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Half by how far each subproblem's plan lies above its bound, and half evenly."""

        def value(one: Subsolver) -> float:
            plan = one.incumbent
            return math.inf if plan is None else one.objective(plan) + weights[one.index] @ one.point(plan)

        gaps = self._probabilities * (self._subproblems.each(value) - parts).clip(0)
        return (gaps / gaps.sum() + 1 / len(gaps)) / 2 if 0 < gaps.sum() < math.inf else self._probabilities

    def _accept(self, parts: np.ndarray, weights: np.ndarray) -> float:
        record, bound = self._standing.record, float(self._probabilities @ parts)
        if bound > record.bound:
            record.bound, record.bound_weights = bound, weights
        return bound

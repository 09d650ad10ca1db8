"""What a checkpoint holds of a search, besides its plan and bound. None of it depends on the ranks."""

from __future__ import annotations

import numpy as np

from stochec.solvers.backends.sparse import csr_array
from stochec.solvers.benders.branching import Branch, BranchAndCut
from stochec.solvers.benders.master import Cuts, Master
from stochec.solvers.benders.trust_region import TrustRegion
from stochec.solvers.checkpoint import State


def state_of(master: Master, region: TrustRegion, tree: BranchAndCut) -> State:
    terms, intercepts, slopes = master.cuts
    return {
        "size": _size(master),
        "cut_terms": terms,
        "cut_intercepts": intercepts,
        "cut_slopes": slopes.data,
        "cut_columns": slopes.indices,
        "cut_starts": slopes.indptr,
        "centre": region.centre,
        "radius": region.radius,
        "node_bounds": np.array([node.bound for node in tree.nodes]),
        "node_lower": np.array([node.lower for node in tree.nodes]),
        "node_upper": np.array([node.upper for node in tree.nodes]),
    }


def fits(state: State, master: Master) -> bool:
    """Another version may have divided the same program differently, and then its cuts mean nothing here."""
    return np.array_equal(state.get("size", ()), _size(master))


def restore(state: State, master: Master, region: TrustRegion, tree: BranchAndCut) -> None:
    terms, entries = state["cut_terms"], (state["cut_slopes"], state["cut_columns"], state["cut_starts"])
    master.add(
        Cuts(terms, state["cut_intercepts"], csr_array(entries, shape=(len(terms), len(region.centre))))
    )
    region.radius = state["radius"]
    tree.nodes = list(map(Branch, state["node_bounds"].tolist(), state["node_lower"], state["node_upper"]))


def _size(master: Master) -> np.ndarray:
    return np.array([len(master.first_stage.cost), master.terms])

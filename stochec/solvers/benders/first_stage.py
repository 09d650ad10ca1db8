"""The master's share of the subproblems: the coupled variables' costs and bounds, and the rows over them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array, vstack
from stochec.solvers.benders.master import coupling_matrix
from stochec.solvers.benders.shape import Shape
from stochec.solvers.coupling import Coupling
from stochec.solvers.decomposition import Submodel


def share_of(
    shapes: Sequence[Shape], parts: Mapping[int, Submodel], coupling: Coupling, probabilities: np.ndarray
) -> Matrix:
    """What one rank's subproblems say about the master's variables."""
    groups = coupling.groups
    count = int(groups.max(initial=-1)) + 1
    indices = list(parts)

    def coupled(name: str) -> np.ndarray:
        values = [getattr(part.matrix, name)[part.coupled] for part in parts.values()]
        return np.array(values, dtype=float).reshape(len(indices), groups.shape[1])

    own, weights = groups[indices], probabilities[indices]
    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(lower, own, coupled("lower"))
    np.minimum.at(upper, own, coupled("upper"))
    blocks = [(csr_array((0, count)), np.empty(0), np.empty(0))]
    for shape in shapes:
        blocks += _rows_of(shape, parts, groups, count)
    rows, floors, ceilings = zip(*blocks, strict=True)
    share = Matrix(
        cost=np.bincount(own.ravel(), (weights[:, None] * coupled("cost")).ravel(), count).astype(float),
        offset=float(weights @ [part.matrix.offset for part in parts.values()]),
        lower=lower,
        upper=upper,
        integer=np.bincount(own.ravel(), coupled("integer").ravel(), count) > 0,
        rows=csr_array(vstack(rows, format="csr")),
        row_lower=np.concatenate(floors),
        row_upper=np.concatenate(ceilings),
    )
    return _without_repeats(share)


def first_stage(shares: Sequence[Matrix], coupling: Coupling) -> Matrix:
    """Every rank's share, and the coupling's own rows, as one program."""
    integer = np.any([share.integer for share in shares], axis=0)
    lower = np.max([share.lower for share in shares], axis=0)
    upper = np.min([share.upper for share in shares], axis=0)
    lower = np.where(integer, np.ceil(lower - 1e-9), lower)
    upper = np.where(integer, np.floor(upper + 1e-9), upper)
    parts = [coupling_matrix(coupling, lower, upper, integer), *shares]
    whole = replace(
        parts[0],
        cost=np.sum([share.cost for share in shares], axis=0),
        offset=sum(share.offset for share in shares),
        rows=csr_array(vstack([part.rows for part in parts], format="csr")),
        row_lower=np.concatenate([part.row_lower for part in parts]),
        row_upper=np.concatenate([part.row_upper for part in parts]),
    )
    return _without_repeats(whole)


def _rows_of(
    shape: Shape, parts: Mapping[int, Submodel], groups: np.ndarray, count: int
) -> list[tuple[csr_array, np.ndarray, np.ndarray]]:
    """The master's rows with their limits, once for all members that have them alike."""
    first = parts[shape.members[0]]
    places, blocks = np.flatnonzero(~shape.is_own_row), {}
    if not len(places):
        return []
    rows = first.matrix.rows[places][:, first.coupled]
    for index in shape.members.tolist():
        floors, ceilings = parts[index].matrix.row_lower[places], parts[index].matrix.row_upper[places]
        key = groups[index].tobytes(), floors.tobytes(), ceilings.tobytes()
        if key not in blocks:
            entries = rows.data, groups[index, rows.indices], rows.indptr
            blocks[key] = csr_array(entries, shape=(len(places), count)), floors, ceilings
    return list(blocks.values())


def _without_repeats(matrix: Matrix) -> Matrix:
    """Every subproblem through a node repeats that node's rows."""
    rows = matrix.rows.sorted_indices()
    entries = np.column_stack([rows.indices, rows.data]).tobytes()
    ends = (16 * rows.indptr.astype(int)).tolist()
    keys = zip(ends[:-1], ends[1:], matrix.row_lower.tolist(), matrix.row_upper.tolist(), strict=True)
    distinct = {(entries[start:end], *limits): row for row, (start, end, *limits) in enumerate(keys)}
    return matrix.only_rows(np.array(list(distinct.values()), dtype=int))

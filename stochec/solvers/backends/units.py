"""The units in which a solver sees a matrix.

A solver's tolerances are absolute, so they mean something only where values are of moderate size. The size of
each column and row is estimated from the limits and bounds, in a way that follows any change of the user's
units. Those that aren't ordinary get a unit of their own: a power of two, by which division is exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stochec.solvers.backends.matrix import Matrix
from stochec.solvers.backends.sparse import csr_array

# Sizes are logarithms to base 2, and NaN where nothing tells them.
_ORDINARY = -5, 14
_ORDINARY_ENTRIES = -7, 10
_ORDINARY_LARGEST_COST = -2, 24
_SCALED_SIZE = 3
_SCALED_LARGEST_COST = 10
_NOISE, _INFINITE = -43, 66  # Limits and bounds beyond these tell nothing.
# Nor does a small limit, or any term, that lies so far below the largest term of its row.
_SMALL, _NOISY_LIMIT, _NOISY_TERM, _NOISY_BESIDE_BIG_M = -20, 32, 38, 45
_EVEN_ENTRIES = -15, 13  # As the solver sees them.
_DROPPED_ENTRY = 1e-9
# How far a size may lie from single pieces of evidence, where their median says otherwise.
_ABOVE_LEAST = 6
_BELOW_BOUND = 16
_BELOW_LARGEST_TERM = 24
_BELOW_BIG_M = 36
_BELOW_LARGEST_VOTE = 18
_MOST_STEPS = 50
_SWEEPS = 3
_SPACING = 8192.0  # Wider than the logarithms of all floats.


@dataclass(frozen=True)
class Units:
    """The solver sees each column's values, each row's activity and the objective divided by its unit."""

    columns: np.ndarray
    rows: np.ndarray
    column_sizes: np.ndarray
    row_sizes: np.ndarray
    objective: float = 1.0

    @classmethod
    def of(cls, matrix: Matrix) -> Units:
        return cls(*np.empty((4, 0))).extended(matrix).for_costs(matrix.cost)

    def extended(self, matrix: Matrix) -> Units:
        """For a matrix that has gained rows or columns. A column whose size is known keeps its unit."""
        first = len(self.rows)
        added = matrix.only_rows(slice(first, None)) if first else matrix
        known = np.r_[self.column_sizes, np.full(len(matrix.cost) - len(self.columns), np.nan)]
        column_sizes, row_sizes = _Estimate(added, known).sizes()
        columns = _unit(np.where(np.isnan(column_sizes), _bound_sizes(matrix), column_sizes))
        is_kept = ~np.isnan(self.column_sizes)
        columns[: len(is_kept)][is_kept] = self.columns[is_kept]
        columns[matrix.integer] = 1.0
        rows = np.r_[self.rows, _unit(row_sizes)]
        return Units(columns, rows, column_sizes, np.r_[self.row_sizes, row_sizes], self.objective)

    def shown_by(self, matrix: Matrix, values: np.ndarray) -> Units:
        """Units estimated afresh, from those values of a solve that lie inside their bounds."""
        with np.errstate(divide="ignore"):
            sizes = np.log2(np.abs(values))
        is_shown = (
            (sizes > self.column_sizes - _BELOW_BOUND) & (matrix.lower < values) & (values < matrix.upper)
        )
        sizes = np.where(is_shown, sizes, np.nan)
        return Units(_unit(sizes), np.empty(0), sizes, np.empty(0)).extended(matrix).for_costs(matrix.cost)

    def are_even(self, matrix: Matrix) -> bool:
        """Whether the solver sees entries of like size, which bears the estimates out."""
        entries = np.abs(self.scaled_rows(matrix.rows).data)
        least, most = np.exp2(_EVEN_ENTRIES)
        # A large unit counts as wide too, since it may have been taken from noise, which it then magnifies.
        is_wide = ((matrix.upper - matrix.lower > most * self.columns) | (self.columns > 1))[
            matrix.rows.indices
        ]
        return not ((entries > most) | (is_wide & (entries < least) & (entries > 2.0**-_NOISY_TERM))).any()

    def may_mislead(self, matrix: Matrix) -> bool:
        """Whether these units may rest on noise: they are uneven, and the solver would drop some entries."""
        entries = np.abs(self.scaled_rows(matrix.rows).data)
        has_noise = ((entries > 0) & (entries < _DROPPED_ENTRY)).any()
        is_rescaled = (self.columns != 1).any() or (self.rows != 1).any()
        return bool(has_noise and is_rescaled and not self.are_even(matrix))

    def without_rows(self, rows: np.ndarray) -> Units:
        return replace(self, rows=np.delete(self.rows, rows), row_sizes=np.delete(self.row_sizes, rows))

    def for_costs(self, cost: np.ndarray) -> Units:
        """These units, with another for the objective if the costs have left the ordinary range."""
        largest = self.largest_cost(cost)
        least, most = _ORDINARY_LARGEST_COST
        if largest == 0 or 2.0**least <= largest <= 2.0**most:
            return self
        return self.magnified(2.0**_SCALED_LARGEST_COST / largest)

    def largest_cost(self, cost: np.ndarray) -> float:
        """As the solver sees it."""
        return float(np.abs(cost * self.columns).max(initial=0.0)) / self.objective

    def magnified(self, factor: float) -> Units:
        """The solver sees the costs about so many times larger."""
        return replace(self, objective=self.objective / 2.0 ** round(np.log2(factor)))

    def at_most_one(self) -> Units:
        """No tolerance is wider than in the user's units, in case a size was taken from a loose bound."""
        return replace(self, columns=np.minimum(self.columns, 1.0), rows=np.minimum(self.rows, 1.0))

    def scaled_rows(self, rows: csr_array, first: int = 0) -> csr_array:
        """`rows` are the matrix's from the row `first` on."""
        row_units = np.repeat(self.rows[first:], np.diff(rows.indptr))
        entries = rows.data * self.columns[rows.indices] / row_units
        return csr_array((entries, rows.indices, rows.indptr), shape=rows.shape)

    def scaled(self, matrix: Matrix) -> Matrix:
        return Matrix(
            cost=matrix.cost * self.columns / self.objective,
            offset=matrix.offset / self.objective,
            lower=matrix.lower / self.columns,
            upper=matrix.upper / self.columns,
            integer=matrix.integer,
            rows=self.scaled_rows(matrix.rows),
            row_lower=matrix.row_lower / self.rows,
            row_upper=matrix.row_upper / self.rows,
        )


def objective_unit(matrix: Matrix) -> float:
    """About the size of one of the objective's smaller terms, or 1 if that is less."""
    priced = np.flatnonzero(matrix.cost)
    if not len(priced):
        return 1.0
    units = Units.of(matrix)
    sizes = np.where(np.isnan(units.column_sizes), np.log2(units.columns), units.column_sizes)
    terms = np.log2(np.abs(matrix.cost[priced])) + sizes[priced]
    size = np.quantile(terms, 0.5, method="lower")
    return 1.0 if size >= _ORDINARY[0] else float(2.0 ** np.floor(size))


def _unit(sizes: np.ndarray) -> np.ndarray:
    is_odd = (sizes < _ORDINARY[0]) | (sizes > _ORDINARY[1])
    return np.exp2(np.where(is_odd, sizes.round() - _SCALED_SIZE, 0.0))


def _limit_sizes(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The size of the larger limit that tells anything."""
    with np.errstate(divide="ignore"):
        sizes = np.log2(np.abs([lower, upper]))
    sizes[(sizes < _NOISE) | (sizes > _INFINITE)] = np.nan
    return np.fmax(*sizes)


def _bound_sizes(matrix: Matrix) -> np.ndarray:
    """The size that a column's bounds keep it under."""
    is_bounded = matrix.upper - matrix.lower < 2.0**_INFINITE
    return np.where(is_bounded, _limit_sizes(matrix.lower, matrix.upper), np.nan)


def _is_within(sizes: np.ndarray, least: float, most: float) -> bool:
    return not ((sizes < least) | (sizes > most)).any()


class _Estimate:
    """A row is as large as its median term, and a column as large as its median row lets it be.

    Medians, because bounds of 1e9 stand for none, and entries of 1e-17 for zero. For the same reason an
    integer's term counts only where a row has no other: it may be a big-M.
    """

    def __init__(self, matrix: Matrix, known: np.ndarray) -> None:
        rows = matrix.rows
        is_entry = rows.data != 0
        self._row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))[is_entry]
        self._column, self._entry = rows.indices[is_entry], np.log2(np.abs(rows.data[is_entry]))
        if np.ptp(np.r_[self._entry, 0.0]) > _NOISY_TERM:
            self._drop_noise(matrix)
        self._is_integer = matrix.integer[self._column]
        self._limits, self._bounds = _limit_sizes(matrix.row_lower, matrix.row_upper), _bound_sizes(matrix)
        if (is_small := self._limits < _SMALL).any():
            largest = _largest(
                self._row, self._entry + np.fmin(self._bounds, known)[self._column], len(is_small)
            )
            self._limits[is_small & (self._limits < largest - _NOISY_LIMIT)] = np.nan
        # A limit that keeps a row from 0 is no loose one: the row is at least that large.
        self._forced = _limit_sizes(matrix.row_lower.clip(min=0), matrix.row_upper.clip(max=0))
        self._forced[self._row[self._is_integer]] = np.nan
        # A bound on one side alone may be where the column rests.
        self._any_bounds = _limit_sizes(matrix.lower, matrix.upper)
        self._known = np.where(matrix.integer, 0.0, known)
        self._is_open = np.isnan(self._known) & (np.bincount(self._column, minlength=len(known)) > 0)

    def sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the columns and of the rows."""
        given = np.r_[self._limits, self._any_bounds[self._is_open], self._known[self._column]]
        if _is_within(self._entry, *_ORDINARY_ENTRIES) and _is_within(given, *_ORDINARY):
            return np.where(self._is_open, 0.0, self._known), np.zeros(len(self._limits))
        columns = self._known
        if self._is_open.any():
            # Sizes spread from the limits, and only where those don't reach from bounds, and then integers.
            columns = self._spread(columns, self._limits)
            columns = self._spread(self._filled(columns, self._any_bounds), self._limits)
            columns = self._spread(columns, np.fmin(self._limits, self._integer_terms(np.fmin)))
            for _ in range(_SWEEPS):
                columns = np.where(self._is_open, self._from_rows(self._from_columns(columns)), columns)
        return columns, self._from_columns(columns)

    def _drop_noise(self, matrix: Matrix) -> None:
        """Forget an entry that is next to nothing in its row and, if continuous, in its column."""
        is_integer, rows = matrix.integer[self._column], len(matrix.row_lower)
        # A row's integers are held against each other, and so are its other columns.
        kinds = self._row + rows * is_integer
        in_row = _largest(kinds, self._entry, 2 * rows)[kinds]
        in_column = np.where(
            is_integer, np.inf, _largest(self._column, self._entry, len(matrix.cost))[self._column]
        )
        is_kept = self._entry > np.minimum(in_row, in_column) - _NOISY_TERM
        self._row, self._column, self._entry = self._row[is_kept], self._column[is_kept], self._entry[is_kept]

    def _filled(self, columns: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.where(self._is_open & np.isnan(columns), others, columns)

    def _spread(self, columns: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        for _ in range(_MOST_STEPS):
            missing = (self._is_open & np.isnan(columns)).sum()
            if missing:
                rows = self._from_columns(columns)
                columns = self._filled(columns, self._from_rows(np.where(np.isnan(rows), seeds, rows)))
            if missing in (0, (self._is_open & np.isnan(columns)).sum()):
                break
        return columns

    def _integer_terms(self, pick: np.ufunc) -> np.ndarray:
        terms = np.full(len(self._limits), np.nan)
        pick.at(terms, self._row[self._is_integer], self._entry[self._is_integer])
        return terms

    def _from_columns(self, columns: np.ndarray) -> np.ndarray:
        count, terms = len(self._limits), self._entry + columns[self._column]
        most = _largest(self._row, np.where(self._is_integer, np.nan, terms), count)
        noise = np.fmax(most - _NOISY_TERM, self._integer_terms(np.fmax) - _NOISY_BESIDE_BIG_M)
        has_vote = ~self._is_integer & ~(terms < noise[self._row])
        has_vote |= self._is_integer & (np.bincount(self._row[has_vote], minlength=count) == 0)[self._row]
        terms = terms[has_vote]
        least, median, most = _order(np.r_[self._row[has_vote], :count], np.r_[terms, self._limits], count)
        sizes = _wary_of_large(median, np.fmin(least, self._integer_terms(np.fmin)))
        floor = np.fmax(most - _BELOW_LARGEST_TERM, self._integer_terms(np.fmax) - _BELOW_BIG_M)
        floor = np.fmax(floor, self._forced)
        return np.where(floor > sizes, floor, sizes)

    def _from_rows(self, rows: np.ndarray) -> np.ndarray:
        votes, count = rows[self._row] - self._entry, len(self._bounds)
        least, median, _ = _order(self._column, votes, count)
        sizes = _wary_of_large(median, least)
        # In too small a unit the solver would drop entries that count, and no check of a MILP could tell.
        counts = votes < median[self._column] + _NOISY_TERM
        floor = _largest(self._column[counts], votes[counts], count) - _BELOW_LARGEST_VOTE
        floor = np.fmax(floor, np.minimum(self._bounds - _BELOW_BOUND, 0.0))
        sizes = np.where(floor > sizes, floor, sizes)
        return np.where(self._bounds < sizes, self._bounds, sizes)


def _wary_of_large(median: np.ndarray, least: np.ndarray) -> np.ndarray:
    """A size above 1 widens the tolerances, so all the evidence must call for it."""
    return np.minimum(median, np.maximum(least + _ABOVE_LEAST, 0.0))


def _largest(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    largest = np.full(count, np.nan)
    np.fmax.at(largest, groups, values)
    return largest


def _order(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The least, the lower median and the largest of the known values in each group."""
    is_known = ~np.isnan(values)
    groups = groups[is_known]
    ordered = np.r_[np.sort(groups * _SPACING + values[is_known]), np.nan]
    members = np.bincount(groups, minlength=count)
    first = members.cumsum() - members
    places = np.where(members > 0, [first, first + (members - 1) // 2, first + members - 1], -1)
    return ordered[places] - np.arange(count) * _SPACING

"""The factors of a matrix that is too large for `elimination`, or of any if the core is not compiled.

These use numpy's LAPACK, since scipy's would double a node's memory.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from node_agent.arrays import Floats, Ints, Mask

DENSE_LIMIT = 260  # free variables, up to which a dense matrix is quicker than a use of their structure


class Coordinates(NamedTuple):
    """A matrix as a list of entries, and what is known of its variables: see `Matrix`."""

    rows: Ints
    cols: Ints
    values: Floats
    groups: Ints | None
    separate: Mask

    def times(self, x: Floats) -> Floats:
        return add_at(self.rows, self.values * x.take(self.cols), len(x))

    def dense(self, rows: Mask, cols: Mask) -> Floats:
        """Those rows and columns."""
        kept = np.flatnonzero(rows.take(self.rows) & cols.take(self.cols))
        height, width = int(np.count_nonzero(rows)), int(np.count_nonzero(cols))
        row, col = (
            (rows.cumsum() - 1).take(self.rows.take(kept)),
            (cols.cumsum() - 1).take(self.cols.take(kept)),
        )
        return add_at(row * width + col, self.values.take(kept), height * width).reshape(height, width)


class Factors(Protocol):
    """Each method raises `LinAlgError` if it finds the matrix singular."""

    def factorise(self, free: Mask) -> None:
        """Take the rows and columns that are free."""

    def solve(self, rhs: Floats) -> Floats:
        """For a right side with a row for each free variable, and one column or more."""


Large = Callable[[Coordinates], Factors]


def add_at(index: Ints, values: Floats, size: int) -> Floats:
    """The sum of the values that fall on each of `size` places, added in the order given."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)  # it is of integers when empty


class Dense:
    def __init__(self, matrix: Coordinates) -> None:
        self._matrix = matrix

    def factorise(self, free: Mask) -> None:
        self._dense = self._matrix.dense(free, free)

    def solve(self, rhs: Floats) -> Floats:
        return np.linalg.solve(self._dense, rhs).astype(np.float64, copy=False)


class Condensed:
    """M = [[K, U], [L, diag(D)]] with the `separate` variables last, which are eliminated first.

    Those are prices, so 2^(incoming links) constraints cost one row of a product each.
    """

    def __init__(self, matrix: Coordinates) -> None:
        self._matrix, on_diagonal = matrix, matrix.rows == matrix.cols
        self._diagonal = add_at(matrix.rows[on_diagonal], matrix.values[on_diagonal], len(matrix.separate))

    def factorise(self, free: Mask) -> None:
        matrix = self._matrix
        core, prices = free & ~matrix.separate, free & matrix.separate
        self._last, self._inverse = matrix.separate[free], 1.0 / self._diagonal[prices, None]
        self._upper, self._lower = matrix.dense(core, prices), self._inverse * matrix.dense(prices, core)
        self._reduced = matrix.dense(core, core) - self._upper @ self._lower

    def solve(self, rhs: Floats) -> Floats:
        solution, alone = np.empty(rhs.shape), self._inverse * rhs[self._last]
        solution[~self._last] = core = np.linalg.solve(self._reduced, rhs[~self._last] - self._upper @ alone)
        solution[self._last] = alone - self._lower @ core
        return solution


class Library:
    """One matrix, factorised as a dense one or by `large`, whichever suits the number of free variables."""

    def __init__(self, matrix: Coordinates, large: Large) -> None:
        self.matrix, self._make_large = matrix, large
        self._large: Factors | None = None
        self._factors: Factors | None = None

    def factorise(self, free: Mask) -> None:
        self._free = free.copy()
        if np.count_nonzero(free) <= DENSE_LIMIT:
            self._factors = Dense(self.matrix)
        else:
            self._factors = self._large = self._large or self._make_large(self.matrix)
        try:
            self._factors.factorise(self._free)
        except np.linalg.LinAlgError:
            self._factors = None

    def solve(self, rhs: Floats, out: Floats) -> None:
        """Set the free entries of `out`."""
        free = self._free.nonzero()[0]
        out[free] = self._solve(rhs[free, None])[:, 0]

    def corner(self, last: int) -> Floats:
        """The last rows and columns of the inverse."""
        size = int(np.count_nonzero(self._free))
        return self._solve(np.eye(size, last, last - size))[size - last :]

    def _solve(self, rhs: Floats) -> Floats:
        """NaN if the matrix is singular."""
        try:
            return self._factors.solve(rhs) if self._factors else np.full(rhs.shape, np.nan)
        except np.linalg.LinAlgError:
            return np.full(rhs.shape, np.nan)

# cython: infer_types=True
"""A sparse matrix as a list of entries. Entries at one place add up."""

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.numerics.views import Index, Vector, as_floats, as_ints, index, places, vector, view

FIRST_ROOM = 32


class Entries:
    count: int
    rows: Index
    cols: Index
    values: Vector

    def __init__(self) -> None:
        self.count = 0
        self.rows, self.cols, self.values = places(FIRST_ROOM), places(FIRST_ROOM), vector(FIRST_ROOM)

    def add(self, row: int, col: int, value: float) -> None:
        if value != 0.0:
            self.append(row, col, value)

    def add_product(self, price: int, primal: int, slope: float) -> None:
        """The two entries of −J for a term λ·g(x) of the Lagrangian, where `slope` is ∂g/∂x."""
        self.add(primal, price, -slope)
        self.add(price, primal, slope)

    def append(self, row: int, col: int, value: float) -> None:
        """As `add`, but a 0 gets an entry too."""
        at = self.count
        if at == len(self.values):
            self._grow(2 * at)
        self.rows[at], self.cols[at], self.values[at] = row, col, value
        self.count = at + 1

    def extend(self, rows: Ints, cols: Ints, values: Floats) -> None:
        first, stop = self.count, self.count + len(values)
        if stop > len(self.values):
            self._grow(stop)
        self.count = stop
        for kept, new in zip(self.arrays(), (rows, cols, values), strict=True):
            kept[first:] = new

    def keep_within(self, size: int) -> None:
        """Drop all but the first `size` rows and columns."""
        count, self.count = self.count, 0
        for entry in range(count):
            if self.rows[entry] < size and self.cols[entry] < size:
                self.append(self.rows[entry], self.cols[entry], self.values[entry])

    def arrays(self) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and values for numpy. They are valid until the entries change."""
        count = self.count
        return as_ints(self.rows)[:count], as_ints(self.cols)[:count], as_floats(self.values)[:count]

    def _grow(self, room: int) -> None:
        self.rows, self.cols = index(np.resize(self.rows, room)), index(np.resize(self.cols, room))
        self.values = view(np.resize(self.values, room))

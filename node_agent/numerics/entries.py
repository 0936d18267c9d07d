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
    _room: int

    def __init__(self) -> None:
        self.count, self._room = 0, FIRST_ROOM
        self.rows, self.cols, self.values = places(FIRST_ROOM), places(FIRST_ROOM), vector(FIRST_ROOM)

    def add(self, row: int, col: int, value: float) -> None:
        if value != 0.0:
            at = self.count
            if at == self._room:
                self.reserve(2 * at)
            self.rows[at], self.cols[at], self.values[at], self.count = row, col, value, at + 1

    def add_product(self, price: int, primal: int, slope: float) -> None:
        """The two entries of −J for a term λ·g(x) of the Lagrangian, where `slope` is ∂g/∂x."""
        if slope != 0.0:
            at = self.count
            if at + 2 > self._room:
                self.reserve(2 * at + 2)
            self.rows[at], self.cols[at], self.values[at] = primal, price, -slope
            self.rows[at + 1], self.cols[at + 1], self.values[at + 1] = price, primal, slope
            self.count = at + 2

    def extend(self, rows: Ints, cols: Ints, values: Floats) -> None:
        first = self.count
        self.count += len(values)
        self.reserve(self.count)
        for kept, new in zip(self.arrays(), (rows, cols, values), strict=True):
            kept[first:] = new

    def keep_within(self, size: int) -> None:
        """Drop all but the first `size` rows and columns."""
        rows, cols, values, kept = self.rows, self.cols, self.values, 0
        for entry in range(self.count):
            row, col = rows[entry], cols[entry]
            if row < size and col < size:
                rows[kept], cols[kept], values[kept] = row, col, values[entry]
                kept += 1
        self.count = kept

    def arrays(self) -> tuple[Ints, Ints, Floats]:
        """The rows, columns and values for numpy. They are valid until the entries change."""
        count = self.count
        return as_ints(self.rows)[:count], as_ints(self.cols)[:count], as_floats(self.values)[:count]

    def reserve(self, room: int) -> None:
        if room > self._room:
            self.rows, self.cols = index(np.resize(self.rows, room)), index(np.resize(self.cols, room))
            self.values, self._room = view(np.resize(self.values, room)), room

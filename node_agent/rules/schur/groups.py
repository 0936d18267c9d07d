# cython: infer_types=True
"""The variables that a node has in common with each peer, in order, cut into groups of `WIDTH`."""

import numpy as np

from node_agent.arrays import Floats, Ints
from node_agent.numerics import vectors
from node_agent.numerics.views import Index, Table, Vector, as_floats, as_ints, index, places, table
from node_agent.rules.schur.lines import OFFSET, SLOPES, WIDTH


class Groups:
    """A matrix that joins only variables of one group is kept as a table with one row for each variable.

    Row i has `width[i]` entries, padded with zeros. Entry j is in the column `partner[i × WIDTH + j]`, and
    entry `own[i]` is on the diagonal.
    """

    partner: Index
    width: Index
    own: Index
    matrix: Table  # the one that `invert` and `draw` work on
    _system: Table

    def __init__(self, peers: Ints) -> None:
        partner = np.zeros((len(peers), WIDTH), dtype=np.intp)
        self.width, self.own = places(len(peers)), places(len(peers))
        for peer in set(peers.tolist()):
            rows = np.flatnonzero(peers == peer)
            for group in np.split(rows, range(WIDTH, len(rows), WIDTH)):
                partner[group, : len(group)] = group
                as_ints(self.width)[group], as_ints(self.own)[group] = len(group), np.arange(len(group))
        self.partner, self.matrix, self._system = (
            index(partner.ravel()),
            table(len(peers), WIDTH),
            table(WIDTH, 2 * WIDTH),
        )

    def dot(self, lines: Table, row: int, x: Vector) -> float:
        """The slopes of one of these lines, times x."""
        total = 0.0
        for j in range(self.width[row]):
            total += lines[row, SLOPES + j] * x[self.partner[row * WIDTH + j]]
        return total

    def set_diagonal(self, values: Floats) -> None:
        as_floats(self.matrix)[:] = np.eye(WIDTH)[as_ints(self.own)] * values[:, None]

    def invert(self) -> None:
        matrix, system = self.matrix, self._system
        for row in range(len(self.own)):
            if self.own[row] == 0:
                width = self.width[row]
                for i in range(width):
                    for j in range(width):
                        system[i, j] = matrix[self.partner[row * WIDTH + i], j]
                        system[i, width + j] = 1.0 if i == j else 0.0
                vectors.solve_small(system, width, width)
                for i in range(width):
                    for j in range(width):
                        matrix[self.partner[row * WIDTH + i], j] = system[i, width + j]

    def draw(self, lines: Table, x: Vector, pull: Vector) -> None:
        """Write the lines that have `matrix` for slopes, and give `pull` at x."""
        for row in range(len(self.own)):
            for j in range(self.width[row]):
                lines[row, SLOPES + j] = self.matrix[row, j]
            lines[row, OFFSET] = pull[row] + self.dot(lines, row, x)

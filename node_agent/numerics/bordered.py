"""M for a block of many subbands, which meet only in a few variables: block diagonal, with a border."""

import numpy as np

from node_agent.arrays import Floats, Ints, Mask
from node_agent.numerics.library import Condensed, Coordinates, Factors, add_at

BORDER = -1  # the group of the variables that are in none


def by_structure(matrix: Coordinates) -> Factors:
    """How a node factorises a large matrix."""
    return Condensed(matrix) if matrix.groups is None else Bordered(matrix, matrix.groups)


class Bordered:
    """Each group's free variables are eliminated, all in one call, which leaves a small dense border.

    A variable of a group may meet one of the border, its *partner*, as a c meets its λr and a P its λP.
    The groups' arrays have a row each, padded to one length. The place after the border's last is no partner.
    """

    def __init__(self, matrix: Coordinates, groups: Ints) -> None:
        rows, cols, values, size = matrix.rows, matrix.cols, matrix.values, len(groups)
        self._groups, self._by_group = groups, np.argsort(groups, kind="stable")
        part = 2 * (groups[rows] == BORDER) + (groups[cols] == BORDER)
        inner, upper, lower, corner = (np.flatnonzero(part == number) for number in range(4))
        self._within_groups, self._within_border = (
            (rows[at], cols[at], values[at]) for at in (inner, corner)
        )
        self._partners = np.arange(size)
        self._partners[rows[upper]], self._partners[cols[lower]] = cols[upper], rows[lower]
        self._to_partner = add_at(rows[upper], values[upper], size)  # M[variable, partner]
        self._from_partner = add_at(cols[lower], values[lower], size)  # M[partner, variable]
        self._blocks: Floats = np.empty((0, 0, 0))
        self._inverses = self._blocks

    def factorise(self, free: Mask) -> None:
        chosen = self._by_group[free[self._by_group]]
        group = self._groups[chosen] - BORDER
        counts = np.bincount(group, minlength=max(len(self._blocks) + 1, 2))  # the padding never shrinks
        edge, shape = int(counts[0]), (len(counts) - 1, max(int(counts[1:].max()), self._blocks.shape[1]))
        rank = np.arange(len(chosen)) - (counts.cumsum() - counts)[group]
        border, inner, slots = chosen[:edge], chosen[edge:], (group[edge:] - 1) * shape[1] + rank[edge:]
        row, col, place = np.zeros((3, len(free)), dtype=np.intp)
        row[inner], row[border], col[chosen] = slots * shape[1], rank[:edge] * (edge + 1), rank
        place[:], place[border] = edge, rank[:edge]

        def gather(entries: tuple[Ints, Ints, Floats], size: int) -> Floats:
            rows, cols, data = entries
            kept = np.flatnonzero(free.take(rows) & free.take(cols))
            return add_at(row.take(rows.take(kept)) + col.take(cols.take(kept)), data.take(kept), size)

        blocks = gather(self._within_groups, shape[0] * shape[1] ** 2).reshape(*shape, shape[1])
        diagonal = np.arange(shape[1])
        blocks[:, diagonal, diagonal] += diagonal >= counts[1:, None]
        self._invert(blocks)
        partner, (upper, lower) = np.full(shape, edge), np.zeros((2, *shape))
        partner.put(slots, place[self._partners[inner]])
        upper.put(slots, self._to_partner[inner])
        lower.put(slots, self._from_partner[inner])
        cells = partner[..., None] * (edge + 1) + partner[:, None]
        products = lower[..., None] * self._inverses * upper[:, None]
        given = add_at(cells.ravel(), products.ravel(), (edge + 1) ** 2)
        self._reduced = (gather(self._within_border, len(given)) - given).reshape(edge + 1, -1)[:-1, :-1]
        number = free.cumsum() - 1
        self._border, self._inner, self._slots = number[border], number[inner], slots
        self._partner, self._upper, self._lower = partner, upper[..., None], lower[..., None]

    def solve(self, rhs: Floats) -> Floats:
        columns, edge, solution = rhs.shape[1], len(self._border), np.empty(rhs.shape)
        alone = np.zeros((*self._partner.shape, columns))
        alone.reshape(-1, columns)[self._slots] = rhs[self._inner]
        alone = self._inverses @ alone
        cells = self._partner[..., None] * columns + np.arange(columns)
        pushed = add_at(cells.ravel(), (self._lower * alone).ravel(), (edge + 1) * columns)
        moved = np.zeros((edge + 1, columns))
        moved[:-1] = np.linalg.solve(self._reduced, rhs[self._border] - pushed.reshape(-1, columns)[:-1])
        answer = self._inverses @ (self._upper * moved[self._partner])
        solution[self._border] = moved[:-1]
        solution[self._inner] = (alone - answer).reshape(-1, columns)[self._slots]
        return solution

    def _invert(self, blocks: Floats) -> None:
        """A round of pivots leaves most groups as they were."""
        old, inverses = np.tile(np.eye(blocks.shape[1]), (2, len(blocks), 1, 1))
        count, size, _ = self._blocks.shape
        old[:count, :size, :size], inverses[:count, :size, :size] = self._blocks, self._inverses
        changed = (blocks != old).any(axis=(1, 2))
        inverses[changed] = np.linalg.inv(blocks[changed])
        self._blocks, self._inverses = blocks, inverses

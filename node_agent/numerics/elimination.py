# cython: infer_types=True
"""The LU factors of a small sparse matrix, by Gaussian elimination that skips its zeros.

Each step takes the column with the fewest entries left. Among the rows whose entry there is large enough it
takes the shortest, which keeps the factors nearly as sparse as the matrix (Markowitz's rule).
"""

from node_agent.numerics import vectors
from node_agent.numerics.entries import Entries
from node_agent.numerics.views import NOT_A_NUMBER, Flags, Index, Vector, places, vector

LARGE_ENOUGH = 0.1  # of the largest entry in its column: the least that a pivot may be


class Elimination:
    """Factorises the rows and columns that are `free`, of a matrix with at most `most` of them."""

    _rank: int  # the number of free variables
    _room: int
    _singular: bool
    _number: Index  # of each variable among the free ones, or −1
    _variable: Index  # the reverse
    _work: Vector  # what is still to be eliminated, as a dense matrix. It is all 0 between two calls
    _row_count: Index
    _col_count: Index
    _pivot_row: Index  # of each step. The rows and columns that are left follow
    _pivot_col: Index
    _inverse_pivot: Vector
    _found: Index  # in a step: the places in `_pivot_row` of the rows that have an entry in its column
    _factors: Vector  # step by step: the entries of U's row, and then of L's column
    _factor_at: Index  # the column or row of each
    _upper_start: Index
    _lower_start: Index
    _rhs: Vector
    _solution: Vector

    def __init__(self, variables: int, most: int) -> None:
        most = min(most, variables)
        self._number, self._rank, self._room = places(variables), 0, 0
        self._variable, self._found, self._row_count, self._col_count = [places(most) for _ in range(4)]
        self._pivot_row, self._pivot_col = places(most), places(most)
        self._upper_start, self._lower_start = places(most + 1), places(most)
        self._inverse_pivot, self._rhs, self._solution = vector(most), vector(most), vector(most)

    def factorise(self, matrix: Entries, free: Flags, size: int) -> None:
        self._gather(matrix, free, size)
        self._singular = False
        for step in range(self._rank):
            found = self._choose_pivot(step)
            if not found:
                self._singular = True
                vectors.fill(self._work, 0.0)
                return
            self._eliminate(step, found)

    def solve(self, rhs: Vector, out: Vector) -> None:
        """Set the free entries of `out`. They are NaN if the matrix is singular."""
        rank, rest, solution = self._rank, self._rhs, self._solution
        if self._singular:
            for number in range(rank):
                out[self._variable[number]] = NOT_A_NUMBER
            return
        for number in range(rank):
            rest[number] = rhs[self._variable[number]]
        for step in range(rank):
            value = rest[self._pivot_row[step]]
            if value != 0.0:
                for entry in range(self._lower_start[step], self._upper_start[step + 1]):
                    rest[self._factor_at[entry]] -= self._factors[entry] * value
        for step in range(rank - 1, -1, -1):
            value = rest[self._pivot_row[step]]
            for entry in range(self._upper_start[step], self._lower_start[step]):
                value -= self._factors[entry] * solution[self._factor_at[entry]]
            solution[self._pivot_col[step]] = value * self._inverse_pivot[step]
        for number in range(rank):
            out[self._variable[number]] = solution[number]

    def _gather(self, matrix: Entries, free: Flags, size: int) -> None:
        rank = 0
        for variable in range(size):
            self._number[variable] = rank if free[variable] else -1
            if free[variable]:
                self._variable[rank] = variable
                self._pivot_row[rank] = self._pivot_col[rank] = rank
                self._row_count[rank] = self._col_count[rank] = 0
                rank += 1
        self._rank = rank
        if rank > self._room or not self._room:
            self._room = min(2 * rank + 1, len(self._variable))
            cells = self._room * self._room
            self._work, self._factors, self._factor_at = vector(cells), vector(cells), places(cells)
        for entry in range(matrix.count):
            row, col = self._number[matrix.rows[entry]], self._number[matrix.cols[entry]]
            if row >= 0 and col >= 0 and matrix.values[entry] != 0.0:
                if self._work[row * rank + col] == 0.0:
                    self._row_count[row] += 1
                    self._col_count[col] += 1
                self._work[row * rank + col] += matrix.values[entry]

    def _choose_pivot(self, step: int) -> int:
        """Move the pivot's column to its place, and its row to the start of `_found`.

        Returns how many rows have an entry in that column, or 0 if none can be the pivot.
        """
        rank, work, rows, cols = self._rank, self._work, self._pivot_row, self._pivot_col
        best, fewest = step, self._col_count[cols[step]]
        for place in range(step + 1, rank):
            if self._col_count[cols[place]] < fewest:
                best, fewest = place, self._col_count[cols[place]]
        cols[step], cols[best] = cols[best], cols[step]
        col, found, largest = cols[step], 0, 0.0
        for place in range(step, rank):
            value = work[rows[place] * rank + col]
            if value != 0.0:
                self._found[found], largest = place, max(largest, abs(value))
                found += 1
        best, fewest = -1, 0
        for candidate in range(found):
            row = rows[self._found[candidate]]
            shorter = best < 0 or self._row_count[row] < fewest
            if shorter and abs(work[row * rank + col]) >= LARGE_ENOUGH * largest:
                best, fewest = candidate, self._row_count[row]
        if best < 0:
            return 0
        self._found[0], self._found[best] = self._found[best], self._found[0]
        return found

    def _eliminate(self, step: int, found: int) -> None:
        rank, work, rows, col = self._rank, self._work, self._pivot_row, self._pivot_col[step]
        factors, factor_at = self._factors, self._factor_at
        pivot = rows[self._found[0]] * rank
        inverse = self._inverse_pivot[step] = 1.0 / work[pivot + col]
        work[pivot + col] = 0.0
        first = stop = self._upper_start[step]
        for place in range(step + 1, rank):
            other = self._pivot_col[place]
            if work[pivot + other] != 0.0:
                factors[stop], factor_at[stop], work[pivot + other] = work[pivot + other], other, 0.0
                self._col_count[other] -= 1
                stop += 1
        self._lower_start[step] = lower = stop
        for candidate in range(1, found):
            row = rows[self._found[candidate]]
            start, filled = row * rank, 0
            ratio = work[start + col] * inverse
            factors[lower], factor_at[lower], work[start + col] = ratio, row, 0.0
            lower += 1
            for entry in range(first, stop):
                other = factor_at[entry]
                if work[start + other] == 0.0:
                    self._col_count[other] += 1
                    filled += 1
                work[start + other] -= ratio * factors[entry]
            self._row_count[row] += filled - 1
        self._upper_start[step + 1] = lower
        rows[step], rows[self._found[0]] = rows[self._found[0]], rows[step]

# cython: infer_types=True
"""The LU factors of a small sparse matrix, by Gaussian elimination that skips its zeros.

Each step takes a column with few entries left. Among the rows whose entry there is large enough it
takes the shortest, which keeps the factors nearly as sparse as the matrix (Markowitz's rule).
"""

from node_agent.numerics.entries import Entries
from node_agent.numerics.views import NOT_A_NUMBER, Flags, Index, Vector, marks, places, vector

LARGE_ENOUGH = 0.1  # of the largest entry in its column: the least that a pivot may be


class Elimination:
    """Factorises the rows and columns that are `free`, of a matrix with at most `most` of them."""

    _rank: int  # the number of free variables
    _room: int
    _singular: bool
    _number: Index  # of each variable among the free ones, or −1
    _variable: Index  # the reverse
    _work: Vector  # what is still to be eliminated, as a dense matrix. It is all 0 between two calls
    _present: Flags  # by the same places: whether one has an entry. It is all False between two calls
    _row_count: Index
    _col_count: Index
    # The entries of each row, and of each column, are a linked list that ends with −1.
    _entries: int
    _first_in_row: Index
    _first_in_col: Index
    _next_in_row: Index
    _next_in_col: Index
    _entry_row: Index
    _entry_col: Index
    _pivot_row: Index  # of each step
    _pivot_col: Index  # the same, followed by the columns that are left
    _inverse_pivot: Vector
    _found: Index  # in a step: the rows that have an entry in its column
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
        self._pivot_row, self._pivot_col, self._first_in_row, self._first_in_col = [
            places(most) for _ in range(4)
        ]
        self._upper_start, self._lower_start = places(most + 1), places(most)
        self._inverse_pivot, self._rhs, self._solution = vector(most), vector(most), vector(most)

    def factorise(self, matrix: Entries, free: Flags, size: int) -> None:
        self._gather(matrix, free, size)
        self._singular, fewest = False, 0
        for step in range(self._rank):
            fewest = self._choose_column(step, fewest)
            found = self._choose_row(self._pivot_col[step])
            if not found:
                self._singular, self._room = True, 0  # so that the next call starts with clean room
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
                self._pivot_col[rank], self._first_in_row[rank], self._first_in_col[rank] = rank, -1, -1
                self._row_count[rank] = self._col_count[rank] = 0
                rank += 1
        self._rank, self._entries = rank, 0
        if rank > self._room or not self._room:
            self._make_room(min(2 * rank + 1, len(self._variable)))
        for entry in range(matrix.count):
            row, col = self._number[matrix.rows[entry]], self._number[matrix.cols[entry]]
            if row >= 0 and col >= 0 and matrix.values[entry] != 0.0:
                if not self._present[row * rank + col]:
                    self._link(row, col)
                self._work[row * rank + col] += matrix.values[entry]

    def _make_room(self, rank: int) -> None:
        """Of all but the first two, only as much is ever touched as the factors have entries."""
        cells, self._room = rank * rank, rank
        self._work, self._present, self._factors = vector(cells), marks(cells), vector(cells)
        self._factor_at, self._next_in_row, self._next_in_col = places(cells), places(cells), places(cells)
        self._entry_row, self._entry_col = places(cells), places(cells)

    def _link(self, row: int, col: int) -> None:
        entry = self._entries
        self._entry_row[entry], self._entry_col[entry], self._entries = row, col, entry + 1
        self._next_in_row[entry], self._first_in_row[row] = self._first_in_row[row], entry
        self._next_in_col[entry], self._first_in_col[col] = self._first_in_col[col], entry
        self._present[row * self._rank + col] = True
        self._row_count[row] += 1
        self._col_count[col] += 1

    def _choose_column(self, step: int, enough: int) -> int:
        """The first with at most `enough` entries, or else that with the fewest. Returns their number."""
        best, fewest = step, self._rank + 1
        for place in range(step, self._rank):
            if self._col_count[self._pivot_col[place]] < fewest:
                best, fewest = place, self._col_count[self._pivot_col[place]]
                if fewest <= enough:
                    break
        self._pivot_col[step], self._pivot_col[best] = self._pivot_col[best], self._pivot_col[step]
        return fewest

    def _choose_row(self, col: int) -> int:
        """Fill `_found`, with the pivot's row first. Returns how many they are, or 0 if none will do."""
        rank, found, largest, entry = self._rank, 0, 0.0, self._first_in_col[col]
        while entry >= 0:
            row, entry = self._entry_row[entry], self._next_in_col[entry]
            if self._present[row * rank + col]:
                self._found[found], largest = row, max(largest, abs(self._work[row * rank + col]))
                found += 1
        best, fewest = -1, rank + 1
        for candidate in range(found):
            row = self._found[candidate]
            if self._row_count[row] < fewest and abs(self._work[row * rank + col]) >= LARGE_ENOUGH * largest:
                best, fewest = candidate, self._row_count[row]
        if best < 0 or largest == 0.0:
            return 0
        self._found[0], self._found[best] = self._found[best], self._found[0]
        return found

    def _eliminate(self, step: int, found: int) -> None:
        rank, col, pivot = self._rank, self._pivot_col[step], self._found[0]
        inverse = self._inverse_pivot[step] = 1.0 / self._take(pivot * rank + col)
        first = stop = self._upper_start[step]
        entry = self._first_in_row[pivot]
        while entry >= 0:
            other, entry = self._entry_col[entry], self._next_in_row[entry]
            if self._present[pivot * rank + other]:
                self._factors[stop], self._factor_at[stop] = self._take(pivot * rank + other), other
                self._col_count[other] -= 1
                stop += 1
        for candidate in range(1, found):
            row = self._found[candidate]
            ratio = self._take(row * rank + col) * inverse
            self._factors[stop + candidate - 1], self._factor_at[stop + candidate - 1] = ratio, row
            self._row_count[row] -= 1
            for entry in range(first, stop):
                cell = row * rank + self._factor_at[entry]
                if not self._present[cell]:
                    self._link(row, self._factor_at[entry])
                self._work[cell] -= ratio * self._factors[entry]
        self._pivot_row[step], self._lower_start[step], self._upper_start[step + 1] = (
            pivot,
            stop,
            stop + found - 1,
        )

    def _take(self, cell: int) -> float:
        value, self._work[cell], self._present[cell] = self._work[cell], 0.0, False
        return value

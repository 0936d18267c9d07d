# cython: infer_types=True
"""The matrix of a Newton step, M = −J + diag(damping). It is positive definite, but not symmetric."""

from node_agent.arrays import Ints, Mask
from node_agent.compiled import COMPILED
from node_agent.numerics import vectors
from node_agent.numerics.bordered import BORDER, by_structure
from node_agent.numerics.elimination import Elimination
from node_agent.numerics.entries import Entries
from node_agent.numerics.library import Coordinates, Large, Library
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import (
    Flags,
    Index,
    Table,
    Vector,
    as_floats,
    as_ints,
    as_mask,
    index,
    let_others_run,
    marks,
    places,
    vector,
)

# The most free variables for `Elimination`, whose memory grows with their square. Interpreted, its loops
# lose to a call of LAPACK almost at once.
MOST_ELIMINATED, MOST_ELIMINATED_INTERPRETED = 400, 5


class Matrix:
    """M over the variables that are *live*, which it numbers anew, and in the units of their scales:
    entry (i, j) is multiplied by size[j] / force[i]. In those units it need not be definite.

    separate: which variables meet none other of their kind, as prices do.
    groups: each variable's group, if the groups meet only in the few variables that have `BORDER`.
    """

    size: int  # the number of live variables
    variables: Index  # those variables, in the numbers of the caller
    units: Scales
    grouped: bool
    groups: int  # their number, with the border
    group: Index  # of each live variable, counted from 0 for the border
    factorised: Flags  # the variables that were free in the factors at hand
    eliminated: bool  # those are `Elimination`'s, and not the library's
    _groups: Index
    _separate: Mask
    _number: Index  # of each of the caller's variables, or −1
    _entries: Entries  # the first are the damping's, one for each variable
    _has_factors: bool
    _most_eliminated: int
    _elimination: Elimination
    _large: Large
    _library: Library | None
    _unit: Vector
    _column: Vector

    def __init__(self, separate: Mask, groups: Ints | None, large: Large = by_structure) -> None:
        count = len(separate)
        self._separate, self._large, self._library = separate, large, None
        self.grouped, self._groups = (
            groups is not None,
            places(count) if groups is None else index(groups - BORDER),
        )
        self.groups = int(as_ints(self._groups).max(initial=0)) + 1
        self.variables, self.group, self._number = places(count), places(count), places(count)
        self.units, self._entries, self.factorised = Scales(count), Entries(), marks(count)
        self._most_eliminated = MOST_ELIMINATED if COMPILED else MOST_ELIMINATED_INTERPRETED
        self._elimination = Elimination(count, self._most_eliminated)
        self._unit, self._column = vector(count), vector(count)

    def load(self, entries: Entries, damping: Vector, live: Flags, scales: Scales) -> None:
        """All four are over the caller's variables. `entries` are those of −J."""
        ours, number, size, force, count = self._entries, self._number, scales.size, scales.force, 0
        ours.reserve(len(number) + len(entries.values))
        rows, cols, values = ours.rows, ours.cols, ours.values
        for variable in range(len(number)):
            number[variable] = count if live[variable] else -1
            if live[variable]:
                self.variables[count], self.group[count] = variable, self._groups[variable]
                self.units.size[count], self.units.force[count] = size[variable], force[variable]
                rows[count] = cols[count] = count
                values[count] = damping[variable] * size[variable] / force[variable]
                count += 1
        self.size, self._has_factors, self._library = count, False, None
        for entry in range(entries.count):
            row, col = entries.rows[entry], entries.cols[entry]
            if live[row] and live[col]:
                rows[count], cols[count] = number[row], number[col]
                values[count] = entries.values[entry] * size[col] / force[row]
                count += 1
        ours.count = count

    def swap_damping(self, damping: Vector) -> None:
        """Exchange the damping for this one, in the matrix's own numbers and units."""
        values = self._entries.values
        for i in range(self.size):
            values[i], damping[i] = damping[i], values[i]
        self._has_factors, self._library = False, None

    def multiply(self, x: Vector, out: Vector) -> None:
        entries, size = self._entries, self.size
        if size > self._most_eliminated and not COMPILED:
            as_floats(out)[:size] = self._in_library().matrix.times(as_floats(x)[:size])
            return
        rows, cols, values = entries.rows, entries.cols, entries.values
        for i in range(size):
            out[i] = 0.0
        for entry in range(entries.count):
            out[rows[entry]] += values[entry] * x[cols[entry]]

    def add_column(self, col: int, out: Vector) -> None:
        entries = self._entries
        for entry in range(entries.count):
            if entries.cols[entry] == col:
                out[entries.rows[entry]] += entries.values[entry]

    def factorise(self, free: Flags) -> None:
        """The rows and columns that are free, for `solve` and `invert_corner`."""
        known, count = self._has_factors, 0
        for i in range(self.size):
            if free[i] != self.factorised[i]:
                known, self.factorised[i] = False, free[i]
            if free[i]:
                count += 1
        if known:
            return
        let_others_run()
        self._has_factors, self.eliminated = True, count <= self._most_eliminated
        if self.eliminated:
            self._elimination.factorise(self._entries, free, self.size)
        else:
            self._in_library().factorise(as_mask(free)[: self.size])

    def solve(self, rhs: Vector, out: Vector) -> None:
        """out[free] = M[free, free]⁻¹ rhs[free], or NaN if that is singular. The rest of `out` stays."""
        if self.eliminated:
            self._elimination.solve(rhs, out)
        else:
            self._in_library().solve(as_floats(rhs), as_floats(out))

    def invert_corner(self, last: int, out: Table) -> None:
        """The last rows and columns of M[free, free]⁻¹, in the caller's units. They must be free."""
        first = self.size - last
        if self.eliminated:
            vectors.fill(self._unit, 0.0)
            for col in range(last):
                self._unit[first + col] = 1.0
                self._elimination.solve(self._unit, self._column)
                self._unit[first + col] = 0.0
                for row in range(last):
                    out[row, col] = self._column[first + row]
        else:
            as_floats(out)[:] = self._in_library().corner(last)
        size, force = self.units.size, self.units.force
        for row in range(last):
            for col in range(last):
                out[row, col] *= size[first + row] / force[first + col]

    def _in_library(self) -> Library:
        if self._library is None:
            groups = as_ints(self.group)[: self.size] + BORDER if self.grouped else None
            separate = self._separate[as_ints(self.variables)[: self.size]]
            self._library = Library(Coordinates(*self._entries.arrays(), groups, separate), self._large)
        return self._library

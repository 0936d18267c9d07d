# cython: infer_types=True
"""Parametric principal pivoting, for the projected Newton step of `newton`.

y solves that problem for some other F. As that F moves to the real one, the solution moves along straight
pieces, and at each corner one variable meets or leaves its bound. Unlike block pivoting, this does not cycle
when nearly dependent capacity constraints make M almost singular.

Where M has groups, each follows its own path, so that the number of solves does not grow with them. That
can cycle, and then all go on along one path.
"""

from node_agent.compiled import COMPILED
from node_agent.numerics import vectors
from node_agent.numerics.matrix import Matrix
from node_agent.numerics.views import INFINITY, Flags, Index, Table, Vector, marks, places, table, vector

TOLERANCE, ROUNDING = 1e-10, 1e-6
PIVOTS = 40
# A large network has hundreds of constraints that are tight at no price, which only pivots can sort out.
VARIABLES_PER_PIVOT = 40
GROUP_PIVOTS = 300  # where M has groups, whose interior-point steps are far dearer than a pivot
MARGIN = 1e-3  # the least slack given to a variable at its bound, so that the path starts clear of ties
UPDATED_FROM, MOST_UPDATES = 40, 48  # from so many variables on, the factors serve across so many pivots
MOST_AT_ONCE, MOST_AT_ONCE_IN_LIBRARY = 12, 3  # at a corner with more pivots, new factors are quicker


class Path:
    """The arguments of `follow` are over the caller's variables. All else is in the matrix's own terms.

    With x = y⁺ − ℓ, the step asks for M x − u = q. Each variable has one unknown there: x if it is free,
    and else u. So B z = q, where column i of B is that of M or of −I, and a pivot exchanges one column.
    """

    _matrix: Matrix
    _free: Flags
    _field: Vector
    _lowest: Vector  # ℓ − y
    _here: Vector  # z on the path
    _end: Vector  # z at the end of the path's present piece
    _reach: Vector  # the share of that piece after which each z is 0
    _length: Vector  # the share that each group can go
    _move: Vector
    _rest: Vector
    _turned: Index  # the variables of the pivots since the matrix was factorised, and then of this corner
    _updates: int  # the number of the former
    _columns: Table  # for each of those, its new column times the B⁻¹ before it

    def __init__(self, matrix: Matrix, count: int) -> None:
        self._matrix, self._free, self._length = matrix, marks(count), vector(matrix.groups)
        self._field, self._lowest, self._here, self._end = [vector(count) for _ in range(4)]
        self._reach, self._move, self._rest = [vector(count) for _ in range(3)]
        self._turned = places(count + MOST_UPDATES)
        self._columns = table(MOST_UPDATES if COMPILED and count >= UPDATED_FROM else 0, count)

    def follow(self, field: Vector, y: Vector, floor: Vector, out: Vector) -> bool:
        """Set `out` to y⁺. False, with `out` untouched, if that would take too many pivots."""
        matrix, by_groups, turn = self._matrix, self._matrix.grouped, 0
        limit = GROUP_PIVOTS if by_groups else max(PIVOTS, matrix.size // VARIABLES_PER_PIVOT)
        seen: set[bytes] = set()
        self._start(field, y, floor)
        while turn < limit:
            if not self._updates:
                self._find_end()
            wrong = self._count_wrong()
            free: bytes = bytes(self._free) if matrix.grouped else b""
            cycled: bool = matrix.grouped and free in seen
            if self._updates and (cycled or not wrong):  # only new factors can confirm either
                self._updates = 0
                continue
            if not wrong:
                return self._finish(y, floor, out)
            if not turn and not by_groups and wrong > 2 * limit:
                return False
            if cycled:
                if not by_groups:  # one path has no cycles, so this is rounding
                    return self._worst_end() > -ROUNDING and self._finish(y, floor, out)
                by_groups = False
                seen.clear()
                for i in range(matrix.size):
                    self._here[i] += MARGIN
            seen.add(free)
            self._turn(self._go_to_corner(by_groups))
            turn += 1
        return False

    def _start(self, field: Vector, y: Vector, floor: Vector) -> None:
        matrix, units = self._matrix, self._matrix.units
        for i in range(matrix.size):
            variable = matrix.variables[i]
            lowest = self._lowest[i] = (floor[variable] - y[variable]) / units.size[i]
            self._field[i], self._free[i] = field[variable] / units.force[i], lowest < 0.0
            self._here[i] = -lowest if lowest < 0.0 else max(-self._field[i], MARGIN)
        self._updates = 0

    def _find_end(self) -> None:
        """Factorise, and solve for y⁺ − y."""
        matrix, free, move, end = self._matrix, self._free, self._move, self._end
        size, dropping = matrix.size, False
        for i in range(size):
            move[i] = 0.0 if free[i] else self._lowest[i]
            dropping = dropping or move[i] != 0.0
        matrix.factorise(free)
        if dropping:
            matrix.multiply(move, self._rest)
            for i in range(size):
                self._rest[i] = self._field[i] - self._rest[i]
        matrix.solve(self._rest if dropping else self._field, move)
        matrix.multiply(move, end)
        for i in range(size):
            end[i] = move[i] - self._lowest[i] if free[i] else end[i] - self._field[i]

    def _count_wrong(self) -> int:
        wrong = 0
        for i in range(self._matrix.size):
            if self._end[i] < -TOLERANCE:
                wrong += 1
        return wrong

    def _worst_end(self) -> float:
        worst = 0.0
        for i in range(self._matrix.size):
            worst = min(worst, self._end[i])
        return worst

    def _go_to_corner(self, by_groups: bool) -> int:
        """Go as far as no z is negative. Returns how many reach 0 there, and adds them to `_turned`."""
        size, group, here, end = self._matrix.size, self._matrix.group, self._here, self._end
        first, least, count = 0, INFINITY, 0
        vectors.fill(self._length, 1.0)
        for i in range(size):
            if end[i] < -TOLERANCE:
                reach = self._reach[i] = here[i] / (here[i] - end[i])
                self._length[group[i]] = min(self._length[group[i]], reach)
                if reach < least:
                    first, least = i, reach
        for i in range(size):
            share = self._length[group[i]] if by_groups else least
            if end[i] < -TOLERANCE and (self._reach[i] == share if by_groups else i == first):
                self._turned[self._updates + count] = i
                count += 1
            here[i] = max(here[i] + share * (end[i] - here[i]), 0.0)
        return count

    def _turn(self, count: int) -> None:
        """Free or bind those variables. Where it pays, find the next `_end` without new factors."""
        first, stop = self._updates, self._updates + count
        few = count <= (MOST_AT_ONCE if self._matrix.eliminated else MOST_AT_ONCE_IN_LIBRARY)
        updating = few and self._matrix.size >= UPDATED_FROM and stop <= len(self._columns)
        for number in range(first, stop):
            variable = self._turned[number]
            self._free[variable] = not self._free[variable]
            updating = updating and self._exchange_column(number)
        self._updates = stop if updating else 0

    def _exchange_column(self, number: int) -> bool:
        """The product form of the inverse. False if rounding has given the pivot the wrong sign."""
        matrix, variable, column, z = self._matrix, self._turned[number], self._rest, self._reach
        for i in range(matrix.size):
            column[i] = self._move[i] = 0.0
        if self._free[variable]:
            matrix.add_column(variable, column)
        else:
            column[variable] = -1.0
        matrix.solve(column, self._move)
        matrix.multiply(self._move, z)
        for i in range(matrix.size):
            z[i] = self._move[i] if matrix.factorised[i] else z[i] - column[i]
        for earlier in range(number):
            self._apply(earlier, z)
        if not z[variable] < 0.0:
            return False
        for i in range(matrix.size):
            self._columns[number, i] = z[i]
        self._apply(number, self._end)
        return True

    def _apply(self, number: int, z: Vector) -> None:
        """Turn a solution for the B before that pivot into the one for the B after it."""
        variable = self._turned[number]
        value = z[variable] / self._columns[number, variable]
        if value != 0.0:
            for i in range(self._matrix.size):
                z[i] -= self._columns[number, i] * value
        z[variable] = value

    def _finish(self, y: Vector, floor: Vector, out: Vector) -> bool:
        matrix = self._matrix
        if matrix.size < len(y):
            vectors.copy(y, out, len(y))
        for i in range(matrix.size):
            variable = matrix.variables[i]
            above = max(self._move[i] - self._lowest[i], 0.0)
            out[variable] = floor[variable] + matrix.units.size[i] * above
        return True

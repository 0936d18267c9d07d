# cython: infer_types=True
"""One projected Newton step: a linear complementarity problem.

Given M, F and y, find y⁺ ≥ ℓ with u = M (y⁺ − y) − F ≥ 0 and uᵀ (y⁺ − ℓ) = 0.
Away from the bounds, and for a diagonal M everywhere, that is the paper's (17): y⁺ = [y + D F]⁺ with D = M⁻¹.
"""

from node_agent.numerics import vectors
from node_agent.numerics.entries import Entries
from node_agent.numerics.interior import from_inside
from node_agent.numerics.matrix import Matrix
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import INFINITY, Flags, Table, Vector, as_floats, marks, vector, view

TOLERANCE, ROUNDING = 1e-10, 1e-6
PIVOTS = 40
# A large network has hundreds of constraints that are tight at no price, which only pivots can sort out.
VARIABLES_PER_PIVOT = 40
GROUP_PIVOTS = 300  # where M has groups, whose interior-point steps are far dearer than a pivot
MARGIN = 1e-3  # the least slack given to a variable at its bound, so that the path starts clear of ties
RESCUE = 1e-2  # the relative damping of a step that failed without it


class Newton:
    """The steps with one M. Whoever takes them first fills in what `load` reads:

    entries: those of −J. damping: what M adds to its diagonal.
    scales: the units of the tolerances. They stay at 1 unless the steps are `relative`.
    """

    matrix: Matrix
    entries: Entries
    damping: Vector
    scales: Scales
    relative: bool
    _absolute: Scales
    _live: Flags
    # The rest is in the matrix's own numbers and units.
    _free: Flags
    _field: Vector
    _lowest: Vector  # ℓ − y
    _move: Vector  # y⁺ − y, for the present free variables
    _rest: Vector
    _here: Vector  # on the path: how far each free variable is above its bound, and each other's u
    _end: Vector  # the same at the end of the path's present piece
    _length: Vector  # the share of that piece that each group can go

    def __init__(self, matrix: Matrix, live: Flags, relative: bool) -> None:
        """The steps move only the variables that are `live` when M is loaded."""
        count = len(live)
        self.matrix, self._live, self.relative = matrix, live, relative
        self.entries, self.scales = Entries(), Scales(count)
        self._absolute, self._free = Scales(count) if relative else self.scales, marks(count)
        self.damping, self._field, self._lowest, self._move = [vector(count) for _ in range(4)]
        self._rest, self._here, self._end = [vector(count) for _ in range(3)]
        self._length = vector(matrix.groups)

    def load(self) -> None:
        self.matrix.load(self.entries, self.damping, self._live, self.scales)

    def step(self, field: Vector, y: Vector, floor: Vector, out: Vector) -> None:
        """y⁺, by pivoting from the variables that are positive now: about one solve a step while tracking.

        When many bounds change at once, an interior-point solve, whose length does not depend on their
        number, finds the new ones. In relative units M is not definite, so that is first tried in absolute
        ones. Far from the solution the scales can be so wrong that M is singular to rounding. It is then
        damped.
        """
        found = self.pivot(field, y, floor, out)
        if not found and self.relative:
            found = self._from_inside(field, y, floor, out, self._absolute) and vectors.is_finite(out)
        if not found:
            self._from_inside(field, y, floor, out, self.scales)
        if self.relative and not vectors.is_finite(out):
            damping, scales = self.damping, self.scales
            self.damping = view(
                as_floats(damping) + RESCUE * as_floats(scales.force) / as_floats(scales.size)
            )
            self.load()
            if not self.pivot(field, y, floor, out):
                self._from_inside(field, y, floor, out, scales)
            self.damping = damping

    def pivot(self, field: Vector, y: Vector, floor: Vector, out: Vector) -> bool:
        """Parametric principal pivoting. False, with `out` untouched, if it would take too many solves.

        y solves the problem for some other F. As that F moves to the real one, the solution moves along
        straight pieces, and at each corner one variable meets or leaves its bound. Unlike block pivoting,
        this does not cycle when nearly dependent capacity constraints make M almost singular.

        Where M has groups, each follows its own path, so that the number of solves does not grow with them.
        That can cycle, and then all go on along one path.
        """
        matrix, by_groups = self.matrix, self.matrix.grouped
        limit = GROUP_PIVOTS if by_groups else max(PIVOTS, matrix.size // VARIABLES_PER_PIVOT)
        seen: set[bytes] = set()
        self._start(field, y, floor)
        for turn in range(limit):
            wrong = self._find_end()
            if not wrong:
                return self._finish(y, floor, out)
            if not turn and not by_groups and wrong > 2 * limit:
                return False
            if matrix.grouped:
                free: bytes = bytes(self._free)
                if free in seen:
                    if not by_groups:  # one path has no cycles, so this is rounding
                        return self._worst_end() > -ROUNDING and self._finish(y, floor, out)
                    by_groups = False
                    seen.clear()
                    for i in range(matrix.size):
                        self._here[i] += MARGIN
                seen.add(free)
            self._go_to_corner(by_groups)
        return False

    def again(self, field: Vector, floor: Vector, y: Vector) -> None:
        """Move y by a step with the factors and the free variables of the last. A bound only clips it."""
        matrix, units = self.matrix, self.matrix.units
        for i in range(matrix.size):
            self._field[i], self._move[i] = field[matrix.variables[i]] / units.force[i], 0.0
        matrix.solve(self._field, self._move)
        for i in range(matrix.size):
            variable = matrix.variables[i]
            y[variable] = max(y[variable] + units.size[i] * self._move[i], floor[variable])

    def compliance(self, y: Vector, last: int, out: Table) -> None:
        """How the last variables answer a force on each, while the others that are 0 in y stay there."""
        matrix = self.matrix
        for i in range(matrix.size):
            self._free[i] = i >= matrix.size - last or y[matrix.variables[i]] > 0.0
        matrix.factorise(self._free)
        matrix.invert_corner(last, out)

    def _from_inside(self, field: Vector, y: Vector, floor: Vector, out: Vector, units: Scales) -> bool:
        """Whether pivots could make the interior-point method's answer exact. If not, it is in `out`."""
        self.matrix.load(self.entries, self.damping, self._live, units)
        rough, near, moved = from_inside(self.matrix, field, y, floor)
        self.load()
        vectors.copy(view(rough), out, len(out))
        return self.pivot(view(moved), view(near), floor, out)

    def _start(self, field: Vector, y: Vector, floor: Vector) -> None:
        matrix, units = self.matrix, self.matrix.units
        for i in range(matrix.size):
            variable = matrix.variables[i]
            lowest = self._lowest[i] = (floor[variable] - y[variable]) / units.size[i]
            self._field[i], self._free[i] = field[variable] / units.force[i], lowest < 0.0
            self._here[i] = -lowest if lowest < 0.0 else max(-self._field[i], MARGIN)

    def _find_end(self) -> int:
        """Solve with the present free variables. Returns how many variables then break a condition."""
        matrix, free, move, end = self.matrix, self._free, self._move, self._end
        size, dropping, wrong = matrix.size, False, 0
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
            if end[i] < -TOLERANCE:
                wrong += 1
        return wrong

    def _worst_end(self) -> float:
        worst = 0.0
        for i in range(self.matrix.size):
            worst = min(worst, self._end[i])
        return worst

    def _go_to_corner(self, by_groups: bool) -> None:
        """Go as far as all conditions hold, and free or bind the variable that then meets its own."""
        size, group, here, end, length = (
            self.matrix.size,
            self.matrix.group,
            self._here,
            self._end,
            self._length,
        )
        first, least = 0, INFINITY
        vectors.fill(length, 1.0)
        for i in range(size):
            if end[i] < -TOLERANCE:
                reach = self._rest[i] = here[i] / (here[i] - end[i])
                length[group[i]] = min(length[group[i]], reach)
                if reach < least:
                    first, least = i, reach
        for i in range(size):
            share = length[group[i]] if by_groups else least
            if end[i] < -TOLERANCE and (self._rest[i] == share if by_groups else i == first):
                self._free[i] = not self._free[i]
            here[i] = max(here[i] + share * (end[i] - here[i]), 0.0)

    def _finish(self, y: Vector, floor: Vector, out: Vector) -> bool:
        matrix = self.matrix
        if matrix.size < len(y):
            vectors.copy(y, out, len(y))
        for i in range(matrix.size):
            variable = matrix.variables[i]
            out[variable] = floor[variable] + matrix.units.size[i] * max(self._move[i] - self._lowest[i], 0.0)
        return True

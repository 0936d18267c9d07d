# cython: infer_types=True
"""One projected Newton step: a linear complementarity problem.

Given M, F and y, find y⁺ ≥ ℓ with u = M (y⁺ − y) − F ≥ 0 and uᵀ (y⁺ − ℓ) = 0.
Away from the bounds, and for a diagonal M everywhere, that is the paper's (17): y⁺ = [y + D F]⁺ with D = M⁻¹.
"""

from node_agent.numerics import vectors
from node_agent.numerics.entries import Entries
from node_agent.numerics.interior import from_inside
from node_agent.numerics.matrix import Matrix
from node_agent.numerics.pivoting import Path
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import Flags, Table, Vector, as_floats, marks, vector, view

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
    _path: Path
    _absolute: Scales
    _live: Flags
    # The rest is in the matrix's own numbers and units.
    _free: Flags
    _field: Vector
    _move: Vector

    def __init__(self, matrix: Matrix, live: Flags, relative: bool) -> None:
        """The steps move only the variables that are `live` when M is loaded."""
        count = len(live)
        self.matrix, self._live, self.relative = matrix, live, relative
        self.entries, self.scales = Entries(), Scales(count)
        self._absolute, self._free = Scales(count) if relative else self.scales, marks(count)
        self.damping, self._field, self._move = [vector(count) for _ in range(3)]
        self._path = Path(matrix, count)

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
        """By pivots alone. False, with `out` untouched, if it would take too many."""
        return self._path.follow(field, y, floor, out)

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

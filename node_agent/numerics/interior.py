"""The interior-point method, for a step in which too many bounds change to pivot through them."""

from collections.abc import Callable

import numpy as np

from node_agent.arrays import Floats
from node_agent.numerics.matrix import Matrix
from node_agent.numerics.views import Vector, as_floats, as_ints, copied, flags, vector

INSIDE = 0.1  # the least distance from a bound at the start, of each variable and each slack
TO_BOUNDARY = 0.99  # the share of the way to the nearest bound that one step may go
# The share of the gap that a step aims to keep.
FIRST_CENTRING, LEAST_CENTRING, MOST_CENTRING = 0.3, 0.02, 0.5
UNMET_SHARE = 0.1  # of the equations' error: the gap is not driven below half of this


def from_inside(matrix: Matrix, field: Vector, y: Vector, floor: Vector) -> tuple[Floats, Floats, Floats]:
    """A projected Newton step from y, roughly.

    Returns y⁺; the same, with what is nearly at its bound put there; and F at that point, as M predicts it.
    """
    live = as_ints(matrix.variables)[: matrix.size]
    size, force = (as_floats(units)[: matrix.size] for units in (matrix.units.size, matrix.units.force))
    rough, near, moved = np.array(y), np.array(y), np.array(field)
    least = as_floats(floor)[live]
    above = (near[live] - least) / size
    at_floor = moved[live] / force + _times(matrix, above)
    x, u = interior(lambda x: (at_floor - _times(matrix, x), matrix), np.maximum(above, INSIDE))
    kept = np.where(x > u, x, 0.0)
    rough[live], near[live] = least + size * x, least + size * kept
    moved[live] -= force * _times(matrix, kept - above)
    return rough, near, moved


def interior(
    linearise: Callable[[Floats], tuple[Floats, Matrix]], x: Floats, steps: int = 80, gap: float = 1e-17
) -> tuple[Floats, Floats]:
    """Follow the central path towards x ≥ 0, u = −F(x) ≥ 0, xᵀu = 0, for a monotone −F. Returns x and u.

    `linearise(x)` gives F(x) and −J(x).
    """
    field, matrix = linearise(x)
    u = np.maximum(np.abs(field), INSIDE)
    centring = FIRST_CENTRING
    for _ in range(steps):
        product = x * u
        mean = product.mean()
        # The gap must not close before the equations hold, or the iterate sticks to the wrong bounds.
        unmet = np.abs(x * (field + u)).mean()
        if not mean > gap:
            break
        target = max(centring * mean, 0.5 * min(mean, UNMET_SHARE * unmet))
        dx = _solve_shifted(matrix, u / x, field + target / x)
        du = (target - product - u * dx) / x
        length = TO_BOUNDARY / max(TO_BOUNDARY, -(dx / x).min(), -(du / u).min())
        x, u = x + length * dx, u + length * du
        centring = min(MOST_CENTRING, max(LEAST_CENTRING, (1.0 - length) ** 2))
        field, matrix = linearise(x)
    return x, u


def _times(matrix: Matrix, x: Floats) -> Floats:
    product = vector(len(x))
    matrix.multiply(copied(x), product)
    return as_floats(product)


def _solve_shifted(matrix: Matrix, shift: Floats, rhs: Floats) -> Floats:
    """(M + diag(shift))⁻¹ rhs."""
    damping, solution = vector(len(rhs)), vector(len(rhs))
    matrix.swap_damping(damping)
    matrix.swap_damping(copied(as_floats(damping) + shift))
    matrix.factorise(flags(np.ones(len(rhs))))
    matrix.solve(copied(rhs), solution)
    matrix.swap_damping(damping)
    return as_floats(solution)

"""One projected Newton step: a linear complementarity problem.

Given M, F and y, find y⁺ ≥ ℓ with u = M (y⁺ − y) − F ≥ 0 and uᵀ (y⁺ − ℓ) = 0.
"""

from collections.abc import Callable

import numpy as np

from node_agent.arrays import Floats, Mask
from node_agent.problem.linear import System

TOLERANCE = 1e-10
PIVOTS = 12
PATIENCE = 3


def projected_step(system: System, field: Floats, y: Floats, floor: Floats) -> Floats:
    """y⁺, by pivoting from the variables that are positive now: about one solve a step while tracking.

    Pivoting can cycle or crawl when many capacity constraints meet. An interior-point solve, whose
    length does not depend on that, then finds the active set.
    """
    result = pivot(system, field, y, floor, y > floor)
    if result is not None:
        return result
    at_floor = field - system.dot(floor - y)
    x, u = interior(lambda x: (at_floor - system.dot(x), system), np.maximum(y - floor, 0.1))
    result = pivot(system, field, y, floor, x > u)
    return floor + x if result is None else result


def pivot(system: System, field: Floats, y: Floats, floor: Floats, free: Mask) -> Floats | None:
    """Block principal pivoting (Júdice and Pires) from the set `free`. None if it does not end soon."""
    lowest = floor - y
    fewest, patience = len(y) + 1, PATIENCE
    for _ in range(PIVOTS):
        d = system.solve(free, field, lowest)
        above = d - lowest  # exactly 0 where not free
        wrong = np.where(free, above, system.dot(d) - field) < -TOLERANCE
        count = np.count_nonzero(wrong)
        if not count:
            return floor + np.maximum(above, 0.0)
        if count < fewest:
            fewest, patience = int(count), PATIENCE
        elif patience:
            patience -= 1
        else:  # Murty's single pivot, which cannot cycle
            wrong[: wrong.nonzero()[0][-1]] = False
        free = free ^ wrong
    return None


def interior(
    linearise: Callable[[Floats], tuple[Floats, System]], x: Floats, steps: int = 80, gap: float = 1e-17
) -> tuple[Floats, Floats]:
    """Follow the central path towards x ≥ 0, u = −F(x) ≥ 0, xᵀu = 0, for a monotone −F. Returns x and u.

    `linearise(x)` gives F(x) and −J(x).
    """
    everything = np.ones(len(x), dtype=bool)
    field, system = linearise(x)
    u = np.maximum(np.abs(field), 0.1)
    centring = 0.3
    for _ in range(steps):
        product = x * u
        mean = product.mean()
        # The gap must not close before the equations hold, or the iterate sticks to the wrong bounds.
        unmet = np.abs(x * (field + u)).mean()
        if not mean > gap:
            break
        target = max(centring * mean, 0.5 * min(mean, 0.1 * unmet))
        dx = system.shifted(u / x).solve(everything, field + target / x, x)
        du = (target - product - u * dx) / x
        length = 0.99 / max(0.99, -(dx / x).min(), -(du / u).min())
        x, u = x + length * dx, u + length * du
        centring = min(0.5, max(0.02, (1.0 - length) ** 2))
        field, system = linearise(x)
    return x, u

"""The saddle point y* under one ε for all variables. Its residual is absolute: max |min(y, −F(y))|."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from coordinator.model.optimum.sparse import Sparse
from coordinator.model.optimum.tolerances import RESIDUAL
from node_agent.arrays import Floats
from node_agent.numerics.interior import INSIDE, interior
from node_agent.numerics.matrix import Matrix
from node_agent.numerics.views import as_floats, as_mask
from node_agent.problem.block import Block
from node_agent.problem.stepper import Stepper

WARM_STEPS, CENTRED_STEPS, COLD_STEPS = 25, 30, 60
# Where only ε holds a variable, its error can be the residual over ε. So the goal is at most this times ε.
HELD_ERROR = 1e-4

Found = tuple[Floats, float]  # a point and its residual


def first_success(methods: Iterable[Callable[[], Found]], start: Floats) -> Found:
    """The first result whose residual is under `RESIDUAL`, or else the best."""
    best, least = start, math.inf
    for method in methods:
        try:
            y, residual = method()
        except ArithmeticError:
            continue
        if residual < least:
            best, least = y, residual
        if least < RESIDUAL:
            break
    return best, least


def damped_step(stepper: Stepper, y: Floats, damping: float, least: Floats | float = 0.0) -> Floats:
    """One projected Newton step on a whole network. See `Stepper.damp`; `least` is added to the damping."""
    values = as_floats(stepper.values)
    values[:] = y
    stepper.look(True)
    stepper.linearise()
    stepper.measure()
    stepper.damp(damping)
    as_floats(stepper.newton.damping)[:] += least
    stepper.step(stepper.field)
    stepper.leave()
    return values.copy()


class FixedEpsilon:
    def __init__(self, block: Block, cold: Floats, epsilon: float) -> None:
        self.stepper, self._cold = Stepper(block, False, Sparse), cold
        self._goal = min(RESIDUAL, HELD_ERROR * epsilon)
        # A hub's prices have no ε, and may repeat each other. As a damping it leaves the solution alone.
        self.least_damping = epsilon * (as_mask(block.is_price) & (as_floats(block.epsilon) == 0.0))

    def saddle(self, near: Floats | None) -> Found:
        """At the block's gains. `near`, that of a similar channel, usually leaves a few steps to take."""
        methods: list[Callable[[], Found]] = [self._from_damped_steps]
        if not self.stepper.block.piecewise:  # whose constraints change on the way
            methods.insert(0, self._from_centre)
        if near is not None:
            methods.insert(0, lambda: self._newton(near, WARM_STEPS, False))
        return first_success(methods, self._cold)

    def linearise(self, y: Floats) -> tuple[Floats, Matrix]:
        """F(y), and −J(y)."""
        stepper = self.stepper
        as_floats(stepper.w)[:], as_floats(stepper.newton.damping)[:] = y, self.least_damping
        stepper.evaluate(False)
        stepper.linearise()
        stepper.newton.load()
        return np.array(stepper.field), stepper.newton.matrix

    def _newton(self, y: Floats, steps: int, persist: bool) -> Found:
        """Undamped steps. Unless it is to `persist`, it gives up at a step that pivoting does not solve."""
        stepper, before = self.stepper, math.inf
        as_floats(stepper.values)[:], as_floats(stepper.newton.damping)[:] = y, self.least_damping
        while True:
            stepper.look(False)
            residual = stepper.newton.scales.residual(stepper.w, stepper.field)
            going = steps > 0 and residual >= self._goal and not 0.5 * before < residual < RESIDUAL
            if going:
                stepper.linearise()
                going = stepper.step(stepper.field, persist)
            stepper.leave()
            if not going:
                return np.array(stepper.values), residual
            steps, before = steps - 1, residual

    def _from_centre(self) -> Found:
        x, u = interior(self.linearise, np.maximum(self._cold, INSIDE), steps=200, gap=1e-15)
        positive = (x > u) | (as_floats(self.stepper.block.floor) > 0.0)
        return self._newton(np.where(positive, x, 0.0), CENTRED_STEPS, True)

    def _from_damped_steps(self) -> Found:
        y = self._cold
        for damping in np.geomspace(1.0, 1e-4, COLD_STEPS):
            y = damped_step(self.stepper, y, damping, self.least_damping)
        return self._newton(y, COLD_STEPS, True)

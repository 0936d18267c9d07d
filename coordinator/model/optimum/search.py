# cython: infer_types=True
"""Newton's method for the saddle point y*, where each variable has its own ε and its own measure of small."""

import numpy as np

from coordinator.model.optimum.sparse import Sparse
from coordinator.model.optimum.tolerances import ON_THE_WAY, ZERO
from node_agent.arrays import Floats
from node_agent.numerics import vectors
from node_agent.numerics.scales import Scales
from node_agent.numerics.views import INFINITY, Vector, vector
from node_agent.problem.block import Block
from node_agent.problem.stepper import Stepper

DAMPING = 1e-7  # relative; it keeps M regular where ε has all but vanished
PIECEWISE_DAMPING = 1e-10  # since a strong hub's ε is smaller
QUICK_STEPS, PATIENT_STEPS, PIECEWISE_STEPS = 20, 40, 60
REFIT_ABOVE, RESCALE_ABOVE = 1e-5, 0.5  # the residual before a step, above which ε and the scales are redone
REUSE_BELOW = 1e-5  # the residual of a step that can do with the factors of the one before
REUSE_GAIN = 0.05  # the factors serve again while each such step leaves less of the residual than this
HELD = 1e3  # a variable that only ε holds is found to this times the residual; no rate depends on it
MOVED = 0.1  # of its size: once a variable has moved so far, a small residual is checked on new scales
STARVED = 1e-2  # of its size: below it, a variable that cannot be 0 is judged by what its price asks for
MOST_FED, FAR_SHORT = 4.0, 2.0  # times that share, the most that it is raised to; times itself, a clear lack


class Search:
    """`begin` examines a point, and each `advance` takes a step and examines the next.

    The stepper's w and field are those of the present point. Its `residual` is relative: see `Scales`.
    """

    stepper: Stepper
    residual: float
    has_factors: bool  # of a step to the present point, which can serve again
    _fade: float
    _patient: bool
    _points: int  # examined since `begin`
    _before: float  # the residual of the last point
    _starving: bool
    _fed: Vector
    _field: Vector
    _lenient: Scales  # for the residual
    _measured_at: Vector

    def __init__(self, block: Block) -> None:
        self.stepper, self._lenient = Stepper(block, True, Sparse), Scales(block.size)
        self._fed, self._field, self._measured_at = [vector(block.size) for _ in range(3)]

    def newton(self, y: Vector, patient: bool, goal: float, fade: float) -> tuple[Floats, float]:
        """The last point, and its residual."""
        self.begin(y, patient, fade, False)
        while not self.residual < goal and self.advance():
            pass
        return self.point(), self.residual

    def begin(self, y: Vector, patient: bool, fade: float, keep_scales: bool) -> None:
        """Unless it is `patient`, the search ends where pivoting does not solve a step.

        `fade` is as for `Block.fit_epsilon`. With `keep_scales`, those of the last point will do at first.
        """
        self._patient, self._fade = patient or self.stepper.block.piecewise, fade
        self._points, self.residual, self.has_factors = 0, INFINITY, False
        vectors.copy(y, self.stepper.values, len(y))
        try:
            self._examine(True, not keep_scales)
        except ArithmeticError:
            self._points, self.residual = PIECEWISE_STEPS, INFINITY

    def advance(self) -> bool:
        """False if the search has ended."""
        piecewise = self.stepper.block.piecewise
        if self._points >= (
            PIECEWISE_STEPS if piecewise else PATIENT_STEPS if self._patient else QUICK_STEPS
        ):
            return False
        try:
            if not self._step():
                return False
            self.stepper.leave()
            # Fitting is dear, so what still holds is kept. A fade is first tried on the old scales.
            if self._fade < 1.0:
                self._examine(self._points > 1, self._points > 1)
            else:
                self._examine(self.residual > REFIT_ABOVE, self.residual > RESCALE_ABOVE)
        except ArithmeticError:
            self.residual = INFINITY
            return False
        return True

    def point(self) -> Floats:
        self.stepper.leave()
        return np.array(self.stepper.values)

    def step_without_epsilon(self) -> None:
        """On the problem without ε, with the factors at hand.

        In them ε is only a damping, so what ε alone held stays where it is, and no bound needs a pivot.
        """
        self.drop_epsilon(self._field)
        self.stepper.step_again(self._field)
        self.stepper.evaluate(False)

    def drop_epsilon(self, field: Vector) -> None:
        """Set `field` to that of the problem without ε."""
        stepper = self.stepper
        for i in range(len(field)):
            field[i] = stepper.field[i] + stepper.block.epsilon[i] * stepper.w[i]

    def feed(self, field: Vector, fed: Vector) -> bool:
        """Set `fed` to w, with each starved variable at what its price asks for. Returns whether one of them
        is far short of that.

        Near 0 an α-fair utility bends so sharply that the residual is small whatever the price.
        """
        block, w, size, short = self.stepper.block, self.stepper.w, self.stepper.newton.scales.size, False
        for i in range(len(w)):
            fed[i] = w[i]
            if block.floor[i] > 0.0 and w[i] < STARVED * size[i]:
                fed[i] = min(block.wanted(w, field, i), MOST_FED * STARVED * size[i])
                short = short or fed[i] > FAR_SHORT * w[i] + ZERO * size[i]
        return short

    def _step(self) -> bool:
        stepper = self.stepper
        if self._starving:
            vectors.copy(self._fed, stepper.w, len(self._fed))
        elif self.has_factors and self.residual < min(REUSE_BELOW, REUSE_GAIN * self._before):
            stepper.step_again(stepper.field)
        else:
            stepper.linearise()
            stepper.damp_relatively(PIECEWISE_DAMPING if stepper.block.piecewise else DAMPING)
            self.has_factors = not self._patient
            if not stepper.step(stepper.field, self._patient):
                return False
        if vectors.is_finite(stepper.w):
            return True
        self.residual = INFINITY
        return False

    def _examine(self, refit: bool, rescale: bool) -> None:
        stepper = self.stepper
        stepper.look(refit, self._fade)
        if rescale:
            self._measure()
        residual = self._lenient.residual(stepper.w, stepper.field)
        if residual < ON_THE_WAY and self._fade == 1.0 and self._has_moved():
            if not refit:
                stepper.evaluate(True)
            self._measure()
            residual = self._lenient.residual(stepper.w, stepper.field)
        self._starving = residual < ON_THE_WAY and self.feed(stepper.field, self._fed)
        self._before, self.residual = self.residual, 1.0 if self._starving else residual
        self._points += 1

    def _measure(self) -> None:
        stepper, scales = self.stepper, self.stepper.newton.scales
        stepper.measure()
        for i in range(len(stepper.w)):
            self._lenient.size[i], self._measured_at[i] = scales.size[i], stepper.w[i]
            self._lenient.force[i] = scales.force[i] + HELD * stepper.block.epsilon[i] * scales.size[i]

    def _has_moved(self) -> bool:
        w, size = self.stepper.w, self._lenient.size
        moved = False
        for i in range(len(w)):
            moved = moved or abs(w[i] - self._measured_at[i]) > MOVED * size[i]
        return moved
